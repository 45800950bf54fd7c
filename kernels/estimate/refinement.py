"""From a rough solution to one within the tolerance, in rounds of ever finer meshes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.collocation.field_bounds import excess
from kernels.collocation.mesh import MAX_CELLS, gauge, remesh
from kernels.collocation.store import (
    SLICE,
    Floats,
    Indices,
    Records,
    Store,
    begin_batch,
    load_parameters,
    restore,
    save,
)
from kernels.collocation.vectors import most_cells, rescale
from kernels.collocation.workspace import EXIT_FLOOR, LAMBDA, Problem, Work
from kernels.estimate.error import (
    CONTINUUM,
    ILL_CONDITIONED,
    SINGULAR_JACOBIAN,
    TOO_TIGHT,
    UNRESOLVED,
    Tolerances,
    estimate_error,
)
from kernels.lanes.jit import inline, kernel
from kernels.lanes.types import WIDTH, Lanes, Mask, highest, smaller, some, spread, where, with_lane
from kernels.newton.iteration import at_fixed_lambda, correct, mesh_error, settle
from kernels.newton.safe_step import BISECTIONS, reached_in_one_step
from kernels.newton.start import Start, lay_guess

ROUNDS = 8
PATIENT_ROUNDS = 3  # in which the estimate may rise, as finer meshes find what others missed
SLACK = 4.0  # by which a cell may miss the goal
GROWTH = 1.6  # of a cell of the bisected mesh, so that none is as wide as in the round before
BISECTION_GAIN = 128.0  # by which it cuts a tail, at least
FINEST_GOAL = 1e-15
# The next goal is this one's times AIM times what the estimate must fall by, within these limits.
AIM, LEAST_FACTOR, MOST_FACTOR = 0.2, 1e-4, 0.2
FEW_CELLS = 16  # up to which one more bisection is cheaper than a new mesh


class Accuracy(NamedTuple):
    tolerances: Tolerances
    correction: float  # that Newton's method may leave before the mesh is bisected
    goal: float  # of the meshes that solutions come with
    most_travel: float  # a start that has to move further than this led to another solution
    keep: bool  # store the solutions
    max_iterations: int


RESULT = np.dtype(
    [
        ("estimate", np.float64),  # the best so far; NaN without a solution
        ("number", np.int64),  # of that solution in the store, if it is kept
        ("latest", np.int64),  # of the solution that the next round starts from; -1 for no round
        ("latest_estimate", np.float64),
        ("goal", np.float64),
        ("cells", np.int32),
        ("iterations", np.int32),
        ("cause", np.int8),
    ],
    align=True,
)


class Rough(NamedTuple):
    """The solutions to be refined. Without `numbers`, the first round looks for each by one safe
    step from the default guess, and so an easy point never leaves its lane."""

    parameters: Floats
    columns: Indices  # (solution): of its parameters
    numbers: Indices  # (solution): its entry in the store of the first round
    settled: NDArray[np.bool_]  # (solution): it needs no correction on its own mesh


@inline
def _tighten(
    problem: Problem, work: Work, accuracy: Accuracy, goal: Lanes, estimate: Lanes, active: Mask
) -> tuple[Lanes, Mask]:
    """Solve on a mesh that should meet the tolerance. Returns its goal, and the lanes solved."""
    shortfall = estimate / accuracy.tolerances.outputs
    room = 2 * work.cells[0] <= work.max_cells
    adapt = active & ~(room & (work.cells[0] <= FEW_CELLS) & (shortfall < BISECTION_GAIN))
    demand = at_fixed_lambda(spread(accuracy.correction), accuracy.max_iterations)
    if some(adapt):
        factor = smaller(
            where(AIM / shortfall > LEAST_FACTOR, AIM / shortfall, LEAST_FACTOR), MOST_FACTOR
        )
        reached = BISECTION_GAIN * mesh_error(problem, work, goal, True, adapt)
        goal = where(adapt, goal * smaller(reached, 1) * factor + FINEST_GOAL, goal)
        gauge(work, goal, 1, True, adapt)
        remesh(work, spread(GROWTH), 1, adapt)
        solved = correct(problem, work, demand, adapt)
        active &= ~adapt | settle(problem, work, demand, goal, SLACK, True, solved)[0]
    return goal, active


@inline
def stayed_on_branch(work: Work, parity: Lanes, most_travel: float) -> Mask:
    """Whether refinement ended at the solution that it started near, and not past a fold."""
    return (work.parity[0] == parity) & (work.travel[0] <= most_travel) | (spread(most_travel) > 1)


@inline
def _solve_directly(
    problem: Problem, work: Work, accuracy: Accuracy, start: Start, used: int
) -> tuple[Mask, Mask]:
    """Returns the lanes that are one safe step from the guess, and those that are settled."""
    work.state[LAMBDA] = start.lam
    active = begin_batch(problem, work, used)
    lay_guess(problem, work, start, active)
    active = reached_in_one_step(problem, work, start, BISECTIONS, active)
    work.travel[0] = work.cause[0] = 0  # most points that are not this easy are not in trouble
    return active, work.to_come[0] <= accuracy.correction


@inline
def _record(
    work: Work,
    lane: int,
    accuracy: Accuracy,
    round_: int,
    estimate: float,
    crowded: bool,
    owner: int,
    result: Any,
    store: Store,
) -> bool:
    """Enter a lane's solution in its RESULT. Returns whether it is the best so far."""
    cause, better = work.cause[0, lane], not estimate >= result.estimate
    # Where rounding decides, a finer mesh has not shown a singular Jacobian to be regular.
    better &= not (cause == ILL_CONDITIONED and result.cause == SINGULAR_JACOBIAN)
    hopeless = cause in (TOO_TIGHT, ILL_CONDITIONED, CONTINUUM) or crowded
    again = estimate > accuracy.tolerances.outputs and round_ + 1 < ROUNDS and not hopeless
    again &= better or round_ < PATIENT_ROUNDS
    number = save(work, lane, owner, store) if again or better and accuracy.keep else -1
    if again:
        result.latest, result.latest_estimate = number, estimate
    if better:
        result.estimate, result.number, result.cells = estimate, number, work.cells[0, lane]
        cramped = crowded or 2 * result.cells > work.max_cells
        result.cause = MAX_CELLS if cramped and cause == UNRESOLVED else cause
    return better


@kernel
def refine(
    problem: Problem,
    work: Work,
    accuracy: Accuracy,
    start: Start,
    rough: Rough,
    round_: int,
    source: Store,
    rows: Indices,
    results: Records,
    outputs: Floats,
    store: Store,
) -> int:
    """One round for these `rows` of `rough`, `results` and `outputs`. A later one starts from
    their `latest` in `source`.

    Returns how many were done before `store` ran out of room, or a SLICE was spent.
    """
    spent, direct = 0.0, not (round_ or len(rough.numbers))
    for first in range(0, len(rows), WIDTH):
        used = min(WIDTH, len(rows) - first)
        if spent > SLICE or store.used[0] + used > len(store.owner):
            return first
        goal, estimate, settled = spread(accuracy.goal), spread(1), spread(0)
        for lane in range(WIDTH):
            row = rows[first + min(lane, used - 1)]
            load_parameters(rough.parameters, rough.columns[row], work, lane)
            if not direct:
                restore(source, results[row].latest if round_ else rough.numbers[row], work, lane)
                settled = with_lane(settled, lane, rough.settled[row])
            if round_:
                goal = with_lane(goal, lane, results[row].goal)
                estimate = with_lane(estimate, lane, results[row].latest_estimate)
        if direct:
            active, ready = _solve_directly(problem, work, accuracy, start, used)
        else:
            active, ready = begin_batch(problem, work, used), settled > 0
            rescale(work, active)
        parity = work.parity[0]
        if round_:
            goal, active = _tighten(problem, work, accuracy, goal, estimate, active)
        else:
            demand = at_fixed_lambda(spread(accuracy.correction), accuracy.max_iterations)
            active = active & ready | correct(problem, work, demand, active & ~ready)
        crowded = work.cause[0] == MAX_CELLS
        if some(active):
            estimate = estimate_error(problem, work, accuracy.tolerances, active)
            active &= (estimate >= 0) & stayed_on_branch(work, parity, accuracy.most_travel)
            active &= excess(work, EXIT_FLOOR, active) == 0  # it may have a dead core after all

        spent += highest(work.effort[0])
        if store.used[1] + used * most_cells(work, active) > len(store.mesh):
            return first
        for lane in range(used):
            row = rows[first + lane]
            result, owner = results[row], rough.columns[row]
            if not round_:
                result.estimate, result.cause = np.nan, 0 if active[lane] else work.cause[0, lane]
                result.number = result.cells = result.iterations = 0
            result.latest, result.goal = -1, goal[lane]
            result.iterations += work.iterations[0, lane]
            if active[lane] and _record(
                work, lane, accuracy, round_, estimate[lane], crowded[lane], owner, result, store
            ):
                for q in range(outputs.shape[1]):
                    outputs[row, q] = work.fine[q, lane]
    return len(rows)
