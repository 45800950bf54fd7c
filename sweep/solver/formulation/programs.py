"""The forms of one model, each compiled when a point first needs it."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.solver.store import Floats
from sweep.codegen import Function, call, compile_functions
from sweep.model.expression import Node, field, fingerprint, parameter
from sweep.solver.formulation.bounds import Bound
from sweep.solver.formulation.dead_core import edge_form, logarithmic_form
from sweep.solver.formulation.form import Form, plain_form
from sweep.solver.formulation.program import Program
from sweep.solver.formulation.system import Path, System


class Mortality(NamedTuple):
    """For one bound and each point: whether and how a dead core can form. See `System`."""

    can_die: NDArray[np.bool_]
    may_rest: NDArray[np.bool_]  # (2, points): at the left end, at the right
    power: Floats
    reference: Floats
    value: Floats  # of the bound


class Programs:
    def __init__(
        self, system: System, outputs: Sequence[Node], derived: Sequence[Node], max_cells: int
    ) -> None:
        self.system, model = system, system.model
        self.outputs = len(outputs)
        self._arguments = outputs, [*map(field, model.fields), *derived], derived, max_cells
        self._made: dict[tuple[Any, ...], Program] = {}
        self._lock = threading.Lock()

    def _get(self, key: tuple[Any, ...], form: Callable[[], Form]) -> Program:
        if key not in self._made:
            with self._lock:
                if key not in self._made:
                    self._made[key] = Program(form(), *self._arguments)
        return self._made[key]

    def plain(self, path: Path) -> Program:
        return self._get(("plain", path), lambda: plain_form(self.system, path, self.system.guess))

    def guessed(self) -> Program:
        """With the model's own guess, where it has one."""
        system, path = self.system, self.system.paths[0]
        if not system.model.guess:
            return self.plain(path)
        return self._get(
            ("guessed",), lambda: plain_form(system, path, system.guess | system.model.guess)
        )

    def rounded(self, path: Path) -> Program:
        return self._get(
            ("rounded", path),
            lambda: plain_form(self.system, path, self.system.guess, rounded=True),
        )

    def logarithmic(self, path: Path, bound: Bound, side: int) -> Program:
        return self._get(
            ("logarithmic", path, bound, side),
            lambda: logarithmic_form(self.system, path, bound, side),
        )

    def edge(self, path: Path, bound: Bound, sides: tuple[int, ...]) -> Program:
        return self._get(
            ("edge", path, bound, sides), lambda: edge_form(self.system, path, bound, sides)
        )

    def mortality(self, parameters: Floats) -> dict[Bound, Mortality]:
        system = self.system
        if not system.bounds:
            return {}
        if not hasattr(self, "_classify"):
            names = [*map(parameter, system.model.parameters)]
            roots = [
                root
                for b in system.bounds
                for root in (
                    system.can_die(b),
                    system.may_rest(b, 0),
                    system.may_rest(b, 1),
                    system.power(b),
                    system.reference(b),
                    b.value,
                )
            ]
            key = f"mortality {len(names)} {fingerprint(names + roots)}"
            self._classify = compile_functions(key, lambda: {"": Function(names, [], roots)})[""]
        count = parameters.shape[1]
        rows = call(self._classify, parameters, np.empty((1, 0, count)), 6 * len(system.bounds))
        return {
            bound: Mortality(own[0] > 0, own[1:3] > 0, *own[3:])
            for bound, own in zip(system.bounds, rows.reshape(-1, 6, count), strict=True)
        }
