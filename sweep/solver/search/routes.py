"""Ways along the curve of solutions, from the easy end to the target and beyond."""

import numpy as np
from numpy.typing import NDArray

from kernels.solver.start import Start
from kernels.solver.stepping import Outcome, Plan
from kernels.solver.store import Floats, Indices
from kernels.status import Limit
from sweep.solver.formulation.bounds import Bound
from sweep.solver.formulation.programs import Mortality, Programs
from sweep.solver.formulation.system import Path
from sweep.solver.search.seeds import Zone, seed_edges
from sweep.solver.search.solutions import Solutions, Walks, follow

Flags = NDArray[np.bool_]

FLATNESS, NARROWEST = 1e-5, 1e-100  # see `Plan`
# A spike that narrows without end, as in a cylinder past its explosion limit, takes ever more
# steps. A walk that gets stuck this far below the target, on such a cell, has seen the curve end.
SPIKE_LEVEL, SPIKE_NARROWEST = -20.0, 1e-20
ONSET_FLATNESS = 1e-3  # `Plan.flatness` on the way to a core, where the curve is known to end so
ONSET_NARROWEST = 1e-20
ONSET_MARGIN = 1e-8  # of the level
LEAST_POWER = 1 + 1e-9  # at orders of -1 and below, a core would draw an infinite flux


class Curves:
    """What is known of the curve of each point of a block. Points not tried have nothing set."""

    def __init__(self, count: int, max_branches: int) -> None:
        self.found: list[Solutions] = []
        self.finished = np.zeros(count, bool)  # all that was asked for is in `found`
        self.ended = np.zeros(count, bool)  # the curve ran away, and not towards the target
        self.at_onset = np.zeros(count, bool)  # a dead core starts to form at the target itself
        self.worth_care = np.zeros(count, bool)  # if this walk settles nothing, a finer one may
        self.doubt = np.zeros(count, bool)  # a state may lie on either side of the target
        self.forked = np.zeros(count, bool)  # another curve branches off
        self.limit = np.zeros(count, np.int8)
        self.iterations = np.zeros(count, np.int64)
        self.fold_count = np.zeros(count, np.int64)
        self.folds = np.full((count, max_branches), np.nan)  # their levels

    def extend(self, points: Indices, walks: Walks) -> None:
        """Add the next stretch of these points' curves."""
        reports = walks.reports
        self.found.append(walks.found)
        self.finished[points] = reports["outcome"] == Outcome.FINISHED
        spike = (reports["level"] < SPIKE_LEVEL) & (reports["narrowest"] < SPIKE_NARROWEST)
        self.ended[points] = np.isin(reports["outcome"], (Outcome.FLAT, Outcome.SINGULAR)) | (
            spike & (reports["outcome"] == Outcome.STUCK)
        )
        self.worth_care[points] = np.isin(reports["outcome"], (Outcome.STUCK, Outcome.FINISHED)) & (
            reports["limit"] != Limit.MAX_STEPS
        )
        self.doubt[points] |= reports["doubt"]
        self.forked[points] |= reports["forked"]
        self.limit[points] = reports["limit"]
        self.iterations[points] += reports["iterations"]
        for k in range(min(reports["folds"].max(initial=0), walks.folds.shape[1])):
            has = reports["folds"] > k
            self.add_folds(points[has], walks.folds[has, k])
        # A curve that runs away towards the target can still hold a state that is out of reach.
        leaving = (reports["outcome"] == Outcome.FLAT) | (reports["level"] * reports["slope"] > 0)
        self.ended[points] &= leaving & (np.abs(reports["level"]) > 1e-6)

    def add_folds(self, points: Indices, levels: Floats) -> None:
        room = self.fold_count[points] < self.folds.shape[1]
        self.folds[points[room], self.fold_count[points[room]]] = levels[room]
        self.fold_count[points] += 1


def plain(
    programs: Programs, path: Path, plan: Plan, parameters: Floats, points: Indices
) -> Curves:
    curves = Curves(parameters.shape[1], plan.max_branches)
    curves.extend(points, follow(programs.plain(path), plan, parameters, points))
    return curves


def through_onset(
    programs: Programs,
    path: Path,
    plan: Plan,
    parameters: Floats,
    points: Indices,
    bound: Bound,
    side: int,
    mortality: Mortality,
) -> Curves:
    """For a core that starts at one end: in the logarithm until it forms, and then by its edge."""
    curves = Curves(parameters.shape[1], plan.max_branches)
    parameters = np.vstack([parameters, mortality.power, mortality.reference])
    before = plan._replace(keep_last=True, flatness=ONSET_FLATNESS, narrowest=ONSET_NARROWEST)
    walks = follow(programs.logarithmic(path, bound, side), before, parameters, points)
    curves.extend(points, walks)

    reports = walks.reports
    at_onset = np.isin(reports["outcome"], (Outcome.FLAT, Outcome.SINGULAR)) & (
        mortality.power[points] > LEAST_POWER
    )
    if not at_onset.any():
        return curves
    last, reports = walks.last(at_onset, points), reports[at_onset]
    curves.at_onset[last.points] = np.abs(reports["level"]) < ONSET_MARGIN
    # The first core is so small that the target cannot fall between the two stretches.
    core = np.clip(0.01 * np.abs(reports["level"]), 1e-10, 1e-4 if plan.every_branch else 1e-2)
    first_cell = last.store.edges[last.store.first[last.numbers], 1]
    zone = Zone(core, np.minimum(np.maximum(3 * core, 10 * first_cell), 0.3), 1.0, 0 * core)
    dying = programs.system.model.fields.index(bound.field)
    seeds = seed_edges(last, dying, [zone], lambda z, of: np.exp(z / mortality.power[of.points]))
    after = plan._replace(start=Start.ONSET, flatness=np.nan)
    walks = follow(programs.edge(path, bound, (1 - side,)), after, parameters, last.points, seeds)

    onset = (
        walks.reports["first_level"] - walks.reports["first_slope"]
    )  # as the level goes with the core
    turns = (reports["slope"] * walks.reports["first_slope"] < 0) & (
        walks.reports["outcome"] != Outcome.NO_START
    )
    curves.add_folds(last.points[turns], onset[turns])
    curves.extend(last.points, walks)
    curves.doubt[last.points] |= reports["level"] * walks.reports["first_level"] <= 0
    return curves
