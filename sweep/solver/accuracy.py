"""What the tolerance asks of each part of the refinement."""

import os

from kernels.solver.refinement import Accuracy

# Fields that are not stored only guard the outputs, whose error is of higher order, against two
# meshes that agree by chance.
UNSTORED = 1000.0

T = [float(x) for x in os.environ.get("T", "1,100,.1").split(",")]


def accuracy_for(tolerance: float, with_fields: bool, keep: bool, max_iterations: int) -> Accuracy:
    of_fields = (
        tolerance
        if with_fields
        else max(tolerance, min(UNSTORED * tolerance, 0.1 * tolerance**0.5))
    )
    goal = min(T[0] * of_fields, T[1] * tolerance, 1e-4)
    correction = max(T[2] * tolerance**0.5, 1e-7)  # the step after bisection squares it
    return Accuracy(tolerance, correction, of_fields, goal, keep, max_iterations)
