"""A sweep or a model given in Python, as the file that says the same."""

import os
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import tomli_w

from sweep.errors import InputError
from sweep.files import parse_toml, with_line_feeds
from sweep.model.library import is_model_text
from sweep.model.model import Model


def toml_text(config: Mapping[str, Any], where: str) -> str:
    tables = plain_data(config, where)
    # TOML puts plain values before tables, so ranges are written inline to keep the axes' order.
    if not isinstance(tables.get("parameters"), dict):
        return tomli_w.dumps(tables)
    lines = [f"{_pair(*item)}\n" for item in tables.pop("parameters").items()]
    return f"{tomli_w.dumps(tables)}\n[parameters]\n{''.join(lines)}"


def model_source(model: object, where: str = "") -> str | os.PathLike[str]:
    """A name or a path as it is; a dictionary or a `Model` as the text of its file."""
    if isinstance(model, str) and is_model_text(model):
        if re.search(r"[\x00-\x08\x0b\x0c]", model):
            raise InputError(
                f"{where}model: the text holds a control character, as Python reads the start of "
                '\\beta. Write it as a raw string, r"""...""".'
            )
        return with_line_feeds(model).removeprefix("\ufeff")
    if isinstance(model, str | os.PathLike):
        return model
    if isinstance(model, Model):
        named = "name" in parse_toml(model.text, model.name)
        return model.text if named else f"{_pair('name', model.name)}\n{model.text}"
    if not isinstance(model, Mapping):
        raise InputError(
            f"{where}model: must be a built-in's name, a file's path, TOML text or a dictionary, "
            f"not {type(model).__name__}."
        )
    entries = plain_data(model, f"{where}model.")
    tables = {key: value for key, value in entries.items() if isinstance(value, dict)}
    lines = [_pair(key, value) for key, value in entries.items() if key not in tables]
    for key, table in tables.items():  # with inline entries, which keep their order
        lines += ["", tomli_w.dumps({key: {}}).strip(), *(_pair(*item) for item in table.items())]
    return "\n".join(lines) + "\n"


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
