"""What the Gauss points of a cell may miss of an expression; see `kernels.collocation.features`.

Every node gets two ranges. One is over the whole cell. The other, its *doubt*, is its value at one
site, except that a sharp function which is steep in the cell passes on its whole range. So the
doubt of a rate that the cell resolves has no width, whatever interval arithmetic would overstate,
and a small narrow peak is not lost on a large smooth background.

At a table's knots, and at switches in position, meshes have nodes; see `kernels.collocation.kinks`.
The doubt that these leave holds only in the sliver of a cell that lies beyond its kink.
"""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import NamedTuple

from kernels.collocation.kinks import AT_KNOT
from sweep.expr import intervals
from sweep.expr.algebra import (
    FALSE,
    UNDEFINED,
    both,
    choose,
    degrees,
    either,
    factors,
    is_position,
    leaves,
    less,
    replaced,
    switch_of,
)
from sweep.expr.expression import (
    COORDINATE,
    LOGIC,
    ONE,
    ZERO,
    Node,
    apply,
    number,
    variable,
    walk,
)
from sweep.expr.functions import E_FOLDS, FUNCTIONS
from sweep.expr.identity import vanishes
from sweep.expr.intervals import Range, apply_to
from sweep.expr.piecewise import Piecewise, tables_in
from sweep.formulation.breaks import offset_from, switches_at_breaks
from sweep.formulation.chart import AFTER, BEFORE, PLACE, SEGMENT
from sweep.formulation.form import Form, Piece, along_segment, jet

VISIBLE_RATIO = 30.0  # of the largest value of a divisor, or of a root's base, to the least
SLIVER = 1e-9  # of a cell: a corner this near to its end is rounding, and changes nothing
ROUGHNESS = 0.1  # by which measured rows may scatter
EXACT_ZERO = 1e-60  # of its typical value: a divisor that is 0 at the very end of a cell

# The unit in which the kernels measure an argument's motion
OWN_UNIT, NO_UNIT, SWITCH_UNIT = ONE, ZERO, number(-1)


Kinks = dict[Node, set[float]]  # the knots of each argument, which is an expression of a site


class Unseen(NamedTuple):
    """Of an expression in a cell."""

    steep: Node  # a truth: anything in it is
    doubt: Node  # the mean width of its doubt, unless that is the next
    slip: Node  # the same, where nodes at its kinks would remove it
    size: Node


class _Course(NamedTuple):
    """Of an argument through a cell."""

    range: Range
    monotone: Node  # a truth
    pace: Node  # no share of the range takes more than this many times that share of the cell

    def share(self, excursion: Node) -> Node:
        """Of the cell, at most, in which it is within this distance of an end of its range."""
        share = self.pace * excursion / self.range.width
        return choose(both(self.monotone, less(share, 1)), share, 1)


def range_inputs(site_row: Node) -> tuple[Node, ...]:
    """Its lowest, highest and typical value in a cell, and those at the left and right end."""
    low, high, *ends = (variable((k, site_row.value)) for k in ("low", "high", "left", "right"))
    return low, high, site_row, *ends


def _any(truths: Iterable[Node]) -> Node:
    return reduce(either, [truth for truth in truths if truth is not FALSE] or [FALSE])


def _sides(switch: Node) -> frozenset[Node]:
    """What a switch compares. Its derivative compares the same."""
    return frozenset(switch.args) - {ZERO}


class Enclosure:
    """Of expressions of a system, on one piece of a form. Meshes follow the kinks of `meshed`."""

    def __init__(self, form: Form, piece: Piece, kinks: Kinks, meshed: list[Node]) -> None:
        self._form, self._piece, self._kinks = form, piece, kinks
        self._meshed = {_sides(node) for node in walk(meshed) if switch_of(node)}
        self._gaps = {bound.gap: bound for bound in form.system.bounds}
        self._on_cell = {row: Range(*range_inputs(row)[:2]) for row in PLACE if row is not SEGMENT}
        for k, order in enumerate(form.orders):
            for row in jet(k) if order else ():
                clip = form.clips.get(row, row)
                self._on_cell[row] = Range(
                    *(replaced(clip, {row: x}) for x in range_inputs(row)[:2])
                )
        self._whole: dict[Node, Range] = {}
        self._doubt: dict[Node, Range] = {}
        self._varying: set[Node] = set()
        self._steep: dict[Node, Node] = {}
        self._slivers: dict[Node, tuple[Node, Node]] = {}  # of kinks: the share, and if it is slip
        self.arguments: dict[Range, Node] = {}  # that depend on a field, each with its unit

    def of(self, root: Node) -> Unseen:
        steep, size = self._is_steep(root), apply("abs", self.typical(root))
        width, nodes = ZERO if steep is FALSE else self._doubt[root].width, list(walk([root]))
        if not (kinks := [node for node in nodes if node in self._slivers]):
            return Unseen(steep, width, ZERO, size)
        other = _any(self._steep.get(node, FALSE) for node in nodes if node not in self._slivers)
        share, slips = choose(other, 1, 0), apply("not", other)
        for node in kinks:
            its_share, it_slips = self._slivers[node]
            share = apply("max", share, choose(self._steep[node], its_share, 0))
            slips = both(slips, either(it_slips, apply("not", self._steep[node])))
        return Unseen(steep, choose(slips, 0, width * share), choose(slips, width * share, 0), size)

    def _is_steep(self, root: Node) -> Node:
        for node in walk([root]):
            if node not in self._whole:
                self._enclose(node) if node.args else self._enter(node)
        return _any(self._steep.get(node, FALSE) for node in walk([root]))

    def typical(self, root: Node) -> Node:
        return replaced(replaced(root, self._piece.replacements), self._form.clips)

    def _over_cell(self, formula: Node) -> Range:
        for node in walk([formula]):
            if node not in self._on_cell:
                args = [self._on_cell[arg] for arg in node.args]
                fixed = all(arg.is_point for arg in args)
                self._on_cell[node] = Range.at(node) if fixed else apply_to(node.op, *args)
        return self._on_cell[formula]

    def _enter(self, leaf: Node) -> None:
        self._whole[leaf] = self._over_cell(self._piece.replacements.get(leaf, leaf))
        self._doubt[leaf] = Range.at(self.typical(leaf))
        if not self._whole[leaf].is_point:
            self._varying.add(leaf)

    def _enclose(self, node: Node) -> None:
        if not self._varying.intersection(node.args):
            self._whole[node] = self._doubt[node] = Range.at(self.typical(node))
            return
        self._varying.add(node)
        if isinstance(node.op, Piecewise):
            self._enclose_table(node, node.op)
            return
        whole = self._whole[node] = self._range(node)
        doubts = [self._doubt[arg] for arg in node.args]
        steep = self._steep[node] = _any(self._steepness(node))
        if node.op == "/" and steep is not FALSE:  # it is the divisor that is steep
            doubts[1] = intervals.either(steep, self._whole[node.args[1]], doubts[1])
        doubt = apply_to(node.op, *doubts)
        if node.op in LOGIC and steep is not FALSE:
            doubt = Range(both(apply("not", steep), doubt.low), either(steep, doubt.high))
        elif node.op != "/" and steep is not FALSE:
            doubt = intervals.either(steep, whole, doubt)
        self._doubt[node] = doubt

    def _course(self, z: Node, knots: Iterable[float]) -> _Course:
        """Of an argument with these knots. It passes its ends only as far as it can turn back."""
        formula, orders = replaced(z, self._piece.replacements), self._form.orders
        self._kinks.setdefault(formula, set()).update(knots)
        smooth, rows = apply("not", self._is_steep(z)), leaves([formula], "variable")
        if rows & {jet(k)[2] for k in range(len(orders))}:  # its slope is not known
            return _Course(self._whole[z], FALSE, ONE)
        slope = self._over_cell(along_segment([formula], len(orders))[0])
        moving = [row for row in rows if not self._over_cell(row).is_point]
        ends = (replaced(formula, {row: range_inputs(row)[k] for row in moving}) for k in (3, 4))
        (low, high), whole, speed = intervals.hull(*ends), self._whole[z], slope.magnitude()
        width = apply("max", self._on_cell[BEFORE].width, self._on_cell[AFTER].width)
        stray = width * apply("max", apply("min", slope.high, -slope.low), 0)
        tight = Range(apply("max", low - stray, whole.low), apply("min", high + stray, whole.high))
        tight = intervals.either(both(smooth, less(stray, math.inf)), tight, whole)
        return _Course(tight, both(smooth, less(0, speed.low)), speed.high / speed.low)

    def _enclose_table(self, node: Node, table: Piecewise) -> None:
        """Past the piece that a typical site is on, a table departs from that piece's polynomial
        by no more than the excursion times the range of its slope."""
        (z,) = node.args
        course = self._course(z, table.knots.tolist())
        low, high = (apply(end, self.typical(z)) for end in table.piece_ends)
        margin = AT_KNOT * max(abs(table.knots[[0, -1]]))
        below, above = low - margin - course.range.low, course.range.high - margin - high
        excursion = apply("max", below, 0) + apply("max", above, 0)
        steep = self._steep[node] = less(0, excursion)
        self._slivers[node] = course.share(excursion), course.monotone
        whole = self._whole[node] = apply_to(table, course.range)
        own = apply_to(table, self._doubt[z])
        if table.is_table:
            self._argument(z, apply_to(table.travel, self._whole[z]), NO_UNIT)
            departure = excursion * apply_to(table.slope_at(z).op, course.range).width
            near = Range(own.low - departure, own.high + departure)
            whole = intervals.either(less(departure, whole.width), near, whole)
        else:  # a slope's size is mostly scatter, which cancels in all but the root of its rows
            weight = max(ROUGHNESS * math.sqrt(len(table.knots)), 1)
            self._slivers[node] = weight * course.share(excursion), course.monotone
        self._doubt[node] = intervals.either(steep, whole, own)

    def _range(self, node: Node) -> Range:
        """A quotient of two straight lines in one quantity is monotone between its poles. Taken
        apart, u/(1 + u/gamma) would seem to range far wider than it does."""
        overstated = apply_to(node.op, *(self._whole[arg] for arg in node.args))
        used = [leaf for leaf in walk([node]) if not leaf.args and leaf in self._varying]
        if node.op != "/" or len(used) != 1 or any(degrees([x], used)[x] != 1 for x in node.args):
            return overstated
        ends = (self.typical(replaced(node, {used[0]: end})) for end in self._whole[used[0]])
        return intervals.either(
            self._whole[node.args[1]].holds_zero, overstated, intervals.hull(*ends)
        )

    def _steepness(self, node: Node) -> Iterator[Node]:
        """Truths, any of which makes this operation steep."""
        op, first, last = node.op, node.args[0], node.args[-1]
        if op in ("<", "<=", "min", "max", "abs"):
            yield self._switches(node)
        elif function := FUNCTIONS.get(op):
            if visible := function.visible:
                z = self._argument(first, self._whole[first], OWN_UNIT)
                yield less(visible(*z) if callable(visible) else visible, z.width)
            for gap in (first - at for at in function.singular):
                self._is_steep(gap)
                yield from map(self._nears_zero, factors(gap))
        elif op == "/":
            yield from map(self._nears_zero, factors(last))
        elif op == "^" and last in self._varying:
            z = intervals.product(self._whole[last], apply_to("log", self._whole[first]))
            yield less(E_FOLDS, self._argument(node, z, OWN_UNIT).width)
        elif op == "^":
            n = self._whole[last].low
            if not (n.op == "number" and n.value >= 0 and n.value % 1 == 0):
                yield from map(self._nears_zero, factors(first))
            if not (n.op == "number" and n.value <= E_FOLDS):
                base = self._whole[first].magnitude()
                yield less(E_FOLDS * base.high, n * base.width)

    def _argument(self, node: Node, z: Range, unit: Node) -> Range:
        if self._holds_field(node):
            self.arguments.setdefault(z, unit)
        return z

    def _holds_field(self, node: Node) -> bool:
        return any(n.op == "field" or n in self._gaps for n in walk([node]))

    def _switches(self, node: Node) -> Node:
        """Whether it switches within the cell. One at a bound never does: fields stop there."""
        sides = [self._whole[arg] for arg in node.args]
        z = sides[0] if node.op == "abs" else apply_to("-", *sides)
        margin = ZERO if node.op in LOGIC else SLIVER * z.width
        switches = both(less(z.low, -margin), less(margin, z.high))
        operands = [arg for arg in node.args if arg is not ZERO]
        varying = [f for f in factors(operands[0]) if f in self._varying]
        if len(operands) == len(varying) == 1 and varying[0] in self._gaps:
            return both(apply("not", self._gaps[varying[0]].applies), switches)
        self._argument(node, z, SWITCH_UNIT)
        return self._switches_at_kink(node) if self._is_kink(node) else switches

    def _in_position(self, root: Node) -> Node:
        anchors = enumerate(self._form.system.anchors)
        return replaced(root, {offset_from(k): COORDINATE - x for k, x in anchors})

    def _is_kink(self, switch: Node) -> bool:
        """Whether it lies at fixed positions, which are not the ends of segments already, and gets
        nodes. One that only the formula of a slope has, as that of tanh, gets none."""
        system, z = self._form.system, self._in_position(switch_of(switch) or ZERO)
        fixed = is_position(z) and not leaves([z], "variable") and _sides(switch) in self._meshed
        return fixed and not switches_at_breaks(z, system.breaks, system.model.domain)

    def _switches_at_kink(self, node: Node) -> Node:
        z, knot = switch_of(node) or ZERO, 0.0
        if len(node.args) == 2 and any(side.op == "number" for side in node.args):
            threshold, z = sorted(node.args, key=lambda side: side.op != "number")
            knot = threshold.value  # so that a row of steps has one argument
        course = self._course(z, [knot])
        excursion = apply("min", knot - course.range.low, course.range.high - knot)
        self._slivers[node] = course.share(excursion), course.monotone
        if node.op in LOGIC:  # what it feeds is steep only for reasons of its own
            settled = either(course.monotone, apply("<=", excursion, 0))
            typical = Range.at(self.typical(node))
            self._whole[node] = intervals.either(settled, typical, self._whole[node])
        return less(0, excursion)

    def _nears_zero(self, factor: Node) -> Node:
        """Whether a factor of a divisor, or of a root's base, spans too many times its least."""
        while factor.op == "sqrt" or factor.op == "^" and factor.args[1] not in self._varying:
            factor = factor.args[0]
        if factor not in self._varying or self._is_scale_free(factor):
            return FALSE
        if factor.op in ("*", "/") and factor.args[0] is not ONE:
            return _any(map(self._nears_zero, factors(factor)))
        size = self._argument(factor, self._whole[factor], NO_UNIT).magnitude()
        if self._holds_field(factor):
            return less(VISIBLE_RATIO * size.low, size.high)
        # Next to a centre or an infinite end it reaches 0 or infinity in any cell, however narrow.
        typical = apply("abs", self.typical(factor))
        dips = both(less(VISIBLE_RATIO * size.low, typical), less(EXACT_ZERO * typical, size.low))
        rises = both(
            less(VISIBLE_RATIO * typical, size.high), less(EXACT_ZERO * size.high, typical)
        )
        holds_zero = both(less(self._whole[factor].low, 0), less(0, self._whole[factor].high))
        return _any([dips, rises, holds_zero])

    def _is_scale_free(self, factor: Node) -> bool:
        """Whether it is 0 where a lone field or gap is, or at an end, as sqrt(u) and sin(x) are.

        A singularity of that kind looks the same on every mesh, and so bisection measures it.
        """
        system = self._form.system
        used = {node for node in walk([factor]) if not node.args and node in self._varying}
        if used <= {COORDINATE, *map(offset_from, range(len(system.anchors)))}:
            factor = self._in_position(factor)
            ends = zip(system.model.domain, system.model.infinite_ends, strict=True)
            trials = [{COORDINATE: end} for end, infinite in ends if not infinite]
        else:
            trials = [dict.fromkeys(used, ZERO)] if len(used) == 1 else []
        return any(vanishes(replaced(factor, trial)) for trial in trials)


def _tables_at_ends(form: Form) -> Iterator[Range]:
    """The `travel` of each table of a field in a condition, in the cell at its end."""
    last = form.pieces[0].chart.segments - 1
    for side, rows in enumerate((form.left, form.right)):
        is_end = less(range_inputs(PLACE[side])[0], EXACT_ZERO)
        is_end = both(is_end, apply("==", SEGMENT, side * last))
        jets = (row for k in range(len(form.orders)) for row in jet(k))
        at_end = {row: range_inputs(row)[3 + side] for row in jets}
        for table, z in tables_in(*rows):
            if table.is_table and at_end.keys() & leaves([z], "variable"):
                yield Range.at(choose(is_end, apply(table.travel, replaced(z, at_end)), UNDEFINED))


def enclose(
    form: Form, roots: list[Node], kinks: Kinks, meshed: list[Node]
) -> tuple[list[Unseen], dict[Range, Node]]:
    """What is unseen of each root, over the unit segment; then the arguments that depend on a
    field, with their units. All pieces count together. It adds to `kinks`."""
    found = [Unseen(FALSE, ZERO, ZERO, ZERO)] * len(roots)
    arguments = dict.fromkeys(_tables_at_ends(form), NO_UNIT)
    for piece in form.pieces:
        enclosure = Enclosure(form, piece, kinks, meshed)
        stretch = apply("abs", piece.chart.stretch)
        for k, root in enumerate(roots):
            own, total, present = enclosure.of(root), found[k], less(0, stretch)
            found[k] = Unseen(
                _any([total.steep, own.steep]),
                total.doubt + choose(both(own.steep, present), own.doubt * stretch, 0),
                total.slip + choose(both(own.steep, present), own.slip * stretch, 0),
                total.size + choose(present, own.size * stretch, 0),
            )
        arguments |= enclosure.arguments
    return found, arguments
