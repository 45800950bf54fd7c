"""Circular functions and their inverses, of vectors, good to a few ulp."""

import math
from collections.abc import Callable
from typing import Any

from kernels.ir.exponential import ROUNDER
from kernels.ir.polynomials import fit, polynomial
from kernels.ir.vector import Bits, Vector, subroutine

HALF_PI = (math.pi / 2, 6.123233995736766e-17, -1.4973849048591698e-33)  # their sum, to 160 bits
REDUCIBLE = 1e9  # larger angles need more of pi, and go to the C library one lane at a time
OCTANT_SQUARED = 0.617  # just above (pi/4)^2


def _sin_remainder(mp: Any, z: Any) -> Any:
    return (mp.sinc(mp.sqrt(z)) - 1) / z


def _cos_remainder(mp: Any, z: Any) -> Any:
    return (mp.cos(mp.sqrt(z)) - 1) / z


def _reduce(x: Vector) -> tuple[Bits, Vector, Vector]:
    """k, sin(r) and cos(r), where x = k*pi/2 + r and |r| <= pi/4."""
    shifted = x.multiply_add(2 / math.pi, ROUNDER)
    k, r = shifted - ROUNDER, x
    for part in HALF_PI:
        r = k.fma(-part, r)
    z = r * r
    sine = (r * z).multiply_add(polynomial(z, fit(_sin_remainder, 0, OCTANT_SQUARED, 7)), r)
    return shifted.bits(), sine, polynomial(z, (1.0, *fit(_cos_remainder, 0, OCTANT_SQUARED, 7)))


def _sine_in_quadrant(k: Bits, sine: Vector, cosine: Vector) -> Vector:
    value = k.has(1).select(cosine, sine)
    return k.has(2).select(-value, value)


def _library_sin(x: Vector) -> Vector:
    return x.intrinsic("sin")


def _library_cos(x: Vector) -> Vector:
    return x.intrinsic("cos")


def _library_tan(x: Vector) -> Vector:
    return subroutine(_library_sin, x) / subroutine(_library_cos, x)


def _for_any_angle(x: Vector, value: Vector, library: Callable[[Vector], Vector]) -> Vector:
    return (abs(x) > REDUCIBLE).patch(value, lambda: subroutine(library, x))


def sin(x: Vector) -> Vector:
    return _for_any_angle(x, _sine_in_quadrant(*_reduce(x)), _library_sin)


def cos(x: Vector) -> Vector:
    k, sine, cosine = _reduce(x)
    return _for_any_angle(x, _sine_in_quadrant(k + 1, sine, cosine), _library_cos)


def tan(x: Vector) -> Vector:
    k, sine, cosine = _reduce(x)
    odd = k.has(1)
    return _for_any_angle(x, odd.select(-cosine, sine) / odd.select(sine, cosine), _library_tan)


def _atan_remainder(mp: Any, z: Any) -> Any:
    return (mp.atan(mp.sqrt(z)) / mp.sqrt(z) - 1) / z


def atan(x: Vector) -> Vector:
    """Measured from the nearest of the angles 0, pi/4 and pi/2."""
    size = abs(x)
    low, high = size < math.tan(math.pi / 8), size > math.tan(3 * math.pi / 8)
    t = low.select(size, high.select(-1.0, size - 1.0)) / low.select(
        1.0, high.select(size, size + 1.0)
    )
    quarters = low.select(0.0, high.select(1.0, 0.5))
    z = t * t
    rest = (t * z).multiply_add(
        polynomial(z, fit(_atan_remainder, 0, 0.1716, 11)), quarters * HALF_PI[1]
    )
    return quarters.multiply_add(HALF_PI[0], t + rest).with_sign_of(x)


def asin(x: Vector) -> Vector:
    return atan(x / ((1.0 - x) * (1.0 + x)).intrinsic("sqrt"))


def acos(x: Vector) -> Vector:
    return 2.0 * atan(((1.0 - x) / (1.0 + x)).intrinsic("sqrt"))
