"""A surrogate as flat arrays, and their evaluation.

A surrogate in Python holds the text of this module from its first import on, so only NumPy may be
imported here. The C and the Fortran do the same with the same arrays.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_TERMS_AT_ONCE = 2**16  # of all points together, to stay in the processor's cache


class _Tables(NamedTuple):
    # For each input
    low: NDArray[Any]
    high: NDArray[Any]
    logarithmic: NDArray[Any]
    # For each node of the tree. It has two children: a node n, or a cell c as -1 - c.
    axis: NDArray[Any]
    cut: NDArray[Any]
    child: NDArray[Any]
    # For each cell. Along each input, x = (u - centre) * stretch, with u its value or logarithm.
    status: NDArray[Any]
    centre: NDArray[Any]
    stretch: NDArray[Any]
    # For each cell and output: its terms, whose sum p gives scale * sinh(p), or else p itself.
    start: NDArray[Any]
    scale: NDArray[Any]
    # For each term: an earlier one, times T_k(x_i), where factor = k * inputs + i.
    parent: NDArray[Any]
    factor: NDArray[Any]
    coefficient: NDArray[Any]


def _evaluate(tables: _Tables, *inputs: Any) -> tuple[Any, ...]:
    """Each output and then the status, at inputs that broadcast."""
    arrays = np.broadcast_arrays(*(np.asarray(each, np.float64) for each in inputs))
    given = np.stack([array.ravel() for array in arrays], axis=1)
    inside = np.fmin(np.fmax(given, tables.low), tables.high)
    cells = _cells(tables, inside)
    status = np.where((inside == given).all(axis=1), tables.status[cells], 1)
    np.log(inside, out=inside, where=tables.logarithmic > 0)
    shape = len(tables.status), len(inputs)
    x = (inside - tables.centre.reshape(shape)[cells]) * tables.stretch.reshape(shape)[cells]
    outputs = len(tables.scale) // len(tables.status)
    out = np.empty((outputs, len(x)))
    step = _TERMS_AT_ONCE * len(tables.scale) // (len(tables.parent) + len(tables.scale)) + 1
    for first in range(0, len(x), step):
        part = slice(first, first + step)
        for k in range(outputs):
            out[k, part] = _expansions(tables, cells[part] * outputs + k, x[part])
    out[:, np.isnan(given).any(axis=1)] = np.nan
    return tuple(each.reshape(arrays[0].shape)[()] for each in (*out, status))


def _cells(tables: _Tables, inside: NDArray[Any]) -> NDArray[Any]:
    places, rows = np.zeros(len(inside), np.intp), np.arange(len(inside))
    while len(rows):
        nodes = places[rows]
        nodes = tables.child[2 * nodes + (inside[rows, tables.axis[nodes]] > tables.cut[nodes])]
        places[rows] = nodes
        rows = rows[nodes >= 0]
    return -1 - places


def _expansions(tables: _Tables, which: NDArray[Any], x: NDArray[Any]) -> NDArray[Any]:
    starts, counts = tables.start[which], tables.start[which + 1] - tables.start[which]
    point = np.repeat(np.arange(len(x)), counts)
    first = np.repeat(np.cumsum(counts) - counts, counts)
    terms = np.arange(len(point)) - first + starts[point]
    factors, parents = tables.factor[terms], first + tables.parent[terms]
    chebyshev = np.polynomial.chebyshev.chebvander(x, factors.max(initial=0) // x.shape[1])
    products = own = chebyshev.swapaxes(1, 2).reshape(len(x), -1)[point, factors]
    for _ in range(x.shape[1] - 1):
        products = products[parents] * own
    total = np.bincount(point, tables.coefficient[terms] * products, len(x))
    scale = tables.scale[which]
    with np.errstate(all="ignore"):
        total = np.where(scale > 0, scale * np.sinh(total), total)
    return np.where(counts > 0, total, np.nan)


def _in_order(names: tuple[str, ...], inputs: tuple[Any, ...], named: dict[str, Any]) -> list[Any]:
    rest = names[len(inputs) :]
    if len(inputs) > len(names) or set(named) != set(rest):
        raise TypeError(f"Give each input once, in this order or by name: {', '.join(names)}.")
    return [*inputs, *(named[name] for name in rest)]
