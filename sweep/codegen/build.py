"""From functions to addresses, by way of the disk cache."""

import hashlib
import json
from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import version
from types import MappingProxyType

from sweep.codegen.cache import cached, source_hash
from sweep.codegen.function import Function

_loaded: dict[str, Mapping[str, int]] = {}


def compile_functions(key: str, build: Callable[[], Mapping[str, Function]]) -> Mapping[str, int]:
    """The address of each function, valid until the process ends. Thread- and process-safe.

    `key` must determine what `build` returns, given our own source: `build` runs only if no
    process has compiled that key before.
    """
    if key not in _loaded:
        from sweep.codegen import machine

        name = hashlib.sha256(ascii((key, _environment())).encode()).hexdigest()
        header, _, code = cached(name, lambda: _compile(build())).partition(b"\n")
        symbols = json.loads(header)
        addresses = machine.load(code, list(symbols.values()))
        _loaded.setdefault(key, MappingProxyType(dict(zip(symbols, addresses, strict=True))))
    return _loaded[key]


@cache
def _environment() -> tuple[object, ...]:
    from kernels.lanes import WIDTH
    from sweep.codegen.machine import processor

    return source_hash(), processor(), WIDTH, *map(version, ("llvmlite", "sympy", "mpmath"))


def _compile(functions: Mapping[str, Function]) -> bytes:
    """A line of JSON that gives each function's symbol, then the object code."""
    from kernels.lanes import WIDTH
    from sweep.codegen.emit import emit_module, symbol
    from sweep.codegen.machine import object_code

    header = json.dumps({name: symbol(index) for index, name in enumerate(functions)})
    return header.encode() + b"\n" + object_code(str(emit_module(functions.values(), WIDTH)))
