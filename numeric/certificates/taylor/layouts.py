"""A model's Markov chain in layers, between which it moves one step at a time.

Only the descriptions named here are read. Any other is refused, so that no part of a model is ignored.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from derive.errors import TooLargeError, UnsupportedError
from derive.models.base import Description
from derive.processes.levels import LevelProcess
from derive.processes.room import RoomProcess
from derive.processes.ruled import FiniteChain, RepeatingLevels
from derive.processes.states import Moves, State
from derive.values import Expr
from numeric.certificates.methods import require_understood
from numeric.certificates.transitions import block_states, by_distance, from_rules, levels_in_a_block

MOST_PHASES, MOST_STATES = 80, 2000
"""The limits on the states in one layer, and in all the layers that are listed."""


def check_size(phases: int, states: int) -> None:
    """Refuse a chain on which Taylor models would take too long."""
    if phases > MOST_PHASES:
        raise TooLargeError(f"a level has {phases:,} states, and Taylor models take at most {MOST_PHASES}")
    if states > MOST_STATES:
        raise TooLargeError(f"{states:,} states are listed, and Taylor models take at most {MOST_STATES:,}")


class Layout(ABC):
    """The ``layers`` are listed from the lowest up. If there is a ``load``, the last one repeats for ever."""

    layers: list[list[State]]
    load: Expr | None = None

    @abstractmethod
    def moves(self, state: State) -> Moves:
        """Yield the targets and rates of the transitions from a state."""

    def block(self, height: int) -> list[State]:
        """Return the states of the layer that lies ``height`` layers above the last one listed."""
        raise NotImplementedError

    def _by_level(self, levels: Iterable[tuple[int, State]]) -> list[list[State]]:
        """Group states by their layers, or else into one layer, if some transition skips a layer."""
        place = {state: layer for layer, state in levels}
        layers: dict[int, list[State]] = defaultdict(list)
        steps = (place.get(target, 0) - place[state] for state in place for target, _ in self.moves(state))
        apart = all(abs(step) <= 1 for step in steps)
        for state, layer in place.items():
            layers[layer if apart or layer >= 0 else -1].append(state)
        return [layers[layer] for layer in sorted(layers)]


class Levels(Layout):
    """A level process. A layer has as many levels as the longest jump."""

    def __init__(self, process: LevelProcess) -> None:
        require_understood(process)
        if process.gaps:
            raise UnsupportedError("the times between arrivals are not phase-type")
        if not process.has_boundary or process.orders:
            raise UnsupportedError("the states of the process are not all given")
        self.process, self.step = process, levels_in_a_block(process)
        check_size(process.width * self.step, process.boundary_size)

    @cached_property
    def load(self) -> Expr | None:  # type: ignore[override]
        return self.process.load

    def _below(self) -> list[tuple[int, State]]:
        return [(s[0] // self.step if isinstance(s[0], int) else -1, s) for s in self.process.boundary()]

    @cached_property
    def layers(self) -> list[list[State]]:  # type: ignore[override]
        return self._by_level([*self._below(), *((0, state) for state in self.block(0))])

    def block(self, height: int) -> list[State]:
        return block_states(self.process, height)

    def moves(self, state: State) -> Moves:
        return self.process.moves(state)


class Room(Levels):
    """A queue whose level stops at the number of waiting places."""

    load = None

    def __init__(self, room: RoomProcess) -> None:
        super().__init__(room.unlimited)
        if room.orders:
            raise UnsupportedError("the states of the process are not all given")
        self.room, self.top = room, int(room.places)
        check_size(0, (self.top + 1) * self.process.width)

    @cached_property
    def layers(self) -> list[list[State]]:  # type: ignore[override]
        above = ((n, state) for n in range(self.top // self.step + 1) for state in self.block(n))
        return self._by_level([*self._below(), *((n, state) for n, state in above if state[0] <= self.top)])

    def moves(self, state: State) -> Moves:
        return self.room.moves(state)


class FiniteRules(Layout):
    """A finite chain. A layer holds the states that lie at one distance from the first state."""

    def __init__(self, chain: FiniteChain) -> None:
        check_size(0, len(chain.states))
        self.chain, self._moves = chain, from_rules(chain)
        self.layers = by_distance([chain.states[0]], chain.states, self._moves)

    def moves(self, state: State) -> Moves:
        return self._moves(state)


class RepeatingRules(Layout):
    """A level process that is given by rules, and has every phase at every level from its first on."""

    def __init__(self, chain: RepeatingLevels) -> None:
        if (
            chain.resets
            or len(chain.drifts) != 1
            or any(set(chain.phases) - at for at in chain.pattern.levels)
        ):
            raise UnsupportedError("the chain has resets, or does not have the same phases at every level")
        self.chain, self.load, self.step = chain, chain.load, levels_in_a_block(chain)
        self._moves = from_rules(chain)
        check_size(len(chain.phases) * self.step, len(chain.states))
        below = (((state[chain.axis] - chain.first) // self.step, state) for state in chain.boundary)
        self.layers = self._by_level([*below, *((0, state) for state in self.block(0))])

    def block(self, height: int) -> list[State]:
        return block_states(self.chain, height)

    def moves(self, state: State) -> Moves:
        return self._moves(state)


def layout(process: Description) -> Layout:
    """Return the layers of a description, or raise ``UnsupportedError`` with the reason."""
    if isinstance(process, LevelProcess):
        return Levels(process)
    require_understood(process)
    if isinstance(process, RoomProcess):
        return Room(process)
    if isinstance(process, FiniteChain):
        return FiniteRules(process)
    if isinstance(process, RepeatingLevels):
        return RepeatingRules(process)
    raise UnsupportedError("the model is neither a finite Markov chain nor one whose levels repeat")
