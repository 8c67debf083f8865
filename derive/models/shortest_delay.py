"""Two Erlang servers, each with its own line, and routing by the shortest expected delay."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from derive.errors import InputError, UnsupportedError
from derive.laws.base import Law, a_law
from derive.laws.phase_type import Erlang
from derive.models.base import Model
from derive.processes.quadrant import NO_WAIT_WITH_JOCKEYING, QuadrantWalk, Transition
from derive.processes.queue import is_poisson
from derive.values import Expr

_COVERED = (
    "ShortestDelay covers Poisson arrivals, Exponential(rate), to two identical Erlang(r, rate) servers"
)


def transitions(m: Any, n: Any, r: Any, arrival_rate: Any, jockeying: bool) -> tuple[Transition, ...]:
    """Return the moves out of (m, n), in time units of one mean phase (Adan and Wessels 1993, Figures 1, 4).

    The shorter line holds m phases of work and the longer m + n. The arguments may be integers, NumPy
    arrays or SymPy expressions.
    """
    both_busy = (m > 0) & (n > 0)
    moves = (
        Transition(n > r, arrival_rate, (m + r, n - r)),  # a job joins the shorter line,
        Transition(n <= r, arrival_rate, (m + n, r - n)),  # which may become the longer
        Transition(n > 0, 1, (m, n - 1)),  # the longer line finishes a phase
        Transition((m > 0) & (n < 1), 2, (m - 1, n + 1)),  # one of two equal lines does
    )
    if not jockeying:
        return (*moves, Transition(both_busy, 1, (m - 1, n + 1)))  # the shorter line does
    return (
        *moves,
        Transition(both_busy & (n < r), 1, (m - 1, n + 1)),
        Transition(both_busy & (n >= r), 1, (m, n - 1)),  # the gap would pass r, so a job changes lines
    )


class ShortestDelay(Model):
    """Poisson arrivals join whichever of two identical Erlang servers has fewer phases of work left.

    Args:
        arrival: The exponential distribution of the interarrival times.
        service: The Erlang distribution of a service time.
        jockeying: Whether a waiting job changes queues as soon as they differ by more than one job's phases.

    Raises:
        InputError: If an argument is not a distribution, or ``jockeying`` is not True or False.
        UnsupportedError: If the arrivals are not Poisson, or service is not one Erlang distribution.

    Example:
        >>> from derive import Erlang, Exponential, ShortestDelay
        >>> ShortestDelay(Exponential(1.8), Erlang(2, mean=1)).load
        9/10
    """

    positional: ClassVar[int] = 2
    defaults: ClassVar[Mapping[str, object]] = {"jockeying": False}
    arrival: Law
    service: Erlang
    jockeying: bool

    def __init__(self, arrival: Law, service: Law, jockeying: bool = False) -> None:
        if isinstance(service, list | tuple):
            raise UnsupportedError(f"{_COVERED}: give one service distribution, not a list")
        if not is_poisson(a_law(arrival, "arrival")):
            raise UnsupportedError(f"{_COVERED}: the arrivals {arrival!r} are not Poisson")
        if not isinstance(a_law(service, "service"), Erlang):
            raise UnsupportedError(
                f"{_COVERED}: the service {service!r} is not given as an Erlang distribution"
            )
        if not isinstance(jockeying, bool | np.bool_):
            raise InputError(f"jockeying must be True or False, not {jockeying!r}")
        self._store(arrival=arrival, service=service, jockeying=bool(jockeying))

    def process(self) -> QuadrantWalk:
        return QuadrantWalk(transitions, self.service.k, self.service.rate, self.arrival_rate, self.jockeying)

    @cached_property
    def arrival_rate(self) -> Expr:
        """The mean number of jobs that arrive in a unit of time."""
        return 1 / self.arrival.mean

    @cached_property
    def relative_rate(self) -> Expr:
        """The mean number of jobs that arrive in one phase of service: the paper's lambda."""
        return self.process().relative_rate

    def lacks_wait(self) -> str:
        """Say why a model with jockeying has no waiting time, and what it has."""
        return NO_WAIT_WITH_JOCKEYING
