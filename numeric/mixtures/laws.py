"""The laws of waiting times and counts in one arithmetic, and those that are finite sums of terms.

Terms lie along the last axis. Any axes before it hold the perturbed copies, and then the points of a
sweep. A method takes a flat array of arguments, and returns its results along the last axis.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from derive.errors import UnsupportedError
from numeric.mixtures.decay import slowest_term
from numeric.mixtures.sums import exponential_sum, forward_differences, fraction_sum, geometric_sum, power_sum
from numeric.precision.arithmetic import Arithmetic, Array, Operand
from numeric.precision.perturbation import with_rounding_error


def unperturbed(x: Array, axes: int) -> Array:
    """Return an array without its perturbed copies, which it has if there are more than so many axes."""
    return x[0] if x.ndim > axes else x


def _variance(A: Arithmetic, mean: Array, second_moment: Array) -> Array:
    difference, size = (np.asarray(x)[..., None] for x in (second_moment - mean**2, second_moment))
    return with_rounding_error(A, difference, A.abs(size))[..., 0]


def _complement(A: Arithmetic, chance: Array) -> Array:
    """Return ``1 - chance``. The chance may have been rounded to exactly 1 in every run."""
    return with_rounding_error(A, 1 - chance, A.abs(chance))


class TimeLaw(ABC):
    """The law of a waiting time, which may have an atom at zero. Arguments are ``t >= 0``."""

    arithmetic: Arithmetic

    never_zero: bool = False
    """Whether the law is known to have no atom at zero. One minus a rounded ``sf`` could not show that."""

    is_zero = False
    """Whether the time is known to be always 0."""

    pointwise = False
    """Whether ``sf``, ``cdf`` and ``pdf`` also take a row of arguments for each point of a sweep."""

    delayed: tuple[TimeLaw, Array] | None = None
    """Another time and a constant, if this is their sum and its quantiles are to be found from them."""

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
        return _complement(self.arithmetic, self.sf(t))

    @cached_property
    def rough(self) -> TimeLaw | None:
        """The same law with fewer digits, if it is so much quicker that a search should start with it."""
        return None

    def side_and_density(self, t: Array, lower: bool) -> tuple[Array, Array]:
        """Return ``cdf`` if ``lower`` and else ``sf``, and ``pdf``, for a search: no errors need show."""
        return unperturbed(self.cdf(t) if lower else self.sf(t), t.ndim), unperturbed(self.pdf(t), t.ndim)

    def variance(self) -> Array:
        """Return the variance."""
        return _variance(self.arithmetic, self.moment(1), self.moment(2))

    def transform(self, s: Array) -> Array:
        """Return E[exp(-s W)] at real or complex s other than 0, with Re s >= 0 or Re s > -decay_rate.

        At a real s the result may be of a complex type.
        """
        raise UnsupportedError("the transform of this distribution is not covered")

    @cached_property
    def decay_rate(self) -> Array | None:
        """The limit of -log P(W > t)/t, or None if that is infinite."""
        raise UnsupportedError("the decay rate of this distribution is not covered")


class CountLaw(ABC):
    """The law of a count. Arguments are integers ``n >= 0``, in an array made by ``whole_numbers``."""

    arithmetic: Arithmetic

    lowest: int = 0
    """No value is smaller. It is below 0 only for a variable of a ``Process``."""

    highest: int | None = None
    """The largest value, if the law is known to have one."""

    pointwise = False
    """Whether ``sf`` and ``cdf`` also take a row of arguments for each point of a sweep."""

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
        return _complement(self.arithmetic, self.sf(n))

    def variance(self) -> Array:
        """Return the variance.

        The moments are divided by the computed total mass. Otherwise its rounding error would enter the
        result multiplied by the square of the mean.
        """
        zero = np.zeros(1, int)
        mass = (self.pmf(zero) + self.sf(zero))[..., 0]
        return _variance(self.arithmetic, self.moment(1) / mass, self.moment(2) / mass)

    def pgf(self, z: Array) -> Array:
        """Return E[z**N] at real or complex z other than 0 and 1, with |z| <= 1 or log |z| < decay_rate.

        At a real z the result may be of a complex type.
        """
        raise UnsupportedError("the generating function of this distribution is not covered")

    @cached_property
    def decay_rate(self) -> Array | None:
        """The limit of -log P(N > n)/n, or None if that is infinite."""
        raise UnsupportedError("the decay rate of this distribution is not covered")


@dataclass
class ExponentialMixture(TimeLaw):
    """P(W > t) is the sum of ``weights * exp(-rates * t)``."""

    arithmetic: Arithmetic
    weights: Array
    rates: Array

    pointwise = True

    def sf(self, t: Array) -> Array:
        return exponential_sum(self.arithmetic, self.weights, -self.rates, t)

    def pdf(self, t: Array) -> Array:
        return exponential_sum(self.arithmetic, self.weights * self.rates, -self.rates, t)

    def side_and_density(self, t: Array, lower: bool) -> tuple[Array, Array]:
        A, (weights, rates) = self.arithmetic, (unperturbed(x, t.ndim) for x in (self.weights, self.rates))
        if t.shape[-1] * rates.size > 1 << 20:
            return super().side_and_density(t, lower)
        terms = weights[..., None, :] * A.exp(-rates[..., None, :] * t[..., None])
        tail = A.real(terms.sum(-1))
        return 1 - tail if lower else tail, A.real((terms * rates[..., None, :]).sum(-1))

    def moment(self, order: int) -> Array:
        A = self.arithmetic
        if order == 1:
            return A.real((self.weights / self.rates).sum(-1))
        # Before the factorial makes up for it, a sum may be too small for floats.
        total = A.real((self.weights / A.within_range(self.rates**order)).sum(-1))
        return A.within_range(total) * A.ratio(math.factorial(order))

    def transform(self, s: Array) -> Array:
        A = self.arithmetic
        return _complement(A, s * fraction_sum(A, self.weights, self.rates, 1, s))

    @cached_property
    def decay_rate(self) -> Array | None:
        return slowest_term(self.arithmetic, self.rates, self.weights)


class GeometricTail(CountLaw):
    """A law with P(N = start + n) = a T**n b for a row a, a matrix T and a column b.

    ``head`` holds P(N = 0), ..., P(N = start - 1) along its last axis. A subclass says how T acts.
    """

    start: int

    _column: Operand
    """The column b."""

    @property
    @abstractmethod
    def head(self) -> Array:
        """The probabilities below ``start``."""

    @property
    @abstractmethod
    def _summed(self) -> Array:
        """The column (I - T)^-1 b."""

    @abstractmethod
    def _after(self, steps: Array, column: Operand) -> Array:
        """Return a T**n ``column`` for each n in ``steps``."""

    @abstractmethod
    def _odds(self, column: Array) -> Array:
        """Return T (I - T)^-1 ``column``."""

    def _generating(self, z: Array) -> Array:
        """Return a (I - z T)^-1 b for each z."""
        return super().pgf(z)

    def _weighted(self, column: Array) -> Array:
        """Return the product of a and ``column``."""
        return self._after(np.zeros(1, int), column)[..., 0]

    def _below(self, n: Array, table: Callable[[Array], Array], otherwise: Array) -> Array:
        """Return the entries of a table made from the head where ``n < start``, else ``otherwise``."""
        inside = np.asarray(n < self.start, bool)
        if not inside.any():
            return otherwise
        found, places = table(self.head), np.where(inside, n, 0).astype(int)
        found = np.take_along_axis(found, places[None], -1) if n.ndim > 1 else found[..., places]
        return np.where(inside, found, otherwise)

    def pmf(self, n: Array) -> Array:
        if n.size and n.max() < self.start:
            return self.head[..., n.astype(int)]
        return self._below(n, lambda head: head, self._after(np.maximum(n - self.start, 0), self._column))

    def sf(self, n: Array) -> Array:
        tail = self._after(np.maximum(n + 1 - self.start, 0), self._summed)
        from_next = self._below(n + 1, lambda head: np.cumsum(head[..., ::-1], -1)[..., ::-1], 0 * tail)
        return tail + from_next

    def cdf(self, n: Array) -> Array:
        return self._below(n, lambda head: np.cumsum(head, -1), super().cdf(n))

    def pgf(self, z: Array) -> Array:
        A, tail = self.arithmetic, self._generating(z)
        if not self.start:
            return tail
        tail = tail * z**self.start
        return power_sum(A, self.head, z) + with_rounding_error(A, tail, A.abs(tail) * self.start)

    def moment(self, order: int) -> Array:
        return self.expectation(lambda n: n**order, order)

    def expectation(self, polynomial: Callable[[int], int], degree: int) -> Array:
        """Return E[f(N)], for a polynomial f that is 0 at 0 and takes integers to integers.

        By Newton's series, f(start + n) is the sum over j of its j-th difference times the binomial
        C(n, j). Summed over n, C(n, j) T**n is T**j (I - T)**-(j + 1).
        """
        A = self.arithmetic
        values = (polynomial(self.start + j) for j in range(degree + 1))
        differences = [A.ratio(difference) for difference in forward_differences(values)]
        column = self._summed * differences.pop()
        while differences:  # Horner's rule, so that no small power underflows before its large coefficient
            column = self._summed * differences.pop() + self._odds(column)
        if self.start < 2:
            return self._weighted(column)
        in_head = np.array([A.ratio(polynomial(n)) for n in range(self.start)])
        return self._weighted(column) + (self.head * in_head).sum(-1)


class GeometricMixture(GeometricTail):
    """P(N = start + n) is the sum of ``weights * ratios**n``.

    The ratios are given by their logarithms, which keep the digits of ``1 - ratio`` and of a high power
    when a ratio is next to 1. ``find_head`` is called only if the probabilities below ``start`` are needed.
    """

    _column = 1
    pointwise = True

    def __init__(
        self, A: Arithmetic, start: int, find_head: Callable[[], Array], weights: Array, log_ratios: Array
    ) -> None:
        self.arithmetic, self.start, self._find_head = A, start, find_head
        self.weights, self.log_ratios = weights, log_ratios

    @cached_property
    def head(self) -> Array:
        return self._find_head()

    @cached_property
    def ratios(self) -> Array:
        """The ratio of each term from one count to the next."""
        return self.arithmetic.midpoint(self.arithmetic.exp(self.log_ratios))

    @cached_property
    def gaps(self) -> Array:
        """``1 - ratios``, without cancellation."""
        return self.arithmetic.midpoint(-self.arithmetic.expm1(self.log_ratios))

    @cached_property
    def _summed(self) -> Array:
        return 1 / self.gaps

    def _after(self, steps: Array, column: Operand) -> Array:
        return geometric_sum(self.arithmetic, self.weights * column, self.log_ratios, steps)

    def _odds(self, column: Array) -> Array:
        return self.ratios * self._summed * column

    def _weighted(self, column: Array) -> Array:
        return self.arithmetic.real((self.weights * column).sum(-1))

    def _generating(self, z: Array) -> Array:
        A = self.arithmetic
        # Perturbed copies share the rounding of z, which 1 - z magnifies.
        found = fraction_sum(A, self.weights, self.gaps, self.ratios, A.midpoint(1 - z))
        bottoms = self.gaps[..., None, :] + self.ratios[..., None, :] * (1 - z)[:, None]
        slopes = A.abs((self.weights * self.ratios)[..., None, :] / bottoms**2).sum(-1)
        return with_rounding_error(A, found, slopes * A.abs(z))

    @cached_property
    def decay_rate(self) -> Array | None:
        return slowest_term(self.arithmetic, -self.log_ratios, self.weights)
