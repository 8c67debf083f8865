"""The phases of work that arrivals find in GI/E_k/1, as a truncated Markov chain in floats.

The chain is built from the chances that 0, 1, ... phases end in a gap, and uses none of the paper's formulas.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg
from numpy.polynomial import Polynomial
from numpy.typing import NDArray
from scipy.special import gammaincc, gammaln

from derive.laws.base import Law
from derive.papers.checks import Complexes, Floats
from derive.papers.gi_erlang.gaps import MOST_EVENTS, events_in_a_gap

_NEGLIGIBLE = 1e-14


class PhaseChain:
    """One queue with k phases of rate nu for each job. In state j, an arrival finds j phases of work."""

    def __init__(self, gaps: Law, k: int, nu: float) -> None:
        self.gaps, self.k, self.nu, self.lam = gaps, k, nu, float(1 / gaps.mean)
        self._visits: dict[tuple[float, float], Floats] = {}

    def roots(self, theta: float = 0, z: float = 1) -> Complexes:
        """Return the roots of (3.2) in the unit disc. Newton's method starts at a Taylor polynomial's."""
        powers = np.arange(MOST_EVENTS)
        series = events_in_a_gap(self.gaps, self.nu, theta) * z**powers - (powers == self.k)
        found = np.asarray(Polynomial(series[: 15 * self.k + 25]).trim(_NEGLIGIBLE).roots(), np.complex128)
        found = found[np.abs(found) < 1 - 1e-6]
        for _ in range(12):
            table = np.vander(found, MOST_EVENTS, increasing=True)
            found -= (table @ series) / (table[:, :-1] @ (series * powers)[1:])
        return found

    @cached_property
    def _decay(self) -> Complexes:
        return self.roots()

    @cached_property
    def states(self) -> NDArray[np.int64]:
        """The states that are kept. The others have a negligible chance."""
        ratio = np.abs(self._decay).max(initial=0.01)
        return np.arange(int(np.log(_NEGLIGIBLE) / np.log(min(ratio, 0.999))) + 5 * self.k)

    @cached_property
    def well_conditioned(self) -> bool:
        """Whether the chain is short, and sums over its roots keep the digits of a check in floats."""
        if self.k * self.lam > 0.95 * self.nu or len(self.states) + self.k >= MOST_EVENTS:
            return False
        slopes = np.abs(np.subtract.outer(self._decay, self._decay) + np.eye(len(self._decay))).prod(axis=1)
        return bool(slopes.min(initial=1) > 1e-4 and self.found[0] < 0.999)

    def _by_ended(self, chances: Floats) -> Floats:
        """Return the matrix with ``chances[d]`` from i to j, where d = i + k - j is the phases that end."""
        first_row = np.zeros(len(self.states))
        first_row[: self.k + 1] = chances[self.k :: -1]
        return np.asarray(scipy.linalg.toeplitz(chances[self.k + self.states], first_row))

    def visits(self, theta: float = 0, u: float = 1) -> Floats:
        """Return, for each state, the mean sum of exp(-theta t) u**n over the arrivals that find it.

        The sum runs over one busy period, in which arrival number n comes at the time t.
        """
        if (theta, u) not in self._visits:
            moves = u * self._by_ended(events_in_a_gap(self.gaps, self.nu, theta)) * (self.states > 0)
            self._visits[theta, u] = u * np.linalg.solve(np.eye(len(moves)) - moves.T, self.states == 0)
        return self._visits[theta, u]

    @cached_property
    def found(self) -> Floats:
        """The steady-state chance of each state."""
        return np.asarray(self.visits() / self.visits().sum())

    def with_jobs(self, by_phases: Floats, jobs: int) -> float:
        """Sum over the states with this many jobs."""
        return float(by_phases[-(-self.states // self.k) == jobs].sum())

    def density(self, by_phases: Floats, wait: float) -> float:
        """Sum over the states, each times the Erlang density of the wait that it gives."""
        j, scaled = self.states[1:], self.nu * wait
        return float(by_phases[1:] @ np.exp((j - 1) * np.log(scaled) - scaled - gammaln(j)) * self.nu)

    def waits_longer(self, wait: float) -> float:
        """Return P(W > wait)."""
        return float(self.found[1:] @ gammaincc(self.states[1:], self.nu * wait))

    @cached_property
    def over_time(self) -> Floats:
        """The fraction of time with j phases. A gap in which the work falls below j adds 1/nu on average."""
        more_end = 1 - events_in_a_gap(self.gaps, self.nu).cumsum()
        busy = (self.found @ self._by_ended(more_end) * self.lam / self.nu)[1:]
        return np.append(1 - busy.sum(), busy)

    def busy_period(self, theta: float, u: float) -> float:
        """Return E[u**N exp(-theta B)]. A busy period ends if all work is done before the next arrival."""
        work, rate = self.states + self.k, self.nu + theta
        ends = (self.nu / rate) ** work * (1 - events_in_a_gap(self.gaps, rate).cumsum()[work - 1])
        return float(self.visits(theta, u) @ ends)


@lru_cache(maxsize=32)
def phase_chain(gaps: Law, k: int, nu: float) -> PhaseChain:
    """Return the chain of a queue, and keep it for the other steps."""
    return PhaseChain(gaps, k, nu)
