"""`is_zero` proves what arithmetic alone shows, and never what one sample suggests."""

from random import Random

import pytest

from sweep.expr.evaluate import evaluate
from sweep.expr.expression import apply, number, parameter
from sweep.expr.identity import is_zero, vanishes

a, b, c = map(parameter, "abc")


@pytest.mark.parametrize(
    "root",
    [
        (a + b) ** 2 - a * a - 2 * a * b - b**2,
        1 / (1 / (a + b)) - b - a,
        a * (1 - (1 / c) * c),
        0.1 * a + 0.2 * a - 0.3 * a,
        apply("sin", 3.141592653589793 * a / a),
        apply("exp", a) / apply("exp", a) - 1,
        apply("if", apply("<", a - a, 1), b, c) - b,
    ],
)
def test_identities(root):
    assert is_zero(root)


@pytest.mark.parametrize(
    "root",
    [
        apply("exp", 3 - 2000 / a),  # underflows for any a near 1
        apply("min", a, b) - a,
        apply("min", a, b) - b,
        apply("abs", a) - a,
        apply("sqrt", a * a) - a,
        (a - 0.999999 * a) ** 3,
        (1e-200 * a) * (1e-200 * b),
        apply("exp", number(-800)) * a + 1e-300,
        number(0) ** a,
    ],
)
def test_what_holds_only_for_some_values(root):
    assert not is_zero(root)


def test_a_power_of_zero_vanishes_though_it_is_no_identity():
    assert vanishes(b * (a - a) ** c) and not vanishes(b * a**c)


def random_expression(dice, depth):
    if not depth:
        return dice.choice([a, b, c, number(dice.choice([1, 2, 0.5]))])
    op = dice.choice(["+", "-", "*", "/", "min", "abs"])
    return apply(op, *(random_expression(dice, depth - 1) for _ in range(1 if op == "abs" else 2)))


def test_no_sample_refutes_a_proof():
    dice, proved = Random(0), 0
    for _ in range(3000):
        root = random_expression(dice, dice.randint(1, 3))
        if is_zero(root):
            proved += 1
            values = {name: [dice.uniform(-2, 2) for _ in range(9)] for name in "abc"}
            assert not (abs(evaluate(root, values)) > 1e-9).any()
    assert proved > 50


def test_a_product_equals_its_expansion():
    dice = Random(1)
    for _ in range(100):
        x, y, z = (random_expression(dice, 1) for _ in range(3))
        assert is_zero((x + y) * z - (z * y + x * z))
