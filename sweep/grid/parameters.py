"""The [parameters] and [sample] tables of a sweep file, as a grid."""

import graphlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.expr.evaluate import evaluate
from sweep.expr.expression import Node
from sweep.grid.axes import POINT, Axis, Listed, Range, spaced_axis
from sweep.grid.choices import choose, defaults, is_number, shown
from sweep.grid.grid import Grid, parameters_of
from sweep.grid.samples import Latin, Sobol
from sweep.grid.sweep_schema import RangeTable, SampleTable, misplaced, validated
from sweep.model.model import Model
from sweep.model.parse import parse_tie

MAX_POINTS = 2**53
_FINEST_STEP = 1e-12  # relative; nearer values could round to one


def make_grid(
    model: Model,
    entries: Mapping[str, Any],
    point_list: Listed | None,
    sample: SampleTable | None,
    where: str,
) -> Grid:
    axes: list[Axis] = []
    fixed: dict[str, float] = {}
    ties: dict[str, Node] = {}
    sampled: dict[str, Range] = {}
    given = dict.fromkeys(point_list.columns if point_list else (), "the point list")
    for key, entry in entries.items():
        here = f"{where}parameters.{key}"
        if key not in model.parameters and (home := misplaced(key)):
            raise InputError(f"{here}: is not a parameter of {model.name}.{home}")
        (name,) = choose([key], model.parameters, "parameter", here)
        if name in given:
            raise InputError(f"{here}: is also set by {given[name]}. Remove one of the two.")
        given[name] = f"parameters.{key}"
        if is_number(entry):
            fixed[name] = float(entry)
        elif isinstance(entry, str):
            ties[name] = parse_tie(entry, tuple(model.parameters), here)
        elif isinstance(entry, list):
            axes.append(_listed(name, entry, here))
        elif isinstance(entry, dict):
            span, size = _range(entry, here)
            if size is not None:
                axes.append(spaced_axis(name, span, size))
            elif sample is not None:
                sampled[name] = span
            else:
                raise InputError(f"{here}: add the number of values, as num = 100, or a [sample].")
        else:
            raise InputError(
                f"{here}: must be a finite number, a list, a range such as "
                f"{{ log = [0.1, 10], num = 50 }} or an expression in quotes, not {shown(entry)}."
            )
    fixed |= defaults(model, given, f"{where}parameters: ")
    if point_list is not None:
        axes.insert(0, point_list)
    if sample is not None:
        axes.insert(0, _sample(sample, sampled, where))
    ties = _varying_ties(ties, fixed, where)
    grid = Grid(tuple(model.parameters), tuple(axes), fixed, ties)
    if grid.size > MAX_POINTS:
        raise InputError(
            f"{where}parameters: the grid has more than {MAX_POINTS:.0e} points. "
            "Use fewer values, or a [sample]."
        )
    return grid


def _listed(name: str, entry: list[Any], where: str) -> Listed:
    if not entry:
        raise InputError(f"{where}: the list is empty. Give it a value, or leave the key out.")
    seen: set[float] = set()
    for value in entry:
        if not is_number(value):
            raise InputError(f"{where}: a list holds finite numbers only, not {shown(value)}.")
        if float(value) in seen:
            raise InputError(
                f"{where}: {value:g} is listed twice. Remove one; decimals take a point, as 0.5."
            )
        seen.add(float(value))
    return Listed.of(name, {name: np.array(entry, float)})


def _range(entry: dict[str, Any], where: str) -> tuple[Range, int | None]:
    table = validated(RangeTable, entry, f"{where}.")
    if table.linear and not table.log:
        span = Range("linear", *table.linear)
    elif table.log and not table.linear:
        span = Range("log", *table.log)
    else:
        raise InputError(f"{where}: a range needs either linear = [a, b] or log = [a, b].")
    low, high = sorted((span.first, span.last))
    if span.scale == "log" and low <= 0:
        raise InputError(
            f"{where}.log: the ends must be positive. They are values, not exponents: "
            "[0.01, 10], not [-2, 1]."
        )
    if low == high and table.num != 1:
        raise InputError(f"{where}: the range is empty. For one value write the number alone.")
    if table.num is not None and table.num > 1:
        width = np.log(high) - np.log(low) if table.log else (high - low) / max(-low, high)
        if table.num > width / _FINEST_STEP:
            raise InputError(f"{where}: the values are too close to tell apart. Lower num.")
    return span, table.num


def _sample(sample: SampleTable, ranges: dict[str, Range], where: str) -> Axis:
    if not ranges:
        raise InputError(
            f"{where}sample: there is nothing to sample along {POINT}. "
            "Under [parameters], leave num out of each range that is to be sampled."
        )
    method = Sobol if sample.method == "sobol" else Latin
    return method.seeded(sample.num, ranges, sample.seed)


def _varying_ties(ties: dict[str, Node], fixed: dict[str, float], where: str) -> dict[str, Node]:
    """The ties in an order in which they can be computed. The constant ones move to `fixed`."""
    uses = {name: sorted(parameters_of(node) & ties.keys()) for name, node in ties.items()}
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise InputError(
            f"{where}parameters.{cycle[0]}: is tied to itself ({' -> '.join(cycle)}). "
            "Give one of these a value or a range."
        ) from None
    for name in order:
        if parameters_of(ties[name]) <= fixed.keys():
            fixed[name] = float(evaluate(ties[name], fixed))
            if not is_number(fixed[name]):
                raise InputError(
                    f"{where}parameters.{name}: comes to {fixed[name]}. It must be finite."
                )
    return {name: ties[name] for name in order if name not in fixed}
