"""The transitions of a level process, one state at a time and at mpmath's precision.

States are written as in ``derive.processes.states``. A *layer* holds the states of one level of the process;
the chain joins several layers into each of its own levels. Boundary states that have names lie in layer -1.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import mpmath
import numpy as np

from derive.processes.levels import LevelProcess
from derive.processes.states import Configuration, State, is_structured
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.levels import stationary
from numeric.crosscheck.matrices import Number, number

Moves: TypeAlias = Iterator[tuple[State, Number]]
"""Targets with their rates."""

WaitingMoves: TypeAlias = Iterator[tuple[State | None, Number]]
"""Targets with their rates, where the target None ends a wait."""


class Group(NamedTuple):
    """``copies`` of a chain on ``size`` states, with the moves ``(source, target, rate, jump)``."""

    size: int
    moves: Sequence[tuple[int, int, Number, int]]
    copies: int

    @property
    def serves(self) -> bool:
        """Whether it ever lowers the level."""
        return any(jump < 0 for *_, jump in self.moves)

    @property
    def rises_are_poisson(self) -> bool:
        """Whether its jumps up leave its state as it is, and have the same rates in every state."""
        rates: dict[int, list[Number]] = defaultdict(lambda: [0] * self.size)
        for source, target, rate, jump in self.moves:
            if jump > 0:
                if source != target:
                    return False
                rates[jump][source] += rate
        return all(abs(rate - row[0]) <= 64 * mpmath.eps * rate for row in rates.values() for rate in row)

    def speeds(self) -> tuple[Number, Number]:
        """Return the mean numbers of levels that all copies move up, and down, in a unit of time."""
        rates = np.zeros((self.size, self.size), object)
        for source, target, rate, _ in self.moves:
            rates[source, target] += number(rate, precise=True)
        p = stationary(rates)
        flows = [self.copies * mp(p[source]) * rate * jump for source, _, rate, jump in self.moves]
        return mpmath.fsum(x for x in flows if x > 0), -mpmath.fsum(x for x in flows if x < 0)


def _spreads(members: int, size: int) -> list[tuple[int, ...]]:
    """Return the ways to spread like members over ``size`` states."""
    choices = itertools.combinations_with_replacement(range(size), members)
    return [tuple(np.bincount(np.array(choice, int), minlength=size).tolist()) for choice in choices]


def added(configuration: Configuration, group: int, state: int, change: int) -> Configuration:
    """Return a configuration with ``change`` more members of a group in one of their states."""
    counts = configuration[group]
    own = (*counts[:state], counts[state] + change, *counts[state + 1 :])
    return (*configuration[:group], own, *configuration[group + 1 :])


def layer_of(state: State) -> int:
    """Return the layer of a state."""
    return state[0] if isinstance(state[0], int) else -1


class Transitions(ABC):
    """Groups of components that move freely from layer 0 on. A subclass adds the boundary."""

    groups: list[Group]
    in_service: int
    """The number of jobs in layer 0."""

    def __init__(self, process: LevelProcess) -> None:
        self.process = process
        """The model's description. Its notation for states is used whatever the transitions come from."""

    @cached_property
    def span(self) -> int:
        """The longest jump."""
        return max(abs(jump) for group in self.groups for *_, jump in group.moves)

    @property
    def lowest(self) -> int:
        """The lowest layer."""
        return -self.in_service

    def load(self) -> Number:
        """Return the mean speed of the level upwards, over its mean speed downwards."""
        up, down = map(mpmath.fsum, zip(*(group.speeds() for group in self.groups), strict=True))
        return up / down

    @cached_property
    def configurations(self) -> list[Configuration]:
        """The configurations of a layer from 0 on."""
        return list(itertools.product(*(_spreads(group.copies, group.size) for group in self.groups)))

    def states(self, layer: int) -> list[State]:
        """Return the states of a layer."""
        return [(layer, configuration) for configuration in self.configurations]

    def layer_sizes(self) -> list[int]:
        """Return the numbers of states of the layers from the lowest to 0."""
        return [len(self.states(layer)) for layer in range(self.lowest, 1)]

    def read(self, given: object) -> list[State]:
        """Return the states that a user's state stands for."""
        return [self.process.read(given)]

    def jobs(self, state: State) -> int:
        """Return the number of jobs in the system."""
        return self.in_service + layer_of(state)

    def free_moves(self, state: State, servers_only: bool = False) -> Moves:
        """Yield the moves that the components would make if there were no boundary."""
        layer, configuration = state
        for g, group in enumerate(self.groups):
            if servers_only and not group.serves:
                continue
            for source, target, rate, jump in group.moves:
                if members := configuration[g][source]:
                    after = added(added(configuration, g, source, -1), g, target, 1)
                    yield (layer + jump, after), members * rate

    @abstractmethod
    def moves(self, state: State) -> Moves:
        """Yield the transitions from a state."""

    # What a waiting job sees.

    level_is_queue = True
    """Whether no job waits below layer 0, so that the level is the number of jobs that wait."""

    def _if_waiting(self, state: State) -> State | None:
        """Return the state if a job that has it ahead has not started its service, and otherwise None."""
        return state if is_structured(state) else None

    def _start(self, found: State, ahead: int) -> State | None:
        """Return where the wait starts for a job that stays below layer 0, behind ``ahead`` of its batch."""
        return None

    def joining(self, source: State, target: State) -> list[State | None]:
        """Return the state in which each job of a transition starts its wait, or None if it does not wait."""
        top = max(layer_of(target), 0)
        if is_structured(source):
            return [(layer, target[1]) for layer in range(source[0], top)]
        below = [self._start(source, ahead) for ahead in range(self.jobs(target) - self.jobs(source) - top)]
        return below + [(layer, target[1]) for layer in range(top)]

    def waiting_moves(self, state: State) -> WaitingMoves:
        """Yield the transitions of the jobs and servers ahead of a waiting job."""
        for target, rate in self.free_moves(state) if is_structured(state) else self.moves(state):
            if target[0] <= state[0]:
                yield self._if_waiting(target), rate


class Described(Transitions):
    """The transitions that a model's description lists: its components, its boundary and its waits."""

    def __init__(self, process: LevelProcess) -> None:
        super().__init__(process)
        self.in_service = process.in_service
        self.level_is_queue = not (process.waiting and process.waiting.states)
        self.groups = [
            Group(chain.size, [(i, j, mp(rate), jump) for i, j, rate, jump in chain.moves], int(count))
            for chain, count in process.groups
        ]

    @cached_property
    def _boundary(self) -> dict[int, list[State]]:
        layers = defaultdict(list)
        for state in self.process.boundary():
            layers[layer_of(state)].append(state)
        return dict(layers)

    @property
    def lowest(self) -> int:
        return min(self._boundary, default=0)

    def states(self, layer: int) -> list[State]:
        return super().states(layer) if layer >= 0 else self._boundary.get(layer, [])

    def jobs(self, state: State) -> int:
        if is_structured(state) or not self.process.counts_jobs:
            return max(super().jobs(state), 0)
        return self.process.jobs(state)

    def moves(self, state: State) -> Moves:
        free = list(self.free_moves(state)) if is_structured(state) else []
        yield from (move for move in free if is_structured(move[0]))
        if not is_structured(state) or not all(is_structured(target) for target, _ in free):
            yield from ((target, mp(rate)) for target, rate in self.process.boundary_moves(state))

    def _start(self, found: State, ahead: int) -> State | None:
        return self.process.checked_waiting.start(found, ahead)

    def waiting_moves(self, state: State) -> WaitingMoves:
        listed = [(target, mp(rate)) for target, rate in self.process.checked_waiting.moves(state)]
        yield from listed
        if is_structured(state):  # the listed moves take the place of some of the jumps below layer 0
            yield from super().waiting_moves(state)
            yield None, -mpmath.fsum(rate for _, rate in listed)
