"""The queue with one waiting line."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import sympy

from derive import values
from derive.errors import InputError
from derive.laws.phase_type import Erlang, Law, PhaseLaw
from derive.models.base import Model, a_law, a_service_law, batch_sizes, mean_batch
from derive.values import Expr, Value


class Queue(Model):
    """Renewal arrivals, one first-come first-served line, and phase-type servers.

    ``service`` is one law for all ``servers``, or a list with one law for each; a job picks uniformly
    among the idle servers. ``batch[j]`` is the chance of j + 1 jobs in a Poisson arrival.
    """

    positional: ClassVar[int] = 2
    defaults: ClassVar[Mapping[str, Any]] = {"servers": 1, "batch": None}
    arrival: Law
    service: PhaseLaw | tuple[PhaseLaw, ...]
    servers: Expr
    batch: tuple[Expr, ...] | None

    def __init__(self, arrival: Law, service: Any, servers: Value = 1, batch: Any = None) -> None:
        arrival = a_law(arrival, "arrival")
        servers = values.order(servers, "the number of servers")
        if isinstance(service, list | tuple):
            service = tuple(map(a_service_law, values.entries(service, "service")))
            if servers not in (1, len(service)):
                raise InputError(
                    f"service lists {len(service)} laws, one for each server, but servers is {servers}"
                )
            servers = sympy.Integer(len(service))
        else:
            service = a_service_law(service)
        self._store(arrival=arrival, service=service, servers=servers, batch=batch_sizes(batch, arrival))

    @cached_property
    def groups(self) -> tuple[tuple[PhaseLaw, Expr], ...]:
        """Each different service law with its number of servers, in the order of first mention."""
        if not isinstance(self.service, tuple):
            return ((self.service, self.servers),)
        return tuple((law, sympy.Integer(count)) for law, count in Counter(self.service).items())

    @cached_property
    def arrival_rate(self) -> Expr:
        """The mean number of jobs that arrive in a unit of time."""
        return mean_batch(self.batch) / self.arrival.mean

    @cached_property
    def load(self) -> Expr:
        return self.arrival_rate / sympy.Add(*(count / law.mean for law, count in self.groups))

    @property
    def family(self) -> str:
        if self.batch is not None and len(self.batch) > 1:
            return "structured"
        if not isinstance(self.arrival, PhaseLaw):
            return "gi-erlang"
        laws = (self.arrival, *(law for law, _ in self.groups))
        return "erlang" if len(laws) == 2 and all(isinstance(law, Erlang) for law in laws) else "coxian"
