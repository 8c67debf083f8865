"""The base of all models, and the queue with one waiting line."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import sympy

from derive import values
from derive.errors import InputError, UnsupportedError
from derive.laws import Erlang, Law, PhaseLaw
from derive.record import Record
from derive.values import Expr, Value


class Model(Record, ABC):
    """A queueing model. Its parameters are numbers or SymPy expressions."""

    @property
    @abstractmethod
    def load(self) -> Expr:
        """The work offered over the capacity. There is a steady state when it is below one."""

    @property
    @abstractmethod
    def family(self) -> str:
        """The key of the paper whose method solves this model."""

    def instability(self) -> str:
        """Say why there is no steady state, given that the load is one or more."""
        return overloaded(values.show(self.load))


def overloaded(load: str) -> str:
    """Say that a load is too high."""
    return f"the model is unstable: its load is {load}, and must be below 1"


def a_law(value: Any, name: str) -> Law:
    """Return ``value`` if it is a law."""
    if not isinstance(value, Law):
        raise InputError(f"{name} must be a law such as Exponential(1) or Erlang(2, mean=1), not {value!r}")
    return value


def a_service_law(value: Any) -> PhaseLaw:
    """Return ``value`` if it is a phase-type law."""
    law = a_law(value, "service")
    if not isinstance(law, PhaseLaw):
        raise UnsupportedError(
            f"service must be phase-type, and {type(law).__name__} is for interarrival times only: "
            f"fit(mean, scv) gives a phase-type law with the same two moments"
        )
    return law


def is_poisson(law: Law) -> bool:
    """Say whether arrivals with these gaps are written as a Poisson process."""
    return isinstance(law, PhaseLaw) and bool(law.phases == 1)


def batch_sizes(batch: Any, arrival: Law) -> tuple[Expr, ...] | None:
    """Check the chances of 1, 2, ... jobs in an arrival, and drop sizes at the end that never occur."""
    if batch is None:
        return None
    chances = list(values.probabilities(batch, "batch"))
    while chances[-1] == 0:
        chances.pop()
    if len(chances) > 1 and not is_poisson(arrival):
        raise UnsupportedError(f"batches need Poisson arrivals, Exponential(rate), not {arrival!r}")
    return tuple(chances)


def mean_batch(batch: tuple[Expr, ...] | None) -> Expr:
    """Return the mean number of jobs in an arrival."""
    return sympy.Add(*(size * chance for size, chance in enumerate(batch or (1,), start=1)))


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
