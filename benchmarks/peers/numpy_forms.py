"""eta of the non-isothermal slab's three closed forms at n = 1, in NumPy.

The forms share their terms. Each function returns (NAMES, points), NaN where a form is undefined.
"""

from collections.abc import Callable
from math import factorial

import numpy as np

from .answer import Array

NAMES = ("hpm", "hpm_printed", "hpm_quadratic")
BLOCK = 16384  # points at a time, so that the temporaries stay in the processor's cache

_TERMS = range(12)
_COSINE = [1 / factorial(2 * j) for j in _TERMS]
_SINC = [1 / factorial(2 * j + 1) for j in _TERMS]
_SECOND = [(1 - (3 + 9 ** (j + 2)) / (8 * j + 20)) / factorial(2 * j + 4) for j in _TERMS]

Terms = tuple[Array, Array, Array]  # of eta = first + Q second, and the squared secant


def _literal_terms(phi: Array, m: Array) -> Terms:
    K = phi**2 * m
    k = np.sqrt(np.abs(K))
    first = np.where(K > 0, np.tan(k), np.tanh(k)) / k
    secant2 = 1 + K * first**2
    return first, (secant2 - (2 * secant2 + 1) * first / 3) / m**2, secant2


def _stable_terms(phi: Array, m: Array) -> Terms:
    terms, near = np.empty((3, len(m)), m.dtype), np.abs(phi**2 * m) <= 1
    terms[:, ~near] = _literal_terms(phi[~near], m[~near])
    square = phi[near] ** 2
    power = -square * m[near]
    cosine, sinc, second = (np.polyval(c[::-1], power) for c in (_COSINE, _SINC, _SECOND))
    secant2 = 1 / cosine**2
    terms[:, near] = sinc / cosine, square**2 * secant2 * second / cosine, secant2
    return terms[0], terms[1], terms[2]


def _forms(terms: Callable[[Array, Array], Terms], *parameters: Array) -> Array:
    eta = np.empty((len(NAMES), len(parameters[0])), parameters[0].dtype)
    with np.errstate(all="ignore"):
        for start in range(0, eta.shape[1], BLOCK):
            phi, c, d = (values[start : start + BLOCK] for values in parameters)
            m = c - 1
            first, second, secant2 = terms(phi, m)
            hpm = np.where(phi**2 * m < np.pi**2 / 4, first + c * (1 + d) * second, np.nan)
            stray = np.where(d == 0, 0, c * d * (np.sin(phi * np.sqrt(c)) - 1) * secant2 / m**2)
            eta[:, start : start + BLOCK] = hpm, hpm + stray, hpm - c**2 / 2 * second
    return eta


def literal(phi: Array, c: Array, d: Array) -> Array:
    """The formula as it is derived. It loses digits near c = 1, and is 0/0 there."""
    return _forms(_literal_terms, phi, c, d)


def stable(phi: Array, c: Array, d: Array) -> Array:
    """With a series near c = 1, as in the model file."""
    return _forms(_stable_terms, phi, c, d)
