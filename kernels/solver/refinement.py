"""From a rough solution to one with an error estimate.

The estimate is the whole change that bisecting every cell makes, doubled; the finer solution is
the one returned. It holds as long as bisection cuts the error by a third, where 256 is the rule.
"""

from typing import Any, NamedTuple

import numpy as np

from kernels.lanes.jit import inline, kernel
from kernels.lanes.types import (
    WIDTH,
    Lanes,
    Mask,
    Rows,
    call,
    larger,
    local,
    smaller,
    some,
    spread,
    where,
)
from kernels.solver.field_bounds import excess
from kernels.solver.functionals import gather_facts
from kernels.solver.hidden import hidden_flux
from kernels.solver.mesh import MAX_CELLS, bisect, remesh
from kernels.solver.newton import COARSENING, LENIENT, Demand, advance, correct, mesh_error, settle
from kernels.solver.scheme import SITES
from kernels.solver.store import (
    Floats,
    Indices,
    Store,
    begin_batch,
    load_parameters,
    overflowed,
    restore,
    save,
)
from kernels.solver.vectors import (
    TINY,
    copy,
    rescale,
    rows_in_use,
    sample,
)
from kernels.solver.workspace import E_FOLD, EXIT_FLOOR, FLOOR, LIMITS, Problem, Work

SAFETY = 2.0
ROUNDING = 1e-13  # of an output's natural size: a smaller change does not count
HAIRLINE = 1e-12  # in a cell this narrow, the rounding of a new mesh takes one more step to clear
ROUNDS = 8
PASSES = 40


class Accuracy(NamedTuple):
    tolerance: float
    correction: float  # that Newton's method may leave before the mesh is bisected

    of_fields: float  # the tolerance of fields
    goal: float  # of the first mesh
    growth: float  # more than twice the rough solution's, by this, and that one missed a feedback
    keep: bool  # store the solutions
    max_iterations: int


RESULT = np.dtype(
    [
        ("estimate", np.float64),  # NaN without a solution
        ("number", np.int64),  # in the store
        ("cells", np.int32),
        ("iterations", np.int32),
        ("limit", np.int8),
    ],
    align=True,
)


@inline
def _observe(problem: Problem, work: Work, results: Rows, active: Mask) -> Lanes:
    """Compute the outputs of the state. Returns a bound on the relative error of its integrals."""
    defect = gather_facts(problem, work, active)
    call(problem.outputs, 1, work.uniform, work.sites, results)
    return defect


@inline
def _watched_change(problem: Problem, work: Work, active: Mask) -> Lanes:
    """The largest relative difference between the watched values of the anchor and the state."""
    count, sites = problem.watches, 0
    for vector, lines in ((work.anchor, work.other_lines), (work.state, work.lines)):
        sites = sample(problem, work, vector, active)
        call(problem.watched, sites, work.uniform, work.sites, lines)
    worst = spread(0)
    for q in range(count):
        change = size = spread(0)
        for site in range(sites):
            live = work.cells[0] > site // SITES
            new, old = work.lines[site * count + q], work.other_lines[site * count + q]
            change = where(live, larger(abs(new - old), change), change)
            size = where(live, larger(abs(new), size), size)
        worst = larger(change / larger(size, TINY), worst)
    return worst


@inline
def _estimate(problem: Problem, work: Work, accuracy: Accuracy, active: Mask) -> Lanes:
    """Bisect, take one Newton step, and measure the change. NaN if that step fails."""
    _observe(problem, work, work.coarse, active)
    bisect(work, active)
    count = rows_in_use(work, active)
    if problem.watches:
        copy(work.state, work.anchor, count, active)
    advance(problem, work, active & ~active, False, active)

    change = _watched_change(problem, work, active) if problem.watches else spread(0)
    poison = spread(0)
    for f in range(work.fields):
        size = larger(larger(-work.extent[2 * f], work.extent[2 * f + 1]), TINY)
        # A logarithm is judged by its watched exponential.
        change = larger(
            where(work.limits[f * LIMITS + E_FOLD] > 0, 0, work.norms[f] / size), change
        )
        poison += 0 * work.norms[f]
    change *= accuracy.tolerance / accuracy.of_fields
    change = larger(_observe(problem, work, work.fine, active), change)
    for q in range(problem.results):
        value, size = work.fine[q], work.fine[problem.results + q]
        floor = larger(size * (ROUNDING / accuracy.tolerance), TINY)
        difference = abs(value - work.coarse[q]) / larger(floor, abs(value))
        undefined = ~(abs(value) < np.inf)  # no mesh mends that; the caller sees it
        change = larger(where(undefined, 0, where(difference < np.inf, difference, 1)), change)
    return SAFETY * change + poison


@kernel
def refine(
    problem: Problem,
    work: Work,
    accuracy: Accuracy,
    parameters: Floats,
    rough: Store,
    numbers: Indices,
    order: Indices,
    results: Any,
    outputs: Floats,
    store: Store,
) -> int:
    """Bring the solutions `numbers` of `rough` to the tolerance, or as near as they will go.

    They are taken in `order`, which indexes `numbers`, `results` and `outputs` alike.
    Returns how many were done before `store` ran out of room.
    """
    tolerance = accuracy.tolerance
    told = local(1)
    for first in range(0, len(order), WIDTH):
        used = min(WIDTH, len(order) - first)
        solutions, cells = store.used[0], store.used[1]
        for lane in range(WIDTH):
            row = order[first + min(lane, used - 1)]
            number = numbers[row]
            load_parameters(parameters, rough.point[number], work, lane)
            restore(rough, number, work, lane)
            results[row].estimate = np.nan
        active = begin_batch(problem, work, used)
        rescale(work, active)
        parity, most_growth = work.parity[0], 2 * work.growth[0] + accuracy.growth
        goal = spread(accuracy.goal)
        demand = Demand(
            spread(accuracy.correction),
            spread(LENIENT),
            active & ~active,
            active & ~active,
            False,
            problem.integrals,
            accuracy.max_iterations,
        )
        best, growth = spread(np.nan), spread(COARSENING)
        for round_ in range(ROUNDS):
            error = mesh_error(problem, work, problem.integrals, goal, active)
            crowded = (2 * work.cells[0] > work.max_cells) | (work.cells[0] > 16) & (error < 0.1)
            adapt = active & ((error > 2) | crowded) if round_ == 0 else active
            if some(adapt):
                remesh(work, problem.least_cells, growth, False, adapt)
            active = correct(problem, work, demand, active)
            active = settle(problem, work, demand, goal, spread(4), PASSES, active)[0]
            hairline = active & (work.mesh[1] < HAIRLINE)
            if some(hairline):
                advance(problem, work, active & ~active, False, hairline)
            error = smaller(mesh_error(problem, work, problem.integrals, goal, active), 1)
            estimate = _estimate(problem, work, accuracy, active)
            hidden = hidden_flux(problem, work, active)
            estimate = larger(larger(excess(work, FLOOR, active), hidden), estimate)
            active &= (estimate >= 0) & (work.parity[0] == parity) & ~(work.growth[0] > most_growth)
            active &= excess(work, EXIT_FLOOR, active) == 0  # it may have a dead core after all
            better = active & ~(estimate >= best)
            told[0] = where(better, estimate, -1)
            for lane in range(used):
                if told[0, lane] >= 0:
                    row = order[first + lane]
                    result = results[row]
                    result.estimate, result.cells = told[0, lane], work.cells[0, lane]
                    for q in range(problem.results):
                        outputs[row, q] = work.fine[q, lane]
                    if accuracy.keep:
                        result.number = save(work, lane, rough.point[numbers[row]], store)
            active &= (estimate > tolerance) & ~(work.limit[0] == MAX_CELLS)
            active &= ~(hidden > tolerance)  # a finer goal would not lead the mesh to the layer
            active &= better | (spread(round_) < 3)
            best = where(better, estimate, best)
            if not some(active):
                break
            goal *= larger(error, 1e-2) * larger(smaller(0.2 * tolerance / estimate, 0.2), 1e-4)
            if problem.rough:  # a source that has met the goal hides too little to fold the curve
                most_growth = spread(np.inf)
            growth = spread(1.6)  # from the bisected mesh, so that no cell stays as wide as it was
        for lane in range(used):
            result = results[order[first + lane]]
            result.iterations, result.limit = work.iterations[0, lane], work.limit[0, lane]
        if overflowed(store):
            store.used[0], store.used[1] = solutions, cells
            return first
    return len(order)
