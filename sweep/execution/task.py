"""One task: solve consecutive points for about a second, and return what is kept of them."""

import math
import threading
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

from sweep.execution.job import Job
from sweep.execution.kept.known import NOTHING, Known
from sweep.execution.kept.piece import Piece
from sweep.execution.kept.selection import table_rows
from sweep.execution.kept.summary import Tally
from sweep.grid.grid import Grid
from sweep.solver.interruption import Interrupted, interrupted_when

CALLS = 4  # in a task. One that takes as long as all of them should is overdue.
CALL_GROWTH = 8  # most that a call has of the points of the one before, and the reverse
_STRETCH = 1.5  # a call grows by up to this to fill a block or finish its task, and so saves one
# A task costs the client and the scheduler some milliseconds. One task in this time leaves them
# idle for the most part, however many threads there are.
_SECONDS_BETWEEN_TASKS = 0.04
_LONGEST_TASK = 120.0  # seconds


@dataclass(frozen=True)
class Pace:
    """How work is cut up. None of it changes the results."""

    task_seconds: float = 1.0  # bounds the work that a kill loses
    task_bytes: int = 2**23
    task_points: int = 2**22
    first_task_points: int = 256
    call_seconds: float = 0.25
    call_bytes: int = 2**23
    call_points: int = 2**16
    fewest_call_points: int = 32  # fills the solver's lanes
    fewest_curves: int = 16  # and those of the walk,
    curve_points: int = 2**12  # unless that takes more points than this

    def for_threads(self, threads: int) -> "Pace":
        """Longer tasks for a large cluster, so that they end no more often than on a small one."""
        seconds = min(threads * _SECONDS_BETWEEN_TASKS, _LONGEST_TASK)
        if not 0 < self.task_seconds < seconds:
            return self
        points = int(self.task_points * seconds / self.task_seconds)
        return replace(self, task_seconds=seconds, task_points=points)


class Depot(Protocol):
    """A place where workers store their points, in place of returning them."""

    def check(self) -> None:
        """Raise RunError unless this worker can reach it."""

    def around(self, point: int) -> tuple[int, int]:
        """The start and stop of the point's shard."""

    def keep(self, job: Job, piece: Piece) -> None:
        """Store points of one shard."""


class Finished(NamedTuple):
    piece: Piece  # stops short of the chunk's end if time ran out
    seconds: float


def fewest_points(pace: Pace, grid: Grid) -> int:
    """That are worth a call of the solver."""
    return max(
        pace.fewest_call_points, min(pace.fewest_curves * grid.curve_points, pace.curve_points)
    )


def solve_chunk(
    job: Job,
    pace: Pace,
    start: int,
    stop: int,
    cancelled: threading.Event | None = None,
    known: Known = NOTHING,
) -> Finished:
    """The cost of the points just solved is no guide: the next may cost 100,000 times as much. So a
    call that is overdue is given up, and made again with fewer points."""
    engine, grid, keeper = job.engine, job.grid, job.keeper
    cancelled, fewest = cancelled or threading.Event(), fewest_points(pace, grid)
    engine.prepare()
    began = time.perf_counter()
    largest = min(pace.call_points, pace.call_bytes // keeper.row_bytes(keeper.offered.values()))
    size = (stop - start) // CALLS
    if size < engine.block_size < _STRETCH * size:
        size = engine.block_size
    rows, tally, position = keeper.rows(start, stop), Tally(), start
    table = keeper.blank(len(rows))
    while position < stop:
        called = time.perf_counter()
        size = max(size, fewest)
        if fewest < size and stop - position < _STRETCH * size:
            size = stop - position
        size = min(size, max(largest, 1), stop - position)
        if size < stop - position:
            size = to_boundary(job, position, size)
        deadline = called + CALLS * pace.call_seconds if size > fewest else math.inf
        copied = known.within(position, position + size)
        try:
            with interrupted_when(partial(_is_over, deadline, cancelled)):
                parameters = grid.parameters(range(position, position + size))
                results = copied.completed(engine, parameters)
        except Interrupted:
            if cancelled.is_set():
                raise
            size //= CALL_GROWTH
            continue
        touched = keeper.rows(position, position + size)
        target = table_rows(table, touched.start - rows.start, touched.stop - rows.start)
        keeper.add_results(target, position, results)
        tally.add(keeper.tally(results))
        tally.add(copied.tally(keeper.summarised))
        position += size
        now = time.perf_counter()
        if now - began > pace.task_seconds or cancelled.is_set():
            break
        size = min(int(size * pace.call_seconds / (now - called + 1e-6)), CALL_GROWTH * size)
    table = table_rows(table, 0, len(keeper.rows(start, position)))
    piece = Piece(start, position, keeper.without_padding(table, tally), tally)
    return Finished(piece, time.perf_counter() - began)


def solve_into(
    depot: Depot,
    job: Job,
    pace: Pace,
    start: int,
    stop: int,
    cancelled: threading.Event | None = None,
    known: Known = NOTHING,
) -> Finished:
    """Solve and store a shard at a time, so that memory does not grow with the task. The piece
    that is returned has only its tally."""
    depot.check()
    job.engine.prepare()
    began, tally, position, left = time.perf_counter(), Tally(), start, pace.task_seconds
    while position < stop:
        end = min(depot.around(position)[1], stop)
        rest = replace(pace, task_seconds=left)
        piece = solve_chunk(job, rest, position, end, cancelled, known).piece
        if cancelled and cancelled.is_set():
            raise Interrupted
        depot.keep(job, piece)
        tally.add(piece.tally)
        position, left = piece.stop, pace.task_seconds - (time.perf_counter() - began)
        del piece  # before the next takes its memory
        if position < end or left <= 0:
            break
    return Finished(Piece(start, position, {}, tally), time.perf_counter() - began)


def _is_over(deadline: float, cancelled: threading.Event) -> bool:
    return cancelled.is_set() or time.perf_counter() > deadline


def to_boundary(job: Job, start: int, size: int) -> int:
    """`size`, cut back to whole rows, which need no merging, or else to whole curves. If the
    solver's blocks are longer than those, it is first cut to whole blocks."""
    units = job.keeper.points_per_row * job.keeper.rows_together, job.grid.curve_points
    unit, block = next((u for u in units if 1 < u <= size), 1), job.engine.block_size
    if unit <= block < size:
        size -= size % block
    return size - (start + size) % unit
