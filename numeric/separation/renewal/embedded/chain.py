"""Solve the chain at arrivals, for one model or for the points of a sweep."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy

from derive.processes.queue import QueueProcess
from derive.values import Expr
from numeric.batch_axis import Columns, Numbers
from numeric.precision.arithmetic import EXTENDED, FLOAT, Arithmetic, Array, Imprecise
from numeric.separation.phase_arrivals.servers import Servers
from numeric.separation.renewal.embedded.boundary import Boundary, boundary, times_two_to
from numeric.separation.renewal.embedded.events import REMAINDER_ERROR, Events
from numeric.separation.renewal.embedded.levels import Level, Levels, smallest
from numeric.separation.renewal.embedded.light_traffic import in_light_traffic
from numeric.separation.renewal.embedded.rate_matrix import HEAVY, RateMatrix, rate_matrix
from numeric.separation.renewal.embedded.series import Coefficients, rounded

_LARGEST_CUT = 1e-15
_FEWEST_SQUARINGS, _MOST_SQUARINGS = 5, 17

_NARROW, _WIDEST_IN_EXTENDED = 24, 50
"""Wider levels take split products, in heavy traffic and in any. Their small entries gain no digits."""

_MOST_IN_LIGHT_TRAFFIC = 12
"""With more servers, R may be below the range of floats although many of them are busy."""


class Solved(NamedTuple):
    """The steady state, with the points of a sweep on the first axis.

    The top level has c to c + K - 1 jobs, for batches of up to K. ``shift`` takes a row over it to the row
    for one job more. Between arrivals it moves by the ``generator``, and completions take it below c jobs at
    the rates ``ending``. ``found``, ``time`` and ``powers`` are those of ``Boundary``, and ``ahead`` is what
    a job has ahead of it on the top level, before that level's power of 2. Relative errors are ``each`` for
    every level that is passed, or ``in_means`` in a mean, and ``common`` besides. A single state has
    ``in_a_state`` more for every level.
    """

    shift: Array
    generator: Array
    ending: Array
    found: Array
    time: Array
    powers: Array
    ahead: Array
    in_means: Array
    each: Array
    common: Array
    in_a_state: Array


def places_in_batch(batch: Array) -> Array:
    """Return the chances that a job has 0, 1, ... jobs ahead of it in its own batch."""
    later = np.cumsum(batch[..., ::-1], -1)[..., ::-1]
    return later / later.sum(-1, keepdims=True)


class _InFloats(NamedTuple):
    """A solve in float64, with its errors, from which one in extended floats can start."""

    top: RateMatrix
    low: Boundary
    each: Array
    in_a_state: Array


def _foreseen(jobs: int, offered: float, service: float, decay: float, k: Array) -> Array:
    """Guess the logarithm of the chance of so many jobs, k steps after an arrival and if no other comes.

    The jobs in service leave one by one, each after ``service`` steps, while the line shrinks at the rate
    ``decay``. Regular arrivals make few jobs rarer than Poisson ones do, which doubling the load allows for.
    """
    peak = service * math.log(max(2 * offered / jobs, 1))
    logs = -2 * offered * np.exp(-k / service) - jobs / service * k
    highest = -min(2 * offered, jobs) - jobs / service * peak
    return np.where(k > peak, np.fmax(logs, highest - decay * (k - peak)), logs)


def _boundary(levels: Levels, coefficients: Coefficients, top: RateMatrix, load: float) -> Boundary:
    """Take as many terms as each level is likely to need, and more if those left out turn out to matter."""

    def rows_for(times: int, level: Level) -> Array:
        powers = partial(_foreseen, level.jobs[0], load * levels.servers, levels.longest_service, top.decay)
        count = max(top.terms, coefficients.enough(powers=powers) + min(levels.servers // 64, 32))
        return coefficients.first(min(rounded(times * count), coefficients.most))

    for times in (1, 2, 4):
        solved = boundary(levels, top.within, partial(rows_for, times))
        if not (solved.cut > _LARGEST_CUT * levels.arithmetic.eps / FLOAT.eps).any():
            break
        if rows_for(times, levels.each[-1]).shape[-1] == coefficients.most:
            break
    return solved


def _errors(levels: Levels, top: RateMatrix, entered: Array) -> list[Array]:
    """Return the relative error of R for means, for any power of R, and for a single state.

    To first order, the error of a power of R is a sum of errors of R between lower powers. So R is judged
    between rows and columns that go from the first ones to its largest eigenvectors, where a slow phase shows
    however seldom it is entered. For a mean, they count only as much as the levels that they stand for.
    """
    A, power = levels.arithmetic, top.ratio
    left = (entered / entered.sum(-1, keepdims=True)).astype(A.dtype)[..., None, :]
    right, mass = 0 * left.mT + 1, 0 * left[..., :1] + 1
    masses, scale = [mass], mass
    for squaring in range(1, _MOST_SQUARINGS + 1):
        largest = power.max((-2, -1), keepdims=True)
        power, scale = power / largest, scale * largest
        if not (scale > np.finfo(A.dtype).tiny).any():  # no result that is in range holds such a power
            break
        row, column = left[..., -1:, :] @ power, power @ right[..., -1:]
        total = row.sum(-1, keepdims=True)
        left = np.concatenate([left, row / total], -2)
        right = np.concatenate([right, column / column.max(-2, keepdims=True)], -1)
        masses.append(masses[-1] * total * scale * (2 if squaring > _FEWEST_SQUARINGS else 1))
        if squaring >= _FEWEST_SQUARINGS and not (right[..., -1] < 0.999 * right[..., -2]).any():
            break
        power, scale = power @ power, scale * scale
    least, shares = 1e-40 * smallest(A), np.minimum(16 * np.concatenate(masses, -2), 1)
    errors, worst = np.zeros(()), np.zeros(())
    for matrix, bound, onward in top.errors:
        flows, lost, ends = left @ matrix + least, left @ bound, right if onward is None else onward @ right
        relative = lost @ ends / (flows @ ends)
        if onward is not None and not top.heavy:
            # However few completions there are, a change of R D moves R by at most its size in each step.
            absolute = 100 * levels.rate * bound.sum(-1).max(-1)[..., None, None]
            relative = np.fmin(relative, absolute / (left @ top.ratio @ right))
        errors, worst = errors + relative, worst + (lost / flows).max((-2, -1))
    found = (errors * shares * shares.mT).max((-2, -1)), errors.max((-2, -1)), worst
    return [np.asarray(error, float) for error in found]


def _error_of_mixing(levels: Levels, top: RateMatrix, low: Boundary) -> Array:
    """Return the relative error in the shares of the configurations, which R itself may hardly feel.

    A step between two of them that is seldom taken may be the only way out of a slow phase. Its error counts
    once for each step of the longest service, but for no more than its own relative error.

    The system may also empty mostly from a configuration that is rare on the top level. So the error of the
    flow into each one counts in full, unless the empty system is too likely to feel it.
    """
    (_, bound, starts), size = top.errors[-1], top.within.shape[-1]
    errors, times = (bound @ starts) * (1 - np.eye(size)), low.time[..., -size:]
    of_steps = np.fmin(errors / top.within, errors * levels.longest_service).sum(-1).max(-1)
    misplaced = (times[..., None, :] @ errors)[..., 0, :]
    of_flows = misplaced / (times * (1 - np.einsum("...ii->...i", top.within)))
    beside_empty = times_two_to(
        misplaced * levels.longest_service / low.time[..., :1], low.powers[..., -1:] - low.powers[..., :1]
    )
    return of_steps + np.fmin(of_flows, beside_empty).max(-1)


def _on_top(levels: Levels, within: Array) -> tuple[Array, Array]:
    """Return the ``generator`` and the rates ``ending`` of ``Solved``, given the step of the top level."""
    return (within - np.eye(within.shape[-1])) / levels.step[..., None], levels.above[0].sum(-1) / levels.step


class Chain:
    """The chain of one queue. ``parameters`` lists all that is evaluated of its model."""

    def __init__(self, process: QueueProcess, events: Events) -> None:
        self.process, self._events = process, events
        self.servers = Servers([(law, int(count)) for law, count in process.services], process.ranks)
        self.batch: tuple[Expr, ...] = process.batch or (sympy.S.One,)
        rates = (*self.batch, *self.servers.parameters)
        self.parameters = (process.load, process.gap_law.mean, events.shape, *rates)
        self._in_floats: _InFloats | None = None

    def values(self, A: Arithmetic, numbers: Numbers) -> Array:
        """Return the ``parameters`` along the last axis."""
        positive = iter(numbers(A, [x for x in self.parameters if x != 0]))
        found = [next(positive) if x != 0 else A.ratio(0) for x in self.parameters]
        if not isinstance(numbers, Columns):
            return np.array(found)
        return np.concatenate([np.broadcast_to(x.real, (numbers.count, 1)) for x in found], -1)

    def solve(self, A: Arithmetic, values: Array, error: Array | None) -> Solved:
        """Solve for parameters with a relative ``error``. Points that take like work are solved together."""
        if values.ndim == 1:
            return self._together(A, values, A.eps)
        assert error is not None
        load, mean, shapes = values[:, :3].T
        steps = -self.servers.blocks(A, self._rates(values), self.servers.count).moves.min((-2, -1)) * mean
        slack = np.where(load > HEAVY, np.ceil(np.log2((1 - HEAVY) / (1 - load)) / 2), 0)
        sizes, forms = (np.floor(np.log2(x / x.min()) / 1.5) for x in (steps, shapes))
        kinds = (slack * 1000 + sizes) * 1000 + forms
        whole: list[Array] = []
        for kind in np.unique(kinds):
            places = np.flatnonzero(kinds == kind)
            try:
                part = self._together(A, values[places], error[places].max())
            except Imprecise:
                continue
            whole = whole or [np.full((len(values), *x.shape[1:]), np.nan, x.dtype) for x in part]
            for array, x in zip(whole, part, strict=True):
                array[places] = x
        if not whole:
            raise Imprecise("the chain at arrivals could not be solved at any point")
        return Solved(*whole)

    def _rates(self, values: Array) -> Array:
        return values[..., 3 + len(self.batch) :]

    def _if_light(self, levels: Levels, coefficients: Coefficients, shape: Array) -> Solved | None:
        """Solve one model whose R is below the range of float64. Two bounds on R rule most others out.

        It is at least the chance of no event, and by Jensen's inequality that of staying in one configuration
        for the mean interarrival time.
        """
        if levels.reach > 1 or levels.servers > _MOST_IN_LIGHT_TRAFFIC or not coefficients.underflow:
            return None
        if np.exp(levels.rate * (levels.each[-1].within.diagonal().max() - 1)) > smallest(FLOAT):
            return None
        rate, count = EXTENDED.dtype(levels.rate), int(2 * levels.rate)
        precise = Coefficients(EXTENDED, self._events, EXTENDED.convert(shape), rate, FLOAT.eps, count)
        if not (light := in_light_traffic(levels, precise)):
            return None
        ratio, low, each = light
        rounding = np.array(
            4 * FLOAT.eps
        )  # only the first power of R is in range, and a wait does not use it
        errors = rounding, rounding, REMAINDER_ERROR + each * (levels.servers + 2), low.worst_cut
        return Solved(
            ratio, *_on_top(levels, levels.each[-1].within), *low[:3], low.found[-len(ratio) :], *errors
        )

    def _together(self, A: Arithmetic, values: Array, error: float) -> Solved:
        load, shapes, batch = values[..., 0], values[..., 2], values[..., 3 : 3 + len(self.batch)]
        levels = Levels(A, self.servers, self._rates(values), batch, values[..., 1:2])
        if (shapes == shapes.flat[0]).all():
            shapes = np.asarray(shapes.flat[0])
        size, jobs, rough = levels.each[-1].within.shape[-1], levels.each[-1].jobs, self._in_floats
        if A is not FLOAT and size > _WIDEST_IN_EXTENDED and not rough:
            raise Imprecise("the levels are too wide for extended floats")
        start = rough.top if rough else None
        split = start is not None and size > (_NARROW if start.heavy else _WIDEST_IN_EXTENDED)
        count = start.terms * 3 // 2 if start else 0
        coefficients = Coefficients(A, self._events, shapes, levels.rate, error, count)
        if A is FLOAT and values.ndim == 1 and (light := self._if_light(levels, coefficients, shapes)):
            return light
        top = rate_matrix(levels, coefficients, load, start, split)
        # The errors of the boundary do not grow with the length of the line, so float64 may do for it.
        low = rough.low if rough and split else _boundary(levels, coefficients, top, float(load.max()))
        width, shift, ahead = size // len(jobs), top.ratio, low.found[..., -size:]
        if len(jobs) > 1:
            shift = np.eye(size, k=-width) + 0 * shift
            shift[..., -width:] = top.ratio[..., :width]
            sources = range(max(jobs[0] - len(jobs), 0), jobs.stop)
            joining = levels.joining(sources, jobs, places_in_batch(batch))
            found, powers = (x[..., None, -joining.shape[-2] :] for x in (low.found, low.powers))
            ahead = (times_two_to(found, powers - powers[..., -1:]) @ joining)[..., 0, :]
        in_means, each, worst = _errors(levels, top, low.entered)
        common = REMAINDER_ERROR + error * top.terms / 8 + low.cut * (levels.servers + levels.rate)
        common = common + _error_of_mixing(levels, rough.top if rough and split else top, low)
        if rough and split:
            common, worst = common + rough.each * (levels.servers + 1), worst + rough.in_a_state
        elif A is FLOAT and values.ndim == 1 and each + low.cut < 1e-9:
            self._in_floats = _InFloats(top, low, each, worst)
        errors = in_means, each, np.asarray(common, float), worst + low.worst_cut
        return Solved(shift, *_on_top(levels, top.within), *low[:3], ahead, *errors)
