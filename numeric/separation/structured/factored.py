"""The measures of a level process from its stable factor. What that cannot vouch for is left to the roots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from derive.models.base import Model
from derive.processes.levels import LevelProcess
from derive.processes.listed import ListedProcess
from derive.processes.states import State, is_structured
from numeric.batch_axis import Numbers
from numeric.kernels.formula import Formula
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, whole_numbers
from numeric.separation.factored.laws import (
    FACTORED,
    Errors,
    FactoredCount,
    FactoredTime,
    Series,
    needs_roots,
)
from numeric.separation.factored.levels import in_floats
from numeric.separation.structured.border import Border, ModulatedBorder, WaitingBelow
from numeric.separation.structured.process import STATES_PER_TERM, StructuredProblem, require_jobs
from numeric.separation.structured.reduction import TIMES_ERROR, Reduction, block_edges, blocks, sums_at
from numeric.separation.structured.tables import Transitions
from numeric.steady_state import Problem, SteadyState, TermTable

_LARGEST_BLOCK = 2000
"""A listed boundary is one dense block. Past this many states the sparse solve of the roots is quicker."""

_MOST_WAITING_PHASES = 400
"""The same for the chain that a waiting job sees."""


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(-1, keepdims=True)


class _Solved:
    """The normalised probabilities, and their errors."""

    def __init__(self, border: Border, numbers: Numbers) -> None:
        interior, table = border.interior, border.table
        self.rates = table.rates_from(values := in_floats(numbers, table.parameters))
        self.values = values
        found = Reduction(border, self.rates)
        self.series, self._width = Series(found.ratio), interior.width
        self.masses = self.lifted(np.ones((*values.shape[:-1], interior.width)))
        sums, residual = self.series.summed(self.masses[..., None])
        higher, further = self.series.summed(found.ratio @ sums)
        total = found.probabilities.sum(-1, keepdims=True) + _dot(found.onward, sums[..., 0])
        self.head, self.lowest, self.onward = (
            x / total for x in (found.probabilities, found.lowest, found.onward)
        )
        self.beyond, self.excess = _dot(self.onward, sums[..., 0]), _dot(self.onward, higher[..., 0])
        """The probability of the levels from ``top`` on, and the mean of the level's excess over ``top``."""
        # The bound of Collatz and Wielandt, on the largest eigenvalue of (I - T)^-1.
        height = 1 + np.where(sums > 0, higher / sums, np.nan).max(-2)
        # A rate's error may enter each level once for each state of a component.
        inputs = FLOAT.eps if numbers.error is None else 4 * numbers.error - 3 * FLOAT.eps
        groups = interior.process.groups
        each = found.level_error + residual + further + inputs * max(2, *(chain.size for chain, _ in groups))
        self.errors = Errors(each, height, found.steps)
        self.errors.common += found.boundary_error

    def lifted(self, values: Array) -> Array:
        """Return the column that takes K levels in a row to the sum of ``values`` over the first of them."""
        rest = self.series.ratio.shape[-1] - self._width
        return np.concatenate([values, np.zeros((*values.shape[:-1], rest))], -1) if rest else values

    def mean(self, values: Array) -> tuple[Array, Array]:
        """Return the mean of a value for each state, which goes on as on the last level, and its error."""
        sums, residual = self.series.summed(self.lifted(values[..., -self._width :])[..., None])
        return _dot(self.head, values) + _dot(self.onward, sums[..., 0]), residual * self.errors.height


class FactoredProcess(SteadyState):
    """Results have the axes (copy, point of a sweep). What needs the roots raises ``Imprecise``."""

    arithmetic = FACTORED

    def __init__(self, border: Border, numbers: Numbers) -> None:
        self._border, self._numbers, self._process = border, numbers, border.interior.process

    @cached_property
    def _solved(self) -> _Solved:
        return _Solved(self._border, self._numbers)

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
        return sums_at(border.table.sources, self._solved.rates * weights, len(border.levels))

    def _rates(self, table: Transitions) -> Array:
        if table.parameters is self._border.table.parameters:
            return table.rates_from(self._solved.values)
        values = in_floats(self._numbers, table.parameters) if table.parameters else np.zeros(0)
        return table.rates_from(values + 0 * self._solved.values[..., :1])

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
        return self._result(FLOAT.within_range(_dot(self._solved.head, self._border.jobs == 0)))

    def _mean_count(self, counts: Array) -> Array:
        """Return the mean of a count that rises by one with each level past the listed states."""
        solved = self._solved
        return FLOAT.within_range(
            _dot(solved.head, counts) + (counts[-1] + 1) * solved.beyond + solved.excess
        )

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
        rates, inside = self._rates(moves), moves.targets >= 0
        exits = sums_at(moves.sources, rates * ~inside, len(below.levels))
        edges = block_edges(below.levels)
        listed = blocks(edges, 0, moves.sources[inside], moves.targets[inside], rates[..., inside])
        left = exits[..., :0, None]
        for start, stop, (down, within, _) in zip(edges, edges[1:], listed, strict=False):
            left = FLOAT.mean_times(within, exits[..., start:stop] + down.sum(-1)) @ (1 + down @ left)
            found.append(left)
        return np.concatenate(found, -2)[..., 0], len(listed) * TIMES_ERROR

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
            sums_at(table.sources, self._rates(table) * left[..., table.targets], size)
            for table, size in ((below.all_jobs, len(border.levels)), (below.falls, border.top * m))
        )
        by_level = falling.reshape(*falling.shape[:-1], -1, m).cumsum(-2)
        starting[..., border.first + m :] += by_level.reshape(falling.shape)[..., :-m]
        found, further = self._solved.mean(starting)
        return on_levels + found, error + further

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
        border, table, below = self._border, self._border.table, self._border.waiting
        rate, further = self._arriving
        before, after = (
            np.maximum(states - border.first, 0) // border.interior.width
            for states in (table.sources, table.targets)
        )
        flows = self._flows(np.maximum(after - before, 0))
        if below:
            flows += sums_at(below.all_jobs.sources, self._rates(below.all_jobs), len(border.levels))
        found, error = self._solved.mean(flows)
        return self._result(FLOAT.within_range(found) / rate, error + further)

    # Laws.

    def _count(self, counts: Array, weights: Array) -> FactoredCount:
        """Return the law of a count, where each state has a weight that goes on as on the last level."""
        solved, (total, error) = self._solved, self._solved.mean(weights)
        errors = Errors(solved.errors.each, solved.errors.height, 0)
        errors.common = 2 * solved.errors.common + error
        head = sums_at(counts, solved.head * weights, counts[-1] + 1)
        column = solved.lifted(weights[..., -self._border.interior.width :])
        weight = 1 / FLOAT.within_range(total)
        return FactoredCount(errors, solved.series, head * weight, weight, solved.onward, column)

    @cached_property
    def level(self) -> FactoredCount:
        """The level, which counts as 0 in the boundary."""
        return self._count(np.maximum(self._border.levels, 0), np.ones_like(self._solved.head))

    @cached_property
    def number(self) -> FactoredCount:
        require_jobs(self._process)
        return self._count(self._border.jobs, np.ones_like(self._solved.head))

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
        return np.stack([self._probability(self._process.read(state)) for state in states], -1)

    def _probability(self, state: State) -> Array:
        border, solved = self._border, self._solved
        if not is_structured(state) or state[0] < border.top:
            return self._result(solved.head[..., border.number(state), None])
        column, one = np.zeros_like(solved.onward), np.ones(1)
        column[..., border.interior.places[state[1]]] = 1
        law = FactoredCount(solved.errors, solved.series, column[..., :0], one, solved.onward, column)
        return law.pmf(whole_numbers([state[0] - border.top]))[..., 0]

    @cached_property
    def wait(self) -> FactoredTime:
        """Service drains the levels ahead of a job by Q = S + T D, which commutes with T (Sengupta 1989)."""
        border, interior, below = self._border, self._border.interior, self._border.waiting
        rate, error = self._arriving
        m, size = interior.width, interior.width + (len(below.levels) if below else 0)
        few_phases = isinstance(border, ModulatedBorder) and size <= m + _MOST_WAITING_PHASES
        if border.span > 1 or border.table.jumps.max() > 1 or (below and not few_phases):
            needs_roots("the law of this wait")
        solved, inner = self._solved, interior.table
        rates, batch = self._rates(inner), solved.head.shape[:-1]

        def matrix(table: Transitions, values: Array, rows: int, columns: int) -> Array:
            places = table.sources * columns + table.targets % columns
            return sums_at(places, values, rows * columns).reshape(*batch, rows, columns)

        serving = interior.serving & (inner.jumps == 0) & (inner.sources != inner.targets)
        within, down = (matrix(inner, rates * kept, m, m) for kept in (serving, inner.jumps < 0))
        arriving, ending = sums_at(inner.sources, rates * (inner.jumps > 0), m), down.sum(-1)
        generator, columns, row = np.zeros((*batch, size, size)), np.ones((*batch, size, 2)), solved.lowest
        generator[..., :m, :m] = within + solved.series.ratio @ down
        leaving = within.sum(-1) + ending
        columns[..., :m, :1], residual = solved.series.summed(arriving[..., None])
        if below:
            falls = matrix(below.falls, self._rates(below.falls), m, size - m)
            moves = matrix(below.moves, self._rates(below.moves), size - m, size - m + 1)
            generator[..., :m, m:], generator[..., m:, m:] = arriving[..., None] * falls, moves[..., :-1]
            leaving, columns[..., m:, 1] = np.concatenate([leaving, moves.sum(-1)], -1), moves[..., -1]
            starts = solved.head[..., below.all_jobs.sources] * self._rates(below.all_jobs)
            row = np.concatenate([row, sums_at(below.all_jobs.targets, starts, size - m)], -1)
            ending = ending * ~falls.any(-1)  # in one state, all completions end a wait or none does
        columns[..., :m, 1] = arriving * ending
        np.einsum("...ii->...i", generator)[...] -= leaving
        # No job starts its wait in a configuration without arrivals, and T leads nowhere from there.
        kept = np.append(np.unique(inner.sources[inner.jumps > 0]), np.arange(m, size))
        errors = Errors(solved.errors.each, solved.errors.height, 0)
        errors.common = solved.errors.common + error + residual * errors.height
        fastest = down.sum(-1).max(-1, keepdims=True)
        generator = generator[..., kept[:, None], kept]
        return FactoredTime(errors, 1 / rate, row[..., kept], generator, columns[..., kept, :], fastest)

    @property
    def sojourn(self) -> NoReturn:  # type: ignore[override]
        needs_roots("the law of the sojourn")

    @property
    def first_passage(self) -> NoReturn:
        """The time that service alone takes to bring the level below 0."""
        needs_roots("the first passage")

    @property
    def for_decay_rates(self) -> SteadyState:
        needs_roots("a decay rate")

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


class FactoredProblem(Problem):
    """A level process whose measures come from the stable factor, and all else from its ``fallback``."""

    perturbs_itself = is_shortcut = True
    hardware = (FACTORED,)

    def __init__(self, with_roots: StructuredProblem) -> None:
        super().__init__(with_roots.model, with_roots.max_terms)
        self.fallback, self._border = with_roots, with_roots.border

    @property
    def kernels(self) -> Mapping[str, Formula]:
        return self.fallback.kernels

    def steady_state(self, arithmetic: Arithmetic) -> FactoredProcess:
        return FactoredProcess(self._border, Numbers())


def process_problem(model: Model, max_terms: int) -> Problem:
    """Return the problem of a level process, which tries the stable factor first if it has one."""
    problem = StructuredProblem(model, max_terms)
    return FactoredProblem(problem) if has_factor(problem.process, max_terms) else problem
