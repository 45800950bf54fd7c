"""Meshes: the error of each cell, and new meshes that spread it evenly. Each lane has its own.

Source: Ascher, Mattheij and Russell (1995); see docs/sources.md.
"""

import math

from kernels.collocation import scheme
from kernels.collocation.kinks import locate_kinks
from kernels.collocation.ringing import blame_ringing, weigh_ringing
from kernels.collocation.scheme import SAMPLE
from kernels.collocation.vectors import (
    HUGE,
    assign,
    copy,
    most_cells,
    order_of,
    series,
    tail,
    truncate,
    width,
)
from kernels.collocation.workspace import (
    AFTER,
    BEFORE,
    CELL_ROWS,
    CELL_WIDTH,
    SEGMENT,
    Work,
    require_capacity,
)
from kernels.lanes.jit import inline, routine
from kernels.lanes.record import run
from kernels.lanes.types import (
    WIDTH,
    Lanes,
    Mask,
    Rows,
    fma,
    larger,
    local,
    smaller,
    some,
    spread,
    sqrt,
    where,
    with_lane,
)
from kernels.profiles import TERMS
from kernels.status import Cause

EXACT_WIDTH = 1e-7  # of its distance from the left end: a narrower cell needs all its digits
GRADING = 1.0  # largest slope of cell width against position: neighbours differ about e times
SHRINK = 1 / 8  # in one pass; a layer that no site has seen yet is found in several
SHRINK_AT_END = 1 / 64  # towards a singularity, where the error falls too slowly to say how far
UNSEEN_SHRINK = 1 / 3  # around what the sites may miss, which most often a little less width shows
NARROWEST = 1e-14  # relative to its distance from the nearer end: positions have no more digits
NARROWEST_AT_END = 1e-90  # cubes of it, as in the equations, are still numbers
SLOPE_WEIGHT = 16.0  # in a cell this much narrower than a layer, an error in flux counts as much
LEAST_RISE = 1e-7  # of the scale: where a field is flatter than this, its slope is not judged
NOISE = 2e-15  # of a field's value: the tail that rounding leaves when it changes mesh
LEAST_SOLVED_RISE = 1e-20  # the same at an end, once Newton's method has taken the rounding out
SINGULAR_TAIL = 2e-3  # a series whose tail is this share of its curvature has not begun to converge
END_CELL = 1e-3  # a singularity at an end draws the mesh closer than this
SLOW_FALL = 0.3  # from one term to the next: those of any root up to x^2.5 keep more than this
LEAST_SLIP = 1e-12  # the rounding of positions can leave nearly this much
BASIS_ROWS, HALVES_ROWS = TERMS * TERMS, 2 * TERMS
MAX_CELLS = float(Cause.MAX_CELLS)

Spot = tuple[int, float]  # a cell, and a share of it


@inline
def _steepest(work: Work, vector: Rows, f: int, n: int) -> Lanes:
    steepest = spread(0)
    for i in range(n):
        terms = series(vector, work.fields, i, f)
        slope = (abs(terms[1]) + 3 * abs(terms[2])) / width(work, i)
        steepest = where(work.cells[0] > i, larger(slope, steepest), steepest)
    return steepest


@inline
def _overstated(error: Lanes) -> Lanes:
    """For an error that falls as h does, where `remesh` expects h^8."""
    excess = smaller(larger(error, 1), 1 / SHRINK_AT_END)
    excess *= excess
    return error * excess * excess


@inline
def _falls_slowly(terms: Rows, order: int) -> Mask:
    """Whether a series ends as that of a root does, and not geometrically."""
    last = TERMS - 3 + order
    slowly = abs(terms[last]) > SLOW_FALL * abs(terms[last - 1])
    slowly &= abs(terms[last - 1]) > SLOW_FALL * abs(terms[last - 2])
    return slowly & (abs(terms[last]) > SINGULAR_TAIL * abs(terms[order]))


@routine
def gauge(work: Work, goal: Lanes, vectors: int, with_integrands: bool, active: Mask) -> Lanes:
    """Set the `error` of each cell in units of `goal`, and return the largest.

    A field's is the tail of its series, against the field's scale; or, where the cell is so narrow
    that an error in the flux through it matters more, against the rise at the steepest slope.
    It is taken for the state and `vectors` - 1 more. What is `unseen` counts too.

    The `slip` counts for no cell, since any new mesh takes it away. It enters outputs in full,
    where a tail enters to the power 12/8.
    """
    m, n, per_goal = work.fields, most_cells(work, active), 1 / goal
    for i in range(n):
        work.error[i] = smaller(_overstated(work.unseen[i] * per_goal), UNSEEN_SHRINK**-8)
        if with_integrands:
            share = work.integrand_error[i]
            error = share * per_goal  # inside, a Gauss rule is far better than its tail
            work.error[i] = larger(
                where(_at_narrow_end(work, i), _overstated(error), error * sqrt(sqrt(share))),
                work.error[i],
            )
    noise, least_at_end = (0.0, LEAST_SOLVED_RISE) if with_integrands else (NOISE, LEAST_RISE)
    for k in range(vectors * m):
        vector, f = work.state + k // m * work.length, k % m
        order, scale = order_of(work, f), work.scale[f]
        steepest = SLOPE_WEIGHT * _steepest(work, vector, f, n) if order == 2 else spread(0)
        for i in range(n if order else 0):
            terms, size = series(vector, m, i, f), scale
            if order == 2:
                least = where(_at_end(work, i), least_at_end, LEAST_RISE) * scale
                size = smaller(larger(steepest * width(work, i), least), scale)
            last = larger(tail(terms, order) - noise * abs(terms[0]), 0)
            error = last * per_goal / size
            if some(_at_narrow_end(work, i)):
                singular = _at_narrow_end(work, i) & _falls_slowly(terms, order)
                error = where(singular, _overstated(error), error)
            assign(work.error + i, error, error > work.error[i])
    weigh_ringing(work, goal, active)
    worst = work.slip[0] / larger(goal * sqrt(goal), LEAST_SLIP)
    if not with_integrands:  # the next state may be gauged with no look at what is unseen
        work.slip[0] = 0
    for i in range(n):
        worst = where(work.cells[0] > i, larger(work.error[i], worst), worst)
    if some(active & (worst > 1)):
        blame_ringing(work, active)
    return worst


@inline
def cells_needed(work: Work, active: Mask) -> Lanes:
    """About how many cells would bring each `error` to 1."""
    total = work.crossing_count[0]
    for i in range(most_cells(work, active)):
        total += where(work.cells[0] > i, sqrt(sqrt(sqrt(work.error[i]))), 0)
    return total


@inline
def _at_end(work: Work, i: int) -> Mask:
    cell = work.mesh + i * CELL_ROWS
    return smaller(cell[BEFORE], cell[AFTER]) == 0


@inline
def _at_narrow_end(work: Work, i: int) -> Mask:
    return _at_end(work, i) & (width(work, i) < END_CELL)


@routine
def place_cells(work: Work, active: Mask) -> None:
    """Work out the distances in `mesh` from its widths.

    A width is first rounded so that its cell ends exactly where the next begins. A gap of one
    rounding error would be the same in the bisected mesh, and in a sharp source it shows.
    """
    n = most_cells(work, active)
    for which in (BEFORE, AFTER):
        distance, segment = spread(0), spread(-1)
        for k in range(n):
            i = k if which == BEFORE else n - 1 - k
            cell, live = work.mesh + i * CELL_ROWS, active & (work.cells[0] > i)
            distance = where(cell[SEGMENT] == segment, distance, 0)
            assign(cell + which, distance, live)
            if which == BEFORE:
                exact = (distance + cell[CELL_WIDTH]) - distance
                assign(cell + CELL_WIDTH, exact, live & (cell[CELL_WIDTH] > EXACT_WIDTH * distance))
            distance += cell[CELL_WIDTH]
            segment = where(live, cell[SEGMENT], -1)


@routine
def lay_even_mesh(work: Work, segments: int, each: int, active: Mask) -> None:
    require_capacity(work, segments * each)
    assign(work.cells, spread(segments * each), active)
    assign(work.slip, spread(work.kinks), active)
    for i in range(segments * each):
        assign(work.mesh + (i * CELL_ROWS + CELL_WIDTH), spread(1 / each), active)
        assign(work.mesh + (i * CELL_ROWS + SEGMENT), spread(i // each), active)
    place_cells(work, active)


@inline
def _wanted_sizes(work: Work, growth: Lanes, n: int) -> None:
    """The width at the ends of each cell that brings the error to 1: graded, and within limits."""
    sizes, reached = work.sizes, spread(1)
    for i in range(n):
        cell, h = work.mesh + i * CELL_ROWS, width(work, i)
        least = where(_at_end(work, i), SHRINK_AT_END, SHRINK)
        size = h * smaller(larger(1 / sqrt(sqrt(sqrt(work.error[i]))), least), growth)
        if work.kinks:  # one that is as wide as two kinks allow says nothing of its neighbours
            size = where((work.pinned[i] * work.pinned[i + 1] > 0) & (work.error[i] < 1), 1, size)
        size = larger(size, NARROWEST * smaller(cell[BEFORE], cell[AFTER]) + NARROWEST_AT_END)
        # Only the end itself is to be approached that closely.
        inner = larger(size, h * SHRINK)
        sizes[2 * i] = where(cell[BEFORE] > 0, smaller(inner, reached), size)
        reached = smaller(where(cell[AFTER] > 0, inner, size), sizes[2 * i] + GRADING * h)
        sizes[2 * i + 1] = reached
    for i in range(n - 1, -1, -1):
        inside = (work.cells[0] > i) & (work.mesh[i * CELL_ROWS + AFTER] > 0)
        sizes[2 * i + 1] = where(inside, smaller(sizes[2 * i + 1], reached), sizes[2 * i + 1])
        sizes[2 * i] = reached = smaller(sizes[2 * i], sizes[2 * i + 1] + GRADING * width(work, i))
    # With the root of the size linear across a cell, its worth and the new nodes need no logarithm.
    for i in range(n):
        sizes[2 * i], sizes[2 * i + 1] = sqrt(sizes[2 * i]), sqrt(sizes[2 * i + 1])
        work.counts[i] = width(work, i) / (sizes[2 * i] * sizes[2 * i + 1])


@inline
def _worth_before(work: Work, lane: int, i: int, share: float) -> float:
    """Of the part of cell i up to that share of it."""
    left, right = share * work.sizes[2 * i + 1, lane], (1 - share) * work.sizes[2 * i, lane]
    return work.counts[i, lane] * (left / (left + right))


@inline
def _divide(work: Work, lane: int, start: Spot, end: Spot, new: int, thinning: float) -> int:
    """Lay cells of equal worth, from `new` on, between two spots of a segment; count them."""
    (i, share), (last, last_share) = start, end  # of the last node
    passed = worth = -_worth_before(work, lane, i, share)  # the worth before its old cell
    for j in range(i, last):
        worth += work.counts[j, lane]
    worth += _worth_before(work, lane, last, last_share)
    wanted = worth * thinning - 1e-6  # rounding must not cost a whole cell
    count = math.ceil(wanted) if wanted > 1 else 1
    require_capacity(work, new + count)
    for k in range(count):
        cell, origin = work.new_mesh + (new + k) * CELL_ROWS, work.origins + 2 * (new + k)
        origin[0, lane], origin[1, lane] = i, share
        wanted, h = worth * (k + 1) / count, 0.0
        while i < last and (k == count - 1 or passed + work.counts[i, lane] < wanted):
            h += (1 - share) * work.mesh[i * CELL_ROWS + CELL_WIDTH, lane]
            i, passed, share = i + 1, passed + work.counts[i, lane], 0.0
        part = min((wanted - passed) / work.counts[i, lane], 1.0)
        left, right = part * work.sizes[2 * i, lane], (1 - part) * work.sizes[2 * i + 1, lane]
        reached = left / (left + right) if k < count - 1 else last_share
        cell[CELL_WIDTH, lane] = h + (reached - share) * work.mesh[i * CELL_ROWS + CELL_WIDTH, lane]
        cell[SEGMENT, lane], share = work.mesh[last * CELL_ROWS + SEGMENT, lane], reached
    return count


@inline
def _segments(work: Work, lane: int) -> int:
    return int(work.mesh[(int(work.cells[0, lane]) - 1) * CELL_ROWS + SEGMENT, lane]) + 1


@inline
def _equidistribute(work: Work, lane: int, most: int) -> int:
    """Fill a lane of `new_mesh` and `origins`, with about `most` cells at most; count them.

    The ends of segments and the `crossings` are nodes.
    """
    n, kinks, total = int(work.cells[0, lane]), int(work.crossing_count[0, lane]), 0.0
    for i in range(n):
        total += work.counts[i, lane]
    thinning, room = 1.0, most - _segments(work, lane) - kinks + 1
    if not total <= room:
        work.cause[0, lane], thinning = MAX_CELLS, room / total
    start, cells, k = (0, 0.0), 0, 0
    for i in range(n):
        while k < kinks and work.crossings[k, lane] < i + 1:
            kink = i, work.crossings[k, lane] - i
            cells += _divide(work, lane, start, kink, cells, thinning)
            start, k = kink, k + 1
        if work.mesh[i * CELL_ROWS + AFTER, lane] == 0:
            cells += _divide(work, lane, start, (i, 1.0), cells, thinning)
            start = i + 1, 0.0
    return cells


@inline
def legendre(z: Lanes, basis: Rows) -> None:
    basis[0], basis[1] = spread(1), z
    for j in range(2, TERMS):
        basis[j] = (2 - 1 / j) * z * basis[j - 1] - (1 - 1 / j) * basis[j - 2]


@inline
def _sample_old_cells(work: Work, vectors: int, new: int, live: Mask) -> None:
    """Put the values at the samples of a new cell in `transferred`, one old cell after another."""
    m, basis, terms = work.fields, local(BASIS_ROWS), local(TERMS)
    h = work.new_mesh[new * CELL_ROWS + CELL_WIDTH]
    old = where(live, work.origins[2 * new], 0)
    old_h = (work.mesh + CELL_WIDTH)[old * CELL_ROWS]
    start = -work.origins[2 * new + 1] * old_h  # of the old cell, from that of the new one
    first = 0  # the samples before this one are done in every lane
    while first < TERMS:
        end = where(old + 1 < work.cells[0], start + old_h, HUGE)
        stop, stretch = first, 2 / old_h
        while stop < TERMS and some(live & (h * SAMPLE[stop] <= end)):
            legendre((h * SAMPLE[stop] - start) * stretch - 1, basis + stop * TERMS)
            stop += 1
        for v in range(vectors if stop > first else 0):
            for f in range(m):
                source = series(work.state + v * work.length, m, 0, f)
                target = series(work.transferred + v * work.length, m, new, f)
                for j in range(TERMS):
                    terms[j] = (source + j)[old * (m * TERMS)]
                for k in range(first, stop):
                    value = spread(0)
                    for j in range(TERMS - 1, 0, -1):
                        value = fma(terms[j], basis[k * TERMS + j], value)
                    assign(target + k, value + terms[0], h * SAMPLE[k] > start)
        while first < TERMS and not some(live & (h * SAMPLE[first] > end)):
            first += 1
        onward = live & (end < HUGE)
        start, old = where(onward, end, start), where(onward, old + 1, old)
        old_h = (work.mesh + CELL_WIDTH)[old * CELL_ROWS]


@inline
def fit_samples(values: Rows, terms: Rows) -> None:
    """The series through values at SAMPLE. A constant gets no rounding error in its tail."""
    first = values[0]
    for k in range(TERMS):
        terms[k] = values[k] - first
    scheme.series_of_samples(terms, terms)
    terms[0] += first


@routine
def _transfer(work: Work, vectors: int, cells: Lanes, n: int, active: Mask) -> None:
    """Replace the state, and the vectors that follow it, by their interpolants on the new mesh."""
    m, terms = work.fields, local(TERMS)
    for new in range(n):
        _sample_old_cells(work, vectors, new, active & (cells > new))
    for v in range(vectors):
        source, target = work.transferred + v * work.length, work.state + v * work.length
        for new in range(n):
            for f in range(m):
                fit_samples(series(source, m, new, f), terms)
                truncate(terms, order_of(work, f))
                copy(terms, series(target, m, new, f), TERMS, active)


@routine
def remesh(work: Work, growth: Lanes, vectors: int, active: Mask) -> None:
    """Move the state, and `vectors` - 1 more, to a mesh on which each cell's `error` should be 1.

    No cell grows more than `growth` times. Room is left to bisect the result.
    """
    most = work.max_cells // 2
    if work.kinks:
        run(work.kink_arguments, work, work.state, most_cells(work, active))
        for lane in range(WIDTH):
            if active[lane] and not locate_kinks(work, lane, most - _segments(work, lane)):
                work.cause[0, lane] = MAX_CELLS
    _wanted_sizes(work, growth, most_cells(work, active))
    cells, n = work.cells[0], 0
    for lane in range(WIDTH):
        if active[lane]:
            count = _equidistribute(work, lane, most)
            cells, n = with_lane(cells, lane, count), max(n, count)
    _transfer(work, vectors, cells, n, active)
    copy(work.new_mesh, work.mesh, n * CELL_ROWS, active)
    work.cells[0] = cells
    place_cells(work, active)


@routine
def bisect(work: Work, active: Mask) -> None:
    """Halve every cell. The state stays the same function."""
    m, n, halves = work.fields, most_cells(work, active), local(HALVES_ROWS)
    require_capacity(work, 2 * n)
    for i in range(n - 1, -1, -1):
        cell, h = work.mesh + i * CELL_ROWS, 0.5 * width(work, i)
        before, after, segment = cell[BEFORE], cell[AFTER], cell[SEGMENT]
        for side in range(2):
            half = work.mesh + (2 * i + side) * CELL_ROWS
            assign(half + CELL_WIDTH, h, active)
            assign(half + BEFORE, before + side * h, active)
            assign(half + AFTER, after + (1 - side) * h, active)
            assign(half + SEGMENT, segment, active)
        for f in range(m):
            scheme.left_half(series(work.state, m, i, f), halves)
            scheme.right_half(series(work.state, m, i, f), halves + TERMS)
            for side in range(2):
                target = series(work.state, m, 2 * i + side, f)
                for j in range(TERMS):
                    assign(target + j, halves[side * TERMS + j], active)
    assign(work.cells, 2 * work.cells[0], active)


@routine
def merge_halves(work: Work, active: Mask) -> None:
    """Undo `bisect`. The state becomes the nearest one on the coarser mesh."""
    m, halves, whole = work.fields, local(HALVES_ROWS), local(HALVES_ROWS)
    for i in range(most_cells(work, active) // 2):
        cell = work.mesh + i * CELL_ROWS
        assign(cell + CELL_WIDTH, 2 * width(work, 2 * i), active)
        assign(cell + SEGMENT, work.mesh[2 * i * CELL_ROWS + SEGMENT], active)
        for f in range(m):
            for j in range(HALVES_ROWS):
                halves[j] = series(work.state, m, 2 * i + j // TERMS, f)[j % TERMS]
            scheme.whole_of_halves(halves, whole)
            truncate(whole, order_of(work, f))
            copy(whole, series(work.state, m, i, f), TERMS, active)
    assign(work.cells, 0.5 * work.cells[0], active)
    place_cells(work, active)
