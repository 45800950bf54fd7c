"""The usual mistakes in a first model are named for what they are."""

import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import sweep
from sweep.cli import main
from sweep.grid.sweep_file import load_sweep
from sweep.model import builtin_models, load_model

WIRE = """
domain = [0, 1]
[parameters]
q = 2.0
[equations]
T = "T'' + T'/x = -q"
[boundary]
left = "T' = 0"
right = "T = 1"
[outputs]
peak = "T(0)"
"""
LEFT, EQUATION = "T' = 0", "T'' + T'/x = -q"


def wire(*changes):
    text = WIRE
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(
            (("[boundary]", f"[{name}]"), "Did you mean 'boundary'")
            for name in ("boundary_conditions", "BoundaryConditions", "bc", "BCs", "boundaries")
        ),
        (("[boundary]", "[conditions]"), r"call the table \[boundary\]"),
        (("[equations]", "[ode]"), "Did you mean 'equations'"),
        (("[parameters]", "[constants]"), "Did you mean 'parameters'"),
        (("domain", "interval"), "Did you mean 'domain'"),
        (("left", "centre"), "Did you mean 'left'"),
        (("right", "surface"), "Did you mean 'right'"),
        (("q = 2.0", "q = { value = 2 }"), "Did you mean 'default'"),
        (("q = 2.0", 'q = 2\ncontinuation = "q"'), "belongs above the first"),
        (("[outputs]", 'continuation = "q"\n[outputs]'), "belongs above the first"),
        *(
            (('T = "T', f'{key} = "T'), f'equations.{key}: the key .* Write T = "..."')
            for key in ("eq1", "energy", "t")
        ),
        ((f'T = "{EQUATION}', "heat = \"(x*T')' = -q*x"), 'Write T = "..."'),
        (
            ("[equations]\nT =", "", "[parameters]\nq = 2.0\n", "equations ="),
            r"equations: must be an \[equations\] table",
        ),
        *((("/x", f"/{name}"), f'coordinate = "{name}"') for name in ("r", "rho", "ξ", "z")),
        (("domain", 'coordinate = "r"\ndomain'), "coordinate is r: if that is meant, write r"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(sweep.InputError, match=message):
        load_model(wire(*changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ((LEFT, "T'(1) = 0"), r"left\[0\]: .* listed under left, but holds at the right end"),
        (("T = 1", "T(0) = 1"), "listed under right, but holds at the left end"),
        *(((LEFT, wrong), "x = 0 is a centre") for wrong in ("T = 0", "T' = 1", "T' = q*T")),
        ((LEFT, "T = 0", EQUATION, "(x^2*(1 + T)*T')' = -q*x^2"), 'Write "T\' = 0" in place'),
        ((LEFT, "T = 0", "T'/x", "q*T'/x", "[0, 1]", '[0, "q/1000"]'), "x = 0 is a centre"),
        (("T'/x", "T'/(x - 1)"), "boundary.right: x = 1 is a centre"),
    ],
)
def test_warnings(changes, message):
    with pytest.warns(UserWarning) as caught:
        sweep.models(wire(*changes))
    assert re.search(message, str(caught[0].message))


@pytest.mark.parametrize(
    "changes",
    [
        (),
        (LEFT, "T'(0) = 0"),
        (LEFT, "T = T(1)", "T'/x", "T'"),
        (LEFT, "T = 0", "[0, 1]", "[0.001, 1]", "T(0)", "T(1)"),
        (LEFT, "T = 0", "T'/x", "T'/x - T/x^2"),  # Bessel's equation of order 1
        (LEFT, "T = 0", "T'/x", "T'/(2*x)"),
        (LEFT, "T = 0", "T'/x", "1e9*T'"),
        (LEFT, "x*T' = -1"),
        (f'"{LEFT}"', f'["T = 1", "{LEFT}"]', 'right = "T = 1"', ""),
    ],
)
def test_sound_models_bring_no_warning(changes):
    assert not load_model(wire(*changes)).doubts


def test_no_model_of_the_project_brings_a_warning():
    general = (Path(__file__).parents[1] / "reference" / "general").glob("*.toml")
    assert [d for name in (*builtin_models(), *general) for d in load_model(name).doubts] == []


def test_a_doubtful_model_is_still_solved_and_every_way_in_warns(tmp_path):
    path = tmp_path / "wire.toml"
    path.write_text(wire(LEFT, "T(1) = 1", '"T = 1"', '"T\'(0) = 0"'))
    with pytest.warns(UserWarning, match="listed under"):
        assert sweep.solve(path).peak.item() == pytest.approx(1.5)
    assert [note[:9] for note in load_sweep({"model": path}).notes] == ["Warning: "] * 2
    for command in (["solve"], ["models"], ["init", "-o", str(tmp_path / "s.toml")]):
        outcome = CliRunner().invoke(main, [*command, str(path)])
        assert outcome.exit_code == 0 and "Warning: " in outcome.stderr
