"""The stationary law of a quasi-birth-and-death process, in balls and without roots."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import TypeAlias

from flint import arb, arb_mat, ctx

from derive.errors import UnsupportedError
from derive.processes.states import State
from derive.values import Expr
from numeric.certificates.laws import Count, Geometric, GeometricCount, Powers
from numeric.certificates.matrices import (
    Unproved,
    filled,
    identity,
    inverse,
    ones,
    real,
    scalar,
    solve_row,
    total,
    within,
)
from numeric.certificates.steady_state import Announce
from numeric.certificates.transitions import Transitions, by_distance

Marks: TypeAlias = Callable[[State], Iterable[tuple[int, arb | int]]]
"""Gives the values that a count takes in a state, each with a weight."""


def rates(moves: Transitions, sources: Sequence[State], targets: Sequence[State]) -> arb_mat:
    """Return a block of a generator, with the rates out wherever a state is both source and target."""
    places: dict[State | None, int] = {state: j for j, state in enumerate(targets)}
    return filled(
        len(sources),
        len(targets),
        (
            (i, places[state], sign * real(rate))
            for i, source in enumerate(sources)
            for target, rate in moves(source)
            for state, sign in ((target, 1), (source, -1))
            if target != source and state in places
        ),
    )


class BlockChain:
    """A chain on a finite ``boundary`` and the blocks 0, 1, 2, ..., with the same moves from block 1 on.

    Moves lead to the same block or to a neighbour, and the boundary borders on block 0 alone.
    """

    def __init__(
        self,
        boundary: Sequence[State],
        block: Callable[[int], list[State]],
        moves: Callable[[State], Iterable[tuple[State, Expr]]],
    ) -> None:
        self.block = block
        self.moves = cache(lambda state: [(target, rate) for target, rate in moves(state) if rate != 0])
        self.finite = [*boundary, *block(0)]
        self._stays_within(boundary, self.finite)
        self._stays_within(block(0), [*self.finite, *block(1)])
        self._stays_within(block(1), [*block(0), *block(1), *block(2)])
        if self._rises(0) != self._rises(1):
            raise UnsupportedError("there is no enclosure for a process whose moves up depend on the level")
        self.layers = by_distance(block(0), self.finite, self.moves)
        if sum(map(len, self.layers)) < len(set(self.finite)):
            raise UnsupportedError("the process is reducible: part of its boundary is cut off")

    def _stays_within(self, sources: Sequence[State], targets: Sequence[State]) -> None:
        if {target for source in sources for target, _ in self.moves(source)} - set(targets):
            raise UnsupportedError("there is no enclosure for a process whose level makes unbounded jumps")

    def _rises(self, n: int) -> list[list[tuple[int, Expr]]]:
        above = {state: j for j, state in enumerate(self.block(n + 1))}
        return [
            [(above[to], rate) for to, rate in self.moves(state) if to in above] for state in self.block(n)
        ]


def first_passage_down(up: arb_mat, local: arb_mat, down: arb_mat, announce: Announce) -> arb_mat:
    """Return G, by the logarithmic reduction of Latouche and Ramaswami (1993).

    After k steps, G = found + rest G**(2**(k + 1)). As G is substochastic, no entry of the last term exceeds
    its row sum in ``rest``.
    """
    size, times = local.nrows(), inverse(-local)
    entered = [j for j, column in enumerate(down.transpose().tolist()) if not all(map(arb.is_zero, column))]
    rest, found = up, down = times * up, times * down
    for step in range(ctx.prec):
        sums = (rest * ones(size)).entries()
        if all(mass < arb(2) ** -ctx.prec for mass in sums):
            return found + filled(size, size, ((i, j, within(sums[i])) for i in range(size) for j in entered))
        announce(f"step {step + 1} of the logarithmic reduction")
        times = inverse(identity(size) - up * down - down * up)
        up, down = times * (up * up), times * (down * down)
        found, rest = found + rest * down, rest * up
    raise Unproved("the logarithmic reduction does not converge")


def rate_matrix(up: arb_mat, local: arb_mat, down: arb_mat, announce: Announce) -> Powers:
    """Return the powers of R, for a quasi-birth-and-death process."""
    return summable(up * inverse(-(local + up * first_passage_down(up, local, down, announce))))


def summable(R: arb_mat) -> Powers:
    """Prove the powers of a matrix with no negative entry summable. The first row is left to the caller."""
    powers = Powers(arb_mat(1, R.nrows()), R)
    masses = powers.summed * ones(R.nrows())
    if not all(mass > 0 for mass in masses.entries()):  # R masses < masses bounds the spectral radius
        raise Unproved("the powers of R cannot be proved summable")
    return powers


class BlockLaw(ABC):
    """A stationary law on some ``finite`` states, and on blocks from 1 on that all have the same moves."""

    finite: dict[State, arb]
    moves: Callable[[State], list[tuple[State, Expr]]]

    @abstractmethod
    def block(self, n: int) -> list[State]:
        """Return the states of a block."""

    @abstractmethod
    def at(self, n: int) -> arb_mat:
        """Return the probabilities in a block."""

    @abstractmethod
    def _law(self, head: Mapping[int, arb], columns: Mapping[int, arb_mat], stride: int) -> Count:
        """Return a count, from its law on the finite states and the weights of its values in block 1."""

    def weight(self, marks: Marks) -> arb:
        """Return the stationary mean of a state's total weight, which is the same in all blocks from 1 on."""
        return self._count(marks, 1, arb(1)).sf(-1)

    def count(self, marks: Marks, stride: int) -> Count:
        """Return the law of a count that grows by ``stride`` with each block from block 1 on."""
        return self._count(marks, stride, self.weight(marks))

    def _count(self, marks: Marks, stride: int, scale: arb) -> Count:
        head: dict[int, arb] = defaultdict(arb)
        for state, p in self.finite.items():
            for value, weight in marks(state):
                head[value] += p * weight / scale
        states = self.block(1)
        columns: dict[int, arb_mat] = defaultdict(lambda: arb_mat(len(states), 1))
        for i, state in enumerate(states):
            for value, weight in marks(state):
                columns[value][i, 0] += weight / scale
        return self._law(head, columns, stride)


class Equilibrium(BlockLaw):
    """The stationary law: ``finite`` has the boundary and block 0, and block n has ``blocks.at(n)``."""

    def __init__(self, chain: BlockChain, announce: Announce) -> None:
        self.chain, self.moves = chain, chain.moves
        down, local, up = (rates(chain.moves, chain.block(1), chain.block(n)) for n in range(3))
        self.blocks = rate_matrix(up, local, down, announce)
        masses = self.blocks.summed * ones(local.nrows())
        announce("the boundary")
        rows = self._layers(self.blocks.ratio * down)
        mass = scalar(rows[0] * masses) + total(p for row in rows[1:] for p in row.entries())
        self.blocks.row = rows[0] / mass
        self.finite: dict[State, arb] = {
            state: p / mass
            for layer, row in zip(chain.layers, rows, strict=True)
            for state, p in zip(layer, row.entries(), strict=True)
        }

    def _layers(self, returns: arb_mat) -> list[arb_mat]:
        """Solve the chain censored to the finite states, up to a factor. The farthest layer goes first."""
        moves, layers = self.chain.moves, self.chain.layers
        censored, onward = rates(moves, layers[-1], layers[-1]), []
        for far, near in pairwise(reversed(layers)):
            onward.append(rates(moves, near, far) * inverse(-censored))
            censored = rates(moves, near, near) + onward[-1] * rates(moves, far, near)
        censored, size = censored + returns, returns.nrows()
        for i in range(size):  # the rows sum to zero, so one equation gives way to the mass of block 0
            censored[i, 0] = 1
        rows = [solve_row(censored, filled(1, size, [(0, 0, 1)]), "precond")]
        for step in reversed(onward):
            rows.append(rows[-1] * step)
        return rows

    def block(self, n: int) -> list[State]:
        return self.chain.block(n)

    def at(self, n: int) -> arb_mat:
        return self.blocks.at(n)

    def _law(self, head: Mapping[int, arb], columns: Mapping[int, arb_mat], stride: int) -> Count:
        R = self.blocks.ratio
        return GeometricCount(head, [Geometric(self.blocks, R * c, n, stride) for n, c in columns.items()])
