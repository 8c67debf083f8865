"""The cross-check's dense linear algebra, in float64 or with more bits.

An array of float64 goes to LAPACK. An array of objects holds python-flint's real numbers and exact integers,
and is computed with at flint's current precision. Only the midpoints of flint's balls are used.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import flint
import mpmath
import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray
from scipy.linalg import lapack

from derive.progress import linear_system, matrix_product
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.subject import Undecided

Matrix: TypeAlias = NDArray[Any]
"""A matrix or a vector, of float64 or of objects."""

Number: TypeAlias = Any
"""A float, or a real number of python-flint or of mpmath."""

Row = TypeVar("Row", bound=Hashable)

EPS = float(np.finfo(float).eps)


def number(value: object, precise: bool) -> Number:
    """Return a real number of any kind as python-flint's if ``precise``, and otherwise as a float."""
    return arb(mp(value)) if precise else float(mp(value))


def is_precise(array: Matrix) -> bool:
    """Say whether an array has more bits than float64."""
    return bool(array.dtype == object)


def epsilon(array: Matrix) -> Number:
    """Return the relative size of one rounding in an array."""
    return arb(2) ** -flint.ctx.prec if is_precise(array) else EPS


def rate_table(
    rows: Sequence[Row],
    columns: Sequence[Row],
    moves: Callable[[Row], Iterable[tuple[Row | None, Number]]],
    precise: bool = False,
) -> Matrix:
    """Return the rates from the states ``rows`` to the states ``columns``. Other targets are left out."""
    places: dict[Row | None, int] = {state: j for j, state in enumerate(columns)}
    rates = np.zeros((len(rows), len(columns)), object if precise else float)
    for i, state in enumerate(rows):
        for target, rate in moves(state):
            if target in places:
                rates[i, places[target]] += rate
    return rates


def to_flint(array: Matrix) -> arb_mat:
    """Return a matrix of objects as python-flint's. A vector becomes one row."""
    return arb_mat(*np.atleast_2d(array).shape, array.ravel().tolist())


def from_flint(matrix: arb_mat) -> Matrix:
    """Return the midpoints of a matrix of python-flint."""
    return np.fromiter(matrix.mid().entries(), object).reshape(matrix.nrows(), matrix.ncols())


class Multiplier:
    """A matrix that many rows are multiplied by, and that is therefore converted only once."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self._converted = to_flint(matrix) if is_precise(matrix) else None

    def after(self, rows: Matrix) -> Matrix:
        """Return ``rows``, a vector or a matrix, times this matrix."""
        if self._converted is None:
            return np.asarray(rows @ self.matrix)
        with matrix_product(rows[..., :1].size, len(self.matrix), self.matrix.shape[1], flint.ctx.prec):
            found = to_flint(rows) * self._converted
        return from_flint(found).reshape(*rows.shape[:-1], self.matrix.shape[1])


def product(rows: Matrix, matrix: Matrix) -> Matrix:
    """Return ``rows @ matrix``."""
    return Multiplier(matrix).after(rows)


class Inverse:
    """The inverse of a square matrix.

    The transpose is what is factored. If the diagonal dominates each row, as in minus a generator, that
    needs no pivoting, and so the solves add terms of one sign and small entries keep their digits.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._inverse = None
        if is_precise(matrix):
            unit = to_flint(np.eye(len(matrix), dtype=object))
            try:
                with linear_system(len(matrix), len(matrix), flint.ctx.prec):
                    self._inverse = from_flint(to_flint(matrix.T).solve(unit, algorithm="approx")).T
            except ZeroDivisionError:
                raise Undecided("a block of the chain is singular") from None
        else:
            self._lu, self._pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
            if singular:
                raise Undecided("a block of the chain is singular in float64")

    def after(self, rows: Matrix) -> Matrix:
        """Return ``rows`` times the inverse."""
        if self._inverse is not None:
            return product(rows, self._inverse)
        return np.asarray(lapack.dgetrs(self._lu, self._pivots, rows.T)[0].T)

    def before(self, columns: Matrix) -> Matrix:
        """Return the inverse times ``columns``."""
        if self._inverse is not None:
            return product(columns.T, self._inverse.T).T
        return np.asarray(lapack.dgetrs(self._lu, self._pivots, columns, trans=1)[0])


class Powers:
    """The powers of a square matrix, and their sum."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self._squares = [Multiplier(matrix)]

    def after(self, rows: Matrix, exponent: int = 1) -> Matrix:
        """Return ``rows`` times a power of the matrix."""
        few = len(self.matrix) // 4 if rows.ndim == 1 else 1  # that many products cost about one squaring
        for bit in itertools.count():
            square = self._squares[bit]
            for _ in range(exponent if exponent <= few else exponent % 2):
                rows = square.after(rows)
            if exponent <= max(few, 1):
                break
            exponent //= 2
            if len(self._squares) == bit + 1:
                self._squares.append(Multiplier(square.after(square.matrix)))
        return rows

    @cached_property
    def sum(self) -> Inverse:
        """The sum of all the powers, from the power 0 on."""
        return Inverse(np.eye(len(self.matrix), dtype=self.matrix.dtype) - self.matrix)


class MatrixExponential:
    """exp(G t) for a matrix G that has no negative entry off its diagonal.

    A short step is a Taylor series of positive terms (uniformisation), and a longer time is a power of it.
    """

    def __init__(self, generator: Matrix) -> None:
        self._precise = is_precise(generator)
        self._unit = np.eye(len(generator), dtype=generator.dtype)
        self._speed = max(map(abs, generator.diagonal()))
        jumps = generator + self._unit * self._speed
        self._norm = max(self._speed, *np.abs(jumps).sum(1))
        self._jumps = Multiplier(jumps)
        self._step = 1 / (self._norm * (256 if self._precise else 1))

    def _series(self, rows: Matrix, t: Number) -> Matrix:
        total, term, bound, order = rows, rows, 1, 0
        while bound > epsilon(rows):
            order += 1
            term = self._jumps.after(term) * (t / order)
            total, bound = total + term, bound * abs(t) * self._norm / order
        return np.asarray(total * number(mpmath.exp(-mp(self._speed * t)), self._precise))

    @cached_property
    def _steps(self) -> Powers:
        return Powers(self._series(self._unit, self._step))

    def after(self, rows: Matrix, time: object) -> Matrix:
        """Return ``rows`` times exp(G t)."""
        t = number(time, self._precise)
        if not mpmath.isfinite(ratio := mp(t / self._step)):
            raise Undecided("a time or a rate is outside the range of float64")
        steps = int(ratio)
        rows = self._series(rows, t - steps * self._step)
        if rows.ndim == 1 and steps < len(rows) // 8:
            for _ in range(steps):
                rows = self._series(rows, self._step)
            return rows
        return self._steps.after(rows, steps) if steps else rows


def linked(matrix: Matrix, row: Matrix, column: Matrix) -> Matrix:
    """Return the part of a square matrix that has a share in ``row matrix**n column`` for some n."""
    links, keep = np.asarray(matrix != 0, bool), np.ones(len(matrix), bool)
    for start, steps in ((row, links), (column, links.T)):
        found = np.asarray(start != 0, bool)
        while (more := found | steps[found].any(0)).sum() > found.sum():
            found = more
        keep = found & keep
    return matrix[np.ix_(keep, keep)]


def log_radius(matrix: Matrix) -> Number:
    """Return the logarithm of the spectral radius of a matrix without negative entries.

    It is the limit of the logarithm of the norm of the n-th power over n (Gelfand), for n = 1, 2, 4, ...
    """
    if len(matrix) > (100 if is_precise(matrix) else 1000):
        raise Undecided(f"the powers of a matrix of order {len(matrix):,} would take too long")
    total, share, before, eps = mpmath.mpf(0), mpmath.mpf(1), None, mp(epsilon(matrix))
    while share > eps / 2**20:
        if (size := np.abs(matrix).sum()) == 0:
            return mpmath.ninf
        if before is not None and abs(mp(size / before) - 1) < eps * len(matrix):
            return total + 2 * share * mpmath.log(mp(size))  # all later squares shrink alike
        total, share, before = total + share * mpmath.log(mp(size)), share / 2, size
        matrix = product(matrix / size, matrix / size)
    return total
