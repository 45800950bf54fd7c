"""The switches at which an expression jumps. Its derivative holds nothing of their motion."""

from collections.abc import Iterable

from sweep.model.algebra import generic_value, leaves, replaced, switch_of
from sweep.model.expression import Node, walk

CONTINUOUS = 1e-9  # relative gap between two branches, such as a function and its series


def jumping_switches(roots: Iterable[Node], moving: set[Node]) -> list[Node]:
    """Of those that hold one of the `moving` leaves: the expression at whose root each lies."""
    found: dict[Node, None] = {}
    for conditional in (node for node in walk(roots) if node.op == "if"):
        truths = walk(conditional.args[:1], stop=lambda node: node.op not in ("and", "or", "not"))
        for truth in (node for node in truths if node.op in ("<", "<=")):
            switch = switch_of(truth)
            if switch and moving.intersection(walk([switch])) and _jumps(conditional, truth):
                found[switch] = None
    return list(found)


def _jumps(conditional: Node, truth: Node) -> bool:
    """Unless the branches agree where one side of the comparison takes the value of the other."""
    for side, value in (truth.args, truth.args[::-1]):
        inner = side.args[0] if side.op == "abs" else side
        if inner.op != "number" and not leaves([value], "variable"):
            a, b = (generic_value(replaced(x, {inner: value})) for x in conditional.args[1:])
            if abs(a - b) <= CONTINUOUS * abs(a):
                return False
    return True
