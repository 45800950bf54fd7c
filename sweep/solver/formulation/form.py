"""A form: the problem that the kernels solve, and how its unknowns give the model's fields.

The kernels know one kind of problem, on 0..1. A dead core becomes that kind by a change of
variables; see `dead_core`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from sweep.model.algebra import (
    INFINITY,
    UNDEFINED,
    both,
    choose,
    either,
    generic_value,
    leaves,
    less,
    partial,
    replaced,
)
from sweep.model.expression import (
    COORDINATE,
    ZERO,
    Node,
    apply,
    field,
    number,
    substitute,
    variable,
)
from sweep.solver.formulation.bounds import Bound
from sweep.solver.formulation.system import NEAR, ROUNDING, Path, System

XI = variable("xi")  # the form's coordinate
AT_ONSET = variable("at onset")  # 1 where a core is known to be just about to form
Jet = tuple[Node, Node, Node]  # value, slope, curvature


def unknown(k: int) -> Jet:
    return variable(("u", k)), variable(("u'", k)), variable(("u''", k))


def extent(k: int) -> tuple[Node, Node]:
    """Bounds below and above on unknown k, over the whole solution."""
    return variable(("low", k)), variable(("high", k))


class Limits(NamedTuple):
    """The rows of `Work.limits` for one unknown."""

    exit_floor: Node = -INFINITY
    exit_ceiling: Node = INFINITY
    floor: Node = -INFINITY
    ceiling: Node = INFINITY
    e_fold: Node = ZERO


@dataclass(frozen=True)
class Segment:
    """The stretch of the domain from `start` to `end`, as XI goes from 0 to 1."""

    start: Node
    end: Node
    length: Node  # end - start, but without its cancellation
    replacements: dict[Node, Node]  # for the coordinate, and each field, derivative and gap

    def place(self, position: Node) -> Node:
        """The XI of a position, from whichever end is nearer."""
        return choose(
            less((position - self.start) / self.length, 0.5),
            (position - self.start) / self.length,
            1 + (position - self.end) / self.length,
        )


@dataclass(frozen=True)
class Form:
    """Expressions here are in XI, unknowns, scalars and parameters."""

    system: System
    path: Path
    segments: tuple[Segment, ...]
    equations: list[Node]
    left: list[Node]
    right: list[Node]
    guess: list[Node]
    limits: list[Limits]
    clips: dict[Node, Node]  # beyond their bounds, unknowns continue the equations linearly
    sizes: dict[str, tuple[Node, Node]]  # magnitude and range of each field, from `extent`
    cores: dict[str, Node]  # `dead_core` of each field
    rough: tuple[int, ...]  # equations that may jump
    watched: tuple[Node, ...] = ()
    edges: tuple[Node, ...] = ()
    extras: tuple[Node, ...] = ()  # parameters of its own
    breach: Node = ZERO  # positive wherever a solution of the form is not one of the model
    inexact: tuple[int, ...] = ()  # equations with a centre at XI = 1
    regular: frozenset[tuple[int, int]] = frozenset()  # (equation, side): it holds at that end


def segment(
    system: System,
    start: Node,
    end: Node,
    length: Node,
    jets: dict[str, Jet],
    gaps: dict[Bound, Node],
) -> Segment:
    """`jets` are by XI. A gap that is not in `gaps` follows from its field."""
    per_length = 1 / length
    replacements = {COORDINATE: start + length * XI}
    for name, (value, slope, curvature) in jets.items():
        replacements[field(name)] = value
        replacements[field(name, 1)] = slope * per_length
        replacements[field(name, 2)] = curvature * (per_length * per_length)
    for bound in system.bounds:
        replacements[bound.gap] = gaps.get(bound) or bound.gap_of(jets[bound.field][0])
    return Segment(start, end, length, replacements)


def conditions(system: System, side: int, part: Segment) -> list[Node]:
    """The model's conditions at one of its ends, in the unknowns of the segment there."""
    replacements = part.replacements | {COORDINATE: system.model.domain[side]}
    return substitute((system.left, system.right)[side], replacements)


def equation(system: System, name: str, path: Path, part: Segment, rounded: bool = False) -> Node:
    transport, source = system.terms(name, path, rounded)
    return replaced(transport + source, part.replacements)


def limits(system: System, name: str, exits: bool = True) -> Limits:
    """The limits of an unknown that is the field itself."""
    rows = list(Limits())
    for bound in system.bounds:
        if bound.field == name:
            k = int(bound.sign < 0)
            if exits:
                rows[k] = choose(
                    system.can_die(bound), bound.value_at(NEAR * system.reference(bound)), rows[k]
                )
            rows[2 + k] = choose(bound.applies, bound.value, rows[2 + k])
    for pole in system.poles:
        if pole.field == name:
            k, tighter = (2, "max") if pole.sign > 0 else (3, "min")
            rows[k] = choose(pole.applies, apply(tighter, pole.value, rows[k]), rows[k])
    return Limits(*rows)


def clip(system: System, name: str, value: Node) -> Node:
    for bound in system.bounds:
        if bound.field == name:
            value = bound.clip(value)
    return value


def size(k: int) -> tuple[Node, Node]:
    low, high = extent(k)
    return apply("max", -low, high), high - low


def no_core(system: System, name: str, k: int) -> Node:
    """`dead_core` of a field that is unknown k itself: 0, unless one may have gone unseen."""
    core = ZERO
    for bound in system.bounds:
        if bound.field == name:
            touches = less(bound.gap_of(extent(k)[bound.sign < 0]), 1e-6 * size(k)[0])
            unseen = both(system.gaps.abrupt[bound], apply("not", system.can_die(bound)))
            core = choose(both(unseen, touches), UNDEFINED, core)
    return core


def rounded_core(system: System, name: str, k: int) -> Node:
    """The same with rounded rates: 0 if the field keeps well clear of them between the ends."""
    depth = ZERO
    for bound in system.bounds:
        if bound.field == name:
            clear = 1e3 * ROUNDING * system.reference(bound) * XI * (1 - XI)
            mortal = either(system.gaps.abrupt[bound], system.can_die(bound))
            depth += choose(mortal, apply("max", clear - bound.gap_of(unknown(k)[0]), 0), 0)
    touches = less(0, Node("integral", (choose(less(AT_ONSET, 1), depth, 0),)))
    return choose(touches, UNDEFINED, 0)


def has_centre(system: System, name: str, side: int) -> bool:
    """Whether the equation has a term like u'/x that is singular at that end."""
    root = system.model.equations[name]
    divisors = [node.args[1] for node in leaves([root], "/") if not leaves([node.args[1]], "field")]
    divisors.append(partial(root, field(name, 2)))
    flat = dict.fromkeys(leaves(divisors, "field"), number(1 / math.pi))
    at_end = substitute(divisors, flat | {COORDINATE: system.model.domain[side]})
    return any(abs(generic_value(divisor)) < 1e-14 for divisor in at_end)


def plain_form(system: System, path: Path, guess: dict[str, Node], rounded: bool = False) -> Form:
    """The unknowns are the fields. With `rounded`, rates fade out smoothly near a bound."""
    names, (left, right) = system.model.fields, system.model.domain
    whole = segment(
        system, left, right, right - left, {n: unknown(k) for k, n in enumerate(names)}, {}
    )
    regular = frozenset(
        (k, side)
        for k, name in enumerate(names)
        for side in (0, 1)
        if not has_centre(system, name, side)
    )
    return Form(
        system,
        path,
        (whole,),
        [equation(system, name, path, whole, rounded) for name in names],
        conditions(system, 0, whole),
        conditions(system, 1, whole),
        substitute([guess[name] for name in names], whole.replacements),
        [limits(system, name, exits=not rounded) for name in names],
        {unknown(k)[0]: clip(system, name, unknown(k)[0]) for k, name in enumerate(names)},
        {name: size(k) for k, name in enumerate(names)},
        {
            name: (rounded_core if rounded else no_core)(system, name, k)
            for k, name in enumerate(names)
        },
        tuple(map(names.index, system.rough())),
        extras=(AT_ONSET, ROUNDING) * rounded,
        inexact=tuple(k for k in range(len(names)) if (k, 1) not in regular),
        regular=regular,
    )
