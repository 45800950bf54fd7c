"""The solver's parts on their own: the linear algebra, the Jacobian, the mesh and the verdicts."""

import ctypes
import math

import numpy as np
import pytest
from cases import model

from kernels.collocation import mesh, scheme
from kernels.collocation.store import find_traits
from kernels.collocation.vectors import rescale
from kernels.collocation.workspace import CELL_ROWS, DRIFT, HEAD, SECOND_SIDE
from kernels.continuation import stepping
from kernels.continuation.stepping import Step
from kernels.lanes.jit import kernel
from kernels.lanes.types import WIDTH, first_lanes, spread
from kernels.profiles import TERMS
from kernels.status import Cause
from sweep.compiled.programs import Programs
from sweep.expr.algebra import leaves, replaced
from sweep.expr.evaluate import evaluate
from sweep.expr.expression import parameter
from sweep.formulation.chart import AFTER, BEFORE
from sweep.formulation.form import jet
from sweep.formulation.linearisation import linearise
from sweep.formulation.system import LAMBDA, Path
from sweep.solver.search.stages import search_fault
from sweep.solver.search.walks import Findings

WIDTHS = np.array([0.1, 0.45, 0.15, 0.3])
NODES = np.cumsum(WIDTHS) - WIDTHS


def ring(count):
    equations = {f"c{k}": f"c{k}'' + c{k}' = c{k}*c{(k + 1) % count}" for k in range(count)}
    return model(equations, [f"{n}' = {n}^2" for n in equations], [f"{n} = 1" for n in equations])


def tangle(seed):
    """Six fields of either order, of which some are explicit, and each reads two others."""
    rng, names = np.random.default_rng(seed), "abcdfg"
    equations, left, right = {}, [], []
    for name in names:
        primes = "'" * rng.integers(1, 3)
        one, other = rng.choice([*names.replace(name, "")], 2, replace=False)
        own = rng.choice(["", f" + x*{name}"])
        equations[name] = f"{name}{primes}{own} = sin({one})*(1 + x) + {other}^2/3"
        left.append(f"{name}{primes[1:]} = 1")
        right += [f"{name} = 1"] * (len(primes) - 1)
    return model(equations, left, right)


PROBLEMS = {
    "one field": model("u'' + u*u' = exp(u)*x", ["u' = u^3"], ["u = 1"]),
    "mixed orders": model(
        {"u": "u''' = u*v", "v": "v' = u'^2 - v"}, ["u = v"], ["u = 1", "u' = v^2", "u'' = 0"]
    ),
    "one end": model({"u": "u' = v*x", "v": "v' = -sin(u)"}, [], ["u = 1", "v = u"]),
    "unknown": model(
        "u'' + a*u^2 = 0", ["u = 1", "u' = a"], ["u = 0"], unknowns={"a": "{ guess = 1 }"}
    ),
    "blocks in loops": ring(3),
    "all in loops": ring(6),
    **{f"tangle {seed}": tangle(seed) for seed in range(2)},
}


def program_of(problem):
    return Programs(problem, [], [], 512).plain(Path.SOURCE)


def lanes(rows, count):
    """`count` rows of the workspace, as (row, lane)."""
    memory = (ctypes.c_double * (count * WIDTH)).from_address(rows.address)
    return np.frombuffer(memory).reshape(count, WIDTH)


def load(program, series, widths=WIDTHS):
    work, nodes = program.work, np.cumsum(widths) - widths
    cells = np.column_stack([widths, nodes, np.cumsum(widths[::-1])[::-1] - widths, 0 * nodes])
    lanes(work.mesh, cells.size)[:] = cells.reshape(-1, 1)
    lanes(work.state, HEAD + series.size)[:] = np.append(0.0, series)[:, None]
    lanes(work.cells, 1)[:], lanes(work.active, 1)[:] = len(widths), 1
    lanes(work.scale, work.fields)[:] = 1


def value_of(root, values):
    names = {node: parameter(f"_{k}") for k, node in enumerate(leaves([root], "variable"))}
    return evaluate(replaced(root, names), {name.value: values[n] for n, name in names.items()})


def residuals(form, series, lam=0.0):
    """Of the collocation equations, continuity and conditions, from (cell, field, term)."""

    def at(shares):
        values = {LAMBDA: lam, BEFORE: NODES[:, None] + WIDTHS[:, None] * shares}
        values[AFTER] = 1 - values[BEFORE]
        for k, order in np.ndindex(len(form.orders), 3):
            values[jet(k)[order]] = (
                series[:, k] @ scheme.basis(shares, order).T / WIDTHS[:, None] ** order
            )
        return values

    inside, ends = at(scheme.GAUSS), at(np.array([0.0, 1.0]))
    rows = [value_of(root, inside) for root in form.equations.values()]
    for k, order in enumerate(form.orders):
        rows += [ends[node][1:, 0] - ends[node][:-1, 1] for node in jet(k)[: max(order, 1)]]
    rows += [value_of(root, ends)[0, 0] for root in form.left]
    rows += [value_of(root, ends)[-1, -1] for root in form.right]
    return np.concatenate([np.ravel(row) for row in rows])


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_elimination_against_a_dense_solve(name):
    program = program_of(PROBLEMS[name])
    form, work = program.form, program.work
    used = np.arange(TERMS) < np.array([[TERMS - 2 + n if n else 1] for n in form.orders])
    used = np.broadcast_to(used, (len(WIDTHS), *used.shape))
    series = (
        used * np.random.default_rng(3).normal(size=used.shape) * 0.1 ** np.arange(1, TERMS + 1)
    )
    series[:, :, 0] += 0.7
    load(program, series)
    lanes(work.uniform, SECOND_SIDE + 1)[SECOND_SIDE] = DRIFT
    step = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(program.problem.double_step)
    step(work.address, work.state.address, len(WIDTHS))

    nudges = 1e-6 * np.eye(series.size)[used.ravel()].reshape(-1, *series.shape)
    columns = [residuals(form, series + h) - residuals(form, series - h) for h in nudges]
    drift = residuals(form, series, 1e-6) - residuals(form, series, -1e-6)
    sides = np.column_stack([residuals(form, series), drift / 2e-6])
    dense = np.linalg.solve(np.array(columns).T / 2e-6, -sides)
    for rows, expected in zip((work.step, work.response), dense.T, strict=True):
        found = lanes(rows, HEAD + series.size)[HEAD:, 0][used.ravel()]
        assert np.abs(found - expected).max() <= 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_jacobian_against_differences(name):
    form = program_of(PROBLEMS[name]).form
    roots = list(form.equations.values())
    nodes = [LAMBDA, BEFORE, AFTER, *(node for k in range(len(form.orders)) for node in jet(k))]
    values = dict(zip(nodes, np.random.default_rng(4).uniform(0.2, 1, len(nodes)), strict=True))
    for root, row in zip(roots, linearise(form, roots, list(form.equations)), strict=True):
        for k, order in np.ndindex(len(form.orders), 3):
            node, entry = jet(k)[order], row.jacobian.get((k, order))
            high, low = (value_of(root, values | {node: values[node] + h}) for h in (1e-6, -1e-6))
            found = value_of(entry, values) if entry else 0
            assert found == pytest.approx((high - low) / 2e-6, abs=1e-7)


@kernel
def adapt(problem, work, goal, halve):
    active = first_lanes(1)
    find_traits(problem, work)
    rescale(work, active)
    error = mesh.gauge(work, spread(goal), 1, False, active)
    if halve:
        mesh.bisect(work, active)
    else:
        mesh.remesh(work, spread(3), 1, active)
    return error[0]


def fitted(function, widths):
    places = np.cumsum(widths) - widths * (1 - scheme.SAMPLE[:, None])
    return scheme.fit(function(places))


def current(program):
    count = int(lanes(program.work.cells, 1)[0, 0])
    widths = lanes(program.work.mesh, count * CELL_ROWS)[::CELL_ROWS, 0].copy()
    return widths, lanes(program.work.state, HEAD + count * TERMS)[HEAD:, 0].reshape(-1, TERMS)


@pytest.mark.parametrize("halve", [False, True])
def test_a_new_mesh_keeps_a_polynomial(halve):
    program, polynomial = (
        program_of(PROBLEMS["one field"]),
        np.polynomial.Chebyshev.basis(7, [0, 1]),
    )
    load(program, fitted(polynomial, WIDTHS))
    adapt(program.problem, program.work, 1e-8, halve)
    widths, series = current(program)
    assert len(widths) > len(WIDTHS) and widths.sum() == pytest.approx(1, abs=1e-15)
    assert np.abs(series - fitted(polynomial, widths)).max() < 1e-11


def test_meshes_close_in_on_a_layer_with_few_and_graded_cells():
    program, widths = program_of(PROBLEMS["one field"]), WIDTHS
    for _ in range(12):
        load(program, fitted(lambda x: np.tanh((x - 0.3) / 1e-4), widths), widths)
        error = adapt(program.problem, program.work, 1e-7, False)
        widths = current(program)[0]
    assert 0.01 < error < 10 and len(widths) < 60
    assert np.abs(np.diff(np.log(widths))).max() < 1.5


GOOD = Step(1.0, 0.8, 0.8, 0.8, 0.95, 0.1, 0.2, 0.5, False)


@kernel
def verdicts(step):
    return (
        stepping.step_stands(step),
        stepping.turns_too_sharply(step),
        stepping.passes_a_feature(step),
        stepping.passes_a_branch_point(step),
        stepping.may_hide_folds(step),
    )


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({}, None),
        ({"after": -0.5, "rise": 0.1, "parity_changed": True}, None),  # a fold
        ({"cosine": 0.5}, 0),
        ({"distance": math.nan}, 0),
        ({"shift": 5.0}, 1),
        ({"parity_changed": True}, 2),
        ({"after": -0.5, "rise": 0.1}, 2),
        ({"rise": 0.2}, 3),
    ],
)
def test_the_verdict_on_a_step(change, fault):
    stands, *faults = verdicts(GOOD._replace(**change))
    assert stands == (fault is None) and faults == [k == fault for k in range(4)]


def test_the_turning_point_of_a_cubic():
    cubic = np.polynomial.Polynomial([0, 1.2, -0.5, -0.9])
    slope = cubic.deriv()
    (place,) = [t for t in slope.roots() if 0 < t < 1]
    found = stepping.turning_point.py_func(cubic(1), slope(0), slope(1))
    assert found == pytest.approx((place, cubic(place), slope.deriv()(place)))


@pytest.mark.parametrize(
    ("known", "found", "kept", "every", "cause"),
    [
        ({}, 1, 1, False, Cause.NONE),
        ({"fold_count": 1, "ran_away": True}, 0, 0, False, Cause.NONE),  # no solution
        ({"ran_away": True}, 0, 0, False, Cause.RUNAWAY),
        ({"doubt": True}, 1, 1, False, Cause.AT_FOLD),
        ({}, 3, 2, True, Cause.UNRESOLVED),
        ({"forked": True}, 1, 1, False, Cause.NONE),
        ({"forked": True}, 1, 1, True, Cause.BRANCH_POINT),
        ({"fold_count": 4}, 5, 5, True, Cause.MAX_BRANCHES),
    ],
)
def test_the_verdict_on_a_search(known, found, kept, every, cause):
    findings = Findings(1, 4)
    for name, value in known.items():
        getattr(findings, name)[0] = value
    assert search_fault(findings, np.array([found]), np.array([kept]), every, 4) == cause
