"""Solving at arrays of parameters, on the threads of this process."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.execution.job import engine_for
from sweep.execution.pools import usable_cores
from sweep.model.model import Model
from sweep.solver.interruption import interrupted_when
from sweep.solver.request import Request
from sweep.solver.variables import dimension_lengths

FEWEST_POINTS, MOST_POINTS = 256, 2**14  # of a call: those worth a thread, and a block
CALLS_EACH = 2  # for each thread, so that one with easy points can help another

Array = NDArray[Any]


def solve_arrays(
    model: Model, request: Request, names: tuple[str, ...], threaded: bool, *arrays: Array
) -> tuple[Array, ...]:
    """The variables at the broadcast arrays, each with its other dimensions last."""
    engine, lengths = engine_for(model, request), dimension_lengths(model, request)
    shape = np.broadcast_shapes(*(np.shape(array) for array in arrays))
    size = math.prod(shape)
    columns = [
        np.broadcast_to(array, shape) if shape else array for array in map(np.asarray, arrays)
    ]
    variables = {name: engine.variables[name] for name in names}
    results = {
        name: np.empty((size, *(lengths[d] for d in each.before + each.after)), each.dtype)
        for name, each in variables.items()
    }
    threads = usable_cores() if threaded and size > FEWEST_POINTS else 1
    step = min(max(-(-size // (CALLS_EACH * threads)), FEWEST_POINTS), MOST_POINTS)
    order = _along_curves(model, columns) if size > step else None
    abandoned = threading.Event()

    def solve_part(start: int) -> None:
        points = slice(start, start + step) if order is None else order[start : start + step]
        rows = np.array([column.flat[points] for column in columns], np.float64)
        with interrupted_when(abandoned.is_set):
            part = engine.solve(rows.reshape(len(columns), min(step, size - start)))
        for name, each in variables.items():
            results[name][points] = part[name].swapaxes(0, len(each.before))

    if threads == 1:
        for start in range(0, size, step):
            solve_part(start)
    else:
        engine.prepare()  # on this thread, where Ctrl-C can stop the compiler
        with ThreadPoolExecutor(threads) as pool:
            try:
                list(pool.map(solve_part, range(0, size, step)))
            finally:
                abandoned.set()
    return tuple(values.reshape(shape + values.shape[1:]) for values in results.values())


def _along_curves(model: Model, columns: list[Array]) -> NDArray[np.intp] | None:
    """The points with those of each curve of solutions together. None if they are so already."""
    by_name = dict(zip(model.parameters, columns, strict=True))
    if not any(any(by_name[name].strides) for name in model.continuation):
        return None
    others = [c for name, c in by_name.items() if name not in model.continuation and any(c.strides)]
    shape, axes = columns[0].shape, range(columns[0].ndim)
    along = [k for k in axes if shape[k] > 1 and not any(column.strides[k] for column in others)]
    if not along:
        return np.lexsort([column.ravel() for column in others]) if others else None
    if along == list(axes[-len(along) :]):
        return None
    numbers = np.arange(math.prod(shape)).reshape(shape)
    return np.moveaxis(numbers, along, range(-len(along), 0)).ravel()
