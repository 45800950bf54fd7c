"""Each entry of the table of functions against its own value, and a model's names against them."""

import math

import numpy as np
import pytest
import sympy
from matplotlib.mathtext import MathTextParser
from scipy import special

from sweep.errors import InputError
from sweep.expr.evaluate import evaluate
from sweep.expr.expression import parameter
from sweep.expr.functions import FUNCTIONS
from sweep.expr.intervals import Range, apply_to
from sweep.model.latex import expression_latex
from sweep.model.library import load_model

U, LOW, HIGH = map(parameter, ("u", "low", "high"))


def within_domain(name, x):
    _, low, high = FUNCTIONS[name].shape
    return np.clip(x, low, high)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_range_holds_every_value(name):
    rng = np.random.default_rng(5)
    ends = rng.normal(size=300) * 3 + rng.normal(size=(2, 300)) * 10 ** rng.uniform(-3, 0.5, 300)
    low, high = within_domain(name, np.sort(ends, axis=0))
    values = FUNCTIONS[name].value(within_domain(name, np.linspace(low, high, 41)))
    found = apply_to(name, Range(LOW, HIGH))
    least, most = (evaluate(end, {"low": low, "high": high}) for end in found)
    slack = 1e-14 * (1 + abs(values))
    assert (least <= values + slack).all() and (values - slack <= most).all()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_range_is_finite_beyond_the_domain(name):
    found = apply_to(name, Range(LOW, HIGH))
    assert all(np.isfinite(evaluate(end, {"low": -500, "high": 500})) for end in found)


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if FUNCTIONS[name].growth])
def test_growth_is_slope_over_value_and_outlasts_them(name):
    function, u = FUNCTIONS[name], np.array([0.01, 0.7, 3.9, 4.1, 20])
    expected = evaluate(function.slope_at(U), {"u": u}) / function.value(u)
    np.testing.assert_allclose(evaluate(function.growth(U), {"u": u}), expected, 1e-13)
    assert 0 < abs(evaluate(function.growth(U), {"u": 1e4})) < math.inf


def test_the_slope_of_erfcx_does_not_cancel():
    slope = evaluate(FUNCTIONS["erfcx"].slope_at(U), {"u": 1e9})
    assert slope == pytest.approx(-1e-18 / math.sqrt(math.pi), rel=1e-14, abs=0)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"abs", "I0e", "I1e"}))
def test_the_symbolic_form(name):
    function, z = FUNCTIONS[name], 1.25 if name == "acosh" else 0.75
    exact = sympy.parse_expr(function.sympy or f"{name}(z)", {"z": sympy.Rational(z)})
    assert float(exact) == pytest.approx(function.value(z), rel=1e-14)


def output(text, tables="", **values):
    model = load_model(f"""
        domain = [0, 1]
        equations.u = "u' = a"
        boundary.left = "u = 0"
        outputs.out = "{text}"
        parameters.a = 2
        {tables}
    """)
    return evaluate(model.outputs["out"], {"a": 2.0} | values)


def test_every_function_is_typeset():
    text = " + ".join(f"{name}(u)" for name in (*FUNCTIONS, "sign"))
    latex = expression_latex(load_model("blasius"), text)
    assert MathTextParser("path").parse(f"${latex}$").width > 0
    assert all(piece in latex for piece in (r"\arcsin\left(u\right)", r"K_{0}\left(", r"\sqrt{u}"))


def test_sign():
    a = np.array([-np.inf, -5e-324, -0.0, 0.0, 3, np.inf, np.nan])
    np.testing.assert_array_equal(output("sign(a)", a=a), np.sign(a))


def test_a_model_keeps_its_own_names():
    assert output("K1(a) + arcsinh(a)") == pytest.approx(special.k1(2) + math.asinh(2))
    assert output("K0(a) + sign(a)", 'definitions = {"K0(z)" = "3*z", "sign(z)" = "z"}') == 8
    assert output("J0(1) + sign(0)", 'definitions = {J0 = "3*a", sign = "-1"}') == 5
    assert output("K0*K0(a)", 'parameters.K0 = 1\ndefinitions."K0(z)" = "z^2"', K0=5) == 20
    assert output("K0*K1(a)", "parameters.K0 = 1", K0=5) == pytest.approx(5 * special.k1(2))
    assert output("K0", 'definitions.K0 = "K0(a)"') == pytest.approx(special.k0(2))
    assert output("I0*I0(a)", "parameters.I0 = 1", I0=5) == pytest.approx(5 * special.i0(2))


def test_a_missing_star_after_a_constant_is_no_bessel_function():
    with pytest.raises(InputError, match=r"A product needs a \*.*rename"):
        output("K1(1 + a)", "parameters.K1 = 1")
