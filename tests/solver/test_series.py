"""Homotopy series, against the Taylor polynomials in p of exact solutions."""

import json

import numpy as np
import pytest
from cases import X, model, solve
from mpmath import cos, cosh, exp, findroot, log, mp, mpf, pi, quad, sinh, sqrt, tanh, taylor

import sweep
from sweep import InputError
from sweep.model import load_model, parse_model

SLAB = model("u'' = k*u", ["u' = 0"], ["u = 1"], "k", outputs={"flux": "u'(1)", "centre": "u(0)"})


def with_series(problem, **table):
    table = {"homotopy": "adomian"} | table
    return parse_model(problem.text, "case.toml", {"series": table}, "study.toml")


def sums(problem, positions=(), **parameters):
    names = tuple(name for name, form in problem.approximations.items() if form.homotopy)
    return solve(problem, positions, asked={"approximations": names}, **parameters)


def polynomials(function, orders):
    """The sums of its Taylor series in p through each order, at p = 1."""
    with mp.workdps(30):
        terms = (
            taylor(function, 0, max(orders), method="quad", radius=0.1)
            if max(orders) > 8
            else taylor(function, 0, max(orders), singular=True)
        )
    return np.cumsum([float(mp.re(term)) for term in terms])[orders]


def assert_series(problem, exact, orders, **parameters):
    """`exact` gives the outputs of the homotopy's solution, which are linear in the fields."""
    result = sums(problem, **parameters)
    point = {name: mpf(value) for name, value in parameters.items()}
    for name in exact(mpf("0.01"), **point):
        true = polynomials(lambda p, name=name: exact(p, **point)[name], orders)
        np.testing.assert_allclose(result[f"{name}_approx"][:, 0], true, 1e-8, 1e-12, err_msg=name)


@pytest.mark.parametrize("k", [0.3, 2.4, 9])
def test_thirty_orders_converging_or_not(k):
    """The series of sech has the Euler numbers, and its first pole is at p k = -pi^2/4."""
    orders = [0, 1, 2, 7, 30]
    result = sums(with_series(SLAB, order=orders), k=k)
    terms = [float(mp.eulernum(2 * j) / mp.factorial(2 * j)) * k**j for j in range(31)]
    true = np.cumsum(terms)[orders]
    np.testing.assert_allclose(result["centre_approx"][:, 0], true, 1e-8)
    np.testing.assert_allclose(result["centre_error"][:, 0], true * np.cosh(k**0.5) - 1, 1e-7, 1e-8)
    np.testing.assert_allclose(result["convergence_radius"], np.pi**2 / 4 / k, 1e-3)


def test_profiles_their_errors_and_the_residual():
    k = np.array([[0.5], [3]])
    result = sums(with_series(SLAB, order=1), X, k=k[:, 0])
    np.testing.assert_allclose(result["u_approx"][0], 1 + k * (X**2 - 1) / 2, atol=1e-12)
    np.testing.assert_allclose(
        result["u_error"][0], 1 / np.cosh(k[:, 0] ** 0.5) - 1 + k[:, 0] / 2, 1e-7
    )
    np.testing.assert_allclose(result["residual"][0], k[:, 0] ** 4 * 2 / 15, 1e-9)


def test_a_largest_difference_that_lies_inside():
    problem = model("u'' = k*u", ["u = 0"], ["u = 1"], "k")
    x = np.linspace(0, 1, 100_001)
    true = np.abs(x + 5 * (x**3 - x) / 6 - np.sinh(5**0.5 * x) / np.sinh(5**0.5)).max()
    assert sums(with_series(problem, order=1), k=5)["u_error"].item() == pytest.approx(true, 1e-5)


def test_a_fold_sets_the_radius_of_a_nonlinear_series():
    bratu = model("u'' = -d*exp(u)", ["u' = 0"], ["u = 0"], "d", outputs={"top": "u(0)"})

    def exact(p, d):
        return {"top": log(findroot(lambda c: c - cosh(sqrt(p * d * c / 2)) ** 2, 1))}

    assert_series(with_series(bratu, order=[1, 3, 8]), exact, [1, 3, 8], d=0.7)
    d = np.array([0.2, 0.8, 2])  # the last has no solution, and still a series
    for order, error in ((8, 0.04), (30, 0.003)):
        result = sums(with_series(bratu, order=order), d=d)
        np.testing.assert_allclose(result["convergence_radius"][0], 0.87845768 / d, error)
        assert np.isfinite(result["top_approx"]).all() and np.isnan(result["top_error"][0, 2])


FUNCTIONS = [
    "exp",
    "expm1",
    "log",
    "log1p",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "atan",
    "erf",
    "I0",
    "I1",
    "I0e",
    "I1e",
]


@pytest.mark.parametrize(
    "text",
    [
        " + ".join(f"{name}(z)" for name in FUNCTIONS),
        "z^-2 + z^2.5 + 2^z + z^z + 1/(1 + z^3) + abs(-z) + min(z, 9)",
    ],
    ids=["functions", "operators"],
)
def test_every_function_of_a_series(text):
    """The first field makes z = 0.7 + 0.3 p x + 0.1 p^2 x, and the second sums the text."""
    problem = model(
        {"z": "z' = 0.4", "u": f"u' = {text}"}, ["z = 0.7", "u = 0"], [], outputs={"out": "u(1)"}
    )
    homotopy = {"z": "z' = 0.3*p + 0.1*p^2", "u": f"u' = p*({text})"}
    names = {name: getattr(mp, name) for name in FUNCTIONS if name[0] != "I"}
    names |= {f"I{n}": lambda z, n=n: mp.besseli(n, z) for n in (0, 1)}
    names |= {f"I{n}e": lambda z, n=n: mp.besseli(n, z) * exp(-z) for n in (0, 1)}
    with mp.workdps(30):
        c = taylor(lambda z: eval(text.replace("^", "**"), names | {"z": z}), mpf("0.7"), 6)
    rise, total = np.polynomial.Polynomial([0, 0.3, 0.1]), 0
    for j, coefficient in enumerate(c):
        total += float(coefficient) / (j + 1) * rise**j
    result = sums(with_series(problem, homotopy=homotopy, order=[1, 2, 4, 7]))
    np.testing.assert_allclose(
        result["out_approx"][:, 0], np.cumsum(total.coef)[[0, 1, 3, 6]], 1e-10
    )


@pytest.mark.parametrize(("n", "true"), [(0, 1 + 1), (1, 1 + 1 / 2), (2, 1 + 1 / 3), (3, 1)])
def test_a_whole_exponent_that_is_a_parameter_takes_a_base_of_zero(n, true):
    problem = model("u' = 1 + u^n", ["u = 0"], [], "n", outputs={"out": "u(1)"})
    order = {0: 4, 1: 2}.get(n, 3)
    assert sums(with_series(problem, order=order), n=n)["out_approx"].item() == pytest.approx(true)


def test_conditions_that_hold_p():
    problem = model("u'' = 0", ["u = 1"], ["-u' = e*u^4"], "e", outputs={"end": "u(1)"})
    series = with_series(problem, order=[1, 2, 5], boundary={"right": "-u' = p*e*u^4"})
    assert not series.doubts

    def exact(p, e):
        return {"end": findroot(lambda u: 1 - u - p * e * u**4, 1)}

    assert_series(series, exact, [1, 2, 5], e=0.1)


def test_homotopy_analysis_on_an_infinite_domain():
    problem = model(
        "u'' = k*u",
        ["u = 1"],
        ["u = 0"],
        "k",
        'domain = [0, "inf"]',
        outputs={"flux": "-u'(0)", "held": "integral(u)"},
    )
    homotopy = {"u": "(1 - p)*(u'' - u) = p*h*(u'' - k*u)"}
    series = with_series(problem, homotopy=homotopy, definitions={"h": -0.6}, order=[1, 3, 8])

    def exact(p, k):
        rate = sqrt((1 - p + 0.6 * p * k) / (1 - 0.4 * p))
        return {"flux": rate, "held": 1 / rate}

    assert_series(series, exact, [1, 3, 8], k=2.2)
    assert 0 < sums(series, k=2.2)["u_error"][2, 0] < 1e-4


def test_layers():
    problem = model(
        "(if(x < a, D, 1)*u')' = if(x < a, 0, k*u)",
        ["u = 1"],
        ["u' = 0"],
        "a D k",
        outputs={"joint": "u(a)"},
    )

    def exact(p, a, D, k):
        m = sqrt(p * k)
        return {"joint": 1 / (1 + a / D * m * tanh(m * (1 - a)))}

    assert_series(with_series(problem, order=[1, 2, 6]), exact, [1, 2, 6], a=0.3, D=0.4, k=0.9)


def test_adomian_takes_a_conductivity_apart():
    problem = model("((1 + b*u)*u')' = 0", ["u = 0"], ["u = 1"], "b", outputs={"flux": "u'(1)"})

    def exact(p, b):
        return {"flux": (1 + p * b / 2) / (1 + p * b)}

    assert_series(with_series(problem, order=[1, 2, 6]), exact, [1, 2, 6], b=0.4)


def test_an_eigenvalue_is_perturbed():
    """Of a particle in a box with a uniform field: the first correction is the mean potential."""
    problem = model(
        "u'' + lam*u = e*x*u", ["u = 0", "u' = 1"], ["u = 0"], "e", unknowns={"lam": 10}
    )
    series = with_series(problem, homotopy={"u": "u'' + lam*u = p*e*x*u"}, order=[0, 1, 2])
    second = float((pi**2 - 15) / (48 * pi**4))
    true = np.cumsum([np.pi**2, 3 / 2, 9 * second])
    np.testing.assert_allclose(sums(series, e=3)["lam_approx"][:, 0], true, 1e-9)


def test_a_beam_with_an_integral_condition():
    problem = model(
        "u'''' = k*u",
        ["u' = 0", "u''' = 0"],
        ["u'' = 0"],
        "k",
        other=["integral(u) = 1"],
        outputs={"centre": "u(0)"},
    )

    def exact(p, k):
        m = (p * k) ** 0.25
        return {
            "centre": (1 / cosh(m) + 1 / cos(m))
            / quad(lambda x: cosh(m * x) / cosh(m) + cos(m * x) / cos(m), [0, 1])
        }

    result, true = sums(with_series(problem, order=12), k=0.5), exact(1, mpf(0.5))["centre"]
    assert result["centre_approx"].item() == pytest.approx(float(true), 1e-9)


def test_terms_with_thin_layers():
    series = with_series(SLAB, homotopy={"u": "u'' - k/2*u = p*k/2*u"}, order=[0, 2, 5])

    def exact(p, k):
        m = sqrt(k * (1 + p) / 2)
        return {"flux": m * sinh(m) / cosh(m)}

    assert_series(series, exact, [0, 2, 5], k=1e8)


@pytest.mark.parametrize(
    ("equation", "left", "defined"),
    [
        ("u'' = 1 - u", "u' = 0", [False, False, False]),  # u'' alone has no inverse here
        ("u'' = abs(u + 0.5)", "u = -1", [True, True, False]),  # the corner would move
        ("u'' = 1/u^2", "u = 0", [True, False, False]),
    ],
)
def test_a_term_that_does_not_exist_is_undefined(equation, left, defined):
    right = "u' = 0" if "'" in left else "u = 1"
    problem = model(equation, [left], [right], outputs={"out": "u(0.5)"})
    result = sums(with_series(problem, order=[0, 1, 2]))
    assert np.isfinite(result["out_approx"][:, 0]).tolist() == defined


def test_valid_and_extends():
    tables = {
        "a": {
            "homotopy": {"u": "u'' = q*h*k*u"},
            "embedding": "q",
            "definitions": {"h": 1},
            "order": 1,
        }
    }
    tables["b"] = {"extends": "a", "definitions": {"h": 2}, "valid": "k < 1"}
    problem = parse_model(SLAB.text, "case.toml", tables, "study.toml")
    np.testing.assert_allclose(sums(problem, k=[0.5, 3])["flux_approx"], [[0.5, 3], [1, np.nan]])
    (doubt,) = problem.doubts
    assert "study.toml: approximations.b: at p = 1, the equations are not the model's" in doubt


@pytest.mark.parametrize(
    ("equation", "homotopy", "differs"),
    [
        ("u'' = k*min(u, 300)", "u'' = p*k*u", True),  # only far from 1
        ("u'' = k*u*(x < 0.95)", "u'' = p*k*u", True),
        ("u'' = abs(u')", "u'' = p*u'", True),
        ("u'' = k*u + 1e-4*u^2", "u'' = p*k*u", True),
        ("1e-9*u'' = 1e-20*u/(1e-7 + u)", "u'' = 1e-11*u/(1e-7 + 1 + p*(u - 1))", False),
        ("((1 + u)*u')' = k", "u'' = p*(k - u'^2)/(1 + u)", False),
    ],
)
def test_a_difference_at_the_end_needs_a_counterexample(equation, homotopy, differs):
    problem = model(equation, ["u' = 0"], ["u = 1"], "k")
    assert bool(with_series(problem, order=1, homotopy={"u": homotopy}).doubts) == differs


def test_conditions_that_say_the_same_in_other_words_are_no_difference():
    problem = model("u'' = k*u", ["u' = 0"], [], "k", other=["2*integral(u) = 1"])
    boundary = {"other": "integral(4*u) + u'(0) = 1 + p"}
    assert not with_series(problem, order=1, boundary=boundary).doubts


def test_other_conditions_at_the_end_are_noticed_and_a_multiple_is_not():
    (doubt,) = with_series(SLAB, order=1, boundary={"right": "u = 1 + p"}).doubts
    assert "boundary conditions are not" in doubt
    same = {"homotopy": {"u": "x*u'' = p*x*k*u"}, "boundary": {"right": "2*u = 1 + p"}}
    assert not with_series(SLAB, order=1, **same).doubts


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            {"homotopy": {"u": "u'' - k*u^2 = p*u"}},
            r"homotopy.u: this term is not linear.*\n.*\n +\^",
        ),
        ({"homotopy": {"u": "p*u'' = k*u"}}, "loses u''"),
        ({"homotopy": {"v": "u'' = p*u"}}, "'v' is not a field"),
        ({"homotopy": "adomain"}, 'must be "adomian"'),
        ({"order": 31}, "order: must be a whole number from 0 to 30"),
        ({"order": None}, "order: is missing"),
        ({"embedding": "k"}, "'k' is not a free name"),
        ({"boundary": {"right": "u^2 = 1"}}, r"boundary.right\[0\]: this term is not linear"),
        ({"boundary": {"right": []}}, "has 1 boundary condition, but the model needs 2"),
        ({"flux": "k"}, "unknown key 'flux'"),
    ],
)
def test_refusals(table, message):
    table = {key: value for key, value in ({"order": 2} | table).items() if value is not None}
    with pytest.raises(InputError, match=f"(?s)study.toml: approximations.series.*{message}"):
        with_series(SLAB, **table)


def test_the_new_words_stay_ordinary_names():
    outputs = {
        "order": "u(0)",
        "homotopy": "p",
        "order_sensitivity": "1",
        "convergence_radius": "2",
    }
    problem = model("u'' = p*u", ["u' = 0"], ["u = 1"], "p", outputs=outputs)
    text = f"{problem.text}\n[approximations.own]\norder = {json.dumps('1 - p/2')}\nhomotopy = 'p'"
    assert list(parse_model(text, "case.toml").approximations["own"].outputs) == [
        "order",
        "homotopy",
    ]
    asked = {"approximations": ("series",), "sensitivities": ("p",)}
    result = solve(with_series(problem, order=4), (), asked=asked, p=0.01)
    assert result["convergence_radius"] == 2 and result["convergence_radius_"] > 100
    assert result["order_sensitivity"] == 1 and result["order_sensitivity_"] < 0


def test_neighbours_change_no_bit():
    table = {"homotopy": "adomian", "order": [2, 9]}
    problem, random = (
        load_model("weisz_hicks", approximations={"s": table}),
        np.random.default_rng(1),
    )
    points = {
        "phi": 10 ** random.uniform(-1, 1, 19),
        "gamma": 20,
        "beta": random.uniform(0, 0.3, 19),
        "s": 2,
    }
    together = sums(problem, **points)
    for i in (0, 11, 18):
        alone = sums(problem, **{k: np.broadcast_to(v, 19)[i] for k, v in points.items()})
        for name in ("eta_approx", "u_error", "residual", "convergence_radius"):
            np.testing.assert_array_equal(alone[name][:, 0], together[name][:, i])


QUADRATIC_RATE = "y'' + phi^2*(1 + (c - n)*y) = p*phi^2*(c*d + n*c - n*(n - 1)/2)*y^2"
FILM = {"M": (0.05, 2), "rq": (0.5, 50)}
FEED = {"beta": (0, 5), "u0": (0, 0.5)}


@pytest.mark.filterwarnings("ignore:.*at p = 1")  # the slab's paper truncates its rate
@pytest.mark.parametrize(
    ("name", "form", "table", "ranges"),
    [
        ("bubble_absorption", "hpm", {"order": 1}, FILM | FEED | {"Omega": (2, 50)}),
        ("volatile_absorption", "homotopy", {"order": 1}, FILM | FEED | {"gamma": (0, 3)}),
        (
            "volatile_absorption",
            "limiting_case",
            {"order": 2},
            FILM | {"gamma": (0, 0), "alpha": (1, 1), "beta": (0, 0)},
        ),
        (
            "nonisothermal_slab",
            "hpm",
            {"order": 1, "homotopy": {"y": QUADRATIC_RATE}},
            {"phi": (0.1, 1.4), "c": (-3, 1.5), "d": (0, 0.4), "n": (0.5, 2)},
        ),
    ],
)
def test_a_paper_has_the_series_that_we_get(name, form, table, ranges):
    random = np.random.default_rng(2)
    points = {key: random.uniform(*ends, 16) for key, ends in ranges.items()}
    tables = {"include": [form], "ours": {"homotopy": "adomian"} | table}
    result = sweep.solve(name, {"approximations": tables, "profiles": 9}, **points)
    problem = load_model(name)
    for quantity in (*problem.fields, next(iter(problem.outputs))):
        theirs, ours = result[f"{quantity}_approx"].values
        np.testing.assert_allclose(ours, theirs, 1e-8, 1e-9, equal_nan=False, err_msg=quantity)
