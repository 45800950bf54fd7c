"""The look that all plots share. No text is read as mathtext or TeX, so labels stay text."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sweep.analysis.formatting import label, percent, symbol, tick
from sweep.analysis.result import Result

Look = dict[str, Any]  # keyword arguments of an artist

INK, FAINT = "#1d232b", "#5b6570"
# Okabe and Ito's colours, which stay distinct to colour-blind readers
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c6d31", "#999999")
RC: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "font.size": 9.5,
    "axes.edgecolor": FAINT,
    "axes.linewidth": 0.7,
    "axes.labelcolor": INK,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.formatter.use_mathtext": False,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.6,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3
}


class Sheet(Figure):
    """A figure that pyplot does not hold on to, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def sheet(width: float, height: float, title: str, caption: str) -> Figure:
    """A figure with a heading above `height` inches of panels."""
    titles, captions = textwrap.wrap(title, int(width * 9)), textwrap.wrap(caption, int(width * 13))
    top = 0.14 + 0.23 * len(titles)
    head = top + 0.17 * len(captions) + 0.04
    figure = Sheet((width, height + head), facecolor="white")
    figure.set_layout_engine("constrained", rect=(0, 0, 1, height / (height + head)), w_pad=0.07)
    x, inch = 0.14 / width, 1 / (height + head)
    figure.text(x, 1 - 0.12 * inch, "\n".join(titles), va="top", size=12.5, weight="bold")
    figure.text(x, 1 - top * inch, "\n".join(captions), va="top", color=FAINT)
    return figure


def panels(
    names: Sequence[str], title: str, caption: str, height: float | None = None
) -> tuple[Figure, list[Axes]]:
    """Side by side on shared axes, up to three in a row."""
    count = len(names)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    width, usual = (7.2, 4.7) if count == 1 else (1.6 + 3.3 * columns, 0.8 + 3.2 * rows)
    figure = sheet(width, height or usual, title, caption)
    axes: list[Axes] = []
    for place, name in enumerate(names):
        first = axes[0] if axes else None
        ax = figure.add_subplot(rows, columns, place + 1, sharex=first, sharey=first)
        ax.set_title(name)
        for axis, inner in ((ax.xaxis, place + columns < count), (ax.yaxis, place % columns > 0)):
            axis.label.set_visible(not inner)
        ax.tick_params(which="both", labelleft=place % columns == 0)
        axes.append(ax)
    return figure, axes


def dress(axis: Axis, text: str, log: bool, span: tuple[float, float] | None = None) -> None:
    """Label an axis, and give it a scale with ticks in plain text."""
    ax, name = axis.axes, axis.axis_name  # type: ignore[attr-defined]
    text = textwrap.fill(text, 42)
    ax.set(**{f"{name}scale": "log" if log else "linear", f"{name}label": text})
    if span and span[0] < span[1]:
        ax.set(**{f"{name}lim": span})
    low, high = axis.get_view_interval()
    if not log or high < 4 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    elif high < 90 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick(value)))
    axis.set_minor_formatter(NullFormatter())


def rule(ax: Axes) -> None:
    ax.grid(color="#e3e6ea", linewidth=0.6)
    ax.set_axisbelow(True)


def legend(figure: Figure, entries: dict[str, Artist]) -> None:
    if entries:
        room = figure.get_figwidth() / (0.75 + 0.075 * max(map(len, entries)))
        columns = max(min(len(entries), int(room)), 1)
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def colours(count: int) -> list[Any]:
    return list(COLOURS[:count]) if count <= len(COLOURS) else shades(count, "turbo")


def shades(count: int, name: str = "viridis", start: float = 0.02) -> list[Any]:
    """For a family of curves in order."""
    return list(colormaps[name](np.linspace(start, 0.85, count)))


def axis_label(result: Result, name: str) -> str:
    attrs = result.dataset[name].attrs if name in result.dataset.coords else None
    return label(name, attrs or result.model.labels.get(name, {}))


class ErrorScale:
    """Errors of outputs are relative and read in percent; those of fields are absolute."""

    def __init__(self, result: Result, quantity: str, threshold: float) -> None:
        self.quantity, self.threshold = quantity, threshold
        self.relative = quantity in result.model.outputs
        self.kind = "relative error" if self.relative else "largest absolute error"
        self.name = label(quantity, result.model.labels.get(quantity, {}), " ")
        self.title = f"{self.kind.capitalize()} in {self.name}"
        self.label = f"{self.kind} in {symbol(quantity)}"
        self.levels = (threshold / 10, threshold, threshold * 10)
        self.span = (threshold / 1e4, threshold * 100)

    def text(self, error: float) -> str:
        if not self.relative:
            return tick(error)
        return percent(error) if 0.99e-6 < error < 100 else f"{tick(100 * error)}%"
