"""The stages of the search for a block of points, in the order of docs/method.md.

Every stage takes only the points that those before it left over, so easy points pay for none.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from kernels.solver.continuation import Plan
from kernels.solver.refinement import Accuracy
from kernels.solver.start import DEFAULT_GUESS
from kernels.solver.store import Floats, Indices, Records
from kernels.status import Cause, Route, Status
from sweep.solver.formulation.bounds import Bound
from sweep.solver.formulation.guess import is_eigenproblem
from sweep.solver.formulation.programs import Depletion, Programs
from sweep.solver.formulation.system import ROUNDING, Path
from sweep.solver.request import Settings
from sweep.solver.search import off_curve, rounding, routes
from sweep.solver.search.solutions import (
    Flags,
    Refined,
    Solutions,
    refine,
    solve_directly,
    solve_from_guess,
)
from sweep.solver.search.walks import FINEST_DIRECT_GOAL, FLOW_LEGS, Findings, guessing

FARTHEST = 0.15  # so that the arcs give starts from which two Newton steps will do
CHECKING_LEGS = 3  # of the flow that checks "no solution", and so nearly always fails
INVERSE_ITERATIONS = 8  # each cuts the other modes by the ratio of their distances from the guess
NO_INVERSE = (Cause.SINGULAR_JACOBIAN, Cause.ILL_CONDITIONED)

Follow = Callable[[Programs, Path, Plan, Floats, Indices, int], Findings]


class Search:
    """The steady states of one block. Points are columns of `parameters`.

    A point with states has status 0 if the search for them ran to its end, and else 1; whether
    they meet the tolerance is for the caller to add.
    """

    def __init__(
        self, programs: Programs, settings: Settings, accuracy: Accuracy, parameters: Floats
    ) -> None:
        self.programs, self.accuracy, self.parameters = programs, accuracy, parameters
        self.count = count = parameters.shape[1]
        self.max_branches = settings.max_branches
        self.plan = Plan(
            every_crossing=False,
            every_fold=False,
            logarithmic=True,
            level_weight=1.0,
            ends_flat=False,
            ends_at_bounds=False,
            leader=-1,
            goal=accuracy.goal,
            farthest=FARTHEST,
            patience=settings.max_steps,
            max_steps=settings.max_steps,
            max_iterations=settings.max_iterations,
        )
        self.states: list[Refined] = []  # those of one point are in the order of its curve
        self.status = np.full(count, Status.NO_CONVERGENCE, np.int8)
        self.cause, self.route = np.zeros((2, count), np.int8)
        self.iterations = np.zeros(count, np.int32)
        self.folds = np.full((count, settings.max_branches * (settings.branches == "all")), np.nan)
        self._at_onset, self._folded, self._fair = np.zeros((3, count), bool)

    # What can be asked for

    def first_state(self, points: Indices) -> None:
        """The state that is reached first from the easy end."""
        if self._suits_direct_step():
            points = self.direct_step(points)
        if len(points):
            points = self.continuation(points, self.plan)
        if len(points):
            self.damped_newton(points)

    def all_states(self, points: Indices) -> None:
        model = self.programs.model
        if model.unknowns and not model.continuation:  # no curve runs through its solutions
            self.guessed_state(points)
            self.mark_unfinished(points[self.status[points] == Status.CONVERGED], Cause.NO_START)
            return
        if self.programs.system.linear:
            can_die = self._can_die()[points]
            self.first_state(points[~can_die])
            points = points[can_die]
        if len(points):
            plan = self.plan._replace(every_crossing=True, every_fold=bool(self.folds.size))
            left = self.continuation(points, plan)
            self.damped_newton(left)
            self.mark_unfinished(left[self.status[left] == Status.CONVERGED], Cause.NO_START)
            self.states_off_the_curve(np.setdiff1d(points, left, assume_unique=True), plan)

    def guessed_state(self, points: Indices) -> None:
        """The state to which the guess leads. Failing that, all, of which the caller takes one."""
        model = self.programs.model
        points = self.newton_flow(points, Route.GUESS)
        points = self.defect_homotopy(
            points, through_folds=bool(model.unknowns and not model.continuation)
        )
        if len(points) and not model.unknowns:
            self.all_states(points)
        elif len(points) and model.continuation:
            self.continuation(points, self.plan)

    # The stages. Each returns the points that it leaves over.

    def direct_step(self, points: Indices) -> Indices:
        """One safe step from the default guess; for a linear problem, any solution is the one."""
        system = self.programs.system
        program = self.programs.plain(system.paths[0])
        how = guessing(program, self.plan)._replace(guess=DEFAULT_GUESS, cells=1, legs=0)
        if system.linear:
            found, attempts = solve_from_guess(
                program, how._replace(linear=True), self.parameters, points
            )
            left = self._take(points, Route.DIRECT, found, attempts)
            # Another route would meet the same Jacobian, on a mesh that may not show its fault.
            singular = np.isin(left, found.points) & np.isin(self.cause[left], NO_INVERSE)
            stopped = np.isin(self.cause[left], (Cause.MAX_CELLS, Cause.OUT_OF_BOUNDS))
            if self.plan.max_iterations > 1:  # one step solves it, and a second one shows that
                self.cause[left[~stopped]], self.route[left] = Cause.SINGULAR_JACOBIAN, Route.DIRECT
            return left[~singular]
        how = how._replace(goal=max(how.goal, FINEST_DIRECT_GOAL))
        found, attempts = solve_directly(program, how, self.parameters, points)
        attempts["cause"] = Cause.NONE  # most points that are not this easy are not in trouble
        return self._take(points, Route.DIRECT, replace(found, placed=True), attempts)

    def newton_flow(self, points: Indices, route: Route) -> Indices:
        """Damped Newton steps from the guess."""
        return self._take(points, route, *self._flow(points))

    def continuation(self, points: Indices, plan: Plan) -> Indices:
        """Along each path from an easy problem in turn. Points without a solution are left over."""
        pending = np.zeros(self.count, bool)
        pending[points] = True
        most = self.max_branches + 1 if plan.every_crossing else 1
        self._fair[points] = self.programs.system.linear or not self.programs.model.continuation
        for path in self.programs.system.paths:
            eligible = ~self._folded  # past a fold on one path, another may lead to another state
            for route, follow, suited in self._routes(path, plan.every_crossing):
                chosen = np.flatnonzero(pending & eligible & suited)
                if len(chosen):
                    findings = follow(self.programs, path, plan, self.parameters, chosen, most)
                    pending &= ~self._adopt(findings, chosen, route, plan)
                    self._folded |= findings.fold_count > 0
                    self._fair |= findings.ran_away | (findings.cause == Cause.NO_START)
                    self._at_onset |= findings.at_onset
                    if path is not Path.PARAMETER:
                        self.folds[chosen] = np.nan
                if not pending.any():
                    break
        return points[self.status[points] > Status.TOLERANCE_NOT_MET]

    def damped_newton(self, points: Indices) -> None:
        """For any state, where no first one is defined; and as a check on "no solution"."""
        by_parameter = self.route[points] == Route.PARAMETER
        refuted = points[
            (self.status[points] == Status.NO_SOLUTION) & (by_parameter | self._can_die()[points])
        ]
        if len(refuted):
            found = (
                refine(self._flow(refuted, CHECKING_LEGS)[0], self.accuracy)
                .solved()
                .solutions.points
            )
            self.status[found], self.cause[found] = Status.NO_CONVERGENCE, Cause.RUNAWAY
        fair = self._fair & (~self._folded | (not self.programs.model.continuation))
        points = np.setdiff1d(points[fair[points]], refuted, assume_unique=True)
        if len(points):
            self.defect_homotopy(self.newton_flow(points, Route.DAMPED), through_folds=True)

    def defect_homotopy(self, points: Indices, through_folds: bool) -> Indices:
        """The Newton flow again, as a curve that can be followed where damping gives up."""
        if not len(points) or self.programs.system.linear:
            return points
        findings = routes.from_guess(self.programs, self.plan, self.parameters, points)
        for starts in findings.starts:
            kept = starts[through_folds | (findings.fold_count[starts.points] == 0)]
            self._keep(refine(kept, self.accuracy), Route.DEFECT)
        self._note(points, findings.cause[points], Route.DEFECT)
        return points[self.status[points] != Status.CONVERGED]

    def states_off_the_curve(self, points: Indices, plan: Plan) -> None:
        """Add what a scan finds, where the states so far are those of the plain form."""
        programs, most = self.programs, self.max_branches + 1
        points = points[(self.route[points] <= Route.LOWER_ORDER) & ~self._can_die()[points]]
        known = [piece.solutions[np.isin(piece.solutions.points, points)] for piece in self.states]
        known = [piece for piece in known if len(piece)]
        if not known:
            return
        if not programs.model.continuation:
            starts = off_curve.scan(programs, plan, known, most)
        elif walked := off_curve.across_lattice(programs, plan, self.parameters, points, most):
            starts, targets = walked.starts, walked.family.points
            self.mark_unfinished(targets[walked.tallies["doubt"]], Cause.AT_FOLD)
            self.mark_unfinished(targets[~walked.released], Cause.STALLED)
        else:
            return
        refined = refine(starts, self.accuracy)
        self.mark_unfinished(starts.points[~refined.is_solved()], Cause.UNRESOLVED)
        refined = refined.solved()
        self.states.append(refined[off_curve.are_new(known, refined.solutions)])
        counts = sum(piece.solutions.counts() for piece in self.states)
        self.mark_unfinished(np.flatnonzero(counts > self.max_branches), Cause.MAX_BRANCHES)

    # What the stages share

    def _suits_direct_step(self) -> bool:
        """Its few even cells seldom resolve a far field, and a shared curve then costs less."""
        model = self.programs.model
        return self.programs.system.linear or not (any(model.infinite_ends) and model.continuation)

    @cached_property
    def _depletions(self) -> dict[Bound, Depletion]:
        return self.programs.depletion(self.parameters)

    def _can_die(self) -> Flags:
        return np.any(
            [np.zeros(self.count, bool), *(d.can_die for d in self._depletions.values())], axis=0
        )

    def _routes(self, path: Path, every_crossing: bool) -> Iterator[tuple[Route, Follow, Flags]]:
        """Each way to follow a path, and the points that it suits."""
        anywhere = np.ones(self.count, bool)
        if not every_crossing:
            yield Route[path.name], routes.plain, anywhere
        for bound, depletion in self._depletions.items() if self.programs.has_edges else ():
            for side in (0, 1):
                follow = partial(routes.through_onset, bound=bound, side=side, depletion=depletion)
                yield Route.DEAD_CORE, follow, depletion.can_die & depletion.may_rest[side]
        if every_crossing:
            yield Route[path.name], routes.plain, anywhere
        if self._depletions:
            yield (
                Route.ROUNDED_RATE,
                partial(rounding.walk_rounded, at_onset=self._at_onset),
                anywhere,
            )

    def _flow(self, points: Indices, legs: int = FLOW_LEGS) -> tuple[Solutions, Records]:
        program, model = self.programs.plain(self.programs.system.paths[0]), self.programs.model
        how = guessing(program, self.plan)._replace(legs=legs)
        if is_eigenproblem(model) and not model.guess:
            how = how._replace(inverse_iterations=INVERSE_ITERATIONS)
        return solve_from_guess(program, how, self.parameters, points)

    def _note(self, points: Indices, causes: Records, route: Route) -> None:
        """The first cause is kept, as the first route is the one that counts; but one that only
        leads on to a dead core is not."""
        silent = (self.cause[points] == Cause.NONE) | (
            self.cause[points] == Cause.OUT_OF_BOUNDS
        ) & (causes > 0)
        silent &= self.status[points] != Status.CONVERGED
        self.cause[points[silent]], self.route[points[silent]] = causes[silent], route

    def mark_unfinished(self, points: Indices, cause: Cause) -> None:
        points = points[self.status[points] == Status.CONVERGED]
        self.status[points], self.cause[points] = Status.TOLERANCE_NOT_MET, cause

    def _keep(self, refined: Refined, route: Route) -> None:
        """Make these the one state of their points."""
        solved = refined.is_solved()
        if not solved.all():
            self._note(refined.solutions.points[~solved], refined.results["cause"][~solved], route)
        self.states.append(refined[solved])
        points = self.states[-1].solutions.points
        self.status[points], self.cause[points], self.route[points] = Status.CONVERGED, 0, route

    def _take(self, points: Indices, route: Route, found: Solutions, attempts: Records) -> Indices:
        self.iterations[points] += attempts["iterations"]
        if attempts["cause"].any():
            failed = (attempts["cause"] > 0) & (attempts["number"] < 0)
            self._note(points[failed], attempts["cause"][failed], route)
        if len(found) or not len(points):  # a call without points is one to compile
            to_come = attempts["to_come"][attempts["number"] >= 0]
            self._keep(refine(found, self.accuracy, to_come), route)
        return points[self.status[points] != Status.CONVERGED]

    def _refined(self, starts: Solutions, plan: Plan) -> list[Refined]:
        if ROUNDING in starts.program.form.extras:
            return rounding.sharpen(self.programs, starts, plan, self.accuracy, self._depletions)
        return [refine(starts, self.accuracy)]

    def _adopt(self, findings: Findings, chosen: Indices, route: Route, plan: Plan) -> Flags:
        """Refine what a route found and keep it where it is the best yet. Returns the settled."""
        cause, found, kept, pieces = (
            findings.cause,
            np.zeros(self.count, int),
            np.zeros(self.count, int),
            [],
        )
        for starts in filter(len, findings.starts):
            found += starts.counts()
            for piece in self._refined(starts, plan):
                solved = piece.is_solved()
                cause[piece.solutions.points[~solved]] = piece.results["cause"][~solved]
                pieces.append(piece[solved])
                kept += pieces[-1].solutions.counts()
        fault = search_fault(findings, found, kept, plan.every_crossing, self.max_branches)
        settled = findings.complete & (fault == Cause.NONE)
        better = settled | (kept > 0) & (self.status == Status.NO_CONVERGENCE)

        if self.status[better].min(initial=Status.NO_CONVERGENCE) < Status.NO_CONVERGENCE:
            self.states = [piece[~better[piece.solutions.points]] for piece in self.states]
        self.states += [piece[better[piece.solutions.points]] for piece in pieces]
        self.status[better], self.cause[better] = Status.TOLERANCE_NOT_MET, Cause.NONE
        self._note(chosen, np.where(cause > 0, cause, fault)[chosen], route)
        self.status[settled] = np.where(found[settled], Status.CONVERGED, Status.NO_SOLUTION)
        self.cause[settled] = np.where(found[settled], Cause.NONE, Cause.PAST_FOLD)
        if self.folds.size:
            self.folds[better] = findings.folds[better]
        return settled


def search_fault(
    findings: Findings, found: Indices, kept: Indices, every_crossing: bool, max_branches: int
) -> Records:
    """For a walk that went as far as it had to: the `Cause` why its states are not the answer.

    With none and no state, the curve has turned at a fold and ended short of the target.
    """
    folded, whole = findings.fold_count > 0, (found == 0) | every_crossing
    crowded = (found > max_branches) | (findings.fold_count > max_branches) & ~findings.ran_away
    faults = {
        Cause.AT_FOLD: findings.doubt,
        Cause.UNRESOLVED: kept < found,
        Cause.BRANCH_POINT: findings.forked & whole,
        Cause.RUNAWAY: ~folded & whole & (findings.ran_away | (found == 0)),
        Cause.MAX_BRANCHES: crowded & every_crossing,
    }
    first = np.zeros(len(found), np.int8)
    for cause, holds in reversed(faults.items()):
        first[holds] = cause.value
    return first
