"""The conveniences of the language, from a user's file to exact values."""

import numpy as np
import pytest

import sweep

KIRCHHOFF = """
domain = [0, "L"]
[parameters]
L = 2
[definitions]
D = "1 + u"
flux = "−D·u′"
[equations]
u = "flux′ = 0"
[boundary]
left = "u(0) = 0"
right = "D(L)^2 = 4"
[bounds]
u = { min = 0 }
[outputs]
J = "flux(L/3)"
curvature = "u″(L)"
mean = "integral(u)/L"
variance = "integral((u - mean)^2)/L"
[derived]
bend = "u''"
[approximations.exact]
u = "sqrt(1 + a*x) - 1"
unknowns.a = { equation = "u(L) = 1", bracket = [0, 10] }
"""


def test_a_diffusivity_that_depends_on_the_field(tmp_path):
    (tmp_path / "model.toml").write_text(KIRCHHOFF, encoding="utf-16")
    result = sweep.solve(tmp_path / "model.toml", {"profiles": 5, "derived": ["flux", "bend"]})
    D = np.sqrt(1 + 1.5 * result.x)
    np.testing.assert_allclose(result.u, D - 1, atol=1e-8)
    np.testing.assert_allclose(result.flux, -0.75, rtol=1e-6)
    np.testing.assert_allclose(result.bend, -9 / 16 / D**3, rtol=1e-6)
    exact = {"J": -0.75, "curvature": -9 / 128, "mean": 5 / 9, "variance": 13 / 162}
    for name, value in exact.items():
        assert float(result[name]) == pytest.approx(value, rel=1e-8)
        assert result[f"{name}_approx"].item() == pytest.approx(value, rel=1e-12)
    assert result.residual.item() < 1e-25


def test_a_model_without_parameters_or_outputs(tmp_path):
    text = "domain = [0, 'pi/2']\nequations.y = \"y'' = -y\"\nboundary = {left='y=0', right='y=1'}"
    (tmp_path / "model.toml").write_text(text)
    result = sweep.solve(tmp_path / "model.toml", {"profiles": 5})
    np.testing.assert_allclose(result.y, np.sin(result.x), atol=1e-8)
