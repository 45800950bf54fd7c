"""Printed and recomputed values side by side."""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal

from sweep.verify.published import COLUMNS
from sweep.verify.recompute import Result

LEGEND = """\
The columns headed "paper" are quoted from the papers, and a letter marks a known erratum.
The others are computed now: the paper's formula re-derived (hpm), the same formula with its
misprints (hpm_printed), and the true solution."""

_KINDS = {"villa": "Villa et al."}
_HEADINGS = {"rederived": "re-derived", "as_printed": "as printed", "true": "true"}


def table_lines(model_name: str, results: Sequence[Result], errata_only: bool) -> Iterator[str]:
    """One table of a paper. Parameters that are the same throughout go into its title."""
    entries = [result.entry for result in results]
    first = entries[0]
    varying = [name for name in first.point if len({e.point[name] for e in entries}) > 1]
    fixed = [f"{name} = {value:g}" for name, value in first.point.items() if name not in varying]
    kinds = list(dict.fromkeys(kind for entry in entries for kind in entry.printed))
    quoted = [printed for entry in entries for printed in entry.printed.values()]
    errata = dict.fromkeys(printed.erratum for printed in quoted if printed.erratum)
    letters = {erratum: chr(ord("a") + index) for index, erratum in enumerate(errata)}
    style = _style([printed.text for printed in quoted])

    rows = [
        [""] * (len(varying) + 1) + ["paper  "] * len(kinds) + [""] * (len(COLUMNS) + 1),
        [*varying, "", *(f"{_KINDS.get(k, k)}  " for k in kinds), *_HEADINGS.values(), ""],
    ]
    for result in results:
        entry = result.entry
        if errata_only and not result.off and not any(p.erratum for p in entry.printed.values()):
            continue
        name, _, position = entry.quantity.partition("@")
        row = [f"{entry.point[key]:g}" for key in varying]
        row.append(f"{name}({position})" if position else name)
        for printed in map(entry.printed.get, kinds):
            row.append(f"{printed.text} {letters.get(printed.erratum, ' ')}" if printed else "")
        row += [_shown(result.ours[column], style) for column in COLUMNS]
        off = (f"{_HEADINGS[c]} should be {entry.reference[c]:.12g}" for c in result.off)
        rows.append([*row, "OURS IS OFF: " + ", ".join(off) if result.off else ""])
    if len(rows) == 2:
        return

    yield ""
    yield f"{model_name}, {first.table}" + (f": {', '.join(fixed)}" if fixed else "")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join([*map(str.rjust, row[:-1], widths), row[-1]]).rstrip()
    yield from (f"  {letter}: {erratum}" for erratum, letter in letters.items())


def _style(printed: Sequence[str]) -> str:
    """A format with at least the digits of the paper."""
    if any("e" in text for text in printed):
        return ".6e"
    return f".{max(6, *(-int(Decimal(text).as_tuple().exponent) for text in printed))}f"


def _shown(value: float, style: str) -> str:
    return "undefined" if math.isnan(value) else format(value, f"z{style}")
