"""The levels with idle servers, by state reduction from the top down. Nothing is subtracted.

Just after an arrival, level n + 1 holds the row of level n times R_n. To find R_n it is enough to know what
comes down to level n during an interarrival time, from a unit on level n + 1 and all that this implies on the
levels above. There are two ways to follow that, of which the one with fewer multiplications is taken.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from numeric.precision.arithmetic import EXTENDED, FLOAT, Array, Imprecise
from numeric.separation.factored.laws import inverse
from numeric.separation.renewal.embedded.levels import EMPTY, Level, Levels, smallest
from numeric.separation.renewal.embedded.series import AFTER, AT_END, DURING, LAST, left_out, power_series

_MOST_WORK = 6e11
"""The limit on the operations in float64. Extended floats take about 60 times as long."""

_CALL = 6e4
"""A call of NumPy takes as long as so many operations."""

_MOST_ENTRIES = 6e7
_FEW_STATES = 100

Rows: TypeAlias = Callable[[Level], Array]
"""Gives the coefficients, with as many terms as it takes to find the chances of being on a level."""


def step_of(levels: list[Level]) -> Array:
    """Return the step of the uniformised servers on all these levels, as one matrix."""
    edges, top = [0, *accumulate(level.within.shape[-1] for level in levels)], levels[-1].within
    step, spans = (
        np.zeros((*top.shape[:-2], edges[-1], edges[-1]), top.dtype),
        [slice(*x) for x in pairwise(edges)],
    )
    for n, level in enumerate(levels):
        step[..., spans[n], spans[n]] = level.within
        if n:
            step[..., spans[n], spans[n - 1]] = level.down
    return step


class _Descent(ABC):
    """Gives the series for each level, from the top down, with the axes (..., series, from, to)."""

    left_out: Array
    """The factors of ``series.left_out``, with a last axis for the states, or of one if all have the same."""

    @abstractmethod
    def on(self, n: int) -> tuple[Array, Array]:
        """Return the series from level n to itself, and those to it from level n + 1 and above."""

    @abstractmethod
    def merge(self, ratio: Array) -> None:
        """Count the levels above as a part of that level, given its R_n."""


class _AsOneMatrix(_Descent):
    """Sums the series for all levels at once, in few products of large matrices."""

    def __init__(self, levels: list[Level], rows: Array, rows_for: Rows) -> None:
        edges = [0, *accumulate(level.within.shape[-1] for level in levels)]
        self._spans, step = [slice(*pair) for pair in pairwise(edges)], step_of(levels)
        if edges[-1] < _FEW_STATES or len(levels) == 1:
            self._sums, self.left_out = power_series(step, rows)[0], left_out(rows)[..., None]
        else:
            from numeric.separation.renewal.embedded.columns import blocks_of, series_by_columns

            firsts = blocks_of(edges)
            each = [rows, *(rows_for(levels[n]) for n in firsts[1:])]
            blocks = [*(edges[n] for n in firsts), edges[-1]]
            self._sums = series_by_columns(step, each, blocks)
            self.left_out = np.repeat(np.stack([left_out(x) for x in each], -1), np.diff(blocks), -1)
        self._above = self._own = self._sums[..., :0, :]

    def on(self, n: int) -> tuple[Array, Array]:
        span = self._spans[n]
        self._above, self._own = self._own, self._sums[..., span, : span.stop]
        return self._own[..., span], self._above[..., span]

    def merge(self, ratio: Array) -> None:
        self._own = self._own + ratio[..., None, :, :] @ self._above[..., : self._own.shape[-1]]


class _StepByStep(_Descent):
    """Keeps every term of the series for one level at a time, in many products of small matrices."""

    def __init__(self, levels: list[Level], rows: Array) -> None:
        self._levels, self._rows, self._size = levels, rows, 0
        self._terms, self.left_out = np.zeros(0), left_out(rows)[..., None]

    def on(self, n: int) -> tuple[Array, Array]:
        within, count, above = self._levels[n].within, self._rows.shape[-1], self._size
        *batch, size, _ = within.shape
        terms = np.empty((count, *batch, size + above, size), within.dtype)
        terms[0] = np.eye(size + above, size)
        if above:
            entering = self._terms[:-1, ..., :above, :] @ self._levels[n + 1].down
        if within.size == 1:  # the same recurrence, with twice as many of its steps done after each pass
            terms[1:] = 0
            if above:
                terms[1:, ..., size:, :] = entering
            for steps in (2**bit for bit in range((count - 1).bit_length())):
                terms[steps:] += terms[:-steps] * within.flat[0] ** steps
        else:
            for k in range(1, count):
                np.matmul(terms[k - 1], within, out=terms[k])
                if above:
                    terms[k, ..., size:, :] += entering[k - 1]
        self._terms, self._size = terms, size
        sums = self._rows @ terms.reshape(count, *batch, -1).transpose(*range(1, len(batch) + 1), 0, -1)
        sums = sums.reshape(*batch, -1, size + above, size)
        return sums[..., :size, :], sums[..., size:, :]

    def merge(self, ratio: Array) -> None:
        self._terms[..., : self._size, :] += ratio @ self._terms[..., self._size :, :]


def _descent(levels: list[Level], rows_for: Rows) -> _Descent:
    sizes, rows = [level.within.shape[-1] for level in levels], rows_for(levels[0])
    points = math.prod(levels[-1].within.shape[:-2]) * (1 if rows.dtype == np.float64 else 60)
    states, count = sum(sizes), rows.shape[-1]
    if states < _FEW_STATES or len(levels) == 1:
        whole = points * (8 * math.sqrt(count) * states**3 + 8 * count * states**2)
    else:
        usual = rows_for(levels[len(levels) // 2]).shape[-1]
        whole = points * (26 * math.sqrt(usual * states) + 3 * usual + 2 * states) * states**2
    steps = count * sum(points * (10 * size**3 + 100 * size**2 + 300) + _CALL * (size > 1) for size in sizes)
    steps += 12 * _CALL * len(levels)
    if 3 * count * levels[-1].within.size > _MOST_ENTRIES:
        steps = math.inf
    if min(whole, steps) > _MOST_WORK:
        raise Imprecise("the chain at arrivals is too large")
    return _AsOneMatrix(levels, rows, rows_for) if whole < steps else _StepByStep(levels, rows)


class Boundary(NamedTuple):
    """Rows over the empty system and the levels up to the top, in extended floats and with a common factor.

    ``found`` is what an arrival finds, and ``time`` is the law over time. Both are yet to be multiplied by 2
    to the ``powers``, which no floats need hold. ``entered`` is the top level just after an arrival. ``cut``
    bounds the share of any level that the series have left out, and ``worst_cut`` that of any state.
    """

    found: Array
    time: Array
    powers: Array
    entered: Array
    cut: Array
    worst_cut: Array


def _visits(moves: Array, exits: Array) -> Array:
    """Return ``mean_times``. In extended floats, it has its diagonal from the exits and no more."""
    if moves.dtype == np.float64:
        return FLOAT.mean_times(moves, exits)
    others = moves * (1 - np.eye(moves.shape[-1]))
    times = inverse((exits + others.sum(-1))[..., None] * np.eye(moves.shape[-1]) - others)
    defect = np.abs(times @ exits[..., None] - 1).max(-2, keepdims=True)
    return np.where(defect < 64 * FLOAT.eps, times, np.nan)


def boundary(levels: Levels, top: Array, rows_for: Rows) -> Boundary:
    """Solve the levels. ``top`` is the step I + X of the top level."""
    each = [*levels.each[:-1], levels.each[-1]._replace(within=top)]
    descent = _descent(each, lambda level: rows_for(level)[..., : LAST + 1, :])
    sums, ratios = [descent.on(len(each) - 1)[0]], []
    for n in reversed(range(len(each) - 1)):
        (own, above), level, higher = descent.on(n), each[n], each[n + 1]
        moves = above[..., AT_END, :, :] @ higher.entering
        exits = above[..., DURING, :, :] @ level.down.sum(-1, keepdims=True)
        if level.staying is not None:
            moves = moves + sums[-1][..., AT_END, :, :] @ higher.staying
            exits = exits + above[..., AT_END, :, :] @ level.staying.sum(-1, keepdims=True)
        visits = _visits(moves, exits[..., 0])
        ratios.append(own[..., AT_END, :, :] @ higher.entering @ visits)
        sums.append(own + ratios[-1][..., None, :, :] @ above)
        if n:
            descent.merge(ratios[-1])

    lowest, row, skipping = each[0], each[0].entering, None
    if lowest.staying is not None:
        if len(each) > 1:  # a batch that finds the system empty may skip the lowest level
            skipping = levels.arriving(EMPTY, each[1].jobs) @ visits
            passed = skipping[..., None, :, :] @ above
            row = row + passed[..., AT_END, :, :] @ lowest.staying
        emptying = sums[-1][..., DURING, :, :] @ lowest.down
        row = row @ _visits(sums[-1][..., AT_END, :, :] @ lowest.staying, emptying[..., 0])
    row, parts, sizes = EXTENDED.convert(row), [], []
    powers = [np.zeros((*row.shape[:-1], 1), int)]
    for n, matrices in enumerate(reversed(sums)):
        if n:
            row = row @ ratios[-n] + (skipping if n == 1 and skipping is not None else 0)
        size, power = np.frexp(row.sum(-1, keepdims=True)) if n else (row.sum(-1, keepdims=True), powers[0])
        row = np.ldexp(row, -power)
        parts.append((row[..., None, :, :] @ matrices)[..., 0, :])
        sizes.append(size)
        powers.append(power)
    if skipping is not None:
        parts[0] = parts[0] + passed[..., 0, :]
    # The system empties at a step, and then stays empty for what is left of the interarrival time.
    empty = (parts[0] @ lowest.down)[..., [DURING, AFTER, LAST], :]
    states = np.concatenate(parts, -1)
    widths = [part.shape[-1] for part in parts]
    rests = descent.left_out[..., :2, :] * states[..., LAST, None, :]
    totals, lost = (np.add.reduceat(x, [0, *accumulate(widths[:-1])], -1) for x in (states, rests))
    cut, worst = (np.fmax.reduce(x / y[..., :2, :], (-2, -1)) for x, y in ((lost, totals), (rests, states)))
    cut = cut + (descent.left_out[..., 1:, :1] * empty[..., 2:, :] / empty[..., :2, :]).max((-2, -1))
    # What an arrival finds on a level must not have underflowed beside what the one before has left there.
    least = smallest(levels.arithmetic) * np.concatenate(sizes, -1)[..., 0, :]
    cut = np.where((totals[..., AT_END, :] > least).all(-1), cut, np.nan)
    found, time = np.moveaxis(np.concatenate([empty[..., :2, :], states[..., :2, :]], -1), -2, 0)
    scales = np.repeat(np.concatenate(powers, -1)[..., 0, :].cumsum(-1, float), [1, *widths], -1)
    scales -= scales.max(-1, keepdims=True)
    errors = np.asarray(cut, float), np.asarray(worst, float)
    return Boundary(found, time / levels.rate, scales, row[..., 0, :], *errors)


def times_two_to(x: Array, powers: Array) -> Array:
    """Return extended floats times 2 to some whole powers. What is below their range becomes 0."""
    return np.ldexp(x, np.fmax(powers, -1e9).astype(np.int64))
