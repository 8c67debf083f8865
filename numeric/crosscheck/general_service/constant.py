"""PH/D/c, from the chain that is seen once in each service time (Crommelin 1932).

Those in service at one instant have left a service time later, and no one else has. The waits follow as in
Franx (2001): a job waits at most kD - u if fewer than kc jobs either waited a time u before it came, or have
come since.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from itertools import islice

import numpy as np
from scipy import special

from derive import values
from derive.models.queue import Queue
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.general_service.embedded import NEGLIGIBLE, Embedded, Tabulated, Wait, stationary
from numeric.crosscheck.matrices import Matrix, Number
from numeric.crosscheck.subject import Undecided

_MOST_ENTRIES = 2e7


class ConstantChain(Embedded):
    """The number of jobs and the arrival phase."""

    def __init__(self, model: Queue, seed: int | None = None) -> None:
        super().__init__(model, seed)
        self.time, self.events = float(self.law.mean), self.arrivals.fastest * float(self.law.mean)
        most = math.ceil(self.events + 12 * math.sqrt(self.events)) + 30 + 5 * self.seed
        if (most * self.arrivals.size) ** 2 > _MOST_ENTRIES:
            raise Undecided("the arrival phases change too often in a service time for the embedded chain")
        self._counted = np.array(list(islice(self.arrivals.counted(most), most)))
        self.states = cache(self._states)

    def _arriving(self, share: float) -> Matrix:
        """Return the chances [n, i, j] of n arrivals and of the phase j, in a share of a service time."""
        k, mean = np.arange(len(self._counted)), share * self.events
        weights = np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))
        return np.tensordot(weights / weights.sum(), self._counted, 1)

    def _states(self, levels: int) -> Matrix:
        c, arriving = self.servers, self._arriving(1)
        found = stationary(lambda level: (max(level - c, 0), arriving), levels, c)
        # The idle servers fix the scale, which the cut would spoil.
        return np.asarray(found * (c * (1 - self.load) / ((c - np.arange(c)) @ found[:c].sum(1))))

    def ahead(self, levels: int, share: float, column: Matrix) -> Matrix:
        """Weigh by a ``column`` of phases the chances that n jobs waited a while ago or have come since."""
        states, arriving = self.states(levels), self._arriving(share) @ column / self.arrivals.rate
        waiting = np.vstack([states[: self.servers + 1].sum(0), states[self.servers + 1 :]])
        return np.sum([np.convolve(a, b) for a, b in zip(waiting.T, arriving.T, strict=True)], 0)

    def enough_levels(self, beyond: int = 0) -> int:
        """Return a cut at which the top level is negligible beside the levels past a given one."""
        return next(
            levels
            for levels in self.cuts()
            if self.states(levels)[-1].sum() < NEGLIGIBLE / 100 * self.states(levels)[beyond:].sum()
        )

    @cached_property
    def number(self) -> Tabulated:
        return Tabulated(self, lambda levels: self.states(levels).sum(1))

    @cached_property
    def number_at_arrival(self) -> Tabulated:
        return Tabulated(self, lambda levels: self.states(levels) @ self.arrivals.exits / self.arrivals.rate)

    def time_law(self, with_service: bool) -> Wait:
        return _Wait(self, with_service)


class _Wait(Wait):
    chain: ConstantChain

    def _place(self, x: Number) -> tuple[int, float]:
        """Return k c and u/D, where the wait that goes with this time is kD - u."""
        periods = values.exact(x) / self.chain.law.mean - int(self.with_service)
        k = values.floor(periods) + 1
        return k * self.chain.servers, float(k - periods)

    def sf(self, x: Number) -> Number:
        chain, (jobs, share) = self.chain, self._place(x)
        return chain.ahead(chain.enough_levels(jobs), share, chain.arrivals.exits)[jobs:].sum() if jobs else 1

    def pdf(self, x: Number) -> Number:
        chain, a, (jobs, share) = self.chain, self.chain.arrivals, self._place(x)
        if not jobs:
            return 0
        moving, arriving = (
            chain.ahead(chain.enough_levels(jobs), share, m @ a.exits) for m in (a.moves, a.restarts)
        )
        return (moving + arriving)[jobs:].sum() + arriving[jobs - 1]

    def _integral(self, weight: Callable[[Matrix], Matrix]) -> Number:
        """Integrate a function times the tail, by Gauss's rule on each service time."""
        chain, total = self.chain, 0.0
        levels, c = chain.enough_levels(chain.servers), chain.servers
        for node, size in zip(
            *special.roots_legendre(12 + math.ceil(chain.events) + chain.seed), strict=True
        ):
            tails = np.cumsum(chain.ahead(levels, (1 + node) / 2, chain.arrivals.exits)[::-1])[::-1][c::c]
            total += size / 2 * tails @ weight((np.arange(len(tails)) + (1 - node) / 2) * chain.time)
        return total * chain.time

    def wait_moment(self, order: int) -> Number:
        if order > 1:
            return self._integral(lambda t: order * t ** (order - 1))
        chain = self.chain
        waiting = chain.states(chain.enough_levels(chain.servers))[chain.servers :].sum(1)
        return waiting @ np.arange(len(waiting)) / chain.arrivals.rate  # Little's law

    def wait_transform(self, s: Number) -> Number:
        return mp(1 - float(s) * self._integral(lambda t: np.exp(-float(s) * t)))
