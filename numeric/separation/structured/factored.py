"""The measures of a level process from its stable factor. What that cannot vouch for is left to the roots."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NoReturn

import numpy as np

from derive.models.base import Model
from derive.processes.levels import LevelProcess
from derive.processes.listed import ListedProcess
from derive.processes.states import is_structured
from numeric.batch_axis import Numbers
from numeric.precision.arithmetic import EXTENDED, FLOAT, Arithmetic, Array, whole_numbers
from numeric.precision.arithmetic.hardware import SMALLEST
from numeric.separation.factored.laws import (
    FACTORED,
    Errors,
    Factored,
    FactoredCount,
    FactoredTime,
    after_powers,
    needs_roots,
)
from numeric.separation.factored.levels import in_floats
from numeric.separation.factored.shortcut import Shortcut
from numeric.separation.structured.border import Border, ServicePhases, WaitingBelow
from numeric.separation.structured.factored_times import time_of_a_job
from numeric.separation.structured.process import STATES_PER_TERM, StructuredProblem, require_jobs
from numeric.separation.structured.reduction import TIMES_ERROR, Blocks, Solved, block_edges, dot, joined
from numeric.separation.structured.sparse import gather
from numeric.steady_state import Problem, SteadyState, TermTable

_LARGEST_BLOCK = 2000
"""A listed boundary is one dense block. Past this many states the sparse solve of the roots is quicker."""

_WIDEST_IN_EXTENDED = 300
_IN_EXTENDED = Factored()
"""The second attempt, for heavy traffic: the levels that repeat are solved in extended floats."""


def _rises_above_zero(border: Border) -> Array:
    """Return for each transition by how much it raises the level, which counts as 0 in the boundary."""
    before, after = (
        np.maximum(states - border.first, 0) // border.interior.width
        for states in (border.table.sources, border.table.targets)
    )
    return np.maximum(after - before, 0.0)


def _waiting_blocks(border: Border, pattern: Hashable, batch_axes: int) -> tuple[Blocks, int]:
    """Return the blocks of the phases below level 0, which have this pattern, and their number of levels."""
    below = border.waiting
    assert below
    edges = block_edges(below.levels)
    return Blocks(joined(edges, batch_axes), 0, below.moves.sources, below.moves.targets), len(edges) - 1


class FactoredProcess(SteadyState):
    """Results have the axes (copy, point of a sweep). What needs the roots raises ``Imprecise``."""

    arithmetic = FACTORED

    def __init__(self, border: Border, numbers: Numbers, for_levels: Arithmetic = FLOAT) -> None:
        self._border, self._numbers, self._process = border, numbers, border.interior.process
        self._for_levels = for_levels

    @cached_property
    def _solved(self) -> Solved:
        return Solved(self._border, self._numbers, self._for_levels)

    def _result(self, x: Array, error: Array | float = 0) -> Array:
        """Return a number with its copies, given the ``error`` that it has beyond that of a probability."""
        errors = self._solved.errors
        return errors.copies(x, errors.common + error, 0)[..., 0]

    def _mean(self, x: Array, error: Array | float = 0) -> Array:
        """The same for a result with one more sum over the levels."""
        errors = self._solved.errors
        return self._result(x, error + errors.each * errors.height)

    def _flows(self, weights: Array) -> Array:
        """Return for each state the sum of its transitions' rates times their weights."""
        border = self._border
        return gather(FLOAT, border.table.sources, self._solved.rates * weights, len(border.levels))

    # Means.

    @property
    def load(self) -> Array:
        return self._result(in_floats(self._numbers, [self._process.load]))

    @cached_property
    def _arriving(self) -> tuple[Array, Array | float]:
        """The arrival rate, and its error beyond that of a probability."""
        require_jobs(self._process)
        if (rate := self._process.arrival_rate) is not None:
            return in_floats(self._numbers, [rate]), 0
        found, error = self._solved.mean(self._flows(np.maximum(self._border.table.jumps, 0)))
        return FLOAT.within_range(found), error + self._solved.errors.common

    @property
    def arrival_rate(self) -> Array:
        return self._result(*self._arriving)

    @property
    def prob_empty(self) -> Array:
        require_jobs(self._process)
        return self._result(FLOAT.within_range(dot(self._solved.head, self._border.jobs == 0)))

    def _mean_count(self, counts: Array) -> Array:
        """Return the mean of a count that rises by one with each level past the listed states."""
        solved = self._solved
        return FLOAT.within_range(dot(solved.head, counts) + (counts[-1] + 1) * solved.beyond + solved.excess)

    @cached_property
    def _mean_number(self) -> Array:
        require_jobs(self._process)
        return self._mean_count(self._border.jobs)

    @property
    def mean_number(self) -> Array:
        return self._mean(self._mean_number)

    @property
    def mean_sojourn(self) -> Array:
        rate, error = self._arriving
        return self._mean(self._mean_number / rate, error)

    def _remaining(self, below: WaitingBelow) -> tuple[Array, float]:
        """Return the mean wait that is left in each phase below level 0, and its error."""
        moves, found = below.moves, list[Array]()
        pattern = below.size, moves.columns[:2].tobytes()
        blocks, count = self._border.once(_waiting_blocks, pattern, self._numbers.batch_axes)
        rates = self._solved.rates_of(moves)
        if rates.ndim > 1 and (rates == rates[0]).all():  # as in a sweep over the arrivals
            rates = rates[:1]
        exits = gather(FLOAT, moves.sources, rates * (moves.targets < 0), below.size)
        left = exits[..., :0, None]
        for (start, stop), (down, within, _) in zip(
            pairwise(blocks.edges), blocks.filled(rates), strict=True
        ):
            times = FACTORED.mean_times(within, exits[..., start:stop] + FLOAT.row_sums(down))
            found.append(left := times @ (1 + down @ left))
        return np.concatenate(found, -2)[..., 0], count * TIMES_ERROR

    @cached_property
    def _mean_queue(self) -> tuple[Array, Array | float]:
        """The mean number of jobs that have not started service, and its error beyond that of a mean.

        Whenever the level is above n, one job waits with the level n ahead of it. From there it may fall
        into the phases below level 0, where other jobs start their waits.
        """
        border = self._border
        below = None if border.level_is_queue else border.waiting
        on_levels = self._mean_count(np.maximum(border.levels, 0))
        if below is None:
            return on_levels, 0
        require_jobs(self._process)
        (left, error), m = self._remaining(below), border.interior.width
        starting, falling = (
            gather(FLOAT, table.sources, self._solved.rates_of(table) * left[..., table.targets], size)
            for table, size in ((below.all_jobs, len(border.levels)), (below.falls, border.top * m))
        )
        by_level = falling.reshape(*falling.shape[:-1], -1, m).cumsum(-2)
        starting[..., border.first + m :] += by_level.reshape(falling.shape)[..., :-m]
        found, further = self._solved.mean(starting)
        return on_levels + found, (error + further) * found / (on_levels + found)

    @property
    def mean_queue(self) -> Array:
        return self._mean(*self._mean_queue)

    @property
    def mean_wait(self) -> Array:
        self._border.waiting  # noqa: B018  # a process may have a queue, and yet no waits
        (queue, error), (rate, further) = self._mean_queue, self._arriving
        return self._mean(queue / rate, error + further)

    @property
    def prob_wait(self) -> Array:
        """A job waits if it raises the level above 0, or starts in a phase below level 0."""
        border, below = self._border, self._border.waiting
        rate, further = self._arriving
        flows = self._flows(border.once(_rises_above_zero))
        if below:
            flows += gather(
                FLOAT, below.all_jobs.sources, self._solved.rates_of(below.all_jobs), len(border.levels)
            )
        found, error = self._solved.mean(flows)
        return self._result(FLOAT.within_range(found) / rate, error + further)

    # Laws.

    def _count(self, counts: Array, weights: Array | None = None) -> FactoredCount:
        """Return the law of a count: over time, or with weights that go on as on the last level."""
        solved, m = self._solved, self._border.interior.width
        if self._for_levels is not FLOAT and not solved.head[self._border.live].min() > SMALLEST:
            needs_roots("a far tail of states so rare")  # its range would hide that they underflowed
        if weights is None:
            head, weight = gather(FLOAT, counts, solved.head, counts[-1] + 1), np.ones(1)
            return FactoredCount(solved.errors, solved.series, head, weight, solved.onward, solved.masses)
        total, error = solved.mean(weights)
        errors = Errors(solved.errors.each, solved.errors.height, 0)
        errors.common = 2 * solved.errors.common + error
        head = gather(FLOAT, counts, solved.head * weights, counts[-1] + 1)
        column, weight = solved.lifted(weights[..., -m:]), 1 / FLOAT.within_range(total)
        return FactoredCount(errors, solved.series, head * weight, weight, solved.onward, column)

    @cached_property
    def level(self) -> FactoredCount:
        """The level, which counts as 0 in the boundary."""
        return self._count(np.maximum(self._border.levels, 0))

    @cached_property
    def number(self) -> FactoredCount:
        require_jobs(self._process)
        return self._count(self._border.jobs)

    @cached_property
    def number_at_arrival(self) -> FactoredCount:
        require_jobs(self._process)
        return self._count(self._border.jobs, self._flows(self._border.table.jumps > 0))

    @property
    def number_at_departure(self) -> FactoredCount:
        if self._border.table.jumps.max() > 1:
            needs_roots("the number that a job of a batch leaves behind")
        return self.number_at_arrival

    def probabilities(self, states: Sequence[object]) -> Array:
        border, read = self._border, list(map(self._process.read, states))
        levels = [state[0] if is_structured(state) else -1 for state in read]
        steps, rows = np.unique(whole_numbers([max(n - border.top, 0) for n in levels]), return_inverse=True)
        # A state above the border counts as its like on the level ``top``, in that level's place.
        places = np.array(
            [
                border.number(s if n < border.top else (border.top, s[1]))
                for n, s in zip(levels, read, strict=True)
            ]
        )
        solved, listed = self._solved, len(border.levels)
        by_level = after_powers(solved.onward, solved.series.squares, steps)
        higher = np.asarray(by_level[..., rows, np.maximum(places - listed, 0)], float)
        found = np.where(places < listed, solved.head[..., np.minimum(places, listed - 1)], higher)
        return solved.errors.copies(found, solved.errors.common + solved.errors.each * steps[rows], 0)

    def _time(self, phases: WaitingBelow | ServicePhases | None) -> FactoredTime:
        if self._for_levels is not FLOAT:
            needs_roots("a time in such heavy traffic")
        return time_of_a_job(self._border, phases, *self._arriving, self._solved)

    @cached_property
    def wait(self) -> FactoredTime:
        law = self._time(self._border.waiting)
        law.never_zero = self._border.all_jobs_wait
        return law

    @property
    def first_wait(self) -> FactoredTime:
        if self._border.table.jumps.max() > 1:
            needs_roots("the wait of the first job of a batch")
        return self.wait

    @cached_property
    def sojourn(self) -> FactoredTime:
        self._border.waiting  # noqa: B018  # refuses a process without waits
        return self._time(self._border.service_phases)

    @property
    def first_passage(self) -> NoReturn:
        """The time that service alone takes to bring the level below 0."""
        needs_roots("the first passage")

    @property
    def terms(self) -> TermTable:
        needs_roots("a product form")


def has_factor(process: LevelProcess, max_terms: int) -> bool:
    """Say whether a process has a steady state whose blocks are small enough for dense matrices."""
    span = max(process.reach, process.depth)
    listed = process.boundary_size if isinstance(process, ListedProcess) else 0
    sizes = process.reach * process.width, listed, span * process.width
    within_limits = sizes[0] <= max_terms and process.boundary_size <= STATES_PER_TERM * max_terms
    return process.has_boundary and process.reach > 0 and within_limits and max(sizes) <= _LARGEST_BLOCK


class FactoredProblem(Shortcut[StructuredProblem]):
    """A level process whose measures come from the stable factor, and all else from its ``fallback``."""

    @cached_property
    def hardware(self) -> Sequence[Arithmetic]:  # type: ignore[override]
        border = self.fallback.border
        if EXTENDED.bits > FLOAT.bits and border.span * border.interior.width <= _WIDEST_IN_EXTENDED:
            return FACTORED, _IN_EXTENDED
        return (FACTORED,)

    def steady_state(self, arithmetic: Arithmetic) -> FactoredProcess:
        return FactoredProcess(self.fallback.border, Numbers(), FLOAT if arithmetic is FACTORED else EXTENDED)


def process_problem(model: Model, max_terms: int) -> Problem:
    """Return the problem of a level process, which tries the stable factor first if it has one."""
    problem = FactoredProblem(model, max_terms, StructuredProblem)
    return problem if has_factor(problem.fallback.process, max_terms) else problem.fallback
