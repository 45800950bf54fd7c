"""The compiled formulas of one approximation."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from sweep.closed_forms import graphs
from sweep.codegen import Function, compile_functions, fingerprint
from sweep.codegen.build import Library
from sweep.model.expression import COORDINATE, Node, field
from sweep.model.model import Approximation, Model


class Formula(NamedTuple):
    """One compiled function. Its graph is built only if the cache lacks its code."""

    name: str
    inputs: list[Node]  # constant at a point: parameters, unknowns and closed nodes
    along: list[Node]  # what changes from site to site: nothing, the coordinate or an unknown
    build: Callable[[], Sequence[Node]]
    staged: bool  # whether a function `<name> setup` first turns the inputs into constants


class Program:
    """`formulas` has these keys, where they apply.

    | key | gives |
    |---|---|
    | "domain", "valid", "outputs" | those, the last for `self.outputs` |
    | ("profile", k) | the k-th derivative of each of `self.fields` |
    | "staged profile", "residual" | the fields, and the squared residual |
    | an `integral` node, or an `at` node | its integrand, or its position |
    | an unknown's symbol, and ("bracket", symbol) | its equation, and its bracket |
    """

    def __init__(self, model: Model, approximation: Approximation) -> None:
        self.model, self.approximation = model, approximation
        self.fields = [name for name in model.fields if name in approximation.fields]
        self.unknowns = {unknown.symbol: unknown for unknown in approximation.unknowns}
        self.formulas: dict[Hashable, Formula] = {}
        self._sources: list[Node] = [approximation.fields[name] for name in self.fields]
        outputs = model.outputs | approximation.outputs
        self.outputs = [name for name in model.outputs if self._is_computable(outputs[name])]

        self._add("domain", model.domain)
        self._add("outputs", [outputs[name] for name in self.outputs])
        if approximation.valid is not None:
            self._add("valid", [approximation.valid])
        for symbol, unknown in self.unknowns.items():
            self._add(("bracket", symbol), unknown.bracket)
            self._add(symbol, [unknown.equation], along=[symbol])
        if self.fields:
            self._add_profile(0)
            self._add("staged profile", list(map(field, self.fields)), [COORDINATE], staged=True)
        if len(self.fields) == len(model.fields):
            self._add_integrand(
                "residual", model.equations.values(), lambda: graphs.squared_residual(model)
            )

    @cached_property
    def library(self) -> Library:
        shape = [(key if isinstance(key, str) else "", f.name) for key, f in self.formulas.items()]
        bounded = {name: [b is None for b in pair] for name, pair in self.model.bounds.items()}
        facts = (self.fields, self.model.fields, bounded, shape, fingerprint(self._sources))
        return compile_functions(f"closed form {facts}", self._functions)

    def _functions(self) -> dict[str, Function]:
        functions = {}
        for name, inputs, along, build, staged in self.formulas.values():
            outputs = graphs.with_profiles(build(), self.approximation.fields)
            functions[name] = Function(inputs, along, outputs)
            if staged:
                functions[f"{name} setup"], functions[name] = graphs.in_two_stages(functions[name])
        return functions

    def _is_computable(self, root: Node) -> bool:
        """Whether the fields that are given determine it."""
        return all(
            node.value[0] in self.fields
            if node.op == "field"
            else node.op == "true"
            or node.op != "dead_core"
            and all(map(self._is_computable, node.args))
            for node in graphs.leaves([root])
        )

    def _add_profile(self, order: int) -> None:
        self._add(("profile", order), [field(name, order) for name in self.fields], [COORDINATE])

    def _add_integrand(
        self, key: Hashable, parts: Iterable[Node], build: Callable[[], Node]
    ) -> None:
        bounds = [bound for pair in self.model.bounds.values() for bound in pair if bound]
        self._add(key, [*parts, *bounds], [COORDINATE], staged=True, build=lambda: [build()])

    def _add(
        self,
        key: Hashable,
        roots: Sequence[Node],
        along: Sequence[Node] = (),
        staged: bool = False,
        build: Callable[[], Sequence[Node]] | None = None,
    ) -> None:
        """Add a formula for `roots`, or for what `build` makes of them, and all that it needs."""
        if key in self.formulas:
            return
        named = [node.value[0] for node in graphs.leaves(roots) if node.op == "field"]
        leaves = graphs.leaves([*roots, *(self.approximation.fields[name] for name in named)])
        inputs = [node for node in leaves if node.op != "field" and node not in along]
        name = f"{len(self.formulas)} of {len(roots)}"
        self.formulas[key] = Formula(name, inputs, list(along), build or (lambda: roots), staged)
        self._sources += [*roots, *along]
        for node in inputs:
            self._add_closed(node)

    def _add_closed(self, node: Node) -> None:
        if node.op == "integral":
            self._add_integrand(
                node, node.args, lambda: graphs.with_spent_rates(node.args[0], self.model)
            )
        elif node.op == "at":
            self._add(node, node.args[1:])
            self._add_profile(node.args[0].value[1])
