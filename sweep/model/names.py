"""Names that a model gives to the variables of a dataset."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING

from sweep.errors import InputError
from sweep.files import canonical, plain
from sweep.language.syntax import KEYWORDS, NAME

if TYPE_CHECKING:
    from sweep.model.model import Model

RESERVED = (
    *("status", "limit", "cells", "newton_steps", "error_estimate", "solutions", "residual"),
    *("fold", "fold_index", "branch", "approximation", "point"),
    *(f"approximation_{key}" for key in ("source", "description", "assisted", "published")),
)
# Names of a dataset that give way to a model's own, but not to an unknown of an approximation
_YIELDING = (
    "cause",
    "route",
    "reach",
    "outcome",
    "convergence_radius",
    "pade_pole",
    "with_respect_to",
)
_SUFFIXES = ("_error", "_approx", "_sensitivity", "_count")
MAX_NAME_BYTES = 200  # NetCDF holds 255, and suffixes are added


def spelling(key: str) -> str:
    """A declared name as NetCDF returns it."""
    return unicodedata.normalize("NFC", plain(key).strip())


def objection(name: str, measured: Iterable[str]) -> str:
    """Why a dataset cannot hold `name`, or ''. Each `measured` name brings two more with it."""
    if not re.fullmatch(NAME, name) or name.startswith("_"):
        return "a name starts with a letter, and holds only letters, digits and _"
    if len(name.encode()) > MAX_NAME_BYTES:
        return f"it is longer than the limit of {MAX_NAME_BYTES} bytes"
    if name in (*KEYWORDS, "pi"):
        return "it is a word of the model language"
    if name in RESERVED:
        return "the dataset of results has a variable of its own by that name"
    stem, _, suffix = name.rpartition("_")
    if suffix in ("error", "approx") and stem in measured:
        return f"the dataset of results uses it for the approximations of '{stem}'"
    return ""


def stored_unknowns(model: Model) -> dict[str, str]:
    """For each unknown of an approximation, its variable: its own name, unless that is taken."""
    taken = {model.coordinate, *model.parameters, *model.fields, *model.outputs, *model.derived}
    stored: dict[str, str] = {}
    for name in dict.fromkeys(u.name for a in model.approximations.values() for u in a.unknowns):
        variable = name
        while variable in (*taken, *RESERVED, *_YIELDING) or variable.endswith(_SUFFIXES):
            variable += "_"
        stored[name] = variable
        taken.add(variable)
    return stored


def check_names(declared: Iterable[tuple[str, str]], measured: Iterable[str], origin: str) -> None:
    """Refuse any of the (key, name) pairs that a dataset cannot hold, or that is taken."""
    seen: dict[str, str] = {}
    measured = set(measured)
    for key, name in declared:
        reason = objection(name, measured)
        if not reason and canonical(name) in seen:
            reason = f"it is already declared, as {seen[canonical(name)]}"
        if reason:
            other = re.sub(r"\W", "", name)[:40].lstrip("_0123456789") or "name"
            raise InputError(
                f"{origin}: {key}: '{name[:60]}' cannot be used: {reason}. "
                f"Rename it, for example to '{other}_1'."
            )
        seen[canonical(name)] = key
