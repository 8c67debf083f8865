"""The product forms, their weights and the measures. Each is put back into the balance equations."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import sympy

from derive import proofs
from derive.closed_forms.equilibrium import ONE, Combination, Unknown, W
from derive.closed_forms.field import Field
from derive.closed_forms.rules.formulas import mean_of
from derive.closed_forms.rules.sums import Part, polynomial_sum
from derive.closed_forms.tidy import Tidier, size
from derive.errors import TooLargeError
from derive.papers.rules.balance import Balance, step
from derive.papers.rules.spectral import Spectral
from derive.processes.ruled import Values
from derive.steps import Evidence, Step
from derive.text.conditions import Indicator
from derive.values import Expr

_MOST_WEIGHTS, _MOST_NAMED, _SHORT, _LONGEST = 12, 4, 300, 6000
_BUDGETS_FOR_A_PROOF = 4


class Term(NamedTuple):
    """A ``weight`` times ``root**(n - origin)`` times a polynomial in n for each phase."""

    weight: Expr
    root: Expr
    origin: Expr
    polynomials: Mapping[Values, Expr]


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
        if sum(len(term.roots) for term in solution.terms) > _MOST_WEIGHTS:
            return
        if law.phases:
            self._stretches["product_forms"] = Stretch(law.start, None, list(self._high_terms()))
        if law.middle:
            terms = list(self._middle_terms())
            self._stretches["product_forms_below_the_threshold"] = Stretch(
                law.between.start, law.between.stop, terms
            )
        last = self._explicitly() or self._by_equations()
        yield from (self._product_forms(name, is_last=not last) for name in self._stretches)
        yield from last

    def _explicitly(self) -> list[Step]:
        """Return the last steps with formulas for the unknowns, if those can be shown and proved."""
        solution = self.law.solution
        if solution.explicit and all(len(f.roots) <= _MOST_NAMED for f in solution.roots.families):
            with suppress(TooLargeError):
                last = [self._boundary(), self._measures()]
                if (length := sum(size(each.statement) for each in last)) <= _LONGEST:
                    for each in last if length > _SHORT else ():
                        each.establish()  # raises if the algebra is too long
                    return last
        return []

    def _by_equations(self) -> list[Step]:
        """Return the last steps with linear equations for the unknowns, and the measures in terms of them."""
        with suppress(TooLargeError):
            last = [self._linear_equations(), self._measures_in_weights()] if self._stretches else []
            if sum(size(each.statement) for each in last) <= _LONGEST:
                return last
        return []

    def _high_terms(self) -> Iterator[Term]:
        solution, origin, count = self.law.solution, self.levels.exact(self.law.start), 0
        for term in solution.terms:
            solution.roots.adjoin(term.family)
            for root in term.roots:
                letter, polynomials = self._letters[root], dict.fromkeys(self.law.phases, sympy.S.Zero)
                for (k, phase), x in term.mode.items():
                    self.law.field.renew()
                    entry = solution.roots.tidy.element(x).xreplace({W: letter})
                    polynomials[self.law.phases[phase]] += entry * (self.n - origin) ** k
                count += 1
                yield Term(self.balance.names.base("a")[count], letter, origin, polynomials)

    def _middle_terms(self) -> Iterator[Term]:
        for place, (root, _, polynomials) in enumerate(self.law.middle):
            shown = {phase: sympy.factor(x) for phase, x in polynomials.items()}
            yield Term(self.balance.names.base("b")[place + 1], root, sympy.S.Zero, shown)

    @property
    def _unknowns(self) -> list[Expr]:
        """The letters for the weights, and for the probabilities that the product forms leave out."""
        rules = self.balance.rules
        weights = (x.weight for each in self._stretches.values() for x in each.terms)
        levels = ((self.levels.exact(state[rules.axis]), rules.phase(state)) for state in self.law.lower)
        return [*weights, *(self.balance.chance(*each) for each in levels)]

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
        self.law.field.renew(_BUDGETS_FOR_A_PROOF)
        return self.law.solution.roots.is_zero(self.law.field(plain.xreplace(self._roots)))

    def _always_vanishes(self, expr: Expr) -> bool:
        """Say whether an expression is zero at all values of the unknowns, from its slope in each."""
        unknowns = [letter for letter in self._unknowns if expr.has(letter)]
        parts = [expr.xreplace(dict.fromkeys(unknowns, sympy.S.Zero)), *map(expr.diff, unknowns)]
        return all(self._vanishes(self._at_a_first_root(part), {}) for part in parts)

    def _at_a_first_root(self, expr: Expr) -> Expr:
        """Put the first root of a factor for another that occurs alone. Its equation is much shorter."""
        for family in self.law.solution.roots.families:
            if len(found := [x for root in family.roots if expr.has(x := self._letters[root])]) == 1:
                expr = expr.xreplace({found[0]: self._letters[family.roots[0]]})
        return expr

    def _product_forms(self, name: str, is_last: bool) -> Step:
        balance, n, stretch = self.balance, self.n, self._stretches[name]
        phases = list(stretch.terms[0].polynomials) if stretch.terms else self.law.phases
        shown = [proofs.equation(balance.chance(n, phase), self._formula(stretch, phase)) for phase in phases]
        roots = "Each root" if stretch.end is None else "Below the threshold every root counts, and each"
        reason = f"{roots} gives a solution of the balance equations"
        if any(x.has(n) for term in stretch.terms for x in term.polynomials.values()):
            reason += f", and a repeated root gives more, with powers of {n}"
        reason += f". With a weight for each, for {balance.span(stretch.first, stretch.end)}:"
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
            facts = map(self._always_vanishes, residuals)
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

    def _remaining(self) -> list[Expr]:
        """Return the residuals of the other balance equations and of the normalisation, in the unknowns."""
        balance, law = self.balance, self.law
        # Only the levels whose neighbours all follow one sum of product forms are balanced already.
        levels = range(min(law.firsts.values()), max(law.top, balance.last))
        equations = [x for m in levels if m not in law.between[1:-1] for x in balance.equations_at(m)]
        return [*(self._in_weights(proofs.residual(x)) for x in equations), self._mean(ONE) - 1]

    def _boundary(self) -> Step:
        balance, law, solution = self.balance, self.law, self.law.solution
        raw = [value for place in range(len(solution.terms)) for value in solution.weights(place)]
        raw += [solution.total(Combination({Unknown(place): ONE})) for place in range(len(law.middle))]
        raw += [solution.total(law.chance(state)) for state in law.lower]
        self._values = dict(zip(self._unknowns, map(self._written, raw), strict=True))

        def proof(given: list[Expr]) -> Evidence:
            values = {x: proofs.defined(y, x) for x, y in zip(self._values, given, strict=True)}
            return proofs.established(
                (self._vanishes(residual, values) for residual in self._remaining()),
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

    def _collected(self, expr: Expr) -> Expr:
        """Return the part of an expression that is linear in the unknowns, with one term for each."""
        slopes = {letter: expr.diff(letter) for letter in self._unknowns if expr.has(letter)}
        kept = (letter for letter, slope in slopes.items() if not self._always_vanishes(slope))
        return sympy.Add(*(Tidier(Field(), [])(slopes[letter], set()) * letter for letter in kept))

    def _linear_equations(self) -> Step:
        *residuals, normalisation = self._remaining()
        sides = {residual: self._collected(residual) for residual in residuals}
        shown = {residual: proofs.equation(side, 0) for residual, side in sides.items() if side != 0}
        shown[normalisation] = proofs.equation(self._collected(normalisation + 1), 1)
        what = "the weights and the other probabilities" if self.law.lower else "the weights"
        reason = (
            f"The remaining balance equations and the normalisation are linear equations for {what}, whose "
            "solution is too long to show. The chain has one closed class, so it gives the steady state."
        )

        def proof(given: list[Expr]) -> Evidence:
            gaps = [proofs.residual(x) - residual for x, residual in zip(given, shown, strict=True)]
            gaps += [residual for residual in residuals if residual not in shown]
            what = "the product forms were put into those equations"
            return proofs.established(map(self._always_vanishes, gaps), what)

        rests_on = [*self.balance.names_of_steps, *self._stretches]
        return step("boundary", list(shown.values()), reason, proof, rests_on)

    def _measures_in_weights(self) -> Step:
        sums = {letter: self._mean(x) for letter, x in measures_of(self.balance).items()}

        def proof(given: list[Expr]) -> Evidence:
            gaps = (proofs.defined(x, letter) - sums[letter] for letter, x in zip(sums, given, strict=True))
            return proofs.established(map(self._always_vanishes, gaps), "summed exactly over all states")

        shown = [proofs.equation(letter, self._collected(total)) for letter, total in sums.items()]
        return step("measures", shown, "Summing over the states gives:", proof, ["boundary"])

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
