"""Whether an output jumps between two points, or is only steep."""

from collections.abc import Callable

import numpy as np

from sweep.grid.axes import Values

STEPS = 8  # each keeps a quarter, so a front counts as a jump if it is within 2e-5 of the segment
STEADY = 0.8  # of its size, that a jump keeps in a step; a square root keeps about half
POINTS_EACH = 3 * STEPS


def find_jumps(
    solve: Callable[[Values], Values],
    allowed: Callable[[Values], Values],
    ends: Values,
    values: Values,
) -> Values:
    """A point of a jump on each segment, or NaN. `ends` and `values` are (segment, 2, ...).

    Each step cuts a segment into four, and keeps the part whose change differs most from the
    median. That excess falls sixteenfold in a step where the outputs are smooth, and the search
    ends once it is within the allowed error. A point that fails counts as a jump, as at a fold.
    """
    found = np.full((len(ends), ends.shape[2]), np.nan)
    left, last = np.arange(len(ends)), np.full(len(ends), np.inf)
    quarters = np.linspace(0, 1, 5)[:, None]
    for step in range(STEPS):
        if not len(left):
            break
        points = ends[:, :1] + quarters * (ends[:, 1:] - ends[:, :1])
        inner = solve(points[:, 1:4].reshape(3 * len(left), -1)).reshape(len(left), 3, -1)
        values = np.concatenate([values[:, :1], inner, values[:, 1:]], axis=1)
        changes = np.diff(values, axis=1)
        errors = allowed(np.abs(values).max(axis=1, keepdims=True))
        excess = (np.abs(changes - np.median(changes, axis=1, keepdims=True)) / errors).max(axis=2)
        rows, part, size = np.arange(len(left))[:, None], excess.argmax(axis=1), excess.max(axis=1)
        ends, values = (each[rows, part[:, None] + [0, 1]] for each in (points, values))
        failed = np.isnan(inner[:, :, 0])
        at_fault = failed.any(axis=1)
        found[left[at_fault]] = points[at_fault, 1 + failed[at_fault].argmax(axis=1)]
        if step == STEPS - 1:
            jumps = size > np.maximum(STEADY * last, 1)
            found[left[jumps]] = ends[jumps].mean(axis=1)
        left, ends, values, last = (each[size > 1] for each in (left, ends, values, size))
    return found
