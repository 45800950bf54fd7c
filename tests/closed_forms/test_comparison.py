"""Values and error measures, against exact results and dense sampling."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate, special

from sweep.closed_forms import ClosedForms
from sweep.model import builtin_models, load_model, parse_model

# The true solution is u = 0, so that a closed form is its own error.
SHAPES = """
name = "shapes"
domain = [0, 1]
[parameters]
m = { default = 1 }
a = { default = 0.5 }
[equations]
u = "u'' = 0"
[boundary]
left = ["u = 0"]
right = ["u = 0"]
[outputs]
area = "integral(u)"
start = "u(0)"
slope = "u'(1)"
[approximations]
layers.u = "exp(-m*x) - a*exp(-m*(1 - x))"
bumps.u = "a*m*x*exp(-m*x) + (1 - a)*m*(1 - x)*exp(-m*(1 - x))"
waves.u = "sin(m*x)*(1 + 0.1*sin(3*x + 6*a))"
tent.u = "min(x/a, (1 - x)/(1 - a))"
front.u = "x*(1 - x)*(1 + tanh(m*(x - a)))"
power.u = "x^m"
mirrored.u = "(1 - x)^m"
step.u = "1 if x < a else m"
hole.u = "sqrt(abs(x - 0.5) - a)"
[approximations.normalised]
unknowns.k = { equation = "integral(exp(-k*x)) = a", bracket = [0, 1e6] }
unknowns.j = { equation = "j^2 = k", bracket = [0, "k + 1"] }
valid = "j > m"
u = "exp(-j^2*x)"
"""
SAMPLED = {
    "layers": lambda m, a, x: np.exp(-m * x) - a * np.exp(-m * (1 - x)),
    "bumps": lambda m, a, x: m * (a * x * np.exp(-m * x) + (1 - a) * (1 - x) * np.exp(m * (x - 1))),
    "waves": lambda m, a, x: np.sin(m * x) * (1 + 0.1 * np.sin(3 * x + 6 * a)),
    "tent": lambda m, a, x: np.minimum(x / a, (1 - x) / (1 - a)),
    "front": lambda m, a, x: x * (1 - x) * (1 + np.tanh(m * (x - a))),
}
BEAD = """
name = "bead"
domain = [0, "R"]
[parameters]
m = { default = 1 }
R = { default = 1 }
[equations]
u = "u'' + 2/x*u' = (m/R)^2*u"
v = "v'' = 0"
[boundary]
left = ["u' = 0", "v = 0"]
right = ["u = 1", "v = 1"]
[bounds]
u = { min = 0 }
[outputs]
eta = "3*R*u'(R)/m^2"
mean = "3*integral(x^2*u)/R^3"
centre = "u(0)"
flat = "u'(0)"
flux = "v'(0)"
core = "dead_core(u)"
[approximations]
exact = { u = "R*sinh(m*x/R)/(x*sinh(m))", v = "x/R" }
cancelling = { u = "R*(exp(m*(x/R - 1)) - exp(-m*(x/R + 1)))/(x*(1 - exp(-2*m)))", v = "x/R" }
second_only = { v = "(x/R)^2", eta = "1/(m - 2)" }
assisted = { u = "true(u(0))", valid = "m < 4" }
"""


@pytest.fixture(scope="module")
def shape(profiles):
    model = parse_model(SHAPES, "shapes")

    def shape(name, m, a=0.5):
        parameters = np.array(np.broadcast_arrays(np.atleast_1d(m), a), float)
        count = parameters.shape[1]
        meshes = [np.linspace(0, 1, 2 + i % 9) ** (1 + i % 2 / 2) for i in range(count)]
        truth = profiles(meshes, lambda _, x: [0 * x])
        results = ClosedForms(model, [name]).compare(parameters, truth, np.ones((3, count)))
        return {key: values[0] for key, values in results.items()}

    return shape


@pytest.mark.parametrize("name", SAMPLED)
def test_field_error_is_the_maximum(shape, name):
    rng = np.random.default_rng(8)
    m, a = 10 ** rng.uniform(0, 2.3 if name == "waves" else 5, 90), rng.uniform(0.05, 0.95, 90)
    near = np.geomspace(1e-8, 0.1, 2000)
    expected = []
    for point in zip(m, a, strict=True):
        x = np.r_[0:1:20001j, near, 1 - near, np.minimum(point[1] + near, 1)]
        expected.append(np.abs(SAMPLED[name](*point, x)).max())
    np.testing.assert_allclose(shape(name, m, a)["u_error"], expected, rtol=1e-3)


def test_integrals_with_end_layers(shape):
    m, a = np.geomspace(1e-2, 1e6, 60), np.resize([0, 0.5, -3, 1e-4, 50], 60)
    found = shape("layers", m, a)
    np.testing.assert_allclose(found["area_approx"], (1 - a) * -np.expm1(-m) / m, rtol=1e-9)
    np.testing.assert_allclose(
        found["area_approx"][m < 1e3], ((a - 1) * np.expm1(-m) / m)[m < 1e3], 1e-12
    )
    residual = m**4 * ((1 + a * a) * -np.expm1(-2 * m) / (2 * m) - 2 * a * np.exp(-m))
    np.testing.assert_allclose(found["residual"], residual, rtol=1e-6)


def test_integrals_with_kinks_and_jumps(shape):
    a = np.random.default_rng(9).uniform(0.001, 0.999, 300)
    np.testing.assert_allclose(shape("tent", 1, a)["area_approx"], 0.5, rtol=1e-11)
    np.testing.assert_allclose(shape("step", 3, a)["area_approx"], 3 - 2 * a, rtol=1e-10)


def test_integrals_with_singular_ends(shape):
    m = np.array([0.1, 0.5, 1.5, 2.5, -0.25, -0.5, -1, -2])
    expected = np.where(m > -1, 1 / np.maximum(m + 1, 0.1), np.nan)
    np.testing.assert_allclose(shape("power", m)["area_approx"], expected, rtol=1e-11)
    np.testing.assert_allclose(shape("mirrored", m)["area_approx"], expected, rtol=1e-5)
    assert np.isnan(shape("power", [0.5, 1.5])["residual"]).all()
    assert np.isnan(shape("power", -0.5)["u_error"]).all()


def test_a_form_that_is_undefined_in_part_has_no_error(shape):
    found = shape("hole", 1, 0.1)
    assert np.isnan([found["u_error"], found["area_approx"], found["residual"]]).all()
    assert found["start_approx"] == pytest.approx(0.4**0.5, rel=1e-15)


def test_unknowns_in_integrals_brackets_and_conditions(shape):
    a = np.array([0.9, 0.1, 1e-3, 1.5, 0.9])
    found = shape("normalised", [0, 0, 0, 0, 1], a)
    k = 1 / a + special.lambertw(-np.exp(-1 / a) / a).real
    k[3:] = np.nan  # no root; not valid
    np.testing.assert_allclose(found["slope_approx"], -k * np.exp(-k), rtol=1e-11)
    np.testing.assert_allclose(found["area_approx"], a + 0 * k, rtol=1e-12)
    assert np.isnan([found[name][3:] for name in found]).all()


@pytest.fixture(scope="module")
def bead(profiles):
    model = parse_model(BEAD, "bead")
    m, radius = np.array([0.1, 2, 3, 30, 300, 5]), np.array([1, 1, 1e-5, 1, 7, 1])

    def exact(point, x):
        r = x / radius[point]
        return [np.sinh(m[point] * r) / (r * np.sinh(m[point])), r]

    meshes = [r * np.linspace(0, 1, 3 + 2 * int(k)) for k, r in zip(m, radius, strict=True)]
    eta = 3 * (m / np.tanh(m) - 1) / m**2
    outputs = np.array([eta, eta, m / np.sinh(m), 0 * m, 1 / radius, 0 * m])
    forms = ClosedForms(model, list(model.approximations))
    assert len(forms.assists) == 1
    truth = profiles([*meshes[:-1], None], exact)
    found = forms.compare([m, radius], truth, outputs, outputs[2:3], [0, 0.5, 1])
    return forms, m, radius, outputs, found


def test_an_exact_form_that_is_zero_over_zero_at_the_centre(bead):
    _, m, _, outputs, found = bead
    for row in (0, 1):
        for name, true in zip(["eta", "mean", "centre"], outputs, strict=False):
            np.testing.assert_allclose(found[f"{name}_approx"][row], true, rtol=1e-10)
        expected = np.stack([outputs[2], 1 / np.cosh(m / 2), 1 + 0 * m], axis=1)
        np.testing.assert_allclose(found["u_approx"][row], expected, rtol=1e-10)
    assert (found["u_error"][:2, :-1] < 1e-8).all()
    assert (np.abs(found["flat_approx"][:2] * bead[2]) < 1e-8).all()
    assert (found["residual"][:2] * bead[2] ** 3 < 1e-16).all()


def test_what_is_not_given_is_nan(bead):
    _, m, radius, outputs, found = bead
    assert np.isnan(found["core_approx"]).all()
    for name in ("mean_approx", "centre_error", "u_error", "u_approx", "residual"):
        assert np.isnan(found[name][2]).all()
    np.testing.assert_allclose(found["v_error"][2, :-1], 0.25, rtol=1e-3)
    assert found["flux_error"][2, :-1].tolist() == [-1] * 5
    with np.errstate(divide="ignore"):
        eta = np.where(m == 2, np.nan, 1 / (m - 2))
    np.testing.assert_allclose(found["eta_error"][2, :-1], (eta / outputs[0] - 1)[:-1], rtol=1e-13)


def test_an_unsolved_point_has_values_and_no_errors(bead):
    found = bead[-1]
    assert np.isfinite([found["eta_approx"][0, -1], *found["u_approx"][0, -1]]).all()
    assert np.isnan([found[name][:, -1] for name in found if name.endswith("_error")]).all()


def test_assisted_forms(bead):
    forms, m, radius, outputs, found = bead
    expected = np.where(m < 4, 1 - outputs[2], np.nan)
    np.testing.assert_allclose(found["u_error"][3], expected, rtol=1e-6)
    alone = forms.evaluate([m, radius])
    assert set(alone) == {f"{name}_approx" for name in forms.model.outputs}
    assert np.isnan(alone["centre_approx"][3]).all()
    np.testing.assert_array_equal(alone["eta_approx"][:3], found["eta_approx"][:3])


def test_plain_formulas_beside_others():
    tables = {"plain": {"area": "1/m", "start": "sqrt(m)", "valid": "m < 5"}}
    model = parse_model(SHAPES, "shapes", tables)
    found = ClosedForms(model, ["plain", "step"]).evaluate([[-1, 0, 4, 5], [0.5] * 4])
    nan = np.nan
    np.testing.assert_allclose(
        found["area_approx"], [[-1, nan, 0.25, nan], [0, 0.5, 2.5, 3]], 0, 1e-9
    )
    np.testing.assert_array_equal(found["start_approx"], [[nan, 0, 2, nan], [1, 1, 1, 1]])
    assert ClosedForms(model, []).evaluate([[1], [1]])["area_approx"].shape == (0, 1)


def unsolved(profiles, model, name, **values):
    """The results that need no true solution."""
    defaults = {key: parameter.default for key, parameter in model.parameters.items()}
    parameters = np.array(np.broadcast_arrays(*(defaults | values).values()), float)
    count = parameters.shape[1]
    truth = profiles([[0, 1]] * count, lambda _, x: [0 * x] * len(model.fields))
    outputs = np.ones((len(model.outputs), count))
    found = ClosedForms(model, [name]).compare(parameters, truth, outputs, None, [0])
    return {key: values[0] for key, values in found.items()}


def test_centre_values_and_residuals_of_filobello_nino(profiles):
    n, phi = [2, 2, 0.5, 0.5, -1, -1], [0.3, 0.6] * 3
    found = unsolved(profiles, load_model("power_law_slab"), "hpm", n=n, phi=phi)
    centre = [0.958090536681, 0.859724737059, 0.955836657231, 0.833045373527]
    centre += [0.953170130325, 0.779108471265]
    residual = [7.752879e-16, 2.376725e-10, 4.299348e-18, 5.792073e-12, 5.140924e-14, 1.292332e-6]
    np.testing.assert_allclose(found["y_approx"][:, 0], centre, rtol=2e-12)
    np.testing.assert_allclose(found["residual"], residual, rtol=1e-6)


def test_a_root_is_found_up_to_its_fold(profiles):
    theta = np.linspace(0.1, 30, 300001)
    centre = 1 / np.polynomial.polynomial.polyval(theta, [1, 1 / 2, 1 / 48, -1 / 1440, 1 / 11520])
    phi = np.sqrt(theta * np.sqrt(centre)).max() * np.array([1 - 1e-3, 1 - 1e-8, 1 + 1e-8])
    found = unsolved(profiles, load_model("power_law_slab"), "hpm", n=0.5, phi=phi)
    assert np.isfinite(found["eta_approx"]).tolist() == [True, True, False]


def test_rates_in_and_beyond_a_dead_core(profiles):
    tables = {
        "core": {"y": "max(0, 1 - (1 - x)*phi*(1 - n)/sqrt(2*(1 + n)))^(2/(1 - n))"},
        "negative": {"y": "2*x - 1"},
    }
    model = load_model("power_law_slab", approximations=tables)
    assert (
        unsolved(profiles, model, "core", n=[0, 0.3, 0.5, -0.2], phi=9)["residual"] < 1e-15
    ).all()
    found = unsolved(profiles, model, "negative", n=[0.5, 1, 2], phi=1)
    np.testing.assert_allclose(found["residual"], [1 / 4, 1 / 3, 1 / 5], rtol=1e-6)


def test_a_dead_core_without_a_power_and_a_source_that_is_not_one(profiles):
    text = SHAPES.replace("u'' = 0", "-u'' = -m") + "[bounds]\nu = { min = 0 }"
    model = parse_model(text, "sink", {"rest": {"u": "0"}})
    assert unsolved(profiles, model, "rest", m=[2, -2])["residual"] == pytest.approx([0, 4])


def test_a_divergent_residual_is_never_taken_for_noise(profiles):
    model = load_model("spherical_pellet", approximations={"kinked": {"c": "x - 2*xlogx(x)"}})
    found = unsolved(profiles, model, "kinked", phi=np.geomspace(0.1, 1e3, 2000), n=0)
    assert np.isnan(found["residual"]).all()


def test_a_residual_that_jumps_at_a_thin_shell(profiles):
    model = load_model(
        "power_law_slab", approximations={"shell": {"y": "max(0, 1 - phi*(1 - x))^2"}}
    )
    phi = np.geomspace(1.01, 1e4, 500)
    found = unsolved(profiles, model, "shell", phi=phi, n=1)
    np.testing.assert_allclose(found["residual"], phi**3 * (4 - 4 / 3 + 1 / 5), rtol=1e-5)


def test_a_sharply_peaked_integrand():
    gamma, beta = np.array([[60, 40, 20, 60], [1, 1, 0.1, -0.6]])
    model = load_model("weisz_hicks")
    found = ClosedForms(model, ["generalised_thiele"]).evaluate([[1e15] * 4, gamma, beta, [0] * 4])

    def rate(u, g, b):
        return u * np.exp(g * b * (1 - u) / (1 + b * (1 - u)))

    means = [integrate.quad(rate, 0, 1, p, 0, 0, 1e-13)[0] for p in zip(gamma, beta, strict=True)]
    np.testing.assert_allclose(found["eta_approx"][0], np.sqrt(2 * np.array(means)) / 1e15, 1e-12)


@pytest.mark.parametrize("name", builtin_models())
def test_a_point_does_not_depend_on_its_batch(profiles, name):
    model = load_model(name)
    forms = ClosedForms(model, list(model.approximations))
    rng = np.random.default_rng(10)
    defaults = np.array([parameter.default for parameter in model.parameters.values()])
    scatter = np.where(
        rng.random((len(defaults), 40)) < 0.5, 1, rng.lognormal(0, 1, (len(defaults), 40))
    )
    parameters = defaults[:, None] * scatter
    meshes = [None if i % 11 == 5 else np.linspace(0, 1, rng.integers(2, 20)) for i in range(40)]
    truth = profiles(meshes, lambda i, x: [np.cos(i * x / 9)] * len(model.fields))
    outputs, assists = rng.random((len(model.outputs), 40)), rng.random((len(forms.assists), 40))

    def compare(points):
        part = truth._replace(first=truth.first[points], cells=truth.cells[points])
        return forms.compare(
            parameters[:, points], part, outputs[:, points], assists[:, points], [0, 0.3]
        )

    batches = [
        np.arange(40),
        rng.permutation(40)[:27],
        [3],
        [5],
        [],
        np.resize(np.arange(40), 8300),
    ]
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(compare, batches))
    assert np.isfinite(results[0][f"{next(iter(model.outputs))}_error"]).any(axis=1).sum() > 0
    for points, found in zip(batches, results, strict=True):
        for key, values in found.items():
            np.testing.assert_array_equal(values, results[0][key][:, points], err_msg=key)
