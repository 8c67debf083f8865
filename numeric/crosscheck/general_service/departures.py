"""PH/G/1, from the chain of the number of jobs and the arrival phase just after departures (Neuts 1989).

That chain gives the row y of the chances that the server is idle, by arrival phase. The work in the system
then has the distribution function V with V(0) = y and V'(x) = -V(x) T - E[V(x - S)] t a, where S is a
service time, and the gaps start by a, move by T and end by t. Arrivals see V t over their rate.
"""

from __future__ import annotations

import math
from collections import Counter
from fractions import Fraction
from functools import cache, cached_property

import mpmath
import numpy as np
from numpy.polynomial import polynomial

from derive import values
from derive.laws.general import Empirical, Uniform
from derive.models.queue import Queue
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.general_service.embedded import Embedded, Tabulated, Wait, stationary
from numeric.crosscheck.matrices import Matrix, Number
from numeric.crosscheck.subject import Undecided

_MOST_EVENTS, _MOST_CELLS, _TERMS = 20_000, 4000, 20


class DepartureChain(Embedded):
    """One server with any service law."""

    def __init__(self, model: Queue, seed: int | None = None) -> None:
        super().__init__(model, seed)
        self.states = cache(self._states)

    def _arriving(self, levels: int) -> Matrix:
        """Return the chances [n, i, j] of n arrivals in a service, and of the phase j at its end."""
        total, first, counted = np.zeros(1), 0, self.arrivals.counted(levels)
        while (size := max(4 * first, 128)) <= _MOST_EVENTS:
            chances, beyond = self.service.counts(self.arrivals.fastest, size)
            for k, after in zip(range(first, size), counted, strict=False):
                total = total + chances[k] * after
                if beyond[k] < 1e-30 * beyond[0] or (k % 16 == 0 and after[:-1].sum() < 1e-22):
                    return np.asarray(total + beyond[k] * after)
            first = size
        raise Undecided("the arrival phases change too often in a service time for the embedded chain")

    def _states(self, levels: int) -> Matrix:
        a, arriving = self.arrivals, self._arriving(levels)
        after_idling = a.times @ a.restarts @ arriving
        found = stationary(lambda level: (level - 1, arriving) if level else (0, after_idling), levels, 1)
        # The idle time fixes the scale, which the cut would spoil.
        return np.asarray(found * ((1 - self.load) / (a.rate * (found[0] @ a.times).sum())))

    @cached_property
    def idle(self) -> Matrix:
        """The fraction of time with an idle server, in each arrival phase."""
        return self.uncut(lambda levels: self.arrivals.rate * self.states(levels)[0] @ self.arrivals.times)

    def _over_time(self, levels: int) -> Matrix:
        """The flows into and out of each number of jobs and arrival phase balance."""
        a, states = self.arrivals, self.states(levels)
        flows = states.copy()
        flows[1:] += np.outer(states[:-1].sum(1), a.start) - states[:-1]
        return np.asarray(a.rate * (flows @ a.times).sum(1))

    @cached_property
    def number(self) -> Tabulated:
        return Tabulated(self, self._over_time, lambda: self.arrivals.rate * self.mean_sojourn)

    @cached_property
    def number_at_arrival(self) -> Tabulated:
        return Tabulated(self, lambda levels: self.states(levels).sum(1))

    def time_law(self, with_service: bool) -> Wait:
        return _Wait(self, with_service)


class _Wait(Wait):
    chain: DepartureChain

    def wait_moment(self, order: int) -> Number:
        """Expand V*(s) (s + T + t a B*(s)) = s y. Each order fixes what the one before leaves open."""
        chain, a = self.chain, self.chain.arrivals
        terms = [
            a.restarts * float(chain.law.moment(n)) * (-1) ** n / math.factorial(n) for n in range(order + 2)
        ]
        terms[:2] = terms[0] + a.moves, terms[1] + np.eye(a.size)
        system, rows = np.column_stack([terms[0][:, 1:], terms[1].sum(1)]), [a.rate * a.start @ a.times]
        for n in range(1, order + 1):
            now = chain.idle * (n == 1) - sum(rows[n - j] @ terms[j] for j in range(1, n + 1))
            later = -sum((rows[n + 1 - j] @ terms[j]).sum() for j in range(2, n + 2))
            rows.append(np.linalg.solve(system.T, np.append(now[1:], later)))
        return rows[order] @ a.exits / a.rate * (-1) ** order * math.factorial(order)

    def _transforms(self, s: Number) -> tuple[Number, Number]:
        """Return the transforms of the wait and of the service time."""
        a, service = self.chain.arrivals, self.service_transform(s)
        system = mpmath.matrix(a.moves) + mpmath.matrix(a.restarts) * service + s * mpmath.eye(a.size)
        return s * mpmath.fdot(
            self.chain.idle, mpmath.lu_solve(system, mpmath.matrix(a.exits))
        ) / a.rate, service

    def wait_transform(self, s: Number) -> Number:
        return self._transforms(s)[0]

    def _by_euler(self, t: Number, density: bool) -> Number:
        """Invert the transform by the Euler algorithm (Abate and Whitt 2006)."""
        order, total = 22 + 3 * self.chain.seed, 0
        with mpmath.workdps(order + 18):
            for k in range(3 * order + 1):
                s = (order * mpmath.log(10) / 3 + 1j * mpmath.pi * k) / mp(t)
                wait, service = self._transforms(s)
                value = wait * service if self.with_service else wait
                share = mpmath.mpf(sum(math.comb(order, j) for j in range(max(k - 2 * order, 0), order + 1)))
                total += (-1) ** k * share / (1 if k else 2) * (value if density else (1 - value) / s).real
            return total / 2**order * mpmath.power(10, mpmath.mpf(order) / 3) / mp(t)

    def _by_steps(self, t: Number, density: bool) -> Number | None:
        """Solve for V by Taylor series, on cells with its kinks at their ends, if those are few."""
        chain, law, a = self.chain, self.chain.law, self.chain.arrivals
        if not isinstance(law, Empirical | Uniform):
            return None
        weights = (
            Counter(map(values.exact, law.samples))
            if isinstance(law, Empirical)
            else {law.low: 1, law.high: -1}
        )
        if not all(end.is_Rational for end in weights):
            return None
        width = Fraction(math.gcd(*(end.p for end in weights)), math.lcm(*(end.q for end in weights)))
        width /= math.ceil(2 * a.fastest * width) + chain.seed
        place = values.exact(t) / values.exact(width)
        if (last := values.floor(place)) > _MOST_CELLS:
            return None
        lags = np.array([min(int(values.fraction(end) / width), last + 1) for end in weights])
        shares = np.array(list(weights.values())) / float(
            len(law.samples) if isinstance(law, Empirical) else law.high - law.low
        )
        # The last row stays 0, and stands for the cells before 0.
        seen, area, served = (np.zeros((last + 2, _TERMS + 1)) for _ in range(3))
        delayed, end = seen if isinstance(law, Empirical) else area, chain.idle
        for cell in range(last + 1):
            term, earlier, area[cell, 0] = end, np.maximum(cell - lags, -1), area[cell - 1].sum()
            for n in range(_TERMS):
                seen[cell, n] = term @ a.exits
                area[cell, n + 1] = seen[cell, n] * float(width) / (n + 1)
                served[cell, n] = shares @ delayed[earlier, n]
                term = -(term @ a.moves + served[cell, n] * a.start) * float(width) / (n + 1)
                end = end + term
        series, offset = (served if self.with_service else seen)[last] / a.rate, float(place - last)
        if density:
            return polynomial.polyval(offset, polynomial.polyder(series)) / float(width)
        return 1 - polynomial.polyval(offset, series)

    def _at(self, t: Number, density: bool) -> Number:
        a = self.chain.arrivals
        if not (t or density or self.with_service):
            return 1 - self.chain.idle @ a.exits / a.rate
        if (found := self._by_steps(t, density)) is not None:
            return found
        if not t:
            raise Undecided("the cross-check inverts a transform only at positive times")
        return self._by_euler(t, density)

    def sf(self, x: Number) -> Number:
        return self._at(x, density=False)

    def pdf(self, x: Number) -> Number:
        return self._at(x, density=True)
