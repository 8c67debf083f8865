"""The laws of the times for service that is given by samples, to about eleven digits.

The wait's transform is R(s) / (1 - a(s) B*(s)) with rational R and a. The term of its geometric series with
B*(s)**k has kinks at the sums of k samples, and is the smoother the larger k is. The first few terms are
expanded in powers of 1/(s + damping), which are inverted exactly. The rest is inverted by its Fourier series
on a vertical line, which is long and so is summed in float64.

Runs at all precisions share that sum, so its errors are all in the radius: bounds on the terms that are left
out and on the later periods that the series adds, and a first-order estimate of the worst roundings.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from flint import acb, arb, arb_series
from numpy.polynomial.polynomial import polyval
from scipy.fft import next_fast_len

from derive.laws.general import Empirical
from derive.values import Expr
from numeric.precision.arithmetic import Array
from numeric.precision.arithmetic.multiprecision import series_length
from numeric.separation.general_service.inversion import Method, OutOfReach
from numeric.separation.general_service.samples import EPS, POWERS, Samples
from numeric.separation.general_service.wait import Wait, coefficients

MOST_BITS = 128
"""The series serves the first two precisions. If a third is asked for, its digits were too few."""

_BLOCK, _MOST_TERMS, _MOST_SUMS, _HIGHEST_ORDER = 1024, 4_000_000, 1_300_000, 5

_LENGTH, _FAR = 36, 8
"""From |s| = ``_FAR`` dampings on, so many powers of the expansions leave less than 1e-21 of them."""

_PERIODS, _NATS = 16, 40
"""The period is at least so many times t, and the next one is damped by exp(-_NATS)."""


class _Line(NamedTuple):
    """The points ``sigma + 2 pi i m / period``, for what is left after the kinks up to an order."""

    method: Method
    sigma: float
    period: float
    order: int


class Fourier:
    """The wait, or ``with_service`` the sojourn."""

    def __init__(self, wait: Wait, with_service: bool) -> None:
        assert isinstance(wait.service.law, Empirical)
        self._wait, self._services, gaps = wait, int(with_service), wait.gaps
        self._decay, self._atom = float(wait.usable_decay), float(wait.atom)
        self._norm, self._gain = float(gaps.norm), float(gaps.gain)
        self._zeros = np.array([0, *map(complex, wait.roots)])
        self._damping = 4 * (self._decay + self._norm + self._gain)
        self._samples = Samples(wait.service.law, self._damping)
        self._expansions = {method: self._expand(method) for method in ("sf", "cdf", "pdf")}
        self._terms: dict[_Line, tuple[Array, float]] = {}

    def _expand(self, method: str) -> Array:
        """Return the coefficients of ``B*(s)**k (damping / (s + damping))**j`` in the transform."""
        with series_length(_LENGTH):
            u = arb_series([0, 1]) / arb_series([1, -1]) / self._damping
            term, ratio = (part(u) for part in self._wait.at_infinity())
            term *= {"sf": -u, "cdf": u, "pdf": 1}[method]
            rows = [0 * u] * self._services + [term * ratio**k for k in range(_HIGHEST_ORDER + 1)]
            rows[0] += u * int(method == "sf")
            return np.array([[float(x) for x in coefficients(row, _LENGTH)] for row in rows])

    def _factors(self, line: _Line) -> Array:
        """Return the factors of ``Samples.kinks``. The expansions' power 0 is left out: it is the atoms."""
        powers = np.arange(1, POWERS + 1)
        found: Array = self._expansions[line.method][: line.order + 1, powers] * self._damping**powers
        return found

    def at(self, method: Method, t: Expr, share: float) -> arb:
        """Return ``sf``, ``cdf`` or ``pdf``, with an error of at most this share of it.

        Raises:
            OutOfReach: If that takes too many terms, or more digits than floats have.
        """
        time = float(t)
        if not (1e-9 < time * self._damping < 1e9 and time * self._decay < 500):
            raise OutOfReach("that time is outside the range of the Fourier series")
        period = _PERIODS * 2 ** (math.ceil(2 * math.log2(time)) / 2)
        sigma = _NATS / period - (0 if method == "cdf" else self._decay)
        growth, allowed = math.exp(sigma * time), math.inf
        for _ in range(6):
            line, size = self._cheapest(_Line(method, sigma, period, 2), allowed / growth)
            terms, rounding = self._series(line, size)
            angle, blocks = 2j * np.pi * time / period, terms.reshape(-1, _BLOCK)
            sums = (blocks * np.exp(angle * np.arange(_BLOCK))).sum(1)
            smooth = (sums * np.exp(angle * _BLOCK * np.arange(len(blocks)))).sum().real
            kinks, kink_rounding = self._kinks(line, t)
            value = float(growth * smooth + kinks)
            fixed = growth * rounding + kink_rounding + self._aliasing(line, time)
            error = fixed + growth * self._truncation(line, len(terms))
            if error <= share * abs(value) < math.inf:
                return arb(value, error)
            allowed = 0.9 * (share * max(abs(value), error / 1000) - fixed)
            if not allowed > 0:
                break
        raise OutOfReach("the roundings of its Fourier series are too large")

    def _cheapest(self, first: _Line, allowed: float) -> tuple[_Line, int]:
        """Return the order of the kinks and the number of terms that leave so small a truncation."""
        count, choices = len(self._samples.times), []
        for order in range(first.order, _HIGHEST_ORDER + 1):
            line, blocks = first._replace(order=order), 2
            sums = math.comb(count + order - 3, order - 2) * count
            if order > first.order and sums > _MOST_SUMS:
                break
            while blocks * _BLOCK <= _MOST_TERMS:
                if self._truncation(line, blocks * _BLOCK) < allowed:
                    choices.append((blocks * _BLOCK + sums, line, blocks * _BLOCK))
                    break
                blocks = next_fast_len(blocks + 1 + blocks // 4, real=True)
        if not choices:
            raise OutOfReach(f"its Fourier series would take more than {_MOST_TERMS:,} terms")
        return min(choices)[1:]

    def _kinks(self, line: _Line, t: Expr) -> tuple[float, float]:
        """Return the part that is inverted exactly, and its rounding."""
        kinks = np.array([self._samples.kinks(k, t) for k in range(line.order + 1)])
        factors = self._factors(line)
        slopes = self._damping * kinks + np.pad(kinks[:, :-1], ((0, 0), (1, 0)))
        return (factors * kinks).sum(), EPS * (abs(factors) * (32 * kinks + 2 * float(t) * slopes)).sum()

    # The bounds.

    def _far(self, method: Method, modulus: float) -> tuple[float, float]:
        """Return bounds on the first term and the ratio of the geometric series, from this |s| on."""
        room = np.float64(modulus - self._norm)
        first = self._atom * np.prod((modulus + abs(self._zeros)) / room)
        return first / (1 if method == "pdf" else modulus), (self._gain / room) ** self._wait.power

    def _truncation(self, line: _Line, size: int) -> float:
        """Return a bound on the sum of the moduli of the terms from ``size`` on."""
        frequency, circle = 2 * math.pi * size / line.period, 2 * self._damping
        if frequency < 2 * circle:
            return math.inf
        most, order = self._samples.weights(line.sigma).sum(), line.order + 1
        first, ratio = self._far(line.method, frequency)
        fall = self._wait.power * (order - self._services) + (line.method != "pdf")
        if fall < 2 or not ratio * most < 0.5:
            return math.inf
        square = min(most**2, self._samples.mean_square(line.sigma, line.period, size))
        higher = first * ratio ** (order - self._services) * most ** (order - 2) * square / (1 - ratio * most)
        # Cauchy's estimate for the powers that the expansions lack, on the circle |s + damping| = circle.
        first, ratio = self._far(line.method, self._damping)
        largest = first * most**self._services * sum((ratio * most) ** k for k in range(order))
        largest += (line.method == "sf") / self._damping
        lacking = 2 * largest * (circle / frequency) ** (POWERS + 1)
        # The j-th run of so many terms is smaller by j**fall, or by j**(POWERS + 1).
        return float(frequency / math.pi * (higher * fall / (fall - 1) + 1.01 * lacking))

    def _aliasing(self, line: _Line, time: float) -> float:
        """Return a bound on what the later periods add, from Kingman's P(W > t) <= exp(-decay t).

        By Lindley's recursion, the wait's density is at most the gaps' largest density times P(sojourn > t).
        """
        tilt = 0 if line.method == "cdf" else self._decay
        most = self._samples.weights(-tilt).sum()
        law = most**self._services
        if line.method == "pdf":
            law *= most * max(map(float, self._wait.process.arrival.exit_rates))
        kinks = polyval(most, polyval(1 / (self._damping - tilt), abs(self._factors(line).T)))
        return float(2 * (law + kinks) * math.exp(-_NATS - tilt * time))

    # The terms.

    def _series(self, line: _Line, size: int) -> tuple[Array, float]:
        """Return at least so many terms, and the sum of their roundings."""
        found = self._terms.pop(line, None)
        if found is None or len(found[0]) < size:
            terms, rounding = self._samples.transform(line.sigma, line.period, size), 0.0
            for start in range(0, size, 8 * _BLOCK):
                part = terms[start : start + 8 * _BLOCK]
                s = line.sigma + 2j * np.pi / line.period * np.arange(start, start + len(part))
                cut = int(np.searchsorted(s.imag, _FAR * self._damping))
                for rest, places in (self._near_rest, slice(cut)), (self._far_rest, slice(cut, None)):
                    if len(s[places]):
                        part[places], errors = rest(line, s[places], part[places])
                        rounding += errors.sum()
            terms[0] /= 2
            found = terms * (2 / line.period), rounding * 2 / line.period
        while sum(len(terms) for terms, _ in self._terms.values()) > _MOST_TERMS:
            del self._terms[next(iter(self._terms))]
        self._terms[line] = found
        return found

    def _near_rest(self, line: _Line, s: Array, service: Array) -> tuple[Array, Array]:
        """Return the transform less the kinks, from the values of B*, and the rounding of each value."""
        whole, slope, error = self._geometric(line.method, s, service, self._services)
        if line.method == "sf":
            whole, error = whole + 1 / s, error + 2 * EPS / abs(s)
        # Next to 0 the transform cancels, so there it comes from the balls.
        near = np.flatnonzero((abs(s) * (self._samples.chances @ self._samples.times) < 1)[:128])
        if s[0].imag == 0 and len(near):
            balls = self._wait.transforms([acb(x) for x in s[near]], bool(self._services))
            for i, ball in zip(near, balls, strict=True):
                ball = (1 - ball if line.method == "sf" else ball) / (
                    1 if line.method == "pdf" else acb(s[i])
                )
                whole[i], slope[i], error[i] = complex(ball), 0, float(ball.rad()) + EPS * abs(complex(ball))
        kinks, kink_slope, rounding = self._expanded(line, s, service, range(POWERS + 1))
        return whole - kinks, error + rounding + self._input_error(line, s, whole - kinks, slope - kink_slope)

    def _far_rest(self, line: _Line, s: Array, service: Array) -> tuple[Array, Array]:
        """Return the same as the sum of the higher orders and the higher powers, which does not cancel."""
        needed = math.ceil((_LENGTH - 1) * math.log(_FAR / 2) / math.log(s[0].imag / (2 * self._damping)))
        orders = self._geometric(line.method, s, service, line.order + 1)
        powers = self._expanded(line, s, service, range(POWERS + 1, max(needed, POWERS + 2)))
        rest, slope, error = (x + y for x, y in zip(orders, powers, strict=True))
        return rest, error + self._input_error(line, s, rest, slope)

    def _input_error(self, line: _Line, s: Array, rest: Array, slope: Array) -> Array:
        """Return the error of a term from the roundings of B* and of the phases."""
        weights, size = self._samples.weights(line.sigma), abs(s)
        service = 32 * weights.sum() + 4 * size * (weights @ self._samples.times)
        found: Array = EPS * (abs(slope) * service + abs(rest) * (16 + 4 * size * line.period / _PERIODS))
        return found

    def _expanded(self, line: _Line, s: Array, service: Array, powers: range) -> tuple[Array, Array, Array]:
        """Return these powers of the expansions, their derivative in B*, and their rounding."""
        v, factors = (
            self._damping / (s + self._damping),
            self._expansions[line.method][: line.order + 1, powers],
        )
        value, slope, lowest = 0 * s, 0 * s, v**powers.start
        for row in polyval(v, factors.T)[::-1] * lowest:
            value, slope = value * service + row, slope * service + value
        size = polyval(abs(service), polyval(abs(v), abs(factors.T)), tensor=False) * abs(lowest)
        return value, slope, EPS * (8 + 4 * powers.start) * size

    def _geometric(self, method: Method, s: Array, service: Array, order: int) -> tuple[Array, Array, Array]:
        """Return the geometric series from the power ``order`` of B* on, its derivative, and its rounding."""
        gaps, power = self._wait.gaps, self._wait.power
        parts = [np.array([float(x) for x in part.coeffs()]) for part in (gaps.top, gaps.bottom)]
        top, bottom = (polyval(s, part) for part in parts)
        condition = polyval(abs(s), abs(parts[0])) / abs(top) + polyval(abs(s), abs(parts[1])) / abs(bottom)
        first = {"sf": -1 / s, "cdf": 1 / s, "pdf": np.ones_like(s)}[method] * self._atom
        for zeros in self._zeros.reshape(power, -1):
            first = first * (s - zeros[:, None]).prod(0) * parts[1][-1] / bottom
        ratio = (top / bottom) ** power
        series = 1 / (1 - ratio * service)
        first = first * series * ratio ** (order - self._services)
        value = first * service**order
        error = EPS * (4 + (order + 1) * len(self._zeros) * condition) * abs(value) * (1 + abs(series - 1))
        return value, value * ratio * series + order * first * service ** max(order - 1, 0), error
