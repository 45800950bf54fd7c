"""Models of every form, as the command and a notebook show them."""

import html
import re
from pathlib import Path

import pytest
from click.testing import CliRunner
from markdown_it import MarkdownIt
from matplotlib.mathtext import MathTextParser

import sweep
from sweep.cli import main
from sweep.grid.sweep_file import load_sweep
from sweep.model.latex import model_latex

GENERAL = sorted((Path(__file__).parents[1] / "reference" / "general").glob("*.toml"))
PLUME = """
domain = [0, inf]
unknowns.lam = { guess = 2, min = 0, long_name = "strength" }
definitions.D = "if(x < 1, 2, 1)"
equations.u = "(D*u')' = u - lam*exp(-x)"
boundary = { right = "u = 0", other = ["integral(u) = 1", "u(0) = 2*u(1)"] }
outputs = { far = "u(inf)", top = "max(u)" }
"""


def test_the_command_states_the_whole_problem(tmp_path):
    (tmp_path / "plume.toml").write_text(PLUME)
    shown = CliRunner().invoke(main, ["models", str(tmp_path / "plume.toml")]).output
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    assert lines[3:9] == [
        "for 0 < x < inf",
        "where D = if(x < 1, 2, 1)",
        "unknowns lam near 2, lam >= 0, strength",
        "as x -> inf u = 0",
        "with integral(u) = 1",
        "u(0) = 2*u(1)",
    ]
    assert "lam near 2" in repr(sweep.models(PLUME))


def test_a_notebook_typesets_the_whole_problem():
    shown = sweep.models(PLUME)._repr_markdown_()
    for piece in (
        r"0 < x < \infty",
        r"\mathrm{lam}\ \mathrm{near}\ 2,\quad \mathrm{lam} \geq 0",
        r"x \to \infty:\quad u = 0",
        r"D = 2\ \mathrm{if}\ x < 1,\ \mathrm{else}\ 1",
        r"\int u\,\mathrm{d}x = 1",
        r"u\left(\infty\right)",
        r"u\left(0\right) = 2\,u\left(1\right)",
    ):
        assert piece in shown.split("$$")[1]


@pytest.mark.parametrize("path", GENERAL, ids=lambda path: path.stem)
def test_every_form_is_shown_and_gets_a_starter(path, tmp_path):
    model, starter = sweep.models(path), tmp_path / "sweep.toml"
    for line in (line for lines in model_latex(model, ranges=True).values() for line in lines):
        assert MathTextParser("path").parse(f"${line}$").width > 0
    assert CliRunner().invoke(main, ["models", str(path)]).exit_code == 0
    assert CliRunner().invoke(main, ["init", str(path), "-o", str(starter)]).exit_code == 0
    starter.write_text(starter.read_text().replace("# profiles", "profiles"))
    assert len(load_sweep(starter).request.positions) == 11
    assert all(name in starter.read_text() for name in model.unknowns)


def test_a_users_text_stays_text():
    text = r"<b>5 $ | *or* $6</b> [a](b) \(c\) `d` &lt; _e_"
    labelled = f"name = '{text}'\ndescription = '{text}'\nparameters.k.long_name = '{text}'"
    before, _, after = sweep.models(labelled + PLUME)._repr_markdown_().split("$$")
    page = MarkdownIt().enable("table").render(before + after)
    assert html.unescape(re.sub(r"<.*?>", "", page)).count(text) == 3
    assert "$" not in page.replace("<span>$</span>", "")


def test_the_built_in_models_are_listed():
    models = sweep.models()
    assert models["blasius"].description in repr(models) and "missing" not in models
    assert len(models._repr_markdown_().splitlines()) == len(models) + 2
