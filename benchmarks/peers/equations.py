"""The built-in models in NumPy, with analytic Jacobians.

Each is y'' + shape/(x + offset) y' = rate(y) on 0..1, with one linear condition for each field at
each end. Arrays are (fields, nodes), and a Jacobian is (fields, fields, nodes).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .answer import Answer, Array

Condition = tuple[float, float, float]  # (a, b, c) of a y + b y' = c
SYMMETRY: Condition = (0, 1, 0)


def _fixed(value: float) -> Condition:
    return 1, 0, value


@dataclass(frozen=True)
class Equations:
    flat: dict[str, float]  # each field, and the constant that a user would start it from
    rate: Callable[[Array], Any]
    jacobian: Callable[[Array], Any]
    left: list[Condition]
    right: list[Condition]
    outputs: Callable[[Array, Array], Answer]  # of the fields and then their slopes, at each end
    shape: float = 0.0
    offset: float = 0.0


def _power(u: Array, n: float) -> tuple[Array, Array]:
    """u^n and its slope. Both are zero where the reactant is used up."""
    if n == 1:
        return u, np.ones_like(u)
    alive = u > 0
    lower = np.where(alive, u, 1) ** (n - 1) * alive
    return lower * u, n * lower


def nonisothermal_slab(phi: float, c: float, d: float, n: float) -> Equations:
    def rate(y: Array) -> Array:
        return -(phi**2) * _power(1 - y, n)[0] * np.exp(c * y / (1 + d * y))

    def jacobian(y: Array) -> Any:
        (power, slope), cooling = _power(1 - y, n), 1 / (1 + d * y)
        return [phi**2 * np.exp(c * y * cooling) * (slope - c * power * cooling**2)]

    return Equations(
        {"y": 0}, rate, jacobian, [_fixed(0)], [SYMMETRY], lambda a, b: {"eta": a[1] / phi**2}
    )


def _isothermal(field: str, phi: float, n: float, surface: float, s: float) -> Equations:
    return Equations(
        {field: surface},
        lambda u: phi**2 * _power(u, n)[0],
        lambda u: [phi**2 * _power(u, n)[1]],
        [SYMMETRY],
        [_fixed(surface)],
        lambda a, b: {"eta": (s + 1) * b[1] / (phi**2 * surface**n)},
        s,
    )


def power_law_slab(phi: float, n: float) -> Equations:
    return _isothermal("y", phi, n, 1, 0)


def spherical_pellet(phi: float, n: float, c_s: float) -> Equations:
    return _isothermal("c", phi, n, c_s, 2)


def weisz_hicks(phi: float, gamma: float, beta: float, s: float) -> Equations:
    def constant(u: Array) -> Array:
        return phi**2 * np.exp(gamma * beta * (1 - u) / (1 + beta * (1 - u)))

    return Equations(
        {"u": 1},
        lambda u: constant(u) * u,
        lambda u: [constant(u) * (1 - gamma * beta * u / (1 + beta * (1 - u)) ** 2)],
        [SYMMETRY],
        [_fixed(1)],
        lambda a, b: {"eta": (s + 1) * b[1] / phi**2},
        s,
    )


def michaelis_menten(phi: float, K: float, Bi: float, s: float) -> Equations:
    return Equations(
        {"u": 1},
        lambda u: phi**2 * u / (K + u),
        lambda u: [phi**2 * K / (K + u) ** 2],
        [SYMMETRY],
        [(1, 1 / Bi, 1)],
        lambda a, b: {"eta": (s + 1) * (K + 1) * b[1] / phi**2, "surface": b[0]},
        s,
    )


def langmuir_hinshelwood(phi: float, K: float, s: float) -> Equations:
    constant = (phi * (1 + K)) ** 2
    return Equations(
        {"u": 1},
        lambda u: constant * u / (1 + K * u) ** 2,
        lambda u: [constant * (1 - K * u) / (1 + K * u) ** 3],
        [SYMMETRY],
        [_fixed(1)],
        lambda a, b: {"eta": (s + 1) * b[1] / phi**2},
        s,
    )


def consecutive_reactions(
    phi1: float, phi2: float, alpha1: float, alpha2: float, beta1: float, beta2: float, D: float
) -> Equations:
    yields = np.array([[1, 0], [-D, 1], [-beta1, -beta2]])  # (fields, reactions)
    squares, arrhenius = np.array([[phi1**2], [phi2**2]]), np.array([[alpha1], [alpha2]])

    def constants(y: Array) -> Array:
        return squares * np.exp(arrhenius * (y[2] / (1 + y[2])))

    def jacobian(y: Array) -> Array:
        k, slopes = constants(y), np.empty((3, *y.shape))
        slopes[:, :2] = yields[:, :, None] * k
        slopes[:, 2] = yields @ (k * y[:2] * arrhenius) / (1 + y[2]) ** 2
        return slopes

    return Equations(
        {"A": 1, "B": 0, "T": 0},
        lambda y: yields @ (constants(y) * y[:2]),
        jacobian,
        [SYMMETRY] * 3,
        [_fixed(1), _fixed(0), _fixed(0)],
        lambda a, b: {"eta": 3 * b[3] / phi1**2, "selectivity": -b[4] / (D * b[3])},
        shape=2,
    )


def _film(
    constant: float,
    rq: float,
    loss: float,
    bulk: float,
    feed: float,
    area: float,
    **geometry: float,
) -> Equations:
    """a + b -> products. b' = loss b at the interface, and -a' = bulk a - feed at the far side."""
    constants = np.array([[constant], [constant / rq]])
    return Equations(
        {"a": 1, "b": 1},
        lambda y: constants * (y[0] * y[1]),
        lambda y: constants[:, :, None] * y[::-1],
        [_fixed(1), (-loss, 1, 0)],
        [(bulk / (1 + bulk), 1 / (1 + bulk), feed / (1 + bulk)), _fixed(1)],
        lambda a, b: {"E": -area * a[2]},
        **geometry,
    )


def volatile_absorption(
    M: float, rq: float, alpha: float, beta: float, u0: float, gamma: float, b_G: float
) -> Equations:
    return _film(M**2, rq, gamma * (1 - b_G), M**2 * (alpha - 1) + beta, beta * u0, 1)


def bubble_absorption(
    M: float, rq: float, Omega: float, alpha: float, beta: float, u0: float
) -> Equations:
    n = Omega / (1 + Omega)
    bulk = M**2 * (alpha * n - (1 + 1 / Omega + 1 / (3 * Omega**2))) + n * beta
    return _film((M / n) ** 2, rq, 0, bulk, n * beta * u0, n, shape=2, offset=Omega)


EQUATIONS: dict[str, Callable[..., Equations]] = {
    make.__name__: make
    for make in (
        *(bubble_absorption, consecutive_reactions, langmuir_hinshelwood, michaelis_menten),
        *(nonisothermal_slab, power_law_slab, spherical_pellet, volatile_absorption, weisz_hicks),
    )
}
