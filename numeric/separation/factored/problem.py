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
from numeric.separation.factored.costs import (
    Size,
    has_explicit_roots,
    has_quick_weights,
    runs_before_factor,
    size_of,
)
from numeric.separation.factored.laws import FACTORED, Factored
from numeric.separation.factored.shortcut import Shortcut, Solver
from numeric.separation.factored.small import Solved, is_small, solve_small
from numeric.separation.factored.small_laws import SmallSteadyState
from numeric.separation.factored.steady_state import FactoredSteadyState
from numeric.steady_state import Problem, SteadyState

_SMALL = Factored()
"""The float64 of a small queue's solve. It differs from ``FACTORED``, which is still tried after it."""

_MOST_SERVERS = 200
"""With more servers, the first solve of a structure would spend too long on its ``Layout``."""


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

    def steady_state(self, arithmetic: Arithmetic) -> SteadyState:
        if arithmetic is FACTORED:
            return FactoredSteadyState(self.process, Numbers())
        return self.fallback.steady_state(arithmetic)


class SmallQueue(Shortcut[FactoredQueue]):
    """A queue that ``is_small`` or ``is_birth_and_death``. One solve gives its measures and distributions."""

    process: QueueProcess

    def __init__(self, model: Model, max_terms: int, size: Size, with_roots: Solver) -> None:
        super().__init__(model, max_terms, lambda *_: FactoredQueue(model, max_terms, size, with_roots))
        self._size = size

    @cached_property
    def _solved(self) -> Solved:
        return solve_small(self.process)

    @cached_property
    def hardware(self) -> Sequence[Arithmetic]:  # type: ignore[override]
        """One server with explicit roots has explicit weights too, and its product forms are quicker."""
        process = self.process
        is_explicit = process.in_service == self._size.kinds == 1 and has_explicit_roots(process)
        return [] if is_explicit or process.in_service > _MOST_SERVERS else [_SMALL]

    @property
    def solves_as_quickly(self) -> bool:
        return has_quick_weights(self.process, self._size)

    def quick_measures(self, digits: int) -> Mapping[str, float | arb]:
        if digits > DEFAULT_DIGITS + 2:
            return {}
        computing("the summary")
        found, error = (
            measures_of_levels(self.process) if is_birth_and_death(self.process) else self._solved[:2]
        )
        return found if error <= tolerance(max(digits, DEFAULT_DIGITS)) else {}

    def steady_state(self, arithmetic: Arithmetic) -> SteadyState:
        return SmallSteadyState(self.process, lambda: self._solved.levels)


def with_factor(model: Model, max_terms: int, with_roots: Solver) -> Problem:
    """Return a queue's problem. Past the factor's limits it is that of ``with_roots``, which has its own."""
    process = model.process()
    assert isinstance(process, QueueProcess)
    if not (size := size_of(process, max_terms)):
        return with_roots(model, max_terms)
    kind = SmallQueue if is_birth_and_death(process) or is_small(process, size) else FactoredQueue
    return kind(model, max_terms, size, with_roots)
