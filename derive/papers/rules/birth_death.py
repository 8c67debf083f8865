"""The steps for a chain that moves by one: the flows across a cut, their product, and its sums."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import mpmath
import sympy

from derive import proofs
from derive.closed_forms.definitions import Definition
from derive.closed_forms.evaluation import number
from derive.closed_forms.factors import samples_at
from derive.closed_forms.rules.birth_death import BirthDeathLaw, Segment
from derive.closed_forms.rules.formulas import mean_of
from derive.closed_forms.rules.stable import StableRegion
from derive.closed_forms.rules.sums import vanishes
from derive.errors import listed
from derive.output.standard import special_functions
from derive.papers.rules.balance import Balance, step
from derive.papers.rules.solution import measures_of
from derive.processes.drift import Trend
from derive.steps import Evidence, Step
from derive.text.conditions import Indicator
from derive.values import Expr

_MOST_TERMS, _DIGITS = 3000, 12


def _is_one(ratio: Expr) -> bool:
    """Say whether a quotient of powers, factorials and products is 1."""
    table = {}
    for product in ratio.atoms(sympy.Product):
        ((index, first, last),) = product.limits
        if last.is_Symbol:  # take the last factor out
            table[product] = sympy.Product(
                product.function, (index, first, last - 1)
            ) * product.function.subs(index, last)
    ratio = ratio.xreplace(table)
    return vanishes(ratio - 1) or vanishes(sympy.gammasimp(sympy.powsimp(ratio.rewrite(sympy.gamma))) - 1)


class _Steps:
    """The steps for one chain."""

    def __init__(self, balance: Balance, law: BirthDeathLaw, region: StableRegion) -> None:
        self.balance, self.law, self.region = balance, law, region
        self.n, self.exact = balance.n, balance.levels.exact
        self.long = [x for x in law.segments if x.end is None or x.end > x.first + 1 or law.moves_by_one]
        """The segments that have a ratio."""
        self.base = balance.chance(self.exact(law.segments[0].first), law.segments[0].phase)

    def _rates(self, level: int, segment: Segment) -> tuple[Expr, Expr]:
        """Return the rate up from n, and the rate down from n + 1, as the rules give them at a level."""
        n, effects, last = self.n, self.balance.effects, self.balance.last
        up, down = (
            sympy.Add(
                *(
                    rate
                    for to, _, rate in effects[min(m, last), segment.phase]
                    if self._target(to, m) == m + way
                )
            )
            for m, way in ((level, 1), (level + 1, -1))
        )
        return up, down.xreplace({n: n + 1})

    def _target(self, to: Expr, level: int) -> int:
        return level + int(to - self.n) if to.has(self.n) else self.balance.levels.level(to)

    def _cuts(self, segment: Segment) -> range:
        """Return the levels of a segment that the balance equations list, and that have one above them."""
        last = self.balance.last + self.balance.is_endless
        return range(
            segment.first, max(last, segment.first + 1) if segment.end is None else min(segment.end, last)
        )

    def cuts(self) -> Step:
        balance, n = self.balance, self.n
        chances = [[balance.chance(m, x.phase) for m in (n, n + 1)] for x in self.long]
        shown = [
            proofs.equation(b, sympy.factor(x.ratio) * a)
            for x, (a, b) in zip(self.long, chances, strict=True)
        ]
        spans = listed(
            [balance.span(x.first, None if x.end is None else self._cuts(x).stop) for x in self.long]
        )
        reason = (
            f"Adding up the balance equations shows that the flow from {n} to {n} + 1 equals the flow back. "
            f"For {spans}{', in that order' if len(shown) > 1 else ''}:"
        )

        def holds(segment: Segment, ratio: Expr, level: int) -> bool:
            up, down = self._rates(level, segment)
            gap = ratio * down - up
            return vanishes(gap) or (level < balance.last and vanishes(gap.xreplace({n: self.exact(level)})))

        def proof(given: list[Expr]) -> Evidence:
            ratios = (proofs.defined(x, b) / a for x, (a, b) in zip(given, chances, strict=True))
            pairs = zip(self.long, ratios, strict=True)
            facts = (all(holds(x, ratio, m) for m in self._cuts(x)) for x, ratio in pairs)
            return proofs.established(facts, "the ratio is the rate up over the rate down, on each level")

        return step("local_balance", shown, reason, proof, balance.names_of_steps)

    def stability(self) -> Step:
        n, ratio = self.n, sympy.factor(self.long[-1].ratio)
        value, limit = Trend(n, ratio, sympy.S.One).limit(ratio), sympy.Limit(ratio, n, sympy.oo)
        shown = [proofs.equation(limit, value), *([] if value == 0 else [proofs.less(value, 1)])]
        reason = "By the ratio test, the probabilities have a finite sum if their ratio tends to less than 1"
        reason += ", as it does at all rates." if value == 0 else "."

        def proof(given: list[Expr]) -> Evidence:
            found = sympy.limit(ratio.xreplace({n: (x := sympy.Dummy(positive=True))}), x, sympy.oo)
            facts = [given[0].lhs == limit, vanishes(given[0].rhs - found), given[1:] == shown[1:]]
            return proofs.established(facts, "the limit was taken exactly")

        return step("stability", shown, reason, proof, ["local_balance"])

    def product(self) -> Step:
        balance, law, n = self.balance, self.law, self.n
        segments = [x for x in law.segments if x in self.long or x is not law.segments[0]]
        places = [n if x in self.long else self.exact(x.first) for x in segments]
        letters = [balance.chance(m, x.phase) for x, m in zip(segments, places, strict=True)]
        shown = [
            proofs.equation(p, self.base * law.weight(x, m))
            for p, x, m in zip(letters, segments, places, strict=True)
        ]
        spans = listed([balance.span(x.first, x.end) for x in self.long])
        low = "" if law.moves_by_one else "The lowest states follow from their balance equations. "
        reason = (
            f"{low}Multiplying the ratios gives, for {spans}{', in that order' if self.long[1:] else ''}:"
        )

        def proof(given: list[Expr]) -> Evidence:
            formulas = {x: proofs.defined(y, p) for x, y, p in zip(segments, given, letters, strict=True)}

            def chance(level: int, phase: tuple[int, ...]) -> Expr:
                own = (
                    x
                    for x in segments
                    if x.phase == phase and x.first <= level < (level + 1 if x.end is None else x.end)
                )
                return (
                    formulas.get(next(own, law.segments[0]), self.base)
                    .xreplace({n: self.exact(level)})
                    .doit()
                )

            ratios = [formulas[x].xreplace({n: n + 1}) / (formulas[x] * x.ratio) for x in self.long]
            ratios.append(chance(law.segments[0].first, law.segments[0].phase) / self.base)
            for x in self.long[:-1]:
                assert x.end is not None
                ratios.append(chance(x.end, x.phase) / formulas[x].xreplace({n: self.exact(x.end)}).doit())
            facts = list(map(_is_one, ratios))
            for level in () if law.moves_by_one else range(law.segments[0].first, self.long[-1].first + 1):
                for equation in balance.equations_at(level):
                    residual = proofs.residual(equation).doit()
                    states = {p: tuple(map(int, p.indices)) for p in residual.atoms(sympy.Indexed)}
                    table = {
                        p: chance(s[balance.rules.axis], balance.rules.phase(s)) for p, s in states.items()
                    }
                    facts.append(vanishes(residual.xreplace(table)))
            return proofs.established(facts, "each formula has the right ratio and the right first value")

        return step("product", shown, reason, proof, ["local_balance"])

    @cached_property
    def _sample(self) -> dict[Expr, Expr]:
        threshold = self.balance.rules.symbol
        return self.region.points[0] | (
            {threshold: sympy.Integer(self.balance.levels.least + 2)} if threshold else {}
        )

    def _term_by_term(self, averaged: list[Expr]) -> list[mpmath.mpf] | None:
        """Return the first probability and some means at one point, or None if that takes too many terms."""
        rules, point, sums = self.balance.rules, self._sample, [mpmath.mpf(0)] * (len(averaged) + 1)
        for segment in self.law.segments:
            first = int(self.exact(segment.first).xreplace(point))
            end = first + _MOST_TERMS if segment.end is None else int(self.exact(segment.end).xreplace(point))
            weight, ratio = number(segment.weight.xreplace(point), {}), segment.ratio.xreplace(point)
            for level in range(first, end):
                state = dict(
                    zip(rules.rules.state, map(sympy.Integer, rules.state(level, segment.phase)), strict=True)
                )
                values = [1, *(int(x.xreplace(state)) for x in averaged)]
                sums = [total + weight * value for total, value in zip(sums, values, strict=True)]
                if level + 1 < end:
                    weight *= (factor := number(ratio, {self.n: mpmath.mpf(level)}))
                    if segment.end is None and factor < 1 and weight < mpmath.eps * min(filter(None, sums)):
                        break
            else:
                if segment.end is None:
                    return None
        return [1 / sums[0], *(total / sums[0] for total in sums[1:])]

    def measures(self) -> Step:
        law, averaged = self.law, measures_of(self.balance)
        if law.moves_by_one:  # the lowest level is one state
            averaged = {letter: x for letter, x in averaged.items() if not isinstance(x, Indicator)}
        raw = {self.base: 1 / law.total} | {x: mean_of(law, y, law.levels) for x, y in averaged.items()}
        shown = [proofs.equation(letter, law.written(value, {self.n})) for letter, value in raw.items()]
        names = {block.name: block.value for block in law.blocks if isinstance(block, Definition)}
        shown += [proofs.equation(*pair) for pair in names.items()]
        known = special_functions(sympy.Tuple(*shown))
        reason = "The probabilities sum to 1, which gives the first of them, and then the means."
        reason += f" The sums lead to {listed(known)}." if known else ""

        def proof(given: list[Expr]) -> Evidence:
            values = [proofs.defined(x, letter) for x, letter in zip(given, [*raw, *names], strict=True)]
            spelt = [value.xreplace(names) for value in values]
            gaps = (x - law.spelt(y) for x, y in zip(spelt, [*raw.values(), *names.values()], strict=True))
            exact = proofs.established(
                map(vanishes, gaps), "the sums were reduced exactly to the series that define these functions"
            )
            if exact.status == "failed" or sympy.Tuple(*spelt).has(sympy.oo):
                return exact
            with mpmath.workdps(20 * _DIGITS):
                (known,) = samples_at([self._sample])
                found = [number(value, known).real for value in spelt[: len(raw)]]
            with mpmath.workdps(2 * _DIGITS):
                if (sums := self._term_by_term(list(averaged.values()))) is None:
                    return exact
                agree = [abs(x - y) <= 10.0**-_DIGITS * abs(y) for x, y in zip(found, sums, strict=True)]
            return proofs.confirmed(lambda: exact, proofs.checked(agree, "term by term, at one point"))

        rests_on = ["product", *(["stability"] if self.balance.is_endless else [])]
        return step("measures", shown, reason, proof, rests_on)


def steps(balance: Balance, law: BirthDeathLaw, region: StableRegion) -> Iterator[Step]:
    """Yield the steps that follow the balance equations."""
    own = _Steps(balance, law, region)
    yield own.cuts()
    if balance.is_endless:
        yield own.stability()
    yield from (own.product(), own.measures())
