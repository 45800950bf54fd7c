"""Whether the limits at an infinite end select one solution.

A mode that decays as a power of the distance meets a limit as well as a faster one does. If no
other condition fixes its amount, the solutions form a continuum, from which the scheme picks a
member with a whole power, because that is a polynomial in the last cell. Every mesh picks the same.

The test is to impose the limits one cell early. For an isolated solution, that matters less and
less as the last cell recedes. For a member of a continuum it matters as much on any mesh.

A steep power is lost below the error of the mesh, and then that error fixes an unknown. A finer
mesh has less of it, and yet one Newton step hardly moves the unknown, since its Jacobian is still
that of the coarser tail. The steps after that do.
"""

from kernels.collocation import scheme
from kernels.collocation.vectors import (
    copy,
    is_unknown,
    magnitude,
    most_cells,
    order_of,
    rescale,
    rows_in_use,
    series,
    swing,
    tail,
    trait,
)
from kernels.collocation.workspace import (
    AFTER,
    BEFORE,
    CELL_ROWS,
    LIMITED,
    LIMITS,
    SEGMENT,
    Problem,
    Work,
)
from kernels.lanes.jit import inline, routine
from kernels.lanes.types import Lanes, Mask, first_lanes, larger, local, some, spread, where
from kernels.newton.iteration import converge_in_tail, is_outermost, newton_step

POLYNOMIAL = 30.0  # times its tail: a field that changes more in the last cell goes as a power
ARRIVED = 1e-13  # of its magnitude: a field that changes less there has only rounding left
LEAST_PULL = 1e-3  # a continuum has one of about 1
SLOWEST_FALL = 0.8  # of the pull on bisection. It is 1/2 for the 1/r of a sphere.


@inline
def _weigh_remainders(problem: Problem, work: Work, active: Mask) -> Mask:
    """Put in `weights` how much each field that has a limit still changes in an outermost cell, if
    it goes as a power there. Returns where one does."""
    found = first_lanes(0)
    for f in range(work.fields):
        remainder, order = spread(0), order_of(work, f)
        for i in range(most_cells(work, active) if order and trait(work, f, LIMITED)[0] else 0):
            terms = series(work.state, work.fields, i, f)
            outermost = is_outermost(problem, work, i)
            least = larger(POLYNOMIAL * tail(terms, order), ARRIVED * magnitude(work, f))
            remainder += where(outermost & (swing(terms) > least), swing(terms), 0)
        work.weights[f] = remainder
        found |= remainder > 0
    return found & active


@routine
def pull_of_limits(problem: Problem, work: Work, active: Mask) -> Lanes:
    """The relative change of the fields at the inner end of an infinite segment, if the limits
    are moved by what the fields still lack of them. 0 for fields that decay faster than a power."""
    pull, ends, side = spread(0), local(2), 1 - problem.infinite_right
    if not (problem.infinite_left or problem.infinite_right):
        return pull
    active = _weigh_remainders(problem, work, active)
    if not some(active):
        return pull
    newton_step(problem, work, LIMITS, first_lanes(0), active)
    for i in range(most_cells(work, active)):
        cell = work.mesh + i * CELL_ROWS
        inner = active & (work.cells[0] > i) & (cell[AFTER if side else BEFORE] == 0)
        inner &= cell[SEGMENT] == (0 if side else problem.segments - 1)
        for f in range(work.fields):
            scheme.values_at_ends(series(work.response, work.fields, i, f), ends)
            pull = where(inner, larger(abs(ends[side]) / magnitude(work, f), pull), pull)
    return pull


@routine
def drift_of_unknowns(problem: Problem, work: Work, active: Mask) -> Lanes:
    """Their relative change, if Newton's method goes on until the tails have converged too."""
    drift, unknowns = spread(0), 0
    for f in range(work.fields):
        unknowns += is_unknown(work, f)
    if not (unknowns and (problem.infinite_left or problem.infinite_right)):
        return drift
    count, travel, parity = rows_in_use(work, active), work.travel[0], work.parity[0]
    copy(work.state, work.unperturbed, count, active)
    converge_in_tail(problem, work, 1.0, active)
    copy(work.state, work.trial, count, active)
    copy(work.unperturbed, work.state, count, active)
    rescale(work, active)
    work.travel[0], work.parity[0] = travel, parity
    for f in range(work.fields):
        if is_unknown(work, f):
            moved = (
                series(work.trial, work.fields, 0, f)[0] - series(work.state, work.fields, 0, f)[0]
            )
            moved = abs(moved) / magnitude(work, f)
            drift = larger(where(moved < 1, moved, 1), drift)
    return drift


@inline
def is_isolated(coarse_pull: Lanes, fine_pull: Lanes) -> Mask:
    return (fine_pull < LEAST_PULL) | (fine_pull < SLOWEST_FALL * coarse_pull)
