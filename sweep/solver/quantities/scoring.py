"""The approximations of a request, closed forms and series alike, against the states found."""

from collections import defaultdict

import numpy as np

from kernels.collocation.store import Floats
from sweep.closed_forms import ClosedForms
from sweep.model.model import Model
from sweep.solver.quantities.series import Arrays, Series
from sweep.solver.request import Request
from sweep.solver.search.stages import Search
from sweep.solver.states.physical import as_profiles
from sweep.solver.states.solutions import Refined


class Approximations:
    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request = model, request
        rows: dict[str | None, list[int]] = defaultdict(list)  # by homotopy
        for row, name in enumerate(request.approximations):
            homotopy = model.approximations[name].homotopy
            rows[homotopy.name if homotopy else None].append(row)
        self._closed_rows = rows.pop(None, [])
        self.closed = ClosedForms(model, [request.approximations[k] for k in self._closed_rows])
        self._series = [Series(model, request, own) for own in rows.values()]

    def score(
        self, search: Search, chosen: list[Refined], far: tuple[Floats, Floats], out: Arrays
    ) -> None:
        """`chosen` has at most one state for each point, and `far` is as for `ClosedForms`."""
        model, request, count = self.model, self.request, search.programs.outputs
        outputs = np.full((count, search.count), np.nan)
        for piece in chosen:
            outputs[:, piece.solutions.points] = piece.outputs[:, :count].T
        own, assists = np.split(outputs, [len(model.outputs)])
        invalid, truth = ~search.known.valid, None
        if request.field_errors:
            pieces = [piece.solutions for piece in chosen]
            truth = as_profiles(pieces, search.count, len(model.fields))
        if self._closed_rows:
            parameters, positions = search.parameters[: len(model.parameters)], request.positions
            if truth is None:
                compared = self.closed.evaluate(parameters, positions, assists, far)
            else:
                compared = self.closed.compare(parameters, truth, own, assists, positions, far)
            for name, values in compared.items():
                values[:, invalid] = np.nan
                out[name][self._closed_rows if self._series else slice(None)] = values
        for series in self._series:
            series.score(search.parameters, np.flatnonzero(~invalid), far[1], truth, out)
        if truth is None or self._series:
            for name, errors in self.closed.output_errors(out, own).items():
                out[name][:] = errors
