"""Our own values for the entries of a published table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.status import Status
from sweep.model import load_model
from sweep.solver.engine import Engine
from sweep.solver.request import Request, Settings
from sweep.verify.published import COLUMNS, Entry

POSITIONS = (0.0, 0.25, 0.5, 0.75, 1.0)
SOLVER_TOLERANCE = 1e-10
TOLERANCE = 3e-10  # leaves room for the error of the reference values
RESIDUAL_TOLERANCE = 1e-6  # the smallest residual, 2e-9, is a difference of terms near 0.1


@dataclass(frozen=True)
class Result:
    entry: Entry
    ours: dict[str, float]  # by COLUMNS

    @property
    def off(self) -> list[str]:
        """The columns in which our value is not the reference value."""
        return [column for column in COLUMNS if not self._agrees(column)]

    def _agrees(self, column: str) -> bool:
        ours, reference = self.ours[column], self.entry.reference[column]
        if math.isnan(reference):
            return math.isnan(ours)
        if self.entry.quantity == "residual":
            return math.isclose(ours, reference, rel_tol=RESIDUAL_TOLERANCE)
        return math.isclose(ours, reference, rel_tol=TOLERANCE, abs_tol=TOLERANCE / 100)


def recompute(model_name: str, entries: Sequence[Entry]) -> list[Result]:
    model = load_model(model_name)
    request = Request(Settings(SOLVER_TOLERANCE), ("hpm", "hpm_printed"), POSITIONS)
    parameters = np.array([[entry.point[name] for entry in entries] for name in model.parameters])
    solved = Engine(model, request).solve(parameters)
    results = []
    for index, entry in enumerate(entries):
        name, _, position = entry.quantity.partition("@")
        at = (index, POSITIONS.index(float(position))) if position else (index,)
        if name == "residual":
            forms, true = solved[name], 0.0
        else:
            forms, true = solved[f"{name}_approx"], solved[name][at]
        if solved["status"][index] != Status.CONVERGED:
            true = math.nan
        values = map(float, (forms[0][at], forms[1][at], true))
        results.append(Result(entry, dict(zip(COLUMNS, values, strict=True))))
    return results
