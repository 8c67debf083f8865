"""The steady state of a finite chain, and what the two kinds of unbounded chain add to it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
import sympy
from flint import arb

from derive.errors import TooLargeError, UnsupportedError
from derive.models.base import Model
from derive.processes.evaluation import Exact, as_expr, known_sign
from derive.processes.growth import majorant
from derive.processes.observables import Observable, Range
from derive.processes.ruled import NO_WAITS, RuleChain, UnboundedChain, Values
from derive.values import Expr
from numeric.precision.arithmetic import Arithmetic, Array, bits_below_one, whole_numbers
from numeric.rules.balance import Balance
from numeric.separation.structured.tables import Transitions
from numeric.steady_state import MAX_TERMS, Problem, SteadyState, TermTable

MOST_SUMMED = 1_000_000
"""The limit on the states above the boundary that are listed one by one."""

_MOST_WORK = 3e11
_UNDERFLOW = 1e-280


def span_in_bits(rates: Sequence[Exact]) -> int:
    """Return how many bits of the slowest rate are lost when it is added to the fastest."""
    sizes = [
        rate if not isinstance(rate, sympy.Basic) else sympy.Rational(rate.evalf(5)) for rate in set(rates)
    ]
    return bits_below_one(as_expr(min(sizes)) / as_expr(max(sizes))) if sizes else 0


def weighted(A: Arithmetic, chances: Array, weights: Array) -> Array:
    """Return the sum of products, made to show their roundings, and any chance that has underflowed."""
    terms = chances * weights
    size = A.abs(terms).sum() + (_UNDERFLOW * A.abs(weights).sum() if A.hardware else 0)
    return A.with_error(A.midpoint(terms.sum()), size)


class RuleProblem(Problem):
    """A finite chain. Subclasses add the levels above the listed states."""

    process: RuleChain

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        sources, targets, rates = self.process.listed
        self.table = Transitions(
            zip(sources.tolist(), targets.tolist(), [0] * len(rates), rates, strict=True)
        )
        self.balance = self._balance()
        if self.balance.rough_work > _MOST_WORK * (max_terms / MAX_TERMS) ** 3:
            raise TooLargeError(
                f"the {len(self.process.states):,} states of this chain are so widely linked that solving it "
                f"takes about {self.balance.rough_work:.0e} multiplications, past the limit of "
                f"{_MOST_WORK:.0e}; to try it all the same, raise max_terms (--max-terms)"
            )
        if not self._needs_floats():
            self.hardware = ()
        self.observable = lru_cache(maxsize=32)(lambda expr: Observable(self.process, expr))

    def _balance(self) -> Balance:
        return Balance(len(self.process.states), self.table.sources, self.table.targets)

    def _needs_floats(self) -> bool:
        return not self.balance.is_narrow

    def steady_state(self, arithmetic: Arithmetic) -> RuleSteadyState:
        return RuleSteadyState(self, arithmetic)


class ChainSteadyState(SteadyState):
    """The steady state of a ``Process``, which has means in its variables and no waits."""

    process: RuleChain

    @abstractmethod
    def mean(self, expr: Expr) -> Array:
        """Return the mean of an expression in the variables."""

    def lacks(self, quantity: str) -> str:
        if "number" not in quantity:
            return NO_WAITS
        name = self.process.variables[0]
        return f"a Process does not say which variable counts the jobs: ask for mean({name}), or law({name})"

    @property
    def arrival_rate(self) -> Array:
        raise UnsupportedError(NO_WAITS)

    @property
    def mean_sojourn(self) -> Array:
        raise UnsupportedError(NO_WAITS)

    @property
    def terms(self) -> TermTable:
        raise UnsupportedError(
            "a Process is solved without product forms. It has roots if its rules repeat above some level, "
            "and its derivation then shows their weights"
        )


class RuleSteadyState(ChainSteadyState):
    """The probabilities of the listed states, and the means that follow from them."""

    may_cancel = False

    listed: Array

    def __init__(self, problem: RuleProblem, A: Arithmetic) -> None:
        self.arithmetic, self._problem, self.process = A, problem, problem.process
        self._solve()

    def _solve(self) -> None:
        A = self.arithmetic
        found = self._problem.balance.solve(A, self._problem.table.rates(A))
        self.listed = A.midpoint(found / found.sum())

    def mean(self, expr: Expr) -> Array:
        A, observable = self.arithmetic, self._problem.observable(expr)
        if not observable.values:
            return A.ratio(0)
        return weighted(A, self.listed[observable.places], A.array(observable.values))

    def _probability(self, state: Values) -> Array:
        return self.listed[self._problem.process.places[state]]

    def probabilities(self, states: Sequence[object]) -> Array:
        A, chain = self.arithmetic, self._problem.process
        read = map(chain.read, states)
        return np.array([self._probability(s) if chain.occurs(s) else A.ratio(0) for s in read])


class UnboundedSteadyState(RuleSteadyState):
    """A steady state that goes on above the listed states, from the level ``top`` on."""

    may_cancel = True

    @cached_property
    def chain(self) -> UnboundedChain:
        """The description."""
        assert isinstance(self._problem.process, UnboundedChain)
        return self._problem.process

    @property
    def top(self) -> int:
        """The lowest level that is not listed."""
        return self.chain.first + self.chain.reach

    @abstractmethod
    def rows(self, levels: Array) -> Array:
        """Return the probabilities at some levels from ``top`` on, with the axes (level, phase)."""

    @abstractmethod
    def from_level(self, levels: Array) -> Array:
        """Return the probability of each level from ``top`` on or a higher one, by (level, phase)."""

    def up_to_level(self, levels: Array) -> Array:
        """Return the probability of each level from ``top`` on, or a lower one."""
        A = self.arithmetic
        return A.difference(A.ratio(1), self.from_level(levels + 1).sum(-1))

    @abstractmethod
    def pgf_above(self, z: Array) -> Array:
        """Return the sum of ``p(n) * z**n`` over the levels from ``top`` on, where it converges."""

    @property
    @abstractmethod
    def decay_rate(self) -> Array | None:
        """The limit of -log P(level > n)/n, or None if that is infinite."""

    @abstractmethod
    def _is_negligible(self, level: int, degree: int, base: Expr, allowed: arb) -> bool:
        """Say whether the mean of ``n**degree * base**n`` over n >= level >= 1 is below ``allowed``."""

    def _diverges(self, base: Expr) -> UnsupportedError:
        growth = base**self.chain.level
        return UnsupportedError(f"the mean is not known to be finite: the expression grows like {growth}")

    def _above(self, observable: Observable) -> Array:
        """Return the part of a mean that comes from the levels from ``top`` on."""
        return self._summed(observable, observable.ranges)

    def mean(self, expr: Expr) -> Array:
        return super().mean(expr) + self._above(self._problem.observable(expr))

    def _probability(self, state: Values) -> Array:
        if (level := state[self.chain.axis]) < self.top:
            return super()._probability(state)
        return self.rows(whole_numbers([level]))[0, self.chain.phases.index(self.chain.phase(state))]

    def _summed(self, observable: Observable, ranges: Sequence[Range]) -> Array:
        """Add up a mean level by level, until a bound on all that is left is below a rounding."""
        A, chain = self.arithmetic, self.chain
        total, size, count, step = A.ratio(0), A.ratio(0), 0, 16
        level = min((each.start for each in ranges), default=0)
        while ranges:
            if (count := count + step * len(ranges)) > MOST_SUMMED:
                raise TooLargeError(
                    f"the mean of {chain.rules.text(observable.expr)} is summed state by state, and needs "
                    f"more than the limit of {MOST_SUMMED:,}"
                )
            rows, stop = self.rows(whole_numbers(range(level, level + step))), level + step
            cells = [
                (n - level, phase, observable.at(state))
                for phase, start, end, _ in ranges
                for n in range(max(start, level), stop if end is None else min(end, stop))
                if chain.occurs(state := chain.state(n, chain.phases[phase]))
            ]
            if cells := [cell for cell in cells if known_sign(cell[2])]:
                places, phases, values = zip(*cells, strict=True)
                chances, weights = rows[list(places), list(phases)], A.array(values)
                total, size = total + weighted(A, chances, weights), size + A.abs(chances * weights).sum()
            level, step = stop, min(2 * step, 2048)
            ranges = [each for each in ranges if each.end is None or each.end > level]
            if level >= 1 and self._may_stop(level, {each.formula for each in ranges}, arb(size * A.eps)):
                break
        return total

    def _may_stop(self, level: int, formulas: set[Expr], allowed: arb) -> bool:
        bounds = [majorant(formula, self.chain.level, level) for formula in formulas]
        if not bounds or not all(size.is_finite() for size, _, _ in bounds):
            return False
        sizes, degrees, bases = zip(*bounds, strict=True)
        return self._is_negligible(
            level, max(degrees), sympy.Max(*bases), allowed / max(s.upper() for s in sizes)
        )
