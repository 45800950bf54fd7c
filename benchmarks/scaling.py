"""How a run scales: memory and time for ten times the points, and what one client can feed.

    python -m benchmarks.scaling [--points 4000000]

The sweep is the `smooth` workload with more values of phi. The cluster is local, on loopback.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import Future
from pathlib import Path
from typing import NamedTuple, cast

from distributed import Client, LocalCluster

from benchmarks.faults import bytes_written, remove
from sweep import driver
from sweep.execution.job import Job
from sweep.execution.piece import Piece
from sweep.execution.pools import Pool
from sweep.execution.schedule import solve_ranges
from sweep.execution.summary import Tally
from sweep.execution.task import Finished, Pace
from sweep.progress import Progress
from sweep.storage.parts import size_on_disk
from sweep.storage.shards import Shards

SWEEP = """
model = "nonisothermal_slab"
approximations = []
[parameters]
phi = {{ log = [0.05, 3], num = {values} }}
c = {{ linear = [-2, 2], num = {side} }}
d = {{ linear = [0, 0.4], num = {side} }}
"""
REDUCE = '[reduce]\nover = ["c", "d"]\n'
SIDE = 100
PLANE = SIDE * SIDE
MEMORY_RATIO, TIME_RATIO, PEAK_BYTES = 1.25, 11, 1e9  # the targets
TINY_TASKS = 1000
THREADS, RUN_SECONDS = 1000, 900  # the cluster that one client should feed, and for how long


class Case(NamedTuple):
    name: str
    suffix: str
    more: str
    scales: bool  # or else every point passes through the client


CASES = (
    Case("NetCDF", ".nc", "", scales=False),
    Case("Zarr", ".zarr", "", scales=True),
    Case("A reduction, to NetCDF", ".nc", REDUCE, scales=True),
)


def sweep_file(folder: Path, points: int, more: str = "") -> Path:
    file = folder / "scaling.toml"
    file.write_text(SWEEP.format(values=max(points // PLANE, 2), side=SIDE) + more)
    return file


def run_command(file: Path, suffix: str) -> tuple[float, int]:
    """The seconds and peak bytes of `sweep run`, which is one process."""
    began = time.perf_counter()
    result = file.with_suffix(suffix)
    process = subprocess.Popen([sys.executable, "-m", "sweep", "run", "-q", file, "-o", result])
    _, status, usage = os.wait4(process.pid, 0)
    seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"sweep run ended with {process.returncode}")
    remove(result)
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def flat_memory(folder: Path, points: int, suffix: str) -> bool:
    run_command(sweep_file(folder, 0), suffix)  # compiles
    (short, small), (long, large) = (
        run_command(sweep_file(folder, n), suffix) for n in (points, 10 * points)
    )
    print(f"{suffix:6}{points:>12,} points  {short:6.1f} s  {small / 1e6:5.0f} MB")
    print(f"{suffix:6}{10 * points:>12,} points  {long:6.1f} s  {large / 1e6:5.0f} MB")
    met = large <= MEMORY_RATIO * small and long <= TIME_RATIO * short and large < PEAK_BYTES
    print(
        f"Time {long / short:.1f} times (target {TIME_RATIO}), memory {large / small:.2f} times "
        f"(target {MEMORY_RATIO}, and under 1 GB): {'met' if met else 'MISSED'}. "
        f"An added point takes {(long - short) / (9 * points) * 1e6:.3f} µs."
    )
    return met


class Costs(NamedTuple):
    """Of one run on a cluster."""

    client: float  # processor seconds, with the scheduler's
    workers: float
    tasks: int
    written: int  # bytes, by the client


def cluster_costs(client: Client, file: Path, result: Path, pace: Pace) -> Costs:
    def counters() -> Costs:
        workers = client.run(
            lambda dask_worker: (time.process_time(), dask_worker.state.executed_count)
        )
        work, tasks = map(sum, zip(*workers.values(), strict=True))
        return Costs(time.process_time(), work, tasks, bytes_written())

    remove(result)
    sweep, before = driver.load(file), counters()
    driver.run_sweep(sweep, result, Progress(visible=False), scheduler=client, pace=pace)
    return Costs._make(b - a for a, b in zip(before, counters(), strict=True))


class Replay:
    """A pool of any size, whose tasks end at once and report the time that they would have taken.

    The real schedule runs on it, and so tells how many tasks a sweep takes on that many threads.
    """

    def __init__(self, threads: int, point_seconds: float) -> None:
        self.threads, self.pace = threads, Pace().for_threads(threads)
        self.tasks, self._point_seconds = 0, point_seconds

    def submit(self, start: int, stop: int) -> Future[Finished]:
        self.tasks += 1
        future: Future[Finished] = Future()
        seconds = (stop - start) * self._point_seconds
        future.set_result(Finished(Piece(start, stop, {}, Tally()), seconds))
        return future

    def capacity(self) -> int:
        return 2 * self.threads


def client_load(folder: Path, case: Case, task: float, row: float, point: float) -> float:
    """The share of its time for which a client is busy, while THREADS solve for RUN_SECONDS."""
    values = int(THREADS * RUN_SECONDS / point / PLANE**2)  # of phi, for a plane of PLANE^2
    file = folder / "large.toml"
    file.write_text(SWEEP.format(values=values, side=PLANE) + case.more)
    sweep = driver.load(file)
    job, pool = Job.of(sweep), Replay(THREADS, point)
    shards = Shards.of(sweep, job, folder) if case.suffix == ".zarr" else None
    rows, joined = 0, set()
    for piece in solve_ranges(cast(Pool, pool), job, [(0, job.grid.size)], shards):
        if shards is None:
            rows += len(job.keeper.rows(piece.start, piece.stop))
        elif piece.start != shards.around(piece.start)[0]:
            joined.add(shards.number_of(piece.start))
    per_row = len(shards.tiling) * row if shards else rows * row
    return ((pool.tasks + len(joined)) * task + per_row) / (job.grid.size * point / THREADS)


def saturation(folder: Path, points: int) -> bool:
    """A client is saturated when it is busy all the time with its workers' results."""
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    met = True
    with (
        LocalCluster(host="127.0.0.1", n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        for case in CASES:
            result, tiny = (
                folder / f"scaling{case.suffix}",
                Pace(task_points=2 * PLANE // TINY_TASKS),
            )
            cluster_costs(client, sweep_file(folder, 0, case.more), result, Pace(task_points=500))
            small = cluster_costs(client, sweep_file(folder, 0, case.more), result, tiny)
            file = sweep_file(folder, points, case.more)
            large = cluster_costs(client, file, result, Pace())
            task, point = small.client / small.tasks, large.workers / points
            sweep = driver.load(file)
            job = Job.of(sweep)
            if case.suffix == ".zarr":
                unit, units = "shard", len(Shards.of(sweep, job, folder).tiling)
            else:
                shared = large.tasks * job.keeper.rows_together  # rows that several tasks return
                unit, units = "row", max(points // job.keeper.points_per_row, shared)
            each = max(large.client - large.tasks * task, 0) / units
            print(
                f"{case.name}: a task costs the client and scheduler {task * 1e3:.1f} ms, and a "
                f"{unit} {each * 1e6:,.3f} µs more. A point costs a worker {point * 1e6:.2f} µs."
            )
            print(f"  The client wrote {large.written / size_on_disk(result):.2%} of its size.")
            if not case.scales:
                print(f"  Derived: one client feeds {large.workers / large.client:.0f} threads.")
                continue
            load = client_load(folder, case, task, each, point)
            met &= load < 1
            print(
                f"  Derived: with {THREADS:,} threads, the client is busy for {load:.0%} of the "
                f"time (target: under 100%): {'met' if load < 1 else 'MISSED'}."
            )
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--points", type=int, default=4_000_000, help="of the smaller run")
    points = max(parser.parse_args().points // PLANE, 2) * PLANE
    with tempfile.TemporaryDirectory(dir=".") as folder:  # on the disk that results would go to
        met = [flat_memory(Path(folder), points, suffix) for suffix in (".nc", ".zarr")]
        met.append(saturation(Path(folder), 5 * points))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
