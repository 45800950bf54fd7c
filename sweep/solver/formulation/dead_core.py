"""Forms for a field that is consumed at an order below 1, and so can run out.

Its gap then grows from the edge of the core as distance^p, which no polynomial follows. Until the
core appears, the unknown is the logarithm of the gap. Afterwards it is the gap's p-th root, which
leaves the edge as a straight line, and the place of the edge is an unknown too.
"""

import math

from sweep.model.algebra import INFINITY, choose, less, partial, replaced
from sweep.model.expression import (
    ZERO,
    Node,
    apply,
    field,
    number,
    substitute,
    variable,
)
from sweep.solver.formulation.bounds import Bound
from sweep.solver.formulation.form import (
    XI,
    Form,
    Jet,
    Limits,
    Segment,
    clip,
    conditions,
    equation,
    extent,
    has_centre,
    limits,
    no_core,
    segment,
    size,
    unknown,
)
from sweep.solver.formulation.system import DEEPEST, Path, System

POWER, REFERENCE = variable("power"), variable("reference")  # `System.power` and `.reference`
EDGES = variable(("edge", 0)), variable(("edge", 1))  # log of live length over dead length
AT_EDGE = 1e-40  # stands for the root's 0, where the equation fixes its slope


def _exponential(
    system: System, bound: Bound, ends: tuple[Node, Node, Node], others: dict[str, Jet], jet: Jet
) -> Segment:
    """A segment from the logarithm of the relative gap, and the gap's derivatives over the gap."""
    gap = REFERENCE * apply("exp", jet[0])
    own = bound.value_at(gap), bound.sign * gap * jet[1], bound.sign * gap * jet[2]
    return segment(system, *ends, others | {bound.field: own}, {bound: gap})


def _floored(
    system: System, bound: Bound, ends: tuple[Node, Node, Node], others: dict[str, Jet], jet: Jet
) -> tuple[Segment, Node]:
    """The same with the gap held above DEEPEST, and the factor that the source loses by that."""
    floored = apply("max", jet[0], math.log(DEEPEST))
    part = _exponential(system, bound, ends, others, (floored, jet[1], jet[2]))
    return part, apply("exp", 2 / POWER * (floored - jet[0]))


def _own_equation(system: System, bound: Bound, path: Path, part: Segment, factor: Node) -> Node:
    """The dying field's equation, divided so that it reads gap''/gap + ... = 0."""
    transport, source = system.terms(bound.field, path)
    diffusivity = partial(transport, field(bound.field, 2))
    return replaced(
        (transport + factor * source) / (bound.sign * diffusivity * bound.gap), part.replacements
    )


def _far_gap(system: System, bound: Bound) -> Node:
    """The relative gap at which the field meets its other bound."""
    for other in system.bounds:
        if other.field == bound.field and other is not bound:
            return choose(other.applies, bound.gap_of(other.value) / REFERENCE, INFINITY)
    return INFINITY


def _own_size(bound: Bound, largest: Node) -> tuple[Node, Node]:
    return apply("abs", bound.value) + REFERENCE * largest, REFERENCE * largest


def _breach(system: System, bound: Bound, core: Segment) -> Node:
    """Whether the field cannot rest in the core.

    A lone field must be drawn to its bound there. With others, its rate must be 0 as written,
    since they would not know that it had stopped.
    """
    equation, gap = system.equations[bound.field], DEEPEST * REFERENCE
    if len(system.equations) > 1:
        return choose(apply("==", replaced(equation, core.replacements), 0), 0, 1)
    pull = -bound.sign * equation / partial(equation, field(bound.field, 2))
    near = {bound.gap: gap, field(bound.field): bound.value_at(gap)}
    return choose(less(replaced(pull, core.replacements | near), 0), 1, 0)


def logarithmic_form(system: System, path: Path, bound: Bound, side: int) -> Form:
    """For the way to a core at that end of the domain, which is put at XI = 0."""
    names, domain = system.model.fields, system.model.domain
    ends = domain[side], domain[1 - side], domain[1 - side] - domain[side]
    j = names.index(bound.field)
    others = {name: unknown(k) for k, name in enumerate(names) if k != j}
    z, slope, curvature = unknown(j)
    jet = z, slope, curvature + slope * slope
    whole = _exponential(system, bound, ends, others, jet)
    floored, factor = _floored(system, bound, ends, others, jet)

    equations = [equation(system, name, path, whole) for name in names]
    equations[j] = _own_equation(system, bound, path, floored, factor)
    left = conditions(system, side, floored)
    left[system.own_rows(bound, side)[0]] /= floored.replacements[bound.gap]
    guess = substitute([system.guess[name] for name in names], whole.replacements)
    guess[j] = apply("log", bound.gap_of(guess[j]) / REFERENCE)
    rows = [limits(system, name) for name in names]
    rows[j] = Limits(ceiling=apply("log", _far_gap(system, bound)), e_fold=POWER / 2)
    return Form(
        system,
        path,
        (whole,),
        equations,
        left,
        conditions(system, 1 - side, whole),
        guess,
        rows,
        {jet[0]: clip(system, name, jet[0]) for name, jet in others.items()},
        {n: size(k) for k, n in enumerate(names)}
        | {bound.field: _own_size(bound, apply("exp", extent(j)[1]))},
        {n: no_core(system, n, k) for k, n in enumerate(names)} | {bound.field: ZERO},
        tuple(map(names.index, system.rough(bound))),
        watched=(whole.replacements[bound.gap],),
        extras=(POWER, REFERENCE),
        regular=frozenset(
            (k, 1) for k, name in enumerate(names) if not has_centre(system, name, 1 - side)
        ),
    )


def edge_form(system: System, path: Path, bound: Bound, sides: tuple[int, ...]) -> Form:
    """For a core with live zones that reach these ends of the domain: one of them, or both.

    From each edge, at XI = 0, a live segment runs out to its end and a dead one runs into the
    core. The unknowns are each live segment's root, then the other fields on each segment in turn.
    """
    domain = system.model.domain
    names = [name for name in system.model.fields if name != bound.field]
    edges = EDGES[: len(sides)]
    dead = (domain[1] - domain[0]) / (1 + sum(apply("exp", edge) for edge in edges))
    slots = iter(range(len(sides), 99**2))
    equations: dict[int, Node] = {}
    where: dict[int, str] = {}
    segments, left, right, watched, inexact, regular, cores = [], [], [], [], [], [], []

    for k, side in enumerate(sides):
        outward = 1 if side else -1
        length = outward * dead * apply("exp", edges[k])
        start = domain[side] - length if len(sides) == 2 else domain[1 - side] + outward * dead
        inward = -outward * dead / len(sides)
        live_slots, dead_slots = ({name: next(slots) for name in names} for _ in range(2))
        outside, inside = (
            {name: unknown(i) for name, i in s.items()} for s in (live_slots, dead_slots)
        )

        root, slope, curvature = unknown(k)
        bend = POWER * (root * curvature + (POWER - 1) * slope * slope) / (root * root)
        jet = POWER * apply("log", root), POWER * slope / root, bend
        ends = start, domain[side], length
        live = _exponential(system, bound, ends, outside, jet)
        own = _own_equation(system, bound, path, *_floored(system, bound, ends, outside, jet))
        equations[k] = own * root * root * length * length
        far = domain[1 - side] if len(sides) == 1 else start + inward
        resting = {bound.field: (bound.value, ZERO, ZERO)}
        core = segment(system, start, far, inward, inside | resting, {bound: ZERO})

        left.append(replaced(equations[k], {XI: ZERO, root: number(AT_EDGE), curvature: ZERO}))
        right += conditions(system, side, live)
        regular += [
            (slot, 1)
            for name, slot in ({bound.field: k} | live_slots).items()
            if not has_centre(system, name, side)
        ]
        for name in names:
            for part, slot in ((live, live_slots[name]), (core, dead_slots[name])):
                equations[slot], where[slot] = equation(system, name, path, part), name
            left += [
                live.replacements[field(name, n)] - core.replacements[field(name, n)]
                for n in (0, 1)
            ]
            inexact += [dead_slots[name]] * (len(sides) == 1 and has_centre(system, name, 1 - side))
        # Rounding can make the root negative at the edge itself.
        shown = substitute(live.replacements.values(), {root: apply("max", root, AT_EDGE)})
        segments.append(Segment(*ends, dict(zip(live.replacements, shown, strict=True))))
        watched += [segments[-1].replacements[bound.gap], length]
        cores.append(core)

    if len(sides) == 1:
        own_row = system.own_rows(bound, 1 - sides[0])
        right += [
            row
            for k, row in enumerate(conditions(system, 1 - sides[0], cores[0]))
            if k not in own_row
        ]
    else:
        meeting = [field(name, n) for name in names for n in (0, 1)]
        right += [cores[0].replacements[node] - cores[1].replacements[node] for node in meeting]
    slot_of = {name: i for i, name in reversed(where.items())}
    return Form(
        system,
        path,
        (*segments, *cores),
        [equations[k] for k in range(len(equations))],
        left,
        right,
        [XI] * len(equations),
        [Limits(floor=ZERO, ceiling=_far_gap(system, bound) ** (1 / POWER))] * len(sides)
        + [limits(system, where[k]) for k in sorted(where)],
        {unknown(k)[0]: clip(system, name, unknown(k)[0]) for k, name in where.items()},
        {name: size(k) for name, k in slot_of.items()}
        | {bound.field: _own_size(bound, extent(0)[1] ** POWER)},
        {name: no_core(system, name, k + len(names)) for name, k in slot_of.items()}
        | {bound.field: dead},
        tuple(k for k in equations if where.get(k, bound.field) in system.rough(bound)),
        watched=tuple(watched),
        edges=edges,
        extras=(POWER, REFERENCE),
        breach=sum((_breach(system, bound, core) for core in cores), ZERO),
        inexact=tuple(inexact),
        regular=frozenset(regular),
    )
