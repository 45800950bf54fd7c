"""The papers' tables: our values against independent references, and the marks on the errata."""

import math
from dataclasses import replace
from decimal import Decimal

import pytest
from click.testing import CliRunner

import sweep
from sweep.cli import main
from sweep.verify import published
from sweep.verify.published import published_tables, read_entries
from sweep.verify.recompute import Result, recompute

ENTRIES = {name: read_entries(path) for name, path in published_tables().items()}


def verify(*arguments):
    return CliRunner().invoke(main, ["verify", *arguments])


def test_every_printed_number_is_there():
    counts = {name: sum(len(e.printed) for e in entries) for name, entries in ENTRIES.items()}
    assert counts == {"bubble_absorption": 62, "nonisothermal_slab": 493, "power_law_slab": 12}


@pytest.mark.parametrize("name", ENTRIES)
def test_rederived_as_printed_and_true_columns(name):
    for result in recompute(name, ENTRIES[name]):
        for column, reference in result.entry.reference.items():
            close = {"rel": 3e-10 if column == "true" else 2e-11, "abs": 1e-13}
            if result.entry.quantity == "residual":
                close = {"rel": 1e-6, "abs": 0}
            assert result.ours[column] == pytest.approx(reference, nan_ok=True, **close), result


@pytest.mark.parametrize("name", ENTRIES)
def test_a_number_is_marked_if_and_only_if_it_is_wrong(name):
    for entry in ENTRIES[name]:
        for kind, printed in entry.printed.items():
            target = entry.reference["rederived" if kind == "analytical" else "true"]
            last_digit = 10.0 ** Decimal(printed.text).as_tuple().exponent
            units = abs(float(printed.text) - target) / last_digit
            assert units > 0.5 if printed.erratum else units < 1.5, (entry, kind)


def test_the_numbers_that_filobello_nino_prints_for_order_minus_one():
    options = {"approximations": ["hpm_as_computed"], "profiles": [0]}
    found = sweep.solve("power_law_slab", options, phi=[0.3, 0.6], n=-1).squeeze()
    assert list(found.y_approx.values) == pytest.approx([0.953172744786, 0.779378540012], abs=1e-12)
    printed = [6.10465343999e-10, 3.35024984825e-6]
    assert list(found.residual.values) == pytest.approx(printed, rel=1e-6, abs=0)


def test_the_command_shows_values_side_by_side():
    done = verify()
    assert done.exit_code == 0, done.output
    rows = [line.split() for line in done.output.splitlines()]
    assert [
        "-2.5",
        "-0.5",
        "0",
        "eta",
        "0.8142",
        "a",
        "0.8280",
        "0.828013",
        "0.037627",
        "0.841235",
    ] in rows
    assert ["a:", "two", "digits", "swapped"] in rows
    assert "undefined" in done.output and "OFF" not in done.output


def test_errata_alone():
    done = verify("power_law_slab", "--errata")
    assert "0.779378540012 a" in done.output and "0.958090536681" not in done.output


def test_a_wrong_value_of_ours_fails_the_command(tmp_path, monkeypatch):
    text = published_tables()["power_law_slab"].read_text()
    (tmp_path / "changed.csv").write_text(text.replace("0.958090535511", "0.958090545511"))
    monkeypatch.setattr(
        published, "published_tables", lambda: {"power_law_slab": tmp_path / "changed.csv"}
    )
    done = verify()
    assert done.exit_code == 1
    assert "OURS IS OFF: true should be 0.958090545511" in done.output


def test_undefined_agrees_only_with_undefined():
    entry = ENTRIES["bubble_absorption"][0]
    assert Result(entry, entry.reference | {"true": math.nan}).off == ["true"]
    undefined = replace(entry, reference=entry.reference | {"as_printed": math.nan})
    assert Result(undefined, entry.reference).off == ["as_printed"]


def test_an_unknown_model_is_bad_input():
    done = verify("power_law")
    assert done.exit_code == 2 and "Did you mean 'power_law_slab'" in done.output
