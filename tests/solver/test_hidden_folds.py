"""Points inside narrow windows of three states, where a careless step lands on the wrong one.

In a slab, u'' = phi^2 f(u) has a first integral, which gives phi and eta from the centre value.
"""

import numpy as np
import pytest
from cases import assert_promise, model, solve
from scipy.optimize import brentq

NODES, WEIGHTS = np.polynomial.legendre.leggauss(160)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2

KINETICS = {
    "inhibition, near the cusp": (
        "u*(1 + a)^2/(1 + a*u)^2",
        lambda u, a: u * (1 + a) ** 2 / (1 + a * u) ** 2,
        (9.7, 12),
    ),
    "inhibition under a smooth rate": (
        "u^2 + 0.5*a*u/(1 + a*u)^2",
        lambda u, a: u**2 + 0.5 * a * u / (1 + a * u) ** 2,
        (110, 200),
    ),
    "a narrow peak": (
        "u*(1 + 1.5*exp(-((u - a)/0.06)^2))",
        lambda u, a: u * (1 + 1.5 * np.exp(-(((u - a) / 0.06) ** 2))),
        (0.25, 0.6),
    ),
}


def modulus_and_eta(rate, a, log_centre):
    """With u = centre*cosh(t), which is smooth at the centre and graded towards it."""
    centre = np.exp(log_centre)
    end = np.arccosh(1 / centre)

    def energy(t):
        inner = np.multiply.outer(t, NODES)
        return t * ((rate(centre * np.cosh(inner), a) * centre * np.sinh(inner)) @ WEIGHTS)

    t = end * NODES
    phi = end * (centre * np.sinh(t) / np.sqrt(2 * energy(t))) @ WEIGHTS
    return phi, np.sqrt(2 * energy(end)) / phi


@pytest.mark.parametrize("name", KINETICS)
def test_the_first_state_and_the_count(name):
    text, rate, span = KINETICS[name]
    rng = np.random.default_rng(3)
    scan = -np.geomspace(0.05, 12, 200)
    points = []
    for a in rng.uniform(*span, 5):
        moduli = np.array([modulus_and_eta(rate, a, c)[0] for c in scan])
        falling = np.flatnonzero(np.diff(moduli) < 0)
        top, bottom = falling[0], falling[-1] + 1
        for phi in rng.uniform(moduli[bottom], moduli[top], 12):
            centre = brentq(
                lambda c, a=a, phi=phi: modulus_and_eta(rate, a, c)[0] - phi,
                scan[top],
                scan[0],
                xtol=1e-14,
            )
            points.append((phi, a, modulus_and_eta(rate, a, centre)[1]))
    phi, a, eta = np.transpose(points)

    tables = {"bounds": {"u": "{ min = 0 }"}, "outputs": {"eta": "u'(1)/phi^2"}}
    problem = model(
        f"u'' = phi^2*({text})", ["u' = 0"], ["u = 1"], "phi a", 'continuation = "phi"', **tables
    )
    assert_promise(solve(problem, (), phi=phi, a=a), eta=eta)
    every = solve(problem, (), settings={"branches": "all"}, phi=phi, a=a)
    assert (every["status"] == 0).all() and (every["solutions"] == 3).all()
