"""The sign of an exact expression over the whole stable region, where that can be shown.

The region is mapped into the positive orthant, by load = u/(1 + u) if the load has to be below 1. A
polynomial has a sign there if all its coefficients have it, or if it has one variable and no positive root.
Every function here may return None, which says that the sign is not known.
"""

from __future__ import annotations

from typing import NamedTuple

import sympy

from derive import values
from derive.closed_forms.field import Element, Field, Polynomial
from derive.closed_forms.region import whole_symbols
from derive.errors import ProductFormError
from derive.models.base import Model
from derive.values import Expr
from numeric.claims.models import load_symbols, members, takes_any_load

_MOST_STURM_DEGREE = 60


class Sign(NamedTuple):
    """A sign, 1 or -1. Unless it is ``strict``, the value may also be zero."""

    sign: int
    strict: bool


def times(*signs: Sign | None) -> Sign | None:
    """Return the sign of a product."""
    known = [each for each in signs if each is not None]
    if len(known) < len(signs):
        return None
    return Sign((-1) ** sum(each.sign < 0 for each in known), all(each.strict for each in known))


def plus(*signs: Sign | None) -> Sign | None:
    """Return the sign of a sum."""
    known = [each for each in signs if each is not None]
    if len(known) < len(signs) or len({each.sign for each in known}) != 1:
        return None
    return Sign(known[0].sign, any(each.strict for each in known))


class Signs:
    """Signs of the elements of a field, for one model."""

    def __init__(self, model: Model, field: Field) -> None:
        self._field, self._mapped = field, Field()
        u = sympy.Dummy("u", positive=True)
        whole = {
            symbol: 1 + sympy.Dummy(nonnegative=True)
            for symbol in whole_symbols(model)
            if symbol.is_positive and any(_counts(member, symbol) for member in members(model))
        }
        self._maps = [whole]
        """Substitutions after which the stable region lies in the positive orthant."""
        limited = (member for member in members(model) if not takes_any_load(member))
        for symbol, power, factor in (found for member in limited for found in load_symbols(member)):
            self._maps.append({**whole, symbol: (u / ((1 + u) * factor.xreplace(whole))) ** power})

    def of(self, x: Element) -> Sign | None:
        """Return the sign of an element that is not zero. Its denominator must not vanish."""
        bottom = self.polynomial(x.bottom)
        return times(self.polynomial(x.top), bottom) if bottom and bottom.strict else None

    def polynomial(self, polynomial: Polynomial) -> Sign | None:
        """Return the sign of a polynomial that is not zero."""
        content, factors = self._field.factors(polynomial)
        signs: list[Sign | None] = [Sign(1 if content > 0 else -1, True)]
        for factor, power in factors:
            sign = self._irreducible(factor)
            if power % 2 == 0 and sign is None and self._is_real(factor):
                sign = Sign(1, False)
            signs.append(sign if power % 2 else times(sign, sign))
        return times(*signs)

    def _is_real(self, polynomial: Polynomial) -> bool:
        return all(self._field.atoms[k].is_real for k, degree in enumerate(polynomial.degrees()) if degree)

    def _irreducible(self, polynomial: Polynomial) -> Sign | None:
        """Return the sign of an irreducible polynomial. Its square roots are eliminated one at a time."""
        field = self._field
        if places := [k for k in range(len(field.relations)) if polynomial.degrees()[k]]:
            radicands = [self.polynomial(field.ring.gen(k) ** 2 - field.relations[k]) for k in places]
            if not all(sign and sign.sign > 0 for sign in radicands):
                return None
            # a + b s has the sign of both terms, or of the one whose square is the larger.
            s, b = field.ring.gen(places[0]), polynomial.derivative(places[0])
            a, second = polynomial - b * s, times(self.polynomial(b), radicands[0])
            if a.is_zero():
                return second
            first, norm = self.polynomial(a), field.times(polynomial, a - b * s)
            if (both := plus(first, second)) or norm.is_zero():
                return both
            larger = self.polynomial(norm)
            return larger and times(first if larger.sign > 0 else second, Sign(1, larger.strict))
        written = field.expanded(polynomial)
        found = (self._on_orthant(self._mapped(written.xreplace(table))) for table in self._maps)
        return max(filter(None, found), key=lambda sign: sign.strict, default=None)

    def _on_orthant(self, x: Element) -> Sign | None:
        if not x:
            return None
        top, bottom = map(self._coefficientwise, (x.top, x.bottom))
        return times(top, bottom) if bottom and bottom.strict else None

    def _coefficientwise(self, polynomial: Polynomial) -> Sign | None:
        """Return the sign of a polynomial in non-negative variables, by its coefficients or its roots."""
        atoms = {k: self._mapped.atoms[k] for k, degree in enumerate(polynomial.degrees()) if degree}
        try:
            if not all(values.at_least(atom, 0) for atom in atoms.values()):
                return None
            weak = [k for k, atom in atoms.items() if values.sign(atom) != 1]
        except ProductFormError:  # a constant that is not real, or whose sign cannot be proved
            return None
        terms = (
            Sign(1 if c > 0 else -1, not any(powers[k] for k in weak)) for powers, c in polynomial.terms()
        )
        if (found := plus(*terms)) or len(atoms) != 1 or polynomial.total_degree() > _MOST_STURM_DEGREE:
            return found
        u = sympy.Dummy()
        powers = {(int(sum(powers)),): int(c) for powers, c in polynomial.terms()}
        if sympy.Poly.from_dict(powers, u).count_roots(0):
            return None
        return Sign(1 if polynomial.leading_coefficient() > 0 else -1, True)


def _counts(model: Model, symbol: Expr) -> bool:
    """Say whether a symbol is itself a whole number, and not just a part of one such as 2*k."""
    laws = [getattr(model, "arrival", None), getattr(model, "service", None)]
    return bool(symbol.is_integer) or symbol in [
        getattr(model, "servers", None),
        *(getattr(law, "k", None) for law in laws),
    ]
