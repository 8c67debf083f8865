"""A claim tried at one point, with more digits until its outcome is certain."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.region import Point, whole_symbols
from derive.errors import PrecisionError, TooLargeError
from derive.models.base import Model
from derive.text.quantities import Quantity
from derive.values import Expr
from numeric.claims.reading import Link
from numeric.claims.sides import Ball, NoValue, Sides
from numeric.solvers import solve
from numeric.steady_state import MAX_TERMS

Outcome = Literal["holds", "fails", "tied", "undefined", "undecided"]
_GUARD_DIGITS = 10
_MOST_TERMS_OF_A_DRAWN_MODEL = 60
_CLEARLY = 10**5
"""A gap that is reported should be this many times its error, so that its leading digits are right."""


class Trial(NamedTuple):
    """What came of one link at one point. ``tied`` is a strict link whose sides could not be told apart."""

    point: Point
    link: Link
    outcome: Outcome
    left: Any = None
    right: Any = None
    gap: Any = None
    reason: str = ""


def _in_tails(expr: Expr) -> Expr:
    """Write each cdf that is compared with a constant as 1 - sf, so that the constant cancels exactly."""
    calls = (call for call in expr.atoms(AppliedUndef) if call.name.endswith(".cdf"))
    tails = expr.xreplace({f: 1 - sympy.Function(f.name[:-3] + "sf", real=True)(*f.args) for f in calls})
    return tails if expr.as_coeff_Add()[0] != 0 == tails.as_coeff_Add()[0] else expr


class Judge:
    """Tries links on one model."""

    def __init__(self, model: Model) -> None:
        # Numbers of stages and servers that are drawn at random must not make the check endless.
        limit = _MOST_TERMS_OF_A_DRAWN_MODEL if whole_symbols(model) else MAX_TERMS
        self._model = model
        self._solution = lru_cache(maxsize=8)(
            lambda at, digits: solve(model, dict(at), digits, max_terms=limit)
        )

    def _answers(self, point: Point, digits: int) -> Callable[[Quantity], Any]:
        at = tuple((symbol, point[symbol]) for symbol in self._model.symbols)
        return lambda quantity: quantity.of(self._solution(at, digits))

    def __call__(self, link: Link, point: Point, digits: int) -> Trial:
        """Return the outcome. A link holds only if its sides are known to ``digits``."""
        trial = Trial(point, link, "undecided")
        for rung, solved in enumerate((digits + _GUARD_DIGITS) << k for k in range(3)):
            try:
                with mpmath.workdps(2 * solved):
                    sides = Sides(point, self._answers(point, solved), solved)
                    left, right, gap = map(sides, (link.left, link.right, _in_tails(link.difference)))
                    outcome = _outcome(link, left, right, gap, digits, last=rung == 2)
                    values = _known(left), _known(right), abs(gap.value)
            except NoValue:
                return Trial(point, link, "undefined", reason="a side of the claim has no value")
            except (PrecisionError, TooLargeError, OverflowError) as error:
                return (
                    trial
                    if trial.outcome == "fails"
                    else trial._replace(outcome="undecided", reason=str(error))
                )
            reason = "too many digits cancel in the claim" * (outcome == "undecided")
            trial = Trial(point, link, outcome, *values, reason)
            barely = gap.error < abs(gap.value) < _CLEARLY * gap.error
            if outcome == "holds" or (outcome == "fails" and not barely):
                break
        return trial


def _known(ball: Ball) -> Any:
    """Round a side to the digits that are sure, and drop a part that cannot be told from zero."""

    def rounded(part: Any) -> Any:
        if abs(part) <= ball.error:
            return mpmath.mpf(0)
        if not ball.error or mpmath.isinf(part):
            return part
        return mpmath.mpf(mpmath.nstr(part, max(1, int(mpmath.log10(abs(part) / ball.error)))))

    real, imag = rounded(ball.value.real), rounded(ball.value.imag)
    return mpmath.mpc(real, imag) if imag else real


def _outcome(link: Link, left: Ball, right: Ball, gap: Ball, digits: int, last: bool) -> Outcome:
    if not mpmath.isfinite(left.error + right.error):  # perhaps a pole, even if it cancels in the gap
        return "undecided"
    ordered = link.sign not in ("==", "!=")
    if ordered and any(abs(side.value.imag) > side.error for side in (left, right)):
        return "fails"
    if abs(gap.value.real if ordered else gap.value) > gap.error:
        return "holds" if link.sign == "!=" or (ordered and gap.value.real > 0) else "fails"
    if gap.error == 0:
        return "fails" if link.strict else "holds"
    # Sides that vanish are known only next to their terms, which carry at least the guard digits.
    vanish = all(abs(side.value) <= side.error for side in (left, right))
    exactly = vanish and (last or 0 in (link.left, link.right))
    if exactly or gap.error * mpmath.mpf(10) ** digits <= max(abs(left.value), abs(right.value)):
        return "tied" if link.strict else "holds"
    return "undecided"
