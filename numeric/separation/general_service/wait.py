"""The transform of the wait, and what follows from it directly.

Lindley's recursion gives W*(s) (1 - A*(-s)**c B*(s)) as a rational function with the poles of A*(-s)**c. Its
zeros are 0 and the roots r with Re r > 0, since W* is bounded there. With A*(-s)**c = N(s)/D(s) and D(0) = 1,

    W*(s) = (E[B] - c E[A]) s prod(1 - s/r) / (D(s) - N(s) B*(s)).

The sojourn is the wait and an independent service.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from flint import acb, acb_poly, arb, arb_series

from derive.errors import PrecisionError, UnsupportedError
from derive.laws.general import Gamma
from derive.processes.general_service import GeneralServiceProcess
from numeric.precision.arithmetic import Arithmetic
from numeric.precision.arithmetic.multiprecision import series_length
from numeric.separation.general_service.arrivals import Gaps
from numeric.separation.general_service.equation import residual_kernel
from numeric.separation.general_service.roots import Roots
from numeric.separation.general_service.service import Service

FAR = 20
"""A tail below exp(-FAR) is inverted after its exponential decay has been taken out."""


def coefficients(series: arb_series, length: int) -> list[arb]:
    """Return the first coefficients of a series, with the zeros at its end."""
    found = series.coeffs()[:length]
    return found + [arb(0)] * (length - len(found))


class Wait:
    """The wait in one arithmetic."""

    def __init__(self, A: Arithmetic, process: GeneralServiceProcess, service: Service, roots: Roots) -> None:
        self.A, self.process, self.service, self._finder = A, process, service, roots
        self.gaps = Gaps(process.arrival, A.bits)
        self.power = self.gaps.stages * int(process.servers)
        self.roots = roots.in_right_half_plane(A, self.gaps)
        self._inverses = [1 / root for root in self.roots]
        self.nudge = arb(2) ** (-2 * A.bits // 3)
        """A user's argument is moved by this share, since the formulas read 0/0 at a few points."""
        self._rounding = arb(1, A.eps * (len(self.roots) + 1))
        self._drift = A.number(process.service.mean - process.servers * process.arrival.mean) * self._rounding

    def _product(self, factors: Iterator[acb]) -> acb:
        """Multiply without the radii, which would grow with each turn in the complex plane."""
        total = acb(1)
        for factor in factors:
            total = (total * factor).mid()
        return total

    @cached_property
    def atom(self) -> arb:
        """P(W = 0), the limit of the transform."""
        leading = self.gaps.bottom[self.gaps.degree] ** self.power
        return self._drift * self._product(-inverse for inverse in self._inverses).real / leading

    @cached_property
    def density_at_zero(self) -> arb:
        """The limit of s (W*(s) - P(W = 0))."""
        top, bottom, m = self.gaps.top, self.gaps.bottom, self.gaps.degree
        found = -self.power * bottom[m - 1] / bottom[m] - sum(
            root.real * self._rounding for root in self.roots
        )
        if self.power == 1:
            found += top[m - 1] / bottom[m] * self.A.number(self.service.atom_at_zero)
        return self.atom * found

    def transforms(self, points: list[acb], with_service: bool) -> list[acb]:
        """Return the transform of the wait or of the sojourn, at points other than 0."""
        found, residual = [], residual_kernel(self.power)
        for s, service in zip(points, self.service.at(self.A, points), strict=True):
            zeros = self._product(1 - s * inverse for inverse in self._inverses)
            (rest,) = residual(self.A, self.gaps.top(s), self.gaps.bottom(s), service)
            found.append(self._drift * s * zeros / rest * (service if with_service else 1))
        return found

    def at_infinity(self) -> tuple[arb_series, arb_series]:
        """Return R and a in W*(s) = R / (1 - a B*(s)), as power series in 1/s."""
        gaps = self.gaps
        # In 1/s, the polynomials have their coefficients in reverse order.
        top, bottom = ([p[j] for j in range(gaps.degree, -1, -1)] for p in (gaps.top, gaps.bottom))
        poles = arb_series(bottom).inv()
        zeros = arb_series([x.real for x in acb_poly.from_roots(self.roots).coeffs()[::-1]])
        return zeros * (poles * bottom[0]) ** self.power * self.atom, (arb_series(top) * poles) ** self.power

    def cost(self, on_a_line: bool) -> float:
        """Return the work of one value of the transform, alone or among many at equal steps."""
        return self.service.cost(self.A.bits, on_a_line) + 3 * len(self.roots)

    @property
    def roots_in_the_disc(self) -> list[acb]:
        """The roots as values of z = 1/A*(-s), which solve z**c = B*(s)."""
        gaps, roots = self.gaps, (root * self._rounding for root in self.roots)
        return [(gaps.bottom(s) / gaps.top(s)) ** gaps.stages for s in roots]

    def series(self, order: int, with_service: bool) -> list[arb]:
        """Return the Taylor coefficients of the transform at 0, up to an order."""
        terms = [arb(1)] + [
            self.A.number(self.process.service_moment(n)) * (-1) ** n / math.factorial(n)
            for n in range(1, order + 2)
        ]
        sums, powers = [arb(0)], self._inverses
        for n in range(1, order + 1):
            sums.append(-sum((power.real for power in powers), arb(0)) * self._rounding / n)
            powers = [(a * b).mid() * self._rounding for a, b in zip(powers, self._inverses, strict=True)]
        with series_length(order + 2):
            service = arb_series(terms)
            top, bottom = (arb_series(part.coeffs()) for part in (self.gaps.top, self.gaps.bottom))
            (residual,) = residual_kernel(self.power)(self.A, top, bottom, service)
            rest = arb_series([self._drift, *coefficients(residual, order + 2)[2:]])
            found = arb_series(sums).exp() * self._drift * rest.inv()
            return coefficients(found * service if with_service else found, order + 1)

    @cached_property
    def decay_rate(self) -> arb:
        """The rate at which the tail falls."""
        return self._finder.decay_rate(self.A)

    @cached_property
    def usable_decay(self) -> arb:
        """The decay rate, if the transform is quick to evaluate that far to the left, and otherwise 0."""
        with suppress(UnsupportedError, PrecisionError):
            return arb(0) if self.service.is_integral else self.decay_rate
        return arb(0)

    def highest_frequency(self, t: arb, tilt: arb, nats: float) -> float:
        """Return a frequency above which the transform has no pole that is felt at the time t.

        Numerical inversion cannot see such a pole, at any precision that stops short of it. A pole at
        -x + iy is felt if x is below ``tilt + nats / t``, and it needs |A*(x - iy)|**c B*(-x) >= 1. A smooth
        service law brings poles near the line of inversion only if that line is far to the left.
        """
        service, gaps, servers = self.service, self.gaps, int(self.process.servers)
        x = (tilt + nats / t).mid() if t > 0 else arb("inf")
        own = max((abs(point.imag) for point in service.singularities[0] if not x < -point.real), default=0.0)
        if not (service.has_many_kinks or tilt > 0):
            return own
        if not x.is_finite() or (service.abscissa.is_finite and not x < self.A.number(service.abscissa)):
            return math.inf if service.has_many_kinks else own
        log_work, mean_work = service.log_mgf(self.A, x)
        # Below the inverse of a step's size, the only roots are the two real ones.
        step = mean_work.max(self.A.number(service.span[1])) + servers * gaps.log(-x)[1]
        y, highest = (1 / step).mid(), arb(0)
        while True:
            s = acb(-x, y)
            if isinstance(service.law, Gamma):  # its modulus only falls from here on
                log_work = abs(service.at(self.A, [s])[0]).log()
            felt = not self.power * abs(gaps.top(s) / gaps.bottom(s)).log() + log_work < 0
            if not felt and y > 2 * gaps.norm:
                return max(own, float(highest))
            y = (y * (1.2 if y < 100 * gaps.norm else 1.5)).mid()
            highest = y if felt else highest
            if not y * t < 1e12 and felt:
                return math.inf
