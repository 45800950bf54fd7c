"""Hands chunks to a pool, a bounded number at a time, each sized by what the last ones cost."""

import heapq
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait

from sweep.errors import InputError, RunError
from sweep.execution.job import Job
from sweep.execution.piece import Piece
from sweep.execution.pools import Pool
from sweep.execution.task import Finished, Pace, fewest_points, to_boundary

_POLL_SECONDS = 0.2
_SHORTEST = 0.05  # of a task's usual time; the last tasks shrink to this, to end together
_GROWTH = 16
_BYTES_IN_FLIGHT = 2**29


def solve_ranges(
    pool: Pool, job: Job, pace: Pace, ranges: Iterable[tuple[int, int]]
) -> Iterator[Piece]:
    """Solve every point of the ranges once. The pieces come in any order, low indices early."""
    waiting = sorted(ranges)
    remaining = sum(stop - start for start, stop in waiting)
    flying: dict[Future[Finished], tuple[int, int]] = {}
    keeper, fewest = job.keeper, fewest_points(pace, job.grid)
    usual = max(pace.first_task_points, fewest)  # how many points take a task's time
    row_bytes = keeper.table_row_bytes()
    while waiting or flying:
        capacity = pool.capacity()
        while waiting and len(flying) < capacity:
            rows = max(
                min(pace.task_bytes, _BYTES_IN_FLIGHT // capacity) // row_bytes,
                keeper.rows_together,
            )
            largest = min(usual, rows * keeper.points_per_row, pace.task_points)
            shortest = max(int(usual * _SHORTEST), fewest)
            size = max(min(largest, max(remaining // capacity, shortest)), 1)
            size = to_boundary(job, waiting[0][0], size)
            start, stop = _take(waiting, size)
            remaining -= stop - start
            flying[pool.submit(start, stop)] = start, stop
        done = wait(flying, _POLL_SECONDS, FIRST_COMPLETED).done
        if not done:
            continue
        future = min(done, key=flying.__getitem__)  # one at a time, to refill the pool between
        start, stop = flying.pop(future)
        piece, seconds = _outcome(pool, future, start, stop)
        if piece.stop < stop:
            heapq.heappush(waiting, (piece.stop, stop))
            remaining += stop - piece.stop
        rate = (piece.stop - start) / max(seconds, 1e-6)
        usual = min(int(0.8 * rate * pace.task_seconds), _GROWTH * usual)
        usual = max(usual, fewest)
        yield piece


def _take(waiting: list[tuple[int, int]], size: int) -> tuple[int, int]:
    """Remove up to `size` consecutive points from the low end of a heap of ranges."""
    start, end = heapq.heappop(waiting)
    while waiting and waiting[0][0] == end:  # what an earlier task gave back
        end = heapq.heappop(waiting)[1]
    if start + size < end:
        heapq.heappush(waiting, (start + size, end))
    return start, min(start + size, end)


def _outcome(pool: Pool, future: Future[Finished], start: int, stop: int) -> Finished:
    try:
        return future.result()
    except (InputError, RunError):
        raise
    except (Exception, CancelledError) as error:
        raise RunError(
            f"The task for points {start:,} to {stop - 1:,} failed. {pool.explain(error)}"
        ) from error
