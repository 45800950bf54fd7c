"""The model's outputs at points of the box, from the workers of a sweep."""

import collections
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kernels.status import Status
from sweep.errors import RunError
from sweep.execution.job import Job, engine_for
from sweep.execution.pools import Pool
from sweep.execution.schedule import solve_ranges
from sweep.grid.axes import POINT, Indices, Listed, Values
from sweep.grid.output import Output
from sweep.grid.parameters import MAX_POINTS
from sweep.grid.sweep_file import Sweep
from sweep.progress import Progress
from sweep.solver.request import Request
from sweep.solver.variables import floor_name
from sweep.surrogates.goal import Goal

SOLVER_SHARE = 0.01  # of rtol, that is asked of the solver
FINEST_TOLERANCE = 1e-11  # below it, rounding begins to fail points
LARGEST_SHARE = 0.1  # of the allowed error, that the solver's own may be
COARSEST_TOLERANCE = 1e-4  # of a second try
SUGGESTED_ATOL = 1e-3  # of an output's largest size, if there is no rtol to go by


class Sampler:
    """One pool serves all batches. Each in turn becomes the first rows of the job's point list."""

    def __init__(
        self, goal: Goal, start_pool: Callable[[Sweep, Job], Pool], progress: Progress
    ) -> None:
        self._goal, self._progress = goal, progress
        sweep, wanted = goal.sweep, max(SOLVER_SHARE * goal.rtol, FINEST_TOLERANCE)
        self._tolerance = min(sweep.request.settings.tolerance, wanted if goal.rtol else 1)
        settings = replace(sweep.request.settings, tolerance=self._tolerance, branches="first")
        scales = {name: span.scale for name, span in goal.ranges.items()}
        self._rows = Listed(POINT, MAX_POINTS, scales, {})
        grid = replace(sweep.grid, axes=(self._rows,), fixed=goal.fixed)
        self._kept = (*goal.outputs, *map(floor_name, goal.outputs))
        request, output = Request(settings, floors=True), Output(self._kept)
        self._job = Job.make(sweep.model, request, output, grid)
        self._pool = start_pool(replace(sweep, request=request, output=output), self._job)
        self.points = 0
        self.failures: collections.Counter[str] = collections.Counter()  # by status
        self._least, self._greatest = np.full((2, len(goal.outputs)), np.nan)

    def close(self) -> None:
        self._pool.close()

    def __call__(self, fractions: Values, stage: str = "") -> Values:
        """The outputs, NaN where a point did not converge. A `stage` shows its progress."""
        inputs, count, done = self._goal.inputs_at(fractions), len(fractions), 0
        self._rows.columns.update(zip(self._goal.ranges, inputs.T.copy(), strict=True))
        table, status = np.empty((count, len(self._kept))), np.empty(count, int)
        if stage:
            self._progress.stage(stage, 0, count)
        for piece in solve_ranges(self._pool, self._job, [(0, count)]):
            rows = slice(piece.start, piece.stop)
            table[rows] = np.column_stack([piece.table[name].ravel() for name in self._kept])
            status[rows] = piece.table["status"].ravel()
            done += piece.stop - piece.start
            if stage:
                self._progress.advance_to(done)
        self._try_again(table, status)
        failed = status != Status.CONVERGED
        table[failed] = np.nan
        self.points += count
        self.failures.update(Status(code).name.lower() for code in status[failed])
        values, floors = np.hsplit(table, 2)
        self._least = np.fmin.reduce(np.vstack([self._least, values]))
        self._greatest = np.fmax.reduce(np.vstack([self._greatest, values]))
        self._check_tolerance(inputs, values, floors)
        return values

    def _try_again(self, table: Values, status: Indices) -> None:
        """Solve the points that missed the solver's tolerance at the coarsest that will do.

        Near a zero of any output, rounding fails a point here and there. Each would leave a hole.
        """
        missed, engine = np.flatnonzero(status == Status.TOLERANCE_NOT_MET), self._job.engine
        values = table[missed, : len(self._goal.outputs)]
        with np.errstate(all="ignore"):
            enough = (LARGEST_SHARE * self._goal.allowed(values) / np.abs(values)).min(axis=1)
            tolerances = 10 ** np.floor(np.log10(np.minimum(1.001 * enough, COARSEST_TOLERANCE)))
        for tolerance in np.unique(tolerances[tolerances > self._tolerance]).tolist():
            rows = missed[tolerances == tolerance]
            settings = replace(engine.request.settings, tolerance=tolerance)
            coarser = engine_for(engine.model, replace(engine.request, settings=settings))
            results = coarser.solve(self._job.grid.parameters(rows))
            table[rows] = np.column_stack([results[name] for name in self._kept])
            status[rows] = results["status"]

    def _atol_advice(self, output: int) -> str:
        """The other outputs keep theirs, since they may have other units."""
        largest = max(-self._least[output], self._greatest[output]) or 1.0
        atols = [*self._goal.atol]
        atols[output] = float(f"{(self._goal.rtol or SUGGESTED_ATOL) * largest:.0e}")
        example = ",".join(f"{atol:g}" for atol in atols)
        return (
            f"Give the absolute error that is good enough, as --atol {example} (in Python, atol)."
        )

    def _check_tolerance(self, inputs: Values, values: Values, floors: Values) -> None:
        """Raise RunError if no fit could meet it, or no solution could show that one does."""
        goal = self._goal
        for k, name in enumerate(goal.outputs):
            if not goal.atol[k] and self._least[k] <= 0 <= self._greatest[k]:
                raise RunError(
                    f"{name} reaches 0 in the box: it runs from {self._least[k]:.3g} to "
                    f"{self._greatest[k]:.3g}. No relative error can hold there. "
                    + self._atol_advice(k)
                )
        uncertain = np.maximum(self._tolerance * np.abs(values), floors)
        for point, k in np.argwhere(uncertain > 1.001 * LARGEST_SHARE * goal.allowed(values))[:1]:
            if floors[point, k] == uncertain[point, k]:
                advice = self._atol_advice(k)
            elif goal.rtol:
                advice = f"Give an rtol of {self._tolerance / LARGEST_SHARE:.0e} or more."
            else:
                advice = "Give a larger atol, or an rtol, or a finer [solver] tolerance."
            raise RunError(
                f"The tolerance cannot be met. At {goal.point_text(inputs[point])}, "
                f"{goal.outputs[k]} is {values[point, k]:.3g}, and the solver itself reaches only "
                f"an error of {uncertain[point, k]:.1g}. {advice}"
            )
