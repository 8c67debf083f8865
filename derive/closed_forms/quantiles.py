"""Quantiles of a law whose tail is one exponential or geometric term, perhaps after its first few values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import mpmath
import sympy

from derive.closed_forms.conditions import check_argument
from derive.closed_forms.definitions import is_endless, statements_of
from derive.closed_forms.evaluation import number
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.measures import LARGEST_COUNT, WITH_SOJOURN
from derive.closed_forms.simplification import tidied
from derive.errors import UnsupportedError
from derive.text.quantities import Quantity
from derive.values import Expr, sign

_TIME = sympy.Symbol("any time", positive=True)
_COUNT = sympy.Symbol("any count", integer=True, nonnegative=True)
_MOST_CASES = 40


def _one_term(tail: Expr, u: Expr) -> tuple[Expr, Expr] | None:
    """Return (A, x) if a tail is A exp(-x u)."""
    weight, varying = sympy.factor_terms(tail).as_independent(u, as_Add=False)
    rate = sympy.S.Zero
    for base, exponent in (factor.as_base_exp() for factor in sympy.Mul.make_args(varying)):
        if base.has(u) or (slope := exponent.diff(u)).has(u):
            return None
        rate -= slope * sympy.log(base)
    return None if rate == 0 else (weight * varying.xreplace({u: sympy.S.Zero}), rate)


def _is_reached(tail: Expr, level: Expr) -> sympy.Basic:
    """Return the condition that a law with this tail has reached a level, decided if it is about numbers."""
    gap = level - 1 + tail
    return sympy.S(sign(gap) != 1) if gap.is_number else sympy.Le(level, 1 - tail, evaluate=False)


def _steps(weight: Expr, rate: Expr, left: Expr) -> Expr:
    """Return the least n with weight exp(-rate n) <= left < weight. Between numbers, a tie is decided."""
    real = sympy.log(weight / left) / rate
    if real.is_number:
        with mpmath.workdps(60):
            near = max(int(mpmath.nint(number(real, {}).real)), 0)
        if near <= LARGEST_COUNT:
            return sympy.Integer(near + (sign(weight * sympy.exp(-rate) ** near - left) == 1))
    return sympy.ceiling(real, evaluate=False)


def quantile(quantity: Quantity, form_of: Callable[[Quantity], ClosedForm]) -> ClosedForm:
    """Return the least value at which a law reaches a level. ``form_of`` gives the formula of its tail."""
    check_argument(quantity, {})
    law, (*variable, level) = quantity.path.removesuffix(".ppf"), quantity.arguments
    u = _TIME if law in WITH_SOJOURN else _COUNT
    form = form_of(replace(quantity, path=f"{law}.sf", arguments=(*variable, u)))
    tests = [test for test in form.expr.atoms(sympy.Rel) if test.has(u)]
    first = int(max((abs(x) + 1 for test in tests for x in test.atoms(sympy.Rational)), default=0))
    found = None
    is_explicit = not is_endless(form.definitions) and not statements_of(form.definitions).has(u)
    if is_explicit and first <= (_MOST_CASES if u == _COUNT else 0):
        first = min(
            (k for k in range(first) if not form.expr.xreplace({u: u + k}).has(sympy.Piecewise)),
            default=first,
        )
        found = _one_term(form.expr.xreplace({u: u + first}), u)
    if found is None:
        raise UnsupportedError(
            f"{quantity} has a closed form only if the tail ends in one exponential or geometric term, which "
            f"can be inverted: solve gives its value"
        )
    weight, rate, left = tidied(found[0], form.model), tidied(found[1], form.model), 1 - level
    if u == _COUNT:
        heads = [*(form.expr.xreplace({u: sympy.Integer(k)}) for k in range(first)), weight]
        cases = [(k, _is_reached(head, level)) for k, head in enumerate(heads)]
        expr = sympy.Piecewise(*cases, (first + _steps(weight, rate, left), True))
    elif weight == 1:
        expr = -sympy.log(left) / rate
    else:
        expr = sympy.Piecewise((0, _is_reached(weight, level)), (sympy.log(weight / left) / rate, True))
    return replace(form, quantity=quantity, expr=expr, variables=()).pruned()
