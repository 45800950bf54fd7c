"""From the easy end of a parameter to the solutions at its target, by pseudo-arclength steps."""

import math
from typing import Any

from kernels.lanes.jit import inline, kernel, routine
from kernels.lanes.types import (
    WIDTH,
    Lanes,
    Mask,
    larger,
    local,
    smaller,
    some,
    spread,
    sqrt,
    where,
)
from kernels.solver.field_bounds import excess
from kernels.solver.mesh import NARROWEST
from kernels.solver.newton import LENIENT, Demand, correct, settle
from kernels.solver.start import FINEST_GOAL, GOAL, SLACK, Start, start
from kernels.solver.stepping import (
    FIRST_STEP,
    SHORTEST_STEP,
    WEAK_GROWTH,
    Outcome,
    Plan,
    aim,
    judge,
    verdict,
)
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
    combine,
    copy,
    inner,
    most_cells,
    rescale,
    rows_in_use,
    series,
)
from kernels.solver.workspace import E_FOLD, EXIT_FLOOR, LIMITS, Problem, Work
from kernels.status import Limit

CONTRACTION = 0.5
FIELD_WEIGHT = 2.0  # of a change by a field's whole scale, where an e-fold of the parameter is 1
LEVEL_SHARE = 0.2  # of its magnitude: the least scale of a field, so that a flat one can travel
MAX_STEPS, MAX_BRANCHES = int(Limit.MAX_STEPS), int(Limit.MAX_BRANCHES)
MAX_ITERATIONS = int(Limit.MAX_ITERATIONS)


@routine
def _anchor(work: Work, orientation: Lanes, active: Mask) -> None:
    """Accept the state. Its tangent is the drift, of unit length and this sign."""
    count, drift = rows_in_use(work, active), work.step + work.length
    for f in range(work.fields):
        low, high = work.extent[2 * f], work.extent[2 * f + 1]
        e_fold = work.limits[f * LIMITS + E_FOLD]
        size = where(e_fold > 0, smaller(high - low, e_fold), LEVEL_SHARE * larger(-low, high))
        work.metric[f] = where(active, FIELD_WEIGHT / larger(size, work.scale[f]), work.metric[f])
    factor = orientation / sqrt(inner(work, drift, drift, active))
    for i in range(count):
        work.anchor_tangent[i] = where(active, factor * drift[i], work.anchor_tangent[i])
    copy(work.state, work.anchor, count, active)
    copy(work.mesh, work.anchor_mesh, most_cells(work.cells, active) + 1, active)
    copy(work.cells, work.anchor_cells, 1, active)


@inline
def _survey(work: Work, active: Mask) -> tuple[Lanes, Lanes]:
    """How much the fields still move with the parameter, and the narrowest cell.

    That counts as 0 where floating point is running out.
    """
    m, drift = work.fields, work.step + work.length
    sensitivity = spread(0)
    narrowest = spread(1)
    for i in range(most_cells(work.cells, active)):
        h, live = work.mesh[i + 1] - work.mesh[i], work.cells[0] > i
        narrowest = where(
            live, smaller(where(h < 30 * NARROWEST * work.mesh[i + 1], 0, h), narrowest), narrowest
        )
        for f in range(m):
            terms = series(drift, m, i, f)
            left, right = spread(0), spread(0)
            for j in range(8):
                left, right = terms[7 - j] - left, terms[7 - j] + right
            moved = h * (abs(terms[0]) + abs(terms[1]) / 2) + abs(left) * (i == 0)
            moved += where(work.cells[0] == i + 1, abs(right), 0)
            sensitivity += where(live, moved / work.scale[f], 0)
            narrowest = where(work.scale[f] > 1e100, 0, narrowest)
    return sensitivity, narrowest


@inline
def _goal(care: Lanes, level: Lanes, slope: Lanes) -> Lanes:
    """Of the mesh. Near a fold, which side of it the target is on may hang on the last digits."""
    return larger(GOAL * smaller(larger(slope * slope, abs(level)), care), FINEST_GOAL)


@inline
def _try_step(problem: Problem, work: Work, plan: Plan, walkers: Any, active: Mask) -> None:
    """Predict and correct, and tell each walker what came of it."""
    told = local(6)
    for lane in range(WIDTH):
        walker = walkers[lane]
        told[0, lane], told[1, lane], told[2, lane] = walker.length, walker.landing, walker.care

    length, landing = told[0], active & (told[1] > 0)
    copy(work.anchor_cells, work.cells, 1, active)
    count = rows_in_use(work, active)
    copy(work.anchor_mesh, work.mesh, most_cells(work.cells, active) + 1, active)
    copy(work.anchor_tangent, work.tangent, count, active)
    combine(work.anchor, length, work.tangent, work.state, count, active)
    work.state[0] = where(landing, 0, work.state[0])
    work.limit[0] = where(active, 0, work.limit[0])

    drift, care = work.step + work.length, smaller(told[2], plan.care)
    goal = _goal(care, work.anchor[0], work.tangent[0])
    free, troubled = active & ~landing, told[2] < 0.1
    tolerance = smaller(goal * SLACK, larger(1e-2 * length, 1e-9))
    strict = Demand(
        tolerance, spread(CONTRACTION), free, free & ~free, True, problem.rough, plan.max_iterations
    )
    solved = correct(problem, work, strict, active)
    told[0] = work.contraction[0]
    combine(work.state, spread(-1), work.anchor, work.scratch, count, solved)
    combine(work.scratch, -length, work.tangent, work.scratch, count, solved)
    told[1] = sqrt(inner(work, work.scratch, work.scratch, solved))
    solved &= told[1] < length + 1e-3

    care = where(
        (work.growth[0] > WEAK_GROWTH / 2) & (abs(work.state[0]) < 0.5), smaller(care, 0.03), care
    )
    goal = smaller(goal, _goal(care, work.state[0], 1 / sqrt(inner(work, drift, drift, solved))))
    tolerance = smaller(goal * SLACK, tolerance)
    lenient = Demand(
        tolerance, spread(LENIENT), free, troubled, True, problem.rough, plan.max_iterations
    )
    solved = settle(problem, work, lenient, goal, spread(SLACK), 12, solved)[1]

    along = inner(work, work.tangent, drift, solved) / sqrt(
        inner(work, work.tangent, work.tangent, solved)
    )
    orientation = where(along < 0, -1, 1)
    told[2] = orientation / sqrt(inner(work, drift, drift, solved))
    told[3], told[4] = along * told[2], where(solved, 1, 0)
    for lane in range(WIDTH):
        walker = walkers[lane]
        walker.contraction, walker.distance = told[0, lane], told[1, lane]
        walker.slope, walker.cosine, walker.solved = told[2, lane], told[3, lane], told[4, lane] > 0
        walker.level, walker.new_parity = work.state[0, lane], work.parity[0, lane]
        walker.new_growth = work.growth[0, lane]


@inline
def _walk(
    problem: Problem,
    work: Work,
    plan: Plan,
    points: Indices,
    walkers: Any,
    reports: Any,
    folds: Floats,
    store: Store,
    active: Mask,
) -> None:
    """Follow each started lane's curve to its end."""
    told = local(4)
    drift = work.step + work.length
    _anchor(work, where(drift[1] > 0, -1, 1) if work.edges else spread(1), active)
    for lane in range(len(points)):
        walker = walkers[lane]
        walker.length, walker.parity = FIRST_STEP, work.parity[0, lane]
        walker.growth = work.growth[0, lane]
        walker.steps = walker.flat = walker.sensitivity = walker.peak = 0
        walker.landing = walker.locating = False
        walker.care, walker.retries, walker.starved = 1, 0, 0
        walker.crossing = reports[lane].found * work.anchor_tangent[0, lane]
        reports[lane].slope = reports[lane].first_slope = work.anchor_tangent[0, lane]
    while some(active):
        for lane in range(len(points)):
            aim(walkers[lane], reports[lane])
        _try_step(problem, work, plan, walkers, active)
        told[0], told[1] = _survey(work, active)
        told[2] = excess(work, EXIT_FLOOR, active)
        told[3] = 0
        for lane in range(len(points)):
            walker, report = walkers[lane], reports[lane]
            if report.outcome != Outcome.WALKING:
                continue
            walker.steps += 1
            walker.starved += work.limit[0, lane] == MAX_ITERATIONS
            if walker.solved and told[2, lane] > 0:
                report.outcome = Outcome.EXITED
            elif judge(walker, report, folds[lane], plan):
                # A new mesh can put the walk back across the target, to the same solution.
                if walker.landing and walker.crossing * report.slope <= 0:
                    save(work, lane, points[lane], store)
                    report.found += 1
                    walker.crossing = report.slope
                walker.landing = False
                walker.growth = walker.new_growth
                report.outcome = verdict(walker, report, told[0, lane], told[1, lane], plan)
                if plan.keep_last and report.outcome != Outcome.WALKING:
                    report.last = save(work, lane, -1, store)
                told[3, lane] = math.copysign(1.0, report.slope)
            if report.outcome == Outcome.WALKING:
                if walker.steps >= plan.max_steps or report.found > plan.max_branches:
                    report.outcome = Outcome.STUCK
                    report.limit = MAX_BRANCHES if report.found > plan.max_branches else MAX_STEPS
                    if 4 * walker.starved > walker.steps:
                        report.limit = MAX_ITERATIONS
                elif walker.length < SHORTEST_STEP:
                    report.outcome, report.limit = Outcome.STUCK, work.limit[0, lane]
            told[0, lane] = report.outcome
            told[1, lane] = -1
        active &= (told[1] < 0) & (told[0] == 0)
        _anchor(work, told[3], active & (abs(told[3]) > 0))


@kernel
def follow(
    problem: Problem,
    work: Work,
    plan: Plan,
    parameters: Floats,
    points: Indices,
    seeds: Store,
    walkers: Any,
    reports: Any,
    folds: Floats,
    store: Store,
) -> int:
    """Add the solutions at the target to `store`, in the order in which the curve reaches them.

    `reports` and `folds` have a row for each of `points`, and so has `seeds` if it is used.
    Returns how many points were done before the store ran out of room.
    """
    flags = local(1)
    for first in range(0, len(points), WIDTH):
        used = min(WIDTH, len(points) - first)
        solutions, cells = store.used[0], store.used[1]
        for lane in range(WIDTH):
            load_parameters(parameters, points[first + min(lane, used - 1)], work, lane)
        active = begin_batch(problem, work, used)
        if plan.start >= Start.STORED:
            for lane in range(used):
                restore(seeds, first + lane, work, lane)
            rescale(work, active)
            for i in range(rows_in_use(work, active)):
                work.tangent[i] = i == 1
            for f in range(work.fields):
                work.metric[f] = 1
        flags[0] = where(start(problem, work, plan, active), 1, 0)
        for lane in range(used):
            report = reports[first + lane]
            report.outcome = Outcome.WALKING if flags[0, lane] else Outcome.NO_START
            report.limit = 0 if flags[0, lane] else work.limit[0, lane]
            report.found = report.folds = report.doubt = report.forked = 0
            report.level, report.slope, report.last = work.state[0, lane], 1, -1
            report.first_level, report.narrowest = report.level, 1
            if flags[0, lane] and report.level == 0:
                save(work, lane, points[first + lane], store)
                report.found = 1
                if not plan.every_branch:
                    report.outcome, flags[0, lane] = Outcome.FINISHED, 0
        active &= flags[0] > 0
        if some(active):
            batch = slice(first, first + used)
            _walk(
                problem,
                work,
                plan,
                points[batch],
                walkers,
                reports[batch],
                folds[batch],
                store,
                active,
            )
        for lane in range(used):
            reports[first + lane].iterations = work.iterations[0, lane]
        if overflowed(store):
            store.used[0], store.used[1] = solutions, cells
            return first
    return len(points)
