"""GI^X/PH/c: batches of up to K jobs, at gaps of any law.

Just after an arrival, level c + n again holds the sum of ``C_j w_j**n R_j``. A gap multiplies a term by
psi(x), and a batch by B(1/w), where B generates the batch size. So psi(x) B(1/w) = 1, which has K roots for
each multiset of the servers' eigenvalues.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from derive.models.base import Model
from numeric.mixtures.queue_laws import BatchLaws, ahead_of_a_job
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.renewal.boundary import Boundary
from numeric.separation.renewal.multi_server import RenewalQueue, RenewalSteadyState
from numeric.separation.roots.couplings import Batches, Coupling, Renewal
from numeric.separation.roots.modes import count_forms


class BatchSteadyState(BatchLaws, RenewalSteadyState):
    """The steady state in one arithmetic."""

    @cached_property
    def _chances(self) -> Array:
        """The chances of 1, ..., K jobs in a batch."""
        return self.arithmetic.array(self._problem.process.batch)

    def _coupling(self, gaps: Renewal) -> Coupling:
        return Batches(gaps, self._chances)

    def _new_boundary(self) -> Boundary:
        problem = self._problem
        batches = self._chances, self._over_a_gap[0]
        return Boundary(self.modes, problem.transform, problem.servers, self._blocks, batches)

    @cached_property
    def _over_a_gap(self) -> tuple[Array, Array]:
        """psi(x) and 1 - psi(x) for each product form, as 1/B(1/w) and without cancellation next to w = 1."""
        A = self.arithmetic
        exponents = -self.modes.log_w[:, None] * A.integers(np.arange(1, len(self._chances) + 1))
        whole, excess = (A.midpoint((f(exponents) * self._chances).sum(-1)) for f in (A.exp, A.expm1))
        return A.perturb(1 / whole), A.perturb(excess / whole)

    @cached_property
    def _arrivals_per_time(self) -> Array:
        return self.arithmetic.number(1 / self._problem.transform.law.mean)

    @cached_property
    def time_factors(self) -> Array:
        return self._arrivals_per_time * self._over_a_gap[1] / self.modes.x

    @cached_property
    def _found_by_a_batch(self) -> Array:
        return self.arithmetic.midpoint(self.weights * self._over_a_gap[0])

    @cached_property
    def _found(self) -> Array:
        """A job has c + n jobs ahead of it with the sum of these times ``w**n``.

        Such a job comes with each batch that lifts the number from c + n or less to more than that.
        """
        lifted = self.weights * self._over_a_gap[1] * self.modes.w / self.modes.gap
        return self.arithmetic.midpoint(lifted * self._arrivals_per_time / self.arrival_rate)

    def _idle_ahead(self) -> list[Array]:
        later = np.cumsum(self._chances[::-1])[::-1]
        return ahead_of_a_job(
            self.arithmetic,
            len(later),
            lambda earlier, busy: self._boundary.found[busy] * (later[earlier] / later.sum()),
            [self._blocks(busy).starts for busy in range(self.servers)],
        )


class BatchQueue(RenewalQueue):
    """A ``Queue`` with batches, any law of the gaps between them, and any phase-type servers."""

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        self.limit(self.process.reach * count_forms(self.process.shape))

    def steady_state(self, arithmetic: Arithmetic) -> BatchSteadyState:
        return BatchSteadyState(self, arithmetic)
