"""A function of the state whose mean is wanted: its exact values, and its formulas at the higher levels."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from derive.errors import InputError, ProductFormError
from derive.processes.boxes import NotWholeError, in_states
from derive.processes.evaluation import Exact, Piece, as_expr, compiled, known_sign, pieces, plain, sign
from derive.processes.growth import growth
from derive.processes.ruled import RuleChain, UnboundedChain, Values
from derive.values import Expr


class Range(NamedTuple):
    """A formula in the level, which holds in one phase from ``start`` to below ``end``, or for ever."""

    phase: int
    start: int
    end: int | None
    formula: Expr


class Monomial(NamedTuple):
    """The term ``factor * n**degree * base**n``."""

    factor: Expr
    degree: int
    base: Expr


@lru_cache(maxsize=4096)
def monomials(formula: Expr, n: Expr) -> list[Monomial] | None:
    """Return the terms of a formula, or None if it is no sum of such terms with positive bases."""

    def fits(part: Expr) -> bool:
        base, exponent = part.as_base_exp()
        if base == n:
            return bool(exponent.is_Integer and exponent > 0)
        return bool(base.is_number and base.is_positive and not exponent.diff(n).has(n))

    terms = sympy.Add.make_args(sympy.expand(formula))
    if not all(fits(part) for term in terms for part in sympy.Mul.make_args(term) if part.has(n)):
        return None
    return [
        Monomial(found.factor, int(found.power), found.base) for found in (growth(term, n) for term in terms)
    ]


class Observable:
    """An expression in the variables of a chain.

    Raises:
        InputError: If it has no real value in some state that occurs.
    """

    def __init__(self, chain: RuleChain, expr: Expr) -> None:
        self._chain, self.expr, self._function = chain, expr, compiled(expr, chain.variables)
        found = self._in_listed_states()
        self.places = np.flatnonzero(found != 0)
        """The listed states in which it is not 0."""
        self.values: list[Exact] = found[self.places].tolist()

    def _in_listed_states(self) -> NDArray[Any]:
        chain = self._chain
        if chain.columns.dtype != object:
            with suppress(NotWholeError):
                return in_states(self.expr, chain.variables, chain.columns) + np.zeros(len(chain.states), int)
        return np.fromiter(map(self.at, chain.states), object, len(chain.states))

    @cached_property
    def ranges(self) -> list[Range]:
        """Where it is not 0 above the listed states."""
        return self._ranges(self._chain) if isinstance(self._chain, UnboundedChain) else []

    def at(self, state: Values) -> Exact:
        """Return the value in a state."""
        try:
            value = self._function(state, sign)
            known_sign(value)  # refuses a number that is not real
        except ProductFormError as error:
            text = self._chain.rules.text(self.expr)
            raise type(error)(
                f"{text} has no value in the state {self._chain.show(state)}: {error}"
            ) from None
        return plain(value)

    @property
    def vanishes(self) -> bool:
        """Whether it is 0 in every state that occurs."""
        return not self.values and not self.ranges

    @cached_property
    def changes_sign(self) -> bool:
        """Whether it is positive in some listed states and negative in others."""
        return len(set(map(known_sign, set(self.values)))) > 1

    def _ranges(self, chain: UnboundedChain) -> list[Range]:
        n, top = chain.level, chain.first + chain.reach
        used = [self.expr.has(variable) for variable in chain.phase(chain.variables)]

        @cache
        def formulas(phase: Values) -> Sequence[Piece[Expr]]:
            return pieces(lambda sign: as_expr(self._function(chain.state(n, phase), sign)), n, top)

        found = []
        for number, phase in enumerate(chain.phases):
            own = formulas(tuple(value * is_used for value, is_used in zip(phase, used, strict=True)))
            for (start, formula), end in zip(own, [*(piece.start for piece in own[1:]), None], strict=True):
                horizon = start + len(chain.pattern.levels)
                levels = range(start, horizon if end is None else min(horizon, end))
                state = next(filter(chain.occurs, (chain.state(level, phase) for level in levels)), None)
                if formula == 0 or state is None:
                    continue
                self.at(state)
                if formula is None:
                    raise InputError(f"{chain.rules.text(self.expr)} has no value from level {start} on")
                found.append(Range(number, start, end, formula))
        return found
