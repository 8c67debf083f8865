"""The laws and measures of a queue with phase-type arrivals (Bertsimas 1987, (31)-(34), (38)-(40))."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from numeric.mixtures.laws import ExponentialMixture, GeometricMixture
from numeric.precision.arithmetic import Array
from numeric.separation.phase_arrivals.arrivals import last_axis
from numeric.separation.phase_arrivals.boundary import Boundary
from numeric.steady_state import SteadyState, TermTable


class PhaseSteadyState(SteadyState):
    """The steady state in the arithmetic of a boundary, with its twins and its batch axis."""

    def __init__(self, boundary: Boundary) -> None:
        self.boundary, self.arithmetic, self.modes = boundary, boundary.arithmetic, boundary.modes
        self.structure, self.model = boundary.structure, boundary.structure.model

    @property
    def condition_probe(self) -> Array | None:
        return self.boundary.condition_probe

    @property
    def arrival_rate(self) -> Array:
        return self.boundary.rate[..., 0]

    @property
    def load(self) -> Array:
        return self.boundary.number(self.model.load)[..., 0]

    @property
    def coefficients(self) -> Array:
        """The C_j of Bertsimas (27), for the state just after an arrival."""
        return self.boundary.coefficients

    @cached_property
    def _entering(self) -> Array:
        """Just after an arrival there are c + n jobs with the sum of these times w**n."""
        return self.coefficients * self.boundary.totals

    @cached_property
    def _levels(self) -> list[Array]:
        return self.boundary.levels(self.coefficients)

    @cached_property
    def wait(self) -> ExponentialMixture:
        return ExponentialMixture(
            self.arithmetic, self._entering * self.modes.w / self.modes.gap, self.modes.x
        )

    def _count(self, from_phases: Callable[[Array], Array], weights: Array) -> GeometricMixture:
        def head() -> Array:
            return from_phases(np.stack([level.sum(-1) for level in self._levels], -1))

        servers = self.structure.servers.count
        return GeometricMixture(self.arithmetic, servers, head, weights, self.modes.w, self.modes.gap)

    @cached_property
    def number(self) -> GeometricMixture:
        weights = self._entering * self.modes.gap * self.boundary.rate / self.modes.x
        return self._count(lambda by_phase: by_phase.sum(0), weights)

    @cached_property
    def number_at_arrival(self) -> GeometricMixture:
        arrivals, rate = self.boundary.arrivals, self.boundary.rate
        return self._count(
            lambda by_phase: arrivals.finishing(by_phase) / rate, self._entering * self.modes.w
        )

    @property
    def mean_number(self) -> Array:
        (law, _), *others = self.model.groups
        if others:
            return super().mean_number
        return self.arrival_rate * (self.mean_wait + self.boundary.number(law.mean)[..., 0])

    @property
    def roots(self) -> Array:
        return self.modes.with_mirrors(self.modes.w)

    @cached_property
    def terms(self) -> TermTable:
        return self.modes.terms(self.number.weights)

    def probabilities(self, states: Sequence[Any]) -> Array:
        A, servers = self.arithmetic, self.structure.servers.count
        found = []
        saturated: dict[int, Array] = {}
        for jobs, phases, place in map(self.structure.locate, states):
            if jobs < servers:
                found.append(self._levels[jobs][phases][..., place].sum(0))
                continue
            if jobs not in saturated:
                weights = self.boundary.rate * self.coefficients * self.modes.w ** (jobs - servers)
                saturated[jobs] = weights[..., None, :] * self.boundary.times
            terms = saturated[jobs][..., phases, :].sum(-2) * self.modes.vectors[..., place]
            found.append(A.real(terms.sum(-1)))
        return last_axis(found)
