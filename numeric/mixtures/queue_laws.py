"""The laws of a queue with renewal arrivals, from the roots and weights that its solver has found.

Just after an arrival there are c + n jobs with the probability ``sum(a * w**n)``. Until the next arrival
each term decays as exp(-x t), where w is the transform of the gaps at x. The wait and the laws of the number
of jobs follow from that, whatever the gaps and the servers are (Bertsimas 1987, (31)-(34) and (38)-(40)).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Protocol

import numpy as np

from numeric.mixtures.laws import ExponentialMixture, GeometricMixture
from numeric.precision.arithmetic import Arithmetic, Array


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
    def mean_wait(self) -> Array:
        return self.wait.moment(1)

    @property
    def mean_number(self) -> Array:
        """By Little's law where the servers are alike, which spares finding the states with idle ones."""
        service = self.mean_service
        return self.number.moment(1) if service is None else self.arrival_rate * (self.mean_wait + service)
