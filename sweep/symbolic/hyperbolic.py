"""Exponentials as cosh and sinh, wherever that adds no cancellation."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import sympy
from sympy import Add, Expr, Mul, S, cosh, exp, sinh

from sweep.symbolic.constants import Constants

Summand = tuple[Expr, Expr]  # a coefficient, and a function of position


def hyperbolic(expression: Expr) -> Expr:
    """Each factor whose exponentials pair up about their middle: e^2z + 1 is 2 e^z cosh z."""
    if not expression.has(exp, S.Exp1):
        return expression
    if expression.is_Add:
        whole = _paired(expression)
        return Add(*map(hyperbolic, expression.args)) if whole is expression else whole
    powers: dict[Expr, Expr] = {}
    for base, power in (factor.as_base_exp() for factor in Mul.make_args(expression)):
        powers[base] = powers.get(base, S.Zero) + power
    sums = [
        base for base, n in powers.items() if base.is_Add and base.has(exp, S.Exp1) and n.is_Integer
    ]
    for a, b in itertools.combinations(sums, 2):  # (e^z - 1)(e^z + 1), which factoring has split
        if powers[a] * powers[b] > 0 and len(a.args) == len(b.args):
            product, shared = sympy.expand(a * b), min(powers[a], powers[b], key=abs)
            if len(Add.make_args(product)) <= len(a.args):
                powers |= {a: powers[a] - shared, b: powers[b] - shared}
                powers[product] = powers.get(product, S.Zero) + shared
    factors = ((hyperbolic(b) if b.is_Add and n.is_Integer else b) ** n for b, n in powers.items())
    return sympy.powsimp(Mul(*factors), combine="exp") if sums else expression


def _paired(total: Expr) -> Expr:
    """A sum as e^middle times one of cosh and sinh; or itself, if a term has no partner."""
    weights: dict[Expr, dict[Expr, Expr]] = defaultdict(dict)  # by the rest, and then the exponent
    for term in total.args:
        number, rest = term.as_coeff_Mul()
        pairs = [factor.as_base_exp() for factor in Mul.make_args(rest)]
        exponent = sympy.expand(Add(*(power for base, power in pairs if base is S.Exp1)))
        rest = Mul(*(base**power for base, power in pairs if base is not S.Exp1))
        if rest.has(exp):
            return total
        weights[rest][exponent] = weights[rest].get(exponent, 0) + number
    exponents = {exponent for each in weights.values() for exponent in each}
    middle, terms = Add(*exponents) / len(exponents), []
    for rest, each in weights.items():
        for exponent, weight in each.items():
            z, partner = (
                sympy.expand(exponent - middle),
                each.get(sympy.expand(2 * middle - exponent), 0),
            )
            if abs(partner) != abs(weight):
                return total
            terms.append(weight * rest * (cosh if partner == weight else sinh)(z))
    content, inner = Add(*terms).primitive()
    return (
        Mul(content, exp(middle), inner, evaluate=False)
        if inner.is_Add
        else content * exp(middle) * inner
    )


def joined(
    rising: Expr, falling: Expr, rate: Expr, x: Expr, ends: Sequence[Expr], constants: Constants
) -> list[Summand]:
    """rising e^(rate x) + falling e^(-rate x), or nothing if that is best as it is.

    One function is sought that is even or odd about 0, an end of the domain or its middle. Two are
    taken from opposite ends, since A cosh(rate x) + B sinh(rate x) cancels in a thin layer.
    """
    rising, falling = map(constants.reopened, (rising, falling))

    def is_right(centre: Expr) -> bool:
        return len(ends) == 2 and centre == ends[1] != 0

    def shape(function: type, centre: Expr) -> Expr:
        """Of the distance from the centre, which is kept in its bracket."""
        distance = centre - x if is_right(centre) else x - centre
        factors = [each for each in Mul.make_args(rate) if each != 1]
        if centre == 0 or not factors:
            return function(rate * distance, evaluate=centre == 0)
        return function(Mul(*factors, distance, evaluate=False), evaluate=False)

    def sign(function: type, centre: Expr) -> int:
        return -1 if function is sinh and is_right(centre) else 1

    def gap(function: type, centre: Expr) -> Expr:
        """It is 0 if the whole is a multiple of that function about that centre."""
        down = falling * exp(-rate * centre)
        return rising * exp(rate * centre) + (down if function is sinh else -down)

    centres = [S.Zero, *ends, *([Add(*ends) / 2] if len(ends) == 2 else [])]
    for centre, function in itertools.product(centres, (cosh, sinh)):
        if constants.is_zero(gap(function, centre)):
            weight = 2 * sign(function, centre) * rising * exp(rate * centre)
            return [(weight, shape(function, centre))]
    if len(ends) < 2 or not all(map(constants.is_open, (rising, falling))):
        return []

    def weight_of(function: type, centre: Expr, other: type, far: Expr) -> Expr:
        """The other function adds nothing to the gap at its own centre."""
        alike = (function is sinh) == (other is sinh)
        divisor = (sinh if alike else cosh)(rate * (far - centre))
        return sympy.factor(gap(other, far)) / divisor * sign(function, centre)

    choices = [
        [
            (weight_of(first, ends[0], second, ends[1]), shape(first, ends[0])),
            (weight_of(second, ends[1], first, ends[0]), shape(second, ends[1])),
        ]
        for first, second in itertools.product((cosh, sinh), repeat=2)
    ]
    return min(choices, key=lambda pair: sum(sympy.count_ops(hyperbolic(c)) for c, _ in pair))
