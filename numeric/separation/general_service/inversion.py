"""Numerical inversion of a Laplace transform, or of a generating function in z = exp(-s).

The trapezoidal rule on the line Re s = sigma, with the step pi/T, gives f(t) plus the later values
f(t + 2kT) exp(-2kT sigma) (Abate and Whitt 1992). Its terms fall slowly, so they are summed under a smooth
window, which converges geometrically wherever f is smooth. One line serves all t from 2T/3 to 4T/3. For a
sequence the rule has only T + 1 different terms, and needs no window if they are all taken.

Half of the bits are asked for, and the others go to cancellation. So the truncation shrinks from each
precision to the next, and its estimate is part of the radius too.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, TypeAlias

from flint import acb, acb_poly, arb

from derive.errors import PrecisionError
from numeric.precision.arithmetic import Arithmetic, Imprecise

Method: TypeAlias = Literal["sf", "cdf", "pdf"]

Shape: TypeAlias = Callable[[acb, acb], acb]
"""Takes a point s and the value there to the transform that is to be inverted."""

MOST_WORK = 2e7
"""The limit on the products of complex numbers for one line, at 128 bits."""

_MOST_GROWTH = 100
"""How many times the points that a smooth function takes are tried before a kink is assumed."""


class OutOfReach(PrecisionError):
    """A method would take too long at this argument."""


def nats(A: Arithmetic) -> float:
    """Return minus the logarithm of the relative error that an inversion aims at."""
    return A.bits * math.log(2) / 2


@lru_cache(maxsize=32)
def _window(size: int, bits: int) -> list[arb]:
    """Return weights that fall from 1 to 0 along an error function."""
    steepness = 2 * math.sqrt(bits * 5 / 6 * math.log(2))
    return [((arb(k) / size - 0.5) * steepness).erfc() / 2 for k in range(size)]


class _Line:
    """The values of a transform at ``sigma + i pi k / T``."""

    def __init__(self, inversion: Inversion, half_period: arb, tilt: arb) -> None:
        self._inversion, self.half_period = inversion, half_period
        self.sigma = (nats(inversion.A) / (2 * half_period) - tilt).mid()
        self._points: list[acb] = []
        self._values: list[acb] = []
        self._sums: dict[tuple[Shape, int, bool], tuple[acb_poly, arb]] = {}

    def _terms(self, shape: Shape, size: int) -> list[acb]:
        A = self._inversion.A
        if size * self._inversion.cost * (A.bits / 128) ** 1.5 > MOST_WORK:
            raise OutOfReach(
                f"its inversion would take {size:,} values of the transform with {A.bits:,} bits"
            )
        step = arb.pi() / self.half_period
        if more := [acb(self.sigma, step * k).mid() for k in range(len(self._points), size)]:
            self._values += self._inversion.transform(more)
            self._points += more
        return [shape(s, value) for s, value in zip(self._points[:size], self._values, strict=False)]

    def size(self, shape: Shape) -> arb:
        """Return about the mean of f exp(tilt t) up to the time T, against which errors are measured."""
        (first,) = self._terms(shape, 1)
        if not first.rad() < abs(first.mid()) * 1e-6:
            raise Imprecise("the transform cancels next to 0")
        return abs(first).mid() / self.half_period

    def sum(self, shape: Shape, size: int, t: arb, whole: bool = False) -> arb:
        """Return f(t) from so many terms: under the window, or else as the ``whole`` rule for a sequence."""
        A = self._inversion.A
        if (shape, size, whole) not in self._sums:
            weights = [arb(1)] * (size - 1) + [arb(0.5)] if whole else _window(size, A.bits)
            terms = [term * weight for term, weight in zip(self._terms(shape, size), weights, strict=True)]
            terms[0] /= 2
            error = sum((term.rad() + abs(term).mid() * A.eps for term in terms), arb(0))
            if not error.is_finite():
                raise Imprecise("the transform cancels to nothing")
            self._sums[shape, size, whole] = acb_poly([term.mid() for term in terms]), error
        polynomial, error = self._sums[shape, size, whole]
        total = polynomial(acb(t / self.half_period).exp_pi_i().mid()).real.mid()
        return (total + error * arb(0, 1)) * (self.sigma * t).exp() / self.half_period


class Inversion:
    """The function or sequence that has a ``transform``, of which one value takes the work ``cost``."""

    def __init__(
        self, A: Arithmetic, transform: Callable[[list[acb]], list[acb]], cost: float, sequence: bool = False
    ) -> None:
        self.A, self.transform, self.cost, self._sequence = A, transform, cost, sequence
        self._lines: dict[tuple[int, bool], _Line] = {}

    def at(self, shape: Shape, t: arb, tilt: arb, frequency: Callable[[], float]) -> arb:
        """Return f(t), for t > 0 or for a whole t of a sequence.

        Args:
            shape: Makes the transform of f from the values.
            t: The argument.
            tilt: 0, or the rate at which f decays. The error is then small beside exp(-tilt t).
            frequency: Returns the frequency up to which the transform has to be looked at in any case.

        Raises:
            OutOfReach: If that takes too many values, or f is not smooth at t.
        """
        octave = 0 if self._sequence and t < 1 else math.ceil(float((t * 0.75).log()) / math.log(2))
        key = octave, bool(tilt > 0)
        if key not in self._lines:
            self._lines[key] = _Line(self, arb(2) ** octave, tilt)
        line, least = self._lines[key], math.ceil(1.15 * self.A.bits)
        all_terms = 2**octave + 1 if self._sequence else math.inf
        aim = arb(-nats(self.A)).exp()
        error = aim * nats(self.A) * line.size(shape) * (-tilt * t).exp()

        size, needed = least, 0.0
        if all_terms > 2 * size and (highest := frequency()):
            needed = min(float(line.half_period * highest) / 2, all_terms)
            if needed > MOST_WORK:
                raise OutOfReach("the distribution has too many kinks there for numerical inversion")
        while size < needed:
            size += size // 3
        most = max(_MOST_GROWTH * least, 4 * size)
        while size < most:
            more = size + size // 3
            if all_terms <= 1.5 * more:
                return line.sum(shape, int(all_terms), t, whole=True) + error * arb(0, 1)
            fine = line.sum(shape, more, t)  # first, since it is the one that may be refused
            change = fine - line.sum(shape, size, t)
            if not abs(change) > error + aim * abs(fine):
                return fine + (error + abs(change)) * arb(0, 1)
            size = more
        raise OutOfReach(
            "numerical inversion does not converge, since the distribution has a kink at or next to it"
        )
