"""PH/G/1 and PH/D/c: the transform of the wait from roots that are proved to exist, and laws by residues.

An interarrival time has the transform A, and a service B. Write A(-s) = top(s)/bottom(s), where ``bottom`` is
monic of degree m. A server takes every c-th job, and its idle times are phase-type. By Lindley's recursion

    W(s) (bottom(s)**c - top(s)**c B(s)) = s Q(s)

for a polynomial Q of degree below m c. Any m c - 1 zeros of the bracket with Re s > 0 are those of Q.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations, count
from typing import TypeAlias

from flint import acb, acb_mat, acb_poly, arb, ctx, fmpz

from derive.errors import UnsupportedError
from derive.laws.general import Deterministic
from derive.laws.phase_type import PhaseLaw
from derive.processes.general_service import GeneralServiceProcess
from numeric.certificates.gaps import GeneralGaps, Phases
from numeric.certificates.laws import Count, Time
from numeric.certificates.matrices import NoRoot, Unproved, limit, real, total
from numeric.certificates.product_forms import zero_near
from numeric.certificates.steady_state import Announce, ProvedState

Series: TypeAlias = Callable[[acb, int], acb_poly]
"""Gives a function's Taylor polynomial at a point, right in so many of its first terms."""

Poles: TypeAlias = Sequence[tuple[acb, int]]
"""Different points, each with an order."""

_HIGHEST_POLE = 2000
_MOST_KINKS = 200


def _power(base: acb_poly, exponent: int, terms: int) -> acb_poly:
    found = acb_poly([1])
    for bit in f"{exponent:b}":
        found = (found * found).truncate(terms)
        if bit == "1":
            found = (found * base).truncate(terms)
    return found


def _quotient(top: acb_poly, bottom: acb_poly, terms: int) -> acb_poly:
    """Divide two series. Each step of Newton's iteration doubles the terms of 1/bottom that are exact."""
    inverse, known = acb_poly([1 / bottom[0]]), 1
    while known < terms:
        more = min(2 * known, terms)
        excess = (bottom.truncate(more) * inverse).truncate(more).right_shift(known)
        inverse, known = inverse - (inverse * excess).truncate(more - known).left_shift(known), more
    return (top.truncate(terms) * inverse).truncate(terms)


def _residues(function: Series, poles: Poles) -> arb:
    """Return the sum of the residues of an analytic function over the monic polynomial with these zeros."""
    found = acb(0)
    for i, (x, order) in enumerate(poles):
        limit(order, "terms of a power series", _HIGHEST_POLE)
        others = acb_poly([1])
        for y, times in (*poles[:i], *poles[i + 1 :]):
            others = (others * _power(acb_poly([x - y, 1]), times, order)).truncate(order)
        found += _quotient(function(x, order), others, order)[order - 1]
    return found.real


def _zeros(polynomial: acb_poly, order: int) -> Poles:
    """Return the zeros of a polynomial, which must be simple, as poles of some order."""
    try:
        found = polynomial.roots(arb(2) ** (-ctx.prec // 2), 2 * ctx.prec) if polynomial.degree() > 0 else []
    except ValueError:
        raise Unproved("the poles of the renewal function of the arrivals cannot be told apart") from None
    return [(x, order) for x in found]


class GeneralServiceState(ProvedState):
    """The steady state of PH/G/1 or PH/D/c. ``gaps`` is the interarrival law, without redundant phases."""

    def __init__(
        self, process: GeneralServiceProcess, gaps: PhaseLaw, hints: Sequence[acb], announce: Announce
    ) -> None:
        self.process, self.servers, self.phases = process, int(process.servers), Phases(gaps)
        self.arrival_rate, self._service = real(process.arrival_rate), GeneralGaps(process.service)
        if not real(1 - process.load) > 0:
            raise Unproved("the load cannot be proved below 1")
        if len(hints) != self.phases.size * self.servers - 1:
            raise NoRoot("there is not one starting value for each root")
        announce("the roots")
        self._roots = list(map(self._root_near, hints))
        if any(x.overlaps(y) for x, y in combinations(self._roots, 2)):
            raise NoRoot("two roots cannot be told apart")
        self._slope = self._bracket(acb(0), 2)[1]
        self.no_wait = (self._slope / math.prod(-x for x in self._roots)).real
        """P(W = 0), which is the limit of W(s) and so the leading coefficient of Q."""

    def _shifted(self, polynomial: acb_poly, x: acb) -> acb_poly:
        q = self.phases.q
        return polynomial(acb_poly([1 - x / q, -1 / q])) * (-q) ** self.phases.size

    def top(self, x: acb) -> acb_poly:
        """Return the numerator of A(-s), in powers of s - x."""
        return self._shifted(self.phases.zeros, x)

    def bottom(self, x: acb) -> acb_poly:
        """Return its denominator."""
        return self._shifted(self.phases.poles, x)

    def service(self, x: acb, terms: int) -> acb_poly:
        """Return the series of B, at 0 or in the right half plane."""
        if not x.is_zero():
            return acb_poly(self._service.series(x, terms))
        moment = self.process.service_moment
        return acb_poly([1, *((-1) ** k * real(moment(k)) / math.factorial(k) for k in range(1, terms))])

    def _bracket(self, x: acb, terms: int) -> acb_poly:
        top, bottom = (_power(part, self.servers, terms) for part in (self.top(x), self.bottom(x)))
        return bottom - top * self.service(x, terms)

    def _root_near(self, hint: acb) -> acb:
        def equation(column: acb_mat) -> tuple[acb_mat, acb_mat]:
            if not column[0, 0].real > 0:
                raise Unproved("a root cannot be proved to lie in the right half plane")
            series = self._bracket(column[0, 0], 2)
            return acb_mat([[series[0]]]), acb_mat([[series[1]]])

        try:
            return zero_near(equation, acb_mat([[hint]]))[0, 0]
        except Unproved as failure:
            raise NoRoot(str(failure)) from None

    def numerator(self, x: acb, terms: int) -> acb_poly:
        """Return the series of Q. Its value at 0 makes W(0) = 1."""
        found = acb_poly([self._slope])
        for root in self._roots:
            found = (found * acb_poly([1 - x / root, -1 / root])).truncate(terms)
        return found

    def wait_series(self, x: acb, terms: int) -> acb_poly:
        """Return the series of W."""
        if x.is_zero():
            return _quotient(self.numerator(x, terms), self._bracket(x, terms + 1).right_shift(1), terms)
        return _quotient(self.numerator(x, terms) * acb_poly([x, 1]), self._bracket(x, terms), terms)

    def sojourn_series(self, x: acb, terms: int) -> acb_poly:
        """Return the series of the transform of the sojourn."""
        return (self.wait_series(x, terms) * self.service(x, terms)).truncate(terms)

    def poles(self, power: int) -> Poles:
        """Return the zeros of a power of ``bottom``."""
        return [(rate, times * power) for rate, times in self.phases.decay_rates]

    @cached_property
    def wait(self) -> Time:  # type: ignore[override]
        return _Wait(self)

    @property
    def first_wait(self) -> Time:
        return self.wait

    @cached_property
    def sojourn(self) -> Time:
        return _Sojourn(self)

    @cached_property
    def excess(self) -> acb_poly:
        """The polynomial (top - bottom)/s, in powers of s."""
        return (self.top(acb(0)) - self.bottom(acb(0))).right_shift(1)

    @cached_property
    def number(self) -> Count:  # type: ignore[override]
        """At a random time, the first interarrival time is a residual one."""
        return _Arrivals(self, lambda x: self.excess(acb_poly([x, 1])) * self.arrival_rate)

    @cached_property
    def number_at_departure(self) -> Count:
        return _Arrivals(self, self.top)

    @property
    def number_at_arrival(self) -> Count:
        return self.number_at_departure

    @property
    def mean_number(self) -> arb:
        """Little's law."""
        return self.arrival_rate * self.sojourn.mean()

    def probability(self, state: object) -> arb:
        raise UnsupportedError("service that is not phase-type has no states: ask for number.pmf(n)")


class _Wait(Time):
    def __init__(self, state: GeneralServiceState) -> None:
        self._state, self._series = state, state.wait_series

    def moment(self, order: int) -> arb:
        return (-1) ** order * math.factorial(order) * self._series(acb(0), order + 1)[order].real

    def transform(self, s: arb) -> arb:
        """Return E[exp(-s W)], for s > 0."""
        return self._series(acb(s), 1)[0].real

    def sf(self, t: arb) -> arb:
        return 1 - self._state.no_wait if t.is_zero() else super().sf(t)

    def ppf(self, q: arb) -> arb:
        if not q <= self._state.no_wait:
            _ = self._constant  # the search starts from the mean, whose refusal would name the wrong cause
        return super().ppf(q)

    @property
    def _constant(self) -> arb:
        """The service time."""
        if type(service := self._state.process.service) is not Deterministic:
            raise UnsupportedError(
                f"the distribution of a time is enclosed for constant service only, where it is a finite "
                f"sum: for {type(service).__name__} there is no proved bound on the error of inverting its "
                f"transform"
            )
        return real(service.mean)

    def sf_and_pdf(self, t: arb) -> tuple[arb, arb]:
        """With B = exp(-s D), W(s)/s is the sum over k of B**k times a rational function."""
        D, cdf, pdf = self._constant, arb(0), arb(0)
        limit(int((t / D).upper().floor().unique_fmpz()), "service times within the time", _MOST_KINKS)
        for k in count():
            if (since := t - k * D) < 0:
                break
            terms = [self._kink(k, since, derivative) for derivative in (0, 1)]
            if not since >= 0:
                terms = [term.union(arb(0)) for term in terms]
            cdf, pdf = cdf + terms[0], pdf + terms[1]
        return 1 - cdf, pdf

    def _kink(self, k: int, since: arb, derivative: int) -> arb:
        """Invert ``Q top**(c k)/bottom**(c (k + 1))``."""
        state, c = self._state, self._state.servers

        def function(x: acb, terms: int) -> acb_poly:
            growth = [(x * since).exp()]
            for j in range(1, terms):
                growth.append(growth[-1] * since / j)
            rational = (state.numerator(x, terms) * _power(state.top(x), c * k, terms)).truncate(terms)
            return rational * acb_poly(growth) * _power(acb_poly([x, 1]), derivative, terms)

        return _residues(function, state.poles(c * (k + 1)))


class _Sojourn(_Wait):
    def __init__(self, state: GeneralServiceState) -> None:
        self._state, self._series = state, state.sojourn_series

    def sf(self, t: arb) -> arb:
        return self.sf_and_pdf(t)[0]

    def sf_and_pdf(self, t: arb) -> tuple[arb, arb]:
        return super().sf_and_pdf(t - self._constant)

    def ppf(self, q: arb) -> arb:
        return self._constant + self._state.wait.ppf(q)


class _Arrivals(Count):
    """The arrivals within a sojourn S, which is the number of jobs (Haji and Newell 1971).

    The time to the first has the transform ``first/bottom`` at -s. If a measure on the times has the rational
    transform F, its mass below S has as its mean the sum of the residues of E[exp(-s S)] F(-s)/s.
    """

    def __init__(self, state: GeneralServiceState, first: Callable[[acb], acb_poly]) -> None:
        self._state, self._first = state, first

    def _below_sojourn(self, factor: Callable[[acb], acb_poly], power: int, poles: Poles) -> arb:
        def function(x: acb, terms: int) -> acb_poly:
            return self._state.sojourn_series(x, terms) * self._first(x) * _power(factor(x), power, terms)

        return _residues(function, poles)

    def sf(self, n: int) -> arb:
        """The measure is the law of the time to arrival n + 1."""
        return self._below_sojourn(self._state.top, n, [(acb(0), 1), *self._state.poles(n + 1)])

    def pmf(self, n: int) -> arb:
        return (self.sf(n - 1) if n else 1) - self.sf(n)

    def _rising_moment(self, k: int) -> arb:
        """Return the mean of N (N + 1) ... (N + k - 1). Here F has the divisor (1 - A)**k."""
        poles = [(acb(0), k + 1), *_zeros(self._state.excess, k)]
        return math.factorial(k) * self._below_sojourn(self._state.bottom, k - 1, poles)

    def moment(self, order: int) -> arb:
        limit(order, "as the order of a moment", 100)
        return total(
            (-1) ** (order - k) * fmpz.stirling_s2(order, k) * self._rising_moment(k)
            for k in range(1, order + 1)
        )

    def pgf(self, z: arb) -> arb:
        """Return E[z**N], for |z| <= 1. Here F has the divisor 1 - z A."""
        state = self._state
        if z.is_zero() or z == 1:
            return self.pmf(0) if z.is_zero() else z
        poles = [(acb(0), 1), *_zeros(state.bottom(acb(0)) - state.top(acb(0)) * z, 1)]
        return 1 - (1 - z) * self._below_sojourn(state.top, 0, poles)
