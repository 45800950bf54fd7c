"""Closed forms on infinite domains, with unknowns and with extremes."""

import numpy as np
import pytest
from cases import model

import sweep

K = np.array([1e-7, 0.3, 2e8])


def compared(problem, profiles=None, **formulas):
    options = {"approximations": {"mine": formulas}, "profiles": profiles}
    result = sweep.solve(problem, options, k=K).sel(approximation="mine")
    assert (result.status == 0).all()
    return result


@pytest.mark.parametrize(("domain", "sense"), [("[0, inf]", 1), ("[-inf, 0]", -1)])
def test_an_infinite_domain_in_any_units(domain, sense):
    outputs = {"area": "integral(u)*k"}
    ends = [["u = 1"], ["u = 0"]][::sense]
    problem = model("u'' = k^2*u", *ends, "k", f"domain = {domain}", outputs=outputs)
    r = compared(problem, 5, u=f"exp(-{sense}*2*k*x)")
    np.testing.assert_allclose(r.area_approx, 0.5, rtol=1e-11)
    np.testing.assert_allclose(r.u_error, 0.25, rtol=1e-3)
    np.testing.assert_allclose(r.u_approx, r.u**2, atol=1e-8)
    np.testing.assert_allclose(r.residual, 9 / 4 * K**3, rtol=1e-5)


def test_a_limit_at_infinity():
    problem = model(
        "u' = k*(2 - u)", ["u = 0"], [], "k", "domain = [0, inf]", outputs={"end": "u(inf)"}
    )
    np.testing.assert_allclose(compared(problem, u="3*k*x/(1 + k*x)").end_error, 0.5, rtol=1e-6)


def test_the_whole_line():
    outputs = {"width": "integral(1 - u^2)*k", "steepest": "max(u')/k"}
    problem = model(
        "u'' + 2*k^2*x*u' = 0", ["u = -1"], ["u = 1"], "k", "domain = [-inf, inf]", outputs=outputs
    )
    r = compared(problem, u="tanh(k*x)")
    np.testing.assert_allclose([r.width_approx, r.steepest_approx], [[2] * 3, [1] * 3], rtol=1e-10)


def test_a_formula_for_an_unknown_moves_the_domain():
    unknowns = {"L": '{ guess = "1/sqrt(k)", min = 0 }'}
    outputs = {"held": "integral(u)/L"}
    problem = model(
        "u'' = k",
        ["u = 1"],
        ["u = 0", "u' = 0"],
        "k",
        'domain = [0, "L"]',
        unknowns=unknowns,
        outputs=outputs,
    )
    r = compared(problem, L="1.5/sqrt(k)", u="1 - x/L")
    np.testing.assert_allclose(r.L_error, 1.5 / np.sqrt(2) - 1, rtol=1e-6)
    np.testing.assert_allclose(r.held_approx, 0.5, rtol=1e-12)
    assert compared(problem, u="exp(-x)").held_approx.isnull().all()


def test_extremes():
    outputs = {"top": "max(u)/k", "at": "argmax(u)", "end": "argmin(u - k*x)"}
    r = compared(model("u'' = -k", ["u = 0"], ["u = 0"], "k", outputs=outputs), u="k*x*(1 - x^2)")
    expected = np.array([[2 / 27**0.5], [3**-0.5], [1]]) + 0 * K
    np.testing.assert_allclose([r.top_approx, r.at_approx, r.end_approx], expected, rtol=1e-12)
