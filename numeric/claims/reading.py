"""A claim, from text or from SymPy, as relations in the model's symbols, quantities and free variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from derive import values
from derive.errors import InputError, suggestion
from derive.models.base import Model
from derive.text.bounded import substitute
from derive.text.quantities import PARAMETERS, Quantity, parse_claim
from derive.values import Expr, Params

WHOLE = ("n", "order", "state")
"""The arguments that are whole numbers, 0 or more. Every other free variable is positive."""

Argument: TypeAlias = "sympy.Expr | str | tuple[Argument, ...]"
"""An argument of a quantity. A state is a nested tuple of numbers and names."""


@dataclass(frozen=True)
class Link:
    """One equality or inequality."""

    left: Expr
    sign: str
    right: Expr

    @cached_property
    def difference(self) -> Expr:
        """The difference of the sides. For an inequality it is the larger side minus the smaller."""
        return self.right - self.left if "<" in self.sign else self.left - self.right

    @property
    def strict(self) -> bool:
        """Whether equal sides refute it."""
        return self.sign in ("<", ">", "!=")


@dataclass(frozen=True)
class Claim:
    """The ``links`` that must all hold. ``variables`` gives each free variable its role, such as t or n."""

    links: tuple[Link, ...]
    variables: dict[Expr, str]

    @property
    def sides(self) -> list[Expr]:
        """The left and right sides of all the links."""
        return [side for link in self.links for side in (link.left, link.right)]


def as_quantity(expr: Expr) -> Quantity | None:
    """Return the quantity that a symbol or an undefined function stands for, if any."""
    if not isinstance(expr, sympy.Symbol | AppliedUndef) or expr.name not in PARAMETERS:
        return None
    return Quantity(expr.name, tuple(map(_plain, expr.args)))


def _plain(value: Expr) -> Argument:
    if isinstance(value, sympy.Tuple):
        return tuple(map(_plain, value))
    return value.name if isinstance(value, Str) else value


def quantities(expr: Expr) -> Iterator[tuple[Expr, Quantity]]:
    """Yield the quantities in an expression, inner ones first."""
    for part in dict.fromkeys(sympy.postorder_traversal(expr)):
        if found := as_quantity(part):
            yield part, found


def _relations(claim: object) -> list[Expr]:
    if isinstance(claim, sympy.And | list | tuple) and (parts := getattr(claim, "args", claim)):
        return [relation for part in parts for relation in _relations(part)]
    if isinstance(claim, bool | sympy.logic.boolalg.BooleanAtom):
        raise InputError(
            f"the claim came as {claim}, since Python or SymPy compared its sides already: "
            f"write sympy.Eq(left, right, evaluate=False), or give it as text"
        )
    if not isinstance(claim, sympy.Rel):
        raise InputError(f'a claim is an equality or inequality such as "mean_wait <= 2", not {claim!r}')
    return [claim]


def _roles(expr: Expr, known: set[str]) -> dict[str, str]:
    """Return the role of each name in the quantities' arguments. A whole number's role prevails.

    A name takes its role from the innermost quantity, so q is no count in ``number.sf(number.ppf(q))``.
    """
    roles: dict[str, str] = {}
    for _, quantity in quantities(expr):
        names = PARAMETERS[quantity.path]
        if len(names) != len(quantity.arguments):
            raise InputError(f"{quantity.path} takes the arguments ({', '.join(names)})")
        for role, argument in zip(names, quantity.arguments, strict=True):
            whole = Quantity("", (argument,)).as_expr()
            inner = {call: sympy.Dummy() for call, _ in quantities(whole)}
            for symbol in whole.xreplace(inner).free_symbols & expr.free_symbols:
                if symbol.name not in known and (role in WHOLE or symbol.name not in roles):
                    roles[symbol.name] = role
    return roles


def read(claim: object, model: Model, params: Params | None) -> tuple[Model, Claim]:
    """Return the model with the values in ``params``, and the claim about it."""
    own = {str(symbol.name): symbol for symbol in model.symbols}
    if clash := [name for name in own if name in PARAMETERS and (name, own[name]) != ("load", model.load)]:
        raise InputError(f"the model has a symbol {clash[0]}, which is also a quantity: rename it")
    relations = parse_claim(claim, model.symbols) if isinstance(claim, str) else _relations(claim)
    roles = _roles(sympy.Tuple(*relations), {*own, *PARAMETERS})
    if roles.get("t") in WHOLE:
        raise InputError(
            "t stands for any time, but here it counts jobs or orders: write n for a whole number"
        )
    free = {
        name: sympy.Symbol(
            name, **({"integer": True, "nonnegative": True} if role in WHOLE else {"positive": True})
        )
        for name, role in roles.items()
    }
    if isinstance(claim, str):  # read it again, since 0**n and the like depend on whether n may be 0
        relations = parse_claim(claim, [*model.symbols, *free.values()])
    table = {s: values.exact(value, str(s.name)) for s, value in model.symbol_table(params).items()}
    named = {**own, **free, "load": model.load}

    def side(expr: Expr) -> Expr:
        expr = values.exact(expr, "each side of a claim")
        for part in expr.free_symbols | expr.atoms(AppliedUndef):
            if (name := str(getattr(part, "name", part))) not in (
                *PARAMETERS,
                *(named if part.is_Symbol else ()),
            ):
                has = f"symbols are {', '.join(own)}" if own else "parameters are all numbers"
                if name.partition("(")[0] in PARAMETERS:
                    path = name.partition("(")[0]
                    raise InputError(
                        f'in SymPy, write {name} as Function("{path}")(...), or give the claim as text'
                    )
                raise InputError(
                    f"the name {name} is unknown: it is no quantity, and the model's {has}."
                    f"{suggestion(name, [*own, *PARAMETERS])}"
                )
        expr = expr.xreplace({s: named[s.name] for s in expr.free_symbols if s.name in named})
        for part, quantity in reversed(list(quantities(expr))):
            expr = expr.xreplace({part: model.load if quantity.path == "load" else quantity.as_expr()})
        return substitute(expr, table)

    links = tuple(Link(side(each.lhs), each.rel_op, side(each.rhs)) for each in relations)
    return model.subs(params), Claim(links, {free[name]: role for name, role in sorted(roles.items())})
