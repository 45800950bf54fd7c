"""A Newton step that keeps its factors, and further linear problems with that Jacobian.

This is written as IR, on the plan of `elimination`. `Work.factors` holds what closed the system,
and then for each cell: the factors of its own matrix, the relation at its left node, and the row
operations that carried that across it. A further problem only replays those on its right-hand side.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from kernels.collocation.sampling import sample, trace_ends
from kernels.collocation.scheme import POINTS
from kernels.collocation.workspace import CELL_ROWS, CELL_WIDTH, LAMBDA, PLACE_ROWS
from kernels.elimination.almost_block_diagonal import Elimination, fill_lines
from kernels.elimination.condensation import BLOCK, K, Line, Operation, Pattern, read
from kernels.ir.control import Generated, Index, Scratch
from kernels.ir.dense import dot, eliminate, substitute_back, times
from kernels.ir.vector import Vector


class Factorisation(Elimination):
    """Writes a Newton step with one side, which also fills `factors`."""

    def __init__(self, pattern: Pattern, work: Any, n: Index) -> None:
        # No later step mends these solutions, and the plain unknowns leave the least rounding.
        super().__init__(replace(pattern, plain=True), work, n, sides=1)
        self.height = self.m + self.p
        self.operations: list[Operation] = []
        self.head = self.size * (self.columns + self.size)  # rows before those of the cells
        self.places: dict[str, int] = {}  # within a cell's rows, which end at "stop"

    def of_cell(self, factors: Scratch, i: Index, part: str) -> Scratch:
        return factors + (i * self.places["stop"] + (self.head + self.places[part]))

    def _copy(self, rows: Any, target: Scratch, count: int, code: Any) -> None:
        for k in code.span(0, count):
            target[k] = rows[k]

    def _note_cell(self, i: Index, operations: list[Operation], relation: Any) -> None:
        self.operations, place = operations, 0
        parts = {"blocks": len(operations) * BLOCK, "relation": self.p * self.columns}
        parts |= {"rows": self.height * self.height, "stop": 0}
        for name, count in parts.items():
            self.places[name], place = place, place + count
        blocks = self.of_cell(self.work.factors, i, "blocks")
        for number, operation in enumerate(operations):
            self._copy(operation.block, blocks + number * BLOCK, BLOCK, self.cell_code)
        target = self.of_cell(self.work.factors, i, "relation")
        self._copy(relation, target, parts["relation"], self.code)

    def _eliminate(
        self, matrix: Any, weights: Any, shape: tuple[int, int], pivots: int, i: Index | None
    ) -> Vector:
        """Beside an identity matrix, which becomes the record of the row operations."""
        code, (height, width) = self.code, shape
        wide = code.rows(height * (width + height))
        for r in code.span(0, height):
            self._copy(matrix + r * width, wide + r * (width + height), width, code)
            wide[r * (width + height) + width + r] = 1.0
        sign = eliminate(code, wide, weights, (height, width + height), pivots)
        for r in code.span(0, height):
            self._copy(wide + r * (width + height), matrix + r * width, width, code)
        if i is None:
            self._copy(wide, self.work.factors, self.head, code)
            return sign
        rows = self.of_cell(self.work.factors, i, "rows")
        for first, stop, scaled in ((0, pivots, False), (pivots, height, True)):
            for r in code.span(first, stop):
                for c in code.span(0, height):
                    entry = wide[r * (width + height) + width + c]
                    rows[r * height + c] = times(entry, weights[r]) if scaled else entry
        return sign


class Substitution(Elimination):
    """Writes the solution of J v + s = 0, with the factors that `done` leaves.

    The sources s are those of the conditions, and then (cell, Gauss point, equation). They lie
    `stride` rows apart.
    """

    def __init__(self, done: Factorisation, work: Any, n: Index, stride: int) -> None:
        super().__init__(done.pattern, work, n, sides=1)
        self.done, self.stride, self._constants = done, stride, done._constants
        self._continuous = True

    def solve(self, sources: Scratch) -> None:
        """Put v in `response`."""
        self._sweep(sources, self.work.response, lambda *_: 0.0)

    def improve(self, sources: Scratch, equations: Generated, conditions: Generated) -> None:
        """Put in `step` what v lacks where the factors are INEXACT. The Jacobian is the state's."""
        work, pattern, m = self.work, self.pattern, self.m
        fill_lines(pattern, work, work.state, self.n, equations, conditions)
        jets = sorted({key for line in pattern.equations.values() for key in line.jacobian})
        trace_ends(work, work.response, self.n, pattern.orders)
        sample(work, work.response, self.n, [PLACE_ROWS + 3 * f + d for f, d in jets], m, False)

        def applied(line: Line, site: Index | None, side: int) -> Any:
            """A row of J v, at a Gauss point or else at an end."""
            if site is None:
                outputs = work.conditions
                values = [work.ends[4 * f + 2 * side + d] for f, d in line.jacobian]
            else:
                outputs = work.lines + site * pattern.outputs
                values = [work.sites[site * len(jets) + jets.index(key)] for key in line.jacobian]
            return dot([read(entry, outputs) for entry in line.jacobian.values()], values)

        self._continuous = False
        self._sweep(sources, work.step, applied)

    def _jump(self, node: Index, entry: int, side: int) -> Any:
        return 0.0 if self._continuous else super()._jump(node, entry, side)

    def _sweep(self, sources: Scratch, target: Scratch, applied: Callable[..., Any]) -> None:
        code, pattern, size = self.code, self.pattern, self.size
        at_ends = code.rows(size)
        for r, line in enumerate([*pattern.left, *pattern.right]):
            at_ends[r] = sources[r * self.stride] + applied(line, None, int(r >= self.p))
        carried = self._carried(at_ends, size)
        for i in self.n.steps():
            x = {}
            for j, (f, line) in enumerate(pattern.equations.items()):
                x[f] = self.cell_code.rows(POINTS, cleared=False)
                for k in K:
                    site = i * POINTS + k
                    source = sources[(site * len(pattern.equations) + (size + j)) * self.stride]
                    x[f][k] = -(source + applied(line, site, 0))
            self._replay_cell(i, x)
            self._replay_crossing(i, x, carried)
        self.targets = (target,)
        target[LAMBDA] = 0.0
        self._substitute([self._replay_closing(carried)])

    def _replay_cell(self, i: Index, x: dict[int, Any]) -> None:
        blocks = self.done.of_cell(self.work.factors, i, "blocks")
        for number, operation in enumerate(self.done.operations):
            operation.replay(self.cell_code, blocks + number * BLOCK, x)
        each = self.columns * POINTS
        for j, rows in enumerate(x.values()):
            for k in K:
                self.work.blocks[i * (len(x) * each) + (j * each + self.size * POINTS + k)] = rows[
                    k
                ]

    def _replay_crossing(self, i: Index, x: dict[int, Any], carried: Any) -> None:
        code, work, m, height = self.code, self.work, self.m, self.done.height
        h, seconds = work.mesh[i * CELL_ROWS + CELL_WIDTH], self.pattern.second_order
        relation, rows = (self.done.of_cell(work.factors, i, p) for p in ("relation", "rows"))
        given, values, jumps = code.rows(height), code.rows(len(seconds)), code.rows(self.size)
        for f, w in x.items():
            given[f] = times(dot(self.pattern.interior(f).rise, [w[k] for k in K]), h)
        for j, f in enumerate(seconds):
            weights = self.pattern.interior(f).left_value
            values[j] = times(dot(weights, [x[f][k] for k in K]), h * h)
        for r in code.span(0, self.p):
            given[m + r] = carried[r]
            for j in code.span(0, len(seconds)):
                given[m + r] = dot([relation[r * self.columns + j]], [values[j]], given[m + r])
        found = self._product(rows, height, given, height)
        width, live = m + self.columns, work.cells[0] > i.spread()
        for r in code.span(0, m):
            work.pivot_rows[i * (m * width) + (r * width + width - 1)] = found[r]
        if not self._continuous:
            following = self.done.of_cell(work.factors, i + 1, "relation")
            inside = work.cells[0] > (i + 1).spread()
            for c in range(self.size):
                jumps[c] = self._jump(i + 1, c, 0)
            for r in code.span(0, self.p):
                for c in code.span(0, self.size):
                    entry = inside.select(following[r * self.columns + c], 0.0)
                    found[m + r] = dot([entry], [jumps[c]], found[m + r])
        for r in code.span(0, self.p):
            carried[r] = live.select(found[m + r], carried[r])

    def _product(self, matrix: Scratch, stride: int, vector: Any, size: int) -> Any:
        result = self.code.rows(size)
        for r in self.code.span(0, size):
            for c in self.code.span(0, size):
                result[r] = dot([matrix[r * stride + c]], [vector[c]], result[r])
        return result

    def _replay_closing(self, carried: Any) -> Any:
        code, size, columns = self.code, self.size, self.columns
        closed, wide = self.work.factors, columns + size
        found, matrix = (
            self._product(closed + columns, wide, carried, size),
            code.rows(size * columns),
        )
        for r in code.span(0, size):
            for c in code.span(0, size):
                matrix[r * columns + c] = closed[r * wide + c]
            matrix[r * columns + size] = found[r]
        z = code.rows(columns)
        z[size] = 1.0
        substitute_back(code, matrix, columns, size, z)
        return self._carried(z, size)
