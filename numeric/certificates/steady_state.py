"""What a method of proof supplies: laws in balls, from which every named quantity follows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from flint import arb

from derive import values
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.text.quantities import Quantity
from derive.values import Expr
from numeric.certificates.laws import Count, Law, Time
from numeric.certificates.matrices import real

HIGHEST_MOMENT = 1000

Announce: TypeAlias = Callable[[str], object]
"""Is told the name of each long step before it begins."""


class ProvedState(ABC):
    """A steady state in balls of one precision. A subclass has each law that it can enclose."""

    number: Count
    wait: Time
    arrival_rate: arb

    @abstractmethod
    def probability(self, state: object) -> arb:
        """Return the fraction of time in a state, as users write it."""

    @property
    def prob_empty(self) -> arb:
        return self.number.pmf(0)

    @property
    def prob_wait(self) -> arb:
        return self.wait.sf(arb(0))

    @property
    def mean_wait(self) -> arb:
        return self.wait.mean()

    @property
    def mean_number(self) -> arb:
        return self.number.mean()

    @property
    def mean_queue(self) -> arb:
        """Little's law, for the jobs that have not started service."""
        return self.arrival_rate * self.mean_wait

    @property
    def mean_sojourn(self) -> arb:
        """Little's law."""
        return self.mean_number / self.arrival_rate

    def value(self, quantity: Quantity) -> arb:
        """Return a ball that holds a quantity."""
        if quantity.path == "probability":
            return self.probability(quantity.arguments[0])
        name, _, method = quantity.path.partition(".")
        found = getattr(self, name, None)
        if not method and isinstance(found, arb):
            return found
        if isinstance(found, Law) and hasattr(found, method):
            return of_law(found, method, *quantity.arguments)
        raise UnsupportedError(f"there is no enclosure of {quantity.path} for this model")


def of_law(law: Law, method: str, x: Expr | None = None) -> arb:
    """Check the argument of a law's method exactly, and give the values that hold by definition."""
    function = getattr(law, method)
    if x is None:
        return function()
    sign = values.sign(x)
    if method == "moment":
        if not x.is_Integer or sign == -1:
            raise InputError(f"the order of a moment must be an integer, 0 or more, not {x}")
        if x > HIGHEST_MOMENT:
            raise TooLargeError(f"moments go up to order {HIGHEST_MOMENT}, not {x}")
        return function(int(x)) if sign else arb(1)
    if method == "ppf":
        if sign == -1 or values.sign(x - 1) == 1:
            raise InputError(f"q must be a probability, from 0 to 1, not {values.show(x)}")
        if values.is_zero(x - 1):
            raise UnsupportedError("an enclosure of a quantile needs q < 1")
        return function(real(x)) if sign else arb(law.lowest)
    if method == "transform":
        if sign == -1:
            raise UnsupportedError("an enclosure of a transform needs s >= 0")
        return function(real(x)) if sign else arb(1)
    if method == "pgf":
        if values.sign(x**2 - 1) == 1:
            raise UnsupportedError("an enclosure of a generating function needs -1 <= z <= 1")
        return function(real(x))
    if values.sign(x - law.lowest) == -1:
        return arb(int(method == "sf"))
    if isinstance(law, Time):
        return function(real(x))
    n = values.floor(x)
    return arb(0) if method == "pmf" and not values.is_zero(x - n) else function(n)
