"""What the tolerance asks of each part of the refinement."""

from kernels.solver.refinement import Accuracy
from kernels.solver.stepping import WEAK_GROWTH

# Fields that are not stored only guard the outputs, whose error is of higher order, against two
# meshes that agree by chance.
UNSTORED = 1000.0

GOAL_BY_TOLERANCE = 100.0  # of a mesh for outputs alone; measured to need the fewest cells


def accuracy_for(tolerance: float, with_fields: bool, keep: bool, max_iterations: int) -> Accuracy:
    of_fields = (
        tolerance
        if with_fields
        else max(tolerance, min(UNSTORED * tolerance, 0.1 * tolerance**0.5))
    )
    goal = min(of_fields, GOAL_BY_TOLERANCE * tolerance, 1e-4)
    correction = max(0.1 * tolerance**0.5, 1e-7)  # the step after bisection squares it
    return Accuracy(tolerance, correction, of_fields, goal, 2 * WEAK_GROWTH, keep, max_iterations)
