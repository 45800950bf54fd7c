"""Guesses for an edge form, made from solutions that are about to have a dead core."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kernels.solver.scheme import SAMPLE, fit
from kernels.solver.store import Floats, Store
from sweep.solver.search.solutions import Solutions


class Zone(NamedTuple):
    """A live zone, by places in the source's XI, each an array over the solutions."""

    edge: Floats
    trusted: Floats  # between this and the edge the root is taken to be a straight line
    end: float
    far: Floats  # where the dead segment from this edge ends


def _nodes(source: Floats, zones: list[tuple[float, float, float]], dead: float) -> Floats:
    """The source's nodes in each live zone, graded towards the edge down to the core's size."""
    mapped = [
        (source[(source - trusted) * (end - edge) > 0] - edge) / (end - edge)
        for edge, trusted, end in zones
    ]
    graded = 0.5 ** np.arange(1, 3 - np.log2(dead))
    nodes = np.unique(np.concatenate([[0.0, 1.0], graded, *mapped]))
    return np.concatenate([[0.0], nodes[1:-1][np.diff(nodes)[1:] > 1e-13], [1.0]])


def seed_edges(
    source: Solutions, dying: int, zones: list[Zone], root_of: Callable[[Floats, Solutions], Floats]
) -> Store:
    """`root_of` turns the source's unknown number `dying` into the root of the relative gap."""
    count, fields = len(source.numbers), source.program.problem.fields
    lengths = np.array([np.abs(zone.end - zone.edge) for zone in zones])
    dead = np.sum([np.abs(zone.far - zone.edge) for zone in zones], axis=0)
    owner, old = source.cells()
    meshes = [
        _nodes(nodes, [(z.edge[s], z.trusted[s], z.end) for z in zones], dead[s])
        for s, nodes in enumerate(np.split(old[:, 0], np.flatnonzero(np.diff(owner)) + 1))
    ]
    cells = np.array([len(mesh) - 1 for mesh in meshes])
    edges = np.concatenate([np.column_stack([mesh[:-1], mesh[1:]]) for mesh in meshes])
    owner = np.repeat(np.arange(count), cells)
    each = source[owner]
    xi = edges[:, 0] + SAMPLE[:, None] * (edges[:, 1] - edges[:, 0])

    roots, others = [], []
    for zone in zones:
        edge, trusted, far = zone.edge[owner], zone.trusted[owner], zone.far[owner]
        share = np.minimum(xi * (zone.end - edge) / (trusted - edge), 1)
        live, core = edge + xi * (zone.end - edge), edge + xi * (far - edge)
        roots.append(
            share * root_of(each.jets(np.where(share < 1, trusted, live))[:, 3 * dying], each)
        )
        for places in (live, core):
            others += [each.jets(places)[:, 3 * k] for k in range(fields) if k != dying]
    series = fit(np.stack(roots + others, axis=-1))
    scalars = source.store.scalars[source.numbers]
    scalars[:, 1 : 1 + len(zones)] = np.log(lengths / dead).T
    return Store(
        np.array([count, len(edges)]),
        source.points.copy(),
        np.cumsum(cells) - cells,
        cells,
        scalars,
        edges,
        series.reshape(len(edges), -1),
    )
