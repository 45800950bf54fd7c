"""Solutions at rest between two kernels, and their way into and out of lanes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.collocation.workspace import (
    AFTER,
    BEFORE,
    CELL_ROWS,
    CELL_WIDTH,
    HEAD,
    LAMBDA,
    SEGMENT,
    Problem,
    Work,
    require_capacity,
)
from kernels.lanes.jit import inline, kernel, routine
from kernels.lanes.types import Mask, call, first_lanes, local, where
from kernels.profiles import TERMS

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Records = NDArray[Any]

RISE = 2 - 1 / np.maximum(np.arange(TERMS), 1)  # in the recurrence of the Legendre polynomials
SLICE = 2e5  # of `Work.effort`, about a tenth of a second: a kernel then returns to its caller


class Store(NamedTuple):
    """Entry s owns the cells first[s] <= i < first[s] + cells[s].

    An entry is one vector, or the four of an arc of a curve, in the order of `Work`. `used` counts
    entries and cells. It runs past the room there is, and then nothing is written: the kernel
    stops, and its caller makes room and repeats the batch.
    """

    used: Indices  # (2,)
    owner: Indices  # (entry): the column of its parameters, or the walk that it is an arc of
    first: Indices
    cells: Indices
    parity: Floats
    lambdas: Floats  # (entry, vector)
    mesh: Floats  # (cell, CELL_ROWS)
    series: Floats  # (cell, vector and field and term)


BY_ENTRY, BY_CELL = ("owner", "first", "cells", "parity", "lambdas"), ("mesh", "series")


@inline
def overflowed(store: Store) -> bool:
    return store.used[0] > len(store.owner) or store.used[1] > len(store.mesh)


@inline
def reserve(store: Store, owner: int, cells: int, parity: float) -> int:
    """Append an entry that is yet to be filled in, and return its number."""
    number, first = store.used[0], store.used[1]
    store.used[0] += 1
    store.used[1] += cells
    if not overflowed(store):
        store.owner[number], store.first[number], store.cells[number] = owner, first, cells
        store.parity[number] = parity
    return number


@routine
def save(work: Work, lane: int, owner: int, store: Store) -> int:
    """Append a lane's state, or its arc, and return the entry's number."""
    n, size = int(work.cells[0, lane]), work.fields * TERMS
    number = reserve(store, owner, n, work.parity[0, lane])
    if overflowed(store):
        return number
    for v in range(store.lambdas.shape[1]):
        store.lambdas[number, v] = work.state[v * work.length + LAMBDA, lane]
    for i in range(n):
        mesh, series = store.mesh[store.first[number] + i], store.series[store.first[number] + i]
        for k in range(CELL_ROWS):
            mesh[k] = work.mesh[i * CELL_ROWS + k, lane]
        for v in range(store.lambdas.shape[1]):
            terms, target = work.state + (v * work.length + HEAD + i * size), series[v * size :]
            for j in range(size):
                target[j] = terms[j, lane]
    return number


@inline
def restore(store: Store, number: int, work: Work, lane: int) -> None:
    n, size = store.cells[number], work.fields * TERMS
    require_capacity(work, n)
    work.cells[0, lane], work.parity[0, lane] = n, store.parity[number]
    for v in range(store.lambdas.shape[1]):
        work.state[v * work.length + LAMBDA, lane] = store.lambdas[number, v]
    for i in range(n):
        mesh, series = store.mesh[store.first[number] + i], store.series[store.first[number] + i]
        for k in range(CELL_ROWS):
            work.mesh[i * CELL_ROWS + k, lane] = mesh[k]
        for v in range(store.lambdas.shape[1]):
            terms, source = work.state + (v * work.length + HEAD + i * size), series[v * size :]
            for j in range(size):
                terms[j, lane] = source[j]


@inline
def load_parameters(parameters: Floats, column: int, work: Work, lane: int) -> None:
    for k in range(len(parameters)):
        work.parameters[k, lane] = parameters[k, column]


@inline
def find_traits(problem: Problem, work: Work) -> None:
    """For the λ of the state."""
    work.uniform[LAMBDA] = work.state[LAMBDA]
    call(problem.traits, 1, work.uniform, work.sites, work.traits)


@routine
def begin_batch(problem: Problem, work: Work, used: int) -> Mask:
    """Clear the counters, once parameters and λ are loaded. Returns the lanes in use."""
    find_traits(problem, work)
    work.iterations[0] = work.effort[0] = work.travel[0] = work.cause[0] = 0
    work.slip[0] = work.crossing_count[0] = 0
    work.lambda_weight[0] = 1
    active = first_lanes(used)
    work.cells[0] = where(active, work.cells[0], 0)
    return active


@inline
def _cell_at(store: Store, number: int, before: float, after: float, segment: float) -> int:
    """By bisection, and by the distance from the nearer end of the segment."""
    cell, last = store.first[number], store.first[number] + store.cells[number] - 1
    while cell < last:
        middle = (cell + last + 1) // 2
        row = store.mesh[middle]
        reached = (
            row[BEFORE] <= before if before < after else store.mesh[middle - 1, AFTER] >= after
        )
        if row[SEGMENT] < segment or row[SEGMENT] == segment and (reached or row[BEFORE] == 0):
            cell = middle
        else:
            last = middle - 1
    return cell


@kernel
def interpolate(store: Store, numbers: Indices, places: Floats, jets: Floats) -> None:
    """Value, slope and curvature of stored solutions.

    `places` is (site, PLACE_ROWS, solution) and `jets` is (site, field and derivative, solution).
    """
    values, slopes, bends = local(TERMS), local(TERMS), local(TERMS)  # of the basis, in one lane
    values[0], slopes[0], bends[0] = 1, 0, 0
    for column, number in enumerate(numbers):
        for site in range(len(places)):
            before, after = places[site, 0, column], places[site, 1, column]
            cell = _cell_at(store, number, before, after, places[site, 2, column])
            row = store.mesh[cell]
            stretch = 2 / row[CELL_WIDTH]
            z = (before - row[BEFORE]) * stretch - 1
            if after < before:
                z = 1 - (after - row[AFTER]) * stretch
            for j in range(1, TERMS):
                earlier = max(j - 2, 0)  # whose factor is 0 at first, or which has no slope
                values[j, 0] = RISE[j] * z * values[j - 1, 0] - (RISE[j] - 1) * values[earlier, 0]
                slopes[j, 0] = slopes[earlier, 0] + (2 * j - 1) * values[j - 1, 0]
                bends[j, 0] = bends[earlier, 0] + (2 * j - 1) * slopes[j - 1, 0]
            terms = store.series[cell]
            for f in range(jets.shape[1] // 3):
                value = slope = bend = 0.0
                for j in range(TERMS - 1, -1, -1):
                    term = terms[f * TERMS + j]
                    value, slope = value + term * values[j, 0], slope + term * slopes[j, 0]
                    bend += term * bends[j, 0]
                jets[site, 3 * f, column], jets[site, 3 * f + 1, column] = value, slope * stretch
                jets[site, 3 * f + 2, column] = bend * stretch * stretch
