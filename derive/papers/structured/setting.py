"""Section 1.2: the planes of a process, and the letters in which it is written."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import sympy

from derive.errors import InputError
from derive.models.base import Model
from derive.models.structured_process import TABLES, Component, StructuredProcess
from derive.papers.letters import Letters
from derive.processes.components import Chain, Move
from derive.processes.groups import Group
from derive.processes.levels import LevelProcess
from derive.values import Expr

PAPER = "Selen, Adan and van Leeuwaarden"


class Plane(NamedTuple):
    """The ``copies`` identical components that are numbered from ``first`` on.

    With undefined generating ``functions``, the chain has the moves of one jump k, and stands for
    their sum over k.
    """

    chain: Chain
    copies: Expr
    first: Expr
    functions: tuple[Expr, ...] | None = None


def _is_plane(chain: Chain) -> bool:
    return chain.size == 2 and {(0, 1), (1, 0)} <= {move[:2] for move in chain.moves}


class Setting:
    """A process in the paper's terms.

    If the components have two states, those with one (Poisson arrivals, an exponential server) are
    shared out equally among them, as in section 1.3.
    """

    def __init__(
        self, model: Model | None, groups: Sequence[Group], undefined: Sequence[Component] = ()
    ) -> None:
        self.model, self.groups, self.undefined = model, tuple(groups), tuple(undefined)
        self.letters = letters = Letters(model.symbols if model else ())
        self.i, self.j, self.k, self.m = map(letters.index, "ijkm")
        self.z, self.t, self.ratio = letters.symbol("z"), letters.symbol("t"), letters.symbol("beta_0")
        self.n, self.beta, self.x = map(letters.indexed, ("n", "beta", "x"))
        shaped = [chain for chain, _ in groups if chain.size > 1]
        self.two_states = bool(shaped or undefined) and all(map(_is_plane, shaped))
        self.reach = (
            undefined[0].reach if undefined else sympy.Integer(max(chain.reach for chain, _ in groups))
        )
        if undefined and (groups or any(part.reach != self.reach for part in undefined)):
            raise InputError(
                "if one component is given by generating functions, all must be, with the same reach: "
                "their B and C include the arrivals"
            )

    @classmethod
    def of(cls, model: Model) -> Setting:
        """Return the setting of a model."""
        if not isinstance(model, StructuredProcess):
            process = model.process()
            assert isinstance(process, LevelProcess)
            return cls(model, process.groups)
        groups = [(part.chain, part.count) for part in model.components if not part.functions]
        return cls(model, groups, [part for part in model.components if part.functions])

    @cached_property
    def planes(self) -> list[Plane]:
        """The components, in the order of their numbers."""
        found = [Plane(chain, count, 1) for chain, count in self.groups]
        for part in self.undefined:
            names = part.functions or ()
            rates = (self.letters.indexed(name.lower())[self.k] for name in names)
            moves = tuple(
                Move(*ends, rate, self.k) for ends, rate in zip(TABLES.values(), rates, strict=True)
            )
            found.append(Plane(Chain(2, moves), part.count, 1, tuple(map(sympy.Function, names))))
        if self.two_states and not self.undefined:
            total = sum(plane.copies for plane in found if plane.chain.size == 2)
            shared = tuple(
                Move(state, state, plane.copies * move.rate / total, move.jump)
                for plane in found
                if plane.chain.size == 1
                for move in plane.chain.moves
                for state in (0, 1)
            )
            found = [p._replace(chain=Chain(2, p.chain.moves + shared)) for p in found if p.chain.size == 2]
        first = sympy.S.One
        for place, plane in enumerate(found):
            found[place] = plane._replace(first=first)
            first += plane.copies if plane.chain.size > 1 else 0
        return found

    @property
    def symmetric(self) -> bool:
        """Whether the process is symmetric, as in section 4."""
        return self.two_states and len(self.planes) == 1

    @cached_property
    def width(self) -> Expr:
        """The number of aggregated states in a level."""
        counts = (sympy.binomial(p.copies + p.chain.size - 1, p.chain.size - 1) for p in self.planes)
        return sympy.Mul(*map(sympy.expand_func, counts))

    def own(self, plane: Plane) -> Expr:
        """Return the number of a plane's component: i, unless there is only one."""
        return plane.first if plane.copies == 1 else self.i

    def total(self, term: Callable[[Plane], Expr]) -> Expr:
        """Return the sum over all components of a term that is written with ``own(plane)``."""
        terms = ((plane, term(plane)) for plane in self.planes)
        return sympy.Add(
            *(
                sympy.Sum(each, (self.i, p.first, p.first + p.copies - 1))
                if each.has(self.i)
                else p.copies * each
                for p, each in terms
            )
        )

    def is_in(self, plane: Plane, state: int) -> Expr:
        """Return 1 if a component is in this state, and else 0."""
        own = self.n[self.own(plane)]
        if plane.chain.size > 2:
            return sympy.KroneckerDelta(own, state)
        return sympy.S.One if plane.chain.size == 1 else own if state else 1 - own

    def generating(self, plane: Plane, z: Expr) -> tuple[Expr, ...]:
        """Return A, B, C and D of (2.1)."""
        if plane.functions:
            return tuple(function(z) for function in plane.functions)
        return tuple(
            sympy.Add(*(m.rate * z ** (self.reach - m.jump) for m in plane.chain.moves if m[:2] == ends))
            for ends in TABLES.values()
        )

    def matrix(self, plane: Plane, z: Expr) -> Expr:
        """Return z**K M(z), where M is the generator with each jump by k marked by z**-k."""
        if not plane.functions:
            return (z**self.reach * plane.chain.matrix(z)).applyfunc(
                lambda e: sympy.collect(sympy.expand(e), z)
            )
        matrix = sympy.zeros(2)
        for (source, target), function in zip(TABLES.values(), plane.functions, strict=True):
            matrix[source, target] += function(z)
            matrix[source, source] -= z**self.reach * function(1)
        return sympy.ImmutableMatrix(matrix)

    def one_jump(self, plane: Plane, expr: Expr) -> Expr:
        """Return what the jump k adds to an expression that is linear in the generating functions."""
        for function, move in zip(plane.functions or (), plane.chain.moves, strict=False):
            expr = expr.replace(function, sympy.Lambda(self.z, move.rate * self.z ** (self.reach - self.k)))
        return expr
