"""Sums over the samples of a service law, in float64: for its transform, and for the kinks that it causes."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter

import numpy as np
from scipy import fft

from derive import values
from derive.laws.general import Empirical
from derive.values import Expr
from numeric.precision.arithmetic import Array

EPS = 2.0**-52

POWERS = 9
"""Each kink is described by the powers of the time since it that are below this one."""

_TAYLOR_TERMS = 22
"""The series of exp(i x) for x up to pi/2 is then complete to a rounding."""


def _later(kinks: Array, delay: Array, damping: float) -> Array:
    """Take sums of ``u**j exp(-damping u) / j!``, a row for each j, to ``u + delay``. Nothing cancels."""
    found, factor = np.zeros_like(kinks), np.exp(-damping * delay)
    for j in range(POWERS):
        found[j:] += kinks[: POWERS - j] * factor
        factor = factor * delay / (j + 1)
    return found


class Samples:
    """The different samples in order, with their chances. Their kinks fade at the rate ``damping``."""

    def __init__(self, law: Empirical, damping: float) -> None:
        counts = Counter(law.samples)
        self._exact = sorted(counts, key=lambda x: (float(x), x))
        self.times = np.array([float(x) for x in self._exact])
        self.chances = np.array([counts[x] for x in self._exact]) / len(law.samples)
        self._damping, self._sums = damping, [(np.zeros(1), np.ones(1)), (self.times, self.chances)]
        # Column i becomes the sum of the kinks of the samples up to the i-th, at that sample.
        self._kinks = np.zeros((POWERS, len(self.times)))
        self._kinks[0] = self.chances
        for step in (2**j for j in range(len(self.times).bit_length())):
            delays = self.times[step:] - self.times[:-step]
            self._kinks[:, step:] += _later(self._kinks[:, :-step], delays, damping)

    def weights(self, sigma: float) -> Array:
        """Return the terms of B*(sigma)."""
        return self.chances * np.exp(-sigma * self.times)

    def transform(self, sigma: float, period: float, size: int) -> Array:
        """Return B*(sigma + 2 pi i m / period) for m below ``size``, by Taylor's series about a lattice."""
        places = self.times / period * (2 * size)
        nearest = np.rint(places)
        cells, weights = (nearest % (2 * size)).astype(int), self.weights(sigma)
        angles, total = np.arange(size) * (-1j * np.pi / size), np.zeros(size, complex)
        for j in reversed(range(_TAYLOR_TERMS)):
            moments = weights * (places - nearest) ** j / math.factorial(j)
            total *= angles
            total += fft.rfft(np.bincount(cells, moments, 2 * size))[:size]
        return total

    def mean_square(self, sigma: float, period: float, size: int) -> float:
        """Return a bound on the mean of |B*|**2 over any ``size`` successive points of that line.

        This is the large sieve. Selberg's majorant of those points has the sum 2 ``size``, and its Fourier
        transform vanishes for two samples that are more than ``period / size`` apart, modulo the period.
        """
        order = np.argsort(self.times % period)
        places, weights = (self.times % period)[order], self.weights(sigma)[order]
        around = np.concatenate([places - period, places, places + period])
        before = np.concatenate([[0], np.cumsum(np.tile(weights, 3))])
        first, last = (np.searchsorted(around, places + side * period / size) for side in (-1.001, 1.001))
        return float(2 * weights @ (before[last] - before[first]))

    def kinks(self, order: int, t: Expr) -> Array:
        """Return E[u**j exp(-damping u); u >= 0] / j! for each j, where u is t less so many services.

        For j = 0 this jumps. Up to the order 2, the side of the jump is decided exactly.
        """
        time = float(t)
        if order == 0:
            return _later(np.eye(POWERS, 1), np.array([time]), self._damping)[:, 0]
        while len(self._sums) < order:
            times, chances = self._sums[-1]
            times, places = np.unique(np.add.outer(times, self.times).ravel(), return_inverse=True)
            self._sums.append((times, np.bincount(places, np.outer(chances, self.chances).ravel())))
        times, chances = self._sums[order - 1]
        counts = np.searchsorted(self.times, time * (1 + 8 * EPS) - times)
        if order <= 2:
            for i in np.flatnonzero(counts != np.searchsorted(self.times, time * (1 - 8 * EPS) - times)):
                rest = t - values.exact(self._exact[i]) if order == 2 else t
                counts[i] = bisect_right(self._exact, rest, key=values.exact)
        last, times, chances = counts[counts > 0] - 1, times[counts > 0], chances[counts > 0]
        delays = np.maximum(time - times - self.times[last], 0)
        found: Array = (_later(self._kinks[:, last], delays, self._damping) * chances).sum(1)
        return found
