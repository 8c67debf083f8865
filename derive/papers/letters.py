"""A paper's letters, kept apart from the symbols of the model."""

from __future__ import annotations

from collections.abc import Iterable

import sympy

from derive.output import names
from derive.values import Expr


class Letters:
    """Makes a paper's letters. A letter that would be printed like a symbol of the model gets a prime."""

    def __init__(self, symbols: Iterable[Expr]) -> None:
        self._taken = {_look(str(symbol.name)) for symbol in symbols}

    def _free(self, name: str, *, indexed: bool = False) -> str:
        def clashes(look: names.Name) -> bool:
            return look in self._taken or (indexed and any(look[:3] == other[:3] for other in self._taken))

        while clashes(_look(name)):
            base, mark, scripts = name.partition("^" if "^" in name else "_")
            name = f"{base}'{mark}{scripts}"
        return name

    def adopt(self, symbol: Expr, name: str) -> None:
        """Spare the letter ``name`` its prime if ``symbol``, which means the same, has that name."""
        if symbol.is_Symbol and _look(str(symbol.name)) == _look(name):
            self._taken.discard(_look(name))

    def symbol(self, name: str, **assumptions: bool) -> Expr:
        """Return a symbol."""
        return sympy.Symbol(self._free(name), **assumptions)

    def index(self, name: str) -> Expr:
        """Return a symbol for an integer."""
        return self.symbol(name, integer=True)

    def indexed(self, name: str) -> Expr:
        """Return an indexed symbol: a letter that takes subscripts."""
        return sympy.IndexedBase(self._free(name, indexed=True))

    def function(self, name: str) -> Expr:
        """Return a letter that takes arguments."""
        return sympy.Function(self._free(name))


def _look(name: str) -> names.Name:
    """Return a name as it is printed, so that ``mu`` and the Greek letter itself compare equal."""
    parts = names.read(name)
    return parts._replace(base=names.GREEK.get(parts.base, parts.base))
