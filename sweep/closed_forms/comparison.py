"""The values and errors of a model's approximations, as the variables of a dataset."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from kernels.profiles import TERMS, Profiles
from sweep.closed_forms.direct_outputs import DirectOutputs
from sweep.closed_forms.extrapolation import Array, Points
from sweep.closed_forms.formulas import Program
from sweep.closed_forms.graphs import REACH, SCALE
from sweep.expr.expression import parameter
from sweep.model.model import Model
from sweep.model.names import stored_unknowns

if TYPE_CHECKING:
    from sweep.closed_forms.evaluation import Evaluation

BATCH = 8192  # points at a time: the arrays between two kernels then stay in the processor's cache

Where = Points | slice
Far = tuple[ArrayLike, ArrayLike]  # the SCALE and the REACH of each point, on an infinite domain


class ClosedForms:
    """Some approximations of a model. Thread-safe; a point's results depend on that point alone.

    Results are (approximations, points), with a last axis of positions for profiles. They are NaN
    where an approximation is undefined or does not give that quantity.
    """

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self.model, self.names = model, tuple(names)
        approximations = [model.approximations[name] for name in self.names]
        self.assists = tuple(dict.fromkeys(node for a in approximations for node in a.assists))
        self._programs = [Program(model, approximation) for approximation in approximations]
        self._direct = DirectOutputs(model, self._programs)
        stored = stored_unknowns(model)
        self._unknowns = {u.symbol: stored[u.name] for a in approximations for u in a.unknowns}

    def prepare(self) -> None:
        """Compile everything now, or load it from the cache."""
        no_cells = np.empty((0, len(self.model.fields), TERMS))
        nothing = np.empty(0, np.int64)
        truth = Profiles(nothing, nothing, np.empty((0, 2)), no_cells)
        sizes = (self.model.parameters, self.model.outputs, self.assists)
        parameters, outputs, assists = (np.empty((len(size), 0)) for size in sizes)
        self.compare(parameters, truth, outputs, assists)

    def evaluate(
        self,
        parameters: ArrayLike,
        positions: ArrayLike = (),
        assists: ArrayLike | None = None,
        far: Far = (1.0, 1.0),
    ) -> dict[str, Array]:
        """`<output>_approx`, the unknowns, and `<field>_approx` at fractions of the domain.

        `parameters` is (parameters, points) and `assists` is (`self.assists`, points).
        """
        parameters, fractions = _floats(parameters), _fractions(positions)
        results = self._first_values(parameters, len(fractions))
        rows = [k for k, p in enumerate(self._programs) if len(fractions) or not p.is_direct]
        with np.errstate(all="ignore"):
            for row, points, evaluation in self._where_defined(rows, parameters, assists, far):
                self._store_values(results, row, points, evaluation, fractions)
        return results

    def compare(
        self,
        parameters: ArrayLike,
        truth: Profiles,
        outputs: ArrayLike,
        assists: ArrayLike | None = None,
        positions: ArrayLike = (),
        far: Far = (1.0, 1.0),
    ) -> dict[str, Array]:
        """Like `evaluate`, with `<output>_error`, `<field>_error` and `residual`.

        `outputs` is the true (outputs, points). The residual needs no true solution.
        """
        from sweep.closed_forms.evaluation import RESIDUAL_TOLERANCE

        parameters, fractions = _floats(parameters), _fractions(positions)
        count = parameters.shape[1]
        truths = [_of_fields(truth, self.model, program.fields) for program in self._programs]
        results = self._first_values(parameters, len(fractions))
        for name in (*(f"{name}_error" for name in self.model.fields), "residual"):
            results[name] = np.full((len(self.names), count), np.nan)
        with np.errstate(all="ignore"):
            for row, points, evaluation in self._where_defined(
                range(len(self.names)), parameters, assists, far
            ):
                self._store_values(results, row, points, evaluation, fractions)
                if evaluation.program.fields:
                    _store_field_errors(results, row, points, evaluation, truths[row])
                if "residual" in evaluation.program.formulas:
                    residual = evaluation.integral("residual", RESIDUAL_TOLERANCE)
                    results["residual"][row, points] = _finite(residual)
        return results | self.output_errors(results, np.where(truth.cells > 0, outputs, np.nan))

    def output_errors(self, values: dict[str, Array], outputs: ArrayLike) -> dict[str, Array]:
        """`<output>_error`, from what `evaluate` gives and the true (outputs, points)."""
        errors = {}
        with np.errstate(all="ignore"):
            for name, true in zip(self.model.outputs, _floats(outputs), strict=True):
                difference = values[f"{name}_approx"] - true
                error = np.where(difference == 0, 0.0, difference / np.abs(true))
                errors[f"{name}_error"] = _finite(error)
        return errors

    def _first_values(self, parameters: Array, positions: int) -> dict[str, Array]:
        """Every `_approx` array: direct outputs in place, and the rest NaN."""
        shape = len(self.names), parameters.shape[1], positions
        fields = self.model.fields if positions else ()
        profiles = {f"{name}_approx": np.full(shape, np.nan) for name in fields}
        unknowns = {name: np.full(shape[:2], np.nan) for name in self._unknowns.values()}
        return self._direct(parameters) | profiles | unknowns

    def _store_values(
        self,
        results: dict[str, Array],
        row: int,
        points: Where,
        evaluation: Evaluation,
        fractions: Array,
    ) -> None:
        program = evaluation.program
        for symbol in program.blocks:
            results[self._unknowns[symbol]][row, points] = evaluation.value(symbol)
        if not program.is_direct:
            outputs = _finite(evaluation.constants("outputs"))
            for name, values in zip(program.outputs, outputs, strict=True):
                results[f"{name}_approx"][row, points] = values
        if len(fractions) and program.fields:
            left, right = evaluation.window
            profiles, _ = evaluation.profile(left * (1 - fractions) + right * fractions)
            for column, name in enumerate(program.fields):
                results[f"{name}_approx"][row, points] = profiles[:, column].T

    def _where_defined(
        self, rows: Sequence[int], parameters: Array, assists: ArrayLike | None, far: Far
    ) -> Iterator[tuple[int, Where, Evaluation]]:
        """Each of the rows, for batch after batch of the points where it is defined."""
        from sweep.closed_forms.evaluation import Evaluation

        count = parameters.shape[1]
        given = np.full((len(self.assists), count), np.nan) if assists is None else _floats(assists)
        known = dict(zip(map(parameter, self.model.parameters), parameters, strict=True))
        known |= dict(zip(self.assists, given, strict=True))
        if any(self.model.infinite_ends):
            known |= {
                n: np.zeros(count) + _floats(x) for n, x in zip((SCALE, REACH), far, strict=True)
            }
        for start in range(0, max(count, 1), BATCH):  # an empty batch is what `prepare` runs
            batch = slice(start, min(start + BATCH, count))
            for row in rows:
                program = self._programs[row]
                values = {node: everywhere[batch] for node, everywhere in known.items()}
                points, evaluation = Evaluation(program, values, batch.stop - start).where_defined()
                whole = len(points) == batch.stop - start
                yield row, batch if whole else start + points, evaluation


def _floats(values: ArrayLike) -> Array:
    return np.asarray(values, np.float64)


def _of_fields(truth: Profiles, model: Model, fields: list[str]) -> Profiles:
    if len(fields) == len(model.fields):
        return truth
    columns = np.array([model.fields.index(name) for name in fields], np.intp)
    return truth._replace(series=truth.series.take(columns, axis=1))


def _fractions(positions: ArrayLike | None) -> Array:
    return _floats(() if positions is None else positions).reshape(-1, 1)


def _finite(values: Array) -> Array:
    values[np.isinf(values)] = np.nan
    return values


def _store_field_errors(
    results: dict[str, Array], row: int, points: Where, evaluation: Evaluation, truth: Profiles
) -> None:
    first, cells = truth.first[points], truth.cells[points]
    if not cells.all():
        solved = np.flatnonzero(cells)
        points = np.arange(len(truth.cells))[points][solved]
        first, cells, evaluation = first[solved], cells[solved], evaluation.subset(solved)
    errors = evaluation.field_errors(truth._replace(first=first, cells=cells))
    for name, error in zip(evaluation.program.fields, errors, strict=True):
        results[f"{name}_error"][row, points] = error
