"""Hands chunks to a pool, a bounded number at a time, each sized by what the last ones cost."""

import collections
import heapq
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any, NamedTuple

from sweep.errors import InputError, RunError
from sweep.execution.job import Job
from sweep.execution.kept.piece import Piece
from sweep.execution.pools import TASKS_EACH, Pool
from sweep.execution.task import Depot, Finished, fewest_points, to_boundary

_POLL_SECONDS = 0.2
_FILL = 0.8  # of a task's time: few tasks then run out of it
_SHORTEST = 0.05  # of a task's usual time; the last tasks shrink to this, to end together
_GROWTH = 16
_BYTES_IN_FLIGHT = 2**29


class Chore(NamedTuple):
    """Work other than solving, on the points start..stop. The client hands its result to `then`."""

    work: Callable[[Job], Any]
    start: int
    stop: int
    then: Callable[[Any], None]


def solve_ranges(
    pool: Pool,
    job: Job,
    ranges: Iterable[tuple[int, int]],
    depot: Depot | None = None,
    chores: collections.deque[Chore] | None = None,
) -> Iterator[Piece]:
    """Solve every point of the ranges once. The pieces come in any order, low indices early.

    `chores` go first, and the caller may add to them at each piece.
    """
    backlog, flight = _Backlog(job, ranges, depot), _Flight()
    while backlog.points or chores or flight:
        capacity = pool.capacity()
        while chores and len(flight) < capacity:
            chore = chores.popleft()
            flight.add(pool.send(*chore[:3]), chore.start, chore.stop, chore.then)
        # Until a task has told the cost of a point they are short, so none waits in line.
        while backlog.points and len(flight) < (capacity if backlog.is_timed else _busy(capacity)):
            start, stop = backlog.take(pool, capacity)
            flight.add(pool.submit(start, stop), start, stop)
        if task := flight.next_done():  # one at a time, to refill the pool between
            outcome = _outcome(pool, task)
            if task.then:
                task.then(outcome)
            else:
                backlog.learn(pool, outcome, task.stop)
                yield outcome.piece


def _busy(capacity: int) -> int:
    """How many of the tasks in flight have a thread."""
    return -(-capacity // TASKS_EACH)


class _Task(NamedTuple):
    start: int
    stop: int
    number: int  # breaks ties in the queue
    future: Future[Any]
    then: Callable[[Any], None] | None


class _Flight:
    """The tasks that are under way. To wait for one costs the same however many there are."""

    def __init__(self) -> None:
        self._done: queue.PriorityQueue[_Task] = queue.PriorityQueue()
        self._added = self._taken = 0

    def __len__(self) -> int:
        return self._added - self._taken

    def add(
        self, future: Future[Any], start: int, stop: int, then: Callable[[Any], None] | None = None
    ) -> None:
        done, number = self._done, self._added
        future.add_done_callback(lambda own: done.put(_Task(start, stop, number, own, then)))
        self._added += 1

    def next_done(self) -> _Task | None:
        try:
            task = self._done.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        self._taken += 1
        return task


class _Backlog:
    """The points that no task has yet, and how many of them to give the next."""

    def __init__(self, job: Job, ranges: Iterable[tuple[int, int]], depot: Depot | None) -> None:
        self._job, self._depot, self._waiting = job, depot, sorted(ranges)
        self._row_bytes = job.keeper.table_row_bytes()
        self._usual = 0  # how many points take a task's time
        self.is_timed = False
        self.points = sum(stop - start for start, stop in self._waiting)

    def take(self, pool: Pool, capacity: int) -> tuple[int, int]:
        pace, keeper, first = pool.pace, self._job.keeper, self._waiting[0][0]
        fewest = fewest_points(pace, self._job.grid)
        self._usual = max(self._usual or pace.first_task_points, fewest)
        largest = min(self._usual, pace.task_points)
        if not self._depot:  # the rows come back to the client
            rows = min(pace.task_bytes, _BYTES_IN_FLIGHT // capacity) // self._row_bytes
            largest = min(largest, max(rows, keeper.rows_together) * keeper.points_per_row)
        shortest = max(int(self._usual * _SHORTEST), fewest)
        share = self.points // capacity if _busy(capacity) > 1 else self.points
        size = max(min(largest, max(share, shortest)), 1)
        start, stop = _take(self._waiting, self._aligned(first, size))
        self.points -= stop - start
        return start, stop

    def learn(self, pool: Pool, finished: Finished, stop: int) -> None:
        piece, seconds = finished
        if piece.stop < stop:
            heapq.heappush(self._waiting, (piece.stop, stop))
            self.points += stop - piece.stop
        self.is_timed = True
        rate = (piece.stop - piece.start) / max(seconds, 1e-6)
        self._usual = max(min(int(_FILL * rate * pool.pace.task_seconds), _GROWTH * self._usual), 1)

    def _aligned(self, start: int, size: int) -> int:
        """A task ends with a shard if it can, since whole shards need no joining."""
        if start + size >= self._job.grid.size:
            return size
        edge = self._depot.around(start + size)[0] if self._depot else start
        return edge - start if edge > start else to_boundary(self._job, start, size)


def _take(waiting: list[tuple[int, int]], size: int) -> tuple[int, int]:
    """Remove up to `size` consecutive points from the low end of a heap of ranges."""
    start, end = heapq.heappop(waiting)
    while waiting and waiting[0][0] == end:  # what an earlier task gave back
        end = heapq.heappop(waiting)[1]
    if start + size < end:
        heapq.heappush(waiting, (start + size, end))
    return start, min(start + size, end)


def _outcome(pool: Pool, task: _Task) -> Any:
    try:
        return task.future.result()
    except (InputError, RunError, MemoryError):
        raise
    except (Exception, CancelledError) as error:
        raise RunError(
            f"The task for points {task.start:,} to {task.stop - 1:,} failed. {pool.explain(error)}"
        ) from error
