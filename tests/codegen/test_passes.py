"""Our passes must give a function the meaning that Python gives it."""

import itertools

import pytest

from kernels.lanes.jit import kernel, routine


def pick(index):
    return (3, 5, 7)[index], index > 0


compiled_pick = routine(pick)


def wander(start, stop, index):
    a, b, total, last = 1, 2, 0, -9
    for last in range(start, stop):
        a, b = b, a
        if last == 2:
            continue
        for k in range(last, -2, -2):
            total += a * k / 2  # an integer until here
        for k in range(last):
            if k == 3:
                break
            total -= b
    value, is_later = compiled_pick(index)
    return total, last, a, value if is_later else -value


def test_loops_swaps_calls_and_exceptions(monkeypatch):
    compiled = kernel(wander)
    cases = list(itertools.product(range(-2, 4), range(-2, 7), range(3)))
    found = [compiled(*case) for case in cases]
    with pytest.raises(IndexError):
        compiled(0, 1, 3)
    monkeypatch.setitem(globals(), "compiled_pick", pick)
    assert found == [wander(*case) for case in cases]
