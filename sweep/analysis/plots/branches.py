"""Join the steady states found at successive parameter values into connected curves."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
ARC = np.linspace(-1, 1, 17)  # the parameter of the parabola drawn through a fold


def connect(x: Floats, states: Floats, folds: Floats) -> tuple[Floats, Floats]:
    """One line, broken by NaN, through `states` (len(x), branches), which are NaN-padded.

    `x` ascends. Two states that have no successor meet in a fold, which lies at one of `folds`
    or, failing that, half a step on. Pass logarithms for an axis that is drawn so.
    """
    columns = [np.sort(row[np.isfinite(row)]) for row in states]
    pieces = [
        piece
        for ends, sides in zip(pairwise(x), pairwise(columns), strict=True)
        for piece in _between(ends, sides, folds)
    ]
    points = np.concatenate([np.empty((0, 2)), *_chained(pieces)])
    return points[:, 0], points[:, 1]


def _between(
    ends: tuple[float, float], sides: tuple[Floats, Floats], folds: Floats
) -> Iterator[Floats]:
    """The pieces of curve over one step, each an array of (x, y)."""
    inside = folds[(folds >= ends[0]) & (folds <= ends[1])]
    rich = int(len(sides[1]) > len(sides[0]))
    many, few = sides[rich], sides[1 - rich]
    kept = _continued(many, few)
    for y, other in zip(many[kept], few, strict=True):
        yield np.array([(ends[rich], y), (ends[1 - rich], other)])
    ending = np.delete(many, kept)
    pairs = list(zip(ending[::2], ending[1::2], strict=False))
    if len(few) or len(inside):  # else the next point is merely unsolved
        for low, high in pairs:
            turn = inside[0] if len(inside) == len(pairs) == 1 else np.mean(ends)
            arc = np.column_stack(
                [turn + (ends[rich] - turn) * ARC**2, (low + high + (high - low) * ARC) / 2]
            )
            arc[[0, -1]] = (ends[rich], low), (ends[rich], high)
            yield arc


def _continued(many: Floats, few: Floats) -> list[int]:
    """Which of `many` go on as `few`: the choice, in order, that moves them least."""
    best: list[tuple[float, list[int]]] = [(np.inf if j else 0.0, []) for j in range(len(few) + 1)]
    for i, y in enumerate(many):
        for j in reversed(range(len(few))):
            cost, chosen = best[j]
            best[j + 1] = min(best[j + 1], (cost + abs(y - few[j]), [*chosen, i]))
    return best[-1][1]


def _chained(pieces: list[Floats]) -> Iterator[Floats]:
    """The pieces, turned and ordered end to end, with a row of NaN after each whole curve."""
    touching: dict[tuple[float, ...], list[int]] = {}
    for index, piece in enumerate(pieces):
        for end in (piece[0], piece[-1]):
            touching.setdefault(tuple(end), []).append(index)
    unused = set(range(len(pieces)))
    for start in sorted(touching, key=lambda end: (len(touching[end]), end)):  # loose ends first
        here = start
        while onward := unused.intersection(touching[here]):
            unused.remove(index := min(onward))
            piece = pieces[index] if tuple(pieces[index][0]) == here else pieces[index][::-1]
            here = tuple(piece[-1])
            yield piece
            if not unused.intersection(touching[here]):
                yield np.full((1, 2), np.nan)
