"""Means over an interarrival time by uniformisation: power series in a matrix with no negative entry."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np

from numeric.precision.arithmetic import Arithmetic, Array, Imprecise
from numeric.separation.renewal.embedded.events import REMAINDER_ERROR, Events, Table
from numeric.separation.renewal.embedded.levels import smallest

AT_END, DURING, AFTER, LAST, AT_END_ERROR, DURING_ERROR = range(6)
"""The rows of the coefficients. The first three are P(D = k), P(D > k) and E[(D - k - 1)+]. ``LAST`` takes
the mean of the last eighth of the terms, by which those left out are judged. Two bounds on errors follow."""

MOST_TERMS = 1 << 16
SPLIT_ERROR = 2.0**-76

Product: TypeAlias = Callable[[Array, Array], Array]

_SMALL_ORDER = 40
_BLOCKS_AT_ONCE = 4
_MOST_ENTRIES = 2e7


class Coefficients:
    """The coefficients for one ``rate`` of events, and for one shape of the law or one for each point."""

    def __init__(
        self, A: Arithmetic, events: Events, shapes: Array, rate: Array, error: float, count: int = 0
    ) -> None:
        """``error`` is the relative error of the model's parameters. A ``count`` of terms may be foreseen."""
        self._A, self._events, self._shapes, self.rate, self._error = A, events, shapes, rate, error
        self.negligible, self.most = A.eps / 1024, MOST_TERMS if A.dtype == np.float64 else MOST_TERMS // 4
        self._tabulate(
            max(
                min(512, (events.terms_in_sweeps if shapes.ndim else 64) + 48 * math.ceil(rate)),
                min(count, self.most),
            )
        )

    def _tabulate(self, count: int) -> None:
        if count > self.most or count * self._shapes.size > _MOST_ENTRIES / 8:
            raise Imprecise("the service rates are too far apart for uniformisation")
        A = self._A
        self._rows = rows = A.zeros((*self._shapes.shape, 6, count))
        table, row = self._events.table(A, self._shapes, self.rate, count), rows.swapaxes(0, -2)
        row[AT_END], row[DURING] = table.chances, _from_the_next(table.chances, table.beyond)
        row[AFTER] = _from_the_next(row[DURING], table.excess)
        roundings = self._error * (2 + self.rate / 2 + np.arange(count) / 2)
        roundings = np.maximum(roundings, 2 * _defect(rows, table, self.rate)[..., None])
        row[AT_END_ERROR] = table.errors + roundings * table.chances
        row[DURING_ERROR] = _from_the_next(table.errors, REMAINDER_ERROR * table.beyond)
        row[DURING_ERROR] += roundings * row[DURING]
        self._left = np.fmax.reduce((rows[..., DURING, :] + rows[..., AFTER, :]).reshape(-1, count))
        if np.isnan(self._left[0]):
            raise Imprecise("the events during an interarrival time could not be tabulated")

    @property
    def underflow(self) -> bool:
        """Whether the chance of no event is too near the end of the range of floats."""
        return bool(self._rows[..., AT_END, 0].min() < smallest(self._A))

    def enough(self, most: int = MOST_TERMS, powers: Callable[[Array], Array] | None = None) -> int:
        """Return how many terms it takes, or else ``most``.

        ``powers(k)`` may give the logarithms of the sizes of the powers, which otherwise count as 1.
        """
        most = min(most, self.most)
        while True:
            left, known = self._left, len(self._left)
            if powers:
                sizes, chances = powers(np.arange(known)), self._rows[..., AT_END, :].reshape(-1, known)
                largest = np.fmin.reduce(np.fmax.reduce(np.log(chances.astype(float)) + sizes, -1))
                left = np.exp(np.log(left.astype(float)) + (sizes - largest))
            count = int(np.flatnonzero(~(left < self.negligible)).max(initial=0)) + 1
            if count < known or count >= most:
                return min(rounded(count * 8 // 7 + 2), most)
            self._tabulate(min(4 * known, most))

    def first(self, count: int) -> Array:
        """Return the rows for a series of so many terms."""
        if count > len(self._left):
            self._tabulate(count)
        rows, last = self._rows[..., :count].copy(), -(-count // 8)
        rows[..., LAST, -last:] = 1 / last
        return rows


def _defect(rows: Array, table: Table, rate: Array) -> Array:
    """Return by what share the probabilities miss the sum 1 and the mean ``rate``, which no table has used.

    The error that is allowed for the remainders is counted elsewhere.
    """
    some = rows[..., DURING, 0]
    total, mean = rows[..., AT_END, 0] + some, rows[..., AFTER, 0] + some
    remainder = rows.shape[-1] * table.beyond + table.excess
    return np.maximum(
        abs(total - 1) - REMAINDER_ERROR * table.beyond,
        (abs(mean - rate) - REMAINDER_ERROR * remainder) / rate,
    )


def _from_the_next(terms: Array, beyond: Array) -> Array:
    """Return the sums of all later terms, and of what lies beyond them."""
    later = np.empty((*np.shape(beyond), terms.shape[-1]), np.longdouble)
    later[..., 0], later[..., 1:] = beyond, terms[..., :0:-1]
    return later.cumsum(-1)[..., ::-1]


def left_out(rows: Array) -> Array:
    """Return the first three rows' factors for ``LAST``, which make up a bound on the terms left out.

    It takes for granted that later powers are no larger than those of the last eighth. The third row may have
    an infinite sum, and its bound holds where the terms fall geometrically.
    """
    last = -(-rows.shape[-1] // 8)
    during, after = rows[..., DURING, -last - 1], rows[..., AFTER, -last - 1]
    return np.stack([during, after, 8 * last * after], -1)


def rounded(count: int) -> int:
    """Round a number of terms up to one that halves often."""
    unit = 1 << max(2, (count.bit_length() + 1) // 2)
    return -(-count // unit) * unit


@cache
def _reversed_bits(count: int) -> Array:
    return np.arange(count).reshape([2] * (count.bit_length() - 1)).T.ravel()


def split_product(a: Array, b: Array) -> Array:
    """Multiply extended floats with three products in float64, of which that of the leading bits is exact.

    This is the method of Ozaki, Ogita, Oishi and Rump (2012). The factors have no negative entry. Each entry
    of the result errs by less than ``SPLIT_ERROR`` times the product of their norms.
    """
    rough = a.astype(float), b.astype(float)
    norms = rough[0].sum(-1).max(), rough[1].max()
    units = [math.ldexp(1, math.frexp(norm)[1] - 26) for norm in norms]
    high = [np.floor(x / unit) * unit for x, unit in zip(rough, units, strict=True)]
    low = [(x - leading).astype(float) for x, leading in zip((a, b), high, strict=True)]
    return np.add(high[0] @ high[1], high[0] @ low[1] + low[0] @ rough[1], dtype=a.dtype)


def power_series(P: Array, rows: Array, product: Product = np.matmul) -> tuple[Array, Array]:
    """Return the sum of ``rows[..., j, k] P**k`` for each j, and the row sums of the first power left out.

    The terms are summed in blocks, as polynomials in a high power of P (Paterson and Stockmeyer 1973).
    """
    *batch, size, _ = P.shape
    series, count = rows.shape[-2:]
    blocks = min(count & -count, 1 << max(0, round(math.log2(count / series) / 2 - (size < _SMALL_ORDER))))
    while count // blocks * P.size > _MOST_ENTRIES and count // blocks % 2 == 0:
        blocks *= 2
    width = count // blocks
    powers, known = np.empty((*batch, (width + 1) * size, size), P.dtype), size
    powers[..., :size, :], powers[..., size : 2 * size, :] = np.eye(size), P
    while known < width * size:
        more = min(known, width * size - known)
        lower, last = powers[..., size : size + more, :], powers[..., known : known + size, :]
        powers[..., size + known : size + known + more, :] = product(lower, last)
        known += more
    stride, powers = powers[..., -size:, :], powers[..., :-size, :].reshape(*batch, width, -1)
    parts = rows.reshape(*rows.shape[:-1], blocks, width).swapaxes(-2, -3)
    if size < _SMALL_ORDER:  # few long products take less time than many short ones
        parts = parts[..., _reversed_bits(blocks), :, :].reshape(*rows.shape[:-2], -1, width)
        total = product(parts, powers).reshape(*batch, -1, size)
        while (half := total.shape[-2] // 2) >= series * size:
            total, stride = (
                total[..., :half, :] + product(total[..., half:, :], stride),
                product(stride, stride),
            )
        return total.reshape(*batch, series, size, size), stride.sum(-1)
    total, left, at_once = np.zeros(()), np.ones((size, 1)), max(_BLOCKS_AT_ONCE, width // series)
    for first in reversed(range(0, blocks, at_once)):
        some = product(parts[..., first : first + at_once, :, :].reshape(*rows.shape[:-2], -1, width), powers)
        for part in np.moveaxis(some.reshape(*batch, -1, series * size, size), -3, 0)[::-1]:
            if total.ndim:
                part += product(total, stride)
            total, left = part, stride @ left
    return total.reshape(*batch, series, size, size), left[..., 0]
