"""What the steady states of queues share that come from a rate matrix, and not from its eigenvalues."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from derive.errors import UnsupportedError
from derive.processes.queue import QueueProcess, QueueState
from numeric.batch_axis import Numbers
from numeric.precision.arithmetic import FLOAT, Array, Operand
from numeric.separation.factored.laws import FACTORED, Errors, FactoredTime, needs_roots
from numeric.separation.factored.levels import in_floats
from numeric.separation.phase_arrivals.servers import Servers, locate
from numeric.steady_state import SteadyState, TermTable

_FURTHER_SUMS = np.array([0, 0, 1, 1, 1, 1])


def own_service(process: QueueProcess, numbers: Numbers) -> tuple[Array, Array, Array]:
    """Return the starting chances of a job's service as a row, its sub-generator, and its exit rates."""
    (law, _), *others = process.services
    if others:
        needs_roots("the sojourn with servers that differ")
    one = Servers([(law, 1)], ())
    values = in_floats(numbers, one.parameters)
    (_, _, starts), (moves, exits, _) = (one.blocks(FLOAT, values, busy) for busy in (0, 1))
    return starts, moves, exits


class FromFactor(SteadyState):
    """Results have the axes (copy, point of a sweep). What needs the roots raises ``Imprecise``."""

    arithmetic = FACTORED

    _process: QueueProcess
    _numbers: Numbers
    _errors: Errors

    def _copies(self, x: Array, sums: Operand = 0) -> Array:
        """Return results with their copies. They have so many more ``sums`` over levels than a chance has."""
        errors = self._errors
        return errors.copies(errors.narrow(x), errors.common + sums * (errors.each * errors.height), 0)

    @property
    def load(self) -> Array:
        return self._copies(in_floats(self._numbers, [self._process.load]))[..., 0]

    @cached_property
    def _rate(self) -> Array:
        return in_floats(self._numbers, [self._process.arrival_rate])

    @property
    def arrival_rate(self) -> Array:
        return self._copies(self._rate)[..., 0]

    def _measures(self, empty: Array, waits: Array, queue: Array, number: Array) -> Array:
        """Return the ``_summary``. Each argument has a last axis of one."""
        means = np.concatenate([queue, number], -1)
        return self._copies(np.concatenate([empty, waits, means, means / self._rate], -1), _FURTHER_SUMS)

    @cached_property
    @abstractmethod
    def _summary(self) -> Array:
        """The chances of an empty system and of a wait, the mean numbers, and the mean times."""

    @property
    def prob_empty(self) -> Array:
        return self._summary[..., 0]

    @property
    def prob_wait(self) -> Array:
        return self._summary[..., 1]

    @property
    def mean_queue(self) -> Array:
        return self._summary[..., 2]

    @property
    def mean_number(self) -> Array:
        return self._summary[..., 3]

    @property
    def mean_wait(self) -> Array:
        return self._summary[..., 4]

    @property
    def mean_sojourn(self) -> Array:
        return self._summary[..., 5]

    def _with_service(self, wait: FactoredTime, no_wait: Array, errors: Errors) -> FactoredTime:
        """Return the sojourn. The phases of the job's own service follow those of its wait."""
        starts, moves, exits = own_service(self._process, self._numbers)
        *batch, n = wait.row.shape
        size = n + moves.shape[-1]
        generator, columns = np.zeros((*batch, size, size)), np.zeros((*batch, size, 2))
        generator[..., :n, :n], generator[..., n:, n:] = wait.generator, moves
        generator[..., :n, n:] = wait.columns[..., 1:] * starts
        columns[..., :n, :1], columns[..., n:, :1], columns[..., n:, 1:] = wait.columns[..., :1], 1, exits
        at_once = no_wait * starts[..., 0, :]
        row = np.concatenate([wait.row * wait.weight, at_once], -1).astype(float)
        return FactoredTime(errors, np.ones(1), row, generator, columns, wait.rate)

    def _located(self, states: Sequence[object]) -> list[tuple[QueueState, int]]:
        try:
            return locate(self._process, states)
        except UnsupportedError:
            needs_roots("the probability of a redundant phase")

    @property
    def terms(self) -> TermTable:
        needs_roots("a product form")
