"""The levels above the listed states in float64, for one model or all points of a sweep.

Only positive numbers are added. Results are pairs of values and errors, as in ``blocks``.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import sympy

from derive.processes.evaluation import Exact
from derive.processes.ruled import BirthDeath
from numeric.mixtures.sums import forward_differences, running_products
from numeric.precision.arithmetic import EXTENDED, FLOAT, Array, Imprecise
from numeric.rules.band import BY_HALVES, Band
from numeric.separation.factored.laws import Series, after_powers, height_of
from numeric.separation.room.listed_laws import at_places

HIGHEST_DEGREE = 8
"""Up to this power of the level, what the sums leave out stays within their errors."""

_FEW_LEVELS = 64
_MOST_LEVELS = (1 << 20, 1 << 14)
"""How far a birth-death chain is listed: for a single model, and in a sweep."""

_NEGLIGIBLE = 64
"""Past so many times their mean number, the terms of a geometric series hardly count."""

_FEW_STEPS = 500
"""So many times a matrix that is rounded to float64 may be applied, for each of the levels' mean heights."""

_UNDERFLOW = 1e-280


class Tail(ABC):
    """The weights of the levels from ``top`` on. ``levels`` may differ from point to point."""

    top: int
    error: Array | float = 0

    @abstractmethod
    def sums(self) -> tuple[Array, Array]:
        """Return the weight of each phase, and the sum of all weights times their distance from ``top``."""

    @abstractmethod
    def power_sum(self, start: int, end: int | None, degree: int) -> Array:
        """Return for each phase the sum of n**degree times the weights, from ``start`` to below ``end``."""

    @abstractmethod
    def at(self, levels: Array) -> Array:
        """Return the weights of some levels, with the axes (..., level, phase)."""

    @abstractmethod
    def onward(self, levels: Array) -> Array:
        """Return the weight of each of some levels and all higher ones."""

    @abstractmethod
    def below(self, levels: Array) -> Array:
        """Return the weight of the levels from ``top`` to below each of some levels."""

    @abstractmethod
    def generating(self, z: Array) -> Array:
        """Return the sum of z**(n - top) times the weights for one model, at each z in the unit disc."""


class _RefinedSeries(Series):
    """For a matrix in extended floats. Its inverse is that of float64, and each sum is refined."""

    def __init__(self, ratio: Array) -> None:
        super().__init__(FLOAT.convert(ratio))
        self.ratio = ratio

    def summed(self, columns: Array) -> tuple[Array, Array]:
        return super().summed(EXTENDED.convert(columns))


class Repeating(Tail):
    """Level top + n has the first entries of ``row T**n``. A level adds the relative error ``each``.

    T takes as many levels in a row as a band has one level up. It is in extended floats if the ``ratio`` of
    two bands is.
    """

    def __init__(self, band: Band, row: Array, ratio: Array, each: Array) -> None:
        self.top, self._width, self._row, self._each, self._step = band.top, band.width, row, each, ratio
        if band.order > band.width:
            self._step = np.zeros_like(ratio)
            self._step[..., : -band.width] = FLOAT.eye(band.order)[:, band.width :]
            self._step[..., -band.width :] = ratio[..., : band.width]
        self._series = (Series if ratio.dtype == np.float64 else _RefinedSeries)(self._step.mT)
        # The first two sums give the means of the variables, and those of a row of ones bound the height.
        columns = np.ones((*row.shape[1:], 3))
        columns[..., 0], columns[..., 1] = row
        sums, residual = self._series.summed(columns)
        higher, other = self._series.summed(self._series.ratio @ sums)
        self._height = FLOAT.convert(height_of(sums[..., 2:], higher[..., 2:]))
        self.error = FLOAT.convert(each + np.maximum(residual, other)) * self._height
        """The relative error that a sum over the levels adds."""
        self._sums = [FLOAT.convert(x[..., : self._width, :2]) for x in (sums, higher)]

    def sums(self) -> tuple[Array, Array]:
        once, twice = (x.transpose(-1, *range(x.ndim - 1)).copy() for x in self._sums)
        error = self.error + FLOAT.eps
        once[1] += once[0] * error + _UNDERFLOW
        twice[1] += twice[0] * (2 * error) + _UNDERFLOW
        return once, twice.sum(-1)

    @cached_property
    def _squares(self) -> tuple[list[Array], float]:
        """T and its first squares in float64, and what the rounding of those to come adds for each level."""
        squares, precise = [self._step], self._step.dtype != np.float64
        while precise and self._height.item() > _FEW_STEPS * 2 ** (len(squares) - 1):
            squares.append(BY_HALVES.matmul(squares[-1], squares[-1]))
        return list(map(FLOAT.convert, squares)), 4 * FLOAT.eps / 2 ** len(squares)

    def _summed(self, rows: Array) -> Array:
        """Return rows with the axes (..., row, entry) times (I - T)^-1, with the error of that."""
        sums, residual = self._series.summed(rows.mT)
        return self._with_error(
            FLOAT.convert(sums.mT), FLOAT.convert(self._each + residual[0]) * self._height
        )

    @staticmethod
    def _with_error(rows: Array, error: Array) -> Array:
        rows[1] += rows[0] * (error + FLOAT.eps)[..., None]
        return rows

    def _power_error(self, levels: Array) -> Array:
        return (self._each + self._squares[1]) * (levels - self.top) + FLOAT.eps * np.log2(
            1 + levels - self.top
        )

    def _rows(self, levels: Array) -> Array:
        rows = after_powers(self._row, self._squares[0], levels - self.top)
        return self._with_error(rows, self._power_error(levels))

    def _first_level(self, rows: Array) -> Array:
        rows = rows[..., : self._width].copy()
        rows[1] += _UNDERFLOW
        return rows

    def at(self, levels: Array) -> Array:
        return self._first_level(self._rows(levels))

    def onward(self, levels: Array) -> Array:
        return self._first_level(self._summed(self._rows(levels))).sum(-1)

    def below(self, levels: Array) -> Array:
        """The sum of the first 2**j powers of T is the product of j factors I + T**(2**i)."""
        counts, squares = (levels - self.top)[..., None], self._squares[0]
        rows = after_powers(self._row, squares, 0 * levels)
        total = 0 * after_powers(self._row, squares, levels - self.top)  # this finds the squares
        for bit in reversed(range(int(counts.max()).bit_length())):
            taken = counts >> bit & 1
            total = total + total @ squares[bit] + taken * rows
            rows = np.where(taken, rows @ squares[bit], rows)
        # Far more levels than the height add nothing to the sum, nor to its error.
        error = self._power_error(np.minimum(levels, self.top + 2 * self._height)) + 64 * FLOAT.eps
        return self._first_level(self._with_error(total, error)).sum(-1)

    def generating(self, z: Array) -> Array:
        """As in ``below``, with z T for T. The sums at the modulus of z bound the errors."""
        sizes, height = np.abs(z), self._height.item()
        count = min(_NEGLIGIBLE * height, _NEGLIGIBLE / (1 + FLOAT.eps - sizes.max()))
        if not count < 2**30:
            raise Imprecise("the sum has too many terms for floats")
        bits, squares = int(count).bit_length(), self._squares[0]
        rest = self.onward(np.array([self.top + 2**bits])).sum()  # this finds the squares
        rows, powers = self._row[[0, 1, 0], None], np.array([z, sizes, sizes])[..., None]
        for square in squares[:bits]:
            rows, powers = rows + powers * (rows @ square), powers * powers
        found, error, size = rows[..., : self._width].sum(-1)
        levels = min(2 * height, 2**bits)
        relative = self._power_error(np.array(self.top + levels)) + 2 * FLOAT.eps * (levels + bits)
        return np.array([found, error + size * relative + rest * powers[1, :, 0]])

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
            rows = self._summed(rows @ self._step if order else rows)
            terms.append(self._first_level(rows))
        found = weighted(np.concatenate(terms, -2).swapaxes(-1, -2), np.array(differences, float))
        if end is None:
            return found
        return weighted(np.stack([found, self.power_sum(end, None, degree)], -1), np.array([1.0, -1.0]))


def weighted(pair: Array, weights: Array, errors: Array | float = 0) -> Array:
    """Return the sum over the last axis of a pair times weights, which may have errors of their own."""
    sizes = np.abs(weights)
    error = pair[1] * sizes + np.abs(pair[0]) * (errors + FLOAT.eps * sizes)
    return np.array([(pair[0] * weights).sum(-1), error.sum(-1)])


def with_powers(pair: Array, z: Array, exponents: Array) -> Array:
    """Return the sum of a pair times powers of each z, which has been rounded."""
    powers = z[:, None] ** exponents
    return weighted(pair[:, None], powers, 4 * FLOAT.eps * np.abs(exponents * powers) + _UNDERFLOW)


def ratio_coefficients(chain: BirthDeath) -> list[Exact]:
    """Return those of the top and then the bottom of p(first + k + 1)/p(first + k), from k**0 up."""
    n, ratio = chain.level, chain.trend.ratio
    if not ratio.is_rational_function(n):
        raise Imprecise("the rates are not rational functions of the level")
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
        most = _MOST_LEVELS[last.ndim > 2]
        hopeless = ~(both[..., 0, -1:] < floor ** (1 / most) * both[..., 1, -1:])
        while True:
            k = np.arange(count, dtype=float)
            births, deaths = np.moveaxis(both @ k ** degrees[:, None], -2, 0)
            weights = np.ldexp(
                *running_products(np.concatenate([1 + 0 * births[..., :1], births / deaths], -1))
            )
            shifted = both @ (binomials * k[-1] ** (degrees[:, None] - degrees))
            gap = 1 - np.fmax.reduce(shifted[..., 0, :] / shifted[..., 1, :], -1, keepdims=True)
            done = (weights[..., -1:] <= floor) & (gap * min(count, top + count) >= 2.5 * HIGHEST_DEGREE)
            if (done | hopeless).all() or count >= most:
                break
            count *= 2
        self.scale, self._levels = np.where(done, weights[..., :1], np.nan), top + np.arange(count)
        self._weights = last * weights[..., 1:]
        self._weights[1] += (
            self._weights[0] * (2 * rounding + (1 + len(degrees)) * FLOAT.eps) * (1 + k) + _UNDERFLOW
        )
        self._rest = 2 * self._weights[..., -1:].sum(0) / gap

    def sums(self) -> tuple[Array, Array]:
        higher = weighted(self._weights, self._levels - float(self.top))
        higher[1] += self._rest[..., 0] * len(self._levels)
        return self.power_sum(self.top, None, 0), higher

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

    def below(self, levels: Array) -> Array:
        return self._look_up(self._weights.cumsum(-1), levels - 1)

    def generating(self, z: Array) -> Array:
        found = with_powers(self._weights, z, self._levels - self.top)
        found[1] += self._rest
        return found
