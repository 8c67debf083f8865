"""The steady state of a finite chain, or of one whose rules repeat, as linear combinations.

Each low state has an unknown probability, and from the level ``start`` on there are product forms. If a
threshold N is a symbol, the levels between the lowest and those next to N have product forms of their own.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import sympy

from derive.closed_forms.confluent import LOW_POWER, Confluent
from derive.closed_forms.definitions import Block, Names, unrolled
from derive.closed_forms.equilibrium import (
    MASS,
    MOST_STATES,
    ONE,
    Combination,
    Unknown,
    W,
    balance,
    combined,
    constant,
)
from derive.closed_forms.field import Field
from derive.closed_forms.measures import check_count
from derive.closed_forms.modes import Jump, Spectrum
from derive.closed_forms.rules.sums import Part, at_level, polynomial_sum
from derive.errors import TooLargeError
from derive.processes.ruled import UnboundedChain, Values
from derive.processes.thresholds import Levels, Range, Threshold
from derive.values import Expr

_FEW_LEVELS = 40


class _Geometric(NamedTuple):
    """A solution between the low levels and the threshold: ``root**m`` times a polynomial for each phase."""

    root: Expr
    power: Expr
    """Stands for the root to the power of the threshold."""
    polynomials: dict[Values, Expr]


def _power_of_w(exponent: Expr, _: Expr, w: Expr) -> Expr:
    return w**exponent


def _jumps(rules: Threshold, phases: Sequence[Values], level: int) -> list[Jump]:
    """Return the moves at a level on which they repeat, where a threshold is a symbol."""
    levels, found = rules.levels, []
    for source, phase in enumerate(phases):
        for after, target, rate in rules.effects(levels.n, phase, levels.signs(level)):
            by = after - levels.n
            if rate.has(levels.n) or (after.has(levels.n) and (by not in (-1, 0, 1) or target not in phases)):
                raise levels.refusal(levels.n)
            found.append(
                Jump(source, phases.index(target), int(by), rate)
                if by.is_Integer
                else Jump(source, None, 0, rate)
            )
    return found


class LevelLaw:
    """The probabilities of the states. Without ``explicit`` they are in weights that solve equations."""

    def __init__(
        self, rules: Threshold, names: Names, points: Sequence[dict[Expr, Expr]], explicit: bool
    ) -> None:
        self.rules, self.chain, self.levels = rules, rules.chain, rules.levels
        chain, self.field = rules.chain, Field()
        self.phases: Sequence[Values] = []
        """The phases of the product forms."""
        self.start = self.top = 1 + max(state[rules.axis] for state in chain.states)
        """The product forms hold from ``start`` on, and balance each level from ``top`` on by themselves."""
        self.spectrum, states = Spectrum(0, [], self.field), list(chain.states)
        if isinstance(chain, UnboundedChain):
            self.phases = chain.phases
            jumps = [Jump(source, target, jump, rate) for source, target, rate, jump in chain.steps]
            jumps += [Jump(source, None, 0, rate) for source, _, rate in chain.resets]
            first = chain.first
            if rules.symbol is not None:
                jumps, first = (
                    _jumps(rules, self.phases, 2 * self.levels.large),
                    max(first, self.levels.large),
                )
            self.spectrum = Spectrum(len(self.phases), jumps, self.field)
            self.start = first + self.spectrum.delay()
            self.top = self.start + chain.reach
            high = self._states(chain.first, self.top + chain.depth)
            states = [*chain.boundary, *filter(chain.occurs, high)]
        self._powers: dict[Expr, Expr] | None = None
        """In a quantity, a name for each power of W that is high or a symbol, and is not multiplied out."""
        self.between, self.middle = range(0), list[_Geometric]()
        """The levels below a threshold that have product forms of their own, and those product forms."""
        if rules.symbol is not None:
            self._solve_between(states)
        self._sources = [s for s in states if s[rules.axis] not in self.between[2:-2]]
        self.lower = [s for s in states if s[rules.axis] < self.start and s[rules.axis] not in self.between]
        """The states whose probabilities are unknowns."""
        if len(self.lower) > MOST_STATES:
            raise TooLargeError(
                f"the balance equations have {len(self.lower):,} unknowns, and a closed form is written for "
                f"{MOST_STATES} at most: solve gives the numbers"
            )
        if any(len(self.field.coefficients(factor, W)) > 2 for factor, _ in self.spectrum.factors):
            # Formulas in named roots are evaluated at the points, where the powers then need values too.
            points = [
                x | {y.power: y.root.xreplace(x) ** 7 for y in self.middle if y.root != 1} for x in points
            ]
        self.solution = Confluent(self.spectrum, names, points)
        unknowns = [*map(Unknown, self.lower[::-1]), *map(Unknown, range(len(self.middle)))]
        self.solution.solve(unknowns, list(self._equations()), explicit)

    @property
    def blocks(self) -> list[Block]:
        """The definitions of the names in the formulas."""
        return self.solution.blocks

    def _states(self, first: int, end: int) -> list[Values]:
        return [self.rules.state(level, phase) for level in range(first, end) for phase in self.phases]

    def _solve_between(self, states: Sequence[Values]) -> None:
        """Find the product forms between the low levels and the threshold. They take every root."""
        rules, levels, field = self.rules, self.levels, self.field
        middle = levels.large // 2
        for phase in {rules.phase(state) for state in states}:
            for found in levels.ranges(partial(rules.effects, levels.n, phase), states[0][rules.axis]):
                for level, _, _ in found.value or ():
                    if not level.has(levels.n):
                        levels.level(level)
        first, end = levels.highest + 1, min(levels.large - levels.offset, self.start)
        phases = [rules.phase(state) for state in states if state[rules.axis] == middle]
        inner = {state for state in states if first <= state[rules.axis] < end}
        while first < middle and {rules.phase(s) for s in inner if s[rules.axis] == first} != set(phases):
            first += 1
        while end > middle and {rules.phase(s) for s in inner if s[rules.axis] == end - 1} != set(phases):
            end -= 1
        if not phases or any(rules.state(n, p) not in inner for n in range(first, end) for p in phases):
            raise levels.refusal(levels.n)
        spectrum = Spectrum(len(phases), _jumps(rules, phases, middle), field)
        self.between = range(first + spectrum.delay(), end - spectrum.delay(-1))
        if not self.between[2:-2] or not self.between[1] < middle < self.between[-2]:
            raise levels.refusal(levels.n)
        for factor, multiplicity in spectrum.factors:
            if len(coefficients := field.coefficients(factor, W)) > 2:
                raise levels.refusal(levels.n)
            root = -field.expanded(coefficients[0].top) / field.expanded(coefficients[1].top)
            power = ONE if root == 1 else sympy.Dummy("power", positive=True)
            for mode in spectrum.modes(factor, multiplicity):
                polynomials = dict.fromkeys(phases, sympy.S.Zero)
                for (k, place), x in mode.items():
                    polynomials[phases[place]] += levels.n**k * x.as_expr()
                self.middle.append(_Geometric(root, power, polynomials))

    def chance(self, state: Values) -> Combination:
        """Return the probability of a state that occurs, or of any that the product forms cover."""
        level = state[self.rules.axis]
        if level < self.start and level not in self.between:
            return Combination({Unknown(state): ONE})
        return self._sum(Part(self.rules.phase(state), level, level + 1, ONE), self.levels)

    def _equations(self) -> Iterator[Combination]:
        rules, chain, n = self.rules, self.chain, self.levels.n
        inner = self.between[1:-1]
        states = [s for s in self._sources if s[rules.axis] < self.top and s[rules.axis] not in inner]
        flows = balance(lambda state: rules.moves(state).items(), states, self._sources, self.chance)
        for phase, first, end in self._not_listed():
            for level, after, rate in rules.effects(n, phase, self.levels.signs(first)):
                if not level.has(n):
                    target = rules.state(self.levels.level(level), after)
                    flows[target] += self._sum(Part(phase, first, end, rate), self.levels)
        yield from list(flows.values())[1:]
        if isinstance(chain, UnboundedChain):
            absent = (s for s in self._states(self.start, self.top + chain.depth) if not chain.occurs(s))
            yield from map(self.chance, absent)
        yield combined(
            [constant(-ONE), *(self._sum(Part(p, a, None, ONE), self.levels) for p, a in self.firsts.items())]
        )

    def _not_listed(self) -> Iterator[tuple[Values, int, int | None]]:
        """Yield the ranges of states beyond ``_sources``, from which a rule may jump to a fixed level."""
        if isinstance(self.chain, UnboundedChain):
            yield from ((phase, self.top + self.chain.depth, None) for phase in self.phases)
        if self.middle:
            yield from ((phase, self.between[2], self.between[-2]) for phase in self.middle[0].polynomials)

    @cached_property
    def firsts(self) -> dict[Values, int]:
        """The lowest level of each phase."""
        states = [*self._sources, *self._states(self.start, self.start + 1)]
        return {
            self.rules.phase(s): s[self.rules.axis] for s in sorted(states, key=lambda s: -s[self.rules.axis])
        }

    @cached_property
    def _listed(self) -> dict[Values, list[int]]:
        found = defaultdict(list)
        for state in self.lower:
            found[self.rules.phase(state)].append(state[self.rules.axis])
        return found

    def _sum(self, part: Part, levels: Levels) -> Combination:
        """Return the sum of a function of the level, times the probabilities, over a range of levels."""
        phase, first, end, _ = part
        terms = [
            Combination({Unknown(self.rules.state(level, phase)): at_level(part, levels, level)})
            for level in self._listed.get(phase, ())
            if first <= level and (end is None or level < end)
        ]
        between = self.between
        low, high = max(first, between.start), between.stop if end is None else min(end, between.stop)
        for place, (root, power, polynomials) in enumerate(self.middle if low < high else ()):
            if polynomials.get(phase, 0) != 0:
                term = Part(
                    phase,
                    low,
                    high,
                    part.function * polynomials[phase] if part.function is not None else None,
                )
                ends = [levels.exact(level) for level in (low, high)]
                powers = [root ** x.as_coeff_Add()[0] * (ONE if x.is_number else power) for x in ends]
                total = polynomial_sum(term, levels, root, powers)
                terms.append(Combination({Unknown(place): total}))
        if phase in self.phases and (end is None or end > self.start):
            terms.append(Combination({self.phases.index(phase): self._above(part, levels)}))
        return combined(terms)

    def _above(self, part: Part, levels: Levels) -> Expr:
        """Return the sum of a function of the level n, times W**(n - start), within the product forms."""
        first, end, start = max(part.first, self.start), part.end, levels.exact(self.start)

        def power(level: int) -> Expr:
            number, rest = (levels.exact(level) - start).as_coeff_Add()
            check_count(number)
            if self._powers is None or (rest == 0 and number <= LOW_POWER):
                return W**number
            kept = number if rest == 0 else rest
            return W ** (number + rest - kept) * self._powers.setdefault(kept, sympy.Dummy())

        if end is not None and end - first <= _FEW_LEVELS and levels.is_far(first) == levels.is_far(end):
            return sympy.Add(*(at_level(part, levels, m) * power(m) for m in range(first, end)))
        ends = [m for m in (first, end) if m is not None]
        return polynomial_sum(part._replace(first=first), levels, W, list(map(power, ends)))

    def expectation(self, parts: Iterable[Part], levels: Levels) -> Expr:
        """Return the sum of some functions times the probabilities. ``written`` turns it into a formula."""
        levels.exact(self.start)  # a count that is a symbol lies beyond the unknowns
        powers = self._powers = {}
        total = combined(self._sum(part, levels) for part in parts)
        terms = [self.solution.total(total.at(dict.fromkeys(powers.values(), sympy.S.Zero)))]
        for exponent, name in powers.items():
            factor = Combination({key: x.diff(name) for key, x in total.items() if x.has(name)})
            terms.append(self.solution.series(factor, partial(_power_of_w, exponent)))
        return sympy.Add(*terms)

    def by_level(self, k: Expr) -> Iterator[Range[Expr]]:
        """Yield the ranges of levels k, each with one formula for their probability."""
        n, total, between = self.levels.n, self.solution.total, self.between
        for level in range(min(self.firsts.values()), self.start):
            if level == between.start and between:
                sums = (sympy.Add(*x.polynomials.values()).xreplace({n: k}) for x in self.middle)
                terms = (
                    total(Combination({Unknown(i): x})) * self.middle[i].root ** k for i, x in enumerate(sums)
                )
                yield Range(level, between.stop, sympy.Add(*terms))
            elif level not in between:
                parts = (Part(phase, level, level + 1, ONE) for phase in self.firsts)
                yield Range(level, level + 1, self.expectation(parts, self.levels))
        exponent = k - self.levels.exact(self.start)
        tail = self.solution.series(Combination({MASS: ONE}), partial(_power_of_w, exponent))
        yield Range(self.start, None, tail)

    def is_zero(self, expr: Expr) -> bool:
        """Say whether a result of ``expectation`` is known to be zero."""
        return self.solution.explicit and self.solution.roots.is_zero(self.field(unrolled(expr)))

    def with_powers(self, expr: Expr) -> Expr:
        """Return a formula with the powers of the threshold written out."""
        symbol = self.rules.symbol
        return expr.xreplace({x.power: sympy.factor(x.root) ** symbol for x in self.middle if x.root != 1})

    def written(self, expr: Expr, variables: set[Expr]) -> Expr:
        """Return a result of ``expectation`` as it is shown."""
        return self.with_powers(self.solution.written(expr, variables))
