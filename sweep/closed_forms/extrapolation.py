"""The limit of a profile at a position where its formula is 0/0."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Points = NDArray[np.intp]
Function = Callable[[Array, Points], Array]  # (sites, points) of the points listed

ORDER = 5  # of the extrapolation
DEPTHS = (14, 28, 140)  # halvings of the distance; most points need only the first few
EXACT = 2e-14
SETTLED = 1e-5  # estimates that agreed this well and drift apart again have met rounding error
ACCEPTABLE = 1e-3


def limit(function: Function, position: Array, reach: Array) -> Array:
    """Extrapolate from position + reach/2^k. NaN where there is no finite limit.

    Just stepping very close would not do: (1 - exp(-x))/x is 0 at x = 1e-20.
    """
    result = np.full(len(position), np.nan)
    points = np.arange(len(position))
    for depth in DEPTHS:
        values = function(
            position[points] + np.ldexp(reach[points], -np.arange(depth)[:, None]), points
        )
        result[points], final = _extrapolate(values)
        points = points[~final]
        if not len(points):
            break
    return result


def _extrapolate(values: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The best of Richardson's estimates, and whether going closer could not improve on it."""
    estimates, sizes = values, np.abs(values)
    for order in range(1, ORDER + 1):
        estimates = estimates[1:] + np.diff(estimates, axis=0) * (1 / (2**order - 1))
        sizes = np.maximum(sizes[1:], sizes[:-1])
    best, least = estimates[0], np.where(sizes[0] == 0, 0.0, np.inf)
    final = ~np.isfinite(values[-1])  # it is undefined all around, not just at one position
    step = np.zeros_like(best)
    for k in range(1, len(estimates)):
        last_step, step = step, np.abs(estimates[k] - estimates[k - 1])
        change = step / sizes[k]
        better = ~final & (change < least) & ((change <= SETTLED) | (step < 0.9 * last_step))
        best, least = np.where(better, estimates[k], best), np.where(better, change, least)
        final |= (least <= EXACT) | (least <= SETTLED) & ~(change <= 8 * least)
    # A limit of 0 that is approached like x*log(x) is never reached in relative terms.
    vanishes = np.abs(values[-1]) < EXACT * np.abs(values[0])
    return np.where(least <= ACCEPTABLE, best, np.where(vanishes, 0.0, np.nan)), final
