"""Smooth rates that change over far less than a cell, where two meshes can agree and be wrong.

With u'' = f(u) and no flux at one end, the slope at the other is sqrt(2 (F(u) - F(centre))).
"""

import numpy as np
import pytest
from cases import assert_promise, model, solve
from scipy.integrate import quad

WIDTHS = np.geomspace(1e-2, 1e-9, 22)
SOURCES = {  # and their integrals from 0
    "1 + u/(K + u)": lambda u, k: 2 * u - k * np.log1p(u / k),
    "2 - exp(-u/K)": lambda u, k: 2 * u + k * np.expm1(-u / k),
    "1 + u^2/(K^2 + u^2)": lambda u, k: 2 * u - k * np.arctan(u / k),
}


def with_a_sink(source, parameters, side=1, top="", **tables):
    rows = [["u' = 0"], ["u = 0"]][:: 1 if side else -1]
    outputs = {"centre": f"u({1 - side})", "flux": f"{1 - 2 * side}*u'({side})"}
    return model(f"u'' + {source} = 0", *rows, parameters, top, **{"outputs": outputs} | tables)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("source", SOURCES)
def test_a_rate_that_saturates_next_to_a_sink(source, side):
    result = solve(with_a_sink(source, "K", side), (), K=WIDTHS)
    assert_promise(result, flux=np.sqrt(2 * SOURCES[source](result["centre"], WIDTHS)))


def test_a_coefficient_that_saturates_next_to_an_end():
    result = solve(with_a_sink("x/(K + x)", "K", side=0), (), K=WIDTHS)
    assert_promise(result, flux=1 - WIDTHS * np.log1p(1 / WIDTHS))


@pytest.mark.parametrize("e", [0.04, 0.05, 0.08])
def test_an_ignited_slab_has_a_cold_skin(e):
    lam = np.geomspace(1, 1000, 7)
    problem = with_a_sink("lam*exp(u/(1 + e*u))", "lam e", top='continuation = "lam"')
    result = solve(problem, (), lam=lam, e=e)

    def by_logarithm(t):
        return np.exp(t + 1 / (np.exp(-t) + e))

    heat = [
        quad(by_logarithm, -30, np.log(u), epsrel=1e-12, limit=200)[0] for u in result["centre"]
    ]
    assert (result["centre"] > 1e5).all()
    assert_promise(result, flux=np.sqrt(2 * lam * heat))


def test_a_source_that_is_infinite_at_an_end_is_not_taken_for_a_layer():
    k = np.array([0.01, 1, 100])
    problem = with_a_sink("K/sqrt(u)", "K", outputs={"centre": "u(0)"}, guess={"u": "1 - x^2"})
    assert_promise(solve(problem, (), K=k), centre=(0.75 * np.sqrt(k)) ** (4 / 3))


def test_a_steep_step_that_falls_next_to_a_node():
    rng = np.random.default_rng(0)
    k, c = 10 ** rng.uniform(-4.5, -3.5, 400), rng.uniform(0.4, 0.9, 400)
    outputs = {"centre": "u(0)", "flux": "u'(1)"}
    problem = model(
        "u'' = 1.5 + 0.2*tanh((u - c)/K)", ["u' = 0"], ["u = 1"], "K c", outputs=outputs
    )
    result = solve(problem, (), K=k, c=c)

    def integral(u):
        return 1.5 * u + 0.2 * k * np.logaddexp((u - c) / k, (c - u) / k)

    assert_promise(result, flux=np.sqrt(2 * (integral(1) - integral(result["centre"]))))
