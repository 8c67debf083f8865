"""The paper's letters, and the walk's transitions applied to a function of the state.

Applied to probabilities, the transitions give the balance equations (``Region.flows``). Applied to any
other function, they give its drift (``Region.drift``).

Time is counted in mean phases, so ``lam`` is the arrival rate over the rate of one phase.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import sympy

from derive.models.shortest_delay import transitions
from derive.values import Expr

alpha, beta, gamma, y, z = sympy.symbols("alpha beta gamma y z", zero=False)
lam = sympy.Symbol("lambda", positive=True)
r = sympy.Symbol("r", integer=True, positive=True)
m, n = sympy.symbols("m n", integer=True)

OfState: TypeAlias = Callable[[Expr | int, Expr | int], Expr | int]
"""A function of the state (m, n)."""

i, j, k = sympy.symbols("i j k", cls=sympy.Dummy, integer=True, nonnegative=True)
"""Free counts, each of which may be any integer from 0 on.

A region writes m, n and r in terms of them: n > r >= 1 is r = 1 + k and n = 2 + k + j. SymPy can then
decide the conditions of the transitions for the whole region.
"""


class Region(NamedTuple):
    """A set of states that have the same transitions.

    Attributes:
        state: A typical state, written in m, n and r.
        inside: The values of m, n and r in terms of the free counts.
        jockeying: Whether the transitions are those with jockeying.
    """

    state: tuple[Expr | int, Expr | int]
    inside: Mapping[Expr, Expr]
    jockeying: bool = False

    def holds(self, condition: Expr | bool) -> bool:
        """Decide a condition for the whole region. SymPy raises an error if it varies."""
        return bool(sympy.And(condition).xreplace(self.inside))

    @property
    def order(self) -> Expr:
        """The number of phases: r, or an integer if the region fixes it."""
        given = sympy.Add(self.inside.get(r, r))
        return given if given.is_Integer else r

    def sources(self) -> Iterator[tuple[Expr, tuple[Expr, Expr]]]:
        """Yield the rate and the source of each move into the state."""
        origin = sympy.Matrix(sympy.symbols("m n", cls=sympy.Dummy, integer=True))
        for when, rate, target in transitions(origin[0], origin[1], self.order, lam, self.jockeying):
            moved = sympy.Matrix(target)
            source = origin + moved.jacobian(origin).inv() * (sympy.Matrix(self.state) - moved)
            is_state = [source[0] >= 0, source[1] >= 0, source[1] <= self.order if self.jockeying else True]
            if self.holds(sympy.And(when.xreplace(dict(zip(origin, source, strict=True))), *is_state)):
                yield rate, tuple(source)

    def moves(self) -> list[tuple[Expr, tuple[Expr, Expr]]]:
        """Return the rate and the target of each move out of the state."""
        at_m, at_n = map(sympy.Add, self.state)
        every = transitions(at_m, at_n, self.order, lam, self.jockeying)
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


def strip(jockeying: bool) -> list[Region]:
    """Return regions that cover every n from 0 to r, for every r, away from the vertical boundary."""
    small = [
        Region((m, gap), {r: sympy.Integer(order), m: order + i})
        for order in (1, 2)
        for gap in range(order + 1)
    ]
    edges = [Region((m, gap), {r: 3 + k, m: 3 + k + i}) for gap in (0, 1, r - 1, r)]
    middle = Region((m, n), {r: 4 + j + k, m: 4 + j + k + i, n: 2 + j})
    return [region._replace(jockeying=jockeying) for region in (*small, *edges, middle)]


def _unequal_lines(shorter: Expr | int, inside: Mapping[Expr, Expr], jockeying: bool) -> list[Region]:
    """Return regions that cover every n > 0. The moves out of their states are the same, not those in."""
    below = Region((shorter, n), {**inside, r: 2 + j + k, n: 1 + j}, jockeying)
    at = Region((shorter, r), {**inside, r: 1 + k}, jockeying)
    above = Region((shorter, n), {**inside, r: 1 + k, n: 2 + k + j})
    return [below, at] if jockeying else [below, at, above]


def one_busy(jockeying: bool) -> list[Region]:
    """Return regions for ``drift`` that cover the states with one busy server, for every r."""
    return _unequal_lines(0, {}, jockeying)


def both_busy(jockeying: bool) -> list[Region]:
    """Return regions that together cover the states with two busy servers, for any number r of phases."""
    return [Region((m, 0), {r: 1 + k, m: 1 + i}, jockeying), *_unequal_lines(m, {m: 1 + i}, jockeying)]


def strip_matrix(order: int, jockeying: bool, p: OfState, unknowns: list[Expr]) -> Expr:
    """Return the coefficients of ``unknowns`` in the balance equations, with one row for each n = 0, ..., r.

    Row n is divided by alpha**(m - r + n).
    """
    regions = (
        Region((m, gap), {r: sympy.Integer(order), m: order + i}, jockeying) for gap in range(order + 1)
    )
    rows = [region.imbalance(p) / alpha ** (m - order + region.state[1]) for region in regions]
    return (
        sympy.ImmutableMatrix(rows)
        .jacobian(unknowns)
        .applyfunc(lambda entry: sympy.factor(sympy.expand(entry)))
    )


def product_form(m: Expr | int, n: Expr | int) -> Expr:
    """Return alpha**m beta**n."""
    return alpha**m * beta**n


def solved_for(unknown: Expr, residual: Expr) -> Expr:
    """Solve an equation that is linear in ``unknown``, which may be a power or a function's value."""
    x = sympy.Dummy()
    linear = sympy.expand(residual).subs(unknown, x)
    return sympy.cancel(-linear.subs(x, 0) / linear.diff(x))
