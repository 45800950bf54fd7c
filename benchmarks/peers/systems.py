"""The workloads' models as solve_bvp takes them: first-order systems, with analytic Jacobians."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_bvp

from . import scipy_bvp
from .answer import Answer, Array
from .equations import EQUATIONS
from .scipy_bvp import MAX_NODES, Start

STREAM = 10.0  # where infinity is cut off: the least whole number that leaves errors below 1e-10


@dataclass(frozen=True)
class System:
    arguments: dict[str, Any]  # of solve_bvp
    start: Callable[[int], Start]  # a user's first guess, on so many nodes
    outputs: Callable[[Array, Array], Answer]  # of the unknowns at the two ends

    def solve(self, tol: float, start: Start) -> Any:
        with np.errstate(all="ignore"):
            return solve_bvp(x=start[0], y=start[1], tol=tol, max_nodes=MAX_NODES, **self.arguments)

    def answer(self, solution: Any) -> Answer:
        return self.outputs(solution.y[:, 0], solution.y[:, -1])


def _given(left: dict[int, float], right: dict[int, float]) -> dict[str, Any]:
    """Conditions that fix these unknowns at each end."""
    at_left, at_right = np.zeros((2, *[len(left) + len(right)] * 2))
    at_left[range(len(left)), list(left)] = 1
    at_right[range(len(left), len(at_right)), list(right)] = 1
    values = np.array([*left.values(), *right.values()])
    return {
        "bc": lambda a, b: at_left @ a + at_right @ b - values,
        "bc_jac": lambda a, b: (at_left, at_right),
    }


def falkner_skan(beta: float, fw: float, far: float = STREAM) -> System:
    """In f, f' and f''. The momentum thickness follows from the momentum integral."""

    def slopes(x: Array, y: Array) -> Array:
        return np.stack([y[1], y[2], -y[0] * y[2] - beta * (1 - y[1] ** 2)])

    def jacobian(x: Array, y: Array) -> Array:
        rows = np.zeros((3, 3, len(x)))
        rows[0, 1] = rows[1, 2] = 1
        rows[2] = -y[2], 2 * beta * y[1], -y[0]
        return rows

    def start(nodes: int) -> Start:
        x = np.linspace(0, far, nodes)
        return x, np.stack([fw + x + np.expm1(-x), -np.expm1(-x), np.exp(-x)])

    def outputs(wall: Array, stream: Array) -> Answer:
        displacement = far + fw - stream[0]
        momentum = (wall[2] - fw - beta * displacement) / (1 + beta)
        return {"shear": wall[2], "displacement": displacement, "momentum": momentum}

    conditions = _given({0: fw, 1: 0}, {1: 1})
    return System({"fun": slopes, "fun_jac": jacobian} | conditions, start, outputs)


def absorber(N: float, A: float, b: float) -> System:
    rates = np.array([[-N], [-N / A]])

    def slopes(x: Array, y: Array) -> Array:
        return rates * (y[0] - y[1] / (1 + b * y[1]))

    def jacobian(x: Array, y: Array) -> Array:
        return rates[:, None] * np.stack([np.ones(len(x)), -((1 + b * y[1]) ** -2)])

    def start(nodes: int) -> Start:
        return np.linspace(0, 1, nodes), np.stack([np.ones(nodes), np.zeros(nodes)])

    arguments = {"fun": slopes, "fun_jac": jacobian} | _given({0: 1}, {1: 0})
    return System(arguments, start, lambda inlet, outlet: {"absorbed": A * inlet[1]})


_OWN: dict[str, Callable[..., System]] = {"falkner_skan": falkner_skan, "absorber": absorber}


def system_of(model: str, point: dict[str, float]) -> System:
    if model in _OWN:
        return _OWN[model](**point)
    equations = EQUATIONS[model](**point)
    start = partial(scipy_bvp.flat_start, equations)
    return System(scipy_bvp.first_order_system(equations), start, equations.outputs)
