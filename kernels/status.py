"""How the solution of one point ended."""

from enum import IntEnum


class Status(IntEnum):
    """The values of a dataset's `status`; the lower-case names are its CF flag meanings."""

    CONVERGED = 0
    TOLERANCE_NOT_MET = 1
    NO_CONVERGENCE = 2
    NO_SOLUTION = 3
    INVALID_PARAMETERS = 4


class Limit(IntEnum):
    """The setting that stopped a point short; the lower-case name is its key under [solver]."""

    NONE = 0
    MAX_CELLS = 1
    MAX_STEPS = 2
    MAX_ITERATIONS = 3
    MAX_BRANCHES = 4
