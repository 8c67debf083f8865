"""A Markov chain that users write down as rules."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from operator import methodcaller
from types import MappingProxyType
from typing import ClassVar, Self, TypeVar

import sympy

from derive.errors import InputError, UnstableError, suggestion
from derive.models.base import Model
from derive.models.legend import Legend
from derive.output.notation import Own
from derive.pickles import Call, Reduction, by_public_name
from derive.processes.diagram import Diagram
from derive.processes.evaluation import NeedsNumberError
from derive.processes.ruled import RuleChain
from derive.processes.thresholds import Threshold, has_threshold, thresholds
from derive.text.conditions import read_condition, read_expression, with_values
from derive.text.rules import Rules, read_rules
from derive.text.tokens import brief
from derive.values import Expr, Value

_P = TypeVar("_P", bound="Process")


class Process(Model):
    """A continuous-time Markov chain, given by its variables and the rules that change them.

    A line declares a whole-number variable as ``name : low..high``, where one variable may have no ``high``,
    or is a rule ``condition -> rate : updates``. A semicolon also ends a line, and ``#`` starts a comment.
    The updates of a rule happen at once, and rules that apply together add up. The chain starts at the lower
    bounds. Any name that is not a variable is a symbol.

    Args:
        text: The lines. They are read, and never executed.

    Raises:
        InputError: If a line cannot be read. A fault in some state is found when the model is used.
        UnsupportedError: If two variables are unbounded.

    Example:
        >>> from derive import Process
        >>> Process("n : 0..; true -> lambda : n = n + 1; n > 0 -> Min(n, 2)*mu : n = n - 1").load
        lambda/(2*mu)
    """

    positional: ClassVar[int] = 1
    text: str
    """The lines in a standard spelling, joined by semicolons."""
    rules: Rules
    _source: str
    _given: tuple[Mapping[Expr, Expr], ...] = ()
    """The values that symbols have been given since, which quantities may still call by name."""

    def __init__(self, text: str) -> None:
        self._hold(read_rules(text), text)

    def _hold(self, rules: Rules, source: str) -> None:
        self._store(text=str(rules))
        self._freeze(rules=rules, _source=source)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Process) and self.rules == other.rules

    def __hash__(self) -> int:
        return hash(self.rules)

    def __reduce__(self) -> Reduction:
        """Pickle the text as it was typed, so that messages keep their lines, and then the values."""
        found = Call(by_public_name(type(self)), self._source)
        for table in self._given:
            found = Call(methodcaller("subs", dict(table)), found)
        return found.__reduce__()

    def __copy__(self) -> Self:
        return self

    @cached_property
    def symbols(self) -> tuple[Expr, ...]:
        """The names that are not variables, in alphabetical order."""
        return tuple(sorted(self.rules.places, key=lambda symbol: str(symbol.name)))

    def _replace(self, table: Mapping[Expr, Expr]) -> Self:
        if not (own := {symbol: table[symbol] for symbol in self.symbols if symbol in table}):
            return self
        found = with_rules(self, self.rules.with_values(own))
        found._freeze(_given=(*self._given, MappingProxyType(own)))
        return found

    def process(self) -> RuleChain:
        from derive.processes.exploration import describe  # SciPy's graphs load slowly

        return describe(self.rules)

    @cached_property
    def load(self) -> Expr:
        """The speed upwards over the speed downwards, at high levels. It is 0 for a finite chain."""
        return self.process().load if not thresholds(self.rules) else by_levels(self).load

    @property
    def stable_at_any_load(self) -> bool:
        return False  # a chain that is stable at all rates has the load 0

    @property
    def family(self) -> str:
        return "rules"

    def instability(self) -> str:
        try:
            by_levels(self).chain.check_stable()
        except UnstableError as error:
            return str(error)
        return super().instability()

    def tikz(self, up_to: Value | None = None, *, document: bool = False, notation: Own | None = None) -> str:
        """Return the transition diagram as a TikZ picture, for a paper.

        Args:
            up_to: The last level to draw; by default one at which the rules repeat.
            document: Whether to return a whole document for pdflatex.
            notation: Your own symbols, such as ``{"theta": "gamma"}``.

        Raises:
            InputError: If ``up_to`` is not a whole number, or a rule is faulty.
            TooLargeError: If there would be more than 200 states.
        """
        return Diagram(by_levels(self), up_to).tikz(document, Legend(self, (), notation).notation)

    def _read(self, text: str, as_condition: bool, new_symbols: bool) -> Expr:
        if not isinstance(text, str):
            raise InputError(f"give the expression or the condition as text, such as 'n > 0', not {text!r}")
        known = [*(symbol for table in self._given for symbol in table), *self.symbols, *self.rules.state]
        found = (read_condition if as_condition else read_expression)(text, known)
        for table in self._given:
            found = with_values(found, table)
        variables = ", ".join(map(str, self.rules.state))
        for name in sorted(map(str, found.free_symbols - set(known))) if not new_symbols else ():
            raise InputError(
                f"the name {brief(name)} is unknown: the variables are {variables}."
                f"{suggestion(name[:40], map(str, known))}"
            )
        return found

    def expression(self, text: str, new_symbols: bool = False) -> Expr:
        """Read an expression in the variables and the symbols. Symbols that have values are replaced.

        Args:
            text: The argument of ``mean``.
            new_symbols: Whether any other name becomes a new symbol.

        Raises:
            InputError: If the text cannot be read, or has an unknown name.
        """
        return self._read(text, False, new_symbols)

    def condition(self, text: str, new_symbols: bool = False) -> Expr:
        """Read a condition, as ``expression`` reads an expression.

        Args:
            text: The argument of ``prob``.
            new_symbols: Whether any other name becomes a new symbol.

        Raises:
            InputError: If the text is not a condition, or has an unknown name.
        """
        return self._read(text, True, new_symbols)


def with_rules(model: _P, rules: Rules) -> _P:
    """Return a model with rules that follow from its own. It keeps the values that symbols were given."""
    found = object.__new__(type(model))
    found._hold(rules, model._source)
    found._freeze(_given=model._given)
    return found


def counts_in(model: Process, text: str, as_condition: bool) -> list[Expr]:
    """Return the new names that a text compares with a variable, such as k in ``n > k``."""
    expr, state = (model.condition if as_condition else model.expression)(text, True), model.rules.state
    tests = [test for test in expr.atoms(sympy.Rel, sympy.Min, sympy.Max, sympy.Abs) if test.has(*state)]
    return sorted(sympy.Tuple(*tests).free_symbols - {*state, *model.symbols}, key=str)


def by_levels(model: Process, beyond: int = 0) -> Threshold:
    """Return the rules as functions of the level. A threshold may be a symbol, far above ``beyond``."""
    try:
        return Threshold(model.rules, model.process())
    except NeedsNumberError:
        if not has_threshold(model.rules):
            raise
    return Threshold(model.rules, beyond=beyond)
