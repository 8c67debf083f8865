"""An expression in quantities and symbols, such as ``mean_wait/prob_wait`` or ``diff(mean_wait, rho)``."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import sympy

from derive.errors import InputError, suggestion
from derive.text.bounded import substitute
from derive.text.derivatives import Diff
from derive.text.quantities import PARAMETERS, Quantity, parse_quantity, quantities_in
from derive.text.tokens import brief, cleaned
from derive.values import Expr

_LONGEST_SYMBOL = 6
"""A longer name that is close to a quantity's is taken for a slip."""


@dataclass(frozen=True)
class Compound(Quantity):
    """Its one argument is the expression, in which each of the ``parts`` stands as its ``as_expr()``."""

    parts: tuple[Quantity, ...] = ()

    @classmethod
    def of_parts(cls, expr: Expr, parts: Iterable[Quantity]) -> Compound:
        """Return the compound with this expression, and those of the parts that occur in it."""
        return cls(
            "expression", (expr,), parts=tuple(p for p in dict.fromkeys(parts) if expr.has(p.as_expr()))
        )

    def __str__(self) -> str:
        spelt = {part.as_expr(): sympy.Symbol(str(part)) for part in self.parts}
        return str(self.as_expr().xreplace(spelt)).replace("**", "^")

    @property
    def symbols(self) -> set[Expr]:
        return set(self.as_expr().free_symbols) - {part.as_expr() for part in self.parts}

    @property
    def differentiated_by(self) -> set[Expr]:
        """The symbols by which a derivative is taken. They cannot be given values."""
        return {each.args[1] for each in self.as_expr().atoms(Diff)}

    def subs(self, table: dict[Expr, Expr]) -> Compound:
        parts = {part.as_expr(): part.subs(table) for part in self.parts}
        expr = self.as_expr().xreplace({old: new.as_expr() for old, new in parts.items()})
        return self.of_parts(substitute(expr, table), parts.values())

    def as_expr(self) -> Expr:
        expr: Expr = self.arguments[0]
        return expr


def parts_of(quantity: Quantity) -> tuple[Quantity, ...]:
    """Return the plain quantities in a compound, or else the quantity itself."""
    return quantity.parts if isinstance(quantity, Compound) else (quantity,)


def parse_compound(text: str | Quantity, symbols: Iterable[Expr] = ()) -> Quantity:
    """Read one quantity, or an expression in quantities. A new name is a positive symbol."""
    if isinstance(text, Quantity):
        return text
    symbols = tuple(symbols)
    try:
        expr, parts, new_symbols = quantities_in(text, symbols)
    except InputError:
        if not re.fullmatch(r"\w+([ -]\w+)+", cleaned(text)):
            raise
        parts = []
    if not parts:
        return parse_quantity(text, symbols)  # which says why it is none
    for name in (str(symbol.name) for symbol in new_symbols):
        if len(name) > _LONGEST_SYMBOL and (hint := suggestion(name[:40], PARAMETERS)):
            raise InputError(f"{brief(name)} is not a quantity.{hint}")
    compound = Compound.of_parts(expr, parts)
    return compound.parts[0] if [part.as_expr() for part in compound.parts] == [expr] else compound
