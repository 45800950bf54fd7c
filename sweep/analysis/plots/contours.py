"""Labelled lines of equal error."""

import contourpy
import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from sweep.analysis.plots.style import INK, ErrorScale, Look, font_size
from sweep.analysis.plots.view import View
from sweep.analysis.result import Array

CONTOURS = ((0.7, "dashed"), (1.5, "solid"), (0.7, "solid"))  # width, style at ErrorScale.levels
ROOM = 0.12  # that a label wants around it, as a fraction of the panel


def draw_contours(ax: Axes, view: View, errors: Array, scale: ErrorScale) -> None:
    """Traced in the scales of the axes, so that a power law gives a straight line."""
    to_frame = ax.transScale + ax.transLimits
    to_data = to_frame.inverted().transform
    nodes = np.stack(np.meshgrid(view.x, view.y), axis=-1)
    x, y = to_frame.transform(nodes.reshape(-1, 2)).T.reshape(2, *errors.shape)
    heights = np.ma.masked_invalid(np.log10(errors.clip(1e-17, 1e17)))
    tracer = contourpy.contour_generator(x, y, heights, line_type="Separate")
    spots: dict[float, Array] = {}
    for level, (width, style) in zip(scale.levels, CONTOURS, strict=True):
        if pieces := [np.asarray(piece) for piece in tracer.lines(np.log10(level))]:
            lines = LineCollection(list(map(to_data, pieces)), color=INK, lw=width, ls=style)
            ax.add_collection(lines, autolim=False)
            inside = [_in_frame(_spread(piece)) for piece in pieces]
            longest = max(inside, key=lambda piece: _distances(piece)[-1])
            spots |= {level: longest} if len(longest) else {}

    halo = [patheffects.withStroke(linewidth=2.6, foreground="white")]
    look: Look = {"size": font_size(0.9), "weight": "bold", "va": "center", "in_layout": False}
    labels: list[Array] = []
    for level, candidates in spots.items():
        others = [line for other, line in spots.items() if other != level]
        labels.append(_roomiest(candidates, others, labels))
        across, up = to_data(labels[-1][0])
        side = ("left", "center", "right")[np.searchsorted((ROOM, 1 - ROOM), labels[-1][0, 0])]
        ax.text(across, up, scale.text(level), ha=side, path_effects=halo, **look)


def _distances(line: Array) -> Array:
    return np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())


def _in_frame(points: Array) -> Array:
    return points[(abs(points - 0.5) <= 0.5 + 1e-9).all(axis=1)]


def _spread(line: Array) -> Array:
    """Points at even distances along a line."""
    along = _distances(line)
    return np.column_stack([np.interp(np.linspace(0, along[-1], 200), along, v) for v in line.T])


def _roomiest(candidates: Array, lines: list[Array], labels: list[Array]) -> Array:
    """The candidate that is clearest of other labels and the frame, and then of other lines."""

    def clearance(obstacles: list[Array]) -> Array:
        points = np.concatenate([np.empty((0, 2)), *obstacles])
        return np.linalg.norm(candidates[:, None] - points, axis=2).min(axis=1, initial=ROOM)

    rim = np.minimum(candidates, 1 - candidates).min(axis=1)
    score = 3 * clearance(labels) + 2 * rim.clip(max=ROOM) + clearance(lines) + rim / 100
    return candidates[[score.argmax()]].clip((0.02, 0.05), (0.98, 0.95))
