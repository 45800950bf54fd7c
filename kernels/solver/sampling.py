"""From series to values at sites and at nodes, written as IR (see `kernels.ir.control`)."""

from dataclasses import fields
from types import SimpleNamespace
from typing import Any

import numpy as np

from kernels.ir.control import Index, Scratch, Variables
from kernels.ir.vector import DOUBLE, INT64
from kernels.lanes.types import Rows
from kernels.profiles import TERMS
from kernels.solver import scheme
from kernels.solver.dense import Row, dot
from kernels.solver.workspace import HEAD, Work


def open_work(address: Index) -> Any:
    """The `Work` at this address, with a `Scratch` for its rows and an `Index` for its integers."""
    builder = address.builder
    words = builder.inttoptr(address.value, INT64.as_pointer())
    members: dict[str, Any] = {}
    for k, member in enumerate(fields(Work)):
        word = builder.load(builder.gep(words, [INT64(k)]))
        if member.type is Rows:
            members[member.name] = Scratch(
                builder, builder.inttoptr(word, DOUBLE.as_pointer()), address.width
            )
        else:
            members[member.name] = Index(builder, word, address.width)
    return SimpleNamespace(**members)


def series(vector: Scratch, m: int, cell: Index, field: int) -> Scratch:
    return vector + (cell * (m * TERMS) + (HEAD + field * TERMS))


def _mirrored(t: Any, order: int, terms: Row) -> tuple[Row, Row]:
    """A derivative at each t and at each 1 - t, which share their even and their odd terms."""
    near, far = [], []
    for row in scheme.basis(np.asarray(t), order).tolist():
        even, odd = (
            dot(row[first::2][::-1], terms[first::2][::-1]) for first in (order % 2, 1 - order % 2)
        )
        near.append(even + odd)
        far.append(even - odd)
    return near, far


def sample(
    work: Any, vector: Scratch, n: Index, inputs: list[int], m: int, with_ends: bool
) -> None:
    """Fill `sites`, for the Gauss points of each cell and `with_ends` for all its SITES.

    `inputs` picks from the coordinate and then the value, slope and curvature of each field.
    """
    half = scheme.POINTS // 2
    t = [*scheme.GAUSS[:half], *[scheme.SITE[scheme.POINTS]] * with_ends]
    per_cell = 2 * len(t)
    for k in range(HEAD):
        work.uniform[k] = vector[k]
    for i in n.steps():
        left = work.mesh[i]
        h = work.mesh[i + 1] - left
        over_h = 1 / h
        sites = work.sites + i * (per_cell * len(inputs))
        terms = [[series(vector, m, i, f)[j] for j in range(TERMS)] for f in range(m)]
        for slot, number in enumerate(inputs):
            field, order = divmod(number - 1, 3)
            if number == 0:
                values = [h.multiply_add(float(x), left) for x in scheme.SITE[:per_cell]]
            else:
                near, far = _mirrored(t, order, terms[field])
                values = [*near[:half], *far[half - 1 :: -1], *near[half:], *far[half:]]
                if order:
                    factor = over_h if order == 1 else over_h * over_h
                    values = [value * factor for value in values]
            for k, value in enumerate(values):
                sites[k * len(inputs) + slot] = value


def trace_ends(work: Any, n: Index, m: int) -> None:
    """Set `ends`, and `jumps`: by how much value and slope rise across each cell's left node."""
    zero = work.mesh[0].constant(0.0)
    last = [Variables(n.builder, value=zero, slope=zero) for _ in range(m)]
    for i in n.steps():
        over_h = 1 / (work.mesh[i + 1] - work.mesh[i])
        live = work.cells[0] > i.spread()
        for f in range(m):
            terms = [series(work.state, m, i, f)[j] for j in range(TERMS)]
            ((left,), (right,)), ((left_slope,), (right_slope,)) = (
                _mirrored([0.0], k, terms) for k in (0, 1)
            )
            work.jumps[i * (2 * m) + 2 * f] = left - last[f].value
            work.jumps[i * (2 * m) + (2 * f + 1)] = left_slope * over_h - last[f].slope
            last[f].value = live.select(right, last[f].value)
            last[f].slope = live.select(right_slope * over_h, last[f].slope)
    for f in range(m):
        for k, value in enumerate(
            (work.jumps[2 * f], work.jumps[2 * f + 1], last[f].value, last[f].slope)
        ):
            work.ends[4 * f + k] = value
