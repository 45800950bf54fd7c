"""Arguments and options that several commands share."""

import math
import re
import warnings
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


def _assigned(words: tuple[str, ...]) -> dict[str, str]:
    texts: dict[str, str] = {}
    line = re.sub(r",\s+(?=[-+−.\d])", ",", re.sub(r"\s*=\s*", "=", " ".join(words)))
    for word in line.split():
        name, equals, text = word.removesuffix(",").partition("=")
        if not name or not equals:
            raise InputError(f"{word!r} is not of the form NAME=VALUE, as phi=2.")
        if name in texts:
            raise InputError(f"{name} is given twice.")
        texts[name] = text
    return texts


def parse_assignments(
    context: click.Context, _: click.Parameter, words: tuple[str, ...]
) -> dict[str, float]:
    return {name: number(text, name) for name, text in _assigned(words).items()}


def parse_lists(
    context: click.Context, _: click.Parameter, words: tuple[str, ...]
) -> dict[str, float | list[float]]:
    """Assignments that may have several values, as phi=1,3,10."""
    values: dict[str, float | list[float]] = {}
    for name, text in _assigned(words).items():
        if re.search(r",0\d", text):  # 0,05 and 1,000 are one number each to whoever typed them
            raise InputError(
                f"{name}: in {text!r}, commas separate values. Write a number as 0.05 or 1000."
            )
        numbers = [number(part, name) for part in text.split(",")]
        values[name] = numbers if len(numbers) > 1 else numbers[0]
    return values


def parse_names(
    context: click.Context, _: click.Parameter, words: tuple[str, ...]
) -> dict[str, str]:
    pairs = [word.partition("=") for word in words]
    for name, equals, _text in pairs:
        if not equals:
            raise InputError(f"--name: {name!r} is not of the form NAME=TEXT, as hpm=Homotopy.")
    return {name.strip(): text.strip() for name, _, text in pairs}


def _threshold(context: click.Context, _: click.Parameter, text: str | None) -> float | None:
    return None if text is None else number(text, "--threshold")


def plain_warnings(context: click.Context, _: click.Parameter, path: Path) -> Path:
    """While a command reads its result, a warning is a line of text, and names no source file."""
    context.with_resource(warnings.catch_warnings())
    warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
    return path


result = click.argument("result", type=FILE, callback=plain_warnings)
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
