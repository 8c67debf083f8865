"""The base of all models, and the checks of arguments that they share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import TypeAlias

from derive import values
from derive.errors import InputError, UnsupportedError
from derive.laws.base import Law
from derive.laws.phase_type import Erlang, PhaseLaw
from derive.processes.levels import LevelProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess, is_poisson
from derive.record import Record
from derive.values import Expr, Value

Description: TypeAlias = LevelProcess | QuadrantWalk
"""What a model says that it is."""


class Model(Record, ABC):
    """A queueing model. Its parameters are numbers or SymPy expressions.

    A subclass checks its arguments, hands them to ``_store``, and describes its Markov process in
    ``process``. All else is derived from that description.
    """

    @abstractmethod
    def process(self) -> Description:
        """Return the description that solvers, closed forms, derivations, sweeps and ``verify`` read."""

    @cached_property
    def load(self) -> Expr:
        """The work offered over the capacity. There is a steady state when it is below one."""
        return self.process().load

    @property
    def family(self) -> str:
        """The key of the paper that this model's derivation follows."""
        process = self.process()
        if isinstance(process, QuadrantWalk):
            return "shortest-delay"
        if not isinstance(process, QueueProcess) or process.batch:
            return "structured"
        if process.gaps:
            return "gi-erlang"
        laws = (process.arrival, *(law for law, _ in process.services))
        return "erlang" if len(laws) == 2 and all(isinstance(law, Erlang) for law in laws) else "coxian"

    def instability(self) -> str:
        """Say why there is no steady state, given that the load is one or more."""
        return overloaded(values.show(self.load))


def overloaded(load: str) -> str:
    """Say that a load is too high."""
    return f"the model is unstable: its load is {load}, and must be below 1"


def a_law(value: object, name: str) -> Law:
    """Return ``value`` if it is a law."""
    if not isinstance(value, Law):
        raise InputError(f"{name} must be a law such as Exponential(1) or Erlang(2, mean=1), not {value!r}")
    return value


def a_service_law(value: object) -> PhaseLaw:
    """Return ``value`` if it is a phase-type law."""
    law = a_law(value, "service")
    if not isinstance(law, PhaseLaw):
        raise UnsupportedError(
            f"service must be phase-type, and {type(law).__name__} is for interarrival times only: "
            f"fit(mean, scv) gives a phase-type law with the same two moments"
        )
    return law


def an_exponential_law(value: object, name: str, model: str) -> Law:
    """Return ``value`` if it is an exponential law."""
    law = a_law(value, name)
    if not is_poisson(law):
        raise UnsupportedError(
            f"the {name} law of {model} must be Exponential, not {law!r}; "
            f"StructuredProcess takes components with more phases"
        )
    return law


def batch_sizes(batch: Iterable[Value] | None, arrival: Law) -> tuple[Expr, ...] | None:
    """Check the chances of 1, 2, ... jobs in an arrival, and drop sizes at the end that never occur."""
    if batch is None:
        return None
    chances = list(values.probabilities(batch, "batch"))
    while chances[-1] == 0:
        chances.pop()
    if len(chances) > 1 and not is_poisson(arrival):
        raise UnsupportedError(f"batches need Poisson arrivals, Exponential(rate), not {arrival!r}")
    return tuple(chances)
