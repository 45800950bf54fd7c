"""Opens either format for xarray, so that damage to whatever is read is an error that names it."""

import bisect
import contextlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint, NetCDF4DataStore
from xarray.core import indexing

from sweep.errors import InputError
from sweep.storage import checksums, folder_names, long_texts
from sweep.storage.arrays import MANIFEST, Damaged
from sweep.storage.handles import reader_of
from sweep.storage.heaps import has_wiped_heap
from sweep.storage.tiling import Shape, tile_box, tile_counts

Key = tuple[int | slice | NDArray[np.intp], ...]


class CheckedResult(BackendEntrypoint):
    """A NetCDF file, or the Zarr `store` that is given. `origin` names it in messages."""

    open_dataset_parameters = ("filename_or_obj", "drop_variables", "origin", "store")

    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: Any, *, drop_variables: Any = None, origin: str, store: Any = None
    ) -> xr.Dataset:
        path = Path(filename_or_obj).absolute()
        with contextlib.ExitStack() as stack:
            if store is None:
                if has_wiped_heap(path):
                    raise Damaged.at(origin, "part of its table of contents is wiped")
                file = stack.enter_context(contextlib.closing(reader_of(path, origin)))
                variables, attrs, texts = _netcdf_contents(file, origin)
            else:
                variables, attrs, texts = _zarr_contents(store, path, origin)
            if texts not in (None, checksums.digest_of_texts(attrs)):
                raise Damaged.at(origin, "its record of the model and the sweep has changed")
            # Units such as "seconds" are only labels here.
            stored = xr.Dataset(variables, attrs=attrs)
            dataset = xr.decode_cf(stored, decode_times=False, decode_timedelta=False)
            _restore_long_texts(dataset, origin)
            dataset.set_close(file.close if store is None else None)
            stack.pop_all()
        return dataset


def _restore_long_texts(dataset: xr.Dataset, origin: str) -> None:
    for name, variable in dataset.variables.items():
        if recorded := variable.attrs.pop(long_texts.ATTRIBUTE, None):
            texts = variable.values
            try:
                variable.values, variable.encoding = long_texts.restored(texts, recorded), {}
            except (KeyError, ValueError):
                raise Damaged.at(origin, f"a long text of `{name}` has changed") from None


class _Guarded(BackendArray):
    """Leaves the checking to the library that reads the array."""

    def __init__(self, origin: str, name: str, source: xr.Variable) -> None:
        self._origin, self._name, self._source = origin, name, source
        self.shape = source.shape
        self.dtype = np.dtype(object) if source.dtype.kind == "T" else source.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray[Any]:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def lazy(self) -> xr.Variable:
        source = self._source
        return xr.Variable(
            source.dims, indexing.LazilyIndexedArray(self), source.attrs, source.encoding
        )

    def _read(self, key: Key) -> NDArray[Any]:
        try:
            return np.asarray(self._source[key].values, self.dtype)
        except (InputError, MemoryError, PermissionError):
            raise
        except Exception as error:  # a codec can meet garbage with an error of any kind
            reason = " ".join(str(error).split(". ")[0].split())
            raise Damaged.at(self._origin, f"`{self._name}` cannot be read: {reason}") from error


class _Digested(_Guarded):
    """Reads whole chunks, as HDF5 must anyway, and compares each with its digest."""

    def __init__(
        self, origin: str, name: str, source: xr.Variable, chunk: Shape, digests: NDArray[np.uint64]
    ) -> None:
        super().__init__(origin, name, source)
        self._chunk, self._digests = chunk, digests.reshape(tile_counts(self.shape, chunk))

    def _read(self, key: Key) -> NDArray[Any]:
        wanted = [_positions(side, size) for side, size in zip(key, self.shape, strict=True)]
        values = np.empty([len(positions) for positions in wanted], self.dtype)
        for sides in itertools.product(*map(_by_chunk, wanted, self._chunk)):
            part = self._verified(tuple(number for number, _, _ in sides))
            for axis, (_, within, _) in enumerate(sides):
                part = part[(slice(None),) * axis + (within,)]
            values[tuple(place for _, _, place in sides)] = part
        return values.squeeze(tuple(k for k, side in enumerate(key) if np.isscalar(side)))

    def _verified(self, place: Shape) -> NDArray[Any]:
        values = super()._read(tile_box(self.shape, self._chunk, place))
        if checksums.digest(values) != self._digests[place]:
            raise Damaged.at(self._origin, f"`{self._name}` does not match its checksum")
        return values


def _positions(side: Any, size: int) -> Any:
    """Those that one side of a key selects. xarray has put them in rising order."""
    if isinstance(side, slice):
        return range(size)[side]
    return np.atleast_1d(side) % size


def _by_chunk(positions: Any, step: int) -> Iterator[tuple[int, Any, slice]]:
    """Each chunk that holds some: its number, their places in it, and their places among all."""
    low = 0
    while low < len(positions):
        number = int(positions[low]) // step
        high, first = bisect.bisect_left(positions, (number + 1) * step, low), number * step
        own = positions[low:high]
        if isinstance(own, range):
            yield number, slice(own.start - first, own.stop - first, own.step), slice(low, high)
        else:
            yield number, own - first, slice(low, high)
        low = high


Contents = tuple[Mapping[Any, xr.Variable], Any, str | None]  # variables, attributes, their digest


def _netcdf_contents(file: NetCDF4DataStore, origin: str) -> Contents:
    """Older results have no manifest, and nor has a dataset that xarray has saved again."""
    sources, attrs = file.load()
    arrays = {name: _Guarded(origin, name, source) for name, source in sources.items()}
    texts, listed = None, {}
    if (manifest := file.ds.groups.get(MANIFEST)) is not None:
        with file.lock:
            manifest.set_auto_mask(False)
            texts, listed, digests = (
                manifest.texts,
                json.loads(manifest.arrays),
                manifest["xxh3"][:],
            )
    # Other tools copy the manifest along when they cut a part out of the file.
    if all(sources[n].shape == tuple(listed[n][0]) for n in listed.keys() & sources.keys()):
        for name, (shape, chunk) in listed.items():
            own, digests = np.split(digests, [math.prod(tile_counts(shape, chunk))])
            if name in sources:
                arrays[name] = _Digested(origin, name, sources[name], tuple(chunk), own)
    return {name: array.lazy() for name, array in arrays.items()}, attrs, texts


def _zarr_contents(store: Any, root: Path, origin: str) -> Contents:
    from xarray.backends import ZarrStore

    group = ZarrStore.open_group(store, mode="r", consolidated=None)
    sources, attrs = group.load()
    manifest = group.zarr_group.get(MANIFEST)
    recorded = {} if manifest is None else dict(manifest.attrs)
    dimensions = (dimension for source in sources.values() for dimension in source.dims)
    folder_names.check_reading(root, [*recorded.get("arrays", ()), *sources, *dimensions], origin)
    for name in recorded.get("arrays", ()):
        if name not in sources:
            raise Damaged.at(origin, f"`{name}` is missing")
    variables = {}
    for name in dict.fromkeys([*recorded.get("arrays", ()), *sources]):
        variables[name] = variable = _Guarded(origin, name, sources[name]).lazy()
        if "flag_values" in variable.attrs:  # JSON has no arrays
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
    return variables, attrs, recorded.get("texts")
