"""A claim, from text or from SymPy, as relations in the model's symbols, quantities and free variables."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from derive import values
from derive.closed_forms.region import whole_symbols
from derive.errors import InputError, suggestion
from derive.models.base import Model
from derive.models.process import Process, counts_in
from derive.text.bounded import substitute
from derive.text.derivatives import Diff, derivative
from derive.text.quantities import PARAMETERS, RESERVED, Quantity, parse_claim
from derive.values import Expr, Params
from numeric.claims.models import Together, members
from numeric.claims.scope import Others, Over, Range, further_models, ranges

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

    def holds_with(self, sign: int | None) -> bool:
        """Say whether it holds if its ``difference`` has this sign. None stands for an unknown sign."""
        return sign in {"==": (0,), "!=": (-1, 1)}.get(self.sign, (1,) if self.strict else (0, 1))


@dataclass(frozen=True)
class Claim:
    """The ``links`` that must all hold. ``variables`` gives each free variable its role, such as t or n."""

    links: tuple[Link, ...]
    variables: dict[Expr, str]
    over: dict[Expr, Range] = field(default_factory=dict)
    """The ranges to which some symbols are confined."""
    owners: tuple[str, ...] = ("",)
    """The name of each of the ``members`` of the claim's model."""

    def models(self, model: Model) -> dict[str, Model]:
        """Return the members of the claim's model, or of that model with some values, by name."""
        return dict(zip(self.owners, members(model), strict=True))

    @property
    def sides(self) -> list[Expr]:
        """The left and right sides of all the links."""
        return [side for link in self.links for side in (link.left, link.right)]


def as_quantity(expr: Expr) -> Quantity | None:
    """Return the quantity that a symbol or an undefined function stands for, if any."""
    if not isinstance(expr, sympy.Symbol | AppliedUndef):
        return None
    known = PARAMETERS if expr.args else RESERVED
    owner, _, path = ("", "", expr.name) if expr.name in PARAMETERS else expr.name.partition(".")
    return Quantity(path, tuple(map(_plain, expr.args)), owner) if path in known else None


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
        names = quantity.roles
        if len(names) != len(quantity.arguments):
            raise InputError(f"{quantity.path} takes the arguments ({', '.join(names)})")
        for role, argument in zip(names, quantity.arguments, strict=True):
            whole = Quantity("", (argument,)).as_expr()
            inner = {call: sympy.Dummy() for call, _ in quantities(whole)}
            for symbol in whole.xreplace(inner).free_symbols & expr.free_symbols:
                if symbol.name not in known and (role in WHOLE or symbol.name not in roles):
                    roles[symbol.name] = role
    return roles


def _with_counts(relation: Expr, models: Mapping[str, Model]) -> Expr:
    """Make each new name that a variable is compared with, as in ``prob(n > k)``, an argument."""
    table = {}
    for part, quantity in quantities(relation):
        model, given = models.get(quantity.owner), list(quantity.arguments)
        if isinstance(model, Process) and quantity.path in ("mean", "prob") and len(given) == 1:
            given += [(str(k), k) for k in counts_in(model, str(given[0]), quantity.path == "prob")]
            table[part] = replace(quantity, arguments=tuple(given)).as_expr()
    if not table:
        return relation
    return sympy.Rel(*(side.xreplace(table) for side in relation.args), relation.rel_op, evaluate=False)


def _with_derivatives(expr: Expr) -> Expr:
    """Replace the derivatives of a claim in SymPy, which SymPy would evaluate to 0."""

    def replaced(part: Expr) -> Expr:
        found = part.expr
        for symbol, order in part.variable_count:
            found = derivative([found, symbol, order], {})
        return found

    return expr.replace(lambda part: isinstance(part, sympy.Derivative), replaced)


def _check_names(
    expr: Expr, symbols: Collection[str], known: Collection[str], owners: Collection[str]
) -> None:
    """Refuse a name that is neither among the ``known`` ones nor a quantity of one of the models."""
    for part in expr.free_symbols | expr.atoms(AppliedUndef):
        name, quantity = str(getattr(part, "name", part)), as_quantity(part)
        if (quantity and quantity.owner in owners) or (part.is_Symbol and name in known):
            continue
        has = f"symbols are {', '.join(symbols)}" if symbols else "parameters are all numbers"
        if (path := name.partition("(")[0]) in PARAMETERS:
            raise InputError(f'in SymPy, write {name} as Function("{path}")(...), or give the claim as text')
        raise InputError(
            f"the name {name} is unknown: it is not a quantity, and the model's "
            f"{has}.{suggestion(name, [*symbols, *PARAMETERS])}"
        )


def read(
    claim: object, model: Model, params: Params | None, others: Others | None = None, over: Over | None = None
) -> tuple[Model, Claim]:
    """Return the model with the values in ``params``, and the claim about it.

    With ``others``, the model is all of them together. A symbol by which the claim differentiates is not
    replaced by its value in ``params``, but confined to it.
    """
    models = further_models(model, others)
    model = Together(list(models.values())) if len(models) > 1 else model
    own = {str(symbol.name): symbol for symbol in model.symbols}
    for name in own.keys() & RESERVED:
        if (name, own[name]) != ("load", models[""].load):
            raise InputError(f"the model has a symbol {name}, which is also a quantity: rename it")

    def relations(symbols: Iterable[Expr]) -> Sequence[Expr]:
        found = parse_claim(claim, symbols, others=models) if isinstance(claim, str) else _relations(claim)
        return [_with_counts(relation, models) for relation in found]

    roles = _roles(sympy.Tuple(*relations(model.symbols)), {*own, *RESERVED})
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
    named = {**own, **free}

    def side(expr: Expr) -> Expr:
        expr = values.exact(_with_derivatives(expr), "each side of a claim")
        _check_names(expr, own, named, models)
        for symbol in (each.args[1] for each in expr.atoms(Diff)):
            if symbol.name not in named or named[symbol.name] in whole:
                raise InputError(f"a derivative is taken by a real symbol of the claim, and {symbol} is none")
        expr = expr.xreplace({s: named[s.name] for s in expr.free_symbols if s.name in named})
        for part, quantity in reversed(list(quantities(expr))):
            load = models[quantity.owner].load if quantity.path == "load" else None
            expr = expr.xreplace({part: quantity.as_expr() if load is None else load})
        return expr

    whole = whole_symbols(model) | {symbol for symbol in free.values() if symbol.is_integer}
    # It is read again, since 0**n and the like depend on whether n may be 0.
    sides = [(side(x.lhs), x.rel_op, side(x.rhs)) for x in relations([*model.symbols, *free.values()])]
    table = {s: values.exact(value, str(s.name)) for s, value in model.symbol_table(params).items()}
    varied = {each.args[1] for left, _, right in sides for each in sympy.Tuple(left, right).atoms(Diff)}
    held = {symbol: [table.pop(symbol)] * 2 for symbol in varied & table.keys()}
    model = model.subs(table)
    symbols = [symbol for symbol in (*model.symbols, *free.values()) if symbol not in held]
    return model, Claim(
        tuple(Link(substitute(left, table), sign, substitute(right, table)) for left, sign, right in sides),
        {free[name]: role for name, role in sorted(roles.items())},
        ranges(over, symbols, whole) | ranges(held, held, ()),
        tuple(models),
    )
