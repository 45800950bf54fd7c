"""The first solution on a curve.

Newton's method may end on any of several solutions, so its result stands only with a reason to
think that it is the one reached from the easy end. Either it passes the test of a continuation
step: corrections contract, Jacobians are stable, and feedback is too weak for a fold. Or there is
no positive feedback at all between the guess and the solution, which leaves room for no other.
"""

from enum import IntEnum

from kernels.lanes.jit import inline, routine
from kernels.lanes.types import Lanes, Mask, call, fma, local, some, spread, where
from kernels.profiles import TERMS
from kernels.solver import scheme
from kernels.solver.field_bounds import excess
from kernels.solver.mesh import gauge, remesh
from kernels.solver.newton import COARSENING, LENIENT, Demand, advance, mesh_error, settle, solve
from kernels.solver.scheme import SAMPLE, SITES
from kernels.solver.stepping import WEAK_GROWTH, Plan
from kernels.solver.vectors import most_cells, rescale, sample, series
from kernels.solver.workspace import EXIT_FLOOR, HEAD, Problem, Work


class Start(IntEnum):
    TARGET = 0  # the whole way in one step, or not at all
    MONOTONE = 1  # at the target, however slowly it converges, if there is no positive feedback
    EASY = 2  # as far back as it takes
    GUESS = 3  # at the target, damped
    STORED = 4  # from a stored guess, damped
    ONSET = 5  # likewise, but its edge is held and the parameter is found


# How far back each try starts. The last is damped, for conditions that are hard at any depth.
DEPTHS = (0.0, 1.0, 2.5, 4.5, 7.0, 11.0, 17.0, 26.0, 40.0, 11.0)
FOLD_CELLS, DAMPED_CELLS = 4, 8  # to begin with
CONTRACTION = 0.3  # a quarter is Kantorovich's condition
EASY_CONTRACTION = 0.02  # a search for all folds starts where the problem is all but linear
GOAL = 1e-4  # of the mesh; the parameter on a curve is a good deal more accurate than that
FINEST_GOAL = 1e-9
SLACK = 10.0
GUESS_GOAL, GUESS_PASSES = 1e-3, 8


@routine
def _lay_guess(problem: Problem, work: Work, level: Lanes, cells: int, active: Mask) -> None:
    """Make the guess the state, with `level` as scalar 0, on at least `cells` cells."""
    m = work.fields
    values = local(TERMS)
    work.cells[0] = where(active, cells, work.cells[0])
    for i in range(cells + 1):
        work.mesh[i] = where(active, i / cells, work.mesh[i])
    for k in range(HEAD):
        work.state[k] = where(active, level if k == 0 else spread(0), work.state[k])
        work.uniform[k] = work.state[k]
    for remaining in range(GUESS_PASSES, -1, -1):
        for i in range(most_cells(work.cells, active)):
            for k in range(TERMS):
                work.sites[k] = fma(work.mesh[i + 1] - work.mesh[i], SAMPLE[k], work.mesh[i])
            call(problem.guess, TERMS, work.uniform, work.sites, work.lines)
            for f in range(m):
                for k in range(TERMS):  # a constant must have no rounding error in its tail
                    values[k] = work.lines[k * m + f] - work.lines[f]
                scheme.series_of_samples(values, values)
                values[0] += work.lines[f]
                terms = series(work.state, m, i, f)
                for j in range(TERMS):
                    terms[j] = where(active, values[j], terms[j])
        rescale(work, active)
        active &= gauge(work, 0, spread(GUESS_GOAL), active) > 1
        if not (remaining and some(active)):
            return
        remesh(work, cells, spread(1), False, active)


@routine
def _feeds_back(problem: Problem, work: Work, active: Mask) -> Mask:
    sites = sample(problem, work, work.state, active)
    call(problem.feedback, sites, work.uniform, work.sites, work.lines)
    found = active & ~active
    for site in range(sites):
        found |= (work.cells[0] > site // SITES) & (work.lines[site] > 0)
    return found


@inline
def _descend(problem: Problem, work: Work, iterations: int, active: Mask) -> Mask:
    """Newton steps, with a new mesh whenever its error is the larger one. Returns what arrives."""
    active &= ~_feeds_back(problem, work, active)
    arrived = active & ~active
    for _ in range(iterations):
        if not some(active):
            break
        size = advance(problem, work, active & ~active, False, active)
        error = mesh_error(problem, work, problem.rough, spread(GOAL), active)
        arrived |= active & (size < SLACK * GOAL * 10) & (error <= SLACK)
        active &= ~arrived & (size < 1e300)
        coarse = active & (error > SLACK) & (size < 5 * GOAL * error)
        if some(coarse):
            remesh(work, problem.least_cells, spread(COARSENING), False, coarse)
    return arrived & ~_feeds_back(problem, work, arrived)


@routine
def start(problem: Problem, work: Work, plan: Plan, pending: Mask) -> Mask:
    """Find a first solution in each lane. Returns the lanes that have one."""
    started = pending & ~pending
    held = pending if plan.start == Start.ONSET else started
    walking = plan.start == Start.EASY or plan.start == Start.ONSET
    goal = spread(FINEST_GOAL if plan.start == Start.ONSET else GOAL * plan.care)
    easy = plan.start == Start.EASY
    for attempt in range(easy and not plan.every_branch, len(DEPTHS) if easy else 1):
        damped = plan.start >= Start.GUESS or attempt == len(DEPTHS) - 1
        if plan.start < Start.STORED:
            cells = min(
                max(problem.least_cells, FOLD_CELLS * plan.every_branch, DAMPED_CELLS * damped),
                work.max_cells // 2,
            )
            _lay_guess(problem, work, spread(-DEPTHS[attempt]), cells, pending)
        work.unstable[0] = 0
        work.limit[0] = where(pending, 0, work.limit[0])
        if plan.start == Start.MONOTONE:
            solved = _descend(problem, work, plan.max_iterations, pending) & (work.unstable[0] == 0)
        else:
            trusted = spread(damped or plan.linear) > 0
            contraction = where(
                trusted, LENIENT, EASY_CONTRACTION if plan.every_branch else CONTRACTION
            )
            demand = Demand(
                goal * SLACK,
                contraction,
                held,
                spread(damped) > 0,
                walking,
                problem.rough,
                plan.max_iterations,
            )
            solved = solve(problem, work, demand, pending) & (trusted | (work.unstable[0] == 0))
            passes = 20 if damped or plan.linear or problem.rough else 6
            solved = settle(problem, work, demand, goal, spread(SLACK), passes, solved)[1]
            weak = (work.growth[0] < WEAK_GROWTH) | (
                spread(attempt > 0 and not plan.every_branch) > 0
            )
            solved &= trusted | (work.unstable[0] == 0) & weak
        solved &= excess(work, EXIT_FLOOR, solved) == 0
        started |= solved
        pending &= ~solved
        if not some(pending):
            break
    return started
