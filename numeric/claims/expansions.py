"""Taylor models of the expressions in a claim, as functions of one real symbol."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache

import sympy
from flint import arb, fmpq

from derive.errors import TooLargeError, UnsupportedError
from derive.models.base import Model
from derive.text.derivatives import Diff
from derive.values import Expr
from numeric.certificates.taylor.chains import SteadyState
from numeric.certificates.taylor.expressions import Expander
from numeric.certificates.taylor.measures import Formula, Measures
from numeric.certificates.taylor.series import Disc, Series
from numeric.claims.reading import as_quantity, quantities


class Expansions:
    """What is needed to expand expressions about any point. The models have no other symbol than ``symbol``.

    A quantity that has no Taylor model of its own is taken from ``closed_forms``, if it is there.
    """

    def __init__(
        self, models: Mapping[str, Model], symbol: Expr, closed_forms: Mapping[Expr, Expr] | None = None
    ) -> None:
        self.symbol, self.closed_forms = symbol, closed_forms or {}
        self.measures = cache(lambda owner: Measures(models[owner]))
        self.formulas: dict[Expr, Formula] = {}
        self.rates: set[Expr] = set()
        """Expressions that are not negative wherever the models are valid."""

    def prepare(self, expr: Expr) -> None:
        """Find the way to each quantity in an expression, or raise the reason why there is none."""
        for part, quantity in quantities(expr):
            if part in self.formulas:
                continue
            try:
                self.formulas[part] = self.measures(quantity.owner).formula(replace(quantity, owner=""))
                self.rates.update(self.measures(quantity.owner).chain.rates)
            except (UnsupportedError, TooLargeError):
                if part not in self.closed_forms:
                    raise

    def about(self, disc: Disc, centre: Fraction | float, side: int) -> Expansion:
        """Expand in h, where the symbol is centre + side*h, or 1/h with the sign of an infinite centre.

        Only a disc that is ``one_sided`` starts from exact numbers, in which zeros and poles are exact too.
        """
        h = disc.constant(1).shifted(1)
        if isinstance(centre, float):
            return Expansion(self, disc.constant(-side).shifted(-1), disc.constant(side) * h * h)
        start = fmpq(centre.numerator, centre.denominator)
        x = disc.constant(start if disc.one_sided else arb(start)) + disc.constant(side) * h
        return Expansion(self, x, disc.constant(side))


class Expansion(Expander):
    """Expands expressions on one disc, given the series of the symbol x and that of dh/dx."""

    def __init__(self, expansions: Expansions, x: Series, slope: Series) -> None:
        super().__init__(x.disc, {expansions.symbol: x})
        self._expansions, self._slope = expansions, slope
        self._steady = cache(lambda owner: SteadyState(expansions.measures(owner).chain, self))

    def _expand(self, expr: Expr) -> Series:
        expansions = self._expansions
        if quantity := as_quantity(expr):
            if expr in expansions.formulas:
                return expansions.formulas[expr](self._steady(quantity.owner))
            return self(expansions.closed_forms[expr])
        if not isinstance(expr, Diff):
            return super()._expand(expr)
        inner, symbol, order = expr.args
        if symbol != expansions.symbol:
            raise UnsupportedError("a Taylor model has derivatives in one symbol only")
        return (
            self._slope * self(inner if order == 1 else Diff(inner, symbol, order - sympy.S.One)).derivative()
        )
