"""A model as the rest of the package sees it: checked, with every definition written out."""

from dataclasses import dataclass

from sweep.model.expression import Node


@dataclass(frozen=True)
class Parameter:
    """`min` and `max` include their value; `above` and `below` exclude it."""

    name: str
    default: float | None = None
    min: float | None = None
    max: float | None = None
    above: float | None = None
    below: float | None = None
    long_name: str = ""
    units: str = ""


@dataclass(frozen=True)
class Unknown:
    """A constant of a closed form: the root of `equation` nearest to `bracket[0]`."""

    symbol: Node  # a `variable` node
    equation: Node  # zero at the root; of parameters, `symbol` and earlier unknowns
    bracket: tuple[Node, Node]


@dataclass(frozen=True)
class Approximation:
    """A closed form, in parameters, the coordinate, unknowns, `integral` and `true` nodes."""

    name: str
    source: str
    description: str
    published: bool
    fields: dict[str, Node]
    outputs: dict[str, Node]  # only those written out; the others follow from `fields`
    unknowns: tuple[Unknown, ...]
    valid: Node | None  # a truth; where it fails, the form is undefined
    assists: tuple[Node, ...]  # its `true` nodes: with any, the form is assisted


@dataclass(frozen=True)
class Model:
    """A system of second-order equations on an interval. Dictionaries keep the file's order."""

    name: str
    description: str
    text: str  # the model file, decoded
    coordinate: str
    domain: tuple[Node, Node]
    continuation: tuple[str, ...]  # parameters that are scaled together towards their small end
    parameters: dict[str, Parameter]
    conditions: dict[str, Node]  # truths about the parameters; a point that fails one is invalid
    equations: dict[str, Node]  # by field: left side minus right, linear in second derivatives
    left: tuple[Node, ...]  # zero at the left end; in fields, slopes and the coordinate
    right: tuple[Node, ...]
    bounds: dict[str, tuple[Node | None, Node | None]]  # only the fields that declare any
    guess: dict[str, Node]  # empty, or some fields in parameters and the coordinate
    outputs: dict[str, Node]  # in parameters and `at`, `integral` and `dead_core` nodes
    derived: dict[str, Node]  # profiles in fields, slopes, parameters and the coordinate
    approximations: dict[str, Approximation]
    labels: dict[str, dict[str, str]]  # `long_name` and `units` of fields, outputs and profiles

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self.equations)
