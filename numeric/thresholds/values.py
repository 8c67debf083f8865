"""The values of one symbol at which a model is valid and stable, and the order in which to try them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Literal, NamedTuple

import mpmath
import sympy

from derive.closed_forms.region import admits
from derive.errors import InputError, ProductFormError, UnstableError
from derive.models.base import Model
from derive.values import Expr
from numeric.solvers import bind

LARGEST_WHOLE = 10**9
_LARGEST_FIRST = 2**20
"""The first stable value of a whole number is looked for up to here."""

_DECADES = (*range(-12, 13), -30, -20, -15, 15, 20, 30)
_CLOSER = 25
"""An end of a real range is approached to this many digits more than are promised."""

Status = Literal["stable", "unstable", "invalid"]


class End(NamedTuple):
    """The last stable ``value`` on one side, and what lies ``beyond`` it."""

    value: Fraction
    beyond: Status


def uneven(x: Fraction, unit: Fraction) -> Fraction:
    """Return a short decimal within ``unit`` of x that is no round number, at which a claim might tie."""
    step = Fraction(10) ** (math.floor(math.log10(unit.numerator) - math.log10(unit.denominator)))
    return (math.floor(x / step) + Fraction(37, 100)) * step


class Values:
    """The stable values of a symbol, from ``low`` to ``high``. If ``high`` is None, no upper end is known.

    Args:
        model: A model with no other symbol.
        symbol: Its symbol, or a variable of the claim. Only values that are not negative are tried.
        whole: Whether they are whole numbers.
        digits: The digits that are promised of a real threshold.
        over: The least and the greatest value to try.
    """

    def __init__(
        self, model: Model, symbol: Expr, whole: bool, digits: int, over: tuple[Fraction, Fraction] | None
    ) -> None:
        self._model, self._symbol, self.whole, self._digits, self._over = model, symbol, whole, digits, over
        self._status = cache(self._find_status)
        self._refusal: ProductFormError | None = None
        self.high: End | None = None
        self.low = self._first_whole() if whole else self._real_ends()

    def _find_status(self, x: Fraction) -> Status:
        value = sympy.Rational(x)
        if (self._over and not self._over[0] <= x <= self._over[1]) or not admits(self._symbol, value):
            return "invalid"
        try:
            bind(self._model, dict.fromkeys(self._model.symbols, value))
        except UnstableError:
            return "unstable"
        except ProductFormError as refusal:
            self._refusal = refusal
            return "invalid"
        return "stable"

    def _end(self, inside: Fraction, outside: Fraction) -> End:
        """Bisect between a stable value and one that is not."""
        unit = 1 if self.whole else max(inside, outside) / 10 ** (self._digits + _CLOSER + 5)
        while abs(outside - inside) > unit:
            middle = Fraction((inside + outside) // 2) if self.whole else (inside + outside) / 2
            inside, outside = (middle, outside) if self._status(middle) == "stable" else (inside, middle)
        return End(inside, self._status(outside))

    def _no_stable_value(self, tried: list[Fraction]) -> ProductFormError:
        where = f"{self._symbol.name} that was tried, from {float(tried[0]):.12g} to {float(tried[-1]):.12g}"
        if any(self._status(x) == "unstable" for x in tried):
            return UnstableError(f"there is no threshold, since the model is stable at no {where}")
        return InputError(f"the model is valid at no {where}{f': {self._refusal}' if self._refusal else ''}")

    def _first_whole(self) -> End:
        start = math.ceil(self._over[0]) if self._over else 0
        offsets = [*range(16), *(2**j for j in range(4, _LARGEST_FIRST.bit_length()))]
        last = math.floor(self._over[1]) if self._over else math.inf
        tried = sorted({Fraction(min(start + offset, last)) for offset in offsets})
        for before, x in pairwise([tried[0] - 1, *tried]):
            if self._status(x) == "stable":
                return self._end(x, before)
        raise self._no_stable_value(tried)

    def _real_ends(self) -> End:
        grid = {*(Fraction(10) ** power for power in _DECADES), *(Fraction(j, 20) for j in range(2, 20))}
        if self._over:
            first, last = self._over
            grid |= {first + (last - first) * j / 16 for j in range(17)} | {last + 1}
        tried = sorted(grid - {0})
        stable = [place for place, x in enumerate(tried) if self._status(x) == "stable"]
        if not stable:
            raise self._no_stable_value(tried)
        if stable[-1] + 1 < len(tried):
            self.high = self._end(tried[stable[-1]], tried[stable[-1] + 1])
        return self._end(tried[stable[0]], tried[stable[0] - 1]) if stable[0] else End(Fraction(0), "invalid")

    def is_stable(self, x: Fraction) -> bool:
        """Say whether the model is valid and stable at a value."""
        return self._status(x) == "stable"

    def walks(self) -> list[Iterator[Fraction]]:
        """Return the values to try, in runs that each lead away from the first value of the first run."""
        return [self._upwards()] if self.whole else [self._outwards(1), self._outwards(-1)]

    def _upwards(self) -> Iterator[Fraction]:
        last, step = self.low.value, 1
        yield last
        while last < self.low.value + LARGEST_WHOLE:
            step = max(1, int(last - self.low.value) // (3 if step < 100 else 1))
            if not self.is_stable(last + step):
                self.high = self._end(last, last + step)
                yield self.high.value
                return
            yield (last := last + step)

    def _outwards(self, direction: int) -> Iterator[Fraction]:
        """Step in the logarithm of the distance from the ends, with strides that grow."""
        low, high, far = self.low.value, self.high, (self._digits + _CLOSER) * math.log(10)
        u = 0.0 if direction > 0 else 0.5
        while u < far:
            mantissa, power = mpmath.exp(direction * u).man_exp
            odds = int(mantissa) * Fraction(2) ** int(power)
            x = low + ((high.value - low) * odds / (1 + odds) if high else (low or 1) * odds)
            yield uneven(x, min(x - low, high.value - x if high else x) / 100)
            u += max(0.5, u / 3)
