"""The laws of counts and times, in balls, and the quantities that follow from them.

A law is a sum of terms in matrices. A product form gives a term of order 1, of which the real part is taken.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

from flint import arb, ctx

from derive.values import Expr
from numeric.certificates.matrices import (
    Matrix,
    Unproved,
    identity,
    inverse,
    scalar,
    solve,
    total,
)

_Term = TypeVar("_Term", int, Expr)
_TIE = "the distribution function cannot be told from q, and may equal it"


class Law(ABC):
    """The law of a number that is at least ``lowest``."""

    lowest = 0

    @abstractmethod
    def moment(self, order: int) -> arb:
        """Return a moment about zero, of order 1 or more."""

    def mean(self) -> arb:
        return self.moment(1)

    def var(self) -> arb:
        return self.moment(2) - self.moment(1) ** 2

    def std(self) -> arb:
        return self.var().sqrt()


class Count(Law):
    """The law of a whole number. Arguments are ``lowest`` or more."""

    @abstractmethod
    def pmf(self, n: int) -> arb: ...

    @abstractmethod
    def sf(self, n: int) -> arb: ...

    def cdf(self, n: int) -> arb:
        return 1 - self.sf(n)

    def ppf(self, q: arb) -> arb:
        """Return the least n with P(N <= n) >= q, by a bisection in which every comparison is certain."""

        def reaches(n: int) -> bool:
            cdf = self.cdf(n)
            if not (cdf >= q or cdf < q):
                raise Unproved(_TIE)
            return bool(cdf >= q)

        low, high = self.lowest - 1, self.lowest
        while not reaches(high):
            low, high = high, 2 * high + 1 - self.lowest
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        return arb(high)


class Time(Law):
    """The law of a time, which may have an atom at zero. Arguments are 0 or more."""

    has_atom = True

    @abstractmethod
    def sf_and_pdf(self, t: arb) -> tuple[arb, arb]: ...

    def sf(self, t: arb) -> arb:
        return self.sf_and_pdf(t)[0]

    def pdf(self, t: arb) -> arb:
        return self.sf_and_pdf(t)[1]

    def cdf(self, t: arb) -> arb:
        return arb(0) if t.is_zero() and not self.has_atom else 1 - self.sf(t)

    def ppf(self, q: arb) -> arb:
        """Return the least t with P(W <= t) >= q. It lies between times with tails above and below 1 - q."""
        positive = self.sf(arb(0))
        if positive <= 1 - q:
            return arb(0)
        if not positive > 1 - q:
            raise Unproved(_TIE)
        t, margin = self._near_quantile(1 - q, (self.mean() / positive).mid())
        low, high = (t - margin).mid(), (t + margin).mid()
        if not (low > 0 and self.sf(low) > 1 - q > self.sf(high)):
            raise Unproved("the quantile cannot be bracketed")
        return low.union(high)

    def _near_quantile(self, tail: arb, t: arb) -> tuple[arb, arb]:
        """Guess the quantile and its error, by Newton's method on log sf. No proof rests on this."""
        low, high = arb(0), arb("inf")
        for _ in range(50 + ctx.prec):
            sf, pdf = self.sf_and_pdf(t)
            if sf > tail:
                low = t
            elif sf < tail:
                high = t
            else:
                return t, (8 * (sf - tail) / pdf).abs_upper() + t * arb(2) ** (4 - ctx.prec)
            t = (t + (sf / tail).log() * sf / pdf).mid()
            if not (low < t < high and (high.is_finite() or t < 8 * low)):
                t = ((low + high) / 2 if high.is_finite() else 8 * low).mid()
        raise Unproved("the search for the quantile does not converge")


class Powers:
    """The rows ``row ratio**n``, for a matrix whose powers are summable."""

    def __init__(self, row: Matrix, ratio: Matrix) -> None:
        self.row, self.ratio, self._squares = row, ratio, [ratio]

    @cached_property
    def summed(self) -> Matrix:
        """The sum of all powers of the ratio."""
        return inverse(identity(self.ratio.nrows()) - self.ratio)

    def at(self, n: int) -> Matrix:
        """Return ``row ratio**n``."""
        row = self.row
        for bit in range(n.bit_length()):
            if bit == len(self._squares):
                self._squares.append(self._squares[-1] * self._squares[-1])
            if n >> bit & 1:
                row = row * self._squares[bit]
        return row


class Geometric(NamedTuple):
    """The value ``start + stride * n`` has the probability ``rows.at(n) * column``, for n = 0, 1, ..."""

    rows: Powers
    column: Matrix
    start: int
    stride: int = 1


class GeometricCount(Count):
    """The sum of probabilities for finitely many values, the ``head``, and of geometric ``tails``."""

    def __init__(self, head: Mapping[int, arb], tails: Sequence[Geometric]) -> None:
        self._head, self._tails = head, tails

    def pmf(self, n: int) -> arb:
        return self._head.get(n, 0) + total(
            scalar(rows.at((n - start) // stride) * column)
            for rows, column, start, stride in self._tails
            if n >= start and (n - start) % stride == 0
        )

    def sf(self, n: int) -> arb:
        return total(p for value, p in self._head.items() if value > n) + total(
            scalar(rows.at(max(0, (n - start) // stride + 1)) * rows.summed * column)
            for rows, column, start, stride in self._tails
        )

    def cdf(self, n: int) -> arb:
        if any(tail.start <= n for tail in self._tails):
            return 1 - self.sf(n)
        return total(p for value, p in self._head.items() if value <= n)

    def moment(self, order: int) -> arb:
        """Sum f(n) T**n by Newton's series: f's j-th difference at 0 multiplies T**j (I - T)**(-j-1)."""
        found = total(p * value**order for value, p in self._head.items())
        for rows, column, start, stride in self._tails:
            row = rows.row * rows.summed
            for difference in forward_differences([(start + stride * n) ** order for n in range(order + 1)]):
                found += difference * scalar(row * column)
                row = row * rows.ratio * rows.summed
        return found

    def pgf(self, z: arb) -> arb:
        """Return E[z**N], for |z| <= 1."""
        found = total(p * power(z, value) for value, p in self._head.items())
        for rows, column, start, stride in self._tails:
            system = identity(column.nrows()) - rows.ratio * power(z, stride)
            found += power(z, start) * scalar(rows.row * solve(system, column))
        return found


def forward_differences(values: Sequence[_Term]) -> Iterator[_Term]:
    """Yield the differences of the orders 0, 1, 2, ... at the start of a sequence, for Newton's series."""
    while values:
        yield values[0]
        values = [b - a for a, b in pairwise(values)]


def power(z: arb, n: int) -> arb:
    """Return z**n, where 0**0 is 1."""
    return z**n if n else arb(1)


class Exponential(NamedTuple):
    """The function ``row exp(t generator) column``."""

    row: Matrix
    generator: Matrix
    column: Matrix


class ExponentialTime(Time):
    """A time whose tail P(W > t) is a sum of exponential ``terms``."""

    def __init__(self, terms: Sequence[Exponential], has_atom: bool = True) -> None:
        self._terms, self.has_atom = terms, has_atom

    def sf_and_pdf(self, t: arb) -> tuple[arb, arb]:
        sf, pdf = arb(0), arb(0)
        for row, generator, column in self._terms:
            later = row if t.is_zero() else row * (generator * t).exp()
            sf, pdf = sf + scalar(later * column), pdf - scalar(later * generator * column)
        return sf, pdf

    def moment(self, order: int) -> arb:
        found = arb(0)
        for row, generator, column in self._terms:
            times = inverse(-generator) if order > 3 else None
            for _ in range(order):
                column = solve(-generator, column) if times is None else times * column
            found += scalar(row * column)
        return math.factorial(order) * found

    def transform(self, s: arb) -> arb:
        """Return E[exp(-s W)], for s > 0."""
        return 1 - s * total(
            scalar(row * solve(identity(column.nrows()) * s - generator, column))
            for row, generator, column in self._terms
        )
