"""Many points of a queue with phase-type arrivals at once."""

from __future__ import annotations

import numpy as np

from derive.models.base import Description, Model
from derive.processes.queue import QueueProcess
from derive.values import Expr
from numeric.batch_axis import Attempt, BatchAxis, Columns, positive_in_queue
from numeric.precision.arithmetic import FLOAT, Arithmetic
from numeric.precision.arithmetic.batched import BATCHED, FEWEST_POINTS, LARGEST_MATRIX
from numeric.separation.phase_arrivals.phase_arrivals import PhaseQueue
from numeric.separation.phase_arrivals.structure import Structure
from numeric.separation.roots.explicit import is_explicit
from numeric.separation.roots.modes import Inputs
from numeric.steady_state import SteadyState

_ENTRIES = 1 << 18
"""Matrix entries in one batch: about what stays in the processor's cache."""

_BATCHED_ENTRIES = 1_300_000
"""The same with the points along memory, where long loops matter more than the cache."""

_STRIDE = 32


class PhaseAxis(BatchAxis):
    """A queue whose orders are numbers, and whose rates hold symbols."""

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        problem = PhaseQueue(model, max_terms)
        self.load, self.positive = problem.process.load, positive_in_queue(problem.process)
        self.parameters = [x for group in problem.structure.parameters for x in group]
        most = 1 + _ENTRIES // (problem.entries + 100)
        self.attempts = [Attempt(A, self._solve, most) for A in problem.hardware if A.hardware]
        single = problem.structure.servers.count == 1
        largest = FEWEST_POINTS / 2 if single else LARGEST_MATRIX
        if self.attempts and problem.terms <= largest and problem.entries < _ENTRIES / 16:
            most = min(10_000, _BATCHED_ENTRIES // (25 * problem.terms if single else problem.entries))
            self.attempts.insert(
                0, Attempt(BATCHED, self._solve, max(2 * FEWEST_POINTS, most), FEWEST_POINTS)
            )

    @staticmethod
    def structural(process: Description) -> set[Expr]:
        assert isinstance(process, QueueProcess)
        return process.orders

    def _solve(self, A: Arithmetic, columns: Columns) -> SteadyState:
        problem = PhaseQueue(self.model, self.max_terms)
        if columns.count > 20 * _STRIDE and all(map(is_explicit, problem.structure.separation.spectra)):
            _start_from_neighbours(problem.structure, columns)
        return problem.evaluate(A, columns, with_copies=True)


def _start_from_neighbours(structure: Structure, columns: Columns) -> None:
    """Find the roots at a few points, and let Newton's method start between them at the others."""
    few = np.append(np.arange(0, columns.count - 1, _STRIDE), columns.count - 1)
    arrivals, *servers = (columns.at(few)(FLOAT, group) for group in structure.parameters)
    x = structure.separation.modes(FLOAT, Inputs(structure.arrivals(FLOAT, arrivals), servers)).x
    if x.ndim == 2:
        every = np.arange(columns.count)
        structure.separation.start_from(np.array([np.interp(every, few, root) for root in x.T]).T)
