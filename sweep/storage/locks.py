"""One run at a time on an output, and getting by on a file system that has no locks."""

import contextlib
import errno
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from sweep import disk
from sweep.errors import RunError
from sweep.storage.parts import parts_folder

_HDF5_LOCKS = "HDF5_USE_FILE_LOCKING"
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP}


class Busy(RunError):
    """Another run holds the lock."""


@contextlib.contextmanager
def locked(result: Path, note: Callable[[str], None]) -> Iterator[None]:
    """Be the only run on this output. The system frees the lock of a run that is killed."""
    from filelock import FileLock, Timeout

    parts = parts_folder(result)
    parts.mkdir(parents=True, exist_ok=True)
    lock = FileLock(parts / "lock")
    if has_locks(parts):
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise Busy(
                f"{result}: another run is writing it. Wait for that run, or choose another output."
            ) from None
    else:
        do_without_hdf5_locks()
        note(f"{result}: its file system has no locks. Start no second run on this output.")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            if not any(entry.is_dir() for entry in parts.iterdir()):
                disk.remove(parts / "lock")  # while it is held, so that it is no other run's
        lock.release()
        if sys.platform == "win32":  # which deletes no file that is open, here or in another run
            disk.remove(parts / "lock")
        with contextlib.suppress(OSError):
            parts.rmdir()


def has_locks(place: Path) -> bool:
    """False only if the file system of this file or folder says that it has none."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=place) if place.is_dir() else place.open("rb") as file:
            fcntl.flock(file.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_LOCKS
    return True


def do_without_hdf5_locks() -> None:
    """A result is never changed in place, so it needs none. HDF5 asks once, when it is loaded."""
    os.environ.setdefault(_HDF5_LOCKS, "FALSE")


def hdf5_refusal(file: Path) -> str | None:
    """Why HDF5 would not open this file, if that was for want of a lock."""
    if has_locks(file):
        return None
    return (
        f"its file system has no locks, and HDF5 was loaded with its own switched on. Set "
        f"{_HDF5_LOCKS}=FALSE before Python starts, or use a .zarr result"
    )
