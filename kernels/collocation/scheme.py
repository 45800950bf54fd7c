"""The constants of the difference scheme: collocation at six Gauss points in each cell.

On a cell a field is a Legendre series: of eight terms if its equation is of second order, and of
seven if it is of first. The equations hold at the Gauss points, and all derivatives below the
highest are continuous between cells. The error is O(h^12) at the nodes and in integrals, and O(h^8)
or O(h^7) elsewhere. No equation is evaluated at a node, so a centre needs no special formula.

Here the cell is 0 <= t <= 1, and derivatives are with respect to t.

Source: Ascher, Christiansen and Russell (1979); see docs/sources.md.
"""

from fractions import Fraction
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from kernels.lanes.types import linear_map
from kernels.profiles import TERMS

Matrix = NDArray[np.float64]

POINTS = TERMS - 2  # of collocation
SITES = TERMS  # the Gauss points, then the left end and the right
IN_ORDER = (POINTS, *range(POINTS), POINTS + 1)  # those sites, from left to right


def gauss(count: int) -> tuple[Matrix, Matrix]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def basis(t: Matrix, order: int = 0) -> Matrix:
    """Takes a series to its derivative of that order at each t."""
    return legendre.legvander(2 * t - 1, TERMS - 1 - order) @ legendre.legder(
        np.eye(TERMS), order, scl=2
    )


def _fit(t: Matrix, weights: Matrix) -> Matrix:
    """Takes values at Gauss points to the series through them."""
    return (2 * np.arange(len(t)) + 1)[:, None] * basis(t)[:, : len(t)].T * weights


def _half(side: int) -> Matrix:
    """Takes a series to that of its left (0) or right (1) half. Exact, and so triangular."""
    powers = [
        [(-1) ** (j + k) * comb(j, k) * comb(j + k, k) for k in range(TERMS)] for j in range(TERMS)
    ]
    matrix = np.zeros((TERMS, TERMS))
    for j in range(TERMS):
        rest = [
            sum(
                Fraction(powers[j][k] * comb(k, i) * side ** (k - i), 2**k) for k in range(i, TERMS)
            )
            for i in range(TERMS)
        ]
        for i in range(j, -1, -1):
            share = Fraction(rest[i]) / powers[i][i]
            rest = [r - share * p for r, p in zip(rest, powers[i], strict=True)]
            matrix[i, j] = share
    return matrix


GAUSS, WEIGHTS = gauss(POINTS)
SITE = np.concatenate([GAUSS, [0.0, 1.0]])
SAMPLE, _SAMPLE_WEIGHTS = gauss(TERMS)
_FIT = _fit(SAMPLE, _SAMPLE_WEIGHTS)


def fit(values: Matrix) -> Matrix:
    """Series, along a new last axis, from values at SAMPLE along the first.

    It is no matrix product, whose rounding could depend on how many series there are.
    """
    series = np.zeros((*values.shape[1:], TERMS))
    for weights, value in zip(_FIT.T, values, strict=True):
        series += weights * value[..., None]
    return series


# A correction is given by its highest derivative w at the Gauss points, the derivative below that
# at t = 0, and for second order its value at t = 1. Unlike two end values, these fix it in a cell
# that touches a centre, too.
_once = legendre.legint(_fit(GAUSS, WEIGHTS), lbnd=-1, scl=0.5)
_twice = legendre.legint(_once, lbnd=1, scl=0.5)
ONCE_INTEGRATED = basis(GAUSS)[:, :-1] @ _once  # w -> the derivative below it, at the Gauss points
TWICE_INTEGRATED = basis(GAUSS) @ _twice
LEFT_VALUE = -WEIGHTS * (1 - GAUSS)  # w -> the value at t = 0, for second order
_one, _line = np.zeros((2, TERMS, 1))
_one[0], _line[:2, 0] = 1.0, [-0.5, 0.5]


class Interior(NamedTuple):
    """Linear maps from the six unknowns that a field has inside a cell."""

    derivatives: list[Matrix]  # to each one at the Gauss points, from the value to the highest
    rise: list[float]  # to what the derivative below the highest gains across the cell
    left_value: list[float]
    series: Matrix  # it also takes that derivative at t = 0, and for second order the value at 1


@cache
def interior(order: int, by_value: bool) -> Interior:
    """The unknowns are w, or `by_value` what w adds to the field at the Gauss points."""
    if not order:
        return Interior([], [], [], _one)
    maps = [TWICE_INTEGRATED, ONCE_INTEGRATED, np.eye(POINTS)][2 - order :]
    to_w = np.linalg.inv(maps[0]) if by_value else np.eye(POINTS)
    series, ends = (
        (_twice, [_line, _one]) if order == 2 else (np.vstack([_once, 0 * GAUSS]), [_one])
    )
    return Interior(
        [np.eye(POINTS) if by_value else maps[0], *(each @ to_w for each in maps[1:])],
        (WEIGHTS @ to_w).tolist(),
        (LEFT_VALUE @ to_w).tolist(),
        np.hstack([series @ to_w, *ends]),
    )


values_at_sites = linear_map(basis(SITE))
values_at_ends = linear_map(basis(SITE[POINTS:]))
series_of_samples = linear_map(_FIT)
left_half, right_half = linear_map(_half(0)), linear_map(_half(1))
# The nearest series to those of both halves, side by side
_NORMS = 2.0 * np.arange(TERMS) + 1
whole_of_halves = linear_map(np.hstack([_half(s).T / _NORMS for s in (0, 1)]) * _NORMS[:, None] / 2)
# From values at the Gauss points: the first term of their series, the mean, and the last two
mean_and_tail = linear_map(np.vstack([WEIGHTS, _fit(GAUSS, WEIGHTS)[-2:]]))
