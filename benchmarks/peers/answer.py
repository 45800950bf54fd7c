"""What a peer finds at one point, and how far two answers are apart."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Answer: TypeAlias = dict[str, Any]  # each output, and each field at POSITIONS

POSITIONS = np.linspace(0, 1, 5)
OUTPUT_FLOOR = 1e-6  # an output below this is judged as if it were this large


class NoAnswer(Exception):
    """The peer gave up. That says nothing about the problem."""


def distance(answer: Answer, truth: Answer, magnitudes: Mapping[str, float] = {}) -> float:
    """The largest error over the truth's entries, in the measure of the tolerance.

    `magnitudes` holds the largest size of those fields that peak between the POSITIONS.
    """
    errors = []
    for name, true in truth.items():
        floor = magnitudes.get(name, 0.0) if np.ndim(true) else OUTPUT_FLOOR
        size = max(np.abs(true).max(), floor, np.finfo(float).tiny)
        errors.append(np.abs(answer[name] - true).max() / size)
    return float(np.nan_to_num(np.max(errors), nan=np.inf))
