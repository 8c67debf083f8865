"""The description of a queue whose service is not phase-type: PH/G/1, and PH/D/c."""

from __future__ import annotations

import math
from functools import cached_property
from typing import final

import sympy

from derive import values
from derive.errors import UnsupportedError
from derive.laws.base import Law, a_law
from derive.laws.general import Deterministic
from derive.laws.phase_type import PhaseLaw
from derive.laws.transform import Transform
from derive.record import Immutable, to_text
from derive.values import Expr, Value

_MOST_STAGES, _FEW_TERMS = 10, 300
"""A hint suggests a law with no more stages than this, and with no more product forms for its servers."""


@final
class GeneralServiceProcess(Immutable):
    """Single arrivals with phase-type gaps, an unlimited line, and one server or several with constant times.

    The service times are no part of a Markov chain, so this is no level process. With constant times, jobs
    leave in the order in which they came, and each server takes every c-th job. So the wait is always that
    of one server, whose gaps are sums of c gaps.

    Args:
        arrival: The law of the times between arrivals.
        service: The law of the service times.
        servers: The number c of servers, which may be a symbol.

    Raises:
        InputError: If an argument is no law or is outside its domain.
        UnsupportedError: If the gaps are not phase-type, or there are several servers and times that vary.
    """

    arrival: PhaseLaw
    service: Law
    servers: Expr

    def __init__(self, arrival: object, service: Law, servers: Value = 1) -> None:
        service, servers = a_law(service, "service"), values.order(servers, "the number of servers")
        if not isinstance(arrival, Law):
            raise needs_phases(service, servers, "Markovian arrivals")
        if not isinstance(arrival, PhaseLaw):
            raise needs_phases(service, servers, "interarrival times that are not phase-type")
        if servers != 1 and not isinstance(service, Deterministic):
            raise needs_phases(service, servers, "several servers", "constant or phase-type")
        self._freeze(arrival=arrival, service=service, servers=servers)

    @cached_property
    def arrival_rate(self) -> Expr:
        """The mean number of jobs that arrive in a unit of time."""
        return 1 / self.arrival.mean

    @cached_property
    def load(self) -> Expr:
        """The work offered over the capacity."""
        return self.arrival_rate * self.service.mean / self.servers

    @property
    def orders(self) -> set[Expr]:
        """The symbols on which the number of roots depends."""
        return set(sympy.Tuple(self.servers, self.arrival.phases).free_symbols)

    def service_moment(self, order: int) -> Expr:
        """Return a moment of the service time.

        Raises:
            UnsupportedError: If it is infinite.
        """
        moment = self.service.moment(order)
        if moment.is_number and moment.has(sympy.oo, -sympy.oo, sympy.zoo):
            raise UnsupportedError(
                f"this moment does not exist, since the service time has an infinite moment of order "
                f"{order}: the moments of order {order - 1} and up of the wait, the sojourn and the "
                "number of jobs are then infinite too"
            )
        return moment


def needs_phases(service: Law, servers: Expr, feature: str, need: str = "phase-type") -> UnsupportedError:
    """Return the error for a feature that this service law rules out, with a law to write in its place."""
    name = "G" if isinstance(service, Transform) and service.undefined else type(service).__name__
    return UnsupportedError(
        f"with {feature}, service must be {need}, and {name} is not: write {_stand_in(service, servers)} in "
        f"its place (in Kendall's notation, a distribution such as E2 or H2), for an approximation"
    )


def _stand_in(service: Law, servers: Expr) -> str:
    """Write a phase-type law with the same mean, and the same variance if so many servers can have it."""
    c = int(servers) if servers.is_Integer else 1
    stages = max((k for k in range(2, _MOST_STAGES + 1) if math.comb(c + k - 1, c) <= _FEW_TERMS), default=1)
    mean, scv = _short(service.mean), service.scv
    if not (scv.is_number and scv.is_finite and scv.is_comparable):
        return f"Erlang({min(stages, 2)}, mean={mean})"
    if stages == 1 or values.sign(scv * stages - 1) == -1:
        return f"Erlang({stages}, mean={mean})"
    return f"fit({mean}, {_short(scv)})"


def _short(value: Expr) -> str:
    text = to_text(value)
    return f"{float(value):.10g}" if len(text) > 12 and value.is_number and value.is_comparable else text
