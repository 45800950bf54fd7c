"""Small dense algebra, one system in each lane, written as IR (see `kernels.ir.control`).

An entry is a `Vector`, or a float that is known while the code is written. Zeros cost nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from llvmlite import ir

from kernels.ir.control import Index, Scratch
from kernels.ir.vector import INT64, Mask, Real, Vector

Row = list[Any]  # of Real


def is_zero(x: Real) -> bool:
    return isinstance(x, float) and x == 0


def dot(xs: Iterable[Real], ys: Iterable[Real], total: Any = 0.0) -> Any:
    """total + the sum of the products"""
    for x, y in zip(xs, ys, strict=True):
        x, y = (y, x) if isinstance(x, float) else (x, y)
        if is_zero(x) or is_zero(y):
            continue
        if isinstance(x, float) or isinstance(y, float) and y == 1:
            term = x * y if isinstance(x, float) else x
            total = term if is_zero(total) else total + term
        else:
            total = x * y if is_zero(total) else x.multiply_add(y, total)
    return total


def times(x: Real, y: Real) -> Any:
    return dot([x], [y])


class Registers:
    """Stands in for `Scratch` in straight-line code, and so remembers which rows are constants.
    A row that has not been set is 0, or is loaded from `otherwise` where it is used."""

    def __init__(
        self, rows: dict[int, Real] | None = None, start: int = 0, otherwise: Scratch | None = None
    ) -> None:
        self._rows, self._start, self._otherwise = {} if rows is None else rows, start, otherwise

    def __add__(self, row: int) -> Registers:
        return Registers(self._rows, self._start + row, self._otherwise)

    def __getitem__(self, row: int) -> Any:
        row += self._start
        return (
            self._otherwise[row]
            if self._otherwise and row not in self._rows
            else self._rows.get(row, 0.0)
        )

    def __setitem__(self, row: int, value: Real) -> None:
        self._rows[self._start + row] = value


class Code:
    """Writes one algorithm in any of three ways, by the size of the system.

    A small one is `unrolled`: straight-line code on registers, without its zeros. The code for a
    larger one would outgrow the processor's cache, so it is loops over `memory`. If its rows are
    `short`, what goes along them is still written out.
    """

    def __init__(self, memory: Scratch, unrolled: bool, short: bool = False) -> None:
        self.builder, self.width = memory.builder, memory.width
        self.unrolled, self._short = unrolled, short or unrolled
        self._memory, self.used = memory, 0

    def vector(self, x: Real) -> Vector:
        return Vector.of(x, self.builder, self.width)

    def rows(self, count: int, place: Scratch | None = None, cleared: bool = True) -> Any:
        """New rows, all 0 if they are `cleared`. In memory, they lie at `place` if one is given."""
        if self.unrolled:
            return Registers()
        if place is None:
            place, self.used = self._memory + self.used, self.used + count
        if cleared:
            self.clear(place, count)
        return place

    def clear(self, rows: Any, count: int) -> None:
        if not self.unrolled:  # registers are 0 until they are set
            self.call(_clear, rows, count)

    def registers(self, *values: Real) -> Any:
        """A few rows with fixed numbers, which a loop can carry without touching memory."""
        if self.unrolled:
            return Registers(dict(enumerate(values)))
        rows = Scratch.on_stack(self.builder, len(values), self.width)
        for k, value in enumerate(values):
            rows[k] = value
        return rows

    def span(self, start: Any, stop: Any) -> Iterator[Any]:
        """A loop like `range(start, stop)`. What it carries from turn to turn must be in rows."""
        if self.unrolled:
            yield from range(start, stop)
        else:
            zero = Index(self.builder, INT64(0), self.width)
            yield from (k + start for k in (zero + stop - start).steps())

    def along(self, start: Any, stop: Any) -> Iterable[Any]:
        """The same along a row."""
        return range(start, stop) if self._short else self.span(start, stop)

    def number(self, k: int | Index) -> Vector:
        return k.spread() if isinstance(k, Index) else self.vector(float(k))

    def if_any(self, needed: Mask) -> AbstractContextManager[object]:
        """A block that may be skipped if no lane needs it."""
        return nullcontext() if self.unrolled else needed.when_any()

    def call(self, routine: Callable[..., None], *operands: Any, **sizes: int) -> None:
        """`routine(code, *operands, **sizes)`: in place, or as a function that is written once for
        each set of `sizes`. An operand is rows or an integer, and the first is rows."""
        if self.unrolled:
            routine(self, *operands, **sizes)
            return
        arguments = [INT64(x) if isinstance(x, int) else x.pointer for x in operands]
        name = "_".join([routine.__name__, *map(str, sizes.values())])
        function = self.builder.module.globals.get(name)
        if function is None:
            signature = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
            function = ir.Function(self.builder.module, signature, name)
            function.linkage = "internal"
            function.attributes.add("nounwind")
            body = ir.IRBuilder(function.append_basic_block())
            own: list[Any] = [
                (Index if x.type == INT64 else Scratch)(body, x, self.width) for x in function.args
            ]
            routine(Code(own[0], unrolled=False), *own, **sizes)
            body.ret_void()
        self.builder.call(function, arguments)


def _clear(code: Code, rows: Any, count: Index) -> None:
    for k in code.span(0, count):
        rows[k] = 0.0


def _exchange(rows: Any, first: Any, second: Any, where: Mask) -> None:
    a, b = rows[first], rows[second]
    if not (isinstance(a, float) and isinstance(b, float) and a == b):
        rows[first], rows[second] = where.blend(b, a), where.blend(a, b)


def eliminate(code: Code, matrix: Any, weights: Any, shape: tuple[int, int], pivots: int) -> Vector:
    """Gaussian elimination of the first `pivots` columns, with scaled partial pivoting.

    `matrix` is (row, column), and `weights` has the scale of each row. The pivot rows come first,
    divided by their pivots. Returns the sign of the pivots' product and of the exchanges.
    """
    height, width = shape
    sign = code.registers(1.0)
    for k in code.along(0, pivots):
        best_row = _choose_pivot(code, matrix + k, weights, shape, k)
        for r in code.span(k + 1, height):
            if not is_zero(matrix[r * width + k]):
                chosen = best_row.equals(code.number(r))
                with code.if_any(chosen):
                    for c in code.along(k, width):
                        _exchange(matrix, k * width + c, r * width + c, chosen)
                    _exchange(weights, k, r, chosen)
        pivot = code.vector(matrix[k * width + k])
        sign[0] = ((pivot < 0) ^ (best_row > code.number(k))).select(-sign[0], sign[0])
        inverse = 1 / pivot
        for c in code.along(k + 1, width):
            matrix[k * width + c] = times(matrix[k * width + c], inverse)
        for r in code.span(k + 1, height):
            row = matrix + r * width
            if not is_zero(factor := -row[k]):
                with code.if_any(~code.vector(factor).equals(0.0)):
                    for c in code.along(k + 1, width):
                        row[c] = dot([factor], [matrix[k * width + c]], row[c])
    return code.vector(sign[0])


def _choose_pivot(code: Code, column: Any, weights: Any, shape: tuple[int, int], k: Any) -> Vector:
    """The number of the row, from k on, whose weighted entry in the column is largest."""
    height, width = shape
    best, best_row = code.registers(times(abs(column[k * width]), weights[k])), code.registers(0.0)
    best_row[0] = code.number(k)
    for r in code.along(k + 1, height):
        if not is_zero(entry := column[r * width]):
            merit = code.vector(times(abs(entry), weights[r]))
            better = merit > best[0]
            best[0] = better.select(merit, best[0])
            best_row[0] = better.select(code.number(r), best_row[0])
    return best_row[0]


def substitute_back(code: Code, matrix: Any, width: int, pivots: int, solution: Any) -> None:
    """Set the first entries of `solution` so that the pivot rows of `eliminate` give 0 on it."""
    for back in code.along(0, pivots):
        k, total = pivots - 1 - back, code.registers(0.0)
        for j in code.along(0, width - 1 - k):  # what was found last comes last
            c = width - 1 - j
            total[0] = dot([-matrix[k * width + c]], [solution[c]], total[0])
        solution[k] = total[0]
