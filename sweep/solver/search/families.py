"""Which points lie on one curve of solutions, and where on it."""

from dataclasses import dataclass

import numpy as np

from kernels.collocation.store import Floats, Indices
from sweep.formulation.system import Path, easy_end
from sweep.model.model import Model

LOWEST_LAMBDA = -600.0  # stands for a parameter at its very end
# Proportions of parameters that are scaled together, and what is computed from them, keep this
# many bits. Points on one curve then agree despite rounding. Folds move by 1e-12 at most.
SHARED_BITS = 42
MOST_KEYS, KEY_BITS = 9, 7  # of `neighbourly_order`: their product fills an integer


def rounded_for_sharing(values: Floats) -> Floats:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**SHARED_BITS), exponent - SHARED_BITS)


class Scaling:
    """The continuation parameters as a direction and λ, which is 0 at the first's default."""

    def __init__(self, model: Model) -> None:
        declared = [model.parameters[name] for name in model.continuation]
        self.rows = [list(model.parameters).index(name) for name in model.continuation]
        self.ends = np.array([easy_end(each) for each in declared])[:, None]
        default = declared[0].default if declared else None
        self.unit = abs(default - self.ends[0, 0]) or 1.0 if default is not None else 1.0

    def split(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The parameters at λ = 0 of each point's curve, and the point's λ."""
        if not self.rows:
            return parameters, np.zeros(parameters.shape[1])
        offsets = parameters[self.rows] - self.ends
        size = np.abs(offsets).max(axis=0)
        direction = np.where(size > 0, offsets / size, 1.0)
        if len(self.rows) > 1:
            direction = rounded_for_sharing(direction)
        curves = parameters.copy()
        curves[self.rows] = self.ends + direction * self.unit
        return curves, np.maximum(np.log(size / self.unit), LOWEST_LAMBDA)

    def mirrored(self, curves: Floats) -> Floats:
        """The curves that leave the easy end the other way."""
        mirrored = curves.copy()
        mirrored[self.rows] = 2 * self.ends - curves[self.rows]
        return mirrored

    def at(self, curves: Floats, lambdas: Floats) -> Floats:
        parameters = curves.copy()
        parameters[self.rows] = self.ends + (curves[self.rows] - self.ends) * np.exp(lambdas)
        return parameters


@dataclass(frozen=True)
class Family:
    """Targets in the order of their curves, and along each by rising λ."""

    parameters: Floats  # (parameter, curve), at λ = 0
    points: Indices  # (target)
    curves: Indices  # (target)
    lambdas: Floats  # (target)

    @classmethod
    def of(cls, model: Model, path: Path, parameters: Floats, points: Indices) -> "Family":
        if path is not Path.PARAMETER:
            own = np.ascontiguousarray(parameters[:, points])
            return cls(own, points, np.arange(len(points)), np.zeros(len(points)))
        keys, lambdas = Scaling(model).split(parameters[:, points])
        if len(points) == 1:
            return cls(keys, points, np.zeros(1, np.int64), lambdas)
        firsts, curves = distinct_columns(keys)
        in_order = np.diff(curves, prepend=0) >= (np.diff(lambdas, prepend=lambdas[:1]) < 0)
        order = slice(None) if in_order.all() else np.lexsort((lambdas, curves))
        return cls(
            np.ascontiguousarray(keys[:, firsts]), points[order], curves[order], lambdas[order]
        )

    def __getitem__(self, which: np.ndarray) -> "Family":
        return Family(self.parameters, self.points[which], self.curves[which], self.lambdas[which])


def neighbourly_order(keys: Floats) -> Indices:
    """Of the columns, along a Z-order curve through the ranks of the rows that vary."""
    varying = keys[keys.min(axis=1) < keys.max(axis=1)][:MOST_KEYS]
    count, code = keys.shape[1], np.zeros(keys.shape[1], np.int64)
    ranks = [(np.searchsorted(np.sort(row), row) << KEY_BITS) // count for row in varying]
    for bit in reversed(range(KEY_BITS)):
        for rank in ranks:
            code = 2 * code + (rank >> bit & 1)
    return np.argsort(code, kind="stable")


def distinct_columns(keys: Floats) -> tuple[Indices, Indices]:
    """The first column of each kind, and each column's kind, numbered as they first appear."""
    bits = np.ascontiguousarray(keys).view(np.int64)
    starts = np.ones(keys.shape[1], bool)  # of runs of equal columns, which are the usual case
    starts[1:] = (bits[:, 1:] != bits[:, :-1]).any(axis=0)
    heads = np.flatnonzero(starts)
    order = np.lexsort(bits[:, heads]) if len(bits) else heads  # with no rows, all are alike
    ranked = bits[:, heads[order]]
    new = np.ones(len(heads), bool)
    new[1:] = (ranked[:, 1:] != ranked[:, :-1]).any(axis=0)
    firsts = heads[order[new]]
    kinds = np.empty(len(heads), np.int64)
    kinds[order] = np.argsort(np.argsort(firsts))[np.cumsum(new) - 1]
    return np.sort(firsts), kinds[np.cumsum(starts) - 1]
