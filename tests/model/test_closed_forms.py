"""Every built-in closed form against its literal formula, over the reference ranges and beyond."""

import importlib
import itertools

import numpy as np
import pytest
import xarray as xr
from mpmath import mp, mpf

import sweep
from sweep.closed_forms import ClosedForms
from sweep.model import builtin_models, load_model

literal = importlib.import_module("tests.model.literal")

POSITIONS = (0, 1e-3, 0.25, 0.5, 0.9, 0.999, 1)
TOLERANCE = 1e-11

# For each parameter, values to choose from: the ends of its range, and those near a singularity.
PHI = [1e-3, 0.03, 0.5, 1.2, 1.9, 4, 30, 1000]
HATTA = {"M": [0.01, 0.5, 3, 40, 1000], "rq": [0.1, 5, 1000], "beta": [0, 5, 100], "u0": [0, 0.9]}
VALUES = {
    "nonisothermal_slab": {
        "phi": PHI,
        "c": [-15, -1, 0, 0.5, 1, 1.0001, 1.5, 1.99, 2, 2.5, 30],
        "d": [-0.5, 0, 0.4],
        "n": [0, 0.5, 1, 2, 3],
    },
    "power_law_slab": {"phi": PHI, "n": [-1, -0.5, 0, 0.5, 0.9, 1, 2, 5]},
    "spherical_pellet": {"phi": [*PHI, 2.45], "n": [0, 1, 5], "c_s": [0.1, 1, 10]},
    "consecutive_reactions": {
        "phi1": [0.1, 2, 2.000001, 2.049, 2.051, 50],
        "phi2": [0.1, 2, 50],
        "alpha1": [0, 1, 30],
        "alpha2": [0, 5, 30],
        "beta1": [-0.3, 0.6],
        "beta2": [-0.05, 0.4],
        "D": [0.2, 5],
    },
    "bubble_absorption": HATTA | {"Omega": [0.1, 1, 100], "alpha": [500, 5000]},
    "volatile_absorption": HATTA | {"alpha": [1, 1000], "gamma": [0, 0.2, 100], "b_G": [0.1, 1]},
    "weisz_hicks": {"phi": PHI, "gamma": [10, 60], "beta": [-0.5, 0, 0.2, 1], "s": [0, 1, 2]},
    "michaelis_menten": {"phi": PHI, "K": [1e-4, 1, 1e4], "Bi": [0.1, 10, 1e6], "s": [0, 1, 2]},
    "langmuir_hinshelwood": {"phi": PHI, "K": [0, 1e-6, 0.4, 3, 1000], "s": [0, 1, 2]},
    "blasius": {"fw": [-1.2, -0.5, 0, 1e-3, 1, 30]},
    "falkner_skan": {"beta": [-0.15, 0, 0.5, 1, 1.9], "fw": [-0.5, 0, 3]},
    "axial_dispersion": {"Da": [0.01, 1.5, 100], "Pe": [0.01, 1000], "n": [0.5, 1, 1.3, 2]},
    "egg_shell": {"phi": PHI, "a": [0.01, 0.5, 0.99], "Dc": [1], "kc": [0, 0.3], "n": [1, 2]},
    "gouy_chapman": {"psi0": [-8, 1e-3, 1, 16], "R": [0.01, 1, 1e4]},
}
COUNT = {"nonisothermal_slab": 200, "power_law_slab": 64, "weisz_hicks": 24}


def points_of(name):
    points = list(itertools.product(*VALUES[name].values()))
    np.random.default_rng(3).shuffle(points)
    points = [dict(zip(VALUES[name], point, strict=True)) for point in points]
    if name == "volatile_absorption":  # the limiting case is rare among them
        points.sort(key=lambda p: (p["alpha"], p["beta"], p["gamma"], p["u0"]) != (1, 0, 100, 0))
    return points[: COUNT.get(name, 40)]


def real(value):
    return float(value.real) if value.imag == 0 else np.nan


def expected(form, point, quantities):
    """Terms as large as exp(2 k) cancel in the printed slab formulas."""
    k = point["phi"] * abs(point["c"] - point["n"]) ** 0.5 if "c" in point else 0
    k += point["M"] / point["rq"] ** 0.5 if "gamma" in point and "M" in point else 0
    with mp.workdps(150 if "c" in point else 80), mp.extradps(int(k)):
        values = form(**{name: mpf(value) for name, value in point.items()})
        if values is None:
            return dict.fromkeys(quantities, np.nan)
        return {
            name: [real(value(mpf(x))) for x in POSITIONS] if callable(value) else real(value)
            for name, value in values.items()
        }


def assert_close(found, wanted, context, tolerance=TOLERANCE):
    """Relative to the largest magnitude of a profile, with a floor where a formula crosses 0."""
    scale = np.max(np.abs(wanted), initial=1e-8)
    atol = tolerance * scale if np.isfinite(scale) else 0
    np.testing.assert_allclose(found, wanted, rtol=0, atol=atol, err_msg=str(context))


@pytest.mark.parametrize("name", builtin_models())
def test_closed_forms_equal_their_literal_formulas(name):
    model, points, forms = load_model(name), points_of(name), literal.FORMS[name]
    assert set(forms) == {key for key, form in model.approximations.items() if not form.assists}
    parameters = np.array([[point[key] for point in points] for key in model.parameters], float)
    found = ClosedForms(model, tuple(forms)).evaluate(parameters, POSITIONS)
    for row, (key, form) in enumerate(forms.items()):
        written = [*model.approximations[key].fields, *model.approximations[key].outputs]
        defined = 0
        for column, point in enumerate(points):
            wanted = expected(form, point, written)
            assert set(wanted) == set(written)
            defined += np.isfinite(wanted[written[0]]).all()
            for quantity, value in wanted.items():
                assert_close(
                    found[f"{quantity}_approx"][row, column], value, (key, quantity, point)
                )
        assert defined >= 3, key


@pytest.mark.parametrize(("form", "factor"), [("hpm", 2), ("hpm_printed", 1)])
def test_the_assisted_pellet_forms(form, factor):
    """With the exact centre values of zero and first order, and a known one of order 2."""
    cases = [(phi, n, c_s) for phi in PHI for n in (0, 1) for c_s in (0.1, 10)]
    phi, n, c_s = (xr.DataArray(list(column), dims="case") for column in zip(*cases, strict=True))
    options = {"approximations": [form], "profiles": list(POSITIONS), "tolerance": 1e-10}
    found = sweep.solve("spherical_pellet", options, phi=phi, n=n, c_s=c_s).isel(approximation=0)
    assert (found.status == 0).all()
    for index, (phi, n, c_s) in enumerate(cases):
        exact = literal.FORMS["spherical_pellet"]["first_order" if n else "zero_order"]

        def assisted(phi, c_s, n=n, exact=exact):
            return literal.pellet_hpm(phi, n, c_s, exact(phi, mpf(n), c_s)["c"](0), factor)

        for name, wanted in expected(assisted, {"phi": phi, "c_s": c_s}, ()).items():
            assert_close(found[f"{name}_approx"][index], wanted, (name, phi, n, c_s), 1e-9)

    options["profiles"] = [0.5]
    found = sweep.solve("spherical_pellet", options, phi=1, n=[2, 3], c_s=1).squeeze()
    with mp.workdps(60):
        wanted = literal.pellet_hpm(mpf(1), 2, mpf(1), mpf("0.863972"), factor)
        assert float(found.c_approx[0]) == pytest.approx(float(wanted["c"](0.5)), abs=1e-6)
        assert float(found.eta_approx[0]) == pytest.approx(float(wanted["eta"]), abs=3e-6)
    assert np.isnan(found.eta_approx[1])


def test_assisting_a_form_does_not_cost_a_steep_pellet_its_status():
    assert (sweep.solve("spherical_pellet", phi=[100, 1000], n=1.1).status == 0).all()


@pytest.mark.parametrize(
    ("n", "last"), [(0, 2**0.5), (0.5, 1.9657), (-1, 2.38)], ids=["zero", "half", "negative"]
)
def test_the_power_series_ends_where_its_root_does(n, last):
    phi = last * np.array([0.99, 0.9999, 1.003])
    found = ClosedForms(load_model("power_law_slab"), ["hpm"]).evaluate([phi, [n] * 3])
    assert list(np.isfinite(found["eta_approx"][0])) == [True, True, False]
