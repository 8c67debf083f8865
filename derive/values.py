"""Parameters: users' numbers become exact SymPy values, and are checked against their ranges.

A check fails only on what is known to be wrong, so symbols pass. Giving them values builds the model
again, which runs the checks again. A constant never passes unchecked: its sign is proved, or is an error.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol, TypeAlias

import mpmath
import numpy as np
import sympy

from derive import constants
from derive.errors import InputError

Expr: TypeAlias = sympy.Expr
"""A SymPy expression."""


class MpmathReal(Protocol):
    """A real number of mpmath, which ships no types."""

    @property
    def _mpf_(self) -> tuple[int, int, int, int]: ...


Value: TypeAlias = float | Fraction | Decimal | np.integer[Any] | np.floating[Any] | MpmathReal | Expr
"""What users may give for a parameter: any real number type, or a SymPy expression."""

Params: TypeAlias = Mapping[str, Value] | Mapping[Expr, Value] | Mapping[str | Expr, Value]
"""Values for the symbols of a model, by symbol or by name."""

_LARGEST_EXPONENT = 10_000


def exact(value: object, name: str = "a parameter") -> Expr:
    """Return ``value`` as an exact expression. A float means the decimal that was typed."""
    if isinstance(value, sympy.Rational):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, sympy.Expr) and not value.is_Matrix:
        return _exact_expression(value, name)
    if isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be a number, not {value}")
    if isinstance(value, float | np.floating | Decimal):
        return _from_decimal(Decimal(str(value)), name)
    if isinstance(value, numbers.Rational):
        return sympy.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, mpmath.mpf | type(mpmath.pi)):
        return _from_binary(value._mpf_, name)
    raise InputError(f"{name} must be a real number or a SymPy expression, not {_brief(value)}")


def exact_complex(value: Value | complex, name: str) -> Expr:
    """Return a real or complex value as an exact expression. A float means the decimal that was typed."""
    if isinstance(value, complex | np.complexfloating | mpmath.mpc):
        return exact(value.real, name) + sympy.I * exact(value.imag, name)
    return _without_floats(value, name) if isinstance(value, sympy.Expr) else exact(value, name)


def _without_floats(value: Expr, name: str) -> Expr:
    return value.xreplace({f: _from_binary(f._mpf_, name) for f in value.atoms(sympy.Float)})


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 40 else f"a {type(value).__name__}"


def _from_decimal(value: Decimal, name: str) -> Expr:
    if not value.is_finite():
        raise InputError(f"{name} must be a finite number, not {value}")
    if abs(value.adjusted()) > _LARGEST_EXPONENT:
        raise InputError(f"{name} is {value:.3e}, past the limit of 1e±{_LARGEST_EXPONENT}")
    return sympy.Rational(*value.as_integer_ratio())


def _from_binary(parts: tuple[int, int, int, int], name: str) -> Expr:
    """Read an mpmath number as a short decimal that rounds to it: ``mpf("0.9")`` is 9/10."""
    bits = max(parts[3], 53)
    digits = mpmath.libmp.prec_to_dps(bits)
    texts = (mpmath.libmp.to_str(parts, digits + extra) for extra in range(5))
    text = next(t for t in texts if mpmath.libmp.from_str(t, bits, "n") == parts)
    return _from_decimal(Decimal(text), name)


def _exact_expression(value: Expr, name: str) -> Expr:
    if value.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
        raise InputError(f"{name} must be finite, not {value}")
    value = _without_floats(value, name)
    if value.is_number and value.is_real is False:
        raise InputError(f"{name} must be real, not {value}")
    return value


def show(value: Expr) -> str:
    """Write a value for a message: a number that is no integer as a decimal, and anything else as it is."""
    if not value.is_number or value.is_Integer:
        return str(value)
    with mpmath.workdps(20):
        return str(mpmath.nstr(mpmath.mpmathify(value.evalf(20)), 12))


def fraction(value: Expr) -> Fraction:
    """Return a rational SymPy number as a ``Fraction``."""
    return Fraction(int(value.p), int(value.q))


def sign(value: Expr) -> int | None:
    """Return the sign of a real expression: 1, 0 or -1, or None if it depends on the symbols.

    The sign of a constant is proved, and is never None.

    Raises:
        InputError: The constant is not real.
        PrecisionError: The constant can neither be told from zero nor be proved to be zero.
        UnsupportedError: The constant holds a function that cannot be enclosed.
    """
    if value.is_Rational:  # SymPy's own way is slow, and may test a long integer for primality
        return int(value.p > 0) - int(value.p < 0)
    if value in (sympy.oo, -sympy.oo):
        return 1 if value == sympy.oo else -1
    if value.is_number:
        if (found := constants.separated(value)) is None:
            return 0
        if not found.imag.contains(0):
            raise InputError(f"{value} must be real, but is {show(value)}")
        return 1 if found.real > 0 else -1
    factor, rest = value.as_independent(*value.free_symbols, as_Add=False)
    if not factor.is_number:
        factor, rest = sympy.S.One, value
    known = 1 if rest.is_positive else -1 if rest.is_negative else 0 if rest.is_zero else None
    return None if known is None else known * (sign(factor) or 0)


def at_least(value: Expr, bound: Expr | int) -> bool:
    """Say whether ``value >= bound``: with proof for constants, and with symbols only if SymPy knows it."""
    difference = value - bound
    if difference.is_number:
        return sign(difference) != -1
    return bool(difference.is_extended_nonnegative)


def is_zero(value: Expr) -> bool:
    """Say whether a real or complex constant is zero, with proof, or an expression visibly so."""
    if value.is_Rational:
        return bool(value == 0)
    return constants.separated(value) is None if value.is_number else constants.vanishes(value)


def floor(value: Expr) -> int:
    """Return the largest integer that is at most a real constant, with proof."""
    if value.is_Rational:
        return int(value.p // value.q)
    low, high = -1, 1
    while not at_least(value, low):
        low *= 2
    while at_least(value, high):
        high *= 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if at_least(value, middle) else (low, middle)
    return low


def positive(value: object, name: str) -> Expr:
    """Return an exact value that is above zero."""
    result = exact(value, name)
    if sign(result) in (0, -1):
        raise InputError(f"{name} must be positive, not {show(result)}")
    return result


def nonnegative(value: Value, name: str) -> Expr:
    """Return an exact value that is zero or more. A zero in disguise becomes a plain zero."""
    result = exact(value, name)
    if (found := sign(result)) == -1:
        raise InputError(f"{name} must not be negative, but is {show(result)}")
    return sympy.S.Zero if found == 0 else result


def probability(value: Value, name: str) -> Expr:
    """Return an exact value from zero to one. A zero or one in disguise becomes a plain one."""
    result = exact(value, name)
    from_zero, from_one = sign(result), sign(result - 1)
    if from_zero == -1 or from_one == 1:
        raise InputError(f"{name} must be a probability, from 0 to 1, not {show(result)}")
    return sympy.S.Zero if from_zero == 0 else sympy.S.One if from_one == 0 else result


def order(value: object, name: str) -> Expr:
    """Return a positive integer, or an expression that may stand for one."""
    result = exact(value, name)
    if sign(result) in (0, -1) or (result.is_number and not result.is_Integer):
        raise InputError(f"{name} must be a positive integer, not {show(result)}")
    return result


def entries(values: object, name: str, *, may_be_empty: bool = False) -> tuple[Any, ...]:
    """Return the entries of a list, tuple or array."""
    if isinstance(values, str | bytes | Mapping | set) or not np.iterable(values):
        if not isinstance(values, sympy.MatrixBase):
            raise InputError(f"{name} must be a list, not {_brief(values)}")
        values = list(values)
    result = tuple(values)
    if not result and not may_be_empty:
        raise InputError(f"{name} must not be empty")
    return result


def rows(matrix: object, name: str) -> list[tuple[Any, ...]]:
    """Return the rows of a matrix, of an array or of a list of lists."""
    listed = matrix.tolist() if isinstance(matrix, sympy.MatrixBase) else matrix
    return [entries(row, f"a row of {name}") for row in entries(listed, name)]


def rounding(values: Iterable[Value]) -> Expr:
    """Return how far rounding may have moved a sum of these values, relative to its terms.

    Model text keeps no trace of floats, so a decimal of 14 digits or more counts as one too.
    """
    slack = 0.0
    for value in values:
        if isinstance(value, np.floating):
            slack += 8 * float(np.finfo(value.dtype).eps)
        elif isinstance(value, float | mpmath.mpf | sympy.Float) or _is_long_decimal(value):
            slack += 8 * 2.0**-52
    return sympy.Rational(slack)


def is_within(value: Expr, slack: Expr) -> bool:
    """Say whether the modulus of a real constant is at most ``slack``."""
    return at_least(value, -slack) and at_least(slack, value)


def _is_long_decimal(value: Value) -> bool:
    if not isinstance(value, Decimal | Fraction | sympy.Rational):
        return False
    ratio = exact(value)
    return bool(ratio.q > 10**12 and 10**400 % ratio.q == 0)


def probabilities(values: Iterable[Value], name: str) -> tuple[Expr, ...]:
    """Return probabilities that sum to one. Floats that do so within rounding are normalised."""
    given = entries(values, name)
    result = tuple(nonnegative(value, f"{name}[{j}]") for j, value in enumerate(given))
    total = sympy.Add(*result)
    if not total.is_number:
        total = sympy.cancel(total)
    if not total.is_number or is_zero(total - 1):
        return result
    if not is_within(total - 1, rounding(given)):
        off = "" if show(total) != "1.0" else f" (off by {show(total - 1)})"
        raise InputError(f"{name} must sum to 1, but they sum to {show(total)}{off}")
    return tuple(p / total for p in result)


def same_length(**lists: tuple[object, ...]) -> None:
    """Refuse lists of unequal length."""
    if len({len(found) for found in lists.values()}) > 1:
        counts = " and ".join(f"{name} has {len(found)}" for name, found in lists.items())
        raise InputError(f"the lists must have the same length, but {counts}")
