"""A form, compiled."""

import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kernels.lanes.types import WIDTH
from kernels.solver.workspace import Problem, Work, allocate
from sweep.codegen import Function, call
from sweep.codegen.build import Contents, compile_module
from sweep.model.expression import Node, fingerprint, parameter, substitute, variable, walk
from sweep.solver.formulation.dead_core import EDGES
from sweep.solver.formulation.form import XI, Form, extent, unknown
from sweep.solver.formulation.readings import (
    Readings,
    by_segment,
    end_jet,
    integral_pair,
    on_segments,
    place_of,
    probe_jet,
)
from sweep.solver.formulation.system import LEVEL

ROUGH_CELLS = 32  # a feature that falls between the sites of twice as many cells goes unseen
POSITION = variable("position")
_FUNCTIONS = (
    "step_with_drift",
    "sample",
    "trace_ends",
    "guess",
    "limits",
    "integrands",
    "misfits",
    "feedback",
    "watched",
    "positions",
    "outputs",
)


class Program:
    """The generated functions of a form with these outputs and profiles, and room to run them."""

    def __init__(
        self,
        form: Form,
        outputs: Sequence[Node],
        profiles: Sequence[Node],
        derived: Sequence[Node],
        max_cells: int,
    ) -> None:
        self.form, self._max_cells = form, max_cells
        self._threads = threading.local()
        self._readings = readings = Readings(form, list(outputs))
        self._jets = [unknown(k) for k in range(len(form.equations))]
        self._parameters = [*map(parameter, form.system.model.parameters), *form.extras]
        self._profiles = [by_segment(form, POSITION, on_segments(form, root)) for root in profiles]
        self._watched = [
            *form.watched,
            *(part for root in derived for part in on_segments(form, root)),
        ]

        model = form.system.model
        roots = [*form.equations, *form.left, *form.right, *form.guess, *form.clips.values()]
        roots += [*outputs, *self._profiles, *self._watched, *self._parameters, *model.domain]
        roots += [
            *(row for rows in form.limits for row in rows),
            *form.system.along(form.path).values(),
        ]
        addresses = compile_module(
            f"solver {fingerprint(roots)} {len(outputs)} {len(profiles)} {form.rough}", self._write
        )
        self._place, self._profile = addresses["place"], addresses["profile"]
        self.problem = Problem(
            fields=len(form.equations),
            parameters=len(self._parameters),
            edges=len(form.edges),
            integrals=len(readings.integrands),
            watches=len(self._watched),
            probes=len(readings.positions),
            results=readings.count,
            least_cells=min(ROUGH_CELLS if form.rough or readings.rough else 1, max_cells // 2),
            nesting=readings.nesting,
            rough=len(form.rough),
            step=addresses.get("step", addresses["step_with_drift"]),
            **{name: addresses[name] for name in _FUNCTIONS},
        )

    @property
    def work(self) -> Work:
        """The calling thread's own."""
        if not hasattr(self._threads, "work"):
            self._threads.work = allocate(self.problem, self._max_cells)
        return self._threads.work

    def places(
        self, uniform: NDArray[np.float64], positions: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """XI at `positions`, (sites, solutions), given scalars and parameters."""
        return call(self._place, uniform, positions[:, None], 1)[:, 0]

    def profiles(
        self, uniform: NDArray[np.float64], sites: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """(sites, profiles, solutions), from position, XI and jets at each site."""
        return call(self._profile, uniform, sites, len(self._profiles))

    def _write(self) -> tuple[object, Contents]:
        from sweep.codegen.emit import emit_module, symbol
        from sweep.solver.formulation.linearisation import (
            Pattern,
            feedback,
            growth,
            lines,
            misfits,
            numbered,
            write_steps,
        )

        form, readings, fields = self.form, self._readings, range(len(self._jets))
        given = [LEVEL, *EDGES, *self._parameters]
        known = [
            *given,
            *(node for k in fields for side in (0, 1) for node in end_jet(k, side)),
            *(node for k in fields for node in extent(k)),
            *(node for q in range(len(readings.integrands)) for node in integral_pair(q)),
            *(
                node
                for q in range(len(readings.positions))
                for k in fields
                for node in probe_jet(q, k)
            ),
        ]
        site = [XI, *(node for jet in self._jets for node in jet)]
        conditions = []
        for side, rows in enumerate((form.left, form.right)):
            at_end = {self._jets[k][n]: end_jet(k, side)[n] for k in fields for n in (0, 1)}
            conditions += [substitute(line, at_end) for line in lines(form, rows, 2)]
        boundary, condition_lines = numbered(conditions)
        jacobian = lines(form, form.equations, 3)
        equations, (*equation_lines, (rate,)) = numbered([*jacobian, [growth(form, jacobian)]])
        read = set(walk(equations))
        inputs = [k for k, node in enumerate(site) if node in read]
        along = form.system.along(form.path)
        functions = {
            "equations": Function(given, [site[k] for k in inputs], equations),
            "boundary": Function(known, [], boundary),
            "guess": Function(given, [XI], substitute(form.guess, along)),
            "limits": Function(given, [], [row for rows in form.limits for row in rows]),
            "integrands": Function(known, site, substitute(readings.integrands, along)),
            "misfits": Function(given, site, misfits(form, jacobian)),
            "feedback": Function(given, site, [feedback(form)]),
            "watched": Function(given, site, self._watched),
            "positions": Function(given, [], readings.positions),
            "outputs": Function(known, [], readings.outputs()),
            "place": Function(given, [POSITION], [place_of(form, POSITION)]),
            "profile": Function(given, [POSITION, *site], self._profiles),
        }
        module = emit_module(functions.values(), WIDTH)
        contents = {
            name: (symbol(k), len(f.outputs)) for k, (name, f) in enumerate(functions.items())
        }
        pattern = Pattern(
            inputs, equation_lines, condition_lines, rate, len(equations), len(form.edges)
        )
        steps = write_steps(module, pattern, contents["equations"][0], contents["boundary"][0])
        return module, contents | {name: (name, 0) for name in steps}
