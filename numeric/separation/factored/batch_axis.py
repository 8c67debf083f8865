"""Many points of a queue with phase-type or Markovian arrivals at once, by its stable factor."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from derive.errors import ProductFormError, UnsupportedError
from derive.models.base import Description, Model
from derive.processes.queue import QueueProcess
from derive.values import Expr
from numeric.batch_axis import Attempt, BatchAxis, Columns, positive_in_queue
from numeric.precision.arithmetic import EXTENDED, Arithmetic, Array, Imprecise
from numeric.separation.factored.costs import has_explicit_roots, size_of
from numeric.separation.factored.laws import FACTORED
from numeric.separation.factored.levels import Placing, in_floats, servers_of
from numeric.separation.factored.steady_state import FactoredSteadyState
from numeric.separation.phase_arrivals.batch_axis import PhaseAxis
from numeric.steady_state import SteadyState

_ENTRIES = 1 << 17
"""The entries of a matrix, over all points of a batch: about what stays in the processor's cache."""

_APART = 1e-10
"""Mean service times that differ by this share are in the same order in floats."""

_WIDEST_LEVEL = 40
"""With more states on a level, the points gain little from each other."""


class FactoredAxis(BatchAxis):
    """Where the product forms have a batch axis too, each method takes the points that the other leaves."""

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        process = model.process()
        assert isinstance(process, QueueProcess)
        self._process, self.load, self.positive = process, process.load, positive_in_queue(process)
        self._means = [law.mean for law, _ in process.services] if process.fastest_first else []
        attempts, parameters = list[Attempt](), [x for x in self._means if x.free_symbols]
        if process.renewal_arrivals and not process.fastest_first:
            with suppress(ProductFormError):
                roots = PhaseAxis(model, max_terms)
                attempts, parameters = list(roots.attempts), list(roots.parameters)
        size = size_of(process, max_terms)
        if size and (
            (width := max(size.phases, size.kinds) * max(size.levels)) <= _WIDEST_LEVEL or not attempts
        ):
            parameters += [
                *servers_of(process.with_ranks(())).parameters,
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
        ranks = tuple(self._ranks(columns)[0].tolist()) if self._means else ()
        return FactoredSteadyState(self._process.with_ranks(ranks), columns)

    def _ranks(self, columns: Columns) -> Array:
        """Return the ``ranks`` of the servers at each point, and -1 where floats cannot tell them."""
        means = np.broadcast_to(in_floats(columns, self._means), (columns.count, len(self._means)))
        ratios = means[:, :, None] / means[:, None]
        same = np.array([[x == y for x in self._means] for y in self._means])
        clear = (same | (np.abs(ratios - 1) > _APART)).all((1, 2))
        return np.where(clear[:, None], (ratios > 1).sum(-1), -1)

    def alike(self, columns: Columns) -> Iterable[Array]:
        if not self._means:
            return super().alike(columns)
        with FACTORED, suppress(Imprecise):
            orders, which = np.unique(self._ranks(columns), return_inverse=True, axis=0)
            return [np.flatnonzero(which.ravel() == j) for j, order in enumerate(orders) if order[0] >= 0]
        return []
