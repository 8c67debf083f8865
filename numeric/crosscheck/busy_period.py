"""The busy period of one Erlang server, by following its phases from one arrival to the next."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit

from derive.laws.phase_type import Erlang, PhaseLaw
from numeric.crosscheck.laws import Law
from numeric.crosscheck.matrices import Inverse, Matrix, Number, number
from numeric.crosscheck.phase_arrivals.configurations import in_floats
from numeric.crosscheck.subject import Undecided

Counts: TypeAlias = Callable[[float, int], tuple[Matrix, Matrix]]
"""From a rate and a size, to P(D = j) and P(D > j) for j below the size. D counts a Poisson process with
that rate during one gap between arrivals."""

_MOST_WORK = 2e9


def phase_type_counts(law: PhaseLaw, rate: float, size: int) -> tuple[Matrix, Matrix]:
    """Return the ``Counts`` of a phase-type gap."""
    row, steps, exits, _ = in_floats([law])
    stay = Inverse(np.diag(steps.sum(1) + exits + rate) - steps)
    pmf, sf = np.zeros((2, size))
    for j in range(size):
        row = stay.after(row)
        pmf[j], row = row @ exits, row * rate
        sf[j] = row.sum()
    return pmf, sf


class _Served(Law):
    """The law of the number of jobs in a busy period. Its moments above the first are not known here."""

    def __init__(self, period: BusyPeriod, chain: Any) -> None:
        self._period, self._ends, self._chain = period, period.ends, chain

    def pgf(self, z: Number) -> Number:
        return self._period.transform(0, z)

    @property
    def decay_rate(self) -> Number:
        """Chernoff's exponent for the chance that n services outlast n gaps."""
        return self._period.largest(lambda x, k, nu, psi: k * math.log1p(-x / nu) - math.log(psi))

    def pmf(self, n: int) -> Number:
        return self._ends(0, n)[-1] if n else 0

    def cdf(self, x: int) -> Number:
        return self._ends(0, x).sum() if x else 0

    def sf(self, x: int) -> Number:
        return 1 - self.cdf(x)

    def moment(self, order: int) -> Number:
        if order > 1:
            raise Undecided("the cross-check has no independent method for it")
        return 1 / self._chain.number_at_arrival.pmf(0)  # each job that finds the system empty starts one


class BusyPeriod:
    """A busy period's length B and number served N, under the names that ``Solution.busy_period`` uses.

    The means come from the ``chain``, which has more bits if ``precise``. The rest is known in float64
    only, where a ``seed`` perturbs it.
    """

    def __init__(self, chain: Any, service: Erlang, counts: Counts, seed: int | None, precise: bool) -> None:
        self._service, self._counts, self._seed = service, counts, seed or 0
        self._precise = precise
        self.served = _Served(self, chain)

    def mean(self) -> Number:
        """Return the mean of B, by Wald's identity."""
        return self.served.mean() * number(self._service.mean, self._precise)

    def transform(self, theta: Number, u: Number) -> Number:
        """Return E[u**N exp(-theta B)], for a real theta and a real u."""
        jobs = 16
        while True:
            terms = self.ends(float(theta), jobs) * float(u) ** np.arange(1, jobs + 1)
            first, last = (np.abs(terms[end - 4 : end]).sum() for end in (jobs // 2, jobs))
            if last <= 1e-17 * abs(terms.sum()) and last <= first / 4:
                return terms.sum()
            jobs *= 2

    @property
    def decay_rate(self) -> Number:
        """Chernoff's exponent for the chance that the work which arrives by a time t takes longer than t."""
        return self.largest(lambda x, k, nu, psi: nu * (1 - psi ** (1 / k)) - x)

    def largest(self, exponent: Callable[[float, int, float, float], float]) -> float:
        """Return the largest ``exponent(x, k, nu, psi(x))`` for x up to the rate nu of the k phases.

        psi(x) is the chance that a Poisson process of the rate x has no event during a gap.
        """
        k, nu = int(self._service.k), float(self._service.rate) * (1 + self._seed * 1e-15)

        def negated(x: float) -> float:
            psi = self._counts(x, 1)[0][0] * (1 + self._seed * 4e-16)
            if self._precise or not psi > 1e-250:
                raise Undecided("the decay rates of the busy period are found in float64 only")
            return -exponent(x, k, nu, psi)

        found = minimize_scalar(lambda u: negated(nu * expit(u)), bounds=(-30, 30), options={"xatol": 1e-9})
        return -float(found.fun)

    def ends(self, theta: float, jobs: int) -> Matrix:
        """Return E[exp(-theta B); N = n] for n = 1, ..., ``jobs``.

        With discounting, phases end at the rate nu + theta, and each keeps the share nu/(nu + theta).
        """
        k, nu = int(self._service.k), float(self._service.rate) * (1 + self._seed * 1e-15)
        if self._precise or k**2 * jobs**3 > _MOST_WORK or not math.isfinite(theta):
            raise Undecided("the busy period is followed in float64 only, and not for so many jobs")
        pmf, sf = self._counts(nu + theta, k * jobs)
        kept = (nu / (nu + theta)) ** np.arange(k * jobs + 1)
        work, found = np.ones(1), []  # work[j] is the weight of j phases left
        for _ in range(jobs):
            work = np.append(np.zeros(k), work)
            size = len(work) - 1
            found.append(work[1:] @ (kept[1:] * sf)[:size])
            work = np.append(0, np.convolve(work[:0:-1], (kept[:-1] * pmf)[:size])[:size][::-1])
        return np.array(found)
