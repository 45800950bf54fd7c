"""Solutions of many points as piecewise polynomials, each on a mesh of its own."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

TERMS = 8  # Legendre polynomials on a cell


class Profiles(NamedTuple):
    """Point p owns the cells first[p] <= i < first[p] + cells[p], from left to right.

    A point that was not solved has no cells.
    """

    first: NDArray[np.int64]  # (points,)
    cells: NDArray[np.int64]  # (points,)
    edges: NDArray[np.float64]  # (all cells, 2), in the model's coordinate
    series: NDArray[np.float64]  # (all cells, fields, TERMS), with the cell mapped to -1..1
