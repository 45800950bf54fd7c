"""Residuals and Jacobians of a form, and the code of the Newton step that suits them."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

from llvmlite import ir

from kernels.ir.control import Generated, Index
from kernels.ir.vector import INT64
from kernels.lanes.types import WIDTH
from kernels.solver import sampling
from kernels.solver.elimination import Elimination, Line, Pattern
from sweep.model.algebra import choose, less, split
from sweep.model.derivative import derivative
from sweep.model.expression import ONE, ZERO, Node, apply, substitute
from sweep.solver.formulation.form import XI, Form, unknown
from sweep.solver.formulation.system import FACTOR

# With a centre at XI = 1, the last cell's own matrix is singular, though the whole system is not.
# Putting the Jacobian off by this much mends that, and leaves the solution as it is.
INEXACT = 1 + 1e-7
MOST_FIELDS_TWICE = 3  # with more, a second step without the drift is not worth compiling


def lines(form: Form, residuals: list[Node], orders: int) -> list[list[Node]]:
    """Each residual and its derivatives: by the scalars, then by so many orders of each unknown."""
    along = form.system.along(form.path)
    residuals = substitute(residuals, along)
    clips = dict(zip(form.clips, substitute(form.clips.values(), along), strict=True))
    jets = [node for k in range(len(form.equations)) for node in unknown(k)[:orders]]
    columns = {
        node: substitute(derivative(residuals, {node: node if node is FACTOR else ONE}), clips)
        for node in (FACTOR, *form.edges, *jets)
    }
    result = []
    for k, residual in enumerate(substitute(residuals, clips)):
        for value, clipped in clips.items():
            if clipped is not value:
                residual += choose(
                    apply("==", value, clipped), 0, columns[value][k] * (value - clipped)
                )
        if orders == 3 and k in form.inexact:
            columns[unknown(k)[1]][k] *= INEXACT
        result.append([residual, *(column[k] for column in columns.values())])
    return result


def growth(form: Form, rows: list[list[Node]]) -> Node:
    """With u'' = f(u): how far below 0 the least eigenvalue of df/du is, from the `lines`.

    It is taken from the first two coefficients of the characteristic polynomial, which is exact
    for up to two independent reactions. The forms of a dead core have no use for it.
    """
    if form.watched:
        return ZERO
    jacobian = [[-x / row[4 + 3 * k] for x in row[2::3]] for k, row in enumerate(rows)]
    trace = sum((row[k] for k, row in enumerate(jacobian)), ZERO)
    minors = sum(
        (
            jacobian[j][j] * jacobian[k][k] - jacobian[j][k] * jacobian[k][j]
            for j, k in combinations(range(len(rows)), 2)
        ),
        ZERO,
    )
    least = (
        trace
        if minors is ZERO
        else (trace - apply("sqrt", apply("max", trace * trace - 4 * minors, 0))) * 0.5
    )
    return apply("max", -least, 0)


def misfits(form: Form, rows: list[list[Node]]) -> list[Node]:
    """At a site next to an end: by how much each curvature misses its equation, from the `lines`.

    It is 0 where the equation is singular, and where it is rough and so checked in every cell.
    """
    found = []
    for k, row in enumerate(rows):
        misfit = ZERO if k in form.rough else row[0] / row[4 + len(form.edges) + 3 * k]
        left, right = (misfit if (k, side) in form.regular else ZERO for side in (0, 1))
        found.append(left if left is right else choose(less(XI, 0.5), left, right))
    return found


def feedback(form: Form) -> Node:
    """At a site: 1 unless the sources are dissipative all the way from the guess to the unknowns.

    With u'' = f(u), that is where df/du, with its off-diagonal entries made negative, has no
    negative pivot. The difference of two solutions then obeys a maximum principle.
    """
    if form.extras or not form.system.may_be_monotone:
        return ONE
    jets = [unknown(k) for k in range(len(form.equations))]
    rates = [
        -split(root, [jet[2]])[1] / derivative([root], {jet[2]: ONE})[0]
        for root, jet in zip(form.equations, jets, strict=True)
    ]
    columns = [derivative(rates, {jet[0]: ONE}) for jet in jets]
    rows = [
        [x if j == k else -apply("abs", x) for j, x in enumerate(row)]
        for k, row in enumerate(zip(*columns, strict=True))
    ]
    found = ZERO
    for k, pivot in enumerate(rows):
        found = choose(apply("<=", 0, pivot[k]), found, 1)
        for row in rows[k + 1 :]:
            factor = row[k] / (pivot[k] * (1 + 1e-9) + 1e-200)  # a pivot of 0 stays above rounding
            row[:] = [x - factor * y for x, y in zip(row, pivot, strict=True)]
    (found,) = substitute([found], form.clips)
    values = [jet[0] for jet in jets]
    on_the_way = (
        substitute(
            [found],
            {u: guess + share * (u - guess) for u, guess in zip(values, form.guess, strict=True)},
        )[0]
        for share in (0.3, 0.7)
    )
    return substitute([sum(on_the_way, found)], form.system.along(form.path))[0]


def numbered(rows: list[list[Node]]) -> tuple[list[Node], list[Line]]:
    """The entries that have to be computed, each once, and the lines that refer to them."""
    entries = list(dict.fromkeys(node for row in rows for node in row if node.op != "number"))
    index = {node: k for k, node in enumerate(entries)}
    return entries, [[index.get(node, node.value) for node in row] for row in rows]


def write_steps(module: ir.Module, pattern: Pattern, equations: str, boundary: str) -> list[str]:
    """Add the functions of `Problem` that take a `Work`, given the symbols of two that do not."""
    m = len(pattern.equations)

    def step(with_drift: bool, work: Any, n: Index) -> None:
        callees = (
            Index(n.builder, n.builder.ptrtoint(module.get_global(s), INT64), WIDTH)
            for s in (equations, boundary)
        )
        Elimination(pattern, work, n, with_drift).write(*map(Generated, callees))

    def sample(work: Any, n: Index) -> None:
        sampling.sample(work, work.scratch, n, list(range(1 + 3 * m)), m, with_ends=True)

    bodies: dict[str, Callable[[Any, Index], None]] = {
        "step_with_drift": partial(step, True),
        "sample": sample,
        "trace_ends": lambda work, n: sampling.trace_ends(work, n, m),
    }
    if m <= MOST_FIELDS_TWICE and not pattern.edges:
        bodies["step"] = partial(step, False)
    for name, body in bodies.items():
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [INT64, INT64]), name)
        function.attributes.add("nounwind")
        function.attributes.alignstack = 64
        builder = ir.IRBuilder(function.append_basic_block())
        work, n = (Index(builder, argument, WIDTH) for argument in function.args)
        body(sampling.open_work(work), n)
        builder.ret_void()
    return list(bodies)
