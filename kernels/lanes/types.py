"""Numba types that hold one problem in each lane of a vector register.

With them a solver reads like scalar code. `Lanes` is WIDTH doubles, with arithmetic; comparing
gives a `Mask`, and `where` takes the place of `if`. `Rows` is a pointer to memory full of `Lanes`.
No operation but `some` and `highest` looks across lanes, so a problem's bits are its own.
"""

import copy
import operator
import os
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    typeof_impl,
    unbox,
)


def _natural_width() -> int:
    """Eight doubles fill a register of AVX-512. In narrower ones, more than four only spill."""
    given = getattr(config, "CPU_FEATURES", None)
    return 8 if "+avx512f" in (get_host_cpu_features() if given is None else given) else 4


WIDTH = int(os.environ.get("SWEEP_LANES") or _natural_width())

intrinsic: Any = extending.intrinsic  # its annotation counts the context among the arguments

Lanes: TypeAlias = Any
Mask: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_NUMBERS = (types.Float, types.Integer, types.Boolean)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class Rows:
    """Zeroed rows of lanes. In compiled code there are no bounds checks, and

    `rows[i]` is a row, `rows[i, lane]` a number, and `rows + i` the rows from i on.
    With lanes as the index, each lane reads a row of its own.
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
        rest = copy.copy(self)
        rest.array, rest.address = self.array[offset:], self.address + offset * WIDTH * 8
        return rest


class _LanesType(types.Type):
    llvm = _DOUBLES

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _NUMBERS) else None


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


def unbox_address(c: Any, obj: Any, pointer_type: Any) -> NativeValue:
    """The `address` attribute of a Python object, as a pointer."""
    address = c.pyapi.object_getattr_string(obj, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), pointer_type)
    c.pyapi.decref(address)
    return NativeValue(pointer)


unbox(_RowsType)(lambda numba_type, obj, c: unbox_address(c, obj, rows.llvm))


@lower_cast(types.Boolean, _LanesType)
@lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    scalar = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, result: Any, operands: tuple, emit: Callable[..., Any]) -> None:
    """Make `function(*operands)` emit instructions in place; numbers are broadcast to lanes."""

    class Typing(AbstractTemplate):
        def generic(self, args: tuple, keywords: dict) -> Any:
            ours = function in (spread, first_lanes) or any(a in (lanes, mask, rows) for a in args)
            fits = len(args) == len(operands) and all(map(self.context.can_convert, args, operands))
            if function is operator.getitem:  # a number as the index is not spread to lanes
                fits = fits and args[0] == operands[0] and (lanes in args) == (lanes in operands)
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


def _gather(builder: Any, pointer: Any, index: Any) -> Any:
    index = builder.fptosi(index, ir.VectorType(ir.IntType(32), WIDTH))
    result = _DOUBLES(ir.Undefined)
    for lane in map(ir.IntType(32), range(WIDTH)):
        row = builder.gep(pointer, [builder.extract_element(index, lane)])
        number = builder.gep(builder.bitcast(row, ir.DoubleType().as_pointer()), [lane])
        result = builder.insert_element(result, builder.load(number), lane)
    return result


def spread(number: float) -> Lanes:
    """`number` in every lane."""


def where(condition: Mask, then: Lanes, otherwise: Lanes) -> Lanes:
    """A choice for each lane."""


def blend(condition: Mask, new: Lanes, old: Lanes) -> Lanes:
    """`where`, to be stored where `old` came from. See `kernels.ir.vector.Mask.blend`."""


def larger(x: Lanes, y: Lanes) -> Lanes:
    """The larger in each lane; `y` if either is NaN."""


def smaller(x: Lanes, y: Lanes) -> Lanes:
    """The smaller in each lane; `y` if either is NaN."""


def fma(x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """x*y + z, fused where the processor can."""


def sqrt(x: Lanes) -> Lanes:
    """The square root in each lane."""


def with_lane(x: Lanes, lane: int, number: float) -> Lanes:
    """`x` with `number` in one lane. `x[lane]` reads one, of a mask too."""


def first_lanes(count: int) -> Mask:
    """The lanes below `count`: none for 0."""


def some(condition: Mask) -> Any:
    """Whether any lane is set."""


def highest(x: Lanes) -> Any:
    """The largest of the lanes, as a number."""


def _method(name: str, *first: str) -> Callable[..., Any]:
    return lambda builder, *args: getattr(builder, name)(*first, *args)


def _any(builder: Any, x: Any) -> Any:
    packed = builder.bitcast(x, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", packed, packed.type(0))


def _is_set(builder: Any, x: Any, lane: Any) -> Any:
    packed = builder.zext(builder.bitcast(x, ir.IntType(WIDTH)), lane.type)
    return builder.trunc(builder.lshr(packed, lane), ir.IntType(1))


def _insert(builder: Any, x: Any, lane: Any, number: Any) -> Any:
    return builder.insert_element(x, number, lane)


def _fusable(name: str) -> Callable[..., Any]:
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=("contract",))


def _blend(builder: Any, *args: Any) -> Any:
    return _llvm("arithmetic.fence")(builder, builder.select(*args))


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
_define(blend, lanes, (mask, lanes, lanes), _blend)
_define(larger, lanes, (lanes, lanes), _pick(">"))
_define(smaller, lanes, (lanes, lanes), _pick("<"))
_define(highest, types.float64, (lanes,), _llvm("vector.reduce.fmax", ir.DoubleType()))
_define(some, types.boolean, (mask,), _any)
_define(first_lanes, mask, (lanes,), lambda b, n: b.fcmp_ordered("<", _DOUBLES([*range(WIDTH)]), n))
_define(with_lane, lanes, (lanes, types.intp, types.float64), _insert)
_define(operator.getitem, types.float64, (lanes, types.intp), _method("extract_element"))
_define(operator.getitem, types.boolean, (mask, types.intp), _is_set)
_define(operator.getitem, lanes, (rows, lanes), _gather)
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
def call(context: Any, address: Any, count: Any, uniform: Any, varying: Any, out: Any) -> Any:
    """Call the generated function at `address` for `count` sites."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [a.type for a in args[1:]])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.void(types.intp, types.intp, rows, rows, rows), emit


@intrinsic(prefer_literal=True)
def local(context: Any, count: Any) -> Any:
    """A constant number of rows on the stack. They alias nothing, so they can live in registers."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        memory = cgutils.alloca_once(builder, ir.ArrayType(_DOUBLES, count.literal_value))
        return builder.bitcast(memory, rows.llvm)

    return rows(count), emit


@intrinsic
def as_rows(context: Any, array: Any) -> Any:
    """A contiguous array of doubles, to be worked on WIDTH of them at a time."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, args[0]).data, rows.llvm)

    return rows(array), emit


def linear_map(matrix: Any) -> Any:
    """`apply(source, target)`, which sets target = matrix @ source: unrolled, zeros skipped."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> None:
        source, target = (
            [builder.gep(a, [cgutils.intp_t(i)]) for i in range(max(matrix.shape))] for a in args
        )
        inputs = [builder.load(source[j], align=8) for j in range(matrix.shape[1])]
        for i, row in enumerate(matrix):
            total = None
            for j in np.flatnonzero(row)[::-1]:  # a series is summed from its small end
                factors = inputs[j], _DOUBLES([float(row[j])] * WIDTH)
                total = (
                    builder.fmul(*factors)
                    if total is None
                    else _llvm("fmuladd")(builder, *factors, total)
                )
            builder.store(total, target[i], align=8)

    return intrinsic(lambda context, source, target: (types.void(rows, rows), emit))
