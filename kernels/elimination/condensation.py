"""The collocation equations of one cell, solved for what lies inside it. Written as IR.

The unknowns of a cell are the corrections to

    w   each field's highest derivative at the Gauss points (a constant has none),
    l   the derivative below that, at the left node: a slope for second order, or else a value,
    e   the values of the second-order fields at the right node.

With x for the right-hand sides, `condense` finds X in  w = X (l, e, x).

Sources couple fields through their values. So for a field that others read, w stands for its share
of those values (see `scheme.interior`), and such a coupling is a diagonal block and not a full one.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import groupby
from typing import Any, NamedTuple

from kernels.collocation import scheme
from kernels.collocation.scheme import POINTS
from kernels.ir.control import Scratch
from kernels.ir.dense import Code, Row, dot, times
from kernels.ir.vector import Mask, Vector

K = range(POINTS)
BLOCK = POINTS * POINTS
FACTORING = 2  # products of blocks that take as long as the factors of one, and their use
Entry = int | float  # an int is the number of an output of the generated function


class Line(NamedTuple):
    """An equation or a condition, linearised."""

    sides: tuple[Entry, ...]  # its residual, and the second right-hand side
    jacobian: dict[tuple[int, int], Entry]  # by field and order of derivative; no zeros


class Operation(NamedTuple):
    """A step of the block elimination, on the columns of these fields."""

    routine: Callable[..., None]
    block: Any
    fields: tuple[int, ...]

    def replay(self, code: Code, block: Any, x: dict[int, Any]) -> None:
        """On one column of each field, with a copy of its block."""
        _on_columns(code, self.routine, block, [x[f] for f in self.fields], [0])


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
    plain: bool = False  # w is the highest derivative of every field

    @cached_property
    def second_order(self) -> list[int]:
        return [f for f, order in enumerate(self.orders) if order == 2]

    @cached_property
    def algebraic(self) -> list[int]:
        """The fields whose equations hold no derivative of theirs. They may jump."""
        return [f for f, line in self.equations.items() if (f, self.orders[f]) not in line.jacobian]

    @cached_property
    def explicit(self) -> list[int]:
        """The fields whose own block is the identity, as in u' = v."""

        def own(f: int) -> dict[int, Entry]:
            return {k: x for (g, k), x in self.equations[f].jacobian.items() if g == f}

        return [f for f in self.equations if repr(own(f)) == repr({self.orders[f]: 1.0})]

    @cached_property
    def by_value(self) -> set[int]:
        """The fields whose values others read, unless that would spoil an identity."""
        read = {
            g for f, line in self.equations.items() for g, d in line.jacobian if g != f and not d
        }
        return set() if self.plain else read.intersection(self.equations).difference(self.explicit)

    def interior(self, f: int) -> scheme.Interior:
        return scheme.interior(self.orders[f], f in self.by_value)

    @cached_property
    def elimination_order(self) -> list[int]:
        """Of the fields in a cell. Each time, the one that takes the fewest products of blocks."""
        uses = {
            f: {g for g, _ in line.jacobian if g in self.equations and g != f}
            for f, line in self.equations.items()
        }
        identities, order = set(self.explicit), []

        def cost(g: int) -> tuple[int, bool]:
            users = {f for f in uses if g in uses[f]}
            spoilt = users & uses[g] & identities  # their own blocks would need factors
            return len(users) * len(uses[g]) + FACTORING * len(spoilt), g not in identities

        while uses:
            order.append(g := min(uses, key=cost))
            used = uses.pop(g)
            for f in (f for f in uses if g in uses[f]):
                identities -= {f} & used
                uses[f] = (uses[f] | used) - {f, g}
        return order


def read(entry: Entry, outputs: Scratch) -> Any:
    return outputs[entry] if isinstance(entry, int) else entry


def _collocate(
    code: Code,
    terms: Any,
    block: Any,
    by_l: Any,
    by_e: Any,
    order: int,
    present: int,
    by_value: bool,
    diagonal: bool,
) -> None:
    """One field's share of an equation. `terms` is (derivative, Gauss point), and then h; bit d
    of `present` says whether the equation holds derivative d."""
    h, maps = terms[3 * POINTS], scheme.interior(order, by_value).derivatives
    for k in K:
        value, slope, curvature = (
            terms[d * POINTS + k] if present >> d & 1 else 0.0 for d in range(3)
        )
        if order == 2:
            scaled = [times(value, h * h), times(slope, h), curvature]
            by_l[k] = dot([value], [h * float(1 - scheme.GAUSS[k])], -slope)
            by_e[k] = -value
        else:
            scaled, by_l[k] = [times(value, h), slope], -value
        if diagonal:
            block[k] = scaled[0]
        for j in K if order and not diagonal else ():
            parts = [(x, float(each[k, j])) for x, each in zip(scaled, maps, strict=True)]
            parts.sort(key=lambda part: part[1] != 1)  # a sum that starts so needs no product
            block[j * POINTS + k] = dot(*zip(*parts, strict=True))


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


def _groups(code: Code, groups: Any, together: int) -> Iterator[list[Any]]:
    """The first rows of some columns, a few at a time."""
    for group in code.span(0, groups):
        yield [(group * together + c) * POINTS for c in range(together)]


def _solve(code: Code, lu: Any, columns: Any, groups: Any, together: int) -> None:
    for group in _groups(code, groups, together):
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


def _subtract_product(
    code: Code, block: Any, sources: Any, targets: Any, groups: Any, together: int
) -> None:
    for group in _groups(code, groups, together):
        totals = {(first, k): targets[first + k] for first in group for k in K}
        for j in K:
            xs = {first: -sources[first + j] for first in group}
            for k in K:
                entry = block[j * POINTS + k]
                for first, x in xs.items():
                    totals[first, k] = dot([entry], [x], totals[first, k])
        for (first, k), total in totals.items():
            targets[first + k] = total


def _subtract_scaled(
    code: Code, diagonal: Any, sources: Any, targets: Any, groups: Any, together: int
) -> None:
    """`_subtract_product`, for a diagonal block."""
    factors = [-diagonal[k] for k in K]
    for group in _groups(code, groups, together):
        for row, factor in ((first + k, factors[k]) for first in group for k in K):
            targets[row] = dot([factor], [sources[row]], targets[row])


def _subtract_block(code: Code, block: Any, diagonal: Any, target: Any, empty: bool) -> None:
    """`_subtract_product`, for sources that are a diagonal block. The target may be `empty` yet."""
    for j in K:
        factor = -diagonal[j]
        for row in range(j * POINTS, (j + 1) * POINTS):
            target[row] = dot([factor], [block[row]], 0.0 if empty else target[row])


def _widen(code: Code, diagonal: Any, block: Any) -> None:
    for j in K:
        for k in K:
            block[j * POINTS + k] = diagonal[k] if j == k else 0.0


def _runs(numbers: Iterable[int]) -> Iterator[tuple[int, int]]:
    """The first of each stretch of consecutive numbers, and its length."""
    for _, run in groupby(enumerate(sorted(numbers)), key=lambda pair: pair[1] - pair[0]):
        members = [number for _, number in run]
        yield members[0], len(members)


def _on_columns(
    code: Code, routine: Callable[..., None], block: Any, rows: list[Any], columns: Iterable[int]
) -> None:
    """Apply a block to these columns. A few share each load of its entries: as many as fit the
    registers, of which a processor with eight lanes has twice as many."""
    together = 4 if code.width >= 8 else 2
    for first, count in _runs(columns):
        groups, rest = divmod(count, together)
        for start, turns, size in ((first, groups, together), (first + count - rest, 1, rest)):
            if turns and size:
                starts = (each + start * POINTS for each in rows)
                code.call(routine, block, *starts, turns, together=size)


class _BlockRows:
    """For each field's equation, a row of columns, and which of those are not 0."""

    def __init__(self, code: Code, rows: dict[int, Any]) -> None:
        self.code, self.rows = code, rows
        self.filled: dict[int, set[int]] = {f: set() for f in rows}

    def fill(self, f: int, first: int, count: int = 1) -> Any:
        """Columns that the caller is about to set."""
        self.filled[f].update(range(first, first + count))
        return self.rows[f] + first * POINTS

    def include(self, f: int, columns: Iterable[int]) -> None:
        for first, count in _runs(set(columns) - self.filled[f]):
            self.code.clear(self.fill(f, first, count), count * POINTS)

    def apply(self, operation: Operation, start: int = 0) -> None:
        """To the columns from `start` on, where its first field has any."""
        columns = [c for c in self.filled[operation.fields[0]] if c >= start]
        self.include(operation.fields[-1], columns)
        rows = [self.rows[f] for f in operation.fields]
        _on_columns(self.code, operation.routine, operation.block, rows, columns)


class _Matrix(_BlockRows):
    """The same for the columns of w, a block for each field. One that is diagonal lies apart."""

    def __init__(self, code: Code, fields: list[int]) -> None:
        super().__init__(code, {f: code.rows(len(fields) * BLOCK, cleared=False) for f in fields})
        self.diagonals: dict[int, dict[int, Any]] = {f: {} for f in fields}  # by place in the row

    def is_full(self, f: int, place: int) -> bool:
        return place * POINTS in self.filled[f]

    def block(self, f: int, place: int, diagonal: bool = False) -> Any:
        """One that the caller is about to set, or to change in all its entries."""
        if diagonal:
            return self.diagonals[f].setdefault(place, self.code.rows(POINTS, cleared=False))
        block = self.fill(f, place * POINTS, POINTS)
        if place in self.diagonals[f]:
            self.code.call(_widen, self.diagonals[f].pop(place), block)
        return block

    def carry_out(self, operation: Operation, place: int) -> None:
        """On the blocks after that place."""
        source, target = operation.fields[0], operation.fields[-1]
        for later in [p for p in self.diagonals[target] if p > place]:
            if source == target or self.is_full(source, later):
                self.block(target, later)
        self.apply(operation, (place + 1) * POINTS)
        # Only the row of an identity still has diagonal blocks, and its column has none.
        for later, diagonal in self.diagonals[source].items():
            if later > place:
                empty = not (self.is_full(target, later) or later in self.diagonals[target])
                changed = self.block(target, later)
                self.code.call(_subtract_block, operation.block, diagonal, changed, empty=empty)


def condense(
    code: Code,
    pattern: Pattern,
    outputs: Scratch,
    h: Vector,
    sides: dict[int, list[Row]],
    x: dict[int, Any],
) -> tuple[Mask, list[Operation]]:
    """Put X in `x`, by field as (column, Gauss point).

    Returns where the determinant is negative, and what was done to the columns.
    `outputs` are those of the equations at the cell's Gauss points, and `sides` has each field's
    residuals as (side, Gauss point). There is no pivoting: on a fine mesh the matrix is close to
    a fixed one that needs none, and Newton's next step makes up for a digit lost on a coarse one.
    """
    m, seconds = len(pattern.orders), pattern.second_order
    fields = pattern.elimination_order
    blocks, right = _Matrix(code, fields), _BlockRows(code, x)
    for f, residuals in sides.items():
        for side, values in enumerate(residuals):
            column = right.fill(f, m + len(seconds) + side)
            for k in K:
                column[k] = -values[k]
    terms = code.rows(3 * POINTS + 1, cleared=False)
    terms[3 * POINTS] = h
    for f, line in pattern.equations.items():
        at = [outputs + k * pattern.outputs for k in K]
        for g in sorted({g for g, _ in line.jacobian}):
            if g == f and f in pattern.explicit:
                continue
            present = sum(2**d for d in range(3) if (g, d) in line.jacobian)
            for d in (d for d in range(3) if present >> d & 1):
                for k in K:
                    terms[d * POINTS + k] = read(line.jacobian[g, d], at[k])
            order, by_l = pattern.orders[g], right.fill(f, g)
            by_e = right.fill(f, m + seconds.index(g)) if order == 2 else by_l
            kind = {"order": order, "present": present, "by_value": g in pattern.by_value}
            diagonal = g in pattern.by_value and g != f and present == 1
            block = blocks.block(f, fields.index(g), diagonal) if order else by_l
            code.call(_collocate, terms, block, by_l, by_e, **kind, diagonal=diagonal)
    signs, operations = _solve_blocks(code, fields, set(pattern.explicit), blocks, right)
    for f, residuals in sides.items():
        right.include(f, range(m + len(seconds) + len(residuals)))
    return reduce(Mask.__xor__, signs, h < 0), operations


def _solve_blocks(
    code: Code, fields: list[int], identities: set[int], blocks: _Matrix, right: _BlockRows
) -> tuple[list[Mask], list[Operation]]:
    """Block elimination. Returns, for each pivot, where it is negative; and what it did to x.

    The own block of each of the `identities` is left out, and what fills it in is added to one.
    """
    signs, operations = [], []

    def perform(routine: Callable[..., None], place: int, *touched: int) -> None:
        """With the block of the last field at that place, unless it is 0."""
        f = touched[-1]
        if blocks.is_full(f, place):
            operations.append(Operation(routine, blocks.block(f, place), touched))
        elif place in blocks.diagonals[f]:
            operations.append(Operation(_subtract_scaled, blocks.diagonals[f][place], touched))
        else:
            return
        right.apply(operations[-1])
        if fields.index(f) >= place:
            blocks.carry_out(operations[-1], place)

    for place, g in enumerate(fields):
        if blocks.is_full(g, place):
            pivot = blocks.block(g, place)
            for k in K if g in identities else ():
                pivot[k * POINTS + k] += 1.0
            code.call(_factor, pivot)
            signs += [pivot[k * POINTS + k] < 0 for k in K]
            perform(_solve, place, g)
        for f in fields[place + 1 :]:
            perform(_subtract_product, place, g, f)
    for place, g in reversed(list(enumerate(fields))):
        for f in fields[:place]:
            perform(_subtract_product, place, g, f)
    return signs, operations
