"""What is fixed about a queue with a finite room, in whichever arithmetic it is solved."""

from __future__ import annotations

from functools import cached_property
from operator import is_
from typing import TypeVar

from derive import values
from derive.errors import UnsupportedError
from derive.laws.phase_type import Erlang, PhaseLaw, PhaseType
from derive.processes.components import reached
from derive.processes.queue import QueueState
from derive.processes.room import RoomProcess
from derive.values import Expr
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.phase_arrivals.servers import Servers

_Law = TypeVar("_Law")


def _reachable(law: _Law) -> _Law | PhaseLaw:
    """Return a law without the phases that it never enters."""
    if isinstance(law, Erlang) or not isinstance(law, PhaseLaw):
        return law
    links = [(step.source, step.target) for step in law.steps]
    kept = sorted(reached([j for j, chance in enumerate(law.starts) if chance], links))
    if len(kept) == law.phases:
        return law
    return PhaseType([law.starts[j] for j in kept], law.subgenerator[kept, kept].tolist())


class Structure:
    """A room, which ``is_long`` if its levels are to be written as product forms and not listed."""

    def __init__(self, process: RoomProcess, is_long: bool) -> None:
        self.process, self.is_long, self.capacity = process, is_long, int(process.capacity)
        given = process.unlimited
        laws = [given.arrival, *(law for law, _ in given.services)]
        arrival, *services = kept = list(map(_reachable, laws))
        counts = (count for _, count in given.services)
        self.queue = (
            given
            if all(map(is_, kept, laws))
            else given.but(arrival=arrival, services=zip(services, counts, strict=True))
        )
        """The unlimited queue, without the phases that are never entered."""
        self.servers = Servers(self.queue.services, self.queue.ranks)

    @cached_property
    def drift(self) -> Expr:
        """The mean speed at which the number of jobs grows while all servers are busy."""
        return self.process.arrival_rate * (1 - 1 / self.process.load) if self._sign else values.exact(0)

    @cached_property
    def _sign(self) -> int | None:
        return values.sign(self.process.load - 1)

    @property
    def overloaded(self) -> bool:
        """Whether the load is above 1."""
        return self._sign == 1

    def log_load(self, A: Arithmetic) -> Array:
        """Return the logarithm of the load, with its digits next to load 1 too."""
        load = A.number(self.process.load)
        if not self._sign:
            return A.ratio(0)
        return A.log1p(A.number(self.process.load - 1)) if load > 0.5 else A.log(load)

    def read_state(self, given: object) -> QueueState:
        """Read a user's state."""
        if self.queue is not self.process.unlimited:
            raise UnsupportedError(
                "a distribution of this model has phases that it never enters: for the probabilities of "
                "states, write it without them"
            )
        return self.process.read_state(given)
