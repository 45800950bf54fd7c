"""Expression graphs to LLVM IR on explicit vectors. Only numbers reach the IR, never a name."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce

from llvmlite import ir

from kernels.ir import exponential, special, trigonometric
from kernels.ir.piecewise import piecewise
from kernels.ir.vector import DOUBLE, INT64, Mask, Vector, subroutine
from sweep.codegen import powers
from sweep.codegen.function import Function
from sweep.codegen.hoisting import Guard, Run, schedule
from sweep.expr.derivative import lowered
from sweep.expr.expression import Node
from sweep.expr.functions import FUNCTIONS
from sweep.expr.piecewise import Piecewise

# A loop with more elementary functions than this calls them: inlining all would take LLVM seconds.
MOST_INLINED = 12
MOST_OPTIMISED = 10_000  # instructions of a function: the time to optimise goes as their square
MOST_PAIRED = 6  # with more of them, two sites at a time no longer fit the registers

_ON_NUMBERS: dict[str, Callable[..., Vector | Mask]] = {
    "+": Vector.__add__,
    "-": Vector.__sub__,
    "*": Vector.__mul__,
    "/": Vector.__truediv__,
    "neg": Vector.__neg__,
    "abs": Vector.__abs__,
    "sqrt": lambda a: a.intrinsic("sqrt"),
    "min": lambda a, b: b.is_nan().select(b, a.at_most(b)),
    "max": lambda a, b: b.is_nan().select(b, a.at_least(b)),
    "<": Vector.__lt__,
    "<=": Vector.__le__,
    "==": Vector.equals,
    "!=": lambda a, b: ~a.equals(b),
}
_ON_TRUTHS: dict[str, Callable[..., Mask]] = {
    "and": lambda *truths: reduce(Mask.__and__, truths),
    "or": lambda *truths: reduce(Mask.__or__, truths),
    "not": Mask.__invert__,
}
_VECTOR_CODE = vars(exponential) | vars(trigonometric) | vars(special)
_ELEMENTARY = {name: _VECTOR_CODE[name.lower()] for name in FUNCTIONS if name not in _ON_NUMBERS}


def symbol(index: int) -> str:
    return f"function{index}"


def emit_module(functions: Iterable[Function], width: int) -> ir.Module:
    """A module that defines the functions, in order, as `symbol(0)`, `symbol(1)` and so on."""
    module = ir.Module()
    for index, function in enumerate(functions):
        _Emitter(module, symbol(index), function, width).write()
    return module


class _Emitter:
    def __init__(self, module: ir.Module, name: str, function: Function, width: int) -> None:
        self.function, self.width, self.plan = function, width, schedule(function)
        self.row = ir.VectorType(DOUBLE, width)
        signature = ir.FunctionType(ir.VoidType(), [INT64, *[self.row.as_pointer()] * 3])
        self.target = ir.Function(module, signature, name)
        self.target.attributes.add("nounwind")
        self.target.attributes.alignstack = 64
        self.builder = ir.IRBuilder(self.target.append_basic_block())
        self.values: dict[Node, Vector | Mask] = {}
        self.powers: dict[Node, list[tuple[Node, Guard]]] = defaultdict(list)  # so far, by base
        self.guard: Guard = frozenset()
        self.inline = False

    def write(self) -> None:
        builder, function = self.builder, self.function
        count, uniform, varying, out = self.target.args
        start, loop, end = (self.target.append_basic_block() for _ in range(3))
        builder.cbranch(builder.icmp_signed(">", count, INT64(0)), start, end)

        builder.position_at_end(start)
        self._load(function.uniform, uniform)
        self._write_runs(self.plan.before_loop)
        together = self._sites_together()
        self.values = {node: _joined([value] * together) for node, value in self.values.items()}
        before = builder.block
        builder.branch(loop)

        builder.position_at_end(loop)
        site = builder.phi(INT64)
        inputs = builder.gep(varying, [builder.mul(site, INT64(len(function.varying)))])
        outputs = builder.gep(out, [builder.mul(site, INT64(len(function.outputs)))])
        self._load(function.varying, inputs, together)
        self.width *= together
        self._write_runs(self.plan.in_loop)
        for index, node in enumerate(function.outputs):
            for k, row in enumerate(_parts(self._number(node), together)):
                place = INT64(index + k * len(function.outputs))
                builder.store(row, builder.gep(outputs, [place]), align=8)
        following = builder.add(site, INT64(together))
        site.add_incoming(INT64(0), before)
        site.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, count), loop, end)

        builder.position_at_end(end)
        builder.ret_void()
        if sum(len(block.instructions) for block in self.target.blocks) > MOST_OPTIMISED:
            self.target.attributes.add("noinline")
            self.target.attributes.add("optnone")

    def _sites_together(self) -> int:
        """An elementary function is one long chain of operations, each waiting for the last. Two
        sites side by side fill those waits, unless the expression has several chains already."""
        calls = Counter(run.guard for run in self.plan.in_loop for n in run.nodes if _is_call(n))
        always = calls.pop((), 0)
        most = always + max(calls.values(), default=0)  # as branches seldom both run
        return 2 if self.function.even and 0 < most <= MOST_PAIRED else 1

    def _load(self, nodes: Sequence[Node], rows: ir.Value, sites: int = 1) -> None:
        builder = self.builder
        for index, node in enumerate(nodes):
            places = (builder.gep(rows, [INT64(index + k * len(nodes))]) for k in range(sites))
            self.values[node] = _joined([Vector(builder, builder.load(p, align=8)) for p in places])

    def _write_runs(self, runs: list[Run]) -> None:
        calls = sum(_is_call(node) for run in runs for node in run.nodes)
        self.inline = calls <= MOST_INLINED and runs is self.plan.in_loop
        for run in runs:
            self.guard = frozenset(run.guard)
            if not run.guard:
                self._write_nodes(run.nodes, [])
                continue
            members = {*run.nodes, *(self.plan.fused.get(node, node) for node in run.nodes)}
            kept = [
                node
                for node in run.nodes
                if node.op == "^" or not members.issuperset(self.plan.users[node])
            ]
            terms = [
                self._truth(node) if holds else ~self._truth(node) for node, holds in run.guard
            ]
            results = reduce(Mask.__and__, terms).if_any(
                partial(self._write_nodes, run.nodes, kept)
            )
            for node in run.nodes:  # the others exist only within the block
                del self.values[node]
            self.values.update(zip(kept, results, strict=True))

    def _write_nodes(self, nodes: list[Node], wanted: list[Node]) -> list[Vector | Mask]:
        for node in nodes:
            self.values[node] = self._compute(node)
        return [self.values[node] for node in wanted]

    def _number(self, node: Node) -> Vector:
        if node.op == "number":
            return Vector.of(node.value, self.builder, self.width)
        value = self.values[node]
        return value.select(1.0, 0.0) if isinstance(value, Mask) else value

    def _truth(self, node: Node) -> Mask:
        value = self.values.get(node)
        return value if isinstance(value, Mask) else ~self._number(node).equals(0.0)

    def _compute(self, node: Node) -> Vector | Mask:
        op, args = node.op, node.args
        if node in self.plan.fused:
            return self._multiply_add(node, self.plan.fused[node])
        if op in _ON_NUMBERS:
            return _ON_NUMBERS[op](*map(self._number, args))
        if op in _ON_TRUTHS:
            return _ON_TRUTHS[op](*map(self._truth, args))
        if op in _ELEMENTARY:
            return subroutine(_ELEMENTARY[op], self._number(args[0]), inline=self.inline)
        if isinstance(op, Piecewise):
            return piecewise(self._number(args[0]), op.starts, op.origins, op.coefficients)
        if op == "if":
            return self._truth(args[0]).select(self._number(args[1]), self._number(args[2]))
        if op == "^":
            return self._power(*args)
        raise ValueError(f"{node!r} is not an input of the function, and cannot be computed")

    def _multiply_add(self, node: Node, product: Node) -> Vector:
        a, b = map(self._number, product.args)
        first, second = node.args
        if product is first:
            term = self._number(second)
            return a.multiply_add(b, term if node.op == "+" else -term)
        return (a if node.op == "+" else -a).multiply_add(b, self._number(first))

    def _power(self, base: Node, exponent: Node) -> Vector:
        u, n = self._number(base), self._number(exponent)
        if exponent.op == "number" and powers.is_product(exponent.value):
            return powers.product_power(u, exponent.value)
        general = partial(subroutine, exponential.power, u, n, inline=self.inline)
        for other, guard in self.powers[base]:
            if lowered(other) is exponent and guard <= self.guard:
                rarely = partial(subroutine, exponential.power, u, n)
                next_power = self._number(Node("^", (base, other)))
                general = partial(powers.power_from_next, u, next_power, rarely)
        self.powers[base].append((exponent, self.guard))
        return general() if exponent.op == "number" else powers.run_time_power(u, n, general)


def _shuffled(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, lanes: range) -> ir.Value:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def _joined(parts: Sequence[Vector | Mask]) -> Vector | Mask:
    """One or two values, as one with all their lanes."""
    first, last = parts[0], parts[-1]
    if len(parts) == 1:
        return first
    lanes = _shuffled(first.builder, first.value, last.value, range(2 * first.width))
    return type(first)(first.builder, lanes)


def _parts(joined: Vector, count: int) -> list[ir.Value]:
    whole, width = joined.value, joined.width // count
    spans = (range(k * width, (k + 1) * width) for k in range(count))
    return [_shuffled(joined.builder, whole, whole, span) if count > 1 else whole for span in spans]


def _is_call(node: Node) -> bool:
    if node.op == "^":
        exponent = node.args[1]
        return not (exponent.op == "number" and powers.is_product(exponent.value))
    return node.op in _ELEMENTARY
