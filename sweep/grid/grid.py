"""The product of the axes, with fixed and tied parameters. It is never built as an array."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.expr.evaluate import evaluate
from sweep.expr.expression import Node, walk
from sweep.grid.axes import POINT, Axis, Indices, Listed, Values


@dataclass(frozen=True)
class Grid:
    """Points are numbered with the last axis changing fastest."""

    names: tuple[str, ...]  # the parameters, in the model's order
    axes: tuple[Axis, ...]
    fixed: dict[str, float]
    ties: dict[str, Node]  # each after the ties that it uses
    # If it was rearranged for solving:
    strides: tuple[int, ...] = ()  # of each axis, in the numbering of the user's grid
    curve_points: int = 1  # about how many consecutive points lie on one curve of solutions

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(axis.dimension for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def point_list(self) -> Listed | None:
        lists = (a for a in self.axes if isinstance(a, Listed) and a.dimension == POINT)
        return next(lists, None)

    def parameters(self, indices: Indices | range) -> Values:
        """The solver's input for these points: (parameters, points)."""
        rows = np.empty((len(self.names), len(indices)))
        known = self._values(indices, set(self.names))
        for row, name in zip(rows, self.names, strict=True):
            row[:] = known[name]
        return rows

    def column(self, name: str, indices: Indices | range) -> Values:
        return np.broadcast_to(self._values(indices, self.sources(name))[name], len(indices))

    def original_numbers(self, indices: Indices) -> Indices:
        """The numbers that these points have in the user's grid."""
        if not self.strides:
            return indices
        numbers, inner = np.zeros_like(indices), self.size
        for axis, stride in zip(self.axes, self.strides, strict=True):
            inner //= axis.size
            along = indices // inner % axis.size
            if isinstance(axis, Listed) and axis.places is not None:
                along = axis.places.take(along - axis.offset, mode="clip")
            numbers += stride * along
        return numbers

    def spanned_by(self, name: str) -> "Grid":
        """The grid of only those axes along which the parameter varies."""
        sources = self.sources(name)
        return replace(self, axes=tuple(a for a in self.axes if sources & a.scales.keys()))

    def window(self, start: int, stop: int) -> "Grid":
        """A grid that is cheap to send: good for the points start..stop, without other rows."""
        axes, stride = list(self.axes), self.size
        for place, axis in enumerate(self.axes):
            stride //= axis.size
            if isinstance(axis, Listed):
                first = start // stride % axis.size
                end = first + (stop - 1) // stride - start // stride + 1
                axes[place] = axis.window(*((first, end) if end <= axis.size else (0, axis.size)))
        return replace(self, axes=tuple(axes))

    def sources(self, name: str) -> set[str]:
        """The parameter and all that it is computed from."""
        sources = {name}
        for tied, node in reversed(self.ties.items()):
            if tied in sources:
                sources |= parameters_of(node)
        return sources

    def _values(self, indices: Indices | range, wanted: set[str]) -> dict[str, Any]:
        known: dict[str, Any] = dict(self.fixed)
        stride = self.size
        for axis in self.axes:
            stride //= axis.size
            for name in wanted & axis.scales.keys():
                if isinstance(indices, range):
                    known[name] = _consecutive(axis, name, stride, indices)
                else:
                    known[name] = axis.column(name, indices // stride % axis.size)
        for name, node in self.ties.items():
            if name in wanted:
                known[name] = evaluate(node, known)
        return known


def _consecutive(axis: Axis, name: str, stride: int, points: range) -> Values:
    """The values come in runs of `stride`, and repeat with the axis: each is computed once."""
    first, skipped = divmod(points.start, stride)
    runs = (points.stop - 1) // stride - first + 1
    along = np.arange(min(runs, axis.size)) + first % axis.size
    along[axis.size - along[0] :] -= axis.size
    values = axis.column(name, along)
    if runs > axis.size:
        values = np.tile(values, -(-runs // axis.size))[:runs]
    if stride == 1:
        return values
    lengths = np.full(runs, stride)
    lengths[0] -= skipped
    lengths[-1] -= -points.stop % stride
    return values.repeat(lengths)


def parameters_of(*nodes: Node) -> set[str]:
    return {node.value for node in walk(nodes) if node.op == "parameter"}
