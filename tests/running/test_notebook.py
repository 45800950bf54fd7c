"""Work in a notebook: models and points with no file, and solutions at any position."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import LocalCluster

import sweep
from sweep.storage.reader import sweep_of

TEXT = """
    domain = [0, "L"]
    parameters = { k = { default = 1.0, above = 0 }, L = 1.0 }
    equations.u = "u'' = k^2*u"
    boundary = { left = "u' = 0", right = "u = 1" }
    outputs.eta = "u'(L)/(k^2*L)"
    derived.flux = "u'"
"""
TABLES = tomllib.loads(TEXT)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("model", [TEXT, TEXT.replace("\n", "\r\n"), TABLES])
def test_a_model_needs_no_file(model):
    data = sweep.solve(model, k=[1, 2], L=[[1], [3]])
    np.testing.assert_allclose(data.eta, (np.tanh(data.k * data.L) / data.k / data.L), rtol=1e-8)
    assert list(tomllib.loads(data.model_text)["parameters"].items()) == [
        *TABLES["parameters"].items()
    ]


@pytest.mark.parametrize("model", [TEXT, TABLES])
def test_a_run_without_files_can_be_continued_and_computed_again(model):
    frame = pd.DataFrame({"run": ["a", "b"], "k": [1, 2.5], "eta": [0.7, np.nan]})
    config = {"model": model, "points": frame}
    first = sweep.run(config, "first.nc").load()
    np.testing.assert_allclose(first.eta, np.tanh(frame.k) / frame.k, rtol=1e-8)
    np.testing.assert_equal(first.eta_given.values, frame.eta.values)
    assert sweep_of(first).fingerprint == first.fingerprint
    xr.testing.assert_identical(sweep.run(config, "first.nc"), first)
    xr.testing.assert_identical(sweep.run("first.nc", "second.nc"), first)
    with pytest.raises(sweep.InputError, match="different sweep"):
        sweep.run(config | {"points": frame.assign(k=[1, 2])}, "first.nc")


def test_a_run_without_files_on_a_cluster():
    config = {"model": TABLES, "points": pd.DataFrame({"k": [1, 2.5]})}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        xr.testing.assert_equal(sweep.run(config, scheduler=cluster), sweep.run(config))


def test_a_sweep_file_may_hold_its_model(tmp_path):
    (tmp_path / "all.toml").write_text(f"[parameters]\nk = 2\n[model]{TEXT}")
    assert sweep.run("all.toml").eta.item() == pytest.approx(np.tanh(2) / 2, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (TEXT.replace("k^2*u", "q*u"), "model: equations.u: unknown name 'q'"),
        (TEXT + "labels.u = '\beta'", "raw string"),
        (TABLES | {"equations": {"u": len}}, "model.equations.u: must be a number, text"),
        ({}, "model: is empty"),
        (7, "TOML text or a dictionary"),
    ],
)
def test_bad_models(model, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.solve(model)
    with pytest.raises(sweep.InputError, match=message):
        sweep.run({"model": model})


def test_a_quiet_run_still_warns():
    model = TABLES | {"parameters": {"k": {"default": 1, "long_name": "decay rate"}, "L": 1}}
    with pytest.warns(UserWarning, match="column 'decay' sets no parameter"):
        sweep.run(
            {"model": model, "points": pd.DataFrame({"L": [1], "decay": [2]})}, progress=False
        )
