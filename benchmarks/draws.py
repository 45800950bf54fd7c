"""Seeded random points of each built-in model."""

from collections.abc import Callable

import numpy as np

from .peers.answer import Array

Points = dict[str, Array]
SPECIAL_SHARE = 0.3  # of the points that take one of a parameter's special values exactly


class Dice:
    def __init__(self, count: int, seed: list[int]) -> None:
        self.count, self.random = count, np.random.default_rng(seed)

    def linear(self, low: float, high: float, *special: float) -> Array:
        return self._with(self.random.uniform(low, high, self.count), special)

    def log(self, low: float, high: float, *special: float) -> Array:
        return self._with(np.exp(self.linear(np.log(low), np.log(high))), special)

    def among(self, *values: float) -> Array:
        return self.random.choice(np.array(values, float), self.count)

    def _with(self, values: Array, special: tuple[float, ...]) -> Array:
        if not special:
            return values
        return np.where(self.linear(0, 1) < SPECIAL_SHARE, self.among(*special), values)


def _nonisothermal_slab(dice: Dice) -> Points:
    phi, n = dice.log(1e-3, 1e3), dice.linear(0, 3, 0, 0.5, 1, 2)
    d = dice.linear(-0.5, 1)
    return {"phi": phi, "c": dice.linear(0, 30) * d, "d": d, "n": n}  # c is Arrhenius times Prater


def _consecutive_reactions(dice: Dice) -> Points:
    points = {
        "phi1": dice.log(0.1, 50),
        "phi2": dice.log(0.1, 50),
        "alpha1": dice.linear(0, 30),
        "alpha2": dice.linear(0, 30),
        "beta1": dice.linear(-0.4, 0.6),
        "beta2": dice.linear(-0.5, 0.4),
        "D": dice.log(0.2, 5),
    }
    heat = points["beta1"] + points["beta2"] * points["D"]
    return _where(points, (heat >= -0.6) & (heat <= 0.6))  # the range of the table


def _bubble_absorption(dice: Dice) -> Points:
    omega, alpha = dice.log(0.1, 100), dice.log(1.05, 5000)
    points = {
        "M": dice.log(0.01, 1e3),
        "rq": dice.log(0.1, 1e3),
        "Omega": omega,
        "alpha": alpha,
        "beta": dice.log(0.01, 100, 0),
        "u0": dice.linear(0, 0.9, 0),
    }
    return _where(points, 3 * alpha * omega**3 >= (1 + omega) * (3 * omega**2 + 3 * omega + 1))


def _where(points: Points, keep: np.ndarray) -> Points:
    return {name: values[keep] for name, values in points.items()}


DRAWS: dict[str, Callable[[Dice], Points]] = {
    "nonisothermal_slab": _nonisothermal_slab,
    "power_law_slab": lambda dice: {
        "phi": dice.log(1e-3, 1e3),
        "n": dice.linear(-1, 5, -1, -0.5, 0, 0.5, 1, 2),
    },
    "spherical_pellet": lambda dice: {
        "phi": dice.log(1e-3, 1e3),
        "n": dice.linear(0, 5, 0, 0.5, 1, 2),
        "c_s": dice.log(0.1, 10),
    },
    "weisz_hicks": lambda dice: {
        "phi": dice.log(1e-3, 1e3),
        "gamma": dice.linear(10, 60),
        "beta": dice.linear(-0.5, 1),
        "s": dice.among(0, 1, 2),
    },
    "michaelis_menten": lambda dice: {
        "phi": dice.log(1e-3, 1e3),
        "K": dice.log(1e-3, 100),
        "Bi": dice.log(0.1, 1e4),
        "s": dice.among(0, 1, 2),
    },
    "langmuir_hinshelwood": lambda dice: {
        "phi": dice.log(1e-3, 1e3),
        "K": dice.log(0.01, 100),
        "s": dice.among(0, 1, 2),
    },
    "consecutive_reactions": _consecutive_reactions,
    "bubble_absorption": _bubble_absorption,
    "volatile_absorption": lambda dice: {
        "M": dice.log(0.01, 1e3),
        "rq": dice.log(0.1, 1e3),
        "alpha": dice.log(1, 1e3),
        "beta": dice.log(0.01, 100, 0),
        "u0": dice.linear(0, 0.9, 0),
        "gamma": dice.log(0.01, 100, 0),
        "b_G": dice.linear(0, 1),
    },
    "blasius": lambda dice: {"fw": dice.linear(-1.1, 20, 0)},
    "falkner_skan": lambda dice: {"beta": dice.linear(0, 2, 0, 1), "fw": dice.linear(-0.7, 10, 0)},
    "axial_dispersion": lambda dice: {
        "Da": dice.log(0.01, 100),
        "Pe": dice.log(0.01, 1e4),
        "n": dice.linear(0, 3, 0, 0.5, 1, 2),
    },
    "egg_shell": lambda dice: {
        "phi": dice.log(0.01, 300),
        "a": dice.linear(0.01, 0.99),
        "Dc": dice.log(0.01, 100),
        "kc": dice.log(1e-3, 10, 0),
        "n": dice.linear(1, 3, 1, 2),
    },
    "gouy_chapman": lambda dice: {"psi0": dice.linear(-16, 16), "R": dice.log(0.01, 1e4)},
}
BATCH = 1000


def draw(model: str, count: int, seed: int = 0) -> Points:
    """`count` valid points. A longer draw begins with the points of a shorter one."""
    batches: list[Points] = []
    while sum(len(next(iter(batch.values()))) for batch in batches) < count:
        batches.append(DRAWS[model](Dice(BATCH, [seed, len(batches), *model.encode()])))
    return {name: np.concatenate([b[name] for b in batches])[:count] for name in batches[0]}


def point_at(points: Points, index: int) -> dict[str, float]:
    return {name: float(values[index]) for name, values in points.items()}
