"""The scalar measures of shortest-delay routing at many points at once."""

from __future__ import annotations

from derive.methods.compensation.assumptions import confirm
from derive.models.base import Description, Model
from derive.processes.quadrant import QuadrantWalk
from derive.values import Expr
from numeric.batch_axis import Attempt, BatchAxis, Columns
from numeric.compensation.factored import LOADS, FactoredWalk, gap_weights
from numeric.compensation.truncation import nodes
from numeric.precision.arithmetic import Arithmetic
from numeric.separation.factored.laws import FACTORED

_ENTRIES = 1 << 21
"""The entries of the blocks in one batch. All its points get the cut and the iterations of the heaviest."""


class RoutingAxis(BatchAxis):
    """A walk whose number of phases is known, and whose rates hold symbols."""

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        walk = model.process()
        assert isinstance(walk, QuadrantWalk)
        self._walk, r, self.attempts = walk, int(walk.phases), []
        self.load, self.positive = walk.load, [walk.arrival_rate, walk.phase_rate]
        if nodes(r, 0) <= max_terms:
            confirm(walk)
            entries = (r + 3) * len(gap_weights(r, LOADS[1], walk.jockeying)) ** 2
            self.attempts = [Attempt(FACTORED, self._solve, 1 + _ENTRIES // entries)]

    @staticmethod
    def structural(process: Description) -> set[Expr]:
        assert isinstance(process, QuadrantWalk)
        return process.orders

    def _solve(self, A: Arithmetic, columns: Columns) -> FactoredWalk:
        return FactoredWalk(self._walk, columns)
