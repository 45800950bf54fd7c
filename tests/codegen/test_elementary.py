"""The vector maths against mpmath, and its special cases against NumPy and SciPy."""

import functools
import itertools

import mpmath
import numpy as np
import pytest
from scipy import special

from sweep.expr.expression import apply, variable
from sweep.expr.functions import FUNCTIONS

X, Y = variable("x"), variable("y")
mp = mpmath.MPContext()
mp.dps = 40


def erfcx(x):
    return mp.hyperu(0.5, 0.5, x * x) / mp.sqrt(mp.pi) if x > 99 else mp.erfc(x) * mp.exp(x * x)


@functools.cache
def scaled_k(order, x):
    with mp.workdps(20):  # it is slow
        return mp.besselk(order, x) * mp.exp(x)


def bessel_j(order, x):
    """SciPy's loses the phase of a large argument."""
    return np.array([float(mp.besselj(order, at)) if np.isfinite(at) else np.nan for at in x])


# name: (exact, the usual double-precision version, the largest error in ulp)
UNARY = {
    "exp": (mp.exp, np.exp, 1.5),
    "expm1": (mp.expm1, np.expm1, 3),
    "log": (mp.log, np.log, 1.5),
    "log1p": (mp.log1p, np.log1p, 2),
    "sqrt": (mp.sqrt, np.sqrt, 0.5),
    "sin": (mp.sin, np.sin, 2),
    "cos": (mp.cos, np.cos, 2),
    "tan": (mp.tan, np.tan, 4),
    "sinh": (mp.sinh, np.sinh, 3),
    "cosh": (mp.cosh, np.cosh, 2),
    "tanh": (mp.tanh, np.tanh, 4),
    "atan": (mp.atan, np.arctan, 3),
    "erf": (mp.erf, special.erf, 3),
    "abs": (abs, np.abs, 0),
    "I0": (lambda x: mp.besseli(0, x), special.i0, 6),
    "I1": (lambda x: mp.besseli(1, x), special.i1, 6),
    "I0e": (lambda x: mp.besseli(0, x) * mp.exp(-abs(x)), special.i0e, 6),
    "I1e": (lambda x: mp.besseli(1, x) * mp.exp(-abs(x)), special.i1e, 6),
    "asin": (mp.asin, np.arcsin, 4),
    "acos": (mp.acos, np.arccos, 4),
    "asinh": (mp.asinh, np.arcsinh, 3),
    "acosh": (mp.acosh, np.arccosh, 3),
    "atanh": (mp.atanh, np.arctanh, 3),
    "erfc": (lambda x: mp.erfc(max(min(x, 99), -99)), special.erfc, 6),
    "erfcx": (erfcx, special.erfcx, 6),
    "J0": (lambda x: mp.besselj(0, x), lambda x: bessel_j(0, x), 6),
    "J1": (lambda x: mp.besselj(1, x), lambda x: bessel_j(1, x), 6),
    "K0": (lambda x: scaled_k(0, x) * mp.exp(-x), special.k0, 6),
    "K1": (lambda x: scaled_k(1, x) * mp.exp(-x), special.k1, 6),
    "K0e": (lambda x: scaled_k(0, x), special.k0e, 6),
    "K1e": (lambda x: scaled_k(1, x), special.k1e, 6),
}
GROWING = ("exp", "expm1", "sinh", "cosh", "I0", "I1")
SPECIAL = [0.0, -0.0, 1, -1, 0.5, -0.5, 2, -2, 3, -3, 5, -5, 2.5, 1e300, -1e300, 2.0**53 - 1]
SPECIAL += [5e-324, -5e-324, np.inf, -np.inf, np.nan]


def ulps(value, exact, least=0):
    if abs(exact) > np.finfo(float).max:
        return 0 if value == float(exact) else np.inf
    return float(abs(mp.mpf(float(value)) - exact) / np.spacing(max(abs(float(exact)), least)))


def arguments(name):
    rng = np.random.default_rng(1)
    sizes = np.concatenate(
        [
            rng.uniform(0, 2, 400),
            rng.uniform(0, 12, 400),
            rng.uniform(0, 750, 150),
            rng.uniform(705, 746, 100),
            10 ** rng.uniform(-20, 12, 200),
            10 ** rng.uniform(-323, 308, 150),
            1 + rng.normal(size=50) * 10 ** rng.uniform(-15, -2, 50),
            rng.integers(1, 10**8, 50) * (np.pi / 2),
            [709.78, 710.47, 713.98, 745.13],
        ]
    )
    x = sizes * rng.choice([-1, 1], len(sizes))
    if name in GROWING:
        return x[sizes < 1e4]
    if name in ("asin", "acos", "atanh"):
        return x[sizes < 1]
    if name[0] == "K":
        return sizes[::5]
    if name in ("acosh", "erfcx"):
        return x[x > -99] if name == "erfcx" else 1 + sizes
    return {"log": sizes, "sqrt": sizes, "log1p": x[x > -1]}.get(name, x)


def test_every_function_is_covered():
    assert set(UNARY) == set(FUNCTIONS)


@pytest.mark.parametrize("name", UNARY)
def test_accuracy(run, name):
    exact, _, allowed = UNARY[name]
    x = arguments(name)
    (values,) = run([apply(name, X)], {X: x})
    heights = np.where((name[0] == "J") & (abs(x) > 2), 0.8 / np.sqrt(abs(x)), 0)  # of the wave
    errors = [ulps(v, exact(mp.mpf(at)), h) for at, v, h in zip(x, values, heights, strict=True)]
    assert np.max(errors) <= allowed, x[np.argmax(errors)]


@pytest.mark.parametrize("name", UNARY)
def test_special_values(run, name):
    x = np.array(SPECIAL)
    with np.errstate(all="ignore"):
        expected = UNARY[name][1](x)
    if name in ("I0", "I1"):  # SciPy has NaN at infinity
        expected[np.isinf(x)] = np.abs(x[np.isinf(x)]) if name == "I0" else x[np.isinf(x)]
    if name[0] == "K":  # and its half of the least number is 0
        expected[x == 5e-324] = float(UNARY[name][0](mp.mpf(5e-324)))
    np.testing.assert_allclose(run([apply(name, X)], {X: x})[0], expected, 2e-15, 5e-324)


@pytest.mark.parametrize("name", UNARY)
def test_lanes_are_independent(run, name):
    x = arguments(name)
    crowded = np.stack([x, np.resize(SPECIAL, len(x))], axis=1).ravel()
    order = np.argsort(x)
    among_like = run([apply(name, X)], {X: x[order]})[0]
    assert run([apply(name, X)], {X: crowded})[0, ::2][order].tobytes() == among_like.tobytes()


def test_power_accuracy(run):
    rng = np.random.default_rng(2)
    x = np.concatenate(
        [
            rng.uniform(0.5, 2, 1500),
            rng.uniform(0.69, 0.72, 500),
            1 + rng.normal(size=500) * 10 ** rng.uniform(-12, -2, 500),
            10 ** rng.uniform(-323, 308, 1000),
        ]
    )
    y = rng.uniform(-750, 715, len(x)) / np.log(x)
    y[::4] = rng.uniform(-4, 4, len(y[::4]))
    x[::7], y[::7] = -x[::7], np.round(y[::7])
    (values,) = run([X**Y], {X: x, Y: y})
    errors = [ulps(v, mp.mpf(a) ** mp.mpf(b)) for a, b, v in zip(x, y, values, strict=True)]
    assert np.max(errors) <= 2


@pytest.mark.parametrize(
    ("op", "reference"), [("^", np.power), ("min", np.minimum), ("max", np.maximum)]
)
def test_special_pairs(run, op, reference):
    x, y = np.array(list(itertools.product(SPECIAL, SPECIAL))).T
    with np.errstate(all="ignore"):
        expected = reference(x, y)
    np.testing.assert_allclose(run([apply(op, X, Y)], {X: x, Y: y})[0], expected, rtol=5e-16)


def test_small_run_time_exponents_are_exact_products(run):
    rng = np.random.default_rng(3)
    x, n = rng.normal(size=400), rng.choice([0, 1, 2, 3, 1.7], 400)
    (values,) = run([X**Y], {X: x}, {Y: n})
    for exponent, product in enumerate([np.ones(400), x, x * x, x * x * x]):
        assert np.array_equal(values[n == exponent], product[n == exponent])


def test_constant_exponents(run):
    exponents = [0, 2, 3, 7, -1, -2, 0.5, 1.5, -0.5, -2.5, 0.25, 1.75, -0.75, 1.7, 0.7, 100]
    x = np.array([0, 0.3, 1, 2.5, -1.5, 1e-200, np.inf, np.nan])
    with np.errstate(all="ignore"):
        expected = [x ** float(n) for n in exponents]
    np.testing.assert_allclose(run([X**n for n in exponents], {X: x}), expected, rtol=1e-15)
