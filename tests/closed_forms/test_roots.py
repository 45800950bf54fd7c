"""Unknowns of closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from sweep.closed_forms import ClosedForms
from sweep.model import parse_model

MODEL = """
name = "roots"
domain = [0, 1]
parameters = { start = {}, end = {}, a = {}, b = {}, c = {} }
equations.u = "u'' = 0"
boundary = { left = ["u = 0"], right = ["u = 0"] }
outputs.found = "u(0)"
"""


def roots(expression, start, end, a=0, b=0, c=0):
    unknown = {"equation": f"{expression} = 0", "bracket": ["start", "end"]}
    model = parse_model(MODEL, "roots", {"form": {"unknowns": {"s": unknown}, "found": "s"}})
    parameters = np.broadcast_arrays(np.atleast_1d(start), end, a, b, c)
    return ClosedForms(model, ["form"]).evaluate(parameters)["found_approx"][0]


@pytest.mark.parametrize(
    ("expression", "start", "end", "expected"),
    [
        ("cos(s)", 0, 20, np.pi / 2),
        ("cos(s)", 20, 0, 11 * np.pi / 2),
        ("s^2 - 1e-16", 0, 1, 1e-8),
        ("s^2 - 1e-16", 1, 0, 1e-8),
        ("s - 1e-200", 0, 1, 1e-200),
        ("(s - 1e-8)*(s - 3e-8)", 0, 1, 1e-8),
        ("(s - 1)*(s - 5)", 0, 1e12, 1),
        ("log(s/1e-20)*log(s/1e-18)", 1e-30, 1e30, 1e-20),
        ("(s + 5)*(s + 1)*(s - 2)", -1e6, 1e6, -5),
        ("s*tan(s) - 1", 0, 100, brentq(lambda s: s * np.tan(s) - 1, 0, 1, xtol=1e-16)),
        ("s^3", -1, 2, 0),
        ("log(s) + 18", 0, 1, np.exp(-18)),
        ("sin(s)/s*(s - 1e-8)*(s - 0.5)", 0, 1, 1e-8),
        (f"(1 - exp(-s))/s - {-np.expm1(-0.25) * 4:.17g}", 0, 1, 0.25),
        (f"(s/tanh(s) - 1)/s^2 - {(2 / np.tanh(2) - 1) / 4:.17g}", 0, 10, 2),
        ("sqrt(0.5 - s) - 1e-3", 0, 1, 0.5 - 1e-6),
        ("sqrt(s - 0.5) - 1e-3", 0, 1, 0.5 + 1e-6),
        ("exp(s) - 1e300", 0, 1e4, np.log(1e300)),
        ("s", 0, 1, 0),
        ("s - 1", 0, 1, 1),
        ("s - 1", 1, 1, 1),
        ("s - 1 - 1e-15", 0, 1, 1),
        ("s - 1 - 1e-15", 1, 0, 1),
        ("s + 1e-17", 0, 1, 0),
        ("(s - 1)^2 + 1e-16", 0, 1, 1),
        ("tan(s) + 1", 0, 3, 3 * np.pi / 4),
        ("(s - 0.3)*(s - 0.3000001)", 0, 1, 0.3),
        ("(s - 0.3)*(s - 0.301)*(s - 0.9)", 0, 1, 0.3),
        ("if(s < 0.3, -1, 1)*abs(s - 0.3)^(1/3)", 0, 1, 0.3),
        ("integral(x*integral(s*x)) - 0.1", 0, 1, 0.4),
    ],
)
def test_the_nearest_root(expression, start, end, expected):
    assert roots(expression, start, end) == pytest.approx(expected, rel=2e-14, abs=0)


@pytest.mark.parametrize(
    "expression",
    [
        "s + 1e-9",
        "s - 1 - 1e-9",
        "1/(s - 0.3)",
        "1/(s - 0.5)",
        "1/s",
        "if(s < 0.3, -1, 2)",
        "(s - 0.3)^2 + 1e-12",
        "sqrt(0.5 - s) + 1",
        "sqrt(-1 - s)",
        "exp(-40*s)",
    ],
)
def test_no_root(expression):
    assert np.isnan(roots(expression, 0, 1))


def test_a_bracket_that_is_not_finite():
    assert np.isnan(roots("s - 1", [0, np.nan, 0, -np.inf], [np.nan, 2, np.inf, 2])).all()


def test_a_double_root():
    assert roots("(s - 0.3)^2", 0, 1) == pytest.approx(0.3, rel=1e-7)


def test_random_cubics_with_close_roots():
    rng = np.random.default_rng(7)
    a = 10 ** rng.uniform(-8, 1, 20000)
    b = a * (1 + 10 ** rng.uniform(-6, 1, len(a)))
    c = b * rng.uniform(10, 100, len(a))
    np.testing.assert_allclose(roots("(s - a)*(s - b)*(s - c)", 0, 600, a, b, c), a, rtol=1e-15)
