"""A level process: a level 0, 1, 2, ... that groups of independent components move, and a finite boundary.

This is the class of Selen, Adan and van Leeuwaarden. It has three kinds, which differ in their boundary:
``QueueProcess``, ``ModulatedProcess`` and ``ListedProcess``.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import ClassVar

import sympy

from derive.errors import InputError, UnsupportedError
from derive.laws.base import Law
from derive.laws.phase_type import PhaseLaw
from derive.processes.components import Move
from derive.processes.configurations import multisets
from derive.processes.groups import Group, flow, serves, steady_jumps
from derive.processes.states import (
    Configuration,
    Moves,
    State,
    Written,
    changed,
    index,
    is_structured,
    read_occupation,
    write_occupation,
)
from derive.processes.waiting import WaitingChain, WaitingMoves
from derive.record import Immutable
from derive.values import Expr


class LevelProcess(Immutable):
    """Groups of components, to which a subclass adds its boundary.

    Rates may hold symbols, and so may the counts of components as long as no states are listed.
    """

    groups: tuple[Group, ...]
    """The components, as they move from level 0 on."""

    in_service: int = 0
    """The number of jobs in the system at level 0."""

    waiting: WaitingChain | None = None
    """The chain that a waiting job sees. Without it, waits are refused."""

    gaps: Law | None = None
    """The law of the times between arrivals, if it is not phase-type. The moves that raise the level then
    happen at the arrivals, and their "rates" are probabilities."""

    arrival_rate: Expr | None = None
    """The mean number of jobs that arrive in a unit of time, if it is known without solving the process."""

    laws: Mapping[int, PhaseLaw] = MappingProxyType({})
    """The service law of each group that is a busy server and nothing more."""

    has_boundary: bool = True
    counts_jobs: bool = True
    """Whether the number of jobs in each boundary state is known."""

    states_count_jobs: ClassVar[bool] = True
    """Whether users' states start with the number of jobs, and not with the level."""

    def __init__(self, groups: Iterable[Group]) -> None:
        self._freeze(groups=tuple(groups), has_boundary=False)

    @cached_property
    def load(self) -> Expr:
        """The mean speed of the level upwards, over its mean speed downwards."""
        down = flow(self.groups, -1)
        return sympy.oo if down == 0 else flow(self.groups, 1) / down

    @property
    def orders(self) -> set[Expr]:
        """The symbols on which the number of states in a level depends."""
        return set(sympy.Tuple(*(count for _, count in self.groups)).free_symbols)

    def simplified(self) -> LevelProcess:
        """Return a process with the same numbers of jobs and the same waits, and perhaps fewer states."""
        return self

    # The levels.

    @cached_property
    def reach(self) -> int:
        """The largest jump up, K."""
        return max(chain.reach for chain, _ in self.groups)

    @cached_property
    def depth(self) -> int:
        """The largest jump down."""
        return max([0, *(-move.jump for chain, _ in self.groups for move in chain.moves)])

    @cached_property
    def width(self) -> int:
        """The number of configurations, found without listing them."""
        return math.prod(
            math.comb(int(count) + chain.size - 1, chain.size - 1) for chain, count in self.groups
        )

    @cached_property
    def configurations(self) -> list[Configuration]:
        """The states of one level."""
        return list(itertools.product(*(multisets(chain.size, int(count)) for chain, count in self.groups)))

    def enabled(self, configuration: Configuration) -> Iterator[tuple[int, Move, Expr]]:
        """Yield each move that some component can make, with its group and its total rate."""
        for group, ((chain, _), counts) in enumerate(zip(self.groups, configuration, strict=True)):
            for move in chain.moves:
                if counts[move.source]:
                    yield group, move, counts[move.source] * move.rate

    def moves(self, state: State) -> Moves:
        """Yield the targets and rates of all transitions from a state."""
        if is_structured(state):
            yield from self._moves_within_levels(state)
            if state[0] >= self.depth:
                return
        yield from self.boundary_moves(state)

    def _moves_within_levels(self, state: State) -> Moves:
        level, configuration = state
        for group, move, rate in self.enabled(configuration):
            if level + move.jump >= 0:
                yield (level + move.jump, changed(configuration, group, move.source, move.target)), rate

    def rate_below_zero(self, state: State) -> Expr:
        """Return the total rate at which the components jump from a structured state to below level 0."""
        return sympy.Add(*(rate for _, move, rate in self.enabled(state[1]) if state[0] + move.jump < 0))

    @property
    def bordering(self) -> list[State]:
        """The structured states from which a jump may pass below level 0."""
        return list(itertools.product(range(self.depth), self.configurations))

    # The boundary.

    def boundary(self) -> list[State]:
        """Return the boundary states."""
        return []

    def boundary_moves(self, state: State) -> Moves:
        """Yield the transitions from a boundary state, or those that replace the jumps below level 0."""
        yield from ()

    @cached_property
    def boundary_size(self) -> int:
        """The number of boundary states, which a subclass may know without listing them."""
        return len(self.boundary())

    def jobs(self, state: State) -> int:
        """Return the number of jobs in the system."""
        return int(self.in_service + state[0])

    # Waits.

    @cached_property
    def arrivals_are_independent(self) -> bool:
        """Whether the arrivals are independent of the servers, which widens Assumption 6.2."""
        return all(steady_jumps(chain) is not None for chain, _ in self.groups if serves(chain))

    @cached_property
    def checked_waiting(self) -> WaitingChain:
        """The chain that a waiting job sees, if the process has one that gives its waits.

        Raises:
            UnsupportedError: If it has none, with the reason.
        """
        if self.waiting is None:
            raise UnsupportedError(
                "this model does not say what a waiting job sees, so it has no waits and no mean_queue: "
                "give its process the argument waiting"
            )
        if not self.arrivals_are_independent:
            raise UnsupportedError(
                "Assumption 6.2 does not hold: a component that lowers the level also raises it, at a rate "
                "that depends on its state or with a change of state, so there is first_passage but no wait"
            )
        self._check_is_waiting_line()
        return self.waiting

    def _check_is_waiting_line(self) -> None:
        landings = (target for state in self.bordering for target, _ in self.boundary_moves(state))
        if any(is_structured(target) and target[0] > 0 for target in landings):
            raise UnsupportedError(
                "a jump below level 0 leads to a level above 0, so the level is not a queue length: there is "
                "first_passage but no wait"
            )

    @property
    def level_is_queue(self) -> bool:
        """Whether the level is known to be the number of jobs that wait."""
        return self.waiting is not None and not self.waiting.states

    def arriving(self, source: State, target: State) -> int:
        """Return the number of jobs that arrive in a transition.

        Where the jobs are not counted, every boundary state is taken to lie just below level 0.
        """
        if self.counts_jobs:
            return max(self.jobs(target) - self.jobs(source), 0)
        before, after = (state[0] if is_structured(state) else -1 for state in (source, target))
        return int(max(after - before, 0))

    def joining(self, source: State, target: State) -> list[State | None]:
        """Return the state in which each job that a transition brings starts its wait, the first job first.

        A job finds those ahead of it in its batch too. One that does not wait has None.
        """
        top = target[0] if is_structured(target) else 0
        if is_structured(source):
            return [(level, target[1]) for level in range(source[0], top)]
        below = range(self.arriving(source, target) - top)
        starts = [self.checked_waiting.start(source, ahead) for ahead in below]
        return starts + [(level, target[1]) for level in range(top)]

    def waiting_moves(self, state: State) -> WaitingMoves:
        """Yield all transitions of the chain that a waiting job sees, from any of its states."""
        listed = list(self.waiting.moves(state)) if self.waiting else []
        yield from listed
        if is_structured(state):
            yield from (move for move in self._moves_within_levels(state) if move[0][0] <= state[0])
            yield None, self.rate_below_zero(state) - sympy.Add(*(rate for _, rate in listed))

    # States as users write them.

    @cached_property
    def visible(self) -> list[int]:
        """The groups that users' states mention: those whose components have more than one state."""
        return [group for group, (chain, _) in enumerate(self.groups) if chain.size > 1]

    def read(self, given: object) -> State:
        """Return the state that a user means by ``(jobs, state of each group)``."""
        jobs, configuration = self._read_parts(given, "the number of jobs")
        return jobs - self.in_service, configuration

    def _read_parts(self, given: object, first: str) -> tuple[int, Configuration]:
        parts = given if isinstance(given, list | tuple) else (given,)
        if len(parts) != 1 + len(self.visible):
            raise InputError(
                f"{given!r} is not a state of this model: give {first}, and then the state of each of the "
                f"{len(self.visible)} groups of components with two states or more"
            )
        configuration: list[tuple[int, ...]] = [(int(count),) for _, count in self.groups]
        for group, part in zip(self.visible, parts[1:], strict=True):
            chain, count = self.groups[group]
            configuration[group] = read_occupation(part, chain.size, int(count))
        return index(parts[0], first), tuple(configuration)

    def write(self, configuration: Configuration) -> tuple[int | tuple[int, ...], ...]:
        """Write a configuration as users do."""
        return tuple(write_occupation(configuration[group]) for group in self.visible)

    def written(self, state: State) -> tuple[Written, ...]:
        """Write a state as ``read`` takes it."""
        return self.jobs(state), *self.write(state[1])

    def show(self, state: State) -> str:
        """Name a state in a message."""
        parts = self.written(state)
        return repr(parts if len(parts) > 1 else parts[0])
