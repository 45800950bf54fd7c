"""How far into an infinite domain a solution's profiles are worth showing."""

import numpy as np

from kernels.collocation.store import Floats
from sweep.expr.expression import parameter
from sweep.solver.states.physical import values_of
from sweep.solver.states.solutions import Solutions

SETTLED = 0.01  # of its range: a field this close to its limit has arrived, as a boundary layer has
MARGIN = 1.2  # on the distance at which it does, so that a plot shows it level
USUAL_REACH = 4.0  # times the system's scale, where there is no solution or nothing happens
DISTANCES = 2.0 ** (np.arange(-30, 41) / 2)  # that are looked at, by the system's scale
ROUND = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])  # leading digits of a reach


def rounded_up(lengths: Floats) -> Floats:
    decade = 10.0 ** np.floor(np.log10(lengths))
    return decade * ROUND.take(np.searchsorted(ROUND, lengths / decade), mode="clip")


def find_reach(solutions: Solutions) -> Floats:
    """The distance at which each field is near its limit; or its slope, if it grows."""
    program, system = solutions.program, solutions.program.form.system
    distances = DISTANCES[:, None] * values_of(system.scale, solutions)
    uniform, last = solutions.uniform(), np.full(len(solutions), -1)
    for side in np.flatnonzero(system.model.infinite_ends).tolist():
        end = system.model.window(parameter("_reach"))[side]
        places = program.places(uniform, values_of(end, solutions, _reach=distances))
        bounded = [power == 0 for power in system.canonical.growth(side).values()]
        values = solutions.jets(places)[:, ::3][:, bounded]
        gaps = np.abs(values - values[-1])
        rounding = np.sqrt(np.finfo(float).eps) * np.abs(values).max(axis=0)
        moving = (gaps > np.maximum(SETTLED * gaps.max(axis=0), rounding)).any(axis=1)
        last = np.maximum(
            last, np.where(moving, np.arange(len(DISTANCES))[:, None], -1).max(axis=0)
        )
    arrived = MARGIN * distances[last + 1, np.arange(len(solutions))]
    return rounded_up(np.where(last < 0, USUAL_REACH * values_of(system.scale, solutions), arrived))
