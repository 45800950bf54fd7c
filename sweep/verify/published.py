"""The published tables in configs/published/, one file for each model and a row for each number.

Beside the printed number, a row holds three reference values that were computed independently of
this package: the true solution, and the paper's formula re-derived and as printed.
"""

import csv
import math
from dataclasses import dataclass, field
from pathlib import Path

from sweep.model import configs_folder

COLUMNS = ("rederived", "as_printed", "true")
_NOT_PARAMETERS = ("table", "quantity", "kind", "printed", "erratum", *COLUMNS)


@dataclass(frozen=True)
class Printed:
    text: str  # with the digits that the paper gives
    erratum: str  # what is wrong with it, or ''


@dataclass
class Entry:
    """One quantity at one point, with all that a table prints for it."""

    table: str
    point: dict[str, float]
    quantity: str  # an output, `residual`, or a field at a position, as y@0.25
    reference: dict[str, float]  # by COLUMNS; NaN where the formula is undefined
    printed: dict[str, Printed] = field(default_factory=dict)  # by the paper's row or column


def published_tables() -> dict[str, Path]:
    return {path.stem: path for path in sorted((configs_folder() / "published").glob("*.csv"))}


def read_entries(path: Path) -> list[Entry]:
    entries: dict[tuple[object, ...], Entry] = {}
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            point = {key: float(text) for key, text in row.items() if key not in _NOT_PARAMETERS}
            reference = {key: float(row[key] or math.nan) for key in COLUMNS}
            entry = entries.setdefault(
                (row["table"], row["quantity"], *point.values()),
                Entry(row["table"], point, row["quantity"], reference),
            )
            entry.printed[row["kind"]] = Printed(row["printed"], row["erratum"])
    return list(entries.values())
