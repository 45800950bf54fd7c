"""Every order, split of conditions, unknown, infinite domain and layer, against exact solutions."""

import threading

import numpy as np
import pytest
from cases import X, assert_promise, model, solve
from scipy.special import erf

import sweep
from kernels.status import Status
from sweep import InputError

K = np.array([0.5, 2, 5])


def wave(order, x="x"):
    """That derivative of sin(k*x + 1)."""
    return f"k^{order}*sin(k*{x} + 1 + {order}*pi/2)"


def of_order(order, at_left):
    conditions = [f"u{chr(39) * j} = {wave(j)}" for j in range(order)]
    equation = f"u{chr(39) * order} + u^3/9 = {wave(order)} + ({wave(0)})^3/9"
    left, right = conditions[:at_left], conditions[: order - at_left]
    return model(equation, left, right, "k", outputs={"mean": "integral(u)"})


@pytest.mark.parametrize(
    ("order", "at_left"), [(1, 0), (1, 1), (2, 0), (2, 2), (3, 1), (4, 2), (4, 4), (5, 2), (8, 4)]
)
def test_every_order_and_split(order, at_left):
    k = K[:2] if order > 4 else K
    exact = {"u": np.sin(k[:, None] * X + 1), "mean": (np.cos(1) - np.cos(k + 1)) / k}
    assert_promise(solve(of_order(order, at_left), k=k), **exact)


ODD = {"U": wave(0), "U1": wave(1), "U2": wave(2)}
JOINED = "u'' - u^3 = U2 - U^3"
FORMS = {  # each has the solution sin(k*x + 1), and fields of this order of convergence
    "first order": (lambda: of_order(1, 1), 7),
    "third order": (lambda: of_order(3, 2), 7),
    "fourth order": (lambda: of_order(4, 2), 8),
    "joined ends": (
        lambda: model(
            JOINED,
            ["u = U"],
            [],
            "k",
            other=["u(1) + u'(0) = sin(k + 1) + k*cos(1)"],
            definitions=ODD,
        ),
        8,
    ),
    "integral": (
        lambda: model(
            JOINED,
            ["u = U"],
            [],
            "k",
            other=["k*integral(u) = cos(1) - cos(k + 1)"],
            definitions=ODD,
        ),
        8,
    ),
    "inner point": (
        lambda: model(JOINED, ["u = U"], [], "k", other=["u(0.5) = sin(k/2 + 1)"], definitions=ODD),
        7,
    ),
    "unknown": (
        lambda: model(
            "u'' - u = a*U2 - U",
            ["u = U", "u' = U1"],
            ["u = U"],
            "k",
            definitions=ODD,
            unknowns={"a": "{ guess = 2 }"},
        ),
        8,
    ),
    "flux": (
        lambda: model(
            "(exp(u/9)*u')' = exp(U/9)*(U2 + U1^2/9)", ["u = U"], ["u = U"], "k", definitions=ODD
        ),
        7,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_order_of_convergence(form):
    make, order = FORMS[form]
    x, errors, cells = np.linspace(0, 1, 301), [], []
    for most in (8, 16):
        result = solve(make(), x, settings={"max_cells": most, "tolerance": 1e-14}, k=9)
        errors.append(np.abs(result["u"][0] - np.sin(9 * x + 1)).max())
        cells.append(result["cells"][0])
    assert np.log(errors[0] / errors[1]) / np.log(cells[1] / cells[0]) > order - 1
    assert_promise(solve(make(), k=K), u=np.sin(K[:, None] * X + 1))


@pytest.mark.parametrize("sense", [1, -1])
def test_stiff_first_order_equations_in_either_direction(sense):
    ends = [["u = 2"], []][::sense]
    problem = model(f"{sense}*u' = k*(1 - u^2)", *ends, "k", outputs={"excess": "integral(u - 1)"})
    k = np.geomspace(30, 1e7, 8)
    assert_promise(solve(problem, (), k=k), tolerance=2e-8, excess=np.log(1.5) / k)


def test_a_periodic_problem():
    other = ["u(0) = u(1)", "u'(0) = u'(1)"]
    problem = model("u'' - k*u = cos(2*pi*x)", [], [], "k", other=other)
    assert_promise(solve(problem, k=K), u=-np.cos(2 * np.pi * X) / (4 * np.pi**2 + K[:, None]))


def test_a_guess_selects_the_eigenvalue():
    unknowns = {"lam": '{ guess = "near" }'}
    problem = model("u'' + lam*u = 0", ["u = 0", "u' = 1"], ["u = 0"], "near", unknowns=unknowns)
    assert_promise(solve(problem, (), near=[5, 35, 100, 150]), lam=(np.arange(1, 5) * np.pi) ** 2)


def test_a_free_boundary():
    problem = model(
        "u'' = k",
        ["u = 1"],
        ["u = 0", "u' = 0"],
        "k",
        'domain = [0, "L"]',
        unknowns={"L": "{ guess = 1, min = 0 }"},
    )
    assert_promise(solve(problem, k=K), L=np.sqrt(2 / K), u=(1 - X) ** 2 + 0 * K[:, None])


@pytest.mark.parametrize(
    ("domain", "equation", "left", "right", "output", "exact"),
    [
        ('[0, "inf"]', "u'' = k^2*u", "u = 1", "u = 0", "integral(u)", 1 / K),
        ("[0, inf]", "u'' = 6*k^2*u^2", "u = 1", "u = 0", "integral(u)", 1 / K),
        ('["-inf", 0]', "u'' + 2*k^2*x*u' = 0", "u = 0", "u = 1", "u(-0.3)", 1 - erf(0.3 * K)),
        ("[-inf, inf]", "u'' + 2*k^2*x*u' = 0", "u = -1", "u = 1", "u'(0)", 2 * K / np.sqrt(np.pi)),
        ("[0, inf]", "u'' = -k*exp(-k*x)", "u = 0", "u' = 1", "integral(u' - 1)", 1 / K),
        ("[1, inf]", "u'' + 2/x*u' = 0", "u = k", "u = 0", "u'(1)", -K),
    ],
)
def test_infinite_domains(domain, equation, left, right, output, exact):
    problem = model(equation, [left], [right], "k", f"domain = {domain}", outputs={"y": output})
    assert_promise(solve(problem, (), k=K), y=exact)


def test_an_integral_that_diverges_is_flagged():
    problem = model(
        "u'' + 2/x*u' = 0",
        ["u = 1"],
        ["u = 0"],
        "",
        "domain = [1, inf]",
        outputs={"y": "integral(u)"},
    )
    assert solve(problem, ())["status"] != Status.CONVERGED


def test_an_unknown_end_stays_beyond_the_other():
    """R = -1/k meets the equations too."""
    ends = ["u = 1"], ["u = 0", "u' = 0"]
    problem = model("u'' = 2*k^2", *ends, "k", 'domain = [0, "R"]', unknowns={"R": 1})
    k = np.array([0.1, 0.5, 2, 3, 7, 40])
    assert_promise(solve(problem, (), k=k), R=1 / k)


def test_two_meshes_that_ring_alike_in_the_far_field():
    """Along these lines the change on bisection passes through 0.

    The momentum integral is exact.
    """
    beta, fw = np.linspace(0.01, 2, 1500), np.array([[1.6], [2.874], [3.0]])
    r = sweep.solve("falkner_skan", {"approximations": []}, beta=beta, fw=fw)
    thicknesses = (1 + r.beta) * r.momentum + r.beta * r.displacement
    assert (r.status == 0).all() and (abs(thicknesses / (r.shear - r.fw) - 1) < 1e-8).all()


DECAY = model("u'' = k^2*u", ["u = 1"], ["u = 0"], "k", "domain = [0, inf]")


def test_profiles_cover_the_range_where_something_happens():
    k = np.array([1e-6, 1, 1e9])
    result = sweep.solve(DECAY, {"profiles": 9}, k=k)
    assert ((result.reach * k > 4.6) & (result.reach * k < 12)).all()
    assert abs(result.u - np.exp(-result.k * result.reach * result.x)).max() < 1e-8
    for profiles in (9, [0, 0.1, 50]):
        one = sweep.solve(DECAY, {"profiles": profiles}, k=3)
        assert one.x.positions == "physical" and abs(one.u - np.exp(-3 * one.x)).max() < 1e-8


def test_layers_at_swept_positions_with_a_partition_coefficient():
    """The concentration u = partition*w jumps, and w and the flux do not."""
    definitions = {"D": "if(x < a, 1, 0.01)", "partition": "if(x < a, 1, 7)"}
    outputs = {"flux": "-w'(0)", "held": "integral(partition*w)"}
    problem = model(
        {"w": "(D*partition*w')' = 0"},
        ["w = 1"],
        ["w = 0"],
        "a",
        definitions=definitions,
        outputs=outputs,
    )
    a = np.array([1e-6, 0.3, 0.999999])
    flux = 1 / (a + (1 - a) / 0.07)
    held = a * (1 - flux * a / 2) + 3.5 * (1 - a) * flux * (1 - a) / 0.07
    assert_promise(solve(problem, (), a=a), flux=flux, held=held)


def test_extremes():
    outputs = {"top": "max(u)", "at": "argmax(u)", "low": "min(u + 2)", "edge": "argmin(u - x)"}
    problem = model(
        "u'' = k^2*(k*x - 2)*exp(-k*x)", ["u = 0"], ["u = k*exp(-k)"], "k", outputs=outputs
    )
    k = np.array([1.5, 40, 1e5])
    assert_promise(
        solve(problem, (), k=k), top=np.exp(-1) + 0 * k, at=1 / k, low=2 + 0 * k, edge=1 + 0 * k
    )


def chain(count):
    names = [f"c{k}" for k in range(count)]
    feeds = ["0", *names]
    equations = {n: f"{n}'' = {n}^2 - ({fed})^2" for n, fed in zip(names, feeds, strict=False)}
    equations[names[-1]] = f"{names[-1]}'' = -{names[-2]}^2"
    outputs = {"total": " + ".join(f"{name}(0)" for name in names)}
    return model(
        equations,
        [f"{n}' = 0" for n in names],
        [f"{n} = 1/{k + 1}" for k, n in enumerate(names)],
        outputs=outputs,
    )


def test_the_most_fields_on_a_small_stack():
    results, usual = [], threading.stack_size(2**19)
    problem = chain(32)
    solve(problem, ())  # the compiler needs a larger stack
    try:
        thread = threading.Thread(target=lambda: results.append(solve(problem, ())))
        thread.start()
        thread.join()
    finally:
        threading.stack_size(usual)
    assert_promise(results[0], total=np.array([sum(1 / np.arange(1, 33))]))
    with pytest.raises(InputError, match="33 fields, more than the limit of 32"):
        chain(33)
