"""Boundary conditions that can be solved for, but are probably not what was meant."""

import math
from collections.abc import Iterator

from sweep.expr.algebra import field_names, leaves, partial, replaced
from sweep.expr.evaluate import evaluate
from sweep.expr.expression import COORDINATE, ZERO, Node, field, number
from sweep.model.model import Model

SIDES = ("left", "right")
NEAR = 1e-7  # of the domain: so near an end that only a singular term shows there
NEGLIGIBLE = 1e-4  # beside 1, what a regular term amounts to at that distance
GENERIC = 0.6180339887  # stands for a field or a constant whose value is not known


def misplaced(condition: Node, side: str, domain: tuple[Node, Node]) -> str:
    """What to say of a condition that is listed at one end and is all about the other; or ''."""
    far = SIDES[1 - SIDES.index(side)]
    values = leaves([condition], "at")
    rest = replaced(condition, dict.fromkeys(values, number(GENERIC)))
    if {value.args[1] for value in values} != {domain[SIDES.index(far)]} or field_names(rest):
        return ""
    return (
        f"this condition is listed under {side}, but holds at the {far} end, and is applied there. "
        f"If the {side} end was meant, leave out the position; if not, move it to boundary.{far}."
    )


def unbalanced_centres(model: Model, origin: str) -> Iterator[str]:
    """At the centre of a cylinder or a sphere, only a slope of 0 picks the finite solution."""
    for name in (name for name, order in model.orders.items() if order == 2):
        slope = field(name, 1)
        for side, end, conditions in zip(
            SIDES, model.domain, (model.left, model.right), strict=True
        ):
            here = {n: n.args[0] for n in leaves(model.other, "at") if n.args[1] is end}
            joined = [
                replaced(each, here) for each in model.other if leaves([each], "at") & {*here}
            ]
            own = [each for each in (*conditions, *joined) if name in field_names(each)]
            symmetric = any(replaced(condition, {slope: ZERO}) is ZERO for condition in own)
            if symmetric or leaves(own, "coordinate") or not _is_centre(model, name, side):
                continue  # with the coordinate, a condition may give the strength of a source
            instead = "in place of its condition there" if own else "there"
            yield (
                f"{origin}: boundary.{side}: {model.coordinate} = {_typical(end, model):g} is a "
                f"centre, as of a cylinder or a sphere, where a finite {name} has no slope and its "
                f'value cannot be set. Write "{name}\' = 0" {instead}, or for a hollow body, start '
                "the domain at its inner radius."
            )


def _is_centre(model: Model, name: str, side: str) -> bool:
    """Whether, at the default parameters, the only singular term is s/x*u' with s of 1 or more."""
    left, right = (_typical(end, model) for end in model.domain)
    step = NEAR * (right - left if math.isfinite(right - left) else 1)
    end, step = (left, step) if side == "left" else (right, -step)
    if not math.isfinite(end):
        return False
    equation, slope, highest = model.equations[name], field(name, 1), field(name, 2)
    slopes = [each for each in leaves([equation], "field") if each.value[1]]
    scale = partial(equation, highest) / step
    shape, rest = (
        _typical(replaced(term / scale, {COORDINATE: number(end + step)}), model)
        for term in (partial(equation, slope), replaced(equation, dict.fromkeys(slopes, ZERO)))
    )
    closer = replaced(partial(equation, slope) / scale, {COORDINATE: number(end + 2 * step)})
    simple_pole = abs(2 * _typical(closer, model) - shape) < NEGLIGIBLE
    return shape > 1 - NEGLIGIBLE and simple_pole and abs(rest) < NEGLIGIBLE


def _typical(root: Node, model: Model) -> float:
    generic = dict.fromkeys(leaves([root], "field", "unknown"), number(GENERIC))
    values = {n: GENERIC if p.default is None else p.default for n, p in model.parameters.items()}
    return float(evaluate(replaced(root, generic), values))
