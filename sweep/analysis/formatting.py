"""Numbers and names as people read them. Plain Unicode, so that nothing needs markup."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def figure(value: float, digits: int = 4) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def percent(fraction: float, digits: int = 3) -> str:
    if not math.isfinite(fraction):
        return figure(fraction)
    return f"{float(f'{100 * fraction:.{digits}g}'):g}%"


def share(fraction: float) -> str:
    """A percentage that is 0% or 100% only if it is so exactly."""
    if 0 < fraction < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < fraction < 1 else percent(round(fraction, 3))


def interval(low: float, high: float, joint: str = " to ") -> str:
    """Rounded towards the inside, so that the printed range is as safe as the computed one."""
    for digits in range(4, 13):
        first, last = _rounded(low, digits, ROUND_CEILING), _rounded(high, digits, ROUND_FLOOR)
        if first <= last:
            break
    return f"{figure(first, digits)}{joint}{figure(last, digits)}"


def _rounded(value: float, digits: int, rounding: str) -> float:
    return float(Context(digits, rounding).create_decimal(f"{value:.12g}"))


def tick(value: float) -> str:
    """0.01 and 1000 in full; 10⁻⁵ and 2×10⁶ beyond."""
    if value == 0 or 0.99e-4 <= abs(value) < 1e5:
        return f"{value:.6g}".replace("-", "−")
    mantissa, exponent = f"{value:.5e}".split("e")
    factor = f"{float(mantissa):g}×".replace("-", "−")
    return ("" if factor == "1×" else factor) + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def symbol(name: str) -> str:
    """φ₁ for phi1. Names that are not those of Greek letters stay as they are."""
    if spelled := re.fullmatch(r"([A-Za-z][a-z]+)_?(\d*)", name):
        case = "CAPITAL" if name[0].isupper() else "SMALL"
        letter = spelled[1].upper().replace("LAMBDA", "LAMDA")
        try:
            greek = unicodedata.lookup(f"GREEK {case} LETTER {letter}")
        except KeyError:
            return name
        return greek + spelled[2].translate(_SUBSCRIPTS)
    return name


def label(name: str, attrs: Mapping[str, object], joint: str = ", ") -> str:
    """As in "Thiele modulus, φ" or "radius, R (m)"."""
    long_name, units = str(attrs.get("long_name", "")), str(attrs.get("units", ""))
    text = symbol(name) if long_name in ("", name) else long_name + joint + symbol(name)
    text = long_name if long_name.endswith(f" {name}") else text
    return text if units in ("", "1") else f"{text} ({units})"


def listed(words: Iterable[str]) -> str:
    *most, last = [*words] or ["none"]
    return f"{', '.join(most)} and {last}" if most else last


class Table(NamedTuple):
    """Cells of text, for the terminal and the report alike. The first `words` columns read
    from the left; the others hold numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1

    def __str__(self) -> str:
        lines = [[printable(cell) for cell in line] for line in (self.header, *self.rows) if line]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(
                cell.ljust(width) if place < self.words else cell.rjust(width)
                for place, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        )


def printable(text: str) -> str:
    """On one line, and without the codes that steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def error_text(error: float, relative: bool, digits: int = 3) -> str:
    return percent(error, digits) if relative else figure(error, digits)
