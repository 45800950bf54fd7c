"""Questions about the structure of expressions."""

from collections.abc import Collection, Iterable
from functools import reduce

from sweep.expr.derivative import derivative
from sweep.expr.expression import (
    COORDINATE,
    ONE,
    ZERO,
    Node,
    Operand,
    apply,
    number,
    substitute,
    walk,
)

INFINITY = apply("/", 1, 0)
UNDEFINED = INFINITY - INFINITY
TRUE, FALSE = apply("<", 0, 1), apply("<", 1, 0)


def choose(condition: Node, then: Operand, otherwise: Operand) -> Node:
    return apply("if", condition, then, then if condition is TRUE else otherwise)


def less(a: Operand, b: Operand) -> Node:
    return apply("<", a, b)


def both(a: Node, b: Node) -> Node:
    return b if a is TRUE else apply("and", a, b)


def either(a: Node, b: Node) -> Node:
    return apply("or", a, b)


def partial(root: Node, by: Node) -> Node:
    return derivative([root], {by: ONE})[0]


def replaced(root: Node, replacements: dict[Node, Node]) -> Node:
    return substitute([root], replacements)[0]


def leaves(roots: Iterable[Node], *ops: str) -> set[Node]:
    return {node for node in walk(roots) if node.op in ops}


def field_names(root: Node) -> set[str]:
    return {node.value[0] for node in leaves([root], "field")}


def degrees(roots: Iterable[Node], unknowns: Collection[Node]) -> dict[Node, int]:
    """For each node: 0 if it is free of `unknowns`, 1 if it is affine in them, else 2."""
    degree: dict[Node, int] = {}
    for node in walk(roots):
        of = [degree[arg] for arg in node.args]
        if node in unknowns or not any(of):
            degree[node] = int(node in unknowns)
        elif node.op in ("+", "-", "neg") or node.op == "if" and not of[0]:
            degree[node] = max(of)
        elif node.op == "*" or node.op == "/" and not of[1]:
            degree[node] = min(sum(of), 2)
        else:
            degree[node] = 2
    return degree


def split(root: Node, unknowns: Collection[Node]) -> tuple[Node, Node]:
    """The part that vanishes with `unknowns` and the rest, term by term so that nothing cancels."""
    degree = degrees([root], unknowns)
    zero = dict.fromkeys(unknowns, ZERO)
    parts: dict[Node, tuple[Node, Node]] = {}
    for node in walk([root]):
        if not degree[node]:
            parts[node] = ZERO, node
        elif node.op in ("+", "-", "neg"):
            with_, without = zip(*(parts[arg] for arg in node.args), strict=True)
            parts[node] = apply(node.op, *with_), apply(node.op, *without)
        elif node.op in ("*", "/") and not degree[node.args[1]]:
            own, rest = (apply(node.op, part, node.args[1]) for part in parts[node.args[0]])
            parts[node] = own, rest
        elif node.op == "*" and not degree[node.args[0]]:
            with_last, without_last = parts[node.args[1]]
            parts[node] = node.args[0] * with_last, node.args[0] * without_last
        else:
            rest = replaced(node, zero)
            parts[node] = node - rest, rest
    return parts[root]


def terms(root: Node) -> list[Node]:
    """What it is the sum of."""
    found, pending = [], [(root, False)]
    while pending:
        node, negated = pending.pop()
        if node.op in ("+", "-", "neg"):
            flips = [node.op == "neg"] + [node.op == "-"] * (len(node.args) - 1)
            pending += zip(node.args[::-1], (negated != flip for flip in flips[::-1]), strict=True)
        else:
            found.append(-node if negated else node)
    return found


def factors(root: Node) -> list[Node]:
    """What it is the product of. A divisor comes as its reciprocal."""
    found, pending = [], [root]
    while pending:
        node = pending.pop()
        if node.op == "*":
            pending += node.args[::-1]
        elif node.op == "/" and node.args[0] is not ONE:
            pending += [1 / node.args[1], node.args[0]]
        elif node.op == "neg":
            pending += [node.args[0], number(-1)]
        else:
            found.append(node)
    return found


def product(nodes: Iterable[Node]) -> Node:
    return reduce(Node.__mul__, nodes, ONE)


def switch_of(node: Node) -> Node | None:
    """The expression at whose root this node switches."""
    if node.op == "abs":
        return node.args[0]
    return node.args[0] - node.args[1] if node.op in ("<", "<=", "min", "max") else None


def is_position(root: Node) -> bool:
    """Whether it depends on the coordinate, and on no field."""
    return leaves([root], "coordinate", "field") == {COORDINATE}
