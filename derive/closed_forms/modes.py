"""The solutions of balance equations that repeat from level to level, where roots may coincide.

Mark each move with W**-jump, and let M(W) be the matrix of these rates between the phases. The row
``w**n * v`` balances every level when ``v M(w) = 0``. The determinant of M is a product over the
communicating classes of the phases. A root that occurs m times in it gives m solutions, in which ``w**n``
is multiplied by polynomials in n.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from math import comb
from typing import NamedTuple, TypeAlias

import sympy
from sympy.utilities.iterables import strongly_connected_components

from derive.closed_forms.equilibrium import ONE, W
from derive.closed_forms.field import Element, Field, Key, Polynomial, determinant, eliminate
from derive.errors import TooLargeError, UnsupportedError
from derive.values import Expr

MOST_PHASES = 40

Mode: TypeAlias = dict[tuple[int, int], Element]
"""A solution, as the coefficient of ``n**k * W**n`` for each pair (k, phase). The first is 1."""


class Jump(NamedTuple):
    """A move between two phases. Without a ``target`` it leaves the levels that repeat."""

    source: int
    target: int | None
    by: int
    rate: Expr


def reduced_rows(
    rows: Iterable[dict[Key, Element]], columns: Sequence[Key], is_zero: Callable[[Element], bool]
) -> tuple[dict[Key, dict[Key, Element]], list[dict[Key, Element]]]:
    """Eliminate as many columns as possible. Return each in terms of later ones, and the rows left."""
    waiting, pivots = list(rows), dict[Key, dict[Key, Element]]()
    for column in columns:
        for row in waiting:
            if column in row and is_zero(row[column]):
                del row[column]
        if any(column in row for row in waiting):
            ((_, pivots[column]),), waiting = eliminate(waiting, [column])
    return pivots, waiting


def substituted_back(pivots: dict[Key, dict[Key, Element]], free: Key, one: Element) -> dict[Key, Element]:
    """Return the solution in which one free column is 1, and the other free columns are 0."""
    found = {free: one}
    for column, row in reversed(pivots.items()):
        if value := sum((x * found[key] for key, x in row.items() if key in found), one * 0):
            found[column] = value
    return found


def times_n(x: Element) -> Element:
    """Return W dx/dW, the operation that turns ``W**n`` into ``n * W**n``."""
    return x.derivative(W) * x.field(W)


class Spectrum:
    """The characteristic equation of some repeating moves, and the solutions that belong to its factors."""

    def __init__(self, size: int, jumps: Sequence[Jump], field: Field) -> None:
        if size > MOST_PHASES:
            raise TooLargeError(
                f"a level has {size:,} phases, and a closed form is written for {MOST_PHASES} at most: "
                f"solve gives the numbers"
            )
        self.size, self.jumps, self.field = size, jumps, field
        self.matrix = sympy.zeros(size)
        for source, target, by, rate in jumps:
            self.matrix[source, source] -= rate
            if target is not None:
                self.matrix[source, target] += rate * W**-by
        edges = [(jump.source, jump.target) for jump in jumps if jump.target is not None]
        self.classes: list[list[int]] = [
            sorted(each) for each in strongly_connected_components((range(size), edges))[::-1]
        ]
        """The communicating classes. Each leads only to later ones."""

    @cached_property
    def factors(self) -> list[tuple[Polynomial, int]]:
        """The irreducible factors of the determinant whose roots are not 0, each with its multiplicity."""
        field, found = self.field, dict[str, tuple[Polynomial, int]]()
        for members in self.classes:
            try:
                polynomial = determinant(self.matrix.extract(members, members), field).top
            except ZeroDivisionError:
                raise UnsupportedError("in some phases the level never changes again") from None
            for factor, power in field.factors(polynomial)[1]:
                if len(coefficients := field.coefficients(factor, W)) > 1 and coefficients[0]:
                    found[str(factor)] = factor, power + found.get(str(factor), (factor, 0))[1]
        return list(found.values())

    def modes(self, factor: Polynomial, multiplicity: int) -> list[Mode]:
        """Return a basis of the solutions for a root W of a factor. A rational root is put in for W."""
        field, coefficients = self.field, self.field.coefficients(factor, W)
        equations: dict[tuple[int, int], Mode] = {}
        for (source, target), entry in self.matrix.todok().items():
            x = field(entry)
            for order in range(multiplicity):
                value = x.at(W, -coefficients[0] / coefficients[1]) if len(coefficients) == 2 else x
                for k in range(order, multiplicity) if value else ():
                    equations.setdefault((k - order, target), {})[k, source] = value * comb(k, order)
                x = times_n(x)
        phases = [phase for members in self.classes for phase in members]
        columns = [(k, phase) for k in range(multiplicity) for phase in phases][::-1]
        pivots, _ = reduced_rows(equations.values(), columns, lambda x: (x.top % factor).is_zero())
        found = (substituted_back(pivots, free, field(ONE)) for free in columns[::-1] if free not in pivots)
        return [{key: x for key, x in mode.items() if not (x.top % factor).is_zero()} for mode in found]

    def delay(self, direction: int = 1) -> int:
        """Return the number of levels that the roots at 0 touch; with ``direction`` -1, those at infinity.

        Such a root gives a solution that is zero beyond the first few levels. Shifted by a level it remains
        one, so the number of these solutions grows with the levels allowed until all are found.
        """
        field, first = self.field, max([0, *(jump.by * direction for jump in self.jumps)])
        count, levels = 0, 0
        while True:
            equations: dict[tuple[int, int], dict[tuple[int, int], Element]] = {}
            for level in range(levels + 1):
                for source, target, by, rate in self.jumps:
                    for at, phase, flow in ((level, source, -rate), (level + by * direction, target, rate)):
                        if at >= first and phase is not None:
                            row = equations.setdefault((at, phase), {})
                            row[level, source] = field(flow) + row.get((level, source), 0)
            columns = [(level, phase) for level in range(levels + 1) for phase in range(self.size)]
            free = len(columns) - len(reduced_rows(equations.values(), columns, lambda x: not x)[0])
            if free == count:
                return levels
            count, levels = free, levels + 1
