"""`sweep plot`"""

import re
from pathlib import Path
from typing import Any

import click

from sweep.analysis import KINDS, SERIES_KINDS
from sweep.cli import options
from sweep.errors import InputError

SCALE = click.Choice(["linear", "log"])


def _span(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    ends = re.split(r"[,:]", text)
    if len(ends) != 2:
        raise InputError(f"--{option.name}: {text!r} is not of the form LOW,HIGH, as 0.1,10.")
    return tuple(options.number(end, f"--{option.name}") if end.strip() else None for end in ends)


@click.command(short_help="Draw an error map, curves or profiles.")
@options.result
@click.argument(
    "values", metavar="[NAME=VALUE[,VALUE...]]...", nargs=-1, callback=options.parse_lists
)
@click.option(
    "-o",
    "--output",
    type=options.FILE,
    help="A .png, .pdf, .svg, .eps or .tif.  [default: RESULT.png]",
)
@click.option(
    "-k",
    "--kind",
    type=click.Choice(KINDS + SERIES_KINDS),
    help="[default: error, if there are errors; order, if all are those of series]",
)
@click.option(
    "-x",
    "--x",
    metavar="NAME",
    help="The parameter on the horizontal axis. For -k limit, the one whose limits are found; "
    "it stands upright against -y.",
)
@click.option(
    "-y", "--y", metavar="NAME", help="The second parameter. For -k profiles, the profile to draw."
)
@options.of
@options.approximations
@click.option("--no-approximations", is_flag=True, help="Draw the true solution alone.")
@options.threshold
@click.option(
    "--data", type=options.FILE, help="Measurements to lay over curves or profiles: CSV or .xlsx."
)
@click.option("--width", metavar="LENGTH", help="The exact width, as 85mm, 8.5cm or 3.3in.")
@click.option("--height", metavar="LENGTH", help="The exact height.  [default: to suit the panels]")
@click.option("--font-size", type=float, metavar="POINTS", help="[default: 8 at a given width]")
@click.option(
    "--dpi", type=click.IntRange(20, 2400), help="[default: 200; PDF and EPS 300; TIFF 600]"
)
@click.option("--title", metavar="TEXT", help="In the place of the usual title.")
@click.option("--no-title", is_flag=True, help="Leave out the title and the caption under it.")
@click.option("--caption", metavar="TEXT", help="In the place of the usual caption.")
@click.option(
    "--name",
    "names",
    metavar="NAME=TEXT",
    multiple=True,
    callback=options.parse_names,
    help="What to call an approximation; may be repeated.",
)
@click.option("--xlabel", metavar="TEXT", help="The label of the horizontal axis.")
@click.option("--ylabel", metavar="TEXT", help="That of the vertical axis.")
@click.option("--xlim", metavar="LOW,HIGH", callback=_span, help="Either end may be left empty.")
@click.option("--ylim", metavar="LOW,HIGH", callback=_span, help="Likewise.")
@click.option("--xscale", type=SCALE)
@click.option("--yscale", type=SCALE)
def command(
    result: Path,
    values: dict[str, float | list[float]],
    output: Path | None,
    no_approximations: bool,
    no_title: bool,
    **choices: Any,
) -> None:
    """Draw RESULT: by default, a map of each approximation's error.

    NAME=VALUE selects an axis by its nearest value. Axes that are neither drawn nor selected
    count with their worst case. For profiles, the values are the exact point to solve.
    With several values, as phi=1,3,10, each gets a curve or a profile.
    """
    from sweep.analysis.plots import plot

    if no_approximations and choices["approximations"]:
        raise InputError("--no-approximations and -a contradict each other. Remove one.")
    if no_title and choices["title"]:
        raise InputError("--no-title and --title contradict each other. Remove one.")
    choices["approximations"] = choices["approximations"] or ([] if no_approximations else None)
    choices["title"] = "" if no_title else choices["title"]
    output = output or options.beside(result, ".png")
    plot(result, output, at=values, **choices)
    click.echo(f"Wrote {output}")
