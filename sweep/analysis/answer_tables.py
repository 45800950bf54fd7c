"""The answers as tables of text, which the commands print and the report shows."""

import math

import numpy as np
import xarray as xr

from sweep.analysis.formatting import Table, error_text, figure, interval, share
from sweep.analysis.ranges import Search
from sweep.analysis.result import Result
from sweep.analysis.verdict import APART, Verdict

MOST_ROWS = 11


def parameter_table(result: Result) -> Table:
    rows = []
    for name, parameter in result.model.parameters.items():
        values = result.dataset.get(name)
        if values is not None and values.ndim == 0:
            text = figure(float(values), 8)
        elif values is None or name in result.ties:
            text = result.ties.get(name, "")
        elif values.size <= 6:
            text = ", ".join(figure(value, 6) for value in values.values.flat)
        else:
            low, high = (figure(end, 6) for end in result.extent(name))
            spacing = "log" if result.is_log(name) else "linear"
            count = f"{values.size:,} {'values' if name in values.dims else 'points'}"
            text = f"{low} to {high}, {count}, {spacing}"
        if values is not None and not set(values.dims) <= set(result.axes):
            text += " (reduced)"
        units = f" ({parameter.units})" * (parameter.units not in ("", "1"))
        rows.append([name, text, parameter.long_name + units])
    return Table(["parameter", "values", "meaning"], rows, words=3)


def status_table(counts: dict[str, int]) -> Table:
    total = sum(counts.values()) - counts[Verdict.SEVERAL_STATES.key]
    words = {Verdict.SEVERAL_STATES.key: "converged, with several states"}
    rows = [
        [words.get(key, key.replace("_", " ")), f"{count:,}", share(count / total)]
        for key, count in counts.items()
        if count
    ]
    return Table(["status", "points", "share"], rows)


def validity_table(result: Result, found: xr.Dataset) -> Table:
    relative = found.attrs["of"] in result.model.outputs
    rows = []
    for place, name in enumerate(result.approximations):
        row = {key: values.values[place] for key, values in found.data_vars.items()}
        counts = (f"{row[key]:,}" for key in ("within", "beyond", "undefined"))
        best = share(row["best"] / row["scored"]) if row["scored"] else "-"
        worst = error_text(row["worst"], relative)
        rows.append([result.titled(name), share(row["share"]), *counts, worst, best])
    header = [
        "approximation",
        "holds at",
        "within",
        "beyond",
        "undefined",
        "worst error",
        "best at",
    ]
    return Table(header, rows)


def apart_note(found: xr.Dataset) -> str:
    counts = {verdict.words: int(found[verdict.key][0]) for verdict in APART}
    apart = ", ".join(f"{count:,} {words}" for words, count in counts.items() if count)
    scored = f"{int(found['scored'][0]):,} scored"
    return f"Points: {scored}; counted apart: {apart}." if apart else f"Points: {scored}."


def range_table(
    result: Result, quantity: str, threshold: float, along: str, start: float | None = None
) -> Table:
    """The range that is safe for all other axes, and a second one at the far end if there is."""
    search = Search(result, quantity, threshold, along)
    found = search.limits(start)
    far = search.limits(result.extent(along)[1]) if start is None else found
    rows = []
    for name in result.approximations:
        first, second = found.sel(approximation=name), far.sel(approximation=name)
        if np.isnan(first["upper"]) and not np.isnan(second["upper"]):
            first = second
        rows.append([result.titled(name), *_range_cells(first, along)])
        if second["lower"] > first["upper"]:
            rows.append(["", *_range_cells(second, along)])
    return Table(["approximation", "safe range", "ended by"], rows, words=3)


def _range_cells(limit: xr.Dataset, along: str) -> tuple[str, str]:
    endings = [limit[f"{side}_ending"].item().replace("_", " ") for side in ("lower", "upper")]
    if np.isnan(limit["upper"]):
        why = "beyond the threshold" if endings[1] == "threshold" else endings[1]
        return "none", f"{why} at {along} = {figure(float(limit['start']))}"
    span = interval(float(limit["lower"]), float(limit["upper"]), f" <= {along} <= ")
    return span, ", ".join(dict.fromkeys(e for e in endings if e != "end of axis")) or endings[0]


def limit_table(result: Result, found: xr.Dataset) -> Table:
    """From limits as a function of one other axis, at up to MOST_ROWS of its values."""
    by = str(found["upper"].dims[1])
    picks = np.unique(np.linspace(0, found.sizes[by] - 1, MOST_ROWS).round().astype(int))
    rows = [
        [
            figure(found[by].values[pick]),
            *(
                "none" if math.isnan(high) else interval(float(low), float(high))
                for low, high in zip(found["lower"][:, pick], found["upper"][:, pick], strict=True)
            ),
        ]
        for pick in picks
    ]
    header = [by, *map(result.titled, result.approximations)]
    return Table(header, rows, words=len(header))


def worst_table(result: Result, found: xr.Dataset) -> Table:
    quantity = found.attrs["of"]
    varied = [name for name in result.model.parameters if name not in result.fixed]
    values = [n for n in (quantity, f"{quantity}_approx") if n in found]
    rows = []
    for name in result.approximations:
        points = found.sel(approximation=name).dropna("rank", subset=[f"{quantity}_error"])
        for rank in range(points.sizes["rank"]):
            point = {key: float(column[rank]) for key, column in points.data_vars.items()}
            error = error_text(point[f"{quantity}_error"], quantity in result.model.outputs)
            cells = [figure(point[key], 6) for key in (*varied, *values)]
            rows.append(["" if rank else result.titled(name), *cells, error])
    return Table(["approximation", *varied, *values, "error"], rows)
