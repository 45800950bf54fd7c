"""The verdict on one lane's step along the curve of solutions, and the length of the next.

`level` is scalar 0, and the target is level 0. `slope` is its derivative along the curve.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from kernels.lanes.jit import inline, routine
from kernels.solver.mesh import NARROWEST_AT_ZERO


class Outcome(IntEnum):
    """How the walk along a curve ended."""

    WALKING = 0
    FINISHED = 1  # at the first solution, or far enough beyond the last
    NO_START = 2
    EXITED = 3  # a field came near a bound at which a dead core can form
    FLAT = 4  # the solution runs away while the parameter stands still
    SINGULAR = 5  # the solution or the parameter leaves the range of floating point
    STUCK = 6


class Plan(NamedTuple):
    start: int  # a `Start`
    every_branch: bool
    linear: bool  # then a solution is the only one, whether stable or not
    keep_last: bool  # store the solution at which the walk ends
    flatness: float  # a slope below this times the distance to the target counts as none; or NaN
    narrowest: float  # a walk that leads away from the target ends at a cell as narrow as this
    care: float  # factor on the goal of the mesh

    max_steps: int
    max_iterations: int
    max_branches: int


# What is told of each point's walk.
REPORT = np.dtype(
    [
        ("outcome", np.int8),
        ("limit", np.int8),
        ("doubt", np.bool_),  # a fold lies at the target, to within its own error
        ("forked", np.bool_),  # another curve branches off
        ("iterations", np.int32),
        ("found", np.int32),
        ("folds", np.int32),
        ("last", np.int64),
        ("level", np.float64),
        ("slope", np.float64),
        ("narrowest", np.float64),  # cell of the last solution accepted
        ("first_level", np.float64),
        ("first_slope", np.float64),
    ],
    align=True,
)

# One lane's state from step to step, and what was seen of its trial step.
WALKER = np.dtype(
    [
        *((name, np.float64) for name in ("length", "flat", "sensitivity", "peak", "parity")),
        *((name, np.float64) for name in ("level", "slope", "cosine", "distance", "contraction")),
        *((name, np.float64) for name in ("new_parity", "growth", "new_growth")),
        ("crossing", np.float64),  # the slope at the last solution found
        ("care", np.float64),  # factor on the goal of the mesh
        ("steps", np.int64),
        ("retries", np.int64),
        ("starved", np.int64),  # steps that ran out of iterations
        *((name, np.bool_) for name in ("solved", "landing", "locating")),
    ],
    align=True,
)

FIRST_STEP = 0.5
SHORTEST_STEP = 1e-9
FORK_STEP = 1e-3  # a determinant that changes sign within this, with no fold, marks a fork
UTMOST_CARE = 1e-6
WEAK_GROWTH = 0.4  # by Lyapunov's inequality a fold needs 1, if one end holds its value
FOLD_ERROR = 1e-10
NOISE = 1e-9  # a slope, or a fold's distance from the target, below this has no sign
FLAT_STRETCH = 0.5
SATURATED = 1e-3  # of the greatest sensitivity to the parameter: the curve has no folds left
FAR_ABOVE, FAR_BELOW = 30.0, -280.0


@inline
def aim(walker: Any, report: Any) -> None:
    """Shorten a step that would pass the target, so that it lands there."""
    if report.level * (report.level + walker.length * report.slope) < 0:
        walker.length = -report.level / report.slope
        walker.landing = True


@inline
def _retry(walker: Any, factor: float) -> bool:
    """Failure upon failure may be the mesh's fault rather than the step's."""
    walker.length *= factor
    walker.landing = False
    walker.retries += 1
    if walker.retries > 1:
        walker.care = max(0.1 * walker.care, UTMOST_CARE)

    return False


@inline
def _may_hide_folds(before: float, chord: float, after: float) -> bool:
    """Whether the cubic with these slopes at its ends, and this mean slope, nearly turns back."""
    bend = 3 * (
        before + after - 2 * chord
    )  # the slope is before + (after - before - bend)t + bend t^2
    t = 0.5 - 0.5 * (after - before) / bend
    least = before + (after - before - bend) * t + bend * t * t
    return 0 < t < 1 and least / before < 0.3 * min(1.0, after / before)


@inline
def _hasty(level: float, new_level: float, before: float, after: float, length: float) -> bool:
    """Whether a step near the target is too long to be sure that it passed no pair of folds.

    The slope is small wherever the solution is sensitive, and so before and after such a pair.
    """
    near = level * new_level <= 0 or min(abs(level), abs(new_level)) < 0.05
    least, most = min(abs(before), abs(after)), max(abs(before), abs(after))
    return near and (length > max(3 * least, 0.1) or length > 0.02 and least < 0.4 * most)


@inline
def _feedback_leaps(walker: Any, report: Any, plan: Plan) -> bool:
    """Whether feedback set in within the step. A narrow range of it can fold the curve unseen."""
    near = report.level * walker.level <= 0 or min(abs(report.level), abs(walker.level)) < 0.5
    matters = near or plan.every_branch and walker.growth < 10
    leaps = walker.new_growth > 1.5 * walker.growth + WEAK_GROWTH / (4 if plan.every_branch else 1)
    return matters and leaps and walker.length > 1e-3


@inline
def _add_fold(report: Any, folds: Any, level: float) -> None:
    if report.folds < len(folds):
        folds[report.folds] = level
    report.folds += 1


@inline
def _displaced(walker: Any, report: Any, least_cosine: float) -> bool:
    """Whether a step of next to no length only moved to the curve of a much better mesh."""
    careful = walker.solved and walker.length < 1e-5 and walker.care < 1e-3 and not walker.landing
    moved = abs(walker.level - report.level) > 100 * walker.length
    return careful and (moved or walker.cosine <= least_cosine) and walker.level * report.level > 0


@inline
def _resume(walker: Any, report: Any, folds: Any) -> bool:
    """Go on from there. The determinant tells which way, as it changes sign with the slope."""
    slope = math.copysign(walker.slope, report.slope * walker.parity * walker.new_parity)
    if slope * report.slope < 0:
        _add_fold(report, folds, walker.level)
    report.level, report.slope, walker.parity = walker.level, slope, walker.new_parity
    walker.length, walker.retries, walker.locating = 1e-2, 0, False
    return True


@routine
def judge(walker: Any, report: Any, folds: Any, plan: Plan) -> bool:
    """Whether the trial step stands. If not, the walker is set for the next try."""
    least_cosine, most_distance = (0.9, 0.2) if plan.every_branch else (0.8, 0.5)
    length = walker.length
    if _displaced(walker, report, least_cosine):
        return _resume(walker, report, folds)
    if not (walker.solved and walker.cosine > least_cosine):
        return _retry(walker, 0.4)
    if _feedback_leaps(walker, report, plan):
        walker.retries = 0
        return _retry(walker, 0.5)
    if not walker.distance < most_distance * length + 1e-3:
        return _retry(walker, 0.5)
    rise = walker.level - report.level
    before, after = report.slope, walker.slope / walker.cosine
    turned = before * after < 0
    clear = (
        max(abs(before), abs(after)) > NOISE + 1e-6 * min(abs(report.level), 0.1) or walker.locating
    )
    if (walker.new_parity != walker.parity) != turned and clear:
        if length > FORK_STEP or walker.care > UTMOST_CARE:
            return _retry(walker, 0.5)
        report.forked = True
    if turned and clear:
        share = before / (before - after)
        if share < 0.5:
            overshoot = before * share * length / 2
            fold = report.level + overshoot
        else:
            overshoot = -after * (1 - share) * length / 2
            fold = walker.level + overshoot
        allowed = FOLD_ERROR + (0.0 if plan.every_branch else 0.02 * abs(fold))
        if abs(overshoot) > allowed or walker.landing or plan.every_branch and not walker.locating:
            walker.locating, walker.retries = plan.every_branch, 0
            walker.care = UTMOST_CARE if walker.locating else walker.care
            return _retry(walker, min(max(share, 0.02), 0.98))
        if abs(fold) < NOISE:
            report.doubt = True
        elif report.level * fold <= 0 or walker.level * fold <= 0:
            return _retry(walker, 0.5)
        _add_fold(report, folds, fold)
        walker.locating, walker.care = False, 1e-2 if walker.locating else walker.care
    elif _hasty(report.level, walker.level, before, after, length + walker.distance):
        walker.retries = 0
        return _retry(walker, 0.5)
    elif report.level * walker.level < 0:
        walker.length *= -report.level / rise
        walker.landing = True
        return False
    elif length > 1e-2 and abs(rise) > 1e-7 and _may_hide_folds(before, rise / length, after):
        return _retry(walker, 0.5)

    flat = max(abs(before), abs(after)) < NOISE + plan.flatness * min(abs(walker.level), 0.1)
    if not (walker.locating or walker.retries):
        walker.care = min(2 * walker.care, 1.0)
    walker.retries = 0
    walker.flat = walker.flat + max(length, min(20 * length, 0.02)) if flat else 0.0
    report.level, report.slope, walker.parity = walker.level, walker.slope, walker.new_parity
    strain = max(
        math.sqrt(walker.contraction / 0.25),
        math.sqrt(max(1 - walker.cosine, 0.0) / (0.4 * (1 - least_cosine))),
        walker.distance / (0.6 * most_distance * length + 1e-3),
    )
    longest = (0.75 if plan.every_branch else 2.0) + 0.1 * abs(report.level) * (
        report.level * report.slope > 0
    )
    walker.length = min(max(length, 1e-4 * walker.landing) / max(strain, 0.4), longest)
    return True


@inline
def verdict(walker: Any, report: Any, sensitivity: float, narrowest: float, plan: Plan) -> Outcome:
    """Whether the walk goes on after an accepted step."""
    leaving = report.level * report.slope > 0
    singular = narrowest < (plan.narrowest if leaving else 30 * NARROWEST_AT_ZERO)
    fading = sensitivity <= max(walker.sensitivity, 1e-13)
    walker.sensitivity, walker.peak = sensitivity, max(walker.peak, sensitivity)
    report.narrowest = narrowest
    if report.found and not plan.every_branch:
        return Outcome.FINISHED
    if report.level > 0 and report.slope > 0:
        saturated = fading and sensitivity <= SATURATED * min(max(walker.peak, 1e-3), 1.0)
        if saturated or report.level > FAR_ABOVE or singular and report.level > 5:
            return Outcome.FINISHED
    if walker.flat > FLAT_STRETCH:
        return Outcome.FLAT
    if singular or report.level < FAR_BELOW:
        return Outcome.SINGULAR
    return Outcome.WALKING
