"""When each node of a function is computed: once or at every site, always or only on demand."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

from sweep.codegen.function import Function
from sweep.model.expression import FUNCTIONS, Node, walk

Guard = frozenset[tuple[Node, bool]]  # conditions, and the value that each must have

SKIP_COST = 12  # in multiplications: cheaper work is done rather than tested for


@dataclass(frozen=True)
class Run:
    """Consecutive nodes that no lane needs unless it meets all of `guard`."""

    guard: tuple[tuple[Node, bool], ...]
    nodes: list[Node]


@dataclass(frozen=True)
class Schedule:
    before_loop: list[Run]
    in_loop: list[Run]
    users: dict[Node, list[Node | None]]  # None stands for use as an output
    fused: dict[Node, Node]  # for a sum or difference, the product that it computes itself


def cost(node: Node) -> int:
    """Roughly how many multiplications take as long as this node."""
    if node.op in ("/", "sqrt"):
        return 8
    if node.op == "^":
        exponent = node.args[1]
        return 3 if exponent.op == "number" and exponent.value % 1 == 0 else 30
    if node.op in FUNCTIONS and node.op not in ("abs", "min", "max"):
        return 25
    return 1


def varying_nodes(order: list[Node], sources: set[Node], leaves: set[Node]) -> set[Node]:
    """`sources`, and the nodes of `order` (operands first) that depend on one."""
    varying = set(sources)
    for node in order:
        if node not in leaves and any(arg in varying for arg in node.args):
            varying.add(node)
    return varying


def schedule(function: Function) -> Schedule:
    inputs = {*function.uniform, *function.varying}
    order = [
        node
        for node in walk(function.outputs, stop=inputs.__contains__)
        if node not in inputs and node.op != "number"
    ]
    varying = varying_nodes(order, set(function.varying), inputs)
    users: dict[Node, list[Node | None]] = defaultdict(list)
    for output in function.outputs:
        users[output].append(None)
    for node in order:
        for arg in node.args:
            users[arg].append(node)

    fused = {}
    for node in order:
        if node.op in ("+", "-"):
            for arg in node.args:
                together = (arg in varying) == (node in varying)
                if arg.op == "*" and arg not in inputs and len(users[arg]) == 1 and together:
                    fused[node] = arg
    absorbed = set(fused.values())

    guards = _guards(order, function)
    before = [node for node in order if node not in varying and node not in absorbed]
    for node in before:
        guards[node] = frozenset(term for term in guards[node] if term[0] not in varying)
    inside = [node for node in order if node in varying and node not in absorbed]
    rank = {node: i for i, node in enumerate([*function.uniform, *function.varying, *order])}
    return Schedule(_runs(before, guards, rank), _runs(inside, guards, rank), users, fused)


def _guards(order: list[Node], function: Function) -> dict[Node, Guard]:
    """For each node, the branches that every path from an output to it goes through."""
    guards: dict[Node, Guard] = dict.fromkeys(function.outputs, frozenset())
    for node in reversed(order):
        for position, arg in enumerate(node.args):
            guard = guards[node]
            if node.op == "if" and position > 0:
                guard = guard | {(node.args[0], position == 1)}
            guards[arg] = guards[arg] & guard if arg in guards else guard
    return guards


def _runs(nodes: list[Node], guards: dict[Node, Guard], rank: dict[Node, int]) -> list[Run]:
    runs = []
    for guard, group in groupby(nodes, key=guards.__getitem__):
        members = list(group)
        terms = sorted(guard, key=lambda term: (rank.get(term[0], -1), term[1]))
        runs.append(Run(tuple(terms) if sum(map(cost, members)) >= SKIP_COST else (), members))
    return runs
