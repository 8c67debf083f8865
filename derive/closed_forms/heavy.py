"""Series of named roots and weights about the load 1, where one root meets the edge of its disc."""

from __future__ import annotations

import itertools
from dataclasses import replace

import sympy

from derive.closed_forms.definitions import Block, Definition, Names, Roots, Span, Weights, unrolled
from derive.closed_forms.field import CONSTANT, Field, solve
from derive.closed_forms.series import ZERO, Expander, Series
from derive.closed_forms.tidy import Tidier, size
from derive.errors import TooLargeError, UnsupportedError
from derive.values import Expr

_MOST_COEFFICIENTS = 40_000
_SHORT = 12


class Coefficients:
    """Simplifies coefficients in the model's symbols exactly, and names the long ones that hold roots."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.blocks: list[Block] = []
        self._base, self._numbers = names.base("c"), itertools.count(1)
        self._known: dict[Expr, Expr] = {}
        self._tidy = Tidier(Field(adjoins=True))

    def name(self) -> Expr:
        """Return a new name."""
        return self._base[next(self._numbers)]

    def __call__(self, value: Expr) -> Expr:
        if value.is_Atom or value.is_Indexed:
            return value
        if value not in self._known:
            if len(self._known) > _MOST_COEFFICIENTS:
                raise TooLargeError("the expansion is too long: ask for a lower order")
            self._known[value] = self._shortened(value)
        return self._known[value]

    def _shortened(self, value: Expr) -> Expr:
        if not value.has(sympy.Indexed):
            return self._tidy.reduced(value)
        if size(value) <= _SHORT:
            return value
        name = self.name()
        self.blocks.append(Definition(name, value, detail=True))
        return name


class Perturbation:
    """Finds the series in 1 - load of each name that a closed form defines."""

    def __init__(self, expander: Expander, coefficients: Coefficients, load: Expr) -> None:
        self.expand, self.coefficients, self._limit = expander, coefficients, {load: sympy.S.One}

    def run(self, block: Block) -> None:
        """Give the names of one definition their series."""
        if isinstance(block, Roots):
            self._roots(block, [block.name.xreplace(case) for case in block.cases()])
        for case in block.cases():
            if isinstance(block, Definition):
                self.expand.define(
                    block.name.xreplace(case), self.expand(unrolled(block.value.xreplace(case)))
                )
            elif isinstance(block, Weights):
                self._weights(block, case)

    def _residual(self, block: Roots, terms: list[Expr], edge: Expr | None = None) -> Series:
        expand = self.expand.copy(len(terms) + 1 if edge is None else self.expand.length)
        expand.define(block.variable, terms)
        removed = 1 if edge is None else (block.variable - edge) ** len(block.excluded)
        return expand(block.residual / removed)

    def _continued(self, block: Roots, first: list[Expr], slope: Expr, edge: Expr | None = None) -> Series:
        """Return the series of a root, given its first coefficients.

        Each further coefficient enters the equation linearly, with the same slope. The root that tends to the
        edge is carried one term further, since the constant term cancels in 1 - w.
        """
        terms, last = list(first), self.expand.length - (3 if edge is None else 2)
        while len(terms) < last:
            terms.append(self.coefficients(-self._residual(block, terms, edge)[len(terms)] / slope))
        return Series(self.expand, dict(enumerate(terms)), last)

    def run_in_light_traffic(self, block: Block, small: Expr) -> None:
        """Give its series to a single root that tends to 0 with a symbol, and is a simple root there."""
        if isinstance(block, Roots) and len(cases := block.cases()) == 1:
            origin = {small: ZERO, block.variable: ZERO}
            slope = self.coefficients(block.residual.diff(block.variable).xreplace(origin))
            if block.residual.xreplace(origin) == 0 and slope != 0:
                self.expand.define(block.name.xreplace(cases[0]), self._continued(block, [ZERO], slope))
                return
        raise UnsupportedError(
            "in light traffic, a formula with named roots is expanded only if each is the one root of its "
            "equation in the disc, and tends to 0 in whole powers: sweep gives values at any load"
        )

    def run_for_any_number(self, block: Roots, expr: Expr) -> tuple[Expr, dict[Expr, Expr]]:
        """Give series to the roots of GI/E_r/1 with r a symbol: to the largest, and to any one of the others.

        Return the formula with the largest root taken out of its sums and products, and what the limit of
        the other root is to be called.
        """
        assert block.over is not None
        (j, first, last), largest, other, z = block.over, sympy.Dummy(), sympy.Dummy(), sympy.Dummy()
        self._roots(block, [largest])
        # In logarithms, the powers by r and k drop out of the coefficients.
        left, right = (sympy.expand_log(sympy.log(side), force=True) for side in block.equation.args)
        slope = self.coefficients(
            (left - right).diff(block.variable).xreplace({**self._limit, block.variable: z})
        )
        self.expand.define(other, self._continued(replace(block, function=left - right), [z], slope))
        span = Span(j, first, last - 1)
        self._name_limits(block, span, (*block.excluded, sympy.S.One))

        def split(series: Expr) -> Expr:
            own, rest = (series.function.xreplace({block.name: name}) for name in (largest, other))
            rest = series.func(rest, tuple(span))
            return own + rest if isinstance(series, sympy.Sum) else own * rest

        table = {series: split(series) for series in expr.atoms(sympy.Sum, sympy.Product)}
        return expr.xreplace(table), {z: self.coefficients.names.base("z")[j]}

    def _name_limits(self, block: Roots, span: Span, excluded: tuple[Expr, ...]) -> Roots:
        """Define the roots of the equation at the load 1."""
        z, limit = self.coefficients.names.symbol("z"), self.coefficients.names.base("z")
        table = {**self._limit, block.variable: z}
        function, condition = block.residual.xreplace(table), block.condition.xreplace(table)
        equation = sympy.Eq(*(side.xreplace(table) for side in block.equation.args), evaluate=False)
        centre, radius = (part.xreplace(table) for part in block.disc)
        name = limit[span.index_symbol]
        self.coefficients.blocks.append(
            found := Roots(name, z, equation, condition, function, (centre, radius), excluded, over=span)
        )
        return found

    def _roots(self, block: Roots, members: list[Expr]) -> None:
        edge, excluded = sympy.S.One if block.disc[0] == 0 else ZERO, block.excluded
        one, two = (self._residual(block, [edge, sympy.Integer(step)], edge) for step in (1, 2))
        if one[0] == 0:  # the largest root tends to the edge
            slope = self.coefficients(two[1] - one[1])
            first = [edge, self.coefficients(1 - one[1] / slope)]
            self.expand.define(members.pop(0), self._continued(block, first, slope, edge))
            excluded += (edge,)
        if not members:
            return
        j, limit = self.coefficients.names.symbol("j", integer=True), self.coefficients.names.base("z")
        done = sum(len(other.cases()) for other in self.coefficients.blocks if isinstance(other, Roots))
        span = Span(j, sympy.Integer(done + 1), sympy.Integer(done + len(members)))
        roots = self._name_limits(block, span, excluded)
        z, function = roots.variable, roots.residual
        for place, member in enumerate(members, done + 1):
            slope = self.coefficients(function.diff(z).xreplace({z: limit[place]}))
            self.expand.define(member, self._continued(block, [limit[place]], slope))

    def _weights(self, block: Weights, case: dict[Expr, Expr]) -> None:
        """Give the weights their series.

        Each column is scaled to start at the power 0. The coefficients of each order then solve a system with
        the matrix of order 0.
        """
        count = len(block.unknowns)
        entries = [(row, column, self.expand(value)) for row, column, value in block.entries(case)]
        lows = [min(x.low for _, column, x in entries if column == k) for k in range(count + 1)]
        entries = [(row, column, x.shifted(-lows[column])) for row, column, x in entries]
        orders: list[list[Expr]] = []
        for order in range(min(x.end for _, _, x in entries)):
            rows: list[dict[object, Expr]] = [{CONSTANT: ZERO} for _ in block.equations]
            for row, column, x in entries:
                if column == count:
                    rows[row][CONSTANT] += x[order]
                    continue
                rows[row][CONSTANT] += sympy.Add(
                    *(x[k] * orders[order - k][column] for k in range(1, order + 1))
                )
                if x[0] != 0:
                    rows[row][column] = x[0]
            orders.append(self._solved(rows, count))
        for k, unknown in enumerate(block.unknowns):
            series = Series(self.expand, {n: found[k] for n, found in enumerate(orders)}, len(orders))
            self.expand.define(unknown.xreplace(case), series.shifted(lows[count] - lows[k]))

    def _solved(self, rows: list[dict[object, Expr]], count: int) -> list[Expr]:
        """Solve the system of one order exactly if that is easy, and else name its solution."""
        driven = [row for row in rows if row[CONSTANT] != 0]
        lone = [k for k in range(count) if len(driven) == 1 and [row for row in rows if k in row] == driven]
        if lone:  # at the load 1, all the mass is in the product form of the largest root
            return [
                self.coefficients(-driven[0][CONSTANT] / driven[0][k]) if k == lone[0] else ZERO
                for k in range(count)
            ]
        if all(value.is_Rational for row in rows for value in row.values()):
            tidy = Tidier(field := Field())
            solution = solve(
                [{key: field(value) for key, value in row.items()} for row in rows], range(count), field
            )
            return [tidy.element(solution[k]) for k in range(count)]
        names = [self.coefficients.name() for _ in range(count)]
        factors = dict[object, Expr | int]([(CONSTANT, 1), *enumerate(names)])
        sides = (sympy.Add(*(value * factors[key] for key, value in row.items())) for row in rows)
        equations = tuple(sympy.Eq(side, 0, evaluate=False) for side in sides if side != 0)
        meaning = "these solve the boundary equations at one order"
        self.coefficients.blocks.append(Weights(tuple(names), equations, meaning, detail=True))
        return names
