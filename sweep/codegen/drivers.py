"""Kernels that are written as IR (see `kernels.ir.control`), compiled and called from Python."""

import ctypes
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any, get_type_hints

import numpy as np
from llvmlite import ir

from kernels.ir.control import Generated, Index, Scratch, Table, from_lanes
from kernels.ir.vector import DOUBLE, INT64, Vector
from kernels.lanes.types import WIDTH, Rows
from sweep.codegen.build import Contents, compile_module
from sweep.sharing import checkpoint

_POINTER = DOUBLE.as_pointer()
_INTEGER = (INT64, ctypes.c_int64)
_SPAN = [_INTEGER, _INTEGER]  # a kernel with tables is first told which columns to work on
_ADDRESS = (_POINTER, ctypes.c_void_p)
_PASSED_AS: dict[type, list[tuple[ir.Type, Any]]] = {
    Generated: [_INTEGER],
    Index: [_INTEGER],
    Vector: [(DOUBLE, ctypes.c_double)],
    Scratch: [_ADDRESS],
    Table: [_ADDRESS, _INTEGER, _INTEGER],
}

# A point can take a microsecond or a tenth of a second, and Ctrl-C is heard only between calls. So
# a call has few columns at first, and more while it returns within this time.
_CALL_SECONDS, _FEWEST_COLUMNS, _MOST_COLUMNS, _GROWTH = 0.02, 4 * WIDTH, 2**10, 8


def _kinds(kernel: Callable[..., None]) -> list[type]:
    return [kind for name, kind in get_type_hints(kernel).items() if name != "return"]


def _signature(kinds: list[type]) -> list[tuple[ir.Type, Any]]:
    return [*_SPAN * (Table in kinds), *(each for kind in kinds for each in _PASSED_AS[kind])]


def address_of(kernel: Callable[..., None]) -> int:
    key = f"kernel {kernel.__module__}.{kernel.__name__}"
    return compile_module(key, partial(_write, kernel))["kernel"]


@cache
def compiled(kernel: Callable[..., None], quick: bool = False) -> Callable[..., None]:
    """`kernel` as a function that releases the GIL.

    It takes an address for a `Generated`, an int for an `Index`, a float for a `Vector`, a number
    of rows for a `Scratch`, and an array for a `Table`, contiguous float64 if it is written to.
    Unless it is `quick` at every point, it is called for a few columns of `out` at a time.
    """
    kinds, out = _kinds(kernel), [*get_type_hints(kernel)].index("out")
    c_types = [c_type for _, c_type in _signature(kinds)]
    function = ctypes.CFUNCTYPE(None, *c_types)(address_of(kernel))

    def run(*arguments: Any) -> None:
        passed: list[Any] = []
        alive: list[Any] = []
        for kind, argument in zip(kinds, arguments, strict=True):
            if kind is Table:
                alive.append(np.ascontiguousarray(argument, np.float64))
                passed += [alive[-1].ctypes.data, *alive[-1].shape]
            elif kind is Scratch:
                alive.append(Rows(argument))
                passed.append(alive[-1].address)
            else:
                passed.append(argument)
        first, columns = 0, arguments[out].shape[1]
        size = columns if quick else _FEWEST_COLUMNS
        while first < columns:
            checkpoint.get()()
            began, stop = time.monotonic(), min(first + size, columns)
            function(first, stop, *passed)
            first, is_brief = stop, time.monotonic() - began < _CALL_SECONDS
            size = min(_GROWTH * size, _MOST_COLUMNS) if is_brief else _FEWEST_COLUMNS

    return run


def _write(kernel: Callable[..., None]) -> tuple[ir.Module, Contents]:
    module, kinds = ir.Module(), _kinds(kernel)
    signature = ir.FunctionType(ir.VoidType(), [t for t, _ in _signature(kinds)])
    function = ir.Function(module, signature, "kernel")
    function.attributes.add("nounwind")
    builder, passed = ir.IRBuilder(function.append_basic_block()), iter(function.args)

    def index() -> Index:
        return Index(builder, next(passed), WIDTH)

    span: Any = (index(), index()) if Table in kinds else None
    receive: dict[type, Callable[[], object]] = {
        Generated: lambda: Generated(index()),
        Index: index,
        Vector: lambda: from_lanes(builder, [next(passed)] * WIDTH),
        Scratch: lambda: Scratch(builder, next(passed), WIDTH),
        Table: lambda: Table(next(passed), index(), index(), span),
    }
    kernel(*[receive[kind]() for kind in kinds])
    builder.ret_void()
    return module, {"kernel": ("kernel", 0)}
