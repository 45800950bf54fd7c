"""The generated code of a form: every function that a `Problem` points to."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

from llvmlite import ir

from kernels.ir.control import Generated, Index, Scratch
from kernels.ir.vector import DOUBLE, INT64
from kernels.lanes.types import WIDTH
from kernels.solver import sampling
from kernels.solver.condensation import Pattern
from kernels.solver.elimination import MOST_UNROLLED_FIELDS, Elimination
from kernels.solver.scheme import POINTS, SITES
from sweep.codegen import Function
from sweep.codegen.build import Contents
from sweep.codegen.emit import emit_module, symbol
from sweep.model.algebra import FALSE, either, leaves
from sweep.model.expression import ZERO, Node, number, substitute, variable
from sweep.solver.formulation.bounds import find_overdraft
from sweep.solver.formulation.chart import PLACE
from sweep.solver.formulation.enclosure import enclose, range_inputs
from sweep.solver.formulation.form import Form, extent, jet
from sweep.solver.formulation.growth_law import growth_laws
from sweep.solver.formulation.linearisation import (
    PROBE_FLOOR,
    SECOND_SIDE,
    linearise,
    numbered,
    weight,
)
from sweep.solver.formulation.readings import (
    Readings,
    at_end,
    end_jet,
    extreme_triple,
    integral_pair,
    on_piece,
    place_of,
    probe_jet,
    profile_at,
)
from sweep.solver.formulation.system import LEVEL

POSITION = variable("position")
Body = Callable[[Any, Scratch, Index], None]  # of a function of (work, vector, cells)


class Module:
    """`write` gives the IR and its contents. Sizes stand among those, with no symbol."""

    def __init__(
        self,
        form: Form,
        parameters: list[Node],
        outputs: Sequence[Node],
        profiles: Sequence[Node],
        derived: Sequence[Node],
    ) -> None:
        self.form, self.m = form, len(form.orders)
        self.readings = readings = Readings(form, list(outputs))
        fields = range(self.m)
        self.site = [*PLACE, *(node for k in fields for node in jet(k))]
        self.uniform = [
            *(LEVEL, SECOND_SIDE, PROBE_FLOOR, *map(weight, fields), *parameters),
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
            "results": readings.count,
            "nesting": readings.nesting,
        }
        self._add_readings(derived)
        self._add_export(parameters, profiles)
        self._add_features()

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

    def _add_readings(self, derived: Sequence[Node]) -> None:
        form, readings = self.form, self.readings
        watched = [*form.watched]
        watched += [on_piece(form, form.system.profile(x), p) for x in derived for p in form.pieces]
        self.sizes["watches"] = len(watched)
        self._add_sampled("watched", watched, POINTS)
        overdraft = on_piece(
            form, form.system.profile(find_overdraft(form.system.sources)), form.pieces[0]
        )
        self.sizes["overdrafts"] = int(overdraft is not ZERO)
        self._add_sampled("overdraft", [overdraft], POINTS)
        self._add_sampled("integrands", readings.integrands, POINTS)
        self._add_sampled("extreme_samples", readings.extremes, SITES)
        self._add("extreme", self.site, readings.extremes)
        self._add("places", [], [node for place in readings.places for node in place])
        self._add("outputs", [], readings.outputs())
        self._add("guess", PLACE, [*form.guesses[0], *form.guesses[1]])
        ray = [*PLACE, *(node for k in range(self.m) for node in jet(k)[:2])]
        self._add("growth_law", ray, growth_laws(form))

    def _add_export(self, parameters: list[Node], profiles: Sequence[Node]) -> None:
        """For stored solutions, whose uniform inputs are the level, parameters and constants."""
        form = self.form
        constants = [jet(k)[0] for k in form.constants]
        along, uniform = form.system.along(form.path), [LEVEL, *parameters, *constants]
        jets = [variable("unused") if x in constants else x for x in self.site[len(PLACE) :]]
        exported = {
            "place": ([POSITION], list(place_of(form, POSITION))),
            "position": (PLACE, [part.chart.position for part in form.pieces]),
            "profile": ([POSITION, *jets], [profile_at(form, x, POSITION) for x in profiles]),
        }
        for name, (varying, roots) in exported.items():
            self.functions[name] = Function(uniform, varying, substitute(roots, along))

    def _add_features(self) -> None:
        form = self.form
        equations, arguments = enclose(form, form.rates)
        integrands = enclose(form, self.readings.sampled)[0]
        rough = [[row for row in rows if row[0] is not FALSE] for rows in (equations, integrands)]
        flags = [reduce(either, [row[0] for row in rows] or [FALSE]) for rows in rough]
        self._add_sampled("steepness", [*flags, *(end for z in arguments for end in z)], 1)
        self._add_sampled("unseen", [x for rows in rough for row in rows for x in row[1:]], 1)
        traits = [
            x
            for order, own in zip(form.orders, form.traits, strict=True)
            for x in (number(order), *own)
        ]
        self._add("traits", [], [*traits, *arguments.values()])
        self.sizes |= {
            "rough_equations": len(rough[0]),
            "rough_integrands": len(rough[1]),
            "arguments": len(arguments),
        }

    def _add_linearisation(self) -> Pattern:
        form = self.form
        rows = linearise(form, [*form.equations.values()], list(form.equations))
        entries, lines = numbered(rows)
        inputs = self._rows_read(entries)
        self.functions["equations"] = Function(
            self.uniform, [self.site[k] for k in inputs], entries, even=True
        )
        conditions = []
        for number_, row in enumerate(linearise(form, [*form.left, *form.right])):
            here = partial(at_end, fields=self.m, side=int(number_ >= len(form.left)))
            jacobian = {key: here(entry) for key, entry in row.jacobian.items()}
            conditions.append(type(row)(here(row.residual), here(row.second_side), jacobian))
        at_ends, rows_at_ends = numbered(conditions)
        self.functions["conditions"] = Function(self.uniform, [], at_ends)
        return Pattern(
            form.orders,
            inputs,
            len(entries),
            dict(zip(form.equations, lines, strict=True)),
            rows_at_ends[: len(form.left)],
            rows_at_ends[len(form.left) :],
            form.singular,
        )

    def write(self) -> tuple[ir.Module, Contents]:
        pattern = self._add_linearisation()
        module = emit_module(self.functions.values(), WIDTH)
        symbols = {name: symbol(k) for k, name in enumerate(self.functions)}
        contents = {name: (symbols[name], len(f.outputs)) for name, f in self.functions.items()}

        def callee(name: str, n: Index) -> Generated:
            address = n.builder.ptrtoint(module.get_global(symbols[name]), INT64)
            return Generated(Index(n.builder, address, WIDTH))

        def step(sides: int, work: Any, vector: Scratch, n: Index) -> None:
            elimination = Elimination(pattern, work, n, sides)
            elimination.write(vector, callee("equations", n), callee("conditions", n))
            self.sizes["scratch_rows"] = elimination.cell_code.used

        def over_cells(name: str, work: Any, vector: Scratch, n: Index) -> None:
            rows, sites = self.sampled[name]
            if sites == 1:
                sampling.sample_ranges(work, vector, n, rows, self.m)
            else:
                sampling.sample(work, vector, n, rows, self.m, with_ends=sites == SITES)
            callee(name, n)(n * sites, work.uniform, work.sites, work.lines)

        bodies: dict[str, Body] = {name: partial(over_cells, name) for name in self.sampled}
        bodies["trace_ends"] = lambda work, vector, n: sampling.trace_ends(
            work, vector, n, pattern.orders
        )
        if self.m <= MOST_UNROLLED_FIELDS:  # a larger step is not worth compiling twice
            bodies["step"] = partial(step, 1)
        bodies["double_step"] = partial(step, 2)
        for name, body in bodies.items():
            _define(module, name, body)
            contents[name] = name, 0
        contents.setdefault("step", contents["double_step"])
        return module, contents | {name: ("", size) for name, size in self.sizes.items()}


def _define(module: ir.Module, name: str, body: Body) -> None:
    signature = ir.FunctionType(ir.VoidType(), [INT64, DOUBLE.as_pointer(), INT64])
    function = ir.Function(module, signature, name)
    function.attributes.add("nounwind")
    function.attributes.alignstack = 64
    builder = ir.IRBuilder(function.append_basic_block())
    work, vector, n = function.args
    body(
        sampling.open_work(Index(builder, work, WIDTH)),
        Scratch(builder, vector, WIDTH),
        Index(builder, n, WIDTH),
    )
    builder.ret_void()
