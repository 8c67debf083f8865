"""The events during a time that is only known by its transform psi, from power series of balls.

P(D = k) is the coefficient of z**k in psi(rate (1 - z)). The radii show what has cancelled, and the bits are
raised until every probability has its relative accuracy.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from operator import add, mul

import numpy as np
import sympy
from flint import arb, arb_series

from derive.balls import ball
from derive.laws.transform import SIGN_ORDERS, SIGN_POINTS, Transform
from derive.values import Expr
from numeric.precision.arithmetic import Arithmetic, Array, Flint, Imprecise
from numeric.precision.arithmetic.multiprecision import series_length
from numeric.separation.renewal.embedded.events import Events, Table

_FUNCTIONS: dict[str, Callable[[arb_series], arb_series]] = {
    name: getattr(arb_series, name.lower())
    for name in (
        "exp",
        "log",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "erf",
        "erfc",
        "gamma",
        "LambertW",
    )
}
_FUNCTIONS.update(
    sinh=lambda x: (x.exp() - (-x).exp()) / 2,
    cosh=lambda x: (x.exp() + (-x).exp()) / 2,
    tanh=lambda x: 1 - 2 / ((2 * x).exp() + 1),
    coth=lambda x: 1 + 2 / ((2 * x).exp() - 1),
    sech=lambda x: 2 / (x.exp() + (-x).exp()),
    csch=lambda x: 2 / (x.exp() - (-x).exp()),
)

_FIRST_BITS, _MOST_BITS = 192, 1 << 22
"""The limit is on all the coefficients together."""

_HIGHEST_PRODUCT = 8
_SHIFT = 2.0**-30


def _has_series(expr: Expr, s: Expr) -> bool:
    parts = (part for part in sympy.preorder_traversal(expr) if part.args and part.has(s))
    return all(
        part.is_Add or part.is_Mul or part.is_Pow or type(part).__name__ in _FUNCTIONS for part in parts
    )


def _evaluated(part: Expr, known: dict[Expr, arb_series]) -> arb_series:
    """Return an expression as a series. ``known`` has its symbols, and gains its parts."""
    if part in known:
        return known[part]
    if part.is_number:
        value = ball(part)
        found = arb_series([value.real if value.imag == 0 else arb.nan()])
    elif part.is_Add or part.is_Mul:
        found = reduce(add if part.is_Add else mul, (_evaluated(x, known) for x in part.args))
    elif part.is_Pow and part.exp.is_Rational and part.exp.q <= 2 and abs(part.exp.p) <= _HIGHEST_PRODUCT:
        base = _evaluated(part.base, known)
        found = reduce(mul, [base.sqrt() if part.exp.q == 2 else base] * abs(part.exp.p))
        found = found.inv() if part.exp < 0 else found
    elif part.is_Pow:
        found = _evaluated(part.base, known) ** _evaluated(part.exp, known)
    else:
        found = _FUNCTIONS[type(part).__name__](_evaluated(part.args[0], known))
    known[part] = found
    return found


def _in_floats(A: Arithmetic, balls: list[arb]) -> Array:
    """Convert numbers that are not negative, over the whole range of extended floats."""
    pairs = [(int(mantissa), int(exponent)) for mantissa, exponent in (x.mid().man_exp() for x in balls)]
    drops = [max(mantissa.bit_length() - 64, 0) for mantissa, _ in pairs]
    leading = np.array([max(x, 0) >> drop for (x, _), drop in zip(pairs, drops, strict=True)], np.uint64)
    powers = [max(exponent + drop, -(1 << 20)) for (_, exponent), drop in zip(pairs, drops, strict=True)]
    return np.ldexp(leading.astype(A.dtype), powers)


class _Taylor(Events):
    """``expr`` is the transform in ``s`` of times with the mean 1. Its other symbol is the ``shape``."""

    terms_in_sweeps = 64

    def __init__(self, expr: Expr, s: Expr, shape: Expr, is_checked: bool) -> None:
        self._expr, self._s, self.shape, self._is_checked = expr, s, shape, is_checked
        self._last = 0, _FIRST_BITS
        """The last number of terms and the bits that it took, which the next shape of a sweep starts from."""

    def _has_wrong_signs(self, shape: Array) -> bool:
        """Make the test that ``Transform`` makes once its symbols have values."""
        with Flint(_FIRST_BITS) as B, series_length(SIGN_ORDERS):
            series = [self._balls(B.convert(shape[()]), B.number(x), SIGN_ORDERS) for x in SIGN_POINTS]
            return any(x < 0 for balls in series for x in balls)

    def _balls(self, shape: arb, rate: arb, count: int) -> list[arb]:
        """Return the probabilities, and then P(D >= K) and E[(D - K)+]."""
        known = {self._s: arb_series([rate, -rate])}
        if self.shape.is_Symbol:
            known[self.shape] = arb_series([shape])
        try:
            found = _evaluated(self._expr, known).coeffs()
        except (ValueError, ZeroDivisionError):
            raise Imprecise("the transform has no power series at this rate") from None
        chances = [*found, *[arb(0)] * (count - len(found))]
        tails = [1 - total for total in accumulate(chances)]
        return [*chances, tails[-1], rate - sum(tails)]

    def _accurate(self, A: Arithmetic, shape: Array, rate: Array, count: int) -> Array:
        bits = self._last[1] if self.shape.is_Symbol and self._last[0] == count else _FIRST_BITS
        tiny = arb((1, int(np.finfo(A.dtype).minexp)))
        while bits * max(count, 64) <= _MOST_BITS:
            with Flint(bits) as B, series_length(count):
                balls = self._balls(B.convert(shape[()]), B.convert(rate), count)
                if not all(x.is_finite() for x in balls) or any(x < 0 for x in balls):
                    raise Imprecise("the power series of the transform is not that of a distribution")
                if all(x.rel_accuracy_bits() > A.bits + 4 or abs(x) < tiny for x in balls):
                    self._last = count, bits
                    return _in_floats(A, balls)
            bits *= 3
        raise Imprecise("the power series of the transform takes too many bits")

    def table(self, A: Arithmetic, shape: Array, rate: Array, count: int) -> Table:
        if shape.ndim:
            return self._joined(A, shape, rate, count)
        found, errors = self._accurate(A, shape, rate, count), A.zeros(count + 2)
        if not self._is_checked and self._has_wrong_signs(shape):
            found[:] = np.nan
        if self.shape.is_Symbol:  # an expression may magnify the rounding of its parameter by any factor
            errors = np.abs(self._accurate(A, shape * (1 + _SHIFT), rate, count) - found) * (A.eps / _SHIFT)
            found[errors > 16 * A.eps * (2 + rate + np.arange(count + 2)) * found + 1e-300] = np.nan
        return Table(found[:count], errors[:count], found[-2], found[-1])


def events_by_series(law: Transform) -> Events | None:
    """Return None if a function has no series, or if more than the mean and one other symbol may vary."""
    if law.undefined or not _has_series(law.expr, law.s):
        return None
    expr = law.expr.xreplace({law.s: law.s / law.mean})
    shape, *others = expr.free_symbols - {law.s} or {sympy.S.One}
    if others or (law.symbols and law.moment(0) != 1):
        return None
    if shape.is_Symbol and not _has_series(expr, shape):
        return None
    return _Taylor(expr, law.s, shape, is_checked=not law.symbols)
