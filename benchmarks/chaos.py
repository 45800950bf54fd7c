"""Kill, close and add a cluster's workers at seeded random moments, while one run goes on.

    python -m benchmarks.chaos [--runs 50] [--seed 0] [--format nc|zarr] [SWEEP.toml]

Each run must end by itself, with the data of an unbroken local run. The cluster is local, on
loopback. Workers are forked from a process that has the libraries loaded, to join in time.
"""

import argparse
import asyncio
import logging
import multiprocessing
import random
import signal
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from distributed import LocalCluster, Worker

from benchmarks.faults import SWEEP, remove, same
from sweep import driver
from sweep.errors import RunError
from sweep.execution.task import Pace
from sweep.progress import Progress

QUIET_LOOPBACK: dict[str, Any] = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "silence_logs": logging.CRITICAL,
}
WORKERS = 2
LOSSES = 3  # in a run. Dask gives up on a task that was on four workers when they died.
TASKS = 40  # or more, in a run
DELAY_SECONDS = 0.05  # at most, between a task's end and the event that it sets off


class Trial(NamedTuple):
    suffix: str
    events: list[str]  # that came before the end of the run
    problem: str


def work(address: str, folder: str) -> None:
    """Be a worker, which closes in good order on SIGTERM."""

    async def serve() -> None:
        async with Worker(address, nthreads=1, local_directory=folder, **QUIET_LOOPBACK) as worker:
            closing = asyncio.Event()
            worker.loop.asyncio_loop.add_signal_handler(signal.SIGTERM, closing.set)
            await closing.wait()

    asyncio.run(serve())


class Crew:
    """The worker processes."""

    def __init__(self, address: str, folder: str) -> None:
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(
            ["benchmarks.faults", "distributed", "sweep.driver", "zarr"]
        )
        self._arguments, self._lock = (address, folder), threading.Lock()
        self._started: list[Any] = []
        self._working: list[Any] = []

    def change(self, event: str, choice: float = 0.0) -> None:
        """A lost worker is replaced if it was the last."""
        with self._lock:
            if event != "add":
                victim = self._working.pop(int(choice * len(self._working)))
                victim.kill() if event == "kill" else victim.terminate()
            if event == "add" or not self._working:
                self._started.append(self._context.Process(target=work, args=self._arguments))
                self._started[-1].start()
                self._working.append(self._started[-1])

    def restore(self) -> None:
        while len(self._working) != WORKERS:
            self.change("add" if len(self._working) < WORKERS else "kill")

    def close(self) -> None:
        for process in self._started:
            process.kill()
            process.join()


class Chaos(Progress):
    """Sets off each event a moment after its share of the points is done."""

    def __init__(self, crew: Crew, generator: random.Random) -> None:
        super().__init__(visible=False)
        events = [*generator.choices(["kill", "close"], k=LOSSES), *["add"] * (LOSSES - 1)]
        draw = generator.random
        self._plan = sorted((draw(), draw() * DELAY_SECONDS, event, draw()) for event in events)
        self._crew = crew
        self._timers: list[threading.Timer] = []
        self.events: list[str] = []

    def advance_to(self, done: int) -> None:
        while self._plan and done >= self._plan[0][0] * self._total:
            _, delay, *arguments = self._plan.pop(0)
            self._timers.append(threading.Timer(delay, self._strike, arguments))
            self._timers[-1].start()

    def __exit__(self, *error: object) -> None:
        for timer in self._timers:
            timer.cancel()
            timer.join()

    def _strike(self, event: str, choice: float) -> None:
        self.events.append(event)
        self._crew.change(event, choice)


def run_in_chaos(file: Path, runs: int, seed: int, suffixes: Sequence[str]) -> Iterator[Trial]:
    generator, sweep = random.Random(seed), driver.load(file)
    pace = Pace(task_points=max(sweep.grid.size // TASKS, 1))
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=0, **QUIET_LOOPBACK) as cluster,
    ):
        driver.run_sweep(sweep, Path(folder, "unbroken.nc"), Progress(visible=False))
        unbroken, address = xr.load_dataset(Path(folder, "unbroken.nc")), cluster.scheduler_address
        crew = Crew(address, folder)
        try:
            for number, suffix in enumerate(each for each in suffixes for _ in range(runs)):
                result, problem = Path(folder, f"{number}{suffix}"), ""
                crew.restore()
                try:
                    with Chaos(crew, generator) as chaos:
                        driver.run_sweep(sweep, result, chaos, scheduler=address, pace=pace)
                    if not same(xr.load_dataset(result), unbroken):
                        problem = "the data differ"
                    elif Path(f"{result}.parts").exists():
                        problem = "the folder of pieces was left behind"
                except RunError as error:
                    problem = f"the run stopped: {error}"
                remove(result)
                yield Trial(suffix, chaos.events, problem)
        finally:
            crew.close()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("file", nargs="?", type=Path, help="default: 262,144 slab points")
    parser.add_argument("--runs", type=int, default=50, help="in each format")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--format", choices=("nc", "zarr"), help="default: both")
    arguments = parser.parse_args()
    suffixes = [f".{arguments.format}"] if arguments.format else [".nc", ".zarr"]
    trials = []
    with tempfile.TemporaryDirectory() as folder:
        default = Path(folder, "chaos.toml")
        default.write_text(SWEEP)
        for trial in run_in_chaos(
            arguments.file or default, arguments.runs, arguments.seed, suffixes
        ):
            trials.append(trial)
            events, verdict = " ".join(trial.events), trial.problem or "same data"
            print(f"{len(trials):3}  {trial.suffix:6}{events:27}{verdict}", flush=True)
    for suffix in suffixes:
        own = [trial for trial in trials if trial.suffix == suffix]
        counts = Counter(event for trial in own for event in trial.events)
        print(
            f"{suffix}: {sum(not trial.problem for trial in own)} of {len(own)} runs were right. "
            f"Workers: {counts['kill']} killed, {counts['close']} closed, {counts['add']} added."
        )
    return int(any(trial.problem for trial in trials))


if __name__ == "__main__":
    sys.exit(main())
