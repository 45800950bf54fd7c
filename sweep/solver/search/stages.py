"""The order in which things are tried on a block of points, and the status that each earns.

Every stage takes only the points that those before it left over, so easy points pay for none.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from kernels.solver.refinement import Accuracy
from kernels.solver.start import Start
from kernels.solver.stepping import Plan
from kernels.solver.store import Floats, Indices
from kernels.status import Limit, Status
from sweep.solver.formulation.bounds import Bound
from sweep.solver.formulation.program import Program
from sweep.solver.formulation.programs import Mortality, Programs
from sweep.solver.formulation.system import ROUNDING, Path
from sweep.solver.request import Settings
from sweep.solver.search import rounding, routes
from sweep.solver.search.routes import Curves, Flags
from sweep.solver.search.solutions import Refined, refine, solve_directly

CARE_FOR_ALL = 0.1  # see `Plan.care`
SECOND_CARE = 1e-3  # for a walk that got stuck, perhaps on a curve that only a coarse mesh has

Route = Callable[[Programs, Path, Plan, Floats, Indices], Curves]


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
        self.plan = Plan(
            start=Start.EASY,
            every_branch=False,
            linear=False,
            keep_last=False,
            flatness=routes.FLATNESS,
            narrowest=routes.NARROWEST,
            care=1.0,
            max_steps=settings.max_steps,
            max_iterations=settings.max_iterations,
            max_branches=settings.max_branches,
        )
        self.states: list[Refined] = []  # those of one point are in the order of its curve
        self.status = np.full(count, Status.NO_CONVERGENCE, np.int8)
        self._at_onset = np.zeros(count, bool)
        self.limit = np.zeros(count, np.int8)
        self.iterations = np.zeros(count, np.int64)
        self.folds = np.full((count, settings.max_branches * (settings.branches == "all")), np.nan)

    @cached_property
    def _mortalities(self) -> dict[Bound, Mortality]:
        return self.programs.mortality(self.parameters)

    def first(self, points: Indices) -> None:
        """The state that is reached first from the easy end."""
        self._continue(self._direct(points), self.plan)

    def every(self, points: Indices) -> None:
        """All states on the curve through the easy end."""
        if self.programs.system.linear:
            mortal = self._mortal()[points]
            self.first(points[~mortal])
            points = points[mortal]
        self._continue(points, self.plan._replace(every_branch=True, care=CARE_FOR_ALL))

    def guessed(self, points: Indices) -> Indices:
        """The state to which the model's guess leads. Returns the points where it leads to none."""
        return self._at_target(
            self.programs.guessed(), self.plan._replace(start=Start.GUESS), points
        )

    def _direct(self, points: Indices) -> Indices:
        system = self.programs.system
        plan = self.plan._replace(start=Start.TARGET, linear=system.linear)
        program = self.programs.plain(system.paths[0])
        points = self._at_target(program, plan, points)
        if len(points) and system.may_be_monotone:
            points = self._at_target(program, plan._replace(start=Start.MONOTONE), points)
        return points

    def _solve_at_target(self, program: Program, plan: Plan, points: Indices) -> Refined:
        rough, steps = solve_directly(program, plan, self.parameters, points)
        self.iterations[points] += steps
        accuracy = self.accuracy
        if plan.start == Start.GUESS or plan.linear:  # no feedback casts doubt on the branch
            accuracy = accuracy._replace(growth=np.inf)
        return refine(rough, accuracy).solved()

    def _at_target(self, program: Program, plan: Plan, points: Indices) -> Indices:
        refined = self._solve_at_target(program, plan, points)
        self.states.append(refined)
        self.status[refined.solutions.points] = Status.CONVERGED
        return points[self.status[points] != Status.CONVERGED]

    def _mortal(self) -> Flags:
        return np.any(
            [np.zeros(self.count, bool), *(m.can_die for m in self._mortalities.values())], axis=0
        )

    def _routes(self, every_branch: bool) -> Iterator[tuple[Route, Flags]]:
        """Each route, and the points that it suits."""
        anywhere = np.ones(self.count, bool)
        if not every_branch:
            yield routes.plain, anywhere
        for bound, mortality in self._mortalities.items():
            for side in (0, 1):
                route = partial(routes.through_onset, bound=bound, side=side, mortality=mortality)
                yield route, mortality.can_die & mortality.may_rest[side]
        if every_branch:
            yield routes.plain, anywhere
        if self._mortalities:
            yield partial(rounding.walk_rounded, at_onset=self._at_onset), anywhere

    def _continue(self, points: Indices, plan: Plan) -> None:
        if not len(points):
            return
        system = self.programs.system
        plan = plan._replace(linear=system.linear and not plan.every_branch)
        pending, folded, escaped = np.zeros((3, self.count), bool)
        pending[points] = True
        for path in system.paths:
            # Past a fold on one path, another may well lead to a different state.
            eligible = ~folded
            for route, suited in self._routes(plan.every_branch):
                chosen = np.flatnonzero(pending & eligible & suited)
                for attempt in (plan, plan._replace(care=SECOND_CARE)):
                    if not len(chosen):
                        break
                    curves = route(self.programs, path, attempt, self.parameters, chosen)
                    pending &= ~self._adopt(curves, chosen, plan)
                    folded |= curves.fold_count > 0
                    escaped |= curves.ended
                    self._at_onset |= curves.at_onset
                    if path is not Path.PARAMETER:
                        self.folds[chosen] = np.nan
                    chosen = np.flatnonzero(pending & curves.worth_care & ~curves.doubt)

        no_first_state = escaped | (Path.PARAMETER not in system.paths) | system.linear
        self._last_resort(points, plan, ~folded & no_first_state)

    def _last_resort(self, points: Indices, plan: Plan, fair: Flags) -> None:
        """Damped Newton steps: as a check on "no solution", and where any state is `fair`."""
        barren = self.status == Status.NO_SOLUTION
        chosen = points[(barren | fair & (self.status == Status.NO_CONVERGENCE))[points]]
        if len(chosen):
            damped = plan._replace(start=Start.GUESS, every_branch=False)
            refined = self._solve_at_target(self.programs.guessed(), damped, chosen)
            found = refined.solutions.points
            self.states.append(refined[~barren[found]])
            status = Status.TOLERANCE_NOT_MET if plan.every_branch else Status.CONVERGED
            self.status[found] = np.where(barren[found], Status.NO_CONVERGENCE, status)

    def _adopt(self, curves: Curves, chosen: Indices, plan: Plan) -> Flags:
        """Refine what a route found and keep it where it is the best yet. Returns the settled."""
        if ROUNDING in curves.found[0].program.form.extras:
            pieces = rounding.sharpen(
                self.programs, curves.found[0], plan, self.accuracy, self._mortalities
            )
        else:
            pieces = [refine(rough, self.accuracy).solved() for rough in curves.found]
        none = np.zeros(self.count, np.int64)
        found = sum((rough.counts() for rough in curves.found), none)
        kept = sum((piece.solutions.counts() for piece in pieces), none)

        exhausted = curves.ended & (curves.fold_count > 0) & ~curves.forked
        searched = (curves.finished | exhausted) & ~curves.doubt
        overfull = found > plan.max_branches
        if plan.every_branch:
            searched &= ~curves.forked
            overfull |= (curves.fold_count > plan.max_branches) & ~exhausted
        settled = searched & (kept == found) & ~overfull
        better = settled | (kept > 0) & (self.status == Status.NO_CONVERGENCE)

        self.states = [piece[~better[piece.solutions.points]] for piece in self.states]
        self.states += [piece[better[piece.solutions.points]] for piece in pieces]
        self.status[better] = Status.TOLERANCE_NOT_MET
        self.status[settled] = np.where(found[settled], Status.CONVERGED, Status.NO_SOLUTION)
        self.iterations += curves.iterations
        limit = np.where(overfull, Limit.MAX_BRANCHES, curves.limit)
        self.limit[chosen] = np.where(self.limit[chosen], self.limit[chosen], limit[chosen])
        self.limit[settled] = Limit.NONE
        if self.folds.size:
            self.folds[better] = curves.folds[better]
        return settled
