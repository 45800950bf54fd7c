"""The first steady state of a system, by nursing solve_bvp there from small moduli.

The rates are multiplied by exp(strength), which rises to 0 in steps that change the solution
little. At a fold the flux of the first field takes over as the parameter of the curve.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from . import scipy_bvp
from .answer import Answer, Array, NoAnswer
from .equations import Equations

PATH_TOLERANCE, PATH_NODES, PATH_MAX_NODES = 1e-3, 60, 300
LARGEST_CHANGE = 0.15  # of any field in one step, so that no step lands on another branch
LARGEST_STEP, SMALLEST_STEP = 1.5, 1e-3
MAX_STEPS = 300
MESH_TOLERANCE = 1e-6  # of the solve that lays out the final mesh


def _scaled(equations: Equations, strength: float) -> Equations:
    factor = np.exp(strength)
    return replace(
        equations,
        rate=lambda y: factor * equations.rate(y),
        jacobian=lambda y: factor * np.asarray(equations.jacobian(y)),
    )


def _at_strength(equations: Equations, last: Any, step: float) -> Any:
    strength = min(last.strength + step, 0.0)
    start = scipy_bvp.thinned(last, PATH_NODES)
    new = scipy_bvp.solve(
        _scaled(equations, strength), PATH_TOLERANCE, start, max_nodes=PATH_MAX_NODES
    )
    new.strength = strength
    return new


def _at_flux(equations: Equations, last: Any, step: float) -> Any:
    """The strength is an unknown, and the first field's slope at x = 1 is exp(step) of the last.

    Only the sphere's system has folds, so there is no first-derivative term beside `S`.
    """
    m = len(equations.flat)
    flux, ends = last.y[m, -1] * np.exp(step), scipy_bvp.first_order_system(equations)["bc"]

    def fun(x: Array, y: Array, p: Array) -> Array:
        return np.concatenate([y[m:], np.exp(p) * equations.rate(y[:m])])

    new = scipy_bvp.solve(
        equations,
        PATH_TOLERANCE,
        scipy_bvp.thinned(last, PATH_NODES),
        **{"fun": fun, "bc": lambda a, b, p: np.append(ends(a, b), b[m] / flux - 1)},
        **{"fun_jac": None, "bc_jac": None, "p": [last.strength], "max_nodes": PATH_MAX_NODES},
    )
    new.strength = new.p[0]
    return new


def _follow(equations: Equations, last: Any, advance: Any) -> Any:
    """The solution where the strength reaches 0, or the last one before the steps die out."""
    m, step = len(equations.flat), LARGEST_STEP
    for _ in range(MAX_STEPS):
        if last.strength >= 0 or step < SMALLEST_STEP:
            break
        new = advance(equations, last, step)
        change = np.abs(new.y[:m] - last.sol(new.x)[:m]).max() if new.success else np.inf
        if change < LARGEST_CHANGE and new.strength < 0.05:
            last, step = new, min(step * (2 if change < LARGEST_CHANGE / 2 else 1), LARGEST_STEP)
        else:
            step /= 3
    return last


def _bisected(equations: Equations, solution: Any) -> Any:
    """Newton's method to rounding, on a mesh twice as fine that may not grow."""
    x = np.sort(np.concatenate([solution.x, (solution.x[1:] + solution.x[:-1]) / 2]))
    return scipy_bvp.solve(equations, 1e-13, (x, solution.sol(x)), max_nodes=len(x))


def first_state(equations: Equations) -> tuple[Answer, Answer]:
    """The state on two meshes, the finer first."""
    flat = scipy_bvp.flat_start(equations)[1][: len(equations.flat)]
    weak = -np.log1p(10 * np.abs(equations.jacobian(flat)).max())
    last = scipy_bvp.solve(_scaled(equations, weak), PATH_TOLERANCE)
    last.strength = weak
    last = _follow(equations, _follow(equations, last, _at_strength), _at_flux)
    if last.strength < 0:
        raise NoAnswer("the continuation stalled")
    laid_out = scipy_bvp.solve(equations, MESH_TOLERANCE, (last.x, last.y))
    if not laid_out.success:
        raise NoAnswer(laid_out.message)
    rough = _bisected(equations, laid_out)
    fine = _bisected(equations, rough)
    return scipy_bvp.answer(equations, fine), scipy_bvp.answer(equations, rough)
