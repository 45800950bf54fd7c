"""The walk along a curve of solutions, which serves all the targets that lie on it.

The targets decide only how far the walk goes and which of its arcs are kept. Each is *released*
at the first continuation point beyond which the curve has nothing more to tell it, and sees no arc
after that. So a target gets the same arcs whichever others share its walk.
"""

import math
from typing import Any

from kernels.collocation.field_bounds import excess, has_negative_amounts
from kernels.collocation.mesh import NARROWEST, NARROWEST_AT_END
from kernels.collocation.store import (
    SLICE,
    Floats,
    Records,
    Store,
    begin_batch,
    find_traits,
    load_parameters,
    overflowed,
    restore,
    save,
)
from kernels.collocation.vectors import assign, most_cells, rescale, series, width
from kernels.collocation.workspace import (
    AFTER,
    BEFORE,
    CELL_ROWS,
    DRIFT,
    EXIT_FLOOR,
    FLOOR,
    LAMBDA,
    Problem,
    Work,
)
from kernels.continuation.arclength import set_previous, step_in_lane, try_step
from kernels.continuation.asymptotics import growth_exponent, layer_distance, note_asymptotics
from kernels.continuation.ending import QUIET, note_responses, trend
from kernels.continuation.records import Plan, Release
from kernels.continuation.releases import (
    CRAWL,
    FLAT_SLOPE,
    LAMBDA_ERROR,
    LONG_RUN,
    STILL_SLOPE,
    any_within,
    is_flat,
    lambda_unit,
    may_release,
    reason_to_stop,
    release_beyond_reach,
    release_by_asymptotics,
    release_outside,
)
from kernels.continuation.stepping import (
    FIRST_STEP,
    RETRY,
    SHORT_STEP,
    Step,
    fold_within,
    next_length,
    passes_a_branch_point,
    step_stands,
    turns_too_sharply,
)
from kernels.lanes.jit import inline, kernel, routine
from kernels.lanes.types import (
    WIDTH,
    Lanes,
    Mask,
    first_lanes,
    highest,
    larger,
    smaller,
    some,
    spread,
    where,
    with_lane,
)
from kernels.newton.iteration import LENIENT, WITHIN_REACH, Demand, correct
from kernels.status import Cause

# The goal of a mesh is the plan's, or finer where the curve shows finer detail:
STEP_GOAL = 0.1  # times the square of the step
DETAIL_GOAL = 1e-2  # times the slope on a flat stretch, or over the magnification of a cell
FINEST_GOAL = 1e-10

LEAST_PROGRESS = 0.06  # that a step counts for there: in a sphere's spiral they are all short
SLOPE_MEMORY = 0.2  # the length over which the slope's envelope falls e times

LAMBDA_RANGE, FIELD_RANGE = 280.0, 1e100  # squares of what lies beyond these overflow
NARROW = 30.0  # times the narrowest cell that a mesh can have
GROSS_EXCESS = 1e-2  # over a bound, which is no error of the mesh
EXIT_STEP = 0.2  # a step this short that fails beyond an exit limit is as good as one that stands


@routine
def _accept(
    work: Work,
    lane: int,
    plan: Plan,
    step: Step,
    number: int,
    walk: Any,
    targets: Records,
    arcs: Store,
    notes: Records,
) -> None:
    """Keep the step's arc if a target needs it, and move the walk to its end."""
    slope = step.after
    if step.length <= SHORT_STEP:
        walk.short_steps += 1
        if turns_too_sharply(step):  # at a corner, the determinant tells the way
            slope = math.copysign(
                slope * step.cosine, -step.before if step.parity_changed else step.before
            )
            work.tangent[LAMBDA, lane] = slope
        else:
            walk.forked |= passes_a_branch_point(step)
    unit = lambda_unit(walk, plan)
    lam, error = work.state[LAMBDA, lane], LAMBDA_ERROR * walk.goal * unit
    fold = margin = math.nan
    walk.since_fold += step.length
    walk.top = max(walk.top, lam - error)
    if slope * step.before < 0:
        height, margin = fold_within(step) if step.after == slope else (0.0, abs(step.rise))
        fold, margin, walk.fold_step = walk.lam + height, margin + error, walk.steps
        walk.top, walk.fold_lambda, walk.since_fold = max(walk.top, fold - margin), fold, 0.0

    flat = max(abs(step.before), abs(slope)) < FLAT_SLOPE * unit
    progress = max(step.length, min(step.length / CRAWL, 1.0) * LEAST_PROGRESS)
    walk.flat_length = walk.flat_length + progress if flat else 0.0
    walk.envelope = max(abs(slope) / unit, walk.envelope * math.exp(-progress / SLOPE_MEMORY))
    fading = is_flat(walk) or slope < 0 and walk.since_fold > LONG_RUN and walk.fold_step > 0
    onset = plan.ends_flat and fading and walk.flat_arc < 0
    crossed = any_within(walk, targets, min(walk.lam, lam), max(walk.lam, lam))
    resting = plan.to_any_end and slope < -STILL_SLOPE
    if crossed or onset or resting or fold == fold:
        arc = save(work, lane, number, arcs)
        walk.flat_arc = arc if onset else walk.flat_arc
        walk.resting_arc = arc if resting else walk.resting_arc
        if not overflowed(arcs):
            note = notes[arc]
            note.length, note.fold, note.margin = step.length, fold, margin
            note.served = crossed and fold != fold
            near = any_within(walk, targets, fold - margin, fold + margin)
            note.disputed = fold == fold and (near or plan.every_fold)
    walk.lam, walk.slope, walk.parity = lam, slope, work.parity[0, lane]
    walk.walked += step.length
    walk.length = min(
        next_length(step, walk.since_fold, plan.farthest), step.length if walk.retried else math.inf
    )
    walk.retried = False
    if not plan.every_crossing:
        release_outside(walk, targets, walk.top, math.inf, Release.PASSED.value, arcs)
    if not walk.lowest <= lam <= walk.highest:
        release_outside(walk, targets, math.inf, math.inf, Release.SETTLED.value, arcs)


@inline
def leaves_range(work: Work, plan: Plan, active: Mask) -> Mask:
    """Whether a layer, a field or the parameter is about to leave floating point."""
    leaves = (abs(work.state[LAMBDA]) > LAMBDA_RANGE) & (spread(plan.logarithmic) > 0)
    for i in range(most_cells(work, active)):
        cell = work.mesh + i * CELL_ROWS
        narrowest = NARROWEST * smaller(cell[BEFORE], cell[AFTER]) + NARROWEST_AT_END
        leaves |= (work.cells[0] > i) & (width(work, i) < NARROW * narrowest)
    for f in range(work.fields):
        leaves |= work.scale[f] > FIELD_RANGE
    return leaves & active


@inline
def _set_out(problem: Problem, work: Work, plan: Plan, walks: Records, active: Mask) -> Any:
    """Solve at the seeds, and set out from them. Returns where it worked, and the metric's."""
    work.lambda_weight[0] = plan.lambda_weight
    rescale(work, active)
    goal = spread(plan.goal)
    demand = Demand(
        goal, spread(WITHIN_REACH), first_lanes(0), spread(LENIENT), DRIFT, plan.max_iterations + 1
    )
    started = correct(problem, work, demand, active)
    lead = work.response[LAMBDA]
    if plan.leader >= 0:
        lead = series(work.response, work.fields, 0, plan.leader)[0]
    sense = spread(1)
    for lane in range(len(walks)):
        sense = with_lane(sense, lane, walks[lane].sense * math.copysign(1.0, lead[lane]))
    speed, magnification = set_previous(problem, work, sense, started)
    for k in range(2 * work.fields):
        work.responses[k] = 0
    note_responses(work, started)
    for lane in range(len(walks)):
        walk = walks[lane]
        walk.low, walk.high = walk.first_target, walk.stop_target
        walk.flat_arc = walk.resting_arc = -1
        walk.cause = 0 if started[lane] else work.cause[0, lane] or Cause.NO_START.value
        walk.lam = walk.top = walk.fold_lambda = work.previous[LAMBDA, lane]
        walk.slope = walk.first_slope = work.previous_tangent[LAMBDA, lane]
        walk.first_lead, walk.parity, walk.forked = lead[lane], work.parity[0, lane], False
        walk.steps = walk.fold_step = walk.short_steps = walk.walked = walk.since_fold = (
            walk.flat_length
        ) = 0
        walk.steady, walk.exponent, walk.distance = 0.0, math.nan, 0.0
        walk.first_exponent, walk.power_law_until = math.nan, -math.inf
        walk.length, walk.envelope = FIRST_STEP, abs(walk.slope) / lambda_unit(walk, plan)
    return started, speed, magnification


@inline
def _lengths_and_goals(plan: Plan, walks: Records, magnification: Lanes) -> tuple[Lanes, Lanes]:
    length = envelope = spread(1)
    for lane in range(len(walks)):
        length = with_lane(length, lane, walks[lane].length)
        envelope = with_lane(envelope, lane, walks[lane].envelope)
    detail = DETAIL_GOAL * smaller(envelope, 1 / magnification)
    goal = larger(smaller(smaller(detail, STEP_GOAL * length * length), plan.goal), FINEST_GOAL)
    for lane in range(len(walks)):
        walks[lane].goal = goal[lane]
    return length, goal


@inline
def _walk_batch(
    problem: Problem,
    work: Work,
    plan: Plan,
    first: int,
    walks: Records,
    targets: Records,
    arcs: Store,
    notes: Records,
    active: Mask,
) -> None:
    walking, speed, magnification = _set_out(problem, work, plan, walks, active)
    was_negative = has_negative_amounts(problem, work, walking)
    while some(walking) and not overflowed(arcs):
        length, goal = _lengths_and_goals(plan, walks, magnification)
        steps = try_step(problem, work, length, goal, plan.max_iterations, walking)
        find_traits(problem, work)
        outside = excess(work, FLOOR, steps.solved) > GROSS_EXCESS
        negative = has_negative_amounts(problem, work, steps.solved)
        outside |= steps.solved & negative & ~was_negative & (length > SHORT_STEP)
        exits = excess(work, EXIT_FLOOR, steps.solved | walking & (length < EXIT_STEP)) > 0
        if plan.ends_at_bounds:
            exits |= steps.solved & outside & (length < EXIT_STEP)
        assign(work.cause, spread(Cause.OUT_OF_BOUNDS.value), steps.solved & outside)
        sense = spread(0)  # of λ at each new continuation point
        for lane in range(len(walks)):
            walk = walks[lane]
            if not walking[lane]:
                continue
            walk.steps += 1
            step = step_in_lane(steps, lane, walk.parity)
            if exits[lane]:
                walk.cause = Cause.OUT_OF_BOUNDS.value
            elif steps.solved[lane] and not outside[lane] and step_stands(step):
                _accept(work, lane, plan, step, first + lane, walk, targets, arcs, notes)
                sense = with_lane(sense, lane, math.copysign(1.0, walk.slope))
            else:
                walk.length, walk.retried = walk.length * RETRY, True

        moved = abs(sense) > 0
        if some(moved):
            new_speed, new_magnification = set_previous(problem, work, sense, moved)
            speed = where(moved, new_speed, speed)
            was_negative = moved & negative | ~moved & was_negative
            magnification = where(moved, new_magnification, magnification)
            note_responses(work, moved)
            exponent, distance = growth_exponent(work, moved), layer_distance(problem, work, moved)
            for lane in range(len(walks)):
                if moved[lane]:
                    note_asymptotics(walks[lane], exponent[lane], distance[lane])
        last, wanted = leaves_range(work, plan, moved), spread(0)
        for lane in range(len(walks)):
            if moved[lane] and may_release(walks[lane], targets, last[lane]):
                wanted = with_lane(wanted, lane, 1.0)
        at_rest, settling, runaway = trend(problem, work, speed, wanted > 0)

        going = spread(0)
        for lane in range(len(walks)):
            walk = walks[lane]
            if wanted[lane]:
                prospects = at_rest[lane], settling[lane], runaway[lane]
                release_beyond_reach(walk, targets, plan, prospects, last[lane], arcs)
            ended = plan.to_any_end and walk.high - walk.low < walk.stop_target - walk.first_target
            if walking[lane] and walk.low < walk.high and not (walk.cause or ended):
                failure = int(work.cause[0, lane])
                walk.cause = reason_to_stop(walk, plan, work.effort[0, lane], failure)
                walk.cause = Cause.OUT_OF_RANGE.value if last[lane] else walk.cause
                if not plan.ends_flat:
                    quiet = plan.logarithmic and speed[lane] < QUIET
                    release_by_asymptotics(walk, targets, quiet, arcs)
                going = with_lane(going, lane, walk.cause == 0 and walk.low < walk.high)
        walking = going > 0
    for lane in range(len(walks)):
        walks[lane].iterations = work.iterations[0, lane]
        release_outside(walks[lane], targets, math.inf, math.inf, Release.NEVER.value, arcs)


@kernel
def walk_curves(
    problem: Problem,
    work: Work,
    plan: Plan,
    parameters: Floats,
    seeds: Store,
    done: int,
    walks: Records,
    targets: Records,
    arcs: Store,
    notes: Records,
) -> int:
    """Make the `walks` from number `done` on, and store their arcs with an ARC note each.

    Returns how many are done when the store runs out of room, or a SLICE is spent.
    """
    spent = 0.0
    for first in range(done, len(walks), WIDTH):
        if spent > SLICE:
            return first
        batch = walks[first : first + WIDTH]
        entries, cells = arcs.used[0], arcs.used[1]
        for lane in range(WIDTH):
            walk = batch[min(lane, len(batch) - 1)]
            load_parameters(parameters, walk.column, work, lane)
            restore(seeds, walk.seed, work, lane)
        active = begin_batch(problem, work, len(batch))
        _walk_batch(problem, work, plan, first, batch, targets, arcs, notes, active)
        spent += highest(work.effort[0])
        if overflowed(arcs):
            arcs.used[0], arcs.used[1] = entries, cells
            return first
    return len(walks)
