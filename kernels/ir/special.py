"""The error function and the modified Bessel functions of vectors, good to a few ulp."""

from typing import Any

from kernels.ir.exponential import SATURATED, exp
from kernels.ir.polynomials import Definition, fit, polynomial
from kernels.ir.vector import Vector, subroutine

ERF_IS_ONE = 6.0
BESSEL_SWITCH = 8.0  # a series in x^2 below, one in 1/x above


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
