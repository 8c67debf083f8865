"""The random walk of ``ShortestDelay`` solved directly, in float64, with the gap n cut off.

Whichever is less work is used: one sparse solve with the work 2m + n cut off too, or the matrix-geometric
method on levels of work. Neither knows of product forms.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from derive.models.shortest_delay import ShortestDelay, transitions
from derive.processes.quadrant import jobs
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.levels import Blocks, Levels
from numeric.crosscheck.subject import Undecided

MOST_STATES = 150_000
MOST_PHASES = 1500
_STATES_PER_PHASE = 55
"""The sparse solve is the faster up to about this many states for each one in a level."""


class RoutingChain:
    """The steady state, with what is cut off below ``10**-digits`` of the chance of waiting.

    ``m``, ``n`` and ``p`` list the states up to some work with their probabilities. A twin that shows the
    error has more ``digits``, and an arrival rate that is moved by the relative ``nudge``.
    """

    def __init__(self, model: ShortestDelay, digits: float = 13, nudge: float = 0) -> None:
        self.model, self.r, self.lam = model, int(model.service.k), float(model.relative_rate)
        self.lam *= 1 + nudge
        load = float(model.load)
        if not 1e-30 < load < 1 - 1e-9:
            raise Undecided("the load is too near 0 or 1 for the chain in float64")
        nats = digits * math.log(10) - 2 * math.log(load)
        work_decay, gap_decay = self._decays()
        most_work = self.r + math.ceil((nats + 3) / work_decay)
        self.most_gap = self.r + (0 if model.jockeying else math.ceil(nats / gap_decay))
        # A level spans the work of an arrival, and an even amount, since the gap has the work's parity.
        self._span = self.r + self.r % 2
        states, phases = most_work * (self.most_gap + 1) // 2, self._span * (self.most_gap + 1) // 2
        self._levels: Levels | None = None
        if states <= MOST_STATES and (phases > MOST_PHASES or states < _STATES_PER_PHASE * phases):
            self._solve_sparse(most_work)
        elif phases <= MOST_PHASES:
            self._solve_levels()
        else:
            raise Undecided(f"the chain is too large: {states:,} states, or {phases:,} in each level")

    def _decays(self) -> tuple[float, float]:
        """Return the rates at which the tails of the work and of the gap fall, by Chernoff's bound."""
        r, lam = self.r, self.lam
        steps = np.arange(1, r + 1)
        work = brentq(lambda s: lam * np.exp(s * steps).sum() - 2, 0, math.log(4 / lam) / r, xtol=1e-15)
        ratio = brentq(lambda y: 1 - (2 + lam) * y + (math.exp(-work) * y) ** 2 + lam * y ** (r + 1), 0, 1)
        return work, 2 * work - math.log(ratio)

    def _rates(self, most_work: int) -> tuple[Any, Any, Any]:
        """List the states by work, and return the sources, targets and rates of the moves among them."""
        work, n = np.indices((most_work + 1, self.most_gap + 1))
        valid = (n <= work) & ((work - n) % 2 == 0)
        self.m, self.n = (work - n)[valid] // 2, n[valid]
        place = np.full((most_work + self.r + 1, self.most_gap + 1), -1)
        place[work[valid], self.n] = np.arange(len(self.n))
        moves = []
        for when, rate, (to_m, to_n) in transitions(self.m, self.n, self.r, self.lam, self.model.jockeying):
            # A gap past the cut is narrowed by two phases, which keeps the work as it is.
            gaps = np.where(to_n > self.most_gap, to_n - 2, to_n)
            targets = place[(2 * to_m + to_n)[when], gaps[when]]
            kept = targets >= 0
            moves.append((np.flatnonzero(when)[kept], targets[kept], np.full(kept.sum(), float(rate))))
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
        whole = csr_array((rates, (sources, targets)), (len(self.n),) * 2)
        edges = np.searchsorted(2 * self.m + self.n, self._span * np.arange(-1, last + 4))

        def blocks(level: int) -> Blocks:
            low, start, stop, high = edges[level : level + 4]
            return Blocks(*np.split(whole[start:stop, low:high].toarray(), [start - low, stop - low], 1))

        self._levels = Levels([blocks(level) for level in range(last + 1)], blocks(last + 1))
        self.p = np.concatenate(self._levels.head)
        self.m, self.n = self.m[: len(self.p)], self.n[: len(self.p)]

    def states(self, work: int) -> tuple[Any, Any, Any, float]:
        """Return m, n and p for the states up to at least this work, and the chance of all the others."""
        if self._levels is None:
            return self.m, self.n, self.p, 0.0
        levels, size = self._levels, len(self._levels.rate)
        parts, row = [(self.m, self.n, self.p)], levels.head[-1]
        for step in range(1, work // self._span + 2):
            row = row @ levels.rate
            parts.append((self.m[-size:] + step * self._span // 2, self.n[-size:], row))
        m, n, p = map(np.concatenate, zip(*parts, strict=True))
        return m, n, p, float(levels.summed(row @ levels.rate).sum())

    def _mean(self, function: Callable[[Any, Any], Any], order: int = 1) -> float:
        """Return the mean of a function of (m, n) that is a polynomial of that order in m, r phases apart."""
        total = float(self.p @ function(self.m, self.n))
        if self._levels is None:
            return total
        levels, size = self._levels, len(self._levels.rate)
        m, n, row = self.m[-size:], self.n[-size:], levels.head[-1]
        # Levels ``period`` apart differ by whole jobs. Newton's series sums a polynomial over them.
        period = 2 * self.r // math.gcd(2 * self.r, self._span)
        rise = period * self._span // 2
        step = np.linalg.matrix_power(levels.rate, period)
        gaps = np.linalg.inv(np.eye(size) - step)
        for offset in range(1, period + 1):
            row = row @ levels.rate
            samples = np.array(
                [function(m + offset * self._span // 2 + j * rise, n) for j in range(order + 1)], float
            )
            weights = row @ gaps
            for j in range(order + 1):
                total += float(weights @ np.diff(samples, j, 0)[0])
                weights = weights @ step @ gaps
        return total

    @cached_property
    def measures(self) -> dict[str, Any]:
        """The scalar measures, and without jockeying the wait's second moment."""
        r, rate = self.r, mp(self.model.service.rate)
        found = {
            "prob_empty": float(self.p[0]),
            "prob_wait": self._mean(lambda m, n: m > 0, 0),
            "mean_number": self._mean(lambda m, n: jobs(m, n, r)),
            "mean_queue": self._mean(lambda m, n: jobs(m, n, r) - (m > 0) - (m + n > 0)),
        }
        if not self.model.jockeying:
            found["mean_wait"] = self._mean(lambda m, n: m) / rate
            found["wait.moment(2)"] = self._mean(lambda m, n: m * (m + 1), 2) / rate**2
        return found
