"""The value of one side of a claim at a point, with a bound on its error.

Rational arithmetic stays exact, so that poles and jumps are met exactly. Elsewhere errors are carried
forward to first order, from the digits of the solution and from each rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import mpmath
import sympy

from derive.closed_forms.definitions import unrolled
from derive.closed_forms.evaluation import number
from derive.errors import InputError
from derive.text.bounded import substitute
from derive.text.quantities import Quantity
from derive.values import Expr
from numeric.claims.reading import as_quantity

_EXACT = (sympy.Add, sympy.Mul, sympy.Abs, sympy.Min, sympy.Max, sympy.floor, sympy.ceiling, sympy.sign)
_MOST_EXACT_BITS = 20_000
_NESTED_LOSS = 10**6
"""How much a quantity may magnify the error of an argument that is itself a quantity."""


class Ball(NamedTuple):
    """A number, and how far it may be from the truth."""

    value: Any
    error: Any


class NoValue(ArithmeticError):
    """A side of the claim is undefined at this point."""


class Sides:
    """Evaluates at one point. ``answer`` gives a quantity to ``digits``; run it at more than those."""

    def __init__(self, point: dict[Expr, Expr], answer: Callable[[Quantity], Any], digits: int) -> None:
        self._point, self._answer, self._error = point, answer, mpmath.mpf(10) ** (1 - digits)
        self._known: dict[Expr, Expr | Ball] = {}

    def __call__(self, expr: Expr) -> Ball:
        try:
            if expr.has(sympy.Sum, sympy.Product):
                expr = unrolled(substitute(expr, {s: x for s, x in self._point.items() if x.is_Integer}))
            found = self._ball(self._value(expr))
        except (ZeroDivisionError, TypeError):  # a pole, or the largest of some complex numbers
            raise NoValue from None
        if mpmath.isnan(found.value):
            raise NoValue
        return found

    def _ball(self, x: Expr | Ball) -> Ball:
        if isinstance(x, Ball):
            return x
        value = number(x, {})
        return Ball(value, 0 if x.is_Integer and abs(x) < 2**53 else abs(value) * mpmath.eps * 100)

    def _value(self, expr: Expr) -> Expr | Ball:
        if expr not in self._known:
            self._known[expr] = self._computed(self._point.get(expr, expr))
        return self._known[expr]

    def _computed(self, expr: Expr) -> Expr | Ball:
        if expr.is_Rational:
            return expr
        if quantity := as_quantity(expr):
            return self._quantity(quantity)
        if isinstance(expr, sympy.Piecewise):
            return next(
                (self._value(value) for value, when in expr.args if self._holds(when)), Ball(mpmath.nan, 0)
            )
        if expr.is_Atom or isinstance(expr, sympy.CRootOf | sympy.Integral | sympy.Sum | sympy.Product):
            value = number(expr, {symbol: number(x, {}) for symbol, x in self._point.items()})
            return Ball(value, abs(value) * mpmath.eps * (100 if expr.is_Atom else 10**10))
        parts = [self._value(part) for part in expr.args]
        exact = [part for part in parts if not isinstance(part, Ball)]
        if expr.is_Pow and len(exact) == 2 and exact[1].is_Integer and exact[0] != 0:
            if abs(exact[1]) * max(exact[0].p.bit_length(), exact[0].q.bit_length()) < _MOST_EXACT_BITS:
                return exact[0] ** exact[1]
        elif len(exact) == len(parts) and isinstance(expr, _EXACT):
            return expr.func(*exact)
        return self._applied(expr, list(map(self._ball, parts)))

    def _applied(self, expr: Expr, balls: list[Ball]) -> Ball:
        """Move each argument by its error, both ways, and add up how far the result moves."""
        if expr.is_Add:
            rounding = mpmath.eps * mpmath.fsum((ball.value for ball in balls), absolute=True)
            return Ball(mpmath.fsum(b.value for b in balls), rounding + mpmath.fsum(b.error for b in balls))
        known = {part: ball.value for part, ball in zip(expr.args, balls, strict=True)}
        if expr.is_Mul:
            value = number(expr, known)
            largest = mpmath.fprod(abs(ball.value) + ball.error for ball in balls)
            return Ball(value, abs(largest - abs(value)) + 100 * mpmath.eps * largest)
        if expr.is_Pow and balls[1].value.real < 0 and 0 < balls[0].error >= abs(balls[0].value) / 2:
            return Ball(mpmath.mpf(0), mpmath.inf)
        try:
            value = number(expr, known)
            error = abs(value) * mpmath.eps * 100
            for part, ball in zip(expr.args, balls, strict=True):
                moved = (
                    number(expr, known | {part: ball.value + step}) for step in (ball.error, -ball.error)
                )
                error += 2 * max(abs(x - value) for x in moved) if ball.error else 0
        except ValueError as problem:
            if type(problem) is not ValueError:
                raise
            raise NoValue from None  # a pole of the gamma function, or the like
        if mpmath.isinf(value):
            raise NoValue
        return Ball(value, error)

    def _holds(self, condition: Expr) -> bool:
        if not condition.is_Relational:
            return bool(condition.func(*map(self._holds, condition.args)) if condition.args else condition)
        gap = self._ball(self._value(condition.lhs - condition.rhs))
        if 0 < gap.error >= abs(gap.value):
            raise NoValue
        return bool(condition.func(int(mpmath.sign(gap.value)), 0))

    def _quantity(self, quantity: Quantity) -> Ball:
        errors = [self._error]

        def argument(given: Any) -> Any:
            if not isinstance(given, sympy.Expr):
                return tuple(map(argument, given)) if isinstance(given, tuple) else given
            if not isinstance(found := self._value(given), Ball):
                return found
            if not mpmath.isfinite(found.value) or found.value.imag:
                raise InputError(f"{given} is no real number, so {quantity.path} cannot take it")
            errors.append(_NESTED_LOSS * found.error / (abs(found.value) or 1))
            return sympy.Rational(*mpmath.libmp.to_rational(found.value.real._mpf_))

        value = mpmath.mpmathify(self._answer(Quantity(quantity.path, argument(quantity.arguments))))
        if mpmath.isinf(value):
            raise NoValue
        return Ball(value, abs(value) * mpmath.fsum(errors))
