"""Where a chain comes back after it has gone up a level, if its levels repeat and are crossed one at a time.

This gives the stable factor of the matrix polynomial. A band of levels is described by where the chain leaves
it, given where it entered, and two such bands make one of twice the height (cyclic reduction). Only positive
numbers are added, apart from the pivots of each inverse. Arrays may have leading batch axes.

Every shortcut uses this reduction. ``structured.factor``, which takes over from them, has its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from numeric.precision.arithmetic import FLOAT, Arithmetic, Array

_UNDERFLOW = 1e-280
"""In hardware floats, a smaller chance has no relative accuracy."""

_CLOSE = 1e-11
"""A doubling squares the error, so after a smaller change only roundings are left."""

FEW_STATES = 32
"""With no more states on a band's two cuts, the calls of NumPy cost more than their arithmetic."""


def distance(A: Arithmetic, found: Array, expected: Array) -> Array:
    """Return the largest relative difference between the entries of two matrices with none below zero."""
    floor = _UNDERFLOW if A.hardware else A.eps**64
    return A.midpoint(A.abs(found - expected) / (expected + floor)).max((-2, -1))


class Passages(NamedTuple):
    """A band between two cuts, which have as many states as the blocks across them have rank.

    Entered from below, it is left upwards with the chances ``rise``, or downwards with the chances
    ``back_down``. Entered from above, it is left upwards (``back_up``) or downwards (``fall``).
    """

    rise: Array
    back_down: Array
    back_up: Array
    fall: Array

    def _falling(self, A: Arithmetic, back: Array, rising: Array | int) -> tuple[Array, Array, Array]:
        """Return the visits to the upper cut, and two factors of the chances to rise to it and fall again.

        From above that cut the chain comes ``back``, or does not with the chances ``rising``. It crosses the
        cut up and down in turn, so the visits are counted on the side with fewer states.
        """
        (rise, _, back_up, fall), mul = self, A.matmul
        if rise.shape[-1] < fall.shape[-1]:
            onward = mul(back, fall)
            return (
                (visits := A.mean_times(mul(back, back_up), rising + A.row_sums(onward))),
                rise,
                mul(visits, onward),
            )
        exits = A.row_sums(fall) + (
            rising if isinstance(rising, int) else mul(back_up, rising[..., None])[..., 0]
        )
        return (visits := A.mean_times(mul(back_up, back), exits)), mul(rise, back), mul(visits, fall)

    def doubled(self, A: Arithmetic) -> Passages:
        (rise, back_down, back_up, fall), mul = self, A.matmul
        visits, into, down = self._falling(A, back_down, A.row_sums(rise))
        if rise.shape[-1] < fall.shape[-1]:
            up, onto = mul(visits, rise), mul(fall, back_up)
            rise, fall = mul(rise, up), mul(fall, fall) + mul(onto, down)
        else:
            up, onto = mul(visits, mul(back_up, rise)), fall
            rise, fall = mul(rise, rise) + mul(into, up), mul(fall, down)
        return Passages(rise, back_down + mul(into, down), back_up + mul(onto, up), fall)

    def higher(self, A: Arithmetic, guess: Array) -> Array:
        """Improve a guess at what the excursions that rise through the band add to ``back_down``."""
        return A.matmul(*self._falling(A, self.back_down + guess, 0)[1:])


class Rates(NamedTuple):
    """A band between two levels. Where the blocks have nearly full rank, this takes a third fewer products.

    A level is left for the next such level at the rates ``rise`` and ``fall``, and is entered again at the
    rates ``moves``, of which ``back_down`` come from above. A level consists of equal ``groups`` of states,
    and a fall ends in the first few of a group, so ``fall`` and ``back_down`` have columns for those alone.
    """

    rise: Array
    back_down: Array
    moves: Array
    fall: Array
    groups: int = 1

    def plus(self, moves: Array, falls: Array) -> Array:
        """Add rates that end with a fall to square ``moves``, which are overwritten."""
        split = falls.reshape(*falls.shape[:-1], self.groups, -1)
        moves.reshape(*split.shape[:-1], -1)[..., : split.shape[-1]] += split
        return moves

    def _after_fall(self, A: Arithmetic, x: Array) -> Array:
        *batch, _, width = x.shape
        rows = x.reshape(*batch, self.groups, -1, width)[..., : self.fall.shape[-1] // self.groups, :]
        return A.matmul(self.fall, rows.reshape(*batch, -1, width))

    def doubled(self, A: Arithmetic) -> Rates:
        (rise, back_down, moves, fall, groups), mul = self, A.matmul
        times = A.mean_times(moves, A.row_sums(rise) + A.row_sums(fall))
        up, down = mul(times, rise), mul(times, fall)
        step, again = mul(rise, down), self._after_fall(A, up)
        again += moves
        return Rates(
            mul(rise, up), back_down + step, self.plus(again, step), self._after_fall(A, down), groups
        )

    def higher(self, A: Arithmetic, guess: Array) -> Array:
        """Improve a guess at what the excursions that rise through the band add to ``back_down``."""
        times = A.mean_times(self.plus(self.moves.copy(), guess), A.row_sums(self.fall))
        return A.matmul(self.rise, A.matmul(times, self.fall))


def _guess(A: Arithmetic, band: Passages | Rates) -> Array:
    """Return what the excursions that rise through a band add, if they end as an average fall through it."""
    ends = A.row_sums(band.fall.mT)[..., None, :]
    return A.row_sums(band.rise)[..., None] * (ends / A.row_sums(ends)[..., None])


@lru_cache(maxsize=256)
def _constants(up: int, down: int) -> tuple[Array, Array, Array]:
    return np.eye(up), np.ones((up, 1)), np.ones((down, 1))


def estimates_of_returns(band: Passages, most_doublings: int, near_load_one: bool) -> Iterator[Array]:
    """Yield ever better values of ``returns`` for one small band in float64, in few calls of NumPy.

    This is ``Passages.doubled`` and ``_guess`` without their batch axes and checks of pivots, which cost more
    than the arithmetic here. A guess is made once rises are rare, or the falls forget where they began.
    """
    rise, back_down, back_up, fall = band
    identity, ones_up, ones_down = _constants(*back_down.shape)
    for doubling in range(most_doublings):
        rising = rise.dot(ones_up)
        chance = max(rising.item(0), rising.item(-1))
        straight, crossed = fall.item(0) * fall.item(-1), fall.item(0, -1) * fall.item(-1, 0)
        if chance < 1e-16 or chance * abs(straight - crossed) < 1e-15 * (straight + crossed):
            ends = ones_down.T.dot(fall)
            found = back_down + rising.dot(ends) / ends.dot(ones_down).item()
            yield found / found.dot(ones_down)
        # The transpose needs no row swaps, so small chances keep their digits.
        lu, pivots, _ = dgetrf((identity - back_down.dot(back_up)).T, 1)
        visits = dgetri(lu, pivots)[0].T
        from_below, from_above, down = rise.dot(visits), fall.dot(back_up).dot(visits), back_down.dot(fall)
        back_down, back_up = back_down + from_below.dot(down), back_up + from_above.dot(rise)
        rise, fall = from_below.dot(rise), fall.dot(fall) + from_above.dot(down)
        if near_load_one and doubling % 2:  # each doubling doubles a leak
            below, above = (
                rise.dot(ones_up) + back_down.dot(ones_down),
                back_up.dot(ones_up) + fall.dot(ones_down),
            )
            rise, back_down, back_up, fall = rise / below, back_down / below, back_up / above, fall / above


def _small_returns(band: Passages | Rates, most_doublings: int) -> Array:
    """Return ``returns`` for one small band in float64."""
    ends = np.logical_or.reduce(band.fall).nonzero()[0]
    if len(ends) == 1:  # every excursion ends alike
        found = band.back_down.copy()
        found[:, ends[0]] += FLOAT.row_sums(band.rise)
        return found
    if isinstance(band, Rates):
        times = FLOAT.mean_times(band.moves, FLOAT.row_sums(band.rise + band.fall))
        rise, fall, found = times.dot(band.rise), times.dot(band.fall.take(ends, 1)), band.back_down.copy()
        level = Passages(rise, fall, rise.take(ends, 0), fall.take(ends, 0))
        found[:, ends] += band.rise.dot(_small_returns(level, most_doublings))
        return found
    for before, found in pairwise(estimates_of_returns(band, most_doublings + 2, near_load_one=True)):
        if not distance(FLOAT, before, found) > _CLOSE:
            return found
    return np.full_like(band.back_down, np.nan)


def returns(A: Arithmetic, band: Passages | Rates, most_doublings: int) -> Array:
    """Return ``back_down`` for a band without a top, or NaN where that has not converged.

    The error of the guess at the highest excursions is squared by each doubling. Once it is small, it is
    cheaper to stack the same band on itself a few times. Convergence is predicted, so the caller must measure
    the residual or compare precisions.
    """
    is_small = band.rise.ndim == 2 and band.rise.shape[-1] + band.fall.shape[-1] <= FEW_STATES
    if is_small and A is FLOAT and (isinstance(band, Passages) or band.fall.shape == band.rise.shape):
        return _small_returns(band, most_doublings)
    goal, quick = 8 * A.eps, A.midpoint(A.exp(A.log(A.eps) / 6))
    small = A.midpoint(4 * A.sqrt(quick))
    guessed, settled = band.back_down + _guess(A, band), np.False_
    found = guessed
    for _ in range(most_doublings):
        band = band.doubled(A)
        higher = _guess(A, band)
        before, guessed = guessed, band.back_down + higher
        found, change, power = guessed, distance(A, before, guessed), 2
        # A point that has failed is NaN throughout, and counts as settled.
        settled, lagging = np.logical_not(change > goal), np.asarray(change > small)
        while not lagging.any():
            if settled.all():
                return found
            higher = band.higher(A, higher)
            before, found = found, band.back_down + higher
            earlier, change = change, distance(A, before, found)
            rate, power = A.midpoint((change / earlier) ** power), 1
            settled = settled | (change <= goal) | (A.midpoint(change * rate) <= goal) | ~A.finite(change)
            lagging = ~settled & (rate > quick)
    return np.where(np.asarray(settled)[..., None, None], found, np.nan)
