"""How an expression in the level n behaves for all large n, with proof."""

from __future__ import annotations

import math
from functools import cmp_to_key, lru_cache
from typing import NamedTuple

import sympy
from flint import arb

from derive import constants, values
from derive.errors import UnsupportedError
from derive.values import Expr

_ZERO, _ONE = sympy.S.Zero, sympy.S.One
_HIGHEST_LEVEL = 2**40


class Growth(NamedTuple):
    """The expression is ``factor * n**power * base**n`` times a number that tends to 1.

    From the level that was asked for on, that number lies in the ball ``rest``.
    """

    factor: Expr
    power: Expr
    base: Expr
    rest: arb


def ball(constant: Expr) -> arb:
    """Return a ball that holds a real constant."""
    if constant.is_Rational:
        return arb(int(constant.p)) / int(constant.q)
    found = constants.separated(constant)
    return arb(0) if found is None else found.real


def _unknown(expr: Expr, n: Expr) -> UnsupportedError:
    if symbols := sorted(map(str, expr.free_symbols - {n})):
        return UnsupportedError(
            f"how {expr} behaves for large {n} depends on {', '.join(symbols)}: give a number"
        )
    return UnsupportedError(
        f"how {expr} behaves for large {n} is not known: covered are sums, products and quotients of powers "
        f"{n}**a and a**{n}, whose largest terms do not cancel"
    )


def _largest(power: Expr, base: Expr, start: int) -> arb:
    """Return the range from ``start`` on of ``n**power * base**n``, which tends to 0."""
    exponent, decay = ball(power), -ball(base).log()
    if exponent <= 0 or decay * start >= exponent:
        return arb(0).union(arb(start) ** exponent * (-decay * start).exp())
    return arb(0).union((exponent / decay) ** exponent)


def _sum(expr: Expr, n: Expr, start: int | None) -> Growth:
    def order(a: Growth, b: Growth) -> int:
        found = values.sign(a.base - b.base)
        if (found := values.sign(a.power - b.power) if found == 0 else found) is None:
            raise _unknown(expr, n)
        return found

    terms = [growth(term, n, start) for term in expr.args]
    top = max(terms, key=cmp_to_key(order))
    factor = sympy.Add(*(term.factor for term in terms if order(term, top) == 0))
    if values.is_zero(factor):
        raise _unknown(expr, n)
    rest = arb(0)
    for term in terms if start else ():
        share = _largest(term.power - top.power, term.base / top.base, start or 1) if order(term, top) else 1
        rest += ball(term.factor / factor) * term.rest * share
    return Growth(factor, top.power, top.base, rest)


def growth(expr: Expr, n: Expr, start: int | None = None) -> Growth:
    """Return the leading term. With a ``start`` of 1 or more there may be no symbols, and ``rest`` is found.

    Raises:
        UnsupportedError: If the expression is not of a kind that is covered.
    """
    if not expr.has(n):
        return Growth(expr, _ZERO, _ONE, arb(1))
    if expr == n:
        return Growth(_ONE, _ONE, _ONE, arb(1))
    if expr.is_Add:
        return _sum(expr, n, start)
    if expr.is_Mul:
        factors, powers, bases, rests = zip(*(growth(part, n, start) for part in expr.args), strict=True)
        return Growth(sympy.Mul(*factors), sympy.Add(*powers), sympy.Mul(*bases), math.prod(rests))
    if isinstance(expr, sympy.floor | sympy.ceiling):
        inner = growth(expr.args[0], n, start)
        if inner.base == 1 and values.sign(inner.power) == 1:
            rounding = _largest(-inner.power, _ONE, start) / ball(inner.factor) * arb(0, 1) if start else 0
            return inner._replace(rest=inner.rest + rounding)
    base, exponent = expr.as_base_exp()
    if exponent != 1 and not exponent.has(n):
        inner = growth(base, n, start)
        if exponent.is_Integer or values.sign(inner.factor) == 1:
            rest = (
                inner.rest ** (int(exponent) if exponent.is_Integer else ball(exponent)) if start else arb(1)
            )
            return Growth(inner.factor**exponent, inner.power * exponent, inner.base**exponent, rest)
    elif not base.has(n) and values.sign(base) == 1 and not (slope := exponent.diff(n)).has(n):
        return Growth(base ** exponent.xreplace({n: _ZERO}), _ZERO, base**slope, arb(1))
    raise _unknown(expr, n)


def is_positive_from(expr: Expr, n: Expr, start: int) -> bool:
    """Say whether the expression is proved to be positive at every level from ``start`` on."""
    step = sympy.Dummy(nonnegative=True)
    shifted = expr.xreplace({n: start + step})
    if (sympy.expand(shifted) if expr.is_polynomial(n) else shifted).is_positive:
        return True
    if start < 1 or expr.free_symbols - {n}:
        return False
    found = growth(expr, n, start)
    return values.sign(found.factor) == 1 and bool(found.rest > 0)


@lru_cache(maxsize=4096)
def final_sign(expr: Expr, n: Expr, start: int) -> tuple[int, int]:
    """Return the sign for large n, and a level, ``start`` or higher, from which it is proved to hold.

    Raises:
        UnsupportedError: If there is no proof, or the sign depends on symbols.
    """
    if expr.is_rational_function(n) and (expr := sympy.factor(expr)) == 0:
        return 0, start
    sign, step = values.sign(growth(expr, n).factor), 0
    while sign and step < _HIGHEST_LEVEL:
        if is_positive_from(sign * expr, n, start + step):
            return sign, start + step
        step = 2 * step or 1
    raise _unknown(expr, n)


def majorant(expr: Expr, n: Expr, start: int) -> tuple[arb, int, Expr]:
    """Return C, a whole a >= 0 and q with ``|expr| <= C * n**a * q**n`` for n >= start >= 1.

    C is not finite if ``start`` is too low for a proof.
    """
    if expr.is_Add or expr.is_Mul:
        sizes, powers, bases = zip(*(majorant(part, n, start) for part in expr.args), strict=True)
        if expr.is_Add:
            return sum(sizes, arb(0)), max(powers), sympy.Max(*bases)
        return math.prod(sizes), sum(powers), sympy.Mul(*bases)
    if expr.has(n):
        base, exponent = expr.as_base_exp()
        if exponent.is_Integer and exponent > 1:
            size, power, ratio = majorant(base, n, start)
            return math.prod([size] * int(exponent)), power * int(exponent), ratio**exponent
        if base.is_negative and base.is_number and exponent.is_integer:
            return majorant((-base) ** exponent, n, start)
        if isinstance(expr, sympy.sin | sympy.cos | sympy.tanh | sympy.atan):
            return arb(2), 0, _ONE
        if isinstance(expr, sympy.floor | sympy.ceiling):
            size, power, ratio = majorant(expr.args[0], n, start)
            return size + 1, power, sympy.Max(ratio, 1)
        if isinstance(expr, sympy.log):  # log n is below n
            inner = growth(expr.args[0], n, start)
            logs = abs((ball(inner.factor) * inner.rest).log()) + abs(ball(inner.base).log())
            return logs + abs(ball(inner.power)), 1, _ONE
    found = growth(expr, n, start)
    return abs(ball(found.factor) * found.rest), max(0, -values.floor(-found.power)), found.base
