"""A sweep given in Python, as the sweep file that says the same."""

import os
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import tomli_w

from sweep.errors import InputError


def toml_text(config: Mapping[str, Any], where: str) -> str:
    tables = plain_data(config, where)
    # TOML puts plain values before tables, so ranges are written inline to keep the axes' order.
    if not isinstance(tables.get("parameters"), dict):
        return tomli_w.dumps(tables)
    lines = [f"{_pair(*item)}\n" for item in tables.pop("parameters").items()]
    return f"{tomli_w.dumps(tables)}\n[parameters]\n{''.join(lines)}"


def plain_data(value: Any, where: str) -> Any:
    """Arrays, tuples and paths as the lists and strings of TOML; a None is left out."""
    if isinstance(value, Mapping):
        return {str(k): plain_data(v, f"{where}{k}.") for k, v in value.items() if v is not None}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [plain_data(item, where) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, bool | int | float | str):
        raise InputError(
            f"{where.rstrip('.')}: must be a number, text, a list or a dictionary, "
            f"not {type(value).__name__}."
        )
    return value


def _pair(key: str, value: Any) -> str:
    return _assignment(key) + _inline(value)


@lru_cache(maxsize=256)  # sweep.solve writes its parameters on every call
def _assignment(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix("0\n")


def _inline(value: Any) -> str:
    if type(value) is float:
        return repr(value)
    if isinstance(value, dict):
        return f"{{ {', '.join(_pair(*item) for item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
