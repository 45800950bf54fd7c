"""Small dense systems, one in each lane, written as IR (see `kernels.ir.control`).

An entry is a `Vector`, or a float that is known while the code is written. Zeros cost nothing.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from llvmlite import ir

from kernels.ir.control import Scratch
from kernels.ir.vector import DOUBLE, Mask, Real, Vector
from kernels.solver.scheme import POINTS

Row = list[Any]  # of Real
K = range(POINTS)
TOGETHER = 3  # columns that share each load of a block
MOST_INLINED = 2  # blocks on a side; the code of more would outgrow the instruction cache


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


def reduce_rows(rows: list[Row], may_swap: Mask, like: Vector) -> tuple[list[Row], Mask]:
    """A^-1 B from the rows of [A B] by Gauss-Jordan elimination, and where det A is negative."""
    negative = may_swap ^ may_swap
    rows = list(rows)
    for k in range(len(rows)):
        for r in range(k + 1, len(rows)):
            if not is_zero(rows[r][0]):
                swap = may_swap & (abs(like.constant(rows[r][0])) > abs(like.constant(rows[k][0])))
                negative ^= swap
                pairs = list(zip(rows[k], rows[r], strict=True))
                rows[k] = [swap.select(b, a) for a, b in pairs]
                rows[r] = [swap.select(a, b) for a, b in pairs]
        pivot = like.constant(rows[k][0])
        negative ^= pivot < 0
        inverse = 1 / pivot
        unit = [times(x, inverse) for x in rows[k][1:]]
        for r, (head, *rest) in enumerate(rows):
            rows[r] = (
                unit if r == k else [dot([-head], [u], x) for u, x in zip(unit, rest, strict=True)]
            )
    return rows, negative


def _factor(block: Scratch) -> None:
    """LU factors in place, by columns: the pivots as reciprocals, and all else negated."""
    a = [[block[j * POINTS + k] for j in K] for k in K]
    for p in K:
        a[p][p] = 1 / a[p][p]
        for k in K[p + 1 :]:
            a[k][p] = -a[k][p] * a[p][p]
            for j in K[p + 1 :]:
                a[k][j] = a[k][p].multiply_add(a[p][j], a[k][j])
    for k in K:
        for j in K:
            block[j * POINTS + k] = -a[k][j] if j > k else a[k][j]


def _solve(lu: Scratch, *columns: Scratch) -> None:
    xs = [[column[k] for k in K] for column in columns]
    for k in K:
        row = [lu[j * POINTS + k] for j in K[:k]]
        for x in xs:
            x[k] = dot(row, x[:k], x[k])
    for k in K[::-1]:
        *row, inverse = (lu[j * POINTS + k] for j in K[k:][::-1])
        for x, column in zip(xs, columns, strict=True):
            column[k] = x[k] = dot(row, x[:k:-1], x[k]) * inverse


def _subtract_product(block: Scratch, *pairs: Scratch) -> None:
    """target -= block @ source, for each source and target in `pairs`."""
    sources, targets = pairs[::2], pairs[1::2]
    totals = [[target[k] for k in K] for target in targets]
    for j in K:
        xs = [-source[j] for source in sources]
        for k in K:
            entry = block[j * POINTS + k]
            for x, total in zip(xs, totals, strict=True):
                total[k] = entry.multiply_add(x, total[k])
    for target, total in zip(targets, totals, strict=True):
        for k in K:
            target[k] = total[k]


def _called(routine: Callable[..., None], *operands: Scratch) -> None:
    """`routine(*operands)` as a call to a function that is written once."""
    builder, width = operands[0].builder, operands[0].width
    name = f"{routine.__name__}{len(operands)}"
    function = builder.module.globals.get(name)
    if function is None:
        signature = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * len(operands))
        function = ir.Function(builder.module, signature, name)
        function.linkage = "internal"
        function.attributes.add("nounwind")
        body = ir.IRBuilder(function.append_basic_block())
        routine(*(Scratch(body, pointer, width) for pointer in function.args))
        body.ret_void()
    builder.call(function, [operand.pointer for operand in operands])


class BlockSystem:
    """[A B] on the stack, for A of m by m blocks. Columns are counted through A and then B.

    There is no pivoting: A is a cell's collocation matrix, which is close to the identity on a
    fine mesh, and Newton's next step makes up for a digit lost on a coarse one.
    """

    def __init__(self, m: int, sides: int, like: Vector) -> None:
        self.m, self.columns = m, range(m * POINTS + sides)
        builder = like.builder
        with builder.goto_block(builder.function.entry_basic_block):
            builder.position_at_start(builder.block)
            memory = builder.alloca(ir.ArrayType(like.value.type, m * POINTS * len(self.columns)))
            self._memory = Scratch(
                builder, builder.bitcast(memory, DOUBLE.as_pointer()), like.width
            )
        self._filled: set[tuple[int, int]] = set()

    def _at(self, f: int, column: int) -> Scratch:
        return self._memory + (f * len(self.columns) + column) * POINTS

    def _run(self, routine: Callable[..., None], *operands: Scratch) -> None:
        routine(*operands) if self.m <= MOST_INLINED else _called(routine, *operands)

    def set(self, f: int, columns: dict[int, Sequence[Real]]) -> None:
        """Fill in columns of block row f: a whole block at once, or one of B."""
        if not all(is_zero(x) for values in columns.values() for x in values):
            for column, values in columns.items():
                self._fill(f, column, values)

    def _fill(self, f: int, column: int, values: Sequence[Real]) -> None:
        self._filled.add((f, column))
        for k in K:
            self._at(f, column)[k] = values[k]

    def get(self, f: int, column: int) -> Row:
        return [self._at(f, column)[k] if (f, column) in self._filled else 0.0 for k in K]

    def _present(self, f: int, columns: range) -> Iterator[list[int]]:
        present = [column for column in columns if (f, column) in self._filled]
        return (present[k : k + TOGETHER] for k in range(0, len(present), TOGETHER))

    def _eliminate(self, f: int, g: int, columns: range) -> None:
        """Subtract from block row f the multiple of row g that clears its block g."""
        for group in self._present(g, columns) if (f, g * POINTS) in self._filled else ():
            for column in group:
                if (f, column) not in self._filled:
                    self._fill(f, column, [0.0] * POINTS)
            pairs = (self._at(row, column) for column in group for row in (g, f))
            self._run(_subtract_product, self._at(f, g * POINTS), *pairs)

    def solve(self) -> list[Mask]:
        """Replace B by A^-1 B. Returns, for each pivot, where it is negative."""
        signs = []
        for g in range(self.m):
            pivot, later = self._at(g, g * POINTS), self.columns[(g + 1) * POINTS :]
            self._run(_factor, pivot)
            signs += [pivot[k * POINTS + k] < 0 for k in K]
            for group in self._present(g, later):
                self._run(_solve, pivot, *(self._at(g, column) for column in group))
            for f in range(g + 1, self.m):
                self._eliminate(f, g, later)
        for g in reversed(range(self.m)):
            for f in range(g):
                self._eliminate(f, g, self.columns[self.m * POINTS :])
        return signs
