"""Stored solutions of one form, and the calls to the kernels that find and refine them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.collocation.store import (
    BY_CELL,
    BY_ENTRY,
    Floats,
    Indices,
    Records,
    Store,
    interpolate,
)
from kernels.collocation.workspace import CELL_ROWS, PLACE_ROWS, Outgrown
from kernels.estimate import refinement
from kernels.estimate.refinement import RESULT, Accuracy, Rough
from kernels.newton import safe_step, start
from kernels.newton.start import ATTEMPT, DEFAULT_GUESS, NOTHING, Start
from kernels.profiles import TERMS
from kernels.status import Cause
from sweep.codegen.kernel_cache import cached
from sweep.compiled.program import Program
from sweep.expr.expression import ZERO, Node
from sweep.formulation.outputs import BREACH
from sweep.solver.interruption import allow_interruption

Flags = NDArray[np.bool_]

NO_DIGITS = 0.1  # an error estimate beyond which a result is not worth returning
CELLS_EACH = 12  # first room in a store, for each entry
SPARE_ENTRIES, SPARE_CELLS = 256, 8192  # so that a few hard points need not be solved twice
_NO_START = Start(0.0, 0.0, 0, DEFAULT_GUESS, 0, 0, NOTHING, 0)
_NO_NUMBERS, _NO_FLAGS = np.empty(0, np.int64), np.empty(0, bool)


def new_store(program: Program, entries: int, cells: int, vectors: int = 1) -> Store:
    entries, cells = entries + SPARE_ENTRIES, cells + SPARE_CELLS // program.problem.fields
    owner, first, counts = np.empty((3, entries), np.int64)
    return Store(
        np.zeros(2, np.int64),
        owner,
        first,
        counts,
        np.empty(entries),
        np.empty((entries, vectors)),
        np.empty((cells, CELL_ROWS)),
        np.empty((cells, vectors * program.problem.fields * TERMS)),
    )


def enlarged(store: Store) -> Store:
    entries, cells = store.used
    room = 2 * len(store.owner) + 64, 3 * len(store.mesh) + 1024

    def copied(old: NDArray[Any], length: int, used: int) -> NDArray[Any]:
        new = np.empty((length, *old.shape[1:]), old.dtype)
        new[:used] = old[:used]
        return new

    by_entry = {name: copied(getattr(store, name), room[0], entries) for name in BY_ENTRY}
    by_cell = {name: copied(getattr(store, name), room[1], cells) for name in BY_CELL}
    return store._replace(**by_entry, **by_cell)


def fill(store: Store, count: int, run: Callable[[int, Store], int], *updated: Records) -> Store:
    """Call `run(done, store)`, which tells how many are done, until all are. One that gets no
    further needs more room in the store.

    A call that outgrows its `Work` is undone and repeated. So `run` must fetch `Program.work` each
    time, and `updated` must name the arrays that it both reads and writes.
    """
    done = 0
    while True:
        saved = [(array, array.view(np.uint8).copy()) for array in (store.used, *updated)]
        try:
            if (reached := run(done, store)) >= count:
                return store
            store, done = enlarged(store) if reached == done else store, reached
        except Outgrown:
            for array, content in saved:
                array.view(np.uint8)[...] = content
        allow_interruption()


@dataclass(frozen=True)
class Solutions:
    """Some of those in `store`, each of the point in `points`: a column of `parameters`.

    If they are `placed`, each is close to one state on a known side of every fold, and refinement
    must end at that state.
    """

    program: Program
    parameters: Floats
    store: Store
    numbers: Indices
    points: Indices
    placed: bool = False

    @classmethod
    def all_in(cls, program: Program, parameters: Floats, store: Store) -> "Solutions":
        count = store.used[0]
        return cls(program, parameters, store, np.arange(count), store.owner[:count])

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: Any) -> "Solutions":
        return replace(self, numbers=self.numbers[which], points=self.points[which])

    def cells(self) -> tuple[Indices, Indices]:
        """For all their cells in order: which of them owns it, and its row in the store."""
        counts = self.store.cells[self.numbers]
        owner = np.repeat(np.arange(len(counts)), counts)
        shift = self.store.first[self.numbers] - (np.cumsum(counts) - counts)
        return owner, np.arange(len(owner)) + shift[owner]

    def counts(self) -> Indices:
        """How many of them each column of `parameters` has."""
        return np.bincount(self.points, minlength=self.parameters.shape[1])

    def firsts(self) -> Flags:
        """Which of them is the first of its point."""
        first = np.zeros(len(self), bool)
        first[np.unique(self.points, return_index=True)[1]] = True
        return first

    def compacted(self) -> Store:
        """A store of just these, in their order, owned by their points."""
        store, numbers, rows = self.store, self.numbers, self.cells()[1]
        cells, size = store.cells[numbers], self.program.problem.fields * TERMS
        return Store(
            np.array([len(numbers), len(rows)]),
            self.points.copy(),
            np.cumsum(cells) - cells,
            cells,
            store.parity[numbers],
            store.lambdas[numbers, :1].copy(),
            store.mesh[rows],
            np.ascontiguousarray(store.series[rows, :size]),
        )

    def row(self, parameter: Node) -> Floats:
        """The values of one of the program's parameters, for each column."""
        return self.parameters[self.program.parameters.index(parameter)]

    def without_extras(self) -> Floats:
        """The rows of `parameters` that every form of the model has."""
        extras = self.program.form.extras
        return np.delete(self.parameters, [*map(self.program.parameters.index, extras)], axis=0)

    def constants(self) -> Floats:
        """(constant, solution)"""
        terms = np.array(self.program.form.constants, np.intp) * TERMS
        return self.store.series[self.store.first[self.numbers], terms[:, None]]

    def uniform(self) -> Floats:
        lambdas = self.store.lambdas[self.numbers, 0]
        return np.vstack([lambdas, self.parameters[:, self.points], self.constants()])

    def jets(self, places: Floats) -> Floats:
        """(site, field and derivative, solution), at places as (site, PLACE_ROWS, solution)."""
        jets = np.empty((len(places), 3 * self.program.problem.fields, len(self)))
        places = np.broadcast_to(places, (len(places), PLACE_ROWS, len(self))).copy()
        cached(interpolate)(self.store, np.ascontiguousarray(self.numbers), places, jets)
        return jets

    def jets_along(self, shares: Floats) -> Floats:
        """The same at (site, solution) shares of all the segments together."""
        last = self.program.problem.segments - 1
        segment = np.minimum(np.floor(shares * (last + 1)), last)
        before = shares * (last + 1) - segment
        return self.jets(np.stack([before, 1 - before, segment], axis=1))

    def profiles(self, positions: Floats) -> Floats:
        """(site, profile, solution) at (site, solution) values of the model's coordinate."""
        uniform = self.uniform()
        jets = self.jets(self.program.places(uniform, positions))
        return self.program.profiles(uniform, np.concatenate([positions[:, None], jets], axis=1))


def joined(pieces: list[Solutions]) -> Solutions:
    """Solutions of one program, in one store."""
    stores = [piece.compacted() for piece in pieces]
    store = Store(*map(np.concatenate, zip(*stores, strict=True)))
    store = store._replace(
        used=store.used.reshape(-1, 2).sum(axis=0), first=np.cumsum(store.cells) - store.cells
    )
    return Solutions.all_in(pieces[0].program, pieces[0].parameters, store)


def _attempt(
    kernel: Any, program: Program, how: Start, parameters: Floats, columns: Indices, *seeds: Store
) -> tuple[Solutions, Records]:
    """What one of the kernels of `start` finds, and its ATTEMPT for each column."""
    attempts, columns = np.empty(len(columns), ATTEMPT), np.ascontiguousarray(columns)
    parameters = np.ascontiguousarray(parameters)  # another layout would be compiled anew

    def run(done: int, store: Store) -> int:
        rest = (_from(each, done) for each in seeds)
        arguments = parameters, columns[done:], *rest, attempts[done:], store
        return done + cached(kernel)(program.problem, program.work, how, *arguments)

    room = new_store(program, len(columns), CELLS_EACH * len(columns))
    return Solutions.all_in(program, parameters, fill(room, len(columns), run)), attempts


def _from(store: Store, entry: int) -> Store:
    return store._replace(**{name: getattr(store, name)[entry:] for name in BY_ENTRY})


def no_seeds(program: Program) -> Store:
    return _from(new_store(program, 0, 0), SPARE_ENTRIES)


def solve_from_guess(
    program: Program, how: Start, parameters: Floats, columns: Indices, seeds: Store | None = None
) -> tuple[Solutions, Records]:
    seeds = seeds or no_seeds(program)
    return _attempt(start.solve_from_guess, program, how, parameters, columns, seeds)


def origins_of(how: Start, easy_ends: Solutions) -> tuple[Solutions, Records]:
    arguments = easy_ends.parameters, easy_ends.points, easy_ends.compacted()
    return _attempt(safe_step.find_origins, easy_ends.program, how, *arguments)


@dataclass(frozen=True)
class Refined:
    """`solutions` can be read only if the accuracy asked to keep them."""

    solutions: Solutions
    results: Records  # a RESULT for each
    outputs: Floats  # (solution, output), and then each output's natural size

    @property
    def values(self) -> Floats:
        """(solution, output)"""
        return self.outputs[:, : self.solutions.program.problem.results]

    @property
    def sizes(self) -> Floats:
        """The natural size of each value."""
        return self.outputs[:, self.solutions.program.problem.results :]

    def __getitem__(self, which: Flags) -> "Refined":
        if which.all():
            return self
        rows = which.nonzero()[0]  # records are copied faster by `take` than by a mask
        return Refined(self.solutions[rows], self.results.take(rows), self.outputs.take(rows, 0))

    def is_solved(self) -> Flags:
        """Whether each is a solution at all, though it may miss the tolerance."""
        solved = self.results["estimate"] < NO_DIGITS
        if not solved.all():  # these leave an answer open, and no other route would settle it
            cause = self.results["cause"]
            open_ = (cause == Cause.CONTINUUM.value) | (cause == Cause.FLAT_EXTREME.value)
            solved |= open_ & (self.results["estimate"] > 0)
        if self.solutions.program.form.breach is not ZERO:
            solved &= self.values[:, BREACH] == 0
        return solved

    def solved(self) -> "Refined":
        return self[self.is_solved()]


def ranks_of(pieces: list[Refined], keys: list[Floats]) -> list[Indices]:
    """The place of each state among those of its point, by increasing key and then as they come."""
    if not pieces:
        return []
    points = np.concatenate([piece.solutions.points for piece in pieces])
    order = np.lexsort((np.concatenate(keys), points))
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(points[order], points[order])
    return np.split(ranks, np.cumsum([len(key) for key in keys])[:-1])


def one_each(pieces: list[Refined]) -> list[Refined]:
    """The first state of each point."""
    ranks = ranks_of(pieces, [np.zeros(len(piece.outputs)) for piece in pieces])
    return [piece[rank == 0] for piece, rank in zip(pieces, ranks, strict=True)]


def _in_rounds(
    program: Program, accuracy: Accuracy, how: Start, rough: Rough, source: Store, store: Store
) -> Refined:
    """Solutions with like meshes share a batch."""
    count = len(rough.columns)
    results, outputs = np.empty(count, RESULT), np.empty((count, 2 * program.problem.results))
    rows, kernel = np.arange(count), cached(refinement.refine)
    if len(rough.numbers):
        rows = _sorted(2 * source.cells[rough.numbers] + rough.settled)
    for round_ in range(refinement.ROUNDS):

        def run(done: int, store: Store, round_: int = round_, rows: Indices = rows) -> int:
            arguments = round_, store if round_ else source, rows[done:], results, outputs, store
            return done + kernel(program.problem, program.work, accuracy, how, rough, *arguments)

        store = fill(store, len(rows), run, *[results] * bool(round_))  # the first only writes
        if not len(rows := (results["latest"] >= 0).nonzero()[0]):
            break
        rows = rows[_sorted(store.cells[results["latest"][rows]])]
    found = Solutions(program, rough.parameters, store, results["number"], rough.columns)
    return Refined(found, results, outputs)


def _sorted(kinds: Indices) -> Indices:
    return np.argsort(kinds.astype(np.uint16), kind="stable")


def refine(rough: Solutions, accuracy: Accuracy, to_come: Floats | float = np.inf) -> Refined:
    """`to_come`: see `Work`."""
    program, count = rough.program, len(rough)
    if not rough.placed:
        accuracy = accuracy._replace(most_travel=np.inf)
    columns, numbers = map(np.ascontiguousarray, (rough.points, rough.numbers))
    settled = np.full(count, to_come <= accuracy.correction)
    given = Rough(np.ascontiguousarray(rough.parameters), columns, numbers, settled)
    cells = 6 * int(rough.store.cells[numbers].sum())  # for two bisections of each
    store = new_store(program, 2 * count, cells)
    refined = _in_rounds(program, accuracy, _NO_START, given, rough.store, store)
    return replace(refined, solutions=replace(refined.solutions, placed=rough.placed))


def solve_directly(
    program: Program, how: Start, accuracy: Accuracy, parameters: Floats, columns: Indices
) -> Refined:
    """For each column, the solution that is one safe step from the guess, if there is one."""
    store = new_store(program, 2 * len(columns), CELLS_EACH * len(columns))
    unsolved = Rough(parameters, columns, _NO_NUMBERS, _NO_FLAGS)
    return _in_rounds(program, accuracy, how, unsolved, store, store)
