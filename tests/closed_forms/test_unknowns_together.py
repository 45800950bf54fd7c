"""Unknowns of closed forms that are solved together, or that leave the least residual."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

import sweep
from sweep import InputError
from sweep.closed_forms import ClosedForms
from sweep.model import parse_model

SLAB = """
domain = [0, 1]
parameters = { k = 1, s = 1 }
equations.u = "u'' = k*u"
boundary = { left = "u' = 0", right = "u = 1" }
outputs.centre = "u(0)"
"""


def values(table, k, s=1.0):
    model = parse_model(SLAB, "slab.toml", {"form": table}, "study.toml")
    found = ClosedForms(model, ["form"]).evaluate(np.broadcast_arrays(np.atleast_1d(k), s))
    return {name: rows[0] for name, rows in found.items()}


def root(equation, *bracket):
    return {"equation": equation, "bracket": list(bracket)}


def least(*bracket):
    return {"minimise": "residual", "bracket": list(bracket)}


def test_of_several_roots_the_nearest_to_the_first_ends_in_any_units():
    """A circle and a hyperbola meet in four points, or in none."""
    rng = np.random.default_rng(1)
    k, s = rng.uniform(0.01, 0.6, 300), 10 ** rng.uniform(-9, 6, 300)
    unknowns = {"a": root("(a/s)^2 + b^2 = 1", "2*s", "-2*s"), "b": root("a*b = k*s", 0.1, 1e3)}
    found = values({"centre": "a", "unknowns": unknowns}, k, s)
    with np.errstate(invalid="ignore"):
        wide, narrow = (np.sqrt(0.5 + sign * np.sqrt(0.25 - k**2)) for sign in (1, -1))
    np.testing.assert_allclose(found["a"], s * np.where(narrow >= 0.1, wide, narrow), 1e-12)
    np.testing.assert_allclose(found["b"], np.where(narrow >= 0.1, narrow, wide), 1e-12)


def test_conditions_may_stand_under_any_constant():
    """As the Akbari-Ganji method has them. b is 0, and no equation is beside its own unknown."""
    equations = {"a": "u'(0) = 0", "b": "u''(0) = k*u(0)^2", "c": "u(1) = 1"}
    unknowns = {name: root(text, 0, 1e4) for name, text in equations.items()}
    k = np.geomspace(1e-9, 1e9, 37)
    found = values({"u": "a + b*x + c*x^2", "unknowns": unknowns}, k)
    np.testing.assert_allclose(found["centre_approx"], 2 / (1 + np.sqrt(1 + 2 * k)), 1e-11)
    assert not found["b"].any()


def test_galerkin_conditions_with_integrals():
    misfit = "(u'' - k*u^2)"
    unknowns = {n: root(f"integral({misfit}*(1 - x^{m})) = 0", -1, 1) for n, m in ("a2", "b4")}
    found = values({"u": "1 - a*(1 - x^2) - b*(1 - x^4)", "unknowns": unknowns}, [0.1, 2, 9])
    shapes = Polynomial([1, 0, -1]), Polynomial([1, 0, 0, 0, -1])
    for k, a, b in zip([0.1, 2, 9], found["a"], found["b"], strict=True):
        u = 1 - a * shapes[0] - b * shapes[1]
        assert 0 < u(0) < 1
        assert max(abs(((u.deriv(2) - k * u**2) * w).integ()(1)) for w in shapes) < 1e-13


def test_equations_that_say_the_same_fix_nothing():
    unknowns = {"a": root("a + b = 1", 0, 1), "b": root("3*a + 3*b = 3", 1, 0)}
    assert np.isnan(values({"centre": "a", "unknowns": unknowns}, 1)["centre_approx"])


def test_least_squares_in_a_narrow_valley():
    powers, k = (2, 4, 6), np.array([0.3, 3, 30])
    formula = "1" + "".join(f" + c{m}*(x^{m} - 1)" for m in powers)
    found = values({"u": formula, "unknowns": {f"c{m}": least(-10, 10) for m in powers}}, k)
    x, weights = np.polynomial.legendre.leggauss(12)
    for point, each in enumerate(k):
        columns = [(m * (m - 1) * x ** (m - 2) - each * (x**m - 1)) * weights**0.5 for m in powers]
        true = np.linalg.lstsq(np.transpose(columns), each * weights**0.5)[0]
        np.testing.assert_allclose([found[f"c{m}"][point] for m in powers], true, atol=1e-8)


def test_a_minimum_with_a_root_within_it_and_one_at_an_end():
    """a follows m at each trial. The family holds the exact solution, up to m = 50."""
    unknowns = {"a": root("u(1) = 1", 0, 2), "m": least(0, 50)}
    k = np.array([1e-6, 0.5, 30, 900])
    found = values({"u": "a*cosh(m*x)", "unknowns": unknowns}, [*k, 1e4])
    np.testing.assert_allclose(found["m"], [*k**0.5, 50], 1e-8)


def test_the_lower_of_two_minima_is_taken():
    table = {
        "u": "1 + (x^2 - 1)*(0.1 + ((h - 1)^2 + 0.01)*(h - s)^2)",
        "unknowns": {"h": least(0, 9)},
    }
    s = np.random.default_rng(2).uniform(2, 8, 50)
    np.testing.assert_allclose(values(table, 0.1, s)["h"], s, 1e-7)


def test_what_extends_a_table_may_fix_an_unknown_or_leave_it_unused():
    tables = {
        "free": {"u": "1 + h*(x^2 - 1)", "unknowns": {"h": root("2*h = k*u(0)", 0, 1)}},
        "fixed": {"extends": "free", "definitions": {"h": 0.25}},
        "freed": {"extends": "fixed", "unknowns": {"h": least(0, 1)}},
        "series": {"extends": "free", "homotopy": "adomian", "order": 1},
    }
    forms = parse_model(SLAB, "slab.toml", tables).approximations
    assert [len(form.unknowns) for form in forms.values()] == [1, 0, 1, 0]


def test_unknowns_are_stored():
    forms = {
        "fitted": {"u": "1 + h*(x^2 - 1)", "unknowns": {"h": least(0, 1)}},
        "met": {"centre": "k", "unknowns": {"k": root("k*exp(k) = 1", 0, 1)}},
    }
    usual = sweep.solve(SLAB, {"approximations": forms})
    assert "k_" not in usual and usual.h.values == pytest.approx([20 / 54, np.nan], nan_ok=True)
    asked = sweep.solve(SLAB, {"approximations": forms, "variables": ["k_"]})
    assert asked.k_.sel(approximation="met") == pytest.approx(
        brentq(lambda k: k * np.exp(k) - 1, 0, 1)
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"centre": "h", "unknowns": {"h": least(0, 1)}}, "a residual needs every field"),
        ({"u": "x", "unknowns": {"h": least(0, 1)}}, "no formula holds 'h'"),
        ({"u": "h", "unknowns": {"h": {"bracket": [0, 1]}}}, "unknowns.h: needs either equation"),
        ({"u": "h", "unknowns": {"h": least(0, 1) | {"minimise": "u"}}}, 'must be "residual"'),
        ({"u": "h", "unknowns": {"h": {"minimize": "residual"}}}, "Did you mean 'minimise'"),
        ({"u": "a", "unknowns": {"a": root("a = 1", 0, 1), "b": root("a = 2", 0, 1)}}, "as many"),
        ({"u": "a", "unknowns": {"a": root("a = b", 0, 1), "b": root("b = -a", 0, "a")}}, "before"),
        ({"homotopy": "adomian", "order": 1, "unknowns": {"h": least(0, 1)}}, "does not hold it"),
        ({"homotopy": "adomian", "order": 1, "unknowns": {"h": root("h = 1", 0, 1)}}, "minimise"),
        ({"u": "x", "pade": True}, "A series needs a `homotopy`"),
    ],
)
def test_mistakes(table, message):
    with pytest.raises(InputError, match=f"study.toml: approximations.form.*{message}"):
        values(table, 1)
