"""The series in p of a model's outputs, which differ from the outputs of the sums of its fields.

A value that is linear in the solver's fields is read from each sum. Any other value, and an
integral, is kept by an unknown that the homotopy sets to p times it. That leaves the problem
at p = 0 linear, and the unknown's sums are the wanted ones, one order late. The arithmetic
that makes an output of such readings is done here.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.expr.algebra import degrees, leaves, replaced
from sweep.expr.evaluate import evaluate
from sweep.expr.expression import (
    FUNCTIONALS,
    ONE,
    ZERO,
    Node,
    depends,
    fingerprint,
    parameter,
    substitute,
    unknown,
    walk,
)
from sweep.expr.taylor import EMBEDDING, Tape
from sweep.model.model import Constant, Homotopy, Model

Array = NDArray[np.float64]

NEGLIGIBLE = 1e-12  # a first term that is this share of the second is 0


def has_series(output: Node) -> bool:
    """An extreme has none, since it may jump from place to place as p grows."""
    inner = leaves((node.args[0] for node in leaves([output], "integral")), "integral")
    linear = (degrees(n.args, leaves(n.args, "field", "unknown"))[n.args[0]] < 2 for n in inner)
    return all(linear) and not leaves([output], "maximum", "argmax", "dead_core")


class OutputSeries:
    """The outputs of `model` are the readings that `homotopy` is to be summed for."""

    def __init__(self, model: Model, homotopy: Homotopy) -> None:
        self._kept: dict[Node, Node] = {}  # what each added unknown is set to
        outputs = {name: root for name, root in model.outputs.items() if has_series(root)}
        nodes = walk(outputs.values(), stop=lambda node: node.op in FUNCTIONALS)
        needed = [node for node in nodes if node.op in (*FUNCTIONALS, "unknown")]
        self._readings = {node: parameter(f"reading {k}") for k, node in enumerate(needed)}
        self._outputs = {name: replaced(root, self._readings) for name, root in outputs.items()}
        self._late = [not _is_linear(node, model) for node in needed]
        self.delay = any(self._late) + any(map(self._quotients, self._outputs.values()))

        read = [
            self._keep(node, EMBEDDING) if late else node
            for node, late in zip(needed, self._late, strict=True)
        ]
        added = {node.value: Constant(ZERO, None, None) for node in self._kept}
        self.model = replace(
            model,
            text=f"{model.text}\n# the series of {fingerprint(read)}",  # it names compiled code
            unknowns=model.unknowns | added,
            outputs={str(k): node for k, node in enumerate(read)},
        )
        rows = (constant - value for constant, value in self._kept.items())
        self.homotopy = replace(homotopy, other=(*homotopy.other, *rows))

    def _keep(self, node: Node, factor: Node) -> Node:
        """An unknown that is `factor` times a value or an integral."""
        value = factor * node
        if node.op == "integral":  # in a condition, its integrand must be local
            parts = walk(node.args, stop=lambda part: part.op in FUNCTIONALS)
            inner = {part: self._keep(part, ONE) for part in parts if part.op in FUNCTIONALS}
            value = Node("integral", (factor * replaced(node.args[0], inner),))
        self._kept[constant := unknown(f"reading {len(self._kept)}")] = value
        return constant

    def sums(self, readings: Array, parameters: Mapping[str, Array]) -> dict[str, Array]:
        """(order, point) for each output that has a series, from (order, reading, point)."""
        count, series = len(readings) - any(self._late), {}
        for k, (symbol, late) in enumerate(zip(self._readings.values(), self._late, strict=True)):
            series[symbol] = np.diff(readings[late : late + count, k], axis=0, prepend=0)
        zero, sums = np.zeros((count, readings.shape[-1])), {}
        for name, root in self._outputs.items():
            done: dict[Node, Node] = {}
            for quotient in self._quotients(root):
                parts = substitute(quotient.args, done)
                above, below = (parameter(f"part {len(series) + k}") for k in (0, 1))
                pair = _without_common_p(*(_terms(x, series, parameters, zero) for x in parts))
                series[above], series[below], done[quotient] = *pair, above / below
            terms = _terms(replaced(root, done), series, parameters, zero)
            sums[name] = np.cumsum(terms[: len(readings) - self.delay], axis=0)
        return sums

    def _quotients(self, root: Node) -> list[Node]:
        """Those of two series. They may need one more term of each."""
        symbols = self._readings.values()
        divisions = (node for node in walk([root]) if node.op == "/")
        return [node for node in divisions if all(depends(x, *symbols) for x in node.args)]


def _without_common_p(above: Array, below: Array) -> Array:
    """Both divided by p where both start from 0, as two fluxes do, whose ratio has a series."""
    pair = np.array([above, below])
    shifted = np.concatenate([pair[:, 1:], np.full_like(pair[:, :1], np.nan)], axis=1)
    vanishes = np.abs(pair[:, 0]) <= NEGLIGIBLE * np.abs(shifted[:, 0])
    return np.where(vanishes.all(axis=0), shifted, pair)


def _is_linear(node: Node, model: Model) -> bool:
    """An unknown may move the mesh, and a slope may follow from a flux."""
    if node.op != "at":
        return node.op == "unknown"
    quantity, position = node.args
    if quantity.value[1]:
        return not model.unknowns and not leaves(model.balances.values(), "slope")
    return not model.unknowns or position in model.domain


def _terms(
    root: Node, series: Mapping[Node, Array], parameters: Mapping[str, Array], zero: Array
) -> Array:
    """The recurrences of `Tape`, on arrays."""
    tape, starts = Tape([root], series), {node.value: terms[0] for node, terms in series.items()}
    known: dict[Node, Any] = {}

    def start(node: Node) -> Any:
        if node not in known:
            known[node] = evaluate(node, {**parameters, **starts})
        return known[node]

    terms: dict[Node, Array] = defaultdict(zero.copy, series)
    for k in range(1, len(zero)):
        for node, (slopes, convolution, choice) in tape.recurrences.items():
            total = sum(start(slope) * terms[operand][k] for operand, slope in slopes)
            if choice:
                total = np.where(start(choice[0]), terms[choice[1]][k], terms[choice[2]][k])
            elif convolution:
                a, b, weight, tilt, _ = convolution
                for j in range(1, k):
                    total += (start(weight) + start(tilt) * j / k) * terms[a][j] * terms[b][k - j]
            terms[node][k] = total
    found = terms[root].copy()
    for switch in tape.switches:
        found[1:] = np.where(start(switch) == 0, np.nan, found[1:])
    found[0] = start(tape.start(root))
    return found
