"""Small dense algebra, one system in each lane, written as IR (see `kernels.ir.control`).

An entry is a `Vector`, or a float that is known while the code is written. Zeros cost nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from llvmlite import ir

from kernels.ir.control import Index, Scratch
from kernels.ir.vector import DOUBLE, Mask, Real, Vector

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
    """Stands in for `Scratch` in straight-line code, and so remembers which rows are constants."""

    def __init__(self, rows: dict[int, Real] | None = None, start: int = 0) -> None:
        self._rows, self._start = {} if rows is None else rows, start

    def __add__(self, row: int) -> Registers:
        return Registers(self._rows, self._start + row)

    def __getitem__(self, row: int) -> Any:
        return self._rows.get(self._start + row, 0.0)

    def __setitem__(self, row: int, value: Real) -> None:
        self._rows[self._start + row] = value


class Code:
    """Writes one algorithm in either of two ways, by the size of the system.

    A small one is `unrolled`: straight-line code on registers, without its zeros. The code for a
    large one would outgrow the cache and take minutes to compile, so it is loops over `memory`.
    """

    def __init__(self, memory: Scratch, unrolled: bool) -> None:
        self.builder, self.unrolled = memory.builder, unrolled
        self._memory, self.used = memory, 0

    def vector(self, x: Real) -> Vector:
        return Vector.of(x, self.builder, self._memory.width)

    def rows(self, count: int, place: Scratch | None = None, cleared: bool = True) -> Any:
        """New rows, all 0 if they are `cleared`. In memory, they lie at `place` if one is given."""
        if self.unrolled:
            return Registers()
        if place is None:
            place, self.used = self._memory + self.used, self.used + count
        if cleared:
            self.call(_clear, place, count=count)
        return place

    def span(self, start: Any, stop: Any) -> Iterator[Any]:
        """A loop like `range(start, stop)`. What it carries from turn to turn must be in rows."""
        if self.unrolled:
            yield from range(start, stop)
        else:
            zero = Index(self.builder, ir.IntType(64)(0), self._memory.width)
            yield from (k + start for k in (zero + stop - start).steps())

    def number(self, k: int | Index) -> Vector:
        return k.spread() if isinstance(k, Index) else self.vector(float(k))

    def if_any(self, needed: Mask) -> AbstractContextManager[object]:
        """A block that may be skipped if no lane needs it."""
        return nullcontext() if self.unrolled else needed.when_any()

    def call(self, routine: Callable[..., None], *operands: Any, **sizes: int) -> None:
        """`routine(code, *operands, **sizes)`: in place, or as a function that is written once."""
        if self.unrolled:
            routine(self, *operands, **sizes)
            return
        name = "_".join([routine.__name__, *map(str, sizes.values())])
        function = self.builder.module.globals.get(name)
        if function is None:
            signature = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * len(operands))
            function = ir.Function(self.builder.module, signature, name)
            function.linkage = "internal"
            function.attributes.add("nounwind")
            body = ir.IRBuilder(function.append_basic_block())
            rows = [Scratch(body, pointer, self._memory.width) for pointer in function.args]
            routine(Code(rows[0], unrolled=False), *rows, **sizes)
            body.ret_void()
        self.builder.call(function, [operand.pointer for operand in operands])


def _clear(code: Code, rows: Any, count: int) -> None:
    for k in code.span(0, count):
        rows[k] = 0.0


def _exchange(rows: Any, first: Any, second: Any, where: Mask) -> None:
    a, b = rows[first], rows[second]
    if not (isinstance(a, float) and isinstance(b, float) and a == b):
        rows[first], rows[second] = where.select(b, a), where.select(a, b)


def eliminate(code: Code, matrix: Any, weights: Any, shape: tuple[int, int], pivots: int) -> Vector:
    """Gaussian elimination of the first `pivots` columns, with scaled partial pivoting.

    `matrix` is (row, column), and `weights` has the scale of each row. The pivot rows come first,
    divided by their pivots. Returns the sign of the pivots' product and of the exchanges.
    """
    height, width = shape
    sign, best, best_row = 0, 1, 2
    held = code.rows(3)
    held[sign] = 1.0
    for k in code.span(0, pivots):
        held[best], held[best_row] = times(abs(matrix[k * width + k]), weights[k]), code.number(k)
        for r in code.span(k + 1, height):
            if not is_zero(entry := matrix[r * width + k]):
                merit = code.vector(times(abs(entry), weights[r]))
                better = merit > held[best]
                held[best] = better.select(merit, held[best])
                held[best_row] = better.select(code.number(r), held[best_row])
        for r in code.span(k + 1, height):
            if not is_zero(matrix[r * width + k]):
                chosen = held[best_row].equals(code.number(r))
                with code.if_any(chosen):
                    for c in code.span(k, width):
                        _exchange(matrix, k * width + c, r * width + c, chosen)
                    _exchange(weights, k, r, chosen)
                    held[sign] = chosen.select(-held[sign], held[sign])
        pivot = code.vector(matrix[k * width + k])
        held[sign] = (pivot < 0).select(-held[sign], held[sign])
        inverse = 1 / pivot
        for c in code.span(k + 1, width):
            matrix[k * width + c] = times(matrix[k * width + c], inverse)
        for r in code.span(k + 1, height):
            if not is_zero(factor := -matrix[r * width + k]):
                with code.if_any(~code.vector(factor).equals(0.0)):
                    for c in code.span(k + 1, width):
                        entry = r * width + c
                        matrix[entry] = dot([factor], [matrix[k * width + c]], matrix[entry])
    return code.vector(held[sign])


def substitute_back(code: Code, matrix: Any, width: int, pivots: int, solution: Any) -> None:
    """Set the first entries of `solution` so that the pivot rows of `eliminate` give 0 on it."""
    for back in code.span(0, pivots):
        k = pivots - 1 - back
        solution[k] = 0.0
        for c in code.span(k + 1, width):
            solution[k] = dot([-matrix[k * width + c]], [solution[c]], solution[k])
