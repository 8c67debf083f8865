"""The product forms, their weights and the measures. Each is put back into the balance equations."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import sympy

from derive import proofs
from derive.closed_forms.equilibrium import ONE, Combination, Unknown, W
from derive.closed_forms.rules.formulas import mean_of
from derive.closed_forms.rules.sums import Part, polynomial_sum
from derive.closed_forms.tidy import size
from derive.errors import TooLargeError
from derive.papers.rules.balance import Balance, step
from derive.papers.rules.spectral import Spectral
from derive.papers.wording import listed
from derive.processes.ruled import Values
from derive.steps import Evidence, Step
from derive.text.conditions import Indicator
from derive.values import Expr

_MOST_WEIGHTS, _MOST_NAMED, _LONGEST = 12, 4, 6000


class Term(NamedTuple):
    """A ``weight`` times ``root**(n - origin)`` times a polynomial in n for each phase."""

    weight: Expr
    root: Expr
    origin: Expr
    polynomials: Mapping[Values, Expr]
    value: Expr
    """The weight, before it is tidied."""


class Stretch(NamedTuple):
    """The levels on which the probabilities are a sum of terms."""

    first: int
    end: int | None
    terms: Sequence[Term]


def measures_of(balance: Balance) -> dict[Expr, Expr]:
    """Return the letter for each measure, with what it is the mean of."""
    state, lowest = balance.rules.rules.state, next(iter(balance.effects))[0]
    mean, empty = sympy.Function(balance.names.symbol("E").name), balance.names.symbol("P_0")
    found = {mean(variable): variable for variable in state}
    found[empty] = Indicator(sympy.Eq(balance.n, lowest, evaluate=False))
    return found


class Solved:
    """The steps that solve a finite chain, or one whose rules repeat."""

    def __init__(self, spectral: Spectral) -> None:
        self.balance, self.law, self._letters = spectral.balance, spectral.law, spectral.letters
        self.n, self.levels = self.balance.n, self.balance.levels
        self._roots = {letter: root for root, letter in self._letters.items()}
        self._powers: dict[tuple[Expr, Expr], Expr] = {}
        self._stretches: dict[str, Stretch] = {}
        self._values: dict[Expr, Expr] = {}

    def steps(self) -> Iterator[Step]:
        """Yield the steps whose formulas are short enough to show."""
        law, solution = self.law, self.law.solution
        weights = sum(len(term.roots) for term in solution.terms)
        if weights > _MOST_WEIGHTS or any(len(f.roots) > _MOST_NAMED for f in solution.roots.families):
            return
        if law.phases:
            self._stretches["product_forms"] = Stretch(law.start, None, list(self._high_terms()))
        if law.middle:
            terms = list(self._middle_terms())
            self._stretches["product_forms_below_the_threshold"] = Stretch(
                law.between.start, law.between.stop, terms
            )
        last = []
        with suppress(TooLargeError):
            last = [self._boundary(), self._measures()] if solution.explicit else []
        if sum(size(each.statement) for each in last) > _LONGEST:
            last = []
        yield from (self._product_forms(name, is_last=not last) for name in self._stretches)
        yield from last

    def _high_terms(self) -> Iterator[Term]:
        solution, origin, count = self.law.solution, self.levels.exact(self.law.start), 0
        for place, term in enumerate(solution.terms):
            for root, value in zip(term.roots, solution.weights(place), strict=True):
                letter, polynomials = self._letters[root], dict.fromkeys(self.law.phases, sympy.S.Zero)
                for (k, phase), x in term.mode.items():
                    entry = solution.roots.tidy.element(x).xreplace({W: letter})
                    polynomials[self.law.phases[phase]] += entry * (self.n - origin) ** k
                count += 1
                yield Term(self.balance.names.base("a")[count], letter, origin, polynomials, value)

    def _middle_terms(self) -> Iterator[Term]:
        for place, (root, _, polynomials) in enumerate(self.law.middle):
            value = self.law.solution.total(Combination({Unknown(place): ONE}))
            shown = {phase: sympy.factor(x) for phase, x in polynomials.items()}
            yield Term(self.balance.names.base("b")[place + 1], root, sympy.S.Zero, shown, value)

    def _formula(self, stretch: Stretch, phase: Values) -> Expr:
        terms = (
            t.weight * t.polynomials.get(phase, 0) * t.root ** (self.n - t.origin) for t in stretch.terms
        )
        return sympy.Add(*(sympy.powsimp(term, combine="exp") for term in terms))

    def _vanishes(self, expr: Expr, values: Mapping[Expr, Expr]) -> bool:
        """Say whether the equations of the roots reduce an expression to zero, at some values."""

        def split(power: Expr) -> Expr:
            steps = sympy.expand(power.exp).as_coefficients_dict()
            base = sympy.factor(power.base.xreplace(self._roots))
            names = {x: base if x == 1 else self._powers.setdefault((base, x), sympy.Dummy()) for x in steps}
            return sympy.Mul(*(names[x] ** k for x, k in steps.items()))

        plain = expr.xreplace(values).replace(lambda x: x.is_Pow and not x.exp.is_number, split)
        self.law.field.renew()
        return self.law.solution.roots.is_zero(self.law.field(plain.xreplace(self._roots)))

    def _product_forms(self, name: str, is_last: bool) -> Step:
        balance, n, stretch = self.balance, self.n, self._stretches[name]
        phases = list(stretch.terms[0].polynomials) if stretch.terms else self.law.phases
        shown = [proofs.equation(balance.chance(n, phase), self._formula(stretch, phase)) for phase in phases]
        weights = [term.weight for term in stretch.terms]
        roots = "Each root" if stretch.end is None else "Below the threshold every root counts, and each"
        reason = f"{roots} gives a solution of the balance equations"
        if any(x.has(n) for term in stretch.terms for x in term.polynomials.values()):
            reason += f", and a repeated root gives more, with powers of {n}"
        letters = listed([f"{x.base}_{x.indices[0]}" for x in weights] or ["none"])
        reason += f". With weights {letters}, for {balance.span(stretch.first, stretch.end)}:"
        if is_last:
            reason = f"{reason[:-1]}. The boundary fixes the weights, which are too long to show."
        inside = balance.last if stretch.end is None else self.levels.large // 2
        (run,) = (r for r in balance.runs if r.first <= inside and (r.end is None or inside < r.end))

        def proof(given: list[Expr]) -> Evidence:
            formulas = {
                x: proofs.defined(y, balance.chance(n, x)) for x, y in zip(phases, given, strict=True)
            }
            table = {
                chance: formulas[balance.rules.phase(chance.indices)].xreplace(
                    {n: chance.indices[balance.rules.axis]}
                )
                for equation in run.equations.values()
                for chance in equation.atoms(sympy.Indexed)
            }
            residuals = [proofs.residual(equation).xreplace(table) for equation in run.equations.values()]
            # Multiples of a solution are solutions too, but they would give the weights another meaning.
            residuals += [formulas[phase] - self._formula(stretch, phase) for phase in phases]
            facts = (self._vanishes(residual, {}) for residual in residuals)
            return proofs.established(facts, "put into the balance equations, with symbols for the weights")

        rests_on = ["roots"] if stretch.end is None and self._letters else balance.names_of_steps
        return step(name, shown, reason, proof, rests_on)

    def _written(self, raw: Expr) -> Expr:
        self.law.field.renew()
        named = {
            root: letter for root, letter in self._letters.items() if root in self.law.solution.roots.names
        }
        return self.law.with_powers(self.law.solution.in_names(raw, set())).xreplace(named)

    def _chance(self, level: int, phase: Values) -> Expr:
        """Return the probability of a state in the letters of the boundary and the weights."""
        for stretch in self._stretches.values():
            if stretch.first <= level and (stretch.end is None or level < stretch.end):
                return self._formula(stretch, phase).xreplace({self.n: self.levels.exact(level)})
        state = self.balance.rules.state(level, phase)
        return (
            self.balance.chance(self.levels.exact(level), phase) if state in self.law.lower else sympy.S.Zero
        )

    def _sum(self, part: Part) -> Expr:
        """Return the sum of a polynomial in the level, times the probabilities of a phase."""
        rules, levels, (phase, first, end, function) = self.balance.rules, self.levels, part
        assert function is not None
        low = (state[rules.axis] for state in self.law.lower if rules.phase(state) == phase)
        found = [
            function.xreplace({self.n: levels.exact(m)}) * self._chance(m, phase)
            for m in low
            if first <= m and (end is None or m < end)
        ]
        for stretch in self._stretches.values():
            ends = [max(first, stretch.first), *sorted(x for x in (end, stretch.end) if x is not None)[:1]]
            for term in stretch.terms if len(ends) == 1 or ends[0] < ends[1] else ():
                within = Part(
                    phase, ends[0], ends[1] if ends[1:] else None, function * term.polynomials.get(phase, 0)
                )
                powers = [term.root ** (levels.exact(m) - term.origin) for m in ends]
                found.append(term.weight * polynomial_sum(within, levels, term.root, powers))
        return sympy.Add(*found)

    def _in_weights(self, expr: Expr) -> Expr:
        """Put the product forms into the probabilities and the sums of a balance equation."""
        rules, table = self.balance.rules, {}
        for total in expr.atoms(sympy.Sum):
            ((index, first, last),), (chance,) = total.limits, total.function.atoms(sympy.Indexed)
            end = None if last is sympy.oo else self.levels.level(last) + 1
            function = (total.function / chance).xreplace({index: self.n})
            table[total] = self._sum(
                Part(rules.phase(chance.indices), self.levels.level(first), end, function)
            )
        for chance in (x for x in expr.atoms(sympy.Indexed) if not x.has(self.balance.index)):
            table[chance] = self._chance(
                self.levels.level(chance.indices[rules.axis]), rules.phase(chance.indices)
            )
        return expr.xreplace(table)

    def _mean(self, expr: Expr) -> Expr:
        rules, terms = self.balance.rules, []
        for phase, first in self.law.firsts.items():
            value = expr.xreplace(dict(zip(rules.others, map(sympy.Integer, phase), strict=True)))
            if isinstance(value, Indicator):
                terms.append(self._chance(int(value.args[0].rhs), phase))
            else:
                terms.append(self._sum(Part(phase, first, None, value)))
        return sympy.Add(*terms)

    def _boundary(self) -> Step:
        balance, law, rules = self.balance, self.law, self.balance.rules
        raw = {term.weight: term.value for stretch in self._stretches.values() for term in stretch.terms}
        for state in law.lower:
            letter = balance.chance(self.levels.exact(state[rules.axis]), rules.phase(state))
            raw[letter] = law.solution.total(law.chance(state))
        self._values = {letter: self._written(value) for letter, value in raw.items()}
        # Only the levels whose neighbours all follow one sum of product forms are balanced already.
        levels = [
            m
            for m in range(min(law.firsts.values()), max(law.top, balance.last))
            if m not in law.between[1:-1]
        ]
        equations = [x for level in levels for x in balance.equations_at(level)]

        def proof(given: list[Expr]) -> Evidence:
            values = {x: proofs.defined(y, x) for x, y in zip(self._values, given, strict=True)}
            residuals = [*(self._in_weights(proofs.residual(x)) for x in equations), self._mean(ONE) - 1]
            return proofs.established(
                (self._vanishes(residual, values) for residual in residuals),
                "they satisfy the remaining balance equations, and the probabilities sum to 1",
            )

        if self._stretches:
            name, which = "boundary", "The remaining balance equations and the normalisation give"
            what = "the weights and the other probabilities" if law.lower else "the weights"
        else:
            name, which, what = "steady_state", "The balance equations and the normalisation give", "these"
        reason = f"{which} {what}. The chain has one closed class, so there is no other steady state."
        shown = [proofs.equation(letter, value) for letter, value in self._values.items()]
        return step(name, shown, reason, proof, [*balance.names_of_steps, *self._stretches])

    def _measures(self) -> Step:
        averaged = measures_of(self.balance)
        values = {letter: self._written(mean_of(self.law, x, self.levels)) for letter, x in averaged.items()}

        def proof(given: list[Expr]) -> Evidence:
            pairs = zip(averaged.items(), given, strict=True)
            residuals = (proofs.defined(relation, letter) - self._mean(x) for (letter, x), relation in pairs)
            facts = map(partial(self._vanishes, values=self._values), residuals)
            return proofs.established(facts, "summed exactly over all states")

        shown = [proofs.equation(letter, value) for letter, value in values.items()]
        rests_on = ["boundary" if self._stretches else "steady_state"]
        return step("measures", shown, "Summing over the states gives:", proof, rests_on)
