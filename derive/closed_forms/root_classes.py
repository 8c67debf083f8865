"""A class of roots: the product forms that solve one equation in one variable, within a disc."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from derive.closed_forms.equilibrium import ONE
from derive.errors import UnsupportedError
from derive.laws.base import Law
from derive.values import Expr


class Member(NamedTuple):
    """A class as one of a family, whose equations differ only in the ``value`` of a ``parameter``."""

    general: Callable[[], RootClass]
    """Gives the class with the parameter as a symbol."""
    parameter: Expr
    value: Expr
    values: str
    """The values of the whole family, in words."""
    constants: tuple[Expr, ...] = ()
    """Equations for the names in ``value``."""


@dataclass(frozen=True)
class RootClass:
    """The product forms whose ``variable`` solves ``equation`` in a disc.

    The ratio ``w`` between levels and the decay rate ``x`` of the wait are expressions in that variable.
    """

    variable: Expr
    w: Expr
    x: Expr | None
    equation: Expr
    count: Expr | int
    """The number of roots by Rouché's theorem. Some may be 0, and then do not count."""
    vector: tuple[Expr, ...] | None = None
    """A product form's entry for each configuration. If None, the left null vector of ``matrix``."""
    matrix: Expr | None = None
    serving: tuple[Expr, ...] = ()
    """If ``x`` is None, the coefficients that give it from that null vector, whose first entry is 1."""
    function: Expr | None = None
    centre: Expr = sympy.S.Zero
    """The disc is the unit disc, or the one about this centre that touches 0."""
    principal: bool = True
    """Whether w = 1 solves the equation."""
    folded: tuple[Expr, ...] = ()
    """The equation as a system, if that is much shorter."""
    member: Member | None = None

    @property
    def condition(self) -> Expr:
        """The inequality that tells these roots from the other roots of the equation."""
        return sympy.re(self.variable) > 0 if self.centre != 0 else abs(self.variable) < 1

    @property
    def disc(self) -> tuple[Expr, Expr]:
        """The centre and the radius of the disc that holds the roots."""
        return self.centre, self.centre if self.centre != 0 else ONE

    @property
    def edge_roots(self) -> tuple[Expr, ...]:
        """The roots on the edge of the disc: the value of the variable at w = 1, if that is a root."""
        if not self.principal:
            return ()
        return (sympy.S.Zero if self.centre != 0 else ONE,)

    @property
    def residual(self) -> Expr:
        """A function with these roots."""
        return self.equation.lhs - self.equation.rhs if self.function is None else self.function


class Coincidence(UnsupportedError):
    """The product forms are not independent."""

    def __str__(self) -> str:
        return (
            "some product forms of this model coincide, so no sum of them gives the solution: "
            "leave a rate as a symbol, or use solve, which covers this case"
        )


def transform_at(law: Law, x: Expr) -> Expr:
    """Return the Laplace-Stieltjes transform of a law at x, with a fresh variable of integration."""
    s = sympy.Dummy("s", positive=True)
    found = law.transform(s)
    times = {
        t: sympy.Dummy("tau", positive=True) for each in found.atoms(sympy.Integral) for t in each.variables
    }
    return found.xreplace({s: x, **times})
