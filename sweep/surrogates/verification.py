"""Refining until the tolerance holds on fresh random points, and the record of what they showed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep.grid.axes import Values
from sweep.progress import Progress
from sweep.surrogates.chebyshev import AIM
from sweep.surrogates.flatten import flatten
from sweep.surrogates.goal import Goal
from sweep.surrogates.lookup import _cells, _evaluate, _Tables
from sweep.surrogates.refinement import REOPEN, Refinement
from sweep.surrogates.sampler import Sampler
from sweep.surrogates.tree import Cell, State

FEWEST_FRESH, MOST_FRESH = 20_000, 100_000  # the first leaves 20 above the 99.9th percentile
FRESH_SHARE = 0.25  # of the points so far, between those limits; and at most of the budget
PERCENTILE = 99.9


@dataclass(frozen=True)
class Errors:
    """Of one output on the fresh points where the surrogate returns 0, as (worst, percentile)."""

    of_tolerance: tuple[float, float]
    relative: tuple[float, float]
    absolute: tuple[float, float]


@dataclass(frozen=True)
class Miss:
    """The worst fresh point of the cells that the budget left unmet."""

    output: str
    inputs: tuple[float, ...]
    true: float
    fitted: float
    of_tolerance: float


@dataclass(frozen=True)
class Report:
    """What a surrogate cost, and what it is good for. Shares are of the box, on its own scales."""

    points: int  # solved, in all
    failures: Mapping[str, int]  # of those, by status
    cells: int
    size: int  # coefficients
    covered: float  # the share in which it returns 0. In the next three it returns 2.
    jumps: float
    failed: float
    unmet: float
    fresh: int  # points behind the errors
    errors: Mapping[str, Errors]
    unmet_within: tuple[tuple[float, float], ...]  # for each input, the range of those cells
    miss: Miss | None

    @property
    def met(self) -> bool:
        """Whether the tolerance holds, but along jumps and where points failed."""
        return not self.unmet and self.fresh > 0


@dataclass(frozen=True)
class _Check:
    points: Values
    true: Values
    fitted: Values
    misfits: Values  # over the allowed error; infinite where a point failed
    cells: list[Cell]  # of each point

    def within(self, state: State) -> np.ndarray:
        return np.array([cell.state is state for cell in self.cells], bool)


def refine_and_verify(
    goal: Goal, solve: Sampler, seed: int, threads: int, progress: Progress
) -> tuple[_Tables, Report]:
    """The points of a check that fails go to the fit, and the next check draws new ones."""
    fit_rng, check_rng = np.random.default_rng(seed).spawn(2)
    refinement = Refinement(goal, solve, fit_rng, threads, progress)
    root, fewest = refinement.root, min(FEWEST_FRESH, int(FRESH_SHARE * goal.max_points))
    while True:
        refinement.run(goal.max_points - fewest)
        count = int(np.clip(FRESH_SHARE * solve.points, fewest, MOST_FRESH))
        count = min(count, goal.max_points - solve.points)
        check = _check(goal, root, solve, check_rng.random((count, len(goal.ranges))))
        worst = np.where(check.within(State.FITTED), check.misfits.max(axis=1), 0)
        missed = np.count_nonzero(worst > REOPEN)
        if not missed or solve.points + 2 * fewest > goal.max_points:
            break
        progress.note(f"{missed:,} of {count:,} fresh points call for more refinement")
        refinement.add(check.points[worst > AIM], check.true[worst > AIM])
    for point in np.flatnonzero(worst > 1):
        check.cells[point].state = State.UNMET
    return flatten(goal, root), _report(goal, root, solve, check)


def _check(goal: Goal, root: Cell, solve: Sampler, points: Values) -> _Check:
    """The arrays that will be written, against the solver, wherever they hold a fit."""
    tables, leaves = flatten(goal, root), list(root.leaves())
    numbers = _cells(tables, goal.inputs_at(points))
    has_fit = np.array([cell.state in (State.FITTED, State.UNMET) for cell in leaves])[numbers]
    points, cells = points[has_fit], [leaves[number] for number in numbers[has_fit]]
    true = solve(points, "checking")
    fitted = np.column_stack(_evaluate(tables, *goal.inputs_at(points).T)[:-1])
    misfits = np.abs(fitted - true) / goal.allowed(true)
    return _Check(points, true, fitted, np.where(np.isnan(misfits), np.inf, misfits), cells)


def _report(goal: Goal, root: Cell, solve: Sampler, check: _Check) -> Report:
    leaves, good = list(root.leaves()), check.within(State.FITTED)
    cells = {state: [cell for cell in leaves if cell.state is state] for state in State}
    shares = {state: float(sum(cell.volume for cell in own)) for state, own in cells.items()}
    absolute = np.abs(check.fitted - check.true)[good]
    with np.errstate(all="ignore"):
        measures = check.misfits[good], absolute / np.abs(check.true[good]), absolute
    errors = {
        name: Errors(*(_worst_and_percentile(measure[:, k]) for measure in measures))
        for k, name in enumerate(goal.outputs if good.any() else ())
    }
    within = []
    if unmet := cells[State.UNMET]:
        corners = goal.inputs_at(np.array([end for cell in unmet for end in (cell.low, cell.high)]))
        within = [(float(column.min()), float(column.max())) for column in corners.T]
    return Report(
        points=solve.points,
        failures=dict(solve.failures),
        cells=len(leaves),
        size=sum(len(expansion.terms) for cell in leaves for expansion in cell.expansions),
        covered=shares[State.FITTED],
        jumps=shares[State.JUMP],
        failed=shares[State.FAILED],
        unmet=shares[State.UNMET],
        fresh=int(good.sum()),
        errors=errors,
        unmet_within=tuple(within),
        miss=_miss(goal, check),
    )


def _worst_and_percentile(errors: Values) -> tuple[float, float]:
    errors = np.where(np.isnan(errors), 0, errors)  # the relative error of an exact 0
    return float(errors.max()), float(np.percentile(errors, PERCENTILE, method="higher"))


def _miss(goal: Goal, check: _Check) -> Miss | None:
    known = check.within(State.UNMET)[:, None] & np.isfinite(check.misfits)
    if not known.any():
        return None
    at = np.unravel_index(np.where(known, check.misfits, -1).argmax(), known.shape)
    inputs = tuple(goal.inputs_at(check.points[[at[0]]])[0].tolist())
    values = (float(array[at]) for array in (check.true, check.fitted, check.misfits))
    return Miss(goal.outputs[at[1]], inputs, *values)
