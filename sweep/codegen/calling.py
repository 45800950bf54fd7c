"""Compiled functions on ordinary arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def call(address: int, uniform: ArrayLike, varying: ArrayLike, outputs: int) -> NDArray[np.float64]:
    """Run a compiled `Function` for any number of points, without the GIL.

    `uniform` is (inputs, points), `varying` is (sites, inputs, points), and the result is
    (sites, outputs, points). The numbers of inputs and outputs must be the function's own.
    """
    from kernels.packing import call_on_points

    uniform = np.require(uniform, np.float64, ["C", "A", "W", "E"])
    varying = np.require(varying, np.float64, ["C", "A", "W", "E"])
    if uniform.ndim != 2 or varying.ndim != 3 or uniform.shape[1] != varying.shape[2]:
        raise ValueError(f"inputs of shapes {uniform.shape} and {varying.shape} do not match")
    sites, inputs, points = varying.shape
    out = np.empty((sites * outputs, points))
    call_on_points(address, sites, uniform, varying.reshape(sites * inputs, points), out)
    return out.reshape(sites, outputs, points)
