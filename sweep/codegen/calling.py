"""Compiled functions on ordinary arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def call(address: int, uniform: ArrayLike, varying: ArrayLike, outputs: int) -> NDArray[np.float64]:
    """Run a compiled `Function` for any number of points, without the GIL.

    `uniform` is (inputs, points), `varying` is (sites, inputs, points), and the result is
    (sites, outputs, points). The numbers of inputs and outputs must be the function's own.
    """
    from kernels.ir.packing import call_on_points
    from sweep.codegen.drivers import compiled

    uniform, varying = np.asarray(uniform), np.asarray(varying)
    if uniform.ndim != 2 or varying.ndim != 3 or uniform.shape[1] != varying.shape[2]:
        raise ValueError(f"inputs of shapes {uniform.shape} and {varying.shape} do not match")
    sites, inputs, points = varying.shape
    varying, out = varying.reshape(sites * inputs, points), np.empty((sites * outputs, points))
    rows = len(uniform) + len(varying) + len(out)
    compiled(call_on_points, quick=True)(address, sites, uniform, varying, out, rows)
    return out.reshape(sites, outputs, points)
