"""How far a solution is outside the range of its fields."""

from kernels.lanes.jit import routine
from kernels.lanes.types import Lanes, Mask, larger, local, some, spread, where
from kernels.solver import scheme
from kernels.solver.scheme import SITES
from kernels.solver.vectors import TINY, most_cells, series, swing
from kernels.solver.workspace import LIMITS, Work


@routine
def excess(work: Work, which: int, active: Mask) -> Lanes:
    """The largest excess, relative to the field's magnitude, over the limits FLOOR or EXIT_FLOOR
    and the ceiling that follows it. 0 for a solution within them."""
    m = work.fields
    worst = spread(0)
    values = local(SITES)
    for f in range(m):
        floor, ceiling = work.limits[f * LIMITS + which], work.limits[f * LIMITS + which + 1]
        magnitude = larger(larger(-work.extent[2 * f], work.extent[2 * f + 1]), TINY)
        for i in range(most_cells(work.cells, active)):
            terms = series(work.state, m, i, f)
            reach = swing(terms)
            near = (
                active
                & (work.cells[0] > i)
                & ((terms[0] - reach < floor) | (terms[0] + reach > ceiling))
            )
            if some(near):
                scheme.values_at_sites(terms, values)
                for k in range(SITES):
                    value = values[k]
                    beyond = larger(floor - value, value - ceiling) / magnitude
                    worst = where(near, larger(beyond, worst), worst)
    return worst
