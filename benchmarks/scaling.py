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
from pathlib import Path

from distributed import Client, LocalCluster

from sweep import driver
from sweep.execution.task import Pace
from sweep.progress import Progress

SWEEP = """
model = "nonisothermal_slab"
approximations = []
[parameters]
phi = {{ log = [0.05, 3], num = {values} }}
c = {{ linear = [-2, 2], num = 100 }}
d = {{ linear = [0, 0.4], num = 100 }}
"""
REDUCE = '[reduce]\nover = ["c", "d"]\n'
PLANE = 100 * 100
MEMORY_RATIO, TIME_RATIO, PEAK_BYTES = 1.25, 11, 1e9  # the targets
TINY_TASKS = 2000


def sweep_file(folder: Path, points: int, more: str = "") -> Path:
    file = folder / "scaling.toml"
    file.write_text(SWEEP.format(values=max(points // PLANE, 2)) + more)
    return file


def run_command(file: Path) -> tuple[float, int]:
    """The seconds and peak bytes of `sweep run`, which is one process."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "sweep", "run", "--quiet", str(file)])
    _, status, usage = os.wait4(process.pid, 0)
    seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"sweep run ended with {process.returncode}")
    file.with_suffix(".nc").unlink()
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def flat_memory(folder: Path, points: int) -> bool:
    run_command(sweep_file(folder, 0))  # compiles
    (short, small), (long, large) = (
        run_command(sweep_file(folder, n)) for n in (points, 10 * points)
    )
    print(f"{points:>12,} points  {short:6.1f} s  {small / 1e6:5.0f} MB")
    print(f"{10 * points:>12,} points  {long:6.1f} s  {large / 1e6:5.0f} MB")
    met = large <= MEMORY_RATIO * small and long <= TIME_RATIO * short and large < PEAK_BYTES
    print(
        f"Time {long / short:.1f} times (target {TIME_RATIO}), memory {large / small:.2f} times "
        f"(target {MEMORY_RATIO}, and under 1 GB): {'met' if met else 'MISSED'}. "
        f"An added point takes {(long - short) / (9 * points) * 1e6:.3f} µs."
    )
    return met


def cluster_seconds(client: Client, file: Path, pace: Pace) -> tuple[float, float, int]:
    """Processor time of the client and scheduler together, that of the worker, and the tasks."""

    def counters() -> tuple[float, float, int]:
        worker = client.run(
            lambda dask_worker: (time.process_time(), dask_worker.state.executed_count)
        )
        work, tasks = next(iter(worker.values()))
        return time.process_time(), work, tasks

    sweep, result = driver.load(file), file.with_suffix(".nc")
    before = counters()
    driver.run_sweep(sweep, result, Progress(visible=False), scheduler=client, pace=pace)
    after = counters()
    result.unlink()
    return after[0] - before[0], after[1] - before[1], after[2] - before[2]


def saturation(folder: Path, points: int) -> None:
    """A client is saturated when it is busy all the time with its workers' results."""
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(host="127.0.0.1", n_workers=1, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        cluster_seconds(client, sweep_file(folder, 0), Pace())  # the worker loads the solver
        tiny = Pace(task_points=2 * PLANE // TINY_TASKS)
        seconds, _, tasks = cluster_seconds(client, sweep_file(folder, 0, REDUCE), tiny)
        task = seconds / tasks
        seconds, work, tasks = cluster_seconds(client, sweep_file(folder, points), Pace())
        writer = (seconds - tasks * task) / points
        print(f"A task costs the client and scheduler {task * 1e3:.1f} ms.")
        print(f"Receiving and writing a point costs the client {writer * 1e9:.0f} ns.")
        print(f"A point costs a worker {work / points * 1e9:.0f} ns.")
        print(f"With every point stored, one client feeds {work / seconds:.0f} worker threads.")
        print(f"With little to write, it feeds {0.8 * Pace().task_seconds / task:.0f}.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--points", type=int, default=4_000_000, help="of the smaller run")
    points = max(parser.parse_args().points // PLANE, 2) * PLANE
    with tempfile.TemporaryDirectory(dir=".") as folder:  # on the disk that results would go to
        met = flat_memory(Path(folder), points)
        saturation(Path(folder), 5 * points)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
