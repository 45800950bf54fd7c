"""What to compute at each point, checked: solver settings, approximations and profiles.

`where` starts each message, as "study.toml: ". A sweep file and `sweep.solve` share these checks.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from sweep.errors import InputError
from sweep.files import canonical, suggest
from sweep.grid.axes import Range
from sweep.grid.grid import parameters_of
from sweep.model.evaluate import evaluate
from sweep.model.model import Model
from sweep.solver.request import Request, Settings

MAX_POSITIONS = 100_000
MAX_SETTING = 1_000_000
INCLUDE = "include"  # the key of [approximations] that chooses among the model's own


@dataclass(frozen=True)
class Positions:
    """Where profiles are stored: in the model's coordinate, or as fractions of the domain."""

    values: tuple[float, ...] = ()
    physical: bool = True


def make_request(
    model: Model,
    fixed: Mapping[str, float],
    *,
    solver: Mapping[str, Any] | None = None,
    approximations: Iterable[str] | None = None,
    profiles: object = None,
    derived: Iterable[str] = (),
    where: str = "",
) -> tuple[Request, Positions]:
    """`fixed` holds the parameters that are the same for all points."""
    chosen = tuple(model.approximations)
    if approximations is not None:
        chosen = choose(approximations, chosen, "approximation", f"{where}approximations")
    extra = choose(derived, model.derived, "derived profile", f"{where}derived")
    fractions, positions = _positions(model, fixed, profiles, f"{where}profiles")
    if extra and not fractions:
        raise InputError(f"{where}derived: needs positions to be stored at. Add profiles = 11.")
    return Request(_settings(solver or {}, where), chosen, fractions, extra), positions


def split_approximations(entry: object, where: str) -> tuple[list[str] | None, dict[str, Any]]:
    """The names chosen (None for all), and the tables of formulas that the model lacks."""
    where += "approximations"
    if entry is None:
        return None, {}
    if not isinstance(entry, Mapping):
        return names_in(entry, where), {}
    formulas = {name: table for name, table in entry.items() if isinstance(table, Mapping)}
    for key in entry.keys() - formulas.keys() - {INCLUDE}:
        raise InputError(
            f"{where}.{key}: a formula is a table with a name, as [approximations.mine]. "
            f'To choose among the model\'s own, write {INCLUDE} = ["name"] under [approximations].'
        )
    for name, table in formulas.items():
        if isinstance(table.get(INCLUDE), list):
            raise InputError(
                f"{where}.{name}.{INCLUDE}: belongs directly under an [approximations] line, "
                f"above [approximations.{name}]."
            )
    if INCLUDE not in entry or INCLUDE in formulas:
        return None, formulas
    return [*names_in(entry[INCLUDE], f"{where}.{INCLUDE}"), *formulas], formulas


def names_in(entry: object, where: str) -> list[str]:
    """A list of names; one name alone stands for a list of it."""
    names = [entry] if isinstance(entry, str) else entry
    if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
        raise InputError(f'{where}: must be a list of names, as ["a", "b"], not {shown(entry)}.')
    return list(names)


def choose(names: Iterable[str], known: Collection[str], kind: str, where: str) -> tuple[str, ...]:
    """The names as `known` spells them, each once."""
    spelling = {canonical(name): name for name in known}
    chosen: dict[str, None] = {}
    for name in names:
        if canonical(name) not in spelling:
            choice = f"Choose from: {', '.join(known)}." if known else "There are none."
            raise InputError(
                f"{where}: there is no {kind} {name!r}.{suggest(name, known)} {choice}"
            )
        chosen[spelling[canonical(name)]] = None
    return tuple(chosen)


def defaults(model: Model, given: Collection[str], where: str) -> dict[str, float]:
    """The values of the parameters that are not `given`."""
    rest = {name: p.default for name, p in model.parameters.items() if name not in given}
    if missing := [name for name, value in rest.items() if value is None]:
        raise InputError(
            f"{where}{model.name} has no default for {', '.join(missing)}. "
            f"Give a value, as {missing[0]} = 1."
        )
    return {name: value for name, value in rest.items() if value is not None}


def is_number(value: object) -> TypeGuard[float]:
    """A finite real number; true and false are none."""
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


def shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _settings(table: Mapping[str, Any], where: str) -> Settings:
    values = asdict(Settings())
    choose(table, values, "setting", f"{where}solver")
    for key, value in table.items():
        if key == "branches":
            valid, wanted = value in ("first", "all"), '"first" or "all"'
        elif key == "tolerance":
            valid, wanted = is_number(value) and 0 < value < 1, "a number between 0 and 1, as 1e-8"
        else:
            valid = is_number(value) and value == int(value) and 1 <= value <= MAX_SETTING
            wanted = f"a whole number from 1 to {MAX_SETTING:,}"
        if not valid:
            raise InputError(f"{where}solver.{key}: must be {wanted}, not {shown(value)}.")
        values[canonical(key)] = type(values[canonical(key)])(value)
    return Settings(**values)


def _positions(
    model: Model, fixed: Mapping[str, float], profiles: object, where: str
) -> tuple[tuple[float, ...], Positions]:
    """The positions as fractions of the domain, and as the dataset shows them."""
    left, right, physical = 0.0, 1.0, False
    if parameters_of(*model.domain) <= fixed.keys():
        ends = [float(evaluate(end, fixed)) for end in model.domain]
        if -math.inf < ends[0] < ends[1] < math.inf:  # or else every point is invalid
            (left, right), physical = ends, True
    if profiles is None or is_number(profiles) and profiles == 0:
        return (), Positions()
    if is_number(profiles) and profiles == int(profiles) and 2 <= profiles <= MAX_POSITIONS:
        steps, count = np.arange(int(profiles)), int(profiles)
        fractions = steps / (count - 1)
        values = Range("linear", left, right).spaced(steps, count)
    elif isinstance(profiles, list | tuple) and all(map(is_number, profiles)):
        values = np.unique(np.array(profiles, float))
        fractions = (values - left) / (right - left)
        if outside := [
            v for v, f in zip(values, fractions, strict=True) if abs(f - 0.5) > 0.5 + 1e-12
        ]:
            span = (
                f"the domain, {left:g} to {right:g}"
                if physical
                else "0 to 1. The domain differs between points, so positions are fractions of it"
            )
            raise InputError(f"{where}: {outside[0]:g} is outside {span}.")
    else:
        raise InputError(
            f"{where}: must be a number of evenly spaced positions, from 2 to {MAX_POSITIONS:,}, "
            f"or a list of positions, not {shown(profiles)}."
        )
    return tuple(fractions.clip(0, 1).tolist()), Positions(tuple(values.tolist()), physical)
