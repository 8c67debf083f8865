"""The busy period of a queue with one Erlang server, from Conolly's formula (Shanbhag's (3.1))."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import mpmath
import numpy as np
import sympy

from derive.errors import InputError, UnsupportedError
from derive.global_precision import ThreadSafe
from derive.models.base import Model
from derive.pickles import Reduction
from derive.processes.queue import QueueProcess
from derive.values import Expr
from numeric.answers import Answers, ComplexArguments
from numeric.distributions import CountDistribution, converges
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.renewal.erlang_roots import Marks
from numeric.separation.renewal.served import ServedLaw
from numeric.separation.renewal.single_server import ErlangQueue, ErlangSteadyState
from numeric.steady_state import MAX_TERMS, SteadyState

Exact = tuple[Expr | int, Expr | int]
"""The real and the imaginary part of an argument."""


class _BusySteadyState(ErlangSteadyState):
    @cached_property
    def served(self) -> ServedLaw:
        return ServedLaw(self.arithmetic, self.equation, self.log_eta)

    def mean_length(self) -> Array:
        """Wald's identity: the mean number served times the mean service time."""
        return self.arithmetic.number(self.equation.k / self.equation.nu) / self.no_wait

    @cached_property
    def length_decay(self) -> Array:
        return self.equation.length_decay(self.arithmetic, self.arithmetic.real(self.log_eta[:1]))

    def transform(self, theta: Exact, u: Exact) -> Array:
        A = self.arithmetic
        rate = A.midpoint(A.number(theta[0]) + A.i * A.number(theta[1]))
        size = u[0] ** 2 + u[1] ** 2
        log_size = A.log1p(A.number(size - 1)) if 2 * size > 1 else A.log(A.number(size))
        log_u = A.midpoint(log_size / 2 + A.i * A.number(sympy.atan2(u[1], u[0])))
        value = self.equation.generating(A, Marks(rate, log_u))
        return value if theta[1] or u[1] else A.real(value)


class _BusyQueue(ErlangQueue):
    def steady_state(self, arithmetic: Arithmetic) -> _BusySteadyState:
        return _BusySteadyState(self, arithmetic)


def _busy(solved: SteadyState) -> _BusySteadyState:
    assert isinstance(solved, _BusySteadyState)
    return solved


def _length_decay(solved: SteadyState) -> Array:
    return _busy(solved).length_decay


class BusyPeriod(ThreadSafe):
    """The time B from an arrival at an empty system until it is empty again, and the N jobs served in it.

    Example:
        >>> import numeric
        >>> busy = numeric.solve("M/M/1", {"rho": 0.5}).busy_period
        >>> round(busy.mean(), 8), round(busy.served.pmf(1), 8)
        (2.0, 0.66666667)
    """

    def __init__(self, model: Model, digits: int | None) -> None:
        process = model.process()
        service = process.erlang_server if isinstance(process, QueueProcess) else None
        if service is None:
            raise UnsupportedError(
                "busy_period is known for a Queue with one Erlang server, renewal arrivals and no batches"
            )
        # The solution that this belongs to has already been held to the user's limit.
        self._answers = Answers(_BusyQueue(model, max(MAX_TERMS, int(service.k))), digits)

    def __reduce__(self) -> Reduction:
        return self._answers.solve_call.attribute("busy_period")

    def __repr__(self) -> str:
        return f"<busy period, with mean {self.mean()}>"

    @cached_property
    def served(self) -> CountDistribution:
        """The distribution of N."""
        return CountDistribution(self._answers, "busy_period.served", lambda solved: _busy(solved).served)

    def mean(self) -> Any:
        """Return the mean of B."""
        return self._answers.scalar(lambda solved: _busy(solved).mean_length(), "busy_period.mean()")

    @cached_property
    def decay_rate(self) -> Any:
        """The rate r for which P(B > t) falls like exp(-r t), up to a power of t."""
        return self._answers.scalar(_length_decay, "busy_period.decay_rate")

    def transform(self, theta: Any, u: Any = 1) -> Any:
        """Return the joint transform E[u**N exp(-theta B)].

        Args:
            theta: A number or an array, real or complex, with a real part above ``-decay_rate``.
            u: The same, with a modulus of at most 1. The two broadcast.

        Raises:
            InputError: If an argument is outside that range, or the shapes do not broadcast.
        """
        try:
            thetas, us = np.broadcast_arrays(np.asarray(theta), np.asarray(u))
        except ValueError:
            raise InputError("theta and u must be numbers, or arrays whose shapes broadcast") from None
        given = ComplexArguments(thetas, "theta"), ComplexArguments(us, "u")
        points = [(given[0].exact(place), given[1].exact(place)) for place in range(thetas.size)]
        growth = max((-a[0] for a, _ in points), default=sympy.S.Zero)
        # A float on the unit circle may lie a rounding outside it.
        if any(b[0] ** 2 + b[1] ** 2 > (1 + 2.0**-50 if b[1] else 1) for _, b in points) or (
            growth > 0 and not converges(self._answers, _length_decay, growth, "busy_period.decay_rate")
        ):
            raise InputError(
                f"the transform needs Re theta > {mpmath.nstr(-mpmath.mpf(self.decay_rate), 10)}, which is "
                f"minus the decay rate, and |u| <= 1, not theta = {theta}, u = {u}"
            )
        known = np.select([given[1].equals(0), given[0].equals(0) & given[1].equals(1)], [0.0, 1.0], np.nan)

        def quantity(solved: SteadyState, places: Array) -> Array:
            return np.array([_busy(solved).transform(*points[place]) for place in places])

        return self._answers.at(known, quantity, "busy_period.transform", thetas.shape)
