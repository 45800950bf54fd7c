"""Gather the blocks of a grid of any size onto a few cells."""

import math
from collections.abc import Sequence

import numpy as np

from sweep.analysis.result import Array, Block, Result


class Bins:
    """At most `count` ascending cells along a coordinate.

    Neighbouring values of an axis share a cell only if there are too many. The values of a
    point list or sample fall into cells of equal width.
    """

    def __init__(self, result: Result, name: str, count: int) -> None:
        self.name, self.log = name, result.is_log(name)
        self.gridded = name in result.axes
        if self.gridded:
            values = result.dataset[name].values.astype(float)
            self.order = np.argsort(values)
            step = math.ceil(len(values) / count)
            self._cells = np.empty(len(values), int)
            self._cells[self.order] = np.arange(len(values)) // step
            line = self._straight(values[self.order])
            edges = np.concatenate([line[:1], (line[1:] + line[:-1]) / 2, line[-1:]])
            edges = np.append(edges[:-1:step], edges[-1])
            self.centres = values[self.order]
        else:
            low, high = self._straight(np.array(result.extent(name)))
            edges = np.linspace(low, high, count + 1)
            step = 0
        self.edges = self._curved(edges)
        self.size = len(edges) - 1
        self.thinned = step > 1
        if step != 1:
            self.centres = self._curved((edges[1:] + edges[:-1]) / 2)

    def _straight(self, values: Array) -> Array:
        return np.log(values) if self.log else values

    def _curved(self, values: Array) -> Array:
        return np.exp(values) if self.log else values

    def cells(self, block: Block) -> Array:
        if self.gridded:
            return self._cells[block.indices(self.name)]
        return np.searchsorted(self.edges[1:-1], block[self.name], side="right")


class Canvas:
    """Layers of cells, each of which combines with `ufunc` all the values that fall on it."""

    def __init__(self, ufunc: np.ufunc, layers: int, shape: Sequence[int]) -> None:
        self.ufunc = ufunc
        self.values = np.full((layers, *shape), 0.0 if ufunc is np.add else np.nan)

    def add(self, cells: Array, values: Array) -> None:
        """`cells` are flat cell numbers; `values` have the layers first, if there are several."""
        if values.ndim == cells.ndim:
            values = values[np.newaxis]
        pooled = tuple(1 + axis for axis, size in enumerate(cells.shape) if size == 1)
        values = self.ufunc.reduce(values, axis=pooled, keepdims=True, dtype=float)
        for layer, part in zip(self.values.reshape(len(values), -1), values, strict=True):
            self.ufunc.at(layer, cells.ravel(), np.broadcast_to(part, cells.shape).ravel())

    def at(self, cells: Array) -> Array:
        return self.values.reshape(len(self.values), -1)[:, cells]


def cells_of(block: Block, bins: Sequence[Bins]) -> Array:
    """The flat cell number of each point, with length 1 along the axes that are pooled."""
    cells = np.zeros((1,) * len(block.shape), int)
    for each in bins:
        cells = cells * each.size + each.cells(block)
    return np.asarray(cells)
