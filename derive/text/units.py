"""The arrival rate, the mean service time and the load of a queue, of which any two give the third."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import sympy

from derive import values
from derive.errors import InputError
from derive.text.bounded import substitute
from derive.values import Expr

RHO = sympy.Symbol("rho", positive=True)
_WORDS = ("the arrival rate", "the mean service time", "the load")


class Units(NamedTuple):
    """What is known of the three. The load is per server."""

    arrival_rate: Expr | None = None
    mean_service: Expr | None = None
    load: Expr | None = None

    def completed(self, servers: Expr, own: Units) -> Units:
        """Return all three. The means that the laws have of their ``own`` come first, and the load last.

        What these leave open is as in shorthand: the mean service time is 1, and the load is ``rho``.
        """
        rate = self.arrival_rate if own.arrival_rate is None else own.arrival_rate
        mean = self.mean_service if own.mean_service is None else own.mean_service
        offered = servers * (RHO if self.load is None else self.load)
        if mean is None:
            follows = rate is not None and (self.load is not None or own.arrival_rate is not None)
            mean = offered / rate if follows and rate is not None else sympy.S.One
        rate = offered / mean if rate is None else rate
        return Units(rate, mean, rate * mean / servers)

    def confirm(self, found: Units, table: Mapping[Expr, Expr]) -> None:
        """Refuse what was given besides the two that fixed a queue, unless the queue agrees with it.

        ``table`` has the values of the symbols that have one.
        """
        for words, given, actual in zip(_WORDS, self, found, strict=True):
            if given is None or actual is None or given == actual:
                continue
            given, actual = (substitute(x, dict(table)) for x in (given, actual))
            gap = given - actual
            if values.is_zero(gap if gap.is_number else sympy.cancel(gap)):
                continue
            if words == "the load":
                cause = "the arrival rate, the mean service time and the number of servers make it"
                cure = "Any two of the arrival rate, the mean service time and the load give the third"
            else:
                cause, cure = (
                    "the parameters of its distribution make it",
                    "Such a distribution has a mean of its own",
                )
            known = values.show(actual) if actual.is_number else "depend on other values"
            raise InputError(
                f"{words} is given as {values.show(given)}, but {cause} {known}. {cure}: leave {words} out"
            )
