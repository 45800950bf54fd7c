"""From series to values at sites and at nodes, written as IR (see `kernels.ir.control`)."""

from dataclasses import fields
from functools import reduce
from types import SimpleNamespace
from typing import Any

import numpy as np

from kernels.collocation import scheme
from kernels.collocation.workspace import (
    AFTER,
    BEFORE,
    CELL_ROWS,
    CELL_WIDTH,
    HEAD,
    LAMBDA,
    PLACE_ROWS,
    SEGMENT,
    Work,
)
from kernels.ir.control import Index, Scratch, Variables
from kernels.ir.dense import Row, dot
from kernels.ir.vector import DOUBLE, INT64, Vector
from kernels.lanes.types import Rows
from kernels.profiles import TERMS

HAIR = 1e-100  # a site at the end of a cell is this far inside, and so on its own side of a jump
OVERSHOOT = 0.06  # of its range: how far a parabola can rise between two Gauss points
TYPICAL = 2  # a Gauss point near the middle. At the very middle, odd functions tend to vanish.


def open_work(address: Index, m: int) -> Any:
    """The `Work` of m fields at this address, with a `Scratch` for its rows and an `Index` for its
    other integers."""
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
    return SimpleNamespace(**members | {"fields": m, "address": address})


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


def in_cell(work: Any, vector: Scratch, i: Index, row: int, m: int, with_ends: bool) -> Row:
    """One row of a site, at each Gauss point of cell i, and `with_ends` at all its SITES."""
    cell, half = work.mesh + i * CELL_ROWS, scheme.POINTS // 2
    h, places = cell[CELL_WIDTH], scheme.SITE[: scheme.SITES if with_ends else scheme.POINTS]
    if row < PLACE_ROWS - 1:
        start, shares = (cell[AFTER], 1 - places) if row else (cell[BEFORE], places)
        return [h.multiply_add(float(t), start) if t else start + HAIR for t in shares]
    if row < PLACE_ROWS:
        return [cell[SEGMENT]] * len(places)
    field, order = divmod(row - PLACE_ROWS, 3)
    terms = [series(vector, m, i, field)[j] for j in range(TERMS)]
    near, far = _mirrored([*scheme.GAUSS[:half], *[0.0] * with_ends], order, terms)
    values = [*near[:half], *far[half - 1 :: -1], *near[half:], *far[half:]]
    if order:
        factor = 1 / h if order == 1 else (1 / h) * (1 / h)
        values = [value * factor for value in values]
    return values


def sample(
    work: Any, vector: Scratch, n: Index, inputs: list[int], m: int, with_ends: bool
) -> None:
    """Fill `sites` as (cell, site, input), where `inputs` picks from the rows of a site."""
    work.uniform[LAMBDA] = vector[LAMBDA]
    count = len(inputs)
    for i in n.steps():
        sites = work.sites + i * ((scheme.SITES if with_ends else scheme.POINTS) * count)
        for slot, row in enumerate(inputs):
            for k, value in enumerate(in_cell(work, vector, i, row, m, with_ends)):
                sites[k * count + slot] = value


def sample_ranges(work: Any, vector: Scratch, n: Index, inputs: list[int], m: int) -> None:
    """Fill `sites` as (cell, input, lowest or highest or typical or left or right value)."""
    work.uniform[LAMBDA] = vector[LAMBDA]
    for i in n.steps():
        for slot, row in enumerate(inputs):
            *inside, left, right = in_cell(work, vector, i, row, m, with_ends=True)
            low, high = left.at_most(right), left.at_least(right)
            if row >= PLACE_ROWS:
                lowest, highest = reduce(Vector.at_most, inside), reduce(Vector.at_least, inside)
                between = OVERSHOOT * (highest.at_least(high) - lowest.at_most(low))
                low = (lowest < low).select(lowest - between, low)
                high = (highest > high).select(highest + between, high)
            for k, value in enumerate(values := (low, high, inside[TYPICAL], left, right)):
                work.sites[i * (len(values) * len(inputs)) + (len(values) * slot + k)] = value


def trace_ends(work: Any, vector: Scratch, n: Index, orders: list[int]) -> None:
    """Set `ends`, and `jumps`: by how much value and slope rise across each node inside."""
    m, zero = len(orders), work.cells[0].constant(0.0)
    traced = [(f, d) for f, order in enumerate(orders) for d in range(max(order, 1))]
    last = {key: Variables(n.builder, mean=zero, rest=zero) for key in traced}
    work.uniform[LAMBDA] = vector[LAMBDA]
    for i in n.steps():
        over_h = 1 / work.mesh[i * CELL_ROWS + CELL_WIDTH]
        live = work.cells[0] > i.spread()
        for f, d in traced:
            # Means are subtracted first, so that a small jump in a large field has no rounding.
            mean, *terms = (series(vector, m, i, f)[j] for j in range(TERMS))
            ends = _mirrored([0.0], d, [0.0, *terms])
            left, right = (end * over_h if d else end for (end,) in ends)
            before, jump = last[f, d], left - last[f, d].rest
            if not d:
                jump, before.mean = (mean - before.mean) + jump, live.select(mean, before.mean)
            work.jumps[i * (2 * m) + (2 * f + d)] = live.select(jump, 0.0)
            before.rest = live.select(right, before.rest)
    for f, d in traced:
        work.ends[4 * f + d] = work.jumps[2 * f + d]
        work.ends[4 * f + 2 + d] = last[f, d].mean + last[f, d].rest
        work.jumps[n * (2 * m) + (2 * f + d)] = 0.0
