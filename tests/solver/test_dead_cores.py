"""Dead cores in user models, against exact solutions."""

import numpy as np
import pytest
from cases import X, assert_promise, model, solve
from scipy.optimize import brentq

from kernels.status import Status

POSITIVE = {"u": "{ min = 0 }"}
OUTPUTS = {"flux": "u'(1)", "core": "dead_core(u)"}
BY_PHI = 'continuation = "phi"'
ORDERS = np.array([-0.9, -0.5, 0, 0.1, 0.5, 0.9, 0.99])


def depth(phi, n):
    """Of the live zone in a slab whose surface is at 1."""
    return np.sqrt(2 * (1 + n)) / ((1 - n) * phi)


def profile(distance, phi, n):
    return np.maximum(1 - distance / depth(phi, n)[:, None], 0) ** (2 / (1 - n))[:, None]


def pellet(rate="phi^2*u^n", top=BY_PHI, right="u = 1", bounds=POSITIVE, parameters="phi n s"):
    return model(
        f"u'' + s/x*u' = {rate}",
        ["u' = 0"],
        [right],
        parameters,
        top,
        bounds=bounds,
        outputs=OUTPUTS,
    )


@pytest.mark.parametrize("top", ["", BY_PHI])
@pytest.mark.parametrize("times_onset", [4, 300])
def test_every_order_in_a_slab(top, times_onset):
    phi = times_onset * depth(1, ORDERS)
    result = solve(pellet(top=top), phi=phi, n=ORDERS, s=0)
    flux = phi * np.sqrt(2 / (1 + ORDERS))
    assert_promise(result, u=profile(1 - X, phi, ORDERS), flux=flux, core=1 - 1 / times_onset)
    assert (result["u"] >= 0).all()


@pytest.mark.parametrize("s", [0, 1, 2])
def test_at_the_onset_and_next_to_it(s):
    n = np.array([0, 0.5, 0.8])
    p = 2 / (1 - n)
    onset = np.sqrt(p * (p - 1 + s))
    result = solve(pellet(), phi=onset, n=n, s=s)
    assert_promise(result, u=X ** p[:, None], flux=p)
    assert (result["core"] < 1e-6).all()
    for shift in (1e-3, 1e-5):
        below, above = (solve(pellet(), phi=onset * (1 + d), n=n, s=s) for d in (-shift, shift))
        assert_promise(below, core=0)
        assert_promise(above)
        assert (above["core"] > 0).all()


@pytest.mark.parametrize(
    ("rate", "bounds"),
    [
        ("phi^2", POSITIVE),
        ("if(u > 0, phi^2, 0)", POSITIVE),
        ("phi^2*u^0", POSITIVE),
        ("if(u > 0, phi^2, 0)", {}),
    ],
)
def test_zero_order_in_a_cylinder_however_it_is_written(rate, bounds):
    phi = np.array([2.01, 3, 10, 1000])
    shell = [
        brentq(
            lambda t, p=p: p * p * (t * (2 - t) + 2 * (1 - t) ** 2 * np.log1p(-t)) - 4,
            0,
            1 - 1e-12,
            xtol=1e-16,
        )
        for p in phi
    ]
    core = 1 - np.array(shell)
    result = solve(pellet(rate, bounds=bounds, parameters="phi s"), phi=phi, s=1)
    assert_promise(result, core=core, flux=phi**2 * (1 - core**2) / 2)


@pytest.mark.parametrize("root", ["sqrt(u)", "max(u, 0)^0.5"])
def test_a_square_root_implies_its_bound(root):
    phi, n = np.array([4.0, 50]), np.array([0.5, 0.5])
    result = solve(pellet(f"phi^2*{root}", bounds={}, parameters="phi s"), phi=phi, s=0)
    assert_promise(result, u=profile(1 - X, phi, n), core=1 - depth(phi, n))


def test_behind_a_film():
    phi = np.array([2.0, 10, 300])
    live = np.sqrt(1 / 25 + 2 / phi**2) - 1 / 5
    result = solve(pellet(right="u' = 5*(1 - u)"), phi=phi, n=0, s=0)
    assert_promise(result, core=1 - live, flux=phi**2 * live)


@pytest.mark.parametrize("top", ["", BY_PHI])
def test_in_the_middle_of_a_slab(top):
    n = np.array([-0.5, 0, 0, 0.5, 0.5, 0.8])
    phi = depth(1, n) * np.array([5, 2, 50, 2, 20, 3])
    problem = model(
        "u'' = phi^2*u^n", ["u = 0.25"], ["u = 1"], "phi n", top, bounds=POSITIVE, outputs=OUTPUTS
    )
    shorter = 0.25 ** ((1 - n) / 2)
    u = profile(1 - X, phi, n) + 0.25 * profile(X, phi / shorter, n)
    assert_promise(solve(problem, phi=phi, n=n), u=u, core=1 - depth(phi, n) * (1 + shorter))


def test_against_an_end_that_is_held_at_the_bound():
    n = np.array([0, 0.5, 0.5])
    phi = depth(1, n) * np.array([3, 1.5, 40])
    problem = model(
        "u'' = phi^2*u^n", ["u = 0"], ["u = 1"], "phi n", BY_PHI, bounds=POSITIVE, outputs=OUTPUTS
    )
    assert_promise(solve(problem, phi=phi, n=n), u=profile(1 - X, phi, n), core=1 - depth(phi, n))
    assert_promise(solve(problem, phi=1, n=0), u=X * (X + 1) / 2, flux=1.5, core=0)


def test_with_a_product_that_lives_on_in_the_core():
    equations = {"u": "u'' + s/x*u' = phi^2*u^n", "v": "v'' + s/x*v' = -phi^2*u^n/2"}
    problem = model(
        equations,
        ["v' = 0", "u' = 0"],
        ["u = 1", "v = 0.1"],
        "phi n s",
        BY_PHI,
        bounds=POSITIVE,
        outputs=OUTPUTS,
    )
    points = {"phi": [4, 4, 9, 9, 50], "n": [0, 0, 0.5, 0.5, 0.2], "s": [0, 2, 1, 2, 2]}
    alone = solve(pellet(), settings={"tolerance": 1e-10}, **points)
    assert_promise(alone)
    assert_promise(
        solve(problem, **points), u=alone["u"], v=0.1 + (1 - alone["u"]) / 2, core=alone["core"]
    )


def test_two_fields_that_both_run_out():
    equations = {"u": "u'' = phi^2*u^n", "v": "v'' = 4*phi^2*v^n"}
    bounds = POSITIVE | {"v": "{ min = 0 }"}
    problem = model(
        equations,
        ["u' = 0", "v = 1"],
        ["u = 1", "v' = 0"],
        "phi n",
        BY_PHI,
        bounds=bounds,
        outputs={"flux": "u'(1)"},
    )
    phi, n = np.array([3.0, 8]), np.array([0, 0.5])
    expected = {
        "u": profile(1 - X, phi, n),
        "v": profile(X, 2 * phi, n),
        "flux": phi * np.sqrt(2 / (1 + n)),
    }
    assert_promise(solve(problem, phi=phi, n=n), **expected)


def test_a_diffusivity_that_vanishes_with_the_field():
    problem = model(
        "(u*u')' = phi^2*u", ["u' = 0"], ["u = 1"], "phi", BY_PHI, outputs=OUTPUTS, bounds=POSITIVE
    )
    phi = np.array([3.0, 40])
    live = np.sqrt(6) / phi
    u = np.maximum(1 - (1 - X) / live[:, None], 0) ** 2
    assert_promise(solve(problem, phi=phi), u=u, core=1 - live, flux=2 / live)


def test_the_integral_of_the_rate_is_the_flux():
    outputs = {"flux": "u'(1)", "total": "integral(x^s*phi^2*u^n)", "inside": "u(0.1)"}
    problem = model(
        "u'' + s/x*u' = phi^2*u^n",
        ["u' = 0"],
        ["u = 1"],
        "phi n s",
        BY_PHI,
        bounds=POSITIVE,
        outputs=outputs,
    )
    result = solve(problem, phi=20, n=[-0.3, 0, 0.3, 0.7], s=2)
    assert_promise(result, total=result["flux"], inside=0, tolerance=2e-8)


def test_a_solution_outside_its_bounds_is_not_returned():
    problem = model("u'' = u", ["u = a"], ["u = 1"], "a", bounds=POSITIVE)
    assert solve(problem, a=[0, -0.5])["status"].tolist() == [
        Status.CONVERGED,
        Status.NO_CONVERGENCE,
    ]


@pytest.mark.parametrize("bounds", [POSITIVE, {}])
def test_a_tiny_michaelis_constant_is_almost_zero_order(bounds):
    problem = pellet("phi^2*u/(K + u)", bounds=bounds, parameters="phi K s")
    phi, K = np.array([10, 100, 1000.0])[:, None], np.array([1e-3, 1e-6])
    phi, K = (a.ravel() for a in np.broadcast_arrays(phi, K))
    flux = phi * np.sqrt(2 * (1 - K * np.log1p(1 / K)))
    assert_promise(solve(problem, phi=phi, K=K, s=0), flux=flux, core=0)


def test_a_guess_does_not_lead_across_a_pole():
    tables = {"guess": {"u": "1"}, "outputs": {"flux": "u'(1)"}}
    problem = model("u'' = phi^2*u/(K + u)", ["u' = 0"], ["u = 1"], "phi K", **tables)
    phi, K = np.geomspace(20, 1000, 8), 2e-4
    flux = phi * np.sqrt(2 * (1 - K * np.log1p(1 / K)))
    assert_promise(solve(problem, phi=phi, K=K), flux=flux)


def test_a_core_that_the_first_mesh_misses_is_still_measured():
    rng = np.random.default_rng(4)
    phi = np.append(rng.uniform(10, 200, 2000), 24.83241957371087)
    n = np.append(rng.uniform(0.6, 0.75, 2000), 0.7087138433823568)
    assert_promise(solve(pellet(), phi=phi, n=n, s=0), core=1 - depth(phi, n))
