"""Whether an expression is 0 for all values of its leaves, by the rules of arithmetic alone.

It is brought over one denominator and written out, with every other operation as a symbol of its
own. So the answer "yes" is a proof, and "no" only means that there is none of this kind.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from sweep.expr.evaluate import evaluate
from sweep.expr.expression import COORDINATE, LOGIC, ZERO, Node, number, substitute, walk
from sweep.expr.functions import FUNCTIONS

CANCELLED = 1e-14  # of what went into it: a smaller number is 0, as 0.1 + 0.2 - 0.3 and sin(pi) are
MOST_TERMS = 256  # a product that would have more stays one symbol, which bounds the work
MOST_POWER = 8  # likewise
LEAST = 1e-150  # of a coefficient, so that a product of two is still a number


class Coefficient(NamedTuple):
    value: float
    size: float  # of the largest numbers that cancelled in it, which set its rounding error


Monomial = tuple[int, ...]  # the numbers of its symbols, in order and with repeats
Polynomial = dict[Monomial, Coefficient]
Fraction = tuple[Polynomial, Polynomial]
_UNIT: Polynomial = {(): Coefficient(1.0, 1.0)}


def _collected(terms: Iterable[tuple[Monomial, Coefficient]]) -> Polynomial:
    total: Polynomial = {}
    for monomial, (value, size) in terms:
        earlier = total.get(monomial, Coefficient(0.0, 0.0))
        total[monomial] = Coefficient(earlier.value + value, earlier.size + size)
    return {m: c for m, c in total.items() if not abs(c.value) < CANCELLED * c.size}


def _times(a: Coefficient, b: Coefficient, sign: float) -> Coefficient:
    return Coefficient(sign * a.value * b.value, max(a.size * abs(b.value), abs(a.value) * b.size))


def _product(a: Polynomial, b: Polynomial, sign: float = 1.0) -> Polynomial:
    return _collected(
        (tuple(sorted(m + n)), _times(c, d, sign)) for m, c in a.items() for n, d in b.items()
    )


def _constant(value: float, size: float) -> Fraction:
    return _collected([((), Coefficient(value, size))] if value else []), _UNIT


def _as_constant(fraction: Fraction) -> float | None:
    above, below = fraction
    if not above:
        return 0.0
    monomial = next(iter(below))
    if monomial not in above:
        return None
    ratio = above[monomial].value / below[monomial].value
    rest = _collected(
        [*above.items(), *_product(below, _constant(ratio, abs(ratio))[0], -1).items()]
    )
    return None if rest else ratio


def _arithmetic(op: str, a: Fraction, b: Fraction) -> Fraction | None:
    if max(map(len, a)) * max(map(len, b)) > MOST_TERMS:
        return None
    if op in ("+", "-"):
        sign = 1.0 if op == "+" else -1.0
        if a[1] == b[1]:
            return _collected([*a[0].items(), *_product(b[0], _UNIT, sign).items()]), a[1]
        terms = [*_product(a[0], b[1]).items(), *_product(b[0], a[1], sign).items()]
        return _collected(terms), _product(a[1], b[1])
    above, below = b if op == "*" else b[::-1]
    return (_product(a[0], above), _product(a[1], below)) if below else None


def _power(base: Fraction, exponent: float | None) -> Fraction | None:
    if exponent is None or exponent % 1 or abs(exponent) > MOST_POWER:
        return None
    result: Fraction | None = _UNIT, _UNIT
    for _ in range(int(abs(exponent))):
        result = result and _arithmetic("*" if exponent > 0 else "/", result, base)
    return result


def _of_constants(op: str, values: list[float]) -> Fraction | None:
    """The size of a function's value is what the rounding of its arguments can make of it."""
    value = float(evaluate(Node(op, tuple(map(number, values))), {}))
    size = abs(value) + (abs(values[0]) if op in ("sin", "cos", "tan") else 0.0)
    return _constant(value, size) if math.isfinite(value) else None


def _fraction(node: Node, of: list[Fraction]) -> Fraction | None:
    """None for a node that has to be a symbol."""
    if node.op == "number":
        return _constant(node.value, abs(node.value)) if math.isfinite(node.value) else None
    if node.op == "neg":
        return _product(of[0][0], _UNIT, -1), of[0][1]
    if node.op in ("+", "-", "*", "/"):
        return _arithmetic(node.op, *of)
    values = [_as_constant(each) for each in of]
    if node.op == "if":
        return None if values[0] is None else of[1 if values[0] else 2]
    if node.op in (*FUNCTIONS, *LOGIC, "^", "min", "max") and None not in values:
        return _of_constants(node.op, [x for x in values if x is not None])
    return _power(of[0], values[1]) if node.op == "^" else None


def is_zero(root: Node) -> bool:
    """Whether it is 0 wherever it is defined."""
    fractions: dict[Node, Fraction] = {}
    for symbol, node in enumerate(walk([root])):
        found = _fraction(node, [fractions[arg] for arg in node.args])
        if not found or not _is_within_range(found):
            found = {(symbol,): Coefficient(1.0, 1.0)}, _UNIT
        fractions[node] = found
    return not fractions[root][0]


def _is_within_range(fraction: Fraction) -> bool:
    sizes = [c.size for part in fraction for c in part.values()]
    return bool(fraction[1]) and all(LEAST < size < 1 / LEAST for size in sizes)


def powers_of_zero(roots: Iterable[Node]) -> list[Node]:
    """Those within the roots whose exponent is not a number."""
    powers = (node for node in walk(roots) if node.op == "^" and node.args[1].op != "number")
    return [node for node in powers if is_zero(node.args[0])]


def vanishes(root: Node) -> bool:
    """Whether it is 0 wherever its `powers_of_zero` have positive exponents."""
    return is_zero(*substitute([root], dict.fromkeys(powers_of_zero([root]), ZERO)))


def vanishes_at(root: Node, positions: Iterable[Node]) -> bool:
    """Whether an expression of position is 0 at one of these, whatever the parameters."""
    return any(vanishes(*substitute([root], {COORDINATE: x})) for x in positions)
