"""No status rests on one sample, one guess or one side of the easy end."""

import itertools

import numpy as np
import pytest
from cases import assert_promise, model, solve
from click.testing import CliRunner
from mpmath import pcfd
from scipy.optimize import brentq

import sweep
from kernels.status import Cause, Remark, Status
from sweep.cli import main
from sweep.formulation.singular import bounds
from sweep.solver.verdict import Evidence, verdict

SLOPE, ALONG = {"slope": "u'(0)"}, 'continuation = "lam"'


def bratu_centres(lam):
    """Of u'' + lam exp(u) = 0 with u = 0 at 0 and 1: the lower state and the upper."""
    roots = (brentq(lambda t: t - np.sqrt(lam / 8) * np.cosh(t), *x) for x in ((0, 1.2), (1.2, 30)))
    return [2 * np.log(np.cosh(t)) for t in roots]


def test_only_whole_evidence_gives_status_0_or_3():
    names = ["valid", "has_state", "complete", "turns_back", "stays_away", "one_sided", "misfit"]
    rows = np.array(list(itertools.product([False, True], repeat=len(names) + 1))).T
    known, given = Evidence(rows.shape[1]), dict(zip(names, rows, strict=False))
    for name, row in given.items():
        getattr(known, name)[:] = row
    known.add_estimates(
        np.arange(rows.shape[1]), np.where(rows[-1], 1e-9, np.nan), Cause.UNRESOLVED
    )
    status, cause = verdict(known, 1e-8)
    valid, state, complete, turns, away, one_sided, misfit, accurate = rows
    assert ((status == 0) == (valid & state & complete & accurate & ~misfit)).all()
    assert ((status == 3) == (valid & ~state & turns & away & one_sided)).all()
    assert ((cause == Cause.NONE) == (status == 0)).all()


def test_a_point_of_which_nothing_is_known_has_not_converged():
    known = Evidence(1)
    known.valid[:] = True
    assert verdict(known, 1e-8).status == Status.NO_CONVERGENCE


def test_the_residual_shows_a_formulation_that_solves_another_problem(monkeypatch):
    """It is made to take u - e for a multiple of u, which it is only for e = 0."""
    monkeypatch.setattr(bounds, "is_zero", lambda _: True)
    reversible = model(
        "u'' = 4*(u - e)", ["u' = 0"], ["u' = 1"], "e", "# spoilt", bounds={"u": "{ min = 0 }"}
    )
    result = solve(reversible, (), e=[0, 1e-3, 0.3])
    assert result["cause"].tolist() == [Cause.NONE, Cause.MISFIT, Cause.MISFIT]


def test_a_root_in_a_branch_that_is_not_taken_sets_no_bound():
    by_field = model("u'' = 3 + if(u > 2, sqrt(u - 2), 0)", ["u' = 0"], ["u = a"], "a")
    assert_promise(solve(by_field, [0], a=[1.0]), u=[[-0.5]])
    by_parameter = model("u'' = if(a > 0, sqrt(u), 3)", ["u' = 0"], ["u = 1"], "a")
    assert_promise(solve(by_parameter, [0], a=[-1.0]), u=[[-0.5]])


def test_a_multiple_of_a_field_may_have_either_sign():
    problem = model("u'' = max(k*u, 0)", ["u' = 0"], ["u = 1"], "k", bounds={"u": "{ min = 0 }"})
    assert_promise(solve(problem, [0], k=[4, -4]), u=[[1 / np.cosh(2)], [1]])


def test_no_solution_is_not_claimed_for_a_source_that_changes_its_sign():
    """With c > 0 an oscillation about u = log(c) fits the domain, for a large enough lam."""
    problem = model("u'' + lam*(exp(u) - c) = 0", ["u = 0"], ["u = 0"], "lam c", ALONG)
    result = solve(problem, (), lam=100, c=[0, 0.5])
    assert result["status"][0] == Status.NO_SOLUTION != result["status"][1]


def test_a_second_field_can_limit_a_runaway():
    """m is the integral of exp(u). The curve falls far before it rises again."""
    equations = {"u": "u'' + lam*exp(u)/(1 + b*m)^2 = 0", "v": "v' = exp(u)", "m": "m' = 0"}
    left, right = ["u' = 0", "v = 0"], ["u = 0", "m = v"]
    problem = model(equations, left, right, "lam b", ALONG, outputs={"centre": "u(0)"})
    t, b = 10.0, 1e-4
    lam = 2 * (t / np.cosh(t)) ** 2 * (1 + b * np.sinh(2 * t) / (2 * t)) ** 2
    assert_promise(solve(problem, (), lam=lam, b=b), centre=2 * np.log(np.cosh(t)))


def test_the_state_nearest_to_a_distant_guess():
    problem = model(
        "u'' + exp(u) = 0",
        ["u = 0"],
        ["u = 0"],
        "A",
        guess={"u": "4*A*x*(1 - x)"},
        outputs={"centre": "u(0.5)"},
    )
    heights, (lower, upper) = np.array([0.1, 1.9, 2.3, 3, 20]), bratu_centres(1)
    result = solve(problem, (), A=heights)
    assert_promise(result, centre=np.where(heights < (lower + upper) / 2, lower, upper))
    assert not result["remark"].any()


def test_a_member_of_a_continuum_is_flagged():
    """Any g has a solution that decays as x^-g. Those that decay fastest are isolated.

    Some of these guesses lead to a g of hundreds, whose tail is far below the error of a mesh.
    """
    problem = model(
        "u'' + (x + 1)*u' + g*u = 0",
        ["u = 0", "u' = 1"],
        ["u = 0"],
        "start",
        'domain = [0, "inf"]',
        unknowns={"g": '{ guess = "start" }'},
        guess={"u": "x/(1 + x)^(start + 1)"},
    )
    result = solve(problem, (), start=[0.9, 1, 2, 2.5, 4, 5, 6.5, *np.linspace(3, 12, 56)])
    assert Cause.CONTINUUM in result["cause"] and (result["status"] == 0).sum() > 20
    for g in result["g"][result["status"] == 0]:
        assert pcfd(g * (1 - 1e-8) - 1, 1) * pcfd(g * (1 + 1e-8) - 1, 1) < 0


def test_no_eigenvalue_is_found_where_every_mode_decays():
    """Both exponents are negative for any g > 0, so the limit selects nothing."""
    problem = model(
        "u'' + 30*u' + g*u = 0",
        ["u = 0", "u' = 1"],
        ["u = 0"],
        "start",
        'domain = [0, "inf"]',
        unknowns={"g": '{ guess = "start" }'},
        guess={"u": "x*exp(-x)"},
    )
    assert (solve(problem, (), start=np.geomspace(25, 120, 8))["status"] != 0).all()


def test_an_eigenvalue_halfway_between_two_is_flagged():
    problem = model(
        "u'' + pi^2*g*u = 0",
        ["u = 0", "u' = 1"],
        ["u = 0"],
        "start",
        unknowns={"g": '{ guess = "start" }'},
    )
    result = solve(problem, (), start=[-50, 2.2, 2.5, 2.8, 6, 7, 95])
    clear = np.arange(7) != 2
    assert result["g"][clear] == pytest.approx([1, 1, 4, 4, 9, 100], rel=1e-8)
    assert result["cause"].tolist() == np.where(clear, 0, Cause.AMBIGUOUS_GUESS).tolist()


def test_the_position_of_a_top_is_given_only_where_it_shows():
    outputs = {"where": "argmax(u)", "there": "u(argmax(u))"}
    problem = model("u'' = phi^2*(u - 1)", ["u = 0"], ["u = 0.5"], "phi", outputs=outputs)
    phi = np.array([3.0, 20, 55, 200])
    result = solve(problem, (), phi=phi)
    where = 0.5 + np.log((2 - np.exp(-phi)) / (1 - 2 * np.exp(-phi))) / (2 * phi)
    assert result["status"].tolist() == [0, 0, 1, 1]
    assert result["where"][:2] == pytest.approx(where[:2], rel=1e-8)


@pytest.mark.parametrize(
    ("top", "equation", "values", "remark", "words"),
    [
        (ALONG, "u'' + 20*u - u^3 + lam = 0", [1, 100], Remark.OFF_FIRST_CURVE, "another state"),
        ('guess.u = "sin(pi*x)"', "u'' + lam*u*(1 - u) = 0", [30, 5], Remark.UNLIKE_GUESS, "like"),
        ("", "u'' + lam*exp(u/(1 + u/8)) = 0", [1, 9], Remark.ONE_OF_SEVERAL, "`continuation`"),
    ],
)
def test_the_summary_counts_states_that_may_not_be_meant(
    top, equation, values, remark, words, tmp_path
):
    (tmp_path / "study.toml").write_text(f"""
        parameters.lam = {values}
        output.variables = ["remark"]
        [model]
        {top}
        domain = [0, 1]
        parameters.lam = 1
        equations.u = "{equation}"
        boundary = {{ left = "u = 0", right = "u = 0" }}
    """)
    done = CliRunner().invoke(
        main, ["run", str(tmp_path / "study.toml"), "-o", str(tmp_path / "r.nc")]
    )
    assert done.exit_code == 0 and "1 converged point: " in done.output and words in done.output
    with sweep.open_result(tmp_path / "r.nc") as result:
        assert result.remark.values.tolist() == [Remark.NONE, remark]
