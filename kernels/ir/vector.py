"""Values that write LLVM IR as they are combined, so that vector code reads like its formula.

Nothing here is fast-math: an operation is fused only where `multiply_add` or `fma` asks for it.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Self

from llvmlite import ir

DOUBLE, INT64, BOOL = ir.DoubleType(), ir.IntType(64), ir.IntType(1)


@cache
def _splat(element: str, text: str, width: int) -> ir.Value:
    kind = {"double": DOUBLE, "i64": INT64, "i1": BOOL}[element]
    constant = ir.FormattedConstant(ir.VectorType(kind, width), "")
    constant.constant = f"splat ({element} {text})"  # the constructor would repeat it for each lane
    return constant


def bits_of(number: float) -> int:
    return struct.unpack("<q", struct.pack("<d", number))[0]


class _Lanes:
    """One value for each lane."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    @property
    def width(self) -> int:
        return self.value.type.count

    def _like(self, value: ir.Value) -> Self:
        return type(self)(self.builder, value)


class Mask(_Lanes):
    """A truth for each lane."""

    def __and__(self, other: Mask) -> Mask:
        return self._like(self.builder.and_(self.value, other.value))

    def __or__(self, other: Mask) -> Mask:
        return self._like(self.builder.or_(self.value, other.value))

    def __xor__(self, other: Mask) -> Mask:
        return self._like(self.builder.xor(self.value, other.value))

    def __invert__(self) -> Mask:
        return self._like(self.builder.xor(self.value, _splat("i1", "true", self.width)))

    def select(self, then: Real, otherwise: Real) -> Vector:
        a, b = (Vector.of(v, self.builder, self.width).value for v in (then, otherwise))
        return Vector(self.builder, self.builder.select(self.value, a, b))

    def blend(self, new: Real, old: Real) -> Vector:
        """`select`, to be stored where `old` came from. The fence keeps LLVM from making that a
        masked store, which is slow on AMD processors."""
        return self.select(new, old).intrinsic("arithmetic.fence")

    def any(self) -> ir.Value:
        packed = self.builder.bitcast(self.value, ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", packed, packed.type(0))

    def when_any(self) -> AbstractContextManager[object]:
        """A block that runs only if some lane is true."""
        return self.builder.if_then(self.any())

    def if_any(self, compute: Callable[[], Sequence[_Lanes]]) -> list:
        """The results of `compute`, which runs only if some lane is true; zeros otherwise."""
        builder, before = self.builder, self.builder.block
        with self.when_any():
            results = compute()
            inside = builder.block
        merged = []
        for result in results:
            phi = builder.phi(result.value.type)
            phi.add_incoming(result.value, inside)
            phi.add_incoming(result.value.type(None), before)
            merged.append(result._like(phi))
        return merged

    def patch(self, usual: Vector, compute: Callable[[], Vector]) -> Vector:
        """`usual`, with the true lanes taken from `compute`, which runs only if there are any."""
        builder, before = self.builder, self.builder.block
        with self.when_any():
            patched = self.select(compute(), usual)
            inside = builder.block
        phi = builder.phi(usual.value.type)
        phi.add_incoming(patched.value, inside)
        phi.add_incoming(usual.value, before)
        return Vector(builder, phi)


class Bits(_Lanes):
    """A 64-bit integer for each lane; arithmetic wraps and `>>` shifts zeros in."""

    def _operand(self, other: Bits | int) -> ir.Value:
        return other.value if isinstance(other, Bits) else _splat("i64", str(other), self.width)

    def __add__(self, other: Bits | int) -> Bits:
        return self._like(self.builder.add(self.value, self._operand(other)))

    def __sub__(self, other: Bits | int) -> Bits:
        return self._like(self.builder.sub(self.value, self._operand(other)))

    def __and__(self, other: Bits | int) -> Bits:
        return self._like(self.builder.and_(self.value, self._operand(other)))

    def __or__(self, other: Bits | int) -> Bits:
        return self._like(self.builder.or_(self.value, self._operand(other)))

    def __lshift__(self, places: int) -> Bits:
        return self._like(self.builder.shl(self.value, self._operand(places)))

    def __rshift__(self, places: int) -> Bits:
        return self._like(self.builder.lshr(self.value, self._operand(places)))

    def has(self, flag: int) -> Mask:
        test = self.builder.icmp_unsigned("!=", (self & flag).value, self._operand(0))
        return Mask(self.builder, test)

    def as_float(self) -> Vector:
        kind = ir.VectorType(DOUBLE, self.width)
        return Vector(self.builder, self.builder.bitcast(self.value, kind))


class Vector(_Lanes):
    """A double for each lane. Comparisons with NaN are false."""

    @staticmethod
    def of(number: Real, builder: ir.IRBuilder, width: int) -> Vector:
        if isinstance(number, Vector):
            return number
        return Vector(builder, _splat("double", f"0x{bits_of(number) % 2**64:016X}", width))

    def constant(self, number: Real) -> Vector:
        return Vector.of(number, self.builder, self.width)

    def __add__(self, other: Real) -> Vector:
        return self._like(self.builder.fadd(self.value, self.constant(other).value))

    def __sub__(self, other: Real) -> Vector:
        return self._like(self.builder.fsub(self.value, self.constant(other).value))

    def __mul__(self, other: Real) -> Vector:
        return self._like(self.builder.fmul(self.value, self.constant(other).value))

    def __truediv__(self, other: Real) -> Vector:
        return self._like(self.builder.fdiv(self.value, self.constant(other).value))

    def __radd__(self, other: float) -> Vector:
        return self + other

    def __rmul__(self, other: float) -> Vector:
        return self * other

    def __rsub__(self, other: float) -> Vector:
        return self.constant(other) - self

    def __rtruediv__(self, other: float) -> Vector:
        return self.constant(other) / self

    def __neg__(self) -> Vector:
        return self._like(self.builder.fneg(self.value))

    def __abs__(self) -> Vector:
        return self.intrinsic("fabs")

    def _compare(self, relation: str, other: Real) -> Mask:
        test = self.builder.fcmp_ordered(relation, self.value, self.constant(other).value)
        return Mask(self.builder, test)

    def __lt__(self, other: Real) -> Mask:
        return self._compare("<", other)

    def __le__(self, other: Real) -> Mask:
        return self._compare("<=", other)

    def __gt__(self, other: Real) -> Mask:
        return self._compare(">", other)

    def __ge__(self, other: Real) -> Mask:
        return self._compare(">=", other)

    def equals(self, other: Real) -> Mask:
        return self._compare("==", other)

    def is_nan(self) -> Mask:
        return ~self.equals(self)

    def at_most(self, limit: Real) -> Vector:
        """NaN stays NaN."""
        return (self > limit).select(limit, self)

    def at_least(self, limit: Real) -> Vector:
        """NaN stays NaN."""
        return (self < limit).select(limit, self)

    def with_sign_of(self, other: Vector) -> Vector:
        return self.intrinsic("copysign", other)

    def multiply_add(self, factor: Real, term: Real) -> Vector:
        """self*factor + term, fused where the processor can."""
        return self.intrinsic("fmuladd", factor, term)

    def fma(self, factor: Real, term: Real) -> Vector:
        """self*factor + term with one rounding, even where that takes a library call."""
        return self.intrinsic("fma", factor, term)

    def bits(self) -> Bits:
        kind = ir.VectorType(INT64, self.width)
        return Bits(self.builder, self.builder.bitcast(self.value, kind))

    def intrinsic(self, name: str, *others: Real) -> Vector:
        operands = [self.value, *(self.constant(other).value for other in others)]
        module, kind = self.builder.module, self.value.type
        symbol = f"llvm.{name}.v{self.width}f64"
        function = module.globals.get(symbol)
        if function is None:
            function = ir.Function(module, ir.FunctionType(kind, [kind] * len(operands)), symbol)
        return self._like(self.builder.call(function, operands))


Real = Vector | float


def subroutine(formula: Callable[..., Vector], *operands: Vector, inline: bool = False) -> Vector:
    """`formula(*operands)` as a call to a function that is written once for each module."""
    builder, kind = operands[0].builder, operands[0].value.type
    symbol = f"lanes.{formula.__name__}.{kind.count}"
    function = builder.module.globals.get(symbol)
    if function is None:
        signature = ir.FunctionType(kind, [kind] * len(operands))
        function = ir.Function(builder.module, signature, symbol)
        function.linkage, function.calling_convention = "internal", "fastcc"
        function.attributes.add("nounwind")
        function.attributes.add("readnone")
        body = ir.IRBuilder(function.append_basic_block())
        body.ret(formula(*(Vector(body, argument) for argument in function.args)).value)
    attributes = ("alwaysinline",) if inline else ("noinline",)
    return Vector(builder, builder.call(function, [v.value for v in operands], attrs=attributes))
