"""Choose a plot for a result, and what to put on its axes."""

import os
from collections.abc import Mapping, Sequence

import matplotlib
from matplotlib.figure import Figure

from sweep.analysis import KINDS
from sweep.analysis.plots import curves, error_plots, maps
from sweep.analysis.plots.style import RC, ErrorScale
from sweep.analysis.result import Result, Source, opened
from sweep.analysis.target import check_target, replacing
from sweep.errors import InputError
from sweep.grid.choices import choose

FORMATS = (".png", ".pdf", ".svg")
FEW_VALUES = 4  # a second axis this short gives lines, not the rows of a map


def plot(
    result: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    of: str | None = None,
    at: Mapping[str, float] | None = None,
    approximations: str | Sequence[str] | None = None,
    threshold: float | None = None,
    dpi: float = 200,
) -> Figure:
    """Draw a result. Returns the Matplotlib figure, and writes it if `output` names a file.

    `kind` is "error", "best", "limit", "curves", "output", "states", "status" or "profiles";
    by default "error", if the result has errors. `x` and `y` name parameters, and `of` an output
    or field. `at` selects other axes by nearest value; any that remain are reduced to their
    worst case, or for the values of an output fixed near their defaults. The caption says which.
    For "profiles", `at` is the exact point, which is solved afresh.
    """
    path = None if output is None else check_target(output, FORMATS)
    with opened(result) as whole:
        figure = draw(whole.only(approximations), kind, x, y, of, at or {}, threshold)
    if path:
        with replacing(path) as draft, matplotlib.rc_context(RC):
            figure.savefig(draft, format=path.suffix[1:].lower(), dpi=dpi)
    return figure


@matplotlib.rc_context(RC)
def draw(
    result: Result,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    of: str | None = None,
    at: Mapping[str, float] | None = None,
    threshold: float | None = None,
) -> Figure:
    (kind,) = choose([kind or _usual_kind(result.select(at))], KINDS, "kind of plot", "kind")
    if kind == "profiles":
        return _profiles(result, at, of)
    result = result.select(at)
    names = _parameters(result, x, y)
    if not names and kind != "error":
        raise InputError(
            f"{result.origin}: no parameter varies here, and a plot of kind {kind} needs an axis. "
            "A single point has the kinds error and profiles."
        )
    if kind in ("error", "best", "limit"):
        scale = ErrorScale(result, result.quantity(of), result.threshold(threshold))
        return _judge(result, kind, names, scale, chosen=y is not None)
    if kind == "status":
        return maps.status_map(result, names)
    if kind == "states":
        if not result.stores("solutions"):
            raise InputError(
                f'{result.origin}: holds no count of states. Run with [solver] branches = "all".'
            )
        return maps.states_map(result, names)
    if not result.outputs:
        raise InputError(f"{result.origin}: stores no output. Try the kinds profiles and status.")
    output = result.outputs[0] if of is None else result.choose(of, result.outputs, "stored output")
    result = _sliced(result, names)
    if kind == "output" and len(names) == 2:
        return maps.output_map(result, names, output)
    return curves.output_curves(result, names, output)


def _usual_kind(result: Result) -> str:
    if result.approximations and result.errors:
        return "error"
    if not result.swept:
        return "profiles"
    if result.outputs:
        return "curves" if set(result.swept) <= set(result.axes) else "output"
    return "states" if result.stores("solutions") else "status"


def _parameters(result: Result, x: str | None, y: str | None) -> tuple[str, ...]:
    """Those on the horizontal and the vertical axis, as far as the result has any."""
    x, y = (name and result.choose(name, result.swept, "axis") for name in (x, y))
    if x and x == y:
        raise InputError(f"x and y are both {x}. Name two different axes.")
    rest = (name for name in result.swept if name not in (x, y))
    return tuple(filter(None, [x or next(rest, None), y or next(rest, None)]))


def _judge(
    result: Result, kind: str, names: tuple[str, ...], scale: ErrorScale, chosen: bool
) -> Figure:
    if kind == "best":
        return maps.best_map(result, names, scale)
    if kind == "limit":
        by = names[1] if names[1:] and names[1] in result.axes else None
        return error_plots.limit_plot(result, names[0], by, scale)
    if not names:
        return error_plots.error_bars(result, scale)
    if len(names) == 1 or not chosen and result.dataset.sizes.get(names[1], 99) <= FEW_VALUES:
        return error_plots.error_lines(result, names, scale)
    return maps.error_map(result, names, scale)


def _sliced(result: Result, names: tuple[str, ...]) -> Result:
    """An output has no worst case: fix the other axes near their defaults, or in the middle."""
    used = {dim for name in names for dim in result.dataset[name].dims}
    for axis in set(result.axes) - used:
        known = result.model.parameters.get(axis)
        if known and known.default is not None:
            result = result.select({axis: known.default})
        else:
            middle = result.dataset.isel({axis: result.dataset.sizes[axis] // 2})
            result = Result(middle, result.origin)
    return result


def _profiles(result: Result, at: Mapping[str, float] | None, of: str | None) -> Figure:
    from sweep.analysis.plots import profile_plots  # the only plot that needs the solver

    return profile_plots.profile_plot(result, *profile_plots.choose_point(result, at or {}, of))
