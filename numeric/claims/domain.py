"""The values that a claim speaks of, and coordinates in which to move among them.

Each symbol has an axis, on which the whole real line stands for the symbol's range: the coordinate is the
logarithm of the distance from an end, or of the odds if the range has two ends. Where the load is
proportional to a symbol, or inversely so, that symbol's axis is the load, and a move along any other axis
keeps the load as it is. With a finite room, that axis has no upper end.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import sympy

from derive.closed_forms.region import Point, admits, whole_symbols
from derive.errors import InputError, ProductFormError, TooLargeError, UnstableError
from derive.models.base import Model
from derive.record import Record
from derive.text.quantities import Quantity
from derive.values import Expr, at_least, exact, fraction
from numeric.claims.budget import Budget, decades
from numeric.claims.models import check_stable, load_symbols, members, takes_any_load
from numeric.claims.reading import WHOLE, Claim, quantities
from numeric.claims.scope import Range
from numeric.solvers import bind

FARTHEST = 2300.0
"""The largest coordinate. It stands for about 1e1000, or for a load of 1 - 1e-1000."""

_LARGEST_ORDER, _LARGEST_COUNT, _HIGHEST_MOMENT = 100_000, 10**18, 1000
_NEAR_AN_END = sympy.Rational(1, 10**30)


def _log(x: Expr) -> float:
    """Return the logarithm of a rational number of any size, or the lowest coordinate if it has none."""
    return math.log(x.p) - math.log(x.q) if x.p > 0 else -FARTHEST


def _exp(x: float, digits: int) -> Expr:
    return exact(Context(prec=digits).exp(Decimal(x)))


def _rational(x: Expr, digits: int = 30) -> Expr:
    """Return a real number as it is if it is rational, and otherwise rounded."""
    return x if x.is_Rational else sympy.Rational(x.evalf(digits, maxn=4000).as_real_imag()[0])


def _rounded_load(load: Expr) -> Expr:
    """Return a load as a rational number, with the digits of its distance from 1 if it is near that."""
    rough = _rational(load := sympy.sympify(load, strict=True))
    return rough if load.is_Rational or 2 * rough < 1 else 1 - _rational(1 - load)


class Axis(NamedTuple):
    """The range of one symbol: from ``low`` to ``high``, or without end if that is None.

    A symbol that is negative has the ``sign`` -1, and the range is that of its absolute value.
    """

    symbol: Expr
    low: Expr
    high: Expr | None
    whole: bool = False
    sign: int = 1

    def value(self, x: float, digits: int) -> Expr:
        """Return the value at a coordinate, with ``digits`` digits in its distance from the nearer end."""
        x = min(max(x, -FARTHEST), FARTHEST)
        if self.high is None:
            return self.sign * (self.low + _exp(x, digits))
        if self.whole:
            return min(self.low + max(round(math.exp(min(x, 50))) - 1, 0), self.high)
        share = (self.high - self.low) * _exp(-abs(x) - math.log1p(math.exp(-abs(x))), digits)
        return self.sign * (self.low + share if x < 0 else self.high - share)

    def includes(self, value: int) -> bool:
        """Say whether a whole number is in the range."""
        return bool(self.low <= value and (self.high is None or value <= self.high))

    def coordinate(self, value: Expr) -> float:
        """Return the coordinate of a value."""
        value = self.sign * _rational(value)
        if self.whole:
            return _log(value - self.low + 1)
        return _log(value - self.low) - (0 if self.high is None else _log(self.high - value))


class Domain:
    """The stable values of a model's symbols, with the values of a claim's free variables."""

    def __init__(self, model: Model, claim: Claim, budget: Budget) -> None:
        self.model, self.claim, self._budget = model, claim, budget
        self.symbols = (*model.symbols, *claim.variables)
        whole = whole_symbols(model)
        self.orders = [symbol for symbol in model.symbols if symbol in whole]
        """The model's whole-number symbols, such as its numbers of servers and of phases."""
        self.whole = [*self.orders, *(s for s, role in claim.variables.items() if role in WHOLE)]
        self.load_symbol, self._power, self._factor = None, 1, sympy.S.One
        """The load is ``_factor * load_symbol**_power``, if there is such a symbol."""
        with suppress(TooLargeError, ZeroDivisionError, StopIteration):
            self.load_symbol, self._power, self._factor = next(
                found for found in load_symbols(model) if found[0] not in claim.over
            )
        self.below_one = [s for s in claim.variables if s not in claim.over and self.is_probability(s)]
        self.any_load = takes_any_load(model)
        self.parameters = list(dict.fromkeys(_parameters(model)))
        """The expressions in the model's symbols that it is built from."""
        roots = {x for x in sympy.Tuple(*self.parameters).atoms(sympy.Pow) if not x.exp.is_Integer}
        self.substitution_cost = 0.3 + len(self.parameters) / 10 + 10 * len(roots)
        self._bound = lru_cache(maxsize=64)(self._bind)

    def _bind(self, values: tuple[Expr, ...]) -> Model:
        self._budget.spend(self.substitution_cost)
        return bind(self.model, dict(zip(self.model.symbols, values, strict=True)))

    def model_at(self, point: Point) -> Model:
        """Return the model with the values of a point."""
        return self._bound(tuple(point[symbol] for symbol in self.model.symbols))

    def models_with(self, values: Point) -> dict[str, Model]:
        """Return the models by name, with values for some symbols. Raise the reason if one is unstable."""
        model = self.model.subs({symbol: values[symbol] for symbol in self.model.symbols if symbol in values})
        check_stable(model)
        return self.claim.models(model)

    def in_ranges(self, point: Point) -> bool:
        """Say whether the values of a point are in the ranges that the claim is confined to."""
        if any(at_least(point[symbol], 1) for symbol in self.below_one if symbol in point):
            return False
        return all(asked.includes(point[s]) for s, asked in self.claim.over.items() if s in point)

    def contains(self, point: Point) -> bool:
        """Say whether the claim is about a point."""
        return self.in_ranges(point) and self.is_valid(point)

    def needs_proof(self, point: Point) -> bool:
        """Say whether the claim is about a point, and raise the reason if that cannot be told."""
        return self.in_ranges(point) and self.is_valid(point, (InputError, UnstableError))

    def is_valid(self, point: Point, reasons: tuple[type[Exception], ...] = (ProductFormError,)) -> bool:
        """Say whether the model is valid and stable at a point. Any of the ``reasons`` says it is not."""
        if not all(admits(symbol, point[symbol]) for symbol in self.symbols if not _plain(symbol, point)):
            return False
        try:
            self.model_at(point)
        except (TypeError, ArithmeticError):
            return False
        except reasons:
            return False
        return True

    def load(self, point: Point) -> Expr:
        """Return the load at a point as a rational number, which is rounded if it has to be."""
        if self.load_symbol is None:
            load = self.model.load.xreplace(point)
        else:
            load = self._factor.xreplace(point) * point[self.load_symbol] ** self._power
        return _rounded_load(load)

    def loads(self, point: Point) -> list[Expr]:
        """Return the load of each member of the model at a point, rounded as by ``load``."""
        if len(models := members(self.model)) == 1:
            return [self.load(point)]
        return [_rounded_load(model.load.xreplace(point)) for model in models]

    def with_load(self, point: Point, load: Expr) -> Point:
        """Return a point with the symbol of the load set so as to give this load."""
        assert self.load_symbol is not None
        value = (load / self._factor.xreplace(point)) ** self._power
        if not value.is_finite:
            raise ZeroDivisionError
        return {**point, self.load_symbol: _rational(value, 20 + int(decades(1 - load)))}

    def quantity_cost(self, quantity: Quantity, solve_cost: float) -> float:
        """Estimate the work of one value of a law, given that of the solution."""
        far = max(
            (decades(x) for x in sympy.flatten(quantity.arguments) if not isinstance(x, str)), default=0
        )
        cost = (0.5 + solve_cost / 30) * (1 + far / 10) ** 2
        if quantity.path.endswith(".moment"):
            return cost * (1 + min(float(quantity.arguments[0]), 1e6) ** 2 / 100)
        return 20 * cost if quantity.path.endswith((".ppf", ".transform")) else cost

    def axis(self, symbol: Expr, point: Point) -> Axis:
        """Return the range of a symbol, with the other symbols as they are at a point."""
        whole = self._whole_axis(symbol, point)
        if (asked := self.claim.over.get(symbol)) is None:
            return whole
        if whole.sign < 0:
            asked = Range(max(-(asked.high or sympy.S.Zero), sympy.S.Zero), -asked.low)
        highs = [end for end in (whole.high, asked.high) if end is not None]
        return whole._replace(low=max(whole.low, asked.low), high=min(highs, default=None))

    def _whole_axis(self, symbol: Expr, point: Point) -> Axis:
        """Return the range that a symbol would have if the claim did not confine it."""
        zero, one = sympy.S.Zero, sympy.S.One
        if symbol in self.orders:
            return Axis(symbol, zero if admits(symbol, zero) else one, sympy.Integer(_LARGEST_ORDER), True)
        if (role := self.claim.variables.get(symbol)) in WHOLE:
            return Axis(
                symbol, zero, sympy.Integer(_HIGHEST_MOMENT if role == "order" else _LARGEST_COUNT), True
            )
        if symbol == self.load_symbol:
            return Axis(symbol, zero, None if self.any_load else one)
        if self.is_probability(symbol):
            return Axis(symbol, zero, one)
        if role or point[symbol] == 0:
            return Axis(symbol, zero, None)
        low, high = (self._end(symbol, point, sympy.Integer(10) ** power) for power in (-1, 1))
        return Axis(symbol, low or zero, high, sign=-1 if point[symbol] < 0 else 1)

    def is_probability(self, symbol: Expr) -> bool:
        """Say whether a free variable is itself the level of a quantile, or the argument of a pgf."""
        sides = sympy.Tuple(*self.claim.sides)
        return self.claim.variables.get(symbol) in ("q", "u", "z") and any(
            quantity.arguments[-1:] == (symbol,) and quantity.path.endswith((".ppf", ".transform", ".pgf"))
            for _, quantity in quantities(sides)
        )

    def _end(self, symbol: Expr, point: Point, step: Expr) -> Expr | None:
        """Return the absolute value at which the model stops being valid or stable, if it ever does.

        The search goes by powers of ``step``, and then by bisection. Most ends are simple fractions, such
        as 1 for a probability, and those are recognised and returned exactly.
        """
        load, sign = self.load(point), -1 if point[symbol] < 0 else 1

        def valid(size: Expr) -> bool:
            moved = {**point, symbol: sign * size}
            try:
                return self.is_valid(moved if self.load_symbol is None else self.with_load(moved, load))
            except ZeroDivisionError:
                return False

        inside = abs(_rational(point[symbol]))
        if valid(inside * step**30):
            return None
        while valid(outside := inside * step):
            inside = outside
        outwards = _NEAR_AN_END if step > 1 else -_NEAR_AN_END
        for _ in range(20):
            guess = _simplest(*sorted((fraction(inside), fraction(outside))))
            if valid(guess * (1 - outwards)) and not valid(guess * (1 + outwards)):
                return guess
            for _ in range(6):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if valid(middle) else (inside, middle)
        return inside


def _plain(symbol: Expr, point: Point) -> bool:
    """Say whether a value is positive and its symbol asks no more, which spares SymPy's slow queries."""
    value = point[symbol]
    return bool(value.is_Rational and value.p > 0 and symbol == sympy.Symbol(symbol.name, positive=True))


def _simplest(low: Fraction, high: Fraction) -> Expr:
    """Return the fraction with the least denominator from ``low`` to ``high``, which are positive."""
    if (whole := math.ceil(low)) <= high:
        return sympy.Integer(whole)
    return whole - 1 + 1 / _simplest(1 / (high - whole + 1), 1 / (low - whole + 1))


def _parameters(value: object) -> list[Expr]:
    if isinstance(value, Record):
        return [
            x for x in _parameters(tuple(value._arguments.values())) if x.free_symbols <= set(value.symbols)
        ]
    if isinstance(value, tuple):
        return [x for entry in value for x in _parameters(entry)]
    return [value] if isinstance(value, sympy.Expr) and value.free_symbols else []


class Chart:
    """The axes through one point, the ``origin``."""

    def __init__(self, domain: Domain, origin: Point) -> None:
        self._domain, self.origin, self._load = domain, origin, domain.load(origin)
        self.axes = {symbol: domain.axis(symbol, origin) for symbol in domain.symbols}

    def coordinates(self, point: Point) -> dict[Expr, float]:
        """Return the coordinates of a point."""
        values = dict(point)
        if self._domain.load_symbol is not None:
            values[self._domain.load_symbol] = self._domain.load(point)
        return {symbol: axis.coordinate(values[symbol]) for symbol, axis in self.axes.items()}

    def at(self, coordinates: Mapping[Expr, float], digits: int) -> Point | None:
        """Return the origin with other coordinates on some axes, rounded to ``digits``."""
        return self.with_values({s: self.axes[s].value(x, digits) for s, x in coordinates.items()})

    def with_values(self, values: Point) -> Point | None:
        """Return the origin with other values on some axes, or None if the load cannot be kept."""
        domain, point = self._domain, {**self.origin, **values}
        if domain.load_symbol is None or values.keys() <= domain.claim.variables.keys():
            return point
        try:
            return domain.with_load(point, values.get(domain.load_symbol, self._load))
        except ZeroDivisionError:
            return None
