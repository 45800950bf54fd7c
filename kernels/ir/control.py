"""Loops, variables and memory for kernels that are written as IR, with `kernels.ir.vector`.

Such a kernel is a Python function that runs once, to write its code: a Python loop in it is
unrolled, while `Index.steps` and `repeat` write a loop. It compiles in a tenth of Numba's time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from kernels.ir.vector import DOUBLE, INT64, Mask, Real, Vector


class Index:
    """One integer for all lanes."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, width: int) -> None:
        self.builder, self.value, self.width = builder, value, width

    def _like(self, value: ir.Value) -> Index:
        return Index(self.builder, value, self.width)

    def __add__(self, other: Index | int) -> Index:
        return self._like(self.builder.add(self.value, _integer(other)))

    def __sub__(self, other: Index | int) -> Index:
        return self._like(self.builder.sub(self.value, _integer(other)))

    def __mul__(self, other: Index | int) -> Index:
        return self._like(self.builder.mul(self.value, _integer(other)))

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: int) -> Index:
        return self.constant(other) - self

    def constant(self, number: int) -> Index:
        return self._like(INT64(number))

    def spread(self) -> Vector:
        """The number in every lane."""
        return from_lanes(self.builder, [self.builder.sitofp(self.value, DOUBLE)] * self.width)

    def steps(self, stride: int = 1) -> Iterator[Index]:
        """A loop like `range(0, self, stride)`."""
        loop = Variables(self.builder, at=self.constant(0))
        with repeat(self.builder) as go_on_if:
            go_on_if(self.builder.icmp_signed("<", loop.at.value, self.value))
            yield loop.at
            loop.at += stride


def _integer(index: Index | int) -> ir.Value:
    return index.value if isinstance(index, Index) else INT64(index)


def from_lanes(builder: ir.IRBuilder, numbers: list[ir.Value]) -> Vector:
    value = ir.VectorType(DOUBLE, len(numbers))(None)
    for lane, number in enumerate(numbers):
        value = builder.insert_element(value, number, INT64(lane))
    return Vector(builder, value)


def _lanes(builder: ir.IRBuilder, value: ir.Value) -> list[ir.Value]:
    return [builder.extract_element(value, INT64(lane)) for lane in range(value.type.count)]


def _whole_numbers(vector: Vector) -> list[ir.Value]:
    builder = vector.builder
    return [builder.fptosi(number, INT64) for number in _lanes(builder, vector.value)]


def _transposed(builder: ir.IRBuilder, rows: list[ir.Value]) -> list[ir.Value]:
    """The columns, by dealing even and odd entries apart again and again."""

    def deal(vectors: list[ir.Value], start: int, stride: int) -> list[ir.Value]:
        """Every `stride`-th entry of each pair."""
        pairs = zip(vectors[::2], vectors[1::2], strict=True) if vectors[1:] else [vectors * 2]
        picks = list(range(start, vectors[0].type.count * min(len(vectors), 2), stride))
        mask = ir.VectorType(ir.IntType(32), len(picks))(picks)
        return [builder.shuffle_vector(a, b, mask) for a, b in pairs]

    def columns(vectors: list[ir.Value], count: int) -> list[ir.Value]:
        if count == 1:
            return vectors if len(vectors) == 1 else columns(deal(vectors, 0, 1), 1)
        even, odd = (columns(deal(vectors, start, 2), count // 2) for start in (0, 1))
        return [column for pair in zip(even, odd, strict=True) for column in pair]

    return columns(rows, rows[0].type.count)


@contextmanager
def repeat(builder: ir.IRBuilder) -> Iterator[Callable[[Any], None]]:
    """An endless loop. It gives a function that leaves the loop unless some lane is true."""
    top, after = builder.append_basic_block(), builder.append_basic_block()

    def go_on_if(condition: Any) -> None:
        rest = builder.append_basic_block()
        builder.cbranch(condition.any() if isinstance(condition, Mask) else condition, rest, after)
        builder.position_at_end(rest)

    builder.branch(top)
    builder.position_at_end(top)
    yield go_on_if
    builder.branch(top)
    builder.position_at_end(after)


class Variables:
    """Values that a loop or a branch may change, as attributes. A float stands for all lanes."""

    def __init__(self, builder: ir.IRBuilder, **values: Vector | Mask | Index) -> None:
        block = builder.block
        builder.position_at_start(builder.function.entry_basic_block)
        slots = {name: (builder.alloca(v.value.type), v) for name, v in values.items()}
        builder.position_at_end(block)
        vars(self).update(_builder=builder, _slots=slots)
        for name, value in values.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> Any:
        slot, first = self._slots[name]
        return first._like(self._builder.load(slot))

    def __setattr__(self, name: str, value: Any) -> None:
        slot, first = self._slots[name]
        value = first.constant(value) if isinstance(value, float) else value
        self._builder.store(value.value, slot)


class Scratch:
    """Rows of lanes. The caller says how many; `rows + i` is the rows from i on."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value, width: int) -> None:
        self.builder, self.pointer, self.width = builder, pointer, width

    @staticmethod
    def on_stack(builder: ir.IRBuilder, count: int, width: int) -> Scratch:
        """A few rows that alias nothing, and so can live in registers."""
        block = builder.block
        builder.position_at_start(builder.function.entry_basic_block)
        memory = builder.alloca(ir.ArrayType(ir.VectorType(DOUBLE, width), count))
        builder.position_at_end(block)
        return Scratch(builder, builder.bitcast(memory, DOUBLE.as_pointer()), width)

    def __add__(self, row: Index | int) -> Scratch:
        offset = _integer(row * self.width)
        return Scratch(self.builder, self.builder.gep(self.pointer, [offset]), self.width)

    def __getitem__(self, row: Index | int) -> Vector:
        return Vector(self.builder, self.builder.load(self._row(row), align=8))

    def __setitem__(self, row: Index | int, value: Real) -> None:
        vector = Vector.of(value, self.builder, self.width)
        self.builder.store(vector.value, self._row(row), align=8)

    def scatter(self, rows: Vector, values: list[Vector]) -> None:
        """Store `values` from a different row on in each lane."""
        builder = self.builder
        starts = [(self + Index(builder, row, self.width)).pointer for row in _whole_numbers(rows)]
        for offset, value in enumerate(values):
            for lane, number in enumerate(_lanes(builder, value.value)):
                builder.store(
                    number, builder.gep(starts[lane], [INT64(offset * self.width + lane)])
                )

    def _row(self, row: Index | int) -> ir.Value:
        kind = ir.VectorType(DOUBLE, self.width).as_pointer()
        return self.builder.bitcast((self + row).pointer, kind)


class Table:
    """A C-contiguous array of doubles with two axes. `span` is the columns of this call."""

    def __init__(
        self, pointer: ir.Value, rows: Index, columns: Index, span: tuple[Index, Index]
    ) -> None:
        self.builder, self.width = rows.builder, rows.width
        self.pointer, self.rows, self.columns, self._span = pointer, rows, columns, span

    def blocks(self) -> Iterator[Index]:
        """A loop over the columns of this call, a lane for each."""
        first, stop = self._span
        return (first + step for step in (stop - first).steps(self.width))

    def load(self, start: Index, target: Scratch) -> None:
        """Copy a block of columns into lanes. Spare lanes repeat the last column."""
        builder = self.builder
        for row, whole, cells in self._block(start):
            if whole is not None:
                target[row] = whole[0]
            else:
                target[row] = from_lanes(builder, [builder.load(cell) for cell in cells])

    def store(self, start: Index, source: Scratch) -> None:
        for row, whole, cells in self._block(start):
            if whole is not None:
                whole[0] = source[row]
            else:
                for cell, number in zip(
                    cells, _lanes(self.builder, source[row].value), strict=True
                ):
                    self.builder.store(number, cell)

    def integer(self, row: Index, column: int) -> Index:
        """An entry of a table that is a view of 64-bit integers."""
        cell = self.builder.gep(self.pointer, [(row * self.columns + column).value])
        return Index(self.builder, self.builder.bitcast(self.builder.load(cell), INT64), self.width)

    def gather(self, rows: Vector, column: Index | int, count: int) -> list[Vector]:
        """`count` entries, a power of two, from a different row in each lane."""
        builder, pieces = self.builder, []
        for row in _whole_numbers(rows):
            first = builder.gep(
                self.pointer, [(self.columns * self.rows._like(row) + column).value]
            )
            run = builder.bitcast(first, ir.VectorType(DOUBLE, count).as_pointer())
            pieces.append(builder.load(run, align=8))
        return [Vector(builder, value) for value in _transposed(builder, pieces)]

    def _block(self, start: Index) -> Iterator[tuple[Index, Scratch | None, list[ir.Value]]]:
        """Two loops over the rows: one for a whole block, one with a pointer for each lane."""
        builder = self.builder
        last = (self.columns - start - 1).value
        with builder.if_else(builder.icmp_signed(">=", last, INT64(self.width - 1))) as branches:
            with branches[0]:
                for row in self.rows.steps():
                    first = builder.gep(self.pointer, [(row * self.columns + start).value])
                    yield row, Scratch(builder, first, self.width), []
            with branches[1]:
                lanes = map(INT64, range(self.width))
                used = [builder.select(builder.icmp_signed("<", k, last), k, last) for k in lanes]
                for row in self.rows.steps():
                    first = builder.gep(self.pointer, [(row * self.columns + start).value])
                    yield row, None, [builder.gep(first, [lane]) for lane in used]


class Generated:
    """The address of a function that was generated from a model's expressions."""

    def __init__(self, address: Index) -> None:
        self.builder, self.address = address.builder, address.value

    def __call__(
        self, sites: Index | int, uniform: Scratch, varying: Scratch, out: Scratch
    ) -> None:
        arguments = [_integer(sites), uniform.pointer, varying.pointer, out.pointer]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        self.builder.call(self.builder.inttoptr(self.address, kind.as_pointer()), arguments)
