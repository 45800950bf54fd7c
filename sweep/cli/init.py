"""`sweep init`"""

import os
import shlex
from pathlib import Path

import click

from sweep.cli import options
from sweep.errors import InputError


@click.command(short_help="Write a starter sweep file.")
@click.argument("model")
@click.option("-o", "--output", type=options.FILE, help="[default: MODEL_sweep.toml]")
def command(model: str, output: Path | None) -> None:
    """Write a sweep file for MODEL, a built-in name or a model file, that runs as it is.

    An existing file is never replaced.
    """
    from sweep.analysis.target import check_target
    from sweep.cli.models import load_and_warn
    from sweep.cli.starter import starter
    from sweep.model import builtin_models

    loaded = load_and_warn(model)
    path = check_target(output or f"{Path(model).stem}_sweep.toml", (".toml",))
    if model not in builtin_models():
        found = Path(model).expanduser().absolute()
        same_drive = found.anchor == path.absolute().anchor
        model = Path(
            os.path.relpath(found, path.parent.resolve()) if same_drive else found
        ).as_posix()
        model = f"./{model}" if model in builtin_models() else model
    text = starter(loaded, model)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is. Name another with -o.") from None
    click.echo(f"Wrote {path}. Next: sweep run {shlex.quote(str(path))}")
