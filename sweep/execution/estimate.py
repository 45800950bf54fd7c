"""What a point of a sweep costs, from a sample."""

import time

import numpy as np

from sweep.execution.job import Job

_SECONDS = 1.0
_RUN = 16  # neighbours are solved together, as they are in the sweep
_MOST = 2**16


def seconds_per_point(job: Job) -> tuple[float, int]:
    """The time of one core, and the size of the sample that it was measured on."""
    job.engine.prepare()
    size, random = job.grid.size, np.random.default_rng(0)
    most = min(_MOST, max(2**24 // job.keeper.row_bytes(job.keeper.offered.values()), 1))
    job.engine.solve(job.grid.parameters(np.array([0])))  # the first call is slower
    count = 2 * _RUN
    while True:
        if count >= size:
            indices = np.arange(size)
        else:
            run = min(count // 32, _RUN)
            starts = np.sort(random.integers(0, size - run + 1, count // run))
            indices = (starts[:, None] + np.arange(run)).ravel()
        began = time.thread_time()
        results = job.engine.solve(job.grid.parameters(indices))
        job.keeper.tally(results)
        job.keeper.add_results(job.keeper.blank(len(job.keeper.rows(0, len(indices)))), 0, results)
        seconds = time.thread_time() - began
        if count >= min(size, most) or 4 * seconds > _SECONDS:
            return seconds / len(indices), len(indices)
        count *= 4
