import numpy as np
import pytest
from scipy.optimize import brentq

from sweep.closed_forms.limits import limit
from sweep.closed_forms.roots import nearest_root

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def root(f, start, end):
    return nearest_root(lambda x, _: f(x), np.array([start], float), np.array([end], float))[0]


@pytest.mark.parametrize(
    ("f", "start", "end", "expected"),
    [
        (np.cos, 0, 20, np.pi / 2),
        (np.cos, 20, 0, 11 * np.pi / 2),
        (lambda x: x * x - 1e-16, 0, 1, 1e-8),
        (lambda x: x * x - 1e-16, 1, 0, 1e-8),
        (lambda x: x - 1e-200, 0, 1, 1e-200),
        (lambda x: (x - 1e-8) * (x - 3e-8), 0, 1, 1e-8),
        (lambda x: (x - 1) * (x - 5), 0, 1e12, 1),
        (lambda x: np.log(x / 1e-20) * np.log(x / 1e-18), 1e-30, 1e30, 1e-20),
        (lambda x: (x + 5) * (x + 1) * (x - 2), -1e6, 1e6, -5),
        (lambda x: x * np.tan(x) - 1, 0, 100, 0.8603335890193798),
        (lambda x: x**3, -1, 2, 0),
        (lambda x: np.log(x) + 18, 0, 1, None),
        (lambda x: x / x * (x - 1e-8) * (x - 0.5), 0, 1, 1e-8),
        (lambda x: (1 - np.exp(-x)) / x - 0.9, 0, 1, 0.2145557412713296),
        (lambda x: 3 * (x / np.tanh(x) - 1) / x**2 - 0.9, 0, 10, None),
        (lambda x: np.sqrt(0.5 - x) - 1e-3, 0, 1, 0.5 - 1e-6),
        (lambda x: np.sqrt(x - 0.5) - 1e-3, 0, 1, 0.5 + 1e-6),
        (lambda x: np.exp(x) - 1e300, 0, 1e4, np.log(1e300)),
        (lambda x: x, 0, 1, 0),
        (lambda x: x - 1, 0, 1, 1),
        (lambda x: x - 1 - 1e-15, 0, 1, 1),
        (lambda x: x - 1 - 1e-15, 1, 0, 1),
        (lambda x: x + 1e-17, 0, 1, 0),
        (lambda x: (x - 1) ** 2 + 1e-16, 0, 1, 1),
        (lambda x: x - 2, 2, 2, 2),
        (lambda x: np.tan(x) + 1, 0, 3, 3 * np.pi / 4),
        (lambda x: (x - 0.3) * (x - 0.3000001), 0, 1, 0.3),
        (lambda x: (x - 0.3) * (x - 0.301) * (x - 0.9), 0, 1, 0.3),
        (lambda x: np.cbrt(x - 0.3), 0, 1, 0.3),
    ],
)
def test_the_nearest_root(f, start, end, expected):
    found = root(f, start, end)
    if expected is None:  # the first change of sign on a fine grid, then bisection
        x = np.geomspace(1e-9 if end == 1 else 1e-3, end, 9999)
        k = np.argmax(np.sign(f(x)) != np.sign(f(x[0])))
        expected = brentq(f, x[k - 1], x[k], xtol=1e-300, rtol=1e-15)
    assert found == pytest.approx(expected, rel=2e-14, abs=1e-100 * (expected == 0))


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x + 1e-9,
        lambda x: x - 1 - 1e-9,
        lambda x: 1 / (x - 0.3),
        lambda x: 1 / (x - 0.5),
        lambda x: 1 / x,
        lambda x: np.where(x < 0.3, -1.0, 2.0),
        lambda x: (x - 0.3) ** 2 + 1e-12,
        lambda x: np.sqrt(0.5 - x) + 1,
        lambda x: x * np.nan,
        lambda x: np.exp(-40 * x),
    ],
)
def test_no_root(f):
    assert np.isnan(root(f, 0, 1))


def test_a_double_root():
    assert root(lambda x: (x - 0.3) ** 2, 0, 1) == pytest.approx(0.3, rel=1e-7)


def test_random_cubics_alone_and_together():
    rng = np.random.default_rng(7)
    first = 10 ** rng.uniform(-8, 1, 3000)
    second = first * (1 + 10 ** rng.uniform(-6, 1, 3000))
    third = second * rng.uniform(10, 100, 3000)

    def solve(chosen):
        a, b, c = first[chosen], second[chosen], third[chosen]
        ends = np.zeros(len(a)), np.full(len(a), 600.0)
        return nearest_root(lambda x, i: (x - a[i]) * (x - b[i]) * (x - c[i]), *ends)

    together = solve(slice(None))
    np.testing.assert_allclose(together, first, rtol=1e-15)
    assert [solve([i])[0] for i in range(10)] == together[:10].tolist()


@pytest.mark.parametrize(
    ("f", "expected", "tolerance"),
    [
        (lambda x: np.sinh(3 * x) / x, 3, 1e-13),
        (lambda x: np.sinh(600 * x) / (x * np.sinh(600)), 600 / np.sinh(600), 1e-13),
        (lambda x: (1 - np.exp(-x)) / x, 1, 1e-11),
        (lambda x: (1 - np.exp(-1e6 * x)) / (1e6 * x), 1, 1e-11),
        (lambda x: (np.cosh(x) - 1) / x**2, 0.5, 1e-8),
        (lambda x: 1 + x * np.log(x), 1, 1e-13),
        (lambda x: x * np.log(x), 0, 0),
        (lambda x: 1 + np.sin(x) / np.sqrt(x), 1, 1e-12),
        (lambda x: 0 / x, 0, 0),
        (lambda x: 1 / x, np.nan, 0),
        (np.log, np.nan, 0),
    ],
)
def test_limits(f, expected, tolerance):
    found = limit(lambda x, _: f(x), np.zeros(1), np.full(1, 1 / 8))
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-30 * (expected == 0))
