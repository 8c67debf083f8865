"""Linear algebra on rates, in which small numbers keep their digits."""

from __future__ import annotations

import numpy as np

from numeric.precision.arithmetic import Arithmetic, Array

_MOST_LOST = 64
"""The roundings that the pivots of an ordinary elimination may lose by cancellation."""


def generator(rates: Array, exits: Array) -> Array:
    """Return the rates between states, with minus all the rates out on the diagonal."""
    found = rates.copy()
    diagonal = found.reshape(-1)[:: len(found) + 1]
    diagonal[:] = 0
    diagonal[:] = -(found.sum(-1) + exits)
    return found


def occupation(A: Arithmetic, rates: Array, exits: Array) -> Array:
    """Return the mean time in each state before an exit, from each. The diagonal of ``rates`` is unused.

    An ordinary inverse will do if it gives an exit the chance 1, for only its pivots can cancel. Otherwise
    the states are eliminated a half at a time with the exits carried along, which subtracts nothing
    (Grassmann, Taksar and Heyman 1985).
    """
    if len(rates) == 1:
        return A.midpoint(1 / exits[:, None])
    times = A.invert(-generator(rates, exits))
    leaves = A.matmul(times, exits[:, None])
    if np.count_nonzero(A.abs(leaves - 1) < _MOST_LOST * A.eps) == len(rates):
        return A.midpoint(times / leaves)
    half = len(rates) // 2
    onward, back = rates[:half, half:], rates[half:, :half]
    first = occupation(A, rates[:half, :half], exits[:half] + onward.sum(-1))
    visits = A.matmul(back, first)
    second = occupation(
        A, rates[half:, half:] + A.matmul(visits, onward), exits[half:] + (visits * exits[:half]).sum(-1)
    )
    lower = np.concatenate([A.matmul(second, visits), second], 1)
    upper = A.matmul(A.matmul(first, onward), lower)
    upper[:, :half] += first
    return A.midpoint(np.concatenate([upper, lower]))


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
