"""From a hint of a root to the root, in each lane. Written as IR: see `kernels.ir.control`."""

import sys
from collections.abc import Callable
from math import inf, nan
from typing import NamedTuple

from kernels.ir.control import Variables, repeat
from kernels.ir.vector import Mask, Vector

Equation = Callable[[Vector], Vector]

EPSILON, TINY = sys.float_info.epsilon, sys.float_info.min
ZOOM_STEPS = 8
MOST_ZOOMS = 16.0
MOST_ITERATIONS = 200.0


class Bracket(NamedTuple):
    """f(a) and f(b) differ in sign, or one is 0. NaN in lanes that have none."""

    a: Vector
    b: Vector
    fa: Vector
    fb: Vector


def choose(mask: Mask, then: Bracket, otherwise: Bracket) -> Bracket:
    return Bracket(*map(mask.select, then, otherwise))


def crosses(before: Vector, after: Vector) -> Mask:
    return (before < 0.0) & (after >= 0.0) | (before > 0.0) & (after <= 0.0)


def is_edge(before: Vector, after: Vector) -> Mask:
    return before.is_nan() ^ after.is_nan()


def zoom(equation: Equation, near: Vector, far: Vector, wanted: Mask) -> Bracket:
    """Close in on the edge of a NaN region, or else on the smallest |f|, until the sign changes."""
    none, zero = near.constant(nan), near.constant(0.0)
    s = Variables(near.builder, near=near, far=far, busy=wanted, zooms=zero, largest=zero)
    out = Variables(near.builder, a=none, b=none, fa=none, fb=none)
    with repeat(near.builder) as go_on_if:
        go_on_if(s.busy & (s.zooms < MOST_ZOOMS))
        x = [
            s.near * (1 - k / ZOOM_STEPS) + s.far * (k / ZOOM_STEPS) for k in range(ZOOM_STEPS + 1)
        ]
        f = [equation(site) for site in x]
        found = edge = dip = Bracket(none, none, none, none)
        least, lowest = near.constant(inf), none
        for k in reversed(range(ZOOM_STEPS + 1)):  # so that the nearest has the last word
            before, after = max(k - 1, 0), min(k + 1, ZOOM_STEPS)
            lower = abs(f[k]) <= least
            least, lowest = lower.select(abs(f[k]), least), lower.select(x[k], lowest)
            dip = choose(lower, Bracket(x[before], x[after], f[before], f[after]), dip)
            if k:
                pair = Bracket(x[before], x[k], f[before], f[k])
                found = choose(crosses(f[before], f[k]), pair, found)
                edge = choose(is_edge(f[before], f[k]), pair, edge)
        s.largest = s.largest.at_least(abs(f[0]).at_most(abs(f[-1])))
        one_sign = found.a.is_nan()
        touches = one_sign & (s.largest < inf) & (least <= EPSILON * s.largest)
        found = choose(touches, Bracket(lowest, lowest, zero, zero), found)
        out.a, out.b, out.fa, out.fb = choose(s.busy, found, Bracket(out.a, out.b, out.fa, out.fb))
        steep = abs(dip.fa).at_least(abs(dip.fb)) > 1.25 * least
        s.busy &= one_sign & (~edge.a.is_nan() | steep)
        s.near, s.far, _, _ = choose(edge.a.is_nan(), dip, edge)
        s.zooms += 1.0
    return Bracket(out.a, out.b, out.fa, out.fb)


def solve(equation: Equation, bracket: Bracket, unit: Vector) -> Vector:
    """The root; NaN if the sign changes at a pole or a jump. `unit` is a typical size of roots."""
    a, b, fa, fb = _narrow(equation, bracket)
    root = (abs(fa) < abs(fb)).select(a, b)
    left_over = (fa.equals(0.0) | fb.equals(0.0)).select(0.0, abs(fa).at_least(abs(fb)))

    def unless_it_stays_large() -> Vector:
        step = (1e-3 * abs(root)).at_least(1e-9 * unit)
        below, above = abs(equation(root - step)), abs(equation(root + step))
        around = below.is_nan().select(above, below.at_most(above))
        return (around > 100.0 * left_over).select(root, nan)

    unsure = left_over > 1e-6 * abs(bracket.fa).at_most(abs(bracket.fb))
    return (left_over < inf).select(unsure.patch(root, unless_it_stays_large), nan)


def _narrow(equation: Equation, bracket: Bracket) -> Bracket:
    """Chandrupatla's method, until the ends are neighbouring doubles or nearly so."""
    secant = (bracket.fa / (bracket.fa - bracket.fb)).at_least(0.01).at_most(0.99)
    s = Variables(secant.builder, **bracket._asdict(), t=secant, steps=secant.constant(0.0))
    with repeat(secant.builder) as go_on_if:
        old = a, b, fa, fb = Bracket(s.a, s.b, s.fa, s.fb)
        margin = (EPSILON * abs(a).at_most(abs(b)) + TINY) / abs(b - a)
        busy = (margin < 0.5) & (abs(fa) > 0.0) & (abs(fb) > 0.0)
        go_on_if(busy & (s.steps < MOST_ITERATIONS))
        x = a + s.t.at_least(margin).at_most(1.0 - margin) * (b - a)
        x = ((a.at_most(b) < x) & (x < a.at_least(b))).select(x, _middle(a, b))
        f = equation(busy.select(x, a))
        flipped = (f < 0.0) ^ (fa < 0.0)
        c, fc = flipped.select(b, a), flipped.select(fb, fa)
        new = a, b, fa, fb = Bracket(x, flipped.select(a, b), f, flipped.select(fa, fb))
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        t = fa / (fb - fc) * (fc / (fb - fa) - (c - a) / (b - a) * fb / (fc - fa))
        s.t = ((phi * phi < xi) & ((1.0 - phi) * (1.0 - phi) < 1.0 - xi)).select(
            t, nan
        )  # or bisect
        s.a, s.b, s.fa, s.fb = choose(busy, new, old)
        s.steps += 1.0
    return Bracket(s.a, s.b, busy.select(nan, s.fa), s.fb)


def _middle(a: Vector, b: Vector) -> Vector:
    """Half way in the order of doubles: the geometric mean, for ends decades apart."""
    half_way = ((abs(a).bits() + abs(b).bits()) >> 1).as_float()
    return straddles_zero(a, b).select(0.0, half_way.with_sign_of(a + b))


def straddles_zero(a: Vector, b: Vector) -> Mask:
    return (a < 0.0) & (b > 0.0) | (a > 0.0) & (b < 0.0)
