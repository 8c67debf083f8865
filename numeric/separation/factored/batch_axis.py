"""Many points of a queue with phase-type or Markovian arrivals at once, by its stable factor."""

from __future__ import annotations

from contextlib import suppress

from derive.errors import ProductFormError, UnsupportedError
from derive.models.base import Description, Model
from derive.processes.queue import QueueProcess
from derive.values import Expr
from numeric.batch_axis import Attempt, BatchAxis, Columns, positive_in_queue
from numeric.precision.arithmetic import EXTENDED, Arithmetic
from numeric.separation.factored.costs import has_explicit_roots, size_of
from numeric.separation.factored.laws import FACTORED
from numeric.separation.factored.levels import Placing, servers_of
from numeric.separation.factored.steady_state import FactoredSteadyState
from numeric.separation.phase_arrivals.batch_axis import PhaseAxis
from numeric.steady_state import SteadyState

_ENTRIES = 1 << 17
"""The entries of a matrix, over all points of a batch: about what stays in the processor's cache."""

_WIDEST_LEVEL = 40
"""With more states on a level, the points gain little from each other."""


class FactoredAxis(BatchAxis):
    """Where the product forms have a batch axis too, each method takes the points that the other leaves."""

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        process = model.process()
        assert isinstance(process, QueueProcess)
        self._process, self.load, self.positive = process, process.load, positive_in_queue(process)
        attempts, parameters = list[Attempt](), list[Expr]()
        if process.renewal_arrivals and not process.fastest_first:
            with suppress(ProductFormError):
                roots = PhaseAxis(model, max_terms)
                attempts, parameters = list(roots.attempts), list(roots.parameters)
        size = size_of(process, max_terms)
        if size and (
            (width := max(size.phases, size.kinds) * max(size.levels)) <= _WIDEST_LEVEL or not attempts
        ):
            parameters += [
                *servers_of(process).parameters,
                *Placing(process).entries.values(),
                process.arrival_rate,
            ]
            place = sum(x.arithmetic is not EXTENDED for x in attempts) if has_explicit_roots(process) else 0
            most = 1 + _ENTRIES // (width**2 + size.entries // 8 + 10)
            attempts.insert(place, Attempt(FACTORED, self._solve, most))
        if not attempts:
            raise UnsupportedError("this queue has no batch axis")
        self.attempts, self.parameters = attempts, parameters

    @staticmethod
    def structural(process: Description) -> set[Expr]:
        return PhaseAxis.structural(process)

    def _solve(self, _: Arithmetic, columns: Columns) -> SteadyState:
        return FactoredSteadyState(self._process, columns)
