"""NumPy's floats, with LAPACK."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from derive.global_precision import working_bits
from numeric.precision.arithmetic.interface import Arithmetic, Array, Operand, each_matrix, ratio_of

SMALLEST = 1e-250
"""Below this, some terms of a number may have underflowed."""


_FEW_STATES = 4
"""Up to this order, Python is quicker than the calls that lead to LAPACK."""

_LARGE = 2000
_SMALL_ORDER = 100
_ONES = np.ones(1000)
_NO_SWAPS = lapack.dgetrf(np.eye(_SMALL_ORDER - 1))[1]
_FALLING_POWERS = np.ldexp(1.0, np.arange(_SMALL_ORDER)[::-1])

_seeds = lru_cache(maxsize=16)(np.random.SeedSequence)


def _on_cut(function: Callable[[Array], Array]) -> Callable[[Operand], Array]:
    def principal(x: Operand) -> Array:
        x = np.asarray(x)
        if x.dtype.kind == "c" or np.fmin.reduce(x, None, initial=0) < 0:
            return function(x + 0j)  # adding zero also turns an imaginary part of -0.0 into +0.0
        return function(x)

    return principal


def _log1p(z: Array) -> Array:
    """Return log(1 + z). NumPy's loses the real part of small complex arguments."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    rounded = 1 + z
    return np.log(rounded) + (z - (rounded - 1)) / rounded


def _has_signs_apart(a: Array) -> bool:
    """Say whether this is one matrix in float64, whose positive entries are those on its diagonal."""
    plain = a.ndim == 2 and a.dtype == np.float64
    return bool(plain and 0 < np.count_nonzero(a > 0) == len(a) and (a.diagonal() > 0).all())


def _few_mean_times(rows: list[list[float]], exits: list[float]) -> Array:
    """Gauss-Jordan elimination, with the rate of leaving for a later state or an exit as the pivot."""
    states = range(len(rows))
    for j, row in enumerate(rows):
        pivot, row[j] = sum(row[j + 1 :], exits[j]), 1.0
        for i, other in enumerate(rows):
            if i != j:
                share, other[j] = other[j] / pivot, 0.0
                exits[i] += share * exits[j]
                for k in states:
                    other[k] += share * row[k]
        for k in states:
            row[k] /= pivot
    return np.array(rows)


class _ErrorStates(threading.local):
    def __init__(self) -> None:
        self.states: list[np.errstate] = []


class Hardware(Arithmetic):
    """NumPy's floats. With a ``seed`` this is a perturbed run, whose inputs move by a rounding or two."""

    hardware = True
    exp: Callable[[Array], Array] = np.exp
    expm1: Callable[[Array], Array] = np.expm1
    log1p = staticmethod(_log1p)
    log, sqrt = staticmethod(_on_cut(np.log)), staticmethod(_on_cut(np.sqrt))
    real, imag, conj = staticmethod(np.real), staticmethod(np.imag), np.conj
    abs, finite = np.abs, np.isfinite
    complex = staticmethod(lambda x: x + 0j)
    midpoint = staticmethod(lambda x: x)

    def __init__(self, dtype: Any = np.float64, seed: int | None = None) -> None:
        self.dtype = dtype
        self._complex = np.result_type(dtype, 1j)
        self._own = np.dtype(dtype), self._complex
        self.bits = int(np.finfo(dtype).nmant) + 1
        self.eps = np.finfo(dtype).eps
        self._noise = None if seed is None else np.random.Generator(np.random.PCG64(_seeds(seed)))
        self._saved = _ErrorStates()

    def __enter__(self) -> Self:
        state = np.errstate(all="ignore")  # overflow and NaN are caught by the error estimate
        state.__enter__()
        self._saved.states.append(state)
        return self

    def __exit__(self, *details: object) -> None:
        self._saved.states.pop().__exit__(None, None, None)

    def ratio(self, top: int, bottom: int = 1) -> Array:
        try:
            nearest = top / bottom
        except OverflowError:
            return self.dtype(math.inf if top > 0 else -math.inf)
        if top and abs(nearest) < 1e-300:
            return self.dtype(math.nan)  # underflow must not pass for a zero
        if self.bits == 53:
            return self.dtype(nearest)
        return self.dtype(nearest) + self.dtype(float(Fraction(top, bottom) - Fraction(nearest)))

    def number(self, value: Any) -> Array:
        found = self.ratio(*ratio_of(value, self.bits))
        return found if self._noise is None else self.perturb(found)

    def array(self, values: Any) -> Array:
        given = np.array(values, dtype=object)
        found = np.array([self.ratio(*ratio_of(value, self.bits)) for value in given.flat], self.dtype)
        return self.perturb(found.reshape(given.shape))

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def eye(self, size: int) -> Array:
        found = np.zeros((size, size), self.dtype)
        found.ravel()[:: size + 1] = 1
        return found

    def convert(self, x: Operand) -> Array:
        x = np.asarray(x)
        if x.dtype in self._own:
            return x
        if x.dtype == object:
            kind = complex if Arithmetic.is_complex(x) else float
            nearest = x.astype(kind)
            if self.bits > 53:
                with working_bits(2 * self.bits):
                    return self.convert(nearest) + np.asarray(x - nearest.astype(object), object).astype(kind)
            x = nearest
        return x.astype(self._complex if x.dtype.kind == "c" else self.dtype)

    def within_range(self, x: Array) -> Array:
        size = np.abs(x)
        return np.where((size > SMALLEST) & (size < 1 / SMALLEST), x, np.nan)

    def _shifts(self, x: Array) -> Array:
        """Return random numbers in the shape of ``x``. None is so small that a rounding would undo it."""
        assert self._noise is not None
        shifts = self._noise.uniform(-1.2, 1.2, np.shape(x))
        return shifts + np.copysign(0.6, shifts)

    def perturb(self, x: Array, size: Operand | None = None) -> Array:
        if self._noise is None:
            return x
        shifts = self._shifts(x) + 1j * self._shifts(x) if np.iscomplexobj(x) else self._shifts(x)
        return x + x * (shifts * (self.eps if size is None else size))

    def with_error(self, x: Array, magnitude: Operand) -> Array:
        return x if self._noise is None else x + magnitude * (self._shifts(x) * self.eps)

    @property
    def pi(self) -> Array:
        return 4 * np.arctan(self.dtype(1))

    def matmul(self, a: Array, b: Array) -> Array:
        if a.size > _LARGE and a.dtype == np.complex128 and b.dtype == np.float64 and a.ndim == b.ndim == 2:
            # NumPy would make b complex, which doubles the work.
            return (b.T @ np.ascontiguousarray(a.T).view(float)).view(complex).T
        return a @ b

    def row_sums(self, a: Array) -> Array:
        if a.ndim == 2 and a.shape[1] <= len(_ONES):
            return a @ _ONES[: a.shape[1]]
        return np.einsum("...i->...", a) if a.ndim > 2 and a.size > _LARGE else a.sum(-1)

    def solve(self, a: Array, b: Array) -> Array:
        if self.bits > 53:  # LAPACK has no such floats, so its solution is refined
            coarse, x = FLOAT.convert(a), self.zeros(b.shape)
            for _ in range(3):
                x = x + FLOAT.solve(coarse, FLOAT.convert(b - a @ x))
            return x
        if self._is_small(a) and b.dtype == np.float64 and b.ndim == 2 and 0 < b.shape[1] < _SMALL_ORDER:
            x, singular = lapack.dgesv(a, b)[2:]
            return np.full_like(b, np.nan) if singular else x
        try:
            return np.linalg.solve(a, b)
        except np.linalg.LinAlgError:
            return each_matrix(self.solve, a, b) if a.ndim > 2 else np.full_like(b, np.nan)

    def _is_small(self, a: Array) -> bool:
        """Say whether to call LAPACK directly. SciPy's has threads of its own, idle on small matrices."""
        return bool(a.ndim == 2 and a.dtype == np.float64 and 0 < len(a) < _SMALL_ORDER)

    def solver(self, a: Array) -> Callable[[Array], Array]:
        if not (a.ndim == 2 and a.dtype == np.float64 and len(a)):
            return super().solver(a)
        lu, pivots, _ = lapack.dgetrf(a)
        return lambda b: lapack.dgetrs(lu, pivots, b)[0] if b.dtype == a.dtype else self.solve(a, b)

    def invert(self, a: Array, upper: bool = False) -> Array:
        if not self._is_small(a):
            return self._invert_by_halves(a, upper) if _has_signs_apart(a) else super().invert(a)
        inverse, singular = lapack.dtrtri(a.T, lower=1) if upper else lapack.dgetri(*lapack.dgetrf(a.T)[:2])
        return np.full_like(a, np.nan) if singular else inverse.T

    def mean_times(self, moves: Array, exits: Array) -> Array:
        if moves.ndim == 2 and 1 < len(moves) <= _FEW_STATES and moves.dtype == np.float64:
            try:
                return _few_mean_times(moves.tolist(), exits.tolist())
            except ZeroDivisionError:
                return np.full(moves.shape, np.nan)
        return super().mean_times(moves, exits)

    def _times_by_pivots(self, moves: Array, exits: Array) -> Array | None:
        """Where exits are rare, it is mostly the last pivot that cancels. It is found again from them."""
        size = moves.shape[-1]
        if size >= _SMALL_ORDER:
            return None
        system = np.negative(moves, order="C")
        diagonal = system.reshape(*exits.shape[:-1], -1)[..., :: size + 1]
        diagonal.fill(0)
        np.subtract(exits, self.row_sums(system), out=diagonal)
        # A pivot may tie with another entry, and a swap would spoil the small times. This scale bars it.
        scale = _FALLING_POWERS[-size:]
        system *= scale
        if system.ndim > 2 or system.dtype != np.float64:
            return self.invert(system) * scale[:, None]
        lu, pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
        lu[-1, -1] = 1
        lu[-1, -1] = lapack.dtrtrs(lu, exits, trans=1)[0][-1]
        inverse, singular = lapack.dgetri(lu, pivots, overwrite_lu=True)
        inverse *= scale
        return None if singular or pivots.tobytes() != _NO_SWAPS[:size].tobytes() else inverse.T

    def _invert_by_halves(self, a: Array, upper: bool) -> Array:
        """Products of blocks are quicker than LAPACK. The Schur complement's diagonal dominates too."""
        half, inverse = a.shape[-1] // 2, np.empty(a.shape)
        first = self.invert(a[..., :half, :half], upper)
        right, below = first @ a[..., :half, half:], a[..., half:, :half]
        inverse[..., half:, half:] = last = self.invert(a[..., half:, half:] - below @ right, upper)
        inverse[..., half:, :half] = lower = -last @ (below @ first)
        inverse[..., :half, half:] = -right @ last
        inverse[..., :half, :half] = first - right @ lower
        return inverse


FLOAT = Hardware()
EXTENDED = Hardware(np.longdouble)
"""On x86, floats with 11 more bits; elsewhere perhaps the same as ``FLOAT``."""
