"""The linear system of one Newton step, solved in one sweep each way.

It is written as IR (see `kernels.ir.control`) for each model, to suit the zeros of its Jacobian.

In a cell, the unknowns are the corrections s to the slopes at the left node, e to the values at the
right node, and w to the curvatures at the Gauss points. With x = (1, corrections to the scalars),
every quantity below is a row of coefficients on (s, e, x).

    collocation   w = X (s, e, x)         `_condense`, kept in `blocks`
    left node     B s + A a + R x = 0     the *relation*; a is the correction to the left values
    so            s = -L (e, x)           `_link`, kept in `links`
    right node    slope = K (e, x)        which gives the next cell its relation

This is block-tridiagonal elimination written for slopes, so nothing cancels in a narrow cell.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

from kernels.ir.control import Generated, Index, Scratch, Variables
from kernels.ir.vector import Mask, Vector
from kernels.profiles import TERMS
from kernels.solver import scheme
from kernels.solver.dense import BlockSystem, K, Row, dot, is_zero, reduce_rows, times
from kernels.solver.sampling import sample, series, trace_ends
from kernels.solver.scheme import POINTS
from kernels.solver.workspace import HEAD

SMALL_CELL = 1e-3  # relative to a real one: gives the sign that a boundary pivot has when stable

_LEFT_VALUE, _RIGHT_SLOPE = scheme.ENDS_BY_CURVATURE.tolist()

# A *line* is a residual, its derivatives by the scalars in use, then those by each field's value,
# slope and, in an equation, curvature. An int in it is an output of the generated function.
Line = list[int | float]


@dataclass(frozen=True)
class Pattern:
    inputs: list[int]  # that the equations read at a site; see `sample`
    equations: list[Line]
    conditions: list[Line]  # the left ones first
    growth: int | float  # the entry whose integral is `Work.growth`
    outputs: int  # of the equations, at a site
    edges: int


def _read(lines: list[Line], outputs: Scratch) -> list[Row]:
    return [
        [outputs[entry] if isinstance(entry, int) else entry for entry in line] for line in lines
    ]


class Elimination:
    """Writes the code that puts Newton's correction, at a fixed scalar 0, in `step`.

    `with_drift` adds, as the next vector, the derivative of the solution by scalar 0.
    The code also sets `parity`, `unstable` and `growth`. It changes only the `active` lanes.
    """

    def __init__(self, pattern: Pattern, work: Any, n: Index, with_drift: bool) -> None:
        self.pattern, self.work, self.n = pattern, work, n
        self.m = len(pattern.equations)
        self.lead = 2 + pattern.edges  # entries of a line before those of the fields
        self.columns = self.lead if with_drift else 1  # of x
        self.sides = 2 * self.m + self.columns
        self.like = work.cells[0]
        self.active = work.active[0] > 0
        self.everywhere = self.active | ~self.active
        self.seen = Variables(
            n.builder,
            negative=~self.everywhere,
            unstable=work.unstable[0] > 0,
            growth=self.like.constant(0.0),
        )
        self._zeros: set[tuple[int, int]] = set()  # columns of X that are 0 for a field

    def write(self, equations: Generated, boundary: Generated) -> None:
        work, m = self.work, self.m
        trace_ends(work, self.n, m)
        sample(work, work.state, self.n, self.pattern.inputs, m, with_ends=False)
        boundary(1, work.uniform, work.sites, work.conditions)
        equations(self.n * POINTS, work.uniform, work.sites, work.lines)
        slopes = self._sweep(
            *self._relation(self.pattern.conditions[:m], -SMALL_CELL * work.mesh[1])
        )
        last = self._close(slopes, *self._relation(self.pattern.conditions[m:], SMALL_CELL))
        first = self._substitute(last)
        if self.pattern.edges:
            self._place_edges(first)
        work.parity[0] = self.active.select(self.seen.negative.select(-1.0, 1.0), work.parity[0])
        work.growth[0] = self.active.select(self.seen.growth, work.growth[0])
        work.unstable[0] = (self.active & self.seen.unstable).select(1.0, work.unstable[0])

    def _relation(self, lines: list[Line], reach: Any) -> tuple[list[Row], Mask]:
        """One end's conditions as rows [B A R], and where det(B + reach*A) is negative."""
        lead, m = self.lead, self.m
        rows = [
            [*line[lead + 1 :: 2], *line[lead::2], *line[: self.columns]]
            for line in _read(lines, self.work.conditions)
        ]
        probe = [[dot([reach], [row[m + g]], row[g]) for g in range(m)] for row in rows]
        return rows, reduce_rows(probe, self.everywhere, self.like)[1]

    def _note(self, negative: Mask, expected: Mask) -> None:
        self.seen.negative ^= negative
        self.seen.unstable |= negative ^ expected

    def _condense(self, i: Index, h: Vector) -> tuple[list[list[Row]], Mask]:
        """X, by field and column, and where the cell's determinant is negative."""
        m, lead, lines = self.m, self.lead, self.pattern.equations
        count = self.pattern.outputs
        system = BlockSystem(m, self.sides, self.like)
        outputs, h2 = self.work.lines + i * (POINTS * count), h * h
        for f in range(m):
            sites = [_read([lines[f]], outputs + k * count)[0] for k in K]
            for g in range(m):
                by_value, by_slope, by_curvature = (
                    [site[lead + 3 * g + d] for site in sites] for d in range(3)
                )
                scaled = [
                    (times(u, h2), times(v, h)) for u, v in zip(by_value, by_slope, strict=True)
                ]
                system.set(
                    f,
                    {
                        g * POINTS + j: [
                            dot(
                                scaled[k],
                                scheme.BY_CURVATURE[k, j].tolist(),
                                by_curvature[k] if j == k else 0.0,
                            )
                            for k in K
                        ]
                        for j in K
                    },
                )
                reach = [h * float(1 - t) for t in scheme.GAUSS]
                system.set(
                    f, {m * POINTS + g: [dot([by_value[k]], [reach[k]], -by_slope[k]) for k in K]}
                )
                system.set(f, {m * POINTS + m + g: [-u for u in by_value]})
            for c in range(self.columns):
                system.set(f, {m * POINTS + 2 * m + c: [-site[c] for site in sites]})
        negative = reduce(Mask.__xor__, system.solve())
        return [
            [system.get(f, m * POINTS + c) for c in range(self.sides)] for f in range(m)
        ], negative

    def _link(self, i: Index, relation: list[Row], first: Mask) -> tuple[list[Row], Mask]:
        """Keep cell i's X and L. Returns K, and where its two determinants differ in sign."""
        m, sides, work = self.m, self.sides, self.work
        h = work.mesh[i + 1] - work.mesh[i]
        x, cell_negative = self._condense(i, h)
        block, h2 = work.blocks + i * (m * sides * POINTS), h * h
        left, right = [], []
        for f in range(m):
            for c in range(sides):
                if is_zero(x[f][c][0]):
                    self._zeros.add((f, c))
                for k in K if (f, c) not in self._zeros else ():
                    block[(f * sides + c) * POINTS + k] = x[f][c][k]
            left.append(
                [
                    dot([h2], [dot(_LEFT_VALUE, w)], -h if c == f else float(c == m + f))
                    for c, w in enumerate(x[f])
                ]
            )
            right.append(
                [dot([h], [dot(_RIGHT_SLOPE, w)], float(c == f)) for c, w in enumerate(x[f])]
            )
        rows = [
            [
                dot(row[m : 2 * m], [a[c] for a in left], 0.0 if m <= c < 2 * m else row[c])
                for c in range(sides)
            ]
            for row in relation
        ]
        link, negative = reduce_rows(rows, first, self.like)  # elsewhere B is the identity
        for k, entry in enumerate(entry for row in link for entry in row):
            work.links[i * (m * (sides - m)) + k] = entry
        slopes = [
            [dot(row[:m], [-s[c] for s in link], row[m + c]) for c in range(sides - m)]
            for row in right
        ]
        return slopes, negative ^ cell_negative

    def _growth(self, i: Index) -> Vector:
        sites = (self.work.lines + (i * POINTS + k) * self.pattern.outputs for k in K)
        rates = [_read([[self.pattern.growth]], site)[0][0] for site in sites]
        return (self.work.mesh[i + 1] - self.work.mesh[i]) * dot(rates, scheme.WEIGHTS.tolist())

    def _held(self, rows: list[Row]) -> list[list[Variables]]:
        return [[Variables(self.n.builder, x=self.like.constant(x)) for x in row] for row in rows]

    def _sweep(self, start: list[Row], expected: Mask) -> list[Row]:
        """From left to right. Returns the K of each lane's last node."""
        m = self.m
        relation, last = self._held(start), self._held([[0.0] * (self.sides - m)] * m)
        for i in self.n.steps():
            first, live = i.spread().equals(0.0), self.work.cells[0] > i.spread()
            slopes, negative = self._link(i, _values(relation), first)
            self._note(negative & live, expected & first)
            self.seen.growth += live.select(self._growth(i), 0.0)
            jumps = self.work.jumps + (i + 1) * (2 * m)
            for r, row in enumerate(slopes):
                _update(last[r], row, live)
                rest = [-x for x in row]
                rest[m] = dot(
                    rest[:m], [jumps[2 * g] for g in range(m)], rest[m] + jumps[2 * r + 1]
                )
                _update(relation[r], [*(float(g == r) for g in range(m)), *rest], self.everywhere)
        return _values(last)

    def _close(self, slopes: list[Row], relation: list[Row], expected: Mask) -> list[Row]:
        """The last e, by entry of x and field."""
        m = self.m
        rows = [
            [dot(row[:m], [s[c] for s in slopes], row[m + c]) for c in range(self.sides - m)]
            for row in relation
        ]
        solution, negative = reduce_rows(rows, self.everywhere, self.like)
        self._note(negative, expected)
        return [[-row[c] for row in solution] for c in range(self.columns)]

    def _vector(self, column: int) -> Scratch:
        return self.work.step + self.work.length * column

    def _substitute(self, last: list[Row]) -> list[Row]:
        """From right to left. Returns the values at 0, corrected for x's first entry, by entry."""
        m, sides, work = self.m, self.sides, self.work
        held = self._held(last)
        for back in self.n.steps():
            i = self.n - back - 1
            h, live = work.mesh[i + 1] - work.mesh[i], work.cells[0] > i.spread()
            block, link = work.blocks + i * (m * sides * POINTS), work.links + i * (m * (sides - m))
            for column, e in enumerate(_values(held)):
                given = [*e, *(float(c == column) for c in range(self.columns))]
                s = [
                    -dot([link[f * (sides - m) + c] for c in range(sides - m)], given)
                    for f in range(m)
                ]
                left = []
                for f in range(m):
                    used = [
                        (c, y)
                        for c, y in enumerate(s + given)
                        if (f, c) not in self._zeros and not is_zero(y)
                    ]
                    w = [
                        dot(
                            [block[(f * sides + c) * POINTS + k] for c, _ in used],
                            [y for _, y in used],
                        )
                        for k in K
                    ]
                    correction = [*(times(x, h * h) for x in w), h * s[f], e[f]]
                    target = series(self._vector(column), m, i, f)
                    for j, row in enumerate(scheme.SERIES_OF_CORRECTION.tolist()):
                        target[j] = self.active.select(dot(row, correction), target[j])
                    value = dot([*_LEFT_VALUE, -1.0, 1.0], correction)
                    left.append(value + work.jumps[i * (2 * m) + 2 * f] if column == 0 else value)
                _update(held[column], left, live)
        for column in range(self.columns):
            for k in range(HEAD):
                self._vector(column)[k] = self.active.select(
                    float(k + 1 == column), self._vector(column)[k]
                )
        return _values(held)

    def _place_edges(self, first: list[Row]) -> None:
        """Add the response to the edge corrections that keep the pinned fields 0 at the left."""
        edges = range(self.pattern.edges)
        rows = [[*(first[2 + c][k] for c in edges), first[0][k], first[1][k]] for k in edges]
        shifts, negative = reduce_rows(rows, self.everywhere, self.like)
        self.seen.negative ^= negative
        for j in (self.n * (self.m * TERMS) + HEAD).steps():
            responses = [self._vector(2 + k)[j] for k in edges]
            for column in (0, 1):
                vector = self._vector(column)
                vector[j] = self.active.select(
                    dot([-s[column] for s in shifts], responses, vector[j]), vector[j]
                )


def _values(held: list[list[Variables]]) -> list[Row]:
    return [[variable.x for variable in row] for row in held]


def _update(held: list[Variables], values: Row, where: Mask) -> None:
    for variable, value in zip(held, values, strict=True):
        variable.x = where.select(value, variable.x)
