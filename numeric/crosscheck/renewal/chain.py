"""The chain embedded at arrivals, solved by Neuts's matrix-geometric method.

Just after an arrival, level c + n holds ``v R**n``. Between arrivals v moves by the generator X = S + R T,
where S has the busy servers' changes of phase and T their completions. So R is the mean of exp(X A) over the
gap A. In float64 such means are found by uniformisation, which adds positive terms only.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from derive.laws.base import Law
from derive.models.queue import Queue, unlimited_process
from numeric.crosscheck.built_in import QueueTransitions
from numeric.crosscheck.laws import Count, MatrixExponentialTime
from numeric.crosscheck.levels import Blocks, blocks_from_moves, perturbed, stationary
from numeric.crosscheck.matrices import Inverse, Matrix, Number, Powers, epsilon, number, product
from numeric.crosscheck.phase_arrivals.configurations import server_blocks
from numeric.crosscheck.phase_arrivals.counts import ConfigurationChain, jobs_in
from numeric.crosscheck.renewal.gaps import KINDS, Gaps
from numeric.crosscheck.renewal.given import Given
from numeric.crosscheck.sojourn import queue_sojourn
from numeric.crosscheck.subject import Undecided

MOST_WORK = 4e11
"""The limit on the multiplications in float64, with a fixed share for each call."""

_MOST_EVENTS = 1 << 16


def gaps_of(law: Law) -> Gaps:
    """Return the cross-check's own version of an interarrival law."""
    return KINDS.get(type(law), Given)(law)


class Batches(NamedTuple):
    """The chances that a batch keeps the chain in its level, and that it lifts it to the next.

    A level then holds as many numbers of jobs as the largest batch has jobs.
    """

    staying: Matrix
    lifting: Matrix


class Means(ABC):
    """A way to take means over the gap A between arrivals, of functions of a sub-generator G."""

    @abstractmethod
    def exponential(self, generator: Matrix) -> Matrix:
        """Return the mean of exp(G A)."""

    @abstractmethod
    def afford(self, size: int, calls: float = 1) -> object:
        """Raise ``Undecided`` if so many more means of this order would take too long."""

    def with_integral(self, generator: Matrix) -> tuple[Matrix, Matrix]:
        """Return the mean of exp(G A), and that of the integral of exp(G t) from 0 to A."""
        mean = self.exponential(generator)
        return mean, Inverse(-generator).before(np.eye(len(mean), dtype=mean.dtype) - mean)

    def rate_matrix(self, moves: Matrix, restarts: Matrix, batches: Batches | None = None) -> Matrix:
        """Return R, given S and T. The iteration starts from zero, and rises to the least solution."""
        rate, before, eps = np.zeros_like(moves), math.inf, float(epsilon(moves))
        while True:
            older, rate = rate, self.exponential(moves + product(rate, restarts))
            if batches:
                rate = product(rate, batches.lifting) + product(product(older, rate), batches.staying)
            rows = zip(np.abs(rate - older).sum(1), rate.sum(1), strict=True)
            change = max(float(step / size) if size else 0.0 for step, size in rows)
            if not change > eps or before <= change < 45 * eps**0.999:
                return rate
            if 4000 * eps < change < min(before, 1e-3):
                self.afford(len(rate), math.log(4000 * eps / change) / math.log(change / before) / 2)
            before = change


class _Uniformisation(Means):
    """Means over a gap by uniformisation, in float64, for sub-generators with rates up to ``rate``."""

    def __init__(self, gaps: Gaps, rate: float) -> None:
        self._gaps, self._rate, self._side = gaps, rate, 4
        self._counts = np.array(gaps.counts(rate, self._side**2))
        self._spent = 0.0

    def afford(self, size: int, calls: float = 1) -> float:
        work = calls * self._side * (4 * size**3 + 2 * self._side * size**2 + 2e5)
        if self._spent + work > MOST_WORK or self._side**2 > _MOST_EVENTS:
            raise Undecided("the chain at arrivals is too large, or converges too slowly, in float64")
        return float(work)

    def exponential(self, generator: Matrix) -> Matrix:
        return self._series(generator, 0)

    def with_integral(self, generator: Matrix) -> tuple[Matrix, Matrix]:
        return self._series(generator, 0), self._series(generator, 1) / self._rate

    def _series(self, generator: Matrix, row: int) -> Matrix:
        """Sum the powers of the uniformised chain against a row of the counts (Paterson and Stockmeyer)."""
        size = len(generator)
        while True:
            self._spent += self.afford(size)
            step, powers = np.eye(size) + generator / self._rate, [np.eye(size)]
            for _ in range(self._side):
                powers.append(powers[-1] @ step)
            weights = self._counts[row].reshape(self._side, self._side)
            total, left = np.zeros((size, size)), np.ones(size)
            for part in np.tensordot(weights, powers[:-1], 1)[::-1]:
                total, left = total @ powers[-1] + part, powers[-1] @ left
            if (self._counts[1, -1] * left <= 1e-19 * total.sum(1)).all():
                return total
            self._side *= 2
            self.afford(size)
            self._counts = np.array(self._gaps.counts(self._rate, self._side**2))


def _precise_blocks(model: Queue) -> tuple[list[Blocks], Matrix]:
    """Return what ``server_blocks`` returns, at python-flint's precision."""
    transitions = QueueTransitions(model, unlimited_process(model))
    levels = [transitions.states(layer) for layer in range(transitions.lowest, 3)]
    *blocks, interior = (
        blocks_from_moves(*near, lambda s: [(to, number(x, True)) for to, x in transitions.moves(s)], True)
        for near in zip([[], *levels], levels, levels[1:], strict=False)
    )
    return blocks, interior.down


def embedded(
    G: Matrix,
    joins: Matrix,
    restarts: Matrix,
    gaps: Gaps,
    seed: int | None,
    means: Means | None,
    lifting: Matrix | None = None,
) -> tuple[Powers, Matrix, Matrix]:
    """Return R, what an arrival finds, and the fractions of time, on the states up to the first full level.

    On those states ``G`` has the service moves, and ``joins`` what an arrival does. With batches, ``lifting``
    leads from that level to the next. ``G`` is overwritten by the generator between arrivals.
    """
    top, mean_gap = slice(len(G) - len(restarts), None), number(gaps.law.mean, precise=means is not None)
    G -= np.diag(G.sum(1))
    means = means or _Uniformisation(gaps, -G.min() * (1 + (seed or 0) / 7))
    means.afford(len(G), 3)
    batches = None if lifting is None else Batches(joins[top, top], lifting)
    R = Powers(means.rate_matrix(G[top, top], restarts, batches))
    G[top, top] += product(R.matrix, restarts)
    # From just after an arrival: what the next one finds, and the time in each state until then.
    finds, spent = np.zeros((2, *G.shape), G.dtype)
    finds[1:, 1:], spent[1:, 1:] = means.with_integral(G[1:, 1:])
    finds[:, 0] = spent @ G[:, 0]
    after = np.append(np.zeros(1, G.dtype), stationary(product(finds, joins)[1:, 1:]))
    after /= after[: top.start].sum() + R.sum.after(after[top]).sum()
    in_time = (after @ spent) / mean_gap
    in_time[0] = 1 - in_time[: top.start].sum() - R.sum.after(in_time[top]).sum()
    return R, after @ finds, in_time


class EmbeddedChain(ConfigurationChain):
    """The steady state of a ``Queue``, under the names that ``Solution`` uses.

    It is in float64, where a ``seed`` moves the rates by a few roundings and changes the uniformisation, to
    estimate the error. With ``means`` that have more bits, it is at python-flint's precision.
    """

    def __init__(self, model: Queue, seed: int | None = None, means: Means | None = None) -> None:
        blocks, restarts = _precise_blocks(model) if means else server_blocks(model)
        if seed is not None:
            blocks = [perturbed(level, seed) for level in blocks]
        super().__init__(model)
        self._arrival_rate = number(1 / model.gap_law.mean, precise=means is not None)
        # G holds the service moves of the levels 0 .. c, and ``joins`` what an arrival does below level c.
        ends = np.cumsum([0, *(len(level.local) for level in blocks)])
        spans = [slice(*pair) for pair in pairwise(ends)]
        top, (G, joins) = spans[-1], np.zeros((2, ends[-1], ends[-1]), restarts.dtype)
        for n, level in enumerate(blocks[1:], start=1):
            G[spans[n], spans[n]], G[spans[n], spans[n - 1]] = level.local, level.down
            joins[spans[n - 1], spans[n]] = blocks[n - 1].up
        R, found, in_time = embedded(G, joins, restarts, gaps_of(model.gap_law), seed, means)
        self._in_time, self._found = ([row[span] for span in spans] for row in (in_time, found))
        self._rate, self._draining, self._one = R, G[top, top], np.ones(1, G.dtype)
        self.sojourn = queue_sojourn(model, self._found, [level.up for level in blocks], R, self._draining)
        self.mean_queue = R.sum.after(R.sum.after(R.after(in_time[top]))).sum()

    def _level(self, jobs: int) -> Matrix:
        return self._rate.after(self._in_time[min(jobs, self._servers)], max(jobs - self._servers, 0))

    @cached_property
    def number(self) -> Count:
        return jobs_in(self._in_time, self._rate, self._one)

    @cached_property
    def number_at_arrival(self) -> Count:
        return jobs_in(self._found, self._rate, self._one)

    @cached_property
    def wait(self) -> MatrixExponentialTime:
        return MatrixExponentialTime(self._rate.sum.after(self._found[-1]), self._draining)

    @property
    def mean_sojourn(self) -> Number:
        return self.mean_number / self._arrival_rate
