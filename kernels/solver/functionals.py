"""What outputs are made of: values at the ends and at probes, and integrals."""

from kernels.lanes.jit import inline, routine
from kernels.lanes.record import run
from kernels.lanes.types import (
    WIDTH,
    Lanes,
    Mask,
    Rows,
    call,
    larger,
    local,
    smaller,
    spread,
    where,
)
from kernels.profiles import TERMS
from kernels.solver import scheme
from kernels.solver.scheme import POINTS, SITES, WEIGHTS
from kernels.solver.store import legendre_jet
from kernels.solver.vectors import TINY, most_cells, sample, series
from kernels.solver.workspace import HEAD, Problem, Work

DEFECT_SHARE = 0.15  # bounds the quadrature error of a jump, wherever in the cell it is


@inline
def _probe(work: Work, lane: int, x: float, jets: Rows) -> None:
    m, i = work.fields, 0
    while i < work.cells[0, lane] - 1 and work.mesh[i + 1, lane] < x:
        i += 1
    stretch = 2 / (work.mesh[i + 1, lane] - work.mesh[i, lane])
    z = (x - work.mesh[i, lane]) * stretch - 1
    for f in range(m):
        value = slope = curvature = 0.0
        before, last = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0)
        for j in range(TERMS):
            term = series(work.state, m, i, f)[j, lane]
            value, slope, curvature = (
                value + term * last[0],
                slope + term * last[1],
                curvature + term * last[2],
            )
            before, last = last, legendre_jet(z, j, before, last)
        jets[3 * f, lane], jets[3 * f + 1, lane] = value, slope * stretch
        jets[3 * f + 2, lane] = curvature * stretch * stretch


@inline
def _integrate(problem: Problem, work: Work, active: Mask) -> Lanes:
    """Set `integrals`, and each cell's relative `defects`. Returns the worst sum of the latter."""
    count, n = problem.integrals, most_cells(work.cells, active)
    values, sums = local(SITES), local(3)
    call(
        problem.integrands,
        sample(problem, work, work.state, active),
        work.uniform,
        work.sites,
        work.lines,
    )
    worst = spread(0)
    for q in range(count):
        total = magnitude = missed = spread(0)
        defects = work.defects + q * work.max_cells
        for i in range(n):
            h, live = work.mesh[i + 1] - work.mesh[i], work.cells[0] > i
            for k in range(SITES):
                values[k] = work.lines[(i * SITES + k) * count + q]
            scheme.mean_and_defects(values, sums)
            defect = DEFECT_SHARE * h * (abs(sums[1]) + abs(sums[2]))
            if i == 0:  # the outer site overstates an integrable singularity some 10,000 times
                defect = where(h < 1e-12, smaller(defect, 30 * h * abs(values[0])), defect)
            defects[i] = where(live & (defect < 1e300), defect, 0)
            total += where(live, h * sums[0], 0)
            for k in range(POINTS):
                magnitude += where(live, h * abs(values[k]) * WEIGHTS[k], 0)
        work.integrals[2 * q], work.integrals[2 * q + 1] = total, magnitude
        for i in range(n):
            defects[i] /= larger(magnitude, TINY)
            missed += defects[i]
        worst = larger(missed, worst)
    return worst


@routine
def gather_facts(problem: Problem, work: Work, active: Mask) -> Lanes:
    """Set the facts of the state. Returns a bound on the relative error of its quadratures."""
    run(problem.trace_ends, work, most_cells(work.cells, active))
    for k in range(HEAD):
        work.uniform[k] = work.state[k]
    if problem.probes:
        call(problem.positions, 1, work.uniform, work.sites, work.lines)
        for q in range(problem.probes):
            for lane in range(WIDTH):
                _probe(work, lane, work.lines[q, lane], work.probes + 3 * work.fields * q)
    defect = spread(0)
    for _ in range(problem.nesting):
        defect = _integrate(problem, work, active)
    return defect
