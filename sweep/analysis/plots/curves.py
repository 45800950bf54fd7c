"""An output against a parameter, with every steady state and beside its approximations."""

from collections.abc import Callable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kernels.status import Status
from sweep.analysis.formatting import figure as digits
from sweep.analysis.formatting import symbol
from sweep.analysis.plots.branches import connect
from sweep.analysis.plots.maps import is_wide
from sweep.analysis.plots.style import (
    COLOURS,
    INK,
    Look,
    axis_label,
    dress,
    legend,
    panels,
    rule,
    shades,
)
from sweep.analysis.plots.view import MARKS
from sweep.analysis.result import Array, Result
from sweep.analysis.verdict import Evidence, Verdict

MOST_CURVES = 7
MOST_POINTS = 4000  # on a curve


def output_curves(result: Result, names: tuple[str, ...], output: str) -> Figure:
    """A curve for each of a few values of the second parameter, if there is one."""
    x, *second = names
    gridded = x in result.axes
    family = second[0] if second and second[0] in result.axes else None
    members = {"": result}
    if family:
        values = np.sort(result.dataset[family].values)
        chosen = values[np.unique(np.linspace(0, len(values) - 1, MOST_CURVES).round().astype(int))]
        members = {f"{symbol(family)} = {digits(v)}": result.select({family: v}) for v in chosen}
    curves = {name: _Curve(member, x, output) for name, member in members.items()}
    forms = result.approximations if f"{output}_approx" in result.dataset else ()
    forms = tuple(form for form in forms if result.gives(form, output))
    text = axis_label(result, output)
    caption = result.caption(
        (x, *filter(None, [family])), "largest value" if result.reduced else "scatter"
    )
    figure, axes = panels(
        [*map(result.titled, forms)] or [""], text[:1].upper() + text[1:], caption
    )
    truth = np.concatenate([curve.states.ravel() for curve in curves.values()])
    log = is_wide(truth, 20)
    entries: dict[str, Artist] = {}
    for ax, form in zip(axes, forms or [""], strict=True):
        for (name, curve), ink in zip(curves.items(), shades(len(curves)), strict=True):
            ink = ink if family else COLOURS[0]
            entries |= curve.draw(ax, ink, log)
            if form:
                approximate = curve.approximations[result.approximations.index(form)]
                look: Look = (
                    {"ls": (0, (3, 2))}
                    if gridded
                    else {"ls": "", "marker": "+", "ms": 3, "mew": 0.4}
                )
                ax.plot(curve.x, approximate, color=ink if family else COLOURS[1], lw=1.1, **look)
            if name:
                entries[name] = Line2D([], [], color=ink)
        dress(
            ax.xaxis, axis_label(result, x), result.is_log(x), result.extent(x) if gridded else None
        )
        dress(ax.yaxis, symbol(output), log, padded_span(truth, log))
        rule(ax)
    if forms:
        inks = (INK, INK) if family else COLOURS
        true: Look = {} if gridded else {"ls": "", "marker": "."}
        entries["true"] = Line2D([], [], color=inks[0], **true)
        entries["approximation"] = Line2D([], [], color=inks[1], lw=1.1, **look)
    legend(figure, entries)
    return figure


def padded_span(values: Array, log: bool, room: float = 0.08) -> tuple[float, float] | None:
    """Limits that fit the true values, so that a diverging formula does not flatten them."""
    known = values[np.isfinite(values)]
    if not known.size:
        return None
    low, high = known.min(), known.max()
    if log:
        return low * (low / high) ** room, high * (high / low) ** room
    margin = room * max(high - low, 1e-3 * abs(high)) or 1
    return low - margin, high + margin


class _Curve:
    """The points of a result in the order of `x`."""

    def __init__(self, result: Result, x: str, output: str) -> None:
        self.gridded, self.log = x in result.axes, result.is_log(x)
        part = _thinned(result, self.gridded)
        block = part.whole()
        places = np.broadcast_to(block[x], block.shape).ravel()
        order, evidence = np.argsort(places), Evidence(block)

        def rows(values: Array) -> Array:
            return values.reshape(-1, len(order))[:, order]

        self.x = places[order]
        self.failed = rows(evidence.apart[Verdict.FAILED])[0] > 0
        stored = block[f"{output}_max" if result.reduced else output]
        self.states = rows(np.where(evidence.outcomes[Status.CONVERGED], stored, np.nan)).T
        self.folds = np.empty(0)
        if "fold" in part.dataset and result.model.continuation[:1] == (x,):
            self.folds = np.unique(block["fold"].astype(np.float32)).astype(float)
        if f"{output}_approx" in part.dataset:
            self.approximations = rows(block[f"{output}_approx"])

    def draw(self, ax: Axes, ink: object, log: bool) -> dict[str, Artist]:
        if not self.gridded:
            ax.plot(self.x, self.states, ".", color=ink, ms=4 if len(self.x) < 500 else 2)
        elif self.states.shape[1] == 1:
            ax.plot(self.x, self.states, color=ink, marker="o" * (len(self.x) < 20), ms=3)
        else:
            (across, back), (up, down) = _scale(self.log), _scale(log)
            x, y = connect(across(self.x), up(self.states), across(self.folds[self.folds != 0]))
            ax.plot(back(x), down(y), color=ink)
        if not self.failed.any():
            return {}
        _, _, colour, marker = MARKS[Verdict.FAILED]
        where: Look = {"transform": ax.get_xaxis_transform(), "color": colour, "ms": 4}
        (crosses,) = ax.plot(self.x[self.failed], [0.02] * self.failed.sum(), marker, **where)
        return {"failed": crosses}


def _thinned(result: Result, evenly: bool) -> Result:
    """Even steps through a sample would pick a biased part of it, so that is drawn from."""
    most, picks = round(MOST_POINTS ** (1 / len(result.axes))), {}
    for axis, size in zip(result.axes, result.shape, strict=True):
        if size > most and evenly:
            picks[axis] = np.linspace(0, size - 1, most).round().astype(int)
        elif size > most:
            picks[axis] = np.sort(np.random.default_rng(0).choice(size, most, replace=False))
    return Result(result.dataset.isel(picks), result.origin)


def _scale(log: bool) -> tuple[Callable[..., Array], Callable[..., Array]]:
    return (np.log, np.exp) if log else (np.asarray, np.asarray)
