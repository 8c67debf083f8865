"""Decide whether a constant is zero, and which sign it has, with proof.

A constant is enclosed in balls at rising precision until a ball leaves out zero. That never happens if it
is zero. An algebraic number that is not zero cannot be arbitrarily small, however, so a small enough ball
proves that it is zero. The bound is that of Burnikel, Funke, Mehlhorn, Schirra and Schmitt (2001).
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import sympy
from flint import acb, arb

from derive.balls import ball, integer_coefficients
from derive.errors import PrecisionError
from derive.global_precision import working_bits

MOST_BITS = 2**21
_FIRST_BITS = 64
_BITS_BEFORE_ALGEBRA = 256
_BITS_WITHOUT_BOUND = 2**12


class _Size(NamedTuple):
    """A number is U/L for algebraic integers whose conjugates have at most these numbers of bits."""

    top: int
    bottom: int


class _NotAlgebraicError(Exception):
    """An expression has a part that is not visibly algebraic."""


class _Sizes:
    """Finds the size of an expression, and the degree that each of its radicals adds to its field."""

    def __init__(self) -> None:
        self.degrees: dict[object, int] = {}
        self._known: dict[sympy.Expr, _Size] = {}

    def __call__(self, part: sympy.Expr) -> _Size:
        if part not in self._known:
            self._known[part] = self._size(part)
        return self._known[part]

    def _size(self, part: sympy.Expr) -> _Size:
        if part.is_Rational:
            return _Size((abs(part.p) - 1).bit_length(), (part.q - 1).bit_length())
        if part.is_Add or part.is_Mul:
            sizes = [self(term) for term in part.args]
            bottom = sum(size.bottom for size in sizes)
            if part.is_Mul:
                return _Size(sum(size.top for size in sizes), bottom)
            largest = max(size.top - size.bottom for size in sizes)
            return _Size(bottom + largest + len(sizes).bit_length(), bottom)
        if part.is_Pow and part.exp.is_Rational:
            (top, bottom), p, q = self(part.base), int(part.exp.p), int(part.exp.q)
            self.degrees[part.base, q] = q
            top = -(-(top + (q - 1) * bottom) // q)  # L (U/L)^(1/q) is a q-th root of U L^(q - 1)
            return _Size(p * top, p * bottom) if p > 0 else _Size(-p * bottom, -p * top)
        if isinstance(part, sympy.CRootOf):
            sizes_of_terms = [abs(c) for c in integer_coefficients(part)]
            self.degrees[part] = len(sizes_of_terms) - 1
            return _Size(max(sizes_of_terms).bit_length() + 1, sizes_of_terms[-1].bit_length())  # Cauchy
        if part is sympy.I:
            self.degrees[part] = 2
            return _Size(0, 0)
        if isinstance(part, sympy.exp) and (turns := part.exp / (2 * sympy.pi * sympy.I)).is_Rational:
            self.degrees["root of unity", turns.q] = int(turns.q)
            return _Size(0, 0)
        raise _NotAlgebraicError


def _least_bits(value: sympy.Expr) -> int | None:
    """Return b such that a visibly algebraic number is zero or has a modulus of at least 2^-b.

    The product of the conjugates of U is an integer, so it is at least 1 unless U is zero.
    """
    sizes = _Sizes()
    try:
        top, bottom = sizes(value)
    except _NotAlgebraicError:
        return None
    return top * (math.prod(sizes.degrees.values()) - 1) + bottom


def _in_radicals(value: sympy.Expr) -> sympy.Expr:
    """Rewrite such parts as cos(pi/7) and sin(asin(x)/3), which are algebraic, as powers."""
    value = value.xreplace({sympy.GoldenRatio: (1 + sympy.sqrt(5)) / 2})
    value = value.replace(lambda part: isinstance(part, sympy.AlgebraicNumber), lambda part: part.as_expr())
    value = value.rewrite([sympy.asin, sympy.acos, sympy.atan], sympy.log)
    return value.rewrite([sympy.sin, sympy.cos, sympy.tan, sympy.cot], sympy.exp)


def _coefficients(value: sympy.Expr) -> list[sympy.Expr]:
    """Return the algebraic coefficients of an expression's numerator, as a polynomial in its other parts."""
    names: dict[sympy.Expr, sympy.Dummy] = {}

    def named(part: sympy.Expr) -> sympy.Expr:
        if _least_bits(part) is not None:
            return part
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return part.func(*map(named, part.args))
        return names.setdefault(part, sympy.Dummy())

    numerator = named(sympy.expand_func(value)).as_numer_denom()[0]
    terms: dict[sympy.Expr, sympy.Expr] = {}
    for term in sympy.Add.make_args(sympy.expand(numerator)):
        coefficient, monomial = term.as_independent(*names.values(), as_Add=False)
        terms[monomial] = terms.get(monomial, sympy.S.Zero) + coefficient
    return list(terms.values())


def vanishes(value: sympy.Expr) -> bool:
    """Say whether an expression is zero whatever the values of its symbols and transcendental parts.

    False proves nothing: the parts may be related, as log(6), log(2) and log(3) are.
    """
    return all(c == 0 or (_least_bits(c) is not None and separated(c) is None) for c in _coefficients(value))


@lru_cache(maxsize=1024)
def separated(value: sympy.Expr) -> acb | None:
    """Return a ball that holds a constant and leaves out zero, or None if the constant is exactly zero.

    Raises:
        PrecisionError: Neither could be proved.
        UnsupportedError: The constant holds a function that has no enclosure.
    """
    if value.has(sympy.Sum, sympy.Product, sympy.Integral, sympy.Subs, sympy.Derivative, sympy.RootSum):
        value = value.doit()
    bits, most, least, tried_algebra = _FIRST_BITS, MOST_BITS, None, False
    while bits <= most:
        with working_bits(bits):
            found = ball(value)
            finite = found.is_finite()
            if finite and not found.contains(0):
                return found
            if found.is_zero() or (finite and least is not None and abs(found) < arb(2) ** -least):
                return None
        if bits == _BITS_BEFORE_ALGEBRA:
            if (least := _least_bits(value)) is None:
                least = _least_bits(_in_radicals(value))
            if least is None or least > MOST_BITS or not finite:
                written = sum(x.p.bit_length() + x.q.bit_length() for x in value.atoms(sympy.Rational))
                most = min(MOST_BITS, _BITS_WITHOUT_BOUND + 16 * written + 4 * (least or 0))
        if bits >= _BITS_BEFORE_ALGEBRA and finite and least is None and not tried_algebra:
            tried_algebra = True  # a finite ball shows that no denominator is zero
            if vanishes(value) or vanishes(_in_radicals(value)):
                return None
        bits *= 2
    text = str(value) if sympy.count_ops(value) < 30 else "a long constant expression"
    doubt = "cannot be told from zero" if finite else "may be infinite or undefined"
    raise PrecisionError(
        f"the sign of {text} is needed, but it {doubt} with {bits // 2:,} bits: "
        f"write the parameters in a simpler form, or as decimals"
    )
