"""The constants of the difference scheme: collocation at six Gauss points in each cell.

On a cell a field is a Legendre series of eight terms. The equations hold at the Gauss points, and
values and slopes are continuous between cells. The error is O(h^12) at the nodes and in integrals,
and O(h^8) elsewhere. No equation is evaluated at a node, so a centre needs no special formula.

Here the cell is 0 <= t <= 1, and derivatives are with respect to t.
"""

from fractions import Fraction
from math import comb

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from kernels.lanes.types import linear_map
from kernels.profiles import TERMS

Matrix = NDArray[np.float64]

POINTS = TERMS - 2  # of collocation; the other two conditions join a cell to its neighbours
SITES = TERMS  # the Gauss points, then one site just inside each end


def gauss(count: int) -> tuple[Matrix, Matrix]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def basis(t: Matrix, order: int = 0) -> Matrix:
    """Takes a series to its derivative of that order at each t."""
    return legendre.legvander(2 * t - 1, TERMS - 1 - order) @ legendre.legder(
        np.eye(TERMS), order, scl=2
    )


def jet(t: float) -> Matrix:
    """Takes a series to its value, slope and curvature at t."""
    return np.vstack([basis(np.array([t]), order) for order in range(3)])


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
_INSIDE = np.array([1e-9, 1 - 1e-9])
SITE = np.concatenate([GAUSS, _INSIDE])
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


# A correction is given by its curvature at the Gauss points, its slope at t = 0 and its value at
# t = 1. Unlike two end values, these fix it in a cell that touches a centre, too.
_slope = legendre.legint(_fit(GAUSS, WEIGHTS), lbnd=-1, scl=0.5)
_value = legendre.legint(_slope, lbnd=1, scl=0.5)
_line = np.zeros((TERMS, 2))
_line[:2] = [[-0.5, 1.0], [0.5, 0.0]]
BY_CURVATURE = np.stack([basis(GAUSS, k) @ _value for k in (0, 1)], axis=-1)  # value and slope
ENDS_BY_CURVATURE = np.array([-WEIGHTS * (1 - GAUSS), WEIGHTS])  # value at 0, and slope at 1
SERIES_OF_CORRECTION = np.hstack([_value, _line])

values_at_sites = linear_map(basis(np.concatenate([GAUSS, [0.0, 1.0]])))
left_jet, right_jet = linear_map(jet(0.0)), linear_map(jet(1.0))
series_of_samples = linear_map(_FIT)
left_half, right_half = linear_map(_half(0)), linear_map(_half(1))

# From values at all SITES: their mean over the cell, and by how much the polynomial through the
# Gauss points misses the two outer sites. A jump anywhere in the cell shows in the latter.
_reach = basis(_INSIDE)[:, :POINTS] @ _fit(GAUSS, WEIGHTS)
mean_and_defects = linear_map(np.block([[WEIGHTS, np.zeros(2)], [_reach, -np.eye(2)]]))
