"""The queue whose servers fail and are repaired."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import ClassVar

from derive import values
from derive.laws.base import Law
from derive.models.base import Model, an_exponential_law
from derive.processes.components import Chain, Move
from derive.processes.groups import poisson_batches
from derive.processes.modulated import ModulatedProcess
from derive.processes.queue import batch_sizes
from derive.values import Expr, Value


class BreakdownQueue(Model):
    """The M^X/M/c queue whose servers fail, busy or idle, and are repaired independently.

    Jobs move freely to operative servers, and interrupted jobs go before those that have not started.

    Args:
        arrival: The exponential distribution of the times between batches.
        service: The exponential distribution of a service time.
        servers: The number of servers.
        failure_rate: The rate at which an operative server fails.
        repair_rate: The rate at which a failed server is repaired.
        batch: ``batch[j]`` is the probability that an arrival brings j + 1 jobs.

    Raises:
        InputError: If an argument is outside its domain.
        UnsupportedError: If a distribution is not exponential.

    Example:
        >>> from derive import BreakdownQueue, Exponential
        >>> BreakdownQueue(Exponential(1.5), Exponential(1), 3, failure_rate=0.2, repair_rate=0.8).load
        5/8
    """

    positional: ClassVar[int] = 2
    defaults: ClassVar[Mapping[str, object]] = {"batch": None}
    arrival: Law
    service: Law
    servers: Expr
    failure_rate: Expr
    repair_rate: Expr
    batch: tuple[Expr, ...] | None

    def __init__(
        self,
        arrival: Law,
        service: Law,
        servers: Value,
        failure_rate: Value,
        repair_rate: Value,
        batch: Iterable[Value] | None = None,
    ) -> None:
        self._store(
            arrival=an_exponential_law(arrival, "arrival", "a BreakdownQueue"),
            service=an_exponential_law(service, "service", "a BreakdownQueue"),
            servers=values.order(servers, "the number of servers"),
            failure_rate=values.nonnegative(failure_rate, "failure_rate"),
            repair_rate=values.positive(repair_rate, "repair_rate"),
            batch=batch_sizes(batch, arrival),
        )

    def process(self) -> ModulatedProcess:
        failed, operative = 0, 1
        moves = (
            Move(failed, operative, self.repair_rate),
            Move(operative, failed, self.failure_rate),
            Move(operative, operative, 1 / self.service.mean, -1),
        )
        arrivals = poisson_batches(1 / self.arrival.mean, self.batch)
        return ModulatedProcess([(arrivals, 1)], Chain(2, moves), self.servers)

    @cached_property
    def arrival_rate(self) -> Expr:
        """The mean number of jobs that arrive in a unit of time."""
        return self.process().arrival_rate
