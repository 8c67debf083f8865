"""The measures and laws of a queue, from its chain at arrivals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from flint import arb

from derive.processes.configurations import level_sizes
from numeric.batch_axis import Numbers
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, whole_numbers
from numeric.separation.factored.birth_death import with_exponent
from numeric.separation.factored.laws import (
    FACTORED,
    SAFETY,
    Errors,
    FactoredCount,
    FactoredTime,
    Series,
    height_of,
    needs_roots,
)
from numeric.separation.factored.measures import FromFactor
from numeric.separation.renewal.embedded.boundary import times_two_to
from numeric.separation.renewal.embedded.chain import Chain, places_in_batch
from numeric.steady_state import SteadyState

_MEASURES = "prob_empty", "prob_wait", "mean_queue", "mean_wait", "mean_number", "mean_sojourn"

_SMALLEST_SHARE = 1e-40
"""A state with less than this share of its level's probability may have underflowed."""


class _View(NamedTuple):
    """``head`` holds the chances of 0, ..., c - 1 jobs, and the top level has ``weight`` times ``row``.

    The weight may underflow. Its ``mantissa`` lacks the top level's power of 2, and does not.
    """

    head: Array
    weight: Array
    row: Array
    mantissa: Array


class EmbeddedSteadyState(FromFactor):
    """Results have the axes (copy, point of a sweep). The matrices are in the arithmetic ``A``."""

    def __init__(self, chain: Chain, A: Arithmetic, numbers: Numbers) -> None:
        self._process, self._numbers, self._A = chain.process, numbers, A
        values = chain.values(A, numbers)
        self._batch, self._servers = values[..., 3 : 3 + len(chain.batch)], chain.servers.count
        self._solved = solved = chain.solve(A, values, numbers.error)
        *sizes, self._width = level_sizes(chain.servers.shape)
        self._edges, self._series = [0, *accumulate(sizes)], Series(solved.shift.astype(A.dtype, copy=False))
        self._first = A.zeros(solved.ending.shape)
        self._first[..., : self._width] = 1
        self._tail, residual = self._series.summed(self._first[..., None])
        self._queue, further = self._series.summed(solved.shift @ self._tail)
        height, self._power = height_of(self._tail, self._queue), solved.powers[..., -1:]
        (self._over_time, mass), (self._of_batches, self._mass) = map(self._view, (solved.time, solved.found))
        self._empty = solved.time[..., :1] / mass
        # Both have the mass of the arrivals, which nothing here has made sure of.
        common = solved.common[..., None] + np.asarray(np.abs(mass / self._mass - 1), float)
        self._errors, self._in_laws = (
            Errors(
                np.asarray(each[..., None] + residual + further, float), height.astype(float), self._servers
            )
            for each in (solved.in_means, solved.each)
        )
        self._errors.common += common
        self._in_laws.common += common

    def _scaled(self, head: Array, top: Array) -> _View:
        total = top.sum(-1, keepdims=True)
        return _View(head, times_two_to(total, self._power), (top / total).astype(self._A.dtype), total)

    def _view(self, states: Array) -> tuple[_View, Array]:
        """Normalise a row over the states up to the top level, and return its mass too."""
        *firsts, end = self._edges
        head = times_two_to(np.add.reduceat(states[..., :end], firsts, -1), self._solved.powers[..., firsts])
        _, weight, row, mantissa = self._scaled(head, states[..., end:])
        mass = head.sum(-1, keepdims=True) + weight * _product(row, self._tail)
        return _View(head / mass, weight / mass, row, mantissa / mass), mass

    @cached_property
    def _of_jobs(self) -> _View:
        """What a job has ahead of it, with the jobs before it in its own batch."""
        if self._batch.shape[-1] == 1:
            return self._of_batches
        found, places = self._of_batches.head, places_in_batch(self._batch)
        head = 0 * found
        for earlier in range(min(places.shape[-1], self._servers)):
            head[..., earlier:] += places[..., earlier, None] * found[..., : self._servers - earlier]
        return self._scaled(head, self._solved.ahead / self._mass)

    @cached_property
    def _sums(self) -> tuple[Array, Array, Array]:
        """The chance of a wait and the mean line, both before the top level's power of 2; the mean number."""
        (head, weight, row, mantissa), jobs = self._over_time, self._of_jobs
        queue = _product(row, self._queue)
        number = head @ np.arange(self._servers)[:, None]
        number += weight * (queue + self._servers * _product(row, self._tail))
        return jobs.mantissa * _product(jobs.row, self._tail), mantissa * queue, number

    @cached_property
    def _summary(self) -> Array:
        waits, queue = (times_two_to(x, self._power) for x in self._sums[:2])
        return self._measures(self._over_time.head[..., :1], waits, queue, self._sums[2])

    def measures_and_error(self) -> tuple[dict[str, float | arb], float]:
        """Return the scalar measures of one model, however small they are, and their relative error."""
        (waits, queue, number), errors = self._sums, self._errors
        found = np.concatenate([self._empty, waits, queue, queue / self._rate, number, number / self._rate])
        if not (FACTORED.within_range(found) > 0).all():
            return {}, math.inf
        mantissas, powers = np.frexp(found)
        powers = powers + np.array([self._solved.powers[0], *[self._power[0]] * 3, 0, 0], int)
        values = map(with_exponent, mantissas.astype(float).tolist(), powers.tolist())
        error = SAFETY * (errors.common + errors.each * errors.height)
        return dict(zip(_MEASURES, values, strict=True)), error.item()

    def _count(self, view: _View, column: Array) -> FactoredCount:
        return FactoredCount(self._in_laws, self._series, view.head, view.weight, view.row, column)

    @cached_property
    def number(self) -> FactoredCount:
        return self._count(self._over_time, self._first)

    @cached_property
    def number_at_arrival(self) -> FactoredCount:
        return self._count(self._of_batches, self._first)

    @cached_property
    def number_at_departure(self) -> FactoredCount:
        """A job leaves behind as many jobs, in law, as it had ahead of it on arrival."""
        return self._count(self._of_jobs, self._first)

    def _wait(self, view: _View) -> FactoredTime:
        """The generator commutes with R, so one exponential carries all levels forward (Sengupta 1989)."""
        solved = self._solved
        columns = np.concatenate([self._tail, solved.ending[..., None]], -1)
        rate = solved.ending.max(-1, keepdims=True)
        return FactoredTime(self._in_laws, view.weight, view.row, solved.generator, columns, rate)

    @cached_property
    def wait(self) -> FactoredTime:
        return self._wait(self._of_jobs)

    @cached_property
    def first_wait(self) -> FactoredTime:
        return self._wait(self._of_batches)

    @cached_property
    def sojourn(self) -> FactoredTime:
        return self._with_service(self.wait, self._of_jobs.head.sum(-1, keepdims=True), self._in_laws)

    def probabilities(self, states: Sequence[object]) -> Array:
        view, found = self._over_time, []
        for state, place in self._located(states):
            if state.jobs < self._servers:
                times = self._solved.time[..., self._edges[state.jobs] : self._edges[state.jobs + 1]]
                share = times[..., place, None] / times.sum(-1, keepdims=True)
                copies = self._copies(view.head[..., state.jobs, None] * share)
            else:
                jobs, column = (
                    whole_numbers([state.jobs]),
                    self._first * (np.arange(self._first.shape[-1]) == place),
                )
                copies = self._count(view, column).pmf(jobs)
                share = copies[0] / self.number.pmf(jobs)[0]
            passed = self._servers + self._errors.height + float(min(state.jobs, 2**53))
            copies = copies * self._errors.copies(np.ones(1), self._solved.in_a_state[..., None] * passed, 20)
            found.append(np.where(share > _SMALLEST_SHARE, copies, np.nan)[..., 0])
        return np.stack(found, -1)

    @property
    def for_decay_rates(self) -> SteadyState:
        """The errors of R are not bounded along its largest eigenvector, where that has underflowed."""
        needs_roots("a decay rate")


def _product(row: Array, column: Array) -> Array:
    return FLOAT.matmul(row[..., None, :], column)[..., 0]
