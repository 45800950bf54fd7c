"""Writes pieces into a NetCDF-4 file, a block at a time. Call it from one thread only."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.execution.job import Job
from sweep.execution.order import even_stretch
from sweep.execution.piece import Piece
from sweep.execution.selection import NOT_COMPUTED, Selection
from sweep.execution.summary import Tally
from sweep.grid.axes import POINT, TABULATED
from sweep.grid.sweep_file import Sweep
from sweep.solver.request import Variable
from sweep.storage import layout
from sweep.storage.layout import Coordinate

BY_CURVES = "solved_by_curves"  # of a header. Without it, pieces are in the order of the grid.
_BLOCK_ROWS = 2**17
_BLOCK_BYTES = 2**24


class Block(NamedTuple):
    """A box of the grid whose positions are consecutive."""

    rows: range
    box: tuple[slice, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.box)


def blocks(shape: tuple[int, ...], most: int) -> Iterator[Block]:
    """Equal boxes of up to `most` positions, in order. The first is the file's storage chunk."""
    if math.prod(shape) <= most:
        yield Block(range(math.prod(shape)), tuple(slice(0, size) for size in shape))
        return
    cut = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= most)
    inner, size = math.prod(shape[cut + 1 :]), shape[cut]
    step = even_stretch(size, most // inner)
    whole = tuple(slice(0, length) for length in shape[cut + 1 :])
    for count, outer in enumerate(np.ndindex(shape[:cut])):
        for low in range(0, size, step):
            high, first = min(low + step, size), count * size
            box = (*(slice(i, i + 1) for i in outer), slice(low, high), *whole)
            yield Block(range((first + low) * inner, (first + high) * inner), box)


class _Arrangement:
    """How the rows of a job, which come in the order of solving, lie in the file."""

    def __init__(self, sweep: Sweep, job: Job) -> None:
        kept = [axis for axis in job.grid.axes if axis.dimension in sweep.kept_dimensions]
        dimensions, keeper = [axis.dimension for axis in kept], job.keeper
        self._shape = tuple(axis.size for axis in kept)
        self._sources = [dimensions.index(dimension) for dimension in sweep.kept_dimensions]
        self._most = max(
            min(_BLOCK_ROWS, _BLOCK_BYTES // keeper.table_row_bytes()), keeper.rows_together
        )
        self._places = None
        if (rows := job.grid.point_list) and rows.places is not None and POINT in dimensions:
            self._places = rows.places
            self._most = rows.stretch if rows.stretch < rows.size else max(self._most, rows.size)

    def blocks(self) -> Iterator[Block]:
        return blocks(self._shape, self._most)

    def in_file(self, block: Block) -> Block:
        return block._replace(box=tuple(block.box[source] for source in self._sources))

    def restored(self, values: NDArray[Any], before: int, block: Block) -> NDArray[Any]:
        """The values of a block, with `before` axes ahead of the grid's, in the file's order."""
        end = before + len(self._shape)
        if self._places is not None:  # the list is the last axis, and a block has whole stretches
            values = values.take(np.argsort(self._places[block.box[-1]]), axis=end - 1)
        return np.moveaxis(
            values, [before + source for source in self._sources], range(before, end)
        )


def stored_parameters(sweep: Sweep) -> dict[str, str]:
    """The parameters that become coordinates, with their roles.

    Of what varies along reduced axes, only the lists that the user gave and short ranges are kept.
    """
    grid, reduced = sweep.grid, set(sweep.output.reduced)
    roles = dict.fromkeys(grid.fixed, "fixed")
    for axis in grid.axes:
        if axis.dimension not in reduced or axis.size <= TABULATED or axis is grid.point_list:
            roles |= dict.fromkeys(axis.scales, "swept")
    roles |= {n: "tied" for n in grid.ties if not reduced & set(grid.spanned_by(n).dimensions)}
    return {name: roles[name] for name in grid.names if name in roles}


def check_names(sweep: Sweep, keeper: Selection) -> None:
    """Refuse, before any work, a model whose names would clash with those of the dataset."""
    sides = layout.side_coordinates(
        sweep.model, sweep.request, sweep.positions, _side_lengths(keeper, {})
    )
    names = [*sweep.grid.names, *sides, *keeper.stored]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(
            f"{sweep.origin}: the result has a variable {name} of its own. "
            f"Rename {name} in the model."
        )


def write_header(path: Path, sweep: Sweep) -> None:
    """A file with no results, from which the sweep can be restored."""
    with _created(path, sweep) as file:
        file.setncattr(BY_CURVES, 1)
        if rows := sweep.grid.point_list:
            attrs = {"role": "swept"}
            listed = {name: Coordinate((POINT,), v, attrs) for name, v in rows.columns.items()}
            listed |= layout.label_coordinates(rows.labels, {POINT, *sweep.grid.names})
            for name, coordinate in listed.items():
                _write_coordinate(file, name, coordinate)


def write_result(path: Path, sweep: Sweep, job: Job, pieces: Iterable[Piece], tally: Tally) -> None:
    """`pieces` come in order. Points that none of them holds are marked as not computed.

    The pieces may still be on their way, and their `tally` growing, unless `keeper.ragged`.
    """
    keeper, arrangement = job.keeper, _Arrangement(sweep, job)
    lengths = _side_lengths(keeper, keeper.summary(tally).lengths)
    with _created(path, sweep) as file:
        file.grid_dimensions = " ".join(sweep.kept_dimensions)
        if sweep.output.reduced:
            file.reduced_over = " ".join(sweep.output.reduced)
            file.threshold = sweep.output.threshold
        kept = dict(zip(sweep.kept_dimensions, sweep.kept_shape, strict=True))
        for name, size in (kept | lengths).items():
            file.createDimension(name, size)
        _write_coordinates(file, sweep, keeper, lengths)
        auxiliary = {
            name: {d for d in each.dimensions if not d.startswith("_")}
            for name, each in file.variables.items()
            if name not in file.dimensions
        }
        first = arrangement.in_file(next(arrangement.blocks()))
        for name, variable in keeper.stored.items():
            target = _create_variable(file, name, variable, sweep, first, lengths)
            labels = [c for c, along in auxiliary.items() if along <= set(target.dimensions)]
            if labels:
                target.coordinates = " ".join(labels)
        if unused := [c for c, along in auxiliary.items() if along & set(sweep.output.reduced)]:
            file.coordinates = " ".join(unused)
        _write_data(file, sweep, keeper, lengths, arrangement, iter(pieces))
        summary = keeper.summary(tally)
        finished = summary.points == sweep.grid.size
        file.setncatts({"finished": int(finished), "summary": summary.to_json()})
        if not finished and "status" in keeper.stored:
            file["status"].flag_values = np.arange(NOT_COMPUTED + 1, dtype=np.int8)
            file["status"].flag_meanings += " not_computed"


@contextlib.contextmanager
def _created(path: Path, sweep: Sweep) -> Iterator[netCDF4.Dataset]:
    """HDF5 reports a full disk as a RuntimeError; here it is an OSError."""
    try:
        with netCDF4.Dataset(path, "w", format="NETCDF4") as file:
            file.setncatts(layout.attributes(sweep.model, sweep.request, sweep.text))
            file.fingerprint = sweep.fingerprint
            yield file
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):  # not the library's
            raise
        raise OSError(str(error)) from error


def _side_lengths(keeper: Selection, in_use: dict[str, int]) -> dict[str, int]:
    used = (d for each in keeper.stored.values() for d in each.before + each.after)
    return {d: max(in_use.get(d, keeper.lengths[d]), 1) for d in used}


def _write_coordinates(
    file: netCDF4.Dataset, sweep: Sweep, keeper: Selection, lengths: dict[str, int]
) -> None:
    scales = {name: scale for axis in sweep.grid.axes for name, scale in axis.scales.items()}
    for name, role in stored_parameters(sweep).items():
        grid = sweep.grid.spanned_by(name)
        _require_dimensions(file, grid.dimensions, grid.shape)
        target = file.createVariable(name, "f8", grid.dimensions, fill_value=False)
        target.setncatts(layout.parameter_attributes(sweep.model, name, role))
        if name in scales:
            target.setncattr("scale", scales[name])
        for block in blocks(grid.shape, _BLOCK_ROWS):
            values = grid.column(name, block.rows)
            target[block.box or ...] = values.reshape(block.shape)
    others = layout.side_coordinates(sweep.model, sweep.request, sweep.positions, lengths)
    if rows := sweep.grid.point_list:
        taken = {*file.variables, *file.dimensions, *others, *keeper.stored, *keeper.offered}
        others |= layout.label_coordinates(rows.labels, taken | {*sweep.grid.names})
    for name, coordinate in others.items():
        _write_coordinate(file, name, coordinate)


def _write_coordinate(file: netCDF4.Dataset, name: str, coordinate: Coordinate) -> None:
    dimensions, values, attrs = coordinate
    if values.dtype == bool:
        values, attrs = values.astype(np.int8), attrs | {"dtype": "bool"}
    elif values.dtype == object:
        # As characters: with NetCDF's own strings, opening the file twice can crash the reader.
        encoded = np.array([text.encode() for text in values], "S")
        values = encoded.view("S1").reshape(len(encoded), -1)
        dimensions += (f"_bytes{encoded.itemsize}",)
        attrs = attrs | {"_Encoding": "utf-8"}
    _require_dimensions(file, dimensions, values.shape)
    target = file.createVariable(name, values.dtype, dimensions, fill_value=False)
    target[...] = values
    target.setncatts(attrs)


def _require_dimensions(file: netCDF4.Dataset, names: Iterable[str], shape: Iterable[int]) -> None:
    for name, size in zip(names, shape, strict=True):
        if name not in file.dimensions:
            file.createDimension(name, size)


def _create_variable(
    file: netCDF4.Dataset,
    name: str,
    variable: Variable,
    sweep: Sweep,
    block: Block,
    lengths: dict[str, int],
) -> netCDF4.Variable:
    dimensions = variable.before + sweep.kept_dimensions + variable.after
    real = np.dtype(variable.dtype).kind == "f"
    options: dict[str, Any] = {"fill_value": np.nan if real else False}
    if dimensions:
        after = (lengths[d] for d in variable.after)
        options["chunksizes"] = (*itertools.repeat(1, len(variable.before)), *block.shape, *after)
        options["chunk_cache"] = 1  # each chunk is written once and whole
        if sweep.output.compression or variable.dtype == "int8":
            options |= {"compression": "zlib", "complevel": 1, "shuffle": True}
    target = file.createVariable(name, variable.dtype, dimensions, **options)
    target.set_auto_maskandscale(False)
    target.setncatts(variable.attrs)
    if variable.dtype == "float32":
        target.comment = "rounded to single precision, which adds a relative error of up to 6e-8"
    return target


def _write_data(
    file: netCDF4.Dataset,
    sweep: Sweep,
    keeper: Selection,
    lengths: dict[str, int],
    arrangement: _Arrangement,
    pieces: Iterator[Piece],
) -> None:
    piece = next(pieces, None)
    for block in arrangement.blocks():
        table, empty = keeper.blank(len(block.rows)), True
        while piece and (rows := keeper.rows(piece.start, piece.stop)).start < block.rows.stop:
            piece.add_to(keeper, table, block.rows)
            empty = False
            if rows.stop > block.rows.stop:
                break
            piece = next(pieces, None)
        for name, values in keeper.finish(table, sweep.grid).items():
            if empty and values.dtype.kind == "f":
                continue  # an unwritten chunk takes no room, and reads as NaN
            before, after = keeper.stored[name].before, keeper.stored[name].after
            full = [tuple(keeper.lengths[d] for d in side) for side in (before, after)]
            trimmed: tuple[Any, ...] = tuple(slice(lengths[d]) for d in after)
            values = values.reshape(full[0] + block.shape + full[1])[(..., *trimmed)]
            values, box = (
                arrangement.restored(values, len(before), block),
                arrangement.in_file(block).box,
            )
            with np.errstate(over="ignore"):  # float32 has a smaller range
                file[name][(slice(None),) * len(before) + box + trimmed or ...] = values
