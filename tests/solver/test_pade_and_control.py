"""Padé approximants and control parameters of series, against exact series."""

import numpy as np
import pytest
import sympy
from cases import model, solve
from click.testing import CliRunner
from mpmath import cosh, log, mp, pade, polyroots, sinh, sqrt, taylor

from sweep.cli import main
from sweep.closed_forms.pade import approximant, first_pole
from sweep.model import parse_model

OUTPUTS = {"centre": "u(0)", "ratio": "log(u(0.5))/u(0)", "held": "integral((u/u(0))^2)"}
SLAB = model(
    "u'' = k*u",
    ["u' = 0"],
    ["u = 1"],
    "k",
    outputs=OUTPUTS | {"top": "max(u)", "share": "u'(0.5)/u'(1)"},
)
LEAST = {"minimise": "residual", "bracket": [-2, 0]}


def scores(problem, table, positions=(), **parameters):
    problem = parse_model(problem.text, "case.toml", {"series": table})
    asked = {"approximations": tuple(problem.approximations)}
    return solve(problem, positions, asked=asked, **parameters)


def exact_pade(function, order):
    """Its value at p = 1, and the roots of its denominator."""
    with mp.workdps(30):
        terms = [mp.re(c) for c in taylor(function, 0, order, singular=True)]
        above, below = pade(terms, order - order // 2, order // 2)
        return float(sum(above) / sum(below)), [complex(r) for r in polyroots(below[::-1])]


def assert_pade(problem, exact, orders, homotopy="adomian", **parameters):
    result = scores(problem, {"homotopy": homotopy, "order": orders, "pade": True}, **parameters)
    for name, function in exact.items():
        true = [exact_pade(function, order)[0] for order in orders]
        np.testing.assert_allclose(result[f"{name}_approx"][:, 0], true, 1e-8, err_msg=name)
    return result


@pytest.mark.parametrize("k", [0.5, 4, 11])
def test_each_output_has_its_own_series(k):
    exact = {
        "centre": lambda p: 1 / cosh(sqrt(p * k)),
        "share": lambda p: 0.5 / cosh(sqrt(p * k) / 2),
        "ratio": lambda p: log(cosh(sqrt(p * k) / 2) / cosh(sqrt(p * k))) * cosh(sqrt(p * k)),
        "held": lambda p: (1 + sinh(2 * sqrt(p * k)) / (2 * sqrt(p * k))) / 2,
    }
    result = assert_pade(SLAB, exact, [2, 3, 6], k=k)
    assert np.isnan(result["top_approx"]).all()
    for order, found in zip([2, 3, 6], result["pade_pole"][:, 0], strict=True):
        roots = [r for f in exact.values() for r in exact_pade(f, order)[1]]
        poles = [r.real for r in roots if abs(r.imag) < 1e-12 and 0 < r.real <= 1]
        assert found == pytest.approx(min(poles, default=np.nan), 1e-6, nan_ok=True)


def test_the_summary_counts_the_poles(tmp_path):
    """`held` is 1 + k p/3 + k^2 p^2/15 + ..., so its [1/1] has a pole at p = 5/k."""
    (tmp_path / "case.toml").write_text(SLAB.text)
    (tmp_path / "study.toml").write_text(
        'model = "case.toml"\nparameters.k = [1, 2, 8, 9, 10]\n'
        'approximations.series = { homotopy = "adomian", order = [2, 3, 6], pade = true }'
    )
    words = ["run", str(tmp_path / "study.toml"), "-o", str(tmp_path / "study.nc")]
    assert (
        "series_2 has a pole between p = 0 and 1 at 3 points"
        in CliRunner().invoke(main, words).output
    )


def test_the_profile_its_error_and_its_residual():
    x, terms = sympy.Symbol("x"), [1]
    for _ in range(3):
        terms.append(sympy.integrate(sympy.integrate(4 * terms[-1], (x, 0, x)), (x, 1, x)))
    u = sympy.cancel(terms[0] + terms[1] + terms[2] ** 2 / (terms[2] - terms[3]))
    table, sites = {"homotopy": "adomian", "order": [3, 6], "pade": True}, np.linspace(0, 1, 2001)
    result, true = scores(SLAB, table, sites, k=4), sympy.lambdify(x, u)(sites)
    np.testing.assert_allclose(result["u_approx"][0, 0], true, atol=1e-9)
    gap = np.abs(true - np.cosh(2 * sites) / np.cosh(2)).max()
    assert result["u_error"][0, 0] == pytest.approx(gap, 1e-4)
    square = sympy.lambdify(x, (u.diff(x, 2) - 4 * u) ** 2, "mpmath")
    assert result["residual"][0, 0] == pytest.approx(float(mp.quad(square, [0, 1])), 1e-6)


def test_a_value_that_rounding_spoils_is_undefined():
    table = {"homotopy": "adomian", "order": 6, "pade": True}
    k = np.geomspace(10, 1e5, 9)
    found = scores(SLAB, table, k=k)["centre_approx"][0]
    true = np.array([exact_pade(lambda p, k=k: 1 / cosh(sqrt(p * k)), 6)[0] for k in k])
    assert np.isfinite(found[0]) and not (np.abs(found / true - 1) > 1e-8).any()


def test_an_end_that_is_an_unknown():
    problem = model(
        "u'' = k",
        ["u = 0", "u' = 1"],
        ["u = 1"],
        "k",
        'domain = [0, "L"]',
        unknowns={"L": 1},
        outputs={"flux": "u'(L)", "inside": "u(0.25)", "held": "integral(u)"},
    )

    def length(p):
        return 2 / (1 + sqrt(1 + 2 * p * 0.8))

    exact = {
        "L": length,
        "flux": lambda p: sqrt(1 + 2 * p * 0.8),
        "held": lambda p: length(p) ** 2 / 2 + p * 0.8 * length(p) ** 3 / 6,
    }
    result = assert_pade(problem, exact, [2, 5], positions=[0.5], k=0.8)
    np.testing.assert_allclose(result["inside_approx"], 0.25 + 0.8 / 32, 1e-8)
    end = exact_pade(length, 5)[0]

    def position(p):  # the mesh stretches beyond 0.25, which stays
        return 0.25 + (length(p) - 0.25) * (end / 2 - 0.25) / (end - 0.25)

    middle = exact_pade(lambda p: position(p) + p * 0.4 * position(p) ** 2, 5)[0]
    assert result["u_approx"][1].item() == pytest.approx(middle, 1e-8)


def test_an_infinite_domain():
    outputs = {"flux": "-u'(0)", "held": "integral(u^2)"}
    problem = model("u'' = k*u", ["u = 1"], ["u = 0"], "k", 'domain = [0, "inf"]', outputs=outputs)
    exact = {"flux": lambda p: sqrt(1 + 3 * p), "held": lambda p: 0.5 / sqrt(1 + 3 * p)}
    result = assert_pade(problem, exact, [2, 5], {"u": "u'' - u = p*(k - 1)*u"}, k=4)
    assert np.isnan(result["pade_pole"]).all()


def test_rational_series_are_summed_exactly_at_any_higher_order():
    rng = np.random.default_rng(3)
    a, b = rng.uniform(-3, 3, (2, 200))
    k = np.arange(9)[:, None]
    sums = np.cumsum(a**k + 2 * b**k, axis=0)
    for order in (4, 5, 8):
        np.testing.assert_allclose(approximant(sums[: order + 1]), 1 / (1 - a) + 2 / (1 - b), 1e-7)
        pole = np.where(np.maximum(a, b) >= 1, 1 / np.maximum(a, b), np.nan)
        np.testing.assert_allclose(first_pole(sums[: order + 1], 1e-8), pole, 1e-6)


@pytest.mark.parametrize(
    ("terms", "value"), [([1, 0, 4], 1), ([1, 0, 4, 0, 16], -1 / 3), ([2, 3, 0, 0, 0], 5)]
)
def test_a_series_with_gaps(terms, value):
    assert approximant(np.cumsum(terms, dtype=float)[:, None]) == pytest.approx(value)


@pytest.mark.parametrize("k", [0.1, 4, 900])
def test_the_control_parameter_leaves_the_least_residual(k):
    homotopy = {"u": "(1 - p)*u'' = p*h*(u'' - k*u)"}
    table = {"homotopy": homotopy, "unknowns": {"h": LEAST}, "order": [1, 4]}
    result, x, h = scores(SLAB, table, k=k), *sympy.symbols("x h")
    term = total = sympy.Poly(1, x, h)
    for order in range(1, 5):
        rise = (sympy.Rational(str(k)) * term).integrate(x).integrate(x)
        term = term * (1 + h) * int(order > 1) - (rise - rise.as_expr().subs(x, 1)) * h
        total += term
        if order in table["order"]:
            misfit = total.diff(x).diff(x) - sympy.Rational(str(k)) * total
            square = (misfit**2).integrate(x).eval(x, 1)
            turns = [r.evalf(30) for r in square.diff().real_roots() if -2 <= r <= 0]
            best, row = min(turns, key=square.eval), table["order"].index(order)
            assert result["h"][row, 0] == pytest.approx(float(best), 1e-7)
            assert result["residual"][row, 0] == pytest.approx(float(square.eval(best)), 1e-5)
            centre = float(total.eval({x: 0}).eval(best))
            assert result["centre_approx"][row, 0] == pytest.approx(centre, 1e-7)
