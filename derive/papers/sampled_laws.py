"""Phase-type laws with letters or numbers for their rates, and their transforms at sample points."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cache

import sympy

from derive.laws.phase_type import Erlang, PhaseLaw
from derive.processes.components import Move
from derive.values import Expr

CHECKED_DIGITS = 30
MOST_STAGES_READ = 64
"""The transitions of an Erlang law with more stages are read from a law with few."""
_WORKING_DIGITS = 60


class Phases(PhaseLaw):
    """A law given by its transitions, which may be any expressions."""

    def __init__(self, first: Iterable[Expr], moves: Iterable[Move], last: Iterable[Expr]) -> None:
        self._store(first=tuple(first), moves=tuple(moves), last=tuple(last))

    @property
    def starts(self) -> tuple[Expr, ...]:
        return tuple(self._arguments["first"])

    @property
    def steps(self) -> tuple[Move, ...]:
        return tuple(self._arguments["moves"])

    @property
    def exit_rates(self) -> tuple[Expr, ...]:
        return tuple(self._arguments["last"])


def mapped(law: PhaseLaw, change: Callable[[Expr], Expr]) -> Phases:
    """Return a law with every rate and chance changed."""
    moves = (move._replace(rate=change(move.rate)) for move in law.steps)
    return Phases(map(change, law.starts), moves, map(change, law.exit_rates))


class SampledLaw:
    """A law with numbers for its symbols, whose transform is solved from the balance of its transitions."""

    def __init__(self, law: PhaseLaw, values: Mapping[Expr, Expr]) -> None:
        def in_numbers(small: PhaseLaw) -> Phases:
            return mapped(small, cache(lambda value: value.xreplace(values).evalf(_WORKING_DIGITS)))

        if isinstance(law, Erlang) and not (law.k.is_Integer and law.k <= MOST_STAGES_READ):
            # Each stage after the second multiplies the transform by what the third does.
            k, (two, three) = law.k.xreplace(values), (in_numbers(type(law)(n, law.rate)) for n in (2, 3))
            self._powers = [(two, 3 - k), (three, k - 2)]
        else:
            self._powers = [(in_numbers(law), sympy.S.One)]

    @property
    def mean(self) -> Expr:
        """The mean."""
        return sympy.Add(*(power * law.mean for law, power in self._powers))

    def transform(self, point: Expr) -> Expr:
        """Return the Laplace transform at a number, to more digits than are checked."""
        exact = sympy.Rational(point.evalf(_WORKING_DIGITS))
        return sympy.Mul(*(law.transform(exact) ** power for law, power in self._powers))


def agrees(found: Expr, expected: Expr) -> bool:
    """Say whether two numbers agree to ``CHECKED_DIGITS`` digits."""
    return bool(abs((found / expected).evalf(_WORKING_DIGITS) - 1) < 10.0**-CHECKED_DIGITS)
