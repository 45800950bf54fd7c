"""`sweep plot`"""

from pathlib import Path
from typing import Any

import click

from sweep.analysis import KINDS
from sweep.cli import options


@click.command(short_help="Draw an error map, curves or profiles.")
@options.result
@options.assignments
@click.option(
    "-o", "--output", type=options.FILE, help="A .png, .pdf or .svg.  [default: RESULT.png]"
)
@click.option(
    "-k", "--kind", type=click.Choice(KINDS), help="[default: error, if there are errors]"
)
@click.option("-x", "--x", metavar="NAME", help="The parameter on the horizontal axis.")
@click.option("-y", "--y", metavar="NAME", help="The second parameter.")
@options.of
@options.approximations
@options.threshold
@click.option("--dpi", type=click.IntRange(20, 1200), default=200, show_default=True)
def command(result: Path, values: dict[str, float], output: Path | None, **choices: Any) -> None:
    """Draw RESULT: by default, a map of each approximation's error.

    NAME=VALUE selects an axis by its nearest value. Axes that are neither drawn nor selected
    count with their worst case. For profiles, the values are the exact point to solve.
    """
    from sweep.analysis.plots import plot

    output = output or options.beside(result, ".png")
    plot(result, output, at=values, **choices)
    click.echo(f"Wrote {output}")
