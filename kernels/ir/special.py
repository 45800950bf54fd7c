"""Error functions and Bessel functions of vectors, good to a few ulp.

For J0 and J1 that is an ulp of the wave's height, so their zeros are not met to full precision.
"""

import math
from functools import cache
from typing import Any

from kernels.ir.exponential import SATURATED, exp, log
from kernels.ir.polynomials import Definition, fit, polynomial
from kernels.ir.trigonometric import cos, sin
from kernels.ir.vector import Vector, subroutine

ERF_IS_ONE = 6.0
BESSEL_SWITCH = 8.0  # a series in x^2 below, one in 1/x above
J_SWITCH, K_SWITCH = 2.0, 1.0  # likewise; the terms of their series cancel beyond
ERFC_CENTRE = 4.0  # the middle of the map from 0..inf to -1..1


def _erf_near(mp: Any, z: Any) -> Any:
    return mp.erf(mp.sqrt(z)) / mp.sqrt(z)


def _erf_far(mp: Any, t: Any) -> Any:
    x = 2 * (1 + t) / (1 - t)
    return mp.erfc(x) * mp.exp(x * x)


def erf(x: Vector) -> Vector:
    size = abs(x).at_most(ERF_IS_ONE)
    z = size * size
    near = size * polynomial(z, fit(_erf_near, 0, 1, 13))
    scaled = polynomial((size - 2.0) / (size + 2.0), fit(_erf_far, -1 / 3, 0.5, 16))
    far = (-scaled).multiply_add(subroutine(exp, -z), 1.0)
    return (size < 1.0).select(near, far).with_sign_of(x)


def _erfcx_mapped(mp: Any, t: Any) -> Any:
    x = ERFC_CENTRE * (1 + t) / (1 - t)
    return (x + 0.5) * mp.erfc(x) * mp.exp(x * x)


def _erfcx_of_size(x: Vector) -> Vector:
    t = 1.0 - 2 * ERFC_CENTRE / (abs(x) + ERFC_CENTRE)
    return polynomial(t, fit(_erfcx_mapped, -1, 1, 25)) / (abs(x) + 0.5)


def _exp_of_square(x: Vector, sign: float) -> Vector:
    """exp(sign*x^2), with what the square loses in rounding, which exp would magnify."""
    size = abs(x).at_most(math.sqrt(SATURATED))
    z = size * size
    return subroutine(exp, sign * z) * size.fma(size, -z).multiply_add(sign, 1.0)


def erfc(x: Vector) -> Vector:
    tail = _erfcx_of_size(x) * _exp_of_square(x, -1.0)
    return (x < 0.0).select(2.0 - tail, x.equals(0.0).select(1.0, tail))


def erfcx(x: Vector) -> Vector:
    """exp(x^2)*erfc(x)."""
    tail = x.equals(0.0).select(1.0, _erfcx_of_size(x))
    return (x < 0.0).patch(tail, lambda: 2.0 * _exp_of_square(x, 1.0) - tail)


def _i0_near(mp: Any, z: Any) -> Any:
    return mp.hyp0f1(1, z / 4)


def _i1_near(mp: Any, z: Any) -> Any:
    return mp.hyp0f1(2, z / 4) / 2


def _scaled_far(mp: Any, order: int, t: Any) -> Any:
    x = 2 * BESSEL_SWITCH / (t + 1)
    return mp.besseli(order, x) * mp.exp(-x) * mp.sqrt(x)


def _i0_far(mp: Any, t: Any) -> Any:
    return _scaled_far(mp, 0, t)


def _i1_far(mp: Any, t: Any) -> Any:
    return _scaled_far(mp, 1, t)


def _near(x: Vector, definition: Definition) -> Vector:
    return polynomial(x * x, fit(definition, 0, BESSEL_SWITCH**2, 16))


def _far(size: Vector, definition: Definition) -> Vector:
    series = polynomial(2 * BESSEL_SWITCH / size - 1.0, fit(definition, -1, 1, 26))
    return series / size.intrinsic("sqrt")


def _unscaled(size: Vector, far: Definition) -> Vector:
    size = size.at_most(SATURATED)
    root = subroutine(exp, 0.5 * size)  # exp(size) overflows before the product does
    return _far(size, far) * root * root


def i0(x: Vector) -> Vector:
    return (abs(x) > BESSEL_SWITCH).patch(_near(x, _i0_near), lambda: _unscaled(abs(x), _i0_far))


def i1(x: Vector) -> Vector:
    size = abs(x)
    value = (size > BESSEL_SWITCH).patch(
        size * _near(x, _i1_near), lambda: _unscaled(size, _i1_far)
    )
    return value.with_sign_of(x)


def i0e(x: Vector) -> Vector:
    """exp(-|x|)*I0(x)."""
    size = abs(x)
    return (size <= BESSEL_SWITCH).patch(
        _far(size, _i0_far), lambda: _near(x, _i0_near) * subroutine(exp, -size)
    )


def i1e(x: Vector) -> Vector:
    """exp(-|x|)*I1(x)."""
    size = abs(x)
    value = (size <= BESSEL_SWITCH).patch(
        _far(size, _i1_far), lambda: size * _near(x, _i1_near) * subroutine(exp, -size)
    )
    return value.with_sign_of(x)


def _hankel(mp: Any, order: int, z: Any) -> Any:
    """sqrt(2*z/pi)*exp(z)*K(z), which tends to 1. At z = -i*x it is P + i*Q of Hankel's form."""
    return mp.hyp2f0(0.5 + order, 0.5 - order, -1 / (2 * z))


@cache
def _k_fits(order: int) -> tuple[tuple[float, ...], ...]:
    """In x^2: I(x)/x^order, and the series beside the logarithm. Then one in 1/sqrt(x)."""

    def rest(mp: Any, z: Any) -> Any:
        return mp.fsum(
            (mp.psi(0, k + 1) + mp.psi(0, k + 1 + order) + 2 * mp.ln2)
            * (z / 4) ** k
            / (mp.factorial(k) * mp.factorial(k + order) * 2 ** (order + 1))
            for k in range(15)
        )

    def far(mp: Any, t: Any) -> Any:
        return mp.sqrt(mp.pi / 2) * _hankel(mp, order, 4 * K_SWITCH / (t + 1) ** 2)

    near = (fit(each, 0, K_SWITCH**2, 8) for each in ((_i0_near, _i1_near)[order], rest))
    return *near, fit(far, -1, 1, 26)


def _k_near(x: Vector, order: int) -> Vector:
    z = x * x
    i, rest = (polynomial(z, each) for each in _k_fits(order)[:2])
    series = (-subroutine(log, x)).multiply_add(i, rest)
    return x.equals(0.0).select(math.inf, (-x).multiply_add(series, 1.0 / x) if order else series)


def _k_scaled_far(x: Vector, order: int) -> Vector:
    root = x.intrinsic("sqrt")
    return polynomial(2 * math.sqrt(K_SWITCH) / root - 1.0, _k_fits(order)[2]) / root


def _k(x: Vector, order: int) -> Vector:
    far = _k_scaled_far(x, order) * subroutine(exp, -x)
    return (x <= K_SWITCH).patch(far, lambda: _k_near(x, order))


def _k_scaled(x: Vector, order: int) -> Vector:
    return (x <= K_SWITCH).patch(
        _k_scaled_far(x, order), lambda: _k_near(x, order) * subroutine(exp, x)
    )


def k0(x: Vector) -> Vector:
    return _k(x, 0)


def k1(x: Vector) -> Vector:
    return _k(x, 1)


def k0e(x: Vector) -> Vector:
    """exp(x)*K0(x)."""
    return _k_scaled(x, 0)


def k1e(x: Vector) -> Vector:
    """exp(x)*K1(x)."""
    return _k_scaled(x, 1)


@cache
def _j_fits(order: int) -> tuple[tuple[float, ...], ...]:
    """J(x)/x^order in x^2; then P and Q in 1/x, over sqrt(pi)."""

    def near(mp: Any, z: Any) -> Any:
        return (_i0_near, _i1_near)[order](mp, -z)

    def far(mp: Any, t: Any) -> Any:
        return _hankel(mp, order, -2j * J_SWITCH / (t + 1)) / mp.sqrt(mp.pi)

    p, q = fit(lambda *at: far(*at).real, -1, 1, 26), fit(lambda *at: far(*at).imag, -1, 1, 26)
    return fit(near, 0, J_SWITCH**2, 10), p, q


def _j(size: Vector, order: int) -> Vector:
    """Far out, the shift of the phase is made by the sum formulas, so that it costs no digits."""

    def far() -> Vector:
        p, q = (polynomial(2 * J_SWITCH / size - 1.0, each) for each in _j_fits(order)[1:])
        s, c = subroutine(sin, size), subroutine(cos, size)
        s, c = (-c, s) if order else (s, c)
        return (p - q).multiply_add(s, (p + q) * c) / size.intrinsic("sqrt")

    near = polynomial(size * size, _j_fits(order)[0])
    return (size > J_SWITCH).patch(size * near if order else near, far)


def j0(x: Vector) -> Vector:
    return _j(abs(x), 0)


def j1(x: Vector) -> Vector:
    return _j(abs(x), 1) * x.constant(1.0).with_sign_of(x)
