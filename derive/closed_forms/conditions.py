"""The conditions on the symbols under which a closed form holds: the model exists, and is stable."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import sympy

from derive.closed_forms.region import orders, simplified_load, whole_symbols
from derive.errors import InputError
from derive.laws.base import Law
from derive.laws.general import Lomax, Uniform
from derive.laws.markovian import MarkovianArrivals
from derive.laws.phase_type import Erlang, PhaseLaw
from derive.laws.transform import Transform
from derive.models.base import Model
from derive.models.process import Process, by_levels
from derive.processes.room import RoomProcess
from derive.record import Record
from derive.text.bounded import substitute
from derive.text.compound import parts_of
from derive.text.quantities import Quantity
from derive.values import Expr, show, sign

_REGIONS = {"pgf": "|z| <= 1", "transform": "s >= 0", "ppf": "0 < q < 1"}


class Condition(NamedTuple):
    """An expression has to be positive, or 0 or more, or a whole number."""

    value: Expr
    kind: Literal["positive", "nonnegative", "whole"]

    def __str__(self) -> str:
        words = {"positive": "> 0", "nonnegative": ">= 0", "whole": "is whole"}
        return f"{self.value} {words[self.kind]}"


def _sum_to_one(chances: Sequence[Expr]) -> Iterator[Condition]:
    excess = sympy.cancel(sympy.Add(*chances) - 1)
    yield Condition(excess, "nonnegative")
    yield Condition(-excess, "nonnegative")


def _of_law(law: Law) -> Iterator[Condition]:
    if isinstance(law, Erlang):
        yield Condition(law.rate, "positive")
    elif isinstance(law, PhaseLaw):
        for value in (*law.starts, *law.exit_rates, *(step.rate for step in law.steps)):
            yield Condition(value, "nonnegative")
        yield from (Condition(-rate, "positive") for rate in law.subgenerator.diagonal())
        yield from _sum_to_one(law.starts)
    elif isinstance(law, Uniform):
        yield Condition(law.low, "nonnegative")
        yield Condition(law.high - law.low, "positive")
    else:
        yield Condition(law.mean, "positive")
        if isinstance(law, Lomax):
            yield Condition(law.shape - 1, "positive")
        if not isinstance(law, Transform):
            for value in law._arguments.values():
                yield from _of_parameter(value, "nonnegative" if isinstance(value, tuple) else "positive")


def _of_parameter(value: object, kind: Literal["positive", "nonnegative"]) -> Iterator[Condition]:
    """Yield the conditions on a model or on one of its arguments, whose plain entries are rates or counts."""
    if isinstance(value, sympy.Expr):
        yield Condition(value, kind)
    elif isinstance(value, tuple):
        for entry in value:
            yield from _of_parameter(entry, kind)
    elif isinstance(value, Record) and value.symbols:
        for count in orders(value):
            yield Condition(count, "whole")
            yield Condition(count, "positive")
        if isinstance(value, Law):
            yield from _of_law(value)
        elif isinstance(value, MarkovianArrivals):
            yield from (Condition(move.rate, "nonnegative") for move in value.chain.moves)
        else:
            yield from _of_parameter(tuple(value._arguments.values()), "nonnegative")
            if batch := getattr(value, "batch", None):
                yield from _sum_to_one(batch)


def _simplest(condition: Condition) -> Iterator[Condition]:
    """Split a product that has to be positive, and leave out what follows from the signs of the symbols."""
    value, kind = condition
    if value.is_number or (kind == "nonnegative" and value.is_nonnegative):
        return
    if kind == "positive" and value.is_Mul and all(factor.is_positive for factor in value.args):
        for factor in value.args:
            yield from _simplest(Condition(factor, kind))
    elif kind == "positive" and value.is_Pow and value.base.is_positive and value.exp.is_Rational:
        yield from _simplest(Condition(value.base, kind))
    else:
        yield condition


def of_rules(model: Model) -> list[Condition]:
    """Return what keeps the states and moves of a ``Process`` those that its formulas were found for."""
    if not isinstance(model, Process):
        return []
    rates = (*model.symbols, *by_levels(model).chain.assumed)
    return [
        *(Condition(n, "whole") for n in whole_symbols(model)),
        *(Condition(x, "positive") for x in rates),
    ]


def check_rules(model: Model, table: dict[Expr, Expr]) -> None:
    """Refuse values at which a ``Process`` is another chain than the one that a formula was found for."""
    for condition in of_rules(model):
        value = substitute(condition.value, table)
        if not (value.is_Integer if condition.kind == "whole" else sign(value) == 1):
            raise InputError(
                f"this formula holds where {condition}, and there it is {show(value)}: give the model that "
                f"value before asking for its closed form"
            )


def of_argument(quantity: Quantity) -> list[Condition]:
    """Return what keeps a transform or a pgf where it converges for every law, and a quantile finite."""
    found = []
    for part in parts_of(quantity):
        if part.path.endswith(".pgf"):
            found.append(Condition(1 - part.arguments[-1] ** 2, "nonnegative"))
        elif part.path.endswith(".transform"):
            found.append(Condition(part.arguments[0], "nonnegative"))
            found += [Condition(1 - mark**2, "nonnegative") for mark in part.arguments[1:] if mark != 1]
        elif part.path.endswith(".ppf"):
            found += [
                Condition(part.arguments[-1], "positive"),
                Condition(1 - part.arguments[-1], "positive"),
            ]
    return found


def check_argument(quantity: Quantity, table: dict[Expr, Expr]) -> None:
    """Refuse values at which the formula for a transform, a pgf or a quantile may not hold."""
    for part in parts_of(quantity):
        for value, kind in of_argument(part):
            if sign(substitute(value, table)) in ((-1, 0) if kind == "positive" else (-1,)):
                region = _REGIONS[part.path.rpartition(".")[2]]
                region = "theta >= 0 and |u| <= 1" if part.path == "busy_period.transform" else region
                raise InputError(f"the closed form of {part.path} is for {region}: solve goes further")


def _has_steady_state(model: Model) -> Condition:
    """Return the condition on the load, or in a finite room that the servers fit into it."""
    if model.stable_at_any_load and isinstance(process := model.process(), RoomProcess):
        return Condition(process.places, "nonnegative")
    return Condition(1 - simplified_load(model), "positive")


def conditions(model: Model, symbols: Sequence[Expr]) -> list[Condition]:
    """Return the conditions on the symbols of a closed form: those of the model, and any time or count."""
    found = []
    for symbol in symbols:
        if symbol.is_integer:
            found.append(Condition(symbol, "whole"))
        if symbol.is_nonnegative or symbol not in model.symbols:
            found.append(Condition(symbol, "nonnegative"))
        elif symbol.is_nonpositive:
            found.append(Condition(-symbol, "nonnegative"))
    for condition in (
        *_of_parameter(model, "nonnegative"),
        *of_rules(model),
        _has_steady_state(model),
    ):
        found += _simplest(condition)
    return [
        condition
        for condition in dict.fromkeys(found)
        if condition.kind != "nonnegative" or Condition(condition.value, "positive") not in found
    ]
