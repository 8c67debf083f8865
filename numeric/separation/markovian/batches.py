"""The laws of a queue whose Markovian arrivals come in batches."""

from __future__ import annotations

from functools import cached_property

import sympy

from derive.processes.components import Chain
from derive.processes.groups import flow
from numeric.mixtures.queue_laws import BatchLaws, ahead_of_a_job
from numeric.precision.arithmetic import Array
from numeric.separation.markovian.arrivals import MarkovianNumbers
from numeric.separation.phase_arrivals.steady_state import PhaseSteadyState


class BatchSteadyState(BatchLaws, PhaseSteadyState):
    """The steady state in the arithmetic of a boundary. Its ``weights`` are for each job, not each batch."""

    @property
    def _arrivals(self) -> MarkovianNumbers:
        assert isinstance(self.boundary.arrivals, MarkovianNumbers)
        return self.boundary.arrivals

    @cached_property
    def _batch_rate(self) -> Array:
        size, moves = self.process.arrivals.size, self.process.arrivals.moves
        batches = Chain(size, tuple(move._replace(jump=min(move.jump, 1)) for move in moves))
        return self.boundary.number(flow([(batches, sympy.S.One)], 1))

    @cached_property
    def _found_by_a_batch(self) -> Array:
        flows = self._arrivals.finishing(self._saturated.swapaxes(0, -2)) * self.modes.sums()
        return self.arithmetic.midpoint(flows / self._batch_rate)

    def idle_at_arrival(self) -> Array:
        return self._arrivals.finishing(self._idle_by_phase) / self._batch_rate

    def _idle_ahead(self) -> list[Array]:
        A, servers = self.arithmetic, self.structure.servers
        values = A.array(servers.parameters)
        return ahead_of_a_job(
            A,
            self.process.reach,
            lambda size, busy: self._arrivals.finishing(self._levels[busy], size) / self.boundary.rate,
            [servers.blocks(A, values, busy).starts for busy in range(self.servers)],
        )
