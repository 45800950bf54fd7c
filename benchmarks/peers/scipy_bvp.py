"""scipy.integrate.solve_bvp, with analytic Jacobians and its own treatment of a centre."""

from typing import Any

import numpy as np
from scipy.integrate import solve_bvp

from .answer import POSITIONS, Answer, Array
from .equations import Equations

MAX_NODES = 20_000  # twenty times SciPy's default, which fails on most layers

Start = tuple[Array, Array]  # nodes, and the fields and then their slopes there


def flat_start(equations: Equations, nodes: int = 11) -> Start:
    flat = np.array([*equations.flat.values(), *[0] * len(equations.flat)], float)
    return np.linspace(0, 1, nodes), np.repeat(flat[:, None], nodes, axis=1)


def thinned(solution: Any, nodes: int) -> Start:
    """A solution on at most so many of its nodes. solve_bvp adds nodes and never drops one."""
    kept = np.linspace(0, len(solution.x) - 1, min(nodes, len(solution.x))).round().astype(int)
    return solution.x[kept], solution.y[:, kept]


def first_order_system(equations: Equations) -> dict[str, Any]:
    """The arguments of solve_bvp that state the problem."""
    m, shape, offset = len(equations.flat), equations.shape, equations.offset
    values, slopes = np.arange(m), np.arange(m, 2 * m)

    def fun(x: Array, y: Array) -> Array:
        curvature = equations.rate(y[:m])
        if offset:
            curvature = curvature - shape / (x + offset) * y[m:]
        return np.concatenate([y[m:], curvature])

    def fun_jac(x: Array, y: Array) -> Array:
        jacobian = np.zeros((2 * m, 2 * m, len(x)))
        jacobian[values, slopes] = 1
        jacobian[m:, :m] = equations.jacobian(y[:m])
        if offset:
            jacobian[slopes, slopes] = -shape / (x + offset)
        return jacobian

    left, right = np.zeros((2, 2 * m, 2 * m))
    left[values, values], left[values, slopes], left_target = np.transpose(equations.left)
    right[slopes, values], right[slopes, slopes], right_target = np.transpose(equations.right)
    target = np.concatenate([left_target, right_target])
    return {
        "fun": fun,
        "fun_jac": fun_jac,
        "bc": lambda a, b: left @ a + right @ b - target,
        "bc_jac": lambda a, b: (left, right),
        "S": np.diag(np.repeat([0.0, -shape], m)) if shape and not offset else None,
    }


def solve(equations: Equations, tol: float, start: Start | None = None, **options: Any) -> Any:
    x, y = start or flat_start(equations)
    options = {"max_nodes": MAX_NODES} | first_order_system(equations) | options
    with np.errstate(all="ignore"):
        return solve_bvp(x=x, y=y, tol=tol, **options)


def outputs(equations: Equations, solution: Any) -> Answer:
    return equations.outputs(solution.y[:, 0], solution.y[:, -1])


def answer(equations: Equations, solution: Any) -> Answer:
    profiles = dict(zip(equations.flat, solution.sol(POSITIONS), strict=False))
    return outputs(equations, solution) | profiles
