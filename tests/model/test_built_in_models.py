"""Exact relations that the solutions of the built-in models must keep."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_bvp

import sweep
from sweep.model import builtin_models, load_model

ACCURACY = 3e-8


def solve(model, forms=(), derived=(), **parameters):
    """Sequences are zipped along one dimension."""
    options = {"approximations": list(forms), "profiles": 9, "derived": list(derived)}
    given = {k: xr.DataArray(v, dims="case") if np.ndim(v) else v for k, v in parameters.items()}
    result = sweep.solve(model, options, **given)
    assert (result.status == 0).all()
    return result


def sample(count=24, **ranges):
    """Log-uniform in a positive range, and uniform in any other."""
    rng = np.random.default_rng(5)
    return {
        name: low * (high / low) ** rng.random(count) if low > 0 else rng.uniform(low, high, count)
        for name, (low, high) in ranges.items()
    }


def assert_same(left, right, scale=1.0, accuracy=ACCURACY):
    gap = abs(left - right) / scale
    assert (gap <= accuracy).all(), float(gap.max())


@pytest.mark.parametrize("name", builtin_models())
def test_every_model_is_complete(name):
    model = load_model(name)
    assert model.name == name and model.description and model.continuation and not model.guess
    assert all(p.default is not None and p.long_name for p in model.parameters.values())
    assert {*model.fields, *model.outputs} <= set(model.labels)
    assert all(form.published == bool(form.source) for form in model.approximations.values())


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ("bubble_absorption", {"Omega": 0.5, "alpha": [13, 12.99]}),
        ("volatile_absorption", {"b_G": [1, 1.01]}),
        ("volatile_absorption", {"alpha": [1, 0.99]}),
        ("consecutive_reactions", {"D": [2, 3.5]}),
    ],
)
def test_conditions_mark_invalid_points(model, parameters):
    result = sweep.solve(model, {"approximations": []}, **parameters)
    assert list(result.status.values) == [0, 4]


# consecutive_reactions

CONSECUTIVE = sample(
    phi1=(0.1, 50),
    phi2=(0.1, 50),
    alpha1=(0, 10),
    alpha2=(0, 10),
    beta1=(-0.3, 0.3),
    beta2=(-0.1, 0.1),
    D=(0.2, 3),
)


def test_prater_relation_and_the_range_of_the_concentrations():
    r = solve("consecutive_reactions", derived=["C"], **CONSECUTIVE)
    assert_same(r["T"], (r.beta1 + r.beta2 * r.D) * (1 - r.A) - r.beta2 * r.B)
    assert_same(r["T"], r.beta1 * (1 - r.A) + r.beta2 * r.C)
    assert ((r.A >= 0) & (r.A <= 1 + ACCURACY) & (r.B >= 0) & (r.C >= -ACCURACY)).all()
    assert ((r.selectivity > 0) & (r.selectivity < 1)).all()


@pytest.mark.parametrize("without", [("alpha1", "alpha2"), ("beta1", "beta2")])
def test_without_heat_effects_every_form_is_exact(without):
    forms = load_model("consecutive_reactions").approximations
    r = solve("consecutive_reactions", forms, **CONSECUTIVE | dict.fromkeys(without, 0))
    for name in ("eta", "selectivity", "A", "B", "T"):
        assert_same(r[f"{name}_error"], 0)


def test_without_a_second_heat_it_is_the_weisz_hicks_problem():
    r = solve("consecutive_reactions", **CONSECUTIVE | {"beta2": 0})
    single = solve(
        "weisz_hicks", phi=r.phi1.values, gamma=r.alpha1.values, beta=r.beta1.values, s=2
    )
    assert_same(r.A, single.u)
    assert_same(r.eta, single.eta, single.eta)


def test_limits_of_slow_and_fast_reactions():
    slow = solve("consecutive_reactions", phi1=1e-4, phi2=2e-4)
    assert_same(slow.eta, 1)
    assert_same(slow.selectivity, 1)
    fast = solve("consecutive_reactions", phi1=1000, phi2=3000, alpha1=0, alpha2=0)
    assert_same(fast.eta * 1000, 3, accuracy=4e-3)
    assert_same(fast.selectivity, 1 / 4, accuracy=1e-3)


def test_the_second_reaction_alone_can_give_three_states():
    point = {"phi1": 5, "phi2": 0.35, "alpha1": 5, "alpha2": 30, "beta1": 0.02, "beta2": 0.4}
    options = {"approximations": [], "profiles": 9, "branches": "all"}
    r = sweep.solve("consecutive_reactions", options, **point)
    np.testing.assert_allclose(r.eta.dropna("branch"), [0.491, 0.506, 0.596], atol=5e-4)
    assert_same(r["T"][:3], 0.42 * (1 - r.A[:3]) - 0.4 * r.B[:3])


# The two absorption models

FILM = sample(M=(0.01, 1000), rq=(0.1, 1000), beta=(0, 100), u0=(0, 0.9), alpha=(500, 5000))
BUBBLE = FILM | {"Omega": np.geomspace(0.1, 100, 24)}
PLANE = FILM | {"gamma": np.geomspace(0.01, 100, 24), "b_G": 0.3}


def test_bubble_invariant():
    r = solve("bubble_absorption", **BUBBLE)
    xi = r.x * (1 + r.Omega) / (r.x + r.Omega)
    assert_same(r.a - r.rq * r.b, 1 - r.rq * r.b.isel(x=0) - r.E * xi, 1 + r.rq)
    assert ((1 + r.rq) * (1 + ACCURACY) >= r.E).all()


def test_plane_invariant():
    r = solve("volatile_absorption", **PLANE)
    surplus = r.a - r.rq * r.b
    assert_same(surplus, (1 - r.x) * surplus.isel(x=0) + r.x * surplus.isel(x=-1), 1 + r.rq)
    supply = r.rq * (1 + r.gamma * (1 - r.b_G))
    assert_same(r.E, 1 + r.rq - r.a.isel(x=-1) - supply * r.b.isel(x=0), 1 + supply)


def test_absorption_without_reaction():
    bubble = solve("bubble_absorption", **BUBBLE | {"M": 0})
    plane = solve("volatile_absorption", **PLANE | {"M": 0})
    g = plane.gamma * (1 - plane.b_G)
    assert_same(bubble.b, 1)
    assert_same(plane.b, (1 + g * plane.x) / (1 + g))
    for r in (bubble, plane):
        assert_same(r.E, r.beta * (1 - r.u0) / (1 + r.beta))


@pytest.mark.parametrize("model", ["bubble_absorption", "volatile_absorption"])
def test_instantaneous_reaction(model):
    r = solve(model, M=1000, rq=[0.25, 4])  # the reaction plane is far from the stored positions
    xi = r.x * (1 + r.Omega) / (r.x + r.Omega) if "Omega" in r.coords else r.x
    assert_same(r.E, 1 + r.rq, r.E)
    assert_same(r.a, np.maximum(0, 1 - r.E * xi), accuracy=1e-4)
    assert_same(r.b, np.maximum(0, r.E * xi - 1) / r.rq, accuracy=1e-4)


def test_with_b_in_excess_the_reaction_is_of_first_order():
    bubble = solve("bubble_absorption", ["van_krevelen"], **BUBBLE | {"rq": 1e14})
    assert_same(bubble.E_error, 0)
    assert_same(bubble.a_error, 0)
    r = solve("volatile_absorption", **FILM | {"rq": 1e14, "gamma": 0})
    M1, t = r.M**2 * (r.alpha - 1) + r.beta, np.tanh(r.M)
    assert_same(
        r.E, r.M * (r.M * t + M1 - r.beta * r.u0 * np.exp(-r.M) * (1 + t)) / (r.M + M1 * t), r.E
    )


def test_a_large_bubble_is_a_plane_film():
    bubble = solve("bubble_absorption", **FILM, Omega=1e13)
    plane = solve("volatile_absorption", **FILM, gamma=0)
    assert_same(bubble.E, plane.E, plane.E)
    assert_same(bubble.b, plane.b)


@pytest.mark.parametrize(
    ("model", "form", "order", "parameters"),
    [
        ("bubble_absorption", "hpm", 4, {"alpha": 2}),
        ("volatile_absorption", "hpm", 2, {"alpha": 2, "beta": 1}),
        ("volatile_absorption", "homotopy", 4, {"alpha": 2}),
        ("volatile_absorption", "limiting_case", 6, {"alpha": 1, "beta": 0, "gamma": 0}),
    ],
)
def test_orders_in_the_hatta_number(model, form, order, parameters):
    error = solve(model, [form], M=[0.1, 0.2], **parameters).a_error.values.ravel()
    assert np.log2(error[1] / error[0]) == pytest.approx(order, abs=0.2)


# Kinetics in any shape


@pytest.mark.parametrize("s", [0, 1, 2])
def test_enzyme_and_inhibited_kinetics_against_scipy(s):
    def independent(rate, surface):
        found = solve_bvp(
            lambda x, y: [y[1], rate(y[0])],
            lambda left, right: [left[1], surface(*right)],
            np.linspace(0, 1, 50),
            [np.ones(50), np.zeros(50)],
            S=np.diag([0.0, -s]),
            tol=1e-9,
            max_nodes=10_000,
        )
        assert found.success
        return (s + 1) * found.y[1, -1] / rate(1)

    eta = independent(lambda u: 4 * u / (0.5 + u), lambda u, slope: slope - 5 * (1 - u))
    assert_same(solve("michaelis_menten", phi=2, K=0.5, Bi=5, s=s).eta, eta)
    eta = independent(lambda u: 16 * u / (1 + 3 * u) ** 2, lambda u, slope: u - 1)
    assert_same(solve("langmuir_hinshelwood", phi=1, K=3, s=s).eta, eta)


@pytest.mark.parametrize(
    ("model", "form", "accuracy", "parameters"),
    [
        ("spherical_pellet", "zero_order", ACCURACY, {"phi": [1, 3, 30], "n": 0, "c_s": 0.5}),
        ("spherical_pellet", "first_order", ACCURACY, {"phi": [1, 3, 30], "n": 1}),
        ("weisz_hicks", "isothermal", ACCURACY, {"phi": 3, "beta": 0, "s": [0, 1, 2]}),
        ("weisz_hicks", "generalised_thiele", 1e-3, {"phi": 1000, "s": [0, 1, 2]}),
        ("langmuir_hinshelwood", "generalised_thiele", 1e-3, {"phi": 1000, "s": [0, 1, 2]}),
        ("michaelis_menten", "generalised_thiele", 1e-3, {"phi": 1000, "s": [0, 1, 2]}),
        ("michaelis_menten", "first_order", 2e-6, {"phi": 3000, "K": 1e6, "s": [0, 1, 2]}),
        ("michaelis_menten", "zero_order", 1e-3, {"phi": 5, "K": 1e-5, "s": [0, 1, 2]}),
    ],
)
def test_classical_forms_hold_in_their_limits(model, form, accuracy, parameters):
    assert_same(solve(model, [form], **parameters).eta_error, 0, accuracy=accuracy)
