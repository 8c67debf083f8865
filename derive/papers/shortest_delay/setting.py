"""From statements for every r and lambda to the steps for one model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sympy

from derive.methods.compensation.walk import lam, r
from derive.models.shortest_delay import ShortestDelay
from derive.papers.letters import Letters
from derive.proofs import equation
from derive.steps import Evidence, Step
from derive.values import Expr

PAPER = "Adan and Wessels (1993)"
LARGEST_SHOWN = 6
"""Matrices are written out up to this number of phases."""


@dataclass(frozen=True)
class Setting:
    """A model, whose symbols serve as r and lambda where they can."""

    model: ShortestDelay

    @cached_property
    def letters(self) -> Letters:
        """The source of letters that differ from the model's."""
        return Letters(self.model.symbols)

    @cached_property
    def _own(self) -> dict[Expr, Expr]:
        order, rate = self.model.service.k, self.model.relative_rate
        return ({r: order} if order.is_Atom else {}) | (
            {lam: rate} if rate.is_Symbol and rate != order else {}
        )

    @property
    def order(self) -> int | None:
        """The number of phases, if it is a number."""
        return int(self.model.service.k) if self.model.service.k.is_Integer else None

    def written(self, statement: Expr) -> Expr:
        """Return a statement in this model's letters."""
        if isinstance(statement, sympy.Tuple):
            return sympy.Tuple(*map(self.written, statement))
        if isinstance(statement, sympy.core.relational.Relational):
            return statement.func(*map(self.written, statement.args), evaluate=False)
        letters = {
            x: self.letters.symbol(x.name, **x._assumptions_orig) for x in statement.atoms(sympy.Symbol)
        }
        return statement.xreplace(
            {x: letter for x, letter in letters.items() if letter.name != x.name} | self._own
        )

    def step(
        self, name: str, statements: list[Expr], reason: str, place: str, establish: Callable[[], Evidence]
    ) -> Step:
        """Return a step. A ``place`` in the paper of "" marks one that the paper does not have."""
        statement = statements[0] if len(statements) == 1 else sympy.Tuple(*statements)
        source = f"{PAPER}, {place}" if place else f"not in {PAPER}"
        statement = self.written(statement)
        if name == "characteristic_equation":  # as in every family, this one is in the model's own terms
            meanings = {self.written(r): self.model.service.k, self.written(lam): self.model.relative_rate}
            statement = equation(*(side.xreplace(meanings) for side in statement.args))
        return Step(name, statement, reason, source, establish)


def named(name: str, matrix: Expr) -> Expr:
    """Return the equation that gives a matrix its name."""
    return equation(sympy.MatrixSymbol(name, *matrix.shape), matrix)
