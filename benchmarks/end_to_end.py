"""What a user waits for: whole sweeps to a file, and the first result of a command."""

import secrets
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import sweep

from .measure import best_time, python
from .speed import engine_for
from .workloads import WORKLOADS

# `unique` is a constant that no cache has seen, so that the model has to be compiled.
ONE_FIELD = """
name = "inhibited_bead"
coordinate = "x"
domain = [0, 1]
continuation = "phi"
parameters = {{ phi = {{ default = 2.0, min = 0 }}, K = {{ default = 0.5, min = 0 }} }}
equations = {{ u = "u'' + 2/x*u' = phi^2*u/(K + u + {unique}*u^2)" }}
boundary = {{ left = ["u' = 0"], right = ["u = 1"] }}
bounds = {{ u = {{ min = 0 }} }}
outputs = {{ flux = "u'(1)" }}
"""
THREE_FIELDS = """
name = "heated_pair"
coordinate = "x"
domain = [0, 1]
continuation = "phi"
parameters = {{ phi = {{ default = 2.0, min = 0 }}, gamma = {{ default = 5.0, min = 0 }} }}
definitions = {{ rate = "phi^2*a*b*exp(gamma*(1 - 1/T))" }}
boundary = {{ left = ["a' = 0", "b' = 0", "T' = 0"], right = ["a = 1", "b = 1", "T = 1"] }}
bounds = {{ a = {{ min = 0 }}, b = {{ min = 0 }} }}
outputs = {{ flux = "a'(1)" }}
[equations]
a = "a'' + 1/x*a' = rate"
b = "b'' + 1/x*b' = {unique}*rate"
T = "T'' + 1/x*T' = -0.1*rate"
"""


def to_file(
    coarser: int, longer: int, repeats: int, workers: int, approximations: list[str]
) -> dict[str, float]:
    """Wall time of `smooth` to a file: for a point of a long sweep, and for a point added."""
    short = WORKLOADS["smooth"].coarser(coarser)
    long, seconds = short.longer(longer), []
    with tempfile.TemporaryDirectory(dir=".") as folder:  # on the disk that results would go to

        def run(config: dict, path: Path = Path(folder, "smooth.nc")) -> float:
            began = time.perf_counter()
            result = sweep.run(config, path, workers=workers, progress=False)
            seconds = time.perf_counter() - began
            with result:
                if result["status"].to_numpy().any():
                    raise sweep.RunError("a point of the `smooth` workload did not converge.")
            path.unlink()
            return seconds

        run(short.config(approximations))  # compiles
        for workload in (short, long):
            seconds.append(min(run(workload.config(approximations)) for _ in range(repeats)))
    return {
        "points": long.size,
        "microseconds": seconds[1] / long.size * 1e6,
        "added": (seconds[1] - seconds[0]) / (long.size - short.size) * 1e6,
    }


def bare_kernel(coarser: int, longer: int, repeats: int, threads: int) -> float:
    """Wall microseconds for a point of the long sweep, with no grid, scheduler or file."""
    workload = WORKLOADS["smooth"].coarser(coarser).longer(longer)
    engine, parameters = engine_for(workload), workload.parameters()
    blocks = np.array_split(parameters, max(workload.size >> 16, threads), axis=1)
    engine.solve(blocks[-1])  # compiles

    def solve(block: np.ndarray) -> None:
        engine.solve(block)

    with ThreadPoolExecutor(threads) as pool:
        seconds, _ = best_time(lambda: list(pool.map(solve, blocks)), repeats, time.perf_counter)
    return seconds / workload.size * 1e6


def _solve_seconds(model: str, cache: Path | None = None) -> float:
    environment = {"SWEEP_CACHE": str(cache)} if cache else {}
    command = ["-m", "sweep", "solve", model]
    return best_time(lambda: python(command, environment), 1, time.perf_counter)[0]


def _first_result(text: str, folder: Path, cache: Path | None = None) -> float:
    model = folder / "new.toml"
    model.write_text(text.format(unique=0.25 + secrets.randbelow(10**9) / 1e11))
    return _solve_seconds(str(model), cache)


def warm_start(folder: Path, repeats: int) -> dict[str, float]:
    """Seconds of `sweep solve`, with the solver in the cache."""
    return {
        "built-in": min(_solve_seconds("nonisothermal_slab") for _ in range(1 + repeats)),
        "one field": _first_result(ONE_FIELD, folder),
        "three fields": _first_result(THREE_FIELDS, folder),
    }


def cold_start(folder: Path) -> dict[str, float]:
    """Seconds of `sweep solve`, each from an empty cache."""
    models = {"one field": ONE_FIELD, "three fields": THREE_FIELDS}
    return {name: _first_result(text, folder, folder / name) for name, text in models.items()}
