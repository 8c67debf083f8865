"""The laws of counts and times that follow from the stable factor, with their errors.

They add positive numbers only. So a relative error e in the rates moves a result by at most about e times the
number of levels that go into it. The factor is found once, and only the results get perturbed copies.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import NoReturn

import numpy as np

from numeric.mixtures.laws import GeometricTail, TimeLaw
from numeric.precision.adaptive import MARGIN, PERTURBED_RUNS, LeftToFallback
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Hardware, Imprecise, Operand
from numeric.precision.arithmetic.batched import BATCHED
from numeric.precision.perturbation import with_rounding_error
from numeric.separation.doubling import FEW_STATES, distance
from numeric.separation.factored.transforms import decay_of_powers, resolvent

SAFETY = 2
"""The estimate is this many times the bound. It needs less than the ``MARGIN`` of a random spread."""

_MOST_ERROR = 0.01
"""The bounds are of first order. A result past this one may be far too small, which a sum would hide."""

LEFT_OUT = 1e-23
"""The most Poisson probability that lies beyond ``poisson_terms``."""

_LONGEST_WALK = 500
"""Up to this mean, no Poisson probability underflows."""

_GOLDEN = (math.sqrt(5) - 1) / 2
"""Successive multiples of this share of a turn lie far apart."""

_MANY_POINTS, _LARGEST_BLOCK = 24, 10


def _are_many(matrices: Array) -> bool:
    return matrices.ndim == 3 and len(matrices) >= _MANY_POINTS and matrices.dtype == np.float64


class Factored(Hardware):
    """Float64. A result that is too small for it comes in extended floats, where they have a wider range.

    For many points, products of blocks and long loops over the points are quicker than LAPACK.
    """

    def mean_times(self, moves: Array, exits: Array) -> Array:
        if not _are_many(moves) or moves.shape[-1] == 1:
            return super().mean_times(moves, exits)
        if moves.shape[-1] > _LARGEST_BLOCK:
            return self._times_by_halves(moves, exits)
        return np.ascontiguousarray(BATCHED.mean_times(moves, exits))

    def invert(self, a: Array, upper: bool = False) -> Array:
        if not _are_many(a):
            return super().invert(a, upper)
        if a.shape[-1] > _LARGEST_BLOCK:
            return self._invert_by_halves(a, upper)
        return np.ascontiguousarray(BATCHED.invert(a, upper))

    def within_range(self, x: Array) -> Array:
        if np.result_type(x) != np.longdouble:
            return super().within_range(x)
        size, smallest = np.abs(x), np.finfo(np.longdouble).tiny * 1e58
        return np.where((size > smallest) & (size < 1 / smallest), x, np.nan)


FACTORED = Factored()
"""The arithmetic in which a problem is solved by its stable factor, and not by its product forms."""


def inverse(matrix: Array) -> Array:
    """Return inverses with no row swaps, as ``invert`` does, also in extended floats and over their range."""
    return (FACTORED if matrix.dtype == np.float64 else BATCHED).invert(matrix)


def needs_roots(what: str) -> NoReturn:
    """Leave a quantity to the product forms."""
    raise LeftToFallback(f"{what} is not found from the stable factor")


@lru_cache(maxsize=64)
def _shifts(draw: int, batch_axes: int, entries: int) -> Array:
    """Return the relative shift of each copy that stands for an error of one, for some successive draws.

    All draws have the same mean over the copies, so their errors cannot cancel in a sum or a product. They
    differ by the phase of a wave about that mean, which shows in a difference.
    """
    turns = np.arange(PERTURBED_RUNS)[:, None] / PERTURBED_RUNS + _GOLDEN * (draw + np.arange(entries))
    shifts = (1 + 2 * np.cos(2 * np.pi * turns)) * (SAFETY / MARGIN / math.sqrt(3))
    return np.vstack([np.zeros(entries), shifts]).reshape(1 + PERTURBED_RUNS, *[1] * batch_axes, entries)


class Errors:
    """Gives results their perturbed copies.

    Attributes:
        each: The relative error for each level, with a last axis of one.
        height: A bound on 1/(1 - w) for the largest root w, the number of levels that a sum runs over.
        common: The relative error that any probability has.
    """

    def __init__(self, each: Array, height: Array, servers: int) -> None:
        self.each, self.height = each, height
        self.common = each * (servers + height)

    def copies(self, x: Array, error: Array | float, draw: int, entries: int = 1) -> Array:
        """Return copies of x. Results that may be subtracted from each other need different draws.

        If the number of ``entries`` on the last axis is given, each of them has a draw of its own.
        """
        error = np.where(error < _MOST_ERROR, error, np.nan)
        return x * (1 + _shifts(draw, self.each.ndim - 1, entries) * error)

    def narrow(self, x: Array) -> Array:
        """Return extended floats as float64, unless that is too narrow. A sweep has float64 only."""
        if x.dtype == np.float64:
            return x
        size = np.abs(x)
        too_small = self.each.ndim == 1 and ((size > 0) & (size < 1e-200)).any()
        return x if too_small else np.asarray(x, float)


def after_powers(row: Array, squares: list[Array], powers: Array, A: Arithmetic = FLOAT) -> Array:
    """Return ``row`` times each of some powers of ``squares[0]``. Further squares are added to that list."""
    if powers.max(initial=0) >= 1 << A.bits - 17:  # a rounding is repeated so often that all runs may give 0
        raise Imprecise("the power is too high for these bits")
    powers = powers.astype(np.int64 if A.hardware else object, copy=False)
    in_some, in_all = (int(bits.reduce(powers, None)) for bits in (np.bitwise_or, np.bitwise_and))
    rows = row[..., None, :] * np.ones((*powers.shape, 1), int)
    for bit in range(in_some.bit_length()):
        if bit == len(squares):
            squares.append(A.matmul(squares[-1], squares[-1]))
        if in_all >> bit & 1:
            rows = A.matmul(rows, squares[bit])
        elif in_some >> bit & 1:
            used = (powers >> bit & 1).astype(bool)
            if A.hardware:
                rows = np.where(used[..., None], rows @ squares[bit], rows)
            else:
                rows[used] = A.matmul(rows[used], squares[bit])
    return rows


class Series:
    """The powers of a matrix R with no negative entry, and their sum."""

    def __init__(self, ratio: Array) -> None:
        self.ratio, self.squares = ratio, [ratio]
        system = FLOAT.eye(ratio.shape[-1]) - ratio
        if _are_many(system) or system.size == 1:  # these are inverted without any row swaps
            self._sum = inverse(system)
            return
        # With this scale the diagonal dominates, so that no row swap spoils the small entries.
        scale = FLOAT.solve(FLOAT.convert(system), np.ones((*ratio.shape[:-1], 1)))
        self._sum = scale * inverse(system * scale.mT)

    def summed(self, columns: Array) -> tuple[Array, Array]:
        """Return (I - R)^-1 ``columns``, and the relative residual of that, in a last axis of one."""
        sums = self._sum @ columns
        again = columns + self.ratio @ sums
        residual = distance(FLOAT, again, np.abs(sums))
        if np.count_nonzero(residual > 8 * np.finfo(sums.dtype).eps):  # take a step of iterative refinement
            sums = sums + self._sum @ (again - sums)
            residual = distance(FLOAT, columns + self.ratio @ sums, np.abs(sums))
        return sums, residual[..., None]


def height_of(sums: Array, higher: Array) -> Array:
    """Bound the largest eigenvalue of (I - R)^-1, given a positive column and R (I - R)^-1 times it.

    This is the bound of Collatz and Wielandt. The result has a last axis of one.
    """
    return 1 + np.where(sums > 0, higher / sums, np.nan).max(-2)


class FactoredCount(GeometricTail):
    """P(N = n) is ``head[n]``, and then P(N = len(head) + n) is ``weight`` times ``row R**n column``."""

    arithmetic, pointwise = FACTORED, True

    def __init__(
        self, errors: Errors, series: Series, head: Array, weight: Array, row: Array, column: Array
    ) -> None:
        self._errors, self._series, self._weight, self._row = errors, series, weight, row
        self.start, self._head, self._column = head.shape[-1], head, column

    @cached_property
    def head(self) -> Array:
        errors = self._errors
        return errors.copies(errors.narrow(self._head), math.sqrt(2) * errors.common, 1, self.start)

    @cached_property
    def _summed(self) -> Array:
        return self._sum(np.asarray(self._column), 0, 3)

    def _sum(self, column: Array, error: Array | float, draw: int) -> Array:
        sums, residual = self._series.summed(column[..., None])
        return self._errors.copies(sums[..., 0], (error + residual) * self._errors.height, draw)

    def _odds(self, column: Array) -> Array:
        return self._sum((self._series.ratio @ column[..., None])[..., 0], self._errors.each, 4)

    def _after(self, steps: Array, column: Operand) -> Array:
        errors, rows = self._errors, after_powers(self._row, self._series.squares, steps)
        found = FACTORED.within_range((rows @ np.asarray(column)[..., None])[..., 0])
        found = errors.narrow(found * self._weight)
        return errors.copies(found, errors.common + errors.each * steps.astype(float), 5)

    def _generating(self, z: Array) -> Array:
        errors, ratio, z = self._errors, self._series.ratio[..., None, :, :], z[:, None, None]
        identity, sizes = FLOAT.eye(ratio.shape[-1]), np.abs(z) * ratio
        slack = errors.each[..., None, None] * sizes
        matrices = identity - z * ratio, identity - sizes
        found, error = resolvent(self._row, *matrices, np.asarray(self._column), slack)
        whole = resolvent(self._row, matrices[1], matrices[1], np.asarray(self._column), slack)[0]
        error = (error + errors.common * np.abs(whole)) / np.abs(found)
        return errors.copies(errors.narrow(FACTORED.within_range(found) * self._weight), error, 6)

    @cached_property
    def decay_rate(self) -> Array | None:
        odds, residual = self._series.summed(self._series.ratio)
        found = decay_of_powers(self._row, odds, np.asarray(self._column))
        error = (self._errors.each + residual) / found + 8 * (4 + odds.shape[-1]) * FLOAT.eps
        return self._errors.copies(found, error, 7)[..., 0]


def poisson_terms(mean: float) -> int:
    """Return how many Poisson probabilities to take."""
    return math.ceil(mean + 11 * math.sqrt(mean) + 14)


def _poisson(means: Array, count: int) -> Array:
    """Return the probabilities of 0, ..., count - 1 along a new last axis."""
    ratios = means[..., None] / np.arange(count)
    ratios[..., 0] = np.exp(-means)
    return np.cumprod(ratios, -1)


class FactoredTime(TimeLaw):
    """The tail and the density are ``weight`` times ``row exp(t Q)`` times each of two ``columns``.

    Q has no negative entry off its diagonal, and takes the first column to minus the second. ``rate`` bounds
    the number of levels that are passed in a unit of time.
    """

    arithmetic, pointwise = FACTORED, True

    def __init__(
        self, errors: Errors, weight: Array, row: Array, generator: Array, columns: Array, rate: Array
    ) -> None:
        self._errors, self.weight, self.row, self.generator = errors, weight, row, generator
        self.columns, self.rate, self._walked = columns, rate, columns
        self._stride: Array | None = None
        self._speed = -np.einsum("...ii->...i", generator).min(-1, keepdims=True)

    @cached_property
    def _jump(self) -> Array:
        """The matrix P = I + Q/speed. It has no negative entry, and exp(t Q) is a mixture of its powers."""
        return self.generator / self._speed[..., None] + FLOAT.eye(self.row.shape[-1])

    @cached_property
    def _squares(self) -> list[Array]:
        """exp(Q/speed), and then its squares. The series is summed in powers of P**5, to save products."""
        powers = [FLOAT.eye(self.row.shape[-1]) + 0 * self._jump]
        while len(powers) <= 5:
            powers.append(powers[-1] @ self._jump)
        total, *others = np.tensordot(
            _poisson(np.ones((), self._jump.dtype), 25).reshape(5, 5)[::-1], powers[:5], 1
        )
        for part in others:
            total = total @ powers[5] + part
        return [total]

    @property
    def _is_small(self) -> bool:
        """Whether a product of two matrices costs no more than its call."""
        return self.generator.size <= FEW_STATES**2

    def _walk(self, count: int) -> Array:
        """Return the ``columns`` after 0, ..., count - 1 steps of P, side by side."""
        while self._is_small and self._walked.shape[-1] < 2 * count:
            self._stride = self._jump if self._stride is None else self._stride @ self._stride
            self._walked = np.concatenate([self._walked, self._stride @ self._walked], -1)
        if (missing := count - self._walked.shape[-1] // 2) > 0:
            steps = [self._walked]
            for _ in range(missing):
                steps.append(self._jump @ steps[-1][..., -2:])
            self._walked = np.concatenate(steps, -1)
        return self._walked[..., : 2 * count]

    def _at(self, t: Array) -> tuple[Array, Array, Array]:
        """Return the tail and the density without their weight, and their relative error."""
        errors, means = self._errors, t * self._speed
        error = errors.common + errors.each * self.rate * t + 2 * np.finfo(self.generator.dtype).eps * means
        known = (means >= 0) & (means < 2**30)
        means, rows = np.where(known, means, 0), self.row[..., None, :]
        walks_far = self._is_small and t.size <= FEW_STATES
        if means.max() > (_LONGEST_WALK if walks_far else min(_LONGEST_WALK, 30 + 4 * rows.shape[-1])):
            means, wholes = np.modf(means)
            rows = after_powers(self.row, self._squares, wholes)
        count = poisson_terms(means.max())
        after, chances = rows @ self._walk(count), _poisson(np.where(known, means, np.nan), count)
        tail, density = FACTORED.within_range(
            np.array([np.vecdot(chances, after[..., j::2]) for j in (0, 1)])
        )
        return tail, density, error + FLOAT.eps * t * np.fmax(density, 0) / tail  # t is rounded

    def _result(self, x: Array, error: Array, draw: int) -> Array:
        return self._errors.copies(self._errors.narrow(x * self.weight), error, draw)

    def sf(self, t: Array) -> Array:
        tail, _, error = self._at(t)
        return self._result(tail, error, 6)

    def side_and_density(self, t: Array, lower: bool) -> tuple[Array, Array]:
        tail, density = (self._errors.narrow(x * self.weight) for x in self._at(t)[:2])
        return 1 - tail if lower else tail, density

    def pdf(self, t: Array) -> Array:
        """What the series leave out is small beside the tail, but need not be beside the density."""
        tail, density, error = self._at(t)
        left_out = LEFT_OUT * (1 + t * self._speed) * self._speed * tail
        return self._result(density, error + left_out / density, 7)

    @cached_property
    def _times(self) -> tuple[Array, Array]:
        """The inverse of -Q, scaled by the first column to be that of a phase-type law, and its error."""
        tail, density = self.columns[..., :1], self.columns[..., 1:]
        # A phase without an exit has a pivot that may tie, and a row swap would spoil the small times.
        tilt = (1 - 2.0**-20) ** np.arange(tail.shape[-2])[:, None]
        times = tilt * inverse(self.generator * (tilt * tail).mT / -tail)
        return times, np.abs(times @ (density / tail) - 1).max(-2)

    def moment(self, order: int) -> Array:
        errors, (times, defect) = self._errors, self._times
        row = (self.row * self.columns[..., 0])[..., None, :]
        for j in range(1, order + 1):
            row = j * row @ times
            total = FACTORED.within_range(row.sum(-1))
            row = row + 0 * total[..., None]  # it must not leave the range and come back
        error = errors.common + order * (errors.each * errors.height + defect)
        return self._result(total, error, 7 + order)[..., 0]

    def transform(self, s: Array) -> Array:
        errors, identity = self._errors, FLOAT.eye(self.row.shape[-1])
        matrix = s[:, None, None] * identity - self.generator[..., None, :, :]
        found, error = resolvent(
            self.row, matrix, matrix, self.columns[..., 0], self._drift[..., None, None] * identity
        )
        tail = s * self._result(found, errors.common + error / np.abs(found), 6)
        return with_rounding_error(FLOAT, 1 - tail, 1 + np.abs(tail))

    @property
    def _drift(self) -> Array:
        """The relative error that the tail gains in a unit of time."""
        return self._errors.each * self.rate + 2 * FLOAT.eps * self._speed

    @cached_property
    def decay_rate(self) -> Array | None:
        """The mean times in the phases are the odds of a matrix whose powers fall like (1 + rate)**-n."""
        times, defect = self._times
        found = np.expm1(decay_of_powers(self.row * self.columns[..., 0], times, self.columns[..., 0]))
        error = self._drift / found + defect + 8 * (16 + times.shape[-1]) * FLOAT.eps
        return self._errors.copies(found, error, 7)[..., 0]
