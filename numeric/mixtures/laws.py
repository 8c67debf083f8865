"""Laws that are finite sums of geometric or exponential terms, in one arithmetic.

Terms lie along the last axis, and any axes before it are twins or points of a sweep. A method takes
a flat array of arguments and returns its results along the last axis.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from numeric.precision.arithmetic import Arithmetic, Array, Imprecise

_BLOCK = 1 << 20
"""The most entries in a table of arguments by terms."""


class TimeLaw(ABC):
    """The law of a waiting time, which may have an atom at zero. Arguments are ``t >= 0``."""

    arithmetic: Arithmetic

    @abstractmethod
    def sf(self, t: Array) -> Array:
        """Return P(W > t)."""

    @abstractmethod
    def pdf(self, t: Array) -> Array:
        """Return the density, without the atom."""

    @abstractmethod
    def moment(self, order: int) -> Array:
        """Return E[W**order] for an order of 1 or more."""

    def cdf(self, t: Array) -> Array:
        """Return P(W <= t)."""
        return 1 - self.sf(t)

    def variance(self) -> Array:
        """Return the variance."""
        return self.moment(2) - self.moment(1) ** 2


class CountLaw(ABC):
    """The law of a count. Arguments are arrays of integers ``n >= 0``."""

    arithmetic: Arithmetic

    @abstractmethod
    def pmf(self, n: Array) -> Array:
        """Return P(N = n)."""

    @abstractmethod
    def sf(self, n: Array) -> Array:
        """Return P(N > n)."""

    @abstractmethod
    def moment(self, order: int) -> Array:
        """Return E[N**order] for an order of 1 or more."""

    def cdf(self, n: Array) -> Array:
        """Return P(N <= n)."""
        return 1 - self.sf(n)

    def variance(self) -> Array:
        """Return the variance. An error in the total mass would count as if times the mean's square."""
        zero = np.zeros(1, int)
        mass = (self.pmf(zero) + self.sf(zero))[..., 0]
        return self.moment(2) / mass - (self.moment(1) / mass) ** 2


def exponents(A: Arithmetic, counts: Array) -> Array:
    """Return whole exponents, if a power that high keeps some digits.

    It repeats its base's rounding. Past all digits, every twin may give the same zero.
    """
    if int(np.max(counts, initial=0)).bit_length() > A.bits - 16:
        raise Imprecise("the power is too high for these bits")
    return np.asarray(counts, np.int64) if A.hardware else counts


def sum_of_terms(A: Arithmetic, weights: Array, factor: Callable[[Array], Array], arguments: Array) -> Array:
    """Return the real sums of ``weights * factor(argument)``; ``factor`` gets a column of arguments."""
    size = max(1, _BLOCK // weights.size)
    blocks = (arguments[start : start + size, None] for start in range(0, max(1, len(arguments)), size))
    return np.concatenate([A.real((weights[..., None, :] * factor(block)).sum(-1)) for block in blocks], -1)


@dataclass
class ExponentialMixture(TimeLaw):
    """P(W > t) is the sum of ``weights * exp(-rates * t)``."""

    arithmetic: Arithmetic
    weights: Array
    rates: Array

    def _sum(self, weights: Array, t: Array) -> Array:
        A = self.arithmetic
        return sum_of_terms(A, weights, lambda column: A.exp(-self.rates[..., None, :] * column), t)

    def sf(self, t: Array) -> Array:
        return self._sum(self.weights, t)

    def pdf(self, t: Array) -> Array:
        return self._sum(self.weights * self.rates, t)

    def moment(self, order: int) -> Array:
        A = self.arithmetic
        return A.real((self.weights / self.rates**order).sum(-1)) * A.ratio(math.factorial(order))


@dataclass
class GeometricMixture(CountLaw):
    """P(N = start + n) is the sum of ``weights * ratios**n``; ``gaps`` is ``1 - ratios``.

    ``find_head`` returns P(N = 0), ..., P(N = start - 1). It is called only if they are needed.
    """

    arithmetic: Arithmetic
    start: int
    find_head: Callable[[], Array]
    weights: Array
    ratios: Array
    gaps: Array

    @cached_property
    def head(self) -> Array:
        """The probabilities below ``start``."""
        return self.find_head()

    def _tail(self, weights: Array, steps: Array) -> Array:
        steps = exponents(self.arithmetic, np.maximum(steps, 0))
        ratios = self.ratios[..., None, :]
        return sum_of_terms(self.arithmetic, weights, lambda column: ratios**column, steps)

    def _below(self, n: Array, table: Callable[[Array], Array], otherwise: Array) -> Array:
        """Return the entries of a table made from the head where ``n < start``, else ``otherwise``."""
        inside = np.asarray(n < self.start, bool)
        if not inside.any():
            return otherwise
        return np.where(inside, table(self.head)[..., np.where(inside, n, 0).astype(int)], otherwise)

    def pmf(self, n: Array) -> Array:
        return self._below(n, lambda head: head, self._tail(self.weights, n - self.start))

    def sf(self, n: Array) -> Array:
        tail = self._tail(self.weights / self.gaps, n + 1 - self.start)
        from_next = self._below(n + 1, lambda head: np.cumsum(head[..., ::-1], -1)[..., ::-1], 0 * tail)
        return tail + from_next

    def cdf(self, n: Array) -> Array:
        return self._below(n, lambda head: np.cumsum(head, -1), super().cdf(n))

    def moment(self, order: int) -> Array:
        A = self.arithmetic
        # Newton's series: (start + n)**order is a sum of differences times binomials C(n, j),
        # and C(n, j) w**n sums to w**j / (1 - w)**(j + 1).
        differences = [(self.start + j) ** order for j in range(order + 1)]
        term, odds, total = self.weights / self.gaps, self.ratios / self.gaps, 0
        while differences:
            total = total + term * A.ratio(differences[0])
            term = term * odds
            differences = [after - before for before, after in pairwise(differences)]
        tail = A.real(np.sum(total, -1))
        if self.start < 2:
            return tail
        return tail + (self.head * np.array([A.ratio(n**order) for n in range(self.start)])).sum(-1)
