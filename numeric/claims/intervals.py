"""The values of one real symbol at which a claim's models may be valid and stable.

They are cut out by inequalities: no rate is negative, and each load is below 1. Only those that are rational
in the symbol are used, so the intervals found may hold more values, but never fewer.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import sympy

from derive.values import Expr, fraction

End: TypeAlias = Fraction | float
"""A rational number, or one of the two infinities."""

_NEAR = Fraction(1, 10**9)


class Interval(NamedTuple):
    """An open interval. An end that is irrational has been rounded outwards."""

    low: End
    high: End


def middle(low: End, high: End) -> Fraction:
    """Return a point between two ends, either of which may be infinite."""
    if isinstance(low, float):
        return Fraction(0) if isinstance(high, float) else high - max(high, -high, Fraction(1))
    return low + max(low, -low, Fraction(1)) if isinstance(high, float) else (low + high) / 2


def _polynomials(expr: Expr, symbol: Expr) -> list[Expr]:
    """Return the numerator and the denominator of a rational function, apart from a positive constant."""
    constant, rest = sympy.factor_terms(expr).as_independent(symbol, as_Add=False)
    if constant.is_Rational or constant.is_positive:
        with suppress(sympy.polys.polyerrors.BasePolynomialError):
            parts = (rest * constant if constant.is_Rational else rest).as_numer_denom()
            return [sympy.Poly(part, symbol, domain="QQ") for part in parts]
    return []


def cut(symbol: Expr, not_negative: Iterable[Expr]) -> tuple[list[Interval], list[Expr]]:
    """Return the open intervals on which no expression is known to be negative, and the points between.

    Every real number at which none is negative lies in one of the intervals, or is one of the points.
    """
    signed = [symbol] if symbol.is_nonnegative else [-symbol] if symbol.is_nonpositive else []
    pairs = [
        pair for expr in (*not_negative, *signed) if expr.has(symbol) and (pair := _polynomials(expr, symbol))
    ]
    roots = {root for pair in pairs for each in pair if each.degree() > 0 for root in each.real_roots()}
    ends: list[tuple[End, End]] = [(-math.inf, -math.inf), (math.inf, math.inf)]
    for root in roots:
        near = fraction(root if root.is_Rational else sympy.Rational(root.evalf(30)))
        slack = 0 if root.is_Rational else abs(near) * _NEAR
        ends.append((near - slack, near + slack))
    intervals = []
    for (outer_low, low), (high, outer_high) in pairwise(sorted(ends)):
        at = middle(low, high)
        inner = sympy.Rational(at.numerator, at.denominator)
        if not low < high or all(top.eval(inner) * bottom.eval(inner) >= 0 for top, bottom in pairs):
            intervals.append(Interval(outer_low, outer_high))
    return intervals, sorted(roots, key=float)
