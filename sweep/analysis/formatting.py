"""Numbers and names as people read them. Plain Unicode, so that nothing needs markup."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_LIKE_LATIN = "ΑΒΕΖΗΙΚΜΝΟΡΤΥΧ"  # as a Greek capital, the Nusselt number Nu would read as N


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


def interval(low: float, high: float, joint: str = " to ", digits: int = 4) -> str:
    """Rounded towards the inside, so that the printed range is as safe as the computed one."""
    for kept in range(digits, 13):
        first, last = _rounded(low, kept, ROUND_CEILING), _rounded(high, kept, ROUND_FLOOR)
        if first <= last:
            break
    return f"{figure(first, kept)}{joint}{figure(last, kept)}"


def _rounded(value: float, digits: int, rounding: str) -> float:
    return float(Context(digits, rounding).create_decimal(f"{value:.12g}"))


def tick(value: float, digits: int = 6) -> str:
    """0.01 and 1000 in full; 10⁻⁵ and 2×10⁶ beyond."""
    if value == 0 or 0.99e-4 <= abs(value) < 1e5:
        return f"{value + 0.0:.{digits}g}".replace("-", "−")
    return scientific(value, digits)


def scientific(value: float, digits: int = 6) -> str:
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    factor = f"{float(mantissa):.{digits}g}×".replace("-", "−")
    return ("" if factor == "1×" else factor) + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def symbol(name: str) -> str:
    """φ₁ for phi1, φ_s for phi_s. Names that are not those of Greek letters stay as they are."""
    if spelled := re.fullmatch(r"([A-Za-z][a-z]+)(?:_?(\d*)|(_[^\W_]{1,3}))", name):
        case = "CAPITAL" if name[0].isupper() else "SMALL"
        letter = spelled[1].upper().replace("LAMBDA", "LAMDA")
        try:
            greek = unicodedata.lookup(f"GREEK {case} LETTER {letter}")
        except KeyError:
            return name
        if greek not in _LIKE_LATIN:
            return greek + (spelled[3] or spelled[2].translate(_SUBSCRIPTS))
    return name


def units_text(units: str) -> str:
    """m²/s for m^2/s, m**2/s or m2/s, and W·m⁻² for W*m^-2. Mathtext is left alone."""
    if "$" in units:
        return units
    power = r"(?:\^|\*\*)(?:[({]([-+]?\d+)[)}]|([-+]?\d+)(?![.\d]))"
    bare = r"(?<![^\W\d])(?:[kcdmµμun]?m|s|K|kg|mol|ft|L)(-?[1-4])(?![\w.])"  # not the 2 of CO2

    def raised(found: re.Match[str]) -> str:
        digits = found[found.lastindex or 0]
        return digits.lstrip("+").translate(_SUPERSCRIPTS)

    units = re.sub(bare, lambda found: found[0].removesuffix(found[1]) + raised(found), units)
    return re.sub(power, raised, units).replace("**", "^").replace("*", "·")


def label(name: str, attrs: Mapping[str, object], joint: str = ", ") -> str:
    """As in "Thiele modulus, φ" or "radius, R (m)". A long name may end in its own symbol."""
    long_name, units = str(attrs.get("long_name", "")), str(attrs.get("units", ""))
    text = symbol(name) if long_name in ("", name) else long_name + joint + symbol(name)
    text = long_name if long_name.endswith(f" {name}") or own_symbol(long_name) else text
    return text if units in ("", "1") else f"{text} ({units_text(units)})"


def own_symbol(long_name: str) -> str:
    """The mathtext in which a long name ends, unless it is part of a phrase such as "over $L$"."""
    found = re.fullmatch(r"([^$]*)(\$[^\s$](?:[^$]*[^\s$])?\$)", long_name)
    phrase = found and re.search(r"\b(over|of|at|to|by|per|in|for|times|and) $|/$", found[1])
    return found[2] if found and not phrase else ""


def setting(name: str, value: float, attrs: Mapping[str, object]) -> str:
    """As in "φ = 2", "D = 10⁻⁹ m²/s" or "k = 3 /s"."""
    sign = own_symbol(str(attrs.get("long_name", ""))) or symbol(name)
    units = re.sub(r"^(1|-)$|^1(?=/)", "", units_text(str(attrs.get("units", ""))))
    number = scientific(value, 4) if 0 < abs(value) < 0.99e-3 else tick(float(f"{value:.4g}"))
    return f"{sign} = {number} {units}".rstrip()


def sentence(text: str) -> str:
    """With a capital, if it starts with a plain word: η, pH and c_s keep their case."""
    return text[0].upper() + text[1:] if re.match(r"[a-z]{2,}[ ,-]", text) else text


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
