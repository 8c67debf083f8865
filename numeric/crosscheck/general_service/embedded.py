"""What the two embedded chains share: counting arrivals, the elimination, and the laws made from a table."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from itertools import pairwise

import mpmath
import numpy as np

from derive.laws.general import Deterministic, Empirical, Gamma, Lognormal, Lomax, Uniform, Weibull
from derive.laws.phase_type import PhaseLaw
from derive.models.queue import Queue
from derive.processes.components import reached
from numeric.crosscheck.laws import Count, SingleJobsChain, Time
from numeric.crosscheck.matrices import EPS, Inverse, Matrix, Number
from numeric.crosscheck.phase_arrivals.configurations import in_floats
from numeric.crosscheck.references import SMALLEST_FLOAT
from numeric.crosscheck.renewal.chain import gaps_of
from numeric.crosscheck.subject import Undecided

MOST_STATES = 4200
NEGLIGIBLE = 1e-14
_LAST_LEVELS = 12


class Arrivals:
    """The phases of the gaps in floats. With a seed, each rate is moved by a few roundings."""

    def __init__(self, law: PhaseLaw, seed: int | None) -> None:
        start, moves, exits, _ = in_floats([law])
        if seed is not None:
            noise = np.random.default_rng(seed)
            moves, exits = (x * (1 + 4 * EPS * noise.standard_normal(x.shape)) for x in (moves, exits))
        used = sorted(reached(np.flatnonzero(start), [tuple(link) for link in np.argwhere(moves)]))
        self.start, self.exits, moves = start[used], exits[used], moves[np.ix_(used, used)]
        self.moves = moves - np.diag(moves.sum(1) + self.exits)
        self.restarts, self.size = np.outer(self.exits, self.start), len(used)
        self.times = np.linalg.inv(-self.moves)
        self.rate = 1 / (self.start @ self.times).sum()
        self.fastest = -self.moves.diagonal().min()

    def counted(self, levels: int) -> Iterator[Matrix]:
        """Yield the chances [n, i, j] of n arrivals and of the phase j, after 0, 1, ... uniformised events.

        The last level stands for that many arrivals or more.
        """
        stay, arrive = np.eye(self.size) + self.moves / self.fastest, self.restarts / self.fastest
        chances = np.zeros((levels, self.size, self.size))
        chances[0] = np.eye(self.size)
        while True:
            yield chances
            chances, rising = chances @ stay, chances @ arrive
            chances[1:] += rising[:-1]
            chances[-1] += rising[-1]


def stationary(rises: Callable[[int], tuple[int, Matrix]], levels: int, drop: int) -> Matrix:
    """Return the law [level, phase] of a chain that is cut at so many levels, by the GTH elimination.

    ``rises(level)`` gives a level at most ``drop`` below, and the chances [n, i, j] of ending n above that.
    """
    size = rises(0)[1].shape[1]
    chain = np.zeros((levels, size, levels, size))
    for level in range(levels):
        lowest, chances = rises(level)
        inside = chances[: levels - lowest]
        chain[level, :, lowest : lowest + len(inside)] = inside.swapaxes(0, 1)
        chain[level, :, -1] += chances[len(inside) :].sum(0)
    moves, weights = chain.reshape(levels * size, -1), np.ones(levels * size)
    for k in range(len(moves) - 1, 0, -1):
        first = max(0, k - (drop + 1) * size)
        moves[:k, k] /= moves[k, first:k].sum()
        moves[:k, first:k] += np.outer(moves[:k, k], moves[k, first:k])
    for k in range(1, len(moves)):
        weights[k] = weights[:k] @ moves[:k, k]
    return np.asarray(weights / weights.sum()).reshape(levels, size)


class Tabulated(Count):
    """A count whose ``table(levels)`` holds its probabilities, except in the last levels."""

    def __init__(
        self, chain: Embedded, table: Callable[[int], Matrix], mean: Callable[[], Number] | None = None
    ) -> None:
        self._chain, self._table, self._mean = chain, cache(table), mean

    def _up_to(self, n: int) -> Matrix:
        return self._chain.uncut(lambda levels: self._table(levels)[: n + 1], n)

    def _summed(self, weights: Callable[[Matrix], Matrix]) -> Number:
        """Return the mean of a function of the count, from a table whose end adds nothing."""
        for levels in self._chain.cuts():
            terms = self._table(levels) * weights(np.arange(levels, dtype=float))
            if np.abs(terms[-_LAST_LEVELS:]).sum() < NEGLIGIBLE * abs(terms.sum()):
                return terms.sum()
        raise AssertionError("the cuts end with an error")

    def pmf(self, n: int) -> Number:
        return self._up_to(n)[n]

    def cdf(self, x: int) -> Number:
        return self._up_to(x).sum()

    def sf(self, x: int) -> Number:
        return 1 - self.cdf(x) if self.cdf(x) < 0.999 else self._summed(lambda n: n > x)

    def moment(self, order: int) -> Number:
        return self._mean() if self._mean and order == 1 else self._summed(lambda n: n**order)

    def pgf(self, z: Number) -> Number:
        return self._summed(lambda n: float(z) ** n)

    @cached_property
    def decay_rate(self) -> Number:
        rate = self._chain.decay_rate
        return rate and -self._chain.log_gap(rate)


class Embedded(SingleJobsChain):
    """A chain that is embedded in the queue, in float64. A seed perturbs its rates and moves its cuts."""

    def __init__(self, model: Queue, seed: int | None = None) -> None:
        assert isinstance(model.arrival, PhaseLaw) and len(model.groups) == 1
        self.law, self.servers, self.seed = model.groups[0][0], int(model.servers), seed or 0
        self.arrivals, self.service = Arrivals(model.arrival, seed), gaps_of(self.law)
        self.load = self.arrivals.rate * float(self.law.mean) / self.servers

    def cuts(self) -> Iterator[int]:
        """Yield ever more levels at which to cut the chain."""
        levels = 32 + 8 * self.seed + 2 * self.servers
        while levels * self.arrivals.size <= MOST_STATES:
            yield levels
            levels *= 2
        raise Undecided(f"the embedded chain would need more than {MOST_STATES:,} states")

    def uncut(self, chances: Callable[[int], Matrix], level: int = 0) -> Matrix:
        """Return ``chances(levels)``, which concern no more than a given level, once the cut is not felt."""
        found = (chances(levels) for levels in self.cuts() if levels > level + _LAST_LEVELS)
        return next(b for a, b in pairwise(found) if np.abs(a - b).max() <= 1000 * NEGLIGIBLE * b.max())

    def log_gap(self, x: float) -> float:
        """Return the logarithm of the transform of a gap, from the smaller of it and its distance from 1."""
        a = self.arrivals
        times = Inverse(x * np.eye(a.size) - a.moves).after(a.start)
        if (transform := times @ a.exits) < SMALLEST_FLOAT:
            raise Undecided("the transform of an interarrival time is outside the range of float64")
        return math.log(transform) if transform < 0.5 else math.log1p(-x * times.sum())

    @cached_property
    def decay_rate(self) -> Number:
        """The rate at which the exponential of a service less c gaps has the mean 1, by bisection."""
        law = self.law
        if isinstance(law, Lomax | Lognormal) or (isinstance(law, Weibull) and law.shape < 1):
            return 0
        if not isinstance(law, Deterministic | Empirical | Gamma | Uniform):
            raise Undecided("the cross-check has no moment generating function for this service distribution")

        def is_too_high(x: float) -> bool:
            with mpmath.workdps(35):  # the transform may lose 15 of these
                growth = self.service.log(np.array([mpmath.mpc(-x)], object))[0][0].real
            return bool(growth + self.servers * self.log_gap(x) > 0)

        low, high = 0.0, float((law.shape if isinstance(law, Gamma) else 1) / law.mean)
        while not (isinstance(law, Gamma) or is_too_high(high)):  # the other laws have no pole
            low, high = high, 2 * high
        while low < (middle := (low + high) / 2) < high:
            low, high = (low, middle) if is_too_high(middle) else (middle, high)
        return low

    @abstractmethod
    def time_law(self, with_service: bool) -> Time:
        """Return the law of the wait, or of the sojourn."""

    @cached_property
    def wait(self) -> Time:
        return self.time_law(with_service=False)

    @cached_property
    def sojourn(self) -> Time:
        return self.time_law(with_service=True)

    @property
    def mean_queue(self) -> Number:
        return self.arrivals.rate * self.mean_wait

    @property
    def mean_sojourn(self) -> Number:
        return self.sojourn.mean()


class Wait(Time):
    """The wait, or ``with_service`` the sojourn. A subclass gives the wait's moments and transform."""

    def __init__(self, chain: Embedded, with_service: bool) -> None:
        self.chain, self.with_service = chain, with_service
        self.may_jump = with_service

    @abstractmethod
    def wait_moment(self, order: int) -> Number:
        """Return a moment of the wait, of order 1 or more."""

    @abstractmethod
    def wait_transform(self, s: Number) -> Number:
        """Return the transform of the wait."""

    def service_transform(self, s: Number) -> Number:
        """Return the transform of the service time."""
        return mpmath.exp(self.chain.service.log(np.array([mpmath.mpc(s)], object))[0][0])

    def moment(self, order: int) -> Number:
        if not self.with_service:
            return self.wait_moment(order)
        waits = [1, *map(self.wait_moment, range(1, order + 1))]
        return sum(
            math.comb(order, k) * x * float(self.chain.law.moment(order - k)) for k, x in enumerate(waits)
        )

    def transform(self, s: Number) -> Number:
        s = mpmath.mpf(float(s))
        return (
            (self.wait_transform(s) * (self.service_transform(s) if self.with_service else 1)).real
            if s
            else 1
        )

    @cached_property
    def decay_rate(self) -> Number:
        return self.chain.decay_rate
