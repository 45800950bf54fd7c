"""The pool for a Dask cluster. It only connects: it starts no server and opens no port."""

import asyncio
import contextlib
import json
import os
import pickle
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker
from distributed.deploy import Cluster

from sweep.errors import InputError, RunError
from sweep.execution.job import Job
from sweep.execution.kept.known import Recall, recall_nothing
from sweep.execution.pools import TASKS_EACH
from sweep.execution.task import Depot, Finished, Pace, solve_chunk, solve_into
from sweep.execution.version import code_version
from sweep.execution.worker import Order, serve
from sweep.grid.grid import Grid
from sweep.grid.sweep_file import Sweep

_CHECK_SECONDS = 1.0
_CONNECT_SECONDS = 15.0
_SILENCE_SECONDS = (10.0, 120.0)  # the least and most that a scheduler is given to answer


class _Call:
    """Unpickles to the result of `serve`, so that `pickle.loads` can be the task's function.

    A worker that cannot import a task's function drops its connection, and the task hangs. This
    way the import fails inside the task and comes back as its error, and the scheduler sees only
    bytes.
    """

    def __init__(self, order: Order) -> None:
        self.order = order

    def __reduce__(self) -> tuple[Any, ...]:
        return serve, (code_version(), pickle.dumps(self.order))


async def _fetch(task: Any) -> Any:
    """Dask waits here for a result that is lost and computed again, and raises if that fails.

    Its `get_executor` does not: it takes a task's state from after the fetch for that of the fetch.
    """
    return await task


class ClusterPool:
    """`patience` is how many seconds to go on without any worker."""

    def __init__(
        self,
        scheduler: object,
        sweep: Sweep,
        grid: Grid,
        pace: Pace,
        patience: float,
        note: Callable[[str], None],
        depot: Depot | None = None,
        recall: Recall = recall_nothing,
    ) -> None:
        self._sweep, self._pace, self._patience, self._note = sweep, pace, patience, note
        self._grid = grid  # in the order of solving
        self._recall = recall
        self._borrowed = isinstance(scheduler, Client)
        self._client = scheduler if isinstance(scheduler, Client) else _connect(scheduler, patience)
        if self._client.status != "running":
            raise RunError("The Dask client is closed. Make a new one.")
        self._address = self._client.scheduler.address
        self._loop: Any = self._client.loop
        self._solve = partial(solve_into, depot) if depot else solve_chunk
        self._tasks: dict[Future[Any], Any] = {}  # Dask's future behind each of ours
        self._checked, self._silent = time.monotonic() - _CHECK_SECONDS, False
        self._empty_since: float | None = None
        self._threads_now = self.threads = 0

    @property
    def pace(self) -> Pace:
        return self._pace.for_threads(self._threads_now)

    def submit(self, start: int, stop: int) -> Future[Finished]:
        work = partial(self._solve, pace=self.pace, start=start, stop=stop)
        return self.send(partial(work, known=self._recall(start, stop)), start, stop)

    def send(self, work: Callable[[Job], Any], start: int, stop: int) -> Future[Any]:
        sweep = self._sweep
        model = sweep.model.text, json.dumps(sweep.formulas)
        grid = self._grid.window(start, stop)
        order = Order(*model, sweep.request, sweep.output, grid, work)
        key = f"sweep-{uuid.uuid4().hex}"
        try:
            task = self._client.submit(pickle.loads, pickle.dumps(_Call(order)), key=key)
            future = asyncio.run_coroutine_threadsafe(_fetch(task), self._loop.asyncio_loop)
        except Exception as error:
            if self._client.status == "running":
                raise
            raise RunError(self._lost()) from error
        self._tasks[future] = task
        future.add_done_callback(self._tasks.pop)
        return future

    def capacity(self) -> int:
        if time.monotonic() - self._checked >= _CHECK_SECONDS:
            self._threads_now = self._count_threads()
            self.threads = max(self.threads, self._threads_now)
            self._checked = time.monotonic()
            self._wait_for_workers()
        return TASKS_EACH * max(self._threads_now, 1)  # a waiting task wakes an adaptive cluster

    def explain(self, error: BaseException) -> str:
        if isinstance(error, ImportError) and error.name == "zarr":
            return (
                "A worker lacks the package zarr. Install it on every worker, or write a .nc file."
            )
        if isinstance(error, ImportError):
            return (
                f"A worker cannot import bvp-sweep ({error}). Install version "
                f"{code_version().split('+')[0]} on every worker, and restart them."
            )
        if isinstance(error, KilledWorker):
            return (
                "Each worker that tried it died. See their logs, and raise their memory limit "
                "or lower [solver] max_cells."
            )
        if isinstance(error, CancelledError | OSError) and self._client.status != "running":
            return self._lost()
        if isinstance(error, CancelledError):
            return f"The scheduler at {self._address} cancelled it, or was lost."
        return f"A worker reports {type(error).__name__}: {error}."

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            if self._borrowed:
                if self._client.status == "running" and not self._silent:
                    self._client.cancel(list(self._tasks.copy().values()))
            else:
                self._client.close(timeout=2)

    def _count_threads(self) -> int:
        silence = min(max(self._patience, _SILENCE_SECONDS[0]), _SILENCE_SECONDS[1])
        try:
            return sum(self._client.nthreads(callback_timeout=silence).values())
        except Exception as error:
            self._silent = True  # asking it to cancel tasks would hang as well
            raise RunError(self._lost()) from error

    def _wait_for_workers(self) -> None:
        if self._threads_now:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = self._checked
            self._note(f"No worker is at {self._address}. Waiting up to {self._patience:g} s.")
        elif self._checked - self._empty_since >= self._patience:
            raise RunError(
                f"The scheduler at {self._address} has had no workers for {self._patience:g} s. "
                f"Start some with `dask worker {self._address}`, or give a longer --wait."
            )

    def _lost(self) -> str:
        return f"The scheduler at {self._address} was lost, or no longer answers."


def _connect(scheduler: object, patience: float) -> Client:
    if isinstance(scheduler, os.PathLike) or _names_a_file(scheduler):
        scheduler = _address_in(Path(str(scheduler)))
    if (
        not isinstance(scheduler, str | Cluster)
        or isinstance(scheduler, str)
        and ":" not in scheduler
    ):
        raise InputError(
            f"scheduler: must be an address such as tcp://host:8786, a scheduler file or a Dask "
            f"Client, not {scheduler!r}."
        )
    timeout = min(max(patience, 2), _CONNECT_SECONDS)
    try:
        return Client(scheduler, timeout=timeout, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"scheduler: {scheduler!r} is not a usable address: {error}") from None
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"No Dask scheduler answers at {scheduler}. Check the address, and that "
            f"`dask scheduler` is running there. ({error})"
        ) from error


def _names_a_file(scheduler: object) -> bool:
    if not isinstance(scheduler, str) or "://" in scheduler:
        return False
    return scheduler.lower().endswith(".json") or Path(scheduler).is_file()


def _address_in(file: Path) -> str:
    """Dask itself would wait for ever on a scheduler file that is missing."""
    try:
        return str(json.loads(file.read_bytes())["address"])
    except OSError as error:
        raise InputError(
            f"{file}: cannot be read: {error.strerror}. "
            "`dask scheduler --scheduler-file FILE` writes it once the scheduler has started."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file}: is not a Dask scheduler file: it holds no address.") from None
