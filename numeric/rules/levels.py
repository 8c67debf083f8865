"""A level process that is given by rules.

Above the boundary, p(n) follows from the levels below it by the matrix of ``structured.factor``, which needs
neither irreducible phases nor distinct roots. A jump to a fixed level is a loss there. With the flows that
come back from above as transitions of their own, the listed states are a finite chain.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
from flint import arb

from derive.errors import TooLargeError
from derive.models.base import Model
from derive.processes.drift import Drift
from derive.processes.growth import ball
from derive.processes.observables import Monomial, Observable, monomials
from derive.processes.ruled import RepeatingLevels
from derive.values import Expr
from numeric.mixtures.laws import CountLaw
from numeric.mixtures.sums import forward_differences
from numeric.precision.arithmetic import Arithmetic, Array, Imprecise, bits_below_one, whole_numbers
from numeric.rules.balance import Balance
from numeric.rules.steady_state import RuleProblem, UnboundedSteadyState, span_in_bits, weighted
from numeric.separation.structured.collisions import Determinant
from numeric.separation.structured.factor import Factor
from numeric.separation.structured.sparse import gather
from numeric.separation.structured.tables import Interior, Transitions
from numeric.steady_state import MAX_TERMS

_SMALL_BLOCK = 24
"""Up to so many rows, python-flint solves the repeating levels at once, and floats are not tried."""

_MOST_LOST_BITS = 30


class _Phases(Interior):
    """The blocks of the repeating levels, in which a jump to a fixed level leaves for good."""

    def __init__(self, chain: RepeatingLevels) -> None:
        self.reach, self.depth, self.width = chain.reach, max(chain.depth, 1), len(chain.phases)
        self.table = Transitions((step.source, step.target, step.jump, step.rate) for step in chain.steps)
        self.resets = Transitions(
            (source, chain.places[state], 0, rate) for source, state, rate in chain.resets
        )

    def blocks(self, A: Arithmetic, keep: Array | slice = slice(None)) -> dict[int, Array]:
        blocks, diagonal = super().blocks(A, keep), np.diag_indices(self.width)
        losses = gather(A, self.resets.sources, self.resets.rates(A), self.width)
        # A slow rate loses the same bits in every run when it is added to a fast one.
        blocks[0][diagonal] = A.perturb(blocks[0][diagonal] - losses)
        return blocks


class LevelProblem(RuleProblem):
    """The exact transitions of a level process, and the ways back from above its listed states."""

    process: RepeatingLevels

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        chain = self.process
        flows = (drift.rough_flows for drift in chain.drifts if isinstance(drift, Drift))
        crowding = max((bits_below_one(1 - up / down) for up, down in flows), default=0)
        self.spare_bits = crowding + span_in_bits(self.phases.table.exact + self.phases.resets.exact)
        if self.spare_bits > _MOST_LOST_BITS:
            self.hardware = ()

    @property
    def block(self) -> int:
        """The number of rows of the matrices that the repeating levels are solved with."""
        return len(self.process.phases) * max(self.process.reach, self.process.depth)

    def _needs_floats(self) -> bool:
        return self.block > _SMALL_BLOCK or super()._needs_floats()

    def _balance(self) -> Balance:
        chain, width = self.process, len(self.process.phases)
        self.limit(self.block, "phases, counted once for each level of the longest jump")
        self.phases, top = _Phases(chain), chain.first + chain.reach
        self.falls = Transitions(
            (above * width + step.source, chain.places[target], 0, step.rate)
            for step in chain.steps
            for above in range(-step.jump)
            if (target := chain.state(top + above + step.jump, chain.phases[step.target])) in chain.places
        )
        """From the states above the listed ones, numbered level by level, down to those."""
        self.entered = np.unique(np.append(self.falls.targets, self.phases.resets.targets))
        highest = (chain.state(level, phase) for level in range(chain.first, top) for phase in chain.phases)
        numbers = np.array([chain.places.get(state, -1) for state in highest])
        self.slots = np.flatnonzero(numbers >= 0)
        """Which of the states from the first repeating level on occur, and ``highest`` their numbers."""
        self.highest = numbers[self.slots]
        sources = np.append(self.table.sources, np.repeat(self.highest, len(self.entered)))
        targets = np.append(self.table.targets, np.tile(self.entered, len(self.highest)))
        return Balance(len(chain.states), sources, targets)

    @property
    def floats_only(self) -> bool:
        """Whether the matrices are too large for python-flint."""
        return 3 * self.block > max(self.max_terms, MAX_TERMS)

    @cached_property
    def determinant(self) -> Determinant:
        """What lists the roots. No other quantity needs them."""
        return Determinant(self.phases, self.phases.resets)

    def steady_state(self, arithmetic: Arithmetic) -> LevelSteadyState:
        if self.floats_only and not arithmetic.hardware:
            raise TooLargeError(
                f"this needs more digits or a wider range than floats have, and the limit for that is "
                f"{max(self.max_terms, MAX_TERMS) // 3:,} phases, not {self.block:,}; to try it all the "
                f"same, raise max_terms (--max-terms) to {3 * self.block:,}"
            )
        return LevelSteadyState(self, arithmetic)


class LevelSteadyState(UnboundedSteadyState):
    """From the first repeating level on, p(first + n) = a T**n X."""

    _problem: LevelProblem

    @property
    def condition_probes(self) -> Sequence[Array]:
        return self._factor.condition_probes

    @property
    def roots(self) -> Array:
        return self._problem.determinant.values(self.arithmetic)

    def _returns(self) -> Array:
        """Return the rates from the highest listed states, through higher levels, to those ``entered``."""
        A, problem, factor = self.arithmetic, self._problem, self._factor

        def into(moves: Transitions, size: int) -> Array:
            places = moves.sources * len(problem.entered) + np.searchsorted(problem.entered, moves.targets)
            return gather(A, places, moves.rates(A), size * len(problem.entered)).reshape(size, -1)

        onward = factor.continuation()
        found = A.matmul(onward, into(problem.falls, onward.shape[1]))
        if self.chain.resets:
            columns = factor.summed(into(problem.phases.resets, len(onward)).T)
            for _ in range(self.chain.reach):
                columns = factor.step(columns)
            found = found + columns.T
        return A.abs(found[problem.slots])  # a rounding may stand in place of a zero

    def _solve(self) -> None:
        A, problem = self.arithmetic, self._problem
        self._factor = Factor(A, problem.phases)
        self._columns = cache(self._sums)
        solve = problem.balance.solve_with_range if problem.floats_only else problem.balance.solve
        found = solve(A, np.append(problem.table.rates(A), self._returns()))
        self._weights = A.zeros(len(self._factor.vectors))
        self._weights[problem.slots] = found[problem.highest]
        total = found.sum() + self.from_level(whole_numbers([self.top])).sum()
        self.listed, self._weights = A.midpoint(found / total), A.midpoint(self._weights / total)

    def _onward(self, levels: Array) -> Array:
        return self._factor.onward(self._weights, whole_numbers([int(n) - self.chain.first for n in levels]))

    def rows(self, levels: Array) -> Array:
        return self._onward(levels)[:, : len(self.chain.phases)]

    def from_level(self, levels: Array) -> Array:
        return self.arithmetic.matmul(self._onward(levels), self._columns(1, 0).T)

    @cached_property
    def _tail(self) -> CountLaw:
        """The probabilities of the levels from ``top`` on, as those of the counts from 1 on."""
        row = self._onward(whole_numbers([self.top]))[0]
        return self._factor.count_law(self.arithmetic.zeros(1), row, self._factor.masses)

    def pgf_above(self, z: Array) -> Array:
        return self._tail.pgf(z) * z ** (self.top - 1)

    @property
    def decay_rate(self) -> Array | None:
        return self._tail.decay_rate

    @cached_property
    def _scaled(self) -> Callable[[Expr], Array]:
        """For a base q, the transpose of (I - q T)^-1, if the sum of the powers of q T converges to it."""
        A, unit = self.arithmetic, self.arithmetic.eye(len(self._weights))

        def inverse(base: Expr) -> Array:
            if A.hardware and base > 1:  # it would magnify what has underflowed
                raise Imprecise("the weights grow too fast for floats")
            found = A.solve_refined(unit - A.number(base) * self._factor.step(unit), unit)
            if not A.finite(found).all() or not (A.midpoint(found.sum(0)) > 0).all():
                raise self._diverges(base)
            return found

        return cache(inverse)

    def _sums(self, base: Expr, order: int) -> Array:
        """Return (q T)**order (I - q T)**-(order + 1) X for the base q, with the axes (phase, weight)."""
        A, factor = self.arithmetic, self._factor
        columns = factor.step(self._columns(base, order - 1)) if order else factor.vectors.T
        if base == 1:
            return factor.summed(columns)
        return A.matmul(columns, self._scaled(base)) * (A.number(base) if order else 1)

    def _closed(self, tails: Sequence[tuple[int, int, Monomial]]) -> Array:
        """Return the sum of the means of monomials, each in one phase and from one level on.

        By Newton's series, (start + k)**degree is the sum over j of its j-th difference times C(k, j).
        """
        A, starts = self.arithmetic, sorted({start for _, start, _ in tails})
        rows = dict(zip(starts, self._onward(whole_numbers(starts)), strict=True))
        chances, weights = [], []
        for phase, start, (factor, degree, base) in tails:
            scale = A.number(factor) * (1 if base == 1 else A.number(base) ** start)
            differences = forward_differences((start + k) ** degree for k in range(degree + 1))
            for order, difference in enumerate(differences):
                chances.append((rows[start] * self._columns(base, order)[phase]).sum())
                weights.append(scale * A.ratio(difference))
        return weighted(A, np.array(chances), np.array(weights))

    def _above(self, observable: Observable) -> Array:
        tails, others = [], []
        for each in observable.ranges:
            terms = monomials(each.formula, self.chain.level)
            if terms is None or (each.end is not None and any(term.base != 1 for term in terms)):
                others.append(each)
                continue
            tails += [(each.phase, each.start, term) for term in terms]
            if each.end is not None:
                tails += [(each.phase, each.end, term._replace(factor=-term.factor)) for term in terms]
        return (self._closed(tails) if tails else 0) + self._summed(observable, others)

    def _is_negligible(self, level: int, degree: int, base: Expr, allowed: arb) -> bool:
        term = Monomial(base**0, degree, base if base > 1 else base**0)
        rest = arb(self._closed([(phase, level, term) for phase in range(len(self.chain.phases))]))
        return bool(rest * (1 if base > 1 else ball(base) ** level) <= allowed)
