"""The peers solve the right problems, as accurately as the benchmarks assume."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.draws import draw, point_at
from benchmarks.peers import independent, numpy_forms, scipy_bvp, shooting
from benchmarks.peers.answer import POSITIONS, distance
from benchmarks.peers.equations import EQUATIONS

REFERENCE = Path(__file__).parent.parent / "reference"
TABLES = sorted(path.stem for path in REFERENCE.glob("*.csv") if path.stem in EQUATIONS)


def first_states(model):
    table = pd.read_csv(REFERENCE / f"{model}.csv")
    return table[~(table["branch"] > 0)]


def point_of(row):
    return {name: float(value) for name, value in row[:"regime"].iloc[:-1].items()}


def truth_of(row):
    values = row["branch":].iloc[1:].astype(float)
    fields = {name.split("@")[0] for name in values.index if "@" in name}
    profiles = {name: values[[f"{name}@{x:g}" for x in POSITIONS]].to_numpy() for name in fields}
    return profiles | {name: value for name, value in values.items() if "@" not in name}


LAST_OF_EACH_REGIME = [
    pytest.param(model, row, id=f"{model}-{row['regime']}")
    for model in TABLES
    for _, row in first_states(model).groupby("regime").tail(1).iterrows()
]


@pytest.mark.parametrize(("model", "row"), LAST_OF_EACH_REGIME)
def test_the_independent_methods_find_the_first_state(model, row):
    states = independent(model, point_of(row))
    if row["solutions"] == 0:
        assert states is None
    else:
        assert distance(states[0], truth_of(row)) < 5e-10


@pytest.mark.parametrize("model", ["power_law_slab", "weisz_hicks"])
def test_shooting_counts_the_states(model):
    for count, rows in first_states(model).groupby("solutions"):
        assert shooting.count_states(model, point_of(rows.iloc[-1])) == count


def test_continuation_passes_a_fold_to_the_ignited_state():
    table = first_states("consecutive_reactions").query("phi1 == 1 and beta1 == 0.6")
    (row,) = (row for _, row in table.iterrows())
    state, _ = independent("consecutive_reactions", point_of(row))
    assert distance(state, truth_of(row)) < 5e-10


def test_shooting_finds_the_edge_of_a_dead_core():
    state, _ = independent("power_law_slab", {"phi": 10, "n": 0.5})
    assert state["core"] == pytest.approx(1 - np.sqrt(3) / 0.5 / 10, rel=1e-10)


@pytest.mark.parametrize("phi", [0.5, 400])
def test_shooting_through_a_film(phi):
    """A huge K makes the kinetics first order."""
    K, biot = 1e14, 3.0
    state, _ = independent("michaelis_menten", {"phi": phi * K**0.5, "K": K, "Bi": biot, "s": 0})
    surface = 1 / (1 + phi * np.tanh(phi) / biot)
    assert state["surface"] == pytest.approx(surface, rel=1e-10)
    assert state["eta"] == pytest.approx(surface * np.tanh(phi) / phi, rel=1e-10)


@pytest.mark.parametrize("model", TABLES)
def test_solve_bvp_is_given_the_right_problem(model):
    row = first_states(model).query("regime == 'smooth'").iloc[2]
    equations = EQUATIONS[model](**point_of(row))
    solution = scipy_bvp.solve(equations, 1e-8)
    assert solution.success
    assert distance(scipy_bvp.answer(equations, solution), truth_of(row)) < 1e-8


@pytest.mark.parametrize(
    ("model", "point"),
    [
        ("michaelis_menten", {"phi": 3, "K": 0.2, "Bi": 5, "s": 1}),
        ("langmuir_hinshelwood", {"phi": 1.2, "K": 2, "s": 2}),
    ],
)
def test_the_peers_agree_where_there_is_no_table(model, point):
    equations = EQUATIONS[model](**point)
    answer = scipy_bvp.answer(equations, scipy_bvp.solve(equations, 1e-8))
    assert distance(answer, independent(model, point)[0]) < 1e-8


@pytest.mark.parametrize("model", EQUATIONS)
def test_the_jacobians_are_those_of_the_equations(model):
    """A wrong one would only slow solve_bvp down, and so flatter us."""
    equations = EQUATIONS[model](**point_at(draw(model, 1), 0))
    system, x, step = scipy_bvp.first_order_system(equations), np.array([0.3]), 1e-6
    y = np.random.default_rng(0).uniform(0.2, 0.8, (2 * len(equations.flat), 1))
    columns = [
        (system["fun"](x, y + step * unit) - system["fun"](x, y - step * unit)) / (2 * step)
        for unit in np.eye(len(y))[:, :, None]
    ]
    np.testing.assert_allclose(system["fun_jac"](x, y), np.stack(columns, axis=1), rtol=1e-6)


def test_jax_solves_the_slab():
    pytest.importorskip("jax")
    from benchmarks.peers.jax_newton import effectiveness

    rows = first_states("nonisothermal_slab").query("n == 1 and phi <= 3 and abs(c) <= 2")
    eta = effectiveness(*(rows[name].to_numpy() for name in ("phi", "c", "d")), levels=5)
    np.testing.assert_allclose(eta, rows["eta"], rtol=1e-8)


@pytest.mark.parametrize("forms", [numpy_forms.literal, numpy_forms.stable])
def test_numpy_gives_the_published_closed_forms(forms):
    """Table 6 of Ananthaswamy & Rajendran 2013, and the isothermal slab past the series' range."""
    eta = forms(np.array([0.5, 2.0, 2.0]), np.array([2.0, 0.0, 2.0]), np.array([0.4, 0.0, 0.4]))
    np.testing.assert_allclose(eta[:2, 0], [1.06027, 0.69633], atol=1e-5)
    np.testing.assert_allclose(eta[:, 1], np.tanh(2) / 2, rtol=1e-14)
    assert np.isnan(eta[:, 2]).all()  # past the pole
