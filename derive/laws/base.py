"""What every law of a positive time offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

from derive import values
from derive.errors import InputError
from derive.record import Record
from derive.values import Expr


class Typeset(Record):
    """A part of a model, which a notebook shows as its constructor."""

    def _repr_latex_(self) -> str:
        from derive.output.typeset import latex  # only a display needs the printers

        return f"$\\displaystyle {latex(self)}$"


class Law(Typeset, ABC):
    """The distribution of a positive time. It is immutable, and its parameters are exact or symbolic."""

    @abstractmethod
    def moment(self, n: int) -> Expr:
        """Return E[T^n] as an exact expression, for a whole number ``n``. It may be infinite.

        Raises:
            InputError: If there is no formula for this order, as when it is negative or a fraction.
        """

    @abstractmethod
    def transform(self, s: Expr) -> Expr:
        """Return the Laplace-Stieltjes transform E[exp(-s T)], at a real number or an expression ``s``."""

    @cached_property
    def mean(self) -> Expr:
        """The mean."""
        return self.moment(1)

    @property
    def scv(self) -> Expr:
        """The squared coefficient of variation: the variance over the square of the mean."""
        return self.moment(2) / self.mean**2 - 1


def moment_order(n: object) -> int:
    """Return the order of a moment, for a formula that holds for the orders 0, 1, 2, ... only."""
    if type(n) is int and n >= 0:
        return n
    order = values.exact(n, "the order of a moment")
    if not order.is_Integer or order < 0:
        raise InputError(f"the order of a moment must be an integer, 0 or more, not {values.show(order)}")
    return int(order)


def a_law(value: object, name: str) -> Law:
    """Return ``value`` if it is a law."""
    if not isinstance(value, Law):
        raise InputError(
            f"{name} must be a distribution such as Exponential(1) or Erlang(2, mean=1), not {value!r}"
        )
    return value
