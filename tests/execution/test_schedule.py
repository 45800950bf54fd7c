"""How a sweep is cut into tasks, with a pool that solves nothing and says what a point costs."""

from concurrent.futures import Future

from sweep.driver import load
from sweep.execution.job import Job
from sweep.execution.kept.piece import Piece
from sweep.execution.kept.summary import Tally
from sweep.execution.pools import TASKS_EACH
from sweep.execution.schedule import solve_ranges
from sweep.execution.task import Finished, Pace

POINT_SECONDS = 1e-5


class Pretending:
    pace = Pace()

    def __init__(self, threads):
        self.threads = threads

    def capacity(self):
        return TASKS_EACH * self.threads

    def submit(self, start, stop):
        future = Future()
        future.set_result(Finished(Piece(start, stop, {}, Tally()), (stop - start) * POINT_SECONDS))
        return future


def task_sizes(threads):
    axes = {"phi": {"log": [0.1, 10], "num": 256}, "n": {"linear": [1, 3], "num": 1024}}
    job = Job.of(load({"model": "spherical_pellet", "approximations": [], "parameters": axes}))
    pieces = list(solve_ranges(Pretending(threads), job, [(0, job.grid.size)]))
    assert [p.start for p in pieces] + [job.grid.size] == [0] + [p.stop for p in pieces]
    return [piece.stop - piece.start for piece in pieces], job.engine.block_size


def test_a_lone_thread_has_one_short_task_and_then_whole_blocks():
    (first, *middle, last), block = task_sizes(threads=1)
    assert first < block < last
    assert all(size % block == 0 and size * POINT_SECONDS <= 1 for size in middle)


def test_several_threads_all_start_at_once_and_end_with_short_tasks():
    sizes, block = task_sizes(threads=3)
    assert max(sizes[:3] + sizes[-3:]) < block <= sizes[3]
