"""The collocation equations of one cell, solved for what lies inside it. Written as IR.

The unknowns of a cell are the corrections to

    w   each field's highest derivative at the Gauss points (a constant has none),
    l   the derivative below that, at the left node: a slope for second order, or else a value,
    e   the values of the second-order fields at the right node.

With x for the right-hand sides, `condense` finds X in  w = X (l, e, x).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

from kernels.collocation import scheme
from kernels.collocation.scheme import POINTS
from kernels.ir.control import Scratch
from kernels.ir.dense import Code, dot, times
from kernels.ir.vector import Mask, Vector

K = range(POINTS)
BLOCK = POINTS * POINTS
TOGETHER = 4  # columns that share each load of a matrix entry, and still fit the registers
Entry = int | float  # an int is the number of an output of the generated function


class Line(NamedTuple):
    """An equation or a condition, linearised."""

    sides: tuple[Entry, Entry]  # its residual, and the second right-hand side
    jacobian: dict[tuple[int, int], Entry]  # by field and order of derivative; no zeros


class Operation(NamedTuple):
    """A step of the block elimination, on the columns of these fields."""

    routine: Callable[..., None]
    block: Any
    fields: tuple[int, ...]


@dataclass(frozen=True)
class Pattern:
    """The structure of a problem's Jacobian."""

    orders: list[int]
    inputs: list[int]  # the rows of a site that the equations read
    outputs: int  # of the equations, at a site
    equations: dict[int, Line]  # by field
    left: list[Line]
    right: list[Line]
    singular: bool  # whether an equation is, at an end

    @cached_property
    def second_order(self) -> list[int]:
        return [f for f, order in enumerate(self.orders) if order == 2]

    @cached_property
    def explicit(self) -> list[int]:
        """The fields whose own block is the identity, as in u' = v."""

        def own(f: int) -> dict[int, Entry]:
            return {k: x for (g, k), x in self.equations[f].jacobian.items() if g == f}

        return [f for f in self.equations if repr(own(f)) == repr({self.orders[f]: 1.0})]


def read(entry: Entry, outputs: Scratch) -> Any:
    return outputs[entry] if isinstance(entry, int) else entry


def _collocate(
    code: Code, terms: Any, block: Any, by_l: Any, by_e: Any, order: int, present: int
) -> None:
    """One field's share of an equation. `terms` is (derivative, Gauss point), and then h; bit d
    of `present` says whether the equation holds derivative d."""
    h = terms[3 * POINTS]
    for k in K:
        value, slope, curvature = (
            terms[d * POINTS + k] if present >> d & 1 else 0.0 for d in range(3)
        )
        if order == 2:
            scaled, highest = [times(value, h * h), times(slope, h)], curvature
            by_l[k] = dot([value], [h * float(1 - scheme.GAUSS[k])], -slope)
            by_e[k] = -value
        else:
            scaled, highest = [0.0, times(value, h)], slope
            by_l[k] = -value
        for j in K if order else ():
            integrals = float(scheme.TWICE_INTEGRATED[k, j]), float(scheme.ONCE_INTEGRATED[k, j])
            block[j * POINTS + k] = dot(scaled, integrals, highest if j == k else 0.0)


def _factor(code: Code, block: Any) -> None:
    """LU factors in place, by columns: the pivots as reciprocals, and all else negated."""
    a = [[block[j * POINTS + k] for j in K] for k in K]
    for p in K:
        a[p][p] = 1 / code.vector(a[p][p])
        for k in K[p + 1 :]:
            a[k][p] = times(-a[k][p], a[p][p])
            for j in K[p + 1 :]:
                a[k][j] = dot([a[k][p]], [a[p][j]], a[k][j])
    for k in K:
        for j in K:
            block[j * POINTS + k] = -a[k][j] if j > k else a[k][j]


def _groups(code: Code, count: int) -> Iterator[list[Any]]:
    """The first rows of `count` columns, a few at a time."""
    for group in code.span(0, count // TOGETHER):
        yield [(group * TOGETHER + c) * POINTS for c in range(TOGETHER)]
    if count % TOGETHER:
        yield [c * POINTS for c in range(count - count % TOGETHER, count)]


def _solve(code: Code, lu: Any, columns: Any, count: int) -> None:
    for group in _groups(code, count):
        xs = [[columns[first + k] for k in K] for first in group]
        for k in K:
            row = [lu[j * POINTS + k] for j in K[:k]]
            for x in xs:
                x[k] = dot(row, x[:k], x[k])
        for k in K[::-1]:
            *row, inverse = (lu[j * POINTS + k] for j in K[k:][::-1])
            for x in xs:
                x[k] = times(dot(row, x[:k:-1], x[k]), inverse)
        for first, x in zip(group, xs, strict=True):
            for k in K:
                columns[first + k] = x[k]


def _subtract_product(code: Code, block: Any, sources: Any, targets: Any, count: int) -> None:
    for group in _groups(code, count):
        totals = {(first, k): targets[first + k] for first in group for k in K}
        for j in K:
            xs = {first: -sources[first + j] for first in group}
            for k in K:
                entry = block[j * POINTS + k]
                for first, x in xs.items():
                    totals[first, k] = dot([entry], [x], totals[first, k])
        for (first, k), total in totals.items():
            targets[first + k] = total


def condense(
    code: Code, pattern: Pattern, outputs: Scratch, h: Vector, sides: int, x: dict[int, Any]
) -> tuple[Mask, list[Operation]]:
    """Put X in `x`, by field as (column, Gauss point).

    Returns where the determinant is negative, and what was done to the columns.
    `outputs` are those of the equations at the cell's Gauss points. There is no pivoting: on a
    fine mesh the matrix is close to the identity, and Newton's next step makes up for a digit that
    is lost on a coarse one.
    """
    m, seconds = len(pattern.orders), pattern.second_order
    columns = m + len(seconds) + sides
    blocks: dict[tuple[int, int], Any] = {}
    terms = code.rows(3 * POINTS + 1, cleared=False)
    terms[3 * POINTS] = h
    for f, line in pattern.equations.items():
        at = [outputs + k * pattern.outputs for k in K]
        for g in sorted({g for g, _ in line.jacobian}):
            present = sum(2**d for d in range(3) if (g, d) in line.jacobian)
            for d in (d for d in range(3) if present >> d & 1):
                for k in K:
                    terms[d * POINTS + k] = read(line.jacobian[g, d], at[k])
            order, by_l = pattern.orders[g], x[f] + g * POINTS
            if order:
                blocks[f, g] = code.rows(BLOCK, cleared=False)
            by_e = x[f] + (m + seconds.index(g)) * POINTS if order == 2 else by_l
            block = blocks.get((f, g), by_l)
            code.call(_collocate, terms, block, by_l, by_e, order=order, present=present)
        for side in range(sides):
            for k in K:
                x[f][(columns - sides + side) * POINTS + k] = -read(line.sides[side], at[k])
    signs, operations = _solve_blocks(code, pattern, blocks, x, columns)
    return reduce(Mask.__xor__, signs, h < 0), operations


def _solve_blocks(
    code: Code, pattern: Pattern, blocks: dict[tuple[int, int], Any], x: dict[int, Any], count: int
) -> tuple[list[Mask], list[Operation]]:
    """Block elimination. Returns, for each pivot, where it is negative; and what it did to x."""
    identities = set(pattern.explicit)
    fields = sorted(x, key=lambda f: f not in identities)
    signs, operations = [], []

    def on_columns(routine: Callable[..., None], block: Any, *fields: int) -> None:
        operations.append(Operation(routine, block, fields))
        code.call(routine, block, *(x[f] for f in fields), count=count)

    for place, g in enumerate(fields):
        later = [k for k in fields[place + 1 :] if (g, k) in blocks]
        if g not in identities:
            pivot = blocks[g, g]
            code.call(_factor, pivot)
            signs += [pivot[k * POINTS + k] < 0 for k in K]
            on_columns(_solve, pivot, g)
            for k in later:
                code.call(_solve, pivot, blocks[g, k], count=POINTS)
        for f in (f for f in fields[place + 1 :] if (f, g) in blocks):
            on_columns(_subtract_product, blocks[f, g], g, f)
            for k in later:
                if (f, k) not in blocks:
                    blocks[f, k] = code.rows(BLOCK)
                code.call(_subtract_product, blocks[f, g], blocks[g, k], blocks[f, k], count=POINTS)
                identities -= {f} if f == k else set()
    for place, g in reversed(list(enumerate(fields))):
        for f in (f for f in fields[:place] if (f, g) in blocks):
            on_columns(_subtract_product, blocks[f, g], g, f)
    return signs, operations
