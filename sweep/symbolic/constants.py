"""Expressions of the parameters, kept short: a long one gets a name and is not opened again.

Written out, the coefficients of a series grow exponentially with its order. With names they grow
as its fourth power. A name hides cancellation, so zero is recognised by value, in many digits.
"""

import math
import time
import zlib
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

import sympy
from mpmath import MPContext
from sympy import Add, Expr, I, Rational, S, Symbol

from sweep.model.model import Parameter

LONGEST = 40  # operations in an expression that is still read more easily than a name
LONGEST_DEFINITION = 120  # about three printed lines
LONGEST_FACTORED = 400  # factoring takes a second from about here
MOST_REOPENED = 24  # constants. Those of later terms are seldom short.
DIGITS, ZERO_DIGITS = 200, 150  # of test values; a sum that loses this many is zero
PLAIN_DENOMINATOR = 10_000  # a double that is a fraction with up to this one was meant as such
NUDGE = 1e-6  # off the defaults, which often lie on a tie

_mp = MPContext()
_mp.dps = DIGITS


class NoClosedForm(Exception):
    """Its text completes "no closed form: ..."."""


class OutOfTime(Exception):
    pass


def exact(value: float) -> Expr:
    """A double as the number that it stands for: 1/3, pi/2, or its shortest decimal."""
    if not math.isfinite(value):
        raise NoClosedForm("an infinite value enters an expression")
    for unit in (S.One, sympy.pi, sympy.pi**2):
        plain = Rational(Fraction(value / float(unit)).limit_denominator(PLAIN_DENOMINATOR)) * unit
        if abs(float(plain) - value) <= 2 * math.ulp(value):
            return plain
    return Rational(repr(value))


def parts(expression: Expr) -> tuple[Expr, Expr]:
    """Real and imaginary. All that is free of `I` is real here, which SymPy cannot know."""
    if not expression.has(I):
        return expression, S.Zero
    if expression is I:
        return S.Zero, S.One
    if expression.is_Add:
        real, imaginary = zip(*map(parts, expression.args), strict=True)
        return Add(*real), Add(*imaginary)
    if expression.is_Mul:
        pairs = [*map(parts, expression.args)]
    else:
        (a, b), power = parts(expression.base), int(expression.exp)
        pairs = [(a, b) if power > 0 else (a / (a**2 + b**2), -b / (a**2 + b**2))] * abs(power)
    a, b = S.One, S.Zero
    for c, d in pairs:
        a, b = a * c - b * d, a * d + b * c
    return a, b


class _Point:
    """Values of the parameters, and so of the named constants."""

    def __init__(self, values: Mapping[Symbol, float], named: Mapping[Symbol, Expr]) -> None:
        self._named = named
        self._known: dict[Expr, tuple[Any, Any]] = {
            symbol: (_mp.mpf(value), _mp.mpf(abs(value))) for symbol, value in values.items()
        }

    def __call__(self, expression: Expr) -> tuple[Any, Any]:
        """Its value, and what that would be if nothing cancelled."""
        if expression not in self._known:
            self._known[expression] = self._evaluate(expression)
        return self._known[expression]

    def _evaluate(self, expression: Expr) -> tuple[Any, Any]:
        values, sizes = (
            zip(*map(self, expression.args), strict=True) if expression.args else 2 * [()]
        )
        if expression.is_Add or expression.is_Mul:
            combine = _mp.fsum if expression.is_Add else _mp.fprod
            return combine(values), combine(sizes)
        if expression in self._named:
            value = self(self._named[expression])[0]
        elif expression.is_Pow:
            value = values[0] ** values[1]
            if expression.exp.is_Integer and expression.exp > 0:
                return value, sizes[0] ** values[1]
        elif expression.args:
            value = getattr(_mp, expression.func.__name__)(*values)
        elif expression.is_Rational:
            value = _mp.mpf(expression.p) / expression.q
        elif expression.is_finite:
            value = +{I: _mp.j, sympy.pi: _mp.pi, sympy.E: _mp.e}[expression]
        else:
            raise ZeroDivisionError
        return value, abs(value)


class Constants:
    """`named` has the definitions in the order of need. `assumed` holds the conditions on the
    parameters under which the results hold, each as an expression and how it compares with 0."""

    def __init__(self, parameters: Collection[Parameter], deadline: float) -> None:
        self.symbols = {each.name: _symbol(each) for each in parameters}
        self.named: dict[Symbol, Expr] = {}
        self.assumed: dict[tuple[Expr, str], None] = {}
        self._names: dict[Expr, Symbol] = {}
        self._deadline, self._reopenings = deadline, 0
        generic = {name: 0.5 + zlib.crc32(name.encode()) / 2**32 for name in self.symbols}
        usual = {each.name: _usual(each) + NUDGE * generic[each.name] for each in parameters}
        self._generic, self._usual = (
            _Point({self.symbols[name]: value for name, value in point.items()}, self.named)
            for point in (generic, usual)
        )

    def is_zero(self, expression: Expr) -> bool:
        """For all values of the parameters."""
        value, size = self._generic(expression)
        return bool(abs(value) <= size * _mp.mpf(10) ** -ZERO_DIGITS)

    def is_positive(self, expression: Expr) -> bool:
        """At the defaults. Unless that is so for all values, it becomes an assumption."""
        if self.is_zero(expression):
            return False
        positive = self.is_usually_positive(expression)
        whole = sympy.factor(self._opened(expression))
        if not (whole.is_nonnegative if positive else whole.is_nonpositive):
            self.assume(whole, ">" if positive else "<")
        return positive

    def is_usually_positive(self, expression: Expr) -> bool:
        return bool(self._usual(expression)[0].real > 0)

    def assume(self, expression: Expr, relation: str) -> None:
        if expression.free_symbols:
            self.assumed[expression, relation] = None

    def settled(self, expression: Expr) -> Expr:
        """The same value, written as 0, as a short expression, or as a name."""
        if time.monotonic() > self._deadline:
            raise OutOfTime
        if expression.has(I):
            real, imaginary = parts(expression)
            return self.settled(real) + I * self.settled(imaginary)
        if self.is_zero(expression):
            return S.Zero
        size = _size(expression)
        if size <= LONGEST_FACTORED and expression.has(Add) and self.is_open(expression):
            factored = sympy.factor(expression)
            if _size(factored) <= max(size, LONGEST):
                expression, size = factored, _size(factored)
        is_short = size <= LONGEST and (self.is_open(expression) or not expression.has(Add))
        return expression if is_short else self.name(expression)

    def name(self, expression: Expr, **facts: bool) -> Expr:
        if -expression in self._names:
            return -self._names[-expression]
        if expression not in self._names:
            symbol = self._names[expression] = sympy.Dummy("c", real=True, **facts)
            self.named[symbol] = expression if facts else self._in_pieces(expression)
            self._generic(symbol), self._usual(symbol)  # now, so that no recursion gets deep
        return self._names[expression]

    def _in_pieces(self, expression: Expr) -> Expr:
        """With names for the long parts of a long definition, or else for its two halves."""
        if _size(expression) <= LONGEST_DEFINITION:
            return expression
        join = expression.func
        pieces = [self.name(part) if _size(part) > LONGEST else part for part in expression.args]
        if _size(join(*pieces)) > LONGEST_DEFINITION:
            half = len(pieces) // 2
            pieces = [self.name(join(*pieces[:half])), self.name(join(*pieces[half:]))]
        return join(*pieces)

    def root(self, square: Expr) -> Expr:
        """Of a square that is not negative. Either sign will do, if it is the same throughout."""
        outside, inside = S.One, S.One
        for factor in sympy.Mul.make_args(sympy.factor(square)):
            base, power = factor.as_base_exp()
            if power.is_even:
                outside *= base ** (power // 2)
            else:
                inside *= factor
        if inside.is_number:
            return outside * sympy.sqrt(inside)
        return self.name(sympy.sqrt(square), positive=True)

    def reopened(self, expression: Expr) -> Expr:
        """Without its named constants, if it holds exponentials and is short once it is factored.
        A name hides the exponentials that would make cosh and sinh with those outside it."""
        whole = expression
        while not self.is_open(whole) and _size(whole) <= LONGEST_FACTORED:
            names = (each for each in whole.atoms(sympy.Dummy) if not each.is_positive)
            whole = whole.xreplace({each: self.named[each] for each in names})
        if whole is expression or _size(whole) > LONGEST_FACTORED or not whole.has(sympy.exp):
            return expression
        if (tries := self._reopenings) == MOST_REOPENED:
            return expression
        whole, self._reopenings = sympy.factor(whole), tries + 1
        return whole if _size(whole) <= LONGEST_DEFINITION else expression

    def is_open(self, expression: Expr) -> bool:
        """Whether it holds no long constant, within which a common factor could hide."""
        return all(each.is_positive for each in expression.atoms(sympy.Dummy))

    def _opened(self, expression: Expr) -> Expr:
        """With roots written out."""
        roots = {s: self.named[s] for s in expression.atoms(sympy.Dummy) if s.is_positive}
        return expression if expression in roots else expression.xreplace(roots)


def _size(expression: Expr) -> int:
    return sum(max(len(node.args) - 1, 0) for node in sympy.preorder_traversal(expression))


def _symbol(parameter: Parameter) -> Symbol:
    if parameter.above is not None and parameter.above >= 0 or (parameter.min or 0) > 0:
        return Symbol(parameter.name, positive=True)
    return Symbol(parameter.name, real=True, nonnegative=parameter.min == 0 or None)


def _usual(parameter: Parameter) -> float:
    """Its default; or else 1, or a value within its range."""
    if parameter.default is not None:
        return parameter.default
    low = next((v for v in (parameter.min, parameter.above) if v is not None), -math.inf)
    high = next((v for v in (parameter.max, parameter.below) if v is not None), math.inf)
    return next(
        v for v in (1.0, (low + high) / 2, low + 1, high - 1, low) if low <= v < high or v == low
    )
