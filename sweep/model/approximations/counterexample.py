"""A state that meets one set of equations and plainly fails another, sought among random ones.

To find one shows that the two differ. To find none shows nothing, and nothing may rest on it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.expr.algebra import leaves, partial, replaced
from sweep.expr.evaluate import evaluate
from sweep.expr.expression import COORDINATE, Node, apply, parameter, unknown, walk
from sweep.expr.rewrite import at_position
from sweep.model.model import Model

STATES = 128
NEWTON_STEPS = 6
JITTER = 1e-13  # on each operand of a sum, to show what rounding can do to the result
PLAIN = 1e4  # times that is a misfit beyond doubt
_JITTERS = [parameter(f"jitter {k}") for k in range(7)]


def differ(
    model: Model,
    met: Sequence[Node],
    tested: Sequence[Node],
    free: Sequence[Node],
    valid: Node | None,
) -> bool:
    """Whether a counterexample is found. The `free` quantities are moved until `met` are 0; by
    default, all the values that they hold. Parameters stay within what the model allows."""
    if set(tested) <= set(met):
        return False
    roots = [_pointwise(root, model) for root in (*met, *tested)]
    held = [n for n in walk(roots, lambda n: n.op == "at") if n.op in ("at", "field", "unknown")]
    names = {node: parameter(f"state {k}") for k, node in enumerate([*held, COORDINATE])}
    roots, moved = (
        [replaced(root, names) for root in roots],
        [names[n] for n in free or held if n in names],
    )
    values, allowed = _states(model, roots, names, valid)
    with np.errstate(all="ignore"):
        before = {node.value: values[node.value] for node in moved}
        _project(roots[: len(met)], moved, values)
        sizes = {name: np.abs(values[name]) + np.abs(drawn) for name, drawn in before.items()}
        misfits = [_misfit(root, values, sizes) for root in roots]
        allowed &= np.all([misfit <= 1 for misfit in misfits[: len(met)]], axis=0)
        return any((allowed & (misfit > PLAIN)).any() for misfit in misfits[len(met) :])


def _pointwise(root: Node, model: Model) -> Node:
    """An integral as that of a constant, which keeps what is linear about it."""
    length = 1 if any(model.infinite_ends) else model.domain[1] - model.domain[0]
    inside = parameter("inner position")
    return replaced(
        root, {n: length * at_position(n.args[0], inside) for n in leaves([root], "integral")}
    )


def _states(
    model: Model, roots: list[Node], names: dict[Node, Node], valid: Node | None
) -> tuple[dict[str, Any], Any]:
    """Each quantity takes the sizes of the model's own numbers, and so both sides of a switch.
    Also gives which of the states the model allows."""
    rng, values, allowed = np.random.default_rng(0), {}, np.ones(STATES, bool)
    for name, declared in model.parameters.items():
        low = max(x for x in (declared.min, declared.above, -np.inf) if x is not None)
        high = min(x for x in (declared.max, declared.below, np.inf) if x is not None)
        drawn = (declared.default or 1) * 10 ** rng.uniform(-1, 1, STATES)
        within = np.interp(
            rng.random(STATES), [0, 1], [max(low, min(high, 0) - 1), min(high, max(low, 0) + 1)]
        )
        values[name] = np.where((low < drawn) & (drawn < high), drawn, within)
    for truth in filter(None, [*model.conditions.values(), valid]):
        allowed &= evaluate(truth, values)
    for node in sorted(leaves(roots, "parameter") - {*names.values()}, key=lambda node: node.value):
        values.setdefault(node.value, rng.uniform(-1, 0, STATES))  # as a control parameter is
    numbers = sorted(
        {1.0, *(abs(n.value) for n in leaves(roots, "number") if 0 < abs(n.value) < np.inf)}
    )
    sizes = np.abs(
        [*(values[name] for name in model.parameters), *np.outer(numbers, np.ones(STATES))]
    )
    for node, symbol in names.items():
        quantity = node.args[0] if node.op == "at" else node
        drawn = sizes[rng.integers(len(sizes), size=STATES), np.arange(STATES)]
        drawn = drawn * 10 ** rng.uniform(-1, 0.5, STATES)
        if quantity.op == "field" and quantity.value[1]:
            drawn *= rng.choice([-1, 1], STATES)
        elif quantity.op == "field":
            for bound, keep in zip(
                model.bounds.get(quantity.value[0], ()), (np.fmax, np.fmin), strict=False
            ):
                drawn = drawn if bound is None else keep(drawn, evaluate(bound, values))
        values[symbol.value] = drawn
    guesses = {unknown(name): constant.guess for name, constant in model.unknowns.items()}
    ends = model.window(names[COORDINATE])
    left, right = (evaluate(replaced(end, guesses), values) for end in ends)
    values[names[COORDINATE].value] = left + (right - left) * rng.random(STATES)
    return values, allowed


def _project(roots: list[Node], moved: list[Node], values: dict[str, Any]) -> None:
    """Gauss-Newton steps, each the least by the sizes of what is moved."""

    def table(nodes: list[Node]) -> Any:
        return np.transpose([np.broadcast_to(evaluate(node, values), STATES) for node in nodes])

    slopes = [partial(root, by) for root in roots for by in moved]
    for _ in range(NEWTON_STEPS if slopes else 0):
        sizes = np.abs(table(moved)) + np.finfo(float).tiny
        matrix = np.nan_to_num(
            table(slopes).reshape(STATES, len(roots), -1) * sizes[:, None], posinf=0, neginf=0
        )
        rows = np.abs(matrix).max(axis=2, keepdims=True) + np.finfo(float).tiny
        steps = sizes * (np.linalg.pinv(matrix / rows) @ (table(roots)[..., None] / rows))[..., 0]
        values |= {
            node.value: values[node.value] - step for node, step in zip(moved, steps.T, strict=True)
        }


def _misfit(root: Node, values: dict[str, Any], sizes: dict[str, Any]) -> Any:
    """Its value, by what a jitter of its sums changes that, or one of the state by its `sizes`."""
    new: dict[Node, Node] = {}
    for k, node in enumerate(walk([root])):
        args = [new[arg] for arg in node.args]
        if node.op in ("+", "-"):
            args = [arg * _JITTERS[(k + j) % len(_JITTERS)] for j, arg in enumerate(args)]
        new[node] = apply(node.op, *args) if args else node
    value, rng = evaluate(root, values), np.random.default_rng(0)
    tries = {node.value: 1 + JITTER * rng.normal(size=(8, 1)) for node in _JITTERS}
    noise = np.abs(evaluate(new[root], values | tries) - value + np.zeros((8, STATES))).max(axis=0)
    for name, size in sizes.items():
        noise = noise + JITTER * np.abs(evaluate(partial(root, parameter(name)), values) * size)
    return np.where(value == 0, 0, np.abs(value) / noise)
