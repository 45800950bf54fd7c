"""The error estimate of a solution.

Its main part is the whole change that bisecting every cell makes, doubled; the finer solution is
the one returned. That holds as long as bisection cuts the error by a third, where 256 is the rule.
The other parts each bound one way in which two meshes can agree and both be wrong.
"""

from typing import NamedTuple

import numpy as np

from kernels.collocation.features import unseen_share
from kernels.collocation.field_bounds import excess
from kernels.collocation.functionals import gather_functionals
from kernels.collocation.mesh import END_CELL, bisect
from kernels.collocation.scheme import POINTS
from kernels.collocation.vectors import (
    NEXT_TO_LAST,
    TINY,
    assign,
    combine,
    copy,
    magnitude,
    measure,
    most_cells,
    order_of,
    rows_in_use,
    series,
    set_probe_floor,
    tail,
    trait,
)
from kernels.collocation.workspace import (
    AUXILIARY,
    CELL_ROWS,
    CELL_WIDTH,
    E_FOLD,
    FLOOR,
    LAMBDA,
    PROBE_FLOOR,
    TERM_SIZES,
    Problem,
    Work,
)
from kernels.estimate.far_field import LEAST_PULL, drift_of_unknowns, is_isolated, pull_of_limits
from kernels.lanes.jit import inline, routine
from kernels.lanes.record import run
from kernels.lanes.types import (
    Lanes,
    Mask,
    Rows,
    call,
    first_lanes,
    larger,
    smaller,
    some,
    spread,
    sqrt,
    where,
)
from kernels.newton.iteration import advance
from kernels.profiles import TERMS
from kernels.status import Cause

SAFETY = 2.0
OUTPUT_FLOOR = 1e-13  # of an output's natural size: a smaller change does not count
ROUNDING_ERROR = 4 * float(np.finfo(float).eps)  # of a term of an equation, relative to it
WELL_CONDITIONED = 100.0  # below this condition number, rounding stays under OUTPUT_FLOOR
PERTURBATION = 1e-7  # of the fields, by which outputs are differenced
NEARLY_SINGULAR = 1e4  # from this condition number on, it and not the tolerance is to blame
MOST_DOUBT = 1e-3  # of the Jacobian. An exactly singular one gives 0.01 or more, on any mesh.
NO_DIGITS = 0.03  # a rounding error that only a singular Jacobian explains
ROUNDING_SHARE = 0.03  # of the estimate: from here on, the change on bisection may be rounding too
LEAST_FALL = 1 / 16  # of a tail on bisection, where 1/128 is the rule
SLOWEST_RATE = 0.99  # at which bisection is taken to cut the error there
# From the last term of an end cell's series to the error that a singularity leaves: for an
# integrand, and for fields of order 1 and 2. They are fitted to x^-0.9, and safe for weaker ones.
END_ERROR = (0.1, 2.2, 57.0)

UNRESOLVED, OUT_OF_BOUNDS = float(Cause.UNRESOLVED), float(Cause.OUT_OF_BOUNDS)
ILL_CONDITIONED, SINGULAR_JACOBIAN = float(Cause.ILL_CONDITIONED), float(Cause.SINGULAR_JACOBIAN)
TOO_TIGHT, FLAT_EXTREME = float(Cause.ROUNDING), float(Cause.FLAT_EXTREME)
CONTINUUM = float(Cause.CONTINUUM)


class Tolerances(NamedTuple):
    outputs: float
    fields: float
    auxiliary: float  # of the fields that the model does not name


@inline
def read_outputs(problem: Problem, work: Work, results: Rows, active: Mask) -> None:
    gather_functionals(problem, work, False, active)
    call(problem.outputs, 1, work.uniform, work.sites, results)


@routine
def output_change(
    problem: Problem, work: Work, other: Rows, factor: Lanes, share: Lanes, tolerance: float
) -> Lanes:
    """The largest relative error of a `fine` output that is off by `factor` times its difference
    from `other`, and by a `share` of its natural size."""
    change = spread(0)
    for q in range(problem.results):
        value, size = work.fine[q], work.fine[problem.results + q]
        floor = larger(size * (OUTPUT_FLOOR / tolerance), TINY)
        error = (factor * abs(value - other[q]) + share * size) / larger(floor, abs(value))
        undefined = ~(abs(value) < np.inf)  # no mesh mends that; the caller sees it
        change = larger(where(undefined, 0, where(error < np.inf, error, 1)), change)
    return change


@inline
def _field_change(work: Work, tolerances: Tolerances) -> tuple[Lanes, Lanes]:
    """The last correction: in the measure of the outputs' tolerance, and as it is."""
    weighed = plain = spread(0)
    for f in range(work.fields):
        change = work.corrections[f] / magnitude(work, f)
        allowed = where(trait(work, f, AUXILIARY) > 0, tolerances.auxiliary, tolerances.fields)
        judged = where(trait(work, f, E_FOLD) > 0, 0, change)  # by its watched exponential
        weighed = larger(judged * (tolerances.outputs / allowed), weighed)
        plain = larger(change, plain)
    return weighed, plain


@inline
def _watched_change(problem: Problem, work: Work, active: Mask) -> Lanes:
    """The largest relative change that the last correction made to a watched expression."""
    count, n = problem.watches, most_cells(work, active)
    combine(work, work.state, spread(-1), work.step, work.trial, active)
    run(problem.watched, work, work.trial, n)
    copy(work.lines, work.earlier_lines, n * POINTS * count, active)
    run(problem.watched, work, work.state, n)
    worst = spread(0)
    for q in range(count):
        change = size = spread(0)
        for site in range(n * POINTS):
            live = work.cells[0] > site // POINTS
            new, old = work.lines[site * count + q], work.earlier_lines[site * count + q]
            change = where(live, larger(abs(new - old), change), change)
            size = where(live, larger(abs(new), size), size)
        worst = larger(change / larger(size, TINY), worst)
    return worst


@inline
def _tail_in(work: Work, f: int, cell: Lanes) -> Lanes:
    """`tail`, of another cell in each lane."""
    last = series(work.state, work.fields, 0, f) + (TERMS - 3 + order_of(work, f))
    row = cell * (work.fields * TERMS)
    return abs(last[row]) + NEXT_TO_LAST * abs((last + -1)[row])


@routine
def _end_error(problem: Problem, work: Work, side: int, active: Mask) -> Lanes:
    """The relative error that the cell at one end would leave, if the end is singular."""
    cell = where(active, side * (work.cells[0] - 1), 0)
    h, error = (work.mesh + CELL_WIDTH)[cell * CELL_ROWS], spread(0)
    if not some(active & (h < END_CELL)):
        return error
    if problem.integrals:
        error = END_ERROR[0] * work.integrand_error[cell]
    for f in range(work.fields):
        order, size = order_of(work, f), work.scale[f]
        if order:
            if order == 2:  # against the slope; at the centre of a thin core, that within the cell
                rise = abs(
                    (series(work.state, work.fields, 0, f) + 1)[cell * (work.fields * TERMS)]
                )
                size = larger(h * larger(abs(work.ends[4 * f + 2 * side + 1]), size), rise)
            error = larger(END_ERROR[order] * _tail_in(work, f, cell) / size, error)
    return where(h < END_CELL, error, 0)


@routine
def _end_tail(problem: Problem, work: Work, side: int, active: Mask) -> Lanes:
    """The largest relative tail of a field or an integrand, in the cell at one end."""
    cell = where(active, side * (work.cells[0] - 1), 0)
    largest = spread(0)
    if problem.integrals:
        largest = work.integrand_error[cell]
    for f in range(work.fields):
        if order_of(work, f):
            largest = larger(_tail_in(work, f, cell) / magnitude(work, f), largest)
    return largest


@inline
def ringing_error(coarse: Lanes, fine: Lanes) -> Lanes:
    """A tail at an end counts in full if bisection hardly cuts it.

    Across a stiff cell, Gauss collocation carries on what is left of a decaying mode. Two meshes
    can leave the same amount, which an integral to infinity then magnifies.
    """
    return where((fine > LEAST_FALL * coarse) & (fine > ROUNDING_ERROR), fine, 0)


@inline
def slow_end_error(coarse: Lanes, fine: Lanes) -> Lanes:
    """What further bisections would still change at a singular end, where they gain little each."""
    rate = smaller(fine / coarse, SLOWEST_RATE)
    return where((coarse > 0) & (rate > 0.5), fine * rate / (1 - rate), 0)


@inline
def condition_number(work: Work, active: Mask) -> Lanes:
    """By how much the fields amplify a relative error in the terms of equations and conditions."""
    measure(work, work.response, work.norms, active)
    largest = spread(1)
    for f in range(work.fields):
        amplified = work.norms[f] / (magnitude(work, f) + work.uniform[PROBE_FLOOR])
        counts = (trait(work, f, AUXILIARY) == 0) & (
            work.scale[f] + work.uniform[PROBE_FLOOR] > TINY
        )
        largest = larger(largest, where(counts, amplified, 0)) + 0 * largest
    return largest


@inline
def doubt_of_jacobian(work: Work, condition: Lanes, active: Mask) -> Lanes:
    """The error of the discrete Jacobian, relative to its distance from a singular one.

    Near 1, the mesh and not the equations decides where a front sits, and a small step proves
    nothing. The error at the nodes goes as the tails to the power 12/8.
    """
    m, worst = work.fields, spread(0)
    for f in range(m):
        size = magnitude(work, f) + work.uniform[PROBE_FLOOR]
        for i in range(most_cells(work, active) if order_of(work, f) else 0):
            own = tail(series(work.state, m, i, f), order_of(work, f))
            mode = tail(series(work.response, m, i, f), order_of(work, f)) / condition
            counts = (work.cells[0] > i) & (trait(work, f, AUXILIARY) == 0) & (size > TINY)
            worst = where(counts, larger((own + mode) / size, worst), worst)
    return where(condition > WELL_CONDITIONED, condition * worst * sqrt(worst), 0)


@inline
def rounding_error(
    problem: Problem, work: Work, condition: Lanes, tolerance: float, active: Mask
) -> Lanes:
    """What rounding does to the fields and, through the response to it, to the outputs."""
    error, sensitive = ROUNDING_ERROR * condition, active & (condition > WELL_CONDITIONED)
    for f in range(work.fields):  # a slope then comes from the difference of two large values
        sensitive |= active & (magnitude(work, f) > WELL_CONDITIONED * work.scale[f])
    if some(sensitive):
        count, share = rows_in_use(work, active), PERTURBATION / condition
        copy(work.state, work.unperturbed, count, sensitive)
        combine(work, work.state, share, work.response, work.state, sensitive)
        assign(work.state + LAMBDA, work.unperturbed[LAMBDA], sensitive)
        read_outputs(problem, work, work.perturbed, sensitive)
        copy(work.unperturbed, work.state, count, sensitive)
        factor = ROUNDING_ERROR / share
        change = output_change(problem, work, work.perturbed, factor, spread(0), tolerance)
        error = where(sensitive, larger(change, error), error)
    return error


@inline
def argmax_error(problem: Problem, work: Work, tolerance: float, active: Mask) -> Lanes:
    """What `doubt_of_position` does to the outputs."""
    gather_functionals(problem, work, True, active)
    call(problem.outputs, 1, work.uniform, work.sites, work.perturbed)
    return output_change(problem, work, work.perturbed, spread(1), spread(0), tolerance)


@routine
def estimate_error(problem: Problem, work: Work, tolerances: Tolerances, active: Mask) -> Lanes:
    """Bisect, take one Newton step, and estimate the error that is left. NaN if that step fails.

    It leaves the outputs in `fine`, and in `cause` what the largest part of the estimate is.
    """
    tolerance = tolerances.outputs
    read_outputs(problem, work, work.coarse, active)
    left, right = _end_error(problem, work, 0, active), _end_error(problem, work, 1, active)
    tails = _end_tail(problem, work, 0, active), _end_tail(problem, work, 1, active)
    coarse_pull = pull_of_limits(problem, work, active)
    bisect(work, active)
    set_probe_floor(work)
    size = advance(problem, work, TERM_SIZES, first_lanes(0), active)
    change, step = _field_change(work, tolerances)
    if problem.watches:
        watched = _watched_change(problem, work, active) * (tolerance / tolerances.fields)
        change = larger(watched, change)
    read_outputs(problem, work, work.fine, active)
    left = slow_end_error(left, _end_error(problem, work, 0, active))
    right = slow_end_error(right, _end_error(problem, work, 1, active))

    ringing = spread(0)
    for side in range(2):
        ringing += ringing_error(tails[side], _end_tail(problem, work, side, active))

    condition = condition_number(work, active)
    unseen = unseen_share(problem, work, True, active) * condition
    change = larger(output_change(problem, work, work.coarse, spread(1), unseen, tolerance), change)
    unconverged = condition * step * step  # what one step leaves of Newton's method
    estimate = larger(SAFETY * larger(change, unseen), larger(unconverged, left + right + ringing))
    cause = spread(UNRESOLVED)

    outside = excess(work, FLOOR, active)
    cause, estimate = where(outside > estimate, OUT_OF_BOUNDS, cause), larger(outside, estimate)
    if some(active & (condition > WELL_CONDITIONED)):
        doubt = doubt_of_jacobian(work, condition, active)
        cause = where(doubt > MOST_DOUBT, SINGULAR_JACOBIAN, cause)
        estimate = where(doubt > MOST_DOUBT, larger(doubt, estimate), estimate)
    rounding = rounding_error(problem, work, condition, tolerance, active)
    reason = where(condition > NEARLY_SINGULAR, ILL_CONDITIONED, TOO_TIGHT)
    regular = (rounding < NO_DIGITS) & ~(cause == SINGULAR_JACOBIAN)
    reason = where(regular, reason, SINGULAR_JACOBIAN)
    decisive = (rounding > tolerance) & (rounding > ROUNDING_SHARE * estimate)
    cause, estimate = where(decisive, reason, cause), larger(estimate, rounding)
    if problem.argmaxes:
        shift = argmax_error(problem, work, tolerance, active)
        cause = where(shift > larger(estimate, tolerance), FLAT_EXTREME, cause)
        estimate = larger(shift, estimate)
    drift = drift_of_unknowns(problem, work, active)
    cause = where((drift > LEAST_PULL) & (estimate <= tolerance), CONTINUUM, cause)
    estimate = larger(drift, estimate)
    if some(active & (coarse_pull > 0)):
        loose = ~is_isolated(coarse_pull, pull_of_limits(problem, work, active & (coarse_pull > 0)))
        cause, estimate = where(loose, CONTINUUM, cause), where(loose, 1, estimate)
    assign(work.cause, cause, active)
    return estimate + 0 * size
