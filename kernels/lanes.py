"""Numba types that hold one problem in each lane of a vector register.

With them a solver reads like scalar code. `Lanes` is WIDTH doubles, with arithmetic; comparing
gives a `Mask`, and `where` takes the place of `if`. `Rows` is a pointer to memory full of `Lanes`.
No operation but `some` and `highest` looks across lanes, so a problem's bits are its own.
"""

import operator
import os
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    typeof_impl,
    unbox,
)

WIDTH = int(os.environ.get("SWEEP_LANES", "8"))

# Division by zero must give inf or NaN, not raise. There is no fast-math: NaN signals failure.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
kernel: Any = njit(**_OPTIONS)  # called from Python
routine: Any = njit(**_OPTIONS, no_cpython_wrapper=True)  # called from compiled code
inline: Any = njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)

Lanes: TypeAlias = Any
Mask: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class Rows:
    """Zeroed rows of lanes. In compiled code there are no bounds checks, and

    `rows[i]` is a row, `rows[i, lane]` a number, and `rows + i` the rows from i on.
    """

    def __init__(self, count: int) -> None:
        spare = np.zeros(count * WIDTH + 8)
        start = -spare.ctypes.data % 64 // 8  # a row that straddles cache lines loads slowly
        self.array = spare[start : start + count * WIDTH].reshape(count, WIDTH)
        self.address = self.array.ctypes.data

    def __getitem__(self, index: Any) -> Any:
        return self.array[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        self.array[index] = value

    def __add__(self, offset: int) -> "Rows":
        raise NotImplementedError("rows are offset in compiled code only")


class _LanesType(types.Type):
    llvm = _DOUBLES

    def can_convert_from(self, context: Any, other: Any) -> Any:
        from numba.core.typeconv import Conversion

        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


class _MaskType(types.Type):
    llvm = _BITS


class _RowsType(types.Type):
    llvm = _DOUBLES.as_pointer()


lanes, mask, rows = _LanesType(f"lanes{WIDTH}"), _MaskType(f"mask{WIDTH}"), _RowsType("rows")


@register_model(_LanesType)
@register_model(_MaskType)
@register_model(_RowsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


typeof_impl.register(Rows)(lambda value, context: rows)


@unbox(_RowsType)
def _unbox_rows(numba_type: Any, obj: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(obj, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), rows.llvm)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    scalar = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, result: Any, operands: tuple, emit: Callable[..., Any]) -> None:
    """Make `function(*operands)` emit instructions in place; numbers are broadcast to lanes."""

    class Typing(AbstractTemplate):
        def generic(self, args: tuple, keywords: dict) -> Any:
            ours = function is spread or any(a in (lanes, mask, rows) for a in args)
            fits = len(args) == len(operands) and all(map(self.context.can_convert, args, operands))
            return signature(result, *operands) if ours and fits else None

    infer_global(function)(Typing)
    lower_builtin(function, *operands)(lambda context, builder, sig, args: emit(builder, *args))


def _llvm(name: str, result: Any = _DOUBLES) -> Callable[..., Any]:
    def emit(builder: Any, *args: Any) -> Any:
        kind = ir.FunctionType(result, [a.type for a in args])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, args)

    return emit


def _address(builder: Any, pointer: Any, index: Any) -> Any:
    if isinstance(index.type, ir.IntType):
        return builder.gep(pointer, [index])
    row, lane = cgutils.unpack_tuple(builder, index, 2)
    first = builder.bitcast(builder.gep(pointer, [row]), ir.DoubleType().as_pointer())
    return builder.gep(first, [lane])


def spread(number: float) -> Lanes:
    """`number` in every lane."""


def where(condition: Mask, then: Lanes, otherwise: Lanes) -> Lanes:
    """A choice for each lane."""


def larger(x: Lanes, y: Lanes) -> Lanes:
    """The larger in each lane; `y` if either is NaN."""


def smaller(x: Lanes, y: Lanes) -> Lanes:
    """The smaller in each lane; `y` if either is NaN."""


def fma(x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """x*y + z, fused where the processor can."""


def sqrt(x: Lanes) -> Lanes:
    """The square root in each lane."""


def some(condition: Mask) -> Any:
    """Whether any lane is set."""


def highest(x: Lanes) -> Any:
    """The largest of the lanes, as a number."""


def _method(name: str, *first: str) -> Callable[..., Any]:
    return lambda builder, *args: getattr(builder, name)(*first, *args)


def _fusable(name: str) -> Callable[..., Any]:
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=("contract",))


def _pick(relation: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(relation, x, y), x, y)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), lanes, (lanes, lanes), _fusable(_instruction))
for _name, _relation in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), mask, (lanes, lanes), _method("fcmp_ordered", _relation))
for _name, _instruction in {"and": "and_", "or": "or_", "xor": "xor"}.items():
    for _prefix in ("__", "__i"):
        _define(getattr(operator, f"{_prefix}{_name}__"), mask, (mask, mask), _method(_instruction))
_define(operator.invert, mask, (mask,), lambda b, x: b.xor(x, _BITS([1] * WIDTH)))
_define(operator.neg, lanes, (lanes,), _method("fneg"))
_define(abs, lanes, (lanes,), _llvm("fabs"))
_define(sqrt, lanes, (lanes,), _llvm("sqrt"))
_define(fma, lanes, (lanes, lanes, lanes), _llvm("fmuladd"))
_define(spread, lanes, (lanes,), lambda b, x: x)
_define(where, lanes, (mask, lanes, lanes), _method("select"))
_define(larger, lanes, (lanes, lanes), _pick(">"))
_define(smaller, lanes, (lanes, lanes), _pick("<"))
_define(highest, types.float64, (lanes,), _llvm("vector.reduce.fmax", ir.DoubleType()))
_define(
    some,
    types.boolean,
    (mask,),
    lambda b, x: b.icmp_unsigned("!=", b.bitcast(x, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0)),
)
_define(operator.add, rows, (rows, types.intp), _address)
for _index, _item in ((types.intp, lanes), (types.UniTuple(types.intp, 2), types.float64)):
    _define(
        operator.getitem, _item, (rows, _index), lambda b, p, i: b.load(_address(b, p, i), align=8)
    )
    _define(
        operator.setitem,
        types.none,
        (rows, _index, _item),
        lambda b, p, i, x: (b.store(x, _address(b, p, i), align=8), cgutils.voidptr_t(None))[1],
    )


@intrinsic
def as_rows(context: Any, array: Any) -> Any:
    """A C-contiguous float64 array seen as rows. The caller keeps the array alive."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, args[0]).data, rows.llvm)

    return rows(array), emit


@intrinsic
def call(context: Any, address: Any, count: Any, uniform: Any, varying: Any, out: Any) -> Any:
    """Call the generated function at `address` for `count` sites."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [a.type for a in args[1:]])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.void(types.intp, types.intp, rows, rows, rows), emit
