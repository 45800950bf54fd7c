"""Derivatives of outputs by parameters, against those of exact solutions."""

import numpy as np
import pytest
from cases import model, solve
from mpmath import cosh, diff, exp, findroot, log, mp, mpf, pi, sinh, sqrt, tanh

from kernels.status import Cause, Status
from sweep.model import load_model

BRATU = model(
    "u'' = -d*exp(u)", ["u' = 0"], ["u = 0"], "d", 'continuation = "d"', outputs={"top": "u(0)"}
)
FOLD = 0.8784576797812903


def sensitivities(problem, by=None, settings=None, **parameters):
    asked = {"sensitivities": tuple(by or parameters)}
    return solve(problem, (), settings=settings, asked=asked, **parameters)


def assert_exact(problem, exact, by=None, **parameters):
    """`exact` gives the outputs in mpmath. A derivative may be 0 to the floor of the promise."""
    result = sensitivities(problem, by, **parameters)
    assert result["status"].tolist() == [0] * len(result["status"])
    for i, values in enumerate(np.broadcast(*map(np.atleast_1d, parameters.values()))):
        point = {name: mpf(float(value)) for name, value in zip(parameters, values, strict=True)}
        for row, name in enumerate(by or parameters):
            for output in exact(**point):
                with mp.workdps(40):
                    true = diff(lambda v: exact(**point | {name: v})[output], point[name])  # noqa: B023
                found = result[f"{output}_sensitivity"][row, i]
                assert found == pytest.approx(float(true), 1e-8, 1e-12), (output, name, point)


def test_a_smooth_step_in_position_has_no_kink():
    """The slope of tanh is written with an `abs`, at which no mesh has a node."""
    problem = model("u' = tanh(k*(x - a))", ["u = 0"], [], "k a", outputs={"rise": "u(1)"})

    def exact(k, a):
        return {"rise": log(cosh(k * (1 - a)) / cosh(k * a)) / k}

    assert_exact(problem, exact, k=[2, 10, 35], a=[0.3, 0.41, 0.23])


def test_values_slopes_integrals_and_a_position_that_moves():
    outputs = {"eta": "u'(1)/k^2", "mean": "integral(u)", "at": "u(z)", "slope": "u'(z)"}
    outputs["spread"] = "integral((u - integral(u))^2)"
    problem = model(
        "u'' = k^2*u", ["u' = 0"], ["u = c"], "k c z", outputs=outputs, bounds={"u": "{ min = 0 }"}
    )

    def exact(k, c, z):
        mean, square = c * tanh(k) / k, c**2 * (1 + sinh(2 * k) / (2 * k)) / (2 * cosh(k) ** 2)
        at, slope = (c * f(k * z) / cosh(k) for f in (cosh, sinh))
        return {"eta": mean, "mean": mean, "at": at, "slope": k * slope, "spread": square - mean**2}

    assert_exact(problem, exact, k=[0.1, 1, 7, 300], c=[1, 2, 0.3, 1], z=[0.3, 1, 0, 0.999])


def test_a_layer_that_moves():
    problem = model(
        "(if(x < a, D, 1)*u')' = -if(x < a, 0, q)", ["u = 1"], ["u = 0"], "a D q",
        outputs={"flux": "-u'(1)", "joint": "u(a)"},
    )  # fmt: skip

    def exact(a, D, q):
        inflow = (1 - q * (1 - a) ** 2 / 2) / (a / D + 1 - a)
        return {"flux": inflow + q * (1 - a), "joint": 1 - inflow * a / D}

    assert_exact(problem, exact, a=[0.01, 0.4, 0.95], D=[1e-3, 0.2, 50], q=[0, 1, 30])


def test_through_a_dead_core_and_by_the_order():
    def exact(phi, n):
        return {"eta": sqrt(2 / (n + 1)) / phi, "core": 1 - sqrt(2 * (n + 1)) / (1 - n) / phi}

    problem = load_model("power_law_slab")
    assert_exact(problem, exact, phi=[1.5, 4, 30, 900, 3], n=[0, 0.5, 0.9, 0.2, -0.5])


def test_just_before_a_core_forms():
    outputs = {"centre": "u(0)"}
    problem = model(
        "u'' = k*u^0", ["u' = 0"], ["u = c"], "k c", outputs=outputs, bounds={"u": "{ min = 0 }"}
    )
    assert_exact(problem, lambda k, c: {"centre": c - k / 2}, k=[1, 1.9999], c=1)


def test_a_core_in_the_middle_with_a_product():
    problem = model(
        {"u": "u'' = k*sqrt(u)", "v": "v'' = -k*sqrt(u)"},
        ["u = 1", "v = 0"],
        ["u = c", "v = 0"],
        "k c",
        outputs={"core": "dead_core(u)", "made": "v'(0)"},
    )

    def exact(k, c):
        return {"core": 1 - sqrt(12 / k) * (1 + c**0.25), "made": c - 1 + sqrt(4 * k / 3)}

    assert_exact(problem, exact, k=[60, 2000], c=[1, 0.2])


def test_an_eigenvalue_and_an_unknown_end():
    ends = ["u = 0", "u' = 1"], ["u = 0"]
    string = model("u'' = -lam*u", *ends, "L", 'domain = [0, "L"]', unknowns={"lam": '"9/L^2"'})
    assert_exact(string, lambda L: {"lam": (pi / L) ** 2}, L=[1e-3, 1, 40])
    ends = ["u = c"], ["u = 0", "u' = 0"]
    front = model(
        "u'' = 2*k",
        *ends,
        "k c",
        'domain = [0, "R"]',
        unknowns={"R": 1},
        outputs={"held": "integral(u)"},
    )
    assert_exact(
        front, lambda k, c: {"R": sqrt(c / k), "held": c * sqrt(c / k) / 3}, k=[0.3, 5], c=2
    )


def test_infinite_domains():
    outputs = {"shear": "f''(0)", "drawn": "f(inf)", "momentum": "integral(f'^2)"}
    sheet = model(
        {"f": "f''' + f*f'' = f'^2 + M*f'"}, ["f = S", "f' = 1"], ["f' = 0"], "M S",
        'domain = [0, "inf"]\ncontinuation = "S"', outputs=outputs,
    )  # fmt: skip

    def exact(M, S):
        rate = (S + sqrt(S**2 + 4 + 4 * M)) / 2
        return {"shear": -rate, "drawn": S + 1 / rate, "momentum": 1 / (2 * rate)}

    assert_exact(sheet, exact, M=[0.5, 3, 100], S=[0.2, 2, 0])


def test_first_order_streams_and_a_condition_that_joins_the_ends():
    problem = model(
        "u' = -k*u^2", [], [], "k R", other=["(1 + R)*u(0) = 1 + R*u(1)"], outputs={"out": "u(1)"}
    )

    def exact(k, R):
        return {"out": findroot(lambda c: (1 + R) / (1 / c - k) - 1 - R * c, 1 / (1 + k))}

    assert_exact(problem, exact, k=[0.1, 2], R=[0.5, 3])


def test_extremes_inside_and_at_an_end():
    outputs = {"top": "max(u)", "where": "argmax(u)", "low": "min(u)", "start": "argmin(u)"}
    problem = model(
        "u'' = -q*exp(x)", ["u = 0"], ["u = c"], "q c L", 'domain = [0, "L"]', outputs=outputs
    )

    def exact(q, c, L):
        slope = (c + q * (exp(L) - 1)) / L
        x = min(log(slope / q), L)
        return {"top": slope * x - q * (exp(x) - 1), "where": x, "low": 0 * x, "start": 0 * x}

    assert_exact(problem, exact, q=[3, 0.1], c=[0.2, 5], L=[1.5, 1])


def test_each_branch_has_its_own_and_a_fold_has_none():
    d = np.array([0.1, 0.8, FOLD * (1 - 1e-4), FOLD])
    result = sensitivities(BRATU, settings={"branches": "all"}, d=d)
    assert result["status"][:3].tolist() == [0, 0, 0] and result["status"][3] != 0
    for i, branch in np.ndindex(3, 2):  # d = 2 (s/cosh(s))^2, and u(0) = 2 log(cosh(s))
        s = findroot(
            lambda s, at=d[i]: 2 * (s / cosh(s)) ** 2 - at,
            [(0, 1.1997), (1.1997, 9)][branch],
            "anderson",
        )
        true = tanh(s) / (d[i] * (1 / s - tanh(s)))
        assert result["top_sensitivity"][0, i, branch] == pytest.approx(float(true), rel=1e-8)


@pytest.mark.parametrize(
    ("equation", "output", "point"),
    [
        ("u'' = if(x^3 < k, 2, 1)", "u(0)", 0.3),
        ("u'' = k", "integral(u > 0.5)", 3),
        ("u'' = if(k == 1, 1, (k^2 - 1)/(2*k - 2))", "u(0)", 1),
    ],
)
def test_what_the_equations_do_not_show_is_flagged(equation, output, point):
    problem = model(equation, ["u' = 0"], ["u = 1"], "k", outputs={"out": output})
    assert solve(problem, (), k=point)["status"] == Status.CONVERGED
    result = sensitivities(problem, k=point)
    assert result["status"] == Status.TOLERANCE_NOT_MET and result["cause"] == Cause.NO_SENSITIVITY
    assert np.isfinite(result["out"]) and np.isnan(result["out_sensitivity"])


def test_a_jump_that_moves_with_the_solution_counts_or_is_flagged():
    """It lies at s, with 2 s (1 - s) + k (1 - s)^2 = 1, and u(0) = (1 - s^2)/2."""
    problem = model("u'' = if(u > 0.5, k, 1)", ["u' = 0"], ["u = 1"], "k", outputs={"out": "u(0)"})
    result, s = sensitivities(problem, k=1.5), 2**0.5 - 1
    found, exact = result["out_sensitivity"].item(), -s * (1 - s) ** 2 / 2**0.5
    assert result["out"] == pytest.approx(s, rel=1e-8)
    if result["status"] == Status.CONVERGED:
        assert found == pytest.approx(exact, rel=1e-8)
    else:  # only the rounded step, if that was needed, gives a value
        assert result["cause"] == Cause.NO_SENSITIVITY
        assert np.isnan(found) or abs(found / exact - 1) < result["error_estimate"]


@pytest.mark.parametrize("rate", ["max(u, 0)", "if(u > 0, u, 0)"])
def test_a_corner_in_a_rate_is_no_obstacle(rate):
    problem = model(f"u'' = k^2*{rate}", ["u = -1"], ["u = 1"], "k", outputs={"out": "u'(0)"})

    def exact(k):
        return {"out": 1 / findroot(lambda a: sinh(k * (1 - a)) / (k * a) - 1, 0.6)}

    assert_exact(problem, exact, k=[1, 4])


def test_many_fields():
    """A chain of eight first-order reactions with one constant: c7 = (k x)^7 exp(-k x)/7!."""
    equations = {f"c{j}": f"c{j}' = k*({f'c{j - 1}' if j else 0} - c{j})" for j in range(8)}
    left = [f"c{j} = {int(not j)}" for j in range(8)]
    problem = model(equations, left, [], "k", outputs={"last": "c7(1)"})
    assert_exact(problem, lambda k: {"last": k**7 * exp(-k) / 5040}, k=[2, 11])


def test_asking_for_them_changes_no_output_and_neighbours_change_no_bit():
    problem, random = load_model("weisz_hicks"), np.random.default_rng(4)
    points = {
        "phi": 10 ** random.uniform(-1, 2, 21),
        "gamma": 20,
        "beta": random.uniform(0, 0.6, 21),
        "s": 2,
    }
    together = sensitivities(problem, **points)
    np.testing.assert_array_equal(together["eta"], solve(problem, (), **points)["eta"])
    for i in (0, 9, 20):
        alone = sensitivities(problem, **{k: np.broadcast_to(v, 21)[i] for k, v in points.items()})
        np.testing.assert_array_equal(
            alone["eta_sensitivity"][:, 0], together["eta_sensitivity"][:, i]
        )
