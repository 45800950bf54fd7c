"""One block of points, from parameters to the arrays of the result."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kernels.solver.store import Floats, Indices
from kernels.status import Limit, Status
from sweep.model.algebra import replaced
from sweep.model.evaluate import evaluate
from sweep.model.expression import COORDINATE, parameter
from sweep.solver.formulation.programs import Programs
from sweep.solver.formulation.system import LEVEL, Path
from sweep.solver.request import Request
from sweep.solver.search.accuracy import accuracy_for
from sweep.solver.search.physical import as_profiles, at_fractions
from sweep.solver.search.solutions import Refined, Solutions
from sweep.solver.search.stages import Search
from sweep.solver.validity import is_valid

if TYPE_CHECKING:
    from sweep.closed_forms import ClosedForms

Arrays = dict[str, NDArray[Any]]
_COMPARED_AT = (np.arange(32) + 0.5) / 32  # to find the state nearest to a guess


def solve_block(
    programs: Programs,
    forms: "ClosedForms | None",
    request: Request,
    parameters: Floats,
    out: Arrays,
) -> None:
    """Fill `out`, which holds NaN and 0."""
    model, settings = programs.system.model, request.settings
    tolerance = settings.tolerance
    keep = bool(request.positions or forms and request.field_errors or model.guess)
    accuracy = accuracy_for(tolerance, bool(request.positions), keep, settings.max_iterations)
    search = Search(programs, settings, accuracy, parameters)
    valid = is_valid(model, parameters)
    points = np.flatnonzero(valid)

    every = settings.branches == "all"
    if every:
        search.every(points)
        chosen = _nearest(search) if model.guess else _one_each(search.states)
    elif model.guess:
        search.every(search.guessed(points))
        search.states = chosen = _nearest(search)
    else:
        search.first(points)
        chosen = search.states

    out["status"][:] = np.where(valid, search.status, Status.INVALID_PARAMETERS)
    out["limit"][:], out["newton_steps"][:] = search.limit, search.iterations
    for piece, slot in zip(search.states, _slots(search, len(model.outputs), every), strict=True):
        _record(piece, slot, request, out)
    missed = (out["status"] == Status.CONVERGED) & ~(out["error_estimate"] <= tolerance)
    out["status"][missed] = Status.TOLERANCE_NOT_MET
    if every:
        _record_folds(search, out["fold"])
    if forms:
        outputs = np.full((programs.outputs, search.count), np.nan)
        for piece in chosen:
            outputs[:, piece.solutions.points] = piece.outputs[:, : programs.outputs].T
        own, assists = np.split(outputs, [len(model.outputs)])
        if request.field_errors:
            truth = as_profiles(
                [piece.solutions for piece in chosen], search.count, len(model.fields)
            )
            compared = forms.compare(parameters, truth, own, assists, request.positions)
        else:
            compared = forms.evaluate(parameters, request.positions, assists)
            compared |= forms.output_errors(compared, own)
        for name, values in compared.items():
            out[name][:] = values
            out[name][:, ~valid] = np.nan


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
    if np.max(sum(piece.solutions.counts() for piece in search.states)) < 2:
        return search.states
    return _one_each(search.states, [_from_guess(piece.solutions) for piece in search.states])


def _from_guess(solutions: Solutions) -> Floats:
    """The sum over the guessed fields of their largest relative distance from the guess."""
    model = solutions.program.form.system.model
    (left, right), place = model.domain, "place in the domain"
    position = {COORDINATE: left + parameter(place) * (right - left)}
    columns = solutions.parameters[:, solutions.points, None]
    values = dict(zip(model.parameters, columns, strict=False)) | {place: _COMPARED_AT}
    profiles = at_fractions(solutions, _COMPARED_AT)
    distance = np.zeros(len(profiles))
    for name, root in model.guess.items():
        profile = profiles[:, model.fields.index(name)]
        guess = np.broadcast_to(evaluate(replaced(root, position), values), profile.shape)
        size = np.abs(guess).max(axis=1)
        distance += np.abs(profile - guess).max(axis=1) / np.where(size > 0, size, 1)
    return distance


def _slots(search: Search, outputs: int, every: bool) -> list[Indices | None]:
    """Each state's index along `branch`, if there is one."""
    if not every:
        return [None] * len(search.states)
    keys = [
        piece.outputs[:, 0] if outputs else np.zeros(len(piece.outputs)) for piece in search.states
    ]
    return list(_ranks(search.states, keys))


def _record(piece: Refined, slot: Indices | None, request: Request, out: Arrays) -> None:
    model = piece.solutions.program.form.system.model
    if slot is not None:
        room = slot < request.settings.max_branches
        piece, slot = piece[room], slot[room]
    points, results = piece.solutions.points, piece.results
    if not len(points):
        return
    at = points if slot is None else (points, slot)
    estimate = results["estimate"].copy()
    for name, values in zip(model.outputs, piece.outputs.T, strict=False):
        out[name][at] = values
        estimate[~np.isfinite(values)] = np.inf
    if request.positions:
        profiles = at_fractions(piece.solutions, np.array(request.positions))
        for k, name in enumerate((*model.fields, *request.derived)):
            out[name][at] = profiles[:, k]
    if slot is None:
        out["error_estimate"][points], out["cells"][points] = estimate, results["cells"]
        out["newton_steps"][points] += results["iterations"]
    else:
        np.fmax.at(out["error_estimate"], points, estimate)
        np.maximum.at(out["cells"], points, results["cells"])
        np.add.at(out["newton_steps"], points, results["iterations"])
        np.add.at(out["solutions"], points, 1)
    short = (estimate > request.settings.tolerance) & (results["limit"] == Limit.MAX_CELLS)
    out["limit"][points[short]] = Limit.MAX_CELLS


def _record_folds(search: Search, out: Floats) -> None:
    system = search.programs.system
    for name in system.model.continuation[:1]:
        scaled = replaced(
            system.along(Path.PARAMETER)[parameter(name)], {LEVEL: parameter("fold level")}
        )
        target = search.parameters[list(system.model.parameters).index(name), :, None]
        out[:] = np.sort(evaluate(scaled, {name: target, "fold level": search.folds}), axis=1)
