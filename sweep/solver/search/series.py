"""The sums of a homotopy's series at a block of points, scored as closed forms are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.profiles import Profiles
from kernels.scoring.differences import largest_gaps
from kernels.solver.expansion import Found
from kernels.solver.start import OWN_GUESS, Start
from kernels.solver.store import Floats, Indices
from sweep.codegen.kernel_cache import cached
from sweep.model.algebra import degrees, leaves
from sweep.model.evaluate import evaluate
from sweep.model.fluxes import written_out
from sweep.model.model import Model
from sweep.model.model_schema import FEWEST_TERMS
from sweep.solver.formulation.expanders import series_of
from sweep.solver.formulation.guess import is_eigenproblem
from sweep.solver.request import Request
from sweep.solver.search.accuracy import accuracy_for
from sweep.solver.search.expansions import expand_about
from sweep.solver.search.physical import as_profiles, at_fractions
from sweep.solver.search.solutions import Solutions, solve_from_guess
from sweep.solver.search.stages import INVERSE_ITERATIONS
from sweep.solver.search.walks import DAMPED_CELLS, FLOW_LEGS
from sweep.solver.variables import radius_name

# Terms go as k^-a R^-k. A linear problem has poles in p, and a nonlinear one has folds.
AT_POLE, AT_FOLD = 0.0, 1.5

Arrays = dict[str, NDArray[Any]]


class Series:
    """Those `rows` of a request's approximations that are the sums of one series."""

    def __init__(self, model: Model, request: Request, rows: Sequence[int]) -> None:
        forms = {row: model.approximations[request.approximations[row]] for row in rows}
        self.model, self.request = model, request
        self.rows = sorted(rows, key=lambda row: forms[row].order)
        self._form = form = forms[self.rows[-1]]
        assert form.homotopy
        orders = [forms[row].order for row in self.rows]
        settings, fields = request.settings, bool(request.positions) or request.field_errors
        self._expander = series_of(
            model, form.homotopy, orders, request.field_errors, settings.max_cells
        )
        self._accuracy = accuracy_for(settings.tolerance, fields, fields, settings.max_iterations)
        roots = [*map(written_out, form.homotopy.balances.values())]
        roots += [*form.homotopy.left, *form.homotopy.right]
        degree = degrees(roots, leaves(roots, "field", "unknown"))
        self._decay = AT_FOLD if any(degree[root] > 1 for root in roots) else AT_POLE

    def score(
        self,
        parameters: Floats,
        points: Indices,
        reach: Floats,
        truth: Profiles | None,
        out: Arrays,
    ) -> None:
        """Fill its rows of `out`, but for the outputs' errors. `parameters` has the lengths too."""
        model, own = self.model, len(self.model.parameters)
        if self._form.valid is not None:
            values = dict(zip(model.parameters, parameters[:, points], strict=False))
            points = points[np.broadcast_to(evaluate(self._form.valid, values), len(points))]
        parameters = np.insert(parameters, own, 1.0, axis=0)
        seeds = None if self._expander.linear else self._solve_start(parameters, points)
        points = points if seeds is None else seeds.points
        found, store = expand_about(self._expander, self._accuracy, parameters, points, seeds)
        store.owner[: store.used[0]] = points[store.owner[: store.used[0]]]
        resolved = found.estimates <= self.request.settings.tolerance
        where = slice(None) if len(points) == parameters.shape[1] else points
        if self._form.order >= FEWEST_TERMS:
            radius = np.where(resolved[-1], self._radius(found), np.nan)
        for group, row in enumerate(self.rows):
            results = found.results[group]
            results = np.where(resolved[group] & np.isfinite(results), results, np.nan)
            for name, values in zip(model.outputs, results, strict=False):
                out[f"{name}_approx"][row, where] = values
            if self._form.order >= FEWEST_TERMS:
                out[radius_name(model)][row, where] = radius
            if self.request.field_errors:
                out["residual"][row, where] = results[-1]
            if self._accuracy.keep:
                numbers, kept = found.numbers[group, resolved[group]], points[resolved[group]]
                sums = Solutions(self._expander.program, parameters, store, numbers, kept)
                self._score_profiles(sums, row, reach, truth, out)

    def _solve_start(self, parameters: Floats, points: Indices) -> Solutions:
        """With unknowns, the problem at p = 0 is nonlinear, and their guesses select a solution."""
        program, accuracy = self._expander.program, self._accuracy
        inverse = INVERSE_ITERATIONS * is_eigenproblem(program.form.system.model)
        how = Start(
            0.0,
            accuracy.goal,
            accuracy.max_iterations,
            OWN_GUESS,
            DAMPED_CELLS,
            FLOW_LEGS,
            -1,
            inverse,
        )
        return solve_from_guess(program, how, parameters, points)[0]

    def _score_profiles(
        self, sums: Solutions, row: int, reach: Floats, truth: Profiles | None, out: Arrays
    ) -> None:
        fields, count = self.model.fields, sums.parameters.shape[1]
        if self.request.positions and len(sums):
            profiles = at_fractions(sums, np.array(self.request.positions), reach)
            for k, name in enumerate(fields):
                out[f"{name}_approx"][row, sums.points] = profiles[:, k]
        if truth is not None:
            gaps = np.full((len(fields), count), np.nan)
            pair: Any = truth, as_profiles([sums], count, len(fields))
            cached(largest_gaps)(
                *(Profiles._make(map(np.ascontiguousarray, p)) for p in pair), gaps
            )
            for name, gap in zip(fields, gaps, strict=True):
                out[f"{name}_error"][row] = gap

    def _radius(self, found: Found) -> Floats:
        norms = found.norms.reshape(self._form.order + 1, self._expander.program.problem.fields, -1)
        return np.fmin.reduce(
            radius_of_convergence(norms[:, : len(self.model.fields)], self._decay)
        )


def radius_of_convergence(norms: Floats, decay: float) -> Floats:
    """From the sizes of the terms, along the first axis: a fit of k^-decay R^-k to the later ones.

    A term that is small because the signs change there counts as the mean of its neighbours.
    It is infinite if the series ends.
    """
    last = len(norms) - 1
    first = max(last // 3, 1)
    logs = np.log(norms[first - 1 :])
    filled = np.maximum(logs[1:-1], 0.5 * (logs[:-2] + logs[2:]))
    if first == 1:  # the start is no part of the pattern
        filled[0] = logs[1]
    k = np.arange(first, last + 1)
    values = [*filled, logs[-1]]
    used = [np.isfinite(value) for value in values]
    count = sum(used)
    mean = sum(order * each for order, each in zip(k, used, strict=True)) / count
    rise = spread = 0 * mean
    for order, value, each in zip(k, values, used, strict=True):
        rise = rise + np.where(each, (order - mean) * (value + decay * np.log(order)), 0)
        spread = spread + each * (order - mean) ** 2
    return np.where((norms[-2:] == 0).all(axis=0), np.inf, np.exp(-rise / spread))
