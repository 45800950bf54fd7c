"""A Newton step that solves for a system's linear invariants apart from the rest. Written as IR.

Where some equations share their transport terms, and have fewer sources than there are of them, a
combination of their fields has no source at all (see `sweep.formulation.structure.invariants`):

    z = u_d - sum of share_k * u_k

Each such z takes the place of its field u_d, and the Jacobian becomes block triangular:

1. The correction to each z solves a problem of one field. Those of a *family* share its matrix.
2. The other fields solve a smaller system, with these corrections among its sources.
3. The correction to u_d is that of z plus its shares of the others.

Only the linear algebra changes, so the step is Newton's own. The last sum can cancel, as for a
trace of one species between two others. A lane where it does is solved again as a whole.
"""

from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from kernels.collocation.sampling import in_cell, series
from kernels.collocation.workspace import PLACE_ROWS
from kernels.elimination.almost_block_diagonal import Elimination, jump
from kernels.elimination.condensation import Entry, K, Line, Pattern, read
from kernels.ir.control import Index, Scratch, Variables
from kernels.ir.dense import Row, dot, times
from kernels.ir.vector import Mask, Vector
from kernels.profiles import TERMS

MOST_CANCELLATION = 1e4  # of a correction, unless what is lost is below its field's rounding
LEADING_TERMS = 3  # of a series, which give its size

AtEnds = dict[tuple[int, ...], Vector]  # corrections to invariants, by end, side, field and order


class Invariant(NamedTuple):
    field: int
    shares: dict[int, Entry]  # by field; outputs of the conditions


class Family(NamedTuple):
    """Invariants with one equation and one set of conditions. The sides of its lines are each
    member's residual, and then each one's second side.

    If it is `floating`, a condition on the slope fixes each member but for a constant. That stays
    in the smaller system, as a field of order 0.
    """

    members: list[Invariant]
    order: int
    equation: Line
    conditions: tuple[list[Line], list[Line]]
    floating: bool


class Reduction(NamedTuple):
    families: list[Family]
    slots: list[int]  # the fields of the smaller system, which its lines number from 0
    equations: dict[int, Line]
    couplings: dict[int, dict[tuple[int, int], Entry]]  # of each, to the replaced fields
    conditions: tuple[dict[int, Line], dict[int, Line]]  # by their rows in the whole system
    sign: Entry  # by which all this changes the determinant


class _OfFamily(Elimination):
    """Puts the corrections to a family's members in `Work.invariants`."""

    def __init__(self, family: Family, whole: Pattern, work: Any, n: Index, sides: int) -> None:
        left, right = family.conditions
        alone = replace(
            whole, orders=[family.order], equations={0: family.equation}, left=left, right=right
        )
        super().__init__(alone, work, n, sides * len(family.members))
        self.members, self.slots = family.members, [family.members[0].field]
        self.at_ends: AtEnds = {}

    def _jump(self, node: Index, entry: int, side: int) -> Any:
        if side >= len(self.members):
            return 0.0
        field, shares = self.members[side]
        factors = [-read(share, self.work.conditions) for share in shares.values()]
        own, *others = (jump(self.work, node, f, entry) for f in (field, *shares))
        return dot(factors, others, own)

    def _target(self, f: int, side: int, i: Index) -> Scratch:
        side, member = divmod(side, len(self.members))
        return series(
            _corrections(self.work, side), self.work.fields, i, self.members[member].field
        )

    def _substitute(self, carried: list[Any]) -> None:
        self._note_end(1, carried)
        super()._substitute(carried)
        self._note_end(0, carried)

    def _note_end(self, end: int, carried: list[Any]) -> None:
        for number, z in enumerate(carried):
            side, member = divmod(number, len(self.members))
            for order in range(self.size):
                self.at_ends[end, side, self.members[member].field, order] = z[order]


class _OfTheRest(Elimination):
    def __init__(
        self, reduction: Reduction, whole: Pattern, work: Any, n: Index, sides: int, at_ends: AtEnds
    ) -> None:
        self.replaced = {each.field for family in reduction.families for each in family.members}
        orders = [0 if f in self.replaced else whole.orders[f] for f in reduction.slots]
        left, right = ([*rows.values()] for rows in reduction.conditions)
        smaller = replace(
            whole, orders=orders, equations=reduction.equations, left=left, right=right
        )
        super().__init__(smaller, work, n, sides)
        self.slots, self.whole, self.at_ends = reduction.slots, whole, at_ends
        self.couplings = reduction.couplings
        self.rows = [list(rows) for rows in reduction.conditions]

    def _jump(self, node: Index, entry: int, side: int) -> Any:
        constant = self.slots[self.node[entry][0]] in self.replaced
        return 0.0 if constant else super()._jump(node, entry, side)

    def _sides_at_end(self, end: int, row: int) -> Row:
        line = (self.whole.left, self.whole.right)[end][self.rows[end][row]]
        entries = {key: entry for key, entry in line.jacobian.items() if key[0] in self.replaced}
        factors = [read(entry, self.work.conditions) for entry in entries.values()]
        return [
            dot(factors, [self.at_ends[end, side, *key] for key in entries], own)
            for side, own in enumerate(super()._sides_at_end(end, row))
        ]

    def _sides_in_cell(self, i: Index, outputs: Scratch) -> dict[int, list[Row]]:
        sides, work, lines = super()._sides_in_cell(i, outputs), self.work, self.couplings
        for side in range(self.sides):
            for field, order in sorted({key for entries in lines.values() for key in entries}):
                row = PLACE_ROWS + 3 * field + order
                values = in_cell(work, _corrections(work, side), i, row, work.fields, False)
                for f in (f for f in lines if (field, order) in lines[f]):
                    for k in K:
                        entry = read(lines[f][field, order], outputs + k * self.pattern.outputs)
                        sides[f][side][k] = dot([entry], [values[k]], sides[f][side][k])
        return sides


def _corrections(work: Any, side: int) -> Scratch:
    return work.invariants + work.length * side


def solve_reduced(
    reduction: Reduction, whole: Pattern, work: Any, n: Index, sides: int
) -> tuple[Mask, int]:
    """What `Elimination` does once the system is linearised. Returns the active lanes where too
    much cancelled, and the rows of `scratch` that it takes. Of `whole` it reads no equations."""
    sign = read(reduction.sign, work.conditions)
    at_ends: AtEnds = {}
    for family in reduction.families:
        first = _OfFamily(family, whole, work, n, sides)
        own = first.sweep()
        sign = times(sign, own) if len(family.members) % 2 else sign
        at_ends |= first.at_ends
    rest = _OfTheRest(reduction, whole, work, n, sides, at_ends)
    rest.finish(times(sign, rest.sweep()))
    cancelled = []
    for side in range(sides):
        noise = _noise(rest, side)
        cancelled += [
            _recombine(member, family.floating, rest, side, noise)
            for family in reduction.families
            for member in family.members
        ]
    return rest.active & reduce(Mask.__or__, cancelled), rest.cell_code.used


def _noise(rest: _OfTheRest, side: int) -> dict[int, Vector]:
    """For each field of the smaller system, the size at which its correction is rounded.

    Pivoting mixes the fields by their scales. So where one changes by all of its own, as a product
    does that was 0, the others are only as good as their magnitudes allow.
    """
    work, fields = rest.work, [f for f in rest.slots if f not in rest.replaced]
    zero, inverses = work.cells[0].constant(0.0), [1 / work.scale[f] for f in fields]
    summed = Variables(rest.n.builder, change=zero)
    for i in rest.n.steps():
        terms = (series(rest.targets[side], work.fields, i, f) for f in fields)
        sizes = [sum((abs(own[j]) for j in range(LEADING_TERMS)), zero) for own in terms]
        summed.change += (work.cells[0] > i.spread()).select(dot(sizes, inverses), 0.0)
    share = summed.change.at_most(1.0)
    return {
        f: share * abs(work.extent[2 * f]).at_least(abs(work.extent[2 * f + 1])) for f in fields
    }


def _recombine(
    invariant: Invariant, floating: bool, rest: _OfTheRest, side: int, noise: dict[int, Vector]
) -> Mask:
    """Set the correction to the invariant's field. Returns where too much of it cancelled."""
    work, (field, shares), vector = rest.work, invariant, rest.targets[side]
    factors = [read(share, work.conditions) for share in shares.values()]
    zero, weights = work.cells[0].constant(0.0), [1.0, *map(abs, factors)]
    inherited = dot(weights[1:], [noise[f] for f in shares], zero)
    summed = Variables(rest.n.builder, parts=inherited, whole=zero)
    for i in rest.n.steps():
        target = series(vector, work.fields, i, field)
        parts = [series(_corrections(work, side), work.fields, i, field)]
        parts += [series(vector, work.fields, i, f) for f in shares]
        sizes, size = zero, zero
        for j in range(TERMS):
            terms = [part[j] for part in parts]
            total = dot([1.0, *factors], terms, target[j] if floating and not j else 0.0)
            target[j] = rest.active.blend(total, target[j])
            if j < LEADING_TERMS:
                sizes, size = dot(weights, map(abs, terms), sizes), size + abs(total)
        live = work.cells[0] > i.spread()
        summed.parts += live.select(sizes, 0.0)
        summed.whole += live.select(size, 0.0)
    allowed = (MOST_CANCELLATION * summed.whole).at_least(work.scale[field])
    return ~(summed.parts <= allowed)
