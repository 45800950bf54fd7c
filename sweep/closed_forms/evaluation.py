"""One approximation at a batch of points."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kernels.profiles import TERMS, Profiles
from kernels.scoring import peaks, quadrature, roots
from sweep.closed_forms import extremes, minima, systems
from sweep.closed_forms.extrapolation import Array, Points, limit
from sweep.closed_forms.formulas import Program
from sweep.closed_forms.graphs import SCALE
from sweep.codegen.calling import call
from sweep.codegen.drivers import address_of, compiled
from sweep.expr.algebra import degrees
from sweep.expr.expression import Node
from sweep.model.approximations.unknowns import Block

INTEGRAL_TOLERANCE = 1e-13
RESIDUAL_TOLERANCE = 1e-6
LEAST_PIECES = (6, 48, 384)  # that the cells are cut into; more, while the difference ripples
PIECES_PER_PEAK = 2
FAR_SITES = np.geomspace(1e-2, 1e15, 200)  # beyond the scale, by it


class Evaluation:
    """Works out unknowns, integrals and values at positions when they are first needed."""

    def __init__(self, program: Program, known: dict[Node, Array], count: int) -> None:
        self.program, self.known, self.count = program, known, count
        self._stacked: dict[tuple[Node, ...], Array] = {}  # most formulas have the same inputs

    def subset(self, points: Points) -> Evaluation:
        """`points` are distinct and in order."""
        if len(points) == self.count:
            return self
        known = {node: values[points] for node, values in self.known.items()}
        return Evaluation(self.program, known, len(points))

    def where_defined(self) -> tuple[Points, Evaluation]:
        """The points where the assists are known, `valid` holds and the unknowns have a root."""
        form = self.program.approximation
        points, rest = np.arange(self.count), self
        for node in (*form.assists, form.valid, *self.program.blocks):
            if node is None:
                continue
            holds = (
                rest.constants("valid")[0] != 0
                if node is form.valid
                else np.isfinite(rest.value(node))
            )
            if not holds.all():
                points, rest = points[holds], rest.subset(np.flatnonzero(holds))
        return points, rest

    def value(self, node: Node) -> Array:
        if node not in self.known:
            if node.op == "integral":
                self.known[node] = self.integral(node, INTEGRAL_TOLERANCE)
            elif node.op == "at":
                name, order = node.args[0].value
                column = self.program.fields.index(name)
                self.known[node] = self.profile(self.constants(node), order, [column])[0][0, 0]
            elif node.op in ("maximum", "argmax"):
                self._find_largest(node)
            elif node in self.program.formulas:
                self.known[node] = self._root(node)
            else:
                self._find_together(self.program.blocks[node])
        return self.known[node]

    def constants(self, key: Hashable) -> Array:
        """(outputs, points), of a formula that does not vary."""
        return self._call(key, self._inputs(key), np.empty((1, 0, self.count)))[0]

    @cached_property
    def domain(self) -> Array:
        """An infinite end is cut off at the scale."""
        ends = self.program.model.window(SCALE)
        if all(end.op == "number" for end in ends):
            return np.repeat([[end.value] for end in ends], self.count, axis=1)
        return self.constants("domain")

    @property
    def window(self) -> Array:
        """The ends of the stored profiles."""
        return self.constants("window") if any(self.program.model.infinite_ends) else self.domain

    @property
    def _limits(self) -> Array:
        """Of an integral; see `graphs.over_unit_interval`."""
        if any(self.program.model.infinite_ends):
            return np.repeat([[0.0], [1.0]], self.count, axis=1)
        return self.domain

    def profile(
        self, x: Array, order: int = 0, columns: list[int] | None = None
    ) -> tuple[Array, NDArray[np.bool_]]:
        """(sites, fields, points) at x of (sites, points), and where that took no limit."""
        key, (left, right) = ("profile", order), self.domain
        inputs = self._inputs(key)
        values = self._call(key, inputs, x[:, None])
        if columns is None:
            columns = list(range(values.shape[1]))
        else:
            values = values[:, columns]
        regular = np.isfinite(values)
        if regular.all():
            return values, regular
        for index, column in enumerate(columns):
            sites, points = np.nonzero(~regular[:, index])

            position, low, high = x[sites, points], left[points], right[points]
            far = np.where(np.isinf(position), np.sign(position) * (high - low), 0)

            def nearby(
                at: Array,
                some: Points,
                points: Points = points,
                column: int = column,
                far: Array = far,
            ) -> Array:
                at = np.where(far[some] == 0, at, far[some] / at)  # infinity is approached as 0 is
                return self._call(key, inputs[:, points[some]], at[:, None])[:, column]

            reach = np.where(position - low < high - position, high - low, low - high) / 8
            position, reach = np.where(far == 0, position, 0), np.where(far == 0, reach, 1)
            values[sites, index, points] = limit(nearby, position, reach)
        return values, regular

    def integral(self, key: Hashable, tolerance: float) -> Array:
        setup, integrand, constants = self.program.stages(key)
        inputs, out = self._inputs(key), np.empty((1, self.count))
        limits = np.concatenate([self._limits, np.full_like(out, tolerance)])
        lanes = address_of(quadrature.integrate_lanes)
        work = quadrature.WORK_ROWS + len(limits) + len(inputs) + constants
        compiled(quadrature.integrate)(setup, integrand, inputs, limits, out, lanes, work)
        return out[0]

    def field_errors(self, truth: Profiles) -> Array:
        """(fields given, points), for points that all have cells. `truth` has just those fields."""
        fields = len(self.program.fields)
        setup, profile, constants = self.program.stages("staged profile")
        inputs = self._inputs("staged profile")
        span = self.domain
        if self.program.has_open_domain:
            span = np.stack(
                [truth.edges[truth.first, 0], truth.edges[truth.first + truth.cells - 1, 1]]
            )
        ends = np.concatenate([each.swapaxes(0, 1) for each in self.profile(span)], axis=1)
        ends = ends.reshape(4 * fields, self.count)
        owned = np.array([truth.first, truth.cells], np.float64)
        cells = truth.edges, truth.series.reshape(len(truth.edges), fields * TERMS)
        errors = np.zeros((fields, self.count))
        points: Points | slice = slice(None)
        for least in LEAST_PIECES:
            tables = [table[:, points] for table in (inputs, ends, owned)]
            out = np.empty((fields + 1, tables[0].shape[1]))
            sites = peaks.most_sites(int(truth.cells[points].max(initial=0)), least)
            work = len(inputs) + len(ends) + len(owned) + len(out)
            scratch = work, constants, sites, sites * fields, sites * fields, 3 * sites + 6
            compiled(peaks.largest_differences)(
                setup, profile, *tables, *cells, least, out, *scratch, peaks.PAIR * (1 + fields)
            )
            errors[:, points] = np.maximum(errors[:, points], out[:-1])
            ripples = PIECES_PER_PEAK * out[-1] >= least
            if not ripples.any():
                break
            points = np.arange(self.count)[points][ripples]
        return errors

    def _find_largest(self, node: Node) -> None:
        """Towards an infinite end the sites spread out, and there the position is undefined."""
        (left, right), infinite = self.domain, self.program.model.infinite_ends
        shares, inputs = extremes.FRACTIONS[:, None], self._inputs(node)
        sites = left * (1 - shares) + right * shares
        beyond = (right - left) * FAR_SITES[:, None]
        sites = np.concatenate(
            [left - beyond[::-1]] * infinite[0] + [sites] + [right + beyond] * infinite[1]
        )
        value, position = extremes.largest(lambda x: self._call(node, inputs, x[:, None]), sites)
        at_infinity = (position == sites[0]) & infinite[0] | (position == sites[-1]) & infinite[1]
        self.known[node] = np.where(at_infinity, np.nan, position) if node.op == "argmax" else value

    def _inputs(self, key: Hashable) -> Array:
        nodes = tuple(self.program.formulas[key].inputs)
        if nodes not in self._stacked:
            rows = [self.value(node) for node in nodes]
            self._stacked[nodes] = np.array(rows, np.float64).reshape(len(nodes), self.count)
        return self._stacked[nodes]

    def _call(self, key: Hashable, inputs: Array, varying: Array) -> Array:
        name, library = self.program.formulas[key].name, self.program.library
        return call(library[name], inputs, varying, library.outputs[name])

    def _find_together(self, block: Block) -> None:
        """Unknowns that use one another, or that leave the least residual."""
        symbols = [unknown.symbol for unknown in block]
        first, last = np.stack([self.constants(("bracket", symbol)) for symbol in symbols], axis=-1)

        def trial(values: Array, points: Points) -> Evaluation:
            known = {node: everywhere[points] for node, everywhere in self.known.items()}
            known |= dict(zip(symbols, values.T, strict=True))
            return Evaluation(self.program, known, len(points))

        def equations(values: Array, points: Points) -> Array:
            rows = trial(values, points).constants(block)
            return rows.T.reshape(len(points), len(block), len(block) + 2)

        def residual(values: Array, points: Points) -> Array:
            return trial(values, points).integral("residual", INTEGRAL_TOLERANCE)

        if roots := [unknown.equation for unknown in block if unknown.equation]:
            linear = max(map(degrees(roots, symbols).__getitem__, roots)) < 2
            found = systems.nearest_root(equations, first, last, linear)
        else:
            found = minima.least(residual, first, last)
        self.known |= dict(zip(symbols, found.T, strict=True))

    def _root(self, symbol: Node) -> Array:
        setup, equation, constants = self.program.stages(symbol)
        inputs, out = self._inputs(symbol), np.empty((1, self.count))
        limits = self.constants(("bracket", symbol))
        varying = self.program.formulas[symbol].along
        stages = [self.program.stages((symbol, integral)) for integral in varying[1:]]
        lanes = address_of(quadrature.integrate_lanes) if stages else 0
        if stages:
            limits = np.concatenate([limits, self._limits, np.full_like(out, INTEGRAL_TOLERANCE)])
        integrands = np.array([stage[:2] for stage in stages], np.int64).reshape(-1, 2)
        compiled(roots.nearest_roots)(
            *(setup, equation, inputs, limits, out),
            *(len(inputs) + len(varying), constants, len(limits) + 1),
            *(integrands.view(np.float64), lanes),
            *(max((stage[2] for stage in stages), default=0), quadrature.WORK_ROWS),
        )
        return out[0]
