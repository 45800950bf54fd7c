"""A surrogate as one file of C, Fortran or Python. The user's text stands only in its comments."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from sweep.surrogates import account, lookup
from sweep.surrogates.goal import Goal
from sweep.surrogates.naming import MARK, Target
from sweep.surrogates.verification import Report

WIDTH = 100  # of a line
LONGEST_COMMENT = 128  # in bytes: Fortran allows a line 132
STATEMENT_LINES = 200  # Fortran allows 255 continuations


def source_text(goal: Goal, tables: lookup._Tables, report: Report, target: Target) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    evaluation = inspect.getsource(lookup)
    return templates.get_template(f"{target.language}.jinja").render(
        name=target.name,
        header=[part for line in _header(goal, report, target) for part in _comment(line)],
        arrays={key: _Array(values, target.language) for key, values in tables._asdict().items()},
        inputs=len(goal.ranges),
        outputs=len(goal.outputs),
        degree=max(tables.factor.max(initial=0) // len(goal.ranges), 1),
        terms=max(np.diff(tables.start).max(), 1),
        lookup=evaluation[evaluation.index("from typing") :],
        input_names=ascii(tuple(goal.ranges)),
        output_names=ascii(goal.outputs),
    )


def _header(goal: Goal, report: Report, target: Target) -> Iterator[str]:
    """Python reads an encoding from the first two lines, so those hold no text of the user's."""
    model, name = goal.sweep.model, target.name
    calls = {
        "c": [f"int {name}(const double *in, double *out);"],
        "fortran": [
            f"use {name}_surrogate",
            f"status = {name}(in, out)",
            f"call {name}_pure(in, out, status)",
        ],
        "python": [f"{', '.join(goal.outputs)}, status = {name}({', '.join(goal.ranges)})"],
    }
    yield from (f"{MARK} of bvp-sweep {version('bvp-sweep')}.", "")
    yield f"A surrogate of {model.name}" + (f": {model.description}" if model.description else "")
    yield from ("", *(f"    {line}" for line in calls[target.language]), "")
    yield "The status is"
    yield "0  if the error is within the tolerance, as far as fresh random points showed;"
    yield "1  outside the box, where the outputs are those of its nearest point;"
    yield "2  in a part of the box that could not be fitted, where the outputs are rough or NaN."
    yield from ("Nothing is kept between calls, so any number of threads may make them.", "")
    yield from (*account.box_lines(goal, first=int(target.language == "fortran")), "")
    yield from (*account.report_lines(goal, report), "")
    if not report.met:
        yield from (account.shortfall(goal, report), "")
    yield from ("The model:", "", *(f"    {line}" for line in model.text.rstrip().split("\n")), "")


def _comment(line: str) -> Iterator[str]:
    """Lines that can follow any of the three comment marks, also under the C preprocessor."""
    line = "".join(c if c.isprintable() else " " for c in line.expandtabs())
    line = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)
    width = WIDTH - 3
    while max(len(part.encode()) for part in _wrapped(line, width)) > LONGEST_COMMENT - 2:
        width = width * 3 // 4
    for part in _wrapped(line, width):
        yield f" {part}." if part.endswith("\\") else f" {part}".rstrip()


def _wrapped(line: str, width: int) -> list[str]:
    return textwrap.wrap(line, width, subsequent_indent="    ", break_on_hyphens=False) or [""]


class _Array:
    """One of the tables, as literals that read back to the same numbers."""

    def __init__(self, values: NDArray[Any], language: str) -> None:
        values = values if len(values) else np.zeros(1, values.dtype)  # C has no empty arrays
        self.size, texts = len(values), [*map(repr, values.tolist())]
        if values.dtype.kind == "f":
            types = "double", "real(c_double)", "float"
            if language == "fortran":
                texts = [text.replace("e", "d") if "e" in text else f"{text}d0" for text in texts]
        elif np.abs(values).max() < 2**15:
            types = "short", "integer(c_int16_t)", "int"
        else:
            types = "int", "integer(c_int32_t)", "int"
        self.c_type, self.fortran_type, self.python_type = types
        self._each = each = (WIDTH - 6) // (max(map(len, texts)) + 2)
        self.lines = ["    " + ", ".join(texts[k : k + each]) for k in range(0, self.size, each)]

    def statements(self) -> Iterator[tuple[int, int, list[str]]]:
        """The first index, the last, and the lines of each of Fortran's DATA statements."""
        for first in range(0, len(self.lines), STATEMENT_LINES):
            stop = first + STATEMENT_LINES
            yield first * self._each, min(stop * self._each, self.size) - 1, self.lines[first:stop]
