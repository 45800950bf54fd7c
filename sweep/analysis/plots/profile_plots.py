"""True and approximate profiles at one point, solved afresh from the result's own model."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kernels.status import Status
from sweep.analysis.declarations import check_range, settings_of, with_ties
from sweep.analysis.formatting import figure as digits
from sweep.analysis.formatting import label, symbol
from sweep.analysis.plots.curves import padded_span
from sweep.analysis.plots.style import INK, axis_label, colours, dress, legend, rule, sheet
from sweep.analysis.result import Array, Result
from sweep.analysis.scores import find_worst
from sweep.errors import InputError
from sweep.grid.choices import is_number
from sweep.model.evaluate import evaluate
from sweep.model.expression import number, substitute, unknown
from sweep.model.model import Model
from sweep.solver.engine import Engine
from sweep.solver.request import Request
from sweep.solver.variables import own_name

# Even steps, and ever finer ones towards both ends, where thin layers lie.
_RIM = np.geomspace(1e-7, 0.02, 60)
POSITIONS = np.unique(np.concatenate([np.linspace(0, 1, 401), _RIM, 1 - _RIM]))


def choose_point(
    result: Result, at: Mapping[str, float], of: str | None
) -> tuple[dict[str, float], str]:
    """The values of `at` exactly; the rest from the worst point near them, or the middle one."""
    names = tuple(result.model.parameters)
    given = {result.choose(n, (*names, *result.axes), "parameter"): v for n, v in at.items()}
    if wrong := [name for name, value in given.items() if not is_number(value)]:
        raise InputError(f"{wrong[0]}: must be a finite number, not {given[wrong[0]]!r}.")
    near = result
    for name, value in given.items():
        near = near.select({name: value}) if name in (*near.swept, *near.axes) else near
    middle = near.dataset.isel({dim: size // 2 for dim, size in near.dataset.sizes.items()})
    point, note = {name: float(middle[name]) for name in names if name in middle}, ""
    if (near.axes or near.reduced) and near.approximations and near.errors:
        quantity = near.quantity(of)
        worst = find_worst(near, quantity, 1).isel(rank=0).dropna("approximation")
        if worst.sizes["approximation"]:
            point = {name: float(worst[name][0]) for name in names}
            note = f"the worst point of {worst['approximation'].values[0]} for {symbol(quantity)}"
    point |= {name: float(value) for name, value in given.items() if name in names}
    return with_ties(result.model, result.ties, point, keep=given), note


def profile_plot(result: Result, point: dict[str, float], note: str) -> Figure:
    """A column for each field: the profiles, and under them each form's deviation."""
    model = result.model
    check_range(model, point)
    forms = [name for name in result.approximations if model.approximations[name].fields]
    settings = settings_of(model, result.dataset.attrs["sweep_text"])
    engine = Engine(model, Request(settings, tuple(forms), tuple(POSITIONS.tolist())))
    solved = engine.solve(np.array([point[name] for name in model.parameters]).reshape(-1, 1))
    status = Status(solved["status"][0])
    values = ", ".join(f"{symbol(name)} = {digits(point[name])}" for name in model.parameters)
    outcome = status.name.lower().replace("_", " ") if status else ""
    caption = "; ".join(filter(None, [model.name, values, note, outcome]))
    left, right = _window(model, point, solved)
    x = left + (right - left) * POSITIONS

    columns = min(len(model.fields), 4)
    rows, stack = -(-len(model.fields) // columns), 2 if forms else 1
    size = max(7.2, 3.5 * columns), rows * (3.0 + 1.1 * stack)
    figure = sheet(*size, "True and approximate profiles" if forms else "Profiles", caption)
    grid = figure.add_gridspec(rows * stack, columns, height_ratios=[2.4, 1][:stack] * rows)
    entries: dict[str, Artist] = {}
    for place, field in enumerate(model.fields):
        row, column = divmod(place, columns)
        ax = lowest = figure.add_subplot(grid[row * stack, column])
        states = np.atleast_2d(solved[field][0])
        states = states[~np.isnan(states).all(axis=1)]
        for state in states:
            name = "true" if len(states) == 1 else f"true, {len(states)} states"
            (entries[name],) = ax.plot(x, state, color=INK, lw=2.2)
        if forms:
            lowest = figure.add_subplot(grid[row * stack + 1, column], sharex=ax)
            ax.tick_params(labelbottom=False)
            lowest.axhline(0, color=INK, lw=0.7)
        deviations = []
        for index, (form, ink) in enumerate(zip(forms, colours(len(forms)), strict=True)):
            if field not in model.approximations[form].fields:
                continue
            profile, name = solved[f"{field}_approx"][index, 0], result.titled(form)
            if np.isnan(profile).all():
                entries[f"{name}: undefined here"] = Line2D([], [], ls="")
                continue
            (entries[name],) = ax.plot(x, profile, color=ink, lw=1.4, ls=(index, (4, 2)))
            if len(states):
                deviations.append(
                    profile - _first(states, profile, solved[f"{field}_error"][index, 0])
                )
                lowest.plot(x, deviations[-1], color=ink, lw=1.4)
        dress(ax.yaxis, axis_label(result, field), False, _span(states, deviations))
        if forms:
            dress(lowest.yaxis, "approx. − true", False)
        along = label(model.coordinate, model.labels.get(model.coordinate, {}))
        dress(lowest.xaxis, along, False, (left, right))
        rule(ax)
        rule(lowest)
    legend(figure, entries)
    return figure


def _window(model: Model, point: dict[str, float], solved: dict[str, Array]) -> tuple[float, float]:
    """The ends of the profiles. Where they are unknowns, those of the first state or the guess."""
    values = {}
    for name, constant in model.unknowns.items():
        found = float(solved[name].flat[0])
        values[unknown(name)] = constant.guess if np.isnan(found) else number(found)
    reach = float(solved[own_name(model, "reach")][0]) if any(model.infinite_ends) else 0.0
    left, right = substitute(model.window(number(reach)), values)
    return float(evaluate(left, point)), float(evaluate(right, point))


def _first(states: Array, profile: Array, error: float) -> Array:
    """The state against which the solver scored the profile, told by that score."""
    misfit = abs(np.fmax.reduce(abs(states - profile), axis=1) - error)
    return states[np.nan_to_num(misfit).argmin()]


def _span(states: Array, deviations: list[Array]) -> tuple[float, float] | None:
    """Room for formulas that stray by up to the true range; wilder ones leave the frame."""
    if not states.size:
        return None
    reach = np.ptp(states)
    near = [states[0] + d for d in deviations if np.fmax.reduce(abs(d)) <= reach]
    return padded_span(np.concatenate([states.ravel(), *near]), False)
