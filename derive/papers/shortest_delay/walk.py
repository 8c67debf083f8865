"""The paper's letters, and the two ways in which the walk's transitions act on a function of the state.

Time is counted in mean phases, so ``lam`` is the arrival rate over the rate of one phase.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import sympy

from derive.routing import transitions
from derive.values import Expr

alpha, beta, gamma, y, z = sympy.symbols("alpha beta gamma y z", zero=False)
lam = sympy.Symbol("lambda", positive=True)
r = sympy.Symbol("r", integer=True, positive=True)
m, n = sympy.symbols("m n", integer=True)

OfState: TypeAlias = Callable[[Expr, Expr], Expr]

i, j, k = sympy.symbols("i j k", cls=sympy.Dummy, integer=True, nonnegative=True)
"""Counts that run freely from 0, in terms of which a region's inequalities can be decided."""


class Region(NamedTuple):
    """A set of states that have the same transitions.

    ``state`` is written in m, n and r, and ``inside`` gives those in terms of the free counts.
    """

    state: tuple[Expr, Expr]
    inside: Mapping[Expr, Expr]
    jockeying: bool = False

    def holds(self, condition: Expr) -> bool:
        """Decide a condition for the whole region. SymPy raises an error if it varies."""
        return bool(sympy.And(condition).xreplace(self.inside))

    def sources(self) -> Iterator[tuple[Expr, tuple[Expr, Expr]]]:
        """Yield the rate and the source of each move into the state."""
        origin = sympy.Matrix(sympy.symbols("m n", cls=sympy.Dummy, integer=True))
        for when, rate, target in transitions(*origin, r, lam, self.jockeying):
            moved = sympy.Matrix(target)
            source = origin + moved.jacobian(origin).inv() * (sympy.Matrix(self.state) - moved)
            is_state = [source[0] >= 0, source[1] >= 0, source[1] <= r if self.jockeying else True]
            if self.holds(sympy.And(when.xreplace(dict(zip(origin, source, strict=True))), *is_state)):
                yield rate, tuple(source)

    def moves(self) -> list[tuple[Expr, tuple[Expr, Expr]]]:
        """Return the rate and the target of each move out of the state."""
        every = transitions(*map(sympy.Add, self.state), r, lam, self.jockeying)
        return [(rate, target) for when, rate, target in every if self.holds(when)]

    def flows(self, p: OfState) -> tuple[Expr, Expr]:
        """Return the flows out of the state and into it, when the states have the probabilities ``p``."""
        leaving = sympy.Add(*(rate for rate, _ in self.moves()))
        return leaving * p(*self.state), sympy.Add(*(rate * p(*source) for rate, source in self.sources()))

    def imbalance(self, p: OfState) -> Expr:
        """Return the flow into the state less the flow out of it."""
        outflow, inflow = self.flows(p)
        return inflow - outflow

    def drift(self, h: OfState) -> Expr:
        """Return the rate at which ``h`` of the state is expected to change."""
        return sympy.Add(*(rate * (h(*target) - h(*self.state)) for rate, target in self.moves()))


INTERIOR = Region((m, n), {r: 1 + k, m: 1 + k + i, n: 2 + k + j})
NEAR_VERTICAL = Region((m, n), {r: 2 + i + k, m: 1 + i, n: 3 + i + k + j})
VERTICAL = Region((0, n), {r: 1 + k, n: 2 + k + j})
STRIP = Region((m, n), {r: 2 + j + k, m: 2 + j + k + i, n: 2 + j})
NEAR_HORIZONTAL = Region((m, 1), {r: 1 + k, m: 1 + k + i})
HORIZONTAL = Region((m, 0), {r: 1 + k, m: 1 + k + i})
ORIGIN = Region((0, 0), {})


def product_form(m: Expr, n: Expr) -> Expr:
    """Return the paper's product form."""
    return alpha**m * beta**n


def solved_for(unknown: Expr, residual: Expr) -> Expr:
    """Solve an equation that is linear in ``unknown``, which may be a power or a function's value."""
    x = sympy.Dummy()
    linear = sympy.expand(residual).subs(unknown, x)
    return sympy.cancel(-linear.subs(x, 0) / linear.diff(x))
