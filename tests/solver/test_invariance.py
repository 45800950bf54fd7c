"""What changes no answer and no status: a spectator, a mirror, other units, another order."""

import numpy as np
import pytest
from cases import model, solve

# For each: the source of u'' in u, the inner and the outer condition, and the ranges of p and q.
PROBLEMS = {
    "exothermic": ("p^2*U*exp(20*q*(1 - U)/(1 + q*(1 - U)))", "U = 1", (0.03, 3), (0.05, 0.6)),
    "inhibited": ("p^2*U/(1 + q*U)^2", "OUT = 50*(1 - U)", (1, 100), (1, 60)),
    "explosive": ("-p*exp(U)", "OUT = -q*U", (0.01, 2), (0.5, 100)),
    "half order": ("p^2*sqrt(U)", "OUT = q*(1 - U)", (0.3, 30), (1, 100)),
}


def written(name, mirrored=False, length=1.0, unit=1.0, spectator=None):
    source, outer, *_ = PROBLEMS[name]
    words = {"U": f"u/{unit}", "OUT": f"{-length if mirrored else length}*u'/{unit}"}
    equations = {"u": f"{length}^2*u''/{unit} = {source}"}
    ends = [["u' = 0"], [outer]]
    if spectator:
        equations["w"] = "w'' = 1e4*(w - 7)"
        ends = [[*ends[0], "w' = 0"], [*ends[1], "w = 1e3"]]
        equations = dict(reversed(equations.items())) if spectator == "first" else equations
    return model(
        equations,
        *ends[:: -1 if mirrored else 1],
        "p q",
        f'domain = [0, {length}]\ncontinuation = "p"',
        definitions=words,
        outputs={"mean": f"integral(U)/{length}"},
    )


VARIANTS = {
    "mirrored": {"mirrored": True},
    "other units": {"length": 3e-5, "unit": 7e8},
    "spectator last": {"spectator": "last"},
    "spectator first": {"spectator": "first"},
}


@pytest.mark.parametrize("branches", ["first", "all"])
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_invariance(name, variant, branches):
    ranges = np.log(PROBLEMS[name][2:])
    p, q = np.exp(np.random.default_rng(7).uniform(*ranges.T, (24, 2))).T
    plain, changed = (
        solve(written(name, **how), (), settings={"branches": branches}, p=p, q=q)
        for how in ({}, VARIANTS[variant])
    )
    assert set(plain["status"]) <= {0, 3}
    np.testing.assert_array_equal(changed["status"], plain["status"])
    np.testing.assert_allclose(changed["mean"], plain["mean"], rtol=2e-8)
