"""What laws and models share: immutability, equality, substitution, and text that reads back."""

from __future__ import annotations

import keyword
from collections.abc import Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

import sympy
from sympy.printing.str import StrPrinter

from derive.errors import InputError, suggestion
from derive.global_precision import ThreadSafe
from derive.pickles import Call, Reduction, by_public_name
from derive.text.bounded import substitute
from derive.text.keywords import corrects_keywords, takes_a_dictionary
from derive.values import Expr, Params, exact, sign

CONSTANTS = {"pi": sympy.pi}
"""The names that model text reads as constants. Every other name is a positive symbol."""


class Immutable(ThreadSafe):
    """An object whose attributes are set once, by its constructor."""

    def _freeze(self, **attributes: object) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one, or use subs")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


class Record(Immutable):
    """An immutable value that is wholly given by its constructor's arguments.

    A subclass checks its arguments and hands them, exact and under their own names, to ``_store``.
    They may be expressions, records, plain constants, or tuples of these.
    """

    positional: ClassVar[int] = 0
    """How many leading arguments ``repr`` writes without their names."""

    defaults: ClassVar[Mapping[str, object]] = {}
    """Arguments that ``repr`` leaves out when they have these values."""

    _arguments: Mapping[str, Any] = MappingProxyType({})

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = corrects_keywords(cls.__init__)  # type: ignore[method-assign]
        super().__init_subclass__()

    def _store(self, **arguments: object) -> None:
        self._freeze(**arguments, _arguments=arguments)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and type(other) is type(self) and self._arguments == other._arguments

    @cached_property
    def _hash(self) -> int:
        return hash((type(self).__name__, *self._arguments.values()))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> Reduction:
        return Call(by_public_name(type(self)), **self._arguments).__reduce__()

    def __repr__(self) -> str:
        written = (
            to_text(value) if place < self.positional else f"{name}={to_text(value)}"
            for place, (name, value) in enumerate(self._arguments.items())
            if name not in self.defaults or value != self.defaults[name]
        )
        return f"{type(self).__name__}({', '.join(written)})"

    @cached_property
    def symbols(self) -> tuple[Expr, ...]:
        """The symbols among the parameters, in the order of their names."""
        return tuple(sorted(set(_symbols(tuple(self._arguments.values()))), key=lambda s: str(s.name)))

    def symbol_table(self, params: Mapping[Any, Any] | None) -> dict[Expr, Any]:
        """Return ``params`` keyed by this record's own symbols. A key is a symbol or its name."""
        if params is None:
            return {}
        if not isinstance(params, Mapping):
            raise InputError(f"params must map symbols or their names to values, not {params!r}")
        table: dict[Expr, Any] = {}
        for key, value in params.items():
            name = str(getattr(key, "name", key))
            found = [s for s in self.symbols if s is key] or [s for s in self.symbols if s.name == name]
            if not found:
                names = [str(s.name) for s in self.symbols]
                has = f"its symbols are {', '.join(names)}" if names else "it has no symbols"
                raise InputError(f"the model has no symbol {name}: {has}.{suggestion(name, names)}")
            if any(symbol in table for symbol in found):
                raise InputError(f"{name} is given a value twice")
            table.update(dict.fromkeys(found, value))
        return table

    @takes_a_dictionary
    def subs(self, params: Params | None) -> Self:
        """Return this distribution or model with values for some of its symbols.

        Args:
            params: The values, by symbol or by name.

        Raises:
            InputError: If there is no such symbol, or a value is outside its parameter's domain.
        """
        table = {s: exact(value, str(s.name)) for s, value in self.symbol_table(params).items()}
        for symbol, value in table.items():
            # SymPy has already simplified on the strength of the sign, so it has to hold.
            if symbol.is_positive and sign(value) == -1:
                raise InputError(f"{symbol.name} must be positive, not {value}")
        return self._replace(table)

    def _replace(self, table: Mapping[Expr, Expr]) -> Self:
        if not any(symbol in table for symbol in self.symbols):
            return self
        return type(self)(**{name: replaced(value, table) for name, value in self._arguments.items()})


def _rebuild(kind: type[Record], arguments: dict[str, Any]) -> Record:
    """Build a law or model again. Pickles of the first release name this function."""
    return kind(**arguments)


def _symbols(value: object) -> Iterator[Expr]:
    if isinstance(value, tuple):
        for entry in value:
            yield from _symbols(entry)
    elif isinstance(value, Record):
        yield from value.symbols
    elif isinstance(value, sympy.Basic):
        yield from value.free_symbols


def replaced(value: Any, table: Mapping[Expr, Expr]) -> Any:
    """Return an argument of a record with values for some of its symbols."""
    if isinstance(value, tuple):
        return tuple(replaced(entry, table) for entry in value)
    if isinstance(value, Record):
        return value._replace(table)
    return substitute(value, table) if isinstance(value, sympy.Basic) else value


class TextPrinter(StrPrinter):  # type: ignore[misc]
    """Writes an expression as model text."""

    def _print_Symbol(self, symbol: Expr) -> str:
        name = str(symbol.name)
        plain = name.isascii() and name.isidentifier() and name not in CONSTANTS
        readable = plain and (name == "lambda" or not keyword.iskeyword(name))
        if readable and symbol == sympy.Symbol(name, positive=True):
            return name
        facts = sorted(symbol._assumptions_orig.items())
        return f"Symbol({', '.join([repr(name), *(f'{fact}={holds}' for fact, holds in facts)])})"

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, _: Expr) -> str:
        return "sqrt(-1)"


def to_text(value: object) -> str:
    """Write an argument as model text. A symbol that a bare name would not give back is spelt out."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(to_text, value))}]"
    return str(TextPrinter().doprint(value)) if isinstance(value, sympy.Basic) else repr(value)
