"""The text of a chain: lines ``name : low..high``, and lines ``condition -> rate : updates``."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy

from derive.errors import InputError, TooLargeError, UnsupportedError, located, suggestion
from derive.text.conditions import Indicator, read_condition, read_expression, with_values, written
from derive.text.tokens import LOGIC, STRING, brief, cleaned, split
from derive.values import Expr, show, sign

MOST_LINES = 1000

COVERED = (
    "Covered are finite chains; chains with one unbounded variable, whose rules repeat above some level; and "
    "birth-death chains, whose one variable moves by one at rates that may keep changing"
)

_NAME = r"[^\W\d]\w*"
_DECLARATION = re.compile(rf"({_NAME})\s*:(.*)")
_UPDATE = re.compile(rf"({_NAME})\s*=(?!=)(.*)")
_NO_BOUND = ("", "inf", "infinity", "oo")
_RESERVED = {*LOGIC, *_NO_BOUND, "true", "false", "True", "False", "None", "pi"}
_FORMS = "a line is a variable such as 'n : 0..5', or a rule such as 'n > 0 -> mu : n = n - 1'"


@dataclass(frozen=True)
class Variable:
    """A whole number from ``low`` to ``high``, which is None if there is no upper bound."""

    symbol: Expr
    low: Expr
    high: Expr | None
    place: str = field(compare=False)
    """Names its line in a message."""


@dataclass(frozen=True)
class Rule:
    """Where ``condition`` holds, at ``rate``, each variable in ``updates`` gets the value beside it."""

    condition: Expr
    rate: Expr
    updates: tuple[tuple[Expr, Expr], ...]
    place: str = field(compare=False)
    """Names its line in a message."""


@dataclass(frozen=True)
class Rules:
    """The variables and the rules of a chain. ``str`` gives text that reads back."""

    variables: tuple[Variable, ...]
    rules: tuple[Rule, ...]

    def __post_init__(self) -> None:
        for variable in self.variables:
            with located(variable.place):
                self._check_range(variable)
        if len(unbounded := [variable for variable in self.variables if variable.high is None]) > 1:
            first, second = unbounded[:2]
            raise UnsupportedError(
                f"{second.place}: both {first.symbol} and {second.symbol} are unbounded, so give one of them "
                f"an upper bound. {COVERED}"
            )

    def _check_range(self, variable: Variable) -> None:
        for bound in (variable.low,) if variable.high is None else (variable.low, variable.high):
            if bound.has(*self.state):
                raise InputError("a bound may not depend on a variable: put that in the conditions")
            if bound.is_number and not bound.is_Integer:
                raise InputError(f"a bound must be a whole number, not {show(bound)}")
        if variable.high is not None and sign(variable.high - variable.low) == -1:
            raise InputError(f"the range {variable.low}..{variable.high} is empty")

    @cached_property
    def state(self) -> tuple[Expr, ...]:
        """The variables' symbols, in the order in which a state lists their values."""
        return tuple(variable.symbol for variable in self.variables)

    @cached_property
    def places(self) -> dict[Expr, str]:
        """The first line on which each symbol occurs that is no variable."""
        lines: list[tuple[str, list[Expr]]] = [(v.place, [v.low, v.high or v.low]) for v in self.variables]
        lines += [(r.place, [r.condition, r.rate, *dict(r.updates).values()]) for r in self.rules]
        used = ((symbol, place) for place, parts in lines[::-1] for x in parts for symbol in x.free_symbols)
        return {symbol: place for symbol, place in used if symbol not in self.state}

    @cached_property
    def structural(self) -> set[Expr]:
        """The symbols on which the states, or the choice between formulas for a rate, may depend."""
        parts = [bound for v in self.variables for bound in (v.low, v.high) if bound is not None]
        for rule in self.rules:
            choices = rule.rate.atoms(Indicator, sympy.Min, sympy.Max, sympy.Abs, sympy.floor, sympy.ceiling)
            parts += [rule.condition, *dict(rule.updates).values(), *choices]
        return {symbol for part in parts for symbol in part.free_symbols} - set(self.state)

    def slip(self, symbol: Expr) -> str:
        """Return a sentence on a symbol that may be a misspelt or an undeclared variable."""
        names = [str(variable) for variable in self.state]
        return f"{symbol} is not a declared variable, so it is a symbol.{suggestion(str(symbol), names)}"

    @property
    def slips(self) -> str:
        """Sentences that name the line of each symbol that looks like a variable, or is used like one."""
        names = [str(variable) for variable in self.state]
        tested = {symbol for rule in self.rules for symbol in rule.condition.free_symbols}
        likely = sorted((s for s in self.places if s in tested or suggestion(str(s), names)), key=str)
        found = " ".join(f"In {self.places[symbol]}, {self.slip(symbol)}" for symbol in likely)
        return found and f". {found}"

    def with_values(self, table: Mapping[Expr, Expr]) -> Rules:
        """Return these rules with values for some symbols."""
        names = {str(variable) for variable in self.state}
        for symbol in (s for value in table.values() for s in value.free_symbols if str(s) in names):
            raise InputError(f"a value holds the symbol {symbol}, which is the name of a variable")
        variables, rules = [], []
        for variable in self.variables:
            with located(variable.place):
                high = None if variable.high is None else with_values(variable.high, table)
                variables.append(replace(variable, low=with_values(variable.low, table), high=high))
        for rule in self.rules:
            with located(rule.place):
                updates = tuple((name, with_values(value, table)) for name, value in rule.updates)
                condition, rate = with_values(rule.condition, table), with_values(rule.rate, table)
                rules.append(Rule(condition, rate, updates, rule.place))
        return Rules(tuple(variables), tuple(rules))

    def text(self, value: Expr) -> str:
        """Write an expression or a condition."""
        return written(value, self.state)

    def __str__(self) -> str:
        text = self.text
        lines = [
            f"{v.symbol} : {text(v.low)}..{'' if v.high is None else text(v.high)}" for v in self.variables
        ]
        for rule in self.rules:
            updates = ", ".join(f"{name} = {text(value)}" for name, value in rule.updates)
            lines.append(f"{text(rule.condition)} -> {text(rule.rate)} : {updates}")
        return "; ".join(lines)


def _statements(text: str) -> Iterator[tuple[str, str]]:
    """Yield each statement, after the words that name it in a message."""
    cleaned(text)  # refuses what is no text, or too long
    lines = re.split(r"\r\n?|\n", text)
    for number, line in enumerate(lines, start=1):
        parts = split(cleaned(re.sub("[→⟶]", "->", line)), ";") if line.strip() else []
        for count, part in enumerate(parts, start=1):
            if part:
                yield (
                    f"line {count if len(lines) == 1 else number} ({brief(' '.join(part.split()), 60)})",
                    part,
                )


def is_rules(text: str) -> bool:
    """Say whether cleaned text is meant as the lines of a chain, and not as a constructor."""
    bare = re.sub(STRING, "", text)
    return bool(re.match(rf"[;\s]*{_NAME}\s*:", bare) or re.search("->|[→⟶]", bare))


def _variable(name: str, bounds: str, state: Mapping[str, Expr], place: str) -> Variable:
    if name in _RESERVED:
        raise InputError(f"{name} has a meaning of its own, so it cannot name a variable")
    ends = split(re.sub(r"^\s*\[(.*)\]\s*$", r"\1", bounds), r"\.\.+")
    if len(ends) != 2 or not ends[0]:
        raise InputError(f"write the range as in '{name} : 0..5', or as '{name} : 0..' if it has no end")
    high = None if ends[1].lower() in _NO_BOUND else read_expression(ends[1], state.values())
    return Variable(state[name], read_expression(ends[0], state.values()), high, place)


def _rule(text: str, state: Mapping[str, Expr], place: str) -> Rule:
    sides = split(text, "->")
    effect = split(sides[-1], ":")
    if len(sides) != 2 or len(effect) != 2 or not all((sides[0], *effect)):
        raise InputError(f"{_FORMS}, with a condition, a rate and updates")
    condition, rate = read_condition(sides[0], state.values()), read_expression(effect[0], state.values())
    updates: dict[Expr, Expr] = {}
    for update in split(effect[1], ",", outside_brackets=True):
        if not (found := _UPDATE.fullmatch(update)) or len(split(update, "(?<![<>=!])=(?!=)", True)) > 2:
            raise InputError(f"write updates as in 'n = n + 1, on = 0', and not as {brief(update)}")
        if found[1] not in state:
            hint = (
                suggestion(found[1][:40], state) or f" Declare it on a line such as '{found[1][:40]} : 0..1'."
            )
            raise InputError(f"{brief(found[1])} is not a declared variable.{hint}")
        if state[found[1]] in updates:
            raise InputError(f"{found[1]} is updated twice")
        updates[state[found[1]]] = read_expression(found[2], state.values())
    return Rule(
        condition, rate, tuple((name, updates[name]) for name in state.values() if name in updates), place
    )


def read_rules(text: str) -> Rules:
    """Read the lines of a chain. Variables may be declared anywhere."""
    state: dict[str, Expr] = {}
    declared, others = [], []
    for count, (place, line) in enumerate(_statements(text)):
        if count == MOST_LINES:
            raise TooLargeError(f"the text is too long: the limit is {MOST_LINES:,} variables and rules")
        if "->" in line or not (found := _DECLARATION.fullmatch(line)):
            others.append((place, line))
        elif found[1] in state:
            raise InputError(f"{place}: {found[1]} is declared twice")
        else:
            state[found[1]] = sympy.Symbol(found[1], integer=True)
            declared.append((place, found[1], found[2]))
    variables, rules = [], []
    for place, name, bounds in declared:
        with located(place):
            variables.append(_variable(name, bounds, state, place))
    for place, line in others:
        with located(place):
            rules.append(_rule(line, state, place))
    if not rules:
        raise InputError(f"the text has no rule: {_FORMS}")
    found_rules = Rules(tuple(variables), tuple(rules))
    for symbol, place in found_rules.places.items():
        if str(symbol) in state:
            raise InputError(f"{place}: {symbol} is the name of a variable, and cannot be a symbol too")
    return found_rules
