"""Instances of a model, with numbers for its symbols, and of a statement, with shorter sums."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from derive.errors import InputError
from derive.laws.phase_type import PhaseLaw
from derive.models.queue import Queue
from derive.processes.components import Move
from derive.processes.levels import LevelProcess
from derive.processes.states import changed
from derive.statements import UnreadableError, substituted
from derive.values import Expr

_LOADS = ((0.45, 0.6), (0.6, 0.78))
_FACTORS = sorted((2 ** (step / 3) for step in range(-30, 31)), key=lambda factor: abs(factor - 1 / factor))


class Instance(NamedTuple):
    """A queue with numbers for all its symbols."""

    model: Queue
    values: dict[Expr, Expr]

    @property
    def mean_gap(self) -> Expr:
        """The mean time between arrivals, as a number even if the gaps' transform is undefined."""
        return self.model.gap_law.mean.xreplace(self.values)

    @property
    def description(self) -> str:
        """The instance in words, for a step's detail."""
        shown = [f"{a} = {float(b):.4g}" for a, b in self.values.items() if a.is_Symbol]
        return f"this model at {', '.join(shown)}" if shown else "this model"


def _orders(model: Queue) -> list[Expr]:
    """Return the numbers of servers and of phases."""
    laws = [law for law in (model.arrival, *(law for law, _ in model.groups)) if isinstance(law, PhaseLaw)]
    return [model.servers, *(law.phases for law in laws)]


def sample_values(model: Queue, order: int = 2, size: Expr = sympy.S.Half) -> dict[Expr, Expr]:
    """Return a number for each symbol: from ``order`` up for the orders, and near ``size`` for the rest.

    The numbers serve to check an identity, and need not make a valid or stable model.
    """
    whole = sympy.Tuple(*_orders(model)).free_symbols
    orders = [symbol for symbol in model.symbols if symbol in whole]
    others = [symbol for symbol in model.symbols if symbol not in whole]
    values = {symbol: sympy.Integer(order + place) for place, symbol in enumerate(orders)}
    values |= {symbol: size * sympy.Rational(place + 6, place + 7) for place, symbol in enumerate(others)}
    if not isinstance(model.arrival, PhaseLaw):
        # The mean of an undefined transform is written with its value and its slope at zero.
        values |= dict.fromkeys(model.gap_law.mean.atoms(AppliedUndef), sympy.S.One)
        values |= dict.fromkeys(model.gap_law.mean.atoms(sympy.Subs), sympy.S.NegativeOne)
    return values


def _candidates(model: Queue, order: int) -> Iterator[dict[Expr, Expr]]:
    """Yield sample values, and then the same with one rate or mean made larger or smaller."""
    for size in (sympy.S.Half, sympy.Integer(3)):
        values = sample_values(model, order, size)
        if not all(count.xreplace(values).is_Integer for count in _orders(model)):
            return
        yield values
        free = [symbol for symbol in model.symbols if not values[symbol].is_Integer]
        for symbol in [symbol for symbol in free if model.load.has(symbol)][:3]:
            for factor in _FACTORS:
                yield values | {symbol: sympy.Rational(f"{float(values[symbol]) * factor:.2g}")}


def _instance(model: Queue, order: int, least: float, most: float) -> Instance | None:
    for values in _candidates(model, order):
        load = model.load.xreplace(values).evalf()
        if load.is_Float and least <= load <= most:
            try:
                return Instance(model.subs({symbol: values[symbol] for symbol in model.symbols}), values)
            except InputError:  # a chance above 1, for instance
                continue
    return None


def instances(model: Queue, orders: tuple[int, ...]) -> list[Instance]:
    """Return the model with each of these values for its symbolic orders, at moderate loads where it can be.

    A model without symbols is its own only instance. The list is empty if no load from 0.05 to 0.95 is found.
    """
    found: list[Instance] = []
    for place, order in enumerate(orders):
        instance = _instance(model, order, *_LOADS[place % 2]) or _instance(model, order, 0.05, 0.95)
        if instance is not None and instance not in found:
            found.append(instance)
    return found


def with_limits(expr: Expr, limits: Mapping[Expr, tuple[Expr, Expr]]) -> Expr:
    """Return an expression in which sums and products end elsewhere.

    ``limits`` maps an index to its old and its new upper limit. Any other limit is left as it is.
    """
    table = {
        sympy.Tuple(index, low, high): sympy.Tuple(index, low, limits[index][1])
        for total in expr.atoms(sympy.Sum, sympy.Product)
        for index, low, high in total.limits
        if index in limits and high == limits[index][0]
    }
    return substituted(expr, table)


def one_term(expr: Expr, index: Expr, last: Expr) -> Expr:
    """Return one term of an expression that is a combination of sums over ``index`` from 1 to ``last``."""
    mark = sympy.Dummy()
    sums = {t: mark * t.function for t in expr.atoms(sympy.Sum) if t.limits == ((index, 1, last),)}
    marked = expr.xreplace(sums)
    term = marked.diff(mark)
    if index in expr.free_symbols or term.has(mark) or marked.xreplace({mark: 0}) != 0:
        raise UnreadableError(f"{expr} is not a sum over the roots")
    return term


def moves_at_high_levels(process: LevelProcess) -> Iterator[Move]:
    """Yield the moves far from the boundary, between the places of the configurations in a level."""
    places = {configuration: place for place, configuration in enumerate(process.configurations)}
    for configuration, source in places.items():
        for group, move, rate in process.enabled(configuration):
            yield Move(
                source, places[changed(configuration, group, move.source, move.target)], rate, move.jump
            )
