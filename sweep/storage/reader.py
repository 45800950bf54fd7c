"""Opens a result, finished or not, and restores the model and the sweep that it records."""

from __future__ import annotations

import atexit
import contextlib
import functools
import os
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError, RunError
from sweep.files import parse_toml, suggest

if TYPE_CHECKING:
    import xarray as xr

    from sweep.grid.sweep_file import Sweep
    from sweep.model.model import Model

_ATTEMPTS = 5  # to copy the pieces of a running sweep, which may merge or finish meanwhile


def open_result(path: str | os.PathLike[str], chunks: Any = None) -> xr.Dataset:
    """The result at `path`, opened lazily; `chunks` is that of `xarray.open_dataset`.

    While a sweep is unfinished, this is a snapshot of the points solved so far. The others have
    status 5. If an older result is still at `path`, add ".parts" to it to get the snapshot.
    """
    from sweep.storage.parts import parts_folder, unfinished_sweeps

    path = Path(path)
    parts = path if path.suffix == ".parts" else parts_folder(path)
    result = parts.with_suffix("")
    for _ in range(_ATTEMPTS):
        if path.is_file():
            return _open(path, chunks)
        with contextlib.suppress(FileNotFoundError):
            if folders := unfinished_sweeps(parts):
                return _open(_snapshot(folders[0]), chunks)
            if result.is_file():
                return _open(result, chunks)
            if path.is_dir() and path != parts:
                raise InputError(f"{path}: is a folder. Name the result file in it.")
            others = (other.name for other in path.parent.glob("*.nc"))
            raise InputError(f"{path}: there is no such result.{suggest(path.name, others)}")
    raise RunError(f"{path}: the running sweep changes its pieces too fast to copy. Try again.")


def model_of(dataset: xr.Dataset) -> Model:
    """The model that made a result, with the sweep file's own approximations."""
    from sweep.grid.choices import split_approximations
    from sweep.model import parse_model

    origin = _origin(dataset)
    tables = parse_toml(dataset.attrs["sweep_text"], origin)
    _, formulas = split_approximations(tables.get("approximations"), f"{origin}: ")
    return parse_model(dataset.attrs["model_text"], origin, formulas)


def sweep_of(dataset: xr.Dataset) -> Sweep:
    """The sweep that made a result."""
    from sweep.grid.axes import POINT, Label, Listed
    from sweep.grid.sweep_file import restore_sweep

    origin, rows = _origin(dataset), None
    if "points" in parse_toml(dataset.attrs["sweep_text"], origin):
        along = {str(n): v for n, v in dataset.variables.items() if v.dims == (POINT,)}
        columns = {n: v.values for n, v in along.items() if v.attrs.get("role") == "swept"}
        labels = (v for v in along.values() if v.attrs.get("role") == "label")
        if not columns:
            raise InputError(f"{origin}: its point list is gone. Use the whole result.")
        rows = Listed.of(
            POINT, columns, tuple(Label(v.attrs["long_name"], v.values) for v in labels)
        )
    return restore_sweep(dataset.attrs["model_text"], dataset.attrs["sweep_text"], rows, origin)


def peek(path: Path) -> tuple[dict[str, Any], dict[str, int]]:
    """A file's attributes and dimensions, without importing xarray. Empty if it is not NetCDF."""
    import netCDF4

    with contextlib.suppress(OSError, RuntimeError), netCDF4.Dataset(path) as file:
        attrs = {name: file.getncattr(name) for name in file.ncattrs()}
        return attrs, {name: len(dimension) for name, dimension in file.dimensions.items()}
    return {}, {}


@functools.cache
def scratch_folder() -> Path:
    """For files that lazily opened datasets read from. It goes when the process ends."""
    folder = tempfile.mkdtemp(prefix="sweep-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _open(path: Path, chunks: Any) -> xr.Dataset:
    import xarray as xr

    try:
        # Units such as "seconds" are only labels here.
        dataset = xr.open_dataset(
            path, engine="netcdf4", chunks=chunks, decode_times=False, decode_timedelta=False
        )
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be opened as a result ({reason}). Name the .nc file of `sweep run`."
        ) from None
    try:
        _check_format(dataset.attrs, str(path))
    except InputError:
        dataset.close()
        raise
    return dataset


def _check_format(attrs: Mapping[Any, Any], origin: str) -> None:
    from sweep.storage.layout import FORMAT_VERSION

    if not {"format_version", "model_text", "sweep_text"} <= attrs.keys():
        raise InputError(f"{origin}: is not a result of bvp-sweep: it records no model and sweep.")
    if attrs["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{origin}: has format {attrs['format_version']}, and this release reads format "
            f"{FORMAT_VERSION}. Upgrade bvp-sweep."
        )


def _origin(dataset: xr.Dataset) -> str:
    origin = str(dataset.encoding.get("source", "the dataset"))
    _check_format(dataset.attrs, origin)
    return origin


def _snapshot(folder: Path) -> Path:
    """A temporary result file of the pieces finished so far. It takes no lock."""
    from sweep.execution.job import Job
    from sweep.storage.parts import HEADER, Pieces
    from sweep.storage.writer import BY_CURVES, write_result

    header = scratch_folder() / f"{uuid.uuid4().hex}.nc"
    shutil.copyfile(folder / HEADER, header)
    with _open(header, None) as dataset:
        sweep = sweep_of(dataset)
        job = Job.of(sweep, by_curves=BY_CURVES in dataset.attrs)
    pieces = Pieces(folder, job.keeper, hold_small=True)
    if not (folder / HEADER).exists():  # the run has finished, and was deleting its pieces
        raise FileNotFoundError(folder)
    snapshot = header.with_suffix(".unfinished.nc")
    write_result(snapshot, sweep, job, pieces, pieces.tally)
    return snapshot
