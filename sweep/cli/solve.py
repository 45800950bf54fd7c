"""`sweep solve`. It calls the engine directly, because importing xarray would double its time."""

import atexit
import gc
from typing import Any

import click

from sweep.cli import options


@click.command(short_help="Solve one point, and print a table.")
@click.argument("model")
@options.assignments
@click.option("--tolerance", type=float, help="Of outputs and fields.  [default: 1e-8]")
@click.option("--all-branches", is_flag=True, help="Find every steady state, and the folds.")
@click.option(
    "--profiles",
    metavar="N|X,X,...",
    help="Print the fields at N evenly spaced positions, or at those listed.",
)
@click.option(
    "--sensitivities", metavar="NAME,...", help="Differentiate the outputs by these parameters."
)
@options.approximations
@click.option("--no-approximations", is_flag=True, help="Only the true solution.")
@click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    callback=options.parse_assignments,
    help="A [solver] setting, as max_cells=8192.",
)
def command(
    model: str,
    values: dict[str, float],
    tolerance: float | None,
    all_branches: bool,
    profiles: str | None,
    sensitivities: str | None,
    approximations: tuple[str, ...],
    no_approximations: bool,
    settings: dict[str, Any],
) -> None:
    """Solve MODEL, a built-in name or a model file, at one point, and compare its approximations.

    Parameters that are not given take their defaults.
    """
    _collect_less()
    from sweep.cli.models import load_and_warn
    from sweep.cli.point_text import Point

    solver = dict(settings)
    if tolerance is not None:
        solver["tolerance"] = tolerance
    if all_branches:
        solver["branches"] = "all"
    point = Point(
        load_and_warn(model),
        values,
        solver=solver,
        approximations=() if no_approximations else approximations or None,
        profiles=_positions(profiles),
        sensitivities=(sensitivities or "").replace(",", " ").split(),
    )
    click.echo(point.describe())
    if not point.answered:
        raise click.exceptions.Exit(1)


def _collect_less() -> None:
    """Garbage collection among freshly imported modules would take a quarter of the time."""
    usual = gc.get_threshold()
    click.get_current_context().call_on_close(lambda: gc.set_threshold(*usual))
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _positions(text: str | None) -> float | list[float] | None:
    if text is None:
        return None
    numbers = [options.number(part, "--profiles") for part in text.split(",")]
    return numbers[0] if text.isdigit() and numbers[0] > 1 else numbers
