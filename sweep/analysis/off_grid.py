"""A result's own model, solved again at values that its grid does not hold."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import xarray as xr

from sweep.analysis.declarations import settings_of, tied_values
from sweep.analysis.result import Result


def can_vary(result: Result, name: str) -> bool:
    """Whether a parameter can take new values, with all others known there."""
    if name not in result.model.parameters or name not in result.axes:
        return False
    others = (n for n in result.model.parameters if n != name and n not in result.ties)
    return all(n in result.dataset and name not in result.dataset[n].dims for n in others)


def free_parameters(result: Result) -> dict[str, xr.DataArray]:
    """The values of the parameters that are not tied, without their coordinates."""
    names = (name for name in result.model.parameters if name not in result.ties)
    stored = {name: result.dataset[name] for name in names}
    return {name: xr.DataArray(each.values, dims=each.dims) for name, each in stored.items()}


def solve_afresh(result: Result, values: Mapping[str, Any], **settings: Any) -> Result:
    """With `values` in the place of the stored ones, and the sweep's ties and solver settings."""
    parameters = tied_values(result.model, result.ties, free_parameters(result) | dict(values))
    solved = solve_untied(result, parameters, **settings)
    solved.dataset.attrs["sweep_text"] = result.dataset.attrs["sweep_text"]
    return solved


def solve_untied(result: Result, parameters: Mapping[str, Any], **settings: Any) -> Result:
    """At a value for every parameter."""
    from sweep.broadcast import solve_broadcast

    model, stored = result.model, result.dataset
    options = asdict(settings_of(model, stored.attrs["sweep_text"])) | settings
    options["approximations"] = list(result.approximations)
    dataset = solve_broadcast(model, options, parameters)
    for name in model.parameters.keys() & stored.coords.keys():
        dataset.variables[name].attrs = stored[name].attrs
    return Result(dataset, result.origin)
