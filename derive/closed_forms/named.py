"""The solution in named roots, with weights that are Vandermonde products or solve linear equations."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import sympy

from derive.closed_forms.definitions import Block, Definition, Roots, Span, Summary, Weights
from derive.closed_forms.equilibrium import MASS, ONE, Combination, Equilibrium, W, X
from derive.closed_forms.field import CONSTANT
from derive.closed_forms.renewal import GeneralArrivals, Renewal, SingleServer
from derive.closed_forms.root_classes import RootClass
from derive.closed_forms.tidy import size
from derive.laws.phase_type import Erlang
from derive.methods import vandermonde
from derive.methods.separation import renewal_branch
from derive.proofs import equation
from derive.values import Expr

_SHORT, _MOST_LISTED = 40, 8


def _shorter(value: Expr) -> Expr:
    factored = sympy.factor(value)
    return factored if size(factored) < size(value) - 2 else value


class Named:
    """Product form j has the ratio w_j, the decay rate x_j, the vector v_j and the weight a_j or g_j."""

    def __init__(
        self, equilibrium: Equilibrium, root_classes: Sequence[RootClass], summarised: bool = False
    ) -> None:
        """With ``summarised``, classes that differ only in a constant are displayed as one equation."""
        family = [each for each in root_classes if summarised and each.member]
        whole = len(family) > 1 and all(x.member and x.count == x.member.general().count for x in family[:1])
        self._family = family if whole and len({each.count for each in family}) == 1 else []
        self.equilibrium = equilibrium
        self.root_classes = [*self._family, *(each for each in root_classes if each not in self._family)]
        self._base = equilibrium.names.base
        self.j = equilibrium.names.symbol("j", integer=True)
        self.span = Span(self.j, ONE, sympy.Add(*(root_class.count for root_class in root_classes)))
        self._at_root = {X: self._base("x")[self.j], W: self._base("w")[self.j]}
        self._scaled = isinstance(equilibrium, Renewal)
        self._weight = self._base("g" if self._scaled else "a")[self.j]

    @cached_property
    def _places(self) -> dict[object, int]:
        return {key: place for place, key in enumerate(self.equilibrium.unknowns)}

    def _term(self, tail: Combination) -> Expr:
        """Return the value of a combination on product form j."""
        v, u = self._base("v"), self._base("u")[self.j]
        if (
            len(set(tail.values())) == 1
            and MASS not in tail
            and set(tail) == set(range(self.equilibrium.level_process.width))
        ):
            tail = Combination({MASS: tail[0]})
        scaled = {key: value * self.equilibrium.scale for key, value in tail.items()}
        parts = (
            (value if size(value) > _SHORT else _shorter(value))
            * (u if key == MASS else v[self.j, key])
            / (u if self._scaled else 1)
            for key, value in scaled.items()
        )
        return self._weight * sympy.Add(*parts).xreplace(self._at_root)

    def _sum(self, term: Expr) -> Expr:
        """Return the sum of a term over all product forms j."""
        if self.span.last == 1:
            return term.xreplace({self.j: ONE})
        outside, inside = term.as_independent(self.j, as_Add=False)
        return outside * sympy.Sum(inside, tuple(self.span)) if term != 0 else term

    def total(self, combination: Combination) -> Expr:
        """Return the value of a combination."""
        terms = [combination.get(CONSTANT, sympy.S.Zero), self._sum(self._term(combination.tail))]
        p, i = self._base("p"), self.equilibrium.names.symbol("i", integer=True)
        places = sorted(
            (self._places[key], value) for key, value in combination.items() if key in self._places
        )
        # Neighbours with one coefficient, such as the states with n jobs, make a sum.
        for (_, value), run in groupby(
            enumerate(places), lambda entry: (entry[1][0] - entry[0], entry[1][1])
        ):
            found = [place for _, (place, _) in run]
            spelt = sympy.Add(*(p[place] for place in found))
            terms.append(value * (spelt if len(found) < 3 else sympy.Sum(p[i], (i, found[0], found[-1]))))
        return sympy.Add(*terms)

    def vanishes(self, combination: Combination) -> bool:
        """Say whether a combination is known to be zero."""
        return not combination

    def series(self, tail: Combination, function: Callable[[Expr, Expr], Expr]) -> Expr:
        """Return the sum over the product forms of ``tail`` times any function of x and w."""
        return self._sum(self._term(tail) * function(self._at_root[X], self._at_root[W]))

    @property
    def blocks(self) -> list[Block]:
        """The definitions of all the names."""
        blocks, last = list[Block]([self._summary()] if self._family else []), sympy.S.Zero
        for root_class in self.root_classes:
            span, last = Span(self.j, last + 1, last + root_class.count), last + root_class.count
            own = self._of_root_class(root_class, span)
            blocks += (replace(block, detail=True) for block in own) if root_class in self._family else own
        return [*blocks, *self._weights()]

    def _summary(self) -> Summary:
        """Return the one equation of the family, with the values of its constant."""
        members = [each.member for each in self._family if each.member]
        general, kappa = members[0].general(), members[0].parameter
        z, values, constants = general.variable, f" among {members[0].values}", members[0].constants
        listed = [sympy.Contains(kappa, sympy.FiniteSet(*(each.value for each in members)), evaluate=False)]
        if len(members) > _MOST_LISTED:
            listed, constants = [], ()
        elif not constants:
            values = ""
        table = {z: self._base(z.name)[self.j], kappa: self._base(kappa.name)[self.j]}
        follow = [
            equation(name, value.xreplace(table))
            for name, value in ((self._at_root[X], general.x), (self._at_root[W], general.w))
            if value is not None and name != table[z]
        ]
        words = (
            f"{z}_j for j = 1, ..., {general.count * len(members)} are the roots {z} of one equation, "
            f"{general.count} for each {kappa}{values}"
        )
        if any(each.has(table[kappa]) for each in follow):
            words += f"; the value that gives {z}_j is {kappa}_j"
        statements = (
            *(general.folded or [general.equation]),
            general.condition,
            *listed,
            *constants,
            *follow,
        )
        names = (z, kappa, *table.values(), *(each.lhs for each in (*constants, *follow)))
        return Summary(f"{words}:", statements, names)

    def _of_root_class(self, root_class: RootClass, span: Span) -> Iterator[Block]:
        z, v = root_class.variable, self._base("v")
        root, edge = self._base(z.name)[self.j], root_class.edge_roots
        if root_class.equation.lhs == z and not root_class.equation.rhs.has(z):
            yield Definition(root, root_class.equation.rhs, over=span)
        else:
            yield Roots(
                root,
                z,
                root_class.equation,
                root_class.condition,
                root_class.function,
                root_class.disc,
                edge,
                root_class.folded,
                over=span,
            )
        for name, value in ((self._at_root[X], root_class.x), (self._at_root[W], root_class.w)):
            if value is not None and name != root:
                yield Definition(name, value.xreplace({z: root}), over=span)
        table = {z: root, **self._at_root}
        if root_class.vector is not None:
            for k, entry in enumerate(root_class.vector):
                yield Definition(v[self.j, k], entry.xreplace(table), over=span, detail=True)
        elif root_class.matrix is not None:
            row = sympy.Matrix([[v[self.j, k] for k in range(root_class.matrix.rows)]])
            equations = (
                equation(row[0], ONE),
                *(equation(x, 0) for x in (row * root_class.matrix.xreplace(table))[1:]),
            )
            yield Weights(
                tuple(row), equations, "v_j is an eigenvector of the components", over=span, detail=True
            )
            if root_class.serving:
                decay = row.dot(root_class.serving).xreplace(table)
                yield Definition(self._at_root[X], decay, over=span, detail=True)

    def _masses(self) -> Iterator[Block]:
        if (
            width := len(self.root_classes[0].vector or ())
            or (self.root_classes[0].matrix or sympy.zeros(0)).rows
        ):
            total = sympy.Add(*(self._base("v")[self.j, k] for k in range(width)))
            yield Definition(self._base("u")[self.j], total, over=self.span, detail=True)

    def _weights(self) -> Iterator[Block]:
        equilibrium = self.equilibrium
        equations = tuple(equation(self.total(combination), 0) for combination in equilibrium.equations)
        weights = [self._weight.xreplace(case) for case in self.span.substitutions()]
        if isinstance(equilibrium, GeneralArrivals):
            chain, lower = "the chain embedded at arrivals", "that an arrival finds"
        else:
            chain, lower = "the boundary", "of"
        if self._scaled:
            meaning = "g_j, the contribution of product form j to the probability of waiting,"
        else:
            meaning = (
                f"a_j, the weight of product form j, whose mass on level {equilibrium.start} is a_j u_j,"
            )
        meaning += (
            f" and p_i, the probabilities {lower} the {len(self._places)} states below the product forms, "
            f"lowest first, solve the balance equations of {chain} and the normalisation"
        )
        yield from self._masses()
        yield from (Definition(block.name, block.value, detail=True) for block in equilibrium.constants)
        v = self._base("v")
        for key, combination in equilibrium.derived.items():
            value = sympy.Add(*(c * v[self.j, other] for other, c in combination.items())).xreplace(
                self._at_root
            )
            yield Definition(v[self.j, key], value, over=self.span, detail=True)
        yield Weights(
            (*(self._base("p")[place] for place in self._places.values()), *weights), equations, meaning
        )


class Vandermonde(Named):
    """One server: the boundary equations say that the sum of g_j x_j**i / D(-x_j) is 0**i / D(0), for i < m.

    D is the denominator of the service transform, and m its degree (Adan et al. 1992, (22), (26)).
    """

    equilibrium: SingleServer

    def _weights(self) -> Iterator[Block]:
        law, x = self.equilibrium.process.services[0][0], self._base("x")
        if isinstance(law, Erlang):
            ratio = self._at_root[W]
        else:
            poles = renewal_branch(law.starts, law.subgenerator, law.exit_rates, X).poles
            ratio = poles.xreplace({X: -x[self.j]}) / poles.xreplace({X: 0})
        nodes = vandermonde.Family(
            x.__getitem__, self.span.last, index=self.equilibrium.names.symbol("i", integer=True)
        )
        weight = ratio * vandermonde.over_others(nodes, self.j, lambda own, other: other / (other - own))
        yield from self._masses()
        yield Definition(self._weight, weight, over=self.span)
        yield Definition(self._base("p")[0], 1 - self._sum(self._weight))

    def transform(self, s: Expr) -> Expr:
        """Return the wait's transform, the product of x_j/(x_j + s) times D(s)/D(0), or its limit."""
        law, (root_class,) = self.equilibrium.process.services[0][0], self.root_classes
        root, factor = self._base(root_class.variable.name)[self.j], ONE
        if isinstance(law, Erlang):
            term = (1 - root) * (ONE if s.is_infinite else (law.rate + s) / (law.rate * (1 - root) + s))
        else:
            poles = renewal_branch(law.starts, law.subgenerator, law.exit_rates, X).poles
            above = sympy.Poly(poles, X).LC() if s.is_infinite else poles.xreplace({X: s})
            factor, term = above / poles.xreplace({X: 0}), root if s.is_infinite else root / (root + s)
        single = self.span.last == 1
        return factor * (term.xreplace({self.j: ONE}) if single else sympy.Product(term, tuple(self.span)))

    def cumulant(self, order: int) -> Expr:
        """Return a cumulant of the wait, whose transform is the product of x_j/(x_j + s) times D(s)/D(0)."""
        law, (root_class,) = self.equilibrium.process.services[0][0], self.root_classes
        root = self._base(root_class.variable.name)[self.j]
        if isinstance(law, Erlang):
            term = root / (1 - root) if order == 1 else (1 - root) ** -order - 1
            return sympy.factorial(order - 1) * self._sum(term) / law.rate**order
        S = law.subgenerator
        poles = (
            sum((-rate) ** -order for rate in S.diagonal()) if S.is_upper else ((-S).inv() ** order).trace()
        )
        return sympy.factorial(order - 1) * (self._sum(root**-order) - poles)
