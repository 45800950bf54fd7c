"""Numba's passes from bytecode to LLVM IR, cut down to what the kernels need.

The kernels allocate nothing, and have no closures, generators, `with` or `try`. So no reference is
counted and no variable's lifetime matters, and most of Numba's pipeline would only cost time.
"""

import copy
import operator
from collections import defaultdict
from functools import cache
from inspect import isbuiltin
from typing import Any

from numba.core import cgutils, ir, typed_passes, types, untyped_passes
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.ir_utils import build_definitions
from numba.core.lowering import Lower
from numba.core.ssa import reconstruct_ssa
from numba.core.targetconfig import ConfigStack
from numba.core.transforms import canonicalize_cfg

_PAIR = ("pair_first", "pair_second")
# Python keeps its frames in blocks of 16 kB, and maps and unmaps one whenever a call crosses an
# edge, which a compiler's recursion does all the time. A frame of so many words gets a block of
# twice its size, and the calls within it stay there.
_ROOMY_FRAME = 2**16


def run_passes(state: Any) -> Any:
    """The compiled function, from the state of a `numba.core.compiler.Compiler`."""
    with ConfigStack().enter(state.flags.copy()):
        untyped_passes.TranslateByteCode().run_pass(state)
        function = state.func_ir
        function.blocks = canonicalize_cfg(function.blocks)
        reconstruct_ssa(function)
        function._definitions = build_definitions(function.blocks)
        state.typingctx = _remembering(state.typingctx)
        typed_passes.NopythonTypeInference().run_pass(state)
        _Lowering().run_pass(state)
        typed_passes.NoPythonBackend().run_pass(state)
    return state.cr


run_passes.__code__ = run_passes.__code__.replace(co_stacksize=_ROOMY_FRAME)


@cache
def _remembering(context: Any) -> Any:
    """A typing context that answers each question once. Numba tries every template of an operator
    in turn, at each use and in each round of inference."""
    own = copy.copy(context)
    call = cache(lambda f, args, named: context.resolve_function_type(f, args, dict(named)))
    own.resolve_function_type = lambda f, args, named: call(f, (*args,), (*dict(named).items(),))
    own.resolve_getattr = cache(context.resolve_getattr)
    own.resolve_setitem = cache(context.resolve_setitem)

    def value_type(value: Any) -> Any:
        known = context._lookup_global(value) if isbuiltin(value) else None
        return context.resolve_value_type(value) if known is None else known

    own.resolve_value_type = value_type
    return own


def _is_phi(statement: Any) -> bool:
    return isinstance(statement, ir.Assign) and getattr(statement.value, "op", None) == "phi"


class _LowerValues(Lower):
    """Each variable is assigned once, so it is a value of LLVM. Only a phi has a stack slot."""

    def init(self) -> None:
        self._values: dict[str, Any] = {}
        self._typing = _remembering(self.context.typing_context)

    def lower_function_body(self) -> Any:
        self.blkmap = {label: self.function.append_basic_block() for label in self.blocks}
        self.pre_lower()
        entry, handed_on = self.builder.basic_block, self._allocate_phis()
        for label in compute_cfg_from_blocks(self.func_ir.blocks).topo_order():
            self.builder.position_at_end(self.blkmap[label])
            *body, jump = self.blocks[label].body
            for statement in body:
                self._lower(statement)
            for name, value in handed_on[label]:
                self.builder.store(self._cast_var(value, self.typeof(name)), self.varmap[name])
            self._lower(jump)
        return entry

    def _allocate_phis(self) -> dict[int, list[tuple[str, Any]]]:
        """Returns, for each block, the phis that it must set and their values."""
        handed_on = defaultdict(list)
        for block in self.blocks.values():
            for statement in filter(_is_phi, block.body):
                name, phi = statement.target.name, statement.value
                kind = self.context.get_value_type(self.typeof(name))
                self.varmap[name] = cgutils.alloca_once(self.builder, kind)
                for source, value in zip(phi.incoming_blocks, phi.incoming_values, strict=True):
                    if value is not ir.UNDEFINED:
                        handed_on[source].append((name, value))
        return handed_on

    def _lower(self, statement: Any) -> None:
        self.loc = statement.loc
        if _is_phi(statement):
            name = statement.target.name
            self._values[name] = self.builder.load(self.varmap[name])
        elif isinstance(statement, ir.Assign):
            name = statement.target.name
            self._values[name] = self.lower_assign(self.typeof(name), statement)
        else:
            self.lower_inst(statement)

    def loadvar(self, name: str) -> Any:
        return self._values[name]

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        return self._apply(op, self.fndesc.calltypes[expr], (expr.lhs, expr.rhs), resty)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        return self._apply(operator.getitem, signature, (value, index), resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> None:
        self._apply(operator.setitem, signature, (target, index, value))

    def _apply(self, op: Any, signature: Any, operands: tuple, result: Any = None) -> Any:
        function = self._typing.resolve_value_type(op)
        exact = self._typing.resolve_function_type(function, signature.args, {})
        values = [*map(self._cast_var, operands, signature.args)]
        value = self.context.get_function(function, exact)(self.builder, values)
        if result is not None:
            return self.context.cast(self.builder, value, signature.return_type, result)
        return None

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        """Numba spends a hundred instructions on each loop, which LLVM must then fold away."""
        if expr.op == "getiter" and self._counts_up(expr.value):
            return self._begin_loop(self.loadvar(expr.value.name))
        if expr.op == "iternext" and self.typeof(expr.value.name) == types.range_iter64_type:
            return self._next_in_loop(self.loadvar(expr.value.name))
        if expr.op in _PAIR:
            return self.builder.extract_value(self.loadvar(expr.value.name), _PAIR.index(expr.op))
        return super().lower_expr(resty, expr)

    def _counts_up(self, iterable: Any) -> bool:
        """Whether it is a `range` with no step."""
        made = self.func_ir.get_definition(iterable)
        is_call = getattr(made, "op", None) == "call" and not made.vararg and len(made.args) < 3
        return (
            is_call
            and self.typeof(made.func.name) == self._typing.resolve_value_type(range)
            and self.typeof(iterable.name) == types.range_state64_type
        )

    def _begin_loop(self, span: Any) -> Any:
        builder = self.builder
        start, stop, step = cgutils.unpack_tuple(builder, span, 3)
        index = cgutils.alloca_once_value(builder, start)
        left = cgutils.alloca_once_value(builder, builder.sub(stop, start))
        return cgutils.make_anonymous_struct(builder, [index, stop, step, left])

    def _next_in_loop(self, iterator: Any) -> Any:
        builder = self.builder
        index, _, step, left = cgutils.unpack_tuple(builder, iterator, 4)
        value, count = builder.load(index), builder.load(left)
        goes_on = builder.icmp_signed(">", count, count.type(0))
        with builder.if_then(goes_on):
            builder.store(builder.sub(count, count.type(1), flags=["nsw"]), left)
            builder.store(builder.add(value, step), index)
        return cgutils.make_anonymous_struct(builder, [value, goes_on])

    def _lower_call_normal(self, fnty: Any, expr: Any, signature: Any) -> Any:
        """No routine catches an exception, so one that is raised goes straight to the caller."""
        builder, context, returned = self.builder, self.context, signature.return_type
        if not isinstance(fnty, types.Dispatcher) or isinstance(returned, types.Optional):
            return super()._lower_call_normal(fnty, expr, signature)
        callee = fnty.dispatcher.overloads[signature.args]
        self.library.add_linking_library(callee.library)
        function = context.declare_function(self.module, callee.fndesc)
        values = self.fold_call_args(fnty, signature, expr.args, expr.vararg, expr.kws)
        values = context.get_arg_packer(signature.args).as_arguments(builder, values)
        result = cgutils.alloca_once(builder, function.args[0].type.pointee)
        exception = self.function.args[1]
        status = builder.call(function, [result, exception, *values])
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
            builder.ret(status)
        return context.get_returned_value(builder, returned, builder.load(result))


class _Lowering(typed_passes.NativeLowering):
    lowering_class = _LowerValues
