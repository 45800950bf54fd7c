"""The first steady state of a system, by nursing solve_bvp there from small moduli.

The rates are multiplied by exp(strength), which rises to 0 in steps that change the solution
little. At a fold the first field's centre value, and then its flux, become the curve's parameter.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from . import scipy_bvp
from .answer import Answer, NoAnswer, distance
from .equations import Equations

PATH_TOLERANCE = 1e-3
PATH_NODES = (
    300,
    3000,
)  # the first limit makes a bad step fail quickly; thin layers need the second
LARGEST_CHANGE = 0.15  # of any field in one step, so that no step lands on another branch
LARGEST_STEP, SMALLEST_STEP = 1.5, 1e-3
MAX_STEPS = 300
USED_UP = 1e-6
MESH_TOLERANCE = 1e-6  # of the solve that lays out the final mesh
MAX_BISECTIONS, AGREEMENT = 4, 1e-9


def _scaled(equations: Equations, strength: float) -> Equations:
    factor = np.exp(strength)
    return replace(
        equations,
        rate=lambda y: factor * equations.rate(y),
        jacobian=lambda y: factor * np.asarray(equations.jacobian(y)),
    )


def _at_strength(equations: Equations, last: Any, step: float, nodes: int) -> Any:
    strength = min(last.strength + step, 0.0)
    start = scipy_bvp.thinned(last, nodes // 5)
    new = scipy_bvp.solve(_scaled(equations, strength), PATH_TOLERANCE, start, max_nodes=nodes)
    new.strength = strength
    return new


def _pinned(equations: Equations, last: Any, nodes: int, pin: Callable[..., float]) -> Any:
    """The strength is an unknown, and `pin` is the condition on the ends that pays for it.

    Only the sphere's system has folds, so there is no first-derivative term beside `S`.
    """
    m, ends = len(equations.flat), scipy_bvp.first_order_system(equations)["bc"]
    new = scipy_bvp.solve(
        equations,
        PATH_TOLERANCE,
        scipy_bvp.thinned(last, nodes // 5),
        fun=lambda x, y, p: np.concatenate([y[m:], np.exp(p) * equations.rate(y[:m])]),
        bc=lambda a, b, p: np.append(ends(a, b), pin(a, b)),
        fun_jac=None,
        bc_jac=None,
        p=[last.strength],
        max_nodes=nodes,
    )
    new.strength = new.p[0]
    return new


def _at_centre(equations: Equations, last: Any, step: float, nodes: int) -> Any:
    """The first field falls at x = 0. That orders the states until the centre is used up."""
    value = last.y[0, 0] * np.exp(-step)
    return (
        _pinned(equations, last, nodes, lambda a, b: a[0] / value - 1) if value > USED_UP else None
    )


def _at_flux(equations: Equations, last: Any, step: float, nodes: int) -> Any:
    """The first field's slope rises at x = 1."""
    m = len(equations.flat)
    flux = last.y[m, -1] * np.exp(step)
    return _pinned(equations, last, nodes, lambda a, b: b[m] / flux - 1)


def _follow(equations: Equations, last: Any, advance: Any, nodes: int) -> Any:
    """The solution where the strength reaches 0, or the last one before the steps die out."""
    m, step = len(equations.flat), LARGEST_STEP
    for _ in range(MAX_STEPS):
        if last.strength >= 0 or step < SMALLEST_STEP:
            break
        new = advance(equations, last, step, nodes)
        change = np.abs(new.y[:m] - last.sol(new.x)[:m]).max() if new and new.success else np.inf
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
    for nodes in PATH_NODES:
        for advance in (_at_strength, _at_centre, _at_flux):
            last = _follow(equations, last, advance, nodes)
    if last.strength < 0:
        raise NoAnswer("the continuation stalled")
    laid_out = scipy_bvp.solve(equations, MESH_TOLERANCE, (last.x, last.y))
    if not laid_out.success:
        raise NoAnswer(laid_out.message)
    solution = _bisected(equations, laid_out)
    fine = scipy_bvp.answer(equations, solution)
    for _ in range(MAX_BISECTIONS):
        solution = _bisected(equations, solution)
        fine, rough = scipy_bvp.answer(equations, solution), fine
        if distance(rough, fine) < AGREEMENT or len(solution.x) > scipy_bvp.MAX_NODES:
            break
    return fine, rough
