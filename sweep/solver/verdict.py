"""The status of a point, from what the stages have found out. Nothing else decides one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.status import Cause, Status
from sweep.solver.states.solutions import Flags

Codes = NDArray[np.int8]


class Evidence:
    """For each point of a block. It starts with nothing known, and so with nothing converged."""

    def __init__(self, count: int) -> None:
        flags = np.zeros((7, count), bool)
        self.valid: Flags = flags[0]  # its parameters are within the model's ranges
        self.has_state: Flags = flags[1]  # one with at least a digit
        self.complete: Flags = flags[2]  # its states are those that were asked for, and all of them
        self.obstacle: Codes = np.zeros(count, np.int8)  # the `Cause` why they are not

        # The hypotheses of "no solution"
        self.turns_back: Flags = flags[3]  # the curve from the easy end does so, short of the point
        self.stays_away: Flags = flags[4]  # to its ends, on both sides of the easy end
        self.one_sided: Flags = flags[5]  # see `maximum_principle.is_one_sided`

        self.estimate = np.full(count, np.nan)  # the largest for anything that is returned
        self.shortfall: Codes = np.zeros(count, np.int8)  # the `Cause` of that part of it
        self.misfit: Flags = flags[6]  # a state does not meet the model as it was written

    def doubt(self, points: NDArray[np.int64], cause: Cause) -> None:
        """There may be more states, or another may be the one that is meant."""
        points = points[self.complete[points]]
        self.complete[points], self.obstacle[points] = False, cause

    def adopt(self, other: "Evidence", points: NDArray[np.int64]) -> None:
        """What another search has found out about these points."""
        for name in vars(self).keys() - {"valid"}:
            getattr(self, name)[points] = getattr(other, name)[points]

    def add_estimates(
        self, points: NDArray[np.int64], estimates: ArrayLike, causes: ArrayLike
    ) -> None:
        """Of states, of which a point may have several. NaN counts as infinite."""
        estimates = np.fmin(estimates, np.inf)
        np.fmax.at(self.estimate, points, estimates)
        worst = estimates == self.estimate[points]
        if not worst.all():
            points, causes = points[worst], np.broadcast_to(causes, len(points))[worst]
        self.shortfall[points] = causes


class Verdict(NamedTuple):
    status: Codes
    cause: Codes


def verdict(known: Evidence, tolerance: float) -> Verdict:
    """The first row that holds decides. A point that meets none has not converged."""
    obstacle = np.where(known.obstacle > 0, known.obstacle, np.int8(Cause.NO_START))
    found = known.has_state & known.complete
    accurate = found & (known.estimate <= tolerance)
    no_state = known.turns_back & known.stays_away & known.one_sided
    table = (
        (~known.valid, Status.INVALID_PARAMETERS, Cause.INVALID_PARAMETERS),
        (accurate & ~known.misfit, Status.CONVERGED, Cause.NONE),
        (accurate, Status.TOLERANCE_NOT_MET, Cause.MISFIT),
        (found, Status.TOLERANCE_NOT_MET, known.shortfall),
        (known.has_state, Status.TOLERANCE_NOT_MET, obstacle),
        (no_state, Status.NO_SOLUTION, Cause.PAST_FOLD),
        (known.turns_back, Status.NO_CONVERGENCE, Cause.UNREACHED),
    )
    status, cause = np.full(len(obstacle), Status.NO_CONVERGENCE, np.int8), obstacle.copy()
    for holds, its_status, its_cause in reversed(table):
        np.copyto(status, np.int8(its_status), where=holds)
        np.copyto(cause, np.asarray(its_cause, np.int8), where=holds)
    return Verdict(status, cause)
