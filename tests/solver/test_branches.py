"""Which solution is returned, all of them, and none."""

import numpy as np
import pytest
from cases import X, assert_promise, model, solve
from scipy.optimize import brentq

from kernels.status import Limit, Status
from sweep.model import load_model

FOLD_B = brentq(lambda b: b * np.tanh(b) - 1, 1, 2, xtol=1e-15)
FOLD = 8 * (FOLD_B / np.cosh(FOLD_B)) ** 2
ALL = {"branches": "all"}


def bratu(top='continuation = "lam"', **tables):
    return model(
        "u'' + lam*exp(u) = 0",
        ["u = 0"],
        ["u = 0"],
        "lam",
        top,
        outputs={"slope": "u'(0)"},
        **tables,
    )


def bratu_exact(lam, upper):
    bracket = (FOLD_B, 50) if upper else (0, FOLD_B)
    b = np.array(
        [brentq(lambda b, v=v: 8 * (b / np.cosh(b)) ** 2 - v, *bracket, xtol=1e-16) for v in lam]
    )
    u = 2 * np.log(np.cosh(b[:, None]) / np.cosh(b[:, None] * (2 * X - 1)))
    return {"u": u, "slope": 4 * b * np.tanh(b)}


LAMBDAS = [1e-3, 0.5, 1, 2, 3, 3.5, FOLD * (1 - 1e-4), FOLD * (1 - 1e-7)]


@pytest.mark.parametrize("top", ["", 'continuation = "lam"'])
def test_bratu_gives_the_lower_branch_and_nothing_past_the_fold(top):
    assert_promise(solve(bratu(top), lam=LAMBDAS), **bratu_exact(LAMBDAS, upper=False))
    beyond = solve(bratu(top), lam=[FOLD * (1 + 1e-7), 3.52, 4, 10, 1000])
    assert (beyond["status"] == Status.NO_SOLUTION).all()
    assert np.isnan(beyond["slope"]).all() and np.isnan(beyond["u"]).all()


def test_bratu_has_two_branches_and_one_fold():
    result = solve(bratu(), settings=ALL, lam=LAMBDAS)
    assert (result["solutions"] == 2).all()
    for k in (0, 1):
        branch = {name: result[name][:, k] for name in ("u", "slope")} | {
            "status": result["status"]
        }
        assert_promise(branch, **bratu_exact(LAMBDAS, upper=k))
    np.testing.assert_allclose(result["fold"][:, 0], FOLD, rtol=1e-8)
    assert np.isnan(result["fold"][:, 1:]).all() and np.isnan(result["slope"][:, 2:]).all()
    beyond = solve(bratu(), settings=ALL, lam=4)
    assert (beyond["status"][0], beyond["solutions"][0]) == (Status.NO_SOLUTION, 0)


@pytest.mark.parametrize("guess", ["4*sin(pi*x)", "16*x*(1 - x)"])
def test_a_guess_selects_the_upper_branch(guess):
    lam = [0.5, 1, 2, 3, 3.5]
    problem = bratu(guess={"u": guess})
    assert_promise(solve(problem, lam=lam), **bratu_exact(lam, upper=True))
    assert solve(problem, lam=4)["status"][0] == Status.NO_SOLUTION


def test_on_the_fold_itself_nothing_is_claimed():
    assert solve(bratu(), lam=FOLD)["status"][0] in (
        Status.TOLERANCE_NOT_MET,
        Status.NO_CONVERGENCE,
    )


def test_the_spiral_of_a_sphere_ends_without_a_solution_beyond_its_first_fold():
    problem = model(
        "u'' + 2/x*u' + lam*exp(u) = 0", ["u' = 0"], ["u = 0"], "lam", 'continuation = "lam"'
    )
    assert solve(problem, lam=[3.32, 3.33, 9])["status"].tolist() == [0, 3, 3]  # the fold: 3.32199


def test_a_cylinder_has_two_states_below_its_explosion_limit_and_none_above():
    problem = model(
        "u'' + 1/x*u' + lam*exp(u) = 0", ["u' = 0"], ["u = 0"], "lam", outputs={"centre": "u(0)"}
    )
    assert solve(problem, lam=[2.01, 50])["status"].tolist() == [Status.NO_SOLUTION] * 2
    lam = np.array([0.1, 1.9])
    result = solve(problem, settings=ALL, lam=lam)
    assert result["solutions"].tolist() == [2, 2]
    for k, sign in enumerate((-1, 1)):
        b = ((4 - lam + sign * np.sqrt(16 - 8 * lam)) / lam)[:, None]
        exact = np.log(8 * b / lam[:, None]) - 2 * np.log1p(b * X**2)
        assert_promise({"status": result["status"], "u": result["u"][:, k]}, u=exact)


@pytest.mark.parametrize(
    ("gamma", "beta", "s", "folds"),
    [
        (20, 0.6, 0, [0.1305455, 0.2931387]),
        (20, 0.6, 1, [0.2145782, 0.4430247]),
        (30, 1, 2, [0.01192303, 0.1954883, 0.2429382, 0.3457854]),
        (40, 1, 2, [0.001300473, 0.1856559, 0.2146916, 0.2344002, 0.2886911, 0.2964240]),
    ],
)
def test_weisz_hicks_folds_are_found_from_any_modulus(gamma, beta, s, folds):
    phi = np.array([1e-4, 0.01, 0.2, 0.25, 1, 100])
    result = solve(
        load_model("weisz_hicks"), (), settings=ALL, phi=phi, gamma=gamma, beta=beta, s=s
    )
    assert (result["status"] == 0).all()
    np.testing.assert_allclose(result["fold"][:, : len(folds)], np.tile(folds, (6, 1)), rtol=5e-7)
    assert np.isnan(result["fold"][:, len(folds) :]).all()


def test_the_search_goes_on_past_the_folds_of_a_hot_spot():
    result = solve(load_model("weisz_hicks"), settings=ALL, phi=0.1, gamma=30, beta=1, s=2)
    assert (result["status"][0], result["solutions"][0]) == (Status.CONVERGED, 3)


def test_a_linear_problem_is_solved_beyond_its_resonances():
    k = np.array([1, 4, 7, 30, 100, 506.7])
    problem = model("u'' + k^2*u = 0", ["u = 0"], ["u = 1"], "k", 'continuation = "k"')
    assert_promise(solve(problem, k=k), u=np.sin(k[:, None] * X) / np.sin(k[:, None]))


def test_a_fork_leaves_the_search_for_all_states_unfinished():
    problem = model("u'' + lam*(u - u^3) = 0", ["u = 0"], ["u = 0"], "lam", 'continuation = "lam"')
    assert solve(problem, settings=ALL, lam=20)["status"][0] == Status.TOLERANCE_NOT_MET


@pytest.mark.parametrize(
    ("settings", "status", "limit"),
    [
        ({"max_steps": 3}, Status.NO_CONVERGENCE, Limit.MAX_STEPS),
        ({"max_cells": 40, "tolerance": 1e-11}, Status.TOLERANCE_NOT_MET, Limit.MAX_CELLS),
        ({"max_iterations": 1}, Status.NO_CONVERGENCE, Limit.MAX_ITERATIONS),
    ],
)
def test_a_limit_that_is_met_is_named(settings, status, limit):
    result = solve(load_model("weisz_hicks"), settings=settings, phi=10, gamma=20, beta=0.4, s=2)
    assert (result["status"][0], result["limit"][0]) == (status, limit)
    if status == Status.TOLERANCE_NOT_MET:
        assert abs(result["eta"][0] / 1.4626059371135 - 1) < result["error_estimate"][0] < 1e-3


def test_more_states_than_there_is_room_for_is_not_converged():
    settings = ALL | {"max_branches": 4}
    result = solve(load_model("weisz_hicks"), settings=settings, phi=0.22, gamma=40, beta=1, s=2)
    assert (result["status"][0], result["limit"][0]) == (
        Status.TOLERANCE_NOT_MET,
        Limit.MAX_BRANCHES,
    )
