"""The problem of a queue whose service is not phase-type, its steady state, and what users get."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, cast

import numpy as np

from derive.errors import UnsupportedError
from derive.laws.transform import Transform
from derive.models.base import Model
from derive.processes.general_service import GeneralServiceProcess
from derive.values import Expr
from numeric.answers import Arguments, Points
from numeric.distributions import TimeDistribution
from numeric.kernels.formula import Formula
from numeric.precision.adaptive import AdaptivePrecision
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array
from numeric.separation.general_service.arrivals import Gaps
from numeric.separation.general_service.counts import Count
from numeric.separation.general_service.equation import lambert_kernel, newton_kernel, residual_kernel
from numeric.separation.general_service.inversion import Method
from numeric.separation.general_service.measures.constant import ErlangConstantWaits
from numeric.separation.general_service.measures.steady_state import ScalarMeasures, method_for
from numeric.separation.general_service.roots import Roots, are_explicit
from numeric.separation.general_service.service import Service, service_of
from numeric.separation.general_service.times import Shared, Time
from numeric.separation.general_service.wait import Wait
from numeric.solution import Solution
from numeric.steady_state import Problem, SteadyState, TermTable


class GeneralServiceSteadyState(SteadyState):
    """The steady state in one arithmetic."""

    def __init__(self, problem: GeneralServiceQueue, A: Arithmetic) -> None:
        self.arithmetic, self._problem, self._process = A, problem, problem.process
        self._wait = Wait(A, problem.process, problem.service, problem.roots)

    @cached_property
    def arrival_rate(self) -> Array:
        return self.arithmetic.number(self._process.arrival_rate)

    @cached_property
    def wait(self) -> Time:
        return Time(self._wait, with_service=False, shared=self._problem.shared["wait"])

    @cached_property
    def sojourn(self) -> Time:
        return Time(self._wait, with_service=True, shared=self._problem.shared["sojourn"])

    @cached_property
    def number(self) -> Count:
        return Count(self._wait, over_time=True)

    @cached_property
    def number_at_arrival(self) -> Count:
        return Count(self._wait, over_time=False)

    @property
    def mean_number(self) -> Array:
        """Little's law."""
        return self.arrival_rate * self.sojourn.moment(1)

    @property
    def roots(self) -> Array:
        return np.array(self._wait.roots_in_the_disc, object)

    @property
    def terms(self) -> TermTable:
        raise UnsupportedError(
            "with service that is not phase-type, the steady state is not a finite sum of product forms, so "
            "there are no terms: number.decay_rate tells how fast its tail falls"
        )

    def probabilities(self, states: Sequence[object]) -> Array:
        raise UnsupportedError(
            "with service that is not phase-type, a state has no phases to list: ask for number.pmf(n)"
        )


class GeneralServiceQueue(Problem):
    """PH/G/1 or PH/D/c. Its laws are found in python-flint alone."""

    process: GeneralServiceProcess
    hardware = ()

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        count = int(self.process.arrival.phases * self.process.servers) - 1
        self.limit(count, "roots")
        if not are_explicit(self.process):
            self.limit(count**2, "pairs of roots to keep apart", 100)
        if isinstance(law := self.process.service, Transform) and not model.symbols:
            service_of(law)  # refuses one that has no numbers
        self.shared = {"wait": Shared(), "sojourn": Shared()}

    @cached_property
    def service(self) -> Service:
        """What is known of the service law."""
        return service_of(self.process.service)

    @cached_property
    def roots(self) -> Roots:
        """The roots, which each precision takes from the one before."""
        return Roots(self.process, self.service)

    @property
    def kernels(self) -> dict[str, Formula]:
        gaps = Gaps(self.process.arrival, 64)
        power = gaps.stages * int(self.process.servers)
        found = {"the denominator of the wait's transform": residual_kernel(power)}
        if power * gaps.degree == 1:  # there are no roots
            return found
        if are_explicit(self.process):
            return found | {"offset, scale and argument of the roots in Lambert's W": lambert_kernel()}
        return found | {"the root equation and its derivative": newton_kernel(power)}

    def steady_state(self, arithmetic: Arithmetic) -> GeneralServiceSteadyState:
        return GeneralServiceSteadyState(self, arithmetic)


class _TimeWithJumps(TimeDistribution):
    """A law that may jump, or have no mean. So times are not rounded, and it finds its own quantiles."""

    def _time(self, solved: SteadyState) -> Time:
        return cast(Time, self._law(solved))

    def _at(self, method: str, t: Points, before: float, after: float) -> Any:
        given = Arguments(t, "t")
        known = given.outside(before, after)

        def quantity(solved: SteadyState, places: Array) -> Array:
            return self._time(solved).values(cast(Method, method), [given.exact(place) for place in places])

        return self._answers.at(known, quantity, f"{self._name}.{method}", given.shape)

    def _quantiles(self, solved: SteadyState, chances: list[Expr]) -> Array:
        return np.array([self._time(solved).quantile(q) for q in chances], object)


class GeneralServiceSolution(Solution):
    """The steady state of a queue whose service is not phase-type."""

    _problem: GeneralServiceQueue

    @cached_property
    def _measures(self) -> AdaptivePrecision[SteadyState]:
        """The solves for the scalar measures. Only the method for E_k/D/c works at any precision."""
        process, general = self._problem.process, self._answers.precision
        if (method := method_for(process)) is None:
            return general
        fallback = None if method is ErlangConstantWaits else lambda: general
        solve = partial(ScalarMeasures, method, process)
        return AdaptivePrecision(solve, self.digits, (FLOAT,), perturbs_itself=True, fallback=fallback)

    def _scalar(self, name: str) -> Any:
        return self._answers.publish(self._measures.value(attrgetter(name), name))

    @cached_property
    def wait(self) -> TimeDistribution:
        """The distribution of an arbitrary job's wait."""
        return _TimeWithJumps(self._answers, "wait", attrgetter("wait"))

    @cached_property
    def first_wait(self) -> TimeDistribution:
        """The same as ``wait``, since jobs arrive one at a time."""
        return self.wait

    @cached_property
    def sojourn(self) -> TimeDistribution:
        """The distribution of the sojourn time. It has an atom wherever the service time has one."""
        return _TimeWithJumps(self._answers, "sojourn", attrgetter("sojourn"))
