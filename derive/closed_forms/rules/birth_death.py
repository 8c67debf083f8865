"""The steady state of a chain that moves by one: p(n + 1) = p(n) birth(n)/death(n + 1)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import mpmath
import sympy

from derive.closed_forms.definitions import Block, Definition, Names, Recursion, unrolled
from derive.closed_forms.equilibrium import MOST_STATES, Combination, balance
from derive.closed_forms.evaluation import Values as Numbers
from derive.closed_forms.field import CONSTANT, Field, solve
from derive.closed_forms.measures import check_count
from derive.closed_forms.root_names import in_partial_fractions
from derive.closed_forms.rules.sums import (
    ONE,
    Hypergeometric,
    Part,
    at_level,
    defined,
    in_powers,
    polynomial_sum,
    vanishes,
    without_z,
)
from derive.closed_forms.tidy import Tidier, size
from derive.errors import TooLargeError, UnsupportedError
from derive.processes.evaluation import Sign
from derive.processes.ruled import BirthDeath, UnboundedChain, Values
from derive.processes.thresholds import Levels, Range, Threshold
from derive.values import Expr

_FEW_TERMS, _SHORT_SERIES = 12, 8


class Segment(NamedTuple):
    """Levels of a phase on which p(n + 1)/p(n) is one formula. ``weight`` is in proportion to p(first)."""

    phase: Values
    first: int
    end: int | None
    weight: Expr
    ratio: Expr


def moves_by_one(rules: Threshold) -> bool:
    """Say whether a chain has one variable, and every transition changes it by one."""
    chain = rules.chain
    if len(chain.variables) > 1:
        return False
    return all(abs(target[0] - state[0]) == 1 for state in chain.states for target in chain.moves(state))


def _gathered(total: Expr, names: list[Expr]) -> Expr:
    """Write the terms of a sum that have one of the names as a factor as one multiple of it."""
    for name in names:
        if len(terms := [x for x in sympy.Add.make_args(total) if name in sympy.Mul.make_args(x)]) > 1:
            total += name * sympy.Add(*(x / name for x in terms)) - sympy.Add(*terms)
    return total


class BirthDeathLaw:
    """The probabilities as products of ratios, and their sums."""

    def __init__(self, rules: Threshold, names: Names, samples: list[Numbers]) -> None:
        self.rules, self.levels, self._names = rules, rules.levels, names
        self._samples, self._index = samples, names.symbol("i", integer=True)
        self._series: dict[Expr, Expr] = {}
        """A symbol for each infinite series, in known functions."""
        self._sums: dict[Expr, int] = {}
        """The number of each finite sum that has a name."""
        self.blocks: list[Block] = []
        self.moves_by_one = moves_by_one(rules)
        self.segments = list(self._products() if self.moves_by_one else self._after_a_boundary())
        self.firsts = {segment.phase: segment.first for segment in reversed(self.segments)}
        """The lowest level of each phase."""

    def _ratios(self) -> Iterator[tuple[int, int | None, Expr]]:
        """Yield the ranges of levels with one formula for the ratio, as far as the chain goes."""
        rules, n, chain = self.rules, self.levels.n, self.rules.chain
        last = None if isinstance(chain, UnboundedChain) else chain.states[-1][0]

        def ratio(sign: Sign) -> Expr:
            up, down = (
                sympy.Add(*(rate for level, _, rate in rules.effects(at, (), sign) if level == to))
                for at, to in ((n, n + 1), (n + 1, n))
            )
            return up / down

        for first, end, value in self.levels.ranges(ratio, chain.states[0][0]):
            if last is None or first < last:
                assert value is not None  # the description has met these rates
                yield first, last if last is not None and (end is None or end > last) else end, value

    def _products(self) -> Iterator[Segment]:
        levels, joined = self.levels, list[tuple[int, int | None, Expr]]()

        def agree(one: Expr, other: Expr, first: int, end: int | None) -> bool:
            at = {levels.n: levels.exact(first)} if end == first + 1 else {}
            return bool(sympy.cancel(one.xreplace(at) - other.xreplace(at)) == 0)

        for first, end, ratio in self._ratios():
            if joined and agree(joined[-1][2], ratio, first, end):
                joined[-1] = joined[-1][0], end, joined[-1][2]
            elif joined and agree(joined[-1][2], ratio, *joined[-1][:2]):
                joined[-1] = joined[-1][0], end, ratio
            elif joined and agree(joined[-1][2], ratio, first, first + 1):  # as with Min(n, c)
                joined[-1:] = (joined[-1][0], first + 1, joined[-1][2]), (first + 1, end, ratio)
            else:
                joined.append((first, end, ratio))
        if not joined:
            joined.append((only := self.rules.chain.states[0][0], only, ONE))
        weight = ONE
        for place, (first, end, ratio) in enumerate(joined, 1):
            # The last ratio of a finite chain leads to its last state.
            stop = end + 1 if end is not None and place == len(joined) else end
            yield (segment := Segment((), first, stop, weight, ratio))
            weight = weight if end is None else self.weight(segment, levels.exact(end))

    def _after_a_boundary(self) -> Iterator[Segment]:
        """Solve the listed states as a finite chain. The product starts at the last of them."""
        chain, rules = self.rules.chain, self.rules
        assert isinstance(chain, BirthDeath)
        if rules.symbol is not None:
            raise self.levels.refusal(rules.symbol)
        if len(chain.states) > MOST_STATES:
            raise TooLargeError(f"a closed form takes {MOST_STATES} states below the product: use solve")
        listed, tidy = dict.fromkeys(chain.states), Tidier(Field(), self._samples)
        flows = balance(
            lambda state: (move for move in chain.moves(state).items() if move[0] in listed),
            listed,
            listed,
            lambda state: Combination({state: ONE}),
        )
        equations = [Combination({chain.states[0]: ONE, CONSTANT: -ONE}), *list(flows.values())[1:]]
        rows = [{key: tidy.field(x) for key, x in row.items()} for row in equations]
        weights = solve(rows, chain.states[::-1], tidy.field)
        for state in chain.states:
            level, is_last = state[rules.axis], state[rules.axis] == chain.first
            end, ratio = (None, chain.trend.ratio) if is_last else (level + 1, ONE)
            yield Segment(rules.phase(state), level, end, tidy.element(weights[state]), ratio)

    def weight(self, segment: Segment, level: Expr) -> Expr:
        """Return what is in proportion to the probability of a level of a segment, or of its end."""
        n, first = self.levels.n, self.levels.exact(segment.first)
        check_count(level - first)
        if (terms := Hypergeometric.of(segment.ratio, n)) is not None:
            return segment.weight * terms.shifted(first).term(level - first, falling=segment.end is not None)
        index = self._names.symbol("j", integer=True)
        return segment.weight * unrolled(
            sympy.Product(segment.ratio.xreplace({n: index}), (index, first, level - 1))
        )

    def _sum(self, segment: Segment, part: Part, levels: Levels) -> Expr:
        """Return the sum of a function times the weights, over a range within one segment."""
        n, first, end = levels.n, levels.exact(part.first), part.end
        count = sympy.oo if end is None else levels.exact(end) - first
        if (
            end is not None
            and count.is_Integer
            and (count <= _FEW_TERMS or not segment.ratio.free_symbols - {n})
        ):
            check_count(count)
            each, weight = [], self.weight(segment, first)
            for level in range(part.first, end):
                each.append(at_level(part, levels, level) * weight)
                weight *= segment.ratio.xreplace({n: levels.exact(level)}) if level + 1 < end else 1
            return sympy.Add(*each)
        if not segment.ratio.has(n):
            powers = [self.weight(segment, levels.exact(m)) for m in (part.first, end) if m is not None]
            return polynomial_sum(part, levels, segment.ratio, powers)
        terms = Hypergeometric.of(segment.ratio, n)
        if terms is not None and end is None:
            part, z = without_z(part, levels)
            polynomial = sympy.Add(*(c * (first + n) ** k for k, c in enumerate(in_powers(part, levels))))
            total = self._infinite(terms.shifted(first)._replace(x=terms.x * z), polynomial)
            return self.weight(segment, first) * z**first * total
        is_polynomial = defined(part.function).is_polynomial(n)
        if (
            terms is not None
            and len(terms.above) != len(terms.below)
            and is_polynomial
            and count.free_symbols
        ):
            return self._finite(segment, terms, part, levels)
        term = defined(part.function).xreplace({n: self._index}) * self.weight(segment, self._index)
        if end is None:
            in_powers(without_z(part, levels)[0], levels)  # the sum of any other function may diverge
        if end is None and not self.blocks:
            self.blocks.append(Recursion("the series is not a known function, and solve sums it."))
        return sympy.Sum(term, (self._index, first, first + count - 1))

    def _finite(self, segment: Segment, terms: Hypergeometric, part: Part, levels: Levels) -> Expr:
        """Reduce the sum of a polynomial times the weights to that of the weights, and terms at the ends."""
        assert part.end is not None
        n, i, first, end = levels.n, self._index, levels.exact(part.first), levels.exact(part.end)
        (g, coefficients), (up, down) = terms.reduced(defined(part.function), n), terms.sides(n)
        if part.end == self.segments[-1].end:  # the formula for the weights stops at the last state
            last = levels.exact(part.end - 1)
            found = g.subs(n, end) * up.subs(n, last) * self.weight(segment, last)
        else:
            found = (g * down).subs(n, end) * self.weight(segment, end)
        found -= (g * down).subs(n, first) * self.weight(segment, first)
        for order, c in enumerate(coefficients):
            found += c * sympy.Sum(i**order * self.weight(segment, i), (i, first, end - 1))
        return found

    def _infinite(self, terms: Hypergeometric, polynomial: Expr) -> Expr:
        if len(terms.above) == len(terms.below) and terms.x == 1:
            raise UnsupportedError(
                "the probabilities do not fall geometrically, so their moments may be infinite"
            )
        n = self.levels.n
        g, coefficients = terms.reduced(polynomial, n)
        constant = -(g * terms.sides(n)[1]).subs(n, 0)
        for order, c in enumerate(coefficients):
            series = terms.series(order)
            is_plain = series.is_rational_function() or size(series) < _SHORT_SERIES
            constant += c * (
                series if is_plain else self._series.setdefault(series, sympy.Dummy(positive=True))
            )
        return constant

    def _weighted(self, parts: Iterable[Part], levels: Levels) -> Expr:
        terms = []
        for part in parts:
            for segment in (segment for segment in self.segments if segment.phase == part.phase):
                ends = [end for end in (part.end, segment.end) if end is not None]
                within = part._replace(first=max(part.first, segment.first), end=min(ends, default=None))
                if within.end is None or within.first < within.end:
                    terms.append(self._sum(segment, within, levels))
        return sympy.Add(*terms)

    @cached_property
    def total(self) -> Expr:
        """The sum of all the weights."""
        return self._weighted(
            (Part(phase, first, None, ONE) for phase, first in self.firsts.items()), self.levels
        )

    def expectation(self, parts: Iterable[Part], levels: Levels) -> Expr:
        """Return the sum of some functions times the probabilities. ``written`` turns it into a formula."""
        last = self.segments[-1]
        levels.exact(last.end or last.first)  # a count that is a symbol lies beyond the other segments
        return self._weighted(parts, levels) / self.total

    def by_level(self, k: Expr) -> Iterator[Range[Expr]]:
        """Yield the ranges of levels k, each with one formula for their probability."""
        for segment in self.segments:
            yield Range(segment.first, segment.end, self.weight(segment, k) / self.total)
        if segment.end is not None:
            yield Range(segment.end, None, sympy.S.Zero)

    def spelt(self, expr: Expr) -> Expr:
        """Return a result of ``expectation`` with its series written out."""
        return expr.xreplace({name: series for series, name in self._series.items()})

    def is_zero(self, expr: Expr) -> bool:
        """Say whether a result of ``expectation`` is known to be zero."""
        return vanishes(self.spelt(expr))

    def _in_parts(self, expr: Expr) -> Expr:
        """Return a formula in partial fractions, in which each sum and each weight stays whole."""
        weights = [x.weight for x in self.segments if x.weight.has(sympy.factorial)]
        names = {x: sympy.Dummy(positive=True) for x in (*sympy.ordered(expr.atoms(sympy.Sum)), *weights)}
        ones = dict.fromkeys(names.values(), mpmath.mpf(1))
        tidy = Tidier(Field(), [{**sample, **ones} for sample in self._samples])
        found = in_partial_fractions(tidy.field(expr.subs(list(names.items()))), tidy)
        found = found.replace(lambda x: x.is_Add, lambda x: _gathered(x, list(names.values())))
        return found.xreplace({name: x for x, name in names.items()})

    def written(self, expr: Expr, variables: set[Expr]) -> Expr:
        """Return a result of ``expectation`` as it is shown. A long series that recurs gets a name."""
        tidy = Tidier(Field(), self._samples)
        with suppress(TooLargeError):
            if expr.has(sympy.Sum, *variables):
                ways = [tidy(expr, variables | {self._index})]
                ways += [] if expr.has(*variables) else [self._in_parts(expr)]
                expr = min(ways, key=size)
            else:
                expr = min(in_partial_fractions(tidy.field(expr), tidy), expr, key=size)
        for place, (series, name) in enumerate(self._series.items(), 1):
            if expr.count(name) > 1 or (expr.has(name) and variables):
                named = Definition(self._names.symbol("A" if place == 1 else f"A_{place}"), series)
                self.blocks += [] if named in self.blocks else [named]
                expr = expr.xreplace({name: named.name})
        for total in sympy.ordered(expr.atoms(sympy.Sum)):
            if expr.count(total) > 1 and not total.has(sympy.oo, *variables):
                place = self._sums.setdefault(total, len(self._sums) + 1)
                named = Definition(self._names.symbol("S" if place == 1 else f"S_{place}"), total)
                self.blocks += [] if named in self.blocks else [named]
                expr = expr.xreplace({total: named.name})
        return self.spelt(expr)
