"""The values of the symbols at which a chain has positive rates and a steady state."""

from __future__ import annotations

import random
import re
from collections.abc import Sequence
from functools import cached_property

import sympy

from derive.closed_forms.field import Element, Field
from derive.errors import InputError, TooLargeError
from derive.values import Expr, sign

_POINTS, _MOST_DRAWS = 6, 1500


def _sign_of_coefficients(x: Element) -> int | None:
    """Return the sign of an element in positive generators, if the terms of each part have one sign."""
    top, bottom = ({c > 0 for c in part.coeffs()} for part in (x.top, x.bottom))
    return None if len(top) != 1 or len(bottom) != 1 else 1 if top == bottom else -1


def _holds_where(x: Element, atom: Expr) -> int | None:
    """Return -1 if x > 0 just below some value of a symbol, 1 if just above, and 0 if x is free of it.

    By Descartes' rule that is so if the coefficients change sign once, at all values of the other symbols.
    The one at which they change may have any sign.
    """
    parts = x.field.coefficients(x.top * x.bottom, atom)
    if len(parts) == 1:
        return 0
    if known := _sign_of_coefficients(x.field.polynomial(x.bottom)):
        parts = x.field.coefficients(x.top * known, atom)
    signs = "".join({1: "+", -1: "-", None: "?"}[_sign_of_coefficients(c)] for c in parts if c)
    return -1 if re.fullmatch(r"\++\??-+", signs) else 1 if re.fullmatch(r"-+\??\++", signs) else None


def _without_one_symbol(conditions: list[Element]) -> list[Element] | None:
    """Drop the conditions on a symbol, if they all bound it from the same side.

    The bounds are continuous in the other symbols, so the region is connected if that of the rest is.
    """
    for atom in list(conditions[0].field.atoms.values()):
        sides = [_holds_where(x, atom) for x in conditions]
        if set(sides) - {0} in ({1}, {-1}):
            return [x for x, side in zip(conditions, sides, strict=True) if side == 0]
    return None


class StableRegion:
    """The positive values of some ``symbols`` at which each of the ``conditions`` is positive."""

    def __init__(self, symbols: Sequence[Expr], conditions: Sequence[Expr]) -> None:
        self.symbols, self.conditions = symbols, [x for x in conditions if x.free_symbols]

    @cached_property
    def points(self) -> list[dict[Expr, Expr]]:
        """A few seeded points of the region, at which no two symbols have a simple ratio."""
        draw, found = random.Random(0), []
        for attempt in range(_MOST_DRAWS if self.symbols else 1):
            spread = 1 + attempt // 60
            point = {
                symbol: sympy.Rational(f"{10 ** draw.uniform(-spread, spread):.7g}")
                for symbol in self.symbols
            }
            if all(sign(condition.xreplace(point)) == 1 for condition in self.conditions):
                found.append(point)
            if len(found) == _POINTS:
                break
        if not found:
            raise InputError(
                "no values of the symbols were found at which all rates are positive and the chain is stable"
            )
        return found

    @cached_property
    def is_connected(self) -> bool:
        """Whether the region is shown to be connected.

        A condition a - b s > 0, with a and b positive, holds just when s = (a/b) u/(1 + u) for a positive u;
        and b s - a > 0 when s = a/b + u. If that removes all conditions, the region is an orthant's image.
        Conditions that are not linear in any symbol may still be removed by ``_without_one_symbol``.
        """
        field = Field()
        try:
            waiting = [field(condition) for condition in self.conditions]
            if not all(atom.is_Symbol and atom.is_positive for atom in field.atoms.values()):
                return False
            while waiting := [x for x in waiting if _sign_of_coefficients(x) != 1]:
                changes = (change for x in waiting for change in self._changes(x))
                if (change := next(changes, None)) is not None:
                    waiting = [x.at(*change) for x in waiting]
                elif (rest := _without_one_symbol(waiting)) is not None:
                    waiting = rest
                else:
                    return False
        except TooLargeError:
            return False
        return True

    def _changes(self, x: Element) -> list[tuple[Expr, Element]]:
        """Return the substitutions for one symbol after which a condition holds on the whole orthant."""
        field, found = x.field, list[tuple[Expr, Element]]()
        content, factors = field.factors(x.top * x.bottom)
        signs = [(f, power, _sign_of_coefficients(field.polynomial(f))) for f, power in factors]
        if len(mixed := [(f, power) for f, power, known in signs if known is None]) != 1 or mixed[0][1] != 1:
            return []
        way = content
        for _, power, known in signs:
            way *= (known or 1) ** power
        polynomial = mixed[0][0] * (1 if way > 0 else -1)
        for place, atom in field.atoms.items():
            if polynomial.degrees()[place] == 1:
                (rest, slope), u = field.coefficients(polynomial, atom), field(atom)
                match _sign_of_coefficients(rest), _sign_of_coefficients(slope):
                    case 1, -1:
                        found.append((atom, -rest / slope * u / (u + 1)))
                    case -1, 1:
                        found.append((atom, -rest / slope + u))
        return found
