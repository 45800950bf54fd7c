"""Where tasks run, and the pool for one machine."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from sweep.execution.job import Job
from sweep.execution.kept.known import Recall, recall_nothing
from sweep.execution.task import Depot, Finished, Pace, solve_chunk, solve_into

TASKS_EACH = 2  # in flight for each thread: one runs, and the next is at hand


class Pool(Protocol):
    def submit(self, start: int, stop: int) -> Future[Finished]: ...

    def send(self, work: Callable[[Job], Any], start: int, stop: int) -> Future[Any]:
        """Call `work` on a worker, with a job that is good for these points."""

    @property
    def pace(self) -> Pace:
        """Of the tasks that are submitted now."""

    def capacity(self) -> int:
        """How many tasks to keep in flight. Called often; raises RunError if none can finish."""

    def explain(self, error: BaseException) -> str:
        """Why a task failed, and what to do about it."""

    def close(self) -> None:
        """Abandon the tasks in flight."""

    @property
    def threads(self) -> int: ...


@functools.cache
def usable_cores() -> int:
    from dask.system import cpu_count  # heeds affinity and the limits of a container

    return cpu_count()


class LocalPool:
    """Threads of this process. Kernels release the GIL; no port is opened."""

    def __init__(
        self,
        job: Job,
        pace: Pace,
        threads: int,
        depot: Depot | None = None,
        recall: Recall = recall_nothing,
    ) -> None:
        job.engine.prepare()  # on the main thread, where Ctrl-C can stop the compiler
        self.threads, self.pace = threads, pace
        self._solve = functools.partial(solve_into, depot) if depot else solve_chunk
        self._job, self._recall = (job, pace), recall
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix="sweep")
        self._cancelled = threading.Event()

    def submit(self, start: int, stop: int) -> Future[Finished]:
        known = self._recall(start, stop)
        return self._start(self._solve, *self._job, start, stop, self._cancelled, known)

    def send(self, work: Callable[[Job], Any], start: int, stop: int) -> Future[Any]:
        return self._start(work, self._job[0])

    def capacity(self) -> int:
        return TASKS_EACH * self.threads

    def explain(self, error: BaseException) -> str:
        return f"{type(error).__name__}: {error}."

    def close(self) -> None:
        self._cancelled.set()
        self._executor.shutdown(wait=False, cancel_futures=True)

    def _start(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._executor.submit(work, *arguments)
        except RuntimeError as error:  # there is no room for the stack of another thread
            raise MemoryError(str(error)) from error
