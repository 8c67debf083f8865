"""The law of N, the number served in a busy period of GI/E_k/1.

By Conolly's formula, the sum of P(N > n) u**n is 1 over the product of the 1 - y(u). Its logarithm is
the sum of P_n u**n / n (Spitzer's identity), where P_n is the chance that n services outlast n gaps:
the mean of ``q(y)**n y/(1 - y)`` over a circle. Through the saddle point, that keeps its digits for any n.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce
from operator import add

import flint
import numpy as np

from derive.errors import TooLargeError
from numeric.mixtures.laws import CountLaw
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise
from numeric.precision.arithmetic.multiprecision import series_length
from numeric.separation.renewal.erlang_roots import Marks, RootEquation

MOST_SERVED = 4**8
HIGHEST_MOMENT = 20
_MOST_POINTS = 1 << 19


def _exponential(A: Arithmetic, chances: Array) -> Array:
    """Return the coefficients of exp(sum of chances[n - 1] u**n / n)."""
    size = len(chances) + 1
    if A.hardware:
        result, backwards = np.ones(size), chances[::-1].copy()
        for n in range(1, size):
            result[n] = backwards[-n:] @ result[:n] / n
        return result
    with series_length(size):
        series = flint.arb_series([0, *A.midpoint(chances / np.arange(1, size).astype(object))], prec=size)
        return A.midpoint(np.array(series.exp().coeffs(), object))


class ServedLaw(CountLaw):
    """The law in one arithmetic, given the logarithms of the steady state's roots."""

    def __init__(self, A: Arithmetic, equation: RootEquation, log_eta: Array) -> None:
        self.arithmetic, self._equation, self._log_eta = A, equation, log_eta
        self._outlasting = A.zeros(0)
        self._tails = A.zeros(0)

    def _arc(self, log_r: float, first: int) -> float:
        """Return the angle beyond which ``q**first`` is negligible, by |psi(s)| <= psi(Re s)."""
        angles = np.append(np.pi * 2 ** (-np.arange(100) / 4), 0)
        with FLOAT:
            rates = self._equation.decay(FLOAT, log_r + 1j * angles)[0].real
            bounds = self._equation.transform.log(FLOAT, rates)[0]
        negligible = first * (bounds - bounds[-1]) < -(self.arithmetic.bits + 16) * math.log(2)
        return float(angles[negligible].min(initial=np.pi))

    def _chances(self, first: int, last: int) -> Array:
        """Return P_n from ``first`` to ``last``, by the trapezoidal rule on one circle."""
        A, count = self.arithmetic, last - first + 1
        # A smaller circle costs a few bits, and is far enough from the pole at 1 to need far fewer points.
        log_r = self._equation.saddle(last, 1 if A.hardware else 10)
        arc, side = self._arc(log_r, first), math.isqrt(count - 1) + 1
        # Split n in two, so that the table of all powers at all points becomes a matrix product.
        coarse, fine = A.array(range(first, last + 1, side))[:, None], A.array(range(side))

        def sums(halves: Array, points: int) -> Array:
            """Sum the terms, and their moduli, over the angles ``+-2 pi halves/points``."""
            total = A.zeros((2, count))
            for some in np.array_split(halves, 1 + len(halves) // 2048):
                log_y = A.midpoint(A.convert(np.float64(log_r)) + A.i * (2 * A.pi / points) * A.array(some))
                log_q = self._equation.ratio(A, log_y).log
                pole = np.where(2 * some % points, 2, 1).astype(A.dtype) / A.expm1(-log_y)
                left, right = A.exp(coarse * log_q) * pole, A.exp(log_q[:, None] * fine)
                total[0] += A.real(A.matmul(left, right)).ravel()[:count]
                total[1] += A.matmul(A.abs(left), A.abs(right)).ravel()[:count]
            return total / points

        points = 2 ** math.ceil(math.log2(16 * np.pi / arc))
        total, close = (
            sums(np.arange(int(arc / np.pi * points / 2) + 1), points),
            A.power(A.eps, A.ratio(3, 4)),
        )
        while arc * points < _MOST_POINTS:
            points *= 2
            change = sums(np.arange(1, int(arc / np.pi * points / 2) + 1, 2), points) - total / 2
            total += change
            if not (A.abs(change[0]) > A.abs(close * total[1])).any():
                return A.perturb(total[0], A.eps * A.abs(total[1] / total[0]))
        raise Imprecise("the integral for the number served did not converge")

    def sf(self, n: Array) -> Array:
        largest = int(n.max())
        if largest > MOST_SERVED:
            raise TooLargeError(
                f"this needs the distribution of the number served past its limit of {MOST_SERVED:,} jobs"
            )
        if largest >= len(self._tails):
            size = 1 << max(largest - 1, 1).bit_length()
            while (known := len(self._outlasting)) < size:
                self._outlasting = np.append(self._outlasting, self._chances(known + 1, max(4 * known, 4)))
            self._tails = _exponential(self.arithmetic, self._outlasting[:size])
        return self._tails[n.astype(int)]

    def cdf(self, n: Array) -> Array:
        return np.where(n > 0, super().cdf(n), self.arithmetic.ratio(0))

    def pmf(self, n: Array) -> Array:
        after = self.sf(n)  # first, since it makes the longer table
        A = self.arithmetic
        return np.where(n > 0, A.difference(self.sf(np.maximum(n - 1, 0)), after), A.ratio(0))

    def pgf(self, z: Array) -> Array:
        A = self.arithmetic
        return np.array([self._equation.generating(A, Marks(A.ratio(0), u)) for u in A.midpoint(A.log(z))])

    @cached_property
    def decay_rate(self) -> Array:
        return self._equation.served_decay(self.arithmetic, self.arithmetic.real(self._log_eta[:1]))

    def _growth(self, log_y: Array) -> Array:
        """Return the derivative in log u of minus the sum of log(1 - y(u))."""
        A = self.arithmetic
        return -(1 / (self._equation.ratio(A, log_y).slope * A.expm1(-log_y))).sum()

    def _cumulants(self, count: int) -> list[Array]:
        """Return ``_growth`` and its derivatives at u = 1, ``count`` in all, by Cauchy's formula."""
        A, equation = self.arithmetic, self._equation
        found = [A.real(self._growth(self._log_eta))] if count else []
        if count > 1:
            # The roots are analytic until u reaches 1/min q. Half way to the real root, q is near that.
            reach = min(A.abs(equation.ratio(A, A.real(self._log_eta[:1]) / 2).log[0]), A.ratio(1))
            points = 4 * count
            radius = reach * A.ratio(1, 4 << A.bits // (points + count))
            circle = A.midpoint(radius * A.unit_roots(points))
            upper = [self._growth(equation.marked_roots(A, Marks(0, t))) for t in circle[: points // 2 + 1]]
            growths = np.concatenate([upper, A.conj(np.array(upper[-2:0:-1]))])
            found += [
                A.real((growths / circle**j).sum()) * A.ratio(math.factorial(j), points)
                for j in range(1, count)
            ]
        return found

    def moment(self, order: int) -> Array:
        if order > HIGHEST_MOMENT:
            raise TooLargeError(
                f"the moments of the number served go up to order {HIGHEST_MOMENT}, not {order}"
            )
        A, cumulants = self.arithmetic, self._cumulants(order - 1)
        # sums[j] is the sum over n of n**j P(N > n).
        sums = [A.real(1 / A.midpoint((-A.expm1(self._log_eta)).prod()))]
        for j in range(order - 1):
            sums.append(reduce(add, (math.comb(j, i) * cumulants[i] * sums[j - i] for i in range(j + 1))))
        return reduce(add, (math.comb(order, j) * total for j, total in enumerate(sums)))
