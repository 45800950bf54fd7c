"""Error-controlled parameter sweeps of nonlinear boundary value problems.

The names of `__all__` are the public API. Each is imported when it is first used, so that the
command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError, RunError

if TYPE_CHECKING:
    from sweep.api import run, solve
    from sweep.storage import open_result

__all__ = ["InputError", "RunError", "open_result", "run", "solve"]

_HOMES = {
    "open_result": "sweep.storage",
    "run": "sweep.api",
    "solve": "sweep.api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("bvp-sweep")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
