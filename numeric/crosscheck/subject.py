"""What the checks of a model are given, and how they are listed."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import mpmath

from derive.models.base import Model
from derive.text.quantities import Quantity, parse_quantity
from numeric.crosscheck.report import Outcome
from numeric.solution import Solution

Plan: TypeAlias = Iterable[tuple[str, Callable[[], Outcome]]]
"""Named checks that have not run yet. One that raises ``Undecided``, or that is refused, is skipped."""


class Undecided(ArithmeticError):
    """A check is too large to run, or too inexact to tell right from wrong. The message says which."""


@dataclass(frozen=True)
class Subject:
    """A model with numbers for its symbols, and the two solutions of it that are to be checked."""

    model: Model
    digits: int
    solve: Callable[[int | None], Solution] = field(repr=False)
    asked: tuple[Quantity, ...] = ()
    """The quantities that are to be verified besides the solution's summary."""
    built_in: bool = True
    """Whether the cross-check has transitions of its own for the model."""

    @cached_property
    def default(self) -> Solution:
        """The solution with 10 digits, in floats."""
        return self.solve(None)

    @cached_property
    def precise(self) -> Solution:
        """The solution with ``digits`` digits."""
        return self.solve(self.digits)

    @cached_property
    def shown(self) -> list[Quantity]:
        """The measures on which the verdict is given."""
        return list(dict.fromkeys([*map(parse_quantity, self.default.summary()), *self.asked]))

    @cached_property
    def load(self) -> mpmath.mpf:
        """The load that the model states, with 30 digits of its distance from 1. It guides the methods."""
        load = mpmath.mpmathify(self.model.load.evalf(30))
        if load < 0.5:
            return load
        return mpmath.fsub(1, (1 - self.model.load).evalf(30, maxn=10_000), exact=True)
