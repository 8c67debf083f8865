"""The reader of expressions: it walks a syntax tree, and builds only the operations that are allowed."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import sympy
from sympy.core.assumptions import _assume_defined

from derive.errors import InputError, ProductFormError, TooLargeError, located, suggestion
from derive.record import CONSTANTS
from derive.text import bounded
from derive.text.tokens import MOST_NESTING, Source, brief, comma_hint
from derive.values import Expr, exact

_WORDS = {"True": True, "False": False, "None": None}
_NOT_FINITE = {"nan", "inf", "infinity", "oo", "zoo"}
_SYNONYMS = {"ln": "log", "abs": "Abs", "min": "Min", "max": "Max", "ceil": "ceiling"}
_FUNCTIONS = (*bounded.FUNCTIONS, *_SYNONYMS, "sqrt", "Rational")


class Reader:
    """Reads numbers, names, arithmetic, calls, lists and tables. Subclasses add names and calls.

    A name is the one among ``symbols`` that is spelt so, or else a new positive symbol.
    """

    calls: Iterable[str] = ()
    """The calls that a subclass adds, for hints."""

    def __init__(
        self, text: str, symbols: Iterable[Expr] = (), *, equations: bool = False, logic: bool = False
    ) -> None:
        self.source = Source(text, equations=equations, logic=logic)
        self.symbols = {str(symbol.name): symbol for symbol in symbols}
        self._depth = 0

    def name(self, name: str) -> Any:
        """Return what a bare name stands for."""
        known = {**_WORDS, **CONSTANTS, **self.symbols}
        if name in known:
            return known[name]
        if name.lower() in _NOT_FINITE:
            raise InputError(f"every number must be finite, not {name}")
        if "." in name:
            raise InputError(f"the name {brief(name)} is unknown.{suggestion(name[:40], self.calls)}")
        return sympy.Symbol(name, positive=True)

    def call(self, name: str, arguments: list[Any], options: dict[str, Any]) -> Any:
        """Return the value of a call."""
        if name == "Symbol":
            return _symbol(arguments, options)
        if name not in _FUNCTIONS:
            hint = suggestion(name[:40], [*_FUNCTIONS, *self.calls]) if name not in self.symbols else ""
            star = f" If a * is missing, write {name[:40]}*(...)." if len(name) < 7 or not hint else ""
            raise InputError(f"the name {brief(name)} is unknown as a function.{hint}{star}")
        if options or not arguments or not all(isinstance(a, sympy.Expr) for a in arguments):
            raise InputError(f"{name} takes numbers or expressions, without names")
        if name == "sqrt" and len(arguments) == 1:
            return bounded.power(arguments[0], sympy.S.Half)
        if name == "Rational" and len(arguments) == 2:
            return bounded.product([arguments[0], bounded.power(arguments[1], sympy.S.NegativeOne)])
        if name in ("sqrt", "Rational"):
            raise InputError(f"{name} does not take {len(arguments)} arguments")
        return bounded.applied(_SYNONYMS.get(name, name), arguments)

    def value(self, node: ast.expr) -> Any:
        """Return the value of a node."""
        self._depth += 1
        try:
            if self._depth > 2 * MOST_NESTING:
                raise TooLargeError(f"the text is nested too deeply: the limit is {MOST_NESTING} levels")
            return self._value(node)
        except ProductFormError:
            raise
        except (ValueError, TypeError, ArithmeticError, NotImplementedError, RecursionError) as error:
            # SymPy's own complaints, such as the largest of two complex numbers.
            raise InputError(f"{brief(self.source.excerpt(node))} has no value") from error
        finally:
            self._depth -= 1

    def expression(self, node: ast.expr) -> Expr:
        """Return the value of a node that must be a number or an expression."""
        value = self.value(node)
        if not isinstance(value, sympy.Expr):
            text = self.source.excerpt(node)
            raise InputError(f"{brief(text)} is not a number or an expression.{comma_hint(text)}")
        return value

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                return self._leaf(node)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return bounded.total(list(self._terms(node)))
            case ast.BinOp(op=ast.Mult() | ast.Div()) | ast.UnaryOp():
                return bounded.product(list(self._factors(node)))
            case ast.BinOp(op=ast.Pow()):
                return bounded.power(self.expression(node.left), self.expression(node.right))
            case ast.List():
                return [self.value(entry) for entry in node.elts]
            case ast.Tuple():
                return tuple(self.value(entry) for entry in node.elts)
            case ast.Dict() if None not in node.keys:
                return self._table(node)
            case ast.Call(func=ast.Name()) if self.source.token(node.func).kind == "name":
                return self._call(node)
        hint = " Use round brackets to group." if isinstance(node, ast.Set | ast.Subscript) else ""
        raise InputError(f"cannot read {brief(self.source.excerpt(node))} here.{hint}")

    def _leaf(self, node: ast.Name) -> Any:
        kind, text, _ = self.source.token(node)
        if kind == "name":
            return self.name("".join(text.split()))
        if kind == "string":
            return re.sub(r"""\\([\\'"])""", r"\1", text[1:-1])
        if kind == "numbers":
            return [_fraction(entry) for entry in "".join(text[1:-1].split()).split(",") if entry]
        return exact(bounded.decimal(text.rstrip("%").strip()) / (100 if text.endswith("%") else 1))

    def _terms(self, node: ast.expr) -> Iterator[Expr]:
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            sign = [sympy.S.NegativeOne] if isinstance(node.op, ast.Sub) else []
            yield bounded.product([*sign, *self._factors(node.right)])
            node = node.left
        yield self.expression(node)

    def _factors(self, whole: ast.expr) -> Iterator[Expr]:
        """Yield all the factors of a product, those of its denominator too, as SymPy prints them."""
        waiting = [(whole, 0)]
        while waiting:
            node, bars = waiting.pop()  # how many fraction bars the node is under
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
                waiting += [(node.right, bars + isinstance(node.op, ast.Div)), (node.left, bars)]
            elif isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not):
                waiting.append((node.operand, bars))
                yield sympy.Integer(-1 if isinstance(node.op, ast.USub) else 1)
            else:
                factor = self.expression(node)
                if bars and factor == 0:
                    raise InputError(f"{brief(self.source.excerpt(whole))} has a division by zero")
                yield bounded.power(factor, sympy.S.NegativeOne) if bars % 2 else factor

    def _table(self, node: ast.Dict) -> dict[Any, Any]:
        table = {self.value(k): self.value(v) for k, v in zip(node.keys, node.values, strict=True) if k}
        if len(table) < len(node.keys):
            raise InputError(f"{brief(self.source.excerpt(node))} has a key twice")
        return table

    def _call(self, node: ast.Call) -> Any:
        name = "".join(self.source.token(node.func).text.split())
        options = {self.source.token(option).text: self.value(option.value) for option in node.keywords}
        if len(options) < len(node.keywords) or any(option.arg is None for option in node.keywords):
            raise InputError(f"{brief(name)} takes each named argument once, as name=value")
        arguments = [self.value(argument) for argument in node.args]
        try:
            return self.call(name, arguments, options)
        except ProductFormError as error:
            own = re.sub(r"\([^()]*\)", "", self.source.excerpt(node)[:2000].partition("(")[2])
            if hint := comma_hint(own):
                raise type(error)(f"{str(error).rstrip('.')}.{hint}") from None
            raise


def _fraction(text: str) -> Fraction | int:
    """Read an entry of a long list, for which SymPy's numbers would be ten times as slow."""
    above, _, below = text.partition("/")
    if below and not bounded.decimal(below):
        raise InputError(f"{brief(text)} is a division by zero")
    value = bounded.decimal(above) / bounded.decimal(below) if below else bounded.decimal(above)
    return value.numerator if value.denominator == 1 else value


def _symbol(arguments: list[Any], facts: dict[str, Any]) -> Expr:
    named = len(arguments) == 1 and isinstance(arguments[0], str) and arguments[0]
    if not named or any(
        fact not in _assume_defined or not isinstance(holds, bool) for fact, holds in facts.items()
    ):
        raise InputError("Symbol takes a name in quotes and assumptions, as in Symbol('k', integer=True)")
    return sympy.Symbol(arguments[0], **facts)


def parse_expression(text: str, symbols: Iterable[Expr] = ()) -> Expr:
    """Read an expression. A name that is not among ``symbols`` becomes a positive symbol."""
    reader = Reader(text, symbols)
    return reader.expression(reader.source.tree)


def parse_number(text: str, name: str) -> Expr:
    """Read a real number exactly, such as ``0.9``, ``90%``, ``9/10`` or ``1 - 1e-6``."""
    with located(name):
        value = parse_expression(text)
    if not value.is_number or value.is_real is False:
        raise InputError(f"{name} must be a real number, not {brief(text)}")
    return value
