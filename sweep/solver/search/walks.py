"""Curves of solutions: where they start, the walks along them, and what those find."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from kernels.collocation.store import Floats, Indices, Records, Store
from kernels.continuation import crossings, curve_walk, folds
from kernels.continuation.arcs import PLACES, correct_arcs
from kernels.continuation.crossings import ARC_VECTORS, TALLY, Curves
from kernels.continuation.folds import FOLD
from kernels.continuation.records import ARC, TARGET, WALK, Plan, Release
from kernels.continuation.releases import EASY_LAMBDA
from kernels.lanes.types import WIDTH
from kernels.newton.start import DEFAULT_GUESS, FLOW_LEGS, NOTHING, OWN_GUESS, Start
from kernels.profiles import TERMS
from kernels.status import Cause
from sweep.codegen.kernel_cache import cached
from sweep.compiled.program import Program
from sweep.expr.algebra import leaves
from sweep.formulation.system import Path
from sweep.model.model import Model
from sweep.solver.search.families import Family, neighbourly_order
from sweep.solver.states.solutions import (
    CELLS_EACH,
    Flags,
    Solutions,
    fill,
    new_store,
    origins_of,
    solve_from_guess,
)

HIGHEST_ORIGIN = 200.0  # for a parameter that hardly matters
DAMPED_CELLS = 6  # on fewer, the Newton flow of a nonlinear problem is not that of its equations
FLAT_CELLS = 2  # for a flat easy end. From one, the origin is lower and the walk longer.
# In its last leg the flow accepts a solution that the mesh is still closing in on. At an easy end
# that is a layer on its way to infinity, whose curve costs several times the flow from the guess.
EASY_LEGS = FLOW_LEGS - 1
FINEST_DIRECT_GOAL = 1e-6  # a direct step's few even cells reach no finer one
FEWEST_FOLDS = 8  # whose λ is told, even where only the first state is asked for
LONG_WALK = 300  # steps, which curves that do come back hardly ever need
ARCS_EACH = 8  # first room, for each walk

Starts = Callable[[Floats, Indices], Iterable[Solutions]]  # for some columns of parameters


@dataclass(frozen=True)
class Walked:
    """What a set of walks found. `targets`, `tallies` and `fold_lambdas` go by target."""

    family: Family
    starts: Solutions  # those of a point are in the order of its walk
    walks: Records
    walk_of: Indices  # (target)
    targets: Records
    tallies: Records
    fold_lambdas: Floats
    arcs: Store

    def told(self, name: str) -> Records:
        """That member of each target's WALK."""
        return self.walks[name][self.walk_of]

    @property
    def released(self) -> Flags:
        return self.targets["release"] != Release.NEVER

    @property
    def causes(self) -> Records:
        """Why each target's walk was given up. More steps are no use to one that leads away."""
        cause = self.told("cause")
        away = self.told("slope") * (self.told("lam") - self.family.lambdas) > 0
        endless = away & (cause == Cause.MAX_STEPS) & (self.told("steps") > LONG_WALK)
        return np.where(endless, Cause.ENDLESS, cause)


class Findings:
    """What is known of the curve of each point of a block. Points not tried have nothing set."""

    def __init__(self, count: int, most_folds: int) -> None:
        self.starts: list[Solutions] = []
        self.complete = np.zeros(count, bool)  # all that was asked for is in `starts`
        self.ran_away = np.zeros(count, bool)  # that is how the curve ended
        self.returned = np.zeros(count, bool)  # or it went back to the easy end
        self.at_onset = np.zeros(count, bool)  # a dead core starts to form at the target itself
        self.doubt = np.zeros(count, bool)  # a state may lie on either side of the target
        self.forked = np.zeros(count, bool)  # another curve branches off
        self.cause = np.zeros(count, np.int8)
        self.fold_count = np.zeros(count, np.int64)
        self.folds = np.full((count, most_folds), np.nan)  # their λ, above the point's own

    def extend(self, walked: Walked, every_crossing: bool) -> None:
        """Add the next stretch of these points' curves."""
        points, targets, tallies = walked.family.points, walked.targets, walked.tallies
        self.starts.append(walked.starts)
        complete = (
            walked.released if every_crossing else walked.released | (tallies["crossings"] > 0)
        )
        self.complete[points] = complete
        self.ran_away[points] = targets["release"] >= Release.FLAT
        self.returned[points] = targets["release"] == Release.RETURNED
        self.doubt[points] |= tallies["doubt"]
        self.forked[points] |= targets["forked"]
        self.cause[points] = np.where(complete, 0, walked.causes) if not complete.all() else 0
        listed = min(self.folds.shape[1], walked.fold_lambdas.shape[1])
        for k in range(min(tallies["folds"].max(initial=0), listed)):
            has = tallies["folds"] > k
            self.add_folds(points[has], walked.fold_lambdas[has, k] - walked.family.lambdas[has])
        self.fold_count[points] += np.maximum(tallies["folds"] - listed, 0)

    def add_folds(self, points: Indices, lambdas: Floats) -> None:
        room = self.fold_count[points] < self.folds.shape[1]
        self.folds[points[room], self.fold_count[points[room]]] = lambdas[room]
        self.fold_count[points] += 1


def walk(
    plan: Plan,
    seeds: Solutions,
    family: Family,
    parameters: Floats,
    most: int,
    sense: Floats | float = 1.0,
    window: tuple[Floats, Floats] | None = None,
) -> Walked:
    """From each seed that has targets; `family.curves` are places in `seeds`.

    Up to `most` starts are made for each target, at its own column of `parameters`.
    """
    program, count = seeds.program, len(family.points)
    firsts = np.flatnonzero(np.diff(family.curves, prepend=-1))
    stops = np.append(firsts[1:], count)[: len(firsts)]
    used = family.curves[firsts]
    order = np.arange(len(used))
    if len(used) > WIDTH:  # like walks share a batch, so that few lanes wait for others
        senses, own = (
            np.broadcast_to(sense, len(seeds))[used],
            seeds.parameters[:, seeds.points[used]],
        )
        order = neighbourly_order(np.vstack([senses, family.lambdas[stops - 1], own]))
    walks, used = np.zeros(len(order), WALK), used[order]
    walks["column"], walks["seed"] = seeds.points[used], seeds.numbers[used]
    walks["first_target"], walks["stop_target"] = firsts[order], stops[order]
    walks["sense"] = np.broadcast_to(sense, len(seeds))[used]
    walks["lowest"], walks["highest"] = (
        (end[used] for end in window) if window else (-np.inf, np.inf)
    )
    targets = np.zeros(count, TARGET)
    targets["lam"] = family.lambdas
    notes = np.empty(0, ARC)

    def run(done: int, arcs: Store) -> int:
        nonlocal notes
        notes = np.concatenate([notes, np.empty(len(arcs.owner) - len(notes), ARC)])
        arguments = seeds.parameters, seeds.store, done, walks, targets, arcs, notes
        return cached(curve_walk.walk_curves)(program.problem, program.work, plan, *arguments)

    room = ARCS_EACH * len(walks) + 64
    arcs = new_store(program, room, CELLS_EACH * room, ARC_VECTORS)
    arcs = fill(arcs, len(walks), run, walks, targets)
    curves = _as_curves(plan, seeds, walks, arcs, notes)
    tallies, fold_lambdas = np.empty(count, TALLY), np.empty((count, max(most - 1, FEWEST_FOLDS)))
    owners = np.ascontiguousarray(family.points)

    def cross(done: int, starts: Store) -> int:
        arguments = targets, owners, most, done, tallies, fold_lambdas, starts
        return cached(crossings.find_crossings)(curves, walks, *arguments)

    room = count * min(most, 3)
    starts = fill(new_store(program, room, 2 * CELLS_EACH * room), len(walks), cross)
    found = replace(Solutions.all_in(program, parameters, starts), placed=True)
    walk_of = np.repeat(np.argsort(order), stops - firsts)
    return Walked(family, found, walks, walk_of, targets, tallies, fold_lambdas, arcs)


def _as_curves(plan: Plan, seeds: Solutions, walks: Records, arcs: Store, notes: Records) -> Curves:
    """The arcs in order and corrected, with each disputed fold located."""
    program, count = seeds.program, arcs.used[0]
    order = np.argsort(arcs.owner[:count], kind="stable")
    bounds = np.searchsorted(arcs.owner[order], np.arange(len(walks) + 1))
    disputed = np.flatnonzero(notes["disputed"][:count])
    disputed = disputed[np.argsort(arcs.cells[disputed], kind="stable")]
    fold_of, located = np.full(count, -1), np.empty(len(disputed), FOLD)
    fold_of[disputed] = np.arange(len(disputed))

    def run(done: int, store: Store) -> int:
        if not len(disputed):  # the kernel need not even be compiled
            return 0
        arguments = seeds.parameters, walks, arcs, notes, disputed[done:], located[done:], store
        return done + cached(folds.locate_folds)(program.problem, program.work, plan, *arguments)

    room = new_store(program, len(disputed), 4 * int(arcs.cells[disputed].sum()), ARC_VECTORS)
    at_folds, corrections = fill(room, len(disputed), run), _corrections(seeds, walks, arcs, notes)
    return Curves(arcs, notes, corrections, order, bounds, fold_of, located, at_folds)


def no_corrections(program: Program, cells: int) -> Floats:
    """Room for those of `correct_arcs`. Only along a parameter can points share an arc."""
    places = PLACES if program.form.path is Path.PARAMETER else 0
    return np.zeros((places, cells, program.problem.fields * TERMS))


def _corrections(seeds: Solutions, walks: Records, arcs: Store, notes: Records) -> Floats:
    program, served = seeds.program, np.flatnonzero(notes["served"][: arcs.used[0]])
    corrections = no_corrections(program, arcs.used[1])
    served = served[np.argsort(arcs.cells[served], kind="stable")]

    def run(done: int, arcs: Store) -> int:
        arguments = seeds.parameters, walks, arcs, notes, served, corrections
        return cached(correct_arcs)(program.problem, program.work, *arguments)

    if len(corrections):
        fill(arcs, len(served), run)
    return corrections


def guessing(program: Program, plan: Plan, lam: float = 0.0) -> Start:
    """Damped Newton steps from the model's guess."""
    return Start(
        lam, plan.goal, plan.max_iterations, OWN_GUESS, DAMPED_CELLS, FLOW_LEGS, NOTHING, 0
    )


def direct_start(program: Program, plan: Plan) -> Start:
    """Undamped steps from the default guess, on one cell."""
    how = guessing(program, plan)._replace(guess=DEFAULT_GUESS, cells=1, legs=0)
    if program.form.system.linear:
        return how._replace(linear=True)
    return how._replace(goal=max(how.goal, FINEST_DIRECT_GOAL))


def easy_start(program: Program, plan: Plan) -> Start:
    how, system = guessing(program, plan, EASY_LAMBDA), program.form.system
    how = how._replace(legs=EASY_LEGS)
    if program.form.watched:
        return how
    if system.has_linear_transport:
        return how._replace(cells=1)
    return how._replace(cells=FLAT_CELLS) if _is_closed_system(system.model) else how


def _is_closed_system(model: Model) -> bool:
    """Whether it has several fields, and only slopes are given at one end, as in a pellet. Without
    sources they are then flat, whatever their diffusivities."""
    ends = (leaves(rows, "field") for rows in (model.left, model.right))
    closed = any(used and all(node.value[1] for node in used) for used in ends)
    return closed and len(model.fields) > 1 and not (model.unknowns or any(model.infinite_ends))


def origin_start(program: Program, plan: Plan) -> Start:
    highest = HIGHEST_ORIGIN if program.form.path is Path.PARAMETER else 0.0
    return guessing(program, plan, highest)._replace(goal=max(plan.goal, FINEST_DIRECT_GOAL))


def origins_above(ends: Solutions, plan: Plan) -> tuple[Solutions, Solutions]:
    """Those of the solutions at the easy end whose curves have an origin, and these origins."""
    origins, attempts = origins_of(origin_start(ends.program, plan), ends)
    return ends[attempts["number"] >= 0], origins


def easy_ends_near(starts: Solutions, plan: Plan) -> tuple[Solutions, Solutions]:
    """As `origins_above`, from states that are close to those at the easy end."""
    seeds, how = starts.compacted(), guessing(starts.program, plan, EASY_LAMBDA)
    seeds.lambdas[:] = EASY_LAMBDA
    ends = solve_from_guess(starts.program, how, starts.parameters, starts.points, seeds)[0]
    return origins_above(ends, plan)


def find_easy_ends(
    program: Program, plan: Plan, parameters: Floats, otherwise: Starts | None = None
) -> tuple[list[tuple[Solutions, Solutions]], Records]:
    """Solutions at the easy end, paired with the origins of their curves; and each curve's `Cause`.

    The model's guess is only a help: where it leads elsewhere, the default one is used; and
    where that fails too, the starts that `otherwise` gives.
    """
    system = program.form.system
    columns, found = np.arange(parameters.shape[1]), []
    causes = np.full(len(columns), Cause.NO_START, np.int8)
    how = easy_start(program, plan)
    for guess in (OWN_GUESS, DEFAULT_GUESS)[: 1 + bool(system.model.guess)]:
        ends, attempts = solve_from_guess(program, how._replace(guess=guess), parameters, columns)
        causes[columns] = np.where(attempts["cause"] > 0, attempts["cause"], Cause.NO_START)
        ends, origins = origins_above(ends, plan)
        found.append((ends, origins))
        if len(origins) == len(columns):
            return found, causes
        columns = np.setdiff1d(columns, origins.points, assume_unique=True)
    for starts in otherwise(parameters, columns) if otherwise else ():
        found.append(easy_ends_near(replace(starts, parameters=parameters), plan))
    return found, causes


def on_seeds(family: Family, seeds: Solutions) -> Family:
    """The targets whose curves have a seed, with its place in `seeds` as their curve."""
    place = np.full(family.parameters.shape[1], -1)
    place[seeds.points] = np.arange(len(seeds))
    kept = replace(family, curves=place[family.curves])
    return kept if len(seeds) == len(place) else kept[kept.curves >= 0]


def follow(
    program: Program,
    plan: Plan,
    parameters: Floats,
    points: Indices,
    most: int,
    findings: Findings,
    otherwise: Starts | None = None,
) -> list[Walked]:
    """The curves of these points from the easy end, for up to `most` states of each."""
    family = Family.of(program.form.system.model, program.form.path, parameters, points)
    found, causes = find_easy_ends(program, plan, family.parameters, otherwise)
    findings.cause[family.points] = causes[family.curves]
    walks = (follow_from(*pair, plan, family, parameters, most, findings) for pair in found)
    return [walked for walked in walks if walked]


def follow_from(
    ends: Solutions,
    origins: Solutions,
    plan: Plan,
    family: Family,
    parameters: Floats,
    most: int,
    findings: Findings,
) -> Walked | None:
    """The same from these easy ends, for the targets on their curves."""
    program, targets = origins.program, on_seeds(family, origins)
    # Below the origin of its curve, a point is one safe step from the easy end.
    below = np.less if plan.every_crossing else np.less_equal  # the walk finds the origin too
    easy = below(targets.lambdas, origins.store.lambdas[origins.numbers, 0][targets.curves])
    if easy.any():
        near = origins if program.form.path is not Path.PARAMETER else ends
        store = replace(near[targets.curves[easy]], points=targets.points[easy]).compacted()
        store.lambdas[:] = 0
        findings.starts.append(Solutions.all_in(program, parameters, store))
        findings.complete[targets.points[easy]], findings.cause[targets.points[easy]] = True, 0
    if not plan.every_crossing:
        targets = targets[~easy]
    if not len(targets.points):
        return None
    walked = walk(plan, origins, targets, parameters, most)
    findings.extend(walked, plan.every_crossing)
    return walked
