"""SymPy's arithmetic with limits on size, checked before a step could take minutes or fill the memory."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from operator import is_

import sympy

from derive.errors import InputError, TooLargeError
from derive.values import Expr

MOST_DIGITS = 4000
"""The limit on the digits of a numerator or a denominator. Python will not print 4,300 digits."""

MOST_DEGREE = 1000
MOST_TERMS = 100_000
"""The limit on the terms that an expression would have if it were multiplied out."""

_MOST_DIGITS_UNDER_A_ROOT = 1000
_SPECIAL = 50
_LARGEST_ARGUMENT = {
    "log asin acos atan asinh acosh atanh Abs Min Max floor ceiling LambertW": math.inf,
    "exp sin cos tan sinh cosh tanh coth sech csch": 20_000,
    "factorial gamma binomial": 1400,
    "erf erfc Ei expint uppergamma lowergamma besseli besselj besselk": _SPECIAL,
}
FUNCTIONS = {name: largest for names, largest in _LARGEST_ARGUMENT.items() for name in names.split()}
"""The functions that text may call, each with the largest number that it takes."""


def _too_long(what: str) -> TooLargeError:
    return TooLargeError(f"{what} is too large: the limit for a number is {MOST_DIGITS:,} digits")


def decimal(text: str) -> Fraction:
    """Return the exact value of a decimal such as ``-1.5e-3``."""
    try:
        value = Decimal(text)
        _, digits, exponent = value.as_tuple()
        fits = max(len(digits) + max(int(exponent), 0) - 1, -int(exponent)) <= MOST_DIGITS
    except InvalidOperation:
        fits = False
    if not fits:
        raise _too_long(text if len(text) < 30 else f"{text[:20]}...")
    return Fraction(value)


def _digits(value: Expr) -> float:
    """Return about how many digits the longest rational in an expression has."""
    return max((math.log10(max(abs(r.p), r.q)) for r in value.atoms(sympy.Rational)), default=0)


def _size(number: Expr) -> Expr:
    return abs(number if number.is_Rational else number.evalf(5))


def _extent(value: Expr) -> tuple[int, int]:
    """Return bounds on the degree of an expression, and on its number of terms when multiplied out."""
    if value.is_Atom:
        return int(not value.is_Rational), 1
    degrees, terms = zip(*map(_extent, value.args), strict=True)
    if value.is_Add:
        return max(degrees), sum(terms)
    if value.is_Mul:
        return sum(degrees), math.prod(terms)
    if value.is_Pow:
        n = min(int(abs(value.exp.as_coeff_Add()[0])) or 1, MOST_DEGREE + 1)
        return degrees[0] * n, math.comb(terms[0] + n - 1, n)
    return 1, 1


def _checked(value: Expr) -> Expr:
    if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise InputError("a value is not finite: there is a division by zero, or a function at its pole")
    if _digits(value) > MOST_DIGITS + 1:
        raise _too_long("a result")
    if value.is_Rational:
        return value
    degree, terms = _extent(value)
    if degree > MOST_DEGREE:
        raise TooLargeError(f"a power is too large: the limit for the degree is {MOST_DEGREE:,}")
    if min(terms, math.comb(degree + len(value.free_symbols), degree)) > MOST_TERMS:
        raise TooLargeError(f"an expression is too large: it multiplies out to over {MOST_TERMS:,} terms")
    return value


def _combined(kind: Expr, parts: Sequence[Expr]) -> Expr:
    coefficients = [part.as_coeff_Mul()[0] for part in parts]
    sizes = {c.q for c in coefficients} if kind is sympy.Add else [max(abs(c.p), c.q) for c in coefficients]
    if sum(map(math.log10, sizes)) > 4 * MOST_DIGITS:
        raise _too_long("a result")
    return _checked(kind(*parts))


def total(terms: Sequence[Expr]) -> Expr:
    """Return a sum."""
    return _combined(sympy.Add, terms)


def product(factors: Sequence[Expr]) -> Expr:
    """Return a product, formed at once, since SymPy would spread a number over a sum if taken in pairs."""
    return _combined(sympy.Mul, factors)


def _check_power(base: Expr, exponent: Expr) -> None:
    # SymPy raises the base to the numerator of a fraction, and splits a constant off a sum.
    sizes = [abs(term.as_coeff_Mul()[0].p) for term in sympy.Add.make_args(exponent)]
    size = max([*sizes, _size(exponent) if exponent.is_number else 1])
    digits = (
        _digits(base) if base.is_number else _digits(base.as_independent(*base.free_symbols, as_Add=False)[0])
    )
    if digits * sympy.Float(size, 5) > (1 if exponent.is_Integer else 5) * MOST_DIGITS + 1:
        raise _too_long("a power")
    if digits and _digits(exponent) > _SPECIAL:
        raise TooLargeError(f"an exponent is too long: the limit is {_SPECIAL} digits")
    if digits > _MOST_DIGITS_UNDER_A_ROOT and not exponent.is_Integer:
        raise TooLargeError(f"the limit for a number under a root is {_MOST_DIGITS_UNDER_A_ROOT:,} digits")
    if exponent.is_number and not base.is_Rational and _size(exponent) > MOST_DEGREE:
        raise TooLargeError(f"a power is too large: the limit for the degree is {MOST_DEGREE:,}")


def power(base: Expr, exponent: Expr) -> Expr:
    """Return ``base**exponent``."""
    if isinstance(base, sympy.exp) or base is sympy.E:
        return applied("exp", [product([base.as_base_exp()[1], exponent])])
    _check_power(base, exponent)
    return _checked(base**exponent)


def applied(name: str, arguments: Sequence[Expr]) -> Expr:
    """Return the value of one of ``FUNCTIONS``."""
    largest = FUNCTIONS[name]
    for argument in arguments:
        if largest < math.inf and argument.is_number and _size(argument) > largest:
            raise TooLargeError(f"an argument of {name} is too large: the limit is {largest:,}")
        if largest == _SPECIAL and _digits(argument) > _SPECIAL:
            raise TooLargeError(f"an argument of {name} is too long: the limit is {_SPECIAL} digits")
        for term in sympy.Add.make_args(argument) if name == "exp" else ():
            for logarithm in term.atoms(sympy.log):  # exp(n log x) becomes x**n
                _check_power(logarithm.args[0], term.as_coeff_Mul()[0])
    if name == "binomial" and len(arguments) == 2 and not arguments[0].is_Integer:
        _check_power(*arguments)  # it is a product of so many factors
        if arguments[1].is_Integer and arguments[1] > 50 and not arguments[0].is_Rational:
            raise TooLargeError("an argument of binomial is too large: the limit is 50 beside an expression")
    try:
        return _checked(getattr(sympy, name)(*arguments))
    except TypeError:
        raise InputError(f"{name} does not take {len(arguments)} arguments") from None


def substitute(value: Expr, table: Mapping[Expr, Expr]) -> Expr:
    """Return ``value.xreplace(table)`` within the limits, so that ``9**k**k`` is refused for k = 9."""
    if value in table:
        return table[value]
    if not value.args:
        return value
    parts = [substitute(part, table) for part in value.args]
    if all(map(is_, parts, value.args)):
        return value
    if value.is_Pow:
        return power(*parts)
    name = type(value).__name__
    return applied(name, parts) if name in FUNCTIONS else value.func(*parts)
