"""Which points are outside what the model allows."""

import math

import numpy as np
from numpy.typing import NDArray

from sweep.expr.algebra import TRUE, leaves
from sweep.expr.evaluate import evaluate
from sweep.expr.expression import number, substitute
from sweep.expr.rewrite import fold
from sweep.formulation.guess import guessed_constants
from sweep.model.model import Model, Parameter

_LARGEST = float(np.finfo(float).max)


class Validity:
    """A point is valid if it is finite, within range, meets the model's conditions, and has a
    domain that holds the positions of the boundary conditions."""

    def __init__(self, model: Model) -> None:
        self._names = list(model.parameters)
        ranges = np.array([_range(each) for each in model.parameters.values()]).reshape(-1, 2)
        self._lowest, self._highest = ranges.T[:, :, None]
        left, right = substitute(model.domain, guessed_constants(model))
        truths = [*model.conditions.values(), fold("<", left, right)]
        for end, infinite in zip((left, right), model.infinite_ends, strict=True):
            truths += [] if infinite else [fold("<", fold("abs", end), number(math.inf))]
        for node in () if model.unknowns else leaves(model.other, "at"):
            truths += [fold("<=", left, node.args[1]), fold("<=", node.args[1], right)]
        self._truths = [truth for truth in truths if truth is not TRUE]

    def __call__(self, parameters: NDArray[np.float64]) -> NDArray[np.bool_]:
        valid = ((self._lowest <= parameters) & (parameters <= self._highest)).all(axis=0)
        for truth in self._truths:
            valid &= evaluate(truth, dict(zip(self._names, parameters, strict=True)))
        return valid


def _range(declared: Parameter) -> tuple[float, float]:
    """The least and the greatest number that it allows."""
    lows, highs = [-_LARGEST, declared.min], [_LARGEST, declared.max]
    if declared.above is not None:
        lows.append(math.nextafter(declared.above, math.inf))
    if declared.below is not None:
        highs.append(math.nextafter(declared.below, -math.inf))
    return max(x for x in lows if x is not None), min(x for x in highs if x is not None)
