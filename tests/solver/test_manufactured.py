"""Every kind of equation, condition and output, against solutions known by construction."""

import numpy as np
import pytest
from cases import X, assert_promise, model, solve
from scipy.special import i0, i1

from kernels.status import Status

# u = 2 + sin(k*x + 1) and v = exp(-k*x/2), whatever `k` is
KNOWN = {
    "U": "2 + sin(k*x + 1)",
    "U1": "k*cos(k*x + 1)",
    "U2": "-k^2*sin(k*x + 1)",
    "V": "exp(-k*x/2)",
    "V1": "-k/2*V",
    "V2": "k^2/4*V",
}
K = np.array([0.5, 2, 6])


def known(x=X):
    return {"u": 2 + np.sin(K[:, None] * x + 1), "v": np.exp(-K[:, None] * x / 2)}


@pytest.mark.parametrize(
    ("equation", "left", "right"),
    [
        ("u'' - u^3 = U2 - U^3", "u = U", "u = U"),
        ("u'' - 5*u' - u = U2 - 5*U1 - U", "u' = U1", "u = U"),
        ("u'' + u'^2/9 - exp(u) = U2 + U1^2/9 - exp(U)", "u' - 2*u = U1 - 2*U", "u' + u = U1 + U"),
        ("(1 + x^2)*u'' - u = (1 + x^2)*U2 - U", "u' = U1", "u' = U1"),
        ("((1 + u^2)*u')' = (1 + U^2)*U2 + 2*U*U1^2", "u = U", "u' + u^4 = U1 + U^4"),
        ("-u''/u + log(u) = -U2/U + log(U)", "exp(u) - u' = exp(U) - U1", "u^2 = U^2"),
    ],
)
def test_one_field(equation, left, right):
    problem = model(equation, [left], [right], "k", definitions=KNOWN)
    assert_promise(solve(problem, k=K), u=known()["u"])


@pytest.mark.parametrize(
    ("u", "v", "left", "right"),
    [
        ("u'' - u*v = U2 - U*V", "v'' - u*v = V2 - U*V", ["v' = V1", "u = U"], ["u = U", "v = V"]),
        (
            "u'' + v' - u = U2 + V1 - U",
            "(2 + u)*v'' + u'*v'/5 = (2 + U)*V2 + U1*V1/5",
            ["u' + 3*v' = U1 + 3*V1", "u - v^2 = U - V^2"],
            ["u*v = U*V", "v = V"],
        ),
        (
            "u'' + v''/2 - u = U2 + V2/2 - U",
            "v'' - u''/3 = V2 - U2/3",
            ["u = U", "v = V"],
            ["u' = U1", "v = V"],
        ),
    ],
)
def test_two_fields(u, v, left, right):
    problem = model({"u": u, "v": v}, left, right, "k", definitions=KNOWN)
    assert_promise(solve(problem, k=K), **known())


def test_eight_fields_in_a_ring():
    names = [f"c{j}" for j in range(8)]
    equations = {
        f"c{j}": f"c{j}'' - c{j}^2 + c{(j + 1) % 8}'/9"
        f" = {j + 1}*U2 - ({j + 1}*U)^2 + {(j + 1) % 8 + 1}*U1/9"
        for j in range(8)
    }
    ends = [f"c{j} = {j + 1}*U" for j in range(8)]
    result = solve(model(equations, ends, ends[::-1], "k", definitions=KNOWN), k=K)
    assert_promise(result, **{name: (j + 1) * known()["u"] for j, name in enumerate(names)})


def test_every_shape_and_a_centre_at_either_end():
    phi = np.array([0.1, 3, 40])[:, None]
    shapes = [
        np.cosh(phi * X) / np.cosh(phi),
        i0(phi * X) / i0(phi),
        np.sinc(1j * phi * X / np.pi).real * phi / np.sinh(phi),
    ]
    outward = model("u'' + s/x*u' = phi^2*u", ["u' = 0"], ["u = 1"], "phi s")
    inward = model("u'' - s/(1 - x)*u' = phi^2*u", ["u = 1"], ["u' = 0"], "phi s")
    for s, u in enumerate(shapes):
        assert_promise(solve(outward, phi=phi[:, 0], s=s), u=u)
        assert_promise(solve(inward, 1 - X, phi=phi[:, 0], s=s), u=u)


def test_a_shell_whose_ends_are_parameters():
    problem = model(
        "(x^2*u')'/x^2 = 4*u",
        ["u = exp(-2*a)/a"],
        ["u' = -(2 + 1/b)*u"],
        "a b",
        'domain = ["a", "b"]',
    )
    a, b = np.array([0.01, 1, 2]), np.array([1, 1.5, 1])
    result = solve(problem, a=a, b=b)
    x = a[:2, None] + X * (b - a)[:2, None]
    assert_promise({name: values[:2] for name, values in result.items()}, u=np.exp(-2 * x) / x)
    assert result["status"][2] == Status.INVALID_PARAMETERS


def test_raw_physical_units():
    equations = {"c": "D*(c'' + c'/x) = k*c", "T": "0.3*(T'' + T'/x) = -2e8*k*c"}
    outputs = {"flux": "D*c'(R)", "rise": "T(0) - 300", "uptake": "integral(k*c*x)/R"}
    problem = model(
        equations,
        ["c' = 0", "T' = 0"],
        ["c = 1e-6", "T = 300"],
        "R k D",
        'domain = [0, "R"]',
        outputs=outputs,
    )
    R, k, D = 1e-5, np.array([1e5, 1e7, 1e9]), 1e-4
    phi = R * np.sqrt(k / D)
    c = 1e-6 * i0(phi[:, None] * X) / i0(phi[:, None])
    flux = 1e-6 * D * phi / R * i1(phi) / i0(phi)
    heat = 2e8 * D / 0.3
    result = solve(problem, R=R, k=k, D=D)
    assert_promise(
        result, c=c, T=300 + heat * (1e-6 - c), flux=flux, uptake=flux, rise=heat * (1e-6 - c[:, 0])
    )


def test_outputs_and_derived_profiles():
    outputs = {
        "middle": "u(0.3)",
        "slope": "u'(1/(1 + k))",
        "mean": "integral(u)",
        "root": "integral(sqrt(x))",
        "variance": "integral((u - integral(u))^2)",
        "above": "integral(u - u(0))",
        "nought": "u(1) - 2 - sin(k + 1)",
    }
    problem = model(
        "u'' - u^3 = U2 - U^3",
        ["u = U"],
        ["u = U"],
        "k",
        definitions=KNOWN,
        outputs=outputs,
        derived={"w": "u*u'"},
    )
    result = solve(problem, derived=("w",), k=K)
    mean = (np.cos(1) - np.cos(K + 1)) / K
    square = 0.5 - (np.sin(2 * K + 2) - np.sin(2)) / (4 * K)
    assert_promise(
        result,
        middle=2 + np.sin(0.3 * K + 1),
        slope=K * np.cos(K / (1 + K) + 1),
        mean=2 + mean,
        root=2 / 3,
        variance=square - mean**2,
        above=mean - np.sin(1),
        w=known()["u"] * K[:, None] * np.cos(K[:, None] * X + 1),
    )
    assert np.abs(result["nought"]).max() < 1e-12


def test_a_small_flux_keeps_its_digits():
    problem = model("u'' = phi^2*u^2", ["u' = 0"], ["u = 1"], "phi", outputs={"eta": "u'(1)/phi^2"})
    phi = np.array([1e-12, 1e-8, 1e-5, 1e-3])
    assert_promise(
        solve(problem, settings={"tolerance": 1e-10}, phi=phi), 1e-10, eta=1 - 2 * phi**2 / 3
    )


def test_an_undefined_output_is_not_converged():
    problem = model("u'' = phi^2*u^2", ["u' = 0"], ["u = 1"], "phi", outputs={"eta": "u'(1)/phi^2"})
    result = solve(problem, phi=0)
    assert result["status"][0] == Status.TOLERANCE_NOT_MET and np.isnan(result["eta"][0])


@pytest.mark.parametrize("right", ["u' = 1", "u' = 0"])
def test_a_problem_without_an_isolated_solution_is_not_converged(right):
    assert solve(model("u'' = 0", ["u' = 0"], [right]))["status"][0] == Status.NO_CONVERGENCE


def test_the_order_of_convergence():
    """On meshes held uniform: 8 for fields, and 12 for values at the ends."""
    problem = model(
        "u'' + u' = 2*exp(u)*cos(k*x)^2 + u' - 2*exp(U)*cos(k*x)^2 + U2",
        ["u = U"],
        ["u' = U1"],
        "k",
        definitions=KNOWN,
        outputs={"end": "u(1)"},
    )
    x = np.linspace(0, 1, 201)
    errors = []
    for cells in (4, 8):
        result = solve(problem, x, settings={"max_cells": cells, "tolerance": 1e-13}, k=6)
        assert result["cells"][0] == cells
        errors.append(
            [np.abs(result["u"][0] - known(x)["u"][2]).max(), abs(result["end"][0] - 2 - np.sin(7))]
        )
    field, end = np.log2(np.divide(*errors))
    assert field > 7.5 and end > 11


def test_a_source_that_is_infinite_at_an_end():
    problem = model("u'' = 0.75/sqrt(x)", ["u = 1"], ["u = 3"], outputs={"slope": "u'(0)"})
    assert_promise(solve(problem), u=1 + X + X**1.5, slope=1)
