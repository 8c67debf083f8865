"""Expressions and conditions in the variables of a chain: how they are read, written and given values."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, ClassVar

import sympy

from derive.errors import InputError
from derive.record import TextPrinter
from derive.text.bounded import substitute
from derive.text.expressions import Reader
from derive.text.tokens import RELATIONS, brief
from derive.values import Expr

_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}


class Indicator(sympy.Function):  # type: ignore[misc]
    """1 where a condition holds and 0 elsewhere: a condition that is used as a number."""

    is_commutative: ClassVar[bool] = True
    is_integer: ClassVar[bool] = True
    is_nonnegative: ClassVar[bool] = True

    @classmethod
    def eval(cls, condition: Expr) -> Expr | None:
        return sympy.Integer(bool(condition)) if condition in (sympy.true, sympy.false) else None


def _relation(left: Expr, sign: str, right: Expr) -> Expr:
    """Return a comparison. SymPy may not decide it by the sign of a symbol, which can still be given 0."""
    if left.is_Rational and right.is_Rational:
        return sympy.Rel(left, right, sign)
    return sympy.Rel(left, right, sign, evaluate=False)


def _negated(condition: Expr) -> Expr:
    if condition.is_Relational:
        return _relation(condition.lhs, _OPPOSITES[condition.rel_op], condition.rhs)
    if isinstance(condition, sympy.And | sympy.Or):
        return (sympy.Or if isinstance(condition, sympy.And) else sympy.And)(*map(_negated, condition.args))
    return ~condition


def with_values(value: Expr, table: Mapping[Expr, Expr]) -> Expr:
    """Return an expression or a condition with values for some of its symbols."""
    if value.is_Relational:
        return _relation(with_values(value.lhs, table), value.rel_op, with_values(value.rhs, table))
    if isinstance(value, sympy.And | sympy.Or):
        return value.func(*(with_values(part, table) for part in value.args))
    inner = {part: Indicator(with_values(part.args[0], table)) for part in value.atoms(Indicator)}
    found = substitute(value, {**table, **inner})
    if found.has(sympy.nan, sympy.zoo):
        raise InputError("there is a division by zero")
    return found


class StateReader(Reader):
    """A ``Reader`` that also knows comparisons, ``and``, ``or``, ``not``, ``true`` and ``false``."""

    def __init__(self, text: str, symbols: Iterable[Expr]) -> None:
        super().__init__(text, symbols, logic=True)

    def name(self, name: str) -> Any:
        return name == "true" if name in ("true", "false") else super().name(name)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Compare(ops=signs) if all(type(sign) in RELATIONS for sign in signs):
                sides = pairwise(self.expression(side) for side in (node.left, *node.comparators))
                links = zip(sides, signs, strict=True)
                found = sympy.And(*(_relation(a, RELATIONS[type(sign)], b) for (a, b), sign in links))
            case ast.BoolOp():
                join = sympy.And if isinstance(node.op, ast.And) else sympy.Or
                found = join(*map(self.condition, node.values))
            case ast.UnaryOp(op=ast.Not()):
                found = _negated(self.condition(node.operand))
            case _:
                return super()._value(node)
        return Indicator(found)

    def condition(self, node: ast.expr) -> Expr:
        """Return the value of a node that must be a condition."""
        value = self.value(node)
        if isinstance(value, bool):
            return sympy.true if value else sympy.false
        if not isinstance(node, ast.Compare | ast.BoolOp) and not isinstance(getattr(node, "op", 0), ast.Not):
            text = brief(self.source.excerpt(node))
            raise InputError(f"{text} is not a condition: write a comparison such as n > 0, or true")
        return value.args[0] if isinstance(value, Indicator) else sympy.true if value == 1 else sympy.false


def read_expression(text: str, symbols: Iterable[Expr]) -> Expr:
    """Read an expression. A name that is not among ``symbols`` becomes a positive symbol."""
    reader = StateReader(text, symbols)
    return reader.expression(reader.source.tree)


def read_condition(text: str, symbols: Iterable[Expr]) -> Expr:
    """Read a condition, as relations that ``And`` and ``Or`` join."""
    reader = StateReader(text, symbols)
    return reader.condition(reader.source.tree)


class _Printer(TextPrinter):
    def __init__(self, variables: Iterable[Expr]) -> None:
        super().__init__()
        self._variables = set(variables)

    def _print_Symbol(self, symbol: Expr) -> str:
        return str(symbol.name) if symbol in self._variables else super()._print_Symbol(symbol)

    def _print_Relational(self, relation: Expr) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, both: Expr) -> str:
        parts = (f"({self._print(x)})" if isinstance(x, sympy.Or) else self._print(x) for x in both.args)
        return " and ".join(sorted(parts))

    def _print_Or(self, either: Expr) -> str:
        return " or ".join(sorted(map(self._print, either.args)))

    def _print_Indicator(self, indicator: Expr) -> str:
        return f"({self._print(indicator.args[0])})"

    def _print_BooleanTrue(self, _: Expr) -> str:
        return "true"

    def _print_BooleanFalse(self, _: Expr) -> str:
        return "false"


def written(value: Expr, variables: Iterable[Expr]) -> str:
    """Write an expression or a condition as text that reads back."""
    return str(_Printer(variables).doprint(value))
