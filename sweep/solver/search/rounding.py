"""Dead cores anywhere: found with rates that are rounded off near the bound, then made exact.

A single core of a single field gets its edges as unknowns. Otherwise the rounding is narrowed
until it is far below the tolerance, which gives everything but the size of the core.
"""

from dataclasses import replace

import numpy as np

from kernels.solver.refinement import Accuracy
from kernels.solver.scheme import SAMPLE
from kernels.solver.start import Start
from kernels.solver.stepping import Plan
from kernels.solver.store import Floats, Indices
from sweep.solver.formulation.bounds import Bound
from sweep.solver.formulation.programs import Mortality, Programs
from sweep.solver.formulation.system import Path
from sweep.solver.search.accuracy import accuracy_for
from sweep.solver.search.routes import LEAST_POWER, Curves, Flags
from sweep.solver.search.seeds import Zone, seed_edges
from sweep.solver.search.solutions import Refined, Solutions, follow, refine

WIDTH = 1e-3  # of the rounding, as a relative gap
TRUSTED = 10 * WIDTH  # a gap above this hardly feels it
FOLD_SHIFT = 1e-2  # how far the rounding may move a fold
NARROWING = 0.2
SHARE_OF_TOLERANCE = 1e-3  # of the last width; the error is about that width at order 0 and above


def walk_rounded(
    programs: Programs, path: Path, plan: Plan, parameters: Floats, points: Indices, at_onset: Flags
) -> Curves:
    curves = Curves(parameters.shape[1], plan.max_branches)
    parameters = np.vstack([parameters, at_onset, np.full(parameters.shape[1], WIDTH)])
    curves.extend(points, follow(programs.rounded(path), plan, parameters, points))
    curves.doubt |= (np.abs(curves.folds) < FOLD_SHIFT).any(axis=1)
    curves.doubt |= plan.every_branch & (curves.fold_count > 0)  # it may have lost some
    curves.ended[:] = False
    curves.folds[:] = np.nan
    return curves


def _hollow(rough: Solutions, bound: Bound, mortality: Mortality) -> tuple[Indices, Floats, Floats]:
    """How many stretches lie near the bound, the places around them, and the likely edges."""
    dying = rough.program.form.system.model.fields.index(bound.field)
    owner, edges = rough.cells()
    places = edges[:, 0] + SAMPLE[:, None] * (edges[:, 1] - edges[:, 0])
    jets, points = rough[owner].jets(places), rough.points[owner]
    gap = bound.sign * (jets[:, 3 * dying] - mortality.value[points])
    low = (gap < TRUSTED * mortality.reference[points]).T.ravel()
    edge = (
        places - mortality.power[points] * gap / (bound.sign * jets[:, 3 * dying + 1])
    ).T.ravel()
    places, owner = places.T.ravel(), np.repeat(owner, len(SAMPLE))
    same = np.diff(owner) == 0
    count = len(rough.numbers)
    trusted, suggested = np.full((2, 2, count), np.nan)
    falls, rises = (
        np.flatnonzero(same & ~low[:-1] & low[1:]),
        np.flatnonzero(same & low[:-1] & ~low[1:]) + 1,
    )
    for side, sites in enumerate((falls, rises)):
        trusted[side, owner[sites]], suggested[side, owner[sites]] = places[sites], edge[sites]
    stretches = np.bincount(owner[falls], minlength=count) + low[np.r_[True, ~same]]
    return stretches, trusted, suggested


def _with_edges(
    programs: Programs,
    rough: Solutions,
    plan: Plan,
    accuracy: Accuracy,
    bound: Bound,
    mortality: Mortality,
) -> list[Refined]:
    """Those of `rough` that have one core, and that have a point to themselves, solved exactly."""
    stretches, trusted, edge = _hollow(rough, bound, mortality)
    rests = mortality.may_rest[:, rough.points]
    single = (stretches == 1) & (mortality.can_die & (mortality.power > LEAST_POWER))[rough.points]
    parameters = np.vstack([rough.parameters[:-2], mortality.power, mortality.reference])
    dying = programs.system.model.fields.index(bound.field)

    def root_of(value: Floats, of: Solutions) -> Floats:
        gap = bound.sign * (value - mortality.value[of.points]) / mortality.reference[of.points]
        return np.maximum(gap, 0) ** (1 / mortality.power[of.points])

    results = []
    for sides in ((0,), (1,), (0, 1)):
        low = edge[0] if 0 in sides else np.where(rests[0] & np.isnan(edge[0]), 0, np.nan)
        high = edge[1] if 1 in sides else np.where(rests[1] & np.isnan(edge[1]), 1, np.nan)
        fits = single & (low >= 0) & (low < high) & (high <= 1)
        if fits.any():
            far = (low + high) / 2 if len(sides) == 2 else (high, low)[sides[0]]
            zones = [Zone(edge[s, fits], trusted[s, fits], float(s), far[fits]) for s in sides]
            seeds = seed_edges(rough[fits], dying, zones, root_of)
            program = programs.edge(rough.program.form.path, bound, sides)
            direct = plan._replace(start=Start.STORED, every_branch=False)
            results.append(
                refine(
                    follow(program, direct, parameters, rough.points[fits], seeds).found, accuracy
                )
            )
    return results


def _narrowed(rough: Solutions, accuracy: Accuracy) -> Refined:
    width, last = WIDTH, max(SHARE_OF_TOLERANCE * accuracy.tolerance, 1e-14)
    while True:
        width = max(width * NARROWING, last)
        parameters = np.vstack([rough.parameters[:-1], np.full(rough.parameters.shape[1], width)])
        step = (
            accuracy
            if width == last
            else accuracy_for(10 * width, True, True, accuracy.max_iterations)
        )
        step = step._replace(
            correction=max(width, 1e-13),
            growth=np.inf,
            max_iterations=4 * accuracy.max_iterations,
        )
        refined = refine(replace(rough, parameters=parameters), step).solved()
        if width == last:
            return refined
        rough = refined.solutions


def sharpen(
    programs: Programs,
    rough: Solutions,
    plan: Plan,
    accuracy: Accuracy,
    mortalities: dict[Bound, Mortality],
) -> list[Refined]:
    """Solutions of the model from those with rounded rates. Some may be lost."""
    results: list[Refined] = []
    while len(rough.points):
        first = np.zeros(len(rough.points), bool)
        first[np.unique(rough.points, return_index=True)[1]] = True
        pending, rough = rough[first], rough[~first]
        for bound, mortality in mortalities.items():
            for refined in (
                _with_edges(programs, pending, plan, accuracy, bound, mortality)
                if len(pending.points)
                else ()
            ):
                results.append(refined.solved())
                pending = pending[~np.isin(pending.points, results[-1].solutions.points)]
        for mortality in mortalities.values():  # below order 0 the rounding error fades too slowly
            pending = pending[~(mortality.can_die & (mortality.power < 2 - 1e-9))[pending.points]]
        results.append(_narrowed(pending, accuracy))
    return results
