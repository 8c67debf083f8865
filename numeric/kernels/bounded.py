"""A kernel's fast arithmetic: arrays of floats, each with a running bound on its error.

It never refuses. Where it overflows, leaves a function's domain, meets a near tie or lacks a
function, the bound becomes NaN or infinite, and the kernel turns to ``Balls`` for that point.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from numeric.kernels.balls import MOST_TERMS
from numeric.precision.arithmetic import Array

ROUNDING = 2.0**-53
_ELEMENTARY = 16 * ROUNDING
"""A generous bound on the relative error of NumPy's functions."""

_SPECIAL = 1e-12
"""The same for SciPy's."""

_UNDERFLOW = 1e-305
_BLOCK = 1 << 16
"""The most entries in a table of terms by points."""


class Bounded:
    """An array of floats, each within its entry of ``error`` of the true number.

    Both arrays have the points along their last axis, or are scalars. If ``whole``, each number is an
    integer, unless its error is NaN.
    """

    __slots__ = ("error", "value", "whole")

    def __init__(self, value: Array, error: Array, whole: bool = False) -> None:
        self.value, self.error, self.whole = value, error, whole

    @staticmethod
    def of(x: ArrayLike) -> Bounded:
        """Return floats with the error of having been rounded once. Small integers count as exact."""
        x = np.asarray(x)
        x = x.astype(complex if x.dtype.kind == "c" else float)
        integers = (x == np.round(x.real)) & (np.abs(x) < 2**53)
        error = np.where(integers, 0, 2 * ROUNDING * np.abs(x) + _UNDERFLOW)
        return Bounded(x, error, x.dtype == float and bool(integers.all()))

    def _rounded(self, other: Bounded, value: Array, error: Array, roundings: int) -> Bounded:
        if self.whole and other.whole and np.all(np.abs(value) < 2**53):
            return Bounded(value, self.error + other.error, whole=True)
        return Bounded(value, error + roundings * ROUNDING * np.abs(value) + _UNDERFLOW)

    def __add__(self, other: Bounded | int) -> Bounded:
        other = _bounded(other)
        return self._rounded(other, self.value + other.value, self.error + other.error, 1)

    def __mul__(self, other: Bounded | int) -> Bounded:
        other = _bounded(other)
        error = np.abs(self.value) * other.error + (np.abs(other.value) + other.error) * self.error
        return self._rounded(other, self.value * other.value, error, 3)

    def __truediv__(self, other: Bounded | int) -> Bounded:
        other = _bounded(other)
        value = self.value / other.value
        size, room = np.abs(value), np.abs(other.value) - other.error
        error = (self.error + (size + _UNDERFLOW) * other.error) / np.where(
            (room > 0) & (room < 1e300), room, np.nan
        )
        return Bounded(value, error + 6 * ROUNDING * size + _UNDERFLOW)

    def __neg__(self) -> Bounded:
        return Bounded(-self.value, self.error, self.whole)

    def __sub__(self, other: Bounded | int) -> Bounded:
        return self + -other

    def __rsub__(self, other: int) -> Bounded:
        return -self + other

    def __rtruediv__(self, other: int) -> Bounded:
        return _bounded(other) / self

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, other: Bounded | int) -> Bounded:
        if isinstance(other, int) and other == 2:
            return self * self
        y, x = _bounded(other), self
        if np.iscomplexobj(y.value) or (np.iscomplexobj(x.value) and not y.whole):
            return Floats.exp(y * Floats.log(x))
        value, size = x.value**y.value, np.abs(x.value)
        drift = -np.log1p(-x.error / size)
        if np.iscomplexobj(value):
            drift = drift + _ELEMENTARY * (4 + np.abs(np.log(size)))
        growth = np.expm1(np.abs(y.value) * drift + y.error * (np.abs(np.log(size)) + drift + math.pi))
        return Bounded(value, (np.abs(value) + _UNDERFLOW) * (growth + _ELEMENTARY) + _UNDERFLOW)

    # A condition is 1 where it holds, 0 where it fails, and 1/2 where floats cannot tell.

    def __lt__(self, other: Bounded) -> Array:
        gap = (other - self).real()
        return np.where((np.abs(gap.value) > 2 * gap.error) | (gap.error == 0), gap.value > 0, 0.5)

    def __gt__(self, other: Bounded) -> Array:
        return other < self

    def __le__(self, other: Bounded) -> Array:
        return 1 - (other < self)

    def __ge__(self, other: Bounded) -> Array:
        return 1 - (self < other)

    def real(self) -> Bounded:
        """Return these numbers, or a failure if they may be complex."""
        return _FAILED if np.iscomplexobj(self.value) else self


_Join: TypeAlias = Callable[[Bounded, Bounded], Bounded]
_FAILED = Bounded(np.array(np.nan), np.array(np.nan))


def _bounded(x: Bounded | int) -> Bounded:
    return x if isinstance(x, Bounded) else Bounded(np.array(float(x)), np.array(0.0), whole=True)


def _choose(where: Array, x: Bounded, y: Bounded) -> Bounded:
    """Return x at the points where a condition holds, and y at the others."""
    return Bounded(np.where(where, x.value, y.value), np.where(where, x.error, y.error), x.whole and y.whole)


def _function(
    f: Callable[[Array], Array], accuracy: float = _ELEMENTARY, *, monotone: bool = False, real: bool = True
) -> staticmethod[[Bounded], Bounded]:
    """Bound a function by its values at both ends of the argument's error.

    That holds if it is monotone, or the error is small. In the complex plane, the ends cross any cut
    that the argument may lie across.
    """

    def function(x: Bounded) -> Bounded:
        x = x.real() if real else x
        step = np.where(x.error == 0, 0, 2 * x.error + 4 * ROUNDING * np.abs(x.value))
        if np.iscomplexobj(x.value):
            step = np.where(x.error < 1e-3, step + _UNDERFLOW, np.nan) * (1 + 1j)
        elif not monotone:
            step = np.where(x.error < 1e-3, step, np.nan)
        value = f(x.value)
        swing = np.maximum(np.abs(f(x.value - step) - value), np.abs(f(x.value + step) - value))
        return Bounded(value, swing + accuracy * np.abs(value) + _UNDERFLOW)

    return staticmethod(function)


def _lambert(x: Array, branch: int) -> Array:
    w = scipy.special.lambertw(x, branch, tol=1e-14)
    return np.where((w.imag == 0) & (np.abs(1 + w) > 0.01), w.real, np.nan)


class Floats:
    """The arithmetic ``A`` of a kernel's source, for ``points`` points along the last axis."""

    def __init__(self, points: int) -> None:
        self._shape: tuple[int, ...] = (points,)
        self._enclosing = 1

    def __getattr__(self, name: str) -> Callable[..., Bounded]:
        return lambda *_: _FAILED

    pi, i = Bounded.of(math.pi), Bounded.of(1j)
    exp, log, sqrt, sinh = (
        _function(f, monotone=True, real=False) for f in (np.exp, np.log, np.sqrt, np.sinh)
    )
    sin, cos, cosh = (_function(f, real=False) for f in (np.sin, np.cos, np.cosh))
    expm1, log1p, tanh = (_function(f, monotone=True) for f in (np.expm1, np.log1p, np.tanh))
    asin, acos, atan = (_function(f, monotone=True) for f in (np.arcsin, np.arccos, np.arctan))
    asinh, acosh, atanh = (_function(f, monotone=True) for f in (np.arcsinh, np.arccosh, np.arctanh))
    erf, erfc = (_function(f, _SPECIAL, monotone=True) for f in (scipy.special.erf, scipy.special.erfc))
    gamma = _function(lambda x: scipy.special.gamma(np.where(x > 0, x, np.nan)), _SPECIAL)
    power = staticmethod(operator.pow)

    def ratio(self, top: int, bottom: int = 1) -> Bounded:
        if bottom == 1 and abs(top) < 2**53:
            return _bounded(top)
        if abs(top) > bottom << 1000:
            return _FAILED
        value = np.array(top / bottom)
        return Bounded(value, ROUNDING * abs(value) + _UNDERFLOW)

    def tan(self, x: Bounded) -> Bounded:
        return self.sin(x) / self.cos(x)

    def sin_pi(self, x: Bounded) -> Bounded:
        return self.sin(self.pi * x)

    def cos_pi(self, x: Bounded) -> Bounded:
        return self.cos(self.pi * x)

    def re(self, x: Bounded) -> Bounded:
        return Bounded(np.real(x.value), x.error, x.whole)

    def im(self, x: Bounded) -> Bounded:
        # A real float with a finite bound stands for a real number. A failed bound stays NaN.
        return Bounded(np.imag(x.value), x.error if np.iscomplexobj(x.value) else 0 * x.error, x.whole)

    def conjugate(self, x: Bounded) -> Bounded:
        return Bounded(np.conj(x.value), x.error, x.whole)

    def half_turns(self, y: Bounded, x: Bounded) -> Bounded:
        y, x = y.real(), x.real()
        value = np.arctan2(y.value + 0.0, x.value) / math.pi  # adding 0 puts -0 on the upper side of the cut
        moved, distance = x.error + y.error, np.hypot(x.value, y.value)
        off_cut = (x.value > 0) | (y.error == 0) | (np.abs(y.value) > 2 * y.error)
        error = np.where(off_cut & (distance > 2 * moved), moved / distance, np.nan)
        return Bounded(value, error + _ELEMENTARY * np.abs(value) + _UNDERFLOW)

    def Abs(self, x: Bounded) -> Bounded:
        size = np.abs(x.value)
        return Bounded(size, x.error + 2 * ROUNDING * size * np.iscomplexobj(x.value), x.whole)

    def floor(self, x: Bounded) -> Bounded:
        x = x.real()
        value = np.floor(x.value)
        sure = (x.error == 0) | (np.minimum(x.value - value, value + 1 - x.value) > 2 * x.error)
        return Bounded(value, np.where(sure, 0, np.nan), whole=True)

    def ceiling(self, x: Bounded) -> Bounded:
        return -self.floor(-x)

    def Max(self, *xs: Bounded) -> Bounded:
        reals = [x.real() for x in xs]
        top = reduce(np.maximum, (x.value for x in reals))
        errors = (np.where(top - x.value > 2 * x.error, 0, x.error) for x in reals)
        return Bounded(top, reduce(np.maximum, errors), all(x.whole for x in xs))

    def Min(self, *xs: Bounded) -> Bounded:
        return -self.Max(*(-x for x in xs))

    def LambertW(self, x: Bounded, branch: Bounded | None = None) -> Bounded:
        k = _bounded(0) if branch is None else branch
        if not k.whole or np.ndim(k.value) or k.error != 0 or k.value not in (0, -1):
            return _FAILED
        return _function(lambda z: _lambert(z, int(k.value)), _SPECIAL, monotone=True)(x)

    def factorial(self, n: Bounded) -> Bounded:
        return self.gamma(n + 1)

    def binomial(self, n: Bounded, k: Bounded) -> Bounded:
        if not (n.whole and k.whole):
            return _FAILED
        value = np.where((k.value < 0) | (k.value > n.value), 0, scipy.special.binom(n.value, k.value))
        # SciPy subtracts logarithms of factorials.
        accuracy = _SPECIAL + _ELEMENTARY * scipy.special.gammaln(n.value + 1)
        return Bounded(value, np.where(n.value < 0, np.nan, accuracy * value + n.error + k.error))

    def equal(self, x: Bounded, y: Bounded) -> Array:
        return np.minimum(x <= y, x >= y)

    def unequal(self, x: Bounded, y: Bounded) -> Array:
        return 1 - self.equal(x, y)

    def all(self, *conditions: Array) -> Array:
        return reduce(np.minimum, conditions)

    def any(self, *conditions: Array) -> Array:
        return reduce(np.maximum, conditions)

    def piecewise(self, *cases: tuple[Callable[[], Array], Callable[[], Bounded]]) -> Bounded:
        result = failed = Bounded(_FAILED.value, _FAILED.error, whole=True)
        for when, then in reversed(cases):
            holds = np.asarray(when())
            result = _choose(holds == 0, result, _choose(holds == 1, then(), failed))
        return result

    def sum(self, term: Callable[[Bounded], Bounded], first: Bounded, last: Bounded) -> Bounded:
        return self._loop(term, first, last, _bounded(0), operator.add)

    def product(self, term: Callable[[Bounded], Bounded], first: Bounded, last: Bounded) -> Bounded:
        return self._loop(term, first, last, _bounded(1), operator.mul)

    def _loop(
        self, term: Callable[[Bounded], Bounded], first: Bounded, last: Bounded, unit: Bounded, join: _Join
    ) -> Bounded:
        """Evaluate the terms in blocks, with the index along a new first axis."""
        if not (first.whole and last.whole):
            return _FAILED
        shape, enclosing = self._shape, self._enclosing
        counts = last.value - first.value + 1
        usable = (first.error + last.error == 0) & (counts >= 0) & (counts * enclosing <= MOST_TERMS)
        most, size = int(np.where(usable, counts, 0).max()), max(1, _BLOCK // math.prod(shape))
        total, self._enclosing = unit, enclosing * most
        for start in range(0, most, size):
            steps = np.arange(start, min(start + size, most), dtype=float).reshape(-1, *(1,) * len(shape))
            self._shape = (len(steps), *shape)
            total = join(
                total, _fold(join, unit, _choose(steps < counts, term(first + Bounded.of(steps)), unit))
            )
        self._shape, self._enclosing = shape, enclosing
        return Bounded(total.value, np.where(usable, total.error, np.nan), total.whole)


def _fold(join: _Join, unit: Bounded, terms: Bounded) -> Bounded:
    """Join terms along the first axis in pairs, so that the bound grows only with the depth."""
    while len(terms.value) > 1:
        value, error = np.broadcast_arrays(terms.value, terms.error)
        if len(value) % 2:
            value = np.concatenate([value, np.full_like(value[:1], unit.value)])
            error = np.concatenate([error, np.zeros_like(error[:1])])
        terms = join(*(Bounded(value[side::2], error[side::2], terms.whole) for side in (0, 1)))
    return Bounded(terms.value[0], terms.error[0], terms.whole)
