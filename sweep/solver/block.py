"""One block of points, from parameters to the arrays of the result."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.collocation.store import Floats, Indices
from kernels.estimate.error import OUTPUT_FLOOR, SAFETY
from kernels.status import Cause, Limit, Remark, Status
from sweep.compiled.programs import Programs
from sweep.expr.algebra import leaves
from sweep.expr.evaluate import evaluate
from sweep.formulation.system import System
from sweep.solver.quantities.sensitivities import find_sensitivities
from sweep.solver.request import Request
from sweep.solver.search.families import Scaling, distinct_columns
from sweep.solver.search.legs import legs_of
from sweep.solver.search.likeness import nearest
from sweep.solver.search.nearest import NearestSearch
from sweep.solver.search.stages import Search
from sweep.solver.states.accuracy import FAR_FIELD_SHARE, FINEST_GOAL, accuracy_for
from sweep.solver.states.physical import at_fractions
from sweep.solver.states.reach import USUAL_REACH, find_reach, rounded_up
from sweep.solver.states.residual import residual_of
from sweep.solver.states.roots import changes_root
from sweep.solver.states.solutions import Flags, Refined, one_each, ranks_of
from sweep.solver.states.table_ends import goes_beyond_a_table
from sweep.solver.variables import LEG, floor_name, has_own_reach, own_name, sensitivity_name
from sweep.solver.verdict import verdict

if TYPE_CHECKING:
    from sweep.solver.quantities.scoring import Approximations

Arrays = dict[str, NDArray[Any]]


def with_lengths(programs: Programs, parameters: Floats) -> Floats:
    """The rows that a plain form takes. Points on one curve get the same lengths."""
    if not programs.system.lengths:
        return parameters
    curves = Scaling(programs.model).split(parameters)[0]
    firsts, curve_of = distinct_columns(curves)
    return np.vstack([parameters, programs.lengths(curves[:, firsts])[:, curve_of]])


def _scale(system: System, parameters: Floats) -> Floats:
    """`System.scale` at each point, from the rows of `with_lengths`."""
    rows = zip(system.lengths, parameters[len(system.model.parameters) :], strict=False)
    scale = evaluate(system.scale, {node.value: row for node, row in rows})
    return np.broadcast_to(scale, parameters.shape[1])


def _reach(search: Search, request: Request) -> Floats:
    """Of each point's profiles, far enough for all its states."""
    if not has_own_reach(search.programs.model, request):
        return np.broadcast_to(request.reach, search.count)
    reach = np.zeros(search.count)
    for solutions in filter(len, (piece.solutions for piece in search.states)):
        np.maximum.at(reach, solutions.points, find_reach(solutions))
    usual = rounded_up(USUAL_REACH * _scale(search.programs.system, search.parameters))
    return np.where(reach > 0, reach, usual)


def is_audited(programs: Programs) -> bool:
    """Whether each state must be put into the model as it was written."""
    model = programs.model
    return programs.system.is_rewritten or bool(model.solved_from or model.constraints.equations)


def find_states(
    programs: Programs, request: Request, parameters: Floats, keep: bool
) -> tuple[Search, list[Refined]]:
    """The search, and for each point the one state that closed forms are compared with."""
    model, settings = programs.model, request.settings
    every, audited = settings.branches == "all", is_audited(programs)
    keep = keep or every or audited or bool(model.guess or model.tables)
    accuracy = accuracy_for(
        settings.tolerance, bool(request.positions), keep, settings.max_iterations
    )
    if any(model.infinite_ends) and leaves(model.outputs.values(), "integral"):
        accuracy = accuracy._replace(goal=max(accuracy.goal * FAR_FIELD_SHARE, FINEST_GOAL))
    search = NearestSearch(programs, settings, accuracy, with_lengths(programs, parameters))
    known = search.known
    known.valid[:] = programs.is_valid(parameters)
    points = np.flatnonzero(known.valid)
    has_no_curve = bool(model.unknowns and not model.continuation)
    if every and not has_no_curve:
        search.all_states(points)
        chosen = nearest(search.states, search.count)[0] if model.guess else one_each(search.states)
    elif has_no_curve or model.guess or programs.is_eigenproblem:
        search.guessed_state(points)
        known.doubt(points if every else points[:0], Cause.NO_START)
        chosen = search.states
    else:  # with a `continuation`, the guesses of unknowns only start its curve
        search.first_state(points)
        chosen = search.states
    for piece in search.states:
        states = piece.solutions
        known.add_estimates(states.points, piece.results["estimate"], piece.results["cause"])
        if audited and len(states):
            misfits = residual_of(programs).misfits(states, settings.tolerance)
            known.misfit[states.points[misfits]] = True
            known.doubt(states.points[changes_root(states)], Cause.CHANGE_OF_ROOT)
    if programs.system.canonical.balances.jumps:
        known.doubt(points, Cause.JUMP_IN_DERIVATIVE)
    return search, chosen


def solve_block(
    programs: Programs,
    forms: "Approximations | None",
    request: Request,
    parameters: Floats,
    out: Arrays,
) -> None:
    """Fill `out`, which holds NaN and 0."""
    model, every = programs.model, request.settings.branches == "all"
    keep = bool(request.positions or request.sensitivities or forms and request.field_errors)
    search, chosen = find_states(programs, request, parameters, keep or request.eigenvalues > 0)
    out["newton_steps"][:] = search.iterations
    reach = _reach(search, request)
    if has_own_reach(model, request):
        out[own_name(model, "reach")][:] = reach
    for piece, slot in zip(
        search.states, branch_slots(search, len(model.outputs), every), strict=True
    ):
        _record(search, piece, slot, request, reach, out)
    status, cause = verdict(search.known, request.settings.tolerance)
    out["error_estimate"][:] = search.known.estimate
    remark = search.remark + np.int8(Remark.BEYOND_TABLE) * _beyond_tables(search, request)
    out[own_name(model, "remark")][:] = remark * (status == Status.CONVERGED.value)
    out["status"][:], out["limit"][:] = status, np.where(cause < len(Limit), cause, Limit.NONE)
    out[own_name(model, "cause")][:], out[own_name(model, "route")][:] = cause, search.route
    if every:
        _record_folds(search, out["fold"])
        if request.legs:
            _record_legs(search, out[LEG])
    if forms:
        far = _scale(programs.system, search.parameters), reach
        forms.score(search, chosen, far, out)


def _beyond_tables(search: Search, request: Request) -> Flags:
    """The points with a state that reads a table beyond its ends."""
    model, beyond = search.programs.model, np.zeros(search.count, bool)
    derived = [model.derived[name] for name in request.derived]
    for piece in (piece for piece in search.states if model.tables and len(piece.solutions)):
        elsewhere = piece.values[:, search.programs.outputs] > 0
        beyond[
            piece.solutions.points[elsewhere | goes_beyond_a_table(piece.solutions, derived)]
        ] = True
    return beyond


def branch_slots(search: Search, outputs: int, every: bool) -> list[Indices | None]:
    """Each state's index along `branch`, if there is one."""
    if not every:
        return [None] * len(search.states)
    keys = [
        piece.outputs[:, 0] if outputs else np.zeros(len(piece.outputs)) for piece in search.states
    ]
    return list(ranks_of(search.states, keys))


def _record(
    search: Search,
    piece: Refined,
    slot: Indices | None,
    request: Request,
    reach: Floats,
    out: Arrays,
) -> None:
    """Write a piece's states, and add the evidence that the quantities taken from them give."""
    model = search.programs.model
    if slot is not None:
        room = slot < request.settings.max_branches
        piece, slot = piece[room], slot[room]
    points, results = piece.solutions.points, piece.results
    if not len(points):
        return
    at = points if slot is None else (points, slot)
    known = search.known
    for (name, root), values, size in zip(
        model.outputs.items(), piece.values.T, piece.sizes.T, strict=False
    ):
        out[name][at] = values
        if request.floors:
            out[floor_name(name)][at] = SAFETY * OUTPUT_FLOOR * size
        if (undefined := ~np.isfinite(values)).any():
            reason = Cause.UNKNOWN_CORE if leaves([root], "dead_core") else Cause.UNDEFINED_OUTPUT
            known.add_estimates(points[undefined], np.inf, reason)

    def add_further(estimates: Floats, causes: ArrayLike) -> None:
        """A state that misses the tolerance itself keeps its own cause."""
        solved = known.estimate[points] <= request.settings.tolerance
        known.add_estimates(points, estimates, np.where(solved, causes, known.shortfall[points]))

    if request.sensitivities:
        arguments = request.sensitivities, search.accuracy, piece.solutions
        slopes, their_estimate = find_sensitivities(search.programs, *arguments)
        for k, name in enumerate(model.outputs):
            out[sensitivity_name(model, name)][(slice(None), *np.index_exp[at])] = slopes[:, k]
        add_further(their_estimate, Cause.NO_SENSITIVITY)
    if request.eigenvalues:
        from sweep.solver.quantities.stability.eigenvalues import stability_of

        variables, spectra = stability_of(
            search.programs, request, search.accuracy, piece.solutions
        )
        for name, values in variables.items():
            out[name][at] = values
        add_further(spectra.estimates, spectra.causes)
    if request.positions:
        profiles = at_fractions(piece.solutions, np.array(request.positions), reach)
        for k, name in enumerate((*model.fields, *request.derived)):
            out[name][at] = profiles[:, k]
    if slot is None:
        out["cells"][points] = results["cells"]
        out["newton_steps"][points] += results["iterations"]
    else:
        np.maximum.at(out["cells"], points, results["cells"])
        np.add.at(out["newton_steps"], points, results["iterations"])
        np.add.at(out["solutions"], points, np.int16(1))


def _record_folds(search: Search, out: Floats) -> None:
    scaling, used = (
        Scaling(search.programs.model),
        search.folds[:, : np.isfinite(search.folds).sum(axis=1).max()],
    )
    if scaling.rows:
        curves, lambdas = scaling.split(search.parameters)
        end, direction = scaling.ends[0], curves[scaling.rows[0], :, None] - scaling.ends[0]
        out[:, : used.shape[1]] = np.sort(end + direction * np.exp(lambdas[:, None] + used), axis=1)
        out[~search.along_parameter] = np.nan


def _record_legs(search: Search, out: Floats) -> None:
    slots = branch_slots(search, len(search.programs.model.outputs), every=True)
    legs = legs_of(search.states, search.folds, search.on_curve)
    for piece, slot, leg in zip(search.states, slots, legs, strict=True):
        assert slot is not None
        room = slot < out.shape[1]
        out[piece.solutions.points[room], slot[room]] = leg[room]
