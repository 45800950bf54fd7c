"""`sweep export`"""

import sys
from pathlib import Path
from typing import Any

import click

from sweep.cli import options


@click.command(short_help="Write a result as CSV.")
@options.result
@options.assignments
@click.option(
    "-o", "--output", type=options.FILE, help="A .csv, or - to print.  [default: RESULT.csv]"
)
@click.option(
    "-v",
    "--variable",
    "variables",
    metavar="NAME",
    multiple=True,
    help="Only this variable, beside parameters and status; may be repeated.",
)
@click.option(
    "--decimal-comma", is_flag=True, help="Write 1,5;2,5 for spreadsheets that expect it."
)
@options.overwrite
def command(result: Path, values: dict[str, float], output: Path | None, **choices: Any) -> None:
    """Write RESULT as CSV, with a row for each point.

    NAME=VALUE selects an axis by its nearest value.
    """
    from sweep.analysis.export import export

    output = output or options.beside(result, ".csv")
    if output == Path("-"):
        export(result, sys.stdout, at=values, **choices)
    else:
        export(result, output, at=values, **choices)
        click.echo(f"Wrote {output}")
