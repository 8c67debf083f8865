"""The two sides of a claim compared at one point, with more digits until the outcome is certain."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import mpmath
import sympy
from flint import arb
from sympy.core.function import AppliedUndef

from derive.closed_forms.region import Point
from derive.errors import PrecisionError, TooLargeError, UnstableError, UnsupportedError
from derive.processes.ruled import BirthDeath
from derive.text.quantities import SCALARS, Quantity
from derive.values import Expr
from numeric.claims import differences
from numeric.claims.budget import MOST_LEVELS, Budget, OverBudget, decades, solve_cost
from numeric.claims.domain import Domain
from numeric.claims.models import members
from numeric.claims.reading import Link, quantities
from numeric.claims.sides import Answer, Sides, ball_about
from numeric.kernels.balls import Ball, Undefined
from numeric.precision.adaptive import DEFAULT_DIGITS
from numeric.precision.arithmetic import Flint, Imprecise, to_mpmath
from numeric.solution import Solution
from numeric.solvers import solve
from numeric.steady_state import MAX_TERMS

Outcome = Literal["holds", "fails", "tied", "undefined", "undecided"]
Number: TypeAlias = mpmath.mpf | mpmath.mpc
GUARD_DIGITS = 10
NO_VALUE = (Undefined, Imprecise, PrecisionError, TooLargeError, UnstableError, OverflowError)
"""What evaluating an expression may raise at one point and not at another."""

_CLEARLY = 17
"""The bits of a gap that must be known, so that the leading digits of a counterexample are right."""

_MOST_DIGITS_TO_RESOLVE = 2500
_TIE_COST = 3000


class Comparison(NamedTuple):
    """What came of one link at one point. ``tied`` is a strict link whose sides could not be told apart."""

    point: Point
    link: Link
    outcome: Outcome
    margin: float | None = None
    """The ``margin`` of the link's difference, if its sign is known."""
    left: Number | None = None
    """The sides and the size of their ``gap`` are kept only where the link does not hold."""
    right: Number | None = None
    gap: mpmath.mpf | None = None
    reason: str = ""
    other_end: Point | None = None
    """For a failure shown by a change of sign: the sides are equal between ``point`` and this point."""


@lru_cache(maxsize=256)
def _terms(expr: Expr) -> tuple[Expr, ...]:
    return tuple(sympy.Add.make_args(sympy.expand_mul(expr, deep=False) if expr.is_Mul else expr))


def margin(expr: Expr, sides: Sides) -> float | None:
    """Return how far an expression is from zero, whatever its scale, or None if its sign is not known.

    The margin is log(P/N), where P is the sum of the positive terms and -N that of the negative ones. If
    all terms have one sign, it is log(1 + |value|) with that sign.
    """
    value = sides(expr).ball
    if not value.is_finite() or value.real.contains(0) or value.imag != 0:
        return None
    sign = 1 if value.real > 0 else -1
    terms = (-sign * sides(term).ball.real.mid() for term in _terms(expr))
    opposed = sum((term for term in terms if term > 0), arb(0))
    size = float((abs(value.real.mid()) / (opposed if opposed > 0 else 1)).log1p())
    return sign * min(max(size, 1e-300), 1e300) if size == size else None


@lru_cache(maxsize=256)
def _in_tails(expr: Expr) -> Expr:
    """Write each cdf as 1 - sf, so that the ones cancel exactly if they can."""
    calls = (call for call in expr.atoms(AppliedUndef) if call.name.endswith(".cdf"))
    return expr.xreplace({f: 1 - sympy.Function(f.name[:-3] + "sf", real=True)(*f.args) for f in calls})


class Judge:
    """Compares the sides of links about one model."""

    def __init__(self, domain: Domain, budget: Budget) -> None:
        self.domain, self.budget = domain, budget
        self.max_terms = MAX_TERMS
        self.closed_forms: Mapping[Expr, Expr] = {}
        """The formulas that stand for quantities where a comparison asks for them."""
        self._solution = lru_cache(maxsize=32)(self._solve)

    def cost(self, point: Point, digits: int | None) -> float:
        """Estimate the work of solving the model at a point."""
        domain = self.domain
        orders = sum(int(point[symbol]) for symbol in domain.orders)
        others = (
            point[s] for s in domain.model.symbols if s not in domain.orders and s != domain.load_symbol
        )
        spread = max(map(decades, others), default=0)
        models = zip(members(domain.model_at(point)), domain.loads(point), strict=True)
        cost = sum(solve_cost(model, load, digits, spread, orders) for model, load in models)
        return cost + 3 * domain.substitution_cost

    def _solve(self, values: tuple[Expr, ...], digits: int | None, owner: str) -> tuple[Solution, float]:
        point = dict(zip(self.domain.model.symbols, values, strict=True))
        models = self.domain.claim.models(self.domain.model_at(point))
        self.budget.spend(cost := self.cost(point, digits) / len(models))
        return solve(models[owner], digits=digits, max_terms=self.max_terms), cost

    def _answers(self, point: Point, digits: int | None) -> Answer:
        values = tuple(point[symbol] for symbol in self.domain.model.symbols)

        def answer(quantity: Quantity) -> Ball:
            solution, cost = self._solution(values, digits, quantity.owner)
            if quantity.path not in SCALARS:
                self.budget.spend(self.domain.quantity_cost(quantity, cost))
            numbers = (x for x in sympy.flatten(quantity.arguments) if not isinstance(x, str))
            is_far = any(abs(x) > MOST_LEVELS for x in numbers)
            if quantity.text is not None and is_far and isinstance(solution.model.process(), BirthDeath):
                raise OverBudget
            value = quantity.of(solution)
            if isinstance(value, int):
                return Ball(value)
            if not mpmath.isfinite(value):
                raise Undefined(f"{quantity} is infinite")
            if isinstance(value, float):
                value = mpmath.mp.make_mpf(mpmath.libmp.from_float(value))
            return ball_about(value, arb(10) ** (1 - (digits or DEFAULT_DIGITS)))

        return answer

    @contextmanager
    def sides(self, point: Point, digits: int | None, closed: bool = False) -> Iterator[Sides]:
        """Give the evaluator at a point, with quantities from ``solve`` to ``digits``.

        None stands for the default digits of ``solve``. With ``closed``, the closed forms are used instead.
        """

        def slope(expr: Expr, at: Point) -> Ball:
            inner, symbol, order = expr.args[0], expr.args[1], int(expr.args[2])

            def value(near: Point) -> Ball:
                with self.sides(
                    near, differences.digits_needed(order, digits or DEFAULT_DIGITS), closed
                ) as sides:
                    return sides(inner)

            with Flint(7 * differences.digits_needed(order, digits or 30)):
                return differences.derivative(value, self.domain, at, symbol, order, digits or DEFAULT_DIGITS)

        with Flint(7 * (digits or 30)):
            forms = self.closed_forms if closed else None
            yield Sides(point, self._answers(point, digits), self.budget, slope, forms)

    def compare(
        self,
        link: Link,
        point: Point,
        digits: int,
        precisions: Sequence[int | None] = (),
        closed: bool = False,
    ) -> Comparison:
        """Compare the sides of a link. They count as equal only if they are known to ``digits``.

        The model is solved to each of the ``precisions`` in turn, until the outcome is clear. By default
        they are ``digits`` with guard digits, and two and four times as many.
        """
        precisions = precisions or [(digits + GUARD_DIGITS) << k for k in range(3)]
        found = Comparison(point, link, "undecided")
        for place, precision in enumerate(precisions):
            try:
                with self.sides(point, precision, closed) as sides:
                    found, clear = _compared(link, sides, digits, last=0 < place == len(precisions) - 1)
            except Undefined:
                return Comparison(point, link, "undefined", reason="a side of the claim has no value")
            except Imprecise as obstacle:
                found, clear = found._replace(outcome="undecided", reason=str(obstacle)), False
            except (OverBudget, *NO_VALUE) as error:
                if found.outcome in ("holds", "fails"):
                    return found
                if isinstance(error, OverBudget) and not place:
                    raise
                return found._replace(outcome="undecided", reason=str(error) or "it takes too much work")
            if clear and (precision or found.margin):
                break
        return found

    def digits_to_resolve(self, link: Link, point: Point) -> int:
        """Return the digits at which the longest constant and the smallest part of a link still count."""
        both = sympy.Tuple(link.left, link.right)
        lengths = [math.log10(max(abs(x.p), x.q)) for x in both.atoms(sympy.Rational)]
        sizes = [0.0]
        with self.sides(point, 40) as sides:
            for part in both.atoms(sympy.Pow, sympy.Function):
                if part.free_symbols <= both.free_symbols:
                    with suppress(*NO_VALUE):
                        size = abs(sides(part).ball)
                        sizes.append(abs(float(size.mid().log())) / math.log(10) if size > 0 else 0)
        return 60 + int(min(2 * max(lengths, default=0) + max(sizes), _MOST_DIGITS_TO_RESOLVE))

    def break_tie(self, tie: Comparison) -> Comparison:
        """Decide a strict link whose sides agree at a point where no symbol is extreme.

        The sides count as equal if they still agree with up to a thousand more digits than the link itself
        needs. If jobs hardly ever wait, a true gap may be smaller than that, and the link is undecided.
        """
        link, point = tie.link, tie.point
        undecided = tie._replace(outcome="undecided", reason="the sides could not be told apart")
        least = self.digits_to_resolve(link, point) + 100
        if least > _MOST_DIGITS_TO_RESOLVE:
            return undecided
        cheap = (more for more in (1000, 300) if self.cost(point, least + more) < _TIE_COST)
        digits = least + next(cheap, 0)
        found = self.compare(link, point, digits - GUARD_DIGITS, [digits, digits])
        if found.outcome != "tied":
            return found
        with suppress(UnsupportedError), self.sides(point, 40) as sides:
            if not sides(Quantity("prob_wait").as_expr()).ball.real > 1e-20:
                return undecided
        reason = f"The sides are equal there, to all {digits:,} digits computed."
        return found._replace(outcome="fails", right=found.left, reason=reason)

    def confirm_closed_forms(self, link: Link, point: Point, digits: int) -> None:
        """Raise ``PrecisionError`` if ``solve`` contradicts the closed forms at a point."""
        for part, quantity in quantities(sympy.Tuple(link.left, link.right)):
            agree = True
            with suppress(OverBudget, *NO_VALUE):
                with self.sides(point, digits, closed=True) as sides:
                    formula = sides(part).ball
                with self.sides(point, digits) as sides:
                    agree = formula.overlaps(sides(part).ball)
            if not agree:
                raise PrecisionError(f"solve and the closed form disagree on {quantity.subs(point)}")


def _compared(link: Link, sides: Sides, digits: int, last: bool) -> tuple[Comparison, bool]:
    """Return the comparison at one precision, and whether more digits would add nothing."""
    left, right, difference = sides(link.left), sides(link.right), link.difference
    if (tails := _in_tails(difference)) != difference and sides(difference).ball.rel_accuracy_bits() < 30:
        difference = min(difference, tails, key=lambda expr: sides(expr).ball.rad())
    gap = sides(difference).ball
    outcome = _outcome(link, left, right, Ball(gap), digits, last)
    known = margin(difference, sides) if outcome in ("holds", "fails") else None
    found = Comparison(sides.point, link, outcome, known)
    if outcome == "undecided":
        return found._replace(reason="too many digits cancel in the claim"), False
    clear = outcome != "tied" and (gap.contains(0) or gap.rel_accuracy_bits() > _CLEARLY)
    if outcome == "holds":
        return found, clear
    size = abs(gap).mid()
    apart = float((abs(left.ball).mid() / size).log()) if size > 0 and not left.ball.contains(0) else 0
    bits = 7 * (digits + GUARD_DIGITS) + int(min(max(2 * apart, 0), 50_000))
    shown = {"left": sure_digits(left, bits), "right": sure_digits(right, bits), "gap": to_mpmath(size, 53)}
    return found._replace(**shown), clear


def _outcome(link: Link, left: Ball, right: Ball, gap: Ball, digits: int, last: bool) -> Outcome:
    sides, difference = (left.ball, right.ball), gap.ball
    if not all(x.is_finite() for x in (*sides, difference)):  # perhaps a pole, even if it cancels in the gap
        return "undecided"
    ordered = link.sign not in ("==", "!=")
    if ordered and any(side.imag != 0 for side in sides):
        return "fails"
    if not (difference.real if ordered else difference).contains(0):
        return "holds" if link.sign == "!=" or (ordered and difference.real > 0) else "fails"
    if difference.is_zero():
        return "fails" if link.strict else "holds"
    # Sides that vanish are known only next to their terms, which carry at least the guard digits.
    vanish = all(side.contains(0) for side in sides) and (last or 0 in (link.left, link.right))
    if vanish or any(difference.rad() * arb(10) ** digits <= abs(side.mid()) for side in sides):
        return "tied" if link.strict else "holds"
    return "undecided"


def sure_digits(value: Ball, bits: int) -> Number:
    """Round a side to the digits that are sure, and drop a part that cannot be told from zero."""

    def rounded(part: arb) -> mpmath.mpf:
        if part.contains(0):
            return mpmath.mpf(0)
        digits = max(1, int(min(part.rel_accuracy_bits(), bits) * math.log10(2)))
        text = mpmath.libmp.to_str(to_mpmath(part, bits)._mpf_, min(digits, 4000))
        return mpmath.mp.make_mpf(mpmath.libmp.from_str(text, bits + 10, "n"))

    with Flint(bits):
        real, imag = rounded(value.ball.real), rounded(value.ball.imag)
    return mpmath.mp.make_mpc((real._mpf_, imag._mpf_)) if imag else real
