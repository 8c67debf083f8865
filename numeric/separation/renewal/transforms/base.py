"""What all transforms share: they work with logarithms, and make up for the bits that cancel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from derive.laws.base import Law
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, Imprecise

SLACK = 8
"""The bits that a result in hardware floats may lose before it is done again with more."""

_GUARD_BITS = 24
_MOST_LOST_BITS = 6000
_POINTS_AT_ONCE = 512


class Estimate(NamedTuple):
    """The logarithm of psi and its derivative, and how many of their bits are lost (as floats)."""

    log: Array
    slope: Array
    lost: Array


def bits_between(A: Arithmetic, large: Array, small: Array) -> Array:
    """Return log2 of the ratio of two moduli, as floats."""
    return FLOAT.convert(A.log(A.midpoint(A.abs(large) / A.abs(small)))) / np.log(2)


def from_sums(A: Arithmetic, shift: Array, total: Array, weighted: Array, moduli: Array) -> Estimate:
    """Finish a sum for ``psi / exp(shift)``, given the sums of its terms times t and of their moduli."""
    total = A.midpoint(total)
    log = A.midpoint(shift + A.log(total))
    lost = bits_between(A, moduli, total) + np.maximum(bits_between(A, A.ratio(1), log), 0)
    return Estimate(log, -weighted / total, lost)


class GapTransform(ABC):
    """The transform psi(s) = E[exp(-s T)] of the time T between arrivals, for Re s >= 0."""

    in_hardware = True
    """Whether ``estimate`` also works in hardware floats."""

    def __init__(self, law: Law) -> None:
        self.law = law

    @abstractmethod
    def estimate(self, A: Arithmetic, s: Array) -> Estimate:
        """Evaluate at a flat array of finite complex numbers, none of them zero."""

    def log(self, A: Arithmetic, s: Array, slack: int = SLACK) -> tuple[Array, Array]:
        """Return log psi(s), up to a multiple of 2 pi i, and its derivative.

        A logarithm cannot underflow. Near zero it keeps its relative accuracy, so that
        ``-expm1(log psi)`` is 1 - psi without cancellation.
        """
        flat = A.complex(A.midpoint(np.ravel(s)))
        finite, zero = A.finite(flat), np.asarray(flat == 0, bool)
        log, slope, lost = 0 * flat, 0 * flat, np.zeros(len(flat))
        if zero.any():
            slope[zero] = -A.number(self.law.mean)
        places = np.flatnonzero(finite & ~zero)
        for first in range(0, len(places), _POINTS_AT_ONCE):
            some = places[first : first + _POINTS_AT_ONCE]
            log[some], slope[some], lost[some] = self._accurate(A, flat[some], slack if A.hardware else 0)
        log, slope = (A.perturb(x, 2**lost * A.eps).reshape(np.shape(s)) for x in (log, slope))
        return (log, slope) if A.is_complex(np.asarray(s)) else (A.real(log), A.real(slope))

    def at(self, A: Arithmetic, s: Array) -> tuple[Array, Array]:
        """Return psi(s) and its derivative."""
        log, slope = self.log(A, s)
        psi = A.perturb(A.exp(log))  # next to 1, all runs would round it alike
        return psi, psi * slope

    def _accurate(self, A: Arithmetic, s: Array, slack: int) -> Estimate:
        result = Estimate(0 * s, 0 * s, np.zeros(len(s)))
        places = np.arange(len(s))
        work = A if A.hardware and self.in_hardware else Flint(A.bits + _GUARD_BITS)
        while work.bits < 3 * A.bits + _MOST_LOST_BITS:
            with work:
                found = self.estimate(work, work.convert(s[places]))
            short = np.where(np.isnan(found.lost), np.inf, found.lost) - (work.bits - A.bits)
            result.log[places], result.slope[places] = A.convert(found.log), A.convert(found.slope)
            result.lost[places] = np.maximum(short, 0)
            places = places[short > slack]
            if not len(places):
                return result
            # When every bit is lost, the count of them is only a lower bound.
            more = short.max() if short.max() < A.bits - 8 else work.bits
            work = Flint(work.bits + int(more) + _GUARD_BITS)
        raise Imprecise("the transform of the interarrival distribution loses too many digits")
