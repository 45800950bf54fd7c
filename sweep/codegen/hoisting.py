"""When each node of a function is computed: once or at every site, always or only on demand."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import groupby

from sweep.codegen.function import Function
from sweep.expr.expression import Node, walk
from sweep.expr.functions import FUNCTIONS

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
    return 25 if node.op in FUNCTIONS and node.op != "abs" else 1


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
    before = [node for node in order if node not in varying]
    for node in before:
        guards[node] = frozenset(term for term in guards[node] if term[0] not in varying)
    inside = [node for node in order if node in varying]
    rank = {node: i for i, node in enumerate([*function.uniform, *function.varying, *order])}

    def runs(nodes: list[Node]) -> list[Run]:
        found = []
        for guard, group in groupby(_by_guard(nodes, guards), key=guards.__getitem__):
            members = list(group)
            terms = sorted(guard, key=lambda term: (rank.get(term[0], -1), term[1]))
            worthwhile = sum(map(cost, members)) >= SKIP_COST
            members = [node for node in members if node not in absorbed]
            found.append(Run(tuple(terms) if worthwhile else (), members))
        return found

    return Schedule(runs(before), runs(inside), users, fused)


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


def _by_guard(nodes: list[Node], guards: dict[Node, Guard]) -> Iterator[Node]:
    """The nodes, still after their operands and conditions, but staying with a guard if possible.

    A branch and its derivatives then share one test, and their common terms stay in registers.
    """
    position = {node: i for i, node in enumerate(nodes)}
    waiting: dict[Node, int] = {}
    followers: dict[Node, list[Node]] = defaultdict(list)
    ready: dict[Guard, list[int]] = defaultdict(list)
    for node in nodes:
        needs = {*node.args, *(condition for condition, _ in guards[node])}
        needs = {need for need in needs if need in position}
        waiting[node] = len(needs)
        for need in needs:
            followers[need].append(node)
        if not needs:
            heappush(ready[guards[node]], position[node])
    while ready:
        guard = min(ready, key=lambda guard: (len(guard), ready[guard][0]))
        while ready[guard]:
            node = nodes[heappop(ready[guard])]
            yield node
            for follower in followers[node]:
                waiting[follower] -= 1
                if not waiting[follower]:
                    heappush(ready[guards[follower]], position[follower])
        del ready[guard]
