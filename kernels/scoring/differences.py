"""The largest difference between two piecewise polynomials, each on a mesh of its own."""

import numpy as np
from numpy.typing import NDArray

from kernels.lanes.jit import inline, kernel
from kernels.profiles import TERMS, Profiles

SAMPLES = 9  # in each stretch that lies within one cell of both
CLOSE = 0.8  # a hump of the samples that is at least this share of the largest is climbed
CLIMBS = 3  # parabolas, each on a third of the width. One leaves about 1e-3 of a smooth hump.


@inline
def _value(profiles: Profiles, cell: int, field: int, x: float) -> float:
    left, right = profiles.edges[cell, 0], profiles.edges[cell, 1]
    z, later, last = (2 * x - left - right) / (right - left), 0.0, 0.0
    for j in range(TERMS - 1, -1, -1):  # Clenshaw's recurrence
        term = profiles.series[cell, field, j] - (j + 1) / (j + 2) * later
        later, last = last, term + (2 * j + 1) / (j + 1) * z * last
    return last


@inline
def _gap(a: Profiles, i: int, b: Profiles, k: int, field: int, x: float) -> float:
    return abs(_value(a, i, field, x) - _value(b, k, field, x))


@inline
def _within(a: Profiles, i: int, b: Profiles, k: int, field: int, largest: float) -> float:
    """`largest`, or more if the difference between these two cells is."""
    low, high = max(a.edges[i, 0], b.edges[k, 0]), min(a.edges[i, 1], b.edges[k, 1])
    step, best, place = (high - low) / (SAMPLES - 1), 0.0, low
    for j in range(SAMPLES if high > low else 0):
        gap = _gap(a, i, b, k, field, low + j * step)
        best, place = (gap, low + j * step) if gap > best else (best, place)
    for _ in range(CLIMBS if best > CLOSE * largest else 0):
        middle = min(max(place, low + step), high - step)
        before, here = _gap(a, i, b, k, field, middle - step), _gap(a, i, b, k, field, middle)
        after = _gap(a, i, b, k, field, middle + step)
        if 2 * here > before + after:
            top = middle + 0.5 * step * (after - before) / (2 * here - before - after)
            top = min(max(top, low), high)
            gap = _gap(a, i, b, k, field, top)
            best, place = (gap, top) if gap > best else (best, place)
        step /= 3
    return max(best, largest)


@kernel
def largest_gaps(a: Profiles, b: Profiles, gaps: NDArray[np.float64]) -> None:
    """Fill (field, point), over the stretch that both cover, for the points that both have."""
    for point in range(gaps.shape[1]):
        for field in range(gaps.shape[0] if a.cells[point] and b.cells[point] else 0):
            i, k, largest = a.first[point], b.first[point], 0.0
            while i < a.first[point] + a.cells[point] and k < b.first[point] + b.cells[point]:
                largest = _within(a, i, b, k, field, largest)
                i, k = (i + 1, k) if a.edges[i, 1] < b.edges[k, 1] else (i, k + 1)
            gaps[field, point] = largest
