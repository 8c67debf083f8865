"""GI/E_k/1 in the steady state: Shanbhag's (4.12) and (4.13), and the law over time.

An arrival finds j phases of work with the chance ``f0 * sum(c * eta**j)``, where f0 is the product of
the 1 - eta and ``c = eta**(k - 1) / H'(eta)``. ``geometric_terms`` sums that into each law.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from derive.errors import PrecisionError
from derive.methods import geometric_terms
from derive.models.base import Model
from derive.processes.queue import QueueProcess
from numeric.kernels.formula import Formula, formula
from numeric.mixtures.laws import GeometricMixture, TimeLaw
from numeric.mixtures.queue_laws import QueueLaws
from numeric.mixtures.sums import geometric_sum
from numeric.precision.arithmetic import Arithmetic, Array, whole_numbers
from numeric.separation.phase_arrivals.servers import locate
from numeric.separation.phase_arrivals.sojourn import with_like_servers
from numeric.separation.renewal.erlang_roots import RootEquation, decay_kernel
from numeric.steady_state import Problem, SteadyState, TermTable

MOST_LOST_BITS = 50_000
_LOST_BITS_IN_FLOATS = 14


@cache
def _shares_kernel() -> Formula:
    arguments = (
        geometric_terms.eta,
        geometric_terms.gap,
        geometric_terms.w_gap,
        geometric_terms.lam,
        geometric_terms.nu,
    )
    return formula(arguments, geometric_terms.shares())


@dataclass
class _Roots:
    """The roots w = eta**k of the number of jobs, as ``QueueLaws`` reads them."""

    log_w: Array
    w: Array
    gap: Array
    x: Array


class ErlangSteadyState(QueueLaws, SteadyState):
    """The steady state in one arithmetic."""

    servers = 1

    def __init__(self, problem: ErlangQueue, A: Arithmetic) -> None:
        self.arithmetic, self._problem, self.equation = A, problem, problem.equation
        self.log_eta = self.equation.roots(A)
        self._eta, self._gap = A.midpoint(A.exp(self.log_eta)), A.midpoint(-A.expm1(self.log_eta))
        log_w, rates = self.equation.k * self.log_eta, self.equation.decay(A, self.log_eta)[0]
        self.modes = _Roots(*map(A.midpoint, (log_w, A.exp(log_w), -A.expm1(log_w), rates)))
        self.no_wait = A.midpoint(A.real(self._gap.prod()))

    @property
    def condition_probes(self) -> Sequence[Array]:
        return [(1 / self.arithmetic.abs(self._gap)).sum()]

    @property
    def roots(self) -> Array:
        return self.modes.w

    @cached_property
    def arrival_rate(self) -> Array:
        return self.arithmetic.number(self._problem.process.arrival_rate)

    @cached_property
    def _shares(self) -> geometric_terms.Shares[Array]:
        A = self.arithmetic
        weights = A.perturb(
            self.no_wait * self.equation.lagrange(A, self.log_eta), A.eps * self.equation.k**0.5
        )
        nu = A.number(self.equation.nu)
        shares = _shares_kernel()(A, self._eta, self._gap, self.modes.gap, self.arrival_rate, nu)
        return geometric_terms.Shares(*(A.midpoint(weights * share) for share in shares))

    @property
    def prob_empty(self) -> Array:
        return self.arithmetic.number(1 - self._problem.process.load)

    @property
    def mean_wait(self) -> Array:
        """The phases that an arrival finds are a sum of geometric counts, one for each root."""
        return self.arithmetic.real((self._eta / self.modes.x).sum())

    @property
    def mean_service(self) -> Array:
        return self.arithmetic.number(self.equation.k / self.equation.nu)

    @property
    def weights(self) -> Array:
        return self._shares.found / self.modes.w

    def idle_at_arrival(self) -> Array:
        return np.array([self.no_wait])

    def idle_over_time(self) -> Array:
        return np.array([self.prob_empty])

    @cached_property
    def number(self) -> GeometricMixture:
        # The terms hold for one job too, but they are 1/w times as large there, and would cancel.
        A, weights = self.arithmetic, self._shares.present
        one = A.difference(A.number(self._problem.process.load), A.real((weights / self.modes.gap).sum()))
        return GeometricMixture(
            A, 2, lambda: np.append(self.idle_over_time(), one), weights, self.modes.log_w
        )

    @cached_property
    def sojourn(self) -> TimeLaw:
        return with_like_servers(self._problem.process, self.wait, self.modes.w)

    @cached_property
    def terms(self) -> TermTable:
        labels = [tuple(row) for row in np.eye(self.equation.k, dtype=int).tolist()]
        return TermTable(self.roots, self.time_weights, [self.modes.x], labels)

    def probabilities(self, states: Sequence[object]) -> Array:
        A, k, found = self.arithmetic, self.equation.k, []
        for state, phase in locate(self._problem.process, states):
            work = state.jobs * k - phase
            if work >= k:
                found.append(
                    geometric_sum(A, self._shares.phases, self.log_eta, whole_numbers([work - k]))[0]
                )
            elif work:
                # Arrivals that find less work than this lift it to this much or more.
                lifting = A.difference(1, A.real((self._shares.waits * self._eta ** (work - 1)).sum()))
                found.append(lifting * self.arrival_rate / A.number(self.equation.nu))
            else:
                found.append(self.prob_empty)
        return np.array(found)


class ErlangQueue(Problem):
    """A ``Queue`` with one Erlang server, whatever its arrival law."""

    process: QueueProcess

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        service = self.process.erlang_server
        assert service is not None
        self.limit(int(service.k))
        self.with_extended = int(service.k) < 50
        self.equation = RootEquation(self.process.gap_law, service)
        lost = self.equation.lost_bits()
        if lost > MOST_LOST_BITS:
            raise PrecisionError(
                f"the traffic is too light: about {lost * 0.30103:,.0f} digits would cancel in the sums over "
                f"the roots, past the limit of {MOST_LOST_BITS * 0.30103:,.0f}"
            )
        if lost > _LOST_BITS_IN_FLOATS:
            self.hardware, self.spare_bits = (), lost

    @property
    def kernels(self) -> dict[str, Formula]:
        return {"the transform's argument, and its derivative": decay_kernel(), "weights": _shares_kernel()}

    def steady_state(self, arithmetic: Arithmetic) -> ErlangSteadyState:
        return ErlangSteadyState(self, arithmetic)
