"""Caps on mesh sizes and Newton steps, so that lost efficiency fails without any timing."""

import pytest

from benchmarks.speed import engine_for
from benchmarks.workloads import WORKLOADS

# The mean and the most of cells, then of Newton steps: about 15% above what the solver needs.
CAPS = {
    "smooth": (3.3, 12, 4.5, 9),
    "layer": (14.5, 48, 4.0, 12),
    "coupled": (5.5, 16, 5.8, 15),
    "hatta": (8.6, 34, 4.8, 8),
}


@pytest.mark.parametrize("name", CAPS)
def test_effort(name):
    workload = WORKLOADS[name].coarser(4)
    result = engine_for(workload).solve(workload.parameters())
    assert (result["status"] == 0).all()
    cells, steps = result["cells"], result["newton_steps"]
    effort = cells.mean(), cells.max(), steps.mean(), steps.max()
    assert all(used <= cap for used, cap in zip(effort, CAPS[name], strict=True)), effort
