"""Sums of c x^j exp(a x). They are closed under products, derivatives and integrals.

A rate a may be complex; then its conjugate is there too, and the sum is real.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import sympy
from sympy import Add, Expr, I, S

from sweep.symbolic.constants import Constants, NoClosedForm, parts


class Mode(NamedTuple):
    """x^power exp(rate x)"""

    power: int = 0
    rate: Expr = S.Zero


class Quasipolynomial:
    def __init__(self, terms: Iterable[tuple[Mode, Expr]] = ()) -> None:
        like: dict[Mode, list[Expr]] = defaultdict(list)
        for mode, coefficient in terms:
            like[mode].append(coefficient)
        sums = {mode: Add(*each) for mode, each in like.items()}
        self.terms: Mapping[Mode, Expr] = {mode: c for mode, c in sums.items() if c != 0}

    @classmethod
    def of(cls, coefficient: Expr, power: int = 0, rate: Expr = S.Zero) -> Quasipolynomial:
        return cls([(Mode(power, sympy.expand(rate)), S(coefficient))])

    @classmethod
    def sum(cls, summands: Iterable[Quasipolynomial]) -> Quasipolynomial:
        return cls(term for each in summands for term in each.terms.items())

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Quasipolynomial) -> Quasipolynomial:
        return self.sum([self, other])

    def __sub__(self, other: Quasipolynomial) -> Quasipolynomial:
        return self + other * -1

    def __mul__(self, other: Quasipolynomial | Expr) -> Quasipolynomial:
        if not isinstance(other, Quasipolynomial):
            return Quasipolynomial((mode, c * other) for mode, c in self.terms.items())
        return Quasipolynomial(
            (Mode(m.power + n.power, m.rate + n.rate), c * d)
            for m, c in self.terms.items()
            for n, d in other.terms.items()
        )

    @property
    def constant(self) -> Expr | None:
        """Its value, if that does not depend on x."""
        return None if self.terms.keys() - {Mode()} else self.terms.get(Mode(), S.Zero)

    def settled(self, constants: Constants) -> Quasipolynomial:
        return Quasipolynomial((mode, constants.settled(c)) for mode, c in self.terms.items())

    def by_rate(self) -> dict[Expr, dict[int, Expr]]:
        """The polynomial that multiplies each exponential."""
        polynomials: dict[Expr, dict[int, Expr]] = defaultdict(dict)
        for (power, rate), coefficient in self.terms.items():
            polynomials[rate][power] = coefficient
        return polynomials

    def derivative(self, order: int = 1) -> Quasipolynomial:
        if not order:
            return self
        slope = [(mode, c * mode.rate) for mode, c in self.terms.items()]
        slope += [(Mode(j - 1, rate), c * j) for (j, rate), c in self.terms.items()]
        return Quasipolynomial(slope).derivative(order - 1)

    def antiderivative(self) -> Quasipolynomial:
        terms = []
        for (power, rate), coefficient in self.terms.items():
            if power == -1 or power < 0 and rate != 0:
                raise NoClosedForm("an integral gives a logarithm or an exponential integral")
            if rate == 0:
                terms.append((Mode(power + 1), coefficient / (power + 1)))
                continue
            for j in range(power, -1, -1):  # by parts
                terms.append((Mode(j, rate), coefficient / rate))
                coefficient *= -j / rate
        return Quasipolynomial(terms)

    def at(self, x: Expr, constants: Constants) -> Expr:
        """Its value, or its limit if x is infinite."""
        values = []
        for (power, rate), coefficient in self.terms.items():
            growth, wave = parts(rate)
            if x.is_infinite:
                decays = constants.is_positive(-growth * sympy.sign(x))
                unbounded = not decays and (rate != 0 or power > 0)
                values += [coefficient] * (Mode(power, rate) == Mode())
            else:
                unbounded = power < 0 and x == 0
                turn = sympy.cos(wave * x) + I * sympy.sin(wave * x)
                values += [coefficient * x**power * sympy.exp(growth * x) * turn] * (not unbounded)
            if unbounded and not constants.is_zero(coefficient):
                raise NoClosedForm("a term has no finite value at an end of the domain")
        return parts(Add(*values))[0]


def waves(power: int, rate: Expr) -> list[Quasipolynomial]:
    """The real and the imaginary part of a mode."""
    growth, wave = parts(rate)
    up, down = (Quasipolynomial.of(S.Half, power, growth + sign * I * wave) for sign in (1, -1))
    return [up + down, (down - up) * I]
