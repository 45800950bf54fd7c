"""The numbers in the cells of a table, as spreadsheets of any locale write them."""

import contextlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.files import plain
from sweep.grid.axes import Values

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)  # 1,234 and 1.234


class BadCell(ValueError):
    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers."""

    decimal_mark: str | None  # None where the file shows both, or gives cause for doubt

    @classmethod
    def of(cls, columns: Sequence[Sequence[str]], separator: str) -> "Notation":
        """The mark is that of the cells which can be read in only one way."""
        if separator != ";" and not any("," in "".join(column) for column in columns):
            return cls(".")
        marks = set()
        for cell in (_tidy(cell) for column in columns for cell in column):
            if not _EITHER_WAY.fullmatch(cell):
                if grouped := _GROUPED.fullmatch(cell):
                    marks.add((grouped[3] or "")[:1])
                elif _NUMBER.fullmatch(cell):
                    marks.update(set(cell) & {".", ","})
        marks.discard("")
        if not marks and separator == ";":
            return cls(",")
        return cls(marks.pop() if len(marks) == 1 else None)

    def numbers(self, cells: Sequence[str]) -> Values:
        if self.decimal_mark == "." and "_" not in "".join(cells):
            with contextlib.suppress(ValueError):  # a clean column, at NumPy's speed
                values = np.array(cells, float)
                if np.isfinite(values).all():
                    return values
        return np.array([self._number(index, _tidy(cell)) for index, cell in enumerate(cells)])

    def _number(self, index: int, cell: str) -> float:
        text = cell
        if either := _EITHER_WAY.fullmatch(cell):
            if either[1] != self.decimal_mark:
                whole = cell.replace(either[1], "")
                raise BadCell(
                    index,
                    f"{cell!r} is ambiguous: the mark may separate decimals or thousands. "
                    f"Write {cell}0 or {whole}.",
                )
        elif grouped := _GROUPED.fullmatch(cell):
            text = cell.replace(grouped[1], "")
        if not cell:
            raise BadCell(index, "is empty. Fill it in, or remove the row.")
        if _NUMBER.fullmatch(text):
            value = float(text.replace(",", ".").lower().replace("d", "e"))
            if math.isfinite(value):
                return value
        raise BadCell(index, f"{cell[:40]!r} is not a finite number. Write it as -1.5 or 2e-3.")


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() else plain(cell.translate(_FULL_WIDTH))).strip()
