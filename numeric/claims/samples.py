"""The points that a search has visited, with the margins of the expressions that it follows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy

from derive.closed_forms.region import Point
from derive.errors import InputError, PrecisionError, ProductFormError
from derive.values import Expr
from numeric.claims.budget import OverBudget, decades
from numeric.claims.comparison import GUARD_DIGITS, NO_VALUE, Comparison, Judge, margin, sure_digits
from numeric.claims.domain import Domain
from numeric.claims.points import critical_parts
from numeric.claims.reading import Link, as_quantity
from numeric.claims.sides import is_continuous

_POINT_COST = 0.5
_ROUGH_DIGITS = 7
"""The digits to which an equality is tested on a model that is too large for more."""

_MOST_WATCHED, _MOST_FACTORED_OPERATIONS = 12, 40


class Target(NamedTuple):
    """An expression whose margin is followed. Where it is zero, the link that it ``refutes`` fails."""

    expr: Expr
    refutes: Link | None = None


class Sample(NamedTuple):
    """A point, and the margin of each target there. A margin is None if its sign is not known."""

    point: Point
    margins: tuple[float | None, ...]


class Counterexample(Exception):
    """Ends a search."""

    def __init__(self, failure: Comparison) -> None:
        self.failure = failure


def _factors(expr: Expr) -> Iterator[Expr]:
    """Yield parts of an expression such that the whole is zero wherever one of them is, if it is finite."""
    if expr.is_Mul:
        for factor in expr.args:
            yield from _factors(factor)
    elif isinstance(expr, sympy.Abs) or (expr.is_Pow and expr.exp.is_positive):
        yield from _factors(expr.args[0])
    elif not (expr.is_Pow and expr.exp.is_negative):
        yield expr


def _repeated_factors(expr: Expr) -> Iterator[Expr]:
    """Yield the factors that a short rational function of quantities has more than once."""
    powers = expr.atoms(sympy.Pow)
    low = all(x.exp.is_Integer and abs(x.exp) <= 4 for x in powers) and not expr.has(sympy.Sum, sympy.Product)
    if powers and low and sympy.count_ops(expr) <= _MOST_FACTORED_OPERATIONS:
        with suppress(sympy.PolynomialError):
            factors = sympy.sqf_list(expr.as_numer_denom()[0])[1]
            yield from (factor for factor, power in factors if power > 1)


def _targets(domain: Domain) -> list[Target]:
    """Return the links' differences, in order, and then the parts of the claim whose zeros matter."""
    links = domain.claim.links
    watched: dict[Expr, Link | None] = {}
    for link in (link for link in links if link.strict):
        parts = (*_factors(link.difference), *_repeated_factors(link.difference))
        watched |= {part: link for part in parts if part != link.difference}
    for side in domain.claim.sides:
        for part in critical_parts(side):
            watched.setdefault(part, None)

    def may_change_sign(expr: Expr) -> bool:
        bound = {s for s in expr.free_symbols - set(domain.symbols) if not as_quantity(s)}
        known = expr.is_number or expr.is_positive or expr.is_negative or as_quantity(expr)
        return not (bound or known or expr in (1 - domain.model.load, domain.model.load - 1))

    others = [Target(expr, link) for expr, link in watched.items() if may_change_sign(expr)]
    own = [Target(link.difference, link if link.sign == "!=" else None) for link in links]
    return own + others[:_MOST_WATCHED]


class Samples:
    """Evaluates a claim at points, each once, and raises ``Counterexample`` where it fails.

    An inequality is evaluated to the default digits of ``solve`` first, and to more only if its sides are
    too close for those. Explicit closed forms, if the judge has them, take the place of ``solve``.
    """

    def __init__(self, judge: Judge, digits: int) -> None:
        self._judge, self._domain, self._digits = judge, judge.domain, digits
        self._links = self._domain.claim.links
        self._closed = bool(judge.closed_forms)
        self.targets = _targets(self._domain)
        self.held: list[Point] = []
        """The points at which every link was found to hold."""
        self._known: dict[tuple[Expr, ...], Sample | None] = {}

    def __iter__(self) -> Iterator[Sample]:
        return (sample for sample in self._known.values() if sample)

    def _key(self, point: Point) -> tuple[Expr, ...]:
        return tuple(point[symbol] for symbol in self._domain.symbols)

    def adopt(self, comparisons: Iterable[Comparison]) -> None:
        """Take over the margins of comparisons that were made before the search."""
        margins: dict[tuple[Expr, ...], tuple[Point, dict[Link, float | None]]] = {}
        for found in comparisons:
            margins.setdefault(self._key(found.point), (found.point, {}))[1][found.link] = found.margin
        for key, (point, by_link) in margins.items():
            with suppress(OverBudget):
                own = [by_link.get(link) for link in self._links]
                self._known[key] = Sample(point, (*own, *self._watched(point)))

    def __call__(self, point: Point | None) -> Sample | None:
        """Return the sample at a point, or None if the claim is not about it. May raise ``OverBudget``."""
        if point is None:
            return None
        if (key := self._key(point)) not in self._known:
            self._judge.budget.spend(_POINT_COST)
            try:
                self._known[key] = self._sample(point) if self._domain.contains(point) else None
            except (ProductFormError, ArithmeticError):  # such as a state that the model does not have
                self._known[key] = None
        return self._known[key]

    def affordable(self, point: Point | None) -> Sample | None:
        """Return the sample at a point, or None if there is none or it would cost too much."""
        with suppress(OverBudget):
            return self(point)
        return None

    def _sample(self, point: Point) -> Sample:
        found = [self.compare(link, point) for link in self._links]
        for each in found:
            if each.outcome == "fails":
                raise Counterexample(each)
        if all(each.outcome == "holds" for each in found):
            self.held.append(point)
        return Sample(point, (*(each.margin for each in found), *self._watched(point)))

    def _watched(self, point: Point) -> Iterator[float | None]:
        for target in self.targets[len(self._links) :]:
            found = None
            for precision in self._precisions(point, rough=True):
                with (
                    suppress(InputError, *NO_VALUE),
                    self._judge.sides(point, precision, self._closed) as sides,
                ):
                    if sides(target.expr).ball.rel_accuracy_bits() > 10:
                        found = margin(target.expr, sides)
                        break
            yield found

    def _precisions(self, point: Point, rough: bool) -> list[int | None]:
        """Return the digits to solve to. Sides that meet at an end of a range take more of them near it."""
        extreme = max(map(decades, (*point.values(), 1 - self._domain.load(point))))
        full = self._digits + GUARD_DIGITS + 20 * min(int(extreme / 10), 60)
        if self._closed:
            return [full, 3 * full]
        return [None, full] if rough else [full, 2 * full]

    def compare(self, link: Link, point: Point) -> Comparison:
        """Compare the sides of a link at a point, with no more digits than it takes."""
        precisions = self._precisions(point, rough=link.sign != "==")
        try:
            return self._judge.compare(link, point, self._digits, precisions, self._closed)
        except OverBudget:
            if None in precisions or self._closed:
                raise
            return self._judge.compare(link, point, _ROUGH_DIGITS, [None])

    def confirmed(self, failure: Comparison) -> Comparison:
        """Return a failure as it is with all the digits, and with ``solve`` too, if that is affordable."""
        link, point = failure.link, failure.point
        if self._closed:
            self._judge.confirm_closed_forms(link, point, self._digits)
        elif not failure.reason:
            with suppress(OverBudget):
                precisions = self._precisions(point, rough=False)
                again = self._judge.compare(link, point, self._digits, precisions)
                if again.outcome != "fails":
                    raise PrecisionError("a counterexample was found, but more digits do not confirm it")
                return again
        return failure

    def refute_by_sign(self, target: Target, a: Point | None, b: Point | None) -> None:
        """Raise ``Counterexample`` if a target has a zero between two points that are very close.

        It has one if its signs there are opposite, and if it, the sides of the link and the model's
        parameters are continuous in between. The points must agree in their whole numbers.
        """
        link = target.refutes
        if link is None or a is None or b is None or not all(map(self._domain.contains, (a, b))):
            return
        digits = self._precisions(a, rough=False)[0]
        with (
            suppress(InputError, *NO_VALUE),
            self._judge.sides(a, digits, self._closed) as one,
            self._judge.sides(b, digits, self._closed) as other,
        ):
            parts = (target.expr, link.left, link.right, *self._domain.parameters)
            if one(target.expr).sign() != other(target.expr).sign() and is_continuous(parts, one, other):
                left, right = (sure_digits(one(side), 7 * self._digits) for side in (link.left, link.right))
                what = "The difference of the sides" if target.expr == link.difference else target.expr
                reason = f"{what} is continuous and changes sign there, so at some point the sides are equal."
                raise Counterexample(Comparison(a, link, "fails", None, left, right, None, reason, b))
