"""The wait and the sojourn, from the levels that Ramaswami's recursion lists.

A job waits for the M phases in the shorter line. So its tail is a Poisson mixture of the P(M > j), in which
only positive numbers are added.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from numeric.mixtures.laws import TimeLaw
from numeric.mixtures.sums import poisson_chances
from numeric.precision.arithmetic import FLOAT, Array
from numeric.separation.factored.laws import FACTORED, LEFT_OUT, Errors, needs_roots, poisson_terms

_MOST_PHASES = 2000
"""The most phases that may be expected to end within a time."""

_LEVELS_AT_ONCE = 32
"""So many levels are kept in memory before they are summed."""

_GROWTH, _RAREST = 0.3, 1e6
"""The cut of the gap matters more to a tail that is so many times rarer than a wait. Against the trees, its
effect grows by less than this power of that ratio, up to this ratio."""

_NEAR_PHASES, _NEAR_DECAY, _NEAR_TIMES = 64, 4, 1000
"""A single solve lists the levels for a time in which at most so many phases end, and the tail falls by at
most exp(-4), and for at most so many times. Further out the trees are quicker, or the estimate would fail."""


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
        self._gaps, self._found = gaps, np.empty((2, points, 0))

    def up_to(self, count: int) -> Array:
        """Return P(M > j) and P(M = j + 1), for j below the count."""
        gaps, (points, _, width) = self._gaps, self._last.shape
        while (more := min(count - self._found.shape[-1], _LEVELS_AT_ONCE)) > 0:
            levels = np.concatenate([self._last, np.empty((points, 1, more * gaps))], -1)
            after = np.empty((more, points, 1, gaps + 1))
            for start, row in zip(range(0, more * gaps, gaps), after, strict=True):
                np.matmul(levels[..., start : start + width], self._step, out=row)
                levels[..., start + width : start + width + gaps] = row[..., :gaps]
            found = np.array([after[..., 0, -1].T, after[..., 0, :-1].sum(-1).T])
            self._last, self._found = levels[..., -width:], np.concatenate([self._found, found], -1)
        return self._found[..., :count]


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

    def sf_of_one_model(self, t: Array) -> Array:
        """Return ``sf`` outside a sweep, where the times take the place of its points."""
        tail, _, error = self._at(t[:, None])
        return self._errors.copies(tail[:, 0], error[:, 0], 6)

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


def _needs_trees(*_: object, **__: object) -> NoReturn:
    needs_roots("this part of a distribution")


class NearTail(TimeLaw):
    """The mean and the nearer tails of a single solve. It leaves all else to the trees, before G is found.

    Args:
        listed: Finds G, and returns the law.
        rate: The rate of a phase.
        ratio: About how P(M > j) falls from one j to the next. No digit rests on it.
    """

    arithmetic = FACTORED

    def __init__(self, listed: Callable[[], ListedWait], rate: float, ratio: float) -> None:
        self._listed, self._reach = listed, min(_NEAR_PHASES, _NEAR_DECAY / (1 - ratio)) / rate

    def sf(self, t: Array) -> Array:
        """The tail at 0 alone is left to the trees too, since the search for a quantile begins with it."""
        if t.size > _NEAR_TIMES or not 0 < t.max() <= self._reach:
            _needs_trees()
        return self._listed().sf_of_one_model(t)

    def moment(self, order: int) -> Array:
        if order > 1:
            _needs_trees()
        return self._listed().moment(1)

    cdf = pdf = variance = transform = _needs_trees

    @property
    def decay_rate(self) -> NoReturn:
        _needs_trees()
