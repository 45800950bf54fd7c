"""Several equations in as many unknowns, at many points: Newton's method from many starts."""

import numpy as np
from numpy.typing import NDArray

from sweep.closed_forms.boxes import Trial, solve_each, spread
from sweep.closed_forms.extrapolation import Array, Points
from sweep.sharing import checkpoint

STARTS_EACH = (16, 96)  # for each unknown; the second, where the first led to no root
FEWEST_STARTS = 3  # for each unknown of a linear system, which has one root
MOST_STEPS = 60  # from far away, a step only halves the distance to the root of a quadratic
MOST_HALVINGS = 8  # of a step that ends where an equation is undefined
BACKWARD_ERROR = 1e-11  # of the unknowns. The step that follows leaves only rounding.
ROUNDING = 4e-15  # of the terms of an equation
SINGULAR = 1e14  # a condition number at which a root is one of a continuum
ROWS_AT_ONCE = 2**15  # one for each start of each point


def nearest_root(equations: Trial, first: Array, last: Array, linear: bool) -> Array:
    """(point, unknown): of the roots found in the box, the nearest to its corner `first`.

    `equations` gives (row, equation, 2 + unknown): its value, the size of its terms, its slopes.
    """
    roots = np.full(first.shape, np.nan)
    boxed = np.isfinite(last - first).all(axis=1)
    for each in (FEWEST_STARTS,) if linear else STARTS_EACH:
        count = each * first.shape[1]
        left, size = np.flatnonzero(boxed & np.isnan(roots[:, 0])), max(ROWS_AT_ONCE // count, 1)
        for points in np.split(left, range(size, len(left), size)):
            roots[points] = _from_starts(equations, points, first[points], last[points], count)
    return roots


def _from_starts(equations: Trial, points: Points, a: Array, b: Array, count: int) -> Array:
    """Every other start may leave the box on its way, since a face can block the way to a root."""
    starts = np.concatenate([a[None], spread(a, b, count)])
    low, high, width = np.minimum(a, b), np.maximum(a, b), np.abs(b - a)
    margin: Array = np.resize([0.0, 1.0], (len(starts), 1, 1)) * width
    z, *walls = (each.reshape(-1, a.shape[1]) for each in (starts, low - margin, high + margin))
    found = _newton(equations, z, np.tile(points, len(starts)), *walls).reshape(starts.shape)
    inside = found.clip(low, high)
    found = np.where(np.abs(found - inside) <= ROUNDING * np.abs(inside), inside, np.nan)
    distances = (((found - a) / np.where(a == b, 1, width)) ** 2).sum(axis=-1)
    nearest = np.where(np.isnan(distances), np.inf, distances).argmin(axis=0), np.arange(len(a))
    return np.where(np.isnan(distances[nearest])[:, None], np.nan, found[nearest])


def _newton(equations: Trial, z: Array, owners: Points, low: Array, high: Array) -> Array:
    """Each step is cut back to these walls. NaN for a start that leads to no root."""
    roots, rows = np.full(z.shape, np.nan), np.arange(len(z))
    before, halvings = z, np.full(len(z), MOST_HALVINGS)
    for _ in range(MOST_STEPS):
        checkpoint.get()()
        table = equations(z, owners[rows])
        values, terms, jacobian = table[..., 0], table[..., 1], table[..., 2:]
        defined = np.all(np.isfinite(table), axis=(1, 2))
        sway = (np.abs(jacobian) * np.abs(z)[:, None]).sum(axis=-1)
        met = defined & (np.abs(values) <= BACKWARD_ERROR * sway + ROUNDING * terms).all(axis=1)
        after = (z - solve_each(jacobian, values)).clip(low[rows], high[rows])
        isolated = np.flatnonzero(met)[_is_regular(jacobian[met])]
        roots[rows[isolated]] = after[isolated]

        after = np.where(defined[:, None], after, 0.5 * (z + before))
        before, halvings = np.where(defined[:, None], z, before), np.where(defined, 0, halvings + 1)
        busy = ~met & (halvings <= MOST_HALVINGS) & (np.abs(after - z).max(axis=1) > 0)
        rows, z, before, halvings = rows[busy], after[busy], before[busy], halvings[busy]
        if not len(rows):
            break
    return roots


def _is_regular(jacobian: Array) -> NDArray[np.bool_]:
    """Whatever the units of the unknowns and of the equations."""
    for axis in (1, 2):
        largest = np.abs(jacobian).max(axis=axis, keepdims=True)
        jacobian = jacobian / np.where(largest > 0, largest, 1)
    return np.linalg.cond(jacobian, 1) < SINGULAR if len(jacobian) else np.zeros(0, bool)
