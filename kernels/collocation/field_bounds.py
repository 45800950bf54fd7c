"""How far a solution is outside the range of its fields."""

from kernels.collocation import scheme
from kernels.collocation.scheme import POINTS, SITES
from kernels.collocation.vectors import magnitude, most_cells, series, swing, trait
from kernels.collocation.workspace import Problem, Work
from kernels.lanes.jit import routine
from kernels.lanes.record import run
from kernels.lanes.types import (
    Lanes,
    Mask,
    first_lanes,
    larger,
    local,
    smaller,
    some,
    spread,
    where,
)


@routine
def excess(work: Work, which: int, active: Mask) -> Lanes:
    """The largest excess, relative to the field's magnitude, over the trait FLOOR or EXIT_FLOOR
    and the ceiling that follows it. 0 for a solution within them."""
    m = work.fields
    worst = spread(0)
    values = local(SITES)
    for f in range(m):
        floor, ceiling = trait(work, f, which), trait(work, f, which + 1)
        if not some(active & ((work.extent[2 * f] < floor) | (work.extent[2 * f + 1] > ceiling))):
            continue
        beyond = spread(0)
        for i in range(most_cells(work, active)):
            terms = series(work.state, m, i, f)
            reach, live = swing(terms), active & (work.cells[0] > i)
            near = live & ((terms[0] - reach < floor) | (terms[0] + reach > ceiling))
            if some(near):
                scheme.values_at_sites(terms, values)
                low = high = values[0]
                for k in range(1, SITES):
                    low, high = smaller(values[k], low), larger(values[k], high)
                beyond = where(near, larger(larger(floor - low, high - ceiling), beyond), beyond)
        worst = larger(beyond / magnitude(work, f), worst)
    return worst


@routine
def has_negative_amounts(problem: Problem, work: Work, active: Mask) -> Mask:
    """Whether two amounts in a rate are both negative somewhere; see `formulation.bounds`."""
    found = first_lanes(0)
    if problem.shortfalls:
        n = most_cells(work, active)
        run(problem.shortfall, work, work.state, n)
        for site in range(n * POINTS):
            found |= (work.cells[0] > site // POINTS) & (work.lines[site] > 0)
    return found & active
