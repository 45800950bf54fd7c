"""Paths and files as they behave on Windows and macOS too."""

import contextlib
import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from sweep.errors import InputError

# A drive has one letter. `Path` turns the two slashes into one, and on Windows into a backslash.
_URL = re.compile(r"((?:[a-z][a-z0-9+.-]+::)*[a-z][a-z0-9+.-]+):[/\\]+(.*)", re.I | re.DOTALL)
# Seconds between attempts. A virus scanner or an indexer lets go of a file within their sum.
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)


class InUse(PermissionError):
    """Windows neither replaces nor deletes a file while any program has it open."""

    def __init__(self, error: OSError) -> None:
        advice = "If another program or a notebook has it open, close it there"
        super().__init__(error.errno, f"{error.strerror}. {advice}", error.filename)


def is_url(path: str | os.PathLike[str]) -> bool:
    return bool(_URL.match(os.fspath(path)))


def local_path(path: str | os.PathLike[str]) -> Path:
    """With the home folder for a leading ~, unless there is no such user. A URL is refused."""
    if url := _URL.match(os.fspath(path)):
        scheme, rest = url[1], url[2].replace("\\", "/")
        raise InputError(
            f"{scheme}://{'/' * (scheme == 'file')}{rest}: is a URL, and only a path can be read "
            "or written. Name a file on a local or mounted disk, and copy it from or to there."
        )
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def existing_folder(path: Path) -> Path:
    """The innermost folder that holds `path`, or would."""
    return next(folder for folder in path.absolute().parents if folder.exists())


def ignores_case(folder: Path) -> bool:
    """By trial, as it differs between disks and even folders. False if nothing can be written."""
    with contextlib.suppress(OSError), tempfile.NamedTemporaryFile(dir=folder, suffix=".a") as file:
        return Path(file.name).with_suffix(".A").exists()
    return False


def move(source: Path, target: Path, release: Callable[[Path], None] = lambda path: None) -> None:
    """Rename over what is there. If that is refused, `release` closes our own use of `target`."""
    for pause in (*_PAUSES, None):
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if pause is None:
                raise InUse(error) from None
            release(target)
            time.sleep(pause)


def remove(file: Path) -> None:
    """Delete a file that does no harm by staying, unless another program has it open."""
    with contextlib.suppress(FileNotFoundError, PermissionError):
        file.unlink()
