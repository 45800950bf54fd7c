import re

import llvmlite.binding as llvm
import numpy as np
import pytest

from sweep.codegen import Function, call, compile_functions
from sweep.codegen.emit import emit_module
from sweep.codegen.hoisting import schedule
from sweep.codegen.machine import assembly
from sweep.expr.expression import apply, fingerprint, number, parameter, variable
from sweep.expr.functions import FUNCTIONS

X, P = variable("x"), parameter("p")
RATE = Function([P], [X], [apply("log", P) * X**P * apply("exp", X / (1 + X))])


def test_layout_of_sites_and_points():
    y, q = variable("y"), apply("exp", P)  # q is an input, so it is not computed from p
    functions = {"one": Function([P, q], [X, y], [P * X + y, q, number(7), apply("<", X, y)])}
    address = compile_functions("test layout", lambda: functions)["one"]
    rng = np.random.default_rng(5)
    uniform, varying = rng.integers(9, size=(2, 37)), rng.integers(9, size=(5, 2, 37))
    x, y = varying[:, 0], varying[:, 1]
    expected = np.stack(np.broadcast_arrays(uniform[0] * x + y, uniform[1], 7, x < y), axis=1)
    assert np.array_equal(call(address, uniform, varying, 4), expected)
    assert call(address, uniform, varying[:0], 4).shape == (0, 4, 37)
    assert call(address, uniform[:, :0], varying[..., :0], 4).shape == (5, 4, 0)
    with pytest.raises(ValueError, match="do not match"):
        call(address, uniform[:, 1:], varying, 4)


def test_truths(run):
    below, same = apply("<", X, P), apply("==", X, P)
    roots = [below, apply("<=", X, P), same, apply("!=", X, P), apply("not", below)]
    roots += [apply("and", below, same), apply("or", below, same)]
    expected = [[1, 0, 0], [1, 1, 0], [0, 1, 0], [1, 0, 1], [0, 1, 1], [0, 0, 0], [1, 1, 0]]
    assert run(roots, {X: [0, 1, np.nan]}, {P: 1}).tolist() == expected


def test_nested_conditionals_in_any_mixture_of_lanes(run):
    shared = apply("log", X) * apply("sqrt", P)
    inner = apply("if", apply("<", X, 2), shared + apply("sin", X), apply("exp", shared))
    outer = apply("if", apply("<", 0, X), apply("tanh", inner), apply("sqrt", -X) / P)
    roots = [
        apply("if", apply("<", 0, P), outer, apply("log", -P) * X),
        apply("if", apply("<", 0, X), apply("if", apply("<", 0, P), shared, 1), 2),
    ]
    rng = np.random.default_rng(6)
    x, p = rng.uniform(-2, 4, 600), rng.uniform(-1, 2, 600)
    with np.errstate(all="ignore"):
        s = np.log(x) * np.sqrt(p)
        o = np.where(x > 0, np.tanh(np.where(x < 2, s + np.sin(x), np.exp(s))), np.sqrt(-x) / p)
        expected = [np.where(p > 0, o, np.log(-p) * x), np.where(x > 0, np.where(p > 0, s, 1), 2)]
    mixed = run(roots, {X: x}, {P: p})
    np.testing.assert_allclose(mixed, expected, rtol=1e-13, atol=1e-15)
    order = np.lexsort((x, p > 0))
    assert np.array_equal(run(roots, {X: x[order]}, {P: p[order]}), mixed[:, order])


def test_uniform_work_is_hoisted_and_unneeded_work_is_guarded():
    positive, constant, costly = apply("<", 0, X), apply("exp", P), apply("log", X)
    plan = schedule(Function([P], [X], [apply("if", positive, costly / constant, 0)]))
    assert [(run.guard, run.nodes) for run in plan.before_loop] == [((), [constant])]
    assert [run.guard for run in plan.in_loop if costly in run.nodes] == [((positive, True),)]


def test_a_deep_graph(run):
    total = X
    for _ in range(1500):
        total = total * P + 1
    assert run([total], {X: 2.0}, {P: 1.0}) == 1502


def test_a_missing_input_is_named():
    with pytest.raises(ValueError, match="'p'"):
        emit_module([Function([], [X], [X + P])], 4)


def test_names_stay_out_of_the_code():
    name = parameter('Thiele" ; modulus')
    assert "Thiele" not in str(emit_module([Function([name], [X], [X * name])], 4))


def test_fingerprint_tells_graphs_apart():
    graphs = [[X - P], [P - X], [X + P], [X - variable("p")], [X, P], [P, X], [X, P, X], [X * 0.1]]
    graphs.append([X * np.nextafter(0.1, 1).item()])
    assert len({fingerprint(graph) for graph in graphs}) == len(graphs)
    assert fingerprint([X - P]) == fingerprint([variable("x") - parameter("p")])


@pytest.mark.parametrize(
    ("target", "packed", "scalar"),
    [
        (("x86_64-linux-gnu", "skylake-avx512", ""), r"vfmadd\d+pd.*zmm", r"v(mul|div|fmadd\d+)sd"),
        (("x86_64-linux-gnu", "haswell", ""), r"vfmadd\d+pd.*ymm", r"v(mul|div|fmadd\d+)sd"),
        (("aarch64-linux-gnu", "generic", "+neon"), r"fmla\s+v\d+\.2d", r"f(mul|div|madd)\s+d\d"),
    ],
)
def test_arithmetic_is_packed(target, packed, scalar):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        llvm.Target.from_triple(target[0])
    except RuntimeError:
        pytest.skip("this build of LLVM lacks the target")
    everything = [apply(name, X) for name in FUNCTIONS]
    text = assembly(str(emit_module([RATE, Function([], [X], everything)], 8)), target)
    assert len(re.findall(packed, text)) > 100
    assert not re.search(scalar, text)
