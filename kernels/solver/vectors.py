"""Arithmetic on the vectors of `Work`, and their values at the sites of each cell."""

from kernels.lanes.jit import inline, routine
from kernels.lanes.record import run
from kernels.lanes.types import Lanes, Mask, Rows, fma, highest, larger, smaller, spread, where
from kernels.profiles import TERMS
from kernels.solver.scheme import SITES
from kernels.solver.workspace import E_FOLD, HEAD, LIMITS, Problem, Work

TINY = 1e-290  # the scale of a field that is zero everywhere
LEVEL_SHARE = 1e-3  # a field's scale is its range plus this share of its magnitude


@inline
def most_cells(cells: Rows, active: Mask) -> int:
    return int(highest(where(active, cells[0], 0)))


@inline
def series(vector: Rows, m: int, cell: int, field: int) -> Rows:
    return vector + (HEAD + (cell * m + field) * TERMS)


@inline
def rows_in_use(work: Work, active: Mask) -> int:
    return HEAD + most_cells(work.cells, active) * work.fields * TERMS


@routine
def copy(source: Rows, target: Rows, count: int, active: Mask) -> None:
    for i in range(count):
        target[i] = where(active, source[i], target[i])


@routine
def combine(
    base: Rows, factor: Lanes, direction: Rows, target: Rows, count: int, active: Mask
) -> None:
    """target = base + factor*direction"""
    for i in range(count):
        target[i] = where(active, fma(factor, direction[i], base[i]), target[i])


@inline
def swing(terms: Rows) -> Lanes:
    """A bound on how far a series strays from its mean."""
    total = abs(terms[1])
    for j in range(2, TERMS):
        total += abs(terms[j])
    return total


@inline
def tail(terms: Rows) -> Lanes:
    """The size of a series' last terms, of which the very last may be small by chance."""
    return abs(terms[TERMS - 1]) + 0.1 * abs(terms[TERMS - 2])


@routine
def inner(work: Work, x: Rows, y: Rows, active: Mask) -> Lanes:
    """The inner product of continuation. Cells count equally, so a thin layer has its say."""
    m = work.fields
    total = spread(0)
    for i in range(most_cells(work.cells, active)):
        for f in range(m):
            a, b = series(x, m, i, f), series(y, m, i, f)
            weight = work.metric[f]
            mean = (a[0] * weight) * (b[0] * weight) + (a[1] * weight) * (b[1] * weight) * (1 / 3)
            mean += (a[2] * weight) * (b[2] * weight) * (1 / 5)
            total += where(work.cells[0] > i, mean, 0)
    total /= work.cells[0]
    for k in range(1 + work.edges):
        total += x[k] * y[k]
    return total


@routine
def magnitudes(work: Work, vector: Rows, out: Rows, active: Mask) -> None:
    """A bound on each field of `vector`, then its largest scalar. NaN if it holds any."""
    m = work.fields
    for f in range(m):
        largest, poison = spread(0), spread(0)
        for i in range(most_cells(work.cells, active)):
            terms = series(vector, m, i, f)
            bound = where(work.cells[0] > i, abs(terms[0]) + swing(terms), 0)
            largest = larger(bound, largest)
            poison += bound * 0
        out[f] = largest + poison
    out[m] = abs(vector[0])
    for k in range(work.edges):
        out[m] = larger(out[m], abs(vector[k + 1]))


@inline
def relative(work: Work, magnitude: Rows) -> Lanes:
    """The largest of `magnitudes`, each by its field's scale; NaN if any is."""
    largest = magnitude[work.fields]
    for f in range(work.fields):
        largest = larger(largest, magnitude[f] / work.scale[f]) + 0 * largest
    return largest


@routine
def rescale(work: Work, active: Mask) -> None:
    """Set `extent` and `scale` from the state."""
    m = work.fields
    for f in range(m):
        low, high = spread(1e300), spread(-1e300)
        for i in range(most_cells(work.cells, active)):
            terms = series(work.state, m, i, f)
            live, reach = work.cells[0] > i, swing(terms)
            low = where(live, smaller(terms[0] - reach, low), low)
            high = where(live, larger(terms[0] + reach, high), high)
        scale = larger(high - low + LEVEL_SHARE * larger(-low, high), TINY)
        logarithm = work.limits[f * LIMITS + E_FOLD] > 0
        work.scale[f] = where(active, where(logarithm, 1, scale), work.scale[f])
        work.extent[2 * f] = where(active, low, work.extent[2 * f])
        work.extent[2 * f + 1] = where(active, high, work.extent[2 * f + 1])


@inline
def sample(problem: Problem, work: Work, vector: Rows, active: Mask) -> int:
    """Fill `sites` from `vector`, and return their number."""
    for i in range(rows_in_use(work, active)):
        work.scratch[i] = vector[i]
    n = most_cells(work.cells, active)
    run(problem.sample, work, n)
    return n * SITES
