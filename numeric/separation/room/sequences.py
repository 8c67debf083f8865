"""A row of numbers for each level of a room, and sums over the levels that never visit them one by one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from numeric.mixtures.sums import in_blocks
from numeric.precision.arithmetic import Arithmetic, Array, Operand, whole_numbers
from numeric.separation.room.elimination import after


class Fading:
    """The repeated squares of a matrix whose powers tend to 0, until no entry is above ``negligible``."""

    def __init__(self, A: Arithmetic, matrix: Array, negligible: Array, longest: int) -> None:
        self._A, self.size, self._squares = A, len(matrix), list[Array]()
        while len(self._squares) < longest.bit_length() and not (A.abs(matrix) <= negligible).all():
            self._squares.append(matrix)
            matrix = A.matmul(matrix, matrix)

    def before(self, columns: Array, power: int) -> Array:
        """Return a power of the matrix times ``columns``."""
        if power >> len(self._squares):
            return self._A.zeros(columns.shape)
        for bit, square in enumerate(self._squares):
            if power >> bit & 1:
                columns = self._A.matmul(square, columns)
        return columns

    def after(self, row: Array, powers: Array) -> Array:
        """Return ``row`` times each of the given powers."""
        rows, kept = (
            self._A.zeros((len(powers), self.size)),
            np.asarray(powers < 1 << len(self._squares), bool),
        )
        rows[kept] = row
        for bit, square in enumerate(self._squares if kept.any() else ()):
            if (used := kept & np.asarray(powers // 2**bit % 2, bool)).any():
                rows[used] = self._A.matmul(rows[used], square)
        return rows


class Series:
    """The repeated squares of a power series with matrices as ``coefficients``, cut after the last of them.

    A row of such series lies side by side in one row. If the first coefficient is ``stochastic`` it is kept
    so, and then a high power loses no digits.
    """

    def __init__(self, A: Arithmetic, coefficients: Array, stochastic: bool) -> None:
        self._A, self._stochastic = A, stochastic
        self.terms, self.width = coefficients.shape[:2]
        self._squares = [self._matrix(np.concatenate(coefficients, 1))]

    def _matrix(self, top: Array) -> Array:
        """Return the block Toeplitz matrix with this first row of blocks."""
        if self._stochastic:
            top = self._A.midpoint(top / top[:, : self.width].sum(-1, keepdims=True))
        size = top.shape[1]
        matrix = np.full((size, size), self._A.ratio(0), top.dtype)
        for first in range(0, size, self.width):
            matrix[first : first + self.width, first:] = top[:, : size - first]
        return matrix

    def square(self, bit: int) -> Array:
        """Return the matrix that multiplies by the power 2**bit."""
        while len(self._squares) <= bit:
            last = self._squares[-1]
            self._squares.append(self._matrix(self._A.matmul(last[: self.width], last)))
        return self._squares[bit]

    def constant(self, rows: Array) -> Array:
        """Return rows as series."""
        return np.concatenate([rows, self._A.zeros((len(rows), (self.terms - 1) * self.width))], 1)


@dataclass(frozen=True)
class Stretch:
    """Rows for k = 0, ..., length - 1 that are sums of product forms.

    Row k is ``sigma**(k - peak) * row @ diag(1, inside**k, outside**(length - 1 - k)) @ columns``. Every
    power falls away from the end at which its term is largest, so nothing overflows.
    """

    arithmetic: Arithmetic
    length: int
    log_sigma: Array
    inside: Fading
    outside: Fading
    row: Array
    columns: Array

    @property
    def peak(self) -> int:
        """The end at which sigma**k is largest."""
        return self.length - 1 if self.log_sigma > 0 else 0

    def moved(self, columns: Array, below: int, above: int) -> Array:
        """Return ``diag(1, inside**below, outside**above) @ columns``."""
        cut = 1 + self.inside.size
        parts = (
            columns[:1],
            self.inside.before(columns[1:cut], below),
            self.outside.before(columns[cut:], above),
        )
        return np.concatenate(parts)

    def _rows(self, below: Array, above: Array) -> Array:
        """Return ``row @ diag(1, inside**below, outside**above)`` for arrays of powers."""
        cut, first = 1 + self.inside.size, np.full((len(below), 1), self.row[0])
        return np.concatenate(
            [first, self.inside.after(self.row[1:cut], below), self.outside.after(self.row[cut:], above)], 1
        )

    def counts(self, values: Array | list[int]) -> Array:
        """Return whole numbers in a type that holds the length."""
        return np.asarray(values, object).astype(whole_numbers([self.length]).dtype)

    def _power(self, k: Array) -> Array:
        A = self.arithmetic
        return A.exp(self.log_sigma * A.integers(k - self.peak))

    def part(self, first: int, length: int, matrix: Array) -> Stretch:
        """Return ``length`` rows from ``first`` on, each times a matrix."""
        A, part = self.arithmetic, replace(self, length=length)
        columns = self.moved(A.matmul(self.columns, matrix), first, self.length - length - first)
        return replace(part, columns=A.midpoint(columns * self._power(self.counts([first + part.peak]))))

    def mirrored(self) -> Stretch:
        """Return the same rows in the opposite order."""
        cut = 1 + self.inside.size
        order = np.r_[0, cut : len(self.row), 1:cut]
        rows = self.outside, self.inside, self.row[order], self.columns[order]
        return Stretch(self.arithmetic, self.length, -self.log_sigma, *rows)

    def relative(self, k: Array) -> Array:
        """Return the rows at these places, without their power of sigma."""
        return self._summed(self._rows(k, self.length - 1 - k), self.columns)

    def _summed(self, rows: Array, columns: Array) -> Array:
        """Return each row times its own ``columns``, with the last rounding, which all runs may share."""
        A, terms = self.arithmetic, rows[..., None] * columns
        return A.with_error(terms.sum(1), A.abs(terms).sum(1)) if A.hardware else A.midpoint(terms.sum(1))

    def at(self, k: Array) -> Array:
        """Return the rows at these places."""
        return self._power(k)[:, None] * self.relative(k)

    def _doubled(
        self, columns: Array, slope: Array, rises: bool, bits: int, series: Series | None
    ) -> list[Array]:
        """Return what takes the place of ``columns`` in a sum over 1, 2, 4, ... rows in a row.

        The weight of a row is exp(slope) times that of the row before, and the largest weight is 1.
        """
        A, found = self.arithmetic, [columns]
        for bit in range(bits - 1):
            low, high = self.moved(found[-1], 0, 1 << bit), self.moved(found[-1], 1 << bit, 0)
            if series:
                high = A.matmul(high, series.square(bit))
            ratio = A.exp(slope * A.ratio(-1 << bit if rises else 1 << bit))
            found.append(A.midpoint(low * ratio + high if rises else low + high * ratio))
        return found

    @cached_property
    def _sums(self) -> Array:
        rises, bits = bool(self.log_sigma > 0), self.length.bit_length()
        return np.array(self._doubled(self.columns, self.log_sigma, rises, bits, None))

    def _pieces(self, first: Array, count: Array) -> tuple[Array, Array, Array, Array]:
        """Cut ranges into pieces of 2**bit rows. Return each one's range, bit, start and size."""
        sizes = self.counts([1 << bit for bit in range(self.length.bit_length())])
        ranges, bits = np.nonzero(count[:, None] // sizes % 2)
        return ranges, bits, first[ranges] + count[ranges] % sizes[bits], sizes[bits]

    def sums(self, first: Array, count: Array) -> Array:
        """Return the sum of ``count`` rows from ``first`` on, for arrays of both."""
        ranges, bits, starts, sizes = self._pieces(first, count)
        weights = self._power(starts + sizes - 1 if self.peak else starts)
        rows = self._rows(starts, self.length - starts - sizes) * weights[:, None]
        found = self.arithmetic.zeros((len(first), self.columns.shape[1]))
        np.add.at(found, ranges, self._summed(rows, self._sums[bits]))
        return found

    def polynomial(self, first: int, count: int, columns: Array, log_z: Array, origin: int) -> Array:
        """Sum ``z**(k - origin)`` times row k times a column, over ``count`` rows from ``first`` on.

        Each column has its own z, and all of these have one modulus.
        """
        A, slope = self.arithmetic, self.log_sigma + log_z
        rises = bool(A.midpoint(A.real(slope[0])) > 0)
        sums = self._doubled(A.matmul(self.columns, columns), slope, rises, count.bit_length(), None)
        _, bits, starts, sizes = self._pieces(self.counts([first]), self.counts([count]))
        ends = (starts + sizes - 1 if rises else starts)[:, None]
        weights = A.exp(self.log_sigma * A.integers(ends - self.peak) + log_z * A.integers(ends - origin))
        rows = self._rows(starts, self.length - starts - sizes)
        return (self._summed(rows, np.array(sums)[bits]) * weights).sum(0)

    def composed(self, series: Series) -> Array:
        """Return the sum of row k times the k-th power of a series."""
        A, columns = self.arithmetic, series.constant(self.columns)
        sums = self._doubled(columns, self.log_sigma, self.peak > 0, self.length.bit_length(), series)
        _, bits, starts, sizes = self._pieces(self.counts([0]), self.counts([self.length]))
        weights = self._power(starts + sizes - 1 if self.peak else starts)
        rows = self._rows(starts, self.length - starts - sizes) * weights[:, None]
        total = A.zeros(columns.shape[1])
        for piece, bit in zip(self._summed(rows, np.array(sums)[bits])[::-1], bits[::-1], strict=True):
            total = piece + after(A, total, series.square(bit))
        return total


@dataclass(frozen=True)
class Rows:
    """A row for each of n = 0, ..., length - 1: those listed in ``head``, and then those of a ``stretch``."""

    arithmetic: Arithmetic
    head: Array
    stretch: Stretch | None

    @property
    def length(self) -> int:
        """The number of rows."""
        return len(self.head) + (self.stretch.length if self.stretch else 0)

    def over(self, divisor: Operand) -> Rows:
        """Return the rows divided by a number."""
        A, stretch = self.arithmetic, self.stretch
        stretch = stretch and replace(stretch, row=A.midpoint(stretch.row / divisor))
        return Rows(A, A.midpoint(self.head / divisor), stretch)

    def _joined(self, table: Array, n: Array, further: Callable[[Stretch, Array], Array]) -> Array:
        """Return the rows of a table for the head, plus a function of the place in the stretch."""
        found, stretch = table[np.minimum(n, len(self.head)).astype(int)], self.stretch
        if not stretch:
            return found
        places = stretch.counts(np.clip(n.astype(object) - len(self.head), 0, stretch.length))
        entries = stretch.columns.size * stretch.length.bit_length()
        return found + in_blocks(lambda some: further(stretch, some[:, 0]).T, places, entries).T

    @cached_property
    def _padded(self) -> Array:
        return np.concatenate([self.head, self.arithmetic.zeros((1, self.head.shape[1]))])

    def at(self, n: Array) -> Array:
        """Return the rows at these places, which are below the length."""
        found = self._padded[np.minimum(n, len(self.head)).astype(int)]
        if self.stretch and (later := np.asarray(n >= len(self.head), bool)).any():
            stretch, places = self.stretch, self.stretch.counts(n[later] - len(self.head))
            found[later] = in_blocks(lambda some: stretch.at(some[:, 0]).T, places, stretch.columns.size).T
        return found

    def below(self, n: Array) -> Array:
        """Return the sums of the rows before these places."""
        table = np.cumsum(np.roll(self._padded, 1, 0), 0)
        return self._joined(table, n, lambda stretch, k: stretch.sums(0 * k, k))

    def onward(self, n: Array) -> Array:
        """Return the sums of the rows from these places on."""
        table = np.cumsum(self._padded[::-1], 0)[::-1]
        return self._joined(table, n, lambda stretch, k: stretch.sums(k, stretch.length - k))

    @cached_property
    def total(self) -> Array:
        """The sum of all rows."""
        return self.onward(np.zeros(1, int))[0] if self.stretch else self.head.sum(0)

    def polynomial(self, first: int, stop: int, columns: Array, log_z: Array, origin: int) -> Array:
        """Do as ``Stretch.polynomial`` does, for the rows that exist from ``first`` to before ``stop``."""
        A, listed, found = self.arithmetic, len(self.head), 0 * log_z
        if first < listed:
            n = np.arange(first, min(stop, listed))
            powers = A.exp(log_z * A.integers(n.astype(object) - origin)[:, None])
            found = (A.matmul(self.head[n], columns) * powers).sum(0)
        first, stop = max(first, listed), min(stop, self.length)
        if self.stretch and first < stop:
            found = found + self.stretch.polynomial(
                first - listed, stop - first, columns, log_z, origin - listed
            )
        return found

    def composed(self, series: Series) -> Array:
        """Return the sum of row n times the n-th power of a series, with a row for each of its terms."""
        rows = series.constant(self.head)
        total = self.stretch.composed(series) if self.stretch else 0 * rows[0]
        for row in rows[::-1]:
            total = row + after(self.arithmetic, total, series.square(0))
        return total.reshape(series.terms, -1)

    def logarithms(self) -> tuple[Array, Array]:
        """Return places among which ``row * z**n`` is about largest for any z, with log(row) at each."""
        A, stretch = self.arithmetic, self.stretch
        tiny = A.ratio(1, 10**299) if A.hardware else A.ratio(1, 2) ** 10**9
        places, logs = list(range(len(self.head))), A.log(A.abs(self.head) + tiny)
        if stretch:
            steps = [(1 << bit) - 1 for bit in range(stretch.length.bit_length())]
            k = stretch.counts([*steps, *(stretch.length - 1 - step for step in steps)])
            powers = stretch.log_sigma * A.integers(k - stretch.peak)[:, None]
            logs = np.concatenate([logs, A.log(A.abs(stretch.relative(k)) + tiny) + powers])
            places += [len(self.head) + int(place) for place in k]
        return whole_numbers(places), A.midpoint(logs)
