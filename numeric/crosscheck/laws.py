"""The laws of a chain that has been solved directly, with the methods of a solution's laws."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import mpmath
import numpy as np

from numeric.crosscheck.agreement import mp
from numeric.crosscheck.matrices import (
    Inverse,
    Matrix,
    MatrixExponential,
    Number,
    Powers,
    is_precise,
    linked,
    log_radius,
    number,
    product,
)

_MOST_SUMMED = 200
"""Up to this count, a distribution function is summed and not taken from its tail."""


class Law(ABC):
    """The law of a count or of a time. Arguments are not negative, and those of a count are integers."""

    @abstractmethod
    def sf(self, x: Number) -> Number:
        """Return P(X > x)."""

    @abstractmethod
    def moment(self, order: int) -> Number:
        """Return a moment about zero, of order 1 or more."""

    def cdf(self, x: Number) -> Number:
        """Return P(X <= x)."""
        return 1 - self.sf(x)

    def mean(self) -> Number:
        """Return the mean."""
        return self.moment(1)

    def var(self) -> Number:
        """Return the variance."""
        return self.moment(2) - self.moment(1) ** 2

    def std(self) -> Number:
        """Return the standard deviation."""
        return mpmath.sqrt(abs(mp(self.var())))


class Tail(NamedTuple):
    """The part of a count's law that lies in the repeating levels.

    For k = 0, 1, ..., the count ``n + k * step`` gets the weight ``row R**k columns[n]``.
    """

    row: Matrix
    columns: Mapping[int, Matrix]


class Count(Law):
    """The law of a count, in proportion to the weights in ``head`` and those in the ``tails``.

    ``rate`` is the matrix R of the tails, and ``step`` is what the count gains with each factor R.
    """

    def __init__(
        self,
        head: Mapping[int, Number],
        tails: Sequence[Tail] = (),
        rate: Powers | None = None,
        step: int = 1,
    ) -> None:
        self._head, self._tails, self._step = head, tails, step
        self._rate = rate or Powers(np.zeros((0, 0)))
        self._rows: dict[tuple[int, int, bool], Matrix] = {}
        self.total = self._sum(lambda n: 1, 0)
        """The sum of the weights. For a law at arrivals or departures, it is their rate."""

    def _row(self, tail: int, k: int, summed: bool = False) -> Matrix:
        """Return a tail's row times R**k, or if ``summed`` times all the powers of R from k on."""
        key = tail, k, summed
        if key not in self._rows:
            if summed:
                self._rows[key] = self._rate.sum.after(self._row(tail, k))
            elif (tail, k - 1, False) in self._rows:
                self._rows[key] = self._rate.after(self._row(tail, k - 1))
            else:
                self._rows[key] = self._rate.after(self._tails[tail].row, k)
        return self._rows[key]

    def _sum(self, polynomial: Callable[[int], int], degree: int) -> Number:
        """Return the weighted sum of a polynomial of the count. Newton's series sums it over the levels."""
        total = sum(weight * polynomial(n) for n, weight in self._head.items())
        for tail, (_, columns) in enumerate(self._tails):
            row = self._row(tail, 0, summed=True)
            differences = {n: [polynomial(n + k * self._step) for k in range(degree + 1)] for n in columns}
            for order in range(degree + 1):
                if order:
                    row = self._rate.sum.after(self._rate.after(row))
                for n, values in differences.items():
                    total += (row @ columns[n]) * values[0]
                    values[:] = [b - a for a, b in pairwise(values)]
        return total

    def mean_of(self, polynomial: Callable[[int], int], degree: int) -> Number:
        """Return the mean of a polynomial of the count."""
        return self._sum(polynomial, degree) / self.total

    def moment(self, order: int) -> Number:
        return self.mean_of(lambda n: int(n**order), order)

    def pmf(self, n: int) -> Number:
        """Return P(N = n)."""
        weight = self._head.get(n, 0)
        for tail, (_, columns) in enumerate(self._tails):
            for first, column in columns.items():
                if n >= first and (n - first) % self._step == 0:
                    weight = weight + self._row(tail, (n - first) // self._step) @ column
        return weight / self.total

    def sf(self, x: int) -> Number:
        weight = sum(weight for n, weight in self._head.items() if n > x)
        for tail, (_, columns) in enumerate(self._tails):
            for first, column in columns.items():
                weight += self._row(tail, max(0, (x - first) // self._step + 1), summed=True) @ column
        return weight / self.total

    def cdf(self, x: int) -> Number:
        return sum(map(self.pmf, range(x + 1))) if x <= _MOST_SUMMED else super().cdf(x)

    def pgf(self, z: Number) -> Number:
        """Return E[z**N] at a real z."""
        z, R = mp(z), self._rate.matrix
        total = sum(mp(weight) * z**n for n, weight in self._head.items())
        if self._tails:
            inverse = Inverse(np.eye(len(R), dtype=R.dtype) - R * number(z**self._step, is_precise(R)))
            for row, columns in self._tails:
                total += sum(mp(inverse.after(row) @ column) * z**n for n, column in columns.items())
        return total / mp(self.total)

    @cached_property
    def decay_rate(self) -> Number:
        """The limit of -log P(N > n)/n."""
        if not self._tails:
            return mpmath.inf
        rows = sum(np.abs(tail.row) for tail in self._tails)
        columns = sum(np.abs(column) for tail in self._tails for column in tail.columns.values())
        return -log_radius(linked(self._rate.matrix, np.asarray(rows), np.asarray(columns))) / self._step


class Time(Law):
    """The law of a time, which may have an atom at zero."""

    may_jump = False
    """Whether it may have other atoms, at which Newton's method cannot confirm a quantile."""

    @abstractmethod
    def pdf(self, x: Number) -> Number:
        """Return the density of the positive times."""


class MatrixExponentialTime(Time):
    """The law with P(T > t) = ``start exp(generator t) weights``. The weights are ones by default."""

    def __init__(self, start: Matrix, generator: Matrix, weights: Matrix | None = None) -> None:
        self._start, self._generator = start, generator
        self._weights = np.ones(len(start), start.dtype) if weights is None else weights

    @cached_property
    def _exponential(self) -> MatrixExponential:
        return MatrixExponential(self._generator)

    @cached_property
    def _integral(self) -> Inverse:
        return Inverse(-self._generator)

    def _at(self, t: Number) -> Matrix:
        return self._exponential.after(self._start, t) if t else self._start

    def sf(self, x: Number) -> Number:
        return self._at(x) @ self._weights

    def pdf(self, x: Number) -> Number:
        return -product(self._at(x), self._generator) @ self._weights

    def moment(self, order: int) -> Number:
        row = self._start
        for _ in range(order):
            row = self._integral.after(row)
        return (row @ self._weights) * math.factorial(order)

    def transform(self, s: Number) -> Number:
        """Return E[exp(-s T)] at a real s."""
        G, s = self._generator, number(s, is_precise(self._generator))
        return 1 - (Inverse(np.eye(len(G), dtype=G.dtype) * s - G).after(self._start) @ self._weights) * s

    @cached_property
    def decay_rate(self) -> Number:
        """The limit of -log P(T > t)/t."""
        G = linked(self._generator, self._start, self._weights)
        return mpmath.exp(-log_radius(Inverse(-G).after(np.eye(len(G), dtype=G.dtype))))


class SolvedChain(ABC):
    """A chain's steady state, with the scalar measures that follow directly from two of its laws."""

    @property
    @abstractmethod
    def number(self) -> Count:
        """The law of the number of jobs, over time."""

    @property
    @abstractmethod
    def wait(self) -> Time:
        """The law of an arbitrary job's wait."""

    @property
    def prob_empty(self) -> Number:
        return self.number.pmf(0)

    @property
    def prob_wait(self) -> Number:
        return self.wait.sf(0)

    @property
    def mean_wait(self) -> Number:
        return self.wait.mean()

    @property
    def mean_number(self) -> Number:
        return self.number.mean()


class SingleJobsChain(SolvedChain):
    """The chain of a queue whose jobs come and go one at a time."""

    @property
    @abstractmethod
    def number_at_arrival(self) -> Count:
        """The law of the number of jobs that an arrival finds."""

    @property
    def number_at_departure(self) -> Count:
        """Jobs leave behind what arrivals find."""
        return self.number_at_arrival

    @property
    def first_wait(self) -> Time:
        return self.wait
