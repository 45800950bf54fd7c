"""Frozen dataclasses of integers and `Rows` that compiled code reads through one pointer.

Numba passes a named tuple member by member, which for forty members is slow to compile and to call.
"""

from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from kernels.lanes.types import Rows, intrinsic, rows, unbox_address

_WORD = ir.IntType(64)


class Record:
    """The base of such a dataclass."""

    def __post_init__(self: Any) -> None:
        """The table of addresses is built before any thread can see the record."""
        members = (getattr(self, member.name) for member in fields(self))
        words = np.array([m.address if isinstance(m, Rows) else m for m in members], np.int64)
        vars(self).update(_words=words, address=words.ctypes.data)

    @property
    def _numba_type_(self) -> Any:
        return _record_type(type(self))


class _RecordType(types.Type):
    def __init__(self, kind: Any) -> None:
        super().__init__(kind.__name__)
        self.members = {m.name: rows if m.type is Rows else types.int64 for m in fields(kind)}


_record_type: Any = cache(_RecordType)


@register_model(_RecordType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


@unbox(_RecordType)
def _unbox(numba_type: Any, obj: Any, c: Any) -> NativeValue:
    return unbox_address(c, obj, _WORD.as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:  # type: ignore[override]
        return record.members.get(name)


@lower_getattr_generic(_RecordType)
def _member(context: Any, builder: Any, record: _RecordType, words: Any, name: str) -> Any:
    word = builder.load(builder.gep(words, [_WORD(list(record.members).index(name))]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return builder.inttoptr(word, rows.llvm) if record.members[name] == rows else word


@intrinsic
def run(context: Any, address: Any, record: Any, vector: Any, count: Any) -> Any:
    """Call the generated function at `address` with a record, rows and an integer."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [a.type for a in args[1:]])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.void(types.intp, record, rows, types.intp), emit
