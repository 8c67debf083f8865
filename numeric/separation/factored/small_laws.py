"""The distributions of a small queue, from the solve that gave its scalar measures.

They are those of ``steady_state``, in the order of ``layout``: the kind of a job changes fastest.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from derive.processes.queue import QueueProcess
from numeric.batch_axis import Numbers
from numeric.precision.arithmetic import FLOAT, Array
from numeric.separation.factored.laws import Errors, FactoredCount, FactoredTime, Series, needs_roots
from numeric.separation.factored.layout import Matrices
from numeric.separation.factored.measures import FromFactor
from numeric.separation.factored.small import Levels

_TIME, _ARRIVALS = range(2)
"""The columns of ``Matrices.rewards``."""


class SmallSteadyState(FromFactor):
    """``solve`` is called once a distribution is needed. It gives None if floats did not hold the levels."""

    def __init__(self, process: QueueProcess, solve: Callable[[], Levels | None]) -> None:
        self._process, self._numbers, self._solve = process, Numbers(), solve

    @cached_property
    def _levels(self) -> Levels:
        return self._solve() or needs_roots("a distribution of this queue")

    @cached_property
    def _errors(self) -> Errors:  # type: ignore[override]
        levels = self._levels
        errors = Errors(np.array([levels.each]), np.array([levels.height]), len(levels.layout.first) - 1)
        errors.common += 2 * levels.bound
        return errors

    @cached_property
    def _matrices(self) -> Matrices:
        return self._levels.layout.filled(self._levels.parameters)[0]

    def _entering(self, view: int) -> tuple[Array, Array]:
        """Return the weight of the levels where all servers are busy, and the row that enters them."""
        flow = self._levels.entering.sum(keepdims=True)
        return flow / self._levels.totals[view], self._levels.entering / flow

    def _head(self, view: int) -> Array:
        """Return the probabilities of 0, ..., c - 1 jobs."""
        levels, k = self._levels, self._levels.layout.first[1]
        by_state = levels.idle.reshape(-1, k) * self._matrices.rewards[:k, view]
        return np.add.reduceat(by_state.ravel(), levels.layout.first[:-1]) / levels.totals[view]

    def _count(self, view: int) -> FactoredCount:
        series, column = Series(self._levels.ratio), self._levels.times.dot(self._matrices.rewards[:, view])
        return FactoredCount(self._errors, series, self._head(view), *self._entering(view), column)

    @cached_property
    def number(self) -> FactoredCount:
        return self._count(_TIME)

    @cached_property
    def number_at_arrival(self) -> FactoredCount:
        return self._count(_ARRIVALS)

    @cached_property
    def wait(self) -> FactoredTime:
        """The servers' matrices are read off the states with the first arrival phase."""
        levels, matrices = self._levels, self._matrices
        ratio, k, up = levels.ratio, levels.layout.first[1], len(levels.ratio)
        moves, ending = -matrices.level[::k, ::k], matrices.exits[::k]
        moves.flat[:: len(moves) + 1] = 0
        moves.flat[:: len(moves) + 1] = -FLOAT.row_sums(moves) - ending[:, 0]
        restarts = matrices.leaving[::k, up::k].dot(matrices.entering[up::k, ::k])
        if (kinds := up // len(moves)) > 1:
            moves, restarts = (np.kron(x, FLOAT.eye(kinds)) for x in (moves, restarts))
        columns = np.concatenate([levels.sums[:, _ARRIVALS, None], ratio.dot(ending.repeat(kinds, 0))], 1)
        generator = moves + ratio.dot(restarts)
        return FactoredTime(self._errors, *self._entering(_ARRIVALS), generator, columns, ending.max(0))

    @cached_property
    def sojourn(self) -> FactoredTime:
        return self._with_service(self.wait, self._head(_ARRIVALS).sum(keepdims=True), self._errors)

    @property
    def _summary(self) -> NoReturn:
        needs_roots("a measure that lacked its digits")

    def probabilities(self, states: Sequence[object]) -> Array:
        needs_roots("the probability of a state")
