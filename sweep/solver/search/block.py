"""One block of points, from parameters to the arrays of the result."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kernels.solver.estimate import OUTPUT_FLOOR, SAFETY
from kernels.solver.store import Floats, Indices
from kernels.status import Cause, Limit, Status
from sweep.model.algebra import leaves, replaced
from sweep.model.evaluate import evaluate
from sweep.model.expression import COORDINATE, parameter
from sweep.solver.formulation.programs import Programs
from sweep.solver.formulation.system import System
from sweep.solver.request import Request
from sweep.solver.search.accuracy import FAR_FIELD_SHARE, FINEST_GOAL, accuracy_for
from sweep.solver.search.families import Scaling
from sweep.solver.search.physical import at_fractions, positions_at, values_of
from sweep.solver.search.reach import USUAL_REACH, find_reach, rounded_up
from sweep.solver.search.sensitivities import find_sensitivities
from sweep.solver.search.solutions import Refined, Solutions
from sweep.solver.search.stages import Search
from sweep.solver.variables import floor_name, has_own_reach, own_name, sensitivity_name

if TYPE_CHECKING:
    from sweep.solver.search.scoring import Approximations

Arrays = dict[str, NDArray[Any]]
_COMPARED_AT = (np.arange(32) + 0.5) / 32  # to find the state nearest to a guess


def with_lengths(programs: Programs, parameters: Floats) -> Floats:
    """The rows that a plain form takes. Points on one curve get the same lengths."""
    if not programs.system.lengths:
        return parameters
    return np.vstack([parameters, programs.lengths(Scaling(programs.model).split(parameters)[0])])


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


def find_states(
    programs: Programs, request: Request, parameters: Floats, keep: bool
) -> tuple[Search, list[Refined]]:
    """The search, and for each point the one state that closed forms are compared with."""
    model, settings = programs.model, request.settings
    every, guessed = settings.branches == "all", bool(model.guess or model.unknowns)
    keep = keep or every or bool(model.guess)
    accuracy = accuracy_for(
        settings.tolerance, bool(request.positions), keep, settings.max_iterations
    )
    if any(model.infinite_ends) and leaves(model.outputs.values(), "integral"):
        accuracy = accuracy._replace(goal=max(accuracy.goal * FAR_FIELD_SHARE, FINEST_GOAL))
    search = Search(programs, settings, accuracy, with_lengths(programs, parameters))
    valid = programs.is_valid(parameters)
    points = np.flatnonzero(valid)
    if every:
        search.all_states(points)
        chosen = _nearest(search) if model.guess else _one_each(search.states)
    elif guessed:
        search.guessed_state(points)
        search.states = chosen = _nearest(search)
    else:
        search.first_state(points)
        chosen = search.states
    if len(points) < len(valid):
        search.status[~valid], search.cause[~valid] = (
            Status.INVALID_PARAMETERS,
            Cause.INVALID_PARAMETERS,
        )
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
    search, chosen = find_states(programs, request, parameters, keep)
    out["newton_steps"][:] = search.iterations
    reach = _reach(search, request)
    if has_own_reach(model, request):
        out[own_name(model, "reach")][:] = reach
    for piece, slot in zip(
        search.states, branch_slots(search, len(model.outputs), every), strict=True
    ):
        _record(search, piece, slot, request, reach, out)
    if programs.system.canonical.balances.jumps:
        search.mark_unfinished(np.arange(search.count), Cause.JUMP_IN_DERIVATIVE)
    status, cause = search.status, search.cause
    cause[(status == Status.NO_CONVERGENCE) & (cause == Cause.NONE)] = Cause.NO_START
    out["status"][:], out["limit"][:] = status, np.where(cause < len(Limit), cause, Limit.NONE)
    out[own_name(model, "cause")][:], out[own_name(model, "route")][:] = cause, search.route
    if every:
        _record_folds(search, out["fold"])
    if forms:
        far = _scale(programs.system, search.parameters), reach
        forms.score(search, chosen, far, out)


def _ranks(pieces: list[Refined], keys: list[Floats]) -> list[Indices]:
    """The place of each state among those of its point, by increasing key and then as they come."""
    if not pieces:
        return []
    points = np.concatenate([piece.solutions.points for piece in pieces])
    order = np.lexsort((np.concatenate(keys), points))
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(points[order], points[order])
    return np.split(ranks, np.cumsum([len(key) for key in keys])[:-1])


def _one_each(pieces: list[Refined], keys: list[Floats] | None = None) -> list[Refined]:
    ranks = _ranks(pieces, keys or [np.zeros(len(piece.outputs)) for piece in pieces])
    return [piece[rank == 0] for piece, rank in zip(pieces, ranks, strict=True)]


def _nearest(search: Search) -> list[Refined]:
    """Of each point's states, the one nearest to the model's guess."""
    if np.max(sum((piece.solutions.counts() for piece in search.states), 0), initial=0) < 2:
        return search.states
    return _one_each(search.states, [_from_guess(piece.solutions) for piece in search.states])


def _from_guess(solutions: Solutions) -> Floats:
    """The sum over the guessed fields of their largest relative distance from the guess."""
    model = solutions.program.form.system.model
    reach = USUAL_REACH * _scale(solutions.program.form.system, solutions.parameters)
    positions = positions_at(solutions, _COMPARED_AT, reach)
    profiles, distance = solutions.profiles(positions), np.zeros(len(solutions))
    for name, root in model.guess.items():
        guess = values_of(replaced(root, {COORDINATE: parameter("_x")}), solutions, _x=positions)
        guess = np.broadcast_to(guess, positions.shape)
        size, gaps = (
            np.abs(guess).max(axis=0),
            np.abs(profiles[:, model.fields.index(name)] - guess),
        )
        distance += gaps.max(axis=0) / np.where(size > 0, size, 1)
    return distance


def branch_slots(search: Search, outputs: int, every: bool) -> list[Indices | None]:
    """Each state's index along `branch`, if there is one."""
    if not every:
        return [None] * len(search.states)
    keys = [
        piece.outputs[:, 0] if outputs else np.zeros(len(piece.outputs)) for piece in search.states
    ]
    return list(_ranks(search.states, keys))


def _record(
    search: Search,
    piece: Refined,
    slot: Indices | None,
    request: Request,
    reach: Floats,
    out: Arrays,
) -> None:
    """Write a piece's states, and take status 0 from the points where one misses the tolerance."""
    model = search.programs.model
    if slot is not None:
        room = slot < request.settings.max_branches
        piece, slot = piece[room], slot[room]
    points, results = piece.solutions.points, piece.results
    if not len(points):
        return
    at = points if slot is None else (points, slot)
    estimate, cause = results["estimate"].copy(), results["cause"].copy()
    sizes = piece.outputs.T[piece.outputs.shape[1] // 2 :]
    for (name, root), values, size in zip(
        model.outputs.items(), piece.outputs.T, sizes, strict=False
    ):
        out[name][at] = values
        if request.floors:
            out[floor_name(name)][at] = SAFETY * OUTPUT_FLOOR * size
        if (undefined := ~np.isfinite(values)).any():
            reason = Cause.UNKNOWN_CORE if leaves([root], "dead_core") else Cause.UNDEFINED_OUTPUT
            estimate[undefined], cause[undefined] = np.inf, reason
    if request.sensitivities:
        arguments = request.sensitivities, search.accuracy, piece.solutions
        slopes, their_estimate = find_sensitivities(search.programs, *arguments)
        for k, name in enumerate(model.outputs):
            out[sensitivity_name(model, name)][(slice(None), *np.index_exp[at])] = slopes[:, k]
        cause[(estimate <= request.settings.tolerance) & (their_estimate > estimate)] = (
            Cause.NO_SENSITIVITY
        )
        estimate = np.maximum(estimate, their_estimate)
    if request.positions:
        profiles = at_fractions(piece.solutions, np.array(request.positions), reach)
        for k, name in enumerate((*model.fields, *request.derived)):
            out[name][at] = profiles[:, k]
    if slot is None:
        out["error_estimate"][points], out["cells"][points] = estimate, results["cells"]
        out["newton_steps"][points] += results["iterations"]
    else:
        np.fmax.at(out["error_estimate"], points, estimate)
        np.maximum.at(out["cells"], points, results["cells"])
        np.add.at(out["newton_steps"], points, results["iterations"])
        np.add.at(out["solutions"], points, np.int16(1))
    missed = ~(estimate <= request.settings.tolerance)
    if missed.any():
        missed &= search.status[points] == Status.CONVERGED
        search.status[points[missed]], search.cause[points[missed]] = (
            Status.TOLERANCE_NOT_MET,
            cause[missed],
        )


def _record_folds(search: Search, out: Floats) -> None:
    scaling, used = (
        Scaling(search.programs.model),
        search.folds[:, : np.isfinite(search.folds).sum(axis=1).max()],
    )
    if scaling.rows:
        curves, levels = scaling.split(search.parameters)
        end, direction = scaling.ends[0], curves[scaling.rows[0], :, None] - scaling.ends[0]
        out[:, : used.shape[1]] = np.sort(end + direction * np.exp(levels[:, None] + used), axis=1)
