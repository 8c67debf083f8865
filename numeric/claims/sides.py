"""The value of an expression in a claim at one point, as an exact fraction or a ball.

The arithmetic is that of ``numeric.kernels.balls``, so poles and jumps at rational points are met exactly.
Everything here runs inside ``with Flint(bits)``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import flint
import mpmath
import sympy
from flint import acb, arb, fmpq

from derive import balls
from derive.closed_forms.definitions import unrolled
from derive.closed_forms.evaluation import enclosure, precision
from derive.closed_forms.region import Point
from derive.errors import InputError, ProductFormError
from derive.text.bounded import substitute
from derive.text.derivatives import Diff
from derive.text.quantities import PARAMETERS, Quantity
from derive.values import Expr
from numeric.claims.budget import Budget
from numeric.claims.reading import WHOLE, Argument, as_quantity, quantities
from numeric.kernels.balls import FUNCTIONS, Ball, Balls, Undefined
from numeric.kernels.formula import Formula
from numeric.precision.arithmetic import Imprecise

Answer = Callable[[Quantity], Ball]
"""Gives a quantity whose arguments are numbers."""

Slope = Callable[[Expr, Point], Ball]
"""Gives a derivative at a point."""

_NESTED_LOSS = 10**6
"""How much a quantity may magnify the relative error of an argument that is not known exactly."""

_TERM_COST = 0.04


def ball_about(value: mpmath.mpf | mpmath.mpc, error: arb) -> Ball:
    """Return the ball about a finite number of mpmath's, given its relative error."""
    parts = (part._mpf_ for part in (value.real, value.imag))
    centre = acb(*(arb(((-1) ** sign * int(mantissa), int(power))) for sign, mantissa, power, _ in parts))
    radius = abs(centre) * error * arb(0, 1)
    return Ball(centre + acb(radius, radius if value.imag else 0))


def _is_input(expr: Expr) -> bool:
    """Say whether a part of an expression is evaluated here, and handed to the compiled formula."""
    if isinstance(expr, sympy.Sum | sympy.Product | sympy.Piecewise):
        return any(as_quantity(call) or isinstance(call, Diff) for call in expr.atoms(sympy.Function))
    return isinstance(expr, sympy.Symbol | sympy.CRootOf | sympy.Integral | Diff) or bool(as_quantity(expr))


def _inputs(expr: Expr) -> Iterator[Expr]:
    if _is_input(expr):
        yield expr
    elif isinstance(expr, sympy.Sum | sympy.Product):
        yield from sorted(expr.free_symbols, key=str)
    else:
        for part in expr.args:
            yield from _inputs(part)


@lru_cache(maxsize=1024)
def _compiled(expr: Expr) -> tuple[list[Expr], Formula]:
    """Return the inputs of an expression, and the expression as a function of them."""
    names = {part: part if part.is_Symbol else sympy.Dummy() for part in _inputs(expr)}
    return list(names), Formula(list(names.values()), [expr.xreplace(names)], FUNCTIONS)


def can_evaluate(expr: Expr) -> bool:
    """Say whether the arithmetic of balls has all the functions in an expression."""
    try:
        _compiled(expr)
    except ProductFormError:
        return False
    return not expr.has(sympy.Integral)


def _at_a_jump(argument: Ball, role: str) -> bool:
    """Say whether an argument that is not known exactly may be where a law jumps."""
    x = argument.ball.real
    if argument.exact or x.is_exact():
        return False
    return bool(x.contains_integer() if role in WHOLE else x.contains(0))


class _CountedBalls(Balls):
    """The arithmetic of balls, in which each sum and product is paid for before it is computed."""

    def __init__(self, budget: Budget) -> None:
        super().__init__()
        self._budget = budget

    def _pay(self, first: Ball, last: Ball) -> None:
        self._budget.spend(_TERM_COST * min(abs((last - first).whole or 0), 10**9))

    def sum(self, term: Callable[[Ball], Ball], first: Ball, last: Ball) -> Ball:
        self._pay(first, last)
        return super().sum(term, first, last)

    def product(self, term: Callable[[Ball], Ball], first: Ball, last: Ball) -> Ball:
        self._pay(first, last)
        return super().product(term, first, last)


class Sides:
    """Evaluates expressions at one point.

    A quantity is taken from ``closed_forms`` if it is there, and otherwise from ``answer``. A call raises
    ``Undefined`` where an expression has no value, and ``Imprecise`` where more bits are needed.
    """

    def __init__(
        self,
        point: Point,
        answer: Answer,
        budget: Budget,
        slope: Slope,
        closed_forms: Mapping[Expr, Expr] | None = None,
    ) -> None:
        self.point, self._answer, self._budget, self._slope = point, answer, budget, slope
        self._closed_forms = closed_forms or {}
        self._arithmetic = _CountedBalls(budget)
        self._known: dict[Expr, Ball] = {}

    def __call__(self, expr: Expr) -> Ball:
        if expr.is_Rational:
            return Ball(fmpq(expr.p, expr.q))
        if expr not in self._known:
            self._known[expr] = self._input(expr) if _is_input(expr) else self._formula(expr)
        return self._known[expr]

    def _estimating(self, what: Expr) -> None:
        """Take note that the error of a value is about to be estimated, and not bounded."""

    def _formula(self, expr: Expr) -> Ball:
        inputs, formula = _compiled(expr)
        value: Ball = formula(self._arithmetic, *map(self, inputs))[0]
        return value

    def _input(self, expr: Expr) -> Ball:
        if expr in self.point:
            return self(self.point[expr])
        if expr in self._closed_forms:
            return self._arithmetic.re(self(self._closed_forms[expr]))
        if quantity := as_quantity(expr):
            return self._quantity(quantity)
        if isinstance(expr, Diff):
            return self._slope(expr, self.point)
        if isinstance(expr, sympy.Piecewise):
            for value, when in expr.args:
                if self._holds(when):
                    return self(value)
            raise Undefined("no case of a Piecewise holds")
        if isinstance(expr, sympy.Sum | sympy.Product):
            return self._loop(expr)
        if isinstance(expr, sympy.CRootOf):
            return Ball(balls.ball(expr))
        self._estimating(expr)
        with precision(flint.ctx.prec):  # an integral
            try:
                return Ball(enclosure(expr, {symbol: balls.ball(x) for symbol, x in self.point.items()}))
            except ZeroDivisionError:
                raise Imprecise("an integrand may be infinite") from None

    def _holds(self, condition: Expr) -> bool:
        if condition.is_Relational:
            return bool(condition.func(self(condition.lhs - condition.rhs).sign(), 0))
        return bool(condition.func(*map(self._holds, condition.args)) if condition.args else condition)

    def _loop(self, expr: Expr) -> Ball:
        """Return a sum or product whose terms hold quantities."""
        index, first, last = expr.limits[-1]
        inner = expr.func(expr.function, *expr.limits[:-1]) if len(expr.limits) > 1 else expr.function

        def term(k: Ball) -> Ball:
            point = {**self.point, index: sympy.Integer(k.whole)}
            return type(self)(point, self._answer, self._budget, self._slope)(inner)

        loop = self._arithmetic.sum if isinstance(expr, sympy.Sum) else self._arithmetic.product
        return loop(term, self(first), self(last))

    def _quantity(self, quantity: Quantity) -> Ball:
        errors = []

        def argument(given: Argument, role: str) -> Argument:
            if isinstance(given, tuple):
                return tuple(argument(entry, role) for entry in given)
            if isinstance(given, str):
                return given
            found = self(given)
            if found.exact:
                return sympy.Rational(int(found.value.p), int(found.value.q))
            x = found.ball.real
            if found.ball.imag != 0:
                raise InputError(f"{given} is not a real number, so {quantity.path} cannot take it")
            if not x.is_finite() or _at_a_jump(found, role):
                raise Imprecise(f"{given} may be at a jump of {quantity.path}")
            if not x.is_exact() and role not in WHOLE:
                self._estimating(quantity.as_expr())
                errors.append(_NESTED_LOSS * x.rad() / abs(x.mid()))
            mantissa, power = x.mid().man_exp()
            if abs(power) > 100_000:
                raise Imprecise(f"{given} is too far from 1 to be an argument of {quantity.path}")
            return int(mantissa) * sympy.Integer(2) ** int(power)

        arguments = tuple(map(argument, quantity.arguments, quantity.roles))
        value = self._answer(replace(quantity, arguments=arguments))
        if errors and not value.exact:
            return Ball(value.ball * (1 + sum(errors) * arb(0, 1)))
        return value


class _Between(Sides):
    """Evaluates on the short segment between two points: each input is a ball about both its values."""

    def __init__(self, one: Sides, other: Sides) -> None:
        super().__init__(one.point, one._answer, one._budget, one._slope)
        self._ends = one, other

    def _input(self, expr: Expr) -> Ball:
        if isinstance(expr, sympy.Piecewise):
            return super()._input(expr)
        a, b = (end(expr) for end in self._ends)
        if a.exact and b.exact and a.value == b.value:
            return a
        if (quantity := as_quantity(expr)) and self._may_jump(quantity, a, b):
            raise Imprecise(f"{quantity} may jump here")
        return Ball(a.ball + abs(a.ball - b.ball) * arb(0, 2))

    def _may_jump(self, quantity: Quantity, a: Ball, b: Ball) -> bool:
        """Say whether a quantity with the values a and b at the ends may jump between them.

        The quantiles of a count jump, and so does a law where a count changes or a time passes 0.
        """
        law, _, method = quantity.path.rpartition(".")
        if method == "ppf" and f"{law}.pmf" in PARAMETERS:
            return True
        for role, given in zip(quantity.roles, quantity.arguments, strict=True):
            entries = (self(entry) for entry in sympy.flatten([given]) if not isinstance(entry, str))
            if any(_at_a_jump(entry, role) for entry in entries):
                return True
        return not abs(a.ball - b.ball) <= abs(a.ball) / 1000


def is_continuous(expressions: Iterable[Expr], one: Sides, other: Sides) -> bool:
    """Say whether expressions are real and continuous on the segment between two points that are very close.

    Each part of them must be finite and real on the whole segment, which rules out poles and branch cuts,
    and each part that is a step function must be constant there.
    """
    between = _Between(one, other)
    whole = {s: x for s, x in one.point.items() if x.is_Integer and x == other.point[s]}

    def continuous(expr: Expr) -> bool:
        value = between(expr).ball
        if not (value.is_finite() and value.imag.is_zero()):
            return False
        if isinstance(expr, sympy.Sum | sympy.Product):
            terms = unrolled(substitute(expr, whole))
            return not terms.has(sympy.Sum, sympy.Product) and continuous(terms)
        if isinstance(expr, sympy.Piecewise):
            return continuous(next(case for case, when in expr.args if between._holds(when)))
        if isinstance(expr, sympy.Mod):
            return continuous(sympy.floor(expr.args[0] / expr.args[1], evaluate=False))
        if isinstance(expr, sympy.floor | sympy.ceiling | sympy.sign | sympy.arg) and not value.is_exact():
            return False
        if isinstance(expr, Diff) and expr.has(sympy.Abs, sympy.Min, sympy.Max, sympy.Piecewise):
            return False
        if isinstance(expr, sympy.CRootOf | sympy.Integral):
            return not expr.free_symbols and not any(quantities(expr))
        return all(continuous(part) for part in expr.args if isinstance(part, sympy.Expr))

    try:
        return all(map(continuous, expressions))
    except (Undefined, Imprecise):
        return False
