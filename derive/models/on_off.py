"""The queue that is fed by on-off sources."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

from derive import values
from derive.errors import InputError
from derive.laws.base import Law
from derive.models.base import Model, an_exponential_law
from derive.processes.components import Chain, Move
from derive.processes.modulated import ModulatedProcess
from derive.values import Expr, Value


class OnOffQueue(Model):
    """Interrupted Poisson sources into one exponential server.

    Args:
        rates: Source i sends jobs at the rate ``rates[i]`` while it is on.
        to_on: The rate at which each source switches on.
        to_off: The rate at which each source switches off.
        service: The exponential distribution of a service time.

    Raises:
        InputError: If a rate is outside its domain, the lists differ in length, or no source ever sends.
        UnsupportedError: If service is not exponential.

    Example:
        >>> from derive import Exponential, OnOffQueue
        >>> OnOffQueue([1, 2], [1, 1], [1, 3], Exponential(2)).load
        1/2
    """

    rates: tuple[Expr, ...]
    to_on: tuple[Expr, ...]
    to_off: tuple[Expr, ...]
    service: Law

    def __init__(
        self, rates: Iterable[Value], to_on: Iterable[Value], to_off: Iterable[Value], service: Law
    ) -> None:
        checks = (
            ("rates", rates, values.nonnegative),
            ("to_on", to_on, values.positive),
            ("to_off", to_off, values.nonnegative),
        )
        lists = {
            name: tuple(check(rate, f"{name}[{i}]") for i, rate in enumerate(values.entries(given, name)))
            for name, given, check in checks
        }
        values.same_length(**lists)
        if all(rate == 0 for rate in lists["rates"]):
            raise InputError("no job ever arrives: at least one of the rates must be positive")
        self._store(**lists, service=an_exponential_law(service, "service", "an OnOffQueue"))

    @cached_property
    def sources(self) -> tuple[tuple[Expr, Expr, Expr], ...]:
        """The rate, ``to_on`` and ``to_off`` of each source."""
        return tuple(zip(self.rates, self.to_on, self.to_off, strict=True))

    def process(self) -> ModulatedProcess:
        off, on = 0, 1
        sources = [
            (Chain(2, (Move(off, on, to_on), Move(on, off, to_off), Move(on, on, rate, 1))), count)
            for (rate, to_on, to_off), count in Counter(self.sources).items()
        ]
        return ModulatedProcess(sources, Chain(1, (Move(0, 0, 1 / self.service.mean, -1),)), 1)

    @cached_property
    def arrival_rate(self) -> Expr:
        """The mean number of jobs that arrive in a unit of time."""
        return self.process().arrival_rate
