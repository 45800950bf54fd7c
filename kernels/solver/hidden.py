"""Layers that hide between a node and the nearest Gauss point.

A smooth rate can change abruptly at one value of a field, as u/(K + u) does at 0 for a small K. If
that is next to a node, it is so on the bisected mesh too, and the two agree and are wrong. What
gives it away is a *misfit* of the curvature that the tails of the series do not explain: to the
equation at an end of the domain, and to the neighbouring cell elsewhere.
"""

import numpy as np

from kernels.lanes.jit import inline, routine
from kernels.lanes.types import Lanes, Mask, Rows, call, larger, local, some, spread, where
from kernels.profiles import TERMS
from kernels.solver import scheme
from kernels.solver.vectors import most_cells, series, tail
from kernels.solver.workspace import Problem, Work

GAP = float(scheme.GAUSS[0])  # the share of a cell in which a layer can hide
EXPLAINED = 2400.0  # times the tail, by h^2: four times the curvature of the last term at a node
STIFF = 4.0  # times the tail: by how much a field may be off at an end

# Distances from an end, as shares of its cell, and what takes a series to its jet there.
NEAR, NEARER, COLLOCATED = range(3)
_DISTANCES = np.array([1e-9, 1e-12, GAP])
_JETS = np.array([[scheme.jet(t), scheme.jet(1 - t)] for t in _DISTANCES])


@routine
def _end_misfits(problem: Problem, work: Work, place: int, out: Rows, active: Mask) -> None:
    """For each end and field, the misfit; then the tail for each; then the two cells' sizes."""
    m, terms = work.fields, local(TERMS)
    for side in range(2):
        cell = where(active, side * (work.cells[0] - 1), 0)
        out[4 * m + side] = h = (work.mesh + 1)[cell] - work.mesh[cell]
        site = work.sites + side * (1 + 3 * m)
        site[0] = side + (1 - 2 * side) * _DISTANCES[place] * h
        for f in range(m):
            for j in range(TERMS):
                terms[j] = (series(work.state, m, 0, f) + j)[cell * (m * TERMS)]
            out[(2 + side) * m + f], unit = tail(terms), spread(1)
            for order in range(3):
                total = spread(0)
                for j in range(TERMS - 1, -1, -1):
                    total += _JETS[place, side, order, j] * terms[j]
                site[1 + 3 * f + order] = total * unit
                unit /= h
            if place == COLLOCATED:
                site[1 + 3 * f] += STIFF * tail(terms)
    call(problem.misfits, 2, work.uniform, work.sites, out)


@inline
def _unexplained(near: Rows, m: int, side: int, f: int) -> Mask:
    h = near[4 * m + side]
    return abs(near[side * m + f]) * h * h > EXPLAINED * near[(2 + side) * m + f]


@inline
def _at_ends(problem: Problem, work: Work, active: Mask) -> Lanes:
    m, near = work.fields, work.lines
    collocated, nearer = near + (4 * m + 2), work.other_lines
    _end_misfits(problem, work, NEAR, near, active)
    worst, suspect = spread(0), active & ~active
    for side in range(2):
        for f in range(m):
            suspect |= active & _unexplained(near, m, side, f)
    if not some(suspect):
        return worst
    _end_misfits(problem, work, COLLOCATED, collocated, active)
    _end_misfits(problem, work, NEARER, nearer, active)
    for side in range(2):
        h, site = near[4 * m + side], work.sites + side * (1 + 3 * m)
        for f in range(m):
            misfit = abs(near[side * m + f])
            hidden = active & _unexplained(near, m, side, f)
            # What Newton's method has left, or a stiff rate makes of the tail, is no layer. It
            # shows at the Gauss point as well.
            hidden &= misfit > 10 * abs(collocated[side * m + f])
            # Nor is a source that grows without bound, whose effect bisection does measure.
            hidden &= abs(nearer[side * m + f]) <= 4 * larger(misfit, abs(site[3 + 3 * f]))
            flux = GAP * h * misfit / larger(abs(site[2 + 3 * f]), work.scale[f])
            worst = where(hidden, larger(flux, worst), worst)
    return worst


@inline
def _between_cells(work: Work, active: Mask) -> Lanes:
    """Only every other node is looked at: the rest were inside a cell before bisection."""
    m, left, right = work.fields, local(TERMS), local(TERMS)
    worst = spread(0)
    for i in range(2, most_cells(work.cells, active), 2):
        h, k = work.mesh[i] - work.mesh[i - 1], work.mesh[i + 1] - work.mesh[i]
        ratio = h / k
        for f in range(m):
            before, after = series(work.state, m, i - 1, f), series(work.state, m, i, f)
            scheme.right_jet(before, left)
            scheme.left_jet(after, right)
            misfit = abs(left[2] - right[2] * ratio * ratio)  # like the jets, in units of h
            explained = EXPLAINED * (tail(before) + tail(after) * ratio * ratio)
            hidden = active & (work.cells[0] > i) & (misfit > explained)
            if some(hidden):
                flux = GAP * misfit / larger(abs(left[1]), work.scale[f] * h)
                worst = where(hidden, larger(flux, worst), worst)
    return worst


@routine
def hidden_flux(problem: Problem, work: Work, active: Mask) -> Lanes:
    """How much a layer may change a field's slope unseen on a bisected mesh, relative to it."""
    if problem.rough == work.fields:  # their defects are known in every cell, and they may jump
        return spread(0)
    return larger(_at_ends(problem, work, active), _between_cells(work, active))
