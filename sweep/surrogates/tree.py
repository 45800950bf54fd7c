"""The box, halved again and again. Points are fractions of the ranges, as (point, input)."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from sweep.grid.axes import Values
from sweep.surrogates.chebyshev import Expansion


class State(Enum):
    OPEN = auto()  # needs a fit
    ON_TRIAL = auto()  # has one, which new points have yet to confirm
    FITTED = auto()
    JUMP = auto()  # holds a jump between states, or lies beside one
    FAILED = auto()  # the same, for points that did not converge
    UNMET = auto()  # the budget ran out


@dataclass(eq=False)
class Cell:
    """A closed box: a point on a face belongs to the cells on both sides.

    So the corners of the small cells along a jump test their large neighbours just where it could
    slip in between the neighbours' own points.
    """

    low: Values
    high: Values
    points: Values
    values: Values  # NaN where a point failed
    jumps: Values  # points at which an output was shown to jump
    wanted: int = 0  # points, before its next step
    state: State = State.OPEN
    expansions: list[Expansion] = field(default_factory=list)  # for each output, or none
    axis: int = -1  # along which it was halved
    halves: "tuple[Cell, Cell] | None" = None

    @property
    def volume(self) -> float:
        return float(np.prod(self.high - self.low))

    @property
    def failed(self) -> NDArray[np.bool_]:
        return np.isnan(self.values[:, 0])

    @property
    def middle(self) -> float:
        return float(self.low[self.axis] + self.high[self.axis]) / 2

    def local(self, points: Values) -> Values:
        """From -1 to 1."""
        return (2 * points - self.low - self.high) / (self.high - self.low)

    def placed(self, local: Values) -> Values:
        return (self.low * (1 - local) + self.high * (1 + local)) / 2

    def corners(self) -> Iterator[tuple[float, ...]]:
        return itertools.product(*zip(self.low.tolist(), self.high.tolist(), strict=True))

    def add(self, points: Values, values: Values) -> None:
        self.points, self.values = (
            np.vstack([self.points, points]),
            np.vstack([self.values, values]),
        )

    def halve(self, axis: int) -> "tuple[Cell, Cell]":
        self.axis = axis
        on_axis = np.arange(len(self.low)) == axis

        def half(low: Values, high: Values) -> Cell:
            own, jumps = (
                (low[axis] <= points[:, axis]) & (points[:, axis] <= high[axis])
                for points in (self.points, self.jumps)
            )
            return Cell(low, high, self.points[own], self.values[own], self.jumps[jumps])

        self.halves = (
            half(self.low, np.where(on_axis, self.middle, self.high)),
            half(np.where(on_axis, self.middle, self.low), self.high),
        )
        self.points, self.values, self.expansions = (
            self.points[:0].copy(),
            self.values[:0].copy(),
            [],
        )
        return self.halves

    def leaves(self) -> Iterator["Cell"]:
        if self.halves is None:
            yield self
        for half in self.halves or ():
            yield from half.leaves()

    def touching(self, low: Values, high: Values) -> Iterator["Cell"]:
        """The leaves that have a point in common with this box."""
        if self.halves is None:
            yield self
            return
        if low[self.axis] <= self.middle:
            yield from self.halves[0].touching(low, high)
        if high[self.axis] >= self.middle:
            yield from self.halves[1].touching(low, high)

    def share_out(self, points: Values, values: Values) -> Iterator[tuple["Cell", Values, Values]]:
        """Each leaf that holds any of these points, with its own."""
        if not len(points):
            return
        if self.halves is None:
            yield self, points, values
            return
        beyond = points[:, self.axis] - self.middle
        for half, own in zip(self.halves, (beyond <= 0, beyond >= 0), strict=True):
            yield from half.share_out(points[own], values[own])
