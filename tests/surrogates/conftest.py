import pytest

import sweep

# Each output is known exactly. The texts would end a comment, or run on into code.
FIN = r"""
name = "fin"
description = '''*/ int broken; /* ??/ \
#error "no" !$omp end
coding: rot13 &'''
domain = [0, "L"]
conditions.is_cooled = "load < 2"
equations.T = "T'' = m^2*T"
boundary = { left = "T = 1", right = "T' = 0" }

[parameters]
m = { default = 1, above = 0, units = "1/m", long_name = 'Fin parameter */ \' }
L = { default = 1, above = 0, units = "m", long_name = "LONG" }
load = 0
"λ" = 1

[outputs]
efficiency = "-T'(0)/(m^2*L)"
net = "λ*T(L) - 0.5"
switched = "T(L)*(2 + tanh(1e12*(m*L - 1.3)))"

[labels]
efficiency = { long_name = "\u202e'''\"\"\" import broken", units = "m²/m²" }
""".replace("LONG", "長さ" * 100)


@pytest.fixture(scope="session")
def fin():
    """A sweep of the fin over these parameters."""
    return lambda **parameters: {"model": FIN, "parameters": parameters}


@pytest.fixture(scope="session")
def fitted(fin):
    """With a jump, an output through 0, failed points, and inputs out of the model's order."""
    config = fin(L={"linear": [2, 0.5]}, m={"log": [0.2, 5], "num": 7}, load="L*m/4")
    options = {"rtol": 1e-5, "atol": [0, 1e-6], "max_points": 100_000, "progress": False}
    return sweep.surrogate(config, of=["switched", "net"], **options)
