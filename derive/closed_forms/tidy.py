"""Elements of the field as SymPy expressions, in the shortest of a few usual ways to write them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import sympy

from derive.closed_forms.evaluation import Values, number
from derive.closed_forms.field import Element, Field, Polynomial
from derive.errors import TooLargeError, UnsupportedError
from derive.values import Expr

_SHORT = 60


@lru_cache(maxsize=1 << 16)
def size(expr: Expr) -> float:
    """Return about how much room an expression takes in print."""
    if expr == -1:
        return 0
    if expr.is_Rational:
        return int(abs(expr.p).bit_length() + expr.q.bit_length() - 2) / 6 + 0.5
    return (
        1 if expr.is_Atom or expr.is_Indexed else sum(map(size, expr.args)) + expr.is_Add * len(expr.args) / 2
    )


def check_size(expr: Expr, limit: int) -> None:
    """Refuse a formula whose ``size`` passes a limit."""
    if size(expr) > limit:
        raise TooLargeError(
            "this formula would fill many pages: give some symbols their values, or use solve"
        )


def multiple(factor: Expr, expr: Expr) -> Expr:
    """Return a product such as 2 (1 - rho), which SymPy would multiply out."""
    if expr.is_Add and factor.is_Rational and factor not in (0, 1):
        return sympy.Mul(factor, expr, evaluate=False)
    return factor * expr


class Tidier:
    """Writes the elements of one field. Factors get the sign that makes them positive at a sample point."""

    def __init__(self, field: Field, samples: Sequence[Values] = ()) -> None:
        self.field, self._sample = field, samples[0] if samples else {}

    def _negative(self, factor: Polynomial, written: Expr) -> bool:
        try:
            return bool(number(written, self._sample).real < 0)
        except UnsupportedError:  # a named root: let the lowest term be positive, as in 1 - sigma
            return bool(factor.coeffs()[-1] < 0)

    def is_positive(self, x: Element) -> bool:
        """Say whether an element is positive at the sample point."""
        top, bottom = (self._negative(part, self.field.expanded(part)) for part in (x.top, x.bottom))
        return top == bottom

    def _sum(self, polynomial: Polynomial) -> Expr:
        """Write an irreducible polynomial, with the multiples of a square root gathered."""
        field = self.field
        for place in range(len(field.relations)):
            if len(slope := polynomial.derivative(place)) > 1:
                rest = polynomial - slope * field.ring.gen(place)
                return self._product(slope) * field.atoms[place] + self._sum(rest)
        return field.expanded(polynomial)

    def _factors(self, polynomial: Polynomial, sign: int) -> list[Expr]:
        content, factors = self.field.factors(polynomial)
        written = []
        for factor, power in factors:
            expr = self._sum(factor)
            if len(factor) > 1 and self._negative(factor, expr):
                expr, content = self._sum(-factor), content * (-1) ** power
            written.append(expr ** (sign * power))
        return [sympy.Integer(content) ** sign, *written]

    def _product(self, top: Polynomial, bottom: Polynomial | None = None) -> Expr:
        factors = [*self._factors(top, 1), *([] if bottom is None else self._factors(bottom, -1))]
        number = sympy.Mul(*(factor for factor in factors if factor.is_Rational))
        rest = sympy.Mul(*(factor for factor in factors if not factor.is_Rational))
        return multiple(number, rest)

    def element(self, x: Element) -> Expr:
        """Write x as the shortest of: a factored quotient, 1 - (1 - x), and 1/(1/x)."""
        if not x:
            return sympy.S.Zero
        ways = [self._product(x.top, x.bottom)]
        if 4 < len(x) < _SHORT and not ways[0].is_number:
            rest = -x + 1
            ways.append(1 - self._product(rest.top, rest.bottom))
            if any(x.top.degrees()[: len(self.field.relations)]):
                flipped = x.inverse()
                ways.append(self._product(flipped.bottom, flipped.top))
        # The plain quotient stays unless another way is clearly shorter.
        return min(ways, key=lambda way: size(way) * (1 if way is ways[0] else 1.25))

    def reduced(self, expr: Expr) -> Expr:
        """Write an expression as one quotient in lowest terms, even if that is longer."""
        return self.element(self.field(expr))

    def _is_arithmetic(self, expr: Expr, variables: set[Expr]) -> bool:
        if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
            return all(self._is_arithmetic(part, variables) for part in expr.args)
        opaque = expr.free_symbols & (variables | set(self.field.held)) or expr.has(sympy.Sum, sympy.Product)
        return isinstance(expr, sympy.Expr) and (expr in self.field.held or not opaque)

    def __call__(self, expr: Expr, variables: set[Expr]) -> Expr:
        """Replace the symbols that stand for elements of the field by their formulas.

        The parts without ``variables`` are brought over one denominator if that is shorter.
        """
        if expr in self.field.held:
            return self.element(self.field.held[expr])
        if expr.is_Atom or expr.is_Indexed or expr.is_Relational or type(expr) is sympy.Tuple:
            return expr
        if not self._is_arithmetic(expr, variables) or (expr.is_Pow and expr.exp is sympy.S.Half):
            parts = list(expr.args)
            if expr.is_Mul or expr.is_Add:
                plain = [part for part in parts if self._is_arithmetic(part, variables)]
                parts = [expr.func(*plain), *(part for part in parts if part not in plain)]
            return expr.func(*(self(part, variables) for part in parts))
        apart = expr.xreplace(
            {x: self.element(self.field.held[x]) for x in expr.atoms() & set(self.field.held)}
        )
        try:
            together = self.reduced(expr)
        except (TooLargeError, ZeroDivisionError):
            return apart
        return together if together.is_number or size(together) <= size(apart) + 1 else apart
