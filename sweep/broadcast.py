"""Solving in memory, at parameters that come as numbers, arrays or DataArrays."""

import functools
import math
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.execution.job import engine_for
from sweep.execution.pools import usable_cores
from sweep.execution.selection import dimension_lengths, select_variables
from sweep.execution.summary import RAGGED
from sweep.files import canonical
from sweep.grid.axes import POINT
from sweep.grid.choices import (
    Positions,
    choose,
    defaults,
    make_request,
    names_in,
    shown,
    split_approximations,
)
from sweep.grid.toml_text import plain_data, toml_text
from sweep.model import load_model, parse_model
from sweep.model.model import Model
from sweep.solver.request import Request, Settings
from sweep.storage import layout

_SOLVER_OPTIONS = tuple(asdict(Settings()))
_OUTPUT_OPTIONS = ("profiles", "derived", "variables")
_OPTIONS = (*_SOLVER_OPTIONS, "approximations", *_OUTPUT_OPTIONS)
_CALL_POINTS = (256, 2**14)  # the fewest worth a thread, and the most


def solve_broadcast(
    source: object, options: Mapping[str, Any], parameters: Mapping[str, Any]
) -> xr.Dataset:
    if not isinstance(options, Mapping):
        raise InputError(
            f'options: must be a dictionary, as {{"profiles": 5}}, not {shown(options)}.'
        )
    options = plain_data(options, "options.")
    choose(options, _OPTIONS, "option", "options")
    chosen, formulas = split_approximations(options.get("approximations"), "")
    model = _model(source, formulas)
    arrays = _labelled(model, parameters)
    fixed = {n: float(a) for n, a in arrays.items() if a.ndim == 0 and a.chunks is None}
    solver = {key: options[key] for key in _SOLVER_OPTIONS if key in options}
    request, positions = make_request(
        model,
        fixed,
        solver=solver,
        approximations=chosen,
        profiles=options.get("profiles"),
        derived=names_in(options.get("derived", []), "derived"),
    )
    names = names_in(options["variables"], "variables") if "variables" in options else None
    dataset = _solved(model, request, names, arrays)
    dataset = dataset.assign_coords(_coordinates(model, request, positions, arrays, dataset))
    config = {"model": model.name, "approximations": options.get("approximations")}
    config |= {"parameters": fixed, "solver": solver}
    config["output"] = {key: options.get(key) for key in _OUTPUT_OPTIONS}
    return dataset.assign_attrs(layout.attributes(model, request, toml_text(config, "")))


def _model(source: object, formulas: dict[str, Any]) -> Model:
    if isinstance(source, Model):
        return parse_model(source.text, source.name, formulas, "options") if formulas else source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"model: must be a built-in's name or a file's path, not {shown(source)}.")
    return load_model(
        source if isinstance(source, str) else Path(source),
        Path(),
        formulas,
        approximations_origin="options",
    )


def _labelled(model: Model, parameters: Mapping[str, Any]) -> dict[str, xr.DataArray]:
    """Every parameter as a DataArray of floats, in the model's order."""
    given: dict[str, Any] = {}
    for key, value in parameters.items():
        if key in (*_OPTIONS, "options") and key not in model.parameters:
            example = "{...}" if key == "options" else f'{{"{key}": {shown(value)}}}'
            raise InputError(
                f"{key}: is not a parameter of {model.name}. Options go in a dictionary after the "
                f"model: sweep.solve(model, {example}, ...)."
            )
        (name,) = choose([key], model.parameters, "parameter", model.name)
        if name in given:
            raise InputError(f"{canonical(name)}: is given twice. Remove one.")
        given[name] = _real(name, value)
    given |= {name: np.array(value) for name, value in defaults(model, given, "").items()}
    plain = {name: a for name, a in given.items() if not isinstance(a, xr.DataArray)}
    try:
        given |= _named_dimensions(plain)
        aligned = xr.align(*(given[name] for name in model.parameters), join="exact", copy=False)
    except ValueError as error:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in given.items() if a.ndim)
        raise InputError(f"The parameters do not broadcast together: {shapes}. {error}") from None
    return dict(zip(model.parameters, aligned, strict=True))


def _real(name: str, value: Any) -> Any:
    lazy = isinstance(value, xr.DataArray) or hasattr(value, "__dask_graph__")
    try:
        array = value if lazy else np.asanyarray(value)
    except ValueError:  # rows of unequal length
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name}: must be a real number or an array of them, not {shown(value)}.")
    array = array.astype(np.float64)
    return array if lazy else np.asarray(np.ma.filled(array, np.nan))


def _named_dimensions(arrays: dict[str, Any]) -> dict[str, xr.DataArray]:
    """Plain arrays, broadcast by NumPy's rules. An axis that is one parameter's takes its name."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))

    def spanned(array: Any) -> list[int]:
        """The axes along which the array is not merely repeated."""
        if array.shape == shape:
            return list(range(len(shape)))
        sizes = enumerate(array.shape, len(shape) - array.ndim)
        return [axis for axis, size in sizes if size != 1]

    along = {name: spanned(array) for name, array in arrays.items()}
    dimensions = [POINT] if len(shape) == 1 else [f"dim_{axis}" for axis in range(len(shape))]
    for axis in range(len(shape)):
        users = [name for name in arrays if axis in along[name]]
        alone = len(users) == 1 and along[users[0]] == [axis]
        if alone and isinstance(arrays[users[0]], np.ndarray):  # an index would compute Dask's
            dimensions[axis] = users[0]
    return {
        name: xr.DataArray(
            array.reshape([shape[axis] for axis in along[name]]),
            dims=[dimensions[axis] for axis in along[name]],
        )
        for name, array in arrays.items()
    }


def _solved(
    model: Model, request: Request, names: list[str] | None, arrays: dict[str, xr.DataArray]
) -> xr.Dataset:
    variables = select_variables(engine_for(model, request).variables, names, "")
    sides = [each.before + each.after for each in variables.values()]
    lengths = {d: dimension_lengths(model, request)[d] for side in sides for d in side}
    grid = _grid_dimensions(arrays, {*variables, *lengths})
    lazy = any(array.chunks is not None for array in arrays.values())
    results = xr.apply_ufunc(
        functools.partial(_solve_arrays, model, request, tuple(variables), not lazy),
        *([array.variable for array in arrays.values()] or [xr.Variable((), 0.0)]),
        output_core_dims=sides,
        dask="parallelized",
        output_dtypes=[each.dtype for each in variables.values()],
        dask_gufunc_kwargs={"output_sizes": lengths, "allow_rechunk": True},
    )
    results = results if isinstance(results, tuple) else (results,)
    dataset = xr.Dataset()
    for (name, each), result in zip(variables.items(), results, strict=True):
        dataset[name] = result.transpose(*each.before, *grid, *each.after)
        dataset[name].attrs = dict(each.attrs)
    return dataset if lazy else _without_padding(dataset)


def _without_padding(dataset: xr.Dataset) -> xr.Dataset:
    for dimension in set(RAGGED) & set(dataset.dims):
        along = [each for each in dataset.data_vars.values() if dimension in each.dims]
        used = sum(each.count(set(each.dims) - {dimension}).values for each in along)
        dataset = dataset.isel({dimension: slice(np.flatnonzero(used).max(initial=0) + 1)})
    return dataset


def _coordinates(
    model: Model,
    request: Request,
    positions: Positions,
    arrays: dict[str, xr.DataArray],
    dataset: xr.Dataset,
) -> dict[Any, Any]:
    """Those that came with the DataArrays, unless the result has its own of that name."""
    given = (pair for array in arrays.values() for pair in array.coords.items())
    coordinates: dict[Any, Any] = {n: each.variable for n, each in given if n not in dataset}
    grid = {d for array in arrays.values() for d in array.dims}
    lengths = {str(d): size for d, size in dataset.sizes.items() if d not in grid}
    for name, side in layout.side_coordinates(model, request, positions, lengths).items():
        coordinates[name] = tuple(side)
    for name, array in arrays.items():
        attrs = layout.parameter_attributes(model, name, "swept" if array.ndim else "fixed")
        coordinates[name] = array.dims, array.data, attrs
    return coordinates


def _grid_dimensions(arrays: dict[str, xr.DataArray], taken: set[str]) -> tuple[Any, ...]:
    dimensions = tuple(dict.fromkeys(d for array in arrays.values() for d in array.dims))
    for name in dimensions:
        if name in taken or name in arrays and arrays[str(name)].dims != (name,):
            raise InputError(
                f"A parameter has a dimension {name!r}, and the result needs that name for "
                f'something else. Rename it, as array.rename({{"{name}": "case"}}).'
            )
    return dimensions


def _solve_arrays(
    model: Model, request: Request, names: tuple[str, ...], threaded: bool, *arrays: NDArray[Any]
) -> Any:
    """The variables at the broadcast arrays, each with its other dimensions last."""
    engine, lengths = engine_for(model, request), dimension_lengths(model, request)
    shape = np.broadcast_shapes(*(np.shape(array) for array in arrays))
    size = math.prod(shape)
    columns = [np.broadcast_to(array, shape) for array in arrays[: len(model.parameters)]]
    variables = {name: engine.variables[name] for name in names}
    results = {
        name: np.empty((size, *(lengths[d] for d in each.before + each.after)), each.dtype)
        for name, each in variables.items()
    }
    threads = usable_cores() if threaded and size > _CALL_POINTS[0] else 1
    step = int(np.clip(size // (8 * threads), *_CALL_POINTS))

    def solve_part(start: int) -> None:
        rows = [column.flat[start : start + step] for column in columns]
        part = engine.solve(np.array(rows, np.float64).reshape(len(rows), min(step, size - start)))
        for name, each in variables.items():
            results[name][start : start + step] = np.moveaxis(part[name], len(each.before), 0)

    engine.prepare()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(solve_part, range(0, size, step)))
    shaped = tuple(values.reshape(shape + values.shape[1:]) for values in results.values())
    return shaped if len(shaped) > 1 else shaped[0]
