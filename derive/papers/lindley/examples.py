"""Small queues that are solved without roots, on which the steps are checked."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import Polynomial

from derive.papers import checks
from derive.papers.checks import Complexes, Floats, numbered
from derive.values import Expr

_JOBS, _STAGES = 60, 400


def schedules(wait: Expr, gap: Expr, n: Expr, c: Expr, service: Expr) -> Iterator[checks.Example]:
    """Yield runs of a queue with constant service, in which each job takes the server that is free first."""
    for servers in (2, 3, 5):
        gaps = np.random.default_rng(servers).exponential(1 / servers, _JOBS + servers)
        free, waits = np.zeros(servers), []
        for arrival in np.cumsum(gaps):
            waits.append(max(free.min() - arrival, 0))
            free[free.argmin()] = arrival + waits[-1] + 1
        known = {wait: numbered(waits, 0), gap: numbered(gaps, 0), c: servers, service: 1}
        yield checks.Example(f"{_JOBS} jobs at {servers} servers", known, {n: range(_JOBS)})


class StageChain:
    """One server, whose jobs bring one or three exponential stages with equal chances, at load 0.7.

    The number of stages that an arrival finds is a Markov chain. Gaps start in the phases with the chances
    ``start``, and move by the sub-generator ``moves``.
    """

    def __init__(self, description: str, start: list[float], moves: Floats) -> None:
        self.description, self.phases = description, len(start)
        self._start, self._moves, self._exits = np.array(start), moves, -moves.sum(1)
        times = np.linalg.inv(-moves)
        self.gap_moments = [1, (start @ times).sum(), 2 * (start @ times @ times).sum()]
        self._rate = 2 / (float(checks.LOAD) * self.gap_moments[1])
        self.service_moments = [1, 2 / self._rate, 7 / self._rate**2]
        poles = Polynomial.fromroots(-np.linalg.eigvals(moves))
        self.D = poles / poles(0)

    def N(self, s: complex) -> complex:
        """Return D(s) times the transform of a gap at -s."""
        return complex(
            self.D(s) * self._start @ np.linalg.solve(-s * np.eye(self.phases) - self._moves, self._exits)
        )

    def B(self, s: complex) -> complex:
        """Return the transform of the service time."""
        stage = self._rate / (self._rate + s)
        return complex(stage + stage**3) / 2

    @cached_property
    def found(self) -> Floats:
        """The law of the number of stages that an arrival finds."""
        until, row, ended = np.linalg.inv(self._rate * np.eye(self.phases) - self._moves), self._start, []
        for _ in range(_STAGES + 3):
            ended.append(row @ until @ self._exits)
            row = row @ until * self._rate
        drops = np.subtract.outer(np.arange(_STAGES), np.arange(_STAGES))
        chain = sum(np.where(drops + k >= 0, np.take(ended, drops + k, mode="clip"), 0) for k in (1, 3)) / 2
        system = np.transpose(chain) - np.eye(_STAGES)
        system[0] = 1  # in the place of the balance of state 0, which takes all that is left
        return np.linalg.solve(system, np.eye(_STAGES)[0]).astype(float)

    def W(self, s: complex) -> complex:
        """Return the transform of the wait."""
        return complex(Polynomial(self.found)(self._rate / (self._rate + s)))

    @property
    def mean_wait(self) -> float:
        return float(self.found @ np.arange(_STAGES) / self._rate)

    @cached_property
    def zeros(self) -> Complexes:
        """The zeros of the polynomial of degree ``phases - 1`` through values of W(s) (D - N B)/s."""
        points = 1.1 + np.array(checks.roots_of_unity(self.phases)) * np.exp(0.3j)
        heights = [self.W(s) * (self.D(s) - self.N(s) * self.B(s)) / s for s in points]
        return np.roots(np.linalg.solve(np.vander(points), heights)).astype(complex)


@cache
def chains() -> tuple[StageChain, ...]:
    """Return the examples. Sums of c gaps are Erlang or phase-type gaps too."""
    service = "arrivals and service times that are a mixture of Erlang distributions"
    return (
        StageChain(f"E4 {service}", [1, 0, 0, 0], np.eye(4, k=1) - np.eye(4)),
        StageChain(f"H2 {service}", [0.3, 0.7], np.diag([-0.5, -3])),
        StageChain(f"PH3 {service}", [0.5, 0.5, 0], np.array([[-2.0, 1, 0], [0, -3, 2], [1, 0, -4]])),
    )
