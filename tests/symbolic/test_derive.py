"""`sweep derive`: its formulas against textbook terms, and pasted back beside the numerical sum."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from cases import model
from click.testing import CliRunner

import sweep
from sweep.cli import main

SERIES = Path(__file__).parents[1] / "reference" / "series"
SLAB = (["u' = 0"], ["u = 1"])
FAR = 'domain = [0, "inf"]'


def derive(*words, code=0):
    done = CliRunner().invoke(main, ["derive", *map(str, words)], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stderr if code else done.stdout


def written(folder, problem, **table):
    """A sweep file with that model and one series."""
    (folder / "case.toml").write_text(problem.text)
    tables = {"series": {"homotopy": "adomian", "order": 1} | table}
    study = folder / "study.toml"
    study.write_text(tomli_w.dumps({"model": "case.toml", "approximations": tables}))
    return study


def assert_pasted_back(study, order, ranges, **fixed):
    words = [f"{name}={value}" for name, value in fixed.items()]
    pasted = tomllib.loads(derive(study, *words, "--order", order, "--format", "toml"))
    tables = tomllib.loads(study.read_text())
    name = tables["model"]
    problem = sweep.models(study.parent / name if name.endswith(".toml") else name)
    series = {"include": [], "series": tables["approximations"]["series"] | {"order": order}}
    random = np.random.default_rng(0)
    points = {key: random.uniform(*ends, 8) for key, ends in ranges.items()} | fixed
    options = {"approximations": series | pasted["approximations"], "profiles": [0, 0.3, 0.8, 1]}
    result = sweep.solve(problem, options, **points)
    for quantity in (*problem.fields, *problem.outputs):
        numerical, formula = result[f"{quantity}_approx"].values
        np.testing.assert_allclose(formula, numerical, 1e-8, 1e-9, equal_nan=False)


@pytest.mark.parametrize(
    ("name", "order", "ranges"),
    [
        ("adomian", 8, {"phi": (0.2, 1.5), "beta": (-0.2, 0.2), "s": (0, 2)}),
        ("coupled", 4, {"phi1": (0.2, 1.5), "phi2": (0.2, 1.5), "D": (0.5, 2)}),
        ("ham_film", 5, {"phi": (0.2, 2), "K": (0.1, 3), "Bi": (1, 50), "s": (0, 2)}),
    ],
)
def test_polynomials_pasted_back(name, order, ranges):
    assert_pasted_back(SERIES / f"{name}.toml", order, ranges)


CASES = {
    "resonance": (
        model("u'' + s/x*u' = k*u + e*u^2", *SLAB, "s k e", outputs={"flux": "u'(1)"}),
        {"homotopy": {"u": "u'' + s/x*u' - k*u = p*e*u^2"}},
        {"s": 0},
    ),
    "two ends": (
        model("u'' = k^2*u + e*u^2", ["u = 1"], ["u = e"], "k e", 'domain = ["-e", "k"]'),
        {"homotopy": {"u": "u'' - k^2*u = p*e*u^2"}},
        {"e": 0.5},
    ),
    "a film": (
        model("u'' = k^2*u + e*u^2", ["u' = u - 1"], ["u' = 0"], "k e", outputs={"end": "u(1)"}),
        {"homotopy": {"u": "u'' - k^2*u = p*e*u^2"}},
        {},
    ),
    "least residual": (
        model("u'' = k*u^2", *SLAB, "k e"),
        {
            "homotopy": {"u": "(1 - p)*u'' = p*h*(u'' - k*u^2)"},
            "unknowns": {"h": {"minimise": "residual", "bracket": [-2, "-e/9"]}},
        },
        {},
    ),
    "waves": (
        model("u'' + k^2*u = e*u^3 + sin(pi*x)", ["u = 1"], ["u' = e*u^2"], "k e"),
        {
            "homotopy": {"u": "u'' + k^2*u = p*e*u^3 + sin(pi*x)"},
            "boundary": {"right": "u' = p*e*u^2"},
        },
        {},
    ),
    "infinite": (
        model(
            {"f": "f''' + f*f'' = k*f'^2"},
            ["f = 0", "f' = 1"],
            ["f' = 0"],
            "k e",
            FAR,
            outputs={"wall": "f''(0)"},
        ),
        {"homotopy": {"f": "(1 - p)*(f''' - f') = -p*e*(k*f'^2 - f''' - f*f'')"}},
        {},
    ),
    "coupled at the start": (
        model(
            {"u": "u'' = k*(u - v) + e*u*v", "v": "v'' = v - u"},
            ["u' = 0", "v = 0"],
            ["u = 1", "v' = 0"],
            "k e",
        ),
        {"homotopy": {"u": "u'' = k*(u - v) + p*e*u*v", "v": "v'' = v - u"}},
        {},
    ),
    "beam with an integral condition": (
        model(
            "u'''' + 4*k*u = e*x*u'",
            ["u' = 0", "u''' = 0"],
            ["u'' = 0"],
            "k e",
            other=["integral(u) = 1"],
        ),
        {"homotopy": {"u": "u'''' + 4*k*u = p*e*x*u'"}},
        {},
    ),
    "switches of constants": (
        model("u'' = max(k, 0.1)*u^e*exp(-x) + abs(u - 3)", *SLAB, "k e"),
        {},
        {},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_exponentials_pasted_back(case, tmp_path):
    problem, table, fixed = CASES[case]
    ranges = {"k": (0.5, 1.2), "e": (0.2, 0.6)}
    assert_pasted_back(written(tmp_path, problem, **table), 2, ranges, **fixed)


@pytest.mark.parametrize("order", [3, 6])
def test_a_pade_approximant_pasted_back(order, tmp_path):
    problem = model("u'' = k*u^2", *SLAB, "k", outputs={"flux": "u'(1)"})
    assert_pasted_back(written(tmp_path, problem, pade=True), order, {"k": (0.5, 4)})


@pytest.mark.parametrize(
    ("right", "start"),
    [
        ("u' = 0", "u0/cosh(m)*cosh(m*(1 - x))"),
        ("u = 0", "u0/sinh(m)*sinh(m*(1 - x))"),
        ("u = u0", "u0/cosh(m/2)*cosh(m*(x - 1/2))"),
    ],
)
def test_terms_pair_up_and_keep_apart_from_a_parameter(right, start, tmp_path):
    problem = model("u'' = m^2*u + u^2", ["u = u0"], [right], "m u0")
    study = written(tmp_path, problem, homotopy={"u": "u'' - m^2*u = p*u^2"})
    text = derive(study, "--order", 2)
    assert f"u_p0 = {start}\n" in text and "exp" not in text
    assert "u &= {u}^{(0)} + {u}^{(1)}" in text and "u_{0} &=" not in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_fits_the_page(tmp_path):
    parts = [derive(SERIES / "coupled.toml", "--order", 4, "--format", "latex")]
    problem, table, _ = CASES["a film"]
    parts.append(derive(written(tmp_path, problem, **table), "--order", 2, "--format", "latex"))
    head = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "series.tex").write_text("\n".join([head, *parts, r"\end{document}"]))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "series.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace").stdout
    assert "Output written" in log and "Overfull" not in log, log


def test_the_terms_of_a_textbook():
    """tanh(m)/m = 1 - m^2/3 + 2 m^4/15, and sech(m) = 1 - m^2/2 + 5 m^4/24."""
    text = derive("power_law_slab", "n=1", "--order", 3)
    assert "eta = 1 - phi^2/3 + 2*phi^4/15\n" in text and "for n == 1\n" in text
    assert "y2 = 5*phi^4/24 - phi^4/4*x^2 + phi^4/24*x^4\n" in text
    assert r"y_{1} &= -\frac{{{\phi}}^{2}}{2} + " in text and "[approximations." in text


def test_an_assumed_sign_is_a_condition_of_the_formula(tmp_path):
    study = written(tmp_path, model("u'' = k*u", *SLAB, "k"), homotopy={"u": "u'' = k*u"})
    assert derive(study, "--order", 0, "--format", "formula").endswith("for k > 0\n")
    assert "cos(2*x)" in derive(study, "k=-4", "--order", 0, "--format", "formula")


def test_its_names_are_none_of_the_model(tmp_path):
    problem = model("u'' = c1*u + u0*u1*u^2", *SLAB, "c1 u0 u1")
    study = written(tmp_path, problem, homotopy={"u": "u'' = c1*u + p*u0*u1*u^2"})
    assert_pasted_back(study, 2, dict.fromkeys(problem.parameters, (0.5, 1.5)))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([SERIES / "linearised.toml"], "order 0: at p = 0 the equation of u has coef.* as s=0"),
        ([SERIES / "linearised.toml", "s=0"], "order 1: it needs the .*Up to --order 0 there is"),
        (["egg_shell"], "piecewise"),
        (["blasius"], "meets the boundary conditions"),
        (["consecutive_reactions", "--time-limit", 0.01], "within the --time-limit of 0.01 s"),
    ],
)
def test_it_says_why_there_is_no_closed_form(words, message):
    assert re.search(
        f"no closed form for the term.*{message}", derive(*words, "--order", 30, code=1)
    )


def test_a_choice_of_series_is_checked(tmp_path):
    study = written(tmp_path, model("u'' = k*u", *SLAB, "k"))
    study.write_text(study.read_text() + "[approximations.other]\nextends = 'series'\n")
    assert "several series: series, other" in derive(study, "--order", 1, code=2)
    assert "other_1_formula" in derive(study, "--order", 1, "-a", "other")
    assert "no parameter 'kk'" in derive(study, "kk=1", "--order", 1, "-a", "other", code=2)
