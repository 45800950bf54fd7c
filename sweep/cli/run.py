"""`sweep run`: solve a sweep file, or continue it."""

import os
import sys
from pathlib import Path

import click


@click.command("run")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, readable=False),
    metavar="OUT",
    help="The result: OUT.nc, or OUT.zarr for a store that the workers write. "
    "Default: [output] path, or else FILE with .nc for its ending.",
)
@click.option("--workers", type=int, metavar="N", help="Local threads. Default: one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@click.option(
    "--scheduler-file",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Run on the Dask cluster that wrote this file.",
)
@click.option(
    "--wait",
    default=60.0,
    metavar="SECONDS",
    show_default=True,
    help="How long to wait while the cluster has no workers.",
)
@click.option(
    "--overwrite", is_flag=True, help="Replace an existing result, once the new is whole."
)
@click.option(
    "--reuse",
    type=click.Path(path_type=Path, readable=False),
    metavar="OLD",
    help="Copy the points that this earlier result holds, and solve only the others.",
)
@click.option(
    "--dry-run", is_flag=True, help="Print points, file size and time, and write nothing."
)
@click.option("-q", "--quiet", is_flag=True, help="Print only errors.")
def command(
    file: Path,
    output: Path | None,
    workers: int | None,
    scheduler: str | None,
    scheduler_file: Path | None,
    wait: float,
    overwrite: bool,
    reuse: Path | None,
    dry_run: bool,
    quiet: bool,
) -> None:
    """Run a sweep, or resume it, and print a summary.

    FILE is a sweep file, a result to compute again from what it records, or the folder
    OUT.parts of an unfinished run.
    """
    from sweep import driver
    from sweep.cli.run_text import dry_run_lines, outcome_lines
    from sweep.disk import local_path
    from sweep.errors import RunError
    from sweep.progress import Progress

    if scheduler is not None and scheduler_file is not None:
        raise click.UsageError("Give --scheduler or --scheduler-file, not both.")
    cluster = scheduler if scheduler_file is None else scheduler_file
    sweep = driver.load(file)
    assert sweep.path is not None  # a file always has a default
    path = local_path(output or sweep.path)
    if dry_run:
        for line in dry_run_lines(sweep, path, driver.count_workers(workers, cluster), reuse):
            click.echo(line)
        return
    try:
        with Progress(visible=not quiet) as progress:
            outcome = driver.run_sweep(
                sweep,
                path,
                progress,
                workers=workers,
                scheduler=cluster,
                overwrite=overwrite,
                wait=wait,
                reuse=reuse,
            )
    except KeyboardInterrupt:
        click.echo("Stopped. Finished points are kept: the same command continues.", err=True)
        sys.stdout.flush()
        os._exit(1)  # an ordinary exit would wait for threads that are deep in the solver
    if not quiet:
        click.echo("\n".join(outcome_lines(sweep, path, outcome)))
    if not outcome.summary.solved:
        counts = (f"{n:,} {name}" for name, n in outcome.summary.statuses.items() if n)
        raise RunError(f"Not one point was solved ({', '.join(counts)}). {path} has the statuses.")
