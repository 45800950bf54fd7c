"""Maps over two parameters: of errors, the best form, an output, steady states and status."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import ndimage

from sweep.analysis.formatting import label, sentence
from sweep.analysis.plots.figure.page import Page
from sweep.analysis.plots.figure.style import (
    INK,
    MARKERS,
    ErrorScale,
    Look,
    axis_label,
    colours,
    font_size,
    is_wide,
    pale,
    shades,
)
from sweep.analysis.plots.figure.ticks import set_ticks
from sweep.analysis.plots.kinds.contours import CONTOURS, draw_contours
from sweep.analysis.plots.kinds.view import View
from sweep.analysis.result import Array, Result
from sweep.analysis.verdict import OUTCOMES, Evidence, Verdict
from sweep.solver.variables import stability_names

# One colour a decade over ErrorScale.span: blue below the threshold, warm above it. They darken
# all the way, with a step at the threshold, so that the map reads the same in grey.
_BLUES = ("#f4f9fd", "#deecf8", "#c5def2", "#a9ceea", "#8abce2")
_REDS = ("#e07b2e", "#b93a26", "#6b0f24")
TRUST = LinearSegmentedColormap.from_list(
    "trust",
    [*zip(np.linspace(0, 4 / 6, 5), _BLUES, strict=True)]
    + [*zip(np.linspace(4 / 6, 1, 3), _REDS, strict=True)],
    N=240,
)
STRIP_LINES = 5  # the height of a map over one parameter
SIGN_PLACES = 64  # along a side, at least, among which a sign's place is sought
SIGNED = 0.002  # the share of a map from which a region carries the sign of its class


def error_map(page: Page, result: Result, names: tuple[str, ...], scale: ErrorScale) -> None:
    forms = result.approximations
    view = View(result, names, lambda e: e.magnitude, len(forms), scale.quantity)
    axes = page.panels([page.titled(form) for form in forms], scale.title, view.caption())
    for layer, (ax, errors) in enumerate(zip(axes, view.values, strict=True)):
        shown = errors.clip(scale.span[0] / 10, scale.span[1] * 10)
        painted = view.paint(page, ax, shown, cmap=TRUST, norm=LogNorm(*scale.span))
        page.entries |= view.mark(ax, layer, ~np.isnan(errors))
        if view.gridded:
            defined = np.where(view.marks[Verdict.UNDEFINED][layer], np.nan, errors)
            draw_contours(page, ax, view, defined, scale)
    bar, axis = page.colour_bar(painted, scale.label, extend="both")
    set_ticks(axis, np.geomspace(*scale.span, 7).tolist(), scale.text, scale.threshold)
    across = bar.ax.axhline if axis is bar.ax.yaxis else bar.ax.axvline
    for level, (width, style) in zip(scale.levels, CONTOURS, strict=True):
        across(level, color=INK, linewidth=width, linestyle=style)


def best_map(page: Page, result: Result, names: tuple[str, ...], scale: ErrorScale) -> None:
    """The form whose worst error in a cell is least; pale where even that one is not good."""
    forms = result.approximations
    view = View(result, names, lambda e: e.ranking, len(forms), scale.quantity)
    ranking = np.where(np.isnan(view.values), np.inf, view.values)
    least = ranking.min(axis=0)
    classes = ranking.argmin(axis=0) + len(forms) * (least > scale.threshold)
    view.marks[Verdict.UNDEFINED] = np.isposinf(view.values.min(axis=0, keepdims=True))
    strong = colours(len(forms))
    limit = scale.text(scale.threshold)
    words = [f"{page.titled(f)}, {side} {limit}" for side in ("within", "beyond") for f in forms]
    title = f"Best approximation to {scale.name}"
    classes = np.where(np.isfinite(least), classes, np.nan)
    _classes(page, view, classes, words, [*strong, *map(pale, strong)], title, view.caption())


def states_map(page: Page, result: Result, names: tuple[str, ...]) -> None:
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
    _classes(page, view, classes, words, fills, "Number of steady states", caption, skip)


def stability_map(page: Page, result: Result, names: tuple[str, ...]) -> None:
    """By the number of stable states. A cell with none is told by how its states are left."""
    _, frequency, stable, _ = stability_names(result.model)
    several = result.stores("solutions") and not result.reduced
    most = result.dataset.sizes.get("branch", 1)
    words = [f"{count} stable states" for count in range(most, 1, -1)]
    words += ["1 stable state" if several else "stable", "stability not known"]
    none = "no stable state" if several else "unstable"
    words += [none, f"{none}, with a growing oscillation"]
    darker = shades(most, "Blues_r", 0.1)[:-1]  # the last is as pale as the fill of one state
    fills = [*darker, "#dce9f2", "#e4e4e4", "#b93a26", "#f0a04a"]

    def gravest(evidence: Evidence) -> Array:
        def by_state(name: str) -> Array:
            return evidence.block[name].reshape(-1, *evidence.block.shape)

        states = by_state(f"{stable}_min" if result.reduced else stable)
        count, judged = (states == 1).sum(axis=0), np.isfinite(states).sum(axis=0)
        waves = (by_state(frequency) > 0).any(axis=0) if frequency in result.dataset else False
        known = judged >= (evidence.block["solutions"] if several and len(states) > 1 else 1)
        classes = np.where(known, np.where(count, most - count, most + 1 + waves), most)
        return np.where(evidence.outcomes[0], classes, np.nan)

    view, skip = View(result, names, gravest), (Verdict.SEVERAL_STATES,)
    _classes(page, view, view.values[0], words, fills, "Stability", view.caption(), skip)


def status_map(page: Page, result: Result, names: tuple[str, ...]) -> None:
    order = (0, 4, 3, 5, 1, 2)  # of OUTCOMES, from harmless to grave
    fills = ("#bfe0d3", "#e4e4e4", "#7c838b", "#ffffff", "#e69f00", "#e6007e")

    def gravest(evidence: Evidence) -> Array:
        return np.max(
            [(evidence.outcomes[c] > 0) * np.int8(i) for i, c in enumerate(order)], axis=0
        )

    view = View(result, names, gravest)
    words = [OUTCOMES[code].replace("_", " ") for code in order]
    title = "Status of the numerical solution"
    _classes(page, view, view.values[0], words, fills, title, view.caption(), tuple(Verdict))


def _classes(
    page: Page,
    view: View,
    classes: Array,
    words: Sequence[str],
    fills: Sequence[Any],
    title: str,
    caption: str,
    skip: tuple[Verdict, ...] = (),
) -> None:
    """Each region of a grid carries a sign too, by which its class is known without colour."""
    (ax,) = page.panels([""], title, caption, lines=STRIP_LINES if len(view.names) == 1 else None)
    norm = Normalize(-0.5, len(fills) - 0.5)
    view.paint(page, ax, classes, cmap=ListedColormap([*fills] or ["white"]), norm=norm)
    used = np.unique(classes[~np.isnan(classes)]).astype(int)
    for place, index in enumerate(used):
        patch = page.entries[words[index]] = Patch(facecolor=fills[index], edgecolor=INK, lw=0.3)
        if view.gridded and len(used) > 1:
            sign: Look = {"marker": MARKERS[place % len(MARKERS)], "ms": font_size(0.5), "ls": ""}
            sign |= {"mfc": "white", "mec": INK, "mew": 0.6}
            ax.plot(*_centres(view, classes == index), scalex=False, scaley=False, **sign)
            page.entries[words[index]] = patch, Line2D([], [], **sign)
    page.entries |= view.mark(ax, 0, ~np.isnan(classes), skip)


def _centres(view: View, cells: Array) -> tuple[Array, Array]:
    """The innermost point of each region that is large enough to be seen."""
    fine = np.kron(cells, np.ones(np.maximum(SIGN_PLACES // np.array(cells.shape), 1), bool))
    regions, _ = ndimage.label(fine)
    large = np.flatnonzero(np.bincount(regions.ravel())[1:] >= SIGNED * fine.size) + 1
    depth = ndimage.distance_transform_edt(np.pad(fine, 1), 1 / np.array(fine.shape))[1:-1, 1:-1]
    depth += 1e-3 * ndimage.gaussian_filter(depth, SIGN_PLACES / 4, mode="constant")  # on a ridge
    places = np.reshape(ndimage.maximum_position(depth, regions, large), (-1, 2))
    up, across = ((places + 0.5) * cells.shape / fine.shape).T
    x, y = view.edges
    return np.interp(across, range(len(x)), x), np.interp(up, range(len(y)), y)


def output_map(page: Page, result: Result, names: tuple[str, ...], output: str) -> None:
    """Of several steady states, branch 0 is drawn."""

    def value(evidence: Evidence) -> Array:
        values = evidence.block[f"{output}_max" if result.reduced else output]
        first = values[0] if values.ndim > len(result.axes) else values
        return np.where(evidence.outcomes[0], first, np.nan)

    view = View(result, names, value)
    values, title = view.values[0], sentence(label(output, result.labels(output)))
    (ax,) = page.panels([""], title, view.caption("largest value"))
    norm = LogNorm() if is_wide(values) else None
    painted = view.paint(page, ax, values, cmap="viridis", norm=norm)
    page.colour_bar(painted, axis_label(result, output))
    page.entries |= view.mark(ax, 0, ~np.isnan(values))
