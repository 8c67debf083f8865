"""The levels above the listed states in float64, for one model or all points of a sweep.

Only positive numbers are added. Results are pairs of values and errors, as in ``blocks``.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
import sympy

from derive.processes.evaluation import Exact
from derive.processes.ruled import BirthDeath, RepeatingLevels
from numeric.mixtures.sums import forward_differences, running_products
from numeric.precision.arithmetic import FLOAT, Array, Imprecise
from numeric.separation.doubling import Rates
from numeric.separation.factored.laws import FACTORED, after_powers
from numeric.separation.room.listed_laws import at_places
from numeric.separation.structured.sparse import gather

HIGHEST_DEGREE = 8
"""Up to this power of the level, what the sums leave out stays within their errors."""

_MOST_DOUBLINGS, _MOST_LEVELS, _FEW_LEVELS = 22, 1 << 14, 64
_UNDERFLOW = 1e-280


class Tail(ABC):
    """The weights of the levels from ``top`` on. ``levels`` may differ from point to point."""

    top: int

    @abstractmethod
    def power_sum(self, start: int, end: int | None, degree: int) -> Array:
        """Return for each phase the sum of n**degree times the weights, from ``start`` to below ``end``."""

    @abstractmethod
    def at(self, levels: Array) -> Array:
        """Return the weights of some levels, with the axes (..., level, phase)."""

    @abstractmethod
    def onward(self, levels: Array) -> Array:
        """Return the weight of each of some levels and all higher ones."""


class Band:
    """The lowest levels that are not listed, so many that no jump skips them. They join the finite chain.

    A jump to a fixed level is a fall into a further phase of its own, which goes on falling.

    Attributes:
        rates: The exact rates of the steps, and then of the resets.
        size: The number of states that occur in the band. They are numbered after the listed ones.
        direct: The sources and targets of the transitions that involve those states, and their places in
            ``rates``.
        returning: The sources and targets of the transitions by way of higher levels.
    """

    def __init__(self, chain: RepeatingLevels) -> None:
        self.top, self.width, span = (
            chain.first + chain.reach,
            len(chain.phases),
            max(chain.reach, chain.depth),
        )
        self.rates: list[Exact] = [step.rate for step in chain.steps]
        self.rates += [reset.rate for reset in chain.resets]
        ends, listed, width = (
            np.array([(a, b, jump) for a, b, _, jump in chain.steps]),
            len(chain.states),
            self.width,
        )
        resets = np.array([(source, chain.places[state]) for source, state, _ in chain.resets], int).reshape(
            -1, 2
        )
        fixed, kinds = np.unique(resets[:, 1], return_inverse=True)
        below = [chain.state(self.top + level, phase) for level in range(-span, 0) for phase in chain.phases]
        occurring = (chain.pattern.at(self.top + level) for level in range(span))
        self.occurs = np.flatnonzero([phase in phases for phases in occurring for phase in chain.phases])
        self.size, self.order, self._extra = len(self.occurs), span * width, len(fixed)
        # The numbers of the states in the band below, in this one, and in the next, level by level.
        numbers = np.full(3 * self.order, -1)
        numbers[: self.order] = [chain.places.get(state, -1) for state in below]
        numbers[self.order + self.occurs] = own = listed + np.arange(self.size)

        levels = np.arange(span - chain.reach, 2 * span)[:, None]
        sources, targets = levels * width + ends[:, 0], (levels + ends[:, 2]) * width + ends[:, 1]
        slots = np.broadcast_to(np.arange(len(ends)), sources.shape)
        kept = (np.maximum(sources, targets) >= self.order) & (
            np.minimum(numbers[sources], numbers[targets]) >= 0
        )
        leaving = (levels[-span:] * width + resets[:, 0]).ravel()
        each, occurs = np.tile(np.arange(len(resets)), span), numbers[leaving] >= 0
        self.direct = (
            np.append(numbers[sources[kept]], numbers[leaving[occurs]]),
            np.append(numbers[targets[kept]], resets[each[occurs], 1]),
            np.append(slots[kept], len(ends) + each[occurs]),
        )
        self.returning = np.repeat(own, self.size + len(fixed)), np.tile(np.append(own, fixed), self.size)

        # The places of the rates in the blocks down, within and up.
        rows, (blocks, columns) = sources[-span:] - self.order, np.divmod(targets[-span:], self.order)
        side = self.order + len(fixed)
        self._places = np.append(
            (blocks * side + rows) * side + columns, (leaving - self.order) * side + self.order + kinds[each]
        )
        self._slots = np.append(slots[-span:], len(ends) + each)

    def solve(self, rates: Array, floor: float) -> tuple[Array, Array, Array]:
        """Return the rates of the ``returning`` transitions, the matrix T, and the relative residual.

        T takes as many levels in a row as the band has one level up. The excursions that are left out have
        less than ``floor`` times the least rate.
        """
        batch, order, side = rates.shape[:-1], self.order, self.order + self._extra
        table = gather(FLOAT, self._places, rates[..., self._slots], 3 * side * side)
        fall, within, rise = np.moveaxis(table.reshape(*batch, 3, side, side), -3, 0)
        least = rates.min(-1, keepdims=True)
        fall[..., range(order, side), range(order, side)] = least
        band = Rates(rise, np.zeros(rise.shape), within, fall)
        for _ in range(_MOST_DOUBLINGS):
            if not (band.rise.sum(-1) > floor * least).any():
                break
            band = band.doubled(FACTORED)
        back, fall = band.back_down[..., :order, :], fall[..., :order, :].copy()
        fall[..., order:] += back[..., order:]
        times = FACTORED.mean_times(within[..., :order, :order] + back[..., :order], fall.sum(-1))
        ratio = rise[..., :order, :order] @ times
        slack = (floor / FLOAT.eps) * least[..., None]
        residual = (np.abs(ratio @ fall - back) / (back + slack)).max((-2, -1))[..., None]
        residual = np.where((band.rise.sum(-1) <= floor * least).all(-1, keepdims=True), residual, np.nan)
        step = np.zeros(ratio.shape)
        step[..., : -self.width], step[..., -self.width :] = (
            FLOAT.eye(order)[:, self.width :],
            ratio[..., : self.width],
        )
        returns = back[..., self.occurs[:, None], np.append(self.occurs, np.arange(order, side))]
        return returns.reshape(*batch, -1), step, residual


class Repeating(Tail):
    """Level top + n has the first entries of ``row T**n``. A level adds the relative error ``each``."""

    def __init__(self, band: Band, weights: Array, step: Array, each: Array, floor: float) -> None:
        self.top, self._width, self._each, self._squares = band.top, band.width, each, [step]
        self._row = np.zeros((*weights.shape[:-1], band.order))
        self._row[..., band.occurs] = weights
        while (self._squares[-1] > floor * FLOAT.eps).any() and len(self._squares) <= _MOST_DOUBLINGS:
            self._squares.append(self._squares[-1] @ self._squares[-1])
        self._terms = self._squares[:-1]
        # The bound of Collatz and Wielandt, on the largest eigenvalue of (I - T)^-1.
        once = self._summed(np.ones((*step.shape[:-2], 1, band.order)))
        height = (self._summed(once) / once).max(-1)
        self._height = np.where(self._squares[-1].max(-1).max(-1, keepdims=True) <= floor, height, np.nan)

    def _summed(self, rows: Array) -> Array:
        for square in self._terms:
            rows = rows + rows @ square
        return rows

    def _with_error(self, rows: Array, levels: Array | int, sums: int) -> Array:
        """Return the first level of rows that lie so far up, and have been summed so many times."""
        rows = rows[..., : self._width].copy()
        rows[1] += rows[0] * (self._each * (levels - self.top + sums * self._height))[..., None] + _UNDERFLOW
        return rows

    def _rows(self, levels: Array) -> Array:
        return after_powers(self._row, self._squares, levels - self.top)

    def at(self, levels: Array) -> Array:
        return self._with_error(self._rows(levels), levels, 0)

    def onward(self, levels: Array) -> Array:
        return self._with_error(self._summed(self._rows(levels)), levels, 1).sum(-1)

    def power_sum(self, start: int, end: int | None, degree: int) -> Array:
        """By Newton's series, (start + k)**degree is the sum over j of its j-th difference times C(k, j)."""
        if max(start, end or 0) - self.top >= 2**30:
            raise Imprecise("the level is too high for floats")
        if end is not None and end - start <= _FEW_LEVELS:
            levels = np.arange(start, end)
            return weighted(self.at(levels).swapaxes(-1, -2), levels.astype(float) ** degree)
        rows, terms = self._rows(np.array([start])), []
        differences = forward_differences((start + k) ** degree for k in range(degree + 1))
        for order in range(degree + 1):
            rows = self._summed(rows @ self._squares[0] if order else rows)
            terms.append(self._with_error(rows, start, order + 1))
        found = weighted(np.concatenate(terms, -2).swapaxes(-1, -2), np.array(differences, float))
        if end is None:
            return found
        return weighted(np.stack([found, self.power_sum(end, None, degree)], -1), np.array([1.0, -1.0]))


def weighted(pair: Array, weights: Array, errors: Array | float = 0) -> Array:
    """Return the sum over the last axis of a pair times weights, which may have errors of their own."""
    sizes = np.abs(weights)
    error = pair[1] * sizes + np.abs(pair[0]) * (errors + FLOAT.eps * sizes)
    return np.array([(pair[0] * weights).sum(-1), error.sum(-1)])


def ratio_coefficients(chain: BirthDeath) -> list[Exact]:
    """Return those of the top and then the bottom of p(first + k + 1)/p(first + k), from k**0 up."""
    n, ratio = chain.level, chain.trend.ratio
    if not ratio.is_rational_function(n):
        raise Imprecise("the rates are no rational functions of the level")
    parts = sympy.together(ratio.xreplace({n: n + chain.first})).as_numer_denom()
    top, bottom = (sympy.Poly(part, n).all_coeffs()[::-1] for part in parts)
    size = max(len(top), len(bottom))
    return [x for part in (top, bottom) for x in (*part, *[sympy.S.Zero] * (size - len(part)))]


class Products(Tail):
    """The levels of a birth-death chain, listed until a geometric series bounds the rest by ``floor``.

    The ratio is P(k)/Q(k), and no coefficient may be negative. In powers of the distance from the last level,
    the largest quotient of two coefficients then bounds all later ratios.

    Attributes:
        scale: What the lower levels have to be multiplied by.
    """

    def __init__(self, top: int, last: Array, coefficients: Array, rounding: Array, floor: float) -> None:
        both = coefficients.reshape(*coefficients.shape[:-1], 2, -1)
        degrees, self.top, count = np.arange(both.shape[-1]), top, 64
        binomials = np.array([[math.comb(j, i) for i in degrees] for j in degrees])
        hopeless = ~(both[..., 0, -1:] < 0.996 * both[..., 1, -1:])
        while True:
            k = np.arange(count, dtype=float)
            births, deaths = np.moveaxis(both @ k ** degrees[:, None], -2, 0)
            weights = np.ldexp(
                *running_products(np.concatenate([1 + 0 * births[..., :1], births / deaths], -1))
            )
            shifted = both @ (binomials * k[-1] ** (degrees[:, None] - degrees))
            gap = 1 - np.fmax.reduce(shifted[..., 0, :] / shifted[..., 1, :], -1, keepdims=True)
            done = (weights[..., -1:] <= floor) & (gap * min(count, top + count) >= 2.5 * HIGHEST_DEGREE)
            if (done | hopeless).all() or count >= _MOST_LEVELS:
                break
            count *= 2
        self.scale, self._levels = np.where(done, weights[..., :1], np.nan), top + np.arange(count)
        self._weights = last * weights[..., 1:]
        self._weights[1] += (
            self._weights[0] * (2 * rounding + (1 + len(degrees)) * FLOAT.eps) * (1 + k) + _UNDERFLOW
        )
        self._rest = 2 * self._weights[..., -1:].sum(0) / gap

    def power_sum(self, start: int, end: int | None, degree: int) -> Array:
        some = slice(start - self.top, None if end is None else end - self.top)
        found = weighted(self._weights[..., some], self._levels[some].astype(float) ** degree)[..., None]
        found[1] += self._rest * float(self._levels[-1]) ** degree
        return found

    def _look_up(self, table: Array, levels: Array) -> Array:
        found = at_places(table, np.minimum(levels - self.top, len(self._levels) - 1))
        found[1] += self._rest
        return found

    def at(self, levels: Array) -> Array:
        return self._look_up(self._weights, levels)[..., None]

    def onward(self, levels: Array) -> Array:
        return self._look_up(self._weights[..., ::-1].cumsum(-1)[..., ::-1], levels)
