"""Arithmetic on the vectors of `Work`, and their sizes."""

from kernels.collocation.workspace import (
    AUXILIARY,
    CELL_ROWS,
    CELL_WIDTH,
    E_FOLD,
    HEAD,
    LAMBDA,
    LEAST_SCALE,
    ORDER,
    PARENT,
    PARENT_SHARE,
    PROBE_FLOOR,
    TRAITS,
    Work,
)
from kernels.lanes.jit import inline, routine
from kernels.lanes.types import (
    Lanes,
    Mask,
    Rows,
    blend,
    fma,
    highest,
    larger,
    smaller,
    spread,
    where,
)
from kernels.profiles import TERMS

TINY = 1e-150  # the scale of a field that is zero everywhere; its square is still a number
HUGE = 1e300  # a size that is not below this is infinite or NaN
MAGNITUDE_SHARE = 1e-3  # a field's scale is its range plus this share of its magnitude
NEXT_TO_LAST = 0.1  # the weight of that term in a tail, since the last may be small by chance


@inline
def most_cells(work: Work, active: Mask) -> int:
    return int(highest(where(active, work.cells[0], 0)))


@inline
def width(work: Work, cell: int) -> Lanes:
    return work.mesh[cell * CELL_ROWS + CELL_WIDTH]


@inline
def series(vector: Rows, m: int, cell: int, field: int) -> Rows:
    return vector + (HEAD + (cell * m + field) * TERMS)


@inline
def trait(work: Work, field: int, which: int) -> Lanes:
    return work.traits[field * TRAITS + which]


@inline
def order_of(work: Work, field: int) -> int:
    return int(work.traits[field * TRAITS + ORDER, 0])


@inline
def is_unknown(work: Work, field: int) -> bool:
    """Whether it is a constant that the model names."""
    return not (order_of(work, field) or trait(work, field, AUXILIARY)[0])


@inline
def rows_in_use(work: Work, active: Mask) -> int:
    return HEAD + most_cells(work, active) * work.fields * TERMS


@inline
def assign(row: Rows, value: Lanes, active: Mask) -> None:
    row[0] = blend(active, value, row[0])


@routine
def copy(source: Rows, target: Rows, count: int, active: Mask) -> None:
    for i in range(count):
        target[i] = blend(active, source[i], target[i])


@routine
def combine(
    work: Work, base: Rows, factor: Lanes, direction: Rows, target: Rows, active: Mask
) -> None:
    """target = base + factor*direction"""
    for i in range(rows_in_use(work, active)):
        target[i] = blend(active, fma(factor, direction[i], base[i]), target[i])


@routine
def multiply(work: Work, factor: Lanes, direction: Rows, target: Rows, active: Mask) -> None:
    """target = factor*direction"""
    for i in range(rows_in_use(work, active)):
        target[i] = blend(active, factor * direction[i], target[i])


@inline
def swing(terms: Rows) -> Lanes:
    """A bound on how far a series strays from its mean."""
    odd = (abs(terms[1]) + abs(terms[3])) + (abs(terms[5]) + abs(terms[7]))
    return odd + (abs(terms[2]) + abs(terms[4]) + abs(terms[6]))


@inline
def tail(terms: Rows, order: int) -> Lanes:
    """The size of a series' last terms, for a field of order 1 or 2."""
    last = TERMS - 3 + order
    return abs(terms[last]) + NEXT_TO_LAST * abs(terms[last - 1])


@inline
def truncate(terms: Rows, order: int) -> None:
    """Drop the terms that a field of this order lacks, since no Newton step would remove them."""
    for j in range(TERMS - 2 + order if order else 1, TERMS):
        terms[j] = 0


@inline
def magnitude(work: Work, field: int) -> Lanes:
    """Of the state, as of the last `rescale`."""
    return larger(larger(-work.extent[2 * field], work.extent[2 * field + 1]), work.scale[field])


@routine
def measure(work: Work, vector: Rows, norms: Rows, active: Mask) -> Lanes:
    """Put a bound on each field of `vector` in `norms`, and return the largest by its scale.

    λ counts too. It is NaN if the vector holds any.
    """
    m, size = work.fields, abs(vector[LAMBDA]) * work.lambda_weight[0]
    for f in range(m):
        largest = total = spread(0)
        for i in range(most_cells(work, active)):
            terms = series(vector, m, i, f)
            bound = where(work.cells[0] > i, abs(terms[0]) + swing(terms), 0)
            largest, total = larger(bound, largest), total + bound
        norms[f] = largest + 0 * total
        size = larger(size, norms[f] / work.scale[f]) + 0 * size
    return size


@routine
def rescale(work: Work, active: Mask) -> None:
    """Set `extent` and `scale` from the state. A parent comes before the fields that it sizes."""
    m = work.fields
    for f in range(m):
        low, high = spread(HUGE), spread(-HUGE)
        for i in range(most_cells(work, active)):
            terms = series(work.state, m, i, f)
            live, reach = work.cells[0] > i, swing(terms)
            low = where(live, smaller(terms[0] - reach, low), low)
            high = where(live, larger(terms[0] + reach, high), high)
        scale = high - low + (MAGNITUDE_SHARE if order_of(work, f) else 1.0) * larger(-low, high)
        parent = int(work.traits[f * TRAITS + PARENT, 0])
        if parent < f:
            scale = larger(trait(work, f, PARENT_SHARE) * work.scale[parent], scale)
        scale = larger(scale, larger(trait(work, f, LEAST_SCALE), TINY))
        assign(work.scale + f, where(trait(work, f, E_FOLD) > 0, 1, scale), active)
        assign(work.extent + 2 * f, low, active)
        assign(work.extent + (2 * f + 1), high, active)


@inline
def set_probe_floor(work: Work) -> None:
    """A solution that is 0 everywhere has no terms to disturb, so 1 stands in for its fields."""
    largest = spread(0)
    for f in range(work.fields):
        largest = larger(work.scale[f], largest)
    work.uniform[PROBE_FLOOR] = where(largest > TINY, 0, 1)
