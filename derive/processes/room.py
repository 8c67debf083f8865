"""The process of a queue with a finite room."""

from __future__ import annotations

from typing import final

import sympy

from derive import values
from derive.errors import InputError, UnsupportedError
from derive.processes.queue import QueueProcess, QueueState
from derive.processes.states import Moves, State
from derive.record import Immutable
from derive.values import Expr, Value


def a_capacity(value: Value, servers: Expr) -> Expr:
    """Return the most jobs that a system with these servers may hold."""
    capacity = values.order(value, "capacity")
    if values.sign(capacity - servers) == -1:
        raise InputError(
            f"the capacity {capacity} is below the number of servers, {servers}: it counts the jobs in "
            f"service too, so a queue with no waiting places has capacity={servers}"
        )
    return capacity


@final
class RoomProcess(Immutable):
    """A queue that holds at most ``capacity`` jobs. Of a batch as many enter as fit, and the rest are lost.

    It has a steady state at any load. It is no ``LevelProcess``, so that nothing which is written for an
    unlimited room can take it for one.

    Args:
        unlimited: The same queue with an unlimited room.
        capacity: The most jobs in the system, those in service included.

    Raises:
        InputError: If the capacity is no whole number, or is below the number of servers.
        UnsupportedError: If the gaps between arrivals are not phase-type.
    """

    unlimited: QueueProcess
    capacity: Expr

    def __init__(self, unlimited: QueueProcess, capacity: Value) -> None:
        if not isinstance(unlimited, QueueProcess):
            raise InputError(f"a finite capacity applies to a QueueProcess, not to {unlimited!r}")
        if unlimited.gaps:
            raise UnsupportedError(
                f"a finite capacity needs phase-type or Markovian arrivals, not "
                f"{type(unlimited.gaps).__name__}: fit(mean, scv) gives a phase-type distribution with two "
                f"given moments"
            )
        self._freeze(unlimited=unlimited, capacity=a_capacity(capacity, unlimited.servers))

    @property
    def load(self) -> Expr:
        """The offered load, which counts the jobs that are lost too."""
        return self.unlimited.load

    @property
    def arrival_rate(self) -> Expr:
        """The mean number of jobs that arrive in a unit of time, admitted or not."""
        return self.unlimited.arrival_rate

    @property
    def places(self) -> Expr:
        """The number of waiting places."""
        return self.capacity - self.unlimited.servers

    @property
    def orders(self) -> set[Expr]:
        """The symbols on which the number of states depends."""
        return self.unlimited.orders | set(sympy.Tuple(self.capacity).free_symbols)

    @property
    def is_birth_and_death(self) -> bool:
        """Whether this is M/M/c/K, whose states are its numbers of jobs."""
        queue = self.unlimited
        exponential = [law.phases for law, _ in queue.services] == [1]
        return exponential and getattr(queue.arrival, "phases", None) == 1 and queue.reach == 1

    @property
    def empty(self) -> State:
        """A state without jobs to which the process always returns: it has a phase in which a gap starts."""
        phase = next(move.target for move in self.unlimited.arrivals.moves if move.jump and move.rate != 0)
        return self.unlimited.read((0, phase, (0,) * sum(size for size, _ in self.unlimited.shape)))

    def moves(self, state: State) -> Moves:
        """Yield the transitions from a state: those of the unlimited queue, with none past the top."""
        top = int(self.places)
        for (level, configuration), rate in self.unlimited.moves(state):
            yield (min(level, top), configuration), rate

    def read_state(self, given: object) -> QueueState:
        """Read a state as that of the unlimited queue, and refuse one that does not fit."""
        state = self.unlimited.read_state(given)
        if values.sign(self.capacity - state.jobs) == -1:
            raise InputError(f"{given!r} is not a state of this queue: it holds at most {self.capacity} jobs")
        return state
