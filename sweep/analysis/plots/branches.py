"""Join the steady states found at successive parameter values into connected curves."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
ARC = np.linspace(-1, 1, 17)  # the parameter of the parabola drawn through a fold


def connect(x: Floats, states: Floats, folds: Floats, *others: Floats) -> tuple[Floats, ...]:
    """One line, broken by NaN, through `states` (len(x), branches), which are NaN-padded.

    `x` ascends. Two states that have no successor meet in a fold, which lies at one of `folds`
    or, failing that, half a step on. Pass logarithms for an axis that is drawn so. `others` are
    further outputs of the same states, whose curves may cross; they are returned after the two.
    """
    stacked = np.stack([states, *(np.nan_to_num(each, nan=np.inf) for each in others)], axis=-1)
    columns = [row[np.argsort(row[:, 0])][: np.isfinite(row[:, 0]).sum()] for row in stacked]
    pieces = [
        piece
        for ends, sides in zip(pairwise(x), pairwise(columns), strict=True)
        for piece in _between(ends, sides, folds)
    ]
    return tuple(np.concatenate([np.empty((0, 2 + len(others))), *_chained(pieces)]).T)


def _between(
    ends: tuple[float, float], sides: tuple[Floats, Floats], folds: Floats
) -> Iterator[Floats]:
    """The pieces of curve over one step, each an array of (x, outputs...)."""
    inside = folds[(folds >= ends[0]) & (folds <= ends[1])]
    rich = int(len(sides[1]) > len(sides[0]))
    many, few = sides[rich], sides[1 - rich]
    kept = _continued(many[:, 0], few[:, 0])
    for y, other in zip(many[kept], few, strict=True):
        yield np.array([(ends[rich], *y), (ends[1 - rich], *other)])
    ending = np.delete(many, kept, axis=0)
    pairs = list(zip(ending[::2], ending[1::2], strict=False))
    if len(few) or len(inside):  # else the next point is merely unsolved
        for low, high in pairs:
            turn = inside[0] if len(inside) == len(pairs) == 1 else np.mean(ends)
            outputs = (low + high + np.outer(ARC, high - low)) / 2
            arc = np.column_stack([turn + (ends[rich] - turn) * ARC**2, outputs])
            arc[[0, -1]] = (ends[rich], *low), (ends[rich], *high)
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
            yield piece[here != start :]
            here = tuple(piece[-1])
            if not unused.intersection(touching[here]):
                yield np.full_like(piece[:1], np.nan)
