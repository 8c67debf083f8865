"""What the checks of every family have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from derive.text.quantities import SCALARS
from numeric.crosscheck.agreement import Numbers, compare, mp
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Subject, Undecided

CHAIN_DIGITS = 10

MEASURES = tuple(name for name in SCALARS if name != "load")
"""The scalars that a solution has to work out."""


class Checks(ABC):
    """The checks of one model. A check is a method that takes a solution."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self.model = subject, subject.model

    @abstractmethod
    def plan(self) -> Plan:
        """List the checks."""

    @abstractmethod
    def measures(self, source: Any) -> Numbers:
        """Return the quantities of a solution that are compared."""

    def for_both(self, name: str, check: Callable[[Any], Outcome]) -> Plan:
        """List a check for the solution with many digits, and for the default one."""
        yield name, lambda: check(self.subject.precise)
        yield f"{name}, default", partial(check, self.subject.default)

    def default_digits(self) -> Outcome:
        default, precise = self.subject.default, self.subject.precise
        found, required = self.measures(default), min(precise.digits, default.digits)
        return compare(found, self.measures(precise), required, f"{len(found)} measures of the two solutions")


def against_floats(
    found: Numbers, digits: int, expected: Numbers, twins: Callable[[], Sequence[Numbers]], what: str
) -> Outcome:
    """Compare a solution's numbers, which have ``digits``, with those of a chain in float64."""
    with np.errstate(all="ignore"):
        return compare(found, expected, min(digits, CHAIN_DIGITS), what, twins)


def typical_times(mean: Any, chance: Any, shares: Sequence[float]) -> list[float]:
    """Return round multiples of the mean of a wait, given that it is positive, which has this ``chance``."""
    typical = abs(mp(mean) / (mp(chance) or 1))
    if not 1e-300 < typical < 1e300:
        raise Undecided("the waits are outside the range of float64")
    return [float(f"{float(typical) * share:.2g}") for share in shares]
