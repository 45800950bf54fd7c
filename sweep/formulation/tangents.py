"""The derivatives of a form's outputs by parameters, from those of its fields.

With m fields, those from (j + 1) m on are the derivatives by parameter j, at fixed places of the
segments. A layer or an end that moves is then part of the chart, and needs nothing special.
"""

from collections.abc import Sequence

from sweep.expr.algebra import UNDEFINED, choose, leaves, less, partial, replaced
from sweep.expr.derivative import derivative
from sweep.expr.expression import ONE, ZERO, Node, apply, number, parameter, substitute, walk
from sweep.formulation.chart import AFTER, BEFORE
from sweep.formulation.form import Form, Traits, along_segment, extent, jet
from sweep.formulation.outputs import (
    Readings,
    end_jet,
    extreme_triple,
    integral_pair,
    probe_jet,
)

Seeds = dict[Node, Node]

LEAST_SHARE = 1e-3  # of a field's scale over the parameter's: a smaller derivative may be rounding
AT_NODE = 1e-50  # a place this near the end of its segment is that end
STATIONARY = 1e-6  # of its value and curvature: an extreme with more slope than this is a corner


def by_parameter(form: Form, name: str) -> Seeds:
    """For the derivative at fixed fields."""
    seeds = {parameter(name): ONE}
    return seeds | dict(zip(form.tied, derivative(form.tied.values(), seeds), strict=True))


def typical(form: Form, name: str) -> Node:
    """The size of a parameter, which may happen to be 0."""
    default = abs(form.system.model.parameters[name].default or 0.0)
    size = apply("max", apply("abs", parameter(name)), default)
    return choose(less(0, size), size, 1)


def _coefficients(form: Form, roots: list[Node], names: Sequence[str]) -> list[Node]:
    """The derivatives of these expressions of a system by its fields and by these parameters.

    They can have features that the expressions lack: a jump where one has a kink, or the whole of
    a source whose amplitude is 0.
    """
    gaps = {bound.gap for bound in form.system.bounds}
    by = [node for node in walk(roots) if node.op == "field" or node in gaps]
    found = (x for leaf in (*by, *map(parameter, names)) for x in derivative(roots, {leaf: ONE}))
    return list(dict.fromkeys(found))


class Tangents(Readings):
    """Its results are the derivatives, as (parameter, output)."""

    def __init__(self, form: Form, outputs: list[Node], names: Sequence[str]) -> None:
        super().__init__(form, outputs)
        plain, self._results, self._natural = super().outputs(), [], []
        values, sizes = plain[: len(outputs)], plain[self.count :][: len(outputs)]
        self.own_integrands, own_extremes = list(self.integrands), list(self.extremes)
        self.traits = [Traits(e_fold=each.e_fold) for each in form.traits]
        for j, name in enumerate(names):
            shift, first = (j + 1) * self._fields, len(self.integrands)
            seeds = by_parameter(form, name) | self._seeds(shift, len(own_extremes) // 3)
            seeds |= self._through_probes(seeds, shift)
            self.integrands += derivative(self.own_integrands, seeds)
            for k in range(0, len(own_extremes), 3):
                self.extremes += self._moved(own_extremes[k : k + 3], seeds)
            self._results += derivative(values, seeds)
            per_parameter = 1 / typical(form, name)
            self._natural += [
                size * per_parameter + self._own_size(size, shift, first) for size in sizes
            ]
            self.traits += [
                Traits(
                    e_fold=each.e_fold, parent=number(k), parent_share=LEAST_SHARE * per_parameter
                )
                for k, each in enumerate(form.traits)
            ]
        self.count = len(self._results)
        self.coefficients = [_coefficients(form, x, names) for x in (form.rates, self.sampled)]

    def outputs(self) -> list[Node]:
        return self._results + self._natural

    def _seeds(self, shift: int, extremes: int) -> Seeds:
        """For all but the probes. The functionals are those about to be added."""
        seeds: Seeds = {}
        for k in range(self._fields):
            seeds |= self._jets(k, jet(k), jet(k + shift))
            for side in (0, 1):
                seeds |= self._jets(k, end_jet(k, side), end_jet(k + shift, side))
        for q in range(len(self.own_integrands)):
            seeds[integral_pair(q)[0]] = integral_pair(len(self.integrands) + q)[0]
        for q in range(extremes):
            value, _, position = extreme_triple(q)
            moved = (extreme_triple(len(self.extremes) // 3 + 2 * q + k)[2] for k in (0, 1))
            seeds |= dict(zip((value, position), moved, strict=True))
        return seeds

    def _jets(self, k: int, nodes: Sequence[Node], tangents: Sequence[Node]) -> Seeds:
        """A value that is clipped to its bounds moves as if it were not."""
        clipped = replaced(self.form.clips.get(jet(k)[0], jet(k)[0]), {jet(k)[0]: nodes[0]})
        return dict(zip(nodes, tangents, strict=True)) | {clipped: tangents[0]}

    def _through_probes(self, seeds: Seeds, shift: int) -> Seeds:
        """A probe's place may move too. One at an end of its segment is not held there."""
        found: Seeds = {}
        for q, place in enumerate(self.places):
            for clamped in (x for x in place[:2] if x.op == "min"):
                found[clamped] = derivative([clamped.args[0].args[0]], seeds)[0]
            (speed,) = derivative([place.before], seeds | found)
            for k in range(self._fields):
                own, tangent = [*probe_jet(q, k), UNDEFINED], probe_jet(q, k + shift)
                found |= self._jets(k, own[:3], [tangent[n] + speed * own[n + 1] for n in range(3)])
        return found

    def _moved(self, extreme: list[Node], seeds: Seeds) -> list[Node]:
        """Two extremes like this one, whose positions are the derivatives of its value and of its
        position. A stationary point moves so that it stays one, and an end of a segment stays."""
        value, slope, position = extreme
        lower = replaced(slope, self._highest_derivatives())
        (curvature,) = along_segment([lower], self._fields)
        if leaves([lower], "variable") & {jet(k)[2] for k in range(self._fields)}:
            curvature = UNDEFINED
        at_node = less(apply("min", BEFORE, AFTER), AT_NODE)
        scale = apply("abs", value) + apply("abs", curvature)
        corner = less(STATIONARY * scale, apply("abs", slope))
        rise, tilt, carried = derivative([value, lower, position], seeds)
        slid = carried - along_segment([position])[0] * tilt / curvature
        return [
            node
            for fixed, free in ((rise, rise), (carried, slid))
            for node in (value, slope, choose(at_node, fixed, choose(corner, UNDEFINED, free)))
        ]

    def _highest_derivatives(self) -> Seeds:
        """Each by its equation."""
        found = {}
        for k, root in self.form.equations.items():
            highest = jet(k)[self.form.orders[k]]
            found[highest] = -replaced(root, {highest: ZERO}) / partial(root, highest)
        return {top: root for top, root in found.items() if not found.keys() & set(walk([root]))}

    def _own_size(self, size: Node, shift: int, first: int) -> Node:
        """What the magnitudes of the derivatives add to a natural size."""
        if self.form.watched:  # its fields are logarithms or roots, whose extents do not scale
            return ZERO
        own = [x for k in range(self._fields) for x in extent(k)]
        own += [integral_pair(q)[1] for q in range(len(self.own_integrands))]
        theirs = [x for k in range(self._fields) for x in extent(k + shift)]
        theirs += [integral_pair(first + q)[1] for q in range(len(self.own_integrands))]
        with_them, without = (
            substitute([size], dict(zip(own, each, strict=True)))[0]
            for each in (theirs, [ZERO] * len(own))
        )
        return with_them - without
