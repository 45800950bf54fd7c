"""The dimensions of a grid. Each gives the values of its parameters at any indices."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]
Values = NDArray[np.float64]
Scale = Literal["linear", "log"]

POINT = "point"  # the dimension of a point list or a sample
TABULATED = 2**16  # a range of up to this many values is computed once and looked up
_DIGITS, _SOUND_DIGITS = 40, 30  # of those values at first; so many products spoil the last few


class Axis(Protocol):
    @property
    def dimension(self) -> str: ...

    @property
    def size(self) -> int: ...

    @property
    def scales(self) -> dict[str, Scale]:
        """The parameters that vary along the axis, and how to draw each."""

    def column(self, name: str, indices: Indices) -> Values: ...


@dataclass(frozen=True)
class Range:
    scale: Scale
    first: float
    last: float

    def at(self, fractions: Values) -> Values:
        if self.scale == "linear":
            values = self.first * (1 - fractions) + self.last * fractions
        else:
            values = np.exp(
                math.log(self.first) * (1 - fractions) + math.log(self.last) * fractions
            )
        return values.clip(min(self.first, self.last), max(self.first, self.last))

    def spaced(self, indices: Indices, size: int) -> Values:
        """Of `size` even steps, those at `indices`. A short decimal equals its literal."""
        steps = max(size - 1, 1)
        if self.scale == "linear":
            # With the ends as the decimals that were typed, a value is one exact division.
            first, last = Fraction(repr(self.first)), Fraction(repr(self.last))
            unit = math.lcm(first.denominator, last.denominator)
            if max(abs(first), abs(last), Fraction(1)) * unit * steps < 2**53:
                numerators = int(first * unit) * (steps - indices) + int(last * unit) * indices
                return numerators / float(unit * steps)
        values = self.at(indices / steps)
        if self.first != self.last:
            _snap(values)
        values[indices == steps] = self.last
        values[indices == 0] = self.first
        return values

    def tabulated(self, size: int) -> Values:
        """All `size` even steps. Each of a log range is the float nearest to the exact value, so
        that a wider or finer range has the very same floats where the two coincide."""
        if self.scale == "linear" or size < 2:
            return self.spaced(np.arange(size), size)
        exact, first = Context(prec=_DIGITS), Decimal(repr(self.first))
        span = exact.ln(exact.divide(Decimal(repr(self.last)), first))
        ratios = itertools.repeat(exact.exp(exact.divide(span, size - 1)), size - 1)
        products = itertools.accumulate(ratios, exact.multiply, initial=first)
        return np.array([*map(float, map(Context(prec=_SOUND_DIGITS).plus, products))])


def _snap(values: Values) -> None:
    """Replace each value that is within rounding error of a six-digit decimal by that decimal."""
    with np.errstate(all="ignore"):
        digits = np.abs(values) / 10.0 ** (np.floor(np.log10(np.abs(values))) - 5)
        near = np.abs(digits - np.rint(digits)) < 3e-14 * digits
    values[near] = [float(f"{value:.6g}") for value in values[near]]


@dataclass(frozen=True)
class Spaced:
    """A range with too many values to keep."""

    dimension: str
    size: int
    range: Range

    @property
    def scales(self) -> dict[str, Scale]:
        return {self.dimension: self.range.scale}

    def column(self, name: str, indices: Indices) -> Values:
        return self.range.spaced(indices, self.size)


@dataclass(frozen=True, eq=False)
class Listed:
    """The values of one parameter, or the rows of a point list."""

    dimension: str
    size: int
    scales: dict[str, Scale]
    columns: dict[str, Values]
    labels: tuple[Label, ...] = ()
    offset: int = 0  # the index of the first row that `columns` holds
    # If the rows were sorted for solving, within each `stretch` of them:
    places: Indices | None = None  # where each stands in the user's list
    stretch: int = 0
    curve_rows: int = 0  # how many lie on one curve, on average

    @classmethod
    def of(
        cls, dimension: str, columns: dict[str, Values], labels: tuple[Label, ...] = ()
    ) -> Listed:
        scales = {name: _likely_scale(values) for name, values in columns.items()}
        return cls(dimension, len(next(iter(columns.values()))), scales, columns, labels)

    def column(self, name: str, indices: Indices) -> Values:
        return self.columns[name].take(indices - self.offset if self.offset else indices)

    def window(self, start: int, stop: int) -> Listed:
        """The same axis without its labels, and good only for indices in start..stop."""
        columns = {name: values[start:stop] for name, values in self.columns.items()}
        places = None if self.places is None else self.places[start:stop]
        return replace(self, columns=columns, labels=(), offset=start, places=places)


@dataclass(frozen=True, eq=False)
class Label:
    """A column of a point list that is not a parameter."""

    heading: str
    values: NDArray[Any]


def spaced_axis(name: str, span: Range, size: int) -> Axis:
    if size > TABULATED:
        return Spaced(name, size, span)
    return Listed(name, size, {name: span.scale}, {name: span.tabulated(size)})


def _likely_scale(values: Values) -> Scale:
    """Log for values that span well over a decade and crowd at its small end."""
    low, middle, high = (float(v) for v in np.quantile(values, [0, 0.5, 1], method="lower"))
    return "log" if low > 0 and high > 20 * low and middle < high / 4 else "linear"
