"""Axes, samples and grids, against NumPy and SciPy."""

import pickle
import warnings

import mpmath
import numpy as np
import pytest
from scipy.stats import kstest, qmc

from sweep.grid.axes import Range, spaced_axis
from sweep.grid.samples import Latin, Sobol
from sweep.grid.sweep_file import load_sweep

UNIT = dict.fromkeys("pqr", Range("linear", 0.0, 1.0))


def values(scale, first, last, size):
    return spaced_axis("p", Range(scale, first, last), size).column("p", np.arange(size))


def columns(sample, indices):
    return np.stack([sample.column(name, indices) for name in UNIT], axis=1)


def test_short_decimals_equal_their_literals():
    assert values("linear", 0.0, 1.0, 11).tolist() == [k / 10 for k in range(11)]
    assert values("linear", 0.7, -0.2, 4).tolist() == [0.7, 0.4, 0.1, -0.2]
    assert values("linear", 1e-30, 5e-30, 5).tolist() == [1e-30, 2e-30, 3e-30, 4e-30, 5e-30]
    assert values("log", 1e-30, 1e30, 61).tolist() == [float(f"1e{k}") for k in range(-30, 31)]
    assert values("log", 0.3, 4.8, 5).tolist() == [0.3, 0.6, 1.2, 2.4, 4.8]
    assert values("linear", 2.0, 3.0, 1).tolist() == [2]


@pytest.mark.parametrize("seed", range(10))
def test_ranges_are_even_monotonic_and_exact_at_the_ends(seed):
    generator = np.random.default_rng(seed)
    first, last = (10 ** generator.uniform(-20, 20, 2)).tolist()
    size = int(generator.choice([2, 17, 1000, 70_000]))
    for scale, expected in [("linear", np.linspace), ("log", np.geomspace)]:
        found = values(scale, first, last, size)
        assert (found[0], found[-1]) == (first, last)
        assert (np.diff(found) * (last - first) > 0).all()
        np.testing.assert_allclose(found, expected(first, last, size), rtol=1e-10)


@pytest.mark.parametrize("size", [1, 2, 5000])
def test_sobol_is_scipys(size):
    with warnings.catch_warnings(action="ignore"):
        expected = qmc.Sobol(3, bits=32, rng=7).random(size)
    indices = np.random.default_rng(0).permutation(size)
    np.testing.assert_array_equal(columns(Sobol.seeded(size, UNIT, 7), indices), expected[indices])


@pytest.mark.parametrize("size", [1, 3, 16, 1025, 20_000])
def test_latin_visits_each_stratum_once(size):
    points = columns(Latin.seeded(size, UNIT, 1), np.arange(size))
    assert (np.arange(size) == np.sort((points * size).astype(int), axis=0).T).all()
    assert not np.array_equal(points, columns(Latin.seeded(size, UNIT, 2), np.arange(size)))


@pytest.mark.parametrize("seed", range(5))
def test_latin_is_as_even_as_scipys(seed):
    points = columns(Latin.seeded(1000, UNIT, seed), np.arange(1000))
    theirs = [qmc.discrepancy(qmc.LatinHypercube(3, rng=k).random(1000)) for k in range(10)]
    assert qmc.discrepancy(points) < 3 * np.mean(theirs)
    assert kstest((points * 1000 % 1).ravel(), "uniform").pvalue > 1e-4


def slab_grid(**parameters):
    return load_sweep({"model": "nonisothermal_slab", "parameters": parameters}).grid


def test_any_run_of_points_is_that_of_the_full_product():
    axes = {"n": [2, 0, 1], "d": [0.5], "phi": [1, 2, 3, 4, 5], "c": [-1, 1]}
    grid = slab_grid(**axes)
    product = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    expected = np.array([product[name].ravel() for name in grid.names])
    for start in range(30):
        for stop in range(start + 1, 31):
            for indices in (range(start, stop), np.arange(start, stop)):
                found = grid.window(start, stop).parameters(indices)
                np.testing.assert_array_equal(found, expected[:, start:stop])


def test_a_vast_grid_takes_no_room():
    span = {"linear": [0, 1], "num": 10**7 + 1}
    grid = slab_grid(phi=span, c=span, d="phi*c")
    assert len(pickle.dumps(grid)) < 2000
    last = range(grid.size - 2, grid.size)
    assert grid.column("d", last).tolist() == [0.9999999, 1]


@pytest.mark.parametrize("seed", range(5))
def test_a_wider_or_finer_range_has_the_same_floats(seed):
    digits, power, each = np.random.default_rng(seed).integers([1, -9, 3], [999, 9, 40]).tolist()
    lower, first, last, higher = (float(f"{digits}e{power + k}") for k in (-1, 0, 2, 5))
    narrow = values("log", first, last, 2 * each + 1)
    wide = values("log", lower, higher, 18 * each + 1)
    assert narrow.tolist() == wide[3 * each : 9 * each + 1 : 3].tolist()
    with mpmath.workdps(50):
        steps = (mpmath.mpf(k) / each for k in range(2 * each + 1))
        assert narrow.tolist() == [float(digits * 10 ** (power + step)) for step in steps]
