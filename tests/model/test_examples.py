"""Every example sweep in configs/ runs, on a grid with fewer values between the same ends."""

import numpy as np
import pytest

import sweep
from sweep.files import read_toml
from sweep.model import builtin_models, configs_folder, load_model

EXAMPLES = {path.stem: path for path in sorted(configs_folder().glob("*.toml"))}


def test_every_model_has_an_example():
    for name in builtin_models():
        assert read_toml(EXAMPLES[name])[0]["model"] == name


def test_the_first_example_has_a_million_points():
    axes = read_toml(EXAMPLES["nonisothermal_slab"])[0]["parameters"].values()
    assert np.prod([axis["num"] for axis in axes if isinstance(axis, dict)]) >= 1_000_000


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, tmp_path):
    config, _ = read_toml(EXAMPLES[name])
    for axis in config["parameters"].values():
        if isinstance(axis, dict):
            axis["num"] = 7
    with sweep.run(config, tmp_path / "out.nc", progress=False) as result:
        assert (result.status == 0).all()
        if "solutions" in result:
            assert result.solutions.min() == 1 and result.solutions.max() >= 3
        else:
            error = result[f"{next(iter(load_model(config['model']).outputs))}_error"]
            assert error.notnull().any(set(error.dims) - {"approximation"}).all()
            assert abs(error).min() < 0.01 < abs(error).max()


def test_the_map_of_steady_states_follows_the_known_folds(tmp_path):
    config, _ = read_toml(EXAMPLES["weisz_hicks_states"])
    config["parameters"]["beta"] = 1
    folds = [0.01192303, 0.1954883, 0.2429382, 0.3457854]
    with sweep.run(config, tmp_path / "out.nc", progress=False) as result:
        expected = np.array([1, 3, 5, 3, 1])[np.searchsorted(folds, result.phi)]
        np.testing.assert_array_equal(result.solutions, expected)
