"""A first sweep file for any model: two axes around the defaults, and the rest to uncomment."""

import json
import math
import re

from sweep.analysis.formatting import printable
from sweep.expr.algebra import leaves
from sweep.model.model import Model, Parameter

SIZES = (81, 41)  # of the two axes


def starter(model: Model, reference: str) -> str:
    """`reference` is how the sweep file names the model."""
    ranges = {name: _range(p, name in model.continuation) for name, p in model.parameters.items()}
    free = [name for name in dict.fromkeys([*model.continuation, *ranges]) if ranges[name]]
    sizes = dict(zip(free, SIZES, strict=False))
    entries = {
        name: f"{{ {ranges[name]}, num = {sizes[name]} }}" if name in sizes else f"{_typical(p)!r}"
        for name, p in model.parameters.items()
    }
    lines = {name: f"{_key(name)} = {entry}" for name, entry in entries.items()}
    width = max(map(len, lines.values()), default=0)
    parameters = [
        f"{line:{width}}  # {printable(model.parameters[name].long_name)}".removesuffix(
            "# "
        ).rstrip()
        for name, line in lines.items()
    ]
    known = json.dumps(list(model.approximations), ensure_ascii=False)
    return "\n".join(
        [
            f"# {printable(model.description or model.name)}",
            f"model = {json.dumps(reference, ensure_ascii=False)}",
            "",
            '# A parameter is a number, a list, a range, or a formula of others such as "2*a".',
            "[parameters]",
            *parameters,
            *[f"# Found with the solution, and stored: {', '.join(model.unknowns)}"]
            * bool(model.unknowns),
            "",
            "[solver]",
            "tolerance = 1e-8",
            'branches = "first"  # "all" finds every steady state',
            "",
            "[output]",
            f"# profiles = 11  # also store the fields, at 11 {_positions(model)}",
            "",
            "# To choose among the model's approximations, or to try a formula of your own:",
            "# [approximations]",
            f"# include = {known}",
            "# [approximations.mine]",
            f'# {_key(next(iter(model.outputs), model.fields[0]))} = "1"',
            "",
        ]
    )


def _positions(model: Model) -> str:
    if any(model.infinite_ends):
        return "positions that reach as far as each solution changes"
    return "fractions of each point's domain" if leaves(model.domain, "unknown") else "positions"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else json.dumps(name, ensure_ascii=False)


def _bounds(parameter: Parameter) -> tuple[float, float]:
    lows = [v for v in (parameter.min, parameter.above) if v is not None]
    highs = [v for v in (parameter.max, parameter.below) if v is not None]
    return max(lows, default=-math.inf), min(highs, default=math.inf)


def _typical(parameter: Parameter) -> float:
    if parameter.default is not None:
        return parameter.default
    low, high = _bounds(parameter)
    if low < 1 < high:
        return 1.0
    if math.isfinite(low + high):
        return (low + high) / 2
    return low + max(abs(low), 1) if math.isfinite(low) else high - max(abs(high), 1)


def _range(parameter: Parameter, wide: bool) -> str:
    """A decade each way if `wide`, else half the value; within the parameter's own range."""
    middle, (low, high) = _typical(parameter), _bounds(parameter)
    if low == parameter.above:
        low += (middle - low) / 10
    if high == parameter.below:
        high -= (high - middle) / 10
    if wide and middle > 0:
        scale, first, last = "log", middle / 10, middle * 10
    else:
        reach = abs(middle) / 2 or 1
        scale, first, last = "linear", middle - reach, middle + reach
    first, last = max(float(f"{first:.6g}"), low), min(float(f"{last:.6g}"), high)
    return f"{scale} = [{first:.15g}, {last:.15g}]" if first < last else ""
