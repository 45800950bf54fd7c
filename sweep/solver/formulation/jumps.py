"""The switches at which an expression jumps. Its derivative holds nothing of their motion."""

from collections.abc import Iterable

from sweep.model.algebra import leaves, replaced, switch_of
from sweep.model.expression import Node, walk
from sweep.model.identity import is_zero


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
    gap = conditional.args[1] - conditional.args[2]
    for side, value in (truth.args, truth.args[::-1]):
        inner, values = (side.args[0], (value, -value)) if side.op == "abs" else (side, (value,))
        if inner.op != "number" and not leaves([value], "variable"):
            gaps = (replaced(gap, {inner: x}) for x in values)
            if all(map(is_zero, gaps)):
                return False
    return True
