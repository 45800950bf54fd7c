"""Outputs that are plain formulas of the parameters, for all approximations in one pass."""

import math
from collections.abc import Sequence

from sweep.closed_forms.extrapolation import Array
from sweep.closed_forms.formulas import Program
from sweep.codegen import Function, call, compile_functions
from sweep.expr.expression import Node, apply, fingerprint, number, parameter
from sweep.model.model import Model
from sweep.sharing import shared_property

_NAN = number(math.nan)


class DirectOutputs:
    """Variants of one formula have most of their terms in common, which are computed once."""

    def __init__(self, model: Model, programs: Sequence[Program]) -> None:
        self._names, self._count = list(model.outputs), len(programs)
        self._inputs = [parameter(name) for name in model.parameters]
        self._roots = [_output(program, name) for name in self._names for program in programs]

    @shared_property
    def _address(self) -> int:
        key = f"direct outputs {len(self._inputs)} {fingerprint([*self._inputs, *self._roots])}"
        return compile_functions(key, lambda: {"f": Function([], self._inputs, self._roots)})["f"]

    def __call__(self, parameters: Array) -> dict[str, Array]:
        """`<output>_approx` as (approximations, points); NaN in the rows that are not direct."""
        if len(parameters) != len(self._inputs):
            raise ValueError(f"expected {len(self._inputs)} parameters, not {len(parameters)}")
        values = call(self._address, parameters[:0], parameters[None], len(self._roots))
        values = values.reshape(len(self._names), self._count, parameters.shape[1])
        return {f"{name}_approx": rows for name, rows in zip(self._names, values, strict=True)}


def _output(program: Program, name: str) -> Node:
    if not program.is_direct or name not in program.outputs:
        return _NAN
    value, valid = program.outputs[name], program.approximation.valid
    value = apply("if", apply("<", apply("abs", value), math.inf), value, _NAN)
    return value if valid is None else apply("if", valid, value, _NAN)
