"""The k roots in the unit disc of ``y**k = u psi(theta + nu (1 - y))``: Shanbhag's (3.2), with y = z x.

No k-th root of psi is taken: the principal one loses roots, and a psi that vanishes has no analytic
one. Aberth's iteration moves all the roots at once, and they repel each other, so each is found once
and a multiple root as often as it counts. Roots are held as logarithms, which keeps the digits of a
root near 0 and those of 1 - y near 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from derive.laws.base import Law
from derive.laws.phase_type import Erlang
from derive.methods import geometric_terms
from numeric.kernels.formula import Formula, formula
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, Imprecise, Operand
from numeric.separation.renewal.transforms import transform_of
from numeric.separation.renewal.transforms.base import SLACK

_SEARCH_SLACK = 22
_SWEEPS = 400
_DEEPEST = 4.0
"""The largest log(-log r) of a saddle point that is looked for."""


class Marks(NamedTuple):
    """The arguments of the busy period's transform. The steady state has theta = 0 and u = 1."""

    theta: Operand = 0
    log_u: Operand = 0


class Ratio(NamedTuple):
    """log q, for q = u psi / y**k; its derivative in log y; and the size of the terms that it sums."""

    log: Array
    slope: Array
    size: Array


STEADY = Marks()


@cache
def decay_kernel() -> Formula:
    """Compile the argument of psi, and its derivative in log eta."""
    rate = geometric_terms.decay_rate()
    results = rate, -geometric_terms.eta * rate.diff(geometric_terms.gap)
    return formula((geometric_terms.eta, geometric_terms.gap, geometric_terms.nu), results)


def _sign_change(A: Arithmetic, slope: Callable[[Array], Array], end: Array) -> Array:
    """Return where a monotone slope is zero between 0 and an ``end``, by the Illinois method.

    Half the bits will do, as the function whose slope it is then has them all.
    """
    old, new = 0 * end, A.midpoint(end)
    at_old, at_new = A.midpoint(slope(old)), A.midpoint(slope(new))
    for _ in range(_SWEEPS + A.bits):
        if not (A.midpoint(at_old * at_new) <= 0).all():
            break
        if (at_new == 0).all() or (A.abs(new - old) < A.abs(new * A.sqrt(A.eps) / 16)).all():
            return new
        between = A.midpoint((old * at_new - new * at_old) / (at_new - at_old))
        at_between = A.midpoint(slope(between))
        old, at_old = (new, at_new) if (A.midpoint(at_between * at_new) < 0).all() else (old, at_old / 2)
        new, at_new = between, at_between
    raise Imprecise("the branch point of the busy period's transform was not found")


class RootEquation:
    """The equation q(y) = 1 of one queue."""

    def __init__(self, arrival: Law, service: Erlang) -> None:
        self.transform = transform_of(arrival)
        self.k, self.nu = int(service.k), service.rate
        self._known: tuple[int, Array] | None = None

    def decay(self, A: Arithmetic, log_y: Array) -> tuple[Array, Array]:
        """Return the argument of psi at theta = 0, and its derivative in log y."""
        rate, slope = decay_kernel()(A, A.exp(log_y), -A.expm1(log_y), A.number(self.nu))
        return rate, slope

    def ratio(self, A: Arithmetic, log_y: Array, marks: Marks = STEADY, slack: int = SLACK) -> Ratio:
        """Return q at an array of points."""
        s, ds = self.decay(A, log_y)
        log, slope = self.transform.log(A, s + marks.theta, slack)
        size = A.abs(log) + A.abs(slope * s) + A.abs(self.k * log_y)
        return Ratio(A.midpoint(log + marks.log_u - self.k * log_y), A.midpoint(slope * ds - self.k), size)

    def _real_root(self, A: Arithmetic, marks: Marks) -> Array:
        """Return the positive root. log q is convex in log y, so Newton's method rises to it."""
        at_zero = self.transform.log(A, np.array([marks.theta + A.number(self.nu)]))[0]
        log_y = A.midpoint((at_zero + marks.log_u) / self.k)
        for _ in range(_SWEEPS + 10 * A.bits):
            q = self.ratio(A, log_y, marks)
            step = A.midpoint(q.log / q.slope)
            if not A.finite(step).all():
                break
            if A.abs(q.log) <= A.abs(64 * A.eps * q.size) or -step <= 0:
                return log_y
            log_y = A.midpoint(log_y - step)
        raise Imprecise("the real root could not be found")

    def _factors(self, A: Arithmetic, log_y: Array, places: Array) -> Array:
        """Return ``1 - y[r]/y[s]`` with a row for each s at ``places``, and 1 where r = s."""
        y = A.midpoint(A.exp(log_y - A.real(log_y[0])))
        # Two close roots must get the very same difference, or their huge terms would not cancel.
        factors = (y[places, None] - y) * (1 / y[places, None])
        factors[np.arange(len(places)), places] = A.ratio(1)
        return factors

    def lagrange(self, A: Arithmetic, log_y: Array) -> Array:
        """Return ``y**(k - 1) / H'(y)`` as a product of ratios; the coefficients of H would lose it."""
        return A.midpoint(1 / A.midpoint(self._factors(A, log_y, np.arange(self.k)).prod(1)))

    def _repulsion(self, A: Arithmetic, log_y: Array, places: Array) -> Array:
        """Return what the other roots, and the root 1 outside, add to the slope of log(1 - q)."""
        # It only speeds Newton's method up, so floats will do while they can tell the roots apart.
        others = (1 / self._factors(FLOAT, FLOAT.convert(log_y - A.real(log_y[0])), places)).sum(1) - 1
        if not (np.abs(others) < 1e9).all():
            others = (1 / self._factors(A, log_y, places)).sum(1) - 1
        y = log_y[places]
        return A.midpoint(A.convert(others) + A.exp(y) / A.expm1(y))

    def _aberth(self, A: Arithmetic, start: Array, marks: Marks, edge: Array | None = None) -> Array:
        """Iterate until each root has converged. A rough first search keeps log |y| below an ``edge``."""
        log_y, places, left = A.complex(A.convert(start)), np.arange(self.k), A.zeros(self.k)
        slack, close = (SLACK, A.sqrt(A.eps) / 16) if edge is None else (_SEARCH_SLACK, A.sqrt(A.eps) * 256)
        for _ in range(_SWEEPS + A.bits):
            q = self.ratio(A, log_y[places], marks, slack)
            excess = A.midpoint(A.expm1(np.where(A.real(q.log) < -300, A.ratio(300), -q.log)))
            repulsion = self._repulsion(A, log_y, places)
            step = A.midpoint(excess / A.midpoint(excess * (self.k - repulsion) - q.slope))
            if not A.finite(step).all():
                break
            moved = A.midpoint(log_y[places] + A.log1p(-step))
            if edge is not None:
                moved = np.where(A.real(moved) > edge, A.midpoint(edge + A.i * A.imag(moved)), moved)
            log_y[places] = moved
            share = A.abs(step * (self.k + A.abs(repulsion)))
            # The error that is left: from the steps not taken, which at a multiple root shrink slowly, and
            # from a rounding of log q, which may be the same in all runs.
            left[places] = A.midpoint(
                (4 * A.abs(step * share) + A.eps * q.size / A.abs(2 * q.slope)) / A.abs(moved)
            )
            short = share < A.midpoint(close)
            places = places[~np.asarray(short | (A.abs(excess) < A.abs(64 * A.eps * q.size)), bool)]
            if not len(places):
                return A.perturb(log_y, A.eps + left) if edge is None else log_y
        raise Imprecise("the roots did not converge")

    def _search(self, A: Arithmetic, marks: Marks) -> Array:
        theta, log_u = (A.convert(np.array([x]))[0] for x in marks)
        marks = Marks(theta, log_u)
        outer = self._real_root(A, Marks(A.real(theta), A.real(log_u)))
        shape = A.convert(2j * np.pi * (np.arange(self.k) + 0.03) / self.k - min(0.2, 4 / self.k))
        if self._known:
            shape = A.convert(self._known[1]) - A.convert(self._known[1][:1]) + A.i / (1000 * self.k)
        start = A.midpoint(outer + shape + A.i * A.imag(log_u) / self.k)
        if not any(A.imag(x) != 0 for x in (theta, log_u)):
            start[0] = outer[0]
        edge = A.midpoint(outer[0] + min(A.midpoint(-outer[0] / 16), A.ratio(1, self.k)))
        log_y = self._aberth(A, start, marks, edge)
        # (1 - q) y**k / H is 1 minus the generating function of a ladder height, and so at most 2.
        # A simple root that was found twice would make it huge.
        slope = self.ratio(A, log_y, marks, _SEARCH_SLACK).slope
        if not (A.abs(slope * self.lagrange(A, log_y)) < 100).all():
            raise Imprecise("the roots could not be told apart")
        return log_y

    def _rough(self, A: Arithmetic, marks: Marks) -> Array:
        try:
            with FLOAT:
                return self._search(FLOAT, marks)
        except Imprecise:
            if A.hardware:
                raise
        return self._search(A, marks)

    def generating(self, A: Arithmetic, marks: Marks) -> Array:
        """Return the busy period's transform, ``1 - (w**k - u) / prod(w - y)`` with ``w = 1 + theta/nu``.

        It is written in factors that are near 1.
        """
        log_w, log_y = A.log1p(marks.theta / A.number(self.nu)), self.marked_roots(A, marks)
        return A.difference(
            1, -A.expm1(marks.log_u - self.k * log_w) / A.midpoint((-A.expm1(log_y - log_w)).prod())
        )

    def marked_roots(self, A: Arithmetic, marks: Marks) -> Array:
        """Return the logarithms of the roots, wherever the busy period has a transform."""
        return self._aberth(A, self._rough(A, marks), marks)

    def roots(self, A: Arithmetic) -> Array:
        """Return the logarithms of the steady state's roots, in the same order at every precision."""
        if self._known is None:
            self._known = (0, self._rough(A, STEADY))
        if A.bits > 256 + 2 * self._known[0]:
            with Flint(A.bits // 2 + 32) as coarser:
                self.roots(coarser)
        log_y = self._aberth(A, self._known[1], STEADY)
        if not A.hardware and A.bits > self._known[0]:
            self._known = (A.bits, log_y)
        return log_y

    def saddle(self, customers: int, bits: float = 0) -> float:
        """Return log r for the r in (0, 1) at which ``q(r)**customers * r/(1 - r)`` is least.

        With ``bits``, return the smaller r at which it is that many bits larger.
        """

        def height(depth: float) -> float:
            log_r = -math.exp(depth)
            return float(customers * self.ratio(FLOAT, np.array([log_r])).log[0] - np.log(np.expm1(-log_r)))

        with FLOAT:
            least = minimize_scalar(height, bounds=(-30, _DEEPEST), options={"xatol": 1e-4})
            allowed = least.fun + bits * math.log(2)
            if bits and height(_DEEPEST) > allowed:
                return -math.exp(brentq(lambda depth: height(depth) - allowed, least.x, _DEEPEST, xtol=1e-4))
        return -math.exp(least.x)

    def served_decay(self, A: Arithmetic, log_eta: Array) -> Array:
        """Return -log of the least q, which lies between the real root and 1."""
        log_y = _sign_change(A, lambda y: A.real(self.ratio(A, y).slope), log_eta)
        q = self.ratio(A, log_y)
        return A.with_error(-A.real(q.log), q.size)[0]

    def length_decay(self, A: Arithmetic, log_eta: Array) -> Array:
        """Return the largest -theta at which there is a real root.

        With x for the argument of psi, that root is y = psi(x)**(1/k), and -theta is nu (1 - y) - x.
        """
        nu = A.number(self.nu)

        def slope(x: Array) -> Array:
            log, log_slope = self.transform.log(A, x)
            return 1 + nu * A.exp(log / self.k) * log_slope / self.k

        x = _sign_change(A, slope, self.decay(A, log_eta)[0])
        return A.difference(-nu * A.expm1(self.transform.log(A, x)[0] / self.k), x)[0]

    def lost_bits(self) -> int:
        """About how many bits cancel in the sums over the roots, in light traffic.

        Their terms are as large as the real root, and Chernoff's bound for P(S > T) is the least q.
        """
        with FLOAT:
            try:
                log_root = self._real_root(FLOAT, STEADY)[0]
                least = self.ratio(FLOAT, np.array([self.saddle(1)])).log[0] if self.k * log_root < -8 else 0
            except Imprecise:
                return 0
        return max(0, math.ceil((log_root - least) / math.log(2)))
