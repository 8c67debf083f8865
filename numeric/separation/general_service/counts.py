"""The laws of the number of jobs, by the distributional form of Little's law (Haji and Newell 1971).

Jobs leave in the order in which they came, and a sojourn does not depend on later arrivals. So a departure
leaves more than n jobs if its sojourn outlasts n + 1 gaps. Over time, the first of those gaps is a residual
one. With H the Laplace transform of the sojourn's tail, residues give

    U(z) = sum of P(N > n) z**n = sum of H(s) first(s) / (log A*(-s))'  over the s with z A*(-s) = 1,

where ``first`` is the transform of the first gap at -s.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from flint import acb, arb, arb_series, fmpz

from derive.errors import PrecisionError, TooLargeError
from numeric.mixtures.laws import CountLaw
from numeric.precision.arithmetic import Array, Imprecise
from numeric.precision.arithmetic.multiprecision import series_length
from numeric.separation.general_service.inversion import Inversion, OutOfReach, nats
from numeric.separation.general_service.times import tail_transform
from numeric.separation.general_service.wait import FAR, Wait, coefficients

HIGHEST_MOMENT = 100


def _as_it_is(_: acb, value: acb) -> acb:
    return value


class Count(CountLaw):
    """The number of jobs ``over_time``, or else at arrivals and at departures, in one arithmetic."""

    def __init__(self, wait: Wait, over_time: bool) -> None:
        self.arithmetic, self._wait, self._gaps, self._over_time = wait.A, wait, wait.gaps, over_time
        self._mean_gap = wait.A.number(wait.process.arrival.mean)
        size = self._gaps.degree
        cost = self._gaps.stages * size * (wait.cost(on_a_line=False) + 20 * size**2)
        self._inversion = Inversion(wait.A, lambda points: self._tails([-s for s in points]), cost, True)

    def _tails(self, logs: list[acb], first: int = 0) -> list[acb]:
        """Return U at each z = exp(log). With ``first=1``, the solution s nearest to 0 is left out."""
        gaps, slopes = self._gaps, (self._gaps.top.derivative(), self._gaps.bottom.derivative())
        groups = [self._solutions(log)[first:] for log in logs]
        sojourns = iter(self._wait.transforms([s for group in groups for s, _ in group], with_service=True))
        found = []
        for log, group in zip(logs, groups, strict=True):
            total = acb(0)
            for s, w in group:
                gap = (-log).expm1() / (self._mean_gap * s) if self._over_time else (-log).exp()
                total += (
                    tail_transform(s, next(sojourns)) * gap * gaps.top(s) / (slopes[0](s) - slopes[1](s) / w)
                )
            found.append(total / gaps.stages)
        return found

    def _solutions(self, log_z: acb) -> list[tuple[acb, acb]]:
        return sorted(self._gaps.solutions(log_z, self._gaps.stages), key=lambda pair: abs(pair[0]).mid())

    def _decay(self, rate: arb) -> arb:
        """Return the decay rate of the count that goes with one of the sojourn."""
        return -self._gaps.log(-rate)[0] if rate > 0 else arb(0)

    @cached_property
    def decay_rate(self) -> Array:
        found: Array = self._decay(self._wait.decay_rate)
        return found

    def _sf(self, n: int) -> arb:
        if n < 0:
            return arb(1)
        wait = self._wait
        if n == 0 and wait.process.servers == 1 and self._over_time:
            return wait.A.number(wait.process.load) * arb(1, wait.A.eps)
        rate = wait.usable_decay if n and self._decay(wait.usable_decay) * n > FAR else arb(0)

        def frequency() -> float:
            gap = self._gaps.log(-rate)[1]
            since = n * gap - wait.A.number(wait.service.span[1])
            return wait.highest_frequency(since, rate, nats(wait.A)) * float(gap)

        try:
            return self._inversion.at(_as_it_is, arb(n), self._decay(rate).mid(), frequency)
        except OutOfReach as reason:
            raise PrecisionError(
                f"the distribution of the number of jobs is out of reach at {n:,}: {reason}"
            ) from None

    def sf(self, n: Array) -> Array:
        return np.array([self._sf(int(count)) for count in n], object)

    def pmf(self, n: Array) -> Array:
        return np.array([self._sf(int(count) - 1) - self._sf(int(count)) for count in n], object)

    def pgf(self, z: Array) -> Array:
        logs = [(acb(x).log() - self._wait.nudge).mid() for x in z]
        return np.array(
            [1 + x.expm1() * tail for x, tail in zip(logs, self._tails(logs), strict=True)], object
        )

    def moment(self, order: int) -> Array:
        """The coefficient of (z - 1)**j in U is the binomial moment of order j + 1."""
        if order > HIGHEST_MOMENT:
            raise TooLargeError(f"with this service, the moments of a count go up to order {HIGHEST_MOMENT}")
        parts = zip(self._through_zero(order), self._from_the_others(order), strict=True)
        found: Array = sum(
            ((a + b) * fmpz.stirling_s2(order, j) * math.factorial(j) for j, (a, b) in enumerate(parts, 1)),
            arb(0),
        )
        return found

    def variance(self) -> Array:
        return self.moment(2) - self.moment(1) ** 2

    def _through_zero(self, count: int) -> list[arb]:
        """Return the Taylor coefficients at z = 1 of the term whose s is 0 there. It has the heavy tail."""
        gaps, tail = self._gaps, [-x for x in self._wait.series(count, with_service=True)[1:]]
        with series_length(count + 2):
            log_gap = (arb_series(gaps.top.coeffs()) / arb_series(gaps.bottom.coeffs())).log() * gaps.stages
            s = log_gap.reversion()(-arb_series([1, 1]).log())
            term = -arb_series(tail)(s) * s.derivative()
            if self._over_time:
                term = -term / (arb_series(s.coeffs()[1:]) * self._mean_gap)
            return coefficients(term, count)

    def _from_the_others(self, count: int) -> list[arb]:
        """Return those of the other terms, which are analytic at z = 1, by Cauchy's formula."""
        if self._gaps.stages * self._gaps.degree == 1:
            return [arb(0)] * count
        A, size = self.arithmetic, 2 * count
        circle = [self._reach * arb(2) ** (arb(-A.bits) / size) * w for w in A.unit_roots(size)]
        tails = self._tails([step.log1p().mid() for step in circle], first=1)
        return [
            sum((tail / step**j for tail, step in zip(tails, circle, strict=True)), acb(0)).real / size
            for j in range(count)
        ]

    @cached_property
    def _reach(self) -> arb:
        """A distance from z = 1 within which the solutions keep well away from 0 and the imaginary axis."""
        others = [s for s, _ in self._solutions(acb(0))[1:]]
        nearest, reach = min(s.real for s in others), arb(0.25)
        for _ in range(self.arithmetic.bits):
            first, *moved = (s for s, _ in self._solutions(acb(-reach)))
            if 8 * abs(first) < nearest and all(any(8 * abs(s - x) < x.real for x in others) for s in moved):
                return reach
            reach /= 4
        raise Imprecise("the arrival phases have rates that are too far apart")
