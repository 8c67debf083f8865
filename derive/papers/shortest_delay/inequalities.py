"""Proving inequalities for every r and every stable lambda, by writing each range with positive symbols."""

from __future__ import annotations

from collections.abc import Mapping

import sympy

from derive.methods.compensation.walk import lam, r
from derive.values import Expr


def slack(*, strict: bool = True) -> Expr:
    """Return a new symbol for the amount by which an inequality holds."""
    return sympy.Dummy(positive=True) if strict else sympy.Dummy(nonnegative=True)


def violation(inequality: Expr, ranges: Mapping[Expr, Expr], order: int | None = None) -> int:
    """Return 0 if an inequality follows from ``ranges`` in every stable model, and else 1.

    Args:
        inequality: A relation between rational functions of r, lambda and the keys of ``ranges``.
        ranges: Each quantity's possible values, written in terms of ``slack`` symbols.
        order: A value for r. Without it, the inequality must hold for every r.
    """
    fixed = {r: sympy.Integer(order)} if order else {}
    margin = (inequality.gts - inequality.lts).xreplace(fixed)
    margin = margin.xreplace({quantity.xreplace(fixed): value for quantity, value in ranges.items()})
    margin = margin.xreplace({lam: 2 / (r * (1 + slack()))}).xreplace(fixed or {r: 1 + slack(strict=False)})
    # The sign is evident if the coefficients of each of the two polynomials have one sign.
    top, bottom = map(sympy.expand, sympy.fraction(sympy.cancel(margin)))
    if bottom.is_negative:
        top, bottom = -top, -bottom
    strict = isinstance(inequality, sympy.Lt | sympy.Gt)
    return 0 if bottom.is_positive and (top.is_positive if strict else top.is_nonnegative) else 1
