"""What a family's checks are given, and what they hand back."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

from numeric.crosscheck.report import Outcome
from numeric.solution import Solution

Plan: TypeAlias = Iterable[tuple[str, Callable[[], Outcome]]]
"""Named checks that have not run yet. One that raises ``Undecided`` or a refusal is skipped."""


class Undecided(ArithmeticError):
    """A check is too large to run, or too inexact to tell right from wrong. The message says which."""


@dataclass(frozen=True)
class Subject:
    """A model with numbers for its symbols, and the two solutions of it that are to be checked."""

    model: Any
    digits: int
    solve: Callable[[int | None], Solution] = field(repr=False)

    @cached_property
    def default(self) -> Any:
        """The solution with 10 digits, in floats."""
        return self.solve(None)

    @cached_property
    def precise(self) -> Any:
        """The solution with ``digits`` digits."""
        return self.solve(self.digits)
