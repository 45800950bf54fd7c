"""The guess from which Newton's method starts."""

from kernels.lanes import Lanes, Mask, call, fma, local, routine, some, spread, where
from kernels.profiles import TERMS
from kernels.solver import scheme
from kernels.solver.mesh import gauge, remesh
from kernels.solver.scheme import SAMPLE
from kernels.solver.vectors import most_cells, rescale, series
from kernels.solver.workspace import HEAD, Problem, Work

GUESS_GOAL = 1e-3
GUESS_PASSES = 8


@routine
def lay_guess(problem: Problem, work: Work, level: Lanes, cells: int, active: Mask) -> None:
    """Make the guess the state, with `level` as scalar 0, on `cells` cells or as many as it needs."""
    m = work.fields
    values = local(TERMS)
    work.cells[0] = where(active, cells, work.cells[0])
    for i in range(cells + 1):
        work.mesh[i] = where(active, i / cells, work.mesh[i])
    for k in range(HEAD):
        work.state[k] = where(active, level if k == 0 else spread(0), work.state[k])
        work.uniform[k] = work.state[k]
    for remaining in range(GUESS_PASSES, -1, -1):
        for i in range(most_cells(work.cells, active)):
            for k in range(TERMS):
                work.sites[k] = fma(work.mesh[i + 1] - work.mesh[i], SAMPLE[k], work.mesh[i])
            call(problem.guess, TERMS, work.uniform, work.sites, work.lines)
            for f in range(m):
                for k in range(TERMS):  # a constant must have no rounding error in its tail
                    values[k] = work.lines[k * m + f] - work.lines[f]
                scheme.series_of_samples(values, values)
                values[0] += work.lines[f]
                terms = series(work.state, m, i, f)
                for j in range(TERMS):
                    terms[j] = where(active, values[j], terms[j])
        rescale(work, active)
        active &= gauge(work, 0, spread(GUESS_GOAL), active) > 1
        if not (remaining and some(active)):
            return
        remesh(work, cells, spread(1), False, active)
