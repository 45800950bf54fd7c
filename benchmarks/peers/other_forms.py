"""The built-in models with convection, layers or an infinite domain, by solve_bvp.

Each starts from a classical approximation, and gives its outputs alone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .answer import Answer, Array, NoAnswer
from .scipy_bvp import Start
from .systems import System, falkner_skan

TOLERANCES = (1e-3, 1e-6, 1e-9, 1e-10)  # each solve starts from the one before
NODES = 201
FAR_STREAM = 25.0  # clear of a boundary layer that blowing has lifted
FAR_FROM_WALL = 35.0  # Debye lengths, over which a potential falls to 1e-15


def _towards_left(nodes: int, length: float) -> Array:
    return length * np.linspace(0, 1, nodes) ** 4


def wedge(beta: float, fw: float) -> System:
    return falkner_skan(beta, fw, FAR_STREAM)


def blasius(fw: float) -> System:
    """The wedge of angle 0, whose coordinate and stream function are smaller by the root of 2."""
    flat, root = wedge(0, fw / 2**0.5), 2**0.5

    def outputs(wall: Array, stream: Array) -> Answer:
        found = flat.outputs(wall, stream)
        return {name: root * value for name, value in found.items()} | {"shear": wall[2] / root}

    return replace(flat, outputs=outputs)


def axial_dispersion(Da: float, Pe: float, n: float) -> System:
    """In the concentration and the conversion so far, which is 1 less the flux."""

    def slopes(x: Array, y: Array) -> Array:
        return np.stack([Pe * (y[0] + y[1] - 1), Da * (y[0] > 0) * np.abs(y[0]) ** n])

    def start(nodes: int) -> Start:
        x = np.linspace(0, 1, nodes)
        return x, np.stack([1 / (1 + Da * x), Da * x / (1 + Da * x)])

    arguments = {"fun": slopes, "bc": lambda a, b: np.array([a[1], b[0] + b[1] - 1])}
    return System(arguments, start, lambda a, b: {"conversion": b[1], "outlet": b[0]})


def egg_shell(phi: float, a: float, Dc: float, kc: float, n: float) -> System:
    """The core outwards and the shell inwards, side by side. Slopes are over phi^2."""

    def slopes(t: Array, y: Array) -> Array:
        core, shell = np.maximum(y[::2], 0) ** n
        curvature = shell - 2 * y[3] / (1 - (1 - a) * t)
        inside = [a * phi**2 * y[1], a * kc / Dc * core]
        return np.stack([*inside, (a - 1) * phi**2 * y[3], (a - 1) * curvature])

    def conditions(start: Array, meeting: Array) -> Array:
        flux = Dc * meeting[1] - meeting[3]
        return np.array([start[1], start[2] - 1, meeting[0] - meeting[2], flux])

    def start(nodes: int) -> Start:
        t = np.linspace(0, 1, nodes)
        u = 1 / np.cosh(phi * (1 - a) * t)
        return t, np.stack([u[-1] + 0 * t, 0 * t, u, 0 * t])

    def outputs(surface: Array, meeting: Array) -> Answer:
        return {"eta": 3 * surface[3] / (1 - (1 - kc) * a**3), "interface": meeting[0]}

    arguments = {"fun": slopes, "bc": conditions, "S": np.diag([0.0, -2, 0, 0])}
    return System(arguments, start, outputs)


def gouy_chapman(psi0: float, R: float) -> System:
    def slopes(x: Array, y: Array) -> Array:
        return np.stack([y[1], np.sinh(y[0]) - 2 * y[1] / (R + x)])

    def start(nodes: int) -> Start:
        x = _towards_left(nodes, FAR_FROM_WALL)
        psi = 4 * np.arctanh(np.tanh(psi0 / 4) * np.exp(-x)) * R / (R + x)
        return x, np.stack([psi, np.gradient(psi, x)])

    arguments = {"fun": slopes, "bc": lambda a, b: np.array([a[0] - psi0, b[0]])}
    return System(arguments, start, lambda wall, bulk: {"charge": -wall[1]})


SYSTEMS: dict[str, Callable[..., System]] = {
    "axial_dispersion": axial_dispersion,
    "blasius": blasius,
    "egg_shell": egg_shell,
    "falkner_skan": wedge,
    "gouy_chapman": gouy_chapman,
}


def first_state(model: str, point: dict[str, float]) -> tuple[Answer, Answer]:
    """The outputs at two tolerances, the tighter first."""
    system = SYSTEMS[model](**point)
    start, answers = system.start(NODES), []
    for tolerance in TOLERANCES:
        solution = system.solve(tolerance, start)
        if not solution.success:
            break
        start = solution.x, solution.y
        answers.append(system.answer(solution))
    if len(answers) < len(TOLERANCES) - 1:
        raise NoAnswer(solution.message)
    return answers[-1], answers[-2]


def plain(model: str, point: dict[str, float], tolerance: float) -> Answer | None:
    """What one call gives, if it reports success."""
    system = SYSTEMS[model](**point)
    solution = system.solve(tolerance, system.start(NODES))
    return system.answer(solution) if solution.success else None
