"""Generated functions of a form's sites, and the module of IR that holds them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate, chain
from typing import Any

import numpy as np
from llvmlite import ir

from kernels.collocation import sampling
from kernels.collocation.scheme import POINTS, SITES
from kernels.elimination.condensation import Pattern
from kernels.elimination.invariants import Reduction
from kernels.ir.control import Generated, Index, Scratch
from kernels.ir.piecewise import constant_array
from kernels.ir.vector import DOUBLE, INT64
from kernels.lanes.types import WIDTH
from sweep.codegen import Function
from sweep.codegen.build import Contents
from sweep.codegen.emit import emit_module, symbol
from sweep.expr.algebra import FALSE, choose, either, leaves
from sweep.expr.expression import ONE, Node, apply, number, substitute
from sweep.formulation.chart import PLACE
from sweep.formulation.form import Form, Traits, extent, jet
from sweep.formulation.linearisation import (
    PROBE_FLOOR,
    SECOND_SIDE,
    Entries,
    Linearised,
    linearise,
    weight,
)
from sweep.formulation.outputs import (
    Readings,
    at_end,
    end_jet,
    extreme_triple,
    integral_pair,
    probe_jet,
)
from sweep.formulation.structure.enclosure import Kinks, enclose, range_inputs
from sweep.formulation.structure.invariants import find_reduction
from sweep.formulation.system import LAMBDA

LEAST_FELT = 1e-4  # for each derivative, so that several which lie apart leave some size

Body = Callable[[Any, Scratch, Index], None]  # of a function of (work, vector, cells)


class Functions:
    """`write` gives the IR and its contents. Sizes stand among those, with no symbol."""

    def __init__(
        self, form: Form, parameters: list[Node], orders: list[int], readings: Readings
    ) -> None:
        self.form, self.orders, self.m, self.readings = form, orders, len(orders), readings
        fields = range(self.m)
        self.site = [*PLACE, *(node for k in fields for node in jet(k))]
        self.uniform = [
            *(LAMBDA, SECOND_SIDE, PROBE_FLOOR, *map(weight, fields), *parameters),
            *(node for k in fields for side in (0, 1) for node in end_jet(k, side)),
            *(node for k in fields for node in extent(k)),
            *(node for q in range(len(readings.integrands)) for node in integral_pair(q)),
            *(x for q in range(len(readings.places)) for k in fields for x in probe_jet(q, k)),
            *(node for q in range(len(readings.extremes) // 3) for node in extreme_triple(q)),
        ]
        self.functions: dict[str, Function] = {}
        self.sampled: dict[str, tuple[list[int], int]] = {}  # their inputs, and sites in a cell
        self.sizes = {
            "integrals": len(readings.integrands),
            "probes": len(readings.places),
            "extremes": len(readings.extremes) // 3,
            "argmaxes": readings.argmaxes,
            "infinite_left": int(form.system.model.infinite_ends[0]),
            "infinite_right": int(form.system.model.infinite_ends[1]),
            "results": readings.count,
            "nesting": readings.nesting,
            **dict.fromkeys(("entries", "entries_at_ends", "scratch_rows"), 0),
        }
        self.bodies: dict[str, Body] = {}
        self.kinks: Kinks = {}
        self.reduction: tuple[Reduction, Pattern] | None = None  # and its sites and ends

    def _add(self, name: str, varying: Sequence[Node], roots: Sequence[Node]) -> None:
        along = self.form.system.along(self.form.path)
        self.functions[name] = Function(self.uniform, varying, substitute(roots, along))

    def _rows_read(self, roots: Sequence[Node]) -> list[int]:
        used = leaves(roots, "variable")
        return [k for k, row in enumerate(self.site) if used.intersection(range_inputs(row))]

    def _add_sampled(self, name: str, roots: Sequence[Node], sites: int) -> None:
        """A function of the sites of each cell, or for one site of the ranges over each cell."""
        rows = self._rows_read(roots)
        inputs = [self.site[k] for k in rows]
        if sites == 1:
            inputs = [node for row in inputs for node in range_inputs(row)]
        self._add(name, inputs, roots)
        self.sampled[name] = rows, sites

    def add_features(self, rates: list[Node], integrands: list[Node], moving: bool) -> list[Node]:
        """What samples may miss of these expressions of the system; see `enclosure`. Returns the
        units of the arguments of sharp functions, which are watched if the state is `moving`."""
        meshed = [*self.form.rates, *self.readings.sampled]
        equations, arguments = enclose(self.form, rates, self.kinks, meshed)
        arguments = arguments if moving else {}
        enclosed = equations, enclose(self.form, integrands, self.kinks, meshed)[0]
        rough = [[row for row in rows if row[0] is not FALSE] for rows in enclosed]
        if (felt := self._where_tangents_are()) is not ONE:
            rough = [[r._replace(size=felt * r.size) for r in rows] for rows in rough]
        flags = [reduce(either, [row[0] for row in rows] or [FALSE]) for rows in rough]
        self._add_sampled("steepness", [*flags, *(end for z in arguments for end in z)], 1)
        self._add_sampled("unseen", [x for rows in rough for row in rows for x in row[1:]], 1)
        self._add_sampled("kink_arguments", list(self.kinks), SITES)
        self.sizes |= {
            "kinks": len(self.kinks),
            "knot_count": sum(map(len, self.kinks.values())),
            "rough_equations": len(rough[0]),
            "rough_integrands": len(rough[1]),
            "arguments": len(arguments),
        }
        return [*arguments.values()]

    def _where_tangents_are(self) -> Node:
        """From 0 to 1: how large the derivatives by parameters are here, of the fields that kinks
        move with. A coefficient acts through those, so its size elsewhere must not hide a slip."""
        fields, moved, least = len(self.form.orders), leaves(self.kinks, "variable"), ONE
        for k in range(fields, self.m):
            if jet(k % fields)[0] in moved:
                (low, high, *_), (lowest, highest) = range_inputs(jet(k)[0]), extent(k)
                share = apply("max", -low, high) / apply("max", -lowest, highest)
                least = apply("min", least, choose(apply("<=", 0, share), share + LEAST_FELT, 1))
        return least

    def add_results(self, traits: Sequence[Traits], units: Sequence[Node] = ()) -> None:
        """All that it takes to read the outputs from a state."""
        readings = self.readings
        self._add_sampled("integrands", readings.integrands, POINTS)
        self._add_sampled("extreme_samples", readings.extremes, SITES)
        self._add("extreme", self.site, readings.extremes)
        self._add("places", [], [node for place in readings.places for node in place])
        self._add("outputs", [], readings.outputs())
        rows = zip(self.orders, traits, strict=True)
        self._add(
            "traits", [], [*(x for order, own in rows for x in (number(order), *own)), *units]
        )
        self.bodies["trace_ends"] = lambda work, vector, n: sampling.trace_ends(
            work, vector, n, self.orders
        )

    def _linearised(self) -> tuple[dict[int, Linearised], list[list[Linearised]]]:
        """The equations by field, and the conditions at each end."""
        form = self.form
        rows = linearise(form, [*form.equations.values()], list(form.equations))
        conditions: list[list[Linearised]] = [[], []]
        for number_, row in enumerate(linearise(form, [*form.left, *form.right])):
            side = int(number_ >= len(form.left))
            here = partial(at_end, fields=self.m, side=side)
            jacobian = {key: here(entry) for key, entry in row.jacobian.items()}
            conditions[side].append(Linearised(here(row.residual), here(row.second_side), jacobian))
        return dict(zip(form.equations, rows, strict=True)), conditions

    def _add_equations(self, name: str, entries: Entries) -> tuple[list[int], int]:
        """Returns the rows of a site that the function reads, and how many it writes."""
        roots = list(entries.numbers)
        inputs = self._rows_read(roots)
        self.functions[name] = Function(self.uniform, [self.site[k] for k in inputs], roots, True)
        self.sizes["entries"] = max(self.sizes["entries"], len(roots))
        return inputs, len(roots)

    def _add_linearisation(self, reduced: bool = False) -> Pattern:
        """If it is to be `reduced`, this also sets `reduction`."""
        form, inside, at_ends = self.form, Entries(), Entries()
        equations, conditions = self._linearised()
        lines = {f: inside.line(row) for f, row in equations.items()}
        left, right = ([*map(at_ends.line, rows)] for rows in conditions)
        whole = Pattern(
            form.orders,
            *self._add_equations("equations", inside),
            lines,
            left,
            right,
            form.singular,
        )
        fewer = Entries()
        if found := reduced and find_reduction(form, equations, conditions, (fewer, at_ends)):
            inputs, outputs = self._add_equations("reduced equations", fewer)
            self.reduction = found, replace(whole, inputs=inputs, outputs=outputs, equations={})
        self.functions["conditions"] = Function(self.uniform, [], list(at_ends.numbers))
        self.sizes["entries_at_ends"] = len(at_ends.numbers)
        return whole

    def callee(self, name: str, n: Index) -> Generated:
        """For a body to call."""
        function = n.builder.module.get_global(symbol(list(self.functions).index(name)))
        return Generated(Index(n.builder, n.builder.ptrtoint(function, INT64), WIDTH))

    def over_cells(self, name: str, work: Any, vector: Scratch, n: Index, out: Any = None) -> None:
        """Call a sampled function. It fills `out`, or else `lines`."""
        rows, sites = self.sampled[name]
        if sites == 1:
            sampling.sample_ranges(work, vector, n, rows, self.m)
        else:
            sampling.sample(work, vector, n, rows, self.m, with_ends=sites == SITES)
        self.callee(name, n)(n * sites, work.uniform, work.sites, out or work.lines)

    def write(self) -> tuple[ir.Module, Contents]:
        module = emit_module(self.functions.values(), WIDTH)
        contents = {
            name: (symbol(k), len(function.outputs))
            for k, (name, function) in enumerate(self.functions.items())
        }
        bodies: dict[str, Body] = {name: partial(self.over_cells, name) for name in self.sampled}
        for name, body in (bodies | self.bodies).items():
            _define(module, name, body, self.m)
            contents[name] = name, 0
        knots = [sorted(each) for each in self.kinks.values()]
        starts = accumulate(map(len, knots), initial=len(knots) + 1)
        contents["knots"] = constant_array(module, np.array([*starts, *chain(*knots)])).name, 0
        return module, contents | {name: ("", size) for name, size in self.sizes.items()}


def _define(module: ir.Module, name: str, body: Body, m: int) -> None:
    signature = ir.FunctionType(ir.VoidType(), [INT64, DOUBLE.as_pointer(), INT64])
    function = ir.Function(module, signature, name)
    function.attributes.add("nounwind")
    function.attributes.alignstack = 64
    builder = ir.IRBuilder(function.append_basic_block())
    work, vector, n = function.args
    body(
        sampling.open_work(Index(builder, work, WIDTH), m),
        Scratch(builder, vector, WIDTH),
        Index(builder, n, WIDTH),
    )
    builder.ret_void()
