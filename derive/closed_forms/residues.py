"""Functions of the roots of a polynomial, computed modulo that polynomial, and the roots of quadratics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import zip_longest

import mpmath
import sympy

from derive.closed_forms.evaluation import Number, Values, number
from derive.closed_forms.factors import DIGITS
from derive.closed_forms.field import Element, Ring
from derive.errors import TooLargeError
from derive.values import Expr

Coefficients = list[Element]


def _trimmed(coefficients: Coefficients) -> Coefficients:
    while coefficients and not coefficients[-1]:
        coefficients.pop()
    return coefficients


def _plus(one: Coefficients, other: Coefficients) -> Coefficients:
    return _trimmed([a if b is None else b if a is None else a + b for a, b in zip_longest(one, other)])


def _times(one: Coefficients, other: Coefficients) -> Coefficients:
    product = [one[0] * 0] * (len(one) + len(other) - 1) if one and other else []
    for i, a in enumerate(one):
        for j, b in enumerate(other if a else ()):
            product[i + j] += a * b if b else b
    return product


def _divided(top: Coefficients, bottom: Coefficients) -> tuple[Coefficients, Coefficients]:
    """Return the quotient and the remainder of two polynomials."""
    rest, quotient = list(top), []
    while len(rest) >= len(bottom):
        quotient.append(rest.pop() / bottom[-1])
        for place, b in enumerate(bottom[:-1] if quotient[-1] else (), len(rest) - len(bottom) + 1):
            rest[place] -= quotient[-1] * b
    return quotient[::-1], _trimmed(rest)


class Residue(Ring):
    """A function of the roots of ``modulus``, as the polynomial of lower degree that agrees with it there."""

    def __init__(self, coefficients: Coefficients, modulus: Coefficients) -> None:
        self.coefficients, self.modulus = _divided(coefficients, modulus)[1], modulus

    def _of(self, other: Residue | int) -> Coefficients:
        return _trimmed([self.modulus[-1] * other]) if isinstance(other, int) else list(other.coefficients)

    def __add__(self, other: Residue | int) -> Residue:
        return Residue(_plus(self.coefficients, self._of(other)), self.modulus)

    def __mul__(self, other: Residue | int) -> Residue:
        return Residue(_times(self.coefficients, self._of(other)), self.modulus)

    def inverse(self) -> Residue:
        """Euclid's algorithm."""
        a, b = self.modulus, self.coefficients
        before, now = list[Element](), [self.modulus[-1]]
        while len(b) > 1:
            quotient, rest = _divided(a, b)
            a, b, before, now = b, rest, now, _plus(before, _times([-c for c in quotient], now))
        if not b:
            raise ZeroDivisionError
        return Residue(_times(now, [b[0].inverse()]), self.modulus)


def residue(x: Element, variable: Expr, modulus: list[Element]) -> Residue:
    """Return an element as a function of the roots of a monic polynomial in one of its generators."""
    top, bottom = (Residue(x.field.coefficients(part, variable), modulus) for part in (x.top, x.bottom))
    return top / bottom


def quadratic_roots(modulus: Coefficients) -> tuple[Element, Element]:
    """Return both roots of a monic quadratic, with square factors taken out of the square root."""
    c, b, one = modulus
    field, discriminant = one.field, b * b - c * 4
    content, factors = field.factors(discriminant.top * discriminant.bottom)
    whole = sympy.sqrt(abs(content)).as_coeff_Mul()[0]
    square, outside = field.ring.constant(content // int(whole) ** 2), field(whole)
    for factor, power in factors:
        square, outside = square * factor ** (power % 2), outside * field.polynomial(factor ** (power // 2))
    root = (
        field.radical(sympy.sqrt(field.expanded(square)), square)
        * outside
        / field.polynomial(discriminant.bottom)
    )
    return (root - b) / (one * 2), (-root - b) / (one * 2)


def which_is_inside(first: Expr, samples: Sequence[Values], is_inside: Callable[[Number], bool]) -> int:
    """Return 0 if the first root of a quadratic lies inside at all sample points, and 1 if at none."""
    with mpmath.workdps(DIGITS):
        inside = {is_inside(number(first, sample)) for sample in samples}
    if len(inside) > 1:
        raise TooLargeError("the square root changes its sign within the stable region")
    return 0 if inside.pop() else 1


def weight_at_a_root(moments: Coefficients, P: Coefficients) -> tuple[Residue, Residue]:
    """Return the numerator and the denominator of the weight at a root z of P, given the weights' moments.

    It is Lagrange's polynomial P(u)/((u - z) P'(z)), with the i-th moment for u**i.
    """
    above = [
        sum((m * c for m, c in zip(moments, P[k + 1 :], strict=False)), P[0] * 0) for k in range(len(moments))
    ]
    return Residue(above, P), Residue([c * k for k, c in enumerate(P)][1:], P)
