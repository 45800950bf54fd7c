"""What a point of a sweep costs, from a sample."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sweep.execution.job import Job
from sweep.grid.axes import Indices

_SECONDS = 0.2  # a sample that takes this long is large enough
_RUN, _LONGEST_RUN = 16, 2**12  # neighbours are solved together, as they are in the sweep
_MOST_POINTS, _MOST_BYTES = 2**17, 2**26


def seconds_per_point(job: Job) -> tuple[float, int]:
    """The time of one core, and the size of the sample that it was measured on."""
    job.engine.prepare()
    size, random = job.grid.size, np.random.default_rng(0)
    row_bytes = job.keeper.row_bytes(job.keeper.offered.values())
    most = min(size, _MOST_POINTS, _MOST_BYTES // row_bytes)
    curve = min(job.grid.curve_points, _LONGEST_RUN, max(most // _RUN, 1))
    count = _RUN * max(curve, 2)
    while True:
        if count >= size:
            indices = np.arange(size)
        else:
            run = max(min(count // 32, _RUN), curve)
            starts = run * np.sort(random.integers(0, size // run, count // run))
            indices = (starts[:, None] + np.arange(run)).ravel()
        # The first time may include compiling what the sample's hard points need.
        seconds = min(_timed(job, indices), _timed(job, indices))
        if count >= most or seconds > _SECONDS:
            return seconds / len(indices), len(indices)
        count *= 4


def share_held(job: Job, holds: Callable[[Indices], NDArray[np.bool_]]) -> tuple[float, bool]:
    """Of the points, by an earlier result; and whether that is exact, or from a sample."""
    size = job.grid.size
    if size <= _MOST_POINTS:
        return float(holds(np.arange(size)).mean()), True
    return float(holds(np.random.default_rng(0).integers(0, size, _MOST_POINTS)).mean()), False


def _timed(job: Job, indices: Indices) -> float:
    keeper, began = job.keeper, time.thread_time()
    results = job.engine.solve(job.grid.parameters(indices))
    keeper.tally(results)
    keeper.add_results(keeper.blank(len(keeper.rows(0, len(indices)))), 0, results)
    return time.thread_time() - began
