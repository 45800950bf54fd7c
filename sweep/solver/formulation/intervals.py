"""Interval arithmetic on expression graphs: bounds on a node, from bounds on its operands."""

from functools import reduce
from typing import NamedTuple

from sweep.model.algebra import choose, less
from sweep.model.expression import LOGIC, Node, Operand, apply, number

LARGE = 1e150  # stands for infinity, so that a product with 0 is 0
LARGEST_EXPONENT = 340.0  # its exponential is about that
SMALL = 1e-300

_RISING = ("tanh", "atan", "erf", "I1")
_OVERFLOWING = ("exp", "expm1", "sinh")
_SLOPE_BELOW_ONE = ("sin", "cos", "I0e", "I1e")
_FROM = {"log": SMALL, "sqrt": 0.0, "log1p": -1 + 1e-16}  # rising, and defined from there on


class Range(NamedTuple):
    """For a truth, `low` is whether it surely holds and `high` whether it may."""

    low: Node
    high: Node

    @classmethod
    def at(cls, node: Node) -> "Range":
        return cls(node, node)

    @property
    def is_point(self) -> bool:
        return self.low is self.high

    @property
    def width(self) -> Node:
        return number(0) if self.is_point else self.high - self.low

    @property
    def holds_zero(self) -> Node:
        return apply("and", apply("<=", self.low, 0), apply("<=", 0, self.high))

    def magnitude(self) -> "Range":
        if self.is_point:
            return Range.at(apply("abs", self.low))
        return Range(
            apply("max", apply("max", self.low, -self.high), 0), apply("max", -self.low, self.high)
        )


def hull(*nodes: Node) -> Range:
    distinct = list(dict.fromkeys(nodes))
    return Range(*(reduce(lambda a, b, op=op: apply(op, a, b), distinct) for op in ("min", "max")))  # type: ignore[misc]


def either(condition: Node, then: Range, otherwise: Range) -> Range:
    return Range(*(choose(condition, a, b) for a, b in zip(then, otherwise, strict=True)))


def _clamped(x: Node, low: Operand, high: Operand) -> Node:
    return apply("min", apply("max", x, low), high)


def product(a: Range, b: Range) -> Range:
    for x, y in ((a, b), (b, a)):
        if x.is_point and x.low.op == "number":
            return Range(*(x.low * end for end in (y if x.low.value >= 0 else y[::-1])))
    return hull(*(x * y for x in a for y in b))


def reciprocal(a: Range) -> Range:
    if a.is_point:
        return Range.at(1 / a.low)
    return Range(
        choose(apply("and", less(a.low, 0), apply("<=", 0, a.high)), -LARGE, 1 / a.high),
        choose(apply("and", apply("<=", a.low, 0), less(0, a.high)), LARGE, 1 / a.low),
    )


def _power(base: Range, exponent: Range) -> Range:
    n = exponent.low
    if not exponent.is_point:
        return apply_to("exp", product(exponent, apply_to("log", base)))
    if n.op == "number" and n.value % 1 == 0:
        whole = base if n.value % 2 else base.magnitude()
        raised = Range(*(end ** abs(n.value) for end in whole))
        return raised if n.value > 0 else reciprocal(raised)
    # Below 0 it is defined for a whole exponent only. Elsewhere it is monotone in the magnitude.
    ends = [end**n for end in base]
    ends = [choose(apply("==", end, end), apply("min", end, LARGE), 0) for end in ends]
    through_zero = apply("and", less(base.low, 0), less(0, base.high))
    return hull(*ends, *([] if base.is_point else [choose(through_zero, 0, ends[1])]))


def _truth(op: str, *args: Range) -> Range:
    a, b = args[0], args[-1]
    if op == "not":
        return Range(apply(op, a.high), apply(op, a.low))
    if op in ("and", "or"):
        return Range(apply(op, a.low, b.low), apply(op, a.high, b.high))
    if op in ("<", "<="):
        return Range(apply(op, a.high, b.low), apply(op, a.low, b.high))
    return Range.at(apply(op, a.low + a.high, b.low + b.high))  # equality holds over no stretch


def apply_to(op: str, *args: Range) -> Range:
    """Like `apply`. Arguments outside a function's domain are moved to its edge."""
    a, b = args[0], args[-1]
    if op in LOGIC:
        return _truth(op, *args)
    match op:
        case "+" | "min" | "max":
            return Range(apply(op, a.low, b.low), apply(op, a.high, b.high))
        case "-":
            return Range(a.low - b.high, a.high - b.low)
        case "neg":
            return Range(-a.high, -a.low)
        case "*":
            return _power(a, Range.at(number(2))) if a == b and not a.is_point else product(a, b)
        case "/":
            return product(a, reciprocal(b))
        case "^":
            return _power(a, b)
        case "if":
            then = args[1]
            if a.is_point:
                return either(a.low, then, b)
            undecided = Range(apply("min", then.low, b.low), apply("max", then.high, b.high))
            return either(a.low, then, either(a.high, undecided, b))
        case "abs":
            return a.magnitude()
        case "cosh" | "I0":
            return Range(*(apply(op, apply("min", x, LARGEST_EXPONENT)) for x in a.magnitude()))
        case "tan":
            low, high = (apply(op, x) for x in a)
            pole = apply("or", less(high, low), less(3, a.width))
            return (
                Range(low, high)
                if a.is_point
                else either(pole, hull(number(-LARGE), number(LARGE)), Range(low, high))
            )
    if op in _SLOPE_BELOW_ONE:
        middle, reach = apply(op, 0.5 * (a.low + a.high)), 0.5 * a.width
        return (
            Range.at(apply(op, a.low))
            if a.is_point
            else Range(apply("max", middle - reach, -1), apply("min", middle + reach, 1))
        )
    if op in _OVERFLOWING:
        return Range(
            *(
                apply(
                    op, _clamped(x, -LARGE if op != "sinh" else -LARGEST_EXPONENT, LARGEST_EXPONENT)
                )
                for x in a
            )
        )
    return Range(*(apply(op, x if op in _RISING else apply("max", x, _FROM[op])) for x in a))
