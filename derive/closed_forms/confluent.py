"""The boundary equations solved over the solutions of ``modes``, whose roots may coincide.

A combination is written for one product form, as a function of W. Its value on ``n**k * W**n`` follows by
applying W d/dW to it k times. Where all roots of a factor lie in the disc, the unknowns are the moments of
their weights, as in ``symmetric``, and no root is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from math import comb
from typing import NamedTuple

import sympy

from derive.closed_forms.definitions import Block, Names, Weights
from derive.closed_forms.equilibrium import MASS, ONE, Combination, W, X
from derive.closed_forms.factors import Factor, roots_inside, samples_at
from derive.closed_forms.field import BUDGET, CONSTANT, Element, horner, monic
from derive.closed_forms.modes import Mode, Spectrum, reduced_rows, substituted_back, times_n
from derive.closed_forms.residues import Residue, residue, weight_at_a_root
from derive.closed_forms.root_names import Family, NamedRoots, in_partial_fractions
from derive.closed_forms.tidy import Tidier, size
from derive.errors import TooLargeError
from derive.values import Expr

_MOST_NAMED, _MOST_ROOTS = 3, 24
_LONGEST_WITH_RADICALS = 60
LOW_POWER = 12
"""Higher powers of a root are not multiplied out."""


class Term(NamedTuple):
    """A solution of the repeating equations, for the ``roots`` of the monic polynomial ``modulus``."""

    mode: Mode
    family: Family
    roots: list[Expr]
    modulus: list[Element]


class Confluent:
    """A solution of the boundary equations: ``explicit``, or else in weights that solve them."""

    def __init__(
        self,
        spectrum: Spectrum,
        names: Names,
        points: Sequence[dict[Expr, Expr]],
        decay: Expr | None = None,
    ) -> None:
        """``points`` are stable values of the symbols, and ``decay`` is X as a function of W."""
        self.field = field = spectrum.field
        self._names, self._decay = names, W if decay is None else decay
        found, samples = [], samples_at(points)
        for polynomial, multiplicity in spectrum.factors:
            coefficients = field.coefficients(polynomial, W)
            if inside := roots_inside(coefficients, samples):
                found.append((Factor(coefficients, inside), spectrum.modes(polynomial, multiplicity)))
        if (count := sum(f.inside for f, _ in found if f.inside < f.degree)) > _MOST_ROOTS:
            raise TooLargeError(f"a closed form names {_MOST_ROOTS} roots at most, not {count}: use solve")
        self.roots = NamedRoots([factor for factor, _ in found], field, names, points)
        self.terms: list[Term] = []
        for family, (factor, modes) in zip(self.roots.families, found, strict=True):
            if factor.inside == factor.degree:
                self.terms += [Term(mode, family, family.roots, monic(factor.coefficients)) for mode in modes]
                continue
            self.roots.adjoin(family)
            for root in family.roots:
                self.terms += [Term(mode, family, [root], [-field(root), field(ONE)]) for mode in modes]
        self._within_reach = count <= _MOST_NAMED
        self.explicit = False
        self._values: dict[Hashable, Element] = {}
        self._unknowns: dict[Hashable, Expr] = {}
        self._weights: list[Block] = []

    @property
    def blocks(self) -> list[Block]:
        """The definitions of all the names."""
        return [*self.roots.blocks, *self._weights]

    def solve(self, unknowns: Sequence[Hashable], equations: Sequence[Combination], explicit: bool) -> None:
        """Find the unknowns and the weights, or name them. The equations may be more than are needed.

        Raises:
            TooLargeError: They were to be ``explicit``, and that is out of reach.
        """
        moments = [(place, i) for place, term in enumerate(self.terms) for i in range(len(term.roots))]
        rows, columns = [self._row(equation) for equation in equations], [*unknowns, *moments]
        self.explicit = explicit
        if explicit:
            self._eliminate(rows, columns)
            return
        p, a = self._names.base("p"), self._names.base("a")
        self._unknowns = {key: p[place] for place, key in enumerate(unknowns)}
        self._unknowns |= {key: a[place] for place, key in enumerate(moments, 1)}
        meaning = (
            f"p_i, the probabilities of the {len(unknowns)} states below the product forms, and a_j, the "
            f"weights of the product forms, solve the balance equations of the boundary and the normalisation"
        )
        sides = (self._in_weights(row, Element.as_expr) for row in rows if row)
        system = tuple(sympy.Eq(side, 0, evaluate=False) for side in sides)
        self._weights = [Weights(tuple(self._unknowns.values()), system, meaning)]

    def _eliminate(self, rows: list[dict[Hashable, Element]], columns: list[Hashable]) -> None:
        roots, too_long = self.roots, TooLargeError("the weights have no short formula in the roots")
        if not self._within_reach:
            raise too_long
        self.field.charge(BUDGET // 2)
        pivots, rest = reduced_rows(rows, columns, roots.is_zero)
        if len(pivots) < len(columns) or not all(roots.is_zero(x) for row in rest for x in row.values()):
            raise too_long
        self._values = substituted_back(pivots, CONSTANT, self.field(ONE))
        self.field.renew()
        if not all(map(roots.is_finite, {str(x.bottom): x for x in self._values.values()}.values())):
            raise too_long

    def _on(self, term: Term, tail: Combination, order: int = 0) -> Residue:
        """Return the value of a combination on a term; with ``order`` i, the factor of (W d/dW)**i g.

        The function g of W is one by which the combination is yet to be multiplied.
        """
        field, total = self.field, self.field(sympy.S.Zero)
        for (k, phase), entry in term.mode.items():
            if k >= order and (phase in tail or MASS in tail):
                x = field(sympy.Add(tail.get(phase, 0), tail.get(MASS, 0)).xreplace({X: self._decay}))
                for _ in range(k - order):
                    x = times_n(x)
                total += x * entry * comb(k, order)
        return residue(total, W, term.modulus)

    def _row(self, combination: Combination) -> dict[Hashable, Element]:
        row = {key: self.field(value) for key, value in combination.head.items()}
        for place, term in enumerate(self.terms if combination.tail else ()):
            row |= {(place, i): c for i, c in enumerate(self._on(term, combination.tail).coefficients)}
        return {key: x for key, x in row.items() if x}

    def _in_weights(self, row: dict[Hashable, Element], write: Callable[[Element], Expr]) -> Expr:
        if not self.explicit:
            return sympy.Add(*(write(x) * self._unknowns.get(key, ONE) for key, x in row.items()))
        terms = (x * self._values[key] for key, x in row.items() if key in self._values)
        return write(sum(terms, self.field(sympy.S.Zero)))

    def total(self, combination: Combination) -> Expr:
        """Return the value of a combination."""
        return self._in_weights(self._row(combination), self.field.hold)

    def vanishes(self, combination: Combination) -> bool:
        """Say whether a combination is known to be zero."""
        return self.roots.is_zero(self.field(self.total(combination))) if self.explicit else not combination

    def shares(self, place: int) -> Iterator[tuple[Expr, dict[Hashable, Element]]]:
        """Yield each root of a term, with its weight as a combination of the term's unknowns."""
        term, one = self.terms[place], self.field(ONE)
        self.roots.adjoin(term.family)
        degree = len(term.roots)
        parts = [
            weight_at_a_root([one * int(i == j) for j in range(degree)], term.modulus) for i in range(degree)
        ]
        for root in term.roots:
            values = ([horner(x.coefficients, self.field(root)) for x in part] for part in parts)
            yield root, {(place, i): above / slope for i, (above, slope) in enumerate(values)}

    def weights(self, place: int) -> list[Expr]:
        """Return the weight of a term at each of its roots."""
        return [self._in_weights(share, self.field.hold) for _, share in self.shares(place)]

    def series(self, tail: Combination, function: Callable[[Expr, Expr], Expr]) -> Expr:
        """Return the sum over the product forms of ``tail`` times any function of x and w."""
        rows: dict[tuple[Expr, int], dict[Hashable, Element]] = {}
        for place, term in enumerate(self.terms):
            for order in range(max(k for k, _ in term.mode) + 1):
                if coefficients := self._on(term, tail, order).coefficients:
                    for root, share in self.shares(place):
                        value = horner(coefficients, self.field(root))
                        rows.setdefault((root, order), {}).update({k: x * value for k, x in share.items()})
        plain, factors = function(self._decay, W), dict[Expr, Expr]()
        for (root, order), row in rows.items():
            ratio, slope = ONE, sympy.powsimp(W * plain.diff(W) / plain)
            for _ in range(order):  # (W d/dW)**order of the function, over the function
                ratio = sympy.factor_terms(W * ratio.diff(W) + ratio * slope)
            term = self._in_weights(row, self.field.hold) * ratio.xreplace({W: root})
            factors[root] = factors.get(root, 0) + term
        return sympy.Add(*(factor * plain.xreplace({W: root}) for root, factor in factors.items()))

    def in_names(self, expr: Expr, variables: set[Expr]) -> Expr:
        """Return a formula in the names of the roots."""
        tidy = _Writer(self.roots, not expr.has(*variables)) if self.explicit else self.roots.tidy
        return tidy(expr, variables | {name.base.label for name in self._unknowns.values()})

    def written(self, expr: Expr, variables: set[Expr]) -> Expr:
        """Return a formula as it is shown. The roots of quadratics keep their names if that is shorter."""
        roots, named = self.roots, self.in_names(expr, variables)
        used = [value for name, value in roots.radicals.items() if named.has(name)]
        if (
            not used
            or not self.explicit
            or any(x.exp > LOW_POWER for x in named.atoms(sympy.Pow) if x.exp.is_Integer)
        ):
            return named
        try:
            spelt = roots.with_radicals(named, variables)
        except (TooLargeError, ZeroDivisionError):
            return named
        room = size(named) + sum(map(size, used))
        is_number = not any(value.free_symbols for value in used)
        return spelt if size(spelt) <= 1.2 * room + is_number * _LONGEST_WITH_RADICALS else named


class _Writer(Tidier):
    """Writes each element in its shortest form in the roots, and perhaps in partial fractions."""

    def __init__(self, roots: NamedRoots, in_parts: bool) -> None:
        super().__init__(roots.field)
        self._roots, self._in_parts = roots, in_parts

    def _is_arithmetic(self, expr: Expr, variables: set[Expr]) -> bool:
        is_high_power = expr.is_Pow and expr.exp.is_Integer and expr.exp > LOW_POWER
        return not is_high_power and super()._is_arithmetic(expr, variables)

    def element(self, x: Element) -> Expr:
        x, tidy = self._roots.shortest(x), self._roots.tidy
        return in_partial_fractions(x, tidy) if self._in_parts else tidy.element(x)
