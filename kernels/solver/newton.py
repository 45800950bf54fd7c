"""Newton's method: plain with a watch on its contraction, damped, and with an adapting mesh."""

from typing import NamedTuple

from kernels.lanes.jit import inline, routine
from kernels.lanes.record import run
from kernels.lanes.types import Lanes, Mask, larger, smaller, some, spread, where
from kernels.solver.functionals import gather_facts
from kernels.solver.mesh import MAX_CELLS, gauge, remesh
from kernels.solver.vectors import (
    TINY,
    combine,
    copy,
    inner,
    magnitudes,
    most_cells,
    relative,
    rescale,
    rows_in_use,
)
from kernels.solver.workspace import Problem, Work
from kernels.status import Limit

MAX_ITERATIONS = float(Limit.MAX_ITERATIONS)
LENIENT = 1e30  # a bound on the contraction that only NaN fails
COARSENING = 4.0  # most that a cell grows in one pass
DAMPED_ITERATIONS = 4  # for each plain one allowed
LEAST_DAMPING = 1e-7


class Demand(NamedTuple):
    """What a solution must meet. All but the last three differ from lane to lane."""

    tolerance: Lanes  # on the correction still to come
    contraction: Lanes  # most that a correction may be of the one before
    free: Mask  # scalar 0 is an unknown, and corrections are normal to the tangent
    damped: Mask
    on_curve: bool  # keep the drift and the tangent up to date
    integrals: int  # how many integrands the mesh must resolve
    iterations: int


@routine
def newton_step(problem: Problem, work: Work, free: Mask, on_curve: bool, active: Mask) -> None:
    """Put Newton's correction in `step`."""
    work.active[0] = where(active, 1, 0)
    run(problem.step_with_drift if on_curve else problem.step, work, most_cells(work.cells, active))
    work.iterations[0] += work.active[0]
    free &= active
    if some(free):
        step, drift = work.step, work.step + work.length
        shift = -inner(work, work.tangent, step, free) / inner(work, work.tangent, drift, free)
        combine(step, shift, drift, step, rows_in_use(work, free), free)


@routine
def advance(problem: Problem, work: Work, free: Mask, on_curve: bool, active: Mask) -> Lanes:
    """Take a full Newton step. Returns its relative size, and leaves its `norms`."""
    newton_step(problem, work, free, on_curve, active)
    combine(work.state, spread(1), work.step, work.state, rows_in_use(work, active), active)
    rescale(work, active)
    magnitudes(work, work.step, work.norms, active)
    return relative(work, work.norms)


@inline
def _contraction(work: Work) -> Lanes:
    """The last correction by the one before. A field that was 0 until now has nothing to say."""
    m = work.fields
    last, before = work.norms, work.norms + (m + 1)
    size = last[m]
    for f in range(m):
        size = larger(size, where(before[f] > 0, last[f] / work.scale[f], 0))
    return size / larger(relative(work, before), TINY)


@routine
def correct(problem: Problem, work: Work, demand: Demand, active: Mask) -> Mask:
    """Undamped iteration. Returns the lanes that converge with every correction contracting."""
    m = work.fields
    converged = active & ~active
    for iteration in range(demand.iterations):
        size = advance(problem, work, demand.free, demand.on_curve, active)
        contraction = _contraction(work) if iteration else spread(0)
        if iteration < 2:
            work.contraction[0] = where(active, contraction, work.contraction[0])
        for f in range(m + 1):
            work.norms[m + 1 + f] = work.norms[f]
        contracting = contraction <= demand.contraction
        to_come = where(contracting, size * smaller(contraction, 1), size) if iteration else size
        done = active & (to_come <= demand.tolerance)
        converged |= done
        active &= ~done & contracting & (size < 1e300)
        if not some(active):
            return converged
    work.limit[0] = where(active, MAX_ITERATIONS, work.limit[0])
    return converged


@routine
def approach(problem: Problem, work: Work, demand: Demand, active: Mask) -> Mask:
    """Damped iteration from a poor guess. Returns the lanes that come within reach of `correct`.

    Along the Newton flow a step of length t leaves (1 - t) of the correction. The damping keeps
    the next correction near that, so the iterates follow the flow and do not leap between basins.
    """
    base, last = work.base, work.stride
    count = rows_in_use(work, active)
    reached = active & ~active
    damping = spread(1)
    good = active
    for iteration in range(DAMPED_ITERATIONS * demand.iterations):
        newton_step(problem, work, demand.free, demand.on_curve, active)
        if iteration:
            combine(work.step, damping - 1, last, work.scratch, count, active)
            magnitudes(work, work.scratch, work.norms, active)
            deviation = relative(work, work.norms)
            magnitudes(work, last, work.norms, active)
            size = relative(work, work.norms)
            done = active & (size < larger(demand.tolerance, 1e-6)) & (deviation < 1e300)
            deviation /= size
            good = active & (deviation < 0.75)
            factor = where(good, smaller(larger(0.5 / deviation, 0.7), 4), 0.3)
            damping = smaller(damping * factor, 1)
            reached |= done
            active &= ~done & (damping > LEAST_DAMPING)
            if not some(active):
                return reached
        copy(work.state, base, count, good)
        copy(work.step, last, count, good)
        combine(base, damping, last, work.state, count, active)
        rescale(work, active)
    work.limit[0] = where(active, MAX_ITERATIONS, work.limit[0])
    return reached


@routine
def solve(problem: Problem, work: Work, demand: Demand, active: Mask) -> Mask:
    """`correct`, after `approach` in the lanes that are to be damped."""
    if some(active & demand.damped):
        active &= approach(problem, work, demand, active & demand.damped) | ~demand.damped
    return correct(problem, work, demand, active)


@routine
def mesh_error(problem: Problem, work: Work, integrals: int, goal: Lanes, active: Mask) -> Lanes:
    if integrals:
        gather_facts(problem, work, active)
    return gauge(work, integrals, goal, active)


@routine
def settle(
    problem: Problem,
    work: Work,
    demand: Demand,
    goal: Lanes,
    slack: Lanes,
    passes: int,
    active: Mask,
) -> tuple[Mask, Mask]:
    """Adapt the meshes of solved lanes towards `goal`, and solve again, until within `slack` of it.

    Returns the lanes that are still solved, and those of them that got there.
    """
    solved = active
    resolved = active & ~active
    for remaining in range(passes, -1, -1):
        resolved |= active & (mesh_error(problem, work, demand.integrals, goal, active) <= slack)
        active &= ~resolved & ~(work.limit[0] == MAX_CELLS)
        if not (remaining and some(active)):
            break
        remesh(work, problem.least_cells, spread(COARSENING), demand.on_curve, active)
        converged = solve(problem, work, demand, active)
        solved &= converged | ~active
        active = converged
    return solved, resolved
