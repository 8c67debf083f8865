"""The laws of a finite room, from the weights of its bands."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import mpmath
import numpy as np

from numeric.crosscheck.agreement import mp
from numeric.crosscheck.laws import Count, MatrixExponentialTime, Time
from numeric.crosscheck.matrices import (
    Inverse,
    Matrix,
    Multiplier,
    Number,
    Powers,
    epsilon,
    is_precise,
    number,
    product,
)
from numeric.crosscheck.room.bands import Bands
from numeric.crosscheck.subject import Undecided

_MOST_WORK = {False: 2e10, True: 1e8}
"""The most multiplications for one value of a time's law, in float64 and with more bits."""


@dataclass(frozen=True)
class Weights:
    """A row of weights for each count.

    A band adds its own row times ``columns(band)[n]`` to the count n. From the band ``first`` on, the columns
    repeat, with counts that are ``step`` higher in each band. ``zero`` is a row of zeros.
    """

    bands: Bands
    columns: Callable[[int], Mapping[int, Matrix]]
    step: int
    first: int
    zero: Matrix

    def listed(self, rows: Mapping[int, Matrix]) -> dict[int, Matrix]:
        """Return what some bands add to each count."""
        found: dict[int, Matrix] = defaultdict(lambda: self.zero)
        for band, row in rows.items():
            for n, columns in self.columns(band).items():
                found[n] = found[n] + product(row, columns)
        return found

    def _in_gaps(self, rows: Mapping[int, Matrix], embedding: Matrix, factor: Powers) -> dict[int, Matrix]:
        """Return for each gap a count n, and the sum of its rows times powers of ``factor`` from n on."""
        if len(rows) > max(rows) or not (own := self.columns(self.first)):
            return {}
        least = min(own)
        columns = sum(factor.after(product(table, embedding), n - least) for n, table in own.items())
        sums = self.bands.in_gaps(rows, np.asarray(columns), factor, self.step)
        return {least + (band - self.first) * self.step: row for band, row in sums.items()}

    def series(self, embedding: Matrix, factor: Matrix) -> Matrix:
        """Return the sum over n of the row of n, times ``embedding``, times ``factor**n``."""
        powers, rows = Powers(factor), self.bands.rows
        terms = [(n, product(row, embedding)) for n, row in self.listed(rows).items()]
        terms += self._in_gaps(rows, embedding, powers).items()
        total, above = product(self.zero, embedding), max((n for n, _ in terms), default=0)
        for n, row in sorted(terms, key=lambda term: -term[0]):
            total, above = powers.after(total, above - n) + row, n
        return powers.after(total, above)

    def split(self, bands: Iterable[int]) -> list[tuple[int, Matrix]]:
        """Return counts with their rows. Outside these bands, one count may stand for a whole gap."""
        rows, unit = self.bands.listing(bands), np.eye(len(self.zero), dtype=self.zero.dtype)
        gaps = self._in_gaps(rows, unit, Powers(unit))
        return [*self.listed(rows).items(), *((n + self.step, row) for n, row in gaps.items())]


def _real(x: object, like: Matrix) -> Number:
    if mp(x).imag:
        raise Undecided("with a finite capacity, the cross-check takes real arguments only")
    return number(x, is_precise(like))


class RoomCount(Count):
    """The law of a count up to ``highest``."""

    decay_rate = math.inf

    def __init__(self, weights: Weights, highest: int) -> None:
        self._weights, self.highest = weights, highest
        self.total = sum(row[0] for _, row in weights.split(()))

    def _chance(self, x: int, holds: Callable[[int], bool]) -> Number:
        band = x // self._weights.step
        rows = self._weights.split(range(band - 2, band + 3))
        return sum(row[0] for n, row in rows if holds(n)) / self.total

    def pmf(self, n: int) -> Number:
        return self._chance(n, lambda count: count == n) if n <= self.highest else 0

    def sf(self, x: int) -> Number:
        return self._chance(x, lambda count: count > x) if x < self.highest else 0

    def cdf(self, x: int) -> Number:
        return self._chance(x, lambda count: count <= x)

    def moment(self, order: int) -> Number:
        """A step from n to n + 1 multiplies the row of the powers of n by Pascal's triangle."""
        dtype, span = self._weights.zero.dtype, range(order + 1)
        pascal = np.array([[math.comb(k, j) for k in span] for j in span], dtype)
        row = self._weights.series(np.eye(1, order + 1, dtype=dtype), pascal)
        return row[order] / self.total if self.highest else 0

    def pgf(self, z: object) -> Number:
        """Return E[z**N]."""
        unit = np.eye(1, dtype=self._weights.zero.dtype)
        return self._weights.series(unit, unit * _real(z, unit))[0] / self.total


class Front(NamedTuple):
    """The rates of the busy servers, without a completion and with one, and those of a job's own service.

    ``entering`` leads from the servers' configurations to the first phase of that service.
    """

    moves: Matrix
    restarts: Matrix
    entering: Matrix
    service: Matrix


class RoomTime(Time):
    """The wait of the jobs that are admitted, or with ``served`` their sojourn.

    Args:
        ahead: The rates at which jobs start to wait, by the jobs that wait ahead and the configuration.
        places: The number of waiting places.
        front: What happens ahead of a job.
        at_once: The rate of the jobs that do not wait.
        served: The same by the first phase of their service.
    """

    def __init__(
        self, ahead: Weights, places: int, front: Front, at_once: Number, served: Matrix | None
    ) -> None:
        self._ahead, self._places, self._front = ahead, places, front
        self._waiting = sum(row.sum() for _, row in ahead.split(()))
        self._total, self._atom = self._waiting + at_once, at_once if served is None else 0
        self._is_zero = served is None and not places
        self.highest = 0 if self._is_zero else math.inf
        size = 0 if served is None else len(served)
        self._served = ahead.zero[:0] if served is None else served
        corner = np.zeros((size, len(front.moves)), ahead.zero.dtype)
        self._last = np.block(
            [[front.moves, front.entering[:, :size]], [corner, front.service[:size, :size]]]
        )
        """The sub-generator for a job with nobody waiting ahead of it."""

    def _mean(self, embedding: Matrix, factor: Matrix, columns: list[Matrix]) -> Number:
        """Return the mean of a function of the time, whose column gains a ``factor`` at each place."""
        width = len(self._front.moves)
        first = np.concatenate([column[:width] for column in columns])
        return (
            self._ahead.series(embedding, factor) @ first + self._served @ columns[-1][width:]
        ) / self._total

    def moment(self, order: int) -> Number:
        """The moments m_j(n) behind n jobs solve -S m_j(n) = C m_j(n - 1) + j m_(j - 1)(n)."""
        if self._is_zero:
            return 0
        (moves, restarts, _, _), last = self._front, Inverse(-self._last)
        columns = [np.ones((len(self._last), 1), moves.dtype)]
        for j in range(1, order + 1):
            columns.append(last.before(j * columns[-1]))
        unit = np.eye(order + 1, dtype=moves.dtype)
        lowered = np.diag(np.arange(1, order + 1), -1).astype(moves.dtype)
        system = np.kron(unit, -moves) - np.kron(lowered, np.eye(len(moves), dtype=moves.dtype))
        factor = Inverse(system).before(np.kron(unit, restarts))
        embedding = np.eye(len(factor), dtype=moves.dtype)[-len(moves) :]
        return self._mean(embedding, factor, [column[:, 0] for column in columns])

    def transform(self, s: object) -> Number:
        """Return E[exp(-s T)]."""
        (moves, restarts, _, _), last = self._front, self._last
        unit, width = np.eye(len(last), dtype=moves.dtype), len(moves)
        shift = unit * _real(s, moves)
        factor = Inverse(shift[:width, :width] - moves).before(restarts)
        column = Inverse(shift - last).before(-last.sum(1)[:, None])[:, 0]
        return self._atom / self._total + self._mean(unit[:width, :width], factor, [column])

    @cached_property
    def decay_rate(self) -> Number:
        """The least decay rate of the states at the front."""
        if self._is_zero:
            return math.inf
        return MatrixExponentialTime(np.ones(len(self._last), self._last.dtype), self._last).decay_rate

    def _near(self, places: int) -> tuple[Matrix, Number]:
        """Return the rows of the first places in the line, and the weight of all further ones."""
        ahead = self._ahead
        rows, further = np.tile(ahead.zero, (max(places, 1), 1)), 0
        for n, row in ahead.split(range(ahead.first + places // ahead.step + 2)):
            if n < places:
                rows[n] += row
            else:
                further += row.sum()
        return rows, further

    @cached_property
    def _whole(self) -> MatrixExponentialTime:
        """The law as a phase-type law, with the front first and a state for each place and configuration."""
        (moves, restarts, _, _), (rows, _) = self._front, self._near(self._places)
        width, front = len(moves), len(self._last)
        generator = np.zeros((front + rows[1:].size,) * 2, moves.dtype)
        generator[:front, :front] = self._last
        for first in range(front, len(generator), width):
            nearer = first - width if first > front else 0
            generator[first : first + width, first : first + width] = moves
            generator[first : first + width, nearer : nearer + width] = restarts
        start = np.concatenate([rows[0], self._served, rows[1:].ravel()])
        return MatrixExponentialTime(start / self._total, generator)

    def _at(self, x: Number) -> tuple[Number, Number]:
        """Return P(T > x) and the density. A job that is further back than there are steps still waits."""
        (moves, restarts, _, _), precise = self._front, is_precise(self._last)
        speed = max(map(abs, self._last.diagonal()))
        mean, width = mp(speed) * mp(x), len(moves)
        digits = -mpmath.log(mp(epsilon(moves)))
        steps = int(mean + mpmath.sqrt(3 * digits * mean) + digits) if x else 1
        places = min(steps, self._places)
        walking = steps * (places * width**2 + (100 if precise else 2e4))
        squaring = (
            (60 + steps.bit_length()) * (len(self._last) + self._places * width) ** 3 if x else math.inf
        )
        if min(walking, squaring) > _MOST_WORK[precise]:
            raise Undecided("so many jobs leave in this time that the chain cannot follow them one by one")
        if squaring < walking:
            return self._whole.sf(x), self._whole.pdf(x)
        (rows, further), exits = self._near(places), -self._last.sum(1)
        first, rows = np.concatenate([rows[0], self._served]), rows[1:]
        last, both = Multiplier(self._last / speed), Multiplier(np.concatenate([moves, restarts], 1) / speed)
        chance, tail, density = mpmath.exp(-mean), 0, 0
        for step in range(1, steps + 1):
            tail += chance * mp(further + first.sum() + rows.sum())
            density += chance * mp(first @ exits)
            chance, first = chance * mean / step, first + last.after(first)
            if len(rows):
                moved = both.after(rows)
                first[:width] += moved[0, width:]
                rows = rows + moved[:, :width]
                rows[:-1] += moved[1:, width:]
        return tail / mp(self._total), density / mp(self._total)

    def sf(self, x: Number) -> Number:
        return 0 if self._is_zero else self._at(x)[0]

    def pdf(self, x: Number) -> Number:
        return 0 if self._is_zero else self._at(x)[1]
