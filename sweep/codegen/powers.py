"""Vector code for `^`, which avoids log and exp wherever products will do."""

from collections.abc import Callable

from kernels.ir.vector import Vector

LARGEST_PRODUCT = 64  # repeated squaring loses up to half an ulp for each unit of the exponent
SAFE_QUOTIENT = 1e290  # a power this far from overflow and underflow has all its digits


def is_product(exponent: float) -> bool:
    return abs(exponent) <= LARGEST_PRODUCT and 4 * exponent % 1 == 0


def product_power(base: Vector, exponent: float) -> Vector:
    """A power in whole quarters, as the 1.75 of a gas's diffusivity, by products and roots."""
    if exponent < 0:
        return 1.0 / product_power(base, -exponent)
    if exponent % 1:
        root = product_power(base.intrinsic("sqrt"), 2 * (exponent % 1))
        return root if exponent < 1 else product_power(base, exponent // 1) * root
    if exponent <= 1:
        return base if exponent else base.constant(1.0)
    half = product_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def run_time_power(base: Vector, exponent: Vector, general: Callable[[], Vector]) -> Vector:
    """The exact product in lanes whose exponent is 0, 1, 2 or 3, and `general` in any others."""
    zero, one, two, three = (exponent.equals(float(n)) for n in range(4))
    product = zero.select(1.0, base) * (two | three).select(base, 1.0) * three.select(base, 1.0)
    return (~(zero | one | two | three)).patch(product, general)


def power_from_next(base: Vector, next_power: Vector, general: Callable[[], Vector]) -> Vector:
    """u^(n - 1) as u^n/u, so that a power and its derivative share one log and exp."""
    size = abs(next_power)
    return (~((size > 1 / SAFE_QUOTIENT) & (size < SAFE_QUOTIENT))).patch(
        next_power / base, general
    )
