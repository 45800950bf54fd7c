"""Which points are outside what the model allows."""

import operator

import numpy as np
from numpy.typing import NDArray

from sweep.model.evaluate import evaluate
from sweep.model.model import Model

_RANGE = {"min": operator.ge, "max": operator.le, "above": operator.gt, "below": operator.lt}


def is_valid(model: Model, parameters: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each column: finite, within range, meeting the conditions, and with a domain."""
    values = dict(zip(model.parameters, parameters, strict=True))
    valid = np.isfinite(parameters).all(axis=0)
    for name, declared in model.parameters.items():
        for key, within in _RANGE.items():
            if (limit := getattr(declared, key)) is not None:
                valid &= within(values[name], limit)
    for condition in model.conditions.values():
        valid &= evaluate(condition, values)
    left, right = (evaluate(end, values) for end in model.domain)
    return valid & (left < right) & np.isfinite(left) & np.isfinite(right)
