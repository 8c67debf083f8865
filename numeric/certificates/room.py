"""The stationary law of a finite room, at any load, in a time that grows as the logarithm of its length.

Levels are taken together in blocks 0 to N, so that moves join neighbours only. Between any two blocks, the
probabilities are a linear function of those at the two ends. That function depends on the distance alone,
and follows from the one for half the distance.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from itertools import product
from math import comb
from typing import NamedTuple

from flint import arb, arb_mat

from derive.processes.room import RoomProcess
from derive.processes.states import State
from numeric.certificates.finite_chains import between, stationary
from numeric.certificates.laws import Count, power
from numeric.certificates.matrices import filled, identity, inverse, limit, ones, real, scalar, total
from numeric.certificates.matrix_geometric import BlockLaw, rates
from numeric.certificates.steady_state import Announce

_HIGHEST_MOMENT = 100


class _Censored(NamedTuple):
    """The rates among two blocks, once the blocks between them are censored."""

    up: arb_mat
    down: arb_mat
    back_below: arb_mat
    back_above: arb_mat


class RoomLaw(BlockLaw):
    """``finite`` has every state outside the blocks 1 to ``last - 1``."""

    def __init__(self, room: RoomProcess, announce: Announce) -> None:
        self._queue, self.top = room.unlimited, int(room.places)
        self.span = self._queue.reach
        self.last = max((self.top + 1) // self.span - 1, 1)
        self.moves = cache(lambda state: [move for move in room.moves(state) if move[1] != 0])
        self._censored, self._middle = cache(self._joined), cache(self._halved)
        levels = [*range(min(self.span, self.top + 1)), *range(self.last * self.span, self.top + 1)]
        states = [*self._queue.boundary(), *product(levels, self._queue.configurations)]
        self.finite = dict.fromkeys(states, arb(0))
        censored = [(a, b, real(rate)) for a in states for b, rate in self.moves(a) if b in self.finite]
        low, high = self.block(0), self.block(self.last)
        if self.last > 1:
            announce("the intermediate levels")
            self._down, self._local, self._up = (
                rates(self.moves, self.block(1), self.block(n)) for n in range(3)
            )
            ends = (low, high), (high, low), (low, low), (high, high)
            for (sources, targets), matrix in zip(ends, self._censored(self.last), strict=True):
                censored += between(sources, targets, matrix)
        announce("the lowest and the highest levels")
        self.finite |= stationary(censored, room.empty)
        mass = total(self.finite.values())
        self._rows = {n: arb_mat([[self.finite.get(s, 0) for s in self.block(n)]]) for n in (0, self.last)}
        mass += scalar(self.summed(ones(len(low)), identity(1)))
        self.finite = {state: p / mass for state, p in self.finite.items()}
        self._rows = {n: row / mass for n, row in self._rows.items()}

    def block(self, n: int) -> list[State]:
        return list(product(range(n * self.span, (n + 1) * self.span), self._queue.configurations))

    def _halved(self, distance: int) -> tuple[arb_mat, arb_mat]:
        """Return the matrices that give the block in the middle, from the lower end and from the upper."""
        below, above = self._censored(distance // 2), self._censored(distance - distance // 2)
        local = self._local + below.back_above + above.back_below
        size = local.nrows()
        for i in range(size):  # the rows of a generator sum to zero, and that way nothing cancels
            local[i, i] = 0
        leaving = ((local + below.down + above.up) * ones(size)).entries()
        times = inverse(filled(size, size, ((i, i, rate) for i, rate in enumerate(leaving))) - local)
        return below.up * times, above.down * times

    def _joined(self, distance: int) -> _Censored:
        if distance == 1:
            return _Censored(self._up, self._down, 0 * self._up, 0 * self._up)
        below, above = self._censored(distance // 2), self._censored(distance - distance // 2)
        rising, falling = self._middle(distance)
        return _Censored(
            rising * above.up,
            falling * below.down,
            below.back_below + rising * below.down,
            above.back_above + falling * above.up,
        )

    def at(self, n: int) -> arb_mat:
        low, high, rows = 0, self.last, self._rows
        while n not in rows:
            if (middle := (low + high) // 2) not in rows:
                rising, falling = self._middle(high - low)
                rows[middle] = rows[low] * rising + rows[high] * falling
            low, high = (low, middle) if n < middle else (middle, high)
        return rows[n]

    def summed(self, X: arb_mat, Y: arb_mat, low: int = 0, high: int | None = None) -> arb_mat:
        """Return the sum of ``at(n) X Y**(n - low - 1)`` over ``low < n < high``, or all inner blocks."""

        @cache
        def sums(distance: int) -> tuple[arb_mat, arb_mat, arb_mat]:
            """Return what multiplies the lower end, what multiplies the upper, and Y**(distance - 1)."""
            if distance == 1:
                return 0 * X, 0 * X, identity(Y.nrows())
            a_low, a_high, a_power = sums(distance // 2)
            b_low, b_high, b_power = sums(distance - distance // 2)
            (rising, falling), shift = self._middle(distance), a_power * Y
            middle = a_high + X * a_power + b_low * shift
            return a_low + rising * middle, b_high * shift + falling * middle, shift * b_power

        high = self.last if high is None else high
        if high - low < 2:
            return arb_mat(1, X.ncols())
        from_low, from_high, _ = sums(high - low)
        return self.at(low) * from_low + self.at(high) * from_high

    def _law(self, head: Mapping[int, arb], columns: Mapping[int, arb_mat], stride: int) -> Count:
        return _RoomCount(self, head, columns, stride)


class _RoomCount(Count):
    """Besides the ``head``, ``start + stride * (n - 1)`` has the probability ``at(n) * columns[start]``."""

    def __init__(
        self, law: RoomLaw, head: Mapping[int, arb], columns: Mapping[int, arb_mat], stride: int
    ) -> None:
        self._law, self._head, self._stride = law, head, stride
        self._columns = columns if law.last > 1 else {}

    def _within(self, lowest: int, highest: int | None) -> arb:
        """Return the probability of the values from ``lowest`` to ``highest``."""
        law = self._law
        found = total(p for n, p in self._head.items() if lowest <= n and (highest is None or n <= highest))
        for start, column in self._columns.items():
            low = max(-((start - lowest) // self._stride), 0)
            high = law.last if highest is None else min((highest - start) // self._stride + 2, law.last)
            found += scalar(law.summed(column, identity(1), low, high))
        return found

    def pmf(self, n: int) -> arb:
        return self._within(n, n)

    def sf(self, n: int) -> arb:
        return self._within(n + 1, None)

    def cdf(self, n: int) -> arb:
        return self._within(0, n)

    def moment(self, order: int) -> arb:
        """Pascal's matrix turns the powers of x into those of x + stride."""
        limit(order, "as the order of a moment", _HIGHEST_MOMENT)
        orders = range(order + 1)
        shift = arb_mat([[comb(j, i) * self._stride ** abs(j - i) for j in orders] for i in orders])
        return total(p * n**order for n, p in self._head.items()) + total(
            self._law.summed(column * arb_mat([[start**j for j in orders]]), shift)[0, order]
            for start, column in self._columns.items()
        )

    def pgf(self, z: arb) -> arb:
        """Return E[z**N]."""
        return total(p * power(z, n) for n, p in self._head.items()) + total(
            power(z, start) * scalar(self._law.summed(column, arb_mat([[power(z, self._stride)]])))
            for start, column in self._columns.items()
        )
