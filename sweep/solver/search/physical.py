"""Solutions in the model's own coordinate and fields, whatever form they were solved in."""

from dataclasses import replace

import numpy as np

from kernels.profiles import TERMS, Profiles
from kernels.solver.scheme import SAMPLE, fit
from kernels.solver.store import Floats, Indices
from kernels.solver.workspace import HEAD
from sweep.model.evaluate import evaluate
from sweep.model.expression import ONE, ZERO, Node, parameter, substitute
from sweep.solver.formulation.dead_core import EDGES
from sweep.solver.search.solutions import Solutions

# The cell at an edge, where the field goes as a power of the distance, is cut into ever finer ones.
_TOWARDS_EDGE = 0.25 ** np.arange(8, 0, -1)


def _evaluate(root: Node, solutions: Solutions) -> Floats:
    """An expression of parameters and edges, for each solution."""
    names = solutions.program.form.system.model.parameters
    values = {
        name: row[solutions.points] for name, row in zip(names, solutions.parameters, strict=False)
    }
    stand_ins = {edge: parameter(f"edge {k}") for k, edge in enumerate(EDGES)}
    if solutions.program.form.edges:
        values |= {
            f"edge {k}": solutions.store.scalars[solutions.numbers, 1 + k] for k in range(HEAD - 1)
        }
    return np.broadcast_to(
        evaluate(substitute([root], stand_ins)[0], values), solutions.points.shape
    )


def at_fractions(solutions: Solutions, fractions: Floats) -> Floats:
    """(solutions, profiles, sites): the fields, then the derived profiles."""
    left, right = (_evaluate(end, solutions) for end in solutions.program.form.system.model.domain)
    share = fractions[:, None]
    return solutions.profiles(np.where(share == 1, right, left + share * (right - left))).T


def _as_stored(solutions: Solutions) -> Profiles:
    """Where the unknowns are the fields, only the coordinate differs."""
    model, store = solutions.program.form.system.model, solutions.store
    count, used = store.used
    edges = store.edges[:used]
    if model.domain != (ZERO, ONE):
        stored = replace(solutions, numbers=np.arange(count), points=store.point[:count])
        left, right = (
            np.repeat(_evaluate(end, stored), store.cells[:count])[:, None] for end in model.domain
        )
        edges = np.where(edges == 1, right, left + edges * (right - left))
    series = store.series[:used].reshape(used, len(model.fields), TERMS)
    return Profiles(store.first[solutions.numbers], store.cells[solutions.numbers], edges, series)


def _physical_cells(solutions: Solutions) -> tuple[Indices, Floats]:
    """The cells of all segments, from left to right: the solution that owns each, and its edges."""
    form = solutions.program.form
    owner, xi = solutions.cells()
    starts = xi[:, 0]
    if form.edges:
        first = np.flatnonzero(starts == 0)
        starts = np.concatenate([starts, np.outer(xi[first, 1], _TOWARDS_EDGE).ravel()])
        owner = np.concatenate([owner, np.repeat(owner[first], len(_TOWARDS_EDGE))])
    nodes, owners = [], []
    for part in form.segments:
        start, length, end = (
            _evaluate(root, solutions) for root in (part.start, part.length, part.end)
        )
        flat = all(part.replacements[curvature] is ZERO for curvature in form.system.curvatures)
        used = starts == 0 if flat else slice(None)
        nodes += [(start[owner] + length[owner] * starts)[used], end]
        owners += [owner[used], np.arange(len(end))]
    x, owner = np.concatenate(nodes), np.concatenate(owners)
    order = np.lexsort((x, owner))
    x, owner = x[order], owner[order]
    is_cell = (np.diff(owner) == 0) & (np.diff(x) > 0)
    return owner[1:][is_cell], np.column_stack([x[:-1], x[1:]])[is_cell]


def _resampled(solutions: Solutions) -> Profiles:
    fields = len(solutions.program.form.system.model.fields)
    owner, edges = _physical_cells(solutions)
    values = solutions[owner].profiles(edges[:, 0] + SAMPLE[:, None] * (edges[:, 1] - edges[:, 0]))
    cells = np.bincount(owner, minlength=len(solutions.points))
    return Profiles(np.cumsum(cells) - cells, cells, edges, fit(values[:, :fields].swapaxes(1, 2)))


def as_profiles(pieces: list[Solutions], count: int, fields: int) -> Profiles:
    """The solutions of `count` points, of which each has at most one."""
    first, cells = np.zeros((2, count), np.int64)
    edges, series, used = [np.empty((0, 2))], [np.empty((0, fields, TERMS))], 0
    for solutions in pieces:
        if len(solutions.points):
            part = (_resampled if solutions.program.form.watched else _as_stored)(solutions)
            first[solutions.points], cells[solutions.points] = used + part.first, part.cells
            edges.append(part.edges)
            series.append(part.series)
            used += len(part.edges)
    if len(edges) == 2:
        return Profiles(first, cells, edges[1], series[1])
    return Profiles(first, cells, np.concatenate(edges), np.concatenate(series))
