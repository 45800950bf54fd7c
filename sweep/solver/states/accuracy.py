"""What the tolerance asks of each part of the solver."""

from kernels.estimate.error import Tolerances
from kernels.estimate.refinement import Accuracy

# Fields that are not stored only guard the outputs, whose error is of higher order, against two
# meshes that agree by chance. They may change this many times more, while one Newton step still
# squares that change to well below the tolerance.
UNSTORED, SQUARED_SHARE = 1000.0, 0.1

# The goal of a mesh for outputs alone: their error is about its tails to the power 12/8.
GOAL_POWER, GOAL_FACTOR = 2 / 3, 0.2
COARSEST_GOAL = 3e-5  # on a coarser mesh a fold can be far off, and more steps and estimates fail
FINEST_GOAL = 1e-8  # a finer mesh is left to each point
FAR_FIELD_SHARE = 0.1  # of the goal, since an integral to infinity magnifies what a mesh leaves
NEWTON_SHARE = 0.1  # of the tolerance, that Newton's method may leave on the coarser mesh
MOST_TRAVEL = 0.3  # of a field's scale: an interpolated start is far closer than this


def accuracy_for(tolerance: float, with_fields: bool, keep: bool, max_iterations: int) -> Accuracy:
    unstored = max(tolerance, min(UNSTORED * tolerance, SQUARED_SHARE * tolerance**0.5))
    fields = tolerance if with_fields else unstored
    goal = min(fields, GOAL_FACTOR * tolerance**GOAL_POWER, COARSEST_GOAL)
    return Accuracy(
        Tolerances(tolerance, fields, unstored),
        NEWTON_SHARE * tolerance,
        max(goal, FINEST_GOAL),
        MOST_TRAVEL,
        keep,
        max_iterations,
    )
