"""One small arithmetic interface, so that each algorithm is written once for any precision.

Numbers live in NumPy arrays: hardware floats, or python-flint balls in arrays of objects. Operators,
indexing, broadcasting and ``sum`` work on both. Everything else goes through an ``Arithmetic``, inside
``with arithmetic:``. Leading axes are batch axes throughout.

The balls serve as floating-point numbers: their radii grow far faster than the true error, which
``numeric.precision`` estimates instead. ``settle`` drops them, and iterations must call it.
"""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from operator import methodcaller
from typing import Any, Self, TypeAlias

import flint
import mpmath
import numpy as np
import sympy
from flint import acb, acb_mat, arb, arb_mat
from scipy.linalg import lapack

Array: TypeAlias = Any
"""A NumPy array, or a single number, of some arithmetic."""


class Imprecise(ArithmeticError):
    """An algorithm could not finish with these bits, and may with more."""


def ratio_of(value: Any, bits: int) -> tuple[int, int]:
    """Return a real number as two integers: exactly if it is rational, else to ``bits`` bits."""
    if isinstance(value, sympy.Basic):
        if not value.is_Rational:
            value = sympy.Rational(value.evalf(bits // 3 + 10, maxn=10 * bits, chop=False))
        return int(value.p), int(value.q)
    if isinstance(value, int | np.integer):
        return int(value), 1
    top, bottom = value.as_integer_ratio()
    return int(top), int(bottom)


class Arithmetic(ABC):
    """Real and complex floating-point numbers of one precision."""

    bits: int
    hardware: bool
    dtype: Any
    eps: Any
    """The spacing of numbers near one, as a number of this arithmetic."""

    @abstractmethod
    def __enter__(self) -> Self: ...

    @abstractmethod
    def __exit__(self, *details: object) -> None: ...

    @abstractmethod
    def ratio(self, top: int, bottom: int = 1) -> Array:
        """Return the number nearest to a ratio of integers."""

    def number(self, value: Any) -> Array:
        """Return an exact real number (an integer, a ``Fraction`` or SymPy's) in this arithmetic."""
        return self.ratio(*ratio_of(value, self.bits))

    def array(self, values: Any) -> Array:
        """Return nested lists of exact real numbers as an array."""
        given = np.array(values, dtype=object)
        return np.array([self.number(value) for value in given.flat], self.dtype).reshape(given.shape)

    @abstractmethod
    def convert(self, x: Array) -> Array:
        """Return the numbers of any arithmetic in this one, as from a coarser solve to start a finer."""

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        """Return real zeros. Make them ``complex`` before storing complex numbers in them."""
        return np.full(shape, self.ratio(0), self.dtype)

    def eye(self, size: int) -> Array:
        """Return the identity matrix."""
        result = self.zeros((size, size))
        np.fill_diagonal(result, self.ratio(1))
        return result

    def jitter(self, x: Array, ulps: Any = 1) -> Array:
        """Return ``x``, moved by about ``ulps`` roundings if this is a run that measures the error."""
        return x

    def difference(self, a: Array, b: Array) -> Array:
        """Return ``a - b``. Twins of ``b`` might round to one float, so its last rounding is put back."""
        return a - b

    @property
    @abstractmethod
    def pi(self) -> Array:
        """The number pi."""

    @property
    def i(self) -> Array:
        """The imaginary unit."""
        return self.complex(self.ratio(0)) + 1j

    def unit_roots(self, n: int) -> Array:
        """Return exp(2 pi i j/n) for j = 0 .. n - 1, exactly where that is 1, i, -1 or -i."""
        with Flint(self.bits + 20):
            roots = np.array([acb(flint.fmpq(2 * j, n)).exp_pi_i() for j in range(n)], object)
        return self.jitter(self.convert(roots))

    @staticmethod
    def is_complex(x: Array) -> bool:
        """Say whether an array is of a complex type, whatever its imaginary parts are."""
        return _is_complex(x) if x.dtype == object else bool(x.dtype.kind == "c")

    def power(self, x: Array, y: Array) -> Array:
        """Return the principal value of ``x**y``, which is complex if ``x`` is negative."""
        return self.exp(y * self.log(x))

    # Elementwise functions. sqrt and log of negative reals are complex, with the cut approached from above.
    exp: Callable[[Array], Array]
    expm1: Callable[[Array], Array]
    log: Callable[[Array], Array]
    log1p: Callable[[Array], Array]
    sqrt: Callable[[Array], Array]
    real: Callable[[Array], Array]
    imag: Callable[[Array], Array]
    conj: Callable[[Array], Array]
    complex: Callable[[Array], Array]
    abs: Callable[[Array], Array]
    """Moduli, which can be compared with ``<`` and have the full range of the arithmetic."""
    settle: Callable[[Array], Array]
    """The same numbers without their radii. Settled real numbers can be compared with ``<``."""
    finite: Callable[[Array], Array]
    """A boolean array: which numbers are neither infinite nor NaN."""

    @abstractmethod
    def matmul(self, a: Array, b: Array) -> Array:
        """Return ``a @ b`` for stacks of matrices."""

    @abstractmethod
    def solve(self, a: Array, b: Array) -> Array:
        """Return x with ``a @ x = b`` for stacks of matrices; NaN where ``a`` is singular."""

    def solver(self, a: Array) -> Callable[[Array], Array]:
        """Return ``solve`` for one matrix and many right-hand sides in turn."""
        return partial(self.solve, a)

    def invert(self, a: Array, upper: bool = False) -> Array:
        """Return the inverses of matrices whose diagonal dominates each row, and may be ``upper`` triangular.

        The transpose needs no row swaps, so signs stay apart and small entries keep their digits.
        """
        return self.solve(a.swapaxes(-1, -2), self.eye(a.shape[-1])).swapaxes(-1, -2)


def _on_cut(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    def principal(x: Array) -> Array:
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


class Hardware(Arithmetic):
    """NumPy's floats. With a ``seed``, inputs move by a rounding or two, which measures the error."""

    hardware = True
    exp, expm1, log1p = np.exp, np.expm1, staticmethod(_log1p)
    log, sqrt = staticmethod(_on_cut(np.log)), staticmethod(_on_cut(np.sqrt))
    real, imag, conj = staticmethod(np.real), staticmethod(np.imag), np.conj
    abs, finite = np.abs, np.isfinite
    complex = staticmethod(lambda x: x + 0j)
    settle = staticmethod(lambda x: x)

    def __init__(self, dtype: Any = np.float64, seed: int | None = None) -> None:
        self.dtype = dtype
        self._complex = np.result_type(dtype, 1j)
        self.bits = int(np.finfo(dtype).nmant) + 1
        self.eps = np.finfo(dtype).eps
        self._noise = None if seed is None else np.random.default_rng(seed)
        self._saved = threading.local()

    def __enter__(self) -> Self:
        state = np.errstate(all="ignore")  # overflow and NaN are caught by the error estimate
        state.__enter__()
        self._saved.__dict__.setdefault("states", []).append(state)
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
            return np.float64(nearest)
        return self.dtype(nearest) + self.dtype(float(Fraction(top, bottom) - Fraction(nearest)))

    def number(self, value: Any) -> Array:
        found = self.ratio(*ratio_of(value, self.bits))
        return found if self._noise is None else self.jitter(found)

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def eye(self, size: int) -> Array:
        return np.eye(size, dtype=self.dtype)

    def convert(self, x: Array) -> Array:
        x = np.asarray(x)
        if x.dtype == object:
            kind = complex if _is_complex(x) else float
            nearest = x.astype(kind)
            if self.bits > 53:
                with Flint(2 * self.bits):
                    return self.convert(nearest) + np.asarray(x - nearest.astype(object), object).astype(kind)
            x = nearest
        return x.astype(self._complex if x.dtype.kind == "c" else self.dtype, copy=False)

    def jitter(self, x: Array, ulps: Any = 1) -> Array:
        if self._noise is None:
            return x
        shift = self._noise.uniform(-2, 2, np.shape(x))
        if np.iscomplexobj(x):
            shift = shift + 1j * self._noise.uniform(-2, 2, np.shape(x))
        return x + x * (shift * ulps * self.eps)

    def difference(self, a: Array, b: Array) -> Array:
        if self._noise is None:
            return a - b
        return (a - b) + b * (self._noise.uniform(-1, 1, np.shape(b)) * self.eps)

    @property
    def pi(self) -> Array:
        return 4 * np.arctan(self.dtype(1))

    def matmul(self, a: Array, b: Array) -> Array:
        return a @ b

    def solve(self, a: Array, b: Array) -> Array:
        if self.bits > 53:  # LAPACK has no such floats, so its solution is refined
            coarse, x = FLOAT.convert(a), self.zeros(b.shape)
            for _ in range(3):
                x = x + FLOAT.solve(coarse, FLOAT.convert(b - a @ x))
            return x
        try:
            return np.linalg.solve(a, b)
        except np.linalg.LinAlgError:
            return _each_matrix(self.solve, a, b) if a.ndim > 2 else np.full_like(b, np.nan)

    def _is_small(self, a: Array) -> bool:
        """Say whether to call LAPACK directly. SciPy's has threads of its own, idle on small matrices."""
        return bool(a.ndim == 2 and a.dtype == np.float64 and 0 < len(a) < 100)

    def solver(self, a: Array) -> Callable[[Array], Array]:
        if not self._is_small(a):
            return super().solver(a)
        lu, pivots, _ = lapack.dgetrf(a)
        return lambda b: lapack.dgetrs(lu, pivots, b)[0] if b.dtype == a.dtype else self.solve(a, b)

    def invert(self, a: Array, upper: bool = False) -> Array:
        if not self._is_small(a):
            return super().invert(a)
        inverse, singular = lapack.dtrtri(a.T, lower=1) if upper else lapack.dgetri(*lapack.dgetrf(a.T)[:2])
        return np.full_like(a, np.nan) if singular else inverse.T


FLOAT = Hardware()
EXTENDED = Hardware(np.longdouble)
"""On x86, floats with 11 more bits; elsewhere perhaps the same as ``FLOAT``."""


def _each_matrix(function: Callable[[Array, Array], Array], a: Array, b: Array) -> Array:
    """Apply a function of two matrices along their broadcast batch axes."""
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = np.broadcast_to(a, batch + a.shape[-2:]), np.broadcast_to(b, batch + b.shape[-2:])
    results = [function(a[index], b[index]) for index in np.ndindex(*batch)]
    return np.array(results).reshape(batch + results[0].shape)


def _is_complex(x: Array) -> bool:
    return acb in set(map(type, x.flat))


def _ball(x: Any) -> Any:
    if isinstance(x, arb | acb):
        return x
    if isinstance(x, np.longdouble | np.clongdouble):
        nearest = complex(x) if isinstance(x, np.clongdouble) else float(x)
        return _ball(nearest) + _ball(type(nearest)(x - nearest))
    return acb(x) if isinstance(x, complex) else arb(x)


def _elementwise(function: Callable[[Any], Any]) -> Any:
    return np.frompyfunc(lambda x: function(_ball(x)), 1, 1)


def _principal(x: Any, edge: int = 0) -> Any:
    """Prepare for a function with a cut left of ``edge``; a radius across the cut would spoil it."""
    x = x.mid()
    return acb(x) if isinstance(x, arb) and x < edge else x


_MIDPOINTS = np.frompyfunc(methodcaller("mid"), 1, 1)

# python-flint's precision is global, so threads take turns.
_FLINT_LOCK = threading.RLock()


class Flint(Arithmetic):
    """python-flint's numbers, with any number of bits and no limit on the exponent."""

    hardware = False
    dtype = object
    exp = _elementwise(lambda x: x.exp())
    expm1 = _elementwise(lambda x: x.expm1())
    log = _elementwise(lambda x: _principal(x).log())
    log1p = _elementwise(lambda x: _principal(x, -1).log1p())
    sqrt = _elementwise(lambda x: _principal(x).sqrt())
    real = _elementwise(lambda x: x.real)
    imag = _elementwise(lambda x: x.imag)
    conj = _elementwise(lambda x: x.conjugate() if isinstance(x, acb) else x)
    complex = _elementwise(acb)
    abs = _elementwise(lambda x: abs(x.mid()).mid())

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.eps = arb((1, 1 - bits))
        self._saved: list[tuple[int, Any]] = []

    def __enter__(self) -> Self:
        _FLINT_LOCK.acquire()
        state = np.errstate(all="ignore")
        state.__enter__()
        self._saved.append((flint.ctx.prec, state))
        flint.ctx.prec = self.bits
        return self

    def __exit__(self, *details: object) -> None:
        flint.ctx.prec, state = self._saved.pop()
        state.__exit__(None, None, None)
        _FLINT_LOCK.release()

    @staticmethod
    def settle(x: Array) -> Array:
        try:
            return _MIDPOINTS(x)
        except AttributeError:  # not all are balls yet
            return _elementwise(methodcaller("mid"))(x)

    @staticmethod
    def finite(x: Array) -> Array:
        return np.asarray(_elementwise(lambda ball: ball.mid().is_finite())(x), bool)

    def ratio(self, top: int, bottom: int = 1) -> Array:
        return (arb(top) / bottom).mid()

    def convert(self, x: Array) -> Array:
        return self.settle(x)

    @property
    def pi(self) -> Array:
        return arb.pi().mid()

    def matmul(self, a: Array, b: Array) -> Array:
        if a.ndim > 2 or b.ndim > 2:
            return _each_matrix(self.matmul, a, b)
        if a.size * b.shape[1] < 300:
            return self.settle(a @ b)
        return _from_matrix((_to_matrix(a) * _to_matrix(b)).mid())

    def solve(self, a: Array, b: Array) -> Array:
        if a.ndim > 2 or b.ndim > 2:
            return _each_matrix(self.solve, a, b)
        kind = acb_mat if _is_complex(a) or _is_complex(b) else arb_mat
        try:
            return _from_matrix(_to_matrix(a, kind).solve(_to_matrix(b, kind), algorithm="approx").mid())
        except ZeroDivisionError:
            return np.full(b.shape, arb.nan(), object)


def _to_matrix(x: Array, kind: Any = None) -> Any:
    kind = kind or (acb_mat if _is_complex(x) else arb_mat)
    return kind(*x.shape, x.ravel().tolist()).mid()


def _from_matrix(matrix: Any) -> Array:
    shape = matrix.nrows(), matrix.ncols()
    return np.fromiter(matrix.entries(), object, shape[0] * shape[1]).reshape(shape)


def to_mpmath(x: Any, bits: int) -> Any:
    """Return a number of any arithmetic as mpmath's, whatever mpmath's own precision is set to."""
    with Flint(bits):
        ball = _ball(x).mid()

    def parts(real: Any) -> Any:
        if not real.is_finite():
            return mpmath.libmp.from_float(float(real))
        mantissa, exponent = real.man_exp()
        return mpmath.libmp.from_man_exp(int(mantissa), int(exponent), bits, "n")

    if isinstance(ball, acb):
        return mpmath.mp.make_mpc((parts(ball.real), parts(ball.imag)))
    return mpmath.mp.make_mpf(parts(ball))
