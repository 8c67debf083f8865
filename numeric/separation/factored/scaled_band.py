"""Solve banded balance equations whose levels differ in probability by more than float64 can hold.

Each level gets its own power of two. That scaling is exact, and the inverse still has no negative entry.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from numeric.precision.arithmetic import Array

_MOST_ROUNDS = 12
_LEAST, _MOST = 1e-150, 1e30
_TILT = 1 - 2.0**-30
"""Each state is weighted by this against the one before, so that no tie between pivots leads to a swap."""


class Scaled(NamedTuple):
    """The solution is ``times * 2**exponents``. ``solve`` applies the inverse to another vector so scaled."""

    times: Array
    exponents: Array
    solve: Callable[[Array], Array]


def _extended(logs: Array, known: Array) -> Array:
    """Continue the logarithms along straight lines, below the first ``known`` level and above the last."""
    levels, (low, high) = np.arange(len(logs)), known[[0, -1]]
    below = np.minimum(levels - low, 0) * (logs[known[1]] - logs[low])
    above = np.maximum(levels - high, 0) * (logs[high] - logs[known[-2]])
    return np.asarray(np.interp(levels, known, logs[known]) + below + above)


def _rescale(lu: Array, exponents: Array) -> None:
    """Make the factors of a band those for unknowns that are divided by these powers of two."""
    width, states = len(lu) // 3, len(exponents)
    padded = np.concatenate([np.zeros(2 * width, np.intc), exponents, np.zeros(width, np.intc)])
    for start, diagonal in enumerate(lu[width:], start=width):  # the rest is for row swaps
        np.ldexp(diagonal, exponents - padded[start : start + states], out=diagonal)


def solve_scaled(band: Array, right: Array, first: list[int]) -> Scaled | None:
    """Solve a system that is stored as ``Matrices.band``, and overwrite it. The levels begin at ``first``.

    Each round takes the scales from the levels that are within range, and so brings more of them into it.
    """
    states, width = len(right), band.shape[1] // 3
    band *= _TILT ** np.arange(-2 * width, width + 1)
    lu, pivots, singular = dgbtrf(band[:-1].T, width, width, overwrite_ab=True)
    if singular or (np.diff(pivots) != 1).any():
        return None
    tilt = _TILT ** np.arange(states)

    def solve(vector: Array) -> Array:
        return np.asarray(dgbtrs(lu, width, width, vector * tilt, pivots)[0] / tilt)

    exponents = np.zeros(states, np.intc)
    for _ in range(_MOST_ROUNDS):
        times = solve(np.ldexp(right, -exponents))
        if times.min() > _LEAST and times.max() < _MOST:
            return Scaled(times, exponents, solve)
        sums = np.add.reduceat(times, first[:-1])
        known = np.flatnonzero((sums > 1e-280) & (sums < np.inf))
        if len(known) < 2:
            break
        logs = _extended(np.log2(sums) + exponents[first[:-1]], known)
        if logs.max() > 100:
            break
        change = np.repeat(np.rint(logs).astype(np.intc), np.diff(first)) - exponents
        exponents += change
        _rescale(lu, change)
    return None
