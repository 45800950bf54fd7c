"""The linear system of one Newton step, solved in one sweep each way.

In a cell, the unknowns are the corrections s to the slopes at the left node, e to the values at the
right node, and w to the curvatures at the Gauss points. With x = (1, corrections to the scalars),
every quantity below is a row of coefficients on (s, e, x).

    collocation   w = X (s, e, x)         `_condense`, kept in `blocks`
    left node     A a + B s + R x = 0     the *relation*; a is the correction to the left values
    so            s = L (e, x)            `_link`, kept in `links`
    right node    slope = K (e, x)        which gives the next cell its relation

This is block-tridiagonal elimination written for slopes, so nothing cancels in a narrow cell.
"""

from kernels.lanes import Lanes, Mask, Rows, call, fma, inline, local, routine, spread, where
from kernels.profiles import TERMS
from kernels.solver import scheme
from kernels.solver.dense import reduce_blocks, reduce_rows
from kernels.solver.scheme import GAUSS, POINTS, SLOPE_BY_CURVATURE, VALUE_BY_CURVATURE
from kernels.solver.vectors import combine, most_cells, rows_in_use, sample, series, trace_ends
from kernels.solver.workspace import GROUP, HEAD, Problem, Work

SMALL_CELL = 1e-3  # relative to a real one: gives the sign that a boundary pivot has when stable


@inline
def _condense(lines: Rows, h: Lanes, block: Rows, m: int, sides: int, lead: int) -> Lanes:
    """Solve a cell's collocation equations for X. `lead` entries of a line precede the fields'."""
    height, line = m * POINTS, lead + 3 * m
    for f in range(m):
        for g in range(m):
            square = block + ((sides + g * POINTS) * height + f * POINTS)
            for k in range(POINTS):
                jet = lines + ((k * m + f) * line + lead + 3 * g)
                by_value, by_slope = jet[0] * h, jet[1]
                block[g * height + f * POINTS + k] = by_value * (1 - GAUSS[k]) - by_slope
                block[(m + g) * height + f * POINTS + k] = -jet[0]
                by_value, by_slope = by_value * h, by_slope * h
                for j in range(POINTS):
                    square[j * height + k] = fma(
                        by_value, VALUE_BY_CURVATURE[k, j], by_slope * SLOPE_BY_CURVATURE[k, j]
                    )
                square[k * height + k] += jet[2]
        for c in range(sides - 2 * m):
            for k in range(POINTS):
                block[(2 * m + c) * height + f * POINTS + k] = -lines[(k * m + f) * line + c]
    return reduce_blocks(block, m, sides)


@inline
def _link(work: Work, i: int, relation: Rows, slopes: Rows, m: int, sides: int) -> Lanes:
    """Find cell i's L, stored negated, and from it the K of its right node, in `slopes`."""
    height = m * POINTS
    h = work.mesh[i + 1] - work.mesh[i]
    block, link = work.blocks + i * sides * height, work.links + i * m * sides
    left = slopes + m * sides
    right = left + m * sides
    ends = local(2)
    for g in range(m):
        for c in range(sides):
            scheme.ends_by_curvature(block + (c * height + g * POINTS), ends)
            left[g * sides + c], right[g * sides + c] = ends[0] * (h * h), ends[1] * h
        left[g * sides + g] -= h
        left[g * sides + m + g] += 1
        right[g * sides + g] += 1
    for r in range(m):  # a relation's row is stored as B, A, R
        row = relation + r * sides
        for c in range(sides):
            total = spread(0) if m <= c < 2 * m else row[c]
            for g in range(m):
                total += row[m + g] * left[g * sides + c]
            link[r * sides + c] = total
    sign = reduce_rows(link, m, sides, i == 0)
    live = work.cells[0] > i
    for g in range(m):
        for c in range(m, sides):
            total = right[g * sides + c]
            for q in range(m):
                total -= right[g * sides + q] * link[q * sides + c]
            slopes[g * sides + c] = where(live, total, slopes[g * sides + c])
    return sign


@inline
def _carry(slopes: Rows, jumps: Rows, relation: Rows, m: int, sides: int) -> None:
    """The relation that makes values and slopes continuous across a node."""
    for r in range(m):
        row = relation + r * sides
        for c in range(sides):
            row[c] = -slopes[r * sides + c] if c >= m else spread(c == r)
        row[2 * m] += jumps[2 * r + 1]
        for g in range(m):
            row[2 * m] += row[m + g] * jumps[2 * g]


@routine
def _impose(
    lines: Rows, relation: Rows, probe: Rows, reach: Lanes, m: int, sides: int, lead: int
) -> Lanes:
    """Copy one end's conditions into `relation`. Returns the sign of det(B + reach*A)."""
    for r in range(m):
        line, row = lines + r * (lead + 2 * m), relation + r * sides
        for g in range(m):
            row[g], row[m + g] = line[lead + 2 * g + 1], line[lead + 2 * g]
            probe[r * m + g] = row[g] + reach * row[m + g]
        for c in range(sides - 2 * m):
            row[2 * m + c] = line[c]
    return reduce_rows(probe, m, m, True)


@inline
def _close(relation: Rows, slopes: Rows, m: int, sides: int) -> Lanes:
    """Solve the right end's conditions for -e, which replaces R in `relation`."""
    for r in range(m):
        row = relation + r * sides
        for c in range(m, sides):
            for g in range(m):
                row[c] += row[g] * slopes[g * sides + c]
    for r in range(m):
        for c in range(sides - m):
            relation[r * (sides - m) + c] = relation[r * sides + m + c]
    return reduce_rows(relation, m, sides - m, True)


@inline
def _substitute(work: Work, unknowns: Rows, column: int, m: int, sides: int, active: Mask) -> None:
    """Sweep back for one entry of x. `unknowns` is (s, e); it ends with a at 0 in e's place."""
    height = m * POINTS
    vector = work.step + column * work.length
    left = unknowns + 2 * m
    correction, terms, ends = local(TERMS), local(TERMS), local(2)
    for i in range(most_cells(work.cells, active) - 1, -1, -1):
        h = work.mesh[i + 1] - work.mesh[i]
        block, link = work.blocks + i * sides * height, work.links + i * m * sides
        for f in range(m):
            total = link[f * sides + 2 * m + column]
            for g in range(m):
                total += link[f * sides + m + g] * unknowns[m + g]
            unknowns[f] = -total
        for f in range(m):
            for k in range(POINTS):
                correction[k] = block[(2 * m + column) * height + f * POINTS + k]
            for c in range(2 * m):
                for k in range(POINTS):
                    correction[k] += block[c * height + f * POINTS + k] * unknowns[c]
            for k in range(POINTS):
                correction[k] *= h * h
            correction[POINTS], correction[POINTS + 1] = h * unknowns[f], unknowns[m + f]
            scheme.series_of_correction(correction, terms)
            scheme.ends_by_curvature(correction, ends)
            target = series(vector, m, i, f)
            for j in range(TERMS):
                target[j] = where(active, terms[j], target[j])
            left[f] = unknowns[m + f] - correction[POINTS] + ends[0]
            if column == 0:
                left[f] += work.jumps[2 * (i * m + f)]
        for f in range(m):
            unknowns[m + f] = where(work.cells[0] > i, left[f], unknowns[m + f])
    for k in range(HEAD):
        vector[k] = where(active, k + 1 == column, vector[k])


@inline
def _place_edges(work: Work, pins: Rows, active: Mask) -> Lanes:
    """Add the response to the edge corrections that keep the pinned fields 0 at the left end."""
    edges, count = work.edges, rows_in_use(work, active)
    sign = reduce_rows(pins, edges, edges + 2, True)
    for column in range(2):
        vector = work.step + column * work.length
        for k in range(edges):
            shift = -pins[k * (edges + 2) + edges + column]
            combine(vector, shift, work.step + (2 + k) * work.length, vector, count, active)
    return sign


@routine
def solve_linearised(problem: Problem, work: Work, active: Mask, with_drift: bool) -> None:
    """Put Newton's correction at a fixed continuation parameter in `step`.

    `with_drift` adds, as the next vector, the derivative of the solution by scalar 0.
    Also sets `parity` and `unstable`.
    """
    m, edges = work.fields, work.edges
    lead = 2 + edges
    columns = lead if with_drift or edges else 1
    sides = 2 * m + columns
    relation = work.small
    pins = relation + m * sides
    slopes = pins + HEAD * sides
    n = most_cells(work.cells, active)

    trace_ends(work, active)
    for k in range(HEAD):
        work.uniform[k] = work.state[k]
    call(problem.boundary, 1, work.uniform, work.ends, work.conditions)
    reach = SMALL_CELL * work.mesh[1]
    expected = _impose(work.conditions, relation, slopes, -reach, m, sides, lead)
    parity, unstable = spread(1), work.unstable[0]
    for first in range(0, n, GROUP):
        count = min(GROUP, n - first)
        sample(work, work.state, first, count, POINTS)
        call(problem.equations, count * POINTS, work.uniform, work.sites, work.lines)
        for i in range(first, first + count):
            lines = work.lines + (i - first) * POINTS * m * (lead + 3 * m)
            block = work.blocks + i * sides * m * POINTS
            sign = _condense(lines, work.mesh[i + 1] - work.mesh[i], block, m, sides, lead)
            if i > 0:
                _carry(slopes, work.jumps + 2 * i * m, relation, m, sides)
            sign = where(work.cells[0] > i, sign * _link(work, i, relation, slopes, m, sides), 1)
            parity *= sign
            unstable = where(sign * expected < 0, 1, unstable)
            expected = spread(1)

    right = work.conditions + m * (lead + 2 * m)
    unknowns = slopes + m * sides
    expected = _impose(right, relation, unknowns, spread(SMALL_CELL), m, sides, lead)
    sign = _close(relation, slopes, m, sides)
    parity *= sign
    unstable = where(sign * expected < 0, 1, unstable)
    for column in range(columns):
        for f in range(m):
            unknowns[m + f] = -relation[f * (sides - m) + m + column]
        _substitute(work, unknowns, column, m, sides, active)
        for k in range(edges):
            pins[k * lead + (column + edges) % lead] = unknowns[m + k]
    if edges:
        parity *= _place_edges(work, pins, active)
    work.parity[0] = where(active, parity, work.parity[0])
    work.unstable[0] = where(active, unstable, work.unstable[0])
