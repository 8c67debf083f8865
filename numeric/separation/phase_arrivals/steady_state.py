"""The laws and measures of a queue with phase-type arrivals (Bertsimas 1987, (31)-(34), (38)-(40))."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from numeric.mixtures.laws import TimeLaw
from numeric.mixtures.queue_laws import QueueLaws
from numeric.mixtures.sums import geometric_sum
from numeric.precision.arithmetic import Array, whole_numbers
from numeric.precision.perturbation import with_rounding_error
from numeric.separation.phase_arrivals.arrivals import last_axis
from numeric.separation.phase_arrivals.boundary import Boundary
from numeric.separation.phase_arrivals.servers import locate
from numeric.separation.phase_arrivals.sojourn import with_like_servers, with_unlike_servers
from numeric.separation.roots.modes import Modes
from numeric.steady_state import SteadyState, TermTable


class PhaseSteadyState(QueueLaws, SteadyState):
    """The steady state in the arithmetic of a boundary. Results have its axes (copy, point of a sweep)."""

    modes: Modes

    def __init__(self, boundary: Boundary) -> None:
        self.boundary, self.arithmetic, self.modes = boundary, boundary.arithmetic, boundary.modes
        self.structure, self.process = boundary.structure, boundary.structure.process
        self.servers = sum(count for _, count in self.structure.groups)

    @property
    def condition_probes(self) -> Sequence[Array]:
        return self.boundary.condition_probes

    @property
    def arrival_rate(self) -> Array:
        return self.boundary.rate[..., 0]

    @property
    def load(self) -> Array:
        return self.boundary.number(self.process.load)[..., 0]

    @property
    def coefficients(self) -> Array:
        """The C_j of Bertsimas (27), for the state just after an arrival."""
        return self.boundary.coefficients

    @cached_property
    def weights(self) -> Array:
        return self.coefficients * self.boundary.totals

    @cached_property
    def _levels(self) -> list[Array]:
        return self.boundary.levels(self.coefficients)

    @cached_property
    def _idle_by_phase(self) -> Array:
        """The fractions of time with idle servers, with the axes (arrival phase, ..., jobs)."""
        return np.stack([level.sum(-1) for level in self._levels], -1)

    @cached_property
    def _rewards(self) -> Array | None:
        return self.boundary.rewards(self.coefficients)

    @property
    def prob_empty(self) -> Array:
        if self.servers == 1:
            load = np.asarray(self.load)[..., None]
            return with_rounding_error(self.arithmetic, 1 - load, load)[..., 0]
        return super().prob_empty if self._rewards is None else self._rewards[..., 0]

    @cached_property
    def mean_number(self) -> Array:
        if len(self.process.services) == 1 or self._rewards is None:
            return super().mean_number
        w, gap = self.modes.w, self.modes.gap
        saturated = (self.time_weights * (self.servers + w / gap) / gap).sum(-1)
        return self._rewards[..., 1] + self.arithmetic.real(saturated)

    def idle_over_time(self) -> Array:
        return self._idle_by_phase.sum(0)

    def idle_at_arrival(self) -> Array:
        return self.boundary.arrivals.finishing(self._idle_by_phase) / self.boundary.rate

    @property
    def mean_service(self) -> Array | None:
        (law, _), *others = self.process.services
        return None if others else self.boundary.number(law.mean)[..., 0]

    def _idle_ahead(self) -> list[Array]:
        """Return the chance that a job has each configuration with idle servers ahead of it."""
        return [self.boundary.arrivals.finishing(level) / self.boundary.rate for level in self._levels]

    @cached_property
    def sojourn(self) -> TimeLaw:
        if len(self.process.services) == 1:
            return with_like_servers(self.process, self.wait, self.modes.w)
        found = self._idle_ahead()
        return with_unlike_servers(
            self.process, self.wait, self.structure.servers, self.modes.vectors, found, self.boundary.numbers
        )

    @property
    def roots(self) -> Array:
        return self.modes.with_conjugates(self.modes.w)

    @cached_property
    def terms(self) -> TermTable:
        return self.modes.terms(self.time_weights)

    @cached_property
    def _saturated(self) -> Array:
        """The coefficients over time on level c, with the axes (..., arrival phase, product form)."""
        return (self.boundary.rate * self.coefficients)[..., None, :] * self.boundary.times

    def probabilities(self, states: Sequence[object]) -> Array:
        found = []
        for (jobs, phase, _), place in locate(self.process, states):
            phases = slice(None) if phase is None else slice(phase, phase + 1)
            if jobs < self.servers:
                found.append(self._levels[jobs][phases][..., place].sum(0))
                continue
            weights = self._saturated[..., phases, :].sum(-2) * self.modes.vectors[..., place]
            waiting = whole_numbers([jobs - self.servers])
            found.append(geometric_sum(self.arithmetic, weights, self.modes.log_w, waiting)[..., 0])
        return last_axis(found)
