"""The problem of a queue whose measures may come from the stable factor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

from flint import arb

from derive.models.base import Model
from derive.processes.queue import QueueProcess
from derive.progress import computing
from numeric.batch_axis import Numbers
from numeric.precision.adaptive import DEFAULT_DIGITS, tolerance
from numeric.precision.arithmetic import Arithmetic
from numeric.separation.factored.birth_death import is_birth_and_death, measures_of_levels
from numeric.separation.factored.costs import Size, runs_before_factor, size_of
from numeric.separation.factored.laws import FACTORED
from numeric.separation.factored.shortcut import Shortcut, Solver
from numeric.separation.factored.small import is_small, measures_and_error
from numeric.separation.factored.steady_state import FactoredSteadyState
from numeric.steady_state import Problem, SteadyState


class FactoredQueue(Shortcut[Problem]):
    """A queue with phase-type or Markovian arrivals.

    Those runs of the product forms that are likely to be quicker come before the factor.
    """

    process: QueueProcess

    def __init__(self, model: Model, max_terms: int, size: Size, with_roots: Solver) -> None:
        super().__init__(model, max_terms, with_roots)
        self._size = size

    @cached_property
    def hardware(self) -> Sequence[Arithmetic]:  # type: ignore[override]
        if (earlier := runs_before_factor(self.process, self._size)) and self.fallback.perturbs_itself:
            return [*self.fallback.hardware[:earlier], FACTORED]
        return [FACTORED]

    def quick_measures(self, digits: int) -> Mapping[str, float | arb]:
        by_levels = is_birth_and_death(self.process)
        if digits > DEFAULT_DIGITS + 2 or not (by_levels or is_small(self.process, self._size)):
            return {}
        computing("the summary")
        found, error = measures_of_levels(self.process) if by_levels else measures_and_error(self.process)
        return found if error <= tolerance(max(digits, DEFAULT_DIGITS)) else {}

    def steady_state(self, arithmetic: Arithmetic) -> SteadyState:
        if arithmetic is FACTORED:
            return FactoredSteadyState(self.process, Numbers())
        return self.fallback.steady_state(arithmetic)


def with_factor(model: Model, max_terms: int, with_roots: Solver) -> Problem:
    """Return a queue's problem. Past the factor's limits it is that of ``with_roots``, which has its own."""
    process = model.process()
    assert isinstance(process, QueueProcess)
    size = size_of(process, max_terms)
    return FactoredQueue(model, max_terms, size, with_roots) if size else with_roots(model, max_terms)
