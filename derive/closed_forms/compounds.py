"""The closed form of an expression in quantities, from the closed forms of these."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy

from derive.closed_forms.conditions import of_argument
from derive.closed_forms.definitions import (
    Block,
    Names,
    Summary,
    Weights,
    label,
    labels,
    refuse_endless,
    statements_of,
)
from derive.closed_forms.derivatives import derivative, remark_on
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.simplification import tidied
from derive.errors import InputError, UnsupportedError
from derive.models.base import Model
from derive.text.compound import Compound
from derive.text.derivatives import Diff
from derive.text.quantities import Quantity
from derive.values import Expr


def _of_label(name: Expr, blocks: Sequence[Block]) -> list[Block]:
    return [block for block in blocks if name in map(label, block.names)]


def _renamed(block: Block, old: Expr, new: Expr) -> Block:
    block = block.mapped(lambda x: x.xreplace({old: new}))
    if isinstance(block, Weights | Summary):
        return replace(block, meaning=re.sub(rf"\b{re.escape(str(old))}(?=_)", str(new), block.meaning))
    return block


class _Combiner:
    """Puts formulas in the place of quantities, and gathers their definitions."""

    def __init__(self, model: Model, compound: Compound, form_of: Callable[[Quantity], ClosedForm]) -> None:
        self._model, self._form_of = model, form_of
        self._parts = {part.as_expr(): part for part in compound.parts}
        self._symbols = {*model.symbols, *compound.symbols}
        self.blocks: list[Block] = []
        self.remarks: list[str] = []
        self.variables: list[Expr] = []

    def _merged(self, expr: Expr, blocks: Sequence[Block]) -> Expr:
        """Take over the definitions of a formula. A name that already means something else gets a hat."""
        while clashes := [
            name
            for name in dict.fromkeys(label(name) for block in blocks for name in block.names)
            if str(name) in map(str, self._symbols)
            or (
                str(name) in map(str, labels(self.blocks))
                and _of_label(name, blocks) != _of_label(name, self.blocks)
            )
        ]:
            old, names = clashes[0], Names({*self._symbols, *labels([*blocks, *self.blocks])})
            new = names.symbol(old.name, **old.assumptions0)
            expr, blocks = expr.xreplace({old: new}), [_renamed(block, old, new) for block in blocks]
        self.blocks += [block for block in blocks if block not in self.blocks]
        return expr

    def _of_part(self, part: Quantity) -> Expr:
        """Return the formula of one quantity. A quantity in its argument stands as a symbol meanwhile."""
        inner = {
            x: sympy.Dummy(positive=True)
            for x in self._parts
            if part.as_expr() != x and part.as_expr().has(x)
        }
        if inner and (of_argument(part) or part.as_expr().has(Diff) or part.text is not None):
            raise UnsupportedError(f"in a closed form, the argument of {part.path} cannot hold a quantity")
        form = self._form_of(part.subs(inner) if inner else part)
        refuse_endless(form.definitions)
        values = {symbol: self(x) for x, symbol in inner.items()}
        self.remarks.append(form.remark)
        self.variables += form.variables
        expr = self._merged(form.expr, form.definitions)
        if statements_of(form.definitions).has(*values):
            raise UnsupportedError(f"in a closed form, the argument of {part.path} cannot hold a quantity")
        return expr.xreplace(values)

    def __call__(self, expr: Expr) -> Expr:
        if expr in self._parts:
            return self._of_part(self._parts[expr])
        if isinstance(expr, Diff):
            inner, symbol, order = self(expr.args[0]), expr.args[1], expr.args[2]
            if symbol in self._parts or not (
                expr.args[0].has(symbol) or inner.has(symbol) or symbol in self._model.symbols
            ):
                raise InputError(
                    f"a derivative is by a symbol of the model or of the expression, not by {symbol}"
                )
            self.remarks.append(remark_on(self._model, symbol))
            return self._merged(*derivative(self._model, inner, self.blocks, symbol, int(order)))
        return expr.func(*map(self, expr.args)) if expr.has(*self._parts) else expr


def combined_form(model: Model, compound: Compound, form_of: Callable[[Quantity], ClosedForm]) -> ClosedForm:
    """Return the closed form of an expression in quantities. ``form_of`` gives that of each."""
    combiner = _Combiner(model, compound, form_of)
    expr = combiner(compound.as_expr())
    if expr.has(sympy.zoo, sympy.nan):
        raise InputError(f"{compound} has no value for this model, as it divides by zero")
    # A symbol in the text of a quantity, as k in prob(n > k), is the one of that name outside it too.
    variables = {str(symbol): symbol for symbol in combiner.variables}
    same = {symbol: variables[str(symbol)] for symbol in compound.symbols if str(symbol) in variables}
    compound = Compound.of_parts(compound.as_expr().xreplace(same), compound.parts)
    arguments = {x for part in compound.parts for x in part.symbols} - set(model.symbols)
    return ClosedForm(
        model,
        compound,
        tidied(expr.xreplace(same), model, {*arguments, *variables.values()}),
        tuple(combiner.blocks),
        remark=" ".join(filter(None, dict.fromkeys(combiner.remarks))),
        variables=tuple(variables.values()),
    ).pruned()
