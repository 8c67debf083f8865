"""A birth-death chain whose rates keep changing: each probability is the one before it times a ratio.

A sum over the levels ends where the ratios are proved to stay below some r < 1 for ever, so that a geometric
series bounds the rest.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import sympy
from flint import arb

from derive import values
from derive.errors import TooLargeError
from derive.processes.evaluation import Exact, as_expr, compiled, sign
from derive.processes.growth import ball, is_positive_from
from derive.processes.observables import Range
from derive.processes.ruled import BirthDeath
from derive.values import Expr
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.precision.arithmetic.multiprecision import to_rational
from numeric.rules.steady_state import MOST_SUMMED, RuleProblem, UnboundedSteadyState


class BirthDeathProblem(RuleProblem):
    """The listed states, and the exact ratios above them."""

    process: BirthDeath

    def _needs_floats(self) -> bool:
        return False

    @cached_property
    def _ratios(self) -> list[Exact]:
        return []

    def ratios(self, count: int) -> list[Exact]:
        """Return at least so many ratios p(n + 1)/p(n), from the level ``first`` on."""
        chain, known = self.process, self._ratios
        if count > MOST_SUMMED:
            raise TooLargeError(f"the levels are listed one by one, and this needs more than {MOST_SUMMED:,}")
        ratio = compiled(chain.trend.ratio, [chain.level])
        known += [ratio([chain.first + k], sign) for k in range(len(known), count)]
        return known

    @cached_property
    def limit_of_ratios(self) -> Expr:
        """What the ratios tend to."""
        return self.process.trend.limit(self.process.trend.ratio)

    def steady_state(self, arithmetic: Arithmetic) -> BirthDeathSteadyState:
        return BirthDeathSteadyState(self, arithmetic)


class BirthDeathSteadyState(UnboundedSteadyState):
    """The probabilities from the level ``first`` on, listed as far as they have been needed."""

    _problem: BirthDeathProblem

    def _solve(self) -> None:
        super()._solve()
        self._levels = [self.listed[-1]]
        A, total = self.arithmetic, 1 + self._from(self.top)
        self.listed, self._levels = (
            A.midpoint(self.listed / total),
            [A.midpoint(p / total) for p in self._levels],
        )

    def _up_to(self, level: int) -> Array:
        """Return the probabilities from ``top`` up to a level."""
        self._extend(level)
        return np.array(self._levels[1 : level - self.chain.first + 1], object)

    def _extend(self, level: int) -> None:
        count, known = level - self.chain.first, self._levels
        for ratio in self._problem.ratios(count)[len(known) - 1 : count]:
            known.append((known[-1] * self.arithmetic.number(ratio)).mid())

    def _from(self, level: int) -> Array:
        one = sympy.S.One
        return self._summed(self._problem.observable(one), [Range(0, level, None, one)])

    def rows(self, levels: Array) -> Array:
        self._extend(int(levels.max()))
        return np.array([[self._levels[level - self.chain.first]] for level in levels])

    def from_level(self, levels: Array) -> Array:
        low, high = int(levels.min()), int(levels.max())
        chances = np.append(self._up_to(high - 1)[low - self.top :], self._from(high))
        return np.cumsum(chances[::-1])[::-1][levels - low, None]

    def up_to_level(self, levels: Array) -> Array:
        return self.listed.sum() + np.cumsum(self._up_to(int(levels.max())))[levels - self.top]

    def pgf_above(self, z: Array) -> Array:
        return np.array([self._power_sum(each) for each in z])

    def _power_sum(self, z: Array) -> Array:
        A, end = self.arithmetic, max(self.top, 0) + 16
        modulus = to_rational(arb(A.abs(z)))
        while True:
            terms = self._up_to(end - 1) * np.array([z**n for n in range(self.top, end)])
            if self._is_negligible(end, 0, modulus, (size := A.abs(terms).sum()) * A.eps):
                return A.with_error(A.midpoint(terms.sum()), size)
            end *= 2

    @property
    def decay_rate(self) -> Array | None:
        limit = self._problem.limit_of_ratios
        return None if limit == 0 else self.arithmetic.number(-sympy.log(limit))

    def _is_negligible(self, level: int, degree: int, base: Expr, allowed: arb) -> bool:
        problem, n, trend = self._problem, self.chain.level, self._problem.process.trend
        if values.at_least(problem.limit_of_ratios * base, 1):
            raise self._diverges(base)
        first_term = self.rows(np.array([level]))[0, 0] * arb(level) ** degree * ball(base) ** level
        if not first_term < allowed:
            return False
        widening = base * sympy.Rational(level + 1, level) ** degree  # of n**degree * base**n, at most
        now = as_expr(problem.ratios(level - self.chain.first + 1)[level - self.chain.first])
        bound = (sympy.Max(now, problem.limit_of_ratios) + 1 / widening) / 2
        gap = ball(1 - bound * widening)
        slack = bound * trend.death.xreplace({n: n + 1}) - trend.birth
        return bool(gap > 0 and first_term < allowed * gap and is_positive_from(slack, n, level))
