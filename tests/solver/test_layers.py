"""Classic singular perturbations as user models, with neither a guess nor a continuation."""

import numpy as np
import pytest
from cases import X, assert_promise, column, model, solve
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erf

EPS = column(1e-1, 1e-2, 1e-3, 1e-4)
S = 2 * X - 1  # the same places on -1..1
WIDE = "domain = [-1, 1]"


def log_cosh(z):
    return np.logaddexp(z, -z) - np.log(2)


CASES = {
    "reaction layer": (
        "eps*u'' = u",
        "u = 1",
        "u = 0",
        "",
        lambda e: (np.exp(-X / e**0.5) - np.exp((X - 2) / e**0.5)) / -np.expm1(-2 / e**0.5),
    ),
    "outflow layer at the right": (
        "eps*u'' = u'",
        "u = 1",
        "u = 0",
        "",
        lambda e: np.expm1((X - 1) / e) / np.expm1(-1 / e),
    ),
    "outflow layer at the left": (
        "eps*u'' + u' = (1 + eps)*u",
        "u = 1 + exp(-2)",
        "u = 1 + exp(-2*(1 + eps)/eps)",
        WIDE,
        lambda e: np.exp(S - 1) + np.exp(-(1 + e) * (1 + S) / e),
    ),
    "variable convection": (
        "eps*u'' + (2 + cos(pi*x))*u' - u"
        " = -(1 + eps*pi^2)*cos(pi*x) - (2 + cos(pi*x))*pi*sin(pi*x)",
        "u = -1",
        "u = -1",
        WIDE,
        lambda e: np.cos(np.pi * S),
    ),
    "turning point without a layer": (
        "eps*u'' - x*u' - u = -(1 + eps*pi^2)*cos(pi*x) + pi*x*sin(pi*x)",
        "u = -1",
        "u = -1",
        WIDE,
        lambda e: np.cos(np.pi * S),
    ),
    "shock at a turning point": (
        "eps*u'' + x*u' = -eps*pi^2*cos(pi*x) - pi*x*sin(pi*x)",
        "u = -2",
        "u = 0",
        WIDE,
        lambda e: np.cos(np.pi * S) + erf(S / np.sqrt(2 * e)) / erf(1 / np.sqrt(2 * e)),
    ),
    "shock without a source": (
        "eps*u'' + x*u' = 0",
        "u = 0",
        "u = 2",
        WIDE,
        lambda e: 1 + erf(S / np.sqrt(2 * e)) / erf(1 / np.sqrt(2 * e)),
    ),
    "corner at a turning point": (
        "eps*u'' + x*u' - u = -(1 + eps*pi^2)*cos(pi*x) - pi*x*sin(pi*x)",
        "u = -1",
        "u = 1",
        WIDE,
        lambda e: (
            np.cos(np.pi * S)
            + S
            + (S * erf(S / np.sqrt(2 * e)) + np.sqrt(2 * e / np.pi) * np.exp(-(S**2) / (2 * e)))
            / (erf(1 / np.sqrt(2 * e)) + np.sqrt(2 * e / np.pi) * np.exp(-1 / (2 * e)))
        ),
    ),
    "layers at both ends": (
        "eps*u'' - u = -(eps*pi^2 + 1)*cos(pi*x)",
        "u = exp(-2/sqrt(eps))",
        "u = exp(-2/sqrt(eps))",
        WIDE,
        lambda e: np.cos(np.pi * S) + np.exp((S - 1) / e**0.5) + np.exp(-(S + 1) / e**0.5),
    ),
    "algebraic layer": (
        "u'' = -3*eps*u/(eps + x^2)^2",
        "u = -0.1/sqrt(eps + 0.01)",
        "u = 0.1/sqrt(eps + 0.01)",
        "domain = [-0.1, 0.1]",
        lambda e: 0.1 * S / np.sqrt(e + 0.01 * S**2),
    ),
    "nonlinear corner": (
        "eps*u'' + u'^2 = 1",
        "u = 1 + 0.745 + eps*log((1 + exp(-1.49/eps))/2)",
        "u = 1 + 0.255 + eps*log((1 + exp(-0.51/eps))/2)",
        "",
        lambda e: 1 + e * log_cosh((X - 0.745) / e),
    ),
    "nonlinear reaction layer": (
        "eps*u'' = u + u^2 - exp(-2*x/sqrt(eps))",
        "u = 1",
        "u = exp(-1/sqrt(eps))",
        "",
        lambda e: np.exp(-X / e**0.5),
    ),
    "nonlinear convection layer": (
        "eps*u'' + u*u' = 0",
        "u = 0",
        "u = tanh(0.5/eps)",
        "",
        lambda e: np.tanh(X / (2 * e)),
    ),
    "nonlinear shock": (
        "eps*u'' + u*u' - u = -tanh((x - 0.3)/(2*eps))",
        "u = tanh(-0.15/eps)",
        "u = tanh(0.35/eps)",
        "",
        lambda e: np.tanh((X - 0.3) / (2 * e)),
    ),
    "narrow source": (
        "u'' = 2/eps*(2*(x - 0.62)^2/eps - 1)*exp(-(x - 0.62)^2/eps)",
        "u = exp(-0.62^2/eps)",
        "u = exp(-0.38^2/eps)",
        "",
        lambda e: np.exp(-((X - 0.62) ** 2) / e),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_singular_perturbation(name):
    equation, left, right, top, exact = CASES[name]
    eps = EPS[:2] / 3 if name == "algebraic layer" else EPS
    result = solve(model(equation, [left], [right], "eps", top), eps=eps[:, 0])
    assert_promise(result, u=exact(eps))


def test_lagerstrom_cole_shock_stands_where_its_outer_solutions_balance():
    problem = model("eps*u'' + u*u' - u = 0", ["u = -1"], ["u = 1.5"], "eps")
    result = solve(problem, positions=[0.1, 0.2, 0.3, 0.9], eps=[2e-3, 1e-4])
    assert_promise(result, u=[-0.9, -0.8, 0.8, 1.4], tolerance=1e-6)


@pytest.mark.parametrize("top", ["", 'continuation = "mu"'])
def test_troesch(top):
    def slope_at_zero(mu):  # from the first integral, with u = 2*asinh(s*sinh(t)/2)/mu
        def length(log_slope):
            s = np.exp(log_slope)
            end = np.arcsinh(2 * np.sinh(mu / 2) / s)
            return (
                quad(lambda t: 1 / np.hypot(1, s * np.sinh(t) / 2), 0, end, epsabs=0, epsrel=1e-13)[
                    0
                ]
                - mu
            )

        return np.exp(brentq(length, -40, 0, xtol=1e-14))

    mu = np.array([0.5, 1, 5, 10, 15, 20])
    outputs = {"left": "u'(0)", "right": "u'(1)"}
    result = solve(
        model("u'' = mu*sinh(mu*u)", ["u = 0"], ["u = 1"], "mu", top, outputs=outputs), mu=mu
    )
    left = np.array([slope_at_zero(m) for m in mu])
    assert_promise(result, left=left, right=np.hypot(left, 2 * np.sinh(mu / 2)))


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-8, 1e-10])
def test_tolerances_are_met_up_to_a_thiele_modulus_of_a_million(tolerance):
    problem = model(
        "u'' + 2/x*u' = phi^2*u", ["u' = 0"], ["u = 1"], "phi", outputs={"eta": "3*u'(1)/phi^2"}
    )
    phi = np.geomspace(0.5, 1e6, 200)
    result = solve(problem, X[1:], settings={"tolerance": tolerance}, phi=phi)
    p, x = phi[:, None], X[1:]
    u = np.exp(p * (x - 1)) * np.expm1(-2 * p * x) / (x * np.expm1(-2 * p))
    assert_promise(result, tolerance, u=u, eta=3 * (phi / np.tanh(phi) - 1) / phi**2)


def test_a_rate_that_jumps_is_found_wherever_the_jump_is():
    problem = model(
        "u'' = if(x > a, 25*u, 0)", ["u' = 0"], ["u = 1"], "a", outputs={"flux": "u'(1)"}
    )
    a = np.array([0.3, 0.5, 0.5001, 0.499999, 0.9, 0.9993, *np.random.default_rng(1).random(10)])
    u = np.cosh(5 * np.maximum(X - a[:, None], 0)) / np.cosh(5 * (1 - a[:, None]))
    assert_promise(solve(problem, a=a), u=u, flux=5 * np.tanh(5 * (1 - a)))
