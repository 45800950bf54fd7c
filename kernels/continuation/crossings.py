"""Where a walked curve crosses each of its targets, and a start for the solution there.

Folds cut a curve into *runs*, along which λ is monotone, so a run crosses a target at most
once. Close to a fold, the fold's precise λ decides whether it does.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kernels.collocation.store import Floats, Indices, Records, Store, overflowed, reserve
from kernels.collocation.workspace import CELL_ROWS
from kernels.continuation.arcs import correction_weights
from kernels.continuation.stepping import hermite, turning_point
from kernels.lanes.jit import inline, kernel
from kernels.lanes.types import WIDTH, as_rows, spread

END, START, LEAVING, ARRIVING, ARC_VECTORS = range(5)  # the vectors of an arc
AT_FOLD = 1e-9  # a target this close to a fold is on neither side for certain
ROOT_STEPS, ROOT_SHARE = 40, 1e-6  # of the search along an arc; a start need be no better

TALLY = np.dtype(
    [("crossings", np.int32), ("folds", np.int32), ("doubt", np.bool_)],  # of a target
    align=True,
)


class Curves(NamedTuple):
    """What the walks left."""

    arcs: Store
    notes: Records  # an ARC for each
    corrections: Floats  # see `correct_arcs`; or with no places, if none were made
    order: Indices  # of the arcs, by walk and then along it
    bounds: Indices  # (walk + 1): where each one's arcs begin in `order`
    fold_of: Indices  # (arc): its row in `folds`, or -1
    folds: Records
    at_folds: Store


@inline
def _add_start(
    source: Store, number: int, weights: Any, parity: float, owner: int, starts: Store
) -> None:
    """Append the weighted sum of an entry's four vectors."""
    n, size = source.cells[number], starts.series.shape[1]
    entry = reserve(starts, owner, n, parity)
    if overflowed(starts):
        return
    starts.lambdas[entry, 0] = 0.0
    old, new, rows = source.first[number], starts.first[entry], size // WIDTH
    for i in range(n):
        for k in range(CELL_ROWS):
            starts.mesh[new + i, k] = source.mesh[old + i, k]
    arc, target = as_rows(source.series[old]), as_rows(starts.series[new])
    for i in range(n):
        for j in range(rows):
            terms, total = arc + (i * ARC_VECTORS * rows + j), spread(0)
            for v in range(ARC_VECTORS):
                total += weights[v] * terms[v * rows]
            target[i * rows + j] = total


@inline
def _correct_last_start(curves: Curves, arc: int, t: float, starts: Store) -> None:
    old, target = curves.arcs.first[arc], as_rows(starts.series[starts.first[starts.used[0] - 1]])
    first, second = as_rows(curves.corrections[0, old]), as_rows(curves.corrections[1, old])
    weights = correction_weights(t)
    for j in range(curves.arcs.cells[arc] * starts.series.shape[1] // WIDTH):
        target[j] += weights[0] * first[j] + weights[1] * second[j]


@inline
def _start_on_arc(
    curves: Curves, arc: int, past_fold: bool, lam: float, owner: int, starts: Store
) -> None:
    """Interpolate at this λ, before the arc's fold or past it if it has one."""
    lambdas, length = curves.arcs.lambdas[arc], curves.notes[arc].length
    rise, wanted = lambdas[END] - lambdas[START], lam - lambdas[START]
    before, after = lambdas[LEAVING] * length, lambdas[ARRIVING] * length
    low, high, parity = 0.0, 1.0, curves.arcs.parity[arc]
    rising = rise > 0
    if not math.isnan(curves.notes[arc].fold):
        turn = turning_point(rise, before, after)[0]
        low, high, parity = (turn, 1.0, parity) if past_fold else (0.0, turn, -parity)
        rising = (after if past_fold else before) > 0
    cubic, square = before + after - 2 * rise, 3 * rise - 2 * before - after
    t = wanted / rise
    for _ in range(ROOT_STEPS):  # Newton's method, within a shrinking bracket
        t = t if low <= t <= high else 0.5 * (low + high)
        miss = t * (before + t * (square + t * cubic)) - wanted
        low, high = (low, t) if (miss > 0) == rising else (t, high)
        move = miss / (before + t * (2 * square + 3 * t * cubic))
        if abs(move) < ROOT_SHARE:
            break
        t -= move
    t = t if low <= t <= high else 0.5 * (low + high)
    weights = hermite(t)
    scaled = weights[END], weights[START], weights[LEAVING] * length, weights[ARRIVING] * length
    _add_start(curves.arcs, arc, scaled, parity, owner, starts)
    if curves.notes[arc].served and len(curves.corrections) and not overflowed(starts):
        _correct_last_start(curves, arc, t, starts)


@inline
def _start_near_fold(
    curves: Curves, arc: int, past_fold: bool, lam: float, owner: int, starts: Store
) -> None:
    fold, side = curves.folds[curves.fold_of[arc]], 1.0 if past_fold else -1.0
    along = fold.offset + side * math.sqrt(2 * abs((lam - fold.lam) / fold.bend))
    parity = side * curves.arcs.parity[arc]
    _add_start(curves.at_folds, fold.number, (1.0, 0.0, 0.0, along), parity, owner, starts)


@inline
def _is_located(curves: Curves, arc: int) -> bool:
    return curves.fold_of[arc] >= 0 and curves.folds[curves.fold_of[arc]].number >= 0


@inline
def _cross(
    curves: Curves,
    walk: int,
    target: Any,
    most: int,
    owner: int,
    tally: Any,
    fold_lambdas: Floats,
    starts: Store,
) -> None:
    """Add up to `most` starts for one target, run by run."""
    lam = target.lam
    candidate, past_fold = -1, False  # the first arc of this run that spans the target
    opening, opening_gap, possible = -1, math.inf, True  # the run's first fold, if that is close
    stop = curves.bounds[walk + 1]
    for place in range(curves.bounds[walk], stop + 1):
        arc = curves.order[place] if place < stop else target.arcs
        closing, closing_gap, short_of_fold = -1, math.inf, True
        if arc < target.arcs:
            lambdas, note = curves.arcs.lambdas[arc], curves.notes[arc]
            folds = not math.isnan(note.fold)
            end = note.fold if folds else lambdas[END]
            if candidate < 0 and (lambdas[START] - lam) * (end - lam) <= 0:
                candidate, past_fold = arc, False
            if not folds:
                continue
            fold = curves.folds[curves.fold_of[arc]].lam if _is_located(curves, arc) else end
            short_of_fold = (fold - lam) * lambdas[LEAVING] > 0
            if abs(lam - end) <= note.margin:
                closing, closing_gap = arc, abs(lam - fold)
                if closing_gap < AT_FOLD or not _is_located(curves, arc):
                    tally.doubt, short_of_fold = True, False

        if possible and short_of_fold and not (tally.doubt and most == 1):
            if min(opening_gap, closing_gap) < math.inf:
                nearer = opening if opening_gap < closing_gap else closing
                _start_near_fold(curves, nearer, nearer == opening, lam, owner, starts)
                tally.crossings += 1
            elif candidate >= 0:
                _start_on_arc(curves, candidate, past_fold, lam, owner, starts)
                tally.crossings += 1
        if arc >= target.arcs or tally.crossings >= most:
            return
        if tally.folds < len(fold_lambdas):
            fold_lambdas[tally.folds] = fold
        tally.folds += 1
        opening, opening_gap, possible = closing, closing_gap, short_of_fold
        candidate, past_fold = arc if (end - lam) * (lambdas[END] - lam) <= 0 else -1, True


@kernel
def find_crossings(
    curves: Curves,
    walks: Records,
    targets: Records,
    owners: Indices,
    most: int,
    done: int,
    tallies: Records,
    fold_lambdas: Floats,
    starts: Store,
) -> int:
    """Store the starts of each target, in the order of its curve, under its number in `owners`.

    It begins with walk number `done`, and returns how many are done when the store is full.
    `fold_lambdas` is (target, fold).
    """
    for number in range(done, len(walks)):
        entries, cells = starts.used[0], starts.used[1]
        for k in range(walks[number].first_target, walks[number].stop_target):
            tally = tallies[k]
            tally.crossings, tally.folds, tally.doubt = 0, 0, False
            _cross(curves, number, targets[k], most, owners[k], tally, fold_lambdas[k], starts)
        if overflowed(starts):
            starts.used[0], starts.used[1] = entries, cells
            return number
    return len(walks)
