"""python-flint's numbers, and their conversion to those of mpmath and SymPy."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from operator import attrgetter, methodcaller
from typing import Any, Self

import flint
import mpmath
import numpy as np
import sympy
from flint import acb, acb_mat, arb, arb_mat

from derive.global_precision import working_bits
from derive.progress import linear_system, matrix_product
from numeric.precision.arithmetic.interface import Arithmetic, Array, Operand, each_matrix

_BALLS = arb, acb


def _ball(x: Any) -> Any:
    if isinstance(x, _BALLS):
        return x
    if isinstance(x, np.clongdouble):
        return acb(_ball(x.real), _ball(x.imag))
    if isinstance(x, np.longdouble):
        mantissa, exponent = np.frexp(x)  # it may be outside the range of float64
        nearest = float(mantissa)
        return (arb(nearest) + arb(float(mantissa - nearest))) * arb((1, int(exponent)))
    return acb(x) if isinstance(x, complex) else arb(x)


def _elementwise(function: Callable[[Any], Any]) -> Any:
    return np.frompyfunc(lambda x: function(x if type(x) in _BALLS else _ball(x)), 1, 1)


def _exp(x: Any) -> Any:
    """Return exp(x). Past its precision flint gives a ball about zero, which must not pass for a zero."""
    found = x.exp()
    return found * arb.nan() if found.mid() == 0 else found


def _principal(x: Any, edge: int = 0) -> Any:
    """Prepare for a function with a cut left of ``edge``; a radius across the cut would spoil it."""
    x = x.mid()
    return acb(x) if isinstance(x, arb) and x < edge else x


_MIDPOINTS = np.frompyfunc(methodcaller("mid"), 1, 1)


class Flint(Arithmetic):
    """python-flint's numbers, with any number of bits and no limit on the exponent."""

    hardware = False
    dtype = object
    exp = _elementwise(_exp)
    expm1 = _elementwise(lambda x: x.expm1())
    log = _elementwise(lambda x: _principal(x).log())
    log1p = _elementwise(lambda x: _principal(x, -1).log1p())
    sqrt = _elementwise(lambda x: _principal(x).sqrt())
    real = _elementwise(attrgetter("real"))
    imag = _elementwise(attrgetter("imag"))
    conj = _elementwise(lambda x: x.conjugate() if isinstance(x, acb) else x)
    complex = _elementwise(acb)
    abs = _elementwise(lambda x: abs(x.mid()).mid())

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.eps = arb((1, 1 - bits))
        self._saved: list[ExitStack] = []

    def __enter__(self) -> Self:
        state = ExitStack()
        state.enter_context(working_bits(self.bits))
        state.enter_context(np.errstate(all="ignore"))
        self._saved.append(state)
        return self

    def __exit__(self, *details: object) -> None:
        self._saved.pop().close()

    @staticmethod
    def midpoint(x: Operand) -> Array:
        try:
            return _MIDPOINTS(x)
        except AttributeError:  # not all are balls yet
            return _elementwise(methodcaller("mid"))(x)

    @staticmethod
    def finite(x: Array) -> Array:
        return np.asarray(_elementwise(lambda ball: ball.mid().is_finite())(x), bool)

    def ratio(self, top: int, bottom: int = 1) -> Array:
        return (arb(top) / bottom).mid()

    def convert(self, x: Operand) -> Array:
        return self.midpoint(x)

    def with_error(self, x: Array, magnitude: Operand) -> Array:
        return x + magnitude * arb(0, self.eps)

    @property
    def pi(self) -> Array:
        return arb.pi().mid()

    def matmul(self, a: Array, b: Array) -> Array:
        if b.ndim > 2:
            return each_matrix(self.matmul, a, b)
        if a.ndim > 2:  # so that b is converted once
            rows = a.reshape(math.prod(a.shape[:-1]), len(b))
            return self.matmul(rows, b).reshape(*a.shape[:-1], b.shape[1])
        if a.size * b.shape[1] < 300:
            return self.midpoint(a @ b)
        with matrix_product(len(a), len(b), b.shape[1], self.bits):
            return _from_matrix((_to_matrix(a) * _to_matrix(b)).mid())

    def solve(self, a: Array, b: Array) -> Array:
        if a.ndim > 2 or b.ndim > 2:
            return each_matrix(self.solve, a, b)
        kind = acb_mat if Arithmetic.is_complex(a) or Arithmetic.is_complex(b) else arb_mat
        try:
            with linear_system(len(a), b.shape[1], self.bits):
                return _from_matrix(_to_matrix(a, kind).solve(_to_matrix(b, kind), algorithm="approx").mid())
        except ZeroDivisionError:
            return np.full(b.shape, arb.nan(), object)


def _to_matrix(x: Array, kind: Any = None) -> Any:
    kind = kind or (acb_mat if Arithmetic.is_complex(x) else arb_mat)
    return kind(*x.shape, x.ravel().tolist()).mid()


def _from_matrix(matrix: Any) -> Array:
    shape = matrix.nrows(), matrix.ncols()
    return np.fromiter(matrix.entries(), object, shape[0] * shape[1]).reshape(shape)


@contextmanager
def series_length(length: int) -> Iterator[None]:
    """Let python-flint's power series have so many terms for a while."""
    cap, flint.ctx.cap = flint.ctx.cap, length
    try:
        yield
    finally:
        flint.ctx.cap = cap


def to_rational(x: arb) -> sympy.Expr:
    """Return the midpoint of a ball exactly."""
    mantissa, exponent = x.mid().man_exp()
    return int(mantissa) * sympy.Integer(2) ** int(exponent)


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
