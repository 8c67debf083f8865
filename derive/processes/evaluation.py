"""Exact values of a chain's expressions: in one state, or on a whole range of levels at once.

An expression becomes a function of the state. It computes with Python's integers and fractions, and turns to
SymPy only for symbols and irrational numbers, so a state takes microseconds. With the level's own symbol in
the state, the same function gives a formula in the level.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import sympy

from derive import values
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.processes.growth import final_sign
from derive.text import bounded
from derive.text.conditions import Indicator
from derive.values import Expr

Exact: TypeAlias = Any
"""An ``int``, a ``Fraction``, or a SymPy expression that is no rational number."""

T = TypeVar("T")

TESTS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt}
TESTS[">="] = operator.ge
_LONGEST_SEARCH = 300_000
_MOST_PIECES = 10_000


class Sign(Protocol):
    """Gives the sign of a value. If ``lean``, either sign will do at a zero, as when a minimum is taken."""

    def __call__(self, value: Exact, lean: bool = False) -> int: ...


Function: TypeAlias = Callable[[Sequence[Exact], Sign], Exact]


class NeedsNumberError(UnsupportedError):
    """The states or the transitions depend on these symbols."""

    symbols: Sequence[Expr] = ()


def needs_number(value: Expr) -> NeedsNumberError:
    """Return the error for a value that has to be a number, and holds symbols."""
    symbols = sorted(value.free_symbols, key=str)
    error = NeedsNumberError(f"the shape of the chain needs a number for {', '.join(map(str, symbols))}")
    error.symbols = symbols
    return error


def plain(value: Exact) -> Exact:
    """Return a rational number as an ``int`` if it is whole, and else as a ``Fraction``."""
    if type(value) is int:
        return value
    if isinstance(value, sympy.Integer):
        return int(value.p)
    if isinstance(value, sympy.Rational | Fraction):
        return (
            int(value.numerator) if value.denominator == 1 else Fraction(value.numerator, value.denominator)
        )
    return value


def as_expr(value: Exact) -> Expr:
    """Return a value as SymPy's."""
    return value if isinstance(value, sympy.Basic) else sympy.Rational(value.numerator, value.denominator)


_cached_sign = lru_cache(maxsize=4096)(values.sign)


def known_sign(value: Exact) -> int | None:
    """Return the sign of a value, or None if that depends on its symbols."""
    if type(value) is int or type(value) is Fraction:
        return ((top := value.numerator) > 0) - (top < 0)
    if value.is_Rational:
        return values.sign(value)
    factor, rest = value.as_coeff_Mul()
    found = _cached_sign(rest)
    return found and found * (known_sign(plain(factor)) or 0)


def sign(value: Exact, lean: bool = False) -> int:
    """Return the sign of a value, which must not depend on its symbols."""
    if type(value) is int:
        return (value > 0) - (value < 0)
    if (found := known_sign(value)) is None:
        raise needs_number(value)
    return found


def _power(base: Exact, exponent: Exact) -> Exact:
    if base == 0 and known_sign(exponent) == -1:
        raise InputError("there is a division by zero")
    is_short = isinstance(base, int | Fraction) and abs(base.numerator) + base.denominator < 2**128
    if is_short and type(exponent) is int and abs(exponent) < 100:
        return base**exponent if exponent >= 0 else Fraction(base) ** exponent
    return plain(bounded.power(as_expr(base), as_expr(exponent)))


def _applied(function: Expr, arguments: list[Exact]) -> Exact:
    name = type(function).__name__
    if name in ("floor", "ceiling") and isinstance(arguments[0], int | Fraction):
        return math.floor(arguments[0]) if name == "floor" else math.ceil(arguments[0])
    given = list(map(as_expr, arguments))
    return plain(bounded.applied(name, given) if name in bounded.FUNCTIONS else function.func(*given))


def varies(expr: Expr, variables: Sequence[Expr]) -> bool:
    """Say whether an expression holds a variable or a condition."""
    if not expr.args:
        return expr.is_Symbol and expr in variables
    return isinstance(expr, Indicator) or any(varies(part, variables) for part in expr.args)


def _with_one_number(expr: Expr, variables: Sequence[Expr]) -> Function | None:
    """Return the commonest expressions, such as ``n > 0`` and ``n + 1``, as one function each."""
    if not (expr.is_Relational or expr.is_Add) or len(expr.args) != 2:
        return None
    name, number = expr.args if expr.is_Relational else expr.args[::-1]
    if not (number.is_Integer and name.is_Symbol and name in variables):
        return None
    place, k = variables.index(name), int(number.p)
    if expr.is_Add:
        return lambda state, _: expr if (x := state[place]) is name else x + k
    test = TESTS[expr.rel_op]
    return lambda state, sign: test(x, k) if type(x := state[place]) is int else test(sign(x - number), 0)


def compiled(expr: Expr, variables: Sequence[Expr]) -> Function:
    """Return an expression or a condition as a function of a state, and of the way to find signs."""
    if expr.is_Symbol and expr in variables:
        place = variables.index(expr)
        return lambda state, _: state[place]
    if not expr.args or (isinstance(expr, sympy.Expr) and not varies(expr, variables)):
        constant = plain(expr) if isinstance(expr, sympy.Expr) else bool(expr)
        return lambda *_: constant
    if short := _with_one_number(expr, variables):
        return short
    parts = [compiled(part, variables) for part in expr.args]
    first = parts[0]
    if expr.is_Relational:
        test, second = TESTS[expr.rel_op], parts[1]
        return lambda state, sign: test(sign(first(state, sign) - second(state, sign)), 0)
    if isinstance(expr, Indicator):
        return lambda state, sign: int(first(state, sign))
    if isinstance(expr, sympy.Abs):
        return lambda state, sign: (value := first(state, sign)) * (sign(value, True) or 1)
    if isinstance(expr, sympy.And | sympy.Or):
        return _junction(parts, decisive=isinstance(expr, sympy.Or))
    if expr.is_Add or expr.is_Mul or expr.is_Pow or isinstance(expr, sympy.Min | sympy.Max):
        return reduce(lambda left, right: _combined(expr, left, right), parts)
    return lambda state, sign: _applied(expr, [part(state, sign) for part in parts])


def _junction(parts: Sequence[Function], decisive: bool) -> Function:
    """Return ``or`` if true is ``decisive``, and else ``and``.

    SymPy reorders the parts, so in ``n > 0 and 1/n < x`` a part without a value counts only if none decides.
    """

    def holds(state: Sequence[Exact], sign: Sign) -> bool:
        failure = None
        for part in parts:
            try:
                if part(state, sign) == decisive:
                    return decisive
            except (InputError, UnsupportedError) as error:
                failure = error
        if failure:
            raise failure
        return not decisive

    return holds


def _combined(expr: Expr, left: Function, right: Function) -> Function:
    if expr.is_Add:
        return lambda state, sign: left(state, sign) + right(state, sign)
    if expr.is_Mul:
        return lambda state, sign: left(state, sign) * right(state, sign)
    if expr.is_Pow:
        return lambda state, sign: _power(plain(left(state, sign)), plain(right(state, sign)))
    direction = 1 if isinstance(expr, sympy.Max) else -1

    def extreme(state: Sequence[Exact], sign: Sign) -> Exact:
        a, b = left(state, sign), right(state, sign)
        return a if sign(a - b, True) == direction else b

    return extreme


class Piece(NamedTuple, Generic[T]):
    """What holds on the levels from ``start`` until the next piece. None if there is no value there."""

    start: int
    value: T | None


class _SignsFrom:
    """Gives signs at one level, and notes in ``end`` the first level at which any of them may differ."""

    def __init__(self, n: Expr, level: int) -> None:
        self._n, self._level = n, level
        self.end: int | None = None

    def __call__(self, value: Exact, lean: bool = False) -> int:
        if not isinstance(value, sympy.Basic):
            return sign(value)
        offset, rest = value.as_coeff_Add()
        slope, rest = rest.as_coeff_Mul()
        if rest == self._n:
            found, end = self._linear(plain(offset), plain(slope), lean)
        elif not value.has(self._n):
            return sign(value)
        elif (slope := value.diff(self._n)).has(self._n):
            found, end = self._curved(value)
        else:
            found, end = self._linear(plain(value.xreplace({self._n: sympy.S.Zero})), plain(slope), lean)
        if end is not None and (self.end is None or end < self.end):
            self.end = end
        return found

    def _linear(self, offset: Exact, slope: Exact, lean: bool) -> tuple[int, int | None]:
        now, final = sign(offset + slope * self._level), sign(slope)
        if final in (now, 0) or (lean and now == 0):
            return final or now, None
        if now == 0:
            return now, self._level + 1
        if type(offset) is int and type(slope) is int:
            return now, -(offset // slope)
        offset, slope = as_expr(offset), as_expr(slope)
        if (root := sympy.cancel(offset / slope) if slope.free_symbols else offset / slope).free_symbols:
            raise needs_number(root)
        return now, -values.floor(root)

    def _curved(self, value: Expr) -> tuple[int, int | None]:
        final, proved = final_sign(value, self._n, self._level)
        if proved - self._level > _LONGEST_SEARCH:
            raise TooLargeError(f"the sign of {value} may change beyond level {_LONGEST_SEARCH:,}")
        function = compiled(value, [self._n])
        try:
            now = sign(function([self._level], sign))
        except InputError:
            self.end = self._level + 1
            raise
        for level in range(self._level + 1, proved + 1):
            try:
                if sign(function([level], sign)) != now:
                    return now, level
            except InputError:
                return now, level
        return final, None


def pieces(function: Callable[[Sign], T], n: Expr, start: int) -> list[Piece[T]]:
    """Cut the levels from ``start`` on into the ranges on which ``function`` gives one formula in n.

    The cuts are the roots of what is compared, so the last piece is proved to hold for ever.
    """
    found: list[Piece[T]] = []
    level: int | None = start
    for _ in range(_MOST_PIECES):
        if level is None:
            return found
        signs = _SignsFrom(n, level)
        try:
            value = function(signs)
        except InputError:
            value = None
        if not found or found[-1].value != value:
            found.append(Piece(level, value))
        level = signs.end
    raise TooLargeError(f"the conditions on {n} change more than {_MOST_PIECES:,} times")
