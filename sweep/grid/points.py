"""A point list: a table with a row for each point, as people and spreadsheets save it."""

import csv
import difflib
import io
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.files import canonical, read_text, suggest
from sweep.grid.axes import POINT, Label, Listed
from sweep.grid.cells import BadCell, Notation
from sweep.model.model import Model, Parameter

MAX_BYTES = 2**28
_HEADER_WITHIN = 100  # lines
_ONE_COLUMN = "\x1f"  # a separator that never occurs, so that 0,5 stays one cell
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}


def read_points(
    path: Path, model: Model, set_elsewhere: Collection[str], declared: Collection[str]
) -> tuple[Listed, list[str]]:
    """The table, and notes on how it was read. `declared` headings are labels for certain."""
    lines = read_text(path, MAX_BYTES).split("\n")
    skipped, separator = _find_header(lines, model, path)
    headings = _headings(lines[skipped], separator)
    labelled = {_folded(heading) for heading in declared}
    places = _parameter_columns(headings, model, declared, path)
    numbers, columns = _columns(lines, skipped, separator, headings, path)
    notation = Notation.of([columns[place] for place in places.values()], separator)
    values = {}
    for name in (name for name in model.parameters if name in places):
        try:
            values[name] = notation.numbers(columns[places[name]])
        except BadCell as bad:
            units = bad.index == 0 and not any(re.search(r"\d", column[0]) for column in columns)
            raise InputError(
                f"{path}, row {numbers[bad.index]}, column {headings[places[name]]}: {bad}"
                + (" If the row holds units, remove it." if units else "")
            ) from None

    labels = []
    without_column = [p for name, p in model.parameters.items() if name not in places]
    for place, (heading, cells) in enumerate(zip(headings, columns, strict=True)):
        if place in places.values() or not (heading or "".join(cells).strip()):
            continue
        label = Label(heading or f"column {place + 1}", _label_values(cells, notation))
        if _folded(heading) not in labelled:
            _refuse_doubtful(label, cells, without_column, f"{path}", numbers[-1])
        labels.append(label)

    notes = []
    if any(line.strip(' ,;\t"') for line in lines[:skipped]):
        notes.append(
            f"{path}: the table starts at row {skipped + 1}; the rest is taken as a title."
        )
    if labels:
        elsewhere = {canonical(key) for key in set_elsewhere}
        unset = [p.name for p in without_column if canonical(p.name) not in elsewhere]
        notes.append(
            f"{path}: kept as labels: {', '.join(repr(label.heading) for label in labels)}."
            + (f" At their defaults: {', '.join(unset)}." if unset else "")
        )
    return Listed.of(POINT, values, tuple(labels)), notes


def _folded(heading: str) -> str:
    return canonical(heading).casefold()


def _headings(line: str, separator: str) -> list[str]:
    cells: list[str] = next(
        _reader([re.sub(r"^\s*#\s*(?=\w)", "", line[:100_000])], separator, False), []
    )
    return [unicodedata.normalize("NFC", cell).strip() for cell in cells]


def _reader(lines: Sequence[str], separator: str, strict: bool) -> Any:
    if separator == " ":
        lines = [line.strip() for line in lines]
    text = io.StringIO("\n".join(lines))
    return csv.reader(text, delimiter=separator, skipinitialspace=True, strict=strict)


def _find_header(lines: list[str], model: Model, path: Path) -> tuple[int, str]:
    """The first line that names the most parameters, and the separator that makes it do so."""
    names = {_folded(name) for name in model.parameters}
    top = list(enumerate(lines[:_HEADER_WITHIN]))

    def named(candidate: tuple[int, str]) -> int:
        return len(names & {_folded(h) for h in _headings(lines[candidate[0]], candidate[1])})

    marked = [(index, mark) for index, _ in top for mark in (_ONE_COLUMN, ",", ";", "\t")]
    spaced = [(index, " ") for index, line in top if not re.search(r"[,;\t]", line)]
    if named(best := max(marked, key=named)):
        return best
    if spaced and not re.search(r"[,;\t].*\n.*[;\t]|,.*,", "\n".join(lines[:_HEADER_WITHIN])):
        best = max(reversed(spaced), key=named)  # a title in words may name parameters too
        if named(best):
            return best
    first = next((line for _, line in top if line.strip()), None)
    if first is None:
        raise InputError(f"{path}: is empty. It needs a header row, then a row for each point.")
    hints = (
        suggest(heading.strip(' "'), model.parameters) for heading in re.split("[,;\t]", first)
    )
    raise InputError(
        f"{path}: no column is named after a parameter of {model.name} "
        f"({', '.join(model.parameters)}); the first row is {first[:60]!r}."
        f"{next(filter(None, hints), '')} The header row holds the bare names, separated by "
        "commas, semicolons or tabs."
    )


def _parameter_columns(
    headings: list[str], model: Model, declared: Collection[str], path: Path
) -> dict[str, int]:
    """The column of each parameter: by its name, or else by its name in another letter case."""
    places: dict[str, int] = {}
    free = {p: h for p, h in enumerate(headings) if h not in declared}
    for same in (canonical, _folded):
        waiting = [name for name in model.parameters if name not in places]
        for place, heading in list(free.items()):
            matches = [name for name in waiting if same(name) == same(heading)]
            if len(matches) > 1:
                raise InputError(
                    f"{path}: column {heading!r} may be {' or '.join(matches)}. "
                    "Write it in the parameter's own letter case."
                )
            for name in matches:
                if name in places:
                    raise InputError(
                        f"{path}: columns {places[name] + 1} and {place + 1} both set {name}. "
                        "Remove or rename one."
                    )
                places[name] = place
                del free[place]
    return places


def _rows(lines: list[str], skipped: int, separator: str, path: Path) -> Iterator[tuple[int, Any]]:
    """Each row below the header, with its number as a spreadsheet shows it."""
    number = skipped + 1
    body = [line.rstrip(" ") for line in lines[number:]]
    try:
        for row in _reader(body, separator, True):
            number += 1
            yield number, row
    except csv.Error as error:
        raise InputError(
            f"{path}, row {number + 1}: cannot be split into cells ({error}). "
            "Close each quote, right before the separator."
        ) from None


def _columns(
    lines: list[str], skipped: int, separator: str, headings: list[str], path: Path
) -> tuple[list[int], list[Sequence[str]]]:
    """The numbers of the rows that hold a point, and their cells by column."""
    width = max(place for place, heading in enumerate(headings) if heading) + 1
    numbers, rows = [], []
    for number, row in _rows(lines, skipped, separator, path):
        if not "".join(row).strip() or row[0].startswith("```"):
            continue
        if len(row) != width:
            if row[0].startswith("#") and len(row) == 1:
                continue
            if "".join(row[width:]).strip():
                commas = " With decimal commas, separate the cells by semicolons."
                raise InputError(
                    f"{path}, row {number}: has more cells than the header has names ({width}). "
                    f"Give each column a name.{commas if separator == ',' else ''}"
                )
            row = (row + [""] * width)[:width]
        numbers.append(number)
        rows.append(row)
    if not rows:
        raise InputError(f"{path}: has a header but no points. Add a row for each point.")
    columns: list[Sequence[str]] = [[row[place] for row in rows] for place in range(width)]
    return numbers, [*columns, *itertools.repeat((), len(headings) - width)]


def _label_values(cells: Sequence[str], notation: Notation) -> NDArray[Any]:
    """Numbers where nothing is lost by that, or else the text: 007 is a name."""
    texts = [unicodedata.normalize("NFC", cell).strip() for cell in cells]
    filled = [text for text in texts if text]
    if filled and not any(re.fullmatch(r"0\d+|\d{16,}|\d+[dD]\d+", text) for text in filled):
        try:
            numbers = notation.numbers(filled)
        except BadCell:
            return np.array(texts, object)
        if len(filled) == len(texts) and all(text.lstrip("-").isdigit() for text in texts):
            return numbers.clip(-(2**62), 2**62).astype(np.int64)
        values = np.full(len(texts), np.nan)
        values[[bool(text) for text in texts]] = numbers
        return values
    return np.array(texts, object)


def _refuse_doubtful(
    label: Label, cells: Sequence[str], parameters: list[Parameter], path: str, last_row: int
) -> None:
    """Refuse a label that was probably meant as a parameter, or that marks a row of totals."""
    declare = f'put labels = ["{label.heading}"] at the top of the sweep file'
    if _folded(cells[-1]).rstrip(":") in _TOTALS and len(cells) > 1:
        raise InputError(
            f"{path}, row {last_row}: looks like a row of totals. Remove it, or if it is a point, "
            f"{declare}."
        )
    numeric = label.values.dtype != object or any(re.match(r"\s*[-+.]?\d", c) for c in cells)
    for parameter in parameters:
        name, described = parameter.name, _folded(parameter.long_name) == _folded(label.heading)
        if numeric and (described or _resembles(label.heading, name)):
            raise InputError(
                f"{path}: column {label.heading!r} is not a parameter. Did you mean '{name}'? "
                f"Rename the column, or if it is only a label, {declare}."
            )


def _resembles(heading: str, name: str) -> bool:
    """The name with a slip of typing, with units or a suffix after it, or in Greek."""
    written, wanted = (
        "".join(
            unicodedata.name(c, c).split()[-1].lower() if "α" <= c <= "ω" else c
            for c in _folded(text)
        )
        for text in (heading, name)
    )
    if wanted in (re.split(r"[\W_]+", written.strip("$\\ "))[0], re.split(r"\W+", written)[0]):
        return True
    written, wanted = (re.sub(r"[\W_]", "", re.split(r"[(\[/]", t)[0]) for t in (written, wanted))
    return (
        written.rstrip("0123456789") == wanted.rstrip("0123456789")
        or sorted(written) == sorted(wanted)
        or set(written) == set(wanted)
        or len(wanted) > 2
        and difflib.SequenceMatcher(None, written, wanted).ratio() >= 0.66
    )
