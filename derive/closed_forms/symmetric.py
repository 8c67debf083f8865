"""The boundary equations solved explicitly, with the roots removed by symmetric functions.

Let P be a factor of the characteristic equation whose roots z_j are all product forms, with weights a_j. Any
sum of a_j f(z_j) is linear in the moments, the sums of a_j z_j**i, with the coefficients of f modulo P. So
the moments serve as unknowns, and no root is needed. A factor with roots on both sides of the circle gives a
square root if it is quadratic, and named roots if not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import mpmath
import sympy

from derive.closed_forms.definitions import Block, Roots, Span
from derive.closed_forms.equilibrium import MASS, Combination, Equilibrium, W, X
from derive.closed_forms.evaluation import Values, number
from derive.closed_forms.factors import DIGITS, Factor, is_inside
from derive.closed_forms.field import CONSTANT, Element, Field, compute, horner, monic, solve
from derive.closed_forms.residues import (
    Coefficients,
    Residue,
    quadratic_roots,
    weight_at_a_root,
    which_is_inside,
)
from derive.closed_forms.root_classes import RootClass
from derive.closed_forms.tidy import Tidier, size
from derive.errors import TooLargeError, UnsupportedError
from derive.values import Expr


class _Group:
    """The product forms of one class whose variable is a root of the monic polynomial ``modulus``."""

    def __init__(self, root_class: RootClass, modulus: Coefficients, derived: dict[int, Combination]) -> None:
        self._derived, self._entries = derived, dict[Any, Residue]()
        self.root_class, self.modulus, self.degree = root_class, modulus, len(modulus) - 1
        self._field = modulus[-1].field
        self._known = {root_class.variable: Residue([modulus[-1] * 0, modulus[-1]], modulus)}

    def __call__(self, expr: Expr) -> Residue:
        return compute(expr, self._known, self._leaf)

    def _leaf(self, expr: Expr) -> Residue:
        if expr in (X, W):
            value = self.root_class.x if expr == X else self.root_class.w
            assert value is not None  # X occurs only where the decay rate is known
            return self(value)
        if expr.has(self.root_class.variable):
            raise TooLargeError("the product forms are not rational in their root")
        return Residue([self._field(expr)], self.modulus)

    def value(self, tail: Combination) -> Residue:
        """Return the value of a combination on a product form of weight 1."""
        return sum((self(c) * self._entry(key) for key, c in tail.items()), self(sympy.S.Zero))

    def _entry(self, key: Any) -> Residue:
        if key in self._derived and key not in self._entries:
            self._entries[key] = self.value(self._derived[key])
        vector = self.root_class.vector or ()
        return self._entries.get(key) or self(sympy.Add(*vector) if key == MASS else vector[key])


class Explicit:
    """The solution as elements of a field. Raises ``TooLargeError`` or ``ZeroDivisionError`` if it fails."""

    def __init__(
        self,
        equilibrium: Equilibrium,
        split: Sequence[tuple[RootClass, Sequence[Factor] | None]],
        field: Field,
        samples: Sequence[Values],
        radicals: bool = True,
    ) -> None:
        """Without ``radicals``, the root of a quadratic is named like any other."""
        self._radicals = radicals
        self.field, self.tidy = field, Tidier(field, samples)
        self._equilibrium, self._samples, self._named = equilibrium, samples, 0
        self._single = sum(root_class.count for root_class, _ in split) == 1
        self.blocks: list[Block] = []
        self._groups = [
            _Group(root_class, modulus, equilibrium.derived)
            for root_class, found in split
            for factor in ([None] if found is None else found)
            for modulus in self._moduli(root_class, factor)
        ]
        moments = [(group, i) for group in self._groups for i in range(group.degree)]
        rows = [self._row(combination) for combination in equilibrium.equations]
        self._solution = solve(rows, [*equilibrium.unknowns, *moments], field)
        self.blocks += equilibrium.constants

    def _name(self, root_class: RootClass, factor: Factor | None) -> tuple[Expr, Span]:
        """Give names to the roots of a class, or of one of its factors. Return the name and its indices."""
        z, names, first = root_class.variable, self._equilibrium.names, self._named + 1
        self._named += int(root_class.count) if factor is None else factor.inside
        span = Span(names.symbol("j", integer=True), sympy.Integer(first), sympy.Integer(self._named))
        name = z if self._single else names.base(z.name)[span.index_symbol]
        equation, function, edge = root_class.equation, root_class.function, root_class.edge_roots
        if factor is not None:
            function, edge = factor.polynomial(z), ()
            if factor.inside < root_class.count or size(function) < size(equation):
                equation = sympy.Eq(function, 0, evaluate=False)
        over = None if self._single else span
        self.blocks.append(
            Roots(name, z, equation, root_class.condition, function, root_class.disc, edge, over=over)
        )
        return name, span

    def _moduli(self, root_class: RootClass, factor: Factor | None) -> Iterator[Coefficients]:
        """Yield the monic polynomials whose roots are the product forms of a class, or of one factor."""
        one = self.field(sympy.S.One)
        if factor and factor.inside == factor.degree:
            yield monic(factor.coefficients)
        elif factor and factor.degree == 2 and self._radicals:
            roots = quadratic_roots(monic(factor.coefficients))
            inside = which_is_inside(
                self.tidy.element(roots[0]), self._samples, partial(is_inside, root_class)
            )
            yield [-roots[inside], one]
        else:
            name, span = self._name(root_class, factor)
            yield from ([-self.field(name.xreplace(case)), one] for case in span.substitutions())

    def _row(self, combination: Combination) -> dict[Any, Element]:
        row = {key: self.field(value) for key, value in combination.head.items()}
        for group in self._groups if combination.tail else ():
            row |= {(group, i): c for i, c in enumerate(group.value(combination.tail).coefficients)}
        return row

    def _value(self, combination: Combination) -> Element:
        terms = (
            c if key == CONSTANT else c * self._solution[key] for key, c in self._row(combination).items()
        )
        return sum(terms, self.field(sympy.S.Zero))

    def total(self, combination: Combination) -> Expr:
        """Return the value of a combination."""
        return self.field.hold(self._value(combination))

    def vanishes(self, combination: Combination) -> bool:
        """Say whether a combination is known to be zero."""
        return not self._value(combination)

    def extreme(self, values: Sequence[Expr], pick: Callable[..., Expr]) -> Expr:
        """Return the value of least or greatest modulus, if it is one and the same at all sample points."""
        written = {value: self.tidy(value, set()) for value in values}
        with mpmath.workdps(DIGITS):
            moduli = [
                {value: abs(number(x, point)) for value, x in written.items()} for point in self._samples
            ]
        if len(found := {pick(each, key=each.__getitem__) for each in moduli}) != 1:
            raise UnsupportedError("the order of the roots is not known")
        return found.pop()

    def series(self, tail: Combination, function: Callable[[Expr, Expr], Expr]) -> Expr:
        """Return the sum over the product forms of ``tail`` times any function of x and w."""
        hold, terms = self.field.hold, []
        for group in self._groups:
            P, root_class = group.modulus, group.root_class
            above, slope = weight_at_a_root([self._solution[group, i] for i in range(group.degree)], P)
            top = above * group.value(tail)
            parts = [top / slope, group(X if root_class.x is not None else W), group(W)]
            if not top.coefficients:
                continue
            if group.degree <= 2:
                for root in [-P[0]] if group.degree == 1 else quadratic_roots(P):
                    weight, x, w = (hold(horner(part.coefficients, root)) for part in parts)
                    terms.append(weight * function(x, w))
                continue
            name, span = self._named_roots(group)
            weight, derivative = (
                sympy.Add(*(hold(c) * name**k for k, c in enumerate(part.coefficients) if c))
                for part in (top, slope)
            )
            x, w = (
                value.xreplace({root_class.variable: name}) for value in (root_class.x or W, root_class.w)
            )
            terms.append(sympy.Sum(weight / derivative * function(x, w), tuple(span)))
        return sympy.Add(*terms)

    def _named_roots(self, group: _Group) -> tuple[Expr, Span]:
        common = self.field.ring.constant(1)
        for c in group.modulus:
            common *= c.bottom / common.gcd(c.bottom)
        return self._name(
            group.root_class, Factor([c * self.field.polynomial(common) for c in group.modulus], group.degree)
        )
