"""Kernels that are written as IR (see `kernels.ir.control`), compiled and called from Python."""

import ctypes
from collections.abc import Callable
from functools import cache, partial
from typing import Any, get_type_hints

import numpy as np
from llvmlite import ir

from kernels.ir.control import Generated, Index, Scratch, Table, from_lanes
from kernels.ir.vector import DOUBLE, INT64, Vector
from kernels.lanes.types import WIDTH, Rows
from sweep.codegen.build import Contents, compile_module

_POINTER = DOUBLE.as_pointer()
_INTEGER = (INT64, ctypes.c_int64)
_ADDRESS = (_POINTER, ctypes.c_void_p)
_PASSED_AS: dict[type, list[tuple[ir.Type, Any]]] = {
    Generated: [_INTEGER],
    Index: [_INTEGER],
    Vector: [(DOUBLE, ctypes.c_double)],
    Scratch: [_ADDRESS],
    Table: [_ADDRESS, _INTEGER, _INTEGER],
}


def _kinds(kernel: Callable[..., None]) -> list[type]:
    return [kind for name, kind in get_type_hints(kernel).items() if name != "return"]


def address_of(kernel: Callable[..., None]) -> int:
    key = f"kernel {kernel.__module__}.{kernel.__name__}"
    return compile_module(key, partial(_write, kernel))["kernel"]


@cache
def compiled(kernel: Callable[..., None]) -> Callable[..., None]:
    """`kernel` as a function that releases the GIL.

    It takes an address for a `Generated`, an int for an `Index`, a float for a `Vector`, a number
    of rows for a `Scratch`, and an array for a `Table`, contiguous float64 if it is written to.
    """
    kinds = _kinds(kernel)
    c_types = [c_type for kind in kinds for _, c_type in _PASSED_AS[kind]]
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
        function(*passed)

    return run


def _write(kernel: Callable[..., None]) -> tuple[ir.Module, Contents]:
    module, kinds = ir.Module(), _kinds(kernel)
    signature = ir.FunctionType(ir.VoidType(), [t for kind in kinds for t, _ in _PASSED_AS[kind]])
    function = ir.Function(module, signature, "kernel")
    function.attributes.add("nounwind")
    builder, passed = ir.IRBuilder(function.append_basic_block()), iter(function.args)

    def index() -> Index:
        return Index(builder, next(passed), WIDTH)

    receive: dict[type, Callable[[], object]] = {
        Generated: lambda: Generated(index()),
        Index: index,
        Vector: lambda: from_lanes(builder, [next(passed)] * WIDTH),
        Scratch: lambda: Scratch(builder, next(passed), WIDTH),
        Table: lambda: Table(next(passed), index(), index()),
    }
    kernel(*[receive[kind]() for kind in kinds])
    builder.ret_void()
    return module, {"kernel": ("kernel", 0)}
