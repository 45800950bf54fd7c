"""Where a surrogate returns 0 it is within its tolerance, at points that it has never seen."""

import collections
import csv
import pickle
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep.progress import Progress
from sweep.surrogates.api import Surrogate, load
from sweep.surrogates.discontinuities import find_jumps
from sweep.surrogates.goal import make_goal
from sweep.surrogates.verification import refine_and_verify

QUIET = {"progress": False}


def fractions(inputs, count=20_000):
    """A tenth of the values lie on the faces."""
    return np.random.default_rng(11).uniform(-0.05, 1.05, (inputs, count)).clip(0, 1)


def test_it_meets_the_tolerance_and_stays_off_jumps_and_failures(fitted):
    u = fractions(2)
    length, m = 0.5 + 1.5 * u[0], (0.2 * 25 ** u[1]).clip(0.2, 5)
    switched, net, status = fitted(length, m)
    tip, good = 1 / np.cosh(m * length), status == 0
    exact = tip * np.where(m * length > 1.3, 3, 1)
    np.testing.assert_allclose(switched[good], exact[good], rtol=1e-5)
    np.testing.assert_allclose(net[good], tip[good] - 0.5, rtol=1e-5, atol=1e-6)
    assert (status[m * length >= 8] == 2).all()
    assert (status[(abs(m * length - 1.3) > 0.3) & (m * length < 6.5)] == 0).all()
    on_jump = np.linspace(0.5, 2, 5000)
    assert (fitted(m=1.3 / on_jump, L=on_jump)[-1] == 2).all()


def test_the_report_is_true_of_other_random_points(fitted):
    report, u = fitted.report, np.random.default_rng(3).random((2, 50_000))
    length, m = 0.5 + 1.5 * u[0], 0.2 * 25 ** u[1]
    _, net, status = fitted(length, m)
    errors = abs(net - 1 / np.cosh(m * length) + 0.5)[status == 0]
    assert report.met and report.covered > 0.9 and report.points <= 100_000
    assert report.covered + report.jumps + report.failed == pytest.approx(1)
    assert report.covered == pytest.approx((status == 0).mean(), abs=0.01)
    assert report.errors["net"].absolute[1] == pytest.approx(np.percentile(errors, 99.9), rel=0.3)
    assert set(report.failures) == {"invalid_parameters"}


def test_outside_the_box_it_gives_the_nearest_point(fitted):
    *outside, status = fitted([0.1, 3, -np.inf, 1], [1, 0, np.inf, -1])
    np.testing.assert_array_equal(outside, fitted([0.5, 2, 0.5, 1], [1, 0.2, 5, 0.2])[:-1])
    assert (status == 1).all()
    np.testing.assert_array_equal(fitted(np.nan, 1), [np.nan, np.nan, 1])
    assert pickle.loads(pickle.dumps(fitted))(1, 1) == fitted(1, 1)


def test_an_ignition_against_the_reference_table():
    with (Path(__file__).parents[1] / "reference" / "weisz_hicks.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["gamma"]) == 20]
    first = collections.defaultdict(lambda: np.inf)
    for row in (row for row in rows if float(row["s"]) == 2):
        key = float(row["phi"]), float(row["beta"])
        first[key] = min(first[key], float(row["eta"]))
    box = {"phi": {"log": [0.1, 10]}, "beta": {"linear": [-0.3, 0.6]}}
    config = {"model": "weisz_hicks", "parameters": box}
    pellet = sweep.surrogate(config, max_points=40_000, **QUIET)
    eta, status = pellet(*np.transpose(list(first)))
    assert pellet.report.met and pellet.report.covered > 0.9 and (status == 0).sum() >= 6
    np.testing.assert_allclose(eta[status == 0], np.array([*first.values()])[status == 0], 1e-3)
    beta = np.linspace(0.3, 0.6, 30)
    folds = sweep.solve("weisz_hicks", {"approximations": [], "branches": "all"}, beta=beta).fold
    assert (pellet(folds.max("fold_index"), beta)[-1] == 2).all()


class Formula:
    """In place of the solver, for boxes that would take it too long."""

    def __init__(self, function):
        self.function, self.points, self.failures = function, 0, {}

    def __call__(self, points, stage=""):
        self.points += len(points)
        return self.function(*points.T)[:, None]


def fit_formula(function, inputs, rtol, atol=0, max_points=200_000):
    names = [f"p{k}" for k in range(inputs)]
    model = {
        "domain": [0, 1],
        "parameters": dict.fromkeys(names, 0),
        "equations": {"u": f"u'' = {' + '.join(names)}"},
        "boundary": {"left": "u = 0", "right": "u = 0"},
        "outputs": {"y": "u'(0)"},
    }
    box = load({"model": model, "parameters": dict.fromkeys(names, {"linear": [0, 1]})})
    goal = make_goal(box, None, rtol, atol, max_points, 100_000)
    return Surrogate(goal, *refine_and_verify(goal, Formula(function), 0, 1, Progress(False)))


FORMULAS = {
    "constant": (1, 1e-9, 0, lambda x: 3 + 0 * x),
    "a kink": (1, 1e-6, 0, lambda x: 1 + abs(x - 0.3)),
    "a narrow peak": (1, 1e-3, 0, lambda x: 1 + np.exp(-(((x - 0.4321) / 2e-4) ** 2))),
    "a jump at a cut": (2, 1e-4, 0, lambda x, y: np.exp(y) + (x >= 0.5)),
    "a small jump": (2, 1e-6, 0, lambda x, y: np.exp(3 * x * y) * (1 + 1e-4 * (x + y / 9 > 0.6))),
    "an island": (2, 1e-3, 0, lambda x, y: 1 + x + (np.hypot(x - 0.3, y - 0.6) < 0.03)),
    "negative decades": (2, 1e-6, 0, lambda x, y: -np.exp(200 * x * y - 300)),
    "huge": (2, 1e-5, 0, lambda x, y: 1e200 / (1.1 - x * y)),
    "through 0": (3, 1e-3, 1e-4, lambda x, y, z: np.exp(4 * x) * (y - z)),
    "only atol": (2, 0, 1e-6, lambda x, y: np.sin(9 * x + y)),
    "eight inputs": (8, 1e-2, 0, lambda *x: 1 / (1 + sum(v / k for k, v in enumerate(x, 2)))),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_hard_shapes(name):
    inputs, rtol, atol, function = FORMULAS[name]
    made, u = fit_formula(function, inputs, rtol, atol), fractions(inputs)
    values, status = made(*u)
    assert made.report.met and made.report.covered > 0.96
    assert bool(made.report.jumps) == ("jump" in name or "island" in name)
    np.testing.assert_allclose(values[status == 0], function(*u)[status == 0], rtol, atol)


def test_a_jump_is_told_from_a_steep_rise():
    ends, places = np.tile([[[0.0], [1.0]]], (50, 1, 1)), np.random.default_rng(2).random(50)
    for place, segment in zip(places, ends[:, None], strict=True):
        shapes = {
            lambda x, at=place: x + 0.01 * (x > at): True,
            lambda x, at=place: np.tanh((x - at) / 1e-3): False,
            lambda x, at=place: abs(x - at): False,
        }
        for shape, jumps in shapes.items():
            found = find_jumps(shape, lambda y: 1e-6 + 0 * y, segment, shape(segment)).item()
            assert abs(found - place) < 2e-5 if jumps else np.isnan(found)


@pytest.mark.parametrize("budget", [{"max_points": 400}, {"max_size": 150}], ids=str)
def test_a_budget_is_kept_and_what_falls_short_returns_2(fin, budget):
    config = fin(m={"log": [0.01, 100]}, L={"log": [0.1, 10]})
    with pytest.warns(UserWarning, match="not met in .* of the box.* times the tolerance"):
        made = sweep.surrogate(config, rtol=1e-7, **budget, **QUIET)
    report, u = made.report, fractions(2)
    assert not report.met and report.miss.of_tolerance > 1
    assert report.points <= budget.get("max_points", np.inf)
    assert report.size <= budget.get("max_size", np.inf)
    m, length = (0.01 * 1e4 ** u[0]).clip(0.01, 100), (0.1 * 100 ** u[1]).clip(0.1, 10)
    values, status = made(m, length)
    exact = np.tanh(m * length) / (m * length)
    np.testing.assert_allclose(values[status == 0], exact[status == 0], rtol=1e-7)
    assert np.isfinite(values).all() and (status == 2).any()


def test_points_that_miss_only_a_needless_accuracy_leave_no_holes(fin):
    config, m = fin(m={"log": [0.1, 3]}) | {"solver": {"tolerance": 1e-17}}, np.array([0.2, 2])
    assert (sweep.solve(config["model"], config["solver"], m=m).status == 1).all()
    made = sweep.surrogate(config, rtol=1e-5, max_points=400, **QUIET)
    assert made.report.covered == 1
    np.testing.assert_allclose(made(m)[0], np.tanh(m) / m, rtol=1e-5)


def test_threads_and_a_cluster_make_the_same_surrogate(fin):
    from distributed import Client

    config, m = fin(m={"log": [0.1, 30]}), np.geomspace(0.1, 30, 100)
    options = {"rtol": 1e-6, "max_points": 2000} | QUIET
    alone = sweep.surrogate(config, workers=1, **options)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with Client(n_workers=1, protocol="tcp://", set_as_default=False, **local) as client:
        others = [{"workers": 3}, {"scheduler": client}]
        for other in (sweep.surrogate(config, **each, **options) for each in others):
            np.testing.assert_array_equal(other(m), alone(m))
    np.testing.assert_allclose(alone(m)[0], np.tanh(m) / m, rtol=1e-6)
