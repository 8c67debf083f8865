"""The random walk of ``ShortestDelay`` solved directly, with the gap n between the two lines cut off.

In float64, whichever is less work is used: one sparse solve with the work 2m + n cut off too, or the
matrix-geometric method on levels of work. With more bits it is the latter. Neither knows of product forms.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import flint
import mpmath
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from derive.models.base import Model
from derive.processes.quadrant import jobs
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.built_in import walk_of
from numeric.crosscheck.laws import Count, SolvedChain, Tail, Time
from numeric.crosscheck.levels import Blocks, Levels, precise_work
from numeric.crosscheck.matrices import Matrix, Number, Powers, number
from numeric.crosscheck.subject import Undecided

MOST_STATES = 150_000
MOST_PHASES = 1500
MOST_PRECISE_WORK = 1e9
"""The limit on the multiplications with more bits, counted at 256 bits."""

_STATES_PER_PHASE = 55
"""The sparse solve is the faster up to about this many states for each one in a level."""

_MOST_POISSON_TERMS = 20_000

Integers: TypeAlias = NDArray[np.int_]


class _Wait(Time):
    """The time for a random number of exponential ``phases`` of one ``rate``."""

    def __init__(self, phases: Count, rate: Number) -> None:
        self._phases, self._rate = phases, rate

    def _poisson_mean(self, function: Callable[[int], Number], t: Number) -> Number:
        """Return the mean of a probability ``function(j)``, where j phases could have ended by the time t."""
        mean = self._rate * mp(t)
        if mean > _MOST_POISSON_TERMS:
            raise Undecided(f"a wait this long would need over {_MOST_POISSON_TERMS:,} terms")
        chance, total = mpmath.exp(-mean), 0
        for j in itertools.count():
            total += chance * mp(function(j))
            chance *= mean / (j + 1)
            if j >= mean and (chance <= 1e-20 * total or j > 2 * mean + 200):
                break
        return total

    def sf(self, x: Number) -> Number:
        return self._poisson_mean(self._phases.sf, x)

    def pdf(self, x: Number) -> Number:
        return self._rate * self._poisson_mean(lambda j: self._phases.pmf(j + 1), x)

    def moment(self, order: int) -> Number:
        return mp(self._phases.mean_of(lambda m: math.perm(m + order - 1, order), order)) / self._rate**order

    def transform(self, s: Number) -> Number:
        """Return E[exp(-s W)] at a real s."""
        return self._phases.pgf(self._rate / (self._rate + mp(s)))

    @property
    def decay_rate(self) -> Number:
        """The limit of -log P(W > t)/t."""
        return -self._rate * mpmath.expm1(-self._phases.decay_rate)


class _CutOff(Count):
    """A law whose tail has been cut off."""

    @cached_property
    def decay_rate(self) -> Number:
        raise Undecided("the truncated chain has no tail")


class RoutingChain(SolvedChain):
    """The steady state, with what is cut off below ``10**-digits`` of the chance of waiting.

    ``m``, ``n`` and ``p`` list the states up to some work, with their probabilities. To estimate the error,
    solve again with more ``digits``, and with the arrival rate moved by the relative ``perturbation``. If
    ``precise``, the arithmetic is python-flint's.
    """

    def __init__(
        self, model: Model, digits: float = 13, perturbation: float = 0, precise: bool = False
    ) -> None:
        self.walk, self._precise = walk_of(model), precise
        self.r, load = int(self.walk.phases), mp(self.walk.load)
        self.lam = number(self.walk.relative_rate, precise) * (1 + perturbation)
        if not (load > 1e-300 if precise else 1e-30 < load < 1 - 1e-9):
            raise Undecided("the load is too near 0 or 1 for the chain in float64")
        nats = digits * math.log(10) - 2 * math.log(load)
        work_decay, gap_decay = self._decays(2 * min(float(load), 1 - 1e-9) / self.r)
        most_work = self.r + math.ceil((nats + 3) / work_decay)
        self.most_gap = self.r + (0 if self.walk.jockeying else math.ceil(nats / gap_decay))
        # A level spans the work of an arrival, and an even amount, since the gap has the work's parity.
        self._span = self.r + self.r % 2
        states, phases = most_work * (self.most_gap + 1) // 2, self._span * (self.most_gap + 1) // 2
        self._levels: Levels | None = None
        if precise:
            sizes = [phases // 2] * (self.most_gap // self._span + 2)
            if precise_work(sizes, phases, flint.ctx.prec, load) > MOST_PRECISE_WORK:
                raise Undecided("the chain is too large to solve with more bits")
            self._solve_levels()
        elif states <= MOST_STATES and (phases > MOST_PHASES or states < _STATES_PER_PHASE * phases):
            self._solve_sparse(most_work)
        elif phases <= MOST_PHASES:
            self._solve_levels()
        else:
            raise Undecided(f"the chain is too large: {states:,} states, or {phases:,} in each level")

    def _decays(self, lam: float) -> tuple[float, float]:
        """Return the rates at which the tails of the work and of the gap fall, by Chernoff's bound."""
        r = self.r
        steps = np.arange(1, r + 1)
        work = brentq(lambda s: lam * np.exp(s * steps).sum() - 2, 0, math.log(4 / lam) / r, xtol=1e-15)
        ratio = brentq(lambda y: 1 - (2 + lam) * y + (math.exp(-work) * y) ** 2 + lam * y ** (r + 1), 0, 1)
        return work, 2 * work - math.log(ratio)

    def _rates(self, most_work: int) -> tuple[Integers, Integers, Matrix]:
        """List the states by work, and return the sources, targets and rates of the moves among them."""
        work, n = np.indices((most_work + 1, self.most_gap + 1))
        valid = (n <= work) & ((work - n) % 2 == 0)
        self.m, self.n = (work - n)[valid] // 2, n[valid]
        place = np.full((most_work + self.r + 1, self.most_gap + 1), -1)
        place[work[valid], self.n] = np.arange(len(self.n))
        moves = []
        for when, rate, (to_m, to_n) in self.walk.steps(
            self.m, self.n, self.r, self.lam, self.walk.jockeying
        ):
            # A gap past the cut is narrowed by two phases, which keeps the work as it is.
            gaps = np.where(to_n > self.most_gap, to_n - 2, to_n)
            targets = place[(2 * to_m + to_n)[when], gaps[when]]
            kept = targets >= 0
            rates = np.full(kept.sum(), number(rate, self._precise))
            moves.append((np.flatnonzero(when)[kept], targets[kept], rates))
        sources, targets, rates = map(np.concatenate, zip(*moves, strict=True))
        return sources, targets, rates

    def _solve_sparse(self, most_work: int) -> None:
        sources, targets, rates = self._rates(most_work)
        size, states = len(self.n), np.arange(len(self.n))
        entries = np.append(-rates, np.bincount(sources, rates, size))
        system = csc_array((entries, (np.append(targets, states), np.append(sources, states))), (size, size))
        # With p(0, 0) = 1 the rest is an M-matrix, which needs no pivoting and keeps small numbers' digits.
        factors = splu(system[1:, 1:], permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=4)
        p = np.append(1, factors.solve(-system[1:, [0]].toarray()[:, 0]))
        self.p = p / p.sum()

    def _solve_levels(self) -> None:
        last = self.most_gap // self._span + 2
        sources, targets, rates = self._rates((last + 3) * self._span - 1)
        edges = np.searchsorted(2 * self.m + self.n, self._span * np.arange(-1, last + 4))

        def blocks(level: int) -> Blocks:
            low, start, stop, high = edges[level : level + 4]
            own, table = (
                (start <= sources) & (sources < stop),
                np.zeros((stop - start, high - low), rates.dtype),
            )
            np.add.at(table, (sources[own] - start, targets[own] - low), rates[own])
            return Blocks(*np.split(table, [start - low, stop - low], 1))

        self._levels = Levels([blocks(level) for level in range(last + 1)], blocks(last + 1))
        self.p = np.concatenate(self._levels.head)
        self.m, self.n = self.m[: len(self.p)], self.n[: len(self.p)]

    def _beyond(self, steps: int) -> tuple[Integers, Integers, Matrix]:
        """Return m, n and p for the level that lies so many above the last listed one."""
        assert self._levels is not None
        row = self._levels.level(len(self._levels.head) - 1 + steps)
        return self.m[-len(row) :] + steps * self._span // 2, self.n[-len(row) :], row

    def states(self, work: int) -> tuple[Integers, Integers, Matrix, float]:
        """Return m, n and p for the states up to at least this work, and the chance of all the others."""
        if self._levels is None:
            return self.m, self.n, self.p, 0.0
        parts = [(self.m, self.n, self.p), *map(self._beyond, range(1, work // self._span + 2))]
        m, n, p = map(np.concatenate, zip(*parts, strict=True))
        rate = self._levels.rate
        return m, n, p, float(rate.sum.after(rate.after(parts[-1][2])).sum())

    def probability(self, state: tuple[int, int]) -> Number:
        """Return the fraction of time in the state (m, n)."""
        if self.walk.jockeying and state[1] > self.r:
            return 0
        steps = (2 * state[0] + state[1]) // self._span - int(2 * self.m[-1] + self.n[-1]) // self._span
        m, n, p = self._beyond(steps) if steps > 0 and self._levels else (self.m, self.n, self.p)
        return p[(m == state[0]) & (n == state[1])].sum() + number(0, self._precise)

    @cached_property
    def _period(self) -> int:
        """Levels this far apart differ by a whole number of jobs in each line."""
        return 2 * self.r // math.gcd(2 * self.r, self._span)

    @cached_property
    def _rate_of_a_period(self) -> Powers:
        assert self._levels is not None
        return Powers(self._levels.rate.after(self._levels.rate.matrix, self._period - 1))

    def _count(self, function: Callable[[Integers, Integers], Integers], per_job: int) -> Count:
        """Return the law of a function of (m, n) that gains ``per_job`` when each line gains a job."""
        values = function(self.m, self.n)
        weights = np.zeros(values.max() + 1, self.p.dtype)
        np.add.at(weights, values, self.p)
        head = dict(enumerate(weights))
        if self._levels is None:
            return _CutOff(head)
        tails = []
        for m, n, row in map(self._beyond, range(1, self._period + 1)):
            values = function(m, n)
            tails.append(
                Tail(row, {int(x): (values == x).astype(int).astype(row.dtype) for x in set(values)})
            )
        step = per_job * self._period * self._span // (2 * self.r)
        return Count(head, tails, self._rate_of_a_period, step)

    @cached_property
    def number(self) -> Count:
        """The law of the number of jobs, over time."""
        return self._count(lambda m, n: jobs(m, n, self.r), 2)

    @property
    def number_at_arrival(self) -> Count:
        """Poisson arrivals see the law over time, and single departures leave behind the same."""
        return self.number

    number_at_departure = number_at_arrival

    @cached_property
    def wait(self) -> Time:
        """Without jockeying, a job waits for the m phases in the shorter line."""
        return _Wait(self._count(lambda m, n: m, self.r), mp(self.walk.phase_rate))

    @cached_property
    def sojourn(self) -> Time:
        """The job's own r phases follow those."""
        return _Wait(self._count(lambda m, n: m + self.r, self.r), mp(self.walk.phase_rate))

    @property
    def first_wait(self) -> Time:
        return self.wait

    @property
    def mean_wait(self) -> Number:
        """With jockeying the law of the wait is not known, and Little's law gives its mean."""
        return mp(self.mean_queue) / mp(self.walk.arrival_rate) if self.walk.jockeying else self.wait.mean()

    @property
    def mean_sojourn(self) -> Number:
        return mp(self.mean_number) / mp(self.walk.arrival_rate)

    @property
    def mean_queue(self) -> Number:
        return self._count(lambda m, n: jobs(m, n, self.r) - (m > 0) - (m + n > 0), 2).mean()

    @cached_property
    def measures(self) -> dict[str, float]:
        """The main scalar measures in floats, and without jockeying the wait's second moment."""
        found = {
            name: getattr(self, name) for name in ("prob_empty", "prob_wait", "mean_number", "mean_queue")
        }
        if not self.walk.jockeying:
            found |= {"mean_wait": self.mean_wait, "wait.moment(2)": self.wait.moment(2)}
        return {name: float(value) for name, value in found.items()}
