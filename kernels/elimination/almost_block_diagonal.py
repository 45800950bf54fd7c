"""The linear system of one Newton step, solved in one sweep each way.

It is written as IR (see `kernels.ir.control`) for each model, to suit the zeros of its Jacobian.
With the inside of each cell condensed (see `condensation`), what is left is almost block diagonal.
The unknowns at a node are z = (v, l), with v the values of the second-order fields, and x stands
for the right-hand sides. The conditions at the left end are a *relation* on z, and cell by cell:

    the cell gives     v = V (l, e, x)   and   l_right = l + h * (weights . X (l, e, x))
    with the relation  these are m + p equations in (l, e, l_right, x)
    pivoting on l      keeps m of them in `pivot_rows`, and leaves the relation at the right node.

For second-order equations with a condition at each end this is block-tridiagonal elimination,
written for slopes so that nothing cancels in a narrow cell. The pivoting makes it stable for any
split of the conditions, whichever way solutions grow.

Source: de Boor and Weiss (1980); see docs/sources.md.
"""

from typing import Any

from kernels.collocation import scheme
from kernels.collocation.sampling import sample, series, trace_ends
from kernels.collocation.scheme import POINTS
from kernels.collocation.workspace import AFTER, BEFORE, CELL_ROWS, CELL_WIDTH, LAMBDA
from kernels.elimination.condensation import K, Operation, Pattern, condense, read
from kernels.ir.control import Generated, Index, Scratch, Variables
from kernels.ir.dense import Code, Registers, Row, dot, eliminate, is_zero, substitute_back, times
from kernels.ir.vector import Mask, Vector
from kernels.profiles import TERMS

# The relation is the natural pivot, as in a Riccati sweep. Another row must be this much better.
PREFERENCE = 8.0
# Other pivots march, which amplifies rounding by up to 1/preference e-folds in each cell. So on a
# mesh of many cells, as a table brings, the preference grows to keep their sum below this.
MARCHING_E_FOLDS = 8.0
# At a singular end a cell's own matrix can be singular, though the whole system is not. Putting its
# Jacobian off by this much mends that, and leaves the solution as it is.
INEXACT = 1e-7
# Beyond this many fields, straight-line code is slower than loops: for what has a row at each Gauss
# point, for the relation, and along the relation's rows.
MOST_UNROLLED_EQUATIONS, MOST_UNROLLED_FIELDS, MOST_SHORT_FIELDS = 1, 5, 12


def fill_lines(
    pattern: Pattern,
    work: Any,
    vector: Scratch,
    n: Index,
    equations: Generated,
    conditions: Generated,
) -> None:
    """Fill `jumps`, `conditions` and `lines` for a vector."""
    trace_ends(work, vector, n, pattern.orders)
    sample(work, vector, n, pattern.inputs, len(pattern.orders), with_ends=False)
    conditions(1, work.uniform, work.sites, work.conditions)
    equations(n * POINTS, work.uniform, work.sites, work.lines)


def jump(work: Any, node: Index, field: int, derivative: int) -> Vector:
    return work.jumps[node * (2 * work.fields) + (2 * field + derivative)]


class Elimination:
    """Writes the code that puts Newton's correction to a vector, at a fixed λ, in `step`.

    With two `sides` it also puts the solution for the second right-hand side in `response`.
    The code sets `parity`, and changes only the `active` lanes. If it is to run only `seldom`,
    it is all loops, which compile fastest.
    """

    def __init__(
        self, pattern: Pattern, work: Any, n: Index, sides: int, seldom: bool = False
    ) -> None:
        self.pattern, self.work, self.n, self.sides = pattern, work, n, sides
        self.m, self.p = len(pattern.orders), len(pattern.left)
        limits = (0, 0) if seldom else (MOST_UNROLLED_FIELDS, MOST_SHORT_FIELDS)
        self.code = Code(work.scratch, *(self.m <= limit for limit in limits))
        # For what has a row at each Gauss point
        self.cell_code = self.code
        if self.code.unrolled:
            self.cell_code = Code(work.scratch, len(pattern.equations) <= MOST_UNROLLED_EQUATIONS)
        self.slots = list(range(self.m))  # the number of each field in a vector
        # The field and the derivative of each entry of z
        self.node = [(f, 0) for f in pattern.second_order]
        self.node += [(f, max(order - 1, 0)) for f, order in enumerate(pattern.orders)]
        self.size = len(self.node)
        self.columns = self.size + sides  # of a relation, and as many of X
        self.targets = (work.step, work.response)[:sides]
        self.active = work.active[0] > 0
        self.sign = Variables(n.builder, of_determinant=work.cells[0].constant(1.0))
        self._constants: dict[tuple[str, int], float] = {}  # that `_keep` need not store

    def write(self, vector: Scratch, equations: Generated, conditions: Generated) -> None:
        fill_lines(self.pattern, self.work, vector, self.n, equations, conditions)
        self.finish(self.sweep())

    def sweep(self) -> Vector:
        """Solve the system. Returns the sign of its determinant."""
        self.scales = self.code.rows(self.m + self.size, cleared=False)  # of (l, z)
        for c, f in enumerate([*range(self.m), *(f for f, _ in self.node)]):
            self.scales[c] = self.work.scale[self.slots[f]]
        relation = self._carried(self._rows_of(0), self.p * self.columns)
        for i in self.n.steps():
            self._cross(i, relation)
        self._substitute(self._close(relation))
        return self.sign.of_determinant

    def finish(self, parity: Vector) -> None:
        self.work.parity[0] = self.active.select(parity, self.work.parity[0])
        for side, target in enumerate(self.targets):
            target[LAMBDA] = self.active.select(float(side), target[LAMBDA])

    # Where the right-hand sides come from, and where the solutions go

    def _sides_at_end(self, end: int, row: int) -> Row:
        line = (self.pattern.left, self.pattern.right)[end][row]
        return [read(entry, self.work.conditions) for entry in line.sides[: self.sides]]

    def _sides_in_cell(self, i: Index, outputs: Scratch) -> dict[int, list[Row]]:
        """By field, as (side, Gauss point)."""
        at = [outputs + k * self.pattern.outputs for k in K]
        return {
            f: [[read(entry, site) for site in at] for entry in line.sides[: self.sides]]
            for f, line in self.pattern.equations.items()
        }

    def _jump(self, node: Index, entry: int, side: int) -> Any:
        """By how much that entry of z must fall across a node, to make the state continuous."""
        f, derivative = self.node[entry]
        free = side or f in self.pattern.algebraic
        return 0.0 if free else jump(self.work, node, self.slots[f], derivative)

    def _target(self, f: int, side: int, i: Index) -> Scratch:
        return series(self.targets[side], self.work.fields, i, self.slots[f])

    def _rows_of(self, end: int) -> Any:
        """The conditions there, as rows on (z, x)."""
        lines = (self.pattern.left, self.pattern.right)[end]
        rows = self.code.rows(len(lines) * self.columns)
        for r, line in enumerate(lines):
            entries = [read(line.jacobian.get(key, 0.0), self.work.conditions) for key in self.node]
            for c, entry in enumerate([*entries, *self._sides_at_end(end, r)]):
                if not is_zero(entry):
                    rows[r * self.columns + c] = entry
        return rows

    def _carried(self, rows: Any, count: int) -> Any:
        """The rows, in a place that a loop over the cells can change."""
        if not self.code.unrolled:
            return rows
        carried = Scratch.on_stack(self.n.builder, count, self.n.width)
        for k in range(count):
            carried[k] = rows[k]
        return carried

    def _keep(self, name: str, parts: list[Any], count: int, i: Index) -> None:
        """Store `count` rows of each part as cell i's share of that member of `Work`."""
        target = getattr(self.work, name) + i * (len(parts) * count)
        for j, rows in enumerate(parts):
            for k in self.code.span(0, count):
                if isinstance(row := rows[k], float):
                    self._constants[name, j * count + k] = row
                else:
                    target[j * count + k] = row

    def _kept(self, name: str, count: int, i: Index) -> Any:
        stored = getattr(self.work, name) + i * count
        if not self.code.unrolled:
            return stored
        known: dict[int, Any] = {
            k: row for (kept, k), row in self._constants.items() if kept == name
        }
        return Registers(known, otherwise=stored)

    def _weights(self, matrix: Any, shape: tuple[int, int], scales: Any, used: int) -> Any:
        """For each row, one over the largest of its first `used` terms."""
        code, (height, width) = self.code, shape
        weights = code.rows(height, cleared=False)
        for r in code.span(0, height):
            row, largest = matrix + r * width, code.registers(0.0)
            for c in code.along(0, used):
                if not is_zero(term := times(abs(row[c]), scales[c])):
                    largest[0] = term if is_zero(largest[0]) else term.at_least(largest[0])
            weights[r] = 1 / code.vector(largest[0])
        return weights

    def _cell_equations(self, x: dict[int, Any], h: Vector, relation: Any) -> Any:
        """The m + p rows on (l, e, l_right, x). A column of X goes to the same one, but for x."""
        code, m, size, columns = self.code, self.m, self.size, self.columns
        seconds, width = self.pattern.second_order, m + columns
        matrix, values = code.rows((m + self.p) * width), code.rows(len(seconds) * width)

        def spread_over(target: Any, f: int, factor: Vector, weights: list[float]) -> None:
            for first, stop, shift in ((0, size, 0), (size, columns, m)):
                for c in code.span(first, stop):
                    total = dot(weights, [x[f][c * POINTS + k] for k in K])
                    target[c + shift] = dot([factor], [total], target[c + shift])

        for f in range(m):
            row = matrix + f * width
            row[f], row[size + f] = 1.0, -1.0
            if f in x:
                spread_over(row, f, h, self.pattern.interior(f).rise)
        for j, f in enumerate(seconds):
            row = values + j * width
            row[f], row[m + j] = -h, 1.0
            spread_over(row, f, h * h, self.pattern.interior(f).left_value)
        for r in code.span(0, self.p):
            row, given = matrix + (m + r) * width, relation + r * columns
            for c in code.along(0, m):
                row[c] = given[len(seconds) + c]
            for side in range(self.sides):
                row[m + size + side] = given[size + side]
            for j in code.span(0, len(seconds)):
                factor, value = given[j], values + j * width
                for c in code.along(0, width):
                    row[c] = dot([factor], [value[c]], row[c])
        return matrix

    def _cross(self, i: Index, relation: Any) -> None:
        """Carry the relation across cell i, in the lanes that have one."""
        code, m, columns, work = self.code, self.m, self.columns, self.work
        cell = work.mesh + i * CELL_ROWS
        h = stretched = cell[CELL_WIDTH]
        if self.pattern.singular:
            stretched = (cell[BEFORE] * cell[AFTER] > 0).select(h, h * (1 + INEXACT))
        outputs = work.lines + i * (POINTS * self.pattern.outputs)
        each = columns * POINTS
        kept = work.blocks + i * (len(self.pattern.equations) * each)
        x = {
            f: self.cell_code.rows(each, place=kept + j * each, cleared=False)
            for j, f in enumerate(self.pattern.equations)
        }
        sides = self._sides_in_cell(i, outputs)
        negative, done = condense(self.cell_code, self.pattern, outputs, stretched, sides, x)
        self._note_cell(i, done, relation)
        matrix = self._cell_equations(x, h, relation)
        shape = m + self.p, m + columns
        weights = self._weights(matrix, shape, self.scales, m + self.size)
        for r in code.span(m, shape[0]):
            weights[r] *= (work.cells[0] * (1 / MARCHING_E_FOLDS)).at_least(PREFERENCE)
        sign = self._eliminate(matrix, weights, shape, m, i)

        live = work.cells[0] > i.spread()
        self.sign.of_determinant *= live.select(negative.select(-sign, sign), 1.0)
        if self.cell_code.unrolled:
            self._keep("blocks", list(x.values()), each, i)
        self._keep("pivot_rows", [matrix], m * shape[1], i)
        jumps = [[self._jump(i + 1, c, s) for c in range(self.size)] for s in range(self.sides)]
        for r in code.span(0, self.p):
            row, weight = matrix + ((m + r) * shape[1] + m), weights[m + r]
            entries = [row[c] for c in range(self.size)]
            for c, own in enumerate(jumps, self.size):
                row[c] = dot(entries, own, row[c])
            for c in code.along(0, columns):
                entry = r * columns + c
                relation[entry] = live.blend(times(row[c], weight), relation[entry])

    def _note_cell(self, i: Index, operations: list[Operation], relation: Any) -> None:
        """For a subclass that keeps the factors."""

    def _eliminate(
        self, matrix: Any, weights: Any, shape: tuple[int, int], pivots: int, i: Index | None
    ) -> Vector:
        """Across cell i, or to close the system."""
        return eliminate(self.code, matrix, weights, shape, pivots)

    def _close(self, relation: Any) -> list[Any]:
        """z at the right end, for each right-hand side."""
        code, size, columns = self.code, self.size, self.columns
        matrix, right = code.rows(size * columns), self._rows_of(1)
        for k in code.span(0, self.p * columns):
            matrix[k] = relation[k]
        for k in code.span(0, (size - self.p) * columns):
            matrix[self.p * columns + k] = right[k]
        weights = self._weights(matrix, (size, columns), self.scales + self.m, size)
        self.sign.of_determinant *= self._eliminate(matrix, weights, (size, columns), size, None)
        last = []
        for side in range(self.sides):
            z = code.rows(columns)
            z[size + side] = 1.0
            substitute_back(code, matrix, columns, size, z)
            last.append(self._carried(z, size))
        return last

    def _substitute(self, carried: list[Any]) -> None:
        """From right to left. `carried` holds z for each right-hand side: at the right end, and
        afterwards at the left."""
        code, m, size, work = self.code, self.m, self.size, self.work
        seconds, width = self.pattern.second_order, self.m + self.columns
        for back in self.n.steps():
            i = self.n - back - 1
            h, live = work.mesh[i * CELL_ROWS + CELL_WIDTH], work.cells[0] > i.spread()
            pivot_rows = self._kept("pivot_rows", m * width, i)
            blocks = self._kept("blocks", len(self.pattern.equations) * self.columns * POINTS, i)
            for side, z in enumerate(carried):
                known = code.rows(width)  # (l, e, l_right, x)
                for c in range(size):
                    known[m + c] = dot([self._jump(i + 1, c, side)], [1.0], z[c])
                known[m + size + side] = 1.0
                substitute_back(code, pivot_rows, width, m, known)
                left = {(f, d): known[f] for f, d in self.node[len(seconds) :]}
                for f, order in enumerate(self.pattern.orders):
                    given = self._correction(f, blocks, known, side, h)
                    interior = self.pattern.interior(f)
                    _store_series(self._target(f, side, i), interior.series, given, self.active)
                    if order == 2:
                        left[f, 0] = dot([*interior.left_value, -1.0, 1.0], given)
                for c, key in enumerate(self.node):
                    z[c] = live.blend(left[key], z[c])

    def _correction(self, f: int, blocks: Any, known: Any, side: int, h: Vector) -> list[Any]:
        """What `Interior.series` takes, for one field on the unit cell."""
        code, order = self.code, self.pattern.orders[f]
        if not order:
            return [known[f]]
        block = blocks + list(self.pattern.equations).index(f) * self.columns * POINTS
        w = code.rows(POINTS, cleared=False)
        for k in K:
            w[k] = block[(self.size + side) * POINTS + k]
        code.call(_add_columns, block, known, w, count=self.size)
        if order == 1:
            return [*(times(w[k], h) for k in K), known[f]]
        e = known[self.m + self.pattern.second_order.index(f)]
        return [*(times(w[k], h * h) for k in K), times(known[f], h), e]


def _add_columns(code: Code, columns: Any, factors: Any, total: Any, count: int) -> None:
    sums = code.registers(*(total[k] for k in K))
    for c in code.span(0, count):
        factor = factors[c]
        for k in K:
            sums[k] = dot([columns[c * POINTS + k]], [factor], sums[k])
    for k in K:
        total[k] = sums[k]


def _store_series(target: Scratch, matrix: scheme.Matrix, given: list[Any], active: Mask) -> None:
    for j in range(TERMS):
        target[j] = active.blend(dot(matrix[j].tolist(), given), target[j])
