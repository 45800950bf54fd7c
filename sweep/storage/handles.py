"""Opens NetCDF files under any path, and lets go of those that are to be replaced.

On Windows the netCDF library reads a path in the code page, so it finds none with letters beyond
ASCII. Nor can it take a path that is not UTF-8 elsewhere. Python can, and so does the finding.
"""

from __future__ import annotations

import contextlib
import mmap
import sys
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.storage import checksums
from sweep.storage.arrays import replaced_meanwhile

if TYPE_CHECKING:
    import netCDF4
    from xarray.backends import CachingFileManager, NetCDF4DataStore

_readers: weakref.WeakKeyDictionary[CachingFileManager[Any], Path] = weakref.WeakKeyDictionary()


def open_netcdf(path: Path, write: bool = False) -> netCDF4.Dataset:
    """The name of a file to write must be ASCII, though its folder's need not."""
    import netCDF4  # not before `locks` has had its say

    mode: Any = "w" if write else "r"
    if str(path).isascii():
        return netCDF4.Dataset(str(path), mode)
    if sys.platform != "win32":
        with contextlib.suppress(FileNotFoundError, PermissionError, UnicodeError):
            return netCDF4.Dataset(str(path), mode)
    if write:
        with contextlib.chdir(path.parent):
            return netCDF4.Dataset(path.name, mode)
    with path.open("rb") as file:  # only the pages that are read take memory
        content: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return netCDF4.Dataset("result.nc", memory=content)


def reader_of(path: Path, origin: str) -> NetCDF4DataStore:
    """It opens the file again whenever that was closed, as in a process that it is sent to."""
    from xarray.backends import CachingFileManager, NetCDF4DataStore
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    opener: Any = _Opener(path, origin)
    manager = CachingFileManager(opener, mode="r", lock=NETCDF4_PYTHON_LOCK)
    _readers[manager] = path
    return NetCDF4DataStore(manager, mode="r")


def release(place: Path) -> None:
    """Close what this process has open of a file, or of the files in a folder."""
    for manager, path in list(_readers.items()):
        with contextlib.suppress(OSError):
            if place.samefile(path) or place in path.parents:
                manager.close()


@dataclass(eq=False)
class _Opener:
    path: Path
    origin: str
    texts: str | None = None  # the digest of the result that it first opened

    def __call__(self, mode: str) -> netCDF4.Dataset:
        if self.texts and not self.path.exists():
            raise replaced_meanwhile(self.origin)
        file = open_netcdf(self.path)
        texts = checksums.digest_of_texts(file.__dict__)
        if self.texts not in (None, texts):
            file.close()
            raise replaced_meanwhile(self.origin)
        self.texts = texts
        return file
