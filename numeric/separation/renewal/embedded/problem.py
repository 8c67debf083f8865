"""The problem, and the batch axis, of a queue whose measures may come from its chain at arrivals."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

from flint import arb

from derive.errors import UnsupportedError
from derive.laws.base import Law
from derive.laws.general import Empirical
from derive.laws.transform import Transform
from derive.models.base import Description, Model
from derive.processes.configurations import level_sizes
from derive.processes.queue import QueueProcess
from derive.progress import computing
from derive.values import Expr
from numeric.batch_axis import Attempt, BatchAxis, Columns, Numbers, positive_in_queue
from numeric.precision.adaptive import DEFAULT_DIGITS, tolerance
from numeric.precision.arithmetic import EXTENDED, FLOAT, Arithmetic, Imprecise
from numeric.separation.factored.laws import FACTORED, Factored
from numeric.separation.factored.shortcut import Shortcut, Solver
from numeric.separation.renewal.embedded.chain import Chain
from numeric.separation.renewal.embedded.events import Events, events_of
from numeric.separation.renewal.embedded.steady_state import EmbeddedSteadyState
from numeric.separation.renewal.embedded.taylor import events_by_series
from numeric.steady_state import Problem, SteadyState

_WIDEST_LEVEL = 700
_MOST_ERLANG_PHASES = 64
"""Past this, the roots of one Erlang server are quicker."""

_WIDEST_IN_SWEEPS = 64
_ENTRIES = 1 << 17

_IN_EXTENDED = Factored()
"""The second attempt, with the matrices in extended floats: for far tails, long lines and underflow."""


def _width(process: QueueProcess) -> int:
    """Return the number of states on the top level."""
    return len(process.batch or [1]) * level_sizes(process.shape)[-1]


@lru_cache(maxsize=8)
def _events(law: Law) -> Events | None:
    return events_by_series(law) if isinstance(law, Transform) else events_of(law)


def chain_of(process: QueueProcess, max_terms: int) -> Chain | None:
    """Return the chain, unless the events during a gap cannot be tabulated or the queue is too large.

    A queue past a limit of the product forms is left to them, so that they refuse it.
    """
    if (events := _events(process.gap_law)) is None:
        return None
    widest = min(_MOST_ERLANG_PHASES if process.erlang_server else _WIDEST_LEVEL, max_terms)
    if process.servers > max_terms or any(phases > widest for phases, _ in process.shape):
        return None
    idle = max_terms * (4 if len(process.shape) == 1 and not process.batch else 1)
    if _width(process) > widest or sum(level_sizes(process.shape)[:-1]) > idle:
        return None
    return Chain(process, events)


class EmbeddedQueue(Shortcut[Problem]):
    """A queue whose gaps are not phase-type."""

    def __init__(self, model: Model, max_terms: int, chain: Chain, with_roots: Solver) -> None:
        super().__init__(model, max_terms, with_roots)
        self._chain = chain
        self._solved: dict[Arithmetic, EmbeddedSteadyState | None] = {}
        if EXTENDED.bits > FLOAT.bits:
            self.hardware = [FACTORED, _IN_EXTENDED]

    def steady_state(self, arithmetic: Arithmetic) -> EmbeddedSteadyState:
        """What has passed the limits on its work in float64 is not tried in extended floats."""
        if arithmetic not in self._solved and (arithmetic is FACTORED or self._solved.get(FACTORED)):
            try:
                solved = EmbeddedSteadyState(
                    self._chain, FLOAT if arithmetic is FACTORED else EXTENDED, Numbers()
                )
            except Imprecise:
                solved = None
            self._solved[arithmetic] = solved
        if solved := self._solved.get(arithmetic):
            return solved
        raise Imprecise("the chain at arrivals takes too long")

    def quick_measures(self, digits: int) -> Mapping[str, float | arb]:
        computing("the summary")
        for A in self.hardware if digits <= DEFAULT_DIGITS + 2 else ():
            with A, suppress(Imprecise):
                found, error = self.steady_state(A).measures_and_error()
                if error <= tolerance(max(digits, DEFAULT_DIGITS)):
                    return found
        return {}


def with_chain(model: Model, max_terms: int, with_roots: Solver) -> Problem:
    """Return the problem of a queue whose gaps are not phase-type."""
    process = model.process()
    assert isinstance(process, QueueProcess)
    chain = chain_of(process, max_terms)
    return EmbeddedQueue(model, max_terms, chain, with_roots) if chain else with_roots(model, max_terms)


class EmbeddedAxis(BatchAxis):
    """Any parameter of the laws may vary. Samples may share a factor with symbols, and a transform may have
    one symbol beside its scale.
    """

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        process = model.process()
        assert isinstance(process, QueueProcess)
        chain = chain_of(process, max_terms)
        if chain is None or _width(process) > _WIDEST_IN_SWEEPS:
            raise UnsupportedError("this queue has no batch axis")
        self._chain, self.load = chain, process.load
        self.parameters = [*chain.parameters, process.arrival_rate]
        if isinstance(process.arrival, Empirical):
            times = {gap for gap in process.arrival.samples if gap != 0} if process.arrival.symbols else ()
            self.positive = [*times, *positive_in_queue(process.at_arrivals)]
        elif isinstance(process.arrival, Transform):  # a point at which it is no law gets NaN
            own = [x for x in chain.parameters[1:3] if x.free_symbols]
            self.positive = [*own, *positive_in_queue(process.at_arrivals)]
        else:
            self.positive = positive_in_queue(process)
        states = len(chain.batch) * sum(level_sizes(process.shape))
        self.attempts = [Attempt(FACTORED, self._solve, 1 + _ENTRIES // (states**2 // 4 + 20))]

    @staticmethod
    def structural(process: Description) -> set[Expr]:
        assert isinstance(process, QueueProcess)
        return process.orders

    def _solve(self, _: Arithmetic, columns: Columns) -> SteadyState:
        return EmbeddedSteadyState(self._chain, FLOAT, columns)
