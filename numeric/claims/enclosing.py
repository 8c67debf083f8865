"""A link decided at one point by enclosures, so that the outcome is proved and not estimated."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cache

import sympy

from derive.closed_forms.region import Point
from derive.errors import PrecisionError, ProductFormError, UnsupportedError
from derive.text.bounded import substitute
from derive.text.derivatives import Diff
from derive.text.quantities import Quantity
from derive.values import Expr, fraction
from numeric.certificates.certificate import Certificate
from numeric.certificates.matrices import Unproved
from numeric.certificates.taylor.series import Disc
from numeric.claims.budget import OverBudget
from numeric.claims.comparison import NO_VALUE, Judge
from numeric.claims.expansions import Expansions
from numeric.claims.reading import Link
from numeric.claims.sides import Sides
from numeric.kernels.balls import Ball
from numeric.precision.arithmetic import Flint, Imprecise

WORK = 4000
"""The work that the enclosures at one point may take."""

_EXTRA_BITS = 500


class _Enclosed(Sides):
    """Refuses what ``Sides`` only estimates: an integral, and a quantity whose argument is not exact."""

    def _estimating(self, what: Expr) -> None:
        raise UnsupportedError(f"there is no enclosure of {what}")


def _by_taylor_model(judge: Judge, expr: Expr, point: Point, symbol: Expr | None) -> Ball:
    """Return the constant term of a Taylor model in ``symbol``, or in no symbol at all."""
    domain, fixed = judge.domain, {s: value for s, value in point.items() if s != symbol}
    centre = sympy.S.One if symbol is None else point[symbol]
    if not centre.is_Rational:
        raise UnsupportedError("the point is not rational")
    expansions = Expansions(domain.models_with(fixed), sympy.Dummy() if symbol is None else symbol)
    expansions.prepare(expr := substitute(expr, fixed))
    length = 1 + sum(int(each.args[2]) + 1 for each in expr.atoms(Diff))
    disc = Disc(1.0 if symbol is None else abs(float(centre) or 1) / 1024, length, False, judge.budget.spend)
    return Ball(expansions.about(disc, fraction(centre), 1)(expr)[0][0, 0])


def _sides(judge: Judge, point: Point, digits: int) -> Sides:
    @cache
    def certificate(owner: str) -> Certificate:
        judge.budget.spend(judge.cost(point, digits))
        return Certificate(judge.domain.models_with(point)[owner], extra_bits=_EXTRA_BITS)

    @cache
    def answer(quantity: Quantity) -> Ball:
        with suppress(UnsupportedError, PrecisionError):  # a Taylor model knows more chains, and exact zeros
            return Ball(certificate(quantity.owner).ball(replace(quantity, owner=""), digits))
        return _by_taylor_model(judge, quantity.as_expr(), point, None)

    def slope(expr: Expr, at: Point) -> Ball:
        return _by_taylor_model(judge, expr, at, expr.args[1])

    return _Enclosed(point, answer, judge.budget, slope)


def enclosed_sign(judge: Judge, link: Link, point: Point, digits: int = 20) -> int | None:
    """Return the proved sign of a link's difference at a point, or None. Both sides are then real.

    The enclosures have ``digits`` digits at first, and then more.
    """
    with suppress(OverBudget, ProductFormError, *NO_VALUE), judge.budget.allowing(WORK):
        for wanted in (digits, 3 * digits):
            with Flint(14 * wanted + 64), suppress(Imprecise, Unproved):
                sides = _sides(judge, point, wanted)
                balls = [sides(side).ball for side in (link.left, link.right)]
                if all(ball.is_finite() and ball.imag.is_zero() for ball in balls):
                    return sides(link.difference).sign()
    return None
