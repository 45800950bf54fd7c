"""What a walk is told, what it carries from step to step, and what it leaves."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Release(IntEnum):
    """Why a target needs no more of its curve."""

    NEVER = 0  # the walk failed first
    PASSED = 1  # it asks for the first crossing only
    SETTLED = 2  # the curve leads away for good, or out of the walk's window
    RETURNED = 3  # the parameter goes back to its easy end, and the curve on to the other side
    FLAT = 4  # λ has stopped, or will, while the solution runs away
    RUNAWAY = 5  # λ falls as the solution runs away


class Plan(NamedTuple):
    every_crossing: bool
    every_fold: bool  # is to be located, and not only those that a target is close to
    logarithmic: bool  # λ is the logarithm of a factor, and not a linear term
    lambda_weight: float  # in the metric: 0 where λ is in unknown units
    ends_flat: bool  # as the way to a dead core is known to
    ends_at_bounds: bool  # and does not fail there
    leader: int  # the constant whose sense a walk's `sense` is; or -1 for λ
    goal: float  # of the meshes
    farthest: float  # from its prediction that a step should end
    patience: int  # the most steps without a fold
    max_steps: int
    max_iterations: int
    to_any_end: bool = (
        False  # the walk only asks how the curve ends, and stops at the first release
    )


WALK = np.dtype(
    [
        # Given
        *((name, np.int64) for name in ("column", "seed", "first_target", "stop_target")),
        *((name, np.float64) for name in ("sense", "lowest", "highest")),  # the last two: a window
        # Told
        ("cause", np.int8),  # for the targets that were never released
        ("flat_arc", np.int64),  # the first on the way to a dead core's onset, or -1
        ("resting_arc", np.int64),  # with `to_any_end`: the last one with the fields at rest
        *((name, np.int64) for name in ("steps", "iterations")),
        *((name, np.float64) for name in ("first_slope", "first_lead", "lam", "slope")),
        # Carried from step to step
        *(
            (name, np.int64) for name in ("low", "high", "short_steps", "fold_step")
        ),  # low..high: pending targets
        *((name, np.float64) for name in ("length", "walked", "parity", "top", "fold_lambda")),
        *((name, np.float64) for name in ("since_fold", "flat_length", "envelope", "goal")),
        # Likewise, for `asymptotics`
        *((name, np.float64) for name in ("first_exponent", "exponent", "exponent_lambda")),
        *((name, np.float64) for name in ("steady", "power_law_until")),
        *((name, np.float64) for name in ("distance", "fold_distance")),
        *((name, np.bool_) for name in ("forked", "retried")),
    ],
    align=True,
)
TARGET = np.dtype(
    [
        ("lam", np.float64),  # given; those of one walk are in rising order
        ("arcs", np.int64),  # it sees those with a lower number
        ("release", np.int8),
        ("forked", np.bool_),  # another curve branches off before that
    ],
    align=True,
)
ARC = np.dtype(
    [
        ("length", np.float64),
        ("fold", np.float64),  # its estimated λ, or NaN
        ("margin", np.float64),  # by which that may be off
        ("served", np.bool_),  # it has no fold, and a target
        ("disputed", np.bool_),  # the fold must be located
    ],
    align=True,
)
