"""The law of a number of jobs in a finite room."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from numeric.mixtures.laws import CountLaw
from numeric.mixtures.sums import power_sum
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.room.sequences import Rows, Series, Stretch


def at_most_one(A: Arithmetic, chances: Array) -> Array:
    """Return chances with 1 in the place of those that a few roundings have taken past it."""
    excess = A.midpoint(chances - 1)
    return (
        np.where((excess > 0) & (excess < 1000 * A.eps), A.ratio(1), chances)[()] if A.hardware else chances
    )


class BoundedCount(CountLaw):
    """A law on 0, ..., ``highest``, in proportion to a column of weights.

    ``find_weights`` is called only for an answer that needs it, so the exact zeros past the end cost nothing.
    """

    highest: int

    def __init__(self, A: Arithmetic, highest: int, find_weights: Callable[[], Rows]) -> None:
        self.arithmetic, self.highest, self._find_weights = A, highest, find_weights

    @cached_property
    def _chances(self) -> Rows:
        weights = self._find_weights()
        return weights.over(weights.total[0])

    def _up_to(self, last: int, n: Array, chances: Callable[[Array], Array], beyond: int) -> Array:
        found, inside = self.arithmetic.zeros(len(n)) + beyond, np.asarray(n.astype(object) <= last, bool)
        if inside.any():
            found[inside] = at_most_one(self.arithmetic, chances(n[inside])[:, 0])
        return found

    def pmf(self, n: Array) -> Array:
        return self._up_to(self.highest, n, lambda n: self._chances.at(n), 0)

    def sf(self, n: Array) -> Array:
        return self._up_to(self.highest - 1, n, lambda n: self._chances.onward(n + 1), 0)

    def cdf(self, n: Array) -> Array:
        return self._up_to(self.highest - 1, n, lambda n: self._chances.below(n + 1), 1)

    def _power_sum(self, order: int, distances: Array, stretch: Stretch | None, first: int) -> Array:
        """Return a moment of a distance, given for the head, that runs from ``first`` along a stretch."""
        A = self.arithmetic
        found = (self._chances.head[:, 0] * A.integers(distances) ** order).sum()
        if not stretch:
            return found
        exponential = np.array([A.ratio(1, math.factorial(j)) for j in range(order + 1)])
        terms = stretch.composed(Series(A, exponential[:, None, None], stochastic=True))
        shift = exponential * np.cumprod([A.ratio(1), *[A.ratio(first)] * order])
        return found + (terms * shift[::-1]).sum() / exponential[-1]

    def moment(self, order: int) -> Array:
        if not self.highest:
            return self.arithmetic.ratio(0)
        listed = len(self._chances.head)
        return self._power_sum(order, np.arange(listed), self._chances.stretch, listed)

    def variance(self) -> Array:
        """Above load 1 the free places are counted, since their moments stay small however long the room."""
        stretch = self._chances.stretch
        if not stretch or not stretch.peak:
            return super().variance()
        free = self.highest - np.arange(len(self._chances.head)).astype(object)
        mean, second = (self._power_sum(order, free, stretch.mirrored(), 0) for order in (1, 2))
        return self.arithmetic.difference(second, mean**2)

    def pgf(self, z: Array) -> Array:
        A, head, stretch = self.arithmetic, self._chances.head, self._chances.stretch
        found = power_sum(A, head[:, 0], z)
        if not stretch:
            return found
        log_z = A.midpoint(A.log(A.perturb(z)))
        one = A.eye(1) + 0 * A.within_range(stretch.row[0])  # a large z would bring back what has underflowed
        parts = [stretch.polynomial(0, stretch.length, one, x, -len(head)) for x in A.perturb(log_z)[:, None]]
        return found + np.concatenate(parts)

    @cached_property
    def decay_rate(self) -> None:
        return None
