"""`sweep surrogate`: what it prints, writes and refuses."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from click.testing import CliRunner

from sweep.cli import main

BOX = {"m": {"log": [0.1, 10]}}


@pytest.fixture
def run(fin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(words, parameters=BOX, **more):
        Path("fin.toml").write_text(tomli_w.dumps(fin(**parameters) | more), encoding="utf-8")
        arguments = ["surrogate", "fin.toml", "--max-points", "2e3", *words.split()]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return run


def test_it_reports_and_writes_each_file(run):
    done = run("--of net,efficiency --rtol 0.01% --atol 1e-5,0 -o a.py -o b.f90")
    assert done.exit_code == 0 and Path("b.f90").exists()
    for part in ("points solved", "coefficients", "100% of the box", "99.9th percentile"):
        assert part in done.stdout
    expected = 1 / np.cosh(2) - 0.5, np.tanh(2) / 2, 0
    assert runpy.run_path("a.py")["a"](2) == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_a_sample_a_list_and_a_result_all_give_a_box(run):
    parameters = {"L": [2, 0.5, 1], "load": [1], "m": {"linear": [1, 2]}}
    assert run("-o a.py", parameters, sample={"num": 4}, solver={"branches": "all"}).exit_code == 0
    assert CliRunner().invoke(main, ["run", "fin.toml"]).exit_code == 0
    words = ["surrogate", "fin.nc", "--max-points", "2e3", "-o", "b.py"]
    assert CliRunner().invoke(main, words).exit_code == 0
    for name in "ab":
        module = runpy.run_path(f"{name}.py")
        assert module["INPUTS"] == ("L", "m")
        assert module[name](0.6, 2) == pytest.approx((np.tanh(1.2) / 1.2, 0), rel=1e-3)


def test_a_jump_is_no_failure(run):
    done = run("--of switched --atol 1e-6")
    assert done.exit_code == 0 and "along a jump" in done.stdout and Path("fin.c").exists()


@pytest.mark.parametrize(
    ("words", "parameters", "message", "written"),
    [
        ("--of efficiency,net", BOX, "as --atol 0,0.0005", False),
        ("--rtol 1e-14", BOX, "Give an rtol of 1e-10 or more", False),
        ("--rtol 1e-7 --max-size 5", BOX, "lie within 0.1 <= m <= 10", True),
        ("", BOX | {"load": 3}, "No part of the box", True),
    ],
)
def test_a_tolerance_out_of_reach_exits_1(run, words, parameters, message, written):
    done = run(words, parameters)
    assert done.exit_code == 1 and message in done.stderr
    assert Path("fin.c").exists() == written


def test_only_a_surrogate_is_replaced_unasked(run):
    Path("reactor.c").write_text("int main(void) { return 0; }")
    assert "--overwrite" in run("-o reactor.c").stderr
    assert Path("reactor.c").read_text().startswith("int main")
    assert run("-o reactor.c --overwrite").exit_code == run("-o reactor.c").exit_code == 0


@pytest.mark.parametrize(
    ("words", "parameters", "message"),
    [
        ("--of efficency", BOX, "Did you mean 'efficiency'"),
        ("--of net,net", BOX, "each once"),
        ("--rtol 0", BOX, "and so is atol"),
        ("--rtol -1", BOX, "rtol: must be"),
        ("--rtol nan", BOX, "not a finite number"),
        ("--atol 1,2", BOX, "one for each of efficiency"),
        ("--atol 1%", BOX, "own units"),
        ("--max-points 5", BOX, "100 or more"),
        ("--seed -1", BOX, "seed: must be"),
        ("-o fin.toml", BOX, "must end in .c, .f90 or .py"),
        ("-o exp.c", BOX, "as exp_fit.c"),
        ("-o Sum.f90", BOX, "something else in Fortran"),
        ("-o lambda.py", BOX, "something else in Python"),
        ("-o no/fin.c", BOX, "there is no folder"),
        ("", {"m": 2}, "none has a range"),
        ("", {"m": {"log": [0, 1]}}, "must be positive"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(run, words, parameters, message):
    done = run(words, parameters)
    assert done.exit_code == 2 and message in done.stderr
    assert [path.name for path in Path().iterdir()] == ["fin.toml"]
