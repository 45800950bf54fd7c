"""Solutions at rest between two kernels, and their way into and out of lanes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.lanes.jit import inline, kernel, routine
from kernels.lanes.types import WIDTH, Mask, call, where
from kernels.profiles import TERMS
from kernels.solver.workspace import HEAD, Problem, Work

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


class Store(NamedTuple):
    """Solution s owns the cells first[s] <= i < first[s] + cells[s].

    `used` counts solutions and cells. It runs past the room there is, and then nothing is written:
    the kernel stops, and its caller makes room and repeats the batch.
    """

    used: Indices  # (2,)
    point: Indices  # (solutions,): the column of its parameters
    first: Indices
    cells: Indices
    scalars: Floats  # (solutions, HEAD + 2): those of its vector, its parity and its growth
    edges: Floats  # (cells, 2)
    series: Floats  # (cells, fields * TERMS)


@inline
def overflowed(store: Store) -> bool:
    return store.used[0] > len(store.point) or store.used[1] > len(store.edges)


@routine
def save(work: Work, lane: int, point: int, store: Store) -> int:
    """Append a lane's state, and return its number."""
    number, first = store.used[0], store.used[1]
    n, size = int(work.cells[0, lane]), work.fields * TERMS
    store.used[0] += 1
    store.used[1] += n
    if not overflowed(store):
        store.point[number], store.first[number], store.cells[number] = point, first, n
        for k in range(HEAD):
            store.scalars[number, k] = work.state[k, lane]
        store.scalars[number, HEAD] = work.parity[0, lane]
        store.scalars[number, HEAD + 1] = work.growth[0, lane]
        for i in range(n):
            cell = np.uint64(first + i)
            store.edges[cell, 0], store.edges[cell, 1] = work.mesh[i, lane], work.mesh[i + 1, lane]
            for j in range(size):
                store.series[cell, j] = work.state[HEAD + i * size + j, lane]
    return number


@routine
def restore(store: Store, number: int, work: Work, lane: int) -> None:
    """A guess with more cells than there is room for has its last one stretched."""
    first, size = store.first[number], work.fields * TERMS
    n = min(store.cells[number], work.max_cells)
    work.cells[0, lane] = n
    for k in range(HEAD):
        work.state[k, lane] = store.scalars[number, k]
    work.parity[0, lane] = store.scalars[number, HEAD]
    work.growth[0, lane] = store.scalars[number, HEAD + 1]
    for i in range(n):
        cell = np.uint64(first + i)
        work.mesh[i + 1, lane] = store.edges[cell, 1]
        for j in range(size):
            work.state[HEAD + i * size + j, lane] = store.series[cell, j]
    work.mesh[n, lane] = 1.0


@inline
def load_parameters(parameters: Floats, point: int, work: Work, lane: int) -> None:
    for k in range(len(parameters)):
        work.uniform[HEAD + k, lane] = parameters[k, point]


@routine
def begin_batch(problem: Problem, work: Work, used: int) -> Mask:
    """Clear the counters and find the limits, once parameters are loaded; mask the lanes in use."""
    for k in range(HEAD):
        work.uniform[k] = 0
    call(problem.limits, 1, work.uniform, work.sites, work.limits)
    work.iterations[0] = work.limit[0] = work.unstable[0] = 0
    for lane in range(WIDTH):
        work.norms[0, lane] = lane
    active = work.norms[0] < used
    work.cells[0] = where(active, work.cells[0], 0)
    return active


@inline
def legendre_jet(z: float, j: int, before: tuple, last: tuple) -> tuple:
    """Value, slope and curvature of the Legendre polynomial j + 1, from the two before it."""
    value = ((2 * j + 1) * z * last[0] - j * before[0]) / (j + 1)
    return value, before[1] + (2 * j + 1) * last[0], before[2] + (2 * j + 1) * last[1]


@kernel
def interpolate(store: Store, numbers: Indices, positions: Floats, jets: Floats) -> None:
    """Value, slope and curvature of stored solutions.

    `positions` is (sites, solutions) and `jets` is (sites, 3 * fields, solutions).
    """

    for column, number in enumerate(numbers):
        for site in range(len(positions)):
            x = positions[site, column]
            cell, last_cell = store.first[number], store.first[number] + store.cells[number] - 1
            while cell < last_cell:
                middle = (cell + last_cell) // 2
                cell, last_cell = (
                    (middle + 1, last_cell) if store.edges[middle, 1] < x else (cell, middle)
                )
            stretch = 2 / (store.edges[cell, 1] - store.edges[cell, 0])
            z = (x - store.edges[cell, 0]) * stretch - 1
            for row in range(jets.shape[1]):
                jets[site, row, column] = 0
            before, last = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0)
            for j in range(TERMS):
                for f in range(jets.shape[1] // 3):
                    term = store.series[cell, f * TERMS + j]
                    jets[site, 3 * f, column] += term * last[0]
                    jets[site, 3 * f + 1, column] += term * last[1] * stretch
                    jets[site, 3 * f + 2, column] += term * last[2] * stretch * stretch
                before, last = last, legendre_jet(z, j, before, last)
