"""The arguments of ``check`` that say what a claim is about: further models, and the ranges of symbols."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import sympy

from derive import values
from derive.errors import InputError, ProductFormError, suggestion
from derive.models.base import Model
from derive.text.expressions import parse_number
from derive.text.models import a_model
from derive.text.quantities import PARAMETERS
from derive.text.tokens import brief
from derive.values import Expr, Value

Others: TypeAlias = Mapping[str, Model | str]
Over: TypeAlias = Mapping[str, Sequence[Value]] | Mapping[Expr, Sequence[Value]]


class Range(NamedTuple):
    """The numbers from ``low`` to ``high``, which are rational. There is no upper end if that is None."""

    low: Expr
    high: Expr | None

    def includes(self, value: Expr) -> bool:
        """Say whether a real constant is in the range."""
        return values.at_least(value, self.low) and (self.high is None or values.at_least(self.high, value))

    def at(self, share: Expr, whole: bool) -> Expr:
        """Return the value that lies a share of the way up, from 0 to 1."""
        if self.high is None:
            value = self.low + sympy.Max(self.low, -self.low, 1) * share / (
                1 - share + sympy.Rational(1, 10**6)
            )
        else:
            value = self.low + (self.high - self.low) * share
        return sympy.floor(value + sympy.S.Half) if whole else value


def further_models(model: Model, others: Others | None) -> dict[str, Model]:
    """Return all the models by name, the first under "". Symbols of one name become one symbol."""
    if not isinstance(others, Mapping | None):
        raise InputError(f'others gives each further model a name, as in {{"b": "M/M/2"}}, not {others!r}')
    models, known = {"": model}, {str(symbol.name): symbol for symbol in model.symbols}
    for name, given in (others or {}).items():
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise InputError(f"the name of a further model is a word such as b, not {name!r}")
        try:
            other = a_model(given)
        except ProductFormError as error:
            raise type(error)(f"the model {name}: {error}") from None
        same = {s: known[s.name] for s in other.symbols if known.setdefault(str(s.name), s) != s}
        models[name] = other.subs(same)
    for name in models.keys() & {*known, *(path.partition(".")[0] for path in PARAMETERS)}:
        raise InputError(f"{name} is a symbol or a quantity, so it cannot be the name of a further model")
    return models


def _end(given: object, name: str) -> Expr:
    end = parse_number(given, name) if isinstance(given, str) else values.exact(given, f"an end of {name}")
    if not end.is_Rational:
        raise InputError(f"the ends of the range of {name} must be rational numbers, not {brief(str(end))}")
    return end


def _check_sign(symbol: Expr, low: Expr, high: Expr | None) -> None:
    """Refuse a range that passes 0 against a symbol's sign, which every proof takes for granted."""
    if symbol.is_nonnegative and low < 0:
        raise InputError(
            f"{symbol} is never negative, so its range cannot start below 0. For negative arguments of a "
            f"quantity, write -{symbol} in the claim"
        )
    if symbol.is_nonpositive and (high is None or high > 0):
        raise InputError(f"{symbol} is never positive, so its range cannot end above 0")


def ranges(over: Over | None, symbols: Iterable[Expr], whole: Collection[Expr]) -> dict[Expr, Range]:
    """Return the range of each symbol that has one. That of a whole number has whole ends."""
    if not isinstance(over, Mapping | None):
        raise InputError(f'over gives ranges to symbols, as in {{"rho": (0.1, 0.9)}}, not {over!r}')
    named, found = {str(symbol.name): symbol for symbol in symbols}, dict[Expr, Range]()
    for key, ends in (over or {}).items():
        if (name := str(getattr(key, "name", key))) not in named:
            has = f"those of the claim are {', '.join(named)}" if named else "the claim has none"
            raise InputError(
                f"{name} is given a range, which only a symbol without a value can have: {has}."
                f"{suggestion(name, named)}"
            )
        if named[name] in found:
            raise InputError(f"{name} is given a range twice")
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(f"the range of {name} is a pair (low, high), not {ends!r}")
        low = _end(ends[0], name)
        high = None if ends[1] in (math.inf, sympy.oo, "inf") else _end(ends[1], name)
        if named[name] in whole:
            low, high = sympy.ceiling(low), None if high is None else sympy.floor(high)
        if high is not None and high < low:
            raise InputError(
                f"the range of {name} is empty: it holds no value from {ends[0]} up to {ends[1]}"
            )
        _check_sign(named[name], low, high)
        found[named[name]] = Range(low, high)
    return found
