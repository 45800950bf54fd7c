"""Choosing the points, the cells and their fits.

A cell is fitted to a few points, then to more, and is halved if that is not enough. A fit that
looks good stands trial on new points of its cell, and any later point that it misses opens the cell
again. A cell with a jump or a failed point is never fitted: it is halved until it is small.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sweep.grid.axes import Values
from sweep.progress import Progress
from sweep.surrogates import discontinuities
from sweep.surrogates.chebyshev import AIM, Expansion, Fit, basis_for, fit
from sweep.surrogates.goal import Goal
from sweep.surrogates.sampler import Sampler
from sweep.surrogates.tree import Cell, State

POINTS_PER_TERM = 4
FIRST_SHARE = 0.25  # of a cell's full number of points, for its first fit and for a trial
REOPEN = 0.8  # of the allowed error. The rest is for the points that nobody tries.
OVERHANG = 1.02  # points are drawn this far out and moved back, which puts some on each face
# The border is the cells along jumps and failures. Halving one costs a cell's points, and gains a
# part of its volume that falls with the number of inputs. It is worth it down to this volume, for
# each input and for each share of the budget:
BORDER_WORTH = 0.4
LARGEST_SMALL = 1 / 128  # but however small the budget, no larger cell counts as small
BORDER_SHARE = 0.04  # of the box. A wider border is narrowed further,
NARROWING_BUDGET = 0.125  # until this share of the points is spent.
BORDER_BUDGET = 0.5  # After this share no cell of it is halved: the rest is for fits and checks.
FARTHEST = 1 / 16  # of a range, that a cell can be from a jump and still count as beside it
NARROWEST = 2.0**-36  # of a range: the points of a narrower cell have too few digits
THREADED_TERMS = 200  # smaller fits spend their time in Python, and gain nothing from threads
MOST_THREADS = 8  # for fits, of which the largest take 400 MB each
NOTE_SECONDS = 10.0

_UNDECIDED, _ASIDE = (State.OPEN, State.ON_TRIAL), (State.JUMP, State.FAILED)


class Refinement:
    def __init__(
        self, goal: Goal, solve: Sampler, rng: np.random.Generator, threads: int, progress: Progress
    ) -> None:
        self._goal, self._solve, self._rng, self._progress = goal, solve, rng, progress
        inputs, outputs = len(goal.ranges), len(goal.outputs)
        self._basis = basis_for(inputs)
        self._terms = min(self._basis.most_terms, goal.max_size // outputs)
        self._cell_size = self._terms * outputs
        self._threads = min(threads, MOST_THREADS) if self._terms >= THREADED_TERMS else 1
        self._full = POINTS_PER_TERM * self._basis.most_terms + 2**inputs
        self._few = min(round(FIRST_SHARE * self._full), goal.max_points // 4)
        self._small = min(BORDER_WORTH * inputs * self._full / goal.max_points, LARGEST_SMALL)
        self._corners: set[tuple[float, ...]] = set()  # that are solved
        self._size = 0  # coefficients, with the most for each cell that is undecided
        self._noted, self._typical_error = time.monotonic(), 0.0
        nowhere = np.empty((0, inputs))
        self.root = Cell(
            np.zeros(inputs), np.ones(inputs), nowhere, np.empty((0, outputs)), nowhere
        )

    def run(self, last_point: int) -> None:
        """Decide every cell, and stop before the solver has been given `last_point` points."""
        while cells := self._sample(last_point) or self._narrow_border(last_point):
            for cell in cells:
                if cell.state is State.ON_TRIAL:
                    cell.state = State.FITTED
            self._advance([cell for cell in cells if cell.state is State.OPEN])
        for cell in self.root.leaves():
            if cell.state in _UNDECIDED:
                self.give_up(cell)

    def add(self, points: Values, values: Values) -> None:
        """Give solved points to their cells, and open those whose fit misses one."""
        for cell, own, true in self.root.share_out(points, values):
            cell.add(own, true)
            if cell.state in (State.ON_TRIAL, State.FITTED):
                fitted = np.column_stack([e(self._basis, cell.local(own)) for e in cell.expansions])
                if not (np.abs(fitted - true) <= REOPEN * self._goal.allowed(true)).all():
                    self._reopen(cell)

    def give_up(self, cell: Cell) -> None:
        """Leave it with the best fit to the points that it has."""
        if trouble := self._trouble_near(cell):
            self._set_aside(cell, trouble)
            return
        cell.state = State.UNMET
        if len(cell.points) >= POINTS_PER_TERM:
            cell.expansions = [each.expansion for each in self._fit(cell)]
        else:
            self._set_aside(cell, State.UNMET)

    # A round: more points for the undecided cells, and then a step for each

    def _sample(self, last_point: int) -> list[Cell]:
        """Solve what the undecided cells want, the largest first. Returns those that got it."""
        leaves = list(self.root.leaves())
        self._size = sum(map(self._size_of, leaves))
        undecided = sorted((c for c in leaves if c.state in _UNDECIDED), key=lambda c: -c.volume)
        cells, batches, room = [], [], last_point - self._solve.points
        for cell in undecided:
            corners = [corner for corner in cell.corners() if corner not in self._corners]
            count = max(max(cell.wanted, self._few) - len(cell.points), 0)
            room -= len(corners) + count + discontinuities.POINTS_EACH
            if room < 0:
                break
            self._corners.update(corners)
            cells.append(cell)
            batches += [np.reshape(corners, (-1, len(cell.low))), cell.placed(self._draw(count))]
        if cells:
            points = np.vstack(batches).clip(0, 1)
            self.add(points, self._solve(points, self._stage(undecided)))
        return cells

    def _draw(self, count: int) -> Values:
        """With Chebyshev's density, under which least squares comes close to the best fit."""
        angles = self._rng.uniform(0, np.pi, (count, self._basis.inputs))
        return (OVERHANG * np.cos(angles)).clip(-1, 1)

    def _stage(self, undecided: list[Cell]) -> str:
        stage = f"fitting, {1 - sum(cell.volume for cell in undecided):.1%} of the box"
        if time.monotonic() - self._noted > NOTE_SECONDS:
            self._noted = time.monotonic()
            rest = f"; the rest is off by about {self._typical_error:,.1f} times the tolerance"
            self._progress.note(
                f"{stage} done after {self._solve.points:,} points"
                + (rest if self._typical_error > 1 else "")
            )
        return stage

    def _advance(self, cells: list[Cell]) -> None:
        sound, poor = [], []
        for cell in cells:
            if cell.failed.any():
                self._narrow_failures(cell)
            else:
                sound.append(cell)
        for cell, fits in zip(sound, self._each(self._fit, sound), strict=True):
            worst = max(fits, key=lambda each: each.error)
            if worst.error <= AIM and not len(cell.jumps):
                cell.state, cell.wanted = State.ON_TRIAL, len(cell.points) + self._few
                cell.expansions = [each.expansion for each in fits]
            else:
                poor.append((cell, worst))
        self._look_for_jumps([(cell, worst) for cell, worst in poor if not len(cell.jumps)])
        errors = [worst.error for cell, worst in poor if not len(cell.jumps)]
        self._typical_error = float(np.median(errors)) if errors else 0.0
        for cell, worst in poor:
            if len(cell.jumps):
                self._narrow(cell, self._axis(cell, worst), State.JUMP)
            elif len(cell.points) < self._full:
                cell.wanted = min(2 * len(cell.points), self._full)
            elif trouble := self._trouble_near(cell):
                self._set_aside(cell, trouble)  # as on the square root that ends at a fold
            elif not self._halve(cell, self._axis(cell, worst)):
                self.give_up(cell)

    def _axis(self, cell: Cell, poor: Fit) -> int:
        roughness = poor.expansion.roughness(self._basis)
        return int((roughness if roughness.any() else cell.high - cell.low).argmax())

    def _each(self, work: Callable[[Cell], list[Fit]], cells: list[Cell]) -> Iterator[list[Fit]]:
        if self._threads == 1:
            return map(work, cells)
        pool = ThreadPoolExecutor(self._threads)
        try:
            return iter(list(pool.map(work, cells)))
        finally:
            pool.shutdown(cancel_futures=True)

    def _fit(self, cell: Cell) -> list[Fit]:
        candidates = self._basis.at(cell.local(cell.points))
        most = min(self._terms, len(cell.points) // POINTS_PER_TERM)
        outputs = zip(cell.values.T, self._goal.allowed(cell.values).T, strict=True)
        return [fit(self._basis, candidates, values, allowed, most) for values, allowed in outputs]

    def _look_for_jumps(self, poor: list[tuple[Cell, Fit]]) -> None:
        """A fit across a jump is too low on one side of it, and too high on the other."""
        if not poor:
            return
        pairs = [(cell, [worst.misfits.argmin(), worst.misfits.argmax()]) for cell, worst in poor]
        ends = np.array([cell.points[pair] for cell, pair in pairs])
        values = np.array([cell.values[pair] for cell, pair in pairs])
        found = discontinuities.find_jumps(self._solve, self._goal.allowed, ends, values)
        for (cell, _), point in zip(poor, found, strict=True):
            if not np.isnan(point[0]):
                cell.jumps = point[None]

    # Cells that cannot be fitted

    def _narrow_border(self, last_point: int) -> list[Cell]:
        """If the cells along jumps and failures take much of the box, go on with smaller ones."""
        border = [c for c in self.root.leaves() if c.state in _ASIDE and not c.failed.all()]
        if (
            sum(cell.volume for cell in border) <= BORDER_SHARE
            or self._solve.points > NARROWING_BUDGET * self._goal.max_points
            or self._size + 2 * len(border) * self._cell_size > self._goal.max_size
        ):
            return []
        self._small = min(self._small, max(cell.volume for cell in border)) / 2
        for cell in border:
            if cell.volume > self._small:
                cell.state = State.OPEN
        return self._sample(last_point)

    def _narrow_failures(self, cell: Cell) -> None:
        failed = cell.failed
        if failed.all():
            self._set_aside(cell, State.FAILED)
            return
        x = cell.local(cell.points)
        apart = np.abs(x[failed].mean(axis=0) - x[~failed].mean(axis=0))
        self._narrow(cell, int(apart.argmax()), State.FAILED)

    def _narrow(self, cell: Cell, axis: int, trouble: State) -> None:
        late = self._solve.points > BORDER_BUDGET * self._goal.max_points
        if late or cell.volume <= self._small or not self._halve(cell, axis):
            self._set_aside(cell, trouble)

    def _trouble_near(self, cell: Cell) -> State | None:
        """In the cell; or, for a small one, within about its width, since a steep front runs on
        beyond the end of a jump."""
        reach = min(self._small ** (1 / len(cell.low)), FARTHEST)
        around = self.root.touching(cell.low - reach, cell.high + reach)
        for other in (cell, *around) if cell.volume <= self._small else (cell,):
            if other.failed.any():
                return State.FAILED
            if len(other.jumps):
                return State.JUMP
        return None

    def _set_aside(self, cell: Cell, state: State) -> None:
        self._size -= self._size_of(cell)
        cell.state = state
        cell.expansions = [Expansion.constant(values) for values in cell.values[~cell.failed].T]
        self._size += self._size_of(cell)

    def _reopen(self, cell: Cell) -> None:
        size = self._size - self._size_of(cell) + self._cell_size
        if size > self._goal.max_size:
            cell.state = State.UNMET
        else:
            cell.state, self._size = State.OPEN, size

    def _halve(self, cell: Cell, axis: int) -> bool:
        """If there is room for it."""
        size = self._size + self._size_of(cell)
        if size > self._goal.max_size or cell.high[axis] - cell.low[axis] <= NARROWEST:
            return False
        self._size = size
        cell.halve(axis)
        return True

    def _size_of(self, cell: Cell) -> int:
        if cell.state in _UNDECIDED:
            return self._cell_size
        return sum(len(expansion.terms) for expansion in cell.expansions)
