"""The laws of a queue with renewal arrivals, from the roots and weights that its solver has found.

Just after an arrival there are c + n jobs with the probability ``sum(a * w**n)``. Until the next arrival
each term decays as exp(-x t), where w is the transform of the gaps at x. The wait and the laws of the number
of jobs follow from that, whatever the gaps and the servers are (Bertsimas 1987, (31)-(34) and (38)-(40)).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from numeric.mixtures.laws import ExponentialMixture, GeometricMixture
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.precision.perturbation import with_rounding_error


class Roots(Protocol):
    """The roots w, their logarithms, ``gap = 1 - w`` and the decay rates x, with the axes (..., term)."""

    log_w: Array
    x: Array

    @property
    def w(self) -> Array: ...

    @property
    def gap(self) -> Array: ...


class QueueLaws(ABC):
    """The part of a ``SteadyState`` that all solvers for such a queue share."""

    arithmetic: Arithmetic
    modes: Roots

    servers: int
    """The number c of servers."""

    @property
    @abstractmethod
    def arrival_rate(self) -> Array:
        """The mean number of jobs that arrive in a unit of time."""

    @property
    @abstractmethod
    def mean_service(self) -> Array | None:
        """The mean service time, or None if it depends on the server."""

    @property
    @abstractmethod
    def weights(self) -> Array:
        """The weights a, with the axes (..., term)."""

    @abstractmethod
    def idle_at_arrival(self) -> Array:
        """Return the probabilities that an arrival finds 0, ..., c - 1 jobs, along the last axis."""

    @abstractmethod
    def idle_over_time(self) -> Array:
        """Return the fractions of time with 0, ..., c - 1 jobs, along the last axis."""

    @cached_property
    def time_factors(self) -> Array:
        """What turns a term just after an arrival into a term over time.

        It is the arrival rate times the integral of exp(-x t) over a gap, whose mean is (1 - w)/x.
        """
        return np.asarray(self.arrival_rate)[..., None] * self.modes.gap / self.modes.x

    @cached_property
    def time_weights(self) -> Array:
        """The fraction of time with c + n jobs is the sum of these times ``w**n``."""
        return self.arithmetic.midpoint(self.weights * self.time_factors)

    @cached_property
    def _found(self) -> Array:
        """An arrival finds c + n jobs with the sum of these times ``w**n``."""
        return self.arithmetic.midpoint(self.weights * self.modes.w)

    @cached_property
    def wait(self) -> ExponentialMixture:
        return ExponentialMixture(self.arithmetic, self._found / self.modes.gap, self.modes.x)

    @cached_property
    def number_at_arrival(self) -> GeometricMixture:
        return GeometricMixture(
            self.arithmetic, self.servers, self.idle_at_arrival, self._found, self.modes.log_w
        )

    @cached_property
    def number(self) -> GeometricMixture:
        return GeometricMixture(
            self.arithmetic, self.servers, self.idle_over_time, self.time_weights, self.modes.log_w
        )

    @property
    def prob_wait(self) -> Array:
        A, weights = self.arithmetic, self.wait.weights
        found = A.real(weights.sum(-1, keepdims=True))
        if A.hardware:
            found = with_rounding_error(A, found, A.abs(weights).sum(-1, keepdims=True))
        return found[..., 0]

    @cached_property
    def mean_wait(self) -> Array:
        return self.wait.moment(1)

    @cached_property
    def mean_number(self) -> Array:
        """By Little's law where the servers are alike, which spares finding the states with idle ones."""
        service = self.mean_service
        return self.number.moment(1) if service is None else self.arrival_rate * (self.mean_wait + service)


class BatchLaws(QueueLaws):
    """The same with batches, where a job finds those ahead of it in its own batch too.

    ``_found`` is then for a job, and ``idle_at_arrival`` for a batch.
    """

    @property
    @abstractmethod
    def _found_by_a_batch(self) -> Array:
        """A batch finds c + n jobs with the sum of these times ``w**n``."""

    @abstractmethod
    def _idle_ahead(self) -> list[Array]:
        """Return the chance that a job has each configuration with idle servers ahead of it."""

    @cached_property
    def first_wait(self) -> ExponentialMixture:
        return ExponentialMixture(self.arithmetic, self._found_by_a_batch / self.modes.gap, self.modes.x)

    @cached_property
    def number_at_arrival(self) -> GeometricMixture:
        return GeometricMixture(
            self.arithmetic, self.servers, self.idle_at_arrival, self._found_by_a_batch, self.modes.log_w
        )

    @cached_property
    def number_at_departure(self) -> GeometricMixture:
        """A job leaves behind as many jobs, in law, as it had ahead of it on arrival."""

        def head() -> Array:
            return np.stack([level.sum(-1) for level in self._idle_ahead()], -1)

        return GeometricMixture(self.arithmetic, self.servers, head, self._found, self.modes.log_w)


def ahead_of_a_job(
    A: Arithmetic, reach: int, found: Callable[[int, int], Array], starts: Sequence[Array]
) -> list[Array]:
    """Return the chance that a job has each configuration with 0, ..., c - 1 busy servers ahead of it.

    ``found(i, n)`` is the chance that it has i jobs ahead of it in its batch, and that this batch finds each
    configuration with n busy servers. ``starts[n]`` is U_n, and a batch has at most ``reach`` jobs.
    """
    ahead = [found(0, busy) for busy in range(len(starts))]
    for earlier in range(1, min(reach, len(starts))):
        for busy in range(len(starts) - earlier):
            rows = found(earlier, busy)
            joined = reduce(A.matmul, starts[busy : busy + earlier], np.atleast_2d(rows))
            ahead[busy + earlier] = ahead[busy + earlier] + joined.reshape(*rows.shape[:-1], -1)
    return ahead
