"""The bounds of fields, and the equations' behaviour close to them.

A *gap* is a field's distance from one of its bounds. Expressions are rewritten in gaps, because
1 - y cannot tell 1e-20 from 0, and a dead core is decided far below that.
"""

from dataclasses import dataclass

from sweep.model.expression import ONE, ZERO, Node, apply, field, number, variable, walk
from sweep.model.model import Model
from sweep.solver.algebra import (
    FALSE,
    TRUE,
    both,
    choose,
    degrees,
    either,
    generic_value,
    leaves,
    less,
    partial,
    replaced,
)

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
        beyond = less(self.gap_of(value), 0)
        return choose(
            beyond if self.applies is TRUE else both(self.applies, beyond), self.value, value
        )


def _power(node: Node) -> tuple[Node, Node] | None:
    """Base and exponent of a power that may be fractional."""
    if node.op == "sqrt":
        return node.args[0], number(0.5)
    if node.op == "^" and not (node.args[1].op == "number" and node.args[1].value in range(1, 99)):
        return node.args[0], node.args[1]
    return None


def find_bounds(model: Model) -> tuple[Bound, ...]:
    """Those declared, and those that a fractional power implies: sqrt(1 - y) needs y <= 1."""
    bounds = {
        (name, sign): Bound(name, sign, value)
        for name, pair in model.bounds.items()
        for sign, value in zip((1, -1), pair, strict=True)
        if value is not None
    }
    for node in walk(model.equations.values()):
        base, exponent = _power(node) or (ONE, ONE)
        used = leaves([base, exponent], "field", "coordinate")
        if len(used) != 1 or leaves([exponent], "field", "coordinate"):
            continue
        (unknown,) = used
        if unknown.op != "field" or unknown.value[1] or degrees([base], used)[base] != 1:
            continue
        slope = partial(base, unknown)
        sign = 1 if generic_value(slope) > 0 else -1
        if exponent.op == "number" and exponent.value % 1 == 0:
            continue
        applies = less(0, sign * slope)
        if exponent.op != "number":
            applies = both(applies, apply("!=", exponent + _ROUNDER - _ROUNDER, exponent))
        root = -replaced(base, {unknown: ZERO}) / slope
        bounds.setdefault((unknown.value[0], sign), Bound(unknown.value[0], sign, root, applies))
    return tuple(bounds.values())


class Gaps:
    """Rewrites expressions of fields in the gaps of `bounds`.

    A power below 1 of a gap is 0 at the bound: the rate stops there, even at order 0.
    """

    def __init__(self, bounds: tuple[Bound, ...]) -> None:
        self.bounds = bounds
        self.fractional = dict.fromkeys(bounds, FALSE)  # a truth: some rate has an order below 1

    def rewrite(self, root: Node, widths: dict[Bound, Node] | None = None) -> Node:
        """With `widths`, each rate that stops abruptly is rounded off over that much of its gap."""
        new: dict[Node, Node] = {}
        vanishing: dict[Node, tuple[Bound, Node]] = {}  # multiples of a gap, and the factor
        varying = degrees([root], leaves([root], "field", "coordinate"))
        for node in walk([root]):
            new[node] = apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
            power = _power(node)
            if varying[node] == 1 and (multiple := self._multiple(node)):
                vanishing[node] = multiple
                new[node] = multiple[1] * multiple[0].gap
            elif power and power[0] in vanishing:
                bound, factor = vanishing[power[0]]
                base, low = new[power[0]], both(bound.applies, less(new.get(power[1], power[1]), 1))
                if not varying.get(power[1]):
                    self.fractional[bound] = either(self.fractional[bound], low)
                if widths:
                    rounded = base * (base**2 + (factor * widths[bound]) ** 2) ** (
                        (power[1] - 1) / 2
                    )
                    new[node] = choose(low, rounded, new[node])
                else:
                    new[node] = choose(both(low, apply("<=", bound.gap, 0)), 0, new[node])
            elif node.op == "if" and (switch := self.switch(node.args[0])):
                bound, holds_inside = switch
                inside, at_bound = (new[arg] for arg in node.args[1:][:: 1 if holds_inside else -1])
                self.fractional[bound] = TRUE
                if widths:
                    new[node] = at_bound + (inside - at_bound) * ramp(bound.gap, widths[bound])
                else:
                    new[node] = choose(less(0, bound.gap), inside, at_bound)
        return new[root]

    def _multiple(self, node: Node) -> tuple[Bound, Node] | None:
        used = leaves([node], "field", "coordinate")
        for bound in self.bounds:
            u = field(bound.field)
            if used == {u} and degrees([node], used)[node] == 1:
                factor = partial(node, u) * bound.sign
                if abs(generic_value(replaced(node, {u: bound.value}))) < 1e-14 * abs(
                    generic_value(factor)
                ):
                    return bound, factor
        return None

    def switch(self, condition: Node) -> tuple[Bound, bool] | None:
        """For a test of whether a field is at its bound: that, and the test's value inside."""
        if condition.op in ("<", "<=") and (
            multiple := self._multiple(condition.args[1] - condition.args[0])
        ):
            holds_inside = generic_value(multiple[1]) > 0
            if holds_inside == (condition.op == "<"):
                return multiple[0], holds_inside
        return None


def ramp(gap: Node, width: Node) -> Node:
    """0 at the bound, and 1 well beyond `width` from it."""
    return gap / apply("sqrt", gap**2 + width**2)
