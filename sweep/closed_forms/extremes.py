"""The largest value of a closed form's profile, and its position."""

from collections.abc import Callable

import numpy as np

from sweep.closed_forms.extrapolation import Array

# Even steps, and ever finer ones towards both ends, where thin layers lie
_RIM = np.geomspace(1e-9, 1 / 128, 48, endpoint=False)
FRACTIONS = np.unique(np.concatenate([np.linspace(0, 1, 129), _RIM, 1 - _RIM]))
HALVINGS = 50  # of the gap between two samples, which leave the rounding of a position


def largest(profile: Callable[[Array], Array], sites: Array) -> tuple[Array, Array]:
    """`profile` takes (sites, points) to (sites, value or slope, points). `sites` are in order.

    Next to the best site, the slope is bisected. NaN where the profile has no value at all.
    """
    values = profile(sites)[:, 0]
    points, defined = np.arange(sites.shape[1]), ~np.isnan(values)
    best = np.where(defined, values, -np.inf).argmax(axis=0)
    low, high = (sites[np.clip(best + k, 0, len(sites) - 1), points] for k in (-1, 1))
    for _ in range(HALVINGS):
        middle = 0.5 * (low + high)
        rising = profile(middle[None])[0, 1] > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    top, sampled = profile(low[None])[0, 0], values[best, points]
    climbed = top >= sampled - np.spacing(np.abs(sampled))
    at_end = ((best == 0) | (best == len(sites) - 1)) & ~(top > sampled)
    position = np.where(climbed & ~at_end, low, sites[best, points])
    return np.fmax(top, sampled), np.where(defined.any(axis=0), position, np.nan)
