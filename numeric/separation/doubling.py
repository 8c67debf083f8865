"""The chances of coming back down a level, for a chain whose levels repeat and are crossed one at a time.

This is the minimal solution G of the matrix polynomial's equation. A band of levels is described by where the
chain leaves it, given where it entered. Two such bands make one of twice the height, which is cyclic reduction
on the cuts between levels. A cut has as many states as the block across it has rank, which is often far fewer
than a level has. Only positive numbers are added, apart from the pivots of each inverse.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from numeric.precision.arithmetic import Arithmetic, Array

_UNDERFLOW = 1e-280
"""In hardware floats, a smaller chance has no relative accuracy."""


class Passages(NamedTuple):
    """The chances of each state in which a band is left, from each state in which it is entered.

    Entered from below, it is left upwards (``rise``) or downwards (``back_down``). Entered from above, it is
    left upwards (``back_up``) or downwards (``fall``).
    """

    rise: Array
    back_down: Array
    back_up: Array
    fall: Array


def mean_times(A: Arithmetic, moves: Array, exits: Array) -> Array:
    """Return the mean times in a set of states, from the rates within it and the rates out of it.

    The diagonal is rebuilt from those, so nothing is subtracted. ``moves`` is overwritten. With chances for
    rates, the result is the mean number of visits.
    """
    diagonal = np.einsum("...ii->...i", moves)
    diagonal[...] = A.ratio(0)
    diagonal[...] = -(exits + moves.sum(-1))
    return A.invert(np.negative(moves, out=moves))


def distance(A: Arithmetic, found: Array, expected: Array) -> Array:
    """Return the largest relative difference between the entries of two matrices with none below zero."""
    floor = _UNDERFLOW if A.hardware else A.eps**64
    return A.midpoint(A.abs(found - expected) / (expected + floor)).max((-2, -1))


def returns(A: Arithmetic, band: Passages, most_doublings: int) -> Array:
    """Return the chances of each state in which a cut is first crossed down, after it was crossed up.

    Excursions that rise through the whole band are taken to end as the highest of the others do, which saves
    several doublings at heavy loads. The result is NaN where it has not converged.
    """
    rise, counted, back_up, fall = band
    mul, before, settled = A.matmul, counted, np.False_
    last_step = A.midpoint(A.sqrt(A.eps))  # convergence is quadratic
    for _ in range(most_doublings):
        rising, falling = rise.sum(-1, keepdims=True), fall.sum(-1, keepdims=True)
        # The middle cut is crossed up and down in turn, so its visits are counted on the smaller side.
        if upwards := rise.shape[-1] < fall.shape[-1]:
            visits = mean_times(A, mul(counted, back_up), (rising + mul(counted, falling))[..., 0])
            into, down = rise, mul(visits, mul(counted, fall))
        else:
            visits = mean_times(A, mul(back_up, counted), (falling + mul(back_up, rising))[..., 0])
            into, down = mul(rise, counted), mul(visits, fall)
        step = mul(into, down)
        ended = step.sum(-1, keepdims=True)
        found = counted + step * (rising / np.where(ended == 0, A.ratio(1), ended))
        change = distance(A, before, found)
        settled = change <= last_step
        if (settled | ~A.finite(change)).all():
            break
        before, counted = found, A.midpoint(counted + step)
        if upwards:
            up, onto = mul(visits, rise), mul(fall, back_up)
            rise, back_up, fall = mul(rise, up), back_up + mul(onto, up), mul(fall, fall) + mul(onto, down)
        else:
            up = mul(visits, mul(back_up, rise))
            rise, back_up, fall = mul(rise, rise) + mul(into, up), back_up + mul(fall, up), mul(fall, down)
    return found if settled.all() else np.where(settled[..., None, None], found, np.nan)
