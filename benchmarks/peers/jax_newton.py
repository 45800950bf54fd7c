"""The first-order non-isothermal slab in JAX: batched, jitted finite differences.

Three-point differences on uniform meshes, Newton's method with a tridiagonal solve, each mesh
started from the one before, and Richardson extrapolation of eta. Arrays are (nodes, points), so
that XLA vectorises across the points. Node 0, the surface, has y = 0 and is left out.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .answer import Array

jax.config.update("jax_enable_x64", True)

BATCH = 512
FIRST_CELLS = 4
SAFE_STEPS = 6  # on the first mesh, with the heat's feedback left out: plain Newton diverges
LAST_STEP = 3e-6  # the error that a step of this size leaves is about its square
MAX_STEPS = 40


def _source(y: Any, phi: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """h^2 times the rate, and its slope."""
    cooling = 1 / (1 + d * y)
    constant = (phi / len(y)) ** 2 * jnp.exp(c * y * cooling)
    return constant * (1 - y), constant * (c * (1 - y) * cooling**2 - 1)


def _step(y: Any, source: Any, slope: Any) -> Any:
    """The change of y that cancels the linearised residual. The centre's row is halved."""
    weight = jnp.ones((len(y), 1)).at[-1].set(0.5)
    padded = jnp.concatenate([jnp.zeros_like(y[:1]), y, y[-2:-1]])
    residual = weight * (padded[:-2] - 2 * y + padded[2:] + source)

    def eliminate(above: Any, row: Any) -> Any:
        inverse = 1 / (row[0] - above[0])
        kept = inverse, (row[1] + above[1]) * inverse
        return kept, kept

    def substitute(below: Any, row: Any) -> Any:
        change = row[1] + row[0] * below
        return change, change

    zero = jnp.zeros_like(y[0])
    _, rows = jax.lax.scan(eliminate, (zero, zero), (weight * (2 - slope), residual))
    return jax.lax.scan(substitute, zero, rows, reverse=True)[1]


def _newton(y: Any, *parameters: Any) -> Any:
    def improve(state: Any) -> Any:
        y, _, steps = state
        change = _step(y, *_source(y, *parameters))
        return jnp.clip(y + change, 0, 1), jnp.abs(change).max(), steps + 1

    def unfinished(state: Any) -> Any:
        return (state[1] > LAST_STEP) & (state[2] < MAX_STEPS)

    return jax.lax.while_loop(unfinished, improve, (y, jnp.inf, 0))[0]


def _bisect(y: Any, *parameters: Any) -> Any:
    middle = (y + jnp.concatenate([jnp.zeros_like(y[:1]), y[:-1]])) / 2
    middle += _source(middle, *parameters)[0] / 8
    return jnp.stack([middle, y], axis=1).reshape(2 * len(y), -1)


@partial(jax.jit, static_argnums=0)
def _batch(levels: int, phi: Any, c: Any, d: Any) -> Any:
    def safe_step(_: Any, y: Any) -> Any:
        source, _ = _source(y, phi, c, d)
        return y + _step(y, source, -source / (1 - y))

    y = jax.lax.fori_loop(0, SAFE_STEPS, safe_step, jnp.zeros((FIRST_CELLS, len(phi))))
    row: list[Any] = []
    for level in range(levels):
        y = _newton(_bisect(y, phi, c, d) if level else y, phi, c, d)
        above, row = row, [y[0] * len(y) / phi**2 + 0.5 / len(y)]
        for order, coarse in enumerate(above, 1):
            row.append(row[-1] + (row[-1] - coarse) / (4**order - 1))
    return row[-1]


def effectiveness(phi: Array, c: Array, d: Array, levels: int) -> Array:
    """eta from so many meshes. Each size of batch compiles once."""
    batches = (slice(first, first + BATCH) for first in range(0, len(phi), BATCH))
    return np.concatenate([_batch(levels, phi[b], c[b], d[b]) for b in batches])
