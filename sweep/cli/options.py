"""Arguments and options that several commands share."""

import math
import re
from pathlib import Path

import click

from sweep.errors import InputError
from sweep.files import plain

FILE = click.Path(path_type=Path)


def number(text: str, where: str) -> float:
    """A finite number, or a percentage."""
    digits = plain(text).strip()
    try:
        value = float(digits.removesuffix("%")) / (100 if digits.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{where}: {text!r} is not a finite number. Write it as 0.5 or 2e-3.")
    return value


def parse_assignments(
    context: click.Context, _: click.Parameter, words: tuple[str, ...]
) -> dict[str, float]:
    values: dict[str, float] = {}
    for word in re.sub(r"\s*=\s*", "=", " ".join(words)).split():
        name, equals, text = word.removesuffix(",").partition("=")
        if not name or not equals:
            raise InputError(f"{word!r} is not of the form NAME=VALUE, as phi=2.")
        if name in values:
            raise InputError(f"{name} is given twice.")
        values[name] = number(text, name)
    return values


def _threshold(context: click.Context, _: click.Parameter, text: str | None) -> float | None:
    return None if text is None else number(text, "--threshold")


result = click.argument("result", type=FILE)
assignments = click.argument(
    "values", metavar="[NAME=VALUE]...", nargs=-1, callback=parse_assignments
)
threshold = click.option(
    "-t",
    "--threshold",
    metavar="ERROR",
    callback=_threshold,
    help="The error that is still good, as 0.01 or 1%.  [default: 1%]",
)
of = click.option(
    "--of", metavar="NAME", help="The output or field to judge.  [default: the first output]"
)
approximations = click.option(
    "-a",
    "--approximation",
    "approximations",
    metavar="NAME",
    multiple=True,
    help="Only this approximation; may be repeated.",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace an existing CSV file.")


def beside(result: Path, suffix: str) -> Path:
    """The default name of what is made from a result."""
    return result.parent / f"{result.stem}{suffix}"
