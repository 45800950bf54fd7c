"""The guess for a model that gives none: straight lines through its boundary conditions."""

from sweep.model.algebra import choose, degrees, field_names, less, partial, replaced
from sweep.model.expression import COORDINATE, ONE, ZERO, Node, apply, field
from sweep.model.model import Model
from sweep.solver.formulation.bounds import Bound


def straight_guess(model: Model, bounds: tuple[Bound, ...]) -> dict[str, Node]:
    return {
        name: _line(model, name, [b for b in bounds if b.field == name]) for name in model.fields
    }


def _condition(rows: tuple[Node, ...], end: Node, name: str) -> tuple[Node, Node, Node]:
    """(a, b, c) of the condition a*u + b*u' = c on this field alone, or else of u' = 0."""
    value, slope = field(name), field(name, 1)
    for row in rows:
        if field_names(row) == {name} and degrees([row], (value, slope))[row] == 1:
            row = replaced(row, {COORDINATE: end})
            return (
                partial(row, value),
                partial(row, slope),
                -replaced(row, {value: ZERO, slope: ZERO}),
            )
    return ZERO, ONE, ZERO


def _line(model: Model, name: str, bounds: list[Bound]) -> Node:
    left, right = model.domain
    a0, b0, c0 = _condition(model.left, left, name)
    a1, b1, c1 = _condition(model.right, right, name)
    far = a1 * (right - left) + b1
    determinant = a0 * far - b0 * a1
    line = (c0 * far - b0 * c1 + (a0 * c1 - a1 * c0) * (COORDINATE - left)) / determinant
    if len(bounds) == 2:
        inside = (bounds[0].value + bounds[1].value) / 2
    else:
        inside = bounds[0].value_at(ONE) if bounds else ONE
    if determinant.op == "number":
        return line if determinant.value else inside
    return choose(less(0, apply("abs", determinant)), line, inside)
