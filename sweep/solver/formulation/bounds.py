"""The bounds of fields, and the equations' behaviour close to them.

A *gap* is a field's distance from one of its bounds. Expressions are rewritten in gaps, because
1 - y cannot tell 1e-20 from 0, and a dead core is decided far below that.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

from sweep.model.algebra import (
    FALSE,
    TRUE,
    both,
    choose,
    degrees,
    either,
    factors,
    generic_value,
    leaves,
    less,
    partial,
    replaced,
)
from sweep.model.expression import (
    ZERO,
    Node,
    apply,
    depends,
    field,
    fingerprint,
    number,
    variable,
    walk,
)
from sweep.model.model import Model
from sweep.model.rewrite import varies

AtEnds = dict[str, list[Node]]  # the values of the guess at the two ends, by field
OVERDRAFT = 1e-4  # of a field: an amount that is negative by less than this is an error of the mesh
_ROUNDER = 2.0**52 * 1.5  # adding and subtracting it rounds to an integer


@dataclass(frozen=True)
class Bound:
    field: str
    sign: int  # 1 for a minimum, -1 for a maximum
    value: Node
    applies: Node = TRUE  # a truth about the parameters

    @property
    def gap(self) -> Node:
        return variable(("gap", self.field, self.sign))

    def gap_of(self, value: Node) -> Node:
        return value - self.value if self.sign > 0 else self.value - value

    def value_at(self, gap: Node) -> Node:
        return self.value + gap if self.sign > 0 else self.value - gap

    def clip(self, value: Node) -> Node:
        return choose(both(self.applies, less(self.gap_of(value), 0)), self.value, value)


def _power(node: Node) -> tuple[Node, Node] | None:
    """Base and exponent of a power that may be fractional."""
    if node.op == "sqrt":
        return node.args[0], number(0.5)
    if node.op == "^" and not (node.args[1].op == "number" and node.args[1].value in range(1, 99)):
        return node.args[0], node.args[1]
    return None


def _positive_part(node: Node) -> Node | None:
    """The z of max(z, 0) or abs(z)."""
    if node.op == "abs" or node.op == "max" and ZERO in node.args:
        return node.args[node.args[0] is ZERO]
    return None


def _keeping_positive(quantity: Node) -> Bound | None:
    """The bound that keeps `quantity` from turning negative, if it is affine in one field."""
    used = leaves([quantity], "field", "coordinate", "unknown")
    if len(used) != 1 or next(iter(used)).op != "field" or degrees([quantity], used)[quantity] != 1:
        return None
    (u,) = used
    slope = partial(quantity, u)
    sign = 1 if generic_value(slope) > 0 else -1
    applies = TRUE if slope.op == "number" else less(0, sign * slope)
    root = -replaced(quantity, {u: ZERO}) / slope
    return None if u.value[1] else Bound(u.value[0], sign, root, applies)


def _narrowed(bound: Bound, condition: Node) -> Bound:
    return Bound(bound.field, bound.sign, bound.value, both(bound.applies, condition))


def _needed(model: Model) -> Iterator[Bound]:
    """Declared bounds, then those that a fractional power implies: sqrt(1 - y) needs y <= 1."""
    for name, pair in model.bounds.items():
        yield from (
            Bound(name, sign, value) for sign, value in zip((1, -1), pair, strict=True) if value
        )
    for base, exponent in filter(None, map(_power, walk(model.equations.values()))):
        if not leaves([exponent], "field", "coordinate", "unknown") and (
            bound := _keeping_positive(base)
        ):
            if exponent.op != "number":
                yield _narrowed(bound, apply("!=", exponent + _ROUNDER - _ROUNDER, exponent))
            elif exponent.value % 1:
                yield bound


def _poles(root: Node) -> Iterator[Node]:
    """The factors of its denominators that depend on a field."""
    pending = [node.args[1] for node in leaves([root], "/")]
    while pending:
        factor = pending.pop()
        if factor.op == "*" or factor.op == "^" and factor.args[1].op == "number":
            pending += factor.args
        elif leaves([factor], "field"):
            yield factor


def _from_its_side(bound: Bound, guess: AtEnds) -> Bound:
    """The bound, for the points whose guess respects it."""
    return _narrowed(bound, apply("<=", 0, apply("min", *map(bound.gap_of, guess[bound.field]))))


def _natural(model: Model, guess: AtEnds) -> Iterator[Bound]:
    """A field cannot get past a value at which all of its source stops.

    That is taken up where the equation is of no use beyond: at a guard such as max(u, 0)^n or
    if(u > 0, k, 0), and at 0 for a rate like u/(K + u), whose pole lies just behind.
    """
    for name, equation in model.equations.items():
        u, flat = field(name), {field(name, k + 1): ZERO for k in range(model.orders[name])}
        for node in walk([equation]):
            guarded = _positive_part(power[0]) if (power := _power(node)) else None
            if node.op == "if" and node.args[0].op in ("<", "<=") and ZERO in node.args[1:]:
                low, high = node.args[0].args
                guarded = high - low if node.args[2] is ZERO else low - high
            bound = _keeping_positive(guarded) if guarded else None
            if bound and bound.field == name and replaced(equation, flat | {node: ZERO}) is ZERO:
                yield _from_its_side(bound, guess)
        saturates = any(
            depends(pole, u) and replaced(pole, {u: ZERO}) is not ZERO for pole in _poles(equation)
        )
        if saturates and replaced(equation, flat | {u: ZERO}) is ZERO:
            yield _from_its_side(Bound(name, 1, ZERO), guess)


def find_poles(model: Model, guess: AtEnds) -> list[Bound]:
    """Where a denominator vanishes. A mesh can step across that, but no solution does."""
    divisors = {factor for root in model.equations.values() for factor in _poles(root)}
    bounds = [
        _keeping_positive(factor)
        for factor in sorted(divisors, key=lambda node: fingerprint([node]))
    ]
    return [_from_its_side(bound, guess) for bound in bounds if bound]


def find_bounds(model: Model, guess: AtEnds | None = None) -> tuple[Bound, ...]:
    """At most one on each side of a field. Guards count only with a `guess` on their near side."""
    bounds: dict[tuple[str, int], Bound] = {}
    for bound in (*_needed(model), *(_natural(model, guess) if guess else ())):
        bounds.setdefault((bound.field, bound.sign), bound)
    return tuple(bounds.values())


def find_overdraft(sources: dict[str, Node]) -> Node:
    """Positive where a rate is the product of several amounts that a field uses up, as in
    (a - X)*(b - X), and all of them are negative. The rate then has its sign by accident."""
    total = ZERO
    for name, source in sources.items():
        value = field(name)
        own = [x for x in dict.fromkeys(factors(source)) if leaves([x], "field") == {value}]
        slopes = {x: partial(x, value) for x in own if degrees([x], [value])[x] == 1}
        amounts = [
            x for x, slope in slopes.items() if not varies(slope) and generic_value(slope) < 0
        ]
        if len(amounts) > 1:
            largest = reduce(lambda a, b: apply("max", a, b), amounts)
            total += apply("max", -largest - OVERDRAFT * apply("abs", value), 0)
    return total


class Gaps:
    """Rewrites expressions of fields in the gaps of `bounds`.

    A power below 1 of a gap is 0 at the bound: the rate stops there, even at order 0.
    """

    def __init__(self, bounds: tuple[Bound, ...]) -> None:
        self.bounds = bounds
        self.abrupt = dict.fromkeys(bounds, FALSE)  # a truth: some rate has an order below 1

    def rewrite(self, root: Node) -> Node:
        new: dict[Node, Node] = {}
        vanishing: dict[Node, Bound] = {}  # the multiples of a gap
        varying = degrees([root], leaves([root], "field", "coordinate", "unknown"))
        for node in walk([root]):
            new[node] = apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
            if varying[node] == 1 and (multiple := self._multiple(node)):
                vanishing[node], factor = multiple
                new[node] = factor * vanishing[node].gap
            elif (part := _positive_part(node)) in vanishing:
                bound = vanishing[part]
                if generic_value(partial(new[part], bound.gap)) > 0:
                    vanishing[node] = bound
                    new[node] = choose(bound.applies, new[part], new[node])
            elif (power := _power(node)) and power[0] in vanishing and not varying.get(power[1]):
                bound = vanishing[power[0]]
                low = both(bound.applies, less(power[1], 1))
                self.abrupt[bound] = either(self.abrupt[bound], low)
                new[node] = choose(both(low, apply("<=", bound.gap, 0)), 0, new[node])
            elif node.op == "if" and (switch := self._switch(node.args[0])):
                bound, holds_inside = switch
                inside, outside = (new[arg] for arg in node.args[1:][:: 1 if holds_inside else -1])
                self.abrupt[bound] = TRUE
                new[node] = choose(less(0, bound.gap), inside, outside)
        return new[root]

    def _multiple(self, node: Node) -> tuple[Bound, Node] | None:
        """If `node` is a multiple of a gap: its bound, and the factor."""
        used = leaves([node], "field", "coordinate", "variable", "unknown")
        for bound in self.bounds:
            u = field(bound.field)
            if used == {u} and degrees([node], used)[node] == 1:
                factor = partial(node, u) * bound.sign
                offset = generic_value(replaced(node, {u: bound.value}))
                if abs(offset) <= 1e-14 * abs(generic_value(factor * bound.value)):
                    return bound, factor
        return None

    def _switch(self, condition: Node) -> tuple[Bound, bool] | None:
        """For a test of whether a field is at its bound: that, and the test's value inside."""
        if condition.op in ("<", "<="):
            low, high = condition.args
            if multiple := self._multiple(high - low):
                return multiple[0], generic_value(multiple[1]) > 0
        return None
