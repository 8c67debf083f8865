"""Linear algebra on rates, in which small numbers keep their digits."""

from __future__ import annotations

import numpy as np

from numeric.precision.arithmetic import Arithmetic, Array


def generator(rates: Array, exits: Array) -> Array:
    """Return the rates between states, with minus all the rates out on the diagonal."""
    found = rates.copy()
    diagonal = found.reshape(-1)[:: len(found) + 1]
    diagonal[:] = 0
    diagonal[:] = -(found.sum(-1) + exits)
    return found


def occupation(A: Arithmetic, rates: Array, exits: Array) -> Array:
    """Return ``mean_times``, scaled so that an exit is certain. Over many levels that saves digits."""
    times = A.mean_times(rates, exits)
    return A.midpoint(times / A.matmul(times, exits[:, None]))


def stationary(A: Arithmetic, rates: Array) -> Array:
    """Return the steady state of an irreducible chain."""
    weights = A.zeros(len(rates)) + 1
    if len(rates) > 1:
        weights[1:] = after(A, rates[0, 1:], occupation(A, rates[1:, 1:], rates[1:, 0]))
    return A.midpoint(weights / weights.sum())


def after(A: Arithmetic, row: Array, matrix: Array) -> Array:
    """Return a row times a matrix."""
    return A.matmul(row[None], matrix)[0]


def masses(A: Arithmetic, ratios: Array) -> Array:
    """Return numbers whose largest is about 1, given the ratio of each to the next."""
    found = A.zeros(len(ratios) + 1) + 1
    found[1:] = ratios
    peak = int(np.log(found).cumsum().argmin()) if A.hardware else 0
    found[:peak], found[peak] = ratios[:peak][::-1].cumprod()[::-1], A.ratio(1)
    found[peak + 1 :] = (1 / ratios[peak:]).cumprod()
    return A.midpoint(found)
