"""Components: the small independent chains that a model is made of while all its servers are busy."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import sympy

from derive.values import Expr

Node = TypeVar("Node", bound=Hashable)


def reached(sources: Iterable[Node], links: Sequence[tuple[Node, Node]]) -> set[Node]:
    """Return the states that can be reached from ``sources`` along directed links."""
    found = set(sources)
    while new := {target for source, target in links if source in found} - found:
        found |= new
    return found


class Move(NamedTuple):
    """A transition from one state of a component to another, which changes the level by ``jump``."""

    source: int
    target: int
    rate: Expr
    jump: int = 0


@dataclass(frozen=True)
class Chain:
    """A component: a chain on the states ``0 .. size - 1``, whose moves may change the level."""

    size: int
    moves: tuple[Move, ...]

    def matrix(self, w: Expr) -> Expr:
        """Return M(w), the generator with each move marked by ``w**-jump``.

        The row ``w**n * v`` balances level n of this chain alone exactly when ``v M(w) = 0``.
        """
        matrix = sympy.zeros(self.size)
        for source, target, rate, jump in self.moves:
            matrix[source, source] -= rate
            matrix[source, target] += rate * w**-jump
        return sympy.ImmutableMatrix(matrix)

    @property
    def reach(self) -> int:
        """The largest jump up."""
        return max([0, *(move.jump for move in self.moves)])

    @property
    def is_irreducible(self) -> bool:
        """Whether every state leads to every other."""
        links = [(move.source, move.target) for move in self.moves]
        return len(reached([0], links)) == len(reached([0], [link[::-1] for link in links])) == self.size

    def generic(self) -> tuple[Chain, dict[Expr, Expr]]:
        """Return this chain with a symbol for each rate, and the rates that the symbols stand for.

        Chains of one structure give the same result, so what is derived from it can be cached.
        """
        names = sympy.symbols(f"r:{len(self.moves)}", positive=True, seq=True)
        moves = tuple(move._replace(rate=name) for move, name in zip(self.moves, names, strict=True))
        return Chain(self.size, moves), {
            name: move.rate for name, move in zip(names, self.moves, strict=True)
        }
