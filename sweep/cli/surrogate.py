"""`sweep surrogate`: fit outputs over the ranges of a sweep, and write them as a function."""

import os
import sys
from pathlib import Path

import click

from sweep.cli.options import number

_PATH = click.Path(path_type=Path, readable=False)


def _number(context: click.Context, option: click.Parameter, text: str) -> float:
    return number(text, option.opts[0])


def _numbers(context: click.Context, option: click.Parameter, text: str) -> list[float]:
    if "%" in text:
        raise click.BadParameter("is in the output's own units. A percentage goes with --rtol.")
    return [number(part, option.opts[0]) for part in text.split(",")]


@click.command("surrogate")
@click.argument("file", type=_PATH)
@click.option(
    "-o",
    "--output",
    "outputs",
    type=_PATH,
    metavar="OUT",
    multiple=True,
    help="NAME.c, NAME.f90 or NAME.py, for a function NAME; may be repeated. "
    "Default: FILE with .c for its ending.",
)
@click.option(
    "--of", metavar="NAMES", multiple=True, help="The outputs, as R1,R2. Default: the first."
)
@click.option(
    "--rtol",
    default="1e-3",
    metavar="ERROR",
    show_default=True,
    callback=_number,
    help="The relative error that is allowed, as 0.01 or 1%.",
)
@click.option(
    "--atol",
    default="0",
    metavar="ERROR",
    show_default=True,
    callback=_numbers,
    help="The absolute error that is allowed on top: one for all outputs, or a list.",
)
@click.option(
    "--max-points",
    default="2e6",
    metavar="N",
    show_default=True,
    callback=_number,
    help="The most points to solve. More also narrow the cells along a jump.",
)
@click.option(
    "--max-size",
    default="5e5",
    metavar="N",
    show_default=True,
    callback=_number,
    help="The most coefficients to keep.",
)
@click.option("--seed", default=0, metavar="N", show_default=True, help="Of the random points.")
@click.option("--workers", type=int, metavar="N", help="Local threads. Default: one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster at this address.")
@click.option(
    "--scheduler-file",
    type=_PATH,
    metavar="FILE",
    help="Solve on the Dask cluster that wrote this file.",
)
@click.option(
    "--wait",
    default=60.0,
    metavar="SECONDS",
    show_default=True,
    help="How long to wait while the cluster has no workers.",
)
@click.option("--overwrite", is_flag=True, help="Replace an existing file that is no surrogate.")
@click.option("-q", "--quiet", is_flag=True, help="Print only errors.")
def command(
    file: Path,
    outputs: tuple[Path, ...],
    of: tuple[str, ...],
    rtol: float,
    atol: list[float],
    max_points: float,
    max_size: float,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    scheduler_file: Path | None,
    wait: float,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Write outputs as a fast function in C, Fortran or Python.

    FILE is a sweep file, whose ranges are the box. The command chooses its own points, and refines
    until the error is within atol + rtol*abs(true) on fresh random ones. The function returns 0
    there, 1 outside the box, and 2 along a jump between states or where points failed.
    """
    from sweep.errors import RunError
    from sweep.progress import Progress, size_text
    from sweep.surrogates.account import shortfall
    from sweep.surrogates.api import load, make_surrogate
    from sweep.surrogates.goal import make_goal
    from sweep.surrogates.naming import target_at

    if scheduler is not None and scheduler_file is not None:
        raise click.UsageError("Give --scheduler or --scheduler-file, not both.")
    goal = make_goal(load(file), of or None, rtol, atol, max_points, max_size)
    targets = [target_at(path, overwrite) for path in outputs or [file.with_suffix(".c")]]
    try:
        with Progress(visible=not quiet) as progress:
            made = make_surrogate(goal, progress, seed, workers, scheduler_file or scheduler, wait)
    except KeyboardInterrupt:
        click.echo("Stopped. Nothing was written.", err=True)
        sys.stdout.flush()
        os._exit(1)  # an ordinary exit would wait for threads that are deep in the solver
    lines = [repr(made), ""]
    for target in targets:
        made.write_to(target)
        size = size_text(target.path.stat().st_size)
        lines.append(f"Wrote {target.path} ({size}), with the function {target.name}.")
    if not quiet:
        click.echo("\n".join(lines))
    if not made.report.met:
        raise RunError(shortfall(goal, made.report))
