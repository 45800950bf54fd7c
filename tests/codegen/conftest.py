import numpy as np
import pytest

from sweep.codegen import Function, call, compile_functions
from sweep.expr.expression import fingerprint


@pytest.fixture(scope="session")
def run():
    """run(outputs, {varying node: values}, {uniform node: values}) -> (outputs, points)."""

    def run(outputs, varying, uniform=None):
        uniform = uniform or {}
        function = Function(list(uniform), list(varying), outputs)
        key = f"test {len(uniform)} {len(varying)} {fingerprint([*uniform, *varying, *outputs])}"
        address = compile_functions(key, lambda: {"f": function})["f"]
        rows = np.array(np.broadcast_arrays(*uniform.values(), *varying.values()), dtype=float)
        rows = rows.reshape(len(rows), -1)
        return call(address, rows[: len(uniform)], rows[None, len(uniform) :], len(outputs))[0]

    return run
