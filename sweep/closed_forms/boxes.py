"""What the searches for several unknowns share. Unknowns lie along the last axis of an array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sweep.closed_forms.extrapolation import Array, Points

Trial = Callable[[Array, Points], Array]  # from values of the unknowns, and the point of each row

DECADES = 7  # below the width of its bracket, down to which a start for an unknown is tried


def even_shares(count: int, size: int) -> Array:
    """(point, axis) in the unit cube, from its centre on. Any run of them fills it evenly."""
    ratio = 2.0
    for _ in range(64):  # towards the golden ratio, or its like for more axes
        ratio = (1 + ratio) ** (1 / (size + 1))
    return np.mod(0.5 + np.outer(range(count), ratio ** -np.arange(1.0, size + 1)), 1)


def spread(first: Array, last: Array, count: int) -> Array:
    """(start, point, unknown), within the brackets. A sixth crowd towards each end, and a sixth
    towards the value nearest to 0, since a bracket is often far wider than its unknown is large."""
    even = first + even_shares(count, first.shape[-1])[:, None] * (last - first)
    crowded = count // 6
    factors = 10 ** (-DECADES * np.arange(1, crowded + 1)[:, None, None] / crowded)
    zero = np.clip(0, np.minimum(first, last), np.maximum(first, last))
    at_an_end = (zero == first) | (zero == last)  # which then gets other distances than before
    anchors: list[tuple[Array, Any]] = [
        (first, 1),
        (last, 1),
        (zero, np.where(at_an_end, 10 ** (DECADES / crowded / 2), 1)),
    ]
    near = [
        anchor + (even[k * crowded : (k + 1) * crowded] - anchor) * factors * shift
        for k, (anchor, shift) in enumerate(anchors)
    ]
    return np.concatenate([even[: count - 3 * crowded], *near])


def solve_each(matrices: Array, sides: Array) -> Array:
    """(..., n) from (..., n, n) and (..., n). NaN where a matrix is singular."""
    try:
        return np.linalg.solve(matrices, sides[..., None])[..., 0].astype(float, copy=False)
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(matrices).logabsdet > -np.inf
    solutions = np.full(sides.shape, np.nan)
    solutions[regular] = np.linalg.solve(matrices[regular], sides[regular][..., None])[..., 0]
    return solutions
