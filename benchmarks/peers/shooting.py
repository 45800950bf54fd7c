"""Every steady state of a one-field model, by shooting outwards from the centre.

With t = phi x, all six models are u'' + (s/t) u' = u^n g(u), with u + t u'/Bi = 1 at t = phi.
A start from rest reaches that surface condition at some t, which is the modulus that it solves.
So the starts trace the whole curve of solutions, and the states are the roots of one function.

A start is u = u0 out to a radius: the centre value falls to a negligible depth, and from there the
radius grows. With v = u - u0 the unknowns are ln t and ln(v/u'), and the independent variable is
ln(v + t u'/Bi). That interval is known beforehand, and nothing overflows in any layer.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import brentq, minimize_scalar

from .answer import POSITIONS, Answer, Array, NoAnswer

DEPTH = 60.0  # exp(-DEPTH) is negligible, and so is its square root
LEAD_IN = 30.0  # the integration starts this many e-folds of v before anything happens
SCAN, ROUGH, FINE = 1e-9, 3e-12, 1e-13  # tolerances of the integrator
SCAN_STEP = 0.06  # in asinh(logit(u0)/3); the tightest turns of a hot sphere take about ten


def _softplus(z: float) -> float:
    return max(z, 0.0) + math.log1p(math.exp(-abs(z)))


@dataclass(frozen=True)
class Pellet:
    phi: float
    order: float  # n
    shape: float = 0.0  # s
    log_factor: Callable[[float], float] = lambda u: 0.0  # ln g(u)
    biot: float = math.inf

    @property
    def depth(self) -> float:
        """-ln u0 from where u0 has no say in the flux, nor in the place of a dead core's edge."""
        return DEPTH / (1 - abs(self.order)) if abs(self.order) < 1 else DEPTH

    def start(self, along: float) -> tuple[float, float, float]:
        """ln u0, ln(1 - u0) and the radius, at a place along the curve."""
        logit = min(along, self.depth)
        return -_softplus(logit), -_softplus(-logit), self.phi * max(along - self.depth, 0.0)

    def shoot(self, along: float, tolerance: float, stop: float = 0.0) -> tuple[float, Array]:
        """ln t, and (u, u'), at `stop` e-folds from the surface."""
        n, s, log_factor, film = self.order, self.shape, self.log_factor, 1 / self.biot
        log_u0, log_rest, radius = self.start(along)

        def slopes(level: float, state: Array) -> tuple[float, float]:
            log_t, log_length = state.tolist()
            ratio = math.exp(log_length - log_t)
            log_v = level - math.log1p(film / ratio)
            excess = _softplus(log_u0 - log_v)  # ln(u/v)
            log_rate = (n - 1) * log_v + n * excess + log_factor(math.exp(log_v + excess))
            growth = 1 + s * ratio - math.exp(min(log_rate + 2 * log_length, DEPTH))
            pace = 1 + film / (film + ratio) * (ratio - growth)
            return ratio / pace, growth / pace

        # Near the start v is a parabola, of length `reach`.
        log_curvature = n * log_u0 + log_factor(math.exp(log_u0)) - math.log1p(0 if radius else s)
        log_v = min(log_u0, log_rest) - LEAD_IN - (LEAD_IN if radius and film else 0)
        log_reach = (log_v + math.log(2) - log_curvature) / 2
        log_t = float(np.logaddexp(math.log(radius), log_reach)) if radius else log_reach
        first = [log_t, log_reach - math.log(2)]
        level = log_v + (_softplus(first[0] - first[1] + math.log(film)) if film else 0)
        if level >= log_rest:
            return -math.inf, np.zeros(2)  # the film cannot feed a core of this size
        levels = [level, max(log_rest + stop, level)]
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            try:
                log_t, log_length = odeint(
                    slopes, first, levels, tfirst=True, rtol=tolerance / 4, atol=tolerance,
                    tcrit=levels[1:], hmax=max(self.depth / 30, 2), mxstep=100_000,
                )[-1]  # fmt: skip
            except (ODEintWarning, ArithmeticError, ValueError) as error:
                raise NoAnswer(str(error)) from None
        log_v = levels[1] - (_softplus(log_t - log_length + math.log(film)) if film else 0)
        return log_t, np.array([math.exp(log_u0) + math.exp(log_v), math.exp(log_v - log_length)])

    def miss(self, along: float, tolerance: float = SCAN) -> float:
        """ln(modulus reached / phi)."""
        return self.shoot(along, tolerance)[0] - math.log(self.phi)

    def brackets(self) -> Iterator[tuple[float, float]]:
        """An interval of the curve around each state, from the easy end on."""
        for (a, left), (b, right) in pairwise(self._scan()):
            if (left < 0) != (right < 0):
                yield a, b

    def _scan(self) -> Iterator[tuple[float, float]]:
        """Places and their misses. A fold that comes close to phi is one of the places."""
        steps = np.arange(-1.5, math.asinh(self.depth / 3), SCAN_STEP)
        places = [-DEPTH, *(3 * np.sinh(steps)), self.depth]
        if self.order > -1:  # a dead core would need an infinite flux at n = -1
            places.append(self.depth + 1)
        held: list[tuple[float, float]] = []
        for place in places:
            held.append((place, self.miss(place)))
            if len(held) < 3:
                continue
            (a, left), (_, middle), (b, right) = held
            rise = max(abs(middle - left), abs(middle - right))
            if (middle - left) * (middle - right) > 0 and abs(middle) < rise:
                sign = math.copysign(1, left - middle)
                fold = minimize_scalar(
                    lambda along, sign=sign: sign * self.miss(along), bounds=(a, b)
                )
                held[1] = fold.x, sign * fold.fun
            yield held.pop(0)
        yield from held

    def count(self) -> int:
        """The number of states. At n = -1 the curve runs on to phi = 0, beyond any depth."""
        unseen = self.order == -1 and self.miss(self.depth) > 0
        return sum(1 for _ in self.brackets()) + unseen

    def state(self, bracket: tuple[float, float], tolerance: float) -> Answer:
        """`u` at POSITIONS, `slope` du/dx at the surface, and the radius of the dead `core`."""
        if self.miss(bracket[0], tolerance) * self.miss(bracket[1], tolerance) > 0:
            raise NoAnswer("the state is within the scan's own error of a fold")
        along = brentq(self.miss, *bracket, args=(tolerance,), xtol=1e-14, rtol=1e-15)
        log_u0, _, radius = self.start(along)
        log_phi, (surface, slope) = self.shoot(along, tolerance)

        def value(x: float) -> float:
            def beyond(stop: float) -> float:
                return self.shoot(along, tolerance, stop)[0] - log_phi - math.log(x)

            if x * self.phi <= radius or beyond(-DEPTH) >= 0:
                return math.exp(log_u0)
            return self.shoot(along, tolerance, brentq(beyond, -DEPTH, 0, xtol=1e-13))[1][0]

        return {
            "u": np.array([*map(value, POSITIONS[:-1]), surface]),
            "slope": self.phi * slope,
            "core": radius / self.phi if self.order < 1 else 0.0,
        }


Reading = Callable[[Answer], Answer]  # from a Pellet's state to the model's own names


def _heating(c: float, d: float) -> Callable[[float], float]:
    return lambda u: c * (1 - u) / (1 + d * (1 - u))


def _nonisothermal_slab(phi: float, c: float, d: float, n: float) -> tuple[Pellet, Reading]:
    return Pellet(phi, n, 0, _heating(c, d)), lambda a: {
        "eta": a["slope"] / phi**2,
        "core": a["core"],
        "y": 1 - a["u"][::-1],
    }


def _power_law_slab(phi: float, n: float) -> tuple[Pellet, Reading]:
    return Pellet(phi, n), lambda a: {"eta": a["slope"] / phi**2, "core": a["core"], "y": a["u"]}


def _spherical_pellet(phi: float, n: float, c_s: float) -> tuple[Pellet, Reading]:
    modulus = phi * c_s ** ((n - 1) / 2)
    return Pellet(modulus, n, 2), lambda a: {
        "eta": 3 * a["slope"] / modulus**2,
        "core": a["core"],
        "c": c_s * a["u"],
    }


def _weisz_hicks(phi: float, gamma: float, beta: float, s: float) -> tuple[Pellet, Reading]:
    pellet = Pellet(phi, 1, s, _heating(gamma * beta, beta))
    return pellet, lambda a: {"eta": (s + 1) * a["slope"] / phi**2, "u": a["u"]}


def _michaelis_menten(phi: float, K: float, Bi: float, s: float) -> tuple[Pellet, Reading]:
    return Pellet(phi, 1, s, lambda u: -math.log(K + u), Bi), lambda a: {
        "eta": (s + 1) * (K + 1) * a["slope"] / phi**2,
        "surface": a["u"][-1],
        "u": a["u"],
    }


def _langmuir_hinshelwood(phi: float, K: float, s: float) -> tuple[Pellet, Reading]:
    pellet = Pellet(phi, 1, s, lambda u: 2 * math.log((1 + K) / (1 + K * u)))
    return pellet, lambda a: {"eta": (s + 1) * a["slope"] / phi**2, "u": a["u"]}


PELLETS: dict[str, Callable[..., tuple[Pellet, Reading]]] = {
    "langmuir_hinshelwood": _langmuir_hinshelwood,
    "michaelis_menten": _michaelis_menten,
    "nonisothermal_slab": _nonisothermal_slab,
    "power_law_slab": _power_law_slab,
    "spherical_pellet": _spherical_pellet,
    "weisz_hicks": _weisz_hicks,
}


def first_state(model: str, point: dict[str, float]) -> tuple[Answer, Answer] | None:
    """The first state along the curve, finely and roughly; None if there is no state."""
    pellet, read = PELLETS[model](**point)
    bracket = next(pellet.brackets(), None)
    if bracket is None:
        return None
    return read(pellet.state(bracket, FINE)), read(pellet.state(bracket, ROUGH))


def count_states(model: str, point: dict[str, float]) -> int:
    return PELLETS[model](**point)[0].count()
