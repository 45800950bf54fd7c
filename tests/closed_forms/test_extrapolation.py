import numpy as np
import pytest

from sweep.closed_forms.extrapolation import limit


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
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
        (lambda x: 1e3 + np.log(x), np.nan, 0),
    ],
)
def test_limits(f, expected, tolerance):
    found = limit(lambda x, _: f(x), np.zeros(1), np.full(1, 1 / 8))
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-30 * (expected == 0))
