"""Solutions in the model's own coordinate and fields, whatever form they were solved in."""

import numpy as np

from kernels.profiles import TERMS, Profiles
from kernels.solver.scheme import FIT, SAMPLE
from kernels.solver.store import Floats
from kernels.solver.workspace import HEAD
from sweep.model.evaluate import evaluate
from sweep.model.expression import Node, parameter, substitute
from sweep.solver.dead_core import EDGES
from sweep.solver.solutions import Solutions

# The cell at an edge, where the field goes as a power of the distance, is cut into ever finer ones.
_TOWARDS_EDGE = np.concatenate([[0.0], 0.25 ** np.arange(8, 0, -1)])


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


def _cells(solutions: Solutions) -> Profiles:
    form, store = solutions.program.form, solutions.store
    fields = len(form.system.model.fields)
    if not form.watched:  # the unknowns are the fields
        used = store.used[1]
        edges = store.edges[:used]
        if [end.value for end in form.system.model.domain] != [0, 1]:
            owners = Solutions(
                solutions.program,
                solutions.parameters,
                store,
                np.arange(store.used[0]),
                store.point[: store.used[0]],
            )
            left, right = (
                np.repeat(_evaluate(end, owners), store.cells[owners.numbers])[:, None]
                for end in form.system.model.domain
            )
            edges = np.where(edges == 1, right, left + edges * (right - left))
        series = store.series[:used].reshape(used, fields, TERMS)
        return Profiles(
            store.first[solutions.numbers], store.cells[solutions.numbers], edges, series
        )

    owner, xi = solutions.cells()
    starts = xi[:, 0]
    if form.edges:
        first = np.flatnonzero(starts == 0)
        starts = np.concatenate([starts, np.outer(xi[first, 1], _TOWARDS_EDGE[1:]).ravel()])
        owner = np.concatenate([owner, np.repeat(owner[first], len(_TOWARDS_EDGE) - 1)])
    every = np.arange(len(solutions.points))
    nodes, owners = [], []
    for part in form.segments:
        start, length = _evaluate(part.start, solutions), _evaluate(part.length, solutions)
        whole = fields == 1 and part.replacements[form.system.curvatures[0]].op == "number"
        nodes += [
            start if whole else start[owner] + length[owner] * starts,
            _evaluate(part.end, solutions),
        ]
        owners += [every if whole else owner, every]
    x, owner = np.concatenate(nodes), np.concatenate(owners)
    order = np.lexsort((x, owner))
    x, owner = x[order], owner[order]
    is_cell = (np.diff(owner) == 0) & (np.diff(x) > 0)
    edges, owner = np.column_stack([x[:-1], x[1:]])[is_cell], owner[1:][is_cell]
    values = solutions[owner].profiles(edges[:, 0] + SAMPLE[:, None] * (edges[:, 1] - edges[:, 0]))
    series = sum(FIT[:, k] * values[k, :fields].T[:, :, None] for k in range(TERMS))
    cells = np.bincount(owner, minlength=len(every))
    return Profiles(np.cumsum(cells) - cells, cells, edges, np.ascontiguousarray(series))


def as_profiles(pieces: list[Solutions], count: int, fields: int) -> Profiles:
    """The solutions of `count` points, of which each has at most one."""
    first, cells = np.zeros((2, count), np.int64)
    edges, series, used = [np.empty((0, 2))], [np.empty((0, fields, TERMS))], 0
    for solutions in pieces:
        if len(solutions.points):
            part = _cells(solutions)
            first[solutions.points], cells[solutions.points] = used + part.first, part.cells
            edges.append(part.edges)
            series.append(part.series)
            used += len(part.edges)
    if len(edges) == 2:
        return Profiles(first, cells, edges[1], series[1])
    return Profiles(first, cells, np.concatenate(edges), np.concatenate(series))
