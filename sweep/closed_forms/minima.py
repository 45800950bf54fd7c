"""The least value of a residual in a box, at many points: a scan, then Newton's method.

Each unknown is z = first cos^2 t + last sin^2 t, so that the angles t are free and a minimum at an
end of a bracket is like any other. Derivatives are differences along the axes of the last Hessian,
in lengths over which the residual rises by a fixed share. They stay accurate in a narrow valley.
"""

import itertools

import numpy as np

from sweep.closed_forms.boxes import Trial, spread
from sweep.closed_forms.extrapolation import Array, Points
from sweep.sharing import checkpoint

SCAN_EACH = 36  # values, for each unknown
REFINEMENTS, HALVED = 5, 16  # of a scan of one unknown, and the intervals that each halves
DESCENTS = 5  # from the lowest places of the scan
MOST_STEPS = 60
CURVATURE = 1e-5  # second differences by the residual: far above its noise, and still quadratic
LONGEST_AXIS = 0.01  # in radians
SETTLED = 0.01  # a Newton step of this many axes leaves about 1e-9 of the width of the minimum
NOISE = 1e-7  # the share by which a step within the stencil may seem to raise the residual
MOST_TRIES = 8  # of longer or shorter steps along one line
POINTS_AT_ONCE = 1024  # each has a row for every value of the scan


def least(residual: Trial, first: Array, last: Array) -> Array:
    """(point, unknown): where the residual is least. NaN if it is defined nowhere in the scan."""

    def values_at(angles: Array, points: Points) -> Array:
        return first[points] * np.cos(angles) ** 2 + last[points] * np.sin(angles) ** 2

    def height(angles: Array, points: Points) -> Array:
        """`angles` is (..., row, unknown)."""
        checkpoint.get()()
        owners = np.broadcast_to(points, angles.shape[:-1]).ravel()
        found = residual(values_at(angles.reshape(-1, first.shape[1]), owners), owners)
        return np.where(np.isnan(found), np.inf, found).reshape(angles.shape[:-1])

    best = np.full(first.shape, np.nan)
    boxed = np.flatnonzero(np.isfinite(last - first).all(axis=1))
    for start in range(0, max(len(boxed), 1), POINTS_AT_ONCE):
        points = boxed[start : start + POINTS_AT_ONCE]
        a, b = first[points], last[points]
        scan = spread(a, b, SCAN_EACH * a.shape[1])
        angles = np.arctan2(np.abs(scan - a) ** 0.5, np.abs(b - scan) ** 0.5)
        heights = height(angles, points)
        if a.shape[1] == 1:
            angles, heights = _local_minima(height, angles, heights, points)
        angles, heights = _lowest(heights, angles, heights, DESCENTS)
        runs = np.isfinite(heights)
        owners = np.broadcast_to(points, runs.shape)[runs]
        angles[runs], heights[runs] = _descend(height, angles[runs], heights[runs], owners)
        lowest = angles[heights.argmin(axis=0), np.arange(len(points))]
        found = values_at(lowest, points).clip(np.minimum(a, b), np.maximum(a, b))
        best[points] = np.where(np.isfinite(heights.min(axis=0))[:, None], found, np.nan)
    return best


def _local_minima(height: Trial, t: Array, f: Array, points: Points) -> tuple[Array, Array]:
    """A scan of one unknown, made finer where it is low, with all but its local minima infinite.

    The residual of order k has up to k narrow dips side by side.
    """
    t, f = _lowest(t[..., 0], t, f)
    for _ in range(REFINEMENTS):
        promise = np.minimum(f[:-1], f[1:]) / np.diff(t[..., 0], axis=0) ** 2
        middles, _ = _lowest(promise, 0.5 * (t[:-1] + t[1:]), promise, HALVED)
        t, f = np.concatenate([t, middles]), np.concatenate([f, height(middles, points)])
        t, f = _lowest(t[..., 0], t, f)
    padded = np.pad(f, [(1, 1), (0, 0)], constant_values=np.inf)
    return t, np.where((f < padded[:-2]) & (f <= padded[2:]), f, np.inf)


def _lowest(keys: Array, t: Array, f: Array, count: int | None = None) -> tuple[Array, Array]:
    """Each point's angles and heights in the order of its keys."""
    order = keys.argsort(axis=0, kind="stable")[:count]
    return np.take_along_axis(t, order[..., None], 0), np.take_along_axis(f, order, 0)


def _descend(height: Trial, t: Array, f: Array, owners: Points) -> tuple[Array, Array]:
    """The local minimum below each row of angles, and its height."""
    size = t.shape[1]
    room = np.minimum(t, np.pi / 2 - t) + np.finfo(float).eps
    axes = np.eye(size) * (LONGEST_AXIS * np.minimum(room, 0.1))[:, None]  # in its columns
    rows = np.flatnonzero(f > 0)
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        gradient, hessian = _differences(height, t[rows], f[rows], axes[rows], owners[rows])
        defined = np.isfinite(hessian).all(axis=(1, 2)) & np.isfinite(gradient).all(axis=1)
        axes[rows[~defined]] /= 8
        at, hessian, gradient = rows[defined], hessian[defined], gradient[defined]

        bends, turn = np.linalg.eigh(hessian)
        slopes, turned = (turn * gradient[..., None]).sum(axis=1), axes[at] @ turn
        moves = -slopes / np.maximum(np.abs(bends), np.finfo(float).eps)
        hilltop = bends < -NOISE
        moves = np.where(hilltop, np.copysign(np.maximum(np.abs(moves), 1), moves), moves)
        step = (turned * moves[:, None]).sum(axis=-1)
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        length, fine = np.abs(moves).max(axis=1), np.abs(bends).max(axis=1) < 100 * CURVATURE
        ceiling = f[at] * (1 + NOISE * (fine & (length < 1)))
        hoped = f[at] * (1 + 0.55 * (slopes * moves).sum(axis=1) - NOISE)
        factor, reached = _along(height, t[at], step, owners[at], ceiling, hoped)
        moved = factor > 0
        share = np.where(moved, reached / f[at], 1)
        t[at], f[at] = t[at] + factor[:, None] * step, np.where(moved, reached, f[at])

        turned *= np.sqrt(CURVATURE * share[:, None] / np.abs(bends)).clip(1e-4, 30)[:, None]
        axes[at] = turned / np.maximum(np.abs(turned).max(axis=1, keepdims=True) / LONGEST_AXIS, 1)
        resolved = np.abs(axes[at]).max(axis=(1, 2)) < 8 * np.spacing(np.abs(t[at]).max(axis=1))
        done = fine & (~moved | (length < SETTLED)) | resolved | (f[at] == 0)
        rows = np.setdiff1d(rows, at[done], assume_unique=True)
    return t, f


def _differences(
    height: Trial, t: Array, f: Array, axes: Array, owners: Points
) -> tuple[Array, Array]:
    """The gradient, to fourth order, and the Hessian: along the axes, and divided by `f`."""
    unit = np.eye(size := t.shape[1])
    pairs = list(itertools.combinations(range(size), 2))
    ahead = np.array([*unit, *2 * unit, *(unit[i] + unit[j] for i, j in pairs)])
    offsets = (axes * np.array([ahead, -ahead])[:, :, None, None]).sum(axis=-1)
    forward, backward = height(t + offsets, owners) / f - 1
    odd, even = forward - backward, forward + backward
    hessian = unit * even[:size].T[:, None]
    for (i, j), both in zip(pairs, even[2 * size :], strict=True):
        hessian[:, i, j] = hessian[:, j, i] = (both - even[i] - even[j]) / 2
    return ((8 * odd[:size] - odd[size : 2 * size]) / 12).T, hessian


def _along(
    height: Trial, t: Array, step: Array, owners: Points, ceiling: Array, hoped: Array
) -> tuple[Array, Array]:
    """The multiple of each step to take, or 0, and the height there. A step that ends above the
    `ceiling` is shortened. One that ends below what was `hoped` for is lengthened, since the
    residual of a high order is far flatter than a parabola."""
    factor, reached = np.ones(len(t)), height(t + step, owners)
    short, long = reached < np.minimum(hoped, ceiling), ~(reached < ceiling)
    for _ in range(MOST_TRIES):
        if not len(at := np.flatnonzero(short | long)):
            break
        tried = factor[at] * np.where(short[at], 2, 0.25)
        found = height(t[at] + tried[:, None] * step[at], owners[at])
        short[at] &= found < reached[at]
        taken = short[at] | long[at]
        factor[at[taken]], reached[at[taken]] = tried[taken], found[taken]
        long[at] &= ~(found < ceiling[at])
    return np.where(long, 0, factor), reached
