"""The cross-check's own interarrival laws, in NumPy and mpmath alone.

Each has its Laplace transform psi, and the law of the number of Poisson events in one gap.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
from scipy import special

from derive.laws.general import Deterministic, Empirical, Gamma, Lognormal, Lomax, Uniform, Weibull
from derive.values import exact
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.functions import FLOATS, MPMATH, Functions, functions_for
from numeric.crosscheck.subject import Undecided
from numeric.precision.arithmetic import Array

_TAYLOR_TERMS = 10
_SPARE_DIGITS = 15
"""How many of mpmath's working digits may be wrong in a transform."""


class Gaps(ABC):
    """An interarrival law."""

    cost = 2
    """About how many logarithms one value of the transform takes."""

    def __init__(self, law: Any) -> None:
        self.law = law

    @abstractmethod
    def log(self, x: Array) -> tuple[Array, Array]:
        """Return log psi(x) and its derivative, for complex floats or mpmath's numbers."""

    @abstractmethod
    def counts(self, rate: float, size: int) -> tuple[Array, Array]:
        """Return P(D = j) and P(D > j) for j below ``size``; D counts a Poisson process during a gap."""


class _Mixture(Gaps):
    """A law that is, or is integrated as, a finite mixture of constant gaps."""

    @abstractmethod
    def _mixture(self, rate: float, size: int) -> tuple[Array, Array]:
        """Return gaps and their chances, fine enough for Poisson counts up to ``size``."""

    def counts(self, rate: float, size: int) -> tuple[Array, Array]:
        times, chances = self._mixture(rate, size)
        means, j = rate * times, np.arange(size)
        pmf, near = np.zeros(size), np.flatnonzero(means < 2 * size + 1000)
        for some in np.array_split(near, 1 + len(near) * size // 10**6):
            column = means[some, None]
            terms = np.exp(special.xlogy(j, column) - column - special.gammaln(j + 1))
            # The logarithms are large, so the terms are scaled to the total that they must have.
            scales = special.pdtr(size - 1, means[some]) / np.maximum(terms.sum(1), 1e-300)
            pmf += (chances[some] * scales) @ terms
        beyond = chances @ special.pdtrc(size - 1, means)
        return pmf, np.cumsum(np.append(beyond, pmf[:0:-1]))[::-1]


class _Summed(_Mixture):
    """A law whose transform is a long sum.

    Its Taylor series at each point is kept, because Newton's method asks next for points close by.
    """

    def __init__(self, law: Any) -> None:
        super().__init__(law)
        self._series: list[tuple[int, Any, Any, list[Any]]] = []

    @abstractmethod
    def _terms(self, x: Any) -> tuple[Any, Array, Array]:
        """Return a shift, and terms that sum to the transform over exp(shift), with the gap of each."""

    def _precise(self, x: Any) -> tuple[Any, Any]:
        if x.imag < 0:
            log, slope = self._precise(x.conjugate())
            return log.conjugate(), slope.conjugate()
        for digits, centre, shift, series in self._series:
            rest = abs(series[0] * (x - centre) ** (_TAYLOR_TERMS - 1) / series[-1])
            if digits >= mpmath.mp.dps and rest < mpmath.eps * 10**_SPARE_DIGITS:
                value, slope = mpmath.polyval(series, x - centre, derivative=True)
                return shift + mpmath.log(value), slope / value
        shift, terms, times = self._terms(x)
        series = []
        for order in range(_TAYLOR_TERMS):
            series.insert(0, mpmath.fsum(terms) * (-1) ** order / math.factorial(order))
            terms = terms * times
        self._series.append((mpmath.mp.dps, x, shift, series))
        return shift + mpmath.log(series[-1]), series[-2] / series[-1]

    def _rough(self, x: complex) -> tuple[Any, Any]:
        shift, terms, times = self._terms(x)
        return shift + np.log(terms.sum()), -(terms @ times) / terms.sum()

    def log(self, x: Array) -> tuple[Array, Array]:
        x = np.asarray(x)
        with np.errstate(all="ignore"):
            found = np.array(
                [(self._precise if x.dtype == object else self._rough)(z) for z in x.flat], x.dtype
            )
        return found[:, 0].reshape(x.shape), found[:, 1].reshape(x.shape)


class _Atoms(_Summed):
    """A constant gap, or one of finitely many samples."""

    def __init__(self, law: Deterministic | Empirical) -> None:
        super().__init__(law)
        self._atoms = Counter(law.samples if isinstance(law, Empirical) else [law.mean])
        self._times = np.array([float(gap) for gap in self._atoms])
        self._chances = np.array(list(self._atoms.values())) / self._atoms.total()
        self.cost = len(self._atoms)

    def _mixture(self, rate: float, size: int) -> tuple[Array, Array]:
        return self._times, self._chances

    def _terms(self, x: Any) -> tuple[Any, Array, Array]:
        F, times, chances = functions_for(x), self._times, self._chances
        if F is MPMATH:
            times = np.array([mp(exact(gap)) for gap in self._atoms])
            chances = np.array([mp(count) / self._atoms.total() for count in self._atoms.values()])
        return -x * times.min(), chances * F.exp((times.min() - times) * x), times


class _Uniform(_Mixture):
    def _mixture(self, rate: float, size: int) -> tuple[Array, Array]:
        low, high = float(self.law.low), float(self.law.high)
        nodes, weights = special.roots_legendre(24)
        edges = np.linspace(low, high, 2 + min(int(rate * (high - low) / 8), 5000))
        times = edges[:-1, None] + (nodes + 1) / 2 * (edges[1] - edges[0])
        return times.ravel(), np.tile(weights / 2, len(times)) / len(times)

    def log(self, x: Array) -> tuple[Array, Array]:
        F = functions_for(x)
        low, width = F.number(self.law.low), F.number(self.law.high - self.law.low)
        fall = -F.expm1(-x * width)
        return F.log(fall / (x * width)) - x * low, (1 / fall - 1) * width - 1 / x - low


class _Density(_Summed):
    """A law with a density, integrated in v = log t along the ray on which the integrand is smallest."""

    cost = 400
    tilt = math.pi / 2
    """The largest angle between that ray and the real axis."""

    @abstractmethod
    def _log_density(self, F: Functions, v: Array) -> Array:
        """Return the logarithm of the density of v."""

    @cached_property
    def _scales(self) -> tuple[float, float]:
        """The logarithm of the mean, and a distance in v over which the density changes little."""
        return math.log(self.law.mean), min(1, math.sqrt(self.law.scv))

    def _mixture(self, rate: float, size: int) -> tuple[Array, Array]:
        centre, width = self._scales
        step, left = min(width / 8, 0.3 / math.sqrt(size)), min(centre, -math.log(rate)) - 2
        if (length := 80 + centre - left) > 2e6 * step:
            raise Undecided("the interarrival distribution is too narrow for the chain's quadrature")
        u = np.arange(-round(12 / step), round(length / step)) * step
        v = left + u - np.exp(-u)
        chances = np.exp(self._log_density(FLOATS, v)) * (1 + np.exp(-u))
        return np.exp(v[chances > 0]), chances[chances > 0] / chances.sum()

    def _peak(self, x: complex) -> complex:
        """Return the v at which the integrand is largest, on the ray where that maximum is least."""
        centre, width = self._scales
        angles = np.linspace(0, np.clip(-np.angle(x), -self.tilt, self.tilt), 9)[:, None]
        peak = complex(centre)
        for zoom in (4, 1):
            v = peak.real + width * np.sinh(np.linspace(-2, 2, 41) * zoom) + 1j * angles
            heights = np.nan_to_num((self._log_density(FLOATS, v) - x * np.exp(v)).real, nan=-np.inf)
            ray = heights.max(1).argmin()
            peak = v[ray, heights[ray].argmax()]
        return peak

    def _terms(self, x: Any) -> tuple[Any, Array, Array]:
        F = functions_for(x)
        digits = 13 if F is FLOATS else mpmath.mp.dps - _SPARE_DIGITS
        peak, width = self._peak(complex(x)), self._scales[1]

        def exponents(F: Functions, u: Array, x: Any) -> tuple[Array, Array]:
            grown = F.exp(u)
            v = (grown - 1 / grown) * width + peak
            times = F.exp(v)
            return self._log_density(F, v) - times * x + F.log((grown + 1 / grown) * width), times

        u = np.arange(-80, 80) / 8
        heights = np.nan_to_num(exponents(FLOATS, u, complex(x))[0].real, nan=-np.inf)
        shift, kept = heights.max(), u[heights >= heights.max() - 2.4 * digits - 10]
        terms = times = np.zeros(0, np.asarray(x).dtype)
        step, u = 1 / 8, np.arange(kept[0] - 1 / 8, kept[-1] + 2 / 8, 1 / 8)
        while len(terms) < 200 * digits:
            logs, more = exponents(F, u if F is FLOATS else np.array(list(map(mpmath.mpf, u))), x)
            before, terms, times = (
                terms.sum(),
                np.append(terms / 2, F.exp(logs - shift) * step),
                np.append(times, more),
            )
            if abs(terms.sum() - before) < abs(terms.sum()) * F.number(10) ** (-0.7 * digits):
                return shift, terms, times
            step, u = step / 2, np.arange(kept[0] - 1 / 8 + step / 2, kept[-1] + 1 / 8, step)
        if F is MPMATH:
            raise Undecided("mpmath's integral for the transform did not converge")
        return shift, terms, times


class _Lognormal(_Density):
    def _log_density(self, F: Functions, v: Array) -> Array:
        variance = F.log(1 + F.number(self.law.scv))
        offset = v + (variance / 2 - F.log(F.number(self.law.mean)))
        return offset * offset / (-2 * variance) - F.log(2 * F.number(mpmath.pi) * variance) / 2


class _Weibull(_Density):
    def __init__(self, law: Weibull) -> None:
        super().__init__(law)
        self.tilt = math.pi / 4 / max(float(law.shape), 0.6)
        self._rough_scale = float(law.scale)

    def _log_density(self, F: Functions, v: Array) -> Array:
        shape = F.number(self.law.shape)
        scale = self._rough_scale if F is FLOATS else mp(self.law.scale)
        hazard = (v - F.log(scale)) * shape
        return hazard - F.exp(hazard) + F.log(shape)


class _Lomax(_Density):
    cost = 100

    def _precise(self, x: Any) -> tuple[Any, Any]:
        shape, scale = mp(self.law.shape), mp(self.law.scale)
        integral = mpmath.expint(shape + 1, x * scale)
        return x * scale + mpmath.log(shape * integral), scale * (
            1 - mpmath.expint(shape, x * scale) / integral
        )

    def _log_density(self, F: Functions, v: Array) -> Array:
        shape, u = F.number(self.law.shape), v - F.log(F.number(self.law.scale))
        return u - F.log(F.exp(u) + 1) * (shape + 1) + F.log(shape)


class _Gamma(_Density):
    cost = 2

    def _log_density(self, F: Functions, v: Array) -> Array:
        """The constant factor is left out, since only the mixture uses this, and it normalises."""
        u = v - self._scales[0]
        return float(self.law.shape) * (u - np.expm1(u))

    def log(self, x: Array) -> tuple[Array, Array]:
        F = functions_for(x)
        shape, mean = F.number(self.law.shape), F.number(self.law.mean)
        return -F.log(x * mean / shape + 1) * shape, -((x * mean / shape + 1) ** -1) * mean


KINDS: dict[type, type[Gaps]] = {
    Deterministic: _Atoms,
    Empirical: _Atoms,
    Uniform: _Uniform,
    Gamma: _Gamma,
    Lognormal: _Lognormal,
    Weibull: _Weibull,
    Lomax: _Lomax,
}
