"""A surrogate in words, for the command and for the head of its file."""

import math

from sweep.files import parse_toml
from sweep.progress import share_text
from sweep.surrogates.goal import Goal
from sweep.surrogates.verification import PERCENTILE, Report

_PARTS = 2**60  # of the box, in which shares are counted


def percent(share: float) -> str:
    return share_text(math.ceil(share * _PARTS), _PARTS)


def tolerance_text(goal: Goal, output: int) -> str:
    parts = [f"{goal.atol[output]:g}"] if goal.atol[output] else []
    return " + ".join(parts + [f"{goal.rtol:g}*abs(true)"] * bool(goal.rtol))


def report_lines(goal: Goal, report: Report) -> list[str]:
    failures = "".join(f", {count:,} {status}" for status, count in report.failures.items())
    shares = {
        "along a jump": report.jumps,
        "where points failed": report.failed,
        "where the tolerance was not met": report.unmet,
    }
    rest = ", ".join(f"{percent(share)} {where}" for where, share in shares.items() if share)
    lines = [
        f"points solved  {report.points:,} of at most {goal.max_points:,}{failures}",
        f"size           {report.size:,} coefficients of at most {goal.max_size:,}, "
        f"in {report.cells:,} cell{'s' * (report.cells != 1)}",
        f"covered        {percent(report.covered)} of the box"
        + (rest and f"; returns 2 in {rest}"),
    ]
    if report.errors:
        lines.append(f"checked on     {report.fresh:,} fresh random points of the covered part")
        rows = [["output", "tolerance", "error", "worst", f"{PERCENTILE}th percentile"]]
        for k, (name, errors) in enumerate(report.errors.items()):
            kind, sizes = (
                ("absolute", errors.absolute) if goal.atol[k] else ("relative", errors.relative)
            )
            rows.append([name, tolerance_text(goal, k), kind, *(f"{e:.2e}" for e in sizes)])
            rows.append(["", "", "of the tolerance", *(f"{e:.2f}" for e in errors.of_tolerance)])
        lines += ["", *_aligned(rows)]
    return lines


def shortfall(goal: Goal, report: Report) -> str:
    """For a surrogate that has not `met` its goal: what was reached, where, and what to try."""
    if not report.unmet:
        return (
            "No part of the box could be fitted and checked: points failed or jumped throughout. "
            "`sweep run` on the same ranges shows why. Narrow them, or raise --max-points."
        )
    box = zip(goal.ranges, report.unmet_within, strict=True)
    text = (
        f"The tolerance was not met in {percent(report.unmet)} of the box, within the budget of "
        f"{goal.max_points:,} points and {goal.max_size:,} coefficients. Those cells return 2, and "
        f"lie within {', '.join(f'{low:.4g} <= {n} <= {high:.4g}' for n, (low, high) in box)}."
    )
    if miss := report.miss:
        text += (
            f" Their worst fresh point is {goal.point_text(miss.inputs)}: {miss.output} is "
            f"{miss.true:.4g}, and off by {abs(miss.fitted - miss.true):.2g}, which is "
            f"{miss.of_tolerance:.3g} times the tolerance."
        )
    return (
        f"{text} Raise --max-points or --max-size, loosen --rtol or --atol, or narrow the ranges."
    )


def box_lines(goal: Goal, first: int) -> list[str]:
    """The inputs and outputs, numbered from `first`, and the other parameters."""
    model, ties = goal.sweep.model, goal.sweep.grid.ties

    def described(name: str) -> list[str]:
        if parameter := model.parameters.get(name):
            return [parameter.units, parameter.long_name]
        return [model.labels.get(name, {}).get(key, "") for key in ("units", "long_name")]

    rows = [["", "name", "value", "units", "meaning"]]
    for k, (name, span) in enumerate(goal.ranges.items(), first):
        values = f"{span.first!r} to {span.last!r}, {span.scale}"
        rows.append([f"in {k}", name, values, *described(name)])
    rows += [[f"out {k}", name, "", *described(name)] for k, name in enumerate(goal.outputs, first)]
    rows += [["fixed", name, repr(value), *described(name)] for name, value in goal.fixed.items()]
    entries = parse_toml(goal.sweep.text, goal.sweep.origin)["parameters"]
    rows += [["tied", name, entries.get(name, ""), *described(name)] for name in ties]
    return _aligned(rows)


def _aligned(rows: list[list[str]]) -> list[str]:
    rows = [[" ".join(text.split()) for text in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
