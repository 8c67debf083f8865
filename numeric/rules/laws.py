"""The law of one variable of a chain, which may be bounded, be negative, and skip values."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, cached_property
from operator import methodcaller
from typing import Any

import numpy as np

from derive import values
from derive.errors import InputError
from derive.pickles import Reduction
from derive.processes.ruled import RuleChain, UnboundedChain
from derive.values import Expr
from numeric.answers import Answers, Arguments, ComplexArguments, Points
from numeric.distributions import CountDistribution
from numeric.mixtures.laws import CountLaw
from numeric.precision.arithmetic import Array, whole_numbers
from numeric.rules.steady_state import RuleSteadyState, UnboundedSteadyState, weighted
from numeric.separation.structured.sparse import gather
from numeric.steady_state import SteadyState


class Support:
    """The values that a variable takes. For the level, ``listed`` has those in the listed states only."""

    def __init__(self, chain: RuleChain, symbol: Expr) -> None:
        self.chain, self.symbol, place = chain, symbol, chain.variables.index(symbol)
        taken = [state[place] for state in chain.states]
        self.is_level = isinstance(chain, UnboundedChain) and place == chain.axis
        if isinstance(chain, UnboundedChain) and not self.is_level:
            taken += [chain.state(0, phase)[place] for phase in chain.phases]
        self.listed, self.places = np.unique(np.array(taken, object), return_inverse=True)
        """The values in order, and the place among them of each listed state and then of each phase."""
        self.lowest, self.highest = self.listed[0], math.inf if self.is_level else self.listed[-1]

    def __contains__(self, value: int) -> bool:
        if self.is_level and isinstance(self.chain, UnboundedChain) and value > self.listed[-1]:
            return value >= self.chain.first + self.chain.reach and bool(self.chain.pattern.at(value))
        place = bisect_left(self.listed, value)
        return place < len(self.listed) and self.listed[place] == value


class VariableLaw(CountLaw):
    """The law in one arithmetic. Arguments are whole numbers within the range of the support."""

    def __init__(self, solved: RuleSteadyState, support: Support) -> None:
        self.arithmetic, self._solved, self._support = solved.arithmetic, solved, support

    @cached_property
    def _masses(self) -> Array:
        """The probability of each listed value, and last that of all higher ones."""
        solved, support = self._solved, self._support
        chances, places = solved.listed, support.places
        if isinstance(solved, UnboundedSteadyState):
            above = solved.from_level(whole_numbers([solved.top]))[0]
            chances = np.append(chances, above)
            places = np.append(places, np.full(len(chances) - len(places), len(support.listed)))
        return gather(self.arithmetic, places, chances, len(support.listed) + 1)

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """The sums of the masses up to each place, and from each place on."""
        return np.cumsum(self._masses), np.cumsum(self._masses[::-1])[::-1]

    def _look_up(self, n: Array, table: Array, method: str) -> Array:
        solved, found = (
            self._solved,
            table[np.searchsorted(self._support.listed, n.astype(object), "right") - 1],
        )
        if self._support.is_level and isinstance(solved, UnboundedSteadyState):
            high = np.asarray(n >= solved.top, bool)
            if high.any() and method == "cdf":
                found[high] = solved.up_to_level(n[high])
            elif high.any():
                found[high] = (
                    solved.rows(n[high]) if method == "pmf" else solved.from_level(n[high] + 1)
                ).sum(-1)
        return found

    def pmf(self, n: Array) -> Array:
        occurs = [count in self._support for count in n.tolist()]
        return np.where(occurs, self._look_up(n, self._masses, "pmf"), self.arithmetic.ratio(0))

    def sf(self, n: Array) -> Array:
        return self._look_up(n, self._sums[1][1:], "sf")

    def cdf(self, n: Array) -> Array:
        return self._look_up(n, self._sums[0], "cdf")

    def moment(self, order: int) -> Array:
        return self._solved.mean(self._support.symbol**order)

    def pgf(self, z: Array) -> Array:
        A, solved = self.arithmetic, self._solved
        powers = np.array([[x**n for n in self._support.listed] for x in z])
        found = np.array([weighted(A, self._masses[:-1], row) for row in powers])
        if self._support.is_level and isinstance(solved, UnboundedSteadyState):
            return found + solved.pgf_above(z)
        return found

    @cached_property
    def decay_rate(self) -> Array | None:
        solved = self._solved
        return (
            solved.decay_rate if self._support.is_level and isinstance(solved, UnboundedSteadyState) else None
        )

    def variance(self) -> Array:
        return self.arithmetic.difference(self.moment(2), self.moment(1) ** 2)


class VariableDistribution(CountDistribution):
    """The distribution of a variable of a ``Process``. Its range is from ``ppf(0)`` to ``ppf(1)``."""

    def __init__(self, answers: Answers, support: Support, law: Callable[[SteadyState], CountLaw]) -> None:
        super().__init__(answers, f"law({support.symbol})", cache(law))
        self._support = support

    def __reduce__(self) -> Reduction:
        return methodcaller("law", str(self._support.symbol)), (self._answers.solve_call,)

    @property
    def _is_constant(self) -> bool:
        return bool(self._support.lowest == self._support.highest)

    def var(self) -> Any:
        """Return the variance."""
        return self._answers.publish(0) if self._is_constant else super().var()

    def std(self) -> Any:
        """Return the standard deviation."""
        return self._answers.publish(0) if self._is_constant else super().std()

    def pgf(self, z: object) -> Any:
        """Return E[z**N], as for any count. A variable that may be negative has none at 0."""
        if self._support.lowest < 0 and ComplexArguments(z, "z").equals(0).any():
            raise InputError(
                f"{self._support.symbol} may be negative, so its generating function has a pole at 0"
            )
        return super().pgf(z)

    def _at(self, method: str, n: Points, before: float, after: float) -> Any:
        given, support = Arguments(n, "n"), self._support
        known, counts = np.where(given.floats < 0, before, after).astype(float), [0] * given.floats.size
        for place in np.flatnonzero(np.isfinite(given.floats)).tolist():
            counts[place] = count = values.floor(exact := given.exact(place))
            if method == "pmf":
                known[place] = np.nan if exact == count and count in support else 0
            else:
                known[place] = (
                    before if count < support.lowest else after if count >= support.highest else np.nan
                )

        def quantity(solved: SteadyState, places: Array) -> Array:
            return getattr(self._law(solved), method)(whole_numbers([counts[place] for place in places]))

        return self._answers.at(known, quantity, f"{self._name}.{method}", given.shape)

    def _quantile(self, q: Expr) -> float:
        support = self._support
        if q in (0, 1):
            return float("inf") if q and support.is_level else int(support.highest if q else support.lowest)
        return int(support.lowest + super()._quantile(q))

    def _guess(self, q: Expr) -> int:
        return super()._guess(q) if self._support.is_level and self._support.lowest == 0 else 0

    def _reaches(self, q: Expr, at: Callable[[SteadyState], Array]) -> bool:
        """The search for a quantile counts from the least value."""
        n = self._support.lowest + int(self._answers.precision.any_run(at)[0])
        return bool(n >= self._support.highest) or super()._reaches(q, lambda _: whole_numbers([n]))
