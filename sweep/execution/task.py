"""One task: solve consecutive points for about a second, and return what is kept of them."""

import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.execution.job import Job
from sweep.execution.piece import Piece
from sweep.execution.selection import table_rows
from sweep.execution.summary import Tally


@dataclass(frozen=True)
class Pace:
    """How work is cut up. None of it changes the results."""

    task_seconds: float = 1.0  # bounds the work that a kill loses
    task_bytes: int = 2**23
    task_points: int = 2**22
    first_task_points: int = 256
    call_seconds: float = 0.25  # one call of the solver cannot be interrupted
    call_bytes: int = 2**23
    call_points: int = 2**16
    fewest_call_points: int = 32  # fills the solver's lanes


class Finished(NamedTuple):
    piece: Piece  # stops short of the chunk's end if time ran out
    seconds: float


def solve_chunk(
    job: Job,
    pace: Pace,
    start: int,
    stop: int,
    cancelled: threading.Event | None = None,
) -> Finished:
    engine, grid, keeper = job.engine, job.grid, job.keeper
    engine.prepare()
    began = time.perf_counter()
    largest = min(pace.call_points, pace.call_bytes // keeper.row_bytes(keeper.offered.values()))
    safe = _safe_call_size(job, pace, start, stop)
    size = safe or pace.fewest_call_points
    rows, tally, position = keeper.rows(start, stop), Tally(), start
    table = keeper.blank(len(rows))
    while position < stop:
        called = time.perf_counter()
        size = min(max(size, pace.fewest_call_points), max(largest, 1), stop - position)
        if keeper.points_per_row < size < stop - position:  # whole rows need no merging
            size -= (position + size) % keeper.points_per_row
        results = engine.solve(grid.parameters(range(position, position + size)))
        touched = keeper.rows(position, position + size)
        target = table_rows(table, touched.start - rows.start, touched.stop - rows.start)
        keeper.add_results(target, position, results)
        tally.add(keeper.tally(results))
        position += size
        now = time.perf_counter()
        if now - began > pace.task_seconds or cancelled is not None and cancelled.is_set():
            break
        size = min(int(size * pace.call_seconds / (now - called + 1e-6)), safe or 8 * size)
    table = table_rows(table, 0, len(keeper.rows(start, position)))
    piece = Piece(start, position, keeper.without_padding(table, tally), tally)
    return Finished(piece, time.perf_counter() - began)


def _safe_call_size(job: Job, pace: Pace, start: int, stop: int) -> int | None:
    """How many points one call may take, judged from a few that are spread over the chunk.

    The cost of the points just solved is no guide: the next may cost 100,000 times as much, and
    a call sized for cheap points would then take an hour. The probes are under 0.5% of the chunk;
    a chunk too small for any gives None.
    """
    size, count = None, 8
    while 256 * count <= stop - start:
        # Steps of the golden ratio never fall in line with an axis.
        spread = np.sort(np.arange(count) * 0.6180339887498949 % 1)
        parameters = job.grid.parameters(start + (spread * (stop - start)).astype(np.int64))
        began = time.thread_time()
        job.engine.solve(parameters)
        seconds = time.thread_time() - began + 1e-6
        size = max(int(count * pace.call_seconds / seconds), 1)
        if 8 * seconds > pace.call_seconds:
            break
        count *= 8
    return size
