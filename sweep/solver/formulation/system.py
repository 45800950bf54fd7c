"""A model's equations, made ready for continuation and for the neighbourhood of its bounds."""

from enum import Enum, auto
from functools import cached_property, reduce

from sweep.model.algebra import (
    TRUE,
    both,
    choose,
    degrees,
    field_names,
    leaves,
    less,
    partial,
    replaced,
    split,
)
from sweep.model.expression import (
    COORDINATE,
    FUNCTIONS,
    ZERO,
    Node,
    apply,
    depends,
    field,
    parameter,
    variable,
    walk,
)
from sweep.model.model import Model
from sweep.solver.formulation.bounds import Bound, Gaps, find_bounds, find_poles
from sweep.solver.formulation.guess import straight_guess

LEVEL = variable("level")  # the logarithm of the factor on whatever is continued
FACTOR = choose(apply("==", LEVEL, 0), 1, apply("exp", LEVEL))  # at the target, it costs nothing

DEEP, DEEPEST = 1e-50, 1e-80  # relative gaps at which a rate shows its order and nothing else
NEAR = 1e-3  # a relative gap below which a dead core may be about to form
ROUNDING = variable("rounding")  # the relative gap over which rates are rounded off, if they are
MOST_ROUNDED = 4  # gaps in one equation; each doubles its size
_PLACES = (0.03, 0.47, 0.97)  # in the domain, at which the order is taken


class Path(Enum):
    """What continuation turns down to make the problem easy."""

    PARAMETER = auto()  # the model's `continuation`
    SOURCE = auto()  # the terms without derivatives
    LOWER_ORDER = auto()  # all but the second derivatives


class System:
    """Expressions here are in fields, gaps, parameters and the coordinate.

    A `wary` system takes every equation for rough.
    """

    def __init__(self, model: Model, wary: bool = False) -> None:
        self.model, self.wary = model, wary
        self.guess = straight_guess(model, find_bounds(model))
        self.bounds = find_bounds(model, self.guess)
        self.poles = find_poles(model, self.guess)
        self.gaps = Gaps(self.bounds)
        self.equations = {name: self.gaps.rewrite(root) for name, root in model.equations.items()}
        self.left, self.right = (
            [self.gaps.rewrite(row) for row in rows] for rows in (model.left, model.right)
        )

        self.curvatures = [field(name, 2) for name in model.fields]
        self.derivatives = [field(name, 1) for name in model.fields] + self.curvatures

    @cached_property
    def linear(self) -> bool:
        roots = [*self.model.equations.values(), *self.model.left, *self.model.right]
        degree = degrees(roots, leaves(roots, "field"))
        return all(degree[root] < 2 for root in roots)

    @cached_property
    def may_be_monotone(self) -> bool:
        """Whether conditions are linear, and no equation has another field's derivatives."""
        rows = [*self.model.left, *self.model.right]
        degree = degrees(rows, leaves(rows, "field"))
        own = all(
            node.value[0] == name or not node.value[1]
            for name, root in self.model.equations.items()
            for node in leaves([root], "field")
        )
        return own and all(degree[row] < 2 and len(field_names(row)) == 1 for row in rows)

    @cached_property
    def paths(self) -> tuple[Path, ...]:
        slopes = any(node.value[1] == 1 for node in leaves(self.equations.values(), "field"))
        wanted = {
            Path.PARAMETER: self.model.continuation,
            Path.SOURCE: True,
            Path.LOWER_ORDER: slopes,
        }
        return tuple(path for path in Path if wanted[path])

    def along(self, path: Path) -> dict[Node, Node]:
        """What becomes of the parameters on `path`: they go to 0, or to a positive minimum."""
        scaled = {}
        for name in self.model.continuation if path is Path.PARAMETER else ():
            declared, p = self.model.parameters[name], parameter(name)
            end = max(declared.min or 0.0, declared.above or 0.0)
            scaled[p] = end + (p - end) * FACTOR
        return scaled

    def terms(self, name: str, path: Path, rounded: bool = False) -> tuple[Node, Node]:
        """An equation's terms with derivatives, and its source, as they are on `path`."""
        transport, source = split(self.equations[name], self.derivatives)
        if rounded:
            source = self._rounded(name, source)
        if path is Path.LOWER_ORDER:
            diffusion, convection = split(transport, self.curvatures)
            transport = diffusion + FACTOR * convection
        return transport, source if path is Path.PARAMETER else FACTOR * source

    def _rounded(self, name: str, source: Node) -> Node:
        """The source, made linear in each gap below ROUNDING. A linear one stays as it is."""
        felt = [bound for bound in self.bounds if depends(source, bound.gap, field(bound.field))]
        for bound in self.bounds if len(self.equations) == 1 else felt[:MOST_ROUNDED]:
            gap = apply("sqrt", bound.gap**2 + (ROUNDING * self.reference(bound)) ** 2)
            rest, away = (
                replaced(source, {bound.gap: g, field(bound.field): bound.value_at(g)})
                for g in (ZERO, gap)
            )
            if len(self.equations) == 1:  # a lone field's rate stops even if the model is silent
                pull = -bound.sign * rest / partial(self.equations[name], field(name, 2))
                rest = choose(less(0, pull), 0, rest)
            source = choose(bound.applies, rest + (away - rest) * (bound.gap / gap), source)
        return source

    def reference(self, bound: Bound) -> Node:
        """A typical gap."""
        gaps = [
            bound.gap_of(replaced(self.guess[bound.field], {COORDINATE: end}))
            for end in self.model.domain
        ]
        largest = apply("max", *gaps)
        return choose(less(0, largest), largest, 1)

    def _near(self, bound: Bound, gap: Node, position: Node) -> dict[Node, Node]:
        """The replacements for a flat state at this gap, with the other fields as guessed."""
        values = {
            name: replaced(guess, {COORDINATE: position}) for name, guess in self.guess.items()
        }
        for other in self.bounds:
            least = NEAR * self.reference(other)
            near = less(other.gap_of(values[other.field]), least)
            values[other.field] = choose(
                both(other.applies, near), other.value_at(least), values[other.field]
            )
        values[bound.field] = bound.value_at(gap)
        return {
            COORDINATE: position,
            **dict.fromkeys(self.derivatives, ZERO),
            **{field(name): value for name, value in values.items()},
            **{other.gap: other.gap_of(values[other.field]) for other in self.bounds},
            bound.gap: gap,
        }

    def _pull(self, bound: Bound, depth: float) -> Node:
        """gap''/gap at this relative gap, at the place where the source makes it largest."""
        equation, (left, right) = self.equations[bound.field], self.model.domain
        gap = depth * self.reference(bound)
        pull = -bound.sign * equation / partial(equation, field(bound.field, 2)) / gap
        places = {
            replaced(pull, self._near(bound, gap, left + t * (right - left))): t for t in _PLACES
        }
        return reduce(lambda a, b: apply("max", a, b), places)

    def can_die(self, bound: Bound) -> Node:
        """A truth: the field is consumed at an order below 1, so it may reach the bound."""
        deep, deepest = self._pull(bound, DEEP), self._pull(bound, DEEPEST)
        return both(bound.applies, both(less(0, deep), less(deep * (1 + 1e-7), deepest)))

    def power(self, bound: Bound) -> Node:
        """At the edge of a core the gap grows as this power of the distance: 2/(1 - order)."""
        ratio = self._pull(bound, DEEPEST) / self._pull(bound, DEEP)
        return 2 * apply("log", DEEP / DEEPEST) / apply("log", ratio)

    def own_rows(self, bound: Bound, side: int) -> list[int]:
        """The conditions at that end which concern the bound's field alone."""
        rows = (self.model.left, self.model.right)[side]
        return [k for k, row in enumerate(rows) if field_names(row) == {bound.field}]

    def may_rest(self, bound: Bound, side: int) -> Node:
        """A truth: a dead core can touch that end."""
        own = self.own_rows(bound, side)
        if len(own) != 1:
            return less(1, 0)
        row = (self.left, self.right)[side][own[0]]
        return apply("==", replaced(row, self._near(bound, ZERO, self.model.domain[side])), 0)

    def rough(self, inside: Bound | None = None) -> list[str]:
        """The equations that may jump, or vary on a scale of their own."""
        equations = self.model.equations.items()
        return [name for name, root in equations if self.wary or self.is_rough(root, inside)]

    def is_rough(self, root: Node, inside: Bound | None = None) -> bool:
        """Whether it may have a feature in position that a smooth solution would not reveal.

        A kink at a bound is none if that bound always applies, or is known to (`inside`).
        """
        by_position = degrees([root], [COORDINATE])
        by_field = degrees([root], leaves([root], "field"))
        for node in walk([root]):
            first, last = (node.args[0], node.args[-1]) if node.args else (node, node)
            if (bound := self.gaps.guards.get(node)) and (bound.applies is TRUE or bound is inside):
                continue
            if node.op == "if":
                rough = by_position[first] or by_field[first]
            elif node.op == "/":
                rough = by_position[last] > 1 and last is not COORDINATE**2
            elif node.op == "^":
                rough = by_position[node] and not (last.op == "number" and last.value in range(5))
            else:
                kinked = node.op in ("abs", "min", "max") and by_field[node]
                rough = kinked or node.op in FUNCTIONS and by_position[node]
            if rough:
                return True
        return False
