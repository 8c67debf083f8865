"""Names for the roots that are not rational, the relations between them, and short formulas in them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import mpmath
import sympy

from derive.closed_forms.definitions import Block, Definition, Names, Roots, Span
from derive.closed_forms.equilibrium import W
from derive.closed_forms.evaluation import Values, cancels, named_values
from derive.closed_forms.factors import DIGITS, Factor, samples_at
from derive.closed_forms.field import Element, Field, Polynomial, horner, monic
from derive.closed_forms.residues import quadratic_roots, residue, which_is_inside
from derive.closed_forms.tidy import Tidier, size
from derive.errors import TooLargeError
from derive.values import Expr

_MOST_TERMS_TO_SPLIT, _MOST_TERMS_TO_REDUCE = 80, 3000


class Family(NamedTuple):
    """The roots of one factor that lie in the unit disc. Rational ones have values, and others names."""

    factor: Factor
    roots: list[Expr]


class NamedRoots:
    """The roots in the unit disc of some factors. Each that is not rational is a generator of the field."""

    def __init__(
        self, factors: Sequence[Factor], field: Field, names: Names, points: Sequence[dict[Expr, Expr]]
    ) -> None:
        self.field, self._points, self.samples = field, points, samples_at(points)
        self.families: list[Family] = []
        self.blocks: list[Block] = []
        self.radicals: dict[Expr, Expr] = {}
        """The value of each root of a quadratic."""
        self._relations: list[tuple[Expr, Polynomial]] = []
        single = sum(factor.inside for factor in factors if factor.degree > 1) == 1
        j, w, r, count = names.symbol("j", integer=True), names.symbol("w"), names.base("r"), 0
        for factor in factors:
            if factor.degree == 1:
                root = -factor.coefficients[0] / factor.coefficients[1]
                self.families.append(Family(factor, [Tidier(field, self.samples).element(root)]))
                continue
            span = Span(j, sympy.Integer(count + 1), sympy.Integer(count := count + factor.inside))
            name = names.symbol("r") if single else r[j]
            self.families.append(Family(factor, [name.xreplace(case) for case in span.substitutions()]))
            if factor.degree == 2:
                self._solve_quadratic(self.families[-1])
            else:
                equation = sympy.Eq(factor.polynomial(w), 0, evaluate=False)
                self.blocks.append(Roots(name, w, equation, abs(w) < 1, over=None if single else span))
        self.names = {root for family in self.families if family.factor.degree > 1 for root in family.roots}
        self.tidy = Tidier(field, self.samples[:1])

    def _solve_quadratic(self, family: Family) -> None:
        tidy = Tidier(field := Field(), self.samples)
        coefficients = [field(self.field.expanded(c.top)) for c in family.factor.coefficients]
        roots = [tidy.element(x) for x in quadratic_roots(monic(coefficients))]
        c, b, a = (x if tidy.is_positive(coefficients[2]) else -x for x in coefficients)
        radical = sympy.sqrt(tidy.element(-b) ** 2 - tidy.element(a * c * 4))
        usual = [(tidy.element(-b) + way * radical) / tidy.element(a * 2) for way in (1, -1)]
        roots = min(roots, usual, key=lambda pair: size(pair[0])) if radical.free_symbols else roots
        if family.factor.inside == 1:
            roots = [roots[which_is_inside(roots[0], self.samples, lambda z: abs(z) < 1)]]
        for name, value in zip(family.roots, roots, strict=True):
            self.radicals[name] = value
            self.blocks.append(Definition(name, value))

    def adjoin(self, family: Family) -> None:
        """Make the roots of a factor known to the algebra.

        Each is a root of what is left of the factor once the earlier ones are divided out.
        """
        rest = family.factor.coefficients
        if family.factor.degree > 1 and all(family.roots[0] != root for root, _ in self._relations):
            for root in family.roots:
                self._relations.append((root, horner(rest, self.field(root)).top))
                rest = [horner(rest[k:], self.field(root)) for k in range(1, len(rest))]
            with mpmath.workdps(DIGITS), suppress(ArithmeticError):
                self.tidy = Tidier(self.field, [self.values()])

    def values(self) -> Values:
        """Return the symbols and the roots at one stable point."""
        return named_values(self.blocks, self._points[0])

    def is_zero(self, x: Element) -> bool:
        """Say whether the equations of the roots reduce an element to zero."""
        field, rest = self.field, x.top
        for root, relation in reversed(self._relations):
            place, generator = field.place(root), field(root).top
            degree = int(relation.degrees()[place])
            lead = relation // generator**degree
            while (power := int(rest.degrees()[place])) >= degree:
                highest = rest // generator**power * generator ** (power - degree)
                rest = field.times(rest, lead) - field.times(highest, relation)
        return bool(rest.is_zero())

    def is_finite(self, x: Element) -> bool:
        """Say whether a denominator is clearly not zero at one point. Roots may have unknown relations."""
        if not self._relations:
            return True
        with mpmath.workdps(DIGITS):
            return not cancels(self.field.expanded(x.bottom), self.values())

    def _holds(self, x: Element, atom: Expr) -> bool:
        place = self.field.place(atom)
        return bool(x.top.degrees()[place] > 0 or x.bottom.degrees()[place] > 0)

    def _rewritten(self, x: Element, family: Family) -> Iterator[Element]:
        """Yield x in other ways, by the equation of a root that is the only one of its factor.

        Textbooks use that equation to remove a rate, as in r/(1 - r) for bulk service.
        """
        field, (root,) = self.field, family.roots
        relation = horner(family.factor.coefficients, field(root)).top
        for place, degree in enumerate(relation.degrees()):
            if degree == 1:
                rest, slope = field.coefficients(relation, field.atoms[place])
                yield x.at(field.atoms[place], -rest / slope)
        for power in (1, -1):
            yield (
                horner(residue(x**power, root, monic(family.factor.coefficients)).coefficients, field(root))
                ** power
            )

    def shortest(self, x: Element) -> Element:
        """Return the shortest way that is found to write an element in the roots."""
        if self.is_zero(x):
            return x * 0
        adjoined = [root for root, _ in self._relations]
        for family in self.families:
            if len(family.roots) == 1 and family.roots[0] in adjoined and self._holds(x, family.roots[0]):
                ways = [x]
                with suppress(TooLargeError, ZeroDivisionError):
                    ways.extend(self._rewritten(x, family) if len(x) < _MOST_TERMS_TO_REDUCE else ())
                ways = [way for way in ways if len(way) <= 4 * min(map(len, ways))]
                x = min(ways, key=len if len(ways[0]) > 300 else lambda way: size(self.tidy.element(way)))
        return x

    def with_radicals(self, expr: Expr, variables: set[Expr]) -> Expr:
        """Return a formula with the roots of quadratics written out."""
        return Tidier(Field(adjoins=True), self.samples)(expr.xreplace(self.radicals), variables)


def _with_constants_moved(parts: list[Element], rest: Element, atom: Expr) -> Iterator[list[Element]]:
    """Yield the terms of a sum, and again with one part made to vanish at 0, as rho/(1 - rho) does."""
    for place, part in enumerate(parts):
        with suppress(ZeroDivisionError):
            start = part.at(atom, part * 0)
            yield list(filter(None, [*parts[:place], part - start, *parts[place + 1 :], rest + start]))
    yield list(filter(None, [*parts, rest]))


def in_partial_fractions(x: Element, tidy: Tidier) -> Expr:
    """Write an element as a sum of partial fractions in one of its symbols, if that is shorter.

    A sum with a negative term has to be much shorter.
    """
    field, ways = x.field, {(whole := tidy.element(x)): size(whole)}
    factors = field.factors(x.bottom)[1] if len(x) < _MOST_TERMS_TO_SPLIT else []
    for place, atom in list(field.atoms.items()) if factors else ():
        parts, rest = [], x
        for factor, power in factors:
            if factor.degrees()[place] == 1 and atom != W:
                below = field.polynomial(factor**power)
                above = residue(x * below, atom, monic(field.coefficients(below.top, atom))).coefficients
                parts.append(horner(above, field(atom)) / below)
                rest -= parts[-1]
        for terms in _with_constants_moved(parts, rest, atom):
            # A part with a new denominator would have a pole that the whole has not.
            if len(terms) > 1 and all(field.coprime(y.bottom, x.bottom)[0].is_constant() for y in terms):
                way = sympy.Add(*map(tidy.element, terms))
                ways[way] = size(way) * (1 if all(map(tidy.is_positive, terms)) else 1.3)
    return min(reversed(ways), key=ways.__getitem__)
