"""A few of the models that `sweep bench --only generated` makes by the thousand."""

from dataclasses import fields

import pytest

from benchmarks import generated
from benchmarks.generated.wording import Wording
from sweep.formulation.system import System

COATED_SLAB = 24  # a flux, a switch at a position and a reversible rate


@pytest.fixture(autouse=True)
def check_every_residual(monkeypatch):
    monkeypatch.setattr(System, "is_rewritten", True)


@pytest.mark.parametrize("seed", [2, 5, 6, 8, 13, 14, 17, 18, 19])
def test_a_random_model_in_a_random_wording(seed):
    outcome = generated.examine(seed)
    assert outcome.wrong == outcome.flagged == [], outcome.text


@pytest.mark.parametrize("change", [each.name for each in fields(Wording)])
def test_no_wording_changes_an_answer(change):
    outcome = generated.examine(COATED_SLAB, Wording(**{change: True}))
    assert outcome.wrong == outcome.flagged == [], outcome.text


def test_a_wrong_answer_is_noticed(monkeypatch):
    solve = generated.sweep.solve

    def spoilt(*arguments, **parameters):
        result = solve(*arguments, **parameters)
        return result.assign(out0=result.out0 * (1 + 1e-7))

    monkeypatch.setattr(generated.sweep, "solve", spoilt, raising=False)
    assert len(generated.examine(COATED_SLAB, Wording(renamed=True)).wrong) == generated.POINTS


def test_a_sharp_source_that_cancels_is_not_right_by_chance():
    """Its sensitivity beside the source is 0, with a rounding error that two meshes can share."""
    assert generated.examine(460).wrong == []
