"""Section 1.2: the components of a process, and the letters in which it is written."""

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
from derive.processes.levels import LevelProcess
from derive.values import Expr

PAPER = "Selen, Adan and van Leeuwaarden (2014)"


class Plane(NamedTuple):
    """A group of identical components. The paper calls a component with two states a plane.

    Attributes:
        chain: One component, with its share of the jumps that depend on no state.
        own_moves: Its moves in the model, without that share.
        copies: The number of components.
        first: The number i of the first of them.
        functions: The generating functions A, B, C and D, if they are undefined. The moves are then those
            of one jump k, and stand for their sum over k.
    """

    chain: Chain
    own_moves: tuple[Move, ...]
    copies: Expr
    first: Expr = sympy.S.One
    functions: tuple[Expr, ...] | None = None


def _is_plane(chain: Chain) -> bool:
    return chain.size == 2 and {(0, 1), (1, 0)} <= {move[:2] for move in chain.moves}


class Setting:
    """A level process in the paper's terms.

    If the components have two states, those with one (Poisson arrivals, an exponential server) are
    shared out equally among them, as in section 1.3.

    Args:
        model: The model, whose symbols the letters avoid; None for a process made up for a check.
        process: Its process, or None if it has undefined generating functions.
        undefined: The components that are given by such functions.
    """

    def __init__(
        self, model: Model | None, process: LevelProcess | None, undefined: Sequence[Component] = ()
    ) -> None:
        self.model, self.process, self.undefined = model, process, tuple(undefined)
        self.groups = process.groups if process else ()
        self.letters = letters = Letters(model.symbols if model else ())
        self.i, self.j, self.k, self.m = map(letters.index, "ijkm")
        self.z, self.t, self.ratio = letters.symbol("z"), letters.symbol("t"), letters.symbol("beta_0")
        self.n, self.beta, self.x = map(letters.indexed, ("n", "beta", "x"))
        with_states = [chain for chain, _ in self.groups if chain.size > 1]
        self.two_states = bool(with_states or undefined) and all(map(_is_plane, with_states))
        self.reach = sympy.Integer(process.reach) if process else undefined[0].reach

    @classmethod
    def of(cls, model: Model) -> Setting:
        """Return the setting of a model."""
        # Undefined generating functions are the one description that gives no process.
        parts = model.components if isinstance(model, StructuredProcess) else ()
        if not any(part.functions for part in parts):
            process = model.process()
            assert isinstance(process, LevelProcess)
            return cls(model, process)
        if any(not part.functions or part.reach != parts[0].reach for part in parts):
            raise InputError(
                "if one component is given by generating functions, all must be, with the same reach: "
                "their B and C include the arrivals"
            )
        return cls(model, None, parts)

    @cached_property
    def stateless_moves(self) -> list[Move]:
        """The moves of the components with one state, each at the total rate of its group."""
        groups = ((chain, count) for chain, count in self.groups if chain.size == 1)
        return [move._replace(rate=count * move.rate) for chain, count in groups for move in chain.moves]

    @cached_property
    def planes(self) -> list[Plane]:
        """The groups of components, in the order of their numbers."""
        found = [Plane(chain, chain.moves, count) for chain, count in self.groups]
        for part in self.undefined:
            names = part.functions or ()
            rates = (self.letters.indexed(name.lower())[self.k] for name in names)
            # These are the only moves with a symbol for their jump, and no solver sees them.
            moves = tuple(
                Move(*ends, rate, self.k)  # type: ignore[arg-type]
                for ends, rate in zip(TABLES.values(), rates, strict=True)
            )
            functions = tuple(map(sympy.Function, names))
            found.append(Plane(Chain(2, moves), moves, part.count, functions=functions))
        if self.two_states:
            found = [plane for plane in found if plane.chain.size == 2]
            total = sum(plane.copies for plane in found)
            shared = tuple(
                Move(state, state, move.rate / total, move.jump)
                for move in self.stateless_moves
                for state in (0, 1)
            )
            found = [plane._replace(chain=Chain(2, plane.own_moves + shared)) for plane in found]
        first = sympy.S.One
        for place, plane in enumerate(found):
            found[place] = plane._replace(first=first)
            if plane.chain.size > 1:
                first += plane.copies
        return found

    @property
    def planes_with_states(self) -> list[Plane]:
        """The groups whose components have more than one state, and so have a number i."""
        return [plane for plane in self.planes if plane.chain.size > 1]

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
