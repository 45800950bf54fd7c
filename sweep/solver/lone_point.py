"""One point, without the bookkeeping of a search, which takes twenty times as long as its numerics.

It makes the calls of the search's first two stages, in memory that is kept from point to point, so
it gives the same bits. It only ever finds a point converged. At anything out of the ordinary it
gives up, and the search starts afresh.
"""

import math
import threading
from collections.abc import Collection
from typing import Any

import numpy as np

from kernels.collocation.store import Floats, Store
from kernels.collocation.workspace import Outgrown
from kernels.continuation import crossings, curve_walk
from kernels.continuation.arcs import correct_arcs
from kernels.continuation.crossings import ARC_VECTORS, TALLY, Curves
from kernels.continuation.folds import FOLD
from kernels.continuation.records import ARC, TARGET, WALK
from kernels.estimate import refinement
from kernels.estimate.refinement import RESULT, Rough
from kernels.newton import safe_step, start
from kernels.newton.start import ATTEMPT
from kernels.status import Route
from sweep.codegen.kernel_cache import cached
from sweep.compiled.programs import Programs
from sweep.formulation.system import Path
from sweep.solver.block import is_audited
from sweep.solver.request import Request
from sweep.solver.search import walks
from sweep.solver.search.families import Scaling
from sweep.solver.search.stages import Search
from sweep.solver.states.accuracy import accuracy_for
from sweep.solver.states.solutions import new_store, no_seeds
from sweep.solver.variables import own_name

Numbers = dict[str, Any]  # of NumPy's types
_DIRECT = np.int8(Route.DIRECT)


class _GivenUp(Exception):
    pass


class _Solver:
    """One thread's memory, and its calls."""

    def __init__(self, programs: Programs, request: Request) -> None:
        settings, self.path = request.settings, programs.system.paths[0]
        self.program = program = programs.plain(self.path)
        self.scaling, self.linear = Scaling(programs.model), programs.system.linear
        self.point, self.curve = np.empty((2, len(program.parameters), 1))
        self.accuracy = accuracy_for(settings.tolerance, False, False, settings.max_iterations)
        self.unplaced = self.accuracy._replace(most_travel=np.inf)
        self.plan = plan = Search(programs, settings, self.accuracy, self.point).plan
        self.direct = walks.direct_start(program, plan)
        self.easy, self.origin = walks.easy_start(program, plan), walks.origin_start(program, plan)

        self.column, self.attempt = np.zeros(1, np.int64), np.empty(1, ATTEMPT)
        self.no_seeds = no_seeds(program)
        self.ends, self.origins, self.starts, self.fine = (new_store(program, 0, 0) for _ in "1234")
        self.from_guess = Rough(self.point, self.column, self.column[:0], np.empty(0, bool))
        self.from_start = Rough(self.point, self.column, self.column, np.zeros(1, bool))
        self.results, self.outputs = np.empty(1, RESULT), np.empty((1, 2 * program.problem.results))
        self.walk, self.targets, self.tallies = (np.zeros(1, x) for x in (WALK, TARGET, TALLY))
        self.result, self.target, self.tally = self.results[0], self.targets[0], self.tallies[0]
        self.walk[["stop_target", "sense", "lowest", "highest"]] = 1, 1, -np.inf, np.inf
        self.new_walk, self.fold_lambdas = self.walk.tobytes(), np.empty((1, 0))
        self.walk_bytes = self.walk.view(np.uint8).data
        arcs = new_store(program, 0, 0, ARC_VECTORS)
        order, no_folds = np.arange(len(arcs.owner)), np.empty(0, FOLD)
        notes, bounds = np.empty(len(order), ARC), np.zeros(2, np.int64)
        corrections = walks.no_corrections(program, len(arcs.mesh))
        unlocated = np.full_like(order, -1)
        self.curves = Curves(arcs, notes, corrections, order, bounds, unlocated, no_folds, arcs)
        self.disputed, self.served = notes["disputed"], notes["served"]
        self._entry_points: dict[Any, Any] = {}
        self.route, self.steps = np.int8(Route[self.path.name]), 0

    def _call(self, kernel: Any, *arguments: Any) -> None:
        """The types never change, so Numba need not work them out again."""
        if kernel not in self._entry_points:
            signature = tuple(map(cached(kernel).typeof_pyval, arguments))
            self._entry_points[kernel] = kernel.compile(signature)
        if not self._entry_points[kernel](*arguments):
            raise _GivenUp  # a store is full

    def _found(self, kernel: Any, how: Any, parameters: Floats, seeds: Store, store: Store) -> None:
        store.used.fill(0)
        given = how, parameters, self.column, seeds, self.attempt, store
        self._call(kernel, self.program.problem, self.work, *given)
        if not store.used[0]:
            raise _GivenUp

    def _refined(self, accuracy: Any, rough: Rough, source: Store) -> float:
        """Returns the estimate."""
        self.fine.used.fill(0)
        for round_ in range(refinement.ROUNDS):
            given = accuracy, self.direct, rough, round_, self.fine if round_ else source
            found = self.column, self.results, self.outputs, self.fine
            self._call(refinement.refine, self.program.problem, self.work, *given, *found)
            if self.result["latest"] < 0:
                break
        self.steps += int(self.result["iterations"])
        return self.result["estimate"]

    def _linear(self) -> float:
        self._found(start.solve_from_guess, self.direct, self.point, self.no_seeds, self.starts)
        self.steps += int(self.attempt[0]["iterations"])
        self.from_start.settled[0] = self.attempt[0]["to_come"] <= self.accuracy.correction
        return self._refined(self.unplaced, self.from_start, self.starts)

    def _along_its_curve(self) -> float:
        """As `walks.follow`."""
        with np.errstate(all="ignore"):
            self.curve[:], lambdas = self.scaling.split(self.point)
        lam = lambdas[0]
        self._found(start.solve_from_guess, self.easy, self.curve, self.no_seeds, self.ends)
        self._found(safe_step.find_origins, self.origin, self.curve, self.ends, self.origins)
        if lam <= self.origins.lambdas[0, 0]:
            near = self.ends if self.path is Path.PARAMETER else self.origins
            near.lambdas[0, 0] = 0
            return self._refined(self.unplaced, self.from_start, near)
        self._walk_to(lam)
        return self._refined(self.accuracy, self.from_start, self.starts)

    def _walk_to(self, lam: float) -> None:
        curves, arcs = self.curves, self.curves.arcs
        self.walk_bytes[:], self.target["lam"] = self.new_walk, lam
        arcs.used.fill(0)
        given = self.plan, self.curve, self.origins, 0, self.walk, self.targets, arcs, curves.notes
        self._call(curve_walk.walk_curves, self.program.problem, self.work, *given)
        count = curves.bounds[1] = arcs.used[0]
        if len(curves.corrections) and len(served := self.served[:count].nonzero()[0]):
            curves.corrections[:, : arcs.used[1]] = 0
            walked = self.curve, self.walk, arcs, curves.notes, served, curves.corrections
            self._call(correct_arcs, self.program.problem, self.work, *walked)
        self.starts.used.fill(0)
        told = self.tallies, self.fold_lambdas, self.starts
        self._call(
            crossings.find_crossings, curves, self.walk, self.targets, self.column, 1, 0, *told
        )
        tally = self.tally
        several = self.path is not Path.PARAMETER and (tally["folds"] or self.target["forked"])
        disputed = any(self.disputed[:count].tolist())
        if tally["crossings"] != 1 or tally["doubt"] or disputed or several:
            raise _GivenUp

    def solve(self, parameters: Floats) -> tuple[np.int8, float]:
        """Returns the route and the estimate."""
        self.point[:], self.work, self.steps = parameters, self.program.work, 0
        if self.linear:
            return _DIRECT, self._linear()
        estimate = self._refined(self.accuracy, self.from_guess, self.fine)
        if estimate == estimate or self.result["cause"]:
            return _DIRECT, estimate
        return self.route, self._along_its_curve()


class LonePoint:
    def __init__(self, programs: Programs, request: Request) -> None:
        model = programs.model
        self._programs, self._request, self._threads = programs, request, threading.local()
        self._route = own_name(model, "route")
        flags = "status", "limit", own_name(model, "cause"), own_name(model, "remark")
        self._zeros = dict.fromkeys(flags, np.int8(0))

    def suits(self, variables: Collection[str]) -> bool:
        """Whether those two stages give these variables, and their state needs no other check."""
        model, system = self._programs.model, self._programs.system
        given = {*self._zeros, self._route, "error_estimate", "cells", "newton_steps"}
        other_start = model.guess or model.unknowns or any(model.infinite_ends)
        checked = is_audited(self._programs) or system.canonical.balances.jumps or model.tables
        return given.union(model.outputs).issuperset(variables) and not (other_start or checked)

    def solve(self, parameters: Floats) -> Numbers | None:
        """The variables at one column of parameters, or None if that takes a search."""
        if not self._programs.is_valid(parameters)[0]:
            return None
        if not hasattr(self._threads, "solver"):
            self._threads.solver = _Solver(self._programs, self._request)
        solver: _Solver = self._threads.solver
        try:
            route, estimate = solver.solve(parameters)
        except (_GivenUp, Outgrown):
            return None
        values = {name: solver.outputs[0, k] for k, name in enumerate(self._programs.model.outputs)}
        accurate = estimate <= self._request.settings.tolerance
        if not (accurate and all(map(math.isfinite, values.values()))):
            return None
        counts = {"cells": solver.result["cells"], "newton_steps": np.int32(solver.steps)}
        return self._zeros | {self._route: route, "error_estimate": estimate} | counts | values
