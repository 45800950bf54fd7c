"""Calls to generated code from Numba, and the copying between points and lanes around them."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from kernels.lanes import WIDTH, kernel

Array = NDArray[np.float64]


@intrinsic
def invoke(_: Any, address: Any, count: Any, uniform: Any, varying: Any, out: Any) -> Any:
    """Call the generated function at `address` on the memory of three contiguous arrays."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = zip(signature.args[2:], arguments[2:], strict=True)
        values = [
            arguments[1],
            *(context.make_array(t)(context, builder, a).data for t, a in arrays),
        ]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return types.void(types.int64, types.int64, uniform, varying, out), write


@kernel
def _to_lanes(source: Array, start: int, used: int, rows: Array) -> None:
    for row in range(len(source)):
        if used == WIDTH:
            for lane in range(WIDTH):
                rows[row, lane] = source[row, np.uint64(start + lane)]
        else:  # spare lanes repeat the last point, so they take no slow path of their own
            for lane in range(WIDTH):
                rows[row, lane] = source[row, start + min(lane, used - 1)]


@kernel
def call_on_points(address: int, count: int, uniform: Array, varying: Array, out: Array) -> None:
    """Run a generated function on arrays of shape (rows, points), WIDTH points at a time."""
    uniform_rows = np.empty((len(uniform), WIDTH))
    varying_rows = np.empty((len(varying), WIDTH))
    out_rows = np.empty((len(out), WIDTH))
    points = out.shape[1]
    for start in range(0, points, WIDTH):
        used = min(WIDTH, points - start)
        _to_lanes(uniform, start, used, uniform_rows)
        _to_lanes(varying, start, used, varying_rows)
        invoke(address, count, uniform_rows, varying_rows, out_rows)
        for row in range(len(out)):
            for lane in range(used):
                out[row, np.uint64(start + lane)] = out_rows[row, lane]
