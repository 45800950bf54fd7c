"""What may appear where, and whether equations lie in the class that the solver handles."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sweep.errors import InputError
from sweep.model.expression import ZERO, Node, field, walk
from sweep.model.rewrite import open_nodes
from sweep.model.syntax import Syntax
from sweep.model.vocabulary import THIRD_DERIVATIVE

_NOUNS = {
    "coordinate": "the coordinate",
    "field": "a field",
    "variable": "an unknown",
    "at": "a value at one position",
    "integral": "an integral",
    "dead_core": "dead_core()",
    "true": "true()",
}
_IN_AN_OUTPUT = ("at", "integral", "dead_core")

# For each place: the special nodes that it may hold, and the mend for the others.
_PLACES = {
    "an expression of parameters": ((), "Use only numbers and parameters."),
    "an equation": (
        ("coordinate", "field"),
        "Equations are local: they relate fields and their derivatives at one position. Put "
        "such values under [outputs]. If a product was meant, write a *.",
    ),
    "a boundary condition": (
        ("coordinate", "field"),
        "A condition relates fields and slopes at its own end only, so periodic, non-separated "
        "and integral conditions are not supported.",
    ),
    "a derived profile": (
        ("coordinate", "field"),
        "Use fields, their derivatives, parameters and the coordinate.",
    ),
    "a guess": (("coordinate",), "Use parameters and the coordinate."),
    "an output": (
        _IN_AN_OUTPUT,
        "An output is one number: take a value at a position, as u(0) or u'(1), or integral(...).",
    ),
    "a single value": (
        ("variable", "integral", "true"),
        "Take a value at a position, as u(0), or integral(...).",
    ),
}


def order(node: Node) -> int:
    """Of the derivative that a `field` node stands for; -1 for other nodes."""
    return node.value[1] if node.op == "field" else -1


@dataclass(frozen=True)
class Checker:
    results: Mapping[Syntax, Node]  # what each piece of syntax expanded to

    def blame(self, tree: Syntax, guilty: Callable[[Node], bool], message: str) -> InputError:
        """An error whose caret is under the smallest piece of `tree` that is `guilty`."""
        while piece := next(
            (arg for arg in tree.args if arg in self.results and guilty(self.results[arg])), None
        ):
            tree = piece
        return tree.error(message)

    def holding(self, tree: Syntax, node: Node, message: str) -> InputError:
        return self.blame(tree, lambda piece: node in open_nodes(piece), message)

    def restrict(self, root: Node, tree: Syntax, place: str) -> Node:
        """The root, if it holds only what `place` may."""
        allowed, mend = _PLACES[place]
        for node in open_nodes(root):
            if node.op in _NOUNS and node.op not in allowed:
                raise self.holding(tree, node, f"{_NOUNS[node.op]} cannot be in {place}. {mend}")
        for node in walk([root]):
            if order(node) > 2:
                raise self.holding(tree, node, THIRD_DERIVATIVE)
            if node.op in ("true", "variable") and node.op not in allowed:
                message = f"{_NOUNS[node.op]} cannot be in {place}. It belongs to approximations."
                raise self.holding(tree, node, message)
        return root

    def equation(self, root: Node, tree: Syntax, name: str) -> Node:
        self.restrict(root, tree, "an equation")
        if field(name, 2) not in open_nodes(root):
            raise tree.source.error(
                f"the equation of '{name}' does not hold {name}''. Each field needs a second-order "
                "equation under its own name: first-order and algebraic ones are not supported. "
                "A quantity that follows from the fields belongs under [definitions]."
            )
        if not _linear(root):
            raise self.blame(
                tree,
                lambda piece: not _linear(piece),
                f"the equation is not linear in the second derivatives. Solve it for {name}''.",
            )
        return root

    def boundary(self, root: Node, tree: Syntax) -> Node:
        self.restrict(root, tree, "a boundary condition")
        highest = max(open_nodes(root), key=order)
        if order(highest) < 0:
            raise tree.error("this condition holds no field. Write one such as u = 1 or u' = 0.")
        if order(highest) > 1:
            message = "a condition may hold fields and slopes, but no second derivative."
            raise self.holding(tree, highest, f"{message} Replace it by means of the equation.")
        return root


def divides_by_zero(root: Node) -> bool:
    """Whether it does so for certain: not merely in one branch of a conditional."""
    nodes = walk([root], stop=lambda node: node.op == "if")
    return any(node.op == "/" and node.args[1] is ZERO for node in nodes)


def _linear(root: Node) -> bool:
    """Whether second derivatives are only added, and multiplied or divided by other things."""
    holds: dict[Node, bool] = {}
    for node in walk([root]):
        within = [holds[arg] for arg in node.args]
        holds[node] = order(node) == 2 or any(within)
        if node.op in ("+", "-", "neg") or not any(within):
            continue
        product = node.op == "*" and not all(within)
        quotient = node.op == "/" and not within[1]
        choice = node.op == "if" and not within[0]
        if not (product or quotient or choice):
            return False
    return True
