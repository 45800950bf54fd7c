"""For many points at once, the root of an equation that is nearest to one end of a bracket.

A scan from that end looks for a change of sign. It also looks into every dip of |f|, which may
hide two roots, and up to every edge of the region where f is defined. The equation is compiled;
the steps here are whole-array operations on the points that are still searching.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.closed_forms.limits import Array, Function

Points = NDArray[np.intp]
Truths = NDArray[np.bool_]

EPSILON, TINY = float(np.finfo(float).eps), float(np.finfo(float).tiny)
STRIDE = 8  # sites of the scan between two looks at its results
LONGEST_STEP = 1 / 32  # of the bracket
NEARBY = 2.0**-8  # of an end's scale
BY_ROUNDING = 1e-10  # an end is a root if f is this much smaller there than nearby
RUNGS = 2.0 ** np.arange(-41, -4, 6)  # of the start's scale: where f is tested for being flat
FLAT = 0.25
ZOOMS = 16
MOST_ITERATIONS = 200


class Bracket(NamedTuple):
    """f(a) and f(b) differ in sign, or one is 0."""

    a: Array
    b: Array
    fa: Array
    fb: Array


def nearest_root(equation: Function, start: Array, end: Array) -> Array:
    """NaN where there is none. A pole or a jump is not a root."""
    roots = np.full(len(start), np.nan)
    points = np.flatnonzero(np.isfinite(end - start))
    ends = np.stack([start, end])
    width, direction = np.abs(end - start), np.sign(end - start)
    unit = np.minimum(width, 1.0)
    scales = np.where(ends == 0, unit, np.minimum(width, np.abs(ends)))
    inwards = scales * np.stack([direction, -direction])
    sites = np.concatenate([ends, ends + NEARBY * inwards, start + RUNGS[:, None] * inwards[0]])
    values = np.full(sites.shape, np.nan)
    values[:, points] = equation(sites[:, points], points)
    at_ends, at_nearby, at_rungs = values[:2], values[2:4], values[4:]
    ratio = at_ends / np.where(np.isinf(at_nearby), np.nan, at_nearby)
    end_is_root = (at_ends == 0) | (ratio > 0) & (ratio < BY_ROUNDING)

    # How close the scan comes to each end. It passes over the stretch where f is still flat.
    closest = scales * np.where(ends == 0, EPSILON, np.where(np.isnan(at_ends), 2.0**-48, NEARBY))
    change = np.abs(at_rungs / at_ends[0] - 1)
    change[1:] = np.maximum(change[1:], RUNGS[1] / RUNGS[0] * change[:-1])  # in case f came back
    flat = np.logical_and.accumulate(change < FLAT)
    closest[0] = scales[0] * np.append(EPSILON, RUNGS)[flat.sum(axis=0)]

    points = points[(at_ends[0, points] != 0) & (width[points] > 0)]
    x, f = np.stack([start[points]] * 2), np.stack([at_ends[0, points]] * 2)
    while len(points):
        sites = _next_sites(x[-1], ends[:, points], closest[:, points])
        x, f = np.concatenate([x, sites]), np.concatenate([f, equation(sites, points)])
        found, reached = _first_candidate(equation, x, f, points, unit[points])
        close = np.abs(found - start[points]) < 1e-6 * unit[points]
        if len(doubtful := np.flatnonzero(close & np.isnan(at_ends[0, points]))):
            steady = _is_steady(
                equation, start[points[doubtful]], found[doubtful], points[doubtful]
            )
            found[doubtful[~steady]] = np.nan
        roots[points] = found
        rows = np.stack([reached - 1, reached])
        x, f = np.take_along_axis(x, rows, 0), np.take_along_axis(f, rows, 0)
        going = np.isnan(found) & (x[1] != end[points])
        points, x, f = points[going], x[:, going], f[:, going]
    roots = np.where(end_is_root[0] & ~(np.abs(roots - start) < NEARBY * scales[0]), start, roots)
    return np.where(np.isnan(roots) & end_is_root[1], end, roots)


def _next_sites(x: Array, ends: Array, closest: Array) -> Array:
    """Even steps in the middle of the bracket; geometric ones near its ends, and near 0."""
    start, end = ends
    direction, width = np.sign(end - start), np.abs(end - start)
    longest, fine = LONGEST_STEP * width, NEARBY * np.minimum(width, 1.0)
    past_zero = np.where(np.sign(start) == -np.sign(end), np.minimum(longest, LONGEST_STEP), np.inf)
    sites = np.empty((STRIDE, len(x)))
    for site in sites:
        gone, left = np.abs(x - start), np.abs(end - x)
        outward = np.maximum(np.where(gone < fine, 1.5, 0.5) * gone, closest[0])
        inward = np.where(left < fine, 0.75, 0.5) * left
        step = np.minimum(
            np.minimum(outward, inward), np.minimum(longest, 0.6 * np.abs(x) + past_zero)
        )
        moved = x + direction * np.maximum(step, EPSILON * np.abs(x) + TINY)
        x = site[:] = np.where((left <= closest[1]) | (direction * (end - moved) <= 0), end, moved)
    return sites


def _crossings(f: Array) -> Truths:
    """Whether f changes sign, or becomes 0, from each row to the next."""
    return (f[:-1] < 0) & (f[1:] >= 0) | (f[:-1] > 0) & (f[1:] <= 0)


def _first_candidate(
    equation: Function, x: Array, f: Array, points: Points, unit: Array
) -> tuple[Array, Points]:
    """Examine the first sign of a root after row 1. Returns the root or NaN, and the row reached."""
    size, undefined = np.abs(f), np.isnan(f)
    crossing = _crossings(f[1:])
    edge = (undefined[1:-1] != undefined[2:]) & ~((x[1:-1] == x[:-2]) & undefined[1:-1])
    dip = (size[1:-1] <= size[:-2]) & ((1 + 1e-9) * size[1:-1] < size[2:]) & (x[1:-1] != x[:-2])
    event = crossing | edge | dip
    eventful = event.any(axis=0)
    reached = np.where(eventful, event.argmax(axis=0) + 2, len(x) - 1)

    some = np.flatnonzero(eventful)
    row = reached[some]
    bracket = Bracket(x[row - 1, some], x[row, some], f[row - 1, some], f[row, some])
    if len(hidden := np.flatnonzero(~crossing[row - 2, some])):
        column, far = some[hidden], row[hidden]
        near = np.where(edge[far - 2, column], far - 1, far - 2)
        uncovered = _zoom(equation, x[near, column], x[far, column], points[column])
        for whole, part in zip(bracket, uncovered, strict=True):
            whole[hidden] = part
    roots = np.full(len(points), np.nan)
    roots[some] = _solve(equation, bracket, points[some], unit[some])
    return roots, reached


def _zoom(equation: Function, near: Array, far: Array, points: Points) -> Bracket:
    """Close in on the edge of a NaN region, or else on the smallest |f|, until the sign changes."""
    found = np.full((4, len(points)), np.nan)
    left = np.arange(len(points))
    fractions = np.linspace(0, 1, 9)[:, None]
    largest = np.zeros(len(points))
    for _ in range(ZOOMS):
        x = near * (1 - fractions) + far * fractions
        f = equation(x, points[left])
        size, undefined, each = np.abs(f), np.isnan(f), np.arange(len(left))
        crossing, edge = _crossings(f), undefined[:-1] != undefined[1:]
        crosses, has_edge = crossing.any(axis=0), edge.any(axis=0)
        row = crossing.argmax(axis=0)
        pair = np.stack([x[row, each], x[row + 1, each], f[row, each], f[row + 1, each]])
        found[:, left[crosses]] = pair[:, crosses]

        lowest = size.argmin(axis=0)
        low = np.where(has_edge, edge.argmax(axis=0), np.maximum(lowest - 1, 0))
        high = np.where(has_edge, low + 1, np.minimum(lowest + 1, len(x) - 1))
        least, beside = size[lowest, each], np.maximum(size[low, each], size[high, each])
        largest[left] = np.maximum(largest[left], np.minimum(size[0], size[-1]))
        touches = ~crosses & np.isfinite(largest[left]) & (least <= EPSILON * largest[left])
        found[:2, left[touches]], found[2:, left[touches]] = x[lowest, each][touches], 0.0
        going = ~crosses & ~touches & (has_edge | (beside > 1.25 * least))
        left, near, far = left[going], x[low, each][going], x[high, each][going]
        if not len(left):
            break
    return Bracket(*found)


def _solve(equation: Function, bracket: Bracket, points: Points, unit: Array) -> Array:
    """The root in each bracket; NaN if the sign changes at a pole or a jump."""
    a, b, fa, fb = _narrow(equation, bracket, points)
    roots = np.where(np.abs(fa) < np.abs(fb), a, b)
    left_over = np.where((fa == 0) | (fb == 0), 0.0, np.maximum(np.abs(fa), np.abs(fb)))
    sure = left_over <= 1e-6 * np.minimum(np.abs(bracket.fa), np.abs(bracket.fb))
    if len(unsure := np.flatnonzero(~sure & np.isfinite(left_over))):
        root = roots[unsure]
        step = np.maximum(1e-3 * np.abs(root), 1e-9 * unit[unsure])
        around = np.abs(equation(np.stack([root - step, root + step]), points[unsure]))
        sure[unsure] = np.fmin(*around) > 100 * left_over[unsure]
    return np.where(sure & np.isfinite(left_over), roots, np.nan)


def _narrow(equation: Function, bracket: Bracket, points: Points) -> Bracket:
    """Chandrupatla's method, until the ends are neighbouring doubles or nearly so."""
    result = np.stack(bracket)
    a, b, fa, fb = bracket
    left = np.arange(len(points))
    c, fc, t = a, fa, np.clip(fa / (fa - fb), 0.01, 0.99)
    for _ in range(MOST_ITERATIONS):
        margin = (EPSILON * np.minimum(np.abs(a), np.abs(b)) + TINY) / np.abs(b - a)
        going = (margin < 0.5) & (np.abs(fa) > 0) & (fb != 0)
        if not going.all():
            done, going = np.flatnonzero(~going), np.flatnonzero(going)
            result[:, left[done]] = a[done], b[done], fa[done], fb[done]
            left, a, b, fa, fb, t, margin = (v[going] for v in (left, a, b, fa, fb, t, margin))
        if not len(left):
            break
        x = a + np.minimum(np.maximum(t, margin), 1 - margin) * (b - a)
        if (lost := ~((np.minimum(a, b) < x) & (x < np.maximum(a, b)))).any():
            x[lost] = _middle(a[lost], b[lost])
        (f,) = equation(x[None], points[left])
        same = (f < 0) == (fa < 0)
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        a, fa, b, fb = x, f, np.where(same, b, a), np.where(same, fb, fa)
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        t = fa / (fb - fc) * (fc / (fb - fa) - (c - a) / (b - a) * fb / (fc - fa))
        t[~((phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi))] = np.nan  # so bisect
    result[:, left] = np.nan
    return Bracket(*result)


def _middle(a: Array, b: Array) -> Array:
    """Half way in the order of doubles: the geometric mean, for ends decades apart."""
    half_way = ((np.abs(a).view(np.int64) >> 1) + (np.abs(b).view(np.int64) >> 1)).view(np.float64)
    return np.where(np.sign(a) == -np.sign(b), 0.0, np.copysign(half_way, a + b))


def _is_steady(equation: Function, start: Array, root: Array, points: Points) -> Truths:
    """Whether f keeps one sign on each side. Near a 0/0, rounding alone makes it cross zero."""
    factors = np.array([1.13, 1.29, 1.52, 1.83, 2.31, 2.97])[:, None]
    signs = np.sign(
        equation(start + (root - start) * np.concatenate([1 / factors, factors]), points)
    )
    before, after = np.split(signs, 2)
    return ((before == before[0]) & (after == -before[0])).all(axis=0)
