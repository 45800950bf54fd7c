"""Write an answer to a file without harm to what is there."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sweep import disk
from sweep.errors import InputError, RunError


def check_target(
    path: str | os.PathLike[str],
    suffixes: Sequence[str],
    overwrite: bool = True,
    new_folder: bool = False,
) -> Path:
    """Refuse, before any work, a name that is likely to be that of a result, model or sweep.

    With `new_folder`, its folder need not exist: `replacing` makes it.
    """
    path = disk.local_path(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: give the output a name that ends in {' or '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    if blocking := next((p for p in path.parents if p.exists() and not p.is_dir()), None):
        raise InputError(f"{path}: {blocking} is a file, not a folder. Name another output.")
    if not new_folder and not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist; create it first.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Name another output, or replace it with --overwrite.")
    if path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            if file.read(4) == b"\x89HDF":
                raise InputError(f"{path} holds a result; give the output another name.")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write under, which becomes `path` only if the writing ends well."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        disk.move(draft, path)
    except OSError as error:
        raise RunError(f"{path} could not be written: {error.strerror or error}.") from error
    finally:
        disk.remove(draft)
