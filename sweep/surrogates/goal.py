"""What a surrogate is to meet, checked: its box, outputs, tolerance and budget."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.files import parse_toml
from sweep.grid.axes import Range, Values
from sweep.grid.choices import choose, is_number, names_in, shown
from sweep.grid.sweep_file import Sweep

MOST_INPUTS = 10  # every corner of every cell is solved
MAX_POINTS, MAX_SIZE = 2_000_000, 500_000  # the usual budget; the size is in coefficients
FEWEST_POINTS = 100


@dataclass(frozen=True)
class Goal:
    """Arrays of values are (point, output), and arrays of inputs (point, input)."""

    sweep: Sweep
    ranges: dict[str, Range]  # of the inputs, in the sweep file's order, each from low to high
    fixed: dict[str, float]
    outputs: tuple[str, ...]
    rtol: float
    atol: tuple[float, ...]  # for each output
    max_points: int
    max_size: int

    def allowed(self, values: Values) -> Values:
        return np.array(self.atol) + self.rtol * np.abs(values)

    def inputs_at(self, fractions: Values) -> Values:
        """From fractions of the ranges, on their own scales."""
        columns = zip(self.ranges.values(), fractions.T, strict=True)
        return np.column_stack([span.at(column) for span, column in columns])

    def point_text(self, inputs: Iterable[float]) -> str:
        return ", ".join(f"{n} = {value:.4g}" for n, value in zip(self.ranges, inputs, strict=True))


def make_goal(sweep: Sweep, of: Any, rtol: Any, atol: Any, max_points: Any, max_size: Any) -> Goal:
    ranges, fixed = _box(sweep)
    outputs = _outputs(sweep, of)
    if not is_number(rtol) or not 0 <= rtol < 1:
        raise InputError(f"rtol: must be from 0 to below 1, as 1e-3 for 0.1%, not {shown(rtol)}.")
    atols = list(atol) if isinstance(atol, list | tuple) or np.ndim(atol) else [atol]
    if len(atols) not in (1, len(outputs)) or not all(is_number(a) and a >= 0 for a in atols):
        raise InputError(
            f"atol: must be a number, 0 or more, or one for each of {', '.join(outputs)}, "
            f"not {shown(atol)}."
        )
    if not rtol and not all(atols):
        raise InputError("rtol: is 0, and so is atol. Give one of them a value.")
    return Goal(
        sweep,
        ranges,
        fixed,
        outputs,
        float(rtol),
        tuple(map(float, np.broadcast_to(atols, len(outputs)))),
        _whole(max_points, "max_points", max(FEWEST_POINTS, 4 * 2 ** len(ranges))),
        _whole(max_size, "max_size", len(outputs)),
    )


def _whole(value: object, key: str, least: int) -> int:
    if not is_number(value) or value != int(value) or value < least:
        raise InputError(f"{key}: must be a whole number, {least:,} or more, not {shown(value)}.")
    return int(value)


def _outputs(sweep: Sweep, of: object) -> tuple[str, ...]:
    model = sweep.model
    if not model.outputs:
        raise InputError(
            f"{sweep.origin}: {model.name} has no outputs to fit. Add [outputs] to it."
        )
    if of is None:
        return (next(iter(model.outputs)),)
    names = [name.strip() for entry in names_in(of, "of") for name in entry.split(",")]
    names = [name for name in names if name]
    outputs = choose(names, model.outputs, "output", "of")
    if not names or len(outputs) < len(names):
        raise InputError(f"of: must name one or more outputs, each once, not {shown(of)}.")
    return outputs


def _box(sweep: Sweep) -> tuple[dict[str, Range], dict[str, float]]:
    """The ranges, and the fixed parameters. A list stands for the range that holds its values."""
    where, grid = f"{sweep.origin}: ", sweep.grid
    if grid.point_list:
        raise InputError(
            f"{where}points: a surrogate fills a box, and chooses its own points. Remove the list, "
            "and give ranges under [parameters], as phi = { log = [0.1, 10] }."
        )
    scales = {name: scale for axis in grid.axes for name, scale in axis.scales.items()}
    ranges, fixed = {}, dict(grid.fixed)
    for key, entry in parse_toml(sweep.text, sweep.origin).get("parameters", {}).items():
        (name,) = choose([key], grid.names, "parameter", f"{where}parameters")
        if name in scales:
            values = entry[scales[name]] if isinstance(entry, dict) else entry
            low, high = float(min(values)), float(max(values))
            if low == high:
                fixed[name] = low
            else:
                ranges[name] = Range(scales[name], low, high)
    if not ranges:
        raise InputError(
            f"{where}parameters: none has a range, so a surrogate would have no input. "
            f"Give one, as {next(iter(grid.names), 'phi')} = {{ log = [0.1, 10] }}."
        )
    if len(ranges) > MOST_INPUTS:
        raise InputError(
            f"{where}parameters: {len(ranges)} have ranges, and a surrogate takes up to "
            f"{MOST_INPUTS}. Give the others one value each."
        )
    return ranges, {name: fixed[name] for name in grid.names if name in fixed}
