"""An expression compiled once, and run in floats with error bounds or in balls."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TypeAlias

import mpmath
import numpy as np
import sympy
from flint import fmpq

from derive.balls import ball
from derive.errors import InputError, PrecisionError
from derive.values import Expr, show
from numeric.kernels.balls import FUNCTIONS, MOST_TERMS, Ball, Balls, Undefined
from numeric.kernels.bounded import ROUNDING, Bounded, Floats
from numeric.kernels.formula import Formula
from numeric.kernels.inputs import Points
from numeric.precision.adaptive import DEFAULT_DIGITS, MOST_EXTRA_BITS, tolerance
from numeric.precision.arithmetic import Array, Flint, Imprecise, to_mpmath

Number: TypeAlias = "float | complex | mpmath.mpf | mpmath.mpc"

_CHUNK = 1 << 14
"""The points that go through NumPy at once."""


class Compiled:
    """A compiled expression in ``arguments``. Each ``CRootOf`` in it becomes a further argument."""

    def __init__(self, expression: Expr, arguments: Sequence[Expr]) -> None:
        self._arguments = arguments
        self._roots = sorted(expression.atoms(sympy.CRootOf), key=sympy.default_sort_key)
        names = {root: sympy.Dummy("root") for root in self._roots}
        self._formula = Formula((*arguments, *names.values()), [expression.xreplace(names)], FUNCTIONS)

    @property
    def source(self) -> str:
        return self._formula.source

    @cached_property
    def _float_roots(self) -> list[Bounded]:
        values = (np.complex128(root.eval_approx(25)) for root in self._roots)
        return [
            Bounded(np.array(z if z.imag else z.real), np.array(2 * ROUNDING * abs(z) + 1e-300))
            for z in values
        ]

    def values(self, points: Points, digits: int | None) -> Array:
        """Return the values, of shape (points,). Balls are used only where floats may lack the digits."""
        if digits is not None or not points.count:
            results = np.full(points.count, np.nan, float if digits is None else object)
        else:
            chunks = np.array_split(np.arange(points.count), math.ceil(points.count / _CHUNK))
            results = np.concatenate([self._in_floats(points, chunk) for chunk in chunks])
        left = np.flatnonzero(results != results)
        if len(left):
            found = np.array([self.at(points.exact(place), digits) for place in left.tolist()])
            results = results.astype(np.result_type(results, found))
            results[left] = found
        return results

    def _in_floats(self, points: Points, chunk: Array) -> Array:
        """Return the values at some points, with NaN wherever ten digits are not sure."""
        with np.errstate(all="ignore"):
            (result,) = self._formula(Floats(len(chunk)), *points.floats(chunk), *self._float_roots)
            value = result.value
            sure = np.isfinite(value) & (result.error <= tolerance(DEFAULT_DIGITS) / 4 * np.abs(value))
            if np.iscomplexobj(value) and np.all((np.abs(value.imag) <= result.error) | ~sure):
                value = value.real
            return np.broadcast_to(np.where(sure, value, np.nan), chunk.shape)

    def at(self, point: Sequence[Expr], digits: int | None) -> Number:
        """Return the value at one point, with as many bits as it takes."""
        wanted = math.ceil(((digits or 13) + 3) * math.log2(10))
        bits, terms, obstacle = wanted + 40, 0, ""
        while bits < 3 * wanted + MOST_EXTRA_BITS and terms * max(1, bits // 500) <= MOST_TERMS:
            A = Balls()
            with Flint(bits):
                try:
                    roots = (Ball(ball(root)) for root in self._roots)
                    return _midpoint(self._formula(A, *map(_ball, point), *roots)[0], wanted, digits)
                except Imprecise as reason:
                    obstacle = str(reason)
                except Undefined as reason:
                    raise InputError(f"the expression has no value{self._where(point)}: {reason}") from None
            bits, terms = 2 * bits, terms + A.terms
        raise PrecisionError(
            f"the expression could not be found to {digits or DEFAULT_DIGITS} digits{self._where(point)}, "
            f"even with {bits // 2:,} bits: {obstacle}"
        )

    def _where(self, point: Sequence[Expr]) -> str:
        values = ", ".join(f"{s.name} = {show(x)}" for s, x in zip(self._arguments, point, strict=True))
        return f" at {values}" if values else ""


@lru_cache(maxsize=64)
def _constant(number: Expr) -> Formula:
    return Formula((), (number,), FUNCTIONS)


def _ball(number: Expr) -> Ball:
    """Return an exact number at python-flint's present precision."""
    return Ball(fmpq(number.p, number.q)) if number.is_Rational else _constant(number)(Balls())[0]


def _midpoint(result: Ball, bits: int, digits: int | None) -> Number:
    """Return the midpoint of a ball that shows the wanted bits, or else raise ``Imprecise``."""
    x = result.ball
    if not x.is_finite():
        raise Imprecise("it may be infinite there")
    if not x.is_zero() and x.contains(0):
        raise Imprecise("it cannot be told from zero; if it is zero, simplify it")
    if x.rel_accuracy_bits() < bits:
        raise Imprecise("too many digits cancel")
    return published(to_mpmath(x.real if x.imag.contains(0) else x, bits), digits)


def published(number: mpmath.mpf | mpmath.mpc, digits: int | None) -> Number:
    """Return a float, or the mpmath number itself if digits were asked for or no float can hold it."""
    if digits is None and (number == 0 or sys.float_info.min <= abs(number) <= sys.float_info.max):
        return complex(number) if number.imag else float(number.real)
    return number
