"""Meshes: the error of each cell, and new meshes that spread it evenly. Each lane has its own."""

import math

from kernels.lanes.jit import inline, routine
from kernels.lanes.types import (
    WIDTH,
    Lanes,
    Mask,
    Rows,
    fma,
    larger,
    local,
    smaller,
    spread,
    sqrt,
    where,
)
from kernels.profiles import TERMS
from kernels.solver import scheme
from kernels.solver.scheme import SAMPLE
from kernels.solver.vectors import copy, most_cells, series, tail
from kernels.solver.workspace import HEAD, Work
from kernels.status import Limit

GRADING = 1.0  # largest slope of cell size against position: neighbours differ by at most e times
SHRINK = 1 / 8  # in one pass; a layer that no site has seen yet is found in several
NARROWEST = 1e-14  # relative to its position
NARROWEST_AT_ZERO = 1e-120
SLOPE_WEIGHT = 16.0
MAX_CELLS = float(Limit.MAX_CELLS)


@routine
def gauge(work: Work, integrals: int, goal: Lanes, active: Mask) -> Lanes:
    """Set the `error` of each cell in units of `goal`, and return the largest.

    A field's is the tail of its series, against the field's scale; or, where the cell is so narrow
    that an error in the flux through it matters more, against the rise at the steepest slope.
    The first `integrals` of the `defects` count as well.
    """
    m = work.fields
    n = most_cells(work.cells, active)
    for f in range(m):
        steepest = spread(0)
        for i in range(n):
            terms = series(work.state, m, i, f)
            slope = (abs(terms[1]) + 3 * abs(terms[2])) / (work.mesh[i + 1] - work.mesh[i])
            steepest = where(work.cells[0] > i, larger(slope, steepest), steepest)
        for i in range(n):
            rise = SLOPE_WEIGHT * steepest * (work.mesh[i + 1] - work.mesh[i])
            size = smaller(larger(rise, 1e-7 * work.scale[f]), work.scale[f])
            error = tail(series(work.state, m, i, f)) / (goal * size)
            work.error[i] = larger(error, work.error[i] if f else spread(0))
    worst = spread(0)
    for i in range(n):
        error = work.error[i]
        for q in range(integrals):
            defect = work.defects[q * work.max_cells + i] / goal
            # At a jump it falls only as h does: overstate it, so that the mesh closes in quickly.
            error = larger(defect * larger(defect, 1) * larger(defect, 1), error)
        work.error[i] = error
        worst = where(work.cells[0] > i, larger(error, worst), worst)
    return worst


@inline
def _wanted_sizes(work: Work, least_cells: int, growth: Lanes, n: int) -> None:
    """The size at each node that brings the error to 1: graded, and within the limits."""
    sizes, mesh = work.sizes, work.mesh
    sizes[0] = 1
    for i in range(n):
        h = mesh[i + 1] - mesh[i]
        size = h * smaller(larger(1 / sqrt(sqrt(sqrt(work.error[i]))), SHRINK), growth)
        size = larger(smaller(size, 1 / least_cells), NARROWEST * mesh[i + 1] + NARROWEST_AT_ZERO)
        sizes[i] = where(work.cells[0] > i, smaller(size, sizes[i]), sizes[i])
        sizes[i + 1] = smaller(size, sizes[i] + GRADING * h)
    for i in range(n - 1, -1, -1):
        graded = smaller(sizes[i], sizes[i + 1] + GRADING * (mesh[i + 1] - mesh[i]))
        sizes[i] = where(work.cells[0] > i, graded, sizes[i])


@inline
def _equidistribute(work: Work, lane: int, nodes: Rows, counts: Rows, most: int) -> int:
    """Place `nodes` by the size function, which is linear between old nodes; count the cells."""
    n, mesh, sizes = int(work.cells[0, lane]), work.mesh, work.sizes
    total = 0.0
    for i in range(n):
        rise = sizes[i + 1, lane] / sizes[i, lane] - 1
        stretch = math.log1p(rise) / rise if abs(rise) > 1e-3 else 1 - rise / 2
        counts[i, lane] = stretch * (mesh[i + 1, lane] - mesh[i, lane]) / sizes[i, lane]
        total += counts[i, lane]
    if not total <= most:
        work.limit[0, lane] = MAX_CELLS
    cells = max(1, math.ceil(total - 1e-6)) if total <= most else most
    i, passed = 0, 0.0
    for new in range(1, cells):
        wanted = total * new / cells
        while i < n - 1 and passed + counts[i, lane] < wanted:
            passed += counts[i, lane]
            i += 1
        h = mesh[i + 1, lane] - mesh[i, lane]
        growth = (wanted - passed) * (sizes[i + 1, lane] - sizes[i, lane]) / h
        stretch = math.expm1(growth) / growth if abs(growth) > 1e-3 else 1 + growth / 2
        nodes[new, lane] = mesh[i, lane] + (wanted - passed) * sizes[i, lane] * stretch
    nodes[0, lane], nodes[cells, lane] = 0.0, 1.0
    return cells


@inline
def _locate(work: Work, lane: int, nodes: Rows, cells: int, places: Rows) -> None:
    """For each sample of each new cell: its old cell, plus its place in that as a fraction."""
    n, mesh = int(work.cells[0, lane]), work.mesh
    i = 0
    for new in range(cells):
        left = nodes[new, lane]
        h = nodes[new + 1, lane] - left
        for k in range(TERMS):
            while i < n - 1 and mesh[i + 1, lane] - left < h * SAMPLE[k]:
                i += 1
            offset = left - mesh[i, lane] + h * SAMPLE[k]
            places[2 * (new * TERMS + k), lane] = i
            places[2 * (new * TERMS + k) + 1, lane] = offset / (mesh[i + 1, lane] - mesh[i, lane])


@routine
def _transfer(work: Work, vector: Rows, places: Rows, cells: Lanes, n: int, active: Mask) -> None:
    """Replace `vector` by its interpolant on the new mesh."""
    m = work.fields
    basis = local(TERMS)
    for new in range(n):
        live = active & (cells > new)
        for k in range(TERMS):
            old = where(live, places[2 * (new * TERMS + k)], 0) * (m * TERMS)
            z = 2 * places[2 * (new * TERMS + k) + 1] - 1
            basis[0], basis[1] = spread(1), z
            for j in range(2, TERMS):
                basis[j] = (2 - 1 / j) * z * basis[j - 1] - (1 - 1 / j) * basis[j - 2]
            for f in range(m):
                terms, value = series(vector, m, 0, f), spread(0)
                for j in range(TERMS - 1, -1, -1):
                    value = fma((terms + j)[old], basis[j], value)
                series(work.scratch, m, new, f)[k] = value
        for f in range(m):
            scheme.series_of_samples(
                series(work.scratch, m, new, f), series(work.scratch, m, new, f)
            )
    copy(work.scratch + HEAD, vector + HEAD, n * m * TERMS, active)


@routine
def remesh(work: Work, least_cells: int, growth: Lanes, with_tangent: bool, active: Mask) -> None:
    """Move the state to a mesh on which each cell's `error` should be 1.

    No cell grows more than `growth` times. Room is left to bisect the result.
    """
    n = most_cells(work.cells, active)
    _wanted_sizes(work, least_cells, growth, n)
    nodes = work.sizes + (work.max_cells + 2)
    counts, places = nodes + (work.max_cells + 2), work.blocks
    cells = local(1)
    cells[0] = where(active, 1, 0)
    for lane in range(WIDTH):
        if cells[0, lane]:
            count = _equidistribute(work, lane, nodes, counts, work.max_cells // 2)
            _locate(work, lane, nodes, count, places)
            cells[0, lane] = count
    n = most_cells(cells, active)
    _transfer(work, work.state, places, cells[0], n, active)
    if with_tangent:
        _transfer(work, work.tangent, places, cells[0], n, active)
    copy(nodes, work.mesh, n + 1, active)
    copy(cells, work.cells, 1, active)


@routine
def bisect(work: Work, active: Mask) -> None:
    """Halve every cell. The state stays the same function."""
    m = work.fields
    halves = local(16)
    for i in range(most_cells(work.cells, active) - 1, -1, -1):
        left, right = work.mesh[i], work.mesh[i + 1]
        work.mesh[2 * i + 2] = where(active, right, work.mesh[2 * i + 2])
        work.mesh[2 * i + 1] = where(active, 0.5 * (left + right), work.mesh[2 * i + 1])
        for f in range(m):
            scheme.left_half(series(work.state, m, i, f), halves)
            scheme.right_half(series(work.state, m, i, f), halves + TERMS)
            for side in range(2):
                target = series(work.state, m, 2 * i + side, f)
                for j in range(TERMS):
                    target[j] = where(active, halves[side * TERMS + j], target[j])
    work.cells[0] = where(active, 2 * work.cells[0], work.cells[0])
