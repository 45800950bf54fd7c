"""Outputs and profiles of the model, as expressions of what the kernels know of a form."""

from sweep.model.algebra import UNDEFINED, choose, leaves, less, partial, replaced, split
from sweep.model.expression import (
    ZERO,
    Node,
    apply,
    substitute,
    variable,
    walk,
)
from sweep.solver.formulation.form import Form, unknown

SLIVER = 1e-12  # of the domain: a position this far outside it is rounding


def end_jet(k: int, side: int) -> tuple[Node, Node]:
    return variable(("end", k, side, 0)), variable(("end", k, side, 1))


def probe_jet(probe: int, k: int) -> list[Node]:
    return [variable(("probe", probe, k, order)) for order in range(3)]


def integral_pair(q: int) -> tuple[Node, Node]:
    return variable(("integral", q)), variable(("integral of magnitude", q))


def by_segment(form: Form, position: Node, values: list[Node]) -> Node:
    """The value that belongs to the segment in which `position` lies."""
    chosen = values[-1]
    for part, value in reversed(list(zip(form.segments[:-1], values, strict=False))):
        place = part.place(position)
        within = (
            less(0, place)
            if part.end in form.system.model.domain
            else less(apply("abs", place - 0.5), 0.5 + SLIVER)
        )
        chosen = choose(within, value, chosen)
    return chosen


def place_of(form: Form, position: Node) -> Node:
    place = by_segment(form, position, [part.place(position) for part in form.segments])
    return apply("min", apply("max", place, 0), 1)


def on_segments(form: Form, root: Node) -> list[Node]:
    """An expression of the model's fields in the unknowns, kept within their bounds."""
    root = form.system.gaps.rewrite(root)
    return [replaced(replaced(root, part.replacements), form.clips) for part in form.segments]


class Readings:
    """Turns outputs into expressions of facts, and collects the probes and integrands they need."""

    def __init__(self, form: Form, outputs: list[Node]) -> None:
        self.form = form
        self.positions: list[Node] = []
        self.integrands = [self._roughness(k) for k in form.rough]
        self.nesting = int(bool(self.integrands))
        self.rough = any(form.system.is_rough(node.args[0]) for node in leaves(outputs, "integral"))
        self._sizes: dict[Node, Node] = {}  # of each fact that is read, by its stand-in

        facts: dict[Node, Node] = {}
        stand_ins: dict[Node, Node] = {}
        depth: dict[Node, int] = {}
        for node in walk(outputs):
            depth[node] = max((depth[arg] for arg in node.args), default=0) + (
                node.op == "integral"
            )
            self.nesting = max(self.nesting, depth[node])
            if node.op in ("at", "integral", "dead_core"):
                stand_ins[node] = stand_in = variable(("reading", len(stand_ins)))
                facts[stand_in], self._sizes[stand_in] = self._read(node, stand_ins, facts)
        self._plain = substitute(outputs, stand_ins)
        self._facts = facts
        if form.breach is not ZERO:
            self._plain.append(self._integral(form.breach)[0])
        self.count = len(self._plain)

    def outputs(self) -> list[Node]:
        """The values, then how large each would be if nothing in it were small or cancelled."""
        sizes = [
            sum(
                (apply("abs", partial(root, fact)) * size for fact, size in self._sizes.items()),
                ZERO,
            )
            for root in self._plain
        ]
        sizes = [choose(less(size, 1e300), size, 0) for size in sizes]
        return substitute(self._plain + sizes, self._facts)

    def _integral(self, integrand: Node) -> tuple[Node, Node]:
        """Over XI: that of `integrand`, and that of its magnitude."""
        self.integrands.append(integrand)
        self.nesting = max(self.nesting, 1)
        return integral_pair(len(self.integrands) - 1)

    def _roughness(self, k: int) -> Node:
        """The curvature that equation k asks for."""
        root, curvature = self.form.equations[k], unknown(k)[2]
        return replaced(split(root, [curvature])[1] / partial(root, curvature), self.form.clips)

    def _read(
        self, node: Node, stand_ins: dict[Node, Node], facts: dict[Node, Node]
    ) -> tuple[Node, Node]:
        form = self.form
        left, right = form.system.model.domain
        if node.op == "dead_core":
            core = form.cores[node.value]
            for integral in leaves([core], "integral"):
                core = replaced(core, {integral: self._integral(integral.args[0])[0]})
            return core, right - left
        if node.op == "integral":
            parts = on_segments(form, replaced(node.args[0], stand_ins))
            terms = [
                value * apply("abs", part.length)
                for value, part in zip(parts, form.segments, strict=True)
            ]
            return self._integral(replaced(sum(terms, ZERO), facts))
        (name, order), position = node.args[0].value, node.args[1]
        magnitude, range_ = form.sizes[name]
        return self._at(node.args[0], position), range_ / (
            right - left
        ) ** order if order else magnitude

    def _at(self, quantity: Node, position: Node) -> Node:
        form, count = self.form, len(self.form.equations)
        values = on_segments(form, quantity)
        for part, value in zip(form.segments, values, strict=True):
            for side, end in enumerate((part.start, part.end)):
                if position is end and quantity.value[1] < 2:
                    jets = {
                        unknown(k)[n]: end_jet(k, side)[n] for k in range(count) for n in (0, 1)
                    }
                    return replaced(value, jets)
        place = place_of(form, position)
        if place not in self.positions:
            self.positions.append(place)
        probe = self.positions.index(place)
        jets = {unknown(k)[n]: probe_jet(probe, k)[n] for k in range(count) for n in range(3)}
        left, right = form.system.model.domain
        inside = less(apply("abs", (position - left) / (right - left) - 0.5), 0.5 + SLIVER)
        return choose(inside, replaced(by_segment(form, position, values), jets), UNDEFINED)
