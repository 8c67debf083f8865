"""A paper's letters, kept apart from the symbols of the model."""

from __future__ import annotations

import re
from collections.abc import Iterable

import sympy

from derive.output import names
from derive.values import Expr


class Letters:
    """Makes a paper's letters. A letter that would be printed like a symbol of the model gets a prime."""

    def __init__(self, symbols: Iterable[Expr]) -> None:
        self._taken = {_look(str(symbol.name)) for symbol in symbols}

    def free(self, name: str, *, indexed: bool = False) -> str:
        """Return a name with the primes that it needs. If j gets one, then j' does too."""

        def clashes(look: names.Name) -> bool:
            return look in self._taken or (indexed and any(look[:3] == other[:3] for other in self._taken))

        def primed(name: str) -> str:
            return re.sub(r"(?=[_^]|$)", "'", name, count=1)

        if "'" in name and clashes(_look(name)._replace(primes="")):
            name = primed(name)
        while clashes(_look(name)):
            name = primed(name)
        return name

    def adopt(self, symbol: Expr, name: str) -> None:
        """Spare the letter ``name`` its prime if ``symbol``, which means the same, has that name."""
        if symbol.is_Symbol and _look(str(symbol.name)) == _look(name):
            self._taken.discard(_look(name))

    def symbol(self, name: str, **assumptions: bool) -> Expr:
        """Return a symbol."""
        return sympy.Symbol(self.free(name), **assumptions)

    def load(self, value: Expr) -> Expr:
        """Return the letter for the load, which is the model's own if it has one."""
        return value if is_the_load(value, value) else self.symbol("rho", positive=True)

    def mean(self, name: str) -> Expr:
        """Return the letter for the mean of a random variable, such as E(W)."""
        return self.function("E")(self.symbol(name))

    def index(self, name: str) -> Expr:
        """Return a symbol for an integer."""
        return self.symbol(name, integer=True)

    def indexed(self, name: str) -> Expr:
        """Return an indexed symbol: a letter that takes subscripts."""
        return sympy.IndexedBase(self.free(name, indexed=True))

    def function(self, name: str) -> Expr:
        """Return a letter that takes arguments."""
        return sympy.Function(self.free(name))


def is_the_load(value: Expr, load: Expr) -> bool:
    """Say whether a value is the model's own symbol for its load. It cannot be the letter of a rate too."""
    return bool(value == load and value.is_Symbol and _look(str(value.name)) == _look("rho"))


def _look(name: str) -> names.Name:
    """Return a name as it is printed, so that ``mu`` and the Greek letter itself compare equal."""
    parts = names.read(name)
    return parts._replace(base=names.GREEK.get(parts.base, parts.base))
