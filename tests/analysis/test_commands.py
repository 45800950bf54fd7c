"""The commands on real results of a first-order slab, where eta = tanh(m)/m and m^2 = k phi^2."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import dawsn

import sweep
from sweep.analysis.declarations import check_range
from sweep.grid.sweep_file import load_sweep
from sweep.model import builtin_models

SMALL = brentq(lambda m: (1 - m**2 / 3) * m / np.tanh(m) - 0.99, 0.1, 1)
LARGE = np.arctanh(1 / 1.01)
GRID = {"phi": {"log": [0.05, 20], "num": 241}, "k": [0.5, 1, 4]}
SOME = {"phi": {"log": [0.05, 20], "num": 9}, "k": [1, 4]}
SWEEPS = {
    "no axis": {},
    "no approximations": {"parameters": SOME, "approximations": []},
    "only the status": {"parameters": SOME, "output": {"variables": ["status"]}},
    "only errors": {"parameters": SOME, "output": {"variables": ["u_error"], "float32": True}},
    "all branches": {"parameters": SOME, "solver": {"branches": "all"}, "output": {"profiles": 3}},
    "sample": {
        "parameters": {"phi": {"log": [0.1, 9]}, "k": {"linear": [1, 2]}},
        "sample": {"num": 16},
    },
    "list and axis": {"points": "cases.csv", "parameters": {"a": [0, 1]}},
    "reduced": {"parameters": SOME | {"a": "2*k"}, "reduce": {"over": "k"}},
    "all reduced": {"parameters": SOME, "reduce": {"over": ["k", "phi"]}},
}


def run(path="a.nc", **config):
    sweep.run({"model": "slab.toml"} | config, path, progress=False).close()
    return path


def numbers(text, start):
    """Those on the first line that begins with `start`."""
    line = re.search(rf"^{start}(.*)", text, re.MULTILINE)[1]
    return [float(word) for word in re.findall(r"(?<!\w)-?\d[\d.e+-]*", line)]


def test_limits_are_those_of_the_exact_solution(folder):
    found = sweep.limits(run(parameters=GRID))
    np.testing.assert_allclose(found.upper[0], SMALL / np.sqrt(found.k), rtol=1e-4)
    np.testing.assert_allclose(found.lower[1], LARGE / np.sqrt(found.k), rtol=1e-4)


def test_printed_limits_are_rounded_to_the_safe_side(cli):
    text = cli("limits", run(parameters=GRID), "-t", "1%", "-o", "limits.csv")
    ranges = text.split("Limits of phi, worst case over k")[1]
    assert SMALL / 2 * 0.999 < numbers(ranges, "small")[1] <= SMALL / 2
    assert LARGE * 2**0.5 * 1.001 > numbers(ranges, "large")[0] >= LARGE * 2**0.5 * 0.9999
    table = pd.read_csv("limits.csv").set_index(["approximation", "k"])
    assert table.upper["small", 1] == pytest.approx(SMALL, rel=1e-4)


def test_a_reduced_result_gives_the_answers_of_the_whole_one(folder):
    parameters = GRID | {"k": [-1, 0.5, 4], "a": "k + 1"}
    whole = run(parameters=parameters)
    reduced = run("b.nc", parameters=parameters, reduce={"over": "k"})
    counts = [sweep.validity(each).drop_vars("best") for each in (whole, reduced)]
    assert counts[0].equals(counts[1])
    assert sweep.limits(whole, 0.03, by=[]).upper.equals(sweep.limits(reduced, 0.03).upper)
    worst = sweep.worst_points(reduced, 1).sel(approximation="small", rank=1)
    assert (worst.phi, worst.k, worst.a) == (20, 4, 5)
    with pytest.raises(sweep.InputError, match="reduced with the threshold 0.01"):
        sweep.validity(reduced, 0.03)


@pytest.mark.parametrize("name", SWEEPS)
def test_every_command_takes_every_kind_of_result(cli, name):
    Path("cases.csv").write_text("case,phi,k\n=A1,0.5,1\nsecond,3,2\n")
    path = run(**SWEEPS[name])
    before = Path(path).read_bytes()
    assert "converged" in cli("info", path)
    if name in ("no approximations", "only the status"):
        assert "stores no errors" in cli("limits", path, code=2)
    else:
        assert "holds at" in cli("limits", path)
    for command, suffix in (("plot", "png"), ("report", "html"), ("export", "csv")):
        assert cli(command, path) == f"Wrote a.{suffix}\n"
    assert len(pd.read_csv("a.csv")) in (1, 4, 9, 16, 18)
    assert Path(path).read_bytes() == before


def test_profiles_are_solved_at_the_exact_point_with_its_ties(folder):
    path = run(parameters={"phi": [0.5, 1, 2], "k": "phi + 1"})
    figure = sweep.plot(path, kind="profiles", at={"phi": 3})
    (x, true), (_, small) = (line.get_data() for line in figure.axes[0].lines)
    np.testing.assert_allclose(true, np.cosh(6 * x) / np.cosh(6), atol=1e-8)
    np.testing.assert_allclose(small, 1 - 18 * (1 - x**2), atol=1e-12)
    caption = sweep.plot(path, kind="profiles").texts[1].get_text()
    assert "φ = 2, k = 3" in caption and "worst point of small" in caption


def test_a_model_without_outputs_is_judged_by_its_field(cli):
    model = re.sub(
        r"\[outputs\]\n|eta = .*\n|\[approximations.large\]", "", Path("slab.toml").read_text()
    )
    Path("slab.toml").write_text(model)
    path = run(parameters=SOME)
    assert "u within 0.01" in cli("limits", path)
    assert sweep.plot(path).texts[0].get_text() == "Largest absolute error in u"
    assert numbers(cli("solve", "slab.toml"), "small") == pytest.approx(
        [1 / np.cosh(1) - 0.5], 0.01
    )


@pytest.mark.parametrize("command", ["plot", "report", "export", "limits"])
@pytest.mark.parametrize("target", ["a.nc", "slab.toml", "a.nc/a.png"])
def test_no_command_writes_over_a_result_or_a_model(cli, folder, command, target):
    run(parameters=SOME)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert Path(target).name in cli(command, "a.nc", "-o", target, code=2)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_result_under_a_pictures_name_is_not_replaced(cli):
    Path(run(parameters=SOME)).rename("a.png")
    assert "holds a result" in cli("plot", "a.png", code=2)


def test_solve_prints_true_and_approximate_values(cli):
    text = cli("solve", "slab.toml", "phi", "=", "2", "a=\N{MINUS SIGN}1", "--profiles", "3")
    assert "phi = 2, k = 1, a = -1, b = 0\nconverged" in text
    assert numbers(text, "eta") == pytest.approx([np.tanh(2) / 2], rel=2e-8)
    assert numbers(text, "large") == pytest.approx([0.5, 100 / np.tanh(2) - 100], rel=2e-3)
    assert numbers(text, "0.5") == pytest.approx([np.cosh(1) / np.cosh(2), -0.5], rel=1e-7)


def test_solve_prints_every_state_and_the_folds(cli):
    """For n = -1, phi = sqrt(2) dawsn(q) and eta = sqrt(2) q/phi."""

    words = ("solve", "power_law_slab", "n=-1", "--all-branches", "--no-approximations")
    text = cli(*words, "phi=0.6")
    roots = [brentq(lambda q: 2**0.5 * dawsn(q) - 0.6, *ends) for ends in ((0, 0.92), (0.93, 5))]
    assert numbers(text, "eta") == pytest.approx([2**0.5 * q / 0.6 for q in roots], rel=1e-7)
    assert numbers(text, "2 steady states") == pytest.approx([0.76515208], rel=1e-6)
    assert "no solution" in cli(*words, "phi=1", code=1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("slab.toml Phi=1", "Did you mean 'phi'"),
        ("slab.toml phi=0", "phi must be above 0"),
        ("slab.toml phi=0,5", "not a finite number"),
        ("slab.toml phi=nan", "not a finite number"),
        ("slab.toml phi=1 phi=2", "twice"),
        ("slab.toml 2", "NAME=VALUE"),
        ("slab.toml --tolerance 0", "tolerance"),
        ("slab.toml --profiles 0,2", "outside the domain"),
        ("slab.toml -a smal", "Did you mean 'small'"),
        ("consecutive_reactions beta2=-3", "positive_temperature"),
        ("weiss_hicks", "Did you mean 'weisz_hicks'"),
    ],
)
def test_solve_refuses_bad_input(cli, words, message):
    assert message in cli("solve", *words.split(), code=2)


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], "numpy"),
        (["plot", "--help"], "numpy"),
        (["solve", "slab.toml"], "xarray pandas matplotlib dask sympy"),
    ],
)
def test_quick_commands_leave_slow_libraries_alone(folder, words, unwanted):
    code = f"import sys, sweep.cli; sweep.cli.main({words}, standalone_mode=False)"
    code += "; print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert set(unwanted.split()) & set(done.stderr.split()) == set()


@pytest.mark.parametrize("name", builtin_models())
def test_each_builtin_is_listed_shown_and_has_a_valid_starter(cli, name):
    assert name in cli("models") and "'" in cli("models", name)
    assert cli("models", name, "--text") == builtin_models()[name].read_text(encoding="utf-8")
    cli("init", name)
    starter = load_sweep(f"{name}_sweep.toml")
    rows = starter.grid.parameters(np.arange(0, starter.grid.size, 40))
    for values in rows.T:
        check_range(starter.model, dict(zip(starter.model.parameters, values, strict=True)))
    assert len(starter.grid.shape) == min(len(starter.model.parameters), 2)


def test_a_starter_runs_from_anywhere_and_with_its_comments_undone(cli, folder):
    model = (
        Path("slab.toml")
        .read_text()
        .replace("default = 1.0, above = 0 }", "above = 2, below = 3 }")
    )
    Path("slab.toml").write_text(model)
    (folder / "work").mkdir()
    cli("init", "slab.toml", "-o", "work/s.toml")
    starter = folder / "work" / "s.toml"
    text = re.sub(r"^# (\[|\w+ = )", r"\1", starter.read_text(), flags=re.MULTILINE)
    starter.write_text(text)
    with sweep.run(starter, progress=False) as result:
        assert (result.status == 0).all() and "mine" in result.approximation and "u" in result
    assert "exists" in cli("init", "slab.toml", "-o", "work/s.toml", code=2)
    assert starter.read_text() == text
