"""The chain embedded at arrivals, solved by Neuts's matrix-geometric method in float64.

It knows nothing of product forms. Just after an arrival, level c + n holds ``v R**n``, and between
arrivals v moves by the generator X = S + R (restarts), so R is the mean of exp(X T) over the gap T.
Such means are found by uniformisation, which adds positive terms only.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from derive.laws.base import Law
from derive.models.queue import Queue
from numeric.crosscheck.levels import Matrix, jittered, stationary
from numeric.crosscheck.phase_arrivals.chain import Wait
from numeric.crosscheck.phase_arrivals.configurations import layers, server_blocks, shape_of
from numeric.crosscheck.renewal.gaps import KINDS, Gaps
from numeric.crosscheck.renewal.given import Given
from numeric.crosscheck.subject import Undecided

MOST_WORK = 4e11
"""The limit on the multiplications, with a fixed share for each call."""

_MOST_EVENTS = 1 << 16


def gaps_of(law: Law) -> Gaps:
    """Return the cross-check's own version of an interarrival law."""
    return KINDS.get(type(law), Given)(law)


class _Means:
    """Means over a gap of exp(G T), and of its integral, for sub-generators with rates up to ``rate``."""

    def __init__(self, gaps: Gaps, rate: float) -> None:
        self._gaps, self._rate, self._side = gaps, rate, 4
        self._counts = np.array(gaps.counts(rate, self._side**2))
        self._spent = 0.0

    def afford(self, size: int, calls: float = 1) -> float:
        """Return the work of some more means, unless it is too much."""
        work = calls * self._side * (4 * size**3 + 2 * self._side * size**2 + 2e5)
        if self._spent + work > MOST_WORK or self._side**2 > _MOST_EVENTS:
            raise Undecided("the chain at arrivals is too large, or settles too slowly, to solve directly")
        return work

    def __call__(self, generator: Matrix, integral: bool = False) -> Matrix:
        size = len(generator)
        while True:
            self._spent += self.afford(size)
            step, powers = np.eye(size) + generator / self._rate, [np.eye(size)]
            for _ in range(self._side):
                powers.append(powers[-1] @ step)
            weights = self._counts[int(integral)].reshape(self._side, self._side)
            total, left = np.zeros((size, size)), np.ones(size)
            for part in np.tensordot(weights, powers[:-1], 1)[::-1]:
                total, left = total @ powers[-1] + part, powers[-1] @ left
            if (self._counts[1, -1] * left <= 1e-19 * total.sum(1)).all():
                return total / self._rate if integral else total
            self._side *= 2
            self.afford(size)
            self._counts = np.array(self._gaps.counts(self._rate, self._side**2))


def _rate_matrix(means: _Means, moves: Matrix, restarts: Matrix) -> Matrix:
    """Iterate from zero, which rises to the least solution."""
    rate, before = np.zeros_like(moves), math.inf
    while True:
        older, rate = rate, means(moves + rate @ restarts)
        change = (np.abs(rate - older).sum(1) / np.maximum(rate.sum(1), 1e-300)).max()
        if not change > 2e-16 or before <= change < 1e-14:
            return rate
        if 1e-12 < change < min(before, 1e-3):
            means.afford(len(rate), math.log(1e-12 / change) / math.log(change / before) / 2)
        before = change


class _Count(NamedTuple):
    """A law by configuration: ``head`` up to level c, which each further level multiplies by ``rate``."""

    head: list[Matrix]
    rate: Matrix

    def level(self, n: int) -> Matrix:
        top = min(n, len(self.head) - 1)
        return self.head[top] @ np.linalg.matrix_power(self.rate, n - top) if n > top else self.head[n]

    def summed(self, row: Matrix) -> Matrix:
        return np.linalg.solve(np.eye(len(row)) - self.rate.T, row)

    def pmf(self, n: int) -> float:
        return float(self.level(n).sum())

    def sf(self, n: int) -> float:
        top = max(n + 1, len(self.head) - 1)
        return float(self.summed(self.level(top)).sum() + sum(map(self.pmf, range(n + 1, top))))

    def excess(self) -> float:
        """Return the mean number beyond level c."""
        return float(self.summed(self.summed(self.level(len(self.head)))).sum())

    def mean(self) -> float:
        return self.excess() + sum(map(self.sf, range(len(self.head) - 1)))


class EmbeddedChain:
    """The steady state of a ``Queue``, under the names that ``Solution`` uses.

    A ``seed`` moves the rates by a few roundings and changes the uniformisation, to show the error.
    """

    def __init__(self, model: Queue, seed: int | None = None) -> None:
        blocks, restarts = server_blocks(model)
        if seed is not None:
            blocks = [jittered(level, seed) for level in blocks]
        self._layers, lam = layers(shape_of(model)), float(model.arrival_rate)
        # One matrix for the levels 0 .. c; the corner of level c is completed below.
        ends = np.cumsum([0, *(len(level.local) for level in blocks)])
        spans = [slice(*pair) for pair in pairwise(ends)]
        top, (G, joins) = spans[-1], np.zeros((2, ends[-1], ends[-1]))
        for n, level in enumerate(blocks[1:], start=1):
            G[spans[n], spans[n]], G[spans[n], spans[n - 1]] = level.local, level.down
            joins[spans[n - 1], spans[n]] = blocks[n - 1].up
        G -= np.diag(G.sum(1))
        means = _Means(gaps_of(model.arrival), -G.min() * (1 + (seed or 0) / 7))
        means.afford(len(G), 3)
        R = _rate_matrix(means, G[top, top], restarts)
        G[top, top] += R @ restarts
        # From just after an arrival: what the next one finds, and the time in each state until then.
        spent = np.pad(means(G[1:, 1:], integral=True), (1, 0))
        finds = np.pad(means(G[1:, 1:]), (1, 0))
        finds[:, 0] = spent @ G[:, 0]
        after = np.append(0, stationary((finds @ joins)[1:, 1:]))
        after /= after[: top.start].sum() + _Count([], R).summed(after[top]).sum()
        self.number_at_arrival = _Count([(after @ finds)[span] for span in spans], R)
        self.number = _Count([lam * (after @ spent)[span] for span in spans], R)
        self.number.head[0][0] = self.prob_empty = 1 - self.number.sf(0)
        self.wait = Wait(self.number_at_arrival.summed(self.number_at_arrival.head[-1]), G[top, top])
        self.prob_wait, self.mean_wait = float(self.wait.start.sum()), self.wait.moment(1)
        self.mean_queue, self.mean_number = self.number.excess(), self.number.mean()
        self.mean_sojourn = self.mean_number / lam

    def probabilities(self, states: Sequence[Any]) -> list[float]:
        """Return the fractions of time in states ``(jobs, configuration)``."""
        last = len(self._layers) - 1
        return [
            float(self.number.level(n)[self._layers[min(n, last)].places[counts]]) for n, counts in states
        ]


def busy_period_ends(gaps: Gaps, k: int, nu: float, theta: float, jobs: int) -> Matrix:
    """Return the mean of exp(-theta B) over busy periods that serve 1, ..., ``jobs``, with one Erlang server.

    Discounting makes the phases end at the rate nu + theta, of which each keeps the share nu/(nu + theta).
    """
    pmf, sf = gaps.counts(nu + theta, k * jobs)
    kept = (nu / (nu + theta)) ** np.arange(k * jobs + 1)
    work, found = np.ones(1), []
    for _ in range(jobs):
        work = np.append(np.zeros(k), work)
        size = len(work) - 1
        found.append(work[1:] @ (kept[1:] * sf)[:size])
        work = np.append(0, np.convolve(work[:0:-1], (kept[:-1] * pmf)[:size])[:size][::-1])
    return np.array(found)
