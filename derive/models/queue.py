"""The queue with one waiting line."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import sympy

from derive import values
from derive.errors import InputError, UnsupportedError
from derive.laws.base import Law, a_law
from derive.laws.phase_type import PhaseLaw
from derive.models.base import Model
from derive.processes.general_service import GeneralServiceProcess, needs_phases
from derive.processes.queue import (
    Arrivals,
    QueueProcess,
    a_service_law,
    arrivals_of,
    batch_sizes,
    independent_gaps,
)
from derive.processes.room import RoomProcess, a_capacity
from derive.values import Expr, Value


class Queue(Model):
    """Renewal or Markovian arrivals, one first-come first-served queue, and one or more servers.

    Args:
        arrival: The distribution of the interarrival times, or a ``MAP`` or ``MMPP``.
        service: One distribution for all servers, or a list with a distribution for each. It may be any
            distribution for one server, or a constant for several, if jobs arrive singly with phase-type
            interarrival times and the capacity is unlimited. Otherwise it must be phase-type.
        servers: The number of servers, which may be a symbol.
        batch: ``batch[j]`` is the probability that an arrival brings j + 1 jobs.
        fastest_first: Whether a job picks the idle server with the least mean service time. Otherwise, and
            among servers of equal means, it picks uniformly.
        capacity: The most jobs in the system, those in service included. Of a batch, as many enter as fit.
            Any load then has a steady state. By default the capacity is unlimited.

    Raises:
        InputError: If an argument is not a distribution or is outside its domain.
        UnsupportedError: If a distribution is not phase-type where it has to be, as both must be with a
            finite capacity.

    Example:
        >>> from derive import Erlang, Queue
        >>> Queue(Erlang(2, rate=7.2), Erlang(3, mean=1), servers=4).load
        9/10
    """

    positional: ClassVar[int] = 2
    defaults: ClassVar[Mapping[str, object]] = {
        "servers": 1,
        "batch": None,
        "fastest_first": False,
        "capacity": None,
    }
    arrival: Arrivals
    service: Law | tuple[Law, ...]
    servers: Expr
    batch: tuple[Expr, ...] | None
    fastest_first: bool
    capacity: Expr | None = None

    def __init__(
        self,
        arrival: Arrivals,
        service: Law | Sequence[Law],
        servers: Value = 1,
        batch: Iterable[Value] | None = None,
        *,
        fastest_first: bool = False,
        capacity: Value | None = None,
    ) -> None:
        arrival = arrivals_of(arrival)
        if not isinstance(fastest_first, bool):
            raise InputError(f"fastest_first must be True or False, not {fastest_first!r}")
        servers = values.order(servers, "the number of servers")
        if isinstance(service, list | tuple):
            service = tuple(a_law(law, "service") for law in values.entries(service, "service"))
            if servers not in (1, len(service)):
                raise InputError(
                    f"service lists {len(service)} distributions, one for each server, but servers is "
                    f"{servers}"
                )
            servers = sympy.Integer(len(service))
        else:
            service = a_law(service, "service")
        self._store(
            arrival=arrival,
            service=service,
            servers=servers,
            batch=batch_sizes(batch, arrival),
            fastest_first=fastest_first,
            capacity=None if capacity is None or _is_infinite(capacity) else a_capacity(capacity, servers),
        )
        if self.capacity is not None or self._general_service:
            self.process()  # refuses what these are not solved with

    @property
    def _general_service(self) -> Law | None:
        """The first service law that is not phase-type, if there is one."""
        laws = self.service if isinstance(self.service, tuple) else (self.service,)
        return next((law for law in laws if not isinstance(law, PhaseLaw)), None)

    @cached_property
    def groups(self) -> tuple[tuple[Law, Expr], ...]:
        """Each different service distribution with its number of servers, in the order of first mention."""
        if not isinstance(self.service, tuple):
            return ((self.service, self.servers),)
        return tuple((law, sympy.Integer(count)) for law, count in Counter(self.service).items())

    @cached_property
    def phase_groups(self) -> tuple[tuple[PhaseLaw, Expr], ...]:
        """The ``groups``, for methods that need phases. Any other service distribution is refused."""
        return tuple((a_service_law(law), count) for law, count in self.groups)

    def process(self) -> QueueProcess | RoomProcess | GeneralServiceProcess:
        if law := self._general_service:
            for feature, present in (
                ("a capacity", self.capacity is not None),
                ("batches", len(self.batch or ()) > 1),
                ("servers that differ", len(self.groups) > 1),
            ):
                if present:
                    raise needs_phases(law, self.servers, feature)
            return GeneralServiceProcess(self.arrival, law, self.servers)
        queue = QueueProcess(self.arrival, self.groups, self.batch, fastest_first=self.fastest_first)
        return queue if self.capacity is None else RoomProcess(queue, self.capacity)

    @property
    def gap_law(self) -> Law:
        """The interarrival distribution. For a ``MAP`` or ``MMPP`` it raises ``UnsupportedError``."""
        return independent_gaps(self.arrival)

    @property
    def arrival_rate(self) -> Expr:
        """The mean number of jobs that arrive in a unit of time."""
        return Queue.process(self).arrival_rate  # a subclass may need this for its own process


def _is_infinite(capacity: object) -> bool:
    return capacity is sympy.oo or (isinstance(capacity, float) and capacity == math.inf)


def unlimited_process(model: Queue) -> QueueProcess:
    """Return the process of a queue that has phase-type servers and no capacity, and refuse any other."""
    process = model.process()
    if not isinstance(process, QueueProcess):
        raise UnsupportedError(
            f"this method needs phase-type servers and an unlimited capacity, unlike {model!r}"
        )
    return process


def queue_of(process: QueueProcess | RoomProcess | GeneralServiceProcess) -> Queue:
    """Return the ``Queue`` that has this process."""
    if isinstance(process, GeneralServiceProcess):
        return Queue(process.arrival, process.service, process.servers)
    if isinstance(process, RoomProcess):
        return Queue(**{**queue_of(process.unlimited)._arguments, "capacity": process.capacity})
    (law, count), *others = process.services
    if not others:
        return Queue(process.arrival, law, count, process.batch)
    each = [law for law, count in process.services for _ in range(count)]
    return Queue(process.arrival, each, batch=process.batch, fastest_first=process.fastest_first)
