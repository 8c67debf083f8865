"""The scalar measures and tails of the walk in float64, from the matrix G of Neuts and without the trees.

The phases m in the shorter line fall by one at a time, so they are the level of a chain of M/G/1 type. Its
phase is the gap n, which is cut off: a phase of work moves to the shorter line where the gap would grow too
wide. With jockeying the cut at n = r is the model's own. Any leading axis holds the points of a sweep.

The cut and the end of the iteration both move a small flow of probability to other states. Each result is
given the error that such a flow can cause, beside those of the roundings.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from derive.processes.quadrant import QuadrantWalk, Steps, jobs
from numeric.batch_axis import Numbers
from numeric.compensation.listed_wait import ListedWait, NearTail, Tails
from numeric.compensation.problems import RoutingProblem
from numeric.mixtures.laws import TimeLaw
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array
from numeric.separation.factored.laws import FACTORED, Errors, Series, height_of, needs_roots
from numeric.separation.factored.levels import in_floats
from numeric.separation.factored.shortcut import Shortcut
from numeric.steady_state import Problem, SteadyState, TermTable

_AIM = 2e-12
"""The relative error that the cut and the end of the iteration are each chosen for."""

_MOST_ITERATIONS = 80

_CUT_GAIN = 4
"""A bound on a result's relative error, over the share of the waiting jobs that find the widest gap."""

LOADS = (1e-30, 0.9999)
"""Beyond these, the results would leave the range of floats or lack the promised digits."""

_HEAVIEST_TAIL = 0.9991
"""Above this load the estimate of a tail often fails, so a single solve does not find G for one."""


def _level_ratio(r: int, load: float) -> float:
    """Guess the alpha of the slowest product form, by Newton's method for the decay of the total work."""
    lam, x = 2 * load / r, -2 * math.log(load) / (r + 1)
    for _ in range(3):
        terms = [math.exp(j * x) for j in range(1, r + 1)]
        x -= math.log(lam * sum(terms) / 2) * sum(terms) / sum(j * term for j, term in enumerate(terms, 1))
    return math.exp(-2 * x)


def gap_weights(r: int, load: float, jockeying: bool) -> Array:
    """Guess the law of the gap up to its cut, from the slowest product form. No digit rests on this guess."""
    if jockeying:
        return np.full(r + 1, 1 / r)
    lam, alpha, y = 2 * load / r, _level_ratio(r, load), 0.0
    for _ in range(8):  # Newton's method for the ratio of the gap's decay to that of the level
        balance = 1 - (2 + lam) * y + alpha * y**2 + lam * y ** (r + 1)
        y += balance / (2 + lam - 2 * alpha * y - lam * (r + 1) * y**r)
    beyond = math.ceil(math.log(_AIM * r / 2) / math.log(alpha * y))
    return (alpha * y) ** np.maximum(np.arange(-r, beyond + 1), 0) / r


@lru_cache(maxsize=8)
def _tables(steps: Steps, r: int, gaps: int, jockeying: bool) -> tuple[Array, Array]:
    """Return the rates between gaps without arrivals, and what a unit rate of arrivals adds.

    Along the first axis are the moves within level 0, and then those from a higher level by -1, ..., r.
    """
    (m, n), found = np.indices((2, gaps)), np.zeros((2, r + 3, gaps, gaps))
    moves = zip(*(steps(m, n, r, lam, jockeying) for lam in (0, 1)), strict=True)
    for (when, rate, (to_m, to_n)), with_arrivals in moves:
        past, kept = to_n >= gaps, when & ((m > 0) | (to_m == 0))
        places = ((to_m + past + 1) * m)[kept], n[kept], (to_n - 2 * past)[kept]
        found[0][places] += rate
        found[1][places] += with_arrivals.rate - rate
    return found[0], found[1]


class _Levels(NamedTuple):
    """By Ramaswami's recursion, p(m) is the sum over k of p(m - k) times ``ratios[k - 1]``.

    ``lowest`` is a multiple of p(0), as a matrix of one row. ``defects`` is a column with the error of each
    row of G, in which each probability counts by the phases of work that it misplaces.
    """

    lowest: Array
    ratios: Array
    defects: Array


class _Blocks:
    """The rates between gaps: within level 0, and from a higher level down, within it and up by 1, ..., r."""

    def __init__(self, tables: tuple[Array, Array], lam: Array) -> None:
        rates = lam[..., None, None] * tables[1]
        rates += tables[0]
        self.idle, self.down, self.within, *self.up = rates.swapaxes(0, -3)
        self.falling, gaps = FLOAT.row_sums(self.down), np.arange(rates.shape[-1])
        self._misplaced = np.abs(gaps[:, None] - gaps) + 1.0

    def reaching(self, G: Array) -> list[Array]:
        """Return the rates of rising to or past each higher level, highest first, by the gap on entry."""
        found = [self.up[-1]]
        for block in self.up[-2::-1]:
            found.append(found[-1] @ G + block)
        return found

    def defects(self, change: Array) -> Array:
        """Return the phases of work that a change in each row of G moves."""
        return FLOAT.row_sums(np.abs(change) * self._misplaced)


def _interpolated(tables: tuple[Array, Array], lam: Array, weights: Array, goal: float, count: int) -> Array:
    """Guess G at the many points of a sweep, from its values at so many Chebyshev nodes among them.

    No digit rests on a guess, so the iteration at the nodes may subtract, and keep an inverse for some steps.
    It starts from half as many nodes, with half as many digits.
    """
    middle, half = (lam.max() + lam.min()) / 2, (lam.max() - lam.min()) / 2
    nodes = chebpts1(count)
    blocks = _Blocks(tables, known := middle + half * nodes[:, None])
    G = _interpolated(tables, known, weights, goal**0.5, count // 2) if count > 3 else np.eye(len(weights))
    last: tuple[Array, Array] | None = None
    for step in range(_MOST_ITERATIONS):
        moves = blocks.within + blocks.reaching(G)[-1] @ G
        if step == 0 or (count <= 3 and step.bit_count() == 1):
            times = FACTORED.mean_times(moves, blocks.falling)
        change = times @ (blocks.down + moves @ G - (blocks.falling + FLOAT.row_sums(moves))[..., None] * G)
        G = G + change
        if not (blocks.defects(change) @ weights).max() > goal / 4:
            break
        # Anderson's acceleration: of the last two results, take the mixture with the least change.
        earlier, last = last, (G, (change * weights[:, None]).reshape(count, -1))
        if earlier:
            growth = last[1] - earlier[1]
            share = np.vecdot(growth, last[1]) / (np.vecdot(growth, growth) + 1e-300)
            G = G - np.clip(share, -4, 0.5)[:, None, None] * (G - earlier[0])
    at_points, at_nodes = (chebvander(x, count - 1) for x in ((lam[:, 0] - middle) / (half or 1), nodes))
    guess = np.abs(np.tensordot(at_points @ np.linalg.inv(at_nodes), G, 1))
    return guess / FLOAT.row_sums(guess)[..., None]


def _levels(tables: tuple[Array, Array], lam: Array, weights: Array, goal: float) -> _Levels:
    """Iterate G until its rows' defects, times their ``weights``, are below the goal."""
    blocks = _Blocks(tables, lam)
    nodes = 9 + round(8 * len(blocks.up) * np.ptp(lam))  # 25 for all loads from 0 to 1
    many = lam.size > 2 * nodes
    improved = _interpolated(tables, lam, weights, goal, nodes) if many else np.eye(len(weights))
    for _ in range(_MOST_ITERATIONS):
        G, reaching = improved, blocks.reaching(improved)
        back = reaching[-1] @ G
        times = FACTORED.mean_times(blocks.within + back, blocks.falling)
        improved = times @ blocks.down
        if abs(improved.item(1) - G.item(1)) * weights[0] > goal:  # one entry is quicker to test than all
            continue
        if not (blocks.defects(improved - G) @ weights).max() > goal:
            break
    idle = blocks.idle + back
    emptying, idle[..., 0] = idle[..., 0].copy(), 0
    defects = blocks.defects(improved - G) + np.abs(FLOAT.row_sums(G) - 1) * len(reaching) / 4
    lowest = FACTORED.mean_times(idle, emptying)[..., :1, :]
    ratios = np.empty((len(reaching), *times.shape))
    for ratio, rates in zip(ratios, reversed(reaching), strict=True):
        np.matmul(rates, times, out=ratio)
    return _Levels(lowest, ratios, defects[..., None])


class _Solved:
    """The results without their copies, given lambda and its error. Each has a last axis of one."""

    def __init__(self, walk: QuadrantWalk, lam: Array, inputs: Array | float) -> None:
        r = int(walk.phases)
        load = float(lam.max()) * r / 2
        if not LOADS[0] < load < LOADS[1]:
            needs_roots("a load so close to 0 or 1")
        weights = gap_weights(r, load, walk.jockeying)
        tables = _tables(walk.steps, r, len(weights), walk.jockeying)
        aim = _AIM * float(lam.min()) * r / 2 if walk.jockeying else _AIM
        goal = max(aim / (len(weights) + 2 / (1 - load)), 8 * FLOAT.eps)
        lowest, ratios, defects = _levels(tables, lam, weights, goal)

        series, rises = Series(ratios.sum(0)), np.tensordot(np.arange(1.0, r + 1), ratios, 1)
        sums, residual = series.summed(np.ones_like(defects))
        busy = series.ratio @ sums
        columns = rises @ sums, busy, series.ratio[..., -1:], series.ratio @ defects
        higher, further = series.summed(np.concatenate(columns, -1))
        self._lowest = lowest = lowest / (lowest @ sums)
        self._sums = sums
        self._ratios, self._rises, self._busy, self._phases = ratios, rises, busy, higher[..., :1]
        self.prob_empty, self.prob_wait = lowest[..., 0], (lowest @ busy)[..., 0]
        self.mean_phases, _, at_cut, misplaced = (lowest @ higher).swapaxes(0, -1).reshape(4, *lam.shape)

        height = height_of(sums, higher[..., 1:2])
        self._misplaced = 2 * np.abs(misplaced)
        each = self._misplaced / self.prob_wait + residual + further + inputs + r * FLOAT.eps / 4
        self.errors = Errors(each, height, len(weights))
        self.error_of_mean = self.errors.common + each * height
        if not walk.jockeying:
            self.errors.common += (cut := _CUT_GAIN * np.abs(at_cut) / self.prob_wait)
            self.error_of_mean += cut

    @cached_property
    def tails(self) -> Tails:
        """The tails of the number of phases in the shorter line. A single solve is a sweep of one point."""
        if self._lowest.ndim == 2:
            return Tails(self._lowest[None], self._ratios[:, None], self._sums)
        return Tails(self._lowest, self._ratios, self._sums)

    def waiting_jobs(self) -> tuple[Array, Array]:
        """Return the mean number that wait with jockeying, and its relative error.

        Beyond the first r levels, the sums of p(m) over each remainder of m come from the roots of unity.
        The recursion's first step is kept out of them, as it would swamp the rest in light traffic.
        """
        lowest, ratios, r = self._lowest, self._ratios, len(self._ratios)
        m, n = np.arange(1, r + 1), np.arange(r + 1)
        turns = np.exp(2j * np.pi / r * (np.outer(m, m) % r))
        turned = (turns @ ratios.reshape(r, -1)).reshape(ratios.shape)
        rows = FLOAT.solve((np.eye(r + 1) - turned).mT, (lowest @ turned @ turned).mT)
        later = (turns.conj() @ rows.reshape(r, -1)).real.reshape(rows.shape[:-1]).swapaxes(0, -2) / r
        first = (lowest @ ratios)[..., 0, :].swapaxes(0, -2)
        phases = (lowest @ self._rises @ self._busy + lowest @ ratios.sum(0) @ self._phases)[..., 0, 0]
        rounds = (phases - later.sum(-1) @ m) / r
        found = ((first + later) * (jobs(m[:, None], n, r) - 2)).sum((-2, -1)) + 2 * rounds
        found, mass = found[..., None], np.abs(later.sum((-2, -1)))[..., None]
        # In light traffic the result is far below the probability of waiting, so a misplaced flow matters.
        return found, self.error_of_mean + (5 * mass * self.error_of_mean + r * self._misplaced) / np.abs(
            found
        )


class FactoredWalk(SteadyState):
    """Results have the axes (copy, point of a sweep). What needs the trees raises ``Imprecise``."""

    arithmetic = FACTORED

    def __init__(self, walk: QuadrantWalk, numbers: Numbers) -> None:
        self._walk, self._numbers = walk, numbers
        self._inputs = 2 * FLOAT.eps if numbers.error is None else 4 * numbers.error

    @cached_property
    def _solved(self) -> _Solved:
        return _Solved(self._walk, self._rates[0] / self._rates[1], self._inputs)

    @cached_property
    def _rates(self) -> tuple[Array, Array, Array]:
        """The arrival rate, the rate of a phase, and the load."""
        walk = self._walk
        found = in_floats(self._numbers, [walk.arrival_rate, walk.phase_rate, walk.load])
        return found[..., :1], found[..., 1:2], found[..., 2:]

    def _chance(self, x: Array) -> Array:
        errors = self._solved.errors
        return errors.copies(x, errors.common, 0)[..., 0]

    @cached_property
    def _queue(self) -> tuple[Array, Array]:
        """The mean number that wait, and its relative error."""
        solved, (arrival_rate, phase_rate, _) = self._solved, self._rates
        if self._walk.jockeying:
            return solved.waiting_jobs()
        return solved.mean_phases * arrival_rate / phase_rate, solved.error_of_mean

    def _mean(self, in_service: bool, per_job: bool) -> Array:
        """Return the mean number that wait, perhaps with those in service, or their time by Little's law."""
        (found, error), (arrival_rate, _, load) = self._queue, self._rates
        found = found + 2 * load if in_service else found
        return self._solved.errors.copies(found / arrival_rate if per_job else found, error, 0)[..., 0]

    @property
    def load(self) -> Array:
        return self._chance(self._rates[2])

    @property
    def arrival_rate(self) -> Array:
        return self._chance(self._rates[0])

    @property
    def prob_empty(self) -> Array:
        return self._chance(self._solved.prob_empty)

    @property
    def prob_wait(self) -> Array:
        return self._chance(self._solved.prob_wait)

    @property
    def mean_queue(self) -> Array:
        return self._mean(in_service=False, per_job=False)

    @property
    def mean_wait(self) -> Array:
        return self._mean(in_service=False, per_job=True)

    @property
    def mean_number(self) -> Array:
        return self._mean(in_service=True, per_job=False)

    @property
    def mean_sojourn(self) -> Array:
        return self._mean(in_service=True, per_job=True)

    def _time(self, own: int, mean: Callable[[], Array]) -> TimeLaw:
        def listed() -> ListedWait:
            return ListedWait(self._solved.tails, self._solved.errors, self._rates[1], own, mean)

        if self._walk.jockeying:
            needs_roots("a distribution")
        if self._numbers.batch_axes:
            return listed()
        _, rate, load = (x.item() for x in self._rates)
        if not LOADS[0] < load < _HEAVIEST_TAIL:
            needs_roots("a distribution at a load so close to 0 or 1")
        return NearTail(listed, rate, _level_ratio(int(self._walk.phases), load))

    @cached_property
    def wait(self) -> TimeLaw:
        return self._time(0, lambda: self.mean_wait)

    @cached_property
    def sojourn(self) -> TimeLaw:
        return self._time(int(self._walk.phases), lambda: self.mean_sojourn)

    @property
    def number(self) -> NoReturn:
        needs_roots("a distribution")

    number_at_arrival = number

    @property
    def terms(self) -> TermTable:
        needs_roots("a product form")

    def probabilities(self, states: Sequence[object]) -> Array:
        needs_roots("the probability of a state")


class FactoredRouting(Shortcut[RoutingProblem]):
    """A ``ShortestDelay`` model whose scalar measures and nearer tails come from G, if they can."""

    process: QuadrantWalk

    def steady_state(self, arithmetic: Arithmetic) -> FactoredWalk:
        return FactoredWalk(self.process, Numbers())


def with_matrix(problem: RoutingProblem) -> Problem:
    """Return the problem that tries G first, unless the user has said where to cut the series."""
    if (problem.depth, problem.n_bar) != (None, None):
        return problem
    return FactoredRouting(problem.model, problem.max_terms, lambda *_: problem)
