"""Kill `sweep run` at seeded random moments, and check that the same command finishes the job.

    python -m benchmarks.faults [--kills 50] [--seed 0] [--format nc|zarr] [SWEEP.toml]

Each rerun must end with the data of an unbroken run, and must solve exactly the points that were
not on disk. Every other kill is aimed at the end of the run, when the last points are on disk and
the result is being completed, renamed and cleared up after.
"""

import argparse
import random
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil
import xarray as xr

SWEEP = """
model = "nonisothermal_slab"
approximations = ["hpm"]
[parameters]
phi = { log = [0.05, 3], num = 64 }
c = { linear = [-2, 2], num = 64 }
d = { linear = [0, 0.4], num = 64 }
[output]
profiles = 11
"""
POLL_SECONDS = 0.001


class Trial(NamedTuple):
    phase: str  # that the kill interrupted
    kept: int  # points on disk after it
    problem: str


class Run:
    def __init__(self, file: Path, result: Path) -> None:
        self.result, self.parts = result, Path(f"{result}.parts")
        self.command = [sys.executable, "-m", "sweep", "run", str(file), "-o", str(result)]

    def start(self) -> subprocess.Popen[str]:
        return subprocess.Popen(
            self.command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def on_disk(self) -> int:
        """The points in pieces and shards, which overlap for a moment when they are merged."""
        try:
            names = [
                file.stem.split("-")
                for kind in ("piece", "shard")
                for file in self.parts.glob(f"*/*.{kind}")
            ]
        except FileNotFoundError:
            return 0
        points = reached = 0
        for start, stop in sorted((int(start), int(stop)) for start, stop in names):
            points += max(stop - max(start, reached), 0)
            reached = max(reached, stop)
        return points

    def wait_for(self, process: subprocess.Popen[str], points: int) -> float:
        """Until the run has its folder and that many points in it, or is over."""
        while process.poll() is None and not self.result.exists():
            if self.parts.exists() and self.on_disk() >= points:
                break
            time.sleep(POLL_SECONDS)
        return time.perf_counter()


def remove(result: Path) -> None:
    if result.is_dir():
        shutil.rmtree(result)
    result.unlink(missing_ok=True)


def bytes_written() -> int:
    """By this process so far, to any file."""
    counters = psutil.Process().io_counters()
    return getattr(counters, "write_chars", counters.write_bytes)


def bits(data: xr.Dataset) -> dict[object, tuple[str, bytes]]:
    numbers = {name: v for name, v in data.variables.items() if v.dtype.kind in "fiub"}
    return {name: (v.dtype.name, v.values.tobytes()) for name, v in numbers.items()}


def same(data: xr.Dataset, other: xr.Dataset) -> bool:
    return data.identical(other) and bits(data) == bits(other)


def kill_and_resume(file: Path, kills: int, seed: int, suffix: str = ".nc") -> Iterator[Trial]:
    generator = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        run = Run(file, Path(folder, f"out{suffix}"))
        total = _solved(subprocess.run(run.command, capture_output=True, text=True).stdout)
        unbroken = xr.load_dataset(run.result)
        remove(run.result)
        with run.start() as process:  # now with the model compiled
            began, solved = run.wait_for(process, 0), run.wait_for(process, total)
            while process.poll() is None and run.parts.exists():
                time.sleep(POLL_SECONDS)
            ended = time.perf_counter()
            process.communicate()
        for trial in range(kills):
            remove(run.result)
            after, span = (total, ended - solved) if trial % 2 else (0, ended - began)
            with run.start() as process:
                run.wait_for(process, after)
                time.sleep(generator.random() * span)
                seen = run.on_disk()
                process.kill()
            yield _resume(run, total, seen, unbroken)


def _resume(run: Run, total: int, seen: int, unbroken: xr.Dataset) -> Trial:
    kept = total if run.result.exists() else run.on_disk()
    phase = "starting" if not kept else "solving" if kept < total else "final write"
    phase = "clearing up" if run.result.exists() else phase
    rerun = subprocess.run(run.command, capture_output=True, text=True)
    problem = ""
    if rerun.returncode:
        problem = f"the rerun failed: {rerun.stderr}"
    elif not same(xr.load_dataset(run.result), unbroken):
        problem = "the data differ"
    elif kept < seen or _solved(rerun.stdout) != total - kept:
        problem = f"{seen:,} points were finished, but {_solved(rerun.stdout):,} were solved again"
    elif run.parts.exists():
        problem = "the folder of pieces was left behind"
    return Trial(phase, kept, problem)


def _solved(summary: str) -> int:
    count = re.search(r"Solved ([\d,]+) point", summary)
    return int(count[1].replace(",", "")) if count else 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("file", nargs="?", type=Path, help="default: 262,144 slab points")
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--format", choices=("nc", "zarr"), default="nc")
    arguments = parser.parse_args()
    trials = []
    with tempfile.TemporaryDirectory() as folder:
        default = Path(folder, "faults.toml")
        default.write_text(SWEEP)
        file, suffix = arguments.file or default, f".{arguments.format}"
        for trial in kill_and_resume(file, arguments.kills, arguments.seed, suffix):
            trials.append(trial)
            verdict = trial.problem or "same data"
            print(f"{len(trials):3}  {trial.phase:12}{trial.kept:12,} kept  {verdict}", flush=True)
    good = sum(not trial.problem for trial in trials)
    phases = ", ".join(f"{n} {phase}" for phase, n in Counter(t.phase for t in trials).items())
    print(f"{good} of {len(trials)} reruns were right. Kills: {phases}.")
    return int(good < len(trials))


if __name__ == "__main__":
    sys.exit(main())
