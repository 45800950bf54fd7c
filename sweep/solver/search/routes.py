"""Ways from an easy problem to a point's own."""

from dataclasses import replace
from functools import partial

import numpy as np

from kernels.collocation.store import Floats, Indices
from kernels.continuation.records import Plan, Release
from kernels.newton.start import Start
from kernels.status import Cause
from sweep.compiled.programs import Depletion, Programs
from sweep.formulation.singular.bounds import Bound
from sweep.formulation.singular.dead_core import POWER
from sweep.formulation.system import Path
from sweep.solver.search.families import rounded_for_sharing
from sweep.solver.search.homotopies import at_easy_end
from sweep.solver.search.seeds import LEAST_POWER, Zone, seed_edges
from sweep.solver.search.walks import Findings, Walked, follow, guessing, on_seeds, walk
from sweep.solver.states.solutions import Solutions, solve_from_guess

ONSET_MARGIN = 1e-8  # of λ: this close to the onset, a core is reported as 0
FIRST_CORE, FIRST_CORE_FOR_FOLDS = 1e-2, 1e-4  # of the domain. An onset is extrapolated from it.
TRUSTED_CORES, TRUSTED_CELLS, MOST_UNTRUSTED = 3.0, 10.0, 0.3  # see `Zone.trusted`
EDGE_GOAL = 1e-9  # of the mesh for the first core, whose λ is close to the onset's
INWARD_REACH, INWARD_SLACK = 10.0, 1e-3  # times their distance: where smaller cores can lie


def new_findings(parameters: Floats, most: int) -> Findings:
    return Findings(parameters.shape[1], most - 1)


def plain(
    programs: Programs, path: Path, plan: Plan, parameters: Floats, points: Indices, most: int
) -> Findings:
    findings = new_findings(parameters, most)
    hard = partial(at_easy_end, programs, plan) if path is Path.PARAMETER else None
    follow(programs.plain(path), plan, parameters, points, most, findings, hard)
    return findings


def through_onset(
    programs: Programs,
    path: Path,
    plan: Plan,
    parameters: Floats,
    points: Indices,
    most: int,
    bound: Bound,
    side: int,
    depletion: Depletion,
) -> Findings:
    """For a core that starts at one end: in the logarithm until it forms, and then by its edge."""
    findings = new_findings(parameters, most)
    parameters = np.vstack(
        [parameters, rounded_for_sharing(np.stack([depletion.power, depletion.reference]))]
    )
    program, forms = programs.logarithmic(path, bound, side), depletion.power[points] > LEAST_POWER
    if not forms.all():
        follow(program, plan, parameters, points[~forms], most, findings)
    if forms.any():
        before = plan._replace(ends_flat=True)
        for walked in follow(program, before, parameters, points[forms], most, findings):
            _past_onset(programs, plan, parameters, most, walked, bound, side, findings)
    return findings


def _first_cores(
    programs: Programs, plan: Plan, last: Solutions, bound: Bound, side: int
) -> Solutions:
    """Solutions with a small core, from those just before the onset. λ is left free."""
    core = np.full(len(last), FIRST_CORE_FOR_FOLDS if plan.every_fold else FIRST_CORE)
    first_cell = last.store.mesh[last.store.first[last.numbers], 0]
    trusted = np.minimum(
        np.maximum(TRUSTED_CORES * core, TRUSTED_CELLS * first_cell), MOST_UNTRUSTED
    )
    program = programs.edge(last.program.form.path, bound, (1 - side,))
    power, dying = last.row(POWER), programs.model.fields.index(bound.field)
    zone = Zone(core, trusted, 1.0, 0 * core)
    seeds = seed_edges(last, dying, [zone], lambda z, of: np.exp(z / power[of.points]), program)
    how: Start = guessing(program, plan)._replace(goal=EDGE_GOAL, held=program.form.constants[0])
    return solve_from_guess(program, how, last.parameters, last.points, seeds)[0]


def _past_onset(
    programs: Programs,
    plan: Plan,
    parameters: Floats,
    most: int,
    before: Walked,
    bound: Bound,
    side: int,
    findings: Findings,
) -> None:
    """Go on from the first core, inwards to the onset and outwards, for targets that need it."""
    family, flat_arcs = before.family, before.told("flat_arc")
    goes_on = (before.targets["release"] == Release.FLAT) | ~before.released & (flat_arcs >= 0)
    if not plan.every_crossing:
        goes_on &= before.tallies["crossings"] == 0
    if not goes_on.any():
        return
    stuck = family.points[goes_on & ~before.released]
    at_onset = ~before.released & (np.abs(before.told("lam") - family.lambdas) < ONSET_MARGIN)
    findings.at_onset[family.points[goes_on & at_onset]] = True
    family = replace(family, curves=before.told("column"))[goes_on]
    findings.complete[family.points], findings.cause[family.points] = False, Cause.NO_START
    columns, firsts = np.unique(family.curves, return_index=True)
    arcs = flat_arcs[goes_on][firsts]
    last = Solutions(before.starts.program, family.parameters, before.arcs, arcs, columns)
    cores = _first_cores(programs, plan, last, bound, side)
    family, arcs = on_seeds(family, cores), arcs[np.searchsorted(columns, cores.points)]
    if not len(cores):
        return

    plan = plan._replace(leader=cores.program.form.constants[0])
    origins = cores.store.lambdas[cores.numbers, 0]
    reach = INWARD_REACH * (np.abs(origins - before.arcs.lambdas[arcs, 0]) + INWARD_SLACK)
    near = np.abs(family.lambdas - origins[family.curves]) < reach[family.curves]
    wanted = np.ones(len(near), bool)
    if near.any():
        inward = plan._replace(every_crossing=True, ends_flat=True)
        walked = walk(inward, cores, family[near], parameters, max(most, 4))
        starts = walked.starts[::-1]
        findings.extend(
            replace(walked, starts=starts if most > 1 else starts[starts.firsts()]), True
        )
        stuck = np.append(stuck, walked.family.points[~walked.released])
        wanted[near] = plan.every_crossing | (walked.tallies["crossings"] == 0)
        findings.complete[family.points[~wanted]] = True
        stuck = np.setdiff1d(stuck, family.points[~wanted])
    if wanted.any():
        walked = walk(plan, cores, family[wanted], parameters, most, sense=-1.0)
        turns = before.arcs.lambdas[arcs[walked.family.curves], -1] * walked.told("first_slope") < 0
        # λ leaves the onset's in proportion to the core, of which the edge is a logarithm.
        onset = (
            origins[walked.family.curves] + 1 / walked.told("first_lead") - walked.family.lambdas
        )
        findings.add_folds(walked.family.points[turns], onset[turns])
        findings.extend(walked, plan.every_crossing)
    findings.doubt[stuck] = True
