"""Maps over two parameters: of errors, the best form, an output, steady states and status."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, NullLocator

from sweep.analysis.formatting import symbol, tick
from sweep.analysis.plots.contours import CONTOURS, draw_contours
from sweep.analysis.plots.style import (
    COLOURS,
    INK,
    ErrorScale,
    axis_label,
    colours,
    legend,
    panels,
    shades,
)
from sweep.analysis.plots.view import View
from sweep.analysis.result import Array, Result
from sweep.analysis.verdict import OUTCOMES, Evidence, Verdict

# One colour a decade over ErrorScale.span: blue below the threshold, warm above it.
_BLUES = ("#16386b", "#235d9c", "#4a90c2", "#93c4de", "#e6f0f2")
_REDS = ("#fdf0c8", "#f39352", "#a31a2e")
TRUST = LinearSegmentedColormap.from_list(
    "trust",
    [*zip(np.linspace(0, 4 / 6, 5), _BLUES, strict=True)]
    + [*zip(np.linspace(4 / 6, 1, 3), _REDS, strict=True)],
    N=240,
)


def error_map(result: Result, names: tuple[str, ...], scale: ErrorScale) -> Figure:
    forms = result.approximations
    view = View(result, names, lambda e: e.magnitude, len(forms), scale.quantity)
    figure, axes = panels([result.titled(form) for form in forms], scale.title, view.caption())
    entries: dict[str, Artist] = {}
    for layer, (ax, errors) in enumerate(zip(axes, view.values, strict=True)):
        shown = errors.clip(scale.span[0] / 10, scale.span[1] * 10)
        painted = view.paint(ax, shown, cmap=TRUST, norm=LogNorm(*scale.span))
        entries |= view.mark(ax, layer, ~np.isnan(errors))
        if view.gridded:
            defined = np.where(view.marks[Verdict.UNDEFINED][layer], np.nan, errors)
            draw_contours(ax, view, defined, scale)
    bar = figure.colorbar(painted, ax=axes, extend="both", aspect=24, pad=0.02, label=scale.label)
    bar.set_ticks(np.geomspace(*scale.span, 7).tolist())
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: scale.text(value)))
    bar.ax.yaxis.set_minor_locator(NullLocator())
    for level, (width, style) in zip(scale.levels, CONTOURS, strict=True):
        bar.ax.axhline(level, color=INK, linewidth=width, linestyle=style)
    legend(figure, entries)
    return figure


def best_map(result: Result, names: tuple[str, ...], scale: ErrorScale) -> Figure:
    """The form whose worst error in a cell is least; pale where even that one is not good."""
    forms = result.approximations
    view = View(result, names, lambda e: e.ranking, len(forms), scale.quantity)
    ranking = np.where(np.isnan(view.values), np.inf, view.values)
    least = ranking.min(axis=0)
    classes = ranking.argmin(axis=0) + len(forms) * (least > scale.threshold)
    view.marks[Verdict.UNDEFINED] = np.isposinf(view.values.min(axis=0, keepdims=True))
    strong = colours(len(forms))
    pale = [0.3 * np.array(to_rgb(colour)) + 0.7 for colour in strong]
    limit = scale.text(scale.threshold)
    words = [f"{result.titled(f)}, {side} {limit}" for side in ("within", "beyond") for f in forms]
    title = f"Best approximation to {scale.name}"
    classes = np.where(np.isfinite(least), classes, np.nan)
    return _classes(view, classes, words, strong + pale, title, view.caption())


def states_map(result: Result, names: tuple[str, ...]) -> Figure:
    def count(evidence: Evidence) -> Array:
        if result.reduced:
            return evidence.block["solutions_max"]
        return np.where(evidence.outcomes[0], evidence.block["solutions"], np.nan)

    view = View(result, names, count)
    counts = np.unique(view.values[~np.isnan(view.values)])
    classes = np.where(np.isnan(view.values[0]), np.nan, np.searchsorted(counts, view.values[0]))
    words = [f"{count:g} state{'s' * int(count != 1)}" for count in counts]
    fills = ["#dce9f2"] * int(1 in counts) + shades(int((counts != 1).sum()), "plasma_r", 0.18)
    caption = view.caption("largest number")
    skip = (Verdict.SEVERAL_STATES,)
    return _classes(view, classes, words, fills, "Number of steady states", caption, skip)


def status_map(result: Result, names: tuple[str, ...]) -> Figure:
    order = (0, 4, 3, 5, 1, 2)  # of OUTCOMES, from harmless to grave
    fills = ("#bfe0d3", "#e4e4e4", "#7c838b", "#ffffff", COLOURS[4], "#e6007e")

    def gravest(evidence: Evidence) -> Array:
        return np.max(
            [(evidence.outcomes[c] > 0) * np.int8(i) for i, c in enumerate(order)], axis=0
        )

    view = View(result, names, gravest)
    words = [OUTCOMES[code].replace("_", " ") for code in order]
    title = "Status of the numerical solution"
    return _classes(view, view.values[0], words, fills, title, view.caption(), tuple(Verdict))


def _classes(
    view: View,
    classes: Array,
    words: Sequence[str],
    fills: Sequence[Any],
    title: str,
    caption: str,
    skip: tuple[Verdict, ...] = (),
) -> Figure:
    figure, (ax,) = panels([""], title, caption, 1.9 if len(view.names) == 1 else None)
    norm = Normalize(-0.5, len(fills) - 0.5)
    view.paint(ax, classes, cmap=ListedColormap([*fills] or ["white"]), norm=norm)
    used = np.unique(classes[~np.isnan(classes)]).astype(int)
    entries = {words[i]: Patch(facecolor=fills[i], edgecolor=INK, linewidth=0.3) for i in used}
    legend(figure, {**entries, **view.mark(ax, 0, ~np.isnan(classes), skip)})
    return figure


def output_map(result: Result, names: tuple[str, ...], output: str) -> Figure:
    """Of several steady states, branch 0 is drawn."""

    def value(evidence: Evidence) -> Array:
        values = evidence.block[f"{output}_max" if result.reduced else output]
        first = values[0] if values.ndim > len(result.axes) else values
        return np.where(evidence.outcomes[0], first, np.nan)

    view = View(result, names, value)
    values, text = view.values[0], axis_label(result, output)
    figure, (ax,) = panels([""], text[:1].upper() + text[1:], view.caption("largest value"))
    painted = view.paint(ax, values, cmap="viridis", norm=LogNorm() if is_wide(values) else None)
    bar = figure.colorbar(painted, ax=ax, aspect=24, pad=0.02, label=symbol(output))
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: tick(value)))
    bar.ax.yaxis.set_minor_locator(NullLocator())
    legend(figure, view.mark(ax, 0, ~np.isnan(values)))
    return figure


def is_wide(values: Array, ratio: float = 100) -> bool:
    """Whether values are better drawn on a log scale."""
    known = values[np.isfinite(values)]
    return bool(known.size and known.min() > 0 and known.max() > ratio * known.min())
