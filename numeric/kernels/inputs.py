"""The values that users give to a kernel: as floats with their errors, and exactly."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cmp_to_key

import mpmath
import numpy as np
import sympy

from derive.errors import InputError
from derive.values import Expr, exact, floor, is_zero, sign
from numeric.kernels.bounded import Bounded
from numeric.precision.arithmetic import Array

_FACTS: dict[str, Callable[[Array], Array]] = {
    "real": lambda x: x.imag == 0,
    "imaginary": lambda x: x.real == 0,
    "integer": lambda x: x == np.round(x.real),
    # A positive symbol may be 0: SymPy's simplifications hold in that limit, and t = 0 or n = 0 is wanted.
    "nonnegative": lambda x: x.real >= 0,
    "nonpositive": lambda x: x.real <= 0,
    "even": lambda x: x.real % 2 == 0,
    "odd": lambda x: x.real % 2 == 1,
}
"""What SymPy may have assumed of a symbol in simplifying an expression, so that it has to hold."""


def _has(fact: str, number: Expr) -> bool:
    """Say whether one of ``_FACTS`` holds of an exact number, with proof."""
    real, imag = number.as_real_imag() if number.has(sympy.I) else (number, sympy.S.Zero)
    if fact in ("real", "imaginary"):
        return is_zero(imag if fact == "real" else real)
    if fact in ("nonnegative", "nonpositive"):
        return sign(real) != (-1 if fact == "nonnegative" else 1)
    whole = floor(real)
    return is_zero(real - whole) and (fact == "integer" or whole % 2 == (fact == "odd"))


def _compared(one: Expr, other: Expr) -> int:
    return sign(one - other) or 0


def _exactly(value: object, name: str) -> Expr:
    """Return a real or complex number exactly. A float means the decimal that was typed."""
    if isinstance(value, complex | np.complexfloating | mpmath.mpc):
        return exact(value.real, name) + sympy.I * exact(value.imag, name)
    if isinstance(value, sympy.Expr) and value.is_number and value.has(sympy.I):
        real, imag = value.as_real_imag()
        return exact(real, name) + sympy.I * exact(imag, name)
    number = exact(value, name)
    if not number.is_number:
        raise InputError(f"{name} must be a number, not {number}")
    return number


class _Input:
    """One argument of a kernel: a scalar or an array of numbers of any type."""

    def __init__(self, symbol: Expr, given: object) -> None:
        self._name = name = str(symbol.name)
        try:
            array = np.asarray(given)
        except ValueError:
            raise InputError(f"{name} must be a number or a rectangular array of numbers") from None
        if isinstance(given, list | tuple) and array.dtype.kind in "fc" and np.any(np.abs(array) >= 2**53):
            array = np.array(given, object)  # NumPy would round long integers that stand beside floats
        if isinstance(given, np.ma.MaskedArray) and np.any(given.mask):
            raise InputError(f"{name} has masked entries: give only those that have values")
        self.shape: tuple[int, ...] = array.shape
        self._given = array.ravel()
        plain = array.dtype.kind in "iu" or array.dtype in (np.float64, np.complex128)
        if plain and np.isfinite(array).all():
            self._floats = Bounded.of(self._given)
            broken = [
                f for f, test in _FACTS.items() if getattr(symbol, f"is_{f}") and not test(self._given).all()
            ]
        else:
            numbers = [_exactly(value, name) for value in self._given]
            self._floats = _nearest(numbers)
            broken = [
                f for f in _FACTS if getattr(symbol, f"is_{f}") and not all(_has(f, x) for x in numbers)
            ]
        if broken:
            fact = "positive" if broken[0] == "nonnegative" and symbol.is_positive else broken[0]
            raise InputError(f"{name} must be {fact}, as its symbol was declared to be")

    def places(self, shape: tuple[int, ...]) -> Array:
        """Return, for each point of a broadcast shape, the place of this argument's value."""
        return np.broadcast_to(np.arange(len(self._given)).reshape(self.shape), shape).ravel()

    def floats(self, places: Array) -> Bounded:
        """Return the values at some places, in floats."""
        chosen = places if self.shape else 0
        return Bounded(self._floats.value[chosen], self._floats.error[chosen], self._floats.whole)

    def ends(self) -> tuple[int, int]:
        """Return the places of the least and the greatest value."""
        if np.isfinite(self._floats.value).all():
            values = np.real(self._floats.value)
            return int(values.argmin()), int(values.argmax())
        reals = [sympy.re(self.exact(place)) for place in range(len(self._given))]
        by_value = cmp_to_key(_compared)
        return reals.index(min(reals, key=by_value)), reals.index(max(reals, key=by_value))

    def exact(self, place: int) -> Expr:
        """Return one value exactly."""
        return _exactly(self._given[place], self._name)


def _nearest(numbers: list[Expr]) -> Bounded:
    """Return rationals in floats. Other numbers are marked as failed, which leaves them to the balls."""
    usable = [x.is_Rational and abs(x.p) < x.q << 1000 for x in numbers]
    near = Bounded.of([x.p / x.q if good else np.nan for x, good in zip(numbers, usable, strict=True)])
    inexact = np.array([not x.is_Integer for x in numbers], bool)
    error = np.where(inexact, np.spacing(np.abs(near.value)), near.error)
    return Bounded(near.value, error, near.whole and not inexact.any())


class Points:
    """The arguments of a call, broadcast and flattened."""

    def __init__(self, symbols: Sequence[Expr], values: Sequence[object]) -> None:
        inputs = list(map(_Input, symbols, values))
        try:
            self.shape: tuple[int, ...] = np.broadcast_shapes(*(given.shape for given in inputs))
        except ValueError:
            shapes = ", ".join(f"{s} has {given.shape}" for s, given in zip(symbols, inputs, strict=True))
            raise InputError(f"the shapes of the arguments do not broadcast: {shapes}") from None
        self.count = math.prod(self.shape)
        self._columns = [(given, given.places(self.shape)) for given in inputs]

    def floats(self, chunk: Array) -> list[Bounded]:
        """Return the arguments at some points, in floats."""
        return [given.floats(places[chunk]) for given, places in self._columns]

    def exact(self, point: int) -> list[Expr]:
        """Return the arguments at one point, exactly."""
        return [given.exact(places[point]) for given, places in self._columns]

    def extremes(self) -> set[int]:
        """Return a point for the least and for the greatest value of each argument."""
        return {int((places == end).argmax()) for given, places in self._columns for end in given.ends()}

    def fractions(self, column: int) -> list[int]:
        """Return a point for each value of one argument that may not be an integer."""
        given, places = self._columns[column]
        unsure = np.broadcast_to(given.floats(places).error != 0, places.shape)
        _, firsts = np.unique(places[unsure], return_index=True)
        return list(map(int, np.flatnonzero(unsure)[firsts]))
