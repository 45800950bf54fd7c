"""The functions of one argument, each with all that the project knows of it.

The derivative also gives the rule for a power series, y' = f'(u) u'. So that this ends, it may
hold only functions whose own derivatives lead to finitely many others.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from sweep.expr.expression import ONE, ZERO, Node, apply

LARGE = 1e150  # in a range it stands for infinity, so that a product with 0 is 0
LARGEST_EXPONENT = 340.0  # its exponential is about that
# How far an argument may range over a cell while the Gauss points still see the function's shape.
# That is all it takes, since the bisected mesh then disagrees until the shape is resolved.
E_FOLDS, RADIANS = 16.0, 8.0


class Shape(NamedTuple):
    """What bounds a function over an interval. Its argument is first moved into `low..high`.

    An `even` one rises with the magnitude. A `wave` and its slope both lie between -1 and 1.
    """

    kind: Literal["rising", "falling", "even", "wave", "tangent"]
    low: float = -math.inf
    high: float = math.inf


class Function(NamedTuple):
    """Its name in lower case is that of its value in NumPy or `scipy.special`, and that of its
    vector code in `kernels.ir`."""

    name: str
    slope: Callable[[Node, Node], Node]  # from the argument and the value
    shape: Shape
    visible: float | Callable[[Node, Node], Node] = 0  # as E_FOLDS, or a rule from a range's ends
    singular: tuple[float, ...] = ()  # its poles and branch points, where its scale shrinks to 0
    growth: Callable[[Node], Node] | None = None  # slope/value, finite where those overflow
    latex: str = ""  # a command, or a text with # for the argument; by default set as any name
    sympy: str = ""  # in z; by default SymPy's function of that name

    def slope_at(self, u: Node) -> Node:
        return self.slope(u, apply(self.name, u))

    def value(self, u: Any) -> Any:
        if hasattr(np, self.name):
            return getattr(np, self.name)(u)
        import scipy.special  # slow to import, and rarely needed

        return getattr(scipy.special, self.name.lower())(u)


_exp, _sqrt, _abs, _if = (partial(apply, op) for op in ("exp", "sqrt", "abs", "if"))
_RISING, _WAVE = Shape("rising"), Shape("wave")
_EXP = Shape("rising", -LARGE, LARGEST_EXPONENT)
_SINH = Shape("rising", -LARGEST_EXPONENT, LARGEST_EXPONENT)
_COSH = Shape("even", high=LARGEST_EXPONENT)
_POLE_AT_0 = Shape("falling", 1 / LARGE)


def _algebraic(low: Node, high: Node) -> Node:
    """Far from 0, the scale is the argument itself."""
    return RADIANS * (1 + apply("max", apply("max", low, -high), 0))


def _gaussian(low: Node, high: Node) -> Node:
    """The tail exp(-z^2) has the scale 1/z."""
    return RADIANS / apply("max", high, 1)


def _erfcx_visible(low: Node, high: Node) -> Node:
    return _if(apply("<", low, 0), _gaussian(-high, -low), _algebraic(low, high))


def _sign(u: Node) -> Node:
    return _if(apply("<", u, 0), -1, 1)


def _asin_slope(u: Node, _: Node) -> Node:
    return 1 / _sqrt((1 - u) * (1 + u))


def _tanh_slope(u: Node, _: Node) -> Node:
    decay = _exp(-2 * _abs(u))
    return 4 * decay / (1 + decay) ** 2


def _erf_slope(u: Node, _: Node) -> Node:
    return 2 / math.sqrt(math.pi) * _exp(-1 * u**2)


def _erfc_growth(u: Node) -> Node:
    return -2 / math.sqrt(math.pi) / apply("erfcx", u)


def _erfcx_growth(u: Node) -> Node:
    """2*u + `_erfc_growth`. That cancels for large u, where Laplace's continued fraction serves."""
    tail = ZERO
    for k in range(24, 0, -1):  # enough for all digits from u = 4 on
        tail = k / 2 / (u + tail)
    small = apply("<", u + _abs(u), 8)  # abs marks a choice between forms, which is no jump
    return _if(small, 2 * u + _erfc_growth(u), -2 * tail)


def _over_argument(u: Node, y: Node) -> Node:
    """y/u for a Bessel function of order 1: by its series near 0, where derivatives cancel."""
    series = ONE
    for k in range(6, 0, -1):
        series = 1 + u * u * ((-1 if y.op == "J1" else 1) / (4 * k * (k + 1))) * series
    near = 0.5 * series * (_exp(-_abs(u)) if y.op == "I1e" else ONE)
    return _if(apply("<", _abs(u), 0.25), near, y / u)


def _order_1_slope(u: Node, y: Node) -> Node:
    plain = apply(y.op.replace("1", "0"), u) - _over_argument(u, y)
    return plain - _sign(u) * y if y.op == "I1e" else plain


_TABLE = (
    Function("abs", lambda u, y: _sign(u), Shape("even"), latex=r"\left|#\right|"),
    Function("sqrt", lambda u, y: 0.5 / y, Shape("rising", 0), singular=(0,), latex=r"\sqrt{#}"),
    Function("exp", lambda u, y: y, _EXP, E_FOLDS, growth=lambda u: ONE, latex=r"\exp"),
    Function("expm1", lambda u, y: _exp(u), _EXP, E_FOLDS, sympy="exp(z) - 1"),
    Function("log", lambda u, y: u**-1, Shape("rising", 1e-300), latex=r"\log"),
    Function("log1p", lambda u, y: (1 + u) ** -1, Shape("rising", 1e-16 - 1), sympy="log(1 + z)"),
    Function("sin", lambda u, y: apply("cos", u), _WAVE, RADIANS, latex=r"\sin"),
    Function("cos", lambda u, y: -1 * apply("sin", u), _WAVE, RADIANS, latex=r"\cos"),
    Function("tan", lambda u, y: 1 + y**2, Shape("tangent"), RADIANS, latex=r"\tan"),
    Function("atan", lambda u, y: (1 + u**2) ** -1, _RISING, _algebraic, latex=r"\arctan"),
    Function("asin", _asin_slope, Shape("rising", -1, 1), singular=(-1, 1), latex=r"\arcsin"),
    Function(
        "acos",
        lambda u, y: -_asin_slope(u, y),
        Shape("falling", -1, 1),
        singular=(-1, 1),
        latex=r"\arccos",
    ),
    Function("sinh", lambda u, y: apply("cosh", u), _SINH, E_FOLDS, latex=r"\sinh"),
    Function("cosh", lambda u, y: apply("sinh", u), _COSH, E_FOLDS, latex=r"\cosh"),
    Function("tanh", _tanh_slope, _RISING, RADIANS, latex=r"\tanh"),
    Function("asinh", lambda u, y: 1 / _sqrt(1 + u**2), _RISING, _algebraic),
    Function("acosh", lambda u, y: 1 / _sqrt((u - 1) * (u + 1)), Shape("rising", 1), singular=(1,)),
    Function(
        "atanh",
        lambda u, y: 1 / ((1 - u) * (1 + u)),
        Shape("rising", 1e-16 - 1, 1 - 1e-16),
        singular=(-1, 1),
    ),
    Function("erf", _erf_slope, _RISING, RADIANS),
    Function(
        "erfc", lambda u, y: -_erf_slope(u, y), Shape("falling"), _gaussian, growth=_erfc_growth
    ),
    Function(
        "erfcx",
        lambda u, y: y * _erfcx_growth(u),
        Shape("falling", -math.sqrt(LARGEST_EXPONENT)),
        _erfcx_visible,
        growth=_erfcx_growth,
        sympy="exp(z**2)*erfc(z)",
    ),
    Function("I0", lambda u, y: apply("I1", u), _COSH, E_FOLDS, sympy="besseli(0, z)"),
    Function("I1", _order_1_slope, _RISING, E_FOLDS, sympy="besseli(1, z)"),
    Function("I0e", lambda u, y: apply("I1e", u) - _sign(u) * y, _WAVE, _algebraic),
    Function("I1e", _order_1_slope, _WAVE, _algebraic),
    Function("J0", lambda u, y: -apply("J1", u), _WAVE, RADIANS, sympy="besselj(0, z)"),
    Function("J1", _order_1_slope, _WAVE, RADIANS, sympy="besselj(1, z)"),
    Function(
        "K0",
        lambda u, y: -apply("K1", u),
        _POLE_AT_0,
        E_FOLDS,
        singular=(0,),
        growth=lambda u: -apply("K1e", u) / apply("K0e", u),
        sympy="besselk(0, z)",
    ),
    Function(
        "K1",
        lambda u, y: -apply("K0", u) - y / u,
        _POLE_AT_0,
        E_FOLDS,
        singular=(0,),
        growth=lambda u: -apply("K0e", u) / apply("K1e", u) - 1 / u,
        sympy="besselk(1, z)",
    ),
    Function(
        "K0e",
        lambda u, y: y - apply("K1e", u),
        _POLE_AT_0,
        singular=(0,),
        sympy="exp(z)*besselk(0, z)",
    ),
    Function(
        "K1e",
        lambda u, y: y - apply("K0e", u) - y / u,
        _POLE_AT_0,
        singular=(0,),
        sympy="exp(z)*besselk(1, z)",
    ),
)
FUNCTIONS = {function.name: function for function in _TABLE}
