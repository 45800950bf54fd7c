"""The solution between two continuation points.

An arc is first the cubic through their states and tangents, which is off by about 1e-3. One Newton
step at each of two places on it gives a quintic that is off by about 1e-5. From there a point needs
one Newton step and not two, so this pays wherever three points share an arc.
"""

from typing import Any

from kernels.collocation.store import (
    Floats,
    Indices,
    Records,
    Store,
    begin_batch,
    load_parameters,
    restore,
)
from kernels.collocation.vectors import measure, rescale, rows_in_use
from kernels.collocation.workspace import HEAD, NO_SECOND, Problem, Work
from kernels.continuation.stepping import hermite
from kernels.lanes.jit import inline, kernel
from kernels.lanes.types import WIDTH, Lanes, first_lanes, spread, with_lane
from kernels.newton.iteration import newton_step
from kernels.profiles import TERMS

PLACES = 2  # which cut the arc in thirds
MOST_CORRECTION = 0.02  # of a field's scale. A larger one shows a fold nearby, and is left out.


@inline
def correction_weights(t: float) -> tuple[float, float]:
    """Of the corrections, at the share t of an arc. They leave its ends and their tangents."""
    bulge = (4.5 * t * (1 - t)) ** 2
    return bulge * (2 - 3 * t), bulge * (3 * t - 1)


@inline
def _move_along_cubic(work: Work, t: Lanes, length: Lanes, rows: int) -> None:
    end, start, leaving, arriving = hermite(t)
    for i in range(rows):
        along = leaving * work.previous_tangent[i] + arriving * work.tangent[i]
        work.state[i] = end * work.state[i] + start * work.previous[i] + length * along


@inline
def _save_step(work: Work, lane: int, corrections: Any) -> None:
    """As (cell, field and term)."""
    size = work.fields * TERMS
    for i in range(int(work.cells[0, lane])):
        for j in range(size):
            corrections[i, j] = work.step[HEAD + i * size + j, lane]


@kernel
def correct_arcs(
    problem: Problem,
    work: Work,
    parameters: Floats,
    walks: Records,
    arcs: Store,
    notes: Records,
    numbers: Indices,
    corrections: Floats,
) -> int:
    """Set the `corrections` of these arcs, as (place, cell of `arcs`, field and term)."""
    count = PLACES * len(numbers)
    for first in range(0, count, WIDTH):
        used, t, length = min(WIDTH, count - first), spread(0), spread(0)
        for lane in range(WIDTH):
            row, place = divmod(first + min(lane, used - 1), PLACES)
            load_parameters(parameters, walks[arcs.owner[numbers[row]]].column, work, lane)
            restore(arcs, numbers[row], work, lane)
            t = with_lane(t, lane, (place + 1) / (PLACES + 1))
            length = with_lane(length, lane, notes[numbers[row]].length)
        _move_along_cubic(work, t, length, rows_in_use(work, first_lanes(used)))
        active = begin_batch(problem, work, used)
        rescale(work, active)
        newton_step(problem, work, NO_SECOND, first_lanes(0), active)
        small = measure(work, work.step, work.norms, active) <= MOST_CORRECTION
        for lane in range(used):
            row, place = divmod(first + lane, PLACES)
            if small[lane]:
                _save_step(work, lane, corrections[place, arcs.first[numbers[row]] :])
    return len(numbers)
