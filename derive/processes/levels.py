"""What a structured model consists of: groups of identical components, and a boundary.

A *configuration* says, for each group, how many of its components are in each state. A state of the
structured part is ``(level, configuration)`` with a level of 0 or more. Every other state belongs to
the boundary, the set V of Selen, Adan and van Leeuwaarden.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import sympy

from derive import values
from derive.errors import InputError
from derive.laws.phase_type import PhaseLaw
from derive.processes.components import Chain, Move
from derive.processes.configurations import multisets
from derive.values import Expr

Configuration: TypeAlias = tuple[tuple[int, ...], ...]
State: TypeAlias = Any
Group: TypeAlias = tuple[Chain, Expr]
Moves: TypeAlias = Iterator[tuple[State, Expr]]


def changed(
    configuration: Configuration, group: int, source: int | None, target: int | None
) -> Configuration:
    """Return a configuration after one component has left ``source`` and entered ``target``."""
    counts = tuple(n - (state == source) + (state == target) for state, n in enumerate(configuration[group]))
    return (*configuration[:group], counts, *configuration[group + 1 :])


def is_structured(state: State) -> bool:
    """Say whether a state is outside the boundary."""
    return isinstance(state[0], int) and state[0] >= 0


@lru_cache(maxsize=256)
def stationary(chain: Chain) -> tuple[Expr, ...]:
    """Return the equilibrium of a component on its own, as in (2.4)."""
    system = chain.matrix(sympy.S.One).T.as_mutable()
    system[0, :] = sympy.ones(1, chain.size)
    left, right = system.to_DM().to_field().unify(sympy.eye(chain.size)[:, 0].to_DM())
    return tuple(left.lu_solve(right).to_Matrix())


def flow(groups: Sequence[Group], direction: int) -> Expr:
    """Return the mean number of levels moved up (``direction=1``) or down (-1) in a unit of time."""
    return sympy.Add(
        *(
            count * stationary(chain)[move.source] * move.rate * abs(move.jump)
            for chain, count in groups
            for move in chain.moves
            if move.jump * direction > 0
        )
    )


def steady_jumps(chain: Chain) -> dict[int, Expr] | None:
    """Return the rates of the jumps up if they are Poisson, as Assumption 6.2 has it, and else None."""
    rates: dict[int, list[Expr]] = {}
    for source, target, rate, jump in chain.moves:
        if jump > 0:
            if source != target:
                return None
            rates.setdefault(jump, [sympy.S.Zero] * chain.size)[source] += rate
    steady = all(sympy.expand(rate - row[0]) == 0 for row in rates.values() for rate in row)
    return {jump: row[0] for jump, row in rates.items()} if steady else None


def serves(chain: Chain) -> bool:
    """Say whether a component ever lowers the level."""
    return any(move.jump < 0 for move in chain.moves)


def apart_from_arrivals(groups: Sequence[Group]) -> list[Group]:
    """Move the Poisson arrivals in serving components to components of their own, which come last."""
    kept, arrivals = [], []
    for chain, count in groups:
        if serves(chain) and (jumps := steady_jumps(chain)):
            arrivals.append((Chain(1, tuple(Move(0, 0, rate, jump) for jump, rate in jumps.items())), count))
            chain = Chain(chain.size, tuple(move for move in chain.moves if move.jump <= 0))
        kept.append((chain, count))
    return kept + arrivals


def index(value: Any, name: str, least: int | None = 0) -> int:
    """Return an integer that is part of a state or of a move."""
    number = values.exact(value, name)
    if not number.is_Integer or (least is not None and number < least):
        bound = "" if least is None else f", {least} or more"
        raise InputError(f"{name} must be an integer{bound}, not {values.show(number)}")
    return int(number)


def read_occupation(given: Any, size: int, count: int) -> tuple[int, ...]:
    """Read the state of a group: a list with the number in each state, or one integer.

    The integer is the state of a single component, or the number in state 1 of two-state components.
    """
    if isinstance(given, list | tuple):
        counts = tuple(index(n, "a number of components") for n in given)
    elif count == 1:
        state = index(given, "the state of a component")
        counts = tuple(int(state == other) for other in range(size))
    else:
        ones = index(given, "a number of components")
        counts = (count - ones, ones)
    if len(counts) != size or sum(counts) != count or min(counts) < 0:
        short = f"a state from 0 to {size - 1}, or " if count == 1 else ""
        short = short or (f"the number in state 1, from 0 to {count}, or " if size == 2 else "")
        raise InputError(
            f"{given!r} is no state of a group of {count} with {size} states: "
            f"give {short}a list of {size} numbers that sum to {count}"
        )
    return counts


def write_occupation(counts: tuple[int, ...]) -> int | tuple[int, ...]:
    """Write the state of a group in the shortest way that ``read_occupation`` reads."""
    if sum(counts) == 1:
        return counts.index(1)
    return counts[1] if len(counts) == 2 else counts


class Structure:
    """Components, to which a subclass adds its boundary. Rates may hold symbols, and so may counts
    as long as no states are listed.
    """

    has_boundary = True
    counts_jobs = True
    """Whether the number of jobs in each boundary state is known."""
    in_service = 0
    """The number of jobs in the system at level 0."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self.groups = tuple(groups)
        self.laws: dict[int, PhaseLaw] = {}
        """The service law of each group that is a busy server and nothing more."""

    @cached_property
    def reach(self) -> int:
        """The largest jump up, K."""
        return max(chain.reach for chain, _ in self.groups)

    @cached_property
    def depth(self) -> int:
        """The largest jump down."""
        return max([0, *(-move.jump for chain, _ in self.groups for move in chain.moves)])

    @property
    def width(self) -> int:
        """The number of configurations, found without listing them."""
        return math.prod(
            math.comb(int(count) + chain.size - 1, chain.size - 1) for chain, count in self.groups
        )

    @cached_property
    def configurations(self) -> list[Configuration]:
        """The states of one level."""
        return list(itertools.product(*(multisets(chain.size, int(count)) for chain, count in self.groups)))

    @cached_property
    def visible(self) -> list[int]:
        """The groups that users' states mention: those whose components have more than one state."""
        return [group for group, (chain, _) in enumerate(self.groups) if chain.size > 1]

    def enabled(self, configuration: Configuration) -> Iterator[tuple[int, Move, Expr]]:
        """Yield each move that some component can make, with its group and its total rate."""
        for group, ((chain, _), counts) in enumerate(zip(self.groups, configuration, strict=True)):
            for move in chain.moves:
                if counts[move.source]:
                    yield group, move, counts[move.source] * move.rate

    def moves(self, state: State) -> Moves:
        """Yield the targets and rates of all transitions from a state."""
        if is_structured(state):
            level, configuration = state
            for group, move, rate in self.enabled(configuration):
                if level + move.jump >= 0:
                    yield (level + move.jump, changed(configuration, group, move.source, move.target)), rate
            if level >= self.depth:
                return
        yield from self.boundary_moves(state)

    @property
    def boundary_size(self) -> int:
        """The number of boundary states, which a subclass may know without listing them."""
        return len(self.boundary())

    def boundary(self) -> list[State]:
        """Return the boundary states."""
        return []

    def boundary_moves(self, state: State) -> Moves:
        """Yield the transitions from a boundary state, or those that replace jumps below level 0."""
        yield from ()

    def jobs(self, state: State) -> int:
        """Return the number of jobs in the system."""
        return int(self.in_service + state[0])

    def delays(self, state: State) -> bool:
        """Say whether a job that finds this boundary state has to wait."""
        return False

    def read(self, given: Any) -> State:
        """Return the state that a user means by ``(jobs, state of each group)``."""
        first, configuration = self._read_parts(given, "the number of jobs")
        return first - self.in_service, configuration

    def _read_parts(self, given: Any, first: str) -> tuple[int, Configuration]:
        parts = given if isinstance(given, list | tuple) else (given,)
        if len(parts) != 1 + len(self.visible):
            raise InputError(
                f"{given!r} is no state of this model: give {first}, and then the state of each of the "
                f"{len(self.visible)} groups of components with two states or more"
            )
        configuration: list[tuple[int, ...]] = [(int(count),) for _, count in self.groups]
        for group, part in zip(self.visible, parts[1:], strict=True):
            chain, count = self.groups[group]
            configuration[group] = read_occupation(part, chain.size, int(count))
        return index(parts[0], first), tuple(configuration)

    def show(self, state: State) -> str:
        """Name a state in a message."""
        return repr((self.jobs(state), *self.write(state[1])))

    def write(self, configuration: Configuration) -> tuple[Any, ...]:
        """Write a configuration as users do."""
        return tuple(write_occupation(configuration[group]) for group in self.visible)
