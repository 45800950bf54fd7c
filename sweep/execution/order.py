"""The order in which a grid is solved: curve by curve, since the points on one share its walk."""

import math
from dataclasses import replace

import numpy as np

from sweep.grid.axes import Axis, Listed
from sweep.grid.grid import Grid
from sweep.model.model import Model

# A list is sorted in stretches, each of which the writer must hold to put it back in order.
MOST_SORTED_ROWS, MOST_SORTED_BYTES = 2**20, 2**26
# In a reduction, every task carries a row for each value of the kept axes that come last.
MOST_SHARED_BYTES = 2**23


def along_curves(model: Model, grid: Grid, reduced: tuple[str, ...], row_bytes: int) -> Grid:
    """The same points, with the axes last that move only the continuation parameters.

    Failing such axes, a point list that holds one comes last, with its rows sorted.
    """
    others = [name for name in grid.names if name not in model.continuation]
    across = {dimension for name in others for dimension in grid.spanned_by(name).dimensions}
    along = [axis for axis in grid.axes if axis.dimension not in across]
    if not along and (rows := grid.point_list) and rows.scales.keys() & set(model.continuation):
        stretch = max(min(MOST_SORTED_ROWS, MOST_SORTED_BYTES // row_bytes), 1)
        along = _sorted(rows, others, even_stretch(rows.size, stretch))
    kept = math.prod(axis.size for axis in along if axis.dimension not in reduced)
    if reduced and kept * row_bytes > MOST_SHARED_BYTES:
        along = [axis for axis in along if axis.dimension in reduced]
    if not along:
        return grid
    last = sorted(along, key=lambda axis: axis.dimension not in reduced)
    axes = [axis for axis in grid.axes if axis.dimension not in {a.dimension for a in last}] + last
    places = (grid.dimensions.index(axis.dimension) for axis in axes)
    return replace(
        grid,
        axes=tuple(axes),
        strides=tuple(math.prod(grid.shape[place + 1 :]) for place in places),
        curve_points=math.prod(getattr(axis, "curve_rows", 0) or axis.size for axis in last),
    )


def even_stretch(size: int, most: int) -> int:
    """The length of the fewest equal stretches, up to `most`, that cover `size`."""
    return math.ceil(size / math.ceil(size / most))


def _sorted(rows: Listed, keys: list[str], stretch: int) -> list[Axis]:
    """The list with the rows of each curve together, or nothing if few of them share one."""
    columns = [rows.columns[name] for name in keys if name in rows.columns]
    columns.append(np.arange(rows.size, dtype=float) // stretch)
    places = np.lexsort(columns)
    curves = 1 + np.any([np.diff(column[places]) != 0 for column in columns], axis=0).sum()
    if 2 * curves > rows.size:
        return []
    ordered = {name: column[places] for name, column in rows.columns.items()}
    return [
        replace(
            rows,
            columns=ordered,
            places=places,
            stretch=stretch,
            curve_rows=rows.size // int(curves),
        )
    ]
