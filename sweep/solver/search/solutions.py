"""Stored solutions of one form, and the calls to the kernels that make and read them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.lanes.types import WIDTH
from kernels.profiles import TERMS
from kernels.solver import continuation, direct, refinement
from kernels.solver.refinement import RESULT, Accuracy
from kernels.solver.stepping import REPORT, WALKER, Plan
from kernels.solver.store import Floats, Indices, Store, interpolate
from kernels.solver.workspace import HEAD
from sweep.codegen.kernel_cache import cached
from sweep.model.expression import ZERO
from sweep.solver.formulation.program import Program

NO_DIGITS = 0.1  # an error estimate beyond which a result is not worth returning
CELLS_EACH = 8  # first room in a store, for each solution


def new_store(fields: int, solutions: int, cells: int) -> Store:
    point, first, counts = np.empty((3, solutions), np.int64)
    return Store(
        np.zeros(2, np.int64),
        point,
        first,
        counts,
        np.empty((solutions, HEAD + 2)),
        np.empty((cells, 2)),
        np.empty((cells, fields * TERMS)),
    )


def _fill(fields: int, count: int, cells: int, run: Callable[[int, Store], int]) -> Store:
    """Call `run(first, store)`, which tells how many it did, with more room until all are done."""
    store, done = new_store(fields, count, cells), 0
    while (done := done + run(done, store)) < count:
        larger = new_store(fields, 2 * len(store.point) + 64, 3 * len(store.edges) + 1024)
        for new, old in zip(larger, store, strict=True):
            new[: len(old)] = old
        store = larger
    return store


@dataclass(frozen=True)
class Solutions:
    """Some of those in `store`, each of the point in `points`: a column of `parameters`."""

    program: Program
    parameters: Floats
    store: Store
    numbers: Indices
    points: Indices

    def __getitem__(self, which: Any) -> "Solutions":
        return replace(self, numbers=self.numbers[which], points=self.points[which])

    def cells(self) -> tuple[Indices, Floats]:
        """For all their cells in order: which of them owns it, and its edges."""
        counts = self.store.cells[self.numbers]
        owner = np.repeat(np.arange(len(counts)), counts)
        shift = self.store.first[self.numbers] - (np.cumsum(counts) - counts)
        return owner, self.store.edges[np.arange(len(owner)) + shift[owner]]

    def uniform(self) -> Floats:
        return np.vstack(
            [self.store.scalars[self.numbers, :HEAD].T, self.parameters[:, self.points]]
        )

    def counts(self) -> Indices:
        """How many of them each column of `parameters` has."""
        return np.bincount(self.points, minlength=self.parameters.shape[1])

    def jets(self, places: Floats) -> Floats:
        """(sites, 3 * unknowns, solutions) at the XI in `places`, (sites, solutions)."""
        jets = np.empty((len(places), 3 * self.program.problem.fields, len(self.numbers)))
        cached(interpolate)(
            self.store, np.ascontiguousarray(self.numbers), np.ascontiguousarray(places), jets
        )
        return jets

    def profiles(self, positions: Floats) -> Floats:
        """(sites, profiles, solutions) at (sites, solutions) values of the model's coordinate."""
        uniform = self.uniform()
        places = self.program.places(uniform, positions)
        sites = np.concatenate([positions[:, None], places[:, None], self.jets(places)], axis=1)
        return self.program.profiles(uniform, sites)


@dataclass(frozen=True)
class Walks:
    """What `follow` found. `reports` and `folds` have a row for each point that it was given."""

    found: Solutions
    reports: NDArray[Any]
    folds: Floats

    def last(self, which: Any, points: Indices) -> Solutions:
        """The solutions at which these walks ended."""
        return replace(self.found, numbers=self.reports["last"][which], points=points[which])


def solve_directly(
    program: Program, plan: Plan, parameters: Floats, points: Indices
) -> tuple[Solutions, Indices]:
    """What the plan's start finds at the target, and the Newton steps that each point took."""
    problem, count = program.problem, len(points)
    plan, steps = plan._replace(start=int(plan.start)), np.empty(count, np.int64)

    def run(first: int, store: Store) -> int:
        arguments = parameters, points[first:], steps[first:], store
        return cached(direct.solve_directly)(problem, program.work, plan, *arguments)

    store = _fill(problem.fields, count, CELLS_EACH * count, run)
    numbers = np.arange(store.used[0])
    return Solutions(program, parameters, store, numbers, store.point[: len(numbers)]), steps


def follow(
    program: Program, plan: Plan, parameters: Floats, points: Indices, seeds: Store | None = None
) -> Walks:
    problem, count = program.problem, len(points)
    reports = np.empty(count, REPORT)
    folds = np.full((count, plan.max_branches), np.nan)
    plan = plan._replace(start=int(plan.start))
    walkers = np.zeros(WIDTH, WALKER)
    given = seeds or new_store(problem.fields, 0, 0)

    def run(first: int, store: Store) -> int:
        rest = given._replace(
            first=given.first[first:], cells=given.cells[first:], scalars=given.scalars[first:]
        )
        arguments = parameters, points[first:], rest, walkers, reports[first:], folds[first:], store
        return cached(continuation.follow)(problem, program.work, plan, *arguments)

    store = _fill(problem.fields, count, CELLS_EACH * count, run)
    numbers = np.flatnonzero(store.point[: store.used[0]] >= 0)
    return Walks(
        Solutions(program, parameters, store, numbers, store.point[numbers]), reports, folds
    )


@dataclass(frozen=True)
class Refined:
    """`solutions` can be read only if the accuracy asked to keep them."""

    solutions: Solutions
    results: NDArray[Any]
    outputs: Floats  # (solutions, outputs)

    def __getitem__(self, which: NDArray[np.bool_]) -> "Refined":
        return (
            self
            if which.all()
            else Refined(self.solutions[which], self.results[which], self.outputs[which])
        )

    def solved(self) -> "Refined":
        """Those that are solutions at all, whether or not they meet the tolerance."""
        solved = self.results["estimate"] < NO_DIGITS
        if self.solutions.program.form.breach is not ZERO:
            solved &= self.outputs[:, -1] == 0
        return self[solved]


def refine(rough: Solutions, accuracy: Accuracy) -> Refined:
    problem, count = rough.program.problem, len(rough.numbers)
    cells = rough.store.cells[rough.numbers]
    order = np.argsort(cells.astype(np.uint16), kind="stable")  # like meshes share a batch
    results, outputs = np.empty(count, RESULT), np.empty((count, problem.results))

    def run(first: int, store: Store) -> int:
        arguments = (
            rough.parameters,
            rough.store,
            rough.numbers,
            order[first:],
            results,
            outputs,
            store,
        )
        return cached(refinement.refine)(problem, rough.program.work, accuracy, *arguments)

    room = 8 * int(cells.sum()) * accuracy.keep
    store = _fill(problem.fields, count, room, run)
    return Refined(replace(rough, store=store, numbers=results["number"]), results, outputs)
