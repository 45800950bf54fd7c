"""Solutions from a guess: by the Newton flow, or for a mode by inverse iteration."""

import math
from typing import NamedTuple

import numpy as np

from kernels.collocation.field_bounds import excess
from kernels.collocation.mesh import MAX_CELLS, bisect, fit_samples, gauge, lay_even_mesh, remesh
from kernels.collocation.scheme import SAMPLE
from kernels.collocation.store import (
    SLICE,
    Floats,
    Indices,
    Records,
    Store,
    begin_batch,
    find_traits,
    load_parameters,
    overflowed,
    restore,
    save,
)
from kernels.collocation.vectors import (
    HUGE,
    TINY,
    assign,
    combine,
    copy,
    is_unknown,
    magnitude,
    measure,
    most_cells,
    order_of,
    rescale,
    rows_in_use,
    series,
    set_probe_floor,
    tail,
    trait,
    truncate,
)
from kernels.collocation.workspace import (
    AFTER,
    AUXILIARY,
    BEFORE,
    CELL_ROWS,
    CELL_WIDTH,
    DRIFT,
    EXIT_FLOOR,
    FLOOR,
    LAMBDA,
    NO_SECOND,
    PLACE_ROWS,
    SEGMENT,
    TERM_SIZES,
    Problem,
    Work,
)
from kernels.lanes.jit import inline, kernel, routine
from kernels.lanes.types import (
    WIDTH,
    Mask,
    call,
    first_lanes,
    highest,
    larger,
    local,
    some,
    spread,
    where,
)
from kernels.newton.iteration import (
    LENIENT,
    Demand,
    advance,
    at_fixed_lambda,
    correct,
    follow_flow,
    mesh_error,
    newton_step,
    settle,
)
from kernels.profiles import TERMS
from kernels.status import Cause

SLACK = 10.0  # by which a cell may miss the goal of a mesh
GUESS_GOAL, GUESS_PASSES = 1e-3, 8  # of the mesh for a guess, and for the damped iteration from it
RESPONSE_GOAL, RESPONSE_PASSES = 1e-6, 8  # on which an eigenvalue is good to 1e-9
OWN_GUESS, DEFAULT_GUESS = range(2)
NOTHING, AMPLITUDE = -1, -2  # what else `Start.held` can be

# Inverse iteration
SETTLED_MODE = 1e-4  # the change in a step, from which Newton's method takes over
STIRRING, GOLDEN_ANGLE = 0.5, 2.39996  # factors on the cells that follow the pattern of no mode


FLOW_LEGS = 16  # enough to close in on the thinnest layer
FLOW_STEPS = 15  # in a leg: damped steps between two looks at the mesh
FLOW_CELLS = 256  # an iterate that needs more is not on its way to a solution
OUT_OF_BOUNDS, SINGULAR_JACOBIAN = float(Cause.OUT_OF_BOUNDS), float(Cause.SINGULAR_JACOBIAN)
AMBIGUOUS_GUESS = float(Cause.AMBIGUOUS_GUESS)
VANISHED = 1e-100  # Newton's method takes a field that is 0 throughout far below this
GROSS_EXCESS = 0.1  # over a bound, which no finer mesh will take back


class Start(NamedTuple):
    lam: float
    goal: float  # of the mesh
    max_iterations: int
    guess: int  # OWN_GUESS or DEFAULT_GUESS, if there are no seeds
    cells: int  # in each segment, to begin with
    legs: int  # of damped steps; with none, Newton's method is undamped
    held: int  # what keeps its value while λ is found: a constant, AMPLITUDE or NOTHING
    inverse_iterations: int  # at most; see `find_nearest_mode`
    linear: bool = False  # see `resolve_response`


ATTEMPT = np.dtype(
    [
        ("number", np.int64),
        ("iterations", np.int32),
        ("cause", np.int8),
        ("to_come", np.float32),
    ],  # -1: nothing was stored
    align=True,
)


@routine
def lay_guess(problem: Problem, work: Work, start: Start, active: Mask) -> None:
    """Make the guess the state, on a mesh that resolves it."""
    m, values = work.fields, local(TERMS)
    each = max(min(start.cells, work.max_cells // (2 * problem.segments)), 1)
    lay_even_mesh(work, problem.segments, each, active)
    for remaining in range(GUESS_PASSES, -1, -1):
        for i in range(most_cells(work, active)):
            cell, work.unseen[i] = work.mesh + i * CELL_ROWS, 0
            for k in range(TERMS):
                site = work.sites + k * PLACE_ROWS
                site[0] = cell[BEFORE] + SAMPLE[k] * cell[CELL_WIDTH]
                site[1], site[2] = cell[AFTER] + (1 - SAMPLE[k]) * cell[CELL_WIDTH], cell[SEGMENT]
            call(problem.guess, TERMS, work.uniform, work.sites, work.lines)
            for f in range(m):
                for k in range(TERMS):
                    values[k] = work.lines[(2 * k + start.guess) * m + f]
                fit_samples(values, values)
                truncate(values, order_of(work, f))
                copy(values, series(work.state, m, i, f), TERMS, active)
        rescale(work, active)
        active &= gauge(work, spread(GUESS_GOAL), 1, False, active) > 1
        if not (remaining and some(active)):
            return
        remesh(work, spread(1), 1, active)


@inline
def load_batch(
    problem: Problem, work: Work, start: Start, parameters: Floats, columns: Indices
) -> Mask:
    """Begin a batch with the first of these columns."""
    used = min(WIDTH, len(columns))
    for lane in range(WIDTH):
        load_parameters(parameters, columns[min(lane, used - 1)], work, lane)
    work.state[LAMBDA], work.to_come[0] = start.lam, np.inf
    return begin_batch(problem, work, used)


@inline
def unload_batch(
    work: Work, found: Mask, columns: Indices, attempts: Records, store: Store
) -> bool:
    """Store what a batch found. Returns False, with nothing stored, if there is no room."""
    entries, cells = store.used[0], store.used[1]
    for lane in range(min(WIDTH, len(columns))):
        attempt = attempts[lane]
        attempt.iterations, attempt.cause = work.iterations[0, lane], work.cause[0, lane]
        attempt.to_come = work.to_come[0, lane]
        attempt.number = save(work, lane, columns[lane], store) if found[lane] else -1
    if overflowed(store):
        store.used[0], store.used[1] = entries, cells
        return False
    return True


@inline
def _hold(work: Work, constant: int) -> None:
    """Make Newton's free corrections leave that constant as it is, on any mesh."""
    for i in range(work.length):
        work.previous_tangent[i] = 0
    series(work.previous_tangent, work.fields, 0, constant)[0] = 1
    for f in range(work.fields):
        work.metric[f] = 1
    for i in range(work.capacity):
        work.emphasis[i] = 1


@inline
def _hold_amplitude(work: Work, active: Mask) -> None:
    """Make them normal to the state, which then cannot shrink to 0. It lasts as the mesh does."""
    copy(work.state, work.previous_tangent, rows_in_use(work, active), active)
    work.previous_tangent[LAMBDA] = 0
    for f in range(work.fields):
        work.metric[f] = where(trait(work, f, AUXILIARY) > 0, 0, 1 / magnitude(work, f))
    for i in range(most_cells(work, active)):
        work.emphasis[i] = 1


@inline
def _has_few_cells(work: Work) -> Mask:
    """Those between kinks do not count, of which a new mesh may have two for each."""
    return work.cells[0] < FLOW_CELLS + 2 * work.crossing_count[0]


@routine
def _approach(problem: Problem, work: Work, demand: Demand, start: Start, active: Mask) -> Mask:
    """Follow the Newton flow on meshes that roughly resolve its iterates. Returns what arrives.

    A solution whose mesh is still closing in on a singular end when the legs run out has arrived.
    """
    arrived, damping = first_lanes(0), spread(1)
    flow = Demand(
        demand.tolerance, demand.last, demand.free, spread(LENIENT), demand.second_side, FLOW_STEPS
    )
    for leg in range(start.legs):
        if start.held == AMPLITUDE:
            _hold_amplitude(work, active)
        reached, moving, damping = follow_flow(problem, work, flow, damping, active)
        coarse = mesh_error(problem, work, spread(GUESS_GOAL), False, active) > SLACK
        arrived |= reached & (~coarse | (spread(leg + 1) == FLOW_LEGS))
        active &= (coarse | moving) & _has_few_cells(work) & ~(work.cause[0] == MAX_CELLS)
        if some(active & coarse):
            damping = where(coarse & ~moving, 1, damping)
            remesh(work, spread(1), 1, active & coarse)
        if not some(active):
            break
        for f in range(work.fields):
            active &= work.scale[f] < HUGE
    return arrived


@routine
def _iterate_inversely(problem: Problem, work: Work, most: int, active: Mask) -> Mask:
    """Newton steps that leave the model's unknowns at their guesses. Returns where they settle."""
    settled = first_lanes(0)
    for _ in range(most):
        newton_step(problem, work, NO_SECOND, first_lanes(0), active)
        for f in range(work.fields):
            for i in range(most_cells(work, active) if is_unknown(work, f) else 0):
                series(work.step, work.fields, i, f)[0] = 0
        combine(work, work.state, spread(1), work.step, work.state, active)
        rescale(work, active)
        change = measure(work, work.step, work.norms, active)
        coarse = active & (mesh_error(problem, work, spread(GUESS_GOAL), False, active) > 1)
        coarse &= (change > SETTLED_MODE) & _has_few_cells(work)
        settled |= active & (change <= SETTLED_MODE)
        active &= ~settled & (change < HUGE)
        if some(active & coarse):
            remesh(work, spread(1), 1, active & coarse)
        if not some(active):
            break
    return settled


@inline
def find_nearest_mode(problem: Problem, work: Work, most: int, active: Mask) -> Mask:
    """By inverse iteration. Returns where one mode is clearly the nearest to the guess.

    While the mesh is too coarse for that mode, the iteration wipes it out. So once the mesh has
    found where the modes lie, the iterate is stirred to hold them all, and the iteration repeated.
    """
    _iterate_inversely(problem, work, most, active)
    bisect(work, active & (4 * work.cells[0] <= work.max_cells))
    for i in range(most_cells(work, active)):
        factor = 1 + STIRRING * math.sin(GOLDEN_ANGLE * i * i)
        for f in range(work.fields):
            terms = series(work.state, work.fields, i, f)
            for j in range(TERMS if order_of(work, f) else 0):
                terms[j] *= factor
    return _iterate_inversely(problem, work, most, active)


@inline
def resolve_response(problem: Problem, work: Work, active: Mask) -> None:
    """Refine until the mesh also resolves the response to a disturbance.

    A solution as plain as u = 0 fits any mesh, on which a resonance would not show.
    """
    set_probe_floor(work)
    for _ in range(RESPONSE_PASSES):
        advance(problem, work, TERM_SIZES, first_lanes(0), active)
        measure(work, work.response, work.norms, active)
        coarse = first_lanes(0)
        for i in range(most_cells(work, active)):
            error = spread(0)
            for f in range(work.fields):
                if order_of(work, f) and not trait(work, f, AUXILIARY)[0]:
                    last = tail(series(work.response, work.fields, i, f), order_of(work, f))
                    error = larger(last / (RESPONSE_GOAL * work.norms[f] + TINY), error)
            work.error[i] = error
            coarse |= (work.cells[0] > i) & (error > SLACK)
        active &= coarse & (4 * work.cells[0] < work.max_cells)
        if not some(active):
            return
        remesh(work, spread(1), 1, active)


@inline
def _clear_vanished(work: Work, active: Mask) -> Mask:
    """Set the fields that are on their way to 0 throughout to just that. Returns where any was.

    Until then the Jacobian can be solved, though the state may leave an unknown free, as rest does
    the period of a cycle.
    """
    cleared = first_lanes(0)
    for f in range(work.fields):
        largest = larger(-work.extent[2 * f], work.extent[2 * f + 1])
        vanished = active & (largest > 0) & (largest < VANISHED)
        for i in range(most_cells(work, vanished)):
            for j in range(TERMS):
                assign(series(work.state, work.fields, i, f) + j, spread(0), vanished)
        cleared |= vanished
    return cleared


@kernel
def solve_from_guess(
    problem: Problem,
    work: Work,
    start: Start,
    parameters: Floats,
    columns: Indices,
    seeds: Store,
    attempts: Records,
    store: Store,
) -> int:
    """Store whatever solution a guess leads to. If there are `seeds`, one for each column.

    It fills in an ATTEMPT for each of `columns`, and returns how many were done when it returned
    early: the store had run out of room, or a SLICE was spent.
    """
    goal, spent = spread(start.goal), 0.0
    for first in range(0, len(columns), WIDTH):
        if spent > SLICE:
            return first
        active = load_batch(problem, work, start, parameters, columns[first:])
        if len(seeds.first):
            for lane in range(WIDTH):
                restore(seeds, min(first + lane, len(columns) - 1), work, lane)
            find_traits(problem, work)
            rescale(work, active)
        else:
            lay_guess(problem, work, start, active)
        free, side = (first_lanes(0), NO_SECOND) if start.held == NOTHING else (active, DRIFT)
        if start.held >= 0:
            _hold(work, start.held)
        demand = Demand(goal, spread(HUGE), free, spread(LENIENT), side, start.max_iterations)
        clear = active
        if start.inverse_iterations:
            clear = find_nearest_mode(problem, work, start.inverse_iterations, active)
        found = _approach(problem, work, demand, start, active) if start.legs else active
        if start.held == AMPLITUDE:  # the λ that was found will do
            demand = at_fixed_lambda(goal, start.max_iterations)
        found = correct(problem, work, demand, found)
        if not start.legs:
            assign(work.cause, spread(SINGULAR_JACOBIAN), active & ~found & (work.cause[0] == 0))
        solved, found = settle(problem, work, demand, goal, SLACK, False, found)
        found |= solved & (work.cause[0] == MAX_CELLS)
        cleared = _clear_vanished(work, found)
        if some(cleared):
            found &= ~cleared | correct(problem, work, demand, cleared)
        if start.linear:
            resolve_response(problem, work, found)
        outside = (excess(work, FLOOR, found) > GROSS_EXCESS) | (
            excess(work, EXIT_FLOOR, found) > 0
        )
        assign(work.cause, spread(OUT_OF_BOUNDS), found & outside)
        assign(work.cause, spread(AMBIGUOUS_GUESS), found & ~outside & ~clear)
        spent += highest(work.effort[0])
        if not unload_batch(work, found & ~outside, columns[first:], attempts[first:], store):
            return first
    return len(columns)
