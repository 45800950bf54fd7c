"""Polynomial approximations, fitted to their definitions while code is being generated."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from kernels.ir.vector import Real, Vector

Definition = Callable[[Any, Any], Any]  # (an mpmath context, the argument) -> the value


@cache
def fit(definition: Definition, low: float, high: float, terms: int) -> tuple[float, ...]:
    """Coefficients, constant first, of the interpolant at Chebyshev points: nearly minimax."""
    import mpmath

    mp = mpmath.MPContext()  # the shared context's precision belongs to the user
    mp.dps = 60
    nodes = [
        (low + high) / 2 + (high - low) / 2 * mp.cospi((k + mp.mpf(0.5)) / terms)
        for k in range(terms)
    ]
    c = [definition(mp, node) for node in nodes]
    for order in range(1, terms):  # divided differences
        for k in reversed(range(order, terms)):
            c[k] = (c[k] - c[k - 1]) / (nodes[k] - nodes[k - order])
    for order in reversed(range(terms - 1)):  # Newton's form multiplied out
        for k in range(order, terms - 1):
            c[k] -= nodes[order] * c[k + 1]
    return tuple(map(float, c))


def polynomial(x: Vector, coefficients: Sequence[float]) -> Vector:
    """Horner's rule on the even and the odd terms apart, which halves the chain of latencies."""
    square = x * x
    rest = x.multiply_add(_horner(square, coefficients[2::2]), _horner(square, coefficients[1::2]))
    return x.multiply_add(rest, coefficients[0])


def _horner(x: Vector, coefficients: Sequence[float]) -> Real:
    total: Real = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = x.multiply_add(total, coefficient)
    return total
