"""The base of all models, and the checks of arguments that they share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import sympy

from derive import values
from derive.errors import InputError, UnsupportedError
from derive.laws.phase_type import Law, PhaseLaw
from derive.record import Record
from derive.values import Expr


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
