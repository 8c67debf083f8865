"""The waiting time: a job waits for the M phases in the shorter line, (7.1) to (7.6)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from derive.laws.phase_type import Erlang
from numeric.mixtures.laws import GeometricMixture, TimeLaw
from numeric.mixtures.sojourn import with_service
from numeric.mixtures.sums import exponential_sum, geometric_sum, poisson_sum
from numeric.precision.arithmetic import Arithmetic, Array


@dataclass
class ErlangWait(TimeLaw):
    """The time for a number of exponential ``phases`` of one ``rate``. Their first term is the largest.

    ``bits`` is how far below their geometric envelope the terms of a Poisson sum must be to be left out.
    """

    arithmetic: Arithmetic
    phases: GeometricMixture
    rate: Array
    bits: int

    @cached_property
    def _weights(self) -> Array:
        """The geometric terms of P(M = m), taken back to m = 0."""
        return self.phases.weights / self.phases.ratios**self.phases.start

    @cached_property
    def _head_excess(self) -> Array:
        """What P(M = m) has over the geometric terms, for m below their start."""
        phases = self.phases
        return phases.head - geometric_sum(
            self.arithmetic, self._weights, phases.log_ratios, np.arange(phases.start)
        )

    @cached_property
    def _tail_excess(self) -> Array:
        """What P(M > j) has over the geometric terms."""
        return np.cumsum(self._head_excess[..., :0:-1], -1)[..., ::-1]

    @cached_property
    def _counts(self) -> Array:
        """The j that matter in a Poisson sum whose mean times the largest ratio is below ``start``."""
        start, nats = self.phases.start, self.bits * math.log(2)
        return np.arange(math.ceil(start + math.sqrt(2 * start * nats) + nats))

    @cached_property
    def _tails(self) -> Array:
        return self.phases.sf(self._counts)

    @cached_property
    def _chances(self) -> Array:
        return self.phases.pmf(self._counts + 1)

    def _mixed(self, t: Array, density: bool) -> Array:
        """Sum P(M > j), or P(M = j + 1), against the chance that j phases end by the time t.

        B(alpha) of (7.6) does that in closed form, but cancels for small t, where the plain sum is short.
        """
        A, phases, x = self.arithmetic, self.phases, t * self.rate
        largest = A.abs(np.ravel(phases.ratios)[0])
        near = np.asarray(A.midpoint(x * largest) <= phases.start, bool)
        result = A.zeros((*phases.weights.shape[:-1], len(x)))
        if near.any():
            result[..., near] = poisson_sum(A, self._chances if density else self._tails, x[near])
        if not near.all():
            weights = self._weights * phases.ratios / (1 if density else phases.gaps)
            excess = self._head_excess[..., 1:] if density else self._tail_excess
            result[..., ~near] = exponential_sum(A, weights, -phases.gaps, x[~near]) + poisson_sum(
                A, excess, x[~near]
            )
        return result

    def sf(self, t: Array) -> Array:
        return self._mixed(t, density=False)

    def pdf(self, t: Array) -> Array:
        return self._mixed(t, density=True) * self.rate

    def cdf(self, t: Array) -> Array:
        """Add what has ended by the time t to the atom, which is tiny in heavy traffic."""
        A, phases, x, excess = self.arithmetic, self.phases, t * self.rate, self._tail_excess
        ended = -exponential_sum(
            A, self._weights * phases.ratios / phases.gaps, -phases.gaps, x, less_one=True
        )
        return (
            phases.head[..., :1] + ended + excess[..., :1].sum(-1, keepdims=True) - poisson_sum(A, excess, x)
        )

    def moment(self, order: int) -> Array:
        """Return the mean of M (M + 1) ... (M + order - 1) over rate**order, which extends (7.5)."""
        A = self.arithmetic
        rising = self.phases.expectation(lambda m: math.perm(m + order - 1, order), order)
        return rising / A.within_range(self.rate**order)

    def transform(self, s: Array) -> Array:
        return self.phases.pgf(self.arithmetic.midpoint(self.rate / (self.rate + s)))

    @cached_property
    def decay_rate(self) -> Array | None:
        per_phase = self.phases.decay_rate
        return self.rate if per_phase is None else -self.rate * self.arithmetic.expm1(-per_phase)


@with_service.register(ErlangWait)
def _(wait: ErlangWait, service: Erlang) -> ErlangWait:
    """Add the job's own phases, which have the rate of those ahead of it."""
    A, ahead, own = wait.arithmetic, wait.phases, int(service.k)

    def head() -> Array:
        return np.concatenate([A.zeros((*ahead.head.shape[:-1], own)), ahead.head], -1)

    return replace(wait, phases=GeometricMixture(A, ahead.start + own, head, ahead.weights, ahead.log_ratios))


def two_moment_sf(wait: TimeLaw, t: Array) -> Array:
    """Return P(W > t) by the approximation of Table 4, which fits two moments of a positive wait.

    The fit is the law with two exponential terms whose third moment is that of the gamma law. Below a squared
    coefficient of variation of 1/2 its rates are complex, and it is no law.
    """
    A = wait.arithmetic
    chance = wait.sf(A.zeros(1))
    mean = np.asarray(wait.moment(1))[..., None] / chance
    scv = squared_variation(wait)[..., None]
    root = A.sqrt(A.complex((scv - A.ratio(1, 2)) / (scv + 1)))
    fast, slow = 2 * (1 + root) / mean, 2 * (1 - root) / mean
    share = fast * (slow * mean - 1) / (slow - fast)
    return chance * A.real(share * A.exp(-fast * t) + (1 - share) * A.exp(-slow * t))


def squared_variation(wait: TimeLaw) -> Array:
    """Return the squared coefficient of variation of a positive wait."""
    chance = wait.sf(wait.arithmetic.zeros(1))[..., 0]
    return np.asarray(wait.moment(2) * chance / wait.moment(1) ** 2 - 1)
