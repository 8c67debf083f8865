"""The wait and the sojourn at all points of a sweep, from the levels that Ramaswami's recursion lists.

A job waits for the M phases in the shorter line. So its tail is a Poisson mixture of the P(M > j), in which
only positive numbers are added.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from numeric.mixtures.laws import TimeLaw
from numeric.mixtures.sums import poisson_chances
from numeric.precision.arithmetic import FLOAT, Array
from numeric.separation.factored.laws import FACTORED, LEFT_OUT, Errors, needs_roots, poisson_terms

_MOST_PHASES = 2000
"""The most phases that may be expected to end within a time."""

_GROWTH, _RAREST = 0.3, 1e6
"""The cut of the gap matters more to a tail that is so many times rarer than a wait. Against the trees, its
effect grows by less than this power of that ratio, up to this ratio."""


class Tails:
    """The law of M, as far as it is needed.

    Args:
        lowest: p(0), with the axes (point, 1, gap).
        ratios: The matrices of the recursion, with the axes (lag, point, gap, gap).
        sums: (I - R)^-1 times a column of ones, where R is the sum of those matrices.
    """

    def __init__(self, lowest: Array, ratios: Array, sums: Array) -> None:
        r, points, gaps, _ = ratios.shape
        onward = np.cumsum((ratios @ sums)[::-1], 0)
        self._step = np.concatenate([ratios[::-1], onward], -1).swapaxes(0, 1).reshape(points, r * gaps, -1)
        self._last = np.concatenate([np.zeros((points, 1, (r - 1) * gaps)), lowest], -1)
        self._gaps, self._found = gaps, list[Array]()

    def up_to(self, count: int) -> Array:
        """Return P(M > j) and P(M = j + 1), for j below the count."""
        while len(self._found) < count:
            after = self._last @ self._step
            self._last = np.concatenate([self._last[..., self._gaps :], after[..., : self._gaps]], -1)
            self._found.append(np.stack([after[:, 0, -1], after[:, 0, :-1].sum(-1)]))
        return np.stack(self._found[:count], -1)


class ListedWait(TimeLaw):
    """The time for M phases of a ``rate``, and a job's ``own``. ``mean`` gives the copies of its mean."""

    arithmetic, pointwise = FACTORED, True

    def __init__(
        self, tails: Tails, errors: Errors, rate: Array, own: int, mean: Callable[[], Array]
    ) -> None:
        self._tails, self._errors, self._rate, self._own, self._mean = tails, errors, rate, own, mean

    def _at(self, t: Array) -> tuple[Array, Array, Array]:
        """Return the tail, the density, and their relative error."""
        means = t * self._rate + 0 * self._errors.each
        known = (means >= 0) & (means < _MOST_PHASES)
        means = np.where(known, means, 0)
        count = poisson_terms(means.max()) + self._own
        weights, (tails, chances) = poisson_chances(FLOAT, means, count), self._tails.up_to(count)
        own, later, ahead = weights[:, : self._own], weights[:, self._own :], slice(count - self._own)
        tail = own.sum(-1) + np.vecdot(later, tails[:, ahead])
        density = own[:, -1:].sum(-1) * (1 - tails[:, 0]) + np.vecdot(later, chances[:, ahead])
        # The logarithms of the Poisson probabilities are running sums of the size of the mean.
        error = self._errors.common + (self._errors.each + FLOAT.eps * np.sqrt(means)) * (1 + means)
        rarity = np.maximum(tails[:, :1] / tail[:, None], 1)
        tail = np.where(known & (rarity < _RAREST), FLOAT.within_range(tail[:, None]), np.nan)
        return tail, density[:, None] * self._rate, error * rarity**_GROWTH

    def sf(self, t: Array) -> Array:
        tail, _, error = self._at(t)
        return self._errors.copies(tail, error, 6)

    def side_and_density(self, t: Array, lower: bool) -> tuple[Array, Array]:
        tail, density, _ = self._at(t)
        return 1 - tail if lower else tail, density

    def pdf(self, t: Array) -> Array:
        """The error of a tail may fall on a single level, so it counts beside the density too."""
        tail, density, error = self._at(t)
        return self._errors.copies(density, (error + LEFT_OUT) * tail * self._rate / density, 7)

    def moment(self, order: int) -> Array:
        if order > 1:
            needs_roots("a higher moment")
        return self._mean()
