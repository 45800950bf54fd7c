"""The built-in models against tables that were computed by other methods.

tests/reference/README.md says where those come from.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import solve

from kernels.status import Status
from sweep.model import load_model

TABLES = Path(__file__).parents[1] / "reference"
MODELS = [
    "nonisothermal_slab", "power_law_slab", "spherical_pellet", "weisz_hicks",
    "consecutive_reactions", "bubble_absorption", "volatile_absorption",
]  # fmt: skip
PLACES = ("0", "0.25", "0.5", "0.75", "1")
# Its second state has a centre value of exp(-500000), beyond floating point.
OUT_OF_REACH = {("power_law_slab", (0.001, -1))}


@pytest.mark.parametrize("branches", ["first", "all"])
@pytest.mark.parametrize("name", MODELS)
def test_reference_table(name, branches):
    problem, table = load_model(name), pd.read_csv(TABLES / f"{name}.csv")
    labels = {"regime", "solutions", "branch", *problem.parameters}
    outputs = [column for column in table if column not in labels and "@" not in column]
    assert outputs and set(outputs) <= set(problem.outputs)
    points = table[list(problem.parameters)].drop_duplicates()
    result = solve(problem, map(float, PLACES), settings={"branches": branches}, **points)
    for i, (point, rows) in enumerate(table.groupby(list(points), sort=False)):
        count = rows["solutions"].iloc[0]
        if branches == "all" and (name, point) in OUT_OF_REACH:
            assert result["status"][i] == Status.TOLERANCE_NOT_MET
            continue
        assert result["status"][i] == (Status.CONVERGED if count else Status.NO_SOLUTION), point
        if branches == "all":
            assert result["solutions"][i] == count, point
        for k in range(count if branches == "all" else min(count, 1)):
            row, at = rows.iloc[k], (i, k) if branches == "all" else i
            for output in outputs:
                assert result[output][at] == pytest.approx(row[output], rel=1e-8, abs=0), point
            for field in problem.fields:
                exact = row[[f"{field}@{x}" for x in PLACES]].to_numpy(float)
                error = np.abs(result[field][at] - exact).max()
                assert error <= 1e-8 * np.abs(exact).max() + 1e-10, point  # the table's own error


@pytest.mark.parametrize("branches", ["first", "all"])
@pytest.mark.parametrize(
    "name", ["nonisothermal_slab", "spherical_pellet", "consecutive_reactions"]
)
def test_a_point_does_not_depend_on_its_neighbours(name, branches):
    problem = load_model(name)
    points = pd.read_csv(TABLES / f"{name}.csv")[list(problem.parameters)].drop_duplicates()
    order = np.random.default_rng(2).permutation(len(points))
    together = solve(problem, settings={"branches": branches}, **points)
    for part in (order[:1], order[1:12], order[12:]):
        apart = solve(problem, settings={"branches": branches}, **points.iloc[part])
        for variable, values in apart.items():
            np.testing.assert_array_equal(values, together[variable][part], variable)
