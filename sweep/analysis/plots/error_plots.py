"""Errors where a map is too much: along one parameter, at one point, and validity limits."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch

from sweep.analysis.formatting import figure as digits
from sweep.analysis.formatting import interval, symbol
from sweep.analysis.plots.style import (
    FAINT,
    INK,
    ErrorScale,
    Look,
    axis_label,
    colours,
    dress,
    legend,
    panels,
    rule,
    shades,
)
from sweep.analysis.plots.view import MAP_CELLS, MARKS, View
from sweep.analysis.ranges import Search
from sweep.analysis.result import Array, Result
from sweep.analysis.verdict import Verdict

LINE_CELLS = 1200


def error_lines(result: Result, names: tuple[str, ...], scale: ErrorScale) -> Figure:
    """All forms in one panel; with a second parameter, a panel each and a line for each value."""
    forms = [result.titled(form) for form in result.approximations]
    view = View(result, names, lambda e: e.magnitude, len(forms), scale.quantity, LINE_CELLS)
    family = len(names) > 1
    figure, axes = panels(forms if family else [""], scale.title, view.caption())
    words = [f"{symbol(names[1])} = {digits(value)}" for value in view.y] if family else forms
    inks = shades(len(words)) if family else colours(len(words))
    span = _span(view.values, scale)
    look: Look = {"marker": "o", "ms": 3 if view.gridded else view.dot**0.5, "mew": 0}
    entries: dict[str, Artist] = {}
    for place, ax in enumerate(axes):
        pick = np.s_[place] if family else np.s_[:, 0]
        rows = zip(words, inks, view.values[pick], view.marks[Verdict.UNDEFINED][pick], strict=True)
        for row, (name, ink, errors, undefined) in enumerate(rows):
            dots = _lonely(errors) if view.gridded and len(errors) > 30 else None
            line = "-" if view.gridded else "none"
            ax.plot(view.x, errors.clip(*span), color=ink, ls=line, markevery=dots, **look)
            entries[name] = Line2D([], [], color=ink, ls=line, marker="" if view.gridded else "o")
            _rug(ax, view, undefined, row, ink)
        view.frame(ax, sides=1)
        _error_axis(ax, "y", scale, view.values)
        entries |= _bands(ax, view)
    if view.marks[Verdict.UNDEFINED].any():
        entries["formula undefined (bar at the top)"] = Line2D([], [], color=FAINT, lw=4)
    legend(figure, entries)
    return figure


def error_bars(result: Result, scale: ErrorScale) -> Figure:
    """For a single point, or a result that is reduced to one cell."""
    view = View(result, (), lambda e: e.magnitude, len(result.approximations), scale.quantity)
    errors = view.values.ravel()
    figure, (ax,) = panels([""], scale.title, result.caption(()), height=0.9 + 0.5 * len(errors))
    span = _span(errors, scale)
    fills = np.where(errors <= scale.threshold, "#4a90c2", "#f59c56")
    ax.barh(range(len(errors)), np.nan_to_num(errors.clip(*span)), 0.5, color=fills)
    for row, error in enumerate(errors):
        words = [] if np.isnan(error) else [scale.text(float(f"{error:.3g}"))]
        words += [verdict.words for verdict, marked in view.marks.items() if marked[row].any()]
        end = np.nan_to_num(error.clip(*span), nan=span[0])
        ax.annotate(", ".join(words), (end, row), (4, 0), textcoords="offset points", va="center")
    ax.set_yticks(range(len(errors)), map(result.titled, result.approximations))
    ax.set_ylim(len(errors) - 0.4, -0.6)
    _error_axis(ax, "x", scale, errors)
    return figure


def limit_plot(result: Result, along: str, by: str | None, scale: ErrorScale) -> Figure:
    """The range of `along`, upright, in which each form holds, against the axis `by`."""
    kept = [by] if by else []
    found = Search(result, scale.quantity, scale.threshold, along, kept, MAP_CELLS).limits()
    title = f"Where {symbol(scale.quantity)} is within {scale.text(scale.threshold)}"
    height = None if by else 0.9 + 0.55 * len(result.approximations)
    figure, (ax,) = panels([""], title, result.caption((along, *kept)), height)
    forms, extent = [result.titled(form) for form in result.approximations], result.extent(along)
    entries: dict[str, Artist] = {}
    rows = zip(
        forms, colours(len(forms)), found["lower"].values, found["upper"].values, strict=True
    )
    for row, (form, ink, lower, upper) in enumerate(rows):
        if np.isnan(upper).all():
            form += ": nowhere"
        if by is None:
            ax.barh(row, np.nan_to_num(upper - lower), 0.5, np.nan_to_num(lower), color=ink)
            forms[row] = form if np.isnan(upper) else f"{form}\n{interval(lower, upper)}"
            continue
        x = found[by].values
        ax.fill_between(x, lower, upper, color=ink, alpha=0.1, linewidth=0)
        for limit, end, style in zip((lower, upper), extent, ("--", "-"), strict=True):
            limit = np.where(limit == end, np.nan, limit)
            dots = _lonely(limit) if len(x) > 30 else None
            ax.plot(x, limit, style, color=ink, marker="o", ms=3, markevery=dots)
        entries[form] = Patch(facecolor=(ink, 0.2), edgecolor=ink)
    dress(ax.yaxis if by else ax.xaxis, axis_label(result, along), result.is_log(along), extent)
    if by:
        dress(ax.xaxis, axis_label(result, by), result.is_log(by), result.extent(by))
    else:
        ax.set_yticks(range(len(forms)), forms)
        ax.set_ylim(len(forms) - 0.4, -0.6)
    rule(ax)
    legend(figure, entries)
    return figure


def _span(errors: Array, scale: ErrorScale) -> tuple[float, float]:
    """Whole decades from the threshold that hold the errors. The most extreme lie on the rim."""
    known = np.concatenate([errors[~np.isnan(errors)], scale.levels]) / scale.threshold
    decades = np.log10(known.clip(1e-6, 1e3)).round(9)
    low, high = scale.threshold * 10 ** np.array([np.floor(decades.min()), np.ceil(decades.max())])
    return low, high


def _error_axis(ax: Axes, side: str, scale: ErrorScale, errors: Array) -> None:
    span = _span(errors, scale)
    axis, across = (ax.xaxis, ax.axvline) if side == "x" else (ax.yaxis, ax.axhline)
    dress(axis, scale.label, True, (span[0] / 1.5, span[1] * 4))
    ticks = np.geomspace(*span, round(np.log10(span[1] / span[0])) + 1)
    texts = list(map(scale.text, ticks))
    texts[0] = "≤ " * bool((errors < span[0]).any()) + texts[0]
    texts[-1] = "≥ " * bool((errors > span[1]).any()) + texts[-1]
    axis.set_ticks(ticks, texts)
    axis.set_ticks([], minor=True)
    across(scale.threshold, color=INK, linewidth=0.9, zorder=0.9)
    rule(ax)


def _lonely(values: Array) -> list[bool]:
    """The values that a line would not show, because both neighbours are missing."""
    missing = [True, *map(math.isnan, values), True]
    return [before and after for before, after in zip(missing, missing[2:], strict=False)]


def _rug(ax: Axes, view: View, cells: Array, row: int, ink: object) -> None:
    path = view.outline(cells[np.newaxis], 0.995 - 0.016 * (row + np.array([0, 0.75])))
    ax.add_artist(PathPatch(path, color=ink, linewidth=0.3, transform=ax.get_xaxis_transform()))


def _bands(ax: Axes, view: View) -> dict[str, Artist]:
    """Shade the stretches of x in which some point is set apart."""
    entries: dict[str, Artist] = {}
    for verdict, (fill, hatch, ink, _) in MARKS.items():
        cells = np.asarray(view.marks[verdict].any(axis=(0, 1)))
        if verdict != Verdict.UNDEFINED and cells.any():
            look: Look = {
                "facecolor": (fill, 0.3),
                "edgecolor": (ink, 0.4),
                "hatch": hatch,
                "lw": 0,
            }
            path = view.outline(cells[np.newaxis], np.arange(2.0))
            ax.add_artist(PathPatch(path, transform=ax.get_xaxis_transform(), zorder=0.8, **look))
            entries[verdict.words] = Patch(**look)
    return entries
