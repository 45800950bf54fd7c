"""Exponentials, logarithms, powers and hyperbolic functions of vectors, good to a few ulp.

Where a rare case takes a branch, the other lanes keep the bits they have without it.
"""

import math
import sys
from typing import Any

from kernels.ir.polynomials import fit, polynomial
from kernels.ir.vector import Mask, Vector, bits_of, subroutine

LN2 = math.log(2)
LN2_REST = 2.3190468138462996e-17  # log(2) - LN2
LN2_HEAD = math.floor(LN2 * 2**40) / 2**40  # its product with any exponent is exact
LN2_TAIL = (LN2 - LN2_HEAD) + LN2_REST
ROUNDER = 1.5 * 2**52  # a sum with this is rounded to an integer, which its low bits then hold
BIAS = 1023
SMALLEST_NORMAL = sys.float_info.min
SATURATED = 750.0  # beyond this, exp is 0 or infinite
ONE_IS_LOST = 2.0**54  # in a sum with anything larger
ATANH_RANGE = 0.02944  # the largest s^2, where s = (m - 1)/(m + 1) and 1/sqrt(2) <= m <= sqrt(2)


def _exp_remainder(mp: Any, r: Any) -> Any:
    return mp.hyp1f1(1, 3, r) / 2  # (exp(r) - 1 - r)/r^2


def _split_exp(x: Vector, tail: Vector | None = None) -> tuple[Vector, Vector, Vector, Vector]:
    """r, q, a, b with exp(x + tail) = (1 + r*q)*a*b, for |x| <= SATURATED.

    The power of two comes as two factors, so that the product can be subnormal or overflow.
    """
    shifted = x.multiply_add(1 / LN2, ROUNDER + 2 * BIAS)
    k = shifted - (ROUNDER + 2 * BIAS)
    r = k.multiply_add(-LN2_TAIL, k.multiply_add(-LN2_HEAD, x))
    if tail is not None:
        r = r + tail
    q = polynomial(r, (1.0, *fit(_exp_remainder, -0.347, 0.347, 10)))
    half = shifted.bits() >> 1
    return r, q, (half << 52).as_float(), ((shifted.bits() - half) << 52).as_float()


def exp(x: Vector) -> Vector:
    r, q, a, b = _split_exp(x.at_least(-SATURATED).at_most(SATURATED))
    return r.multiply_add(q, 1.0) * a * b


def expm1(x: Vector) -> Vector:
    r, q, a, b = _split_exp(x.at_least(-40.0).at_most(SATURATED))
    scale = a * b
    return (x > 40.0).select(
        r.multiply_add(q, 1.0) * a * b, (r * q).multiply_add(scale, scale - 1.0)
    )


def cosh(x: Vector) -> Vector:
    r, q, a, b = _split_exp(abs(x).at_most(SATURATED))
    half = r.multiply_add(q, 1.0) * (0.5 * a) * b
    return half + 0.25 / half


def _sinh_remainder(mp: Any, z: Any) -> Any:
    return (mp.sinh(mp.sqrt(z)) / mp.sqrt(z) - 1) / z


def sinh(x: Vector) -> Vector:
    r, q, a, b = _split_exp(abs(x).at_most(SATURATED))
    half = r.multiply_add(q, 1.0) * (0.5 * a) * b
    z = x * x
    small = (x * z).multiply_add(polynomial(z, fit(_sinh_remainder, 0, 1, 7)), x)
    return (z < 1.0).select(small, (half - 0.25 / half).with_sign_of(x))


def tanh(x: Vector) -> Vector:
    grown = expm1((2.0 * abs(x)).at_most(40.0))
    return (grown / (grown + 2.0)).with_sign_of(x)


def _split_log(x: Vector) -> tuple[Vector, Vector]:
    """k, f with x = 2^k*(1 + f) and 1/sqrt(2) <= 1 + f < sqrt(2), for positive finite x."""
    subnormal = x < SMALLEST_NORMAL
    lowest = bits_of(math.sqrt(0.5))
    moved = subnormal.select(x * 2.0**54, x).bits() + (bits_of(1.0) - lowest)
    exponent = ((moved >> 52) | bits_of(2.0**52)).as_float()
    k = exponent - subnormal.select(2.0**52 + BIAS + 54, 2.0**52 + BIAS)
    return k, ((moved & (2**52 - 1)) + lowest).as_float() - 1.0


def _atanh_from_cube(mp: Any, z: Any) -> Any:
    return 2 * (mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 1) / z


def _atanh_from_fifth(mp: Any, z: Any) -> Any:
    return (_atanh_from_cube(mp, z) - mp.mpf(2) / 3) / z


def _is_positive_finite(x: Vector) -> Mask:
    return (x > 0.0) & (x < math.inf)


def log(x: Vector) -> Vector:
    """From log(1 + f) = 2*atanh(s) with s = f/(2 + f), and 2*s = f - s*f."""
    k, f = _split_log(x)
    s = f / (2.0 + f)
    z = s * s
    rest = z.multiply_add(polynomial(z, fit(_atanh_from_cube, 0, ATANH_RANGE, 7)), -f)
    value = k.multiply_add(LN2_HEAD, f + s.multiply_add(rest, k * LN2_TAIL))
    special = x.equals(0.0).select(-math.inf, (x < 0.0).select(math.nan, x))
    return _is_positive_finite(x).select(value, special)


def log1p(x: Vector) -> Vector:
    rounded = 1.0 + x
    lost = (x - (rounded - 1.0)) / rounded
    return log(rounded) + _is_positive_finite(rounded).select(lost, 0.0)


def _log1p_or_doubled(x: Vector, usual: Vector) -> Vector:
    """log(1 + usual), or log(2*x) where x is so large that the two agree."""
    large = x > ONE_IS_LOST
    return log1p(large.select(x, usual)) + large.select(LN2, 0.0)


def asinh(x: Vector) -> Vector:
    size, z = abs(x), x * x
    return _log1p_or_doubled(size, size + z / (1.0 + (1.0 + z).intrinsic("sqrt"))).with_sign_of(x)


def acosh(x: Vector) -> Vector:
    t = (x < 1.0).select(math.nan, x - 1.0)
    return _log1p_or_doubled(x, t + t.multiply_add(t, t + t).intrinsic("sqrt"))


def atanh(x: Vector) -> Vector:
    size = abs(x)
    return (size > 1.0).select(math.nan, 0.5 * log1p(2.0 * size / (1.0 - size))).with_sign_of(x)


def _ordered_sum(large: Vector, small: Vector) -> tuple[Vector, Vector]:
    """The rounded sum, and what the rounding lost."""
    total = large + small
    return total, (large - total) + small


def _long_log(x: Vector) -> tuple[Vector, Vector]:
    """log(x) as a sum of two doubles, to 2^-63 relative: exp magnifies its error up to 745 times.

    In 2*s + 2/3*s^3 + ..., the first two terms carry their rounding errors along.
    """
    k, f = _split_log(x)
    inverse = 1.0 / (2.0 + f)
    s = f * inverse
    s_lost = (-s).fma(f, s.multiply_add(-2.0, f)) * inverse
    z = s * s
    cube = z * s
    cube_lost = s.fma(s, -z).multiply_add(s, z.fma(s, -cube))
    third = cube * (2 / 3)
    series = polynomial(z, fit(_atanh_from_fifth, 0, ATANH_RANGE, 8))
    rest = cube.multiply_add(z.multiply_add(series, 2**-53 / 3), cube.fma(2 / 3, -third))
    rest = cube_lost.multiply_add(2 / 3, rest)
    rest = s_lost.multiply_add(z.multiply_add(z.multiply_add(2.0, 2.0), 2.0), rest)
    head, first_lost = _ordered_sum(k * LN2_HEAD, s + s)
    head, second_lost = _ordered_sum(head, third)
    return _ordered_sum(head, k.multiply_add(LN2_TAIL, rest) + (first_lost + second_lost))


def power(x: Vector, y: Vector) -> Vector:
    """x^y, with the special cases of C's `pow`."""
    head, tail = _long_log(abs(x))
    product = y * head
    lost = y.multiply_add(tail, y.fma(head, -product))
    r, q, a, b = _split_exp(
        product.at_least(-SATURATED).at_most(SATURATED),
        (abs(product) < SATURATED).select(lost, 0.0),
    )
    size = r.multiply_add(q, 1.0) * a * b
    ordinary = _is_positive_finite(x) & (abs(y) < math.inf)
    return (~ordinary).patch(size, lambda: subroutine(_special_power, x, y, size))


def _special_power(x: Vector, y: Vector, size: Vector) -> Vector:
    """x^y for any x and y, given `size` = |x|^y wherever x is finite and not 0, and y is finite."""
    base = abs(x)
    limit = (y * (base - 1.0) > 0.0).select(math.inf, 0.0)
    size = (_is_positive_finite(base) & (abs(y) < math.inf)).select(size, limit)
    size = (x.is_nan() | y.is_nan()).select(math.nan, size)
    size = (y.equals(0.0) | (base.equals(1.0) & ~y.is_nan())).select(1.0, size)
    whole = y.intrinsic("trunc").equals(y)
    odd = whole & ~(0.5 * y).intrinsic("trunc").equals(0.5 * y)
    undefined = _is_positive_finite(-x) & ~whole
    value = undefined.select(math.nan, odd.select(size.with_sign_of(x), size))
    return x.equals(1.0).select(1.0, value)
