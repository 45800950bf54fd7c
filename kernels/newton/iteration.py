"""Newton's method: plain with a watch on its contraction, damped, and with an adapting mesh.

Source: Deuflhard (2004); see docs/sources.md.
"""

from typing import NamedTuple

from kernels.collocation.features import unseen_share
from kernels.collocation.functionals import gather_functionals
from kernels.collocation.mesh import END_CELL, MAX_CELLS, gauge, remesh
from kernels.collocation.vectors import (
    HUGE,
    TINY,
    assign,
    combine,
    copy,
    magnitude,
    measure,
    most_cells,
    rescale,
    rows_in_use,
    series,
    swing,
    width,
)
from kernels.collocation.workspace import LAMBDA, NO_SECOND, SECOND_SIDE, Problem, Work
from kernels.lanes.jit import inline, routine
from kernels.lanes.record import run
from kernels.lanes.types import Lanes, Mask, first_lanes, larger, smaller, some, spread, where
from kernels.newton.metric import TRAVEL_SHARE, inner
from kernels.status import Cause

MAX_ITERATIONS = float(Cause.MAX_ITERATIONS)
LENIENT = 1e30  # a bound on the contraction that only NaN fails
CAUTION = 3.0  # on the forecast of the next correction, which takes convergence to be quadratic
NOISE = 1e-7  # a smaller correction may be rounding, which does not contract, and is the last
APPEARANCE = 1e-3  # a field that was a smaller share than this of its correction was not there yet
COARSENING, COARSENING_PASSES = 3.0, 3  # most that a cell grows in a pass, and in how many it may
PASSES = 40  # of a mesh: enough to close in on a layer of any width that floating point can hold
TAIL_ITERATIONS = 16  # from above, each only takes a share of 1/p off a tail with a rate of order p

# The damped iteration
LEAST_DAMPING = 1e-9
MOST_DEVIATION, AIMED_DEVIATION = 0.75, 0.5  # of a correction from the flow's, relative to it
LEAST_FACTOR, MOST_FACTOR, RETREAT = 0.7, 4.0, 0.3  # on the damping: after a good step, a bad one
WITHIN_REACH = 1e-3  # a correction from which the plain iteration takes over


class Demand(NamedTuple):
    """What an iteration must meet. The first four differ from lane to lane."""

    tolerance: Lanes  # on the correction still to come
    last: Lanes  # on the last one made, at which the Jacobian and the drift were taken
    free: Mask  # λ is an unknown, and corrections are normal to the previous point's tangent
    contraction: Lanes  # most that a correction may be of the one before
    second_side: int
    iterations: int


@inline
def at_fixed_lambda(tolerance: Lanes, iterations: int) -> Demand:
    return Demand(tolerance, spread(HUGE), first_lanes(0), spread(LENIENT), NO_SECOND, iterations)


@routine
def newton_step(problem: Problem, work: Work, second_side: int, free: Mask, active: Mask) -> None:
    """Put Newton's correction in `step`. With `free` lanes, the second side must be the DRIFT."""
    work.active[0], work.uniform[SECOND_SIDE] = where(active, 1, 0), second_side
    step = problem.double_step if second_side else problem.step
    run(step, work, work.state, most_cells(work, active))
    work.iterations[0] += work.active[0]
    work.effort[0] += where(active, work.cells[0], 0)
    free &= active
    if some(free):
        along = inner(work, work.previous_tangent, work.step, free)
        shift = -along / inner(work, work.previous_tangent, work.response, free)
        combine(work, work.step, shift, work.response, work.step, free)


@routine
def advance(problem: Problem, work: Work, second_side: int, free: Mask, active: Mask) -> Lanes:
    """Take a full Newton step. Returns its relative size, and leaves its `corrections`."""
    newton_step(problem, work, second_side, free, active)
    combine(work, work.state, spread(1), work.step, work.state, active)
    rescale(work, active)
    for f in range(work.fields):
        work.earlier_corrections[f] = work.corrections[f]
    size = measure(work, work.step, work.corrections, active)
    moved = spread(0)
    for f in range(work.fields):
        room = larger(work.scale[f], TRAVEL_SHARE * magnitude(work, f))
        moved = larger(work.corrections[f] / room, moved)
    work.travel[0] += where(active, moved, 0)
    return size


@routine
def forecast(work: Work, size: Lanes, earlier_size: Lanes, first: bool) -> tuple[Lanes, Lanes]:
    """The contraction of the last two corrections, and the size of the next one.

    A field that the last step brought into being, as a product of a product, has not contracted
    yet, and says nothing against convergence either.
    """
    if first:
        return 0 * size, size * smaller(CAUTION * size, 1)
    last, before, appeared = spread(0), spread(TINY), spread(0)
    for f in range(work.fields):
        own, earlier = work.corrections[f] / work.scale[f], work.earlier_corrections[f]
        appears = (own > 0.5) & (earlier < APPEARANCE * work.corrections[f])
        last, appeared = where(appears, last, larger(own, last)), where(appears, own, appeared)
        before = larger(earlier / work.scale[f], before)
    lambda_leads = size > larger(last, appeared)
    contraction = where(lambda_leads, size / earlier_size, last / before) + 0 * size
    return contraction, larger(appeared, size * smaller(CAUTION * contraction * contraction, 1))


@routine
def correct(problem: Problem, work: Work, demand: Demand, active: Mask) -> Mask:
    """Undamped iteration. Returns the lanes that converge with every correction contracting."""
    converged, size, contraction = first_lanes(0), spread(0), spread(0)
    for iteration in range(demand.iterations):
        if not some(active):
            break
        earlier, size = size, advance(problem, work, demand.second_side, demand.free, active)
        contraction, to_come = forecast(work, size, earlier, iteration == 0)
        if iteration == 0:  # a contraction that is asked for must be shown
            to_come = where(demand.contraction < LENIENT, size, to_come)
        assign(work.to_come, to_come, active)
        if iteration < 2:
            assign(work.contraction, contraction, active)
        contracting = contraction <= demand.contraction
        close = contracting & (to_come <= demand.tolerance) & (size <= demand.last)
        done = active & (close | (size <= NOISE))
        converged |= done
        active &= ~done & contracting & (size < HUGE)
    assign(work.cause, spread(MAX_ITERATIONS), active & (contraction < 0.9))
    return converged


@inline
def _deviation_from_flow(work: Work, damping: Lanes, active: Mask) -> tuple[Lanes, Lanes, Lanes]:
    """How far `step` is from what the Newton flow would leave of `damped_step`; the same with the
    fields that only now come into being, as in `forecast`; and the size of `damped_step`."""
    combine(work, work.step, damping - 1, work.damped_step, work.difference, active)
    whole = measure(work, work.difference, work.deviations, active)
    size = measure(work, work.damped_step, work.norms, active)
    deviation, counted = abs(work.difference[LAMBDA]) * work.lambda_weight[0], first_lanes(0)
    for f in range(work.fields):
        before = larger(work.norms[f], work.scale[f])
        counts = before > APPEARANCE * work.deviations[f]
        deviation = where(counts, larger(work.deviations[f] / work.scale[f], deviation), deviation)
        counted |= counts
    return where(counted, deviation, whole) + 0 * whole, whole, size


@routine
def follow_flow(
    problem: Problem, work: Work, demand: Demand, damping: Lanes, active: Mask
) -> tuple[Mask, Mask, Lanes]:
    """Damped iteration. Returns the lanes within reach of `correct`, those still on their way, and
    the damping to go on with.

    Along the Newton flow a step of length t leaves (1 - t) of the correction. The damping keeps
    the next correction near that, so the iterates follow the flow and do not leap between basins.
    A lane that does not arrive is left at its last good iterate.
    """
    count, begun = rows_in_use(work, active), active
    reached, good = first_lanes(0), active
    for iteration in range(demand.iterations + 1):
        newton_step(problem, work, demand.second_side, demand.free, active)
        if iteration:
            deviation, whole, size = _deviation_from_flow(work, damping, active)
            good = active & (deviation < MOST_DEVIATION * size)
            near = good & (damping == 1) & (whole < WITHIN_REACH)  # that is then all of `step`
            combine(work, work.state, spread(1), work.step, work.state, near)
            reached |= near | active & (larger(size, deviation) < WITHIN_REACH)
            factor = smaller(larger(AIMED_DEVIATION * size / deviation, LEAST_FACTOR), MOST_FACTOR)
            damping = where(active, smaller(damping * where(good, factor, RETREAT), 1), damping)
            active &= ~reached & (damping > LEAST_DAMPING) & (size < HUGE)
            if not some(active):
                break
        copy(work.state, work.damped_from, count, good & active)
        copy(work.step, work.damped_step, count, good & active)
        combine(work, work.damped_from, damping, work.damped_step, work.state, active)
        rescale(work, active)
    copy(work.damped_from, work.state, count, begun & ~reached)
    rescale(work, begun)
    return reached, active, damping


@routine
def mesh_error(
    problem: Problem, work: Work, goal: Lanes, with_integrands: bool, active: Mask
) -> Lanes:
    """The largest error of a cell of the state, in units of `goal`."""
    if with_integrands:
        gather_functionals(problem, work, False, active)
    unseen_share(problem, work, with_integrands, active)
    return gauge(work, goal, 1, with_integrands, active)


@inline
def growth_in_pass(done: int) -> Lanes:
    """Later passes only refine, so that a mesh cannot swing to and fro."""
    return spread(COARSENING if done < COARSENING_PASSES else 1.0)


@inline
def is_outermost(problem: Problem, work: Work, i: int) -> Mask:
    """Whether cell i reaches to infinity."""
    first = spread(problem.infinite_left * (i == 0)) > 0
    return first | (problem.infinite_right * work.cells[0] == i + 1)


@routine
def converge_in_tail(problem: Problem, work: Work, widest: float, active: Mask) -> None:
    """Go on until the correction in an outermost cell, if it is no wider than this, is small
    beside the field there.

    A tail is far below the field's scale. Yet an integral sums one that decays as a power, and an
    unknown may be fixed by it.
    """
    for _ in range(TAIL_ITERATIONS):
        unsettled = first_lanes(0)
        for i in range(most_cells(work, active)):
            outermost = active & is_outermost(problem, work, i) & (width(work, i) <= widest)
            for f in range(work.fields if some(outermost) else 0):
                step, state = (
                    series(work.step, work.fields, i, f),
                    series(work.state, work.fields, i, f),
                )
                unsettled |= outermost & (
                    swing(step) > WITHIN_REACH * (abs(state[0]) + swing(state))
                )
        active &= unsettled
        if not some(active):
            break
        advance(problem, work, NO_SECOND, first_lanes(0), active)


@routine
def settle(
    problem: Problem,
    work: Work,
    demand: Demand,
    goal: Lanes,
    slack: float,
    with_integrands: bool,
    active: Mask,
) -> tuple[Mask, Mask]:
    """Adapt the meshes of solved lanes towards `goal`, and solve again, until within `slack` of it.

    Returns the lanes that are still solved, and those of them that got there.
    """
    solved, resolved = active, first_lanes(0)
    for remaining in range(PASSES, -1, -1):
        resolved |= active & (mesh_error(problem, work, goal, with_integrands, active) <= slack)
        active &= ~resolved & ~(work.cause[0] == MAX_CELLS)
        if not (remaining and some(active)):
            break
        remesh(work, growth_in_pass(PASSES - remaining), 1, active)
        converged = correct(problem, work, demand, active)
        if with_integrands and problem.integrals:
            converge_in_tail(problem, work, END_CELL, converged)
        solved &= converged | ~active
        active = converged
    return solved, resolved
