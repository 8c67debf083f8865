"""The measures and laws of a queue, from its stable factor."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from derive.processes.queue import QueueProcess
from numeric.batch_axis import Numbers
from numeric.precision.arithmetic import FLOAT, Array, whole_numbers
from numeric.separation.factored.laws import (
    Errors,
    FactoredCount,
    FactoredTime,
    Series,
    after_powers,
    height_of,
)
from numeric.separation.factored.levels import Factor, Placing, add_for_each, servers_of, then_each
from numeric.separation.factored.measures import FromFactor


class _View(NamedTuple):
    """The number of jobs over time, or as jobs or batches find it.

    ``head`` holds the chances of 0, ..., c - 1. That of c + n is ``weight`` times the factor's ``entering``,
    R**n and ``column``. ``summed`` is (I - R)^-1 ``column``.
    """

    head: Array
    weight: Array
    column: Array
    summed: Array


_TIME, _JOBS, _BATCHES, _QUEUE = range(4)


class FactoredSteadyState(FromFactor):
    """The steady state of a queue with phase-type or Markovian arrivals."""

    def __init__(self, process: QueueProcess, numbers: Numbers) -> None:
        self._process, self._numbers = process, numbers
        servers = servers_of(process)
        self._factor = factor = Factor(Placing(process), servers, numbers)
        self._series, self._servers = Series(factor.ratio), servers.count
        by_phase = FLOAT.row_sums(self._by_phase)
        columns = FLOAT.row_sums(by_phase)[..., None], FLOAT.row_sums(factor.ratio)[..., None]
        self._columns = np.concatenate([*columns, by_phase @ factor.batch_rates[..., None]], -1)
        self._sums, residual = self._series.summed(self._columns)
        times = self._sums[..., :1]
        queue, further = self._series.summed(factor.ratio @ times)
        self._tails = (factor.entering[..., None, :] @ np.concatenate([self._sums, queue], -1))[..., 0, :]
        height = height_of(times, queue)
        self._errors = Errors(factor.error[..., None] + residual + further, height, servers.count)

    @property
    def _by_phase(self) -> Array:
        """The factor's times, with the axes (..., job that enters, phase, configuration)."""
        times = self._factor.times
        return times.reshape(*times.shape[:-1], self._factor.batch_rates.shape[-1], -1)

    def _view(self, which: int, head: Array) -> _View:
        """Normalise a view, given its weights of the levels with idle servers."""
        top = self._factor.weights[..., -1:]
        total = head.sum(-1, keepdims=True) + top * self._tails[..., which, None]
        return _View(head / total, top / total, self._columns[..., which], self._sums[..., which, None])

    @cached_property
    def _idle(self) -> Array:
        """The weights of the times with idle servers, with the axes (..., phase, jobs)."""
        levels = self._factor.idle
        edges = [0, *accumulate(times.shape[-1] for times in levels[:-1])]
        return np.add.reduceat(np.concatenate(levels, -1), edges, -1) * self._factor.weights[..., None, :-1]

    @cached_property
    def _over_time(self) -> _View:
        return self._view(_TIME, self._idle.sum(-2))

    @cached_property
    def _of_jobs(self) -> _View:
        return self._view(_JOBS, self._factor.weights[..., 1:])

    @cached_property
    def _of_batches(self) -> _View:
        return self._view(_BATCHES, (self._factor.batch_rates[..., None] * self._idle).sum(-2))

    @cached_property
    def _summary(self) -> Array:
        (head, weight, _, _), c = self._over_time, self._servers
        queue, waiting = self._tails[..., _QUEUE, None], self._tails[..., _JOBS, None]
        number = head @ np.arange(c)[:, None] + weight * (c * self._tails[..., _TIME, None] + queue)
        tails = FLOAT.within_range(np.concatenate([waiting, queue], -1))
        waits = self._of_jobs.weight * tails[..., :1]
        return self._measures(head[..., :1], waits, weight * tails[..., 1:], number)

    def _count(self, view: _View, column: Array) -> FactoredCount:
        return FactoredCount(
            self._errors, self._series, view.head, view.weight, self._factor.entering, column
        )

    @cached_property
    def number(self) -> FactoredCount:
        return self._count(self._over_time, self._over_time.column)

    @cached_property
    def number_at_arrival(self) -> FactoredCount:
        return self._count(self._of_batches, self._of_batches.column)

    @cached_property
    def number_at_departure(self) -> FactoredCount:
        """Each cut is crossed down as often as up."""
        return self._count(self._of_jobs, self._of_jobs.column)

    def _wait(self, view: _View, found: Array) -> FactoredTime:
        """Return the wait of those who find c + n jobs, and each configuration, as R**n ``found`` says.

        While a job waits, the levels ahead of it drain by Q = I x S + R (I x D U), which commutes with R
        (Sengupta 1989). So the chances of all the levels are carried forward by one exp(t Q).
        """
        factor = self._factor
        generator = then_each(factor.ratio, factor.completions @ factor.restarts)
        add_for_each(generator, factor.busy.moves)
        ending = factor.completions.sum(-1, keepdims=True)
        columns = np.concatenate([view.summed, found @ ending], -1)
        return FactoredTime(self._errors, view.weight, factor.entering, generator, columns, ending.max(-2))

    @cached_property
    def wait(self) -> FactoredTime:
        ratio, size = self._factor.ratio, self._factor.busy.moves.shape[-1]
        return self._wait(self._of_jobs, ratio.reshape(*ratio.shape[:-1], -1, size).sum(-2))

    @cached_property
    def first_wait(self) -> FactoredTime:
        found = (self._by_phase * self._factor.batch_rates[..., None, :, None]).sum(-2)
        return self._wait(self._of_batches, found)

    @cached_property
    def sojourn(self) -> FactoredTime:
        return self._with_service(self.wait, self._of_jobs.head.sum(-1, keepdims=True), self._errors)

    def probabilities(self, states: Sequence[object]) -> Array:
        located = self._located(states)
        factor, errors, view, c = self._factor, self._errors, self._over_time, self._servers
        counts = [state.jobs for state, _ in located]
        levels = {n: factor.idle[n] for n in set(counts) if n < c}
        weights = {n: view.head[..., n] / times.sum((-2, -1)) for n, times in levels.items()}
        if busy := [n for n in set(counts) if n >= c]:
            rows = (
                after_powers(factor.entering, self._series.squares, whole_numbers([n - c for n in busy]))
                @ factor.times
            )
            for j, n in enumerate(busy):
                levels[n], weights[n] = (
                    rows[..., j, :].reshape(*factor.batch_rates.shape, -1),
                    view.weight[..., 0],
                )
        times = [
            levels[jobs][..., place].sum(-1) if phase is None else levels[jobs][..., phase, place]
            for (jobs, phase, _), place in located
        ]
        found = FLOAT.within_range(np.array(times).T) * np.array([weights[n] for n in counts]).T
        return errors.copies(errors.narrow(found), errors.common + errors.each * np.array(counts, float), 0)
