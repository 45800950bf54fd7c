import mpmath
import numpy as np
import pytest

from sweep.expr.derivative import derivative
from sweep.expr.expression import ONE, ZERO, Node, apply, number, variable
from sweep.expr.functions import FUNCTIONS

U, N = variable("u"), variable("n")
mp = mpmath.MPContext()
mp.dps = 40
EXACT = {
    "abs": abs,
    "I0": lambda x: mp.besseli(0, x),
    "I1": lambda x: mp.besseli(1, x),
    "I0e": lambda x: mp.besseli(0, x) * mp.exp(-abs(x)),
    "I1e": lambda x: mp.besseli(1, x) * mp.exp(-abs(x)),
    "erfcx": lambda x: mp.erfc(x) * mp.exp(x * x),
    **{f"J{n}": lambda x, n=n: mp.besselj(n, x) for n in (0, 1)},
    **{f"K{n}": lambda x, n=n: bessel_k(n, x) for n in (0, 1)},
    **{f"K{n}e": lambda x, n=n: bessel_k(n, x) * mp.exp(x) for n in (0, 1)},
}


def bessel_k(n, x):
    """The integral of exp(-x*cosh(t))*cosh(n*t) by the trapezoidal rule: mpmath's own is slow."""
    terms = (mp.exp(-x * mp.cosh(k / 8)) * mp.cosh(n * k / 8) for k in range(1, 180))
    return (mp.exp(-x) / 2 + mp.fsum(terms)) / 8


def slopes(*roots):
    return derivative(roots, {U: ONE})


@pytest.mark.parametrize("name", FUNCTIONS)
def test_two_derivatives_of_each_function(run, name):
    u = np.array([1e-7, 0.1, 0.24, 0.26, 0.9, 3.0, 11.0, -0.2, -0.7])
    _, low, high = FUNCTIONS[name].shape
    u = u[(low < u) & (u < high)]
    first = slopes(apply(name, U))
    exact = EXACT.get(name) or getattr(mp, name)
    expected = [[float(mp.diff(exact, at, order)) for at in u] for order in (1, 2)]
    np.testing.assert_allclose(run([*first, *slopes(*first)], {U: u}), expected, 1e-12, 1e-15)


def test_random_expressions(run):
    rng = np.random.default_rng(4)
    forms = [
        (lambda a, b: a + b,) * 2,
        (lambda a, b: a - b,) * 2,
        (lambda a, b: -a * b,) * 2,
        (lambda a, b: a / (1 + b * b),) * 2,
        (lambda a, b: (1 + a * a) ** apply("sin", b), lambda a, b: (1 + a * a) ** mp.sin(b)),
        (lambda a, b: apply("max", a, 0.3) * b, lambda a, b: max(a, 0.3) * b),
        (lambda a, b: apply("min", a, b + 0.1), lambda a, b: min(a, b + 0.1)),
        (lambda a, b: apply("if", apply("<", a, 0.4), b, 2), lambda a, b: b if a < 0.4 else 2),
    ]
    steps = [(rng.integers(len(forms)), *rng.integers(k + 2, size=2)) for k in range(60)]

    def grow(pool, version):
        for form, a, b in steps:
            pool.append(forms[form][version](pool[a], pool[b]))
        return pool

    u, n = rng.uniform(-1, 1, (2, 12))
    h = mp.mpf(10) ** -15
    expected = [
        [
            float((after - before) / (2 * h))
            for after, before in zip(
                grow([a + h, b + 3 * h], 1), grow([a - h, b - 3 * h], 1), strict=True
            )
        ]
        for a, b in zip(u.tolist(), n.tolist(), strict=True)
    ]
    found = run(derivative(grow([U, N], 0), {U: ONE, N: number(3)}), {U: u}, {N: n})
    np.testing.assert_allclose(found.T, expected, rtol=1e-11, atol=1e-13)


def test_power_and_its_slope_at_awkward_points(run):
    n = np.array([0, 1, 2, 1.5, 0.5, 0, 4, 1.5, 1.7])
    u = np.array([0, 0, 0, 0, 0, -2, -2, 1e-300, 0.3])
    _, slope = run([U**N, *slopes(U**N)], {U: u}, {N: n})
    np.testing.assert_allclose(slope, [0, 1, 0, 0, np.inf, 0, -32, 1.5e-150, 1.7 * 0.3**0.7], 1e-15)
    assert slopes(U**0) == [ZERO]
    assert run(derivative([U**N], {N: ONE}), {U: 0.0}, {N: 1.5}) == 0


def test_a_clipped_argument_has_no_slope(run):
    roots = [apply("max", U, 0) ** N, apply("sqrt", 4 * apply("max", 0, U))]
    found = run(slopes(*roots), {U: [-1, 0, 4]}, {N: 0.5})
    np.testing.assert_allclose(found, [[0, 0, 0.25], [0, 0, 0.5]], rtol=1e-15)


def test_slopes_where_the_textbook_forms_fail(run):
    first = slopes(apply("tanh", U), apply("I1", U), apply("I1e", U))
    tanh, i1, i1e, tanh_again = run([*first, *slopes(first[0])], {U: [0, 30, 1000]})
    np.testing.assert_allclose(tanh, [1, 4 * np.exp(-60), 0], rtol=1e-15)
    np.testing.assert_allclose(tanh_again, [0, -8 * np.exp(-60), 0], rtol=1e-15)
    assert i1[0] == i1e[0] == 0.5


def test_seeds_are_leaves_and_integrals_are_constant():
    inner, total = apply("sin", U), Node("integral", (U,))
    assert derivative([inner * N], {inner: ONE, U: ONE}) == [N]
    assert slopes(total * U) == [total]
    assert slopes(apply("exp", U)) == [apply("exp", U)]
