"""Seeded points of the region where a model is valid and stable, each with a chosen load."""

from __future__ import annotations

import random
from collections.abc import Iterator
from contextlib import suppress

import mpmath
import sympy

from derive.closed_forms.evaluation import number
from derive.closed_forms.field import Field
from derive.closed_forms.tidy import Tidier
from derive.errors import InputError, ProductFormError, TooLargeError, UnsupportedError
from derive.models.base import Model
from derive.models.process import Process
from derive.processes.thresholds import thresholds
from derive.record import Record
from derive.values import Expr, sign

Point = dict[Expr, Expr]
_ORDERS = ("k", "servers", "count", "reach", "capacity")
_MOST_DRAWS = 400


def orders(record: Record) -> list[Expr]:
    """Return the arguments of a law or a model that count stages, servers or components."""
    return [getattr(record, name) for name in _ORDERS if isinstance(vars(record).get(name), sympy.Expr)]


def simplified_load(model: Model) -> Expr:
    """Return the load in lowest terms, if that is within reach. A fitted law's variance cancels from it."""
    with suppress(TooLargeError, ZeroDivisionError):
        return Tidier(Field(adjoins=True))(model.load, set())
    return model.load


def whole_symbols(value: object) -> set[Expr]:
    """Return the symbols that must be integers: those said to be, and those that count stages or servers."""
    if isinstance(value, tuple):
        return set().union(*map(whole_symbols, value))
    if not isinstance(value, Record):
        return set()
    if isinstance(value, Process):
        return {s for s in value.symbols if s.is_integer} | thresholds(value.rules)
    found = {s for s in value.symbols if s.is_integer}.union(*(count.free_symbols for count in orders(value)))
    return found.union(*map(whole_symbols, list(vars(value).values()))) & set(value.symbols)


def real_symbols(model: Model) -> list[Expr]:
    """Return the symbols that need not be integers, those of the arrivals first."""
    arrivals = getattr(getattr(model, "arrival", None), "symbols", ())
    return sorted(set(model.symbols) - whole_symbols(model), key=lambda s: (s not in arrivals, s.name))


def load_factors(model: Model) -> Iterator[tuple[Expr, int, Expr]]:
    """Yield each (symbol, power, factor) with load = factor * symbol**power, for a power of 1 or -1.

    The symbols of the arrivals come first.
    """
    tidy = Tidier(Field(adjoins=True))
    for symbol in real_symbols(model):
        for power in (1, -1):
            factor = tidy.reduced(model.load / symbol**power)
            if factor != 0 and not factor.has(symbol):
                yield symbol, power, factor


def decimal(value: float | mpmath.mpf, digits: int) -> Expr:
    """Round a number to a short decimal."""
    return sympy.Rational(mpmath.nstr(mpmath.mpf(value), digits))


def admits(symbol: Expr, value: Expr) -> bool:
    """Say whether a real constant agrees with a symbol's assumptions. Its sign is decided with proof."""
    # A rational of the same sign answers the questions about signs, which SymPy may get wrong for radicals.
    signed = sympy.Integer(sign(value))
    return all(
        getattr(signed if fact.endswith(("positive", "negative", "zero")) else value, f"is_{fact}")
        in (holds, None)
        for fact, holds in symbol.assumptions0.items()
    )


class Region:
    """Draws values for a model's symbols."""

    def __init__(self, model: Model, seed: int = 0) -> None:
        self.model = model
        self.whole = whole_symbols(model)
        self.random = random.Random(seed)
        self._load = simplified_load(model)
        self._in_load = [s for s in model.symbols if s not in self.whole and self._load.has(s)]

    def value(self, symbol: Expr, extreme: bool) -> Expr:
        """Draw one value. An ``extreme`` one may be far from 1, or at an end of the unit interval."""
        draw = self.random
        if symbol in self.whole:
            return sympy.Integer(draw.randint(1, 12 if extreme and len(self.whole) == 1 else 4))
        choices = [decimal(draw.uniform(0.05, 0.95), 3), decimal(10 ** draw.uniform(-0.7, 1), 3)]
        if extreme:
            near = decimal(10 ** draw.uniform(-5, -1), 2)
            choices += [near, 1 - near, decimal(1 / near, 2), sympy.S.One, sympy.S.Zero]
        return draw.choice(choices) * (1 if symbol.is_nonnegative else draw.choice([1, 1, -1]))

    def contains(self, point: Point) -> bool:
        """Say whether the model is valid and stable at a point."""
        if not all(admits(symbol, value) for symbol, value in point.items()):
            return False
        try:
            return sign(self.model.subs(point).load - 1) == -1
        except (ProductFormError, TypeError):
            return False

    def point(self, load: Expr, *, extreme: bool = False, fixed: Point | None = None) -> Point | None:
        """Return a point at about this load if a symbol can bring it there, or else at any stable load."""
        spare = None
        for attempt in range(
            _MOST_DRAWS if fixed is None else 1 + 4 * (len(self.model.symbols) - len(fixed))
        ):
            point = {symbol: self.value(symbol, extreme) for symbol in self.model.symbols} | (fixed or {})
            if tunable := [symbol for symbol in self._in_load if symbol not in (fixed or {})]:
                tuned = self._tuned(point, self.random.choice(tunable), load)
                if tuned and self.contains(tuned):
                    return tuned
            spare = spare or (point if self.contains(point) else None)
            if (spare and attempt >= 3 * len(tunable)) or not point:
                break
        return spare

    def points(self, loads: str = "1/2 4/5 1/5 19/20 1/20 3/5") -> Iterator[Point]:
        """Yield a few ordinary points, or say why there are none."""
        for load in loads.split() if self.model.symbols else loads.split()[:1]:
            if (point := self.point(sympy.Rational(load))) is None:
                raise InputError(
                    "no values of the symbols were found at which the model is valid and stable; "
                    "if probabilities must sum to 1, write the last as 1 minus the others"
                )
            yield point

    def _tuned(self, point: Point, tuned: Expr, load: Expr) -> Point | None:
        """Move one symbol until the load is within a hundredth of its distance from 0 and 1."""
        with mpmath.workdps(25 + 2 * len(str(load.q))):
            known = {symbol: number(value, {}) for symbol, value in point.items()}
            target = number(load, {})

            def excess(value: mpmath.mpf) -> mpmath.mpf:
                try:
                    found = number(self._load, known | {tuned: value}) - target
                except (ArithmeticError, UnsupportedError):
                    return mpmath.nan
                return found if isinstance(found, mpmath.mpf) else mpmath.nan

            low, close = known[tuned], min(target, 1 - target) / 100
            start = excess(low)
            factors = (mpmath.mpf(2) ** (way * 2**j) for j in range(-2, 9) for way in (1, -1))
            high = next((low * f for f in factors if excess(low * f) * start <= 0), None)
            for _ in range(4 * mpmath.mp.dps if high else 0):
                middle = mpmath.sqrt(low * high) * mpmath.sign(low)
                if abs(gap := excess(middle)) < close / 4:
                    rounded = (decimal(middle, digits) for digits in range(1, mpmath.mp.dps + 1))
                    return next(point | {tuned: x} for x in rounded if abs(excess(number(x, {}))) < close)
                low, high = (middle, high) if gap * start > 0 else (low, middle)
        return None
