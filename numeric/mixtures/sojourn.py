"""The time in the system: a wait, and then a phase-type service.

Partial fractions would divide by the difference between a service rate and a decay rate of the wait, which
may be zero. So the chances y(t) of the service phases are found from their differential equation

    y' = y S + sum over j of exp(-x_j t) F_j,

by a Taylor series for one short step and by doubling that step. Nothing there depends on such differences.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, singledispatch
from typing import NamedTuple

import numpy as np
import sympy

from derive.errors import TooLargeError, UnsupportedError
from derive.laws.phase_type import PhaseLaw
from numeric.mixtures.decay import entries_of, least, time_decay
from numeric.mixtures.laws import ExponentialMixture, TimeLaw
from numeric.mixtures.sums import fraction_sum, in_blocks
from numeric.precision.arithmetic import Arithmetic, Array, Imprecise
from numeric.precision.perturbation import Perturbation, with_rounding_error

_MOST_WORK = 1e10
"""The most multiplications for the short step."""


class Phases(NamedTuple):
    """The phases of service laws side by side: a row of ``starts`` for each law, S, and the exit rates."""

    starts: Array
    generator: Array
    exits: Array

    @classmethod
    def of(cls, A: Arithmetic, laws: Sequence[PhaseLaw], leading_axes: int = 0) -> Phases:
        """Return them in an arithmetic, with perturbed copies if the results have ``leading_axes``."""
        perturb = Perturbation(A, leading_axes - 1) if leading_axes else lambda x: x

        def numbers(exact: sympy.Matrix) -> Array:
            flat = perturb(A.array(list(exact)))
            return flat.reshape(*flat.shape[:-1], *exact.shape)

        return cls(
            numbers(sympy.diag(*(sympy.Matrix([law.starts]) for law in laws))),
            numbers(sympy.diag(*(law.subgenerator for law in laws))),
            numbers(sympy.Matrix([[rate for law in laws for rate in law.exit_rates]]))[..., 0, :],
        )


@singledispatch
def with_service(wait: TimeLaw, service: PhaseLaw) -> TimeLaw:
    """Return the law of a wait plus an independent service time. Each kind of law registers its own way."""
    raise UnsupportedError("sojourn is not covered for this model, but mean_sojourn is")


@with_service.register
def _(wait: ExponentialMixture, service: PhaseLaw) -> TimeLaw:
    return Sojourn(wait, [service], wait.cdf(wait.arithmetic.zeros(1)), wait.weights[..., None])


class Sojourn(TimeLaw):
    """A ``wait`` that is a sum of exponential terms, and then a service by one of some ``laws``.

    ``at_once[..., g]`` is the chance that a job gets law g without waiting, and ``weights[..., j, g]`` is the
    part of the wait's term j in which it gets law g.
    """

    def __init__(
        self, wait: ExponentialMixture, laws: Sequence[PhaseLaw], at_once: Array, weights: Array
    ) -> None:
        self.arithmetic = A = wait.arithmetic
        self._wait, self._x = wait, wait.rates
        terms, self._size = weights.shape[-2], sum(int(law.phases) for law in laws)
        if (terms + self._size) * self._size**3 > _MOST_WORK:
            raise TooLargeError(
                f"the sojourn has {terms:,} terms and {self._size:,} service phases: too many"
            )
        self._phases = Phases.of(A, laws, weights.ndim - 2)
        self._first = (at_once[..., None] * self._phases.starts).sum(-2)
        self._flows = A.matmul(weights * self._x[..., None], self._phases.starts)

    @cached_property
    def _step(self) -> Array:
        """A time in which no term and no phase changes by much."""
        A = self.arithmetic
        return A.midpoint(1 / (2 * max(A.abs(self._x).max(), 2 * A.abs(self._phases.generator).max())))

    @cached_property
    def _series(self) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """The Taylor coefficients of y in t/step, the sums of their terms' sizes, and the first long steps.

        A long step h is a pair: exp(h S), and for each term j what it adds to y in that time.
        """
        A, h, size = self.arithmetic, self._step, self._size
        S, power = self._phases.generator * h, 0 * self._phases.generator + A.eye(size)
        entering, added = self._flows * h, 0 * self._flows
        across, gained, coefficients, sizes = power, added, [], []
        # The last phase may first appear in the term of order ``size``, and needs its own digits.
        further = next(n for n in range(1, A.bits + 9) if math.lgamma(n + 1) > (A.bits + 4 - n) * math.log(2))
        for order in range(1, size + further + 2):
            own = A.matmul(self._first[..., None, :], power)[..., 0, :]
            coefficients.append(A.midpoint(own + A.real(added.sum(-2))))
            sizes.append(A.abs(own) + A.abs(added).sum(-2))
            power, added = A.matmul(power, S) / order, (A.matmul(added, S) + entering) / order
            entering = A.midpoint(entering * (-self._x * h / order)[..., None])
            across, gained = across + power, gained + added
        return np.stack(coefficients, -2), np.stack(sizes, -2), [(across, gained)]

    def _long_step(self, doublings: int) -> tuple[Array, Array]:
        A, known = self.arithmetic, self._series[2]
        while len(known) <= doublings:
            (across, gained), h = known[-1], self._step * 2 ** (len(known) - 1)
            later = A.exp(-self._x * h)[..., None] * gained
            known.append((A.matmul(across, across), A.midpoint(A.matmul(gained, across) + later)))
        return known[doublings]

    def _in_service(self, t: Array, column: Array) -> Array:
        """Return y(t) times a column."""
        A, (coefficients, sizes, _) = self.arithmetic, self._series

        def total(times: Array) -> Array:
            steps = A.midpoint(times[:, 0] / self._step)
            if not A.finite(steps).all() or (steps < 0).any() or (steps > 2 ** (A.bits - 16)).any():
                raise Imprecise("the time is out of range")
            wholes = [int(x) if A.hardware else int(x.floor().unique_fmpz()) for x in steps]
            done = A.midpoint(steps - np.array([A.ratio(n) for n in wholes]))[:, None]
            powers = np.cumprod(np.concatenate([0 * done + 1, *[done] * (sizes.shape[-2] - 1)], 1), 1)
            y, size = A.matmul(powers, coefficients), A.matmul(powers, sizes)
            for bit in range(max(wholes).bit_length()):
                if (used := np.array([n >> bit & 1 for n in wholes], bool)).any():
                    across, gained = self._long_step(bit)
                    left = A.exp(-self._x[..., None, :] * (done[used] * self._step))
                    y[..., used, :] = A.matmul(y[..., used, :], across) + A.real(A.matmul(left, gained))
                    size[..., used, :] = A.matmul(size[..., used, :], A.abs(across)) + A.matmul(
                        A.abs(left), A.abs(gained)
                    )
                    done[used] += 2**bit
            # Each step repeats the rounding of the first one, which may be the same in all runs.
            found, size = ((part * column[..., None, :]).sum(-1) for part in (y, size))
            return with_rounding_error(A, found, size * (1 + steps))

        return in_blocks(total, t, self._x.size + sizes[..., 0].size)

    def sf(self, t: Array) -> Array:
        return self._wait.sf(t) + self._in_service(t, self.arithmetic.zeros(self._size) + 1)

    def pdf(self, t: Array) -> Array:
        return self._in_service(t, self._phases.exits)

    def moment(self, order: int) -> Array:
        A = self.arithmetic
        times, entering, row = A.invert(-self._phases.generator), self._flows, self._first
        for _ in range(order):
            entering = A.midpoint(entering / self._x[..., None])
            row = A.matmul((row + A.real(entering.sum(-2)))[..., None, :], times)[..., 0, :]
        return self._wait.moment(order) + A.within_range(row.sum(-1)) * A.ratio(math.factorial(order))

    def transform(self, s: Array) -> Array:
        A, (_, S, exits) = self.arithmetic, self._phases
        rest = A.solve(s[:, None, None] * A.eye(self._size) - S[..., None, :, :], exits[..., None, :, None])
        terms = (
            rest[..., phase, 0]
            * (self._first[..., phase, None] + fraction_sum(A, self._flows[..., phase], self._x, 1, s))
            for phase in range(self._size)
        )
        return np.asarray(sum(terms))

    @cached_property
    def decay_rate(self) -> Array:
        """The sojourn is no shorter than the wait or the service, and each law serves some jobs."""
        A, (starts, S, exits) = self.arithmetic, self._phases
        rates = self._wait.decay_rate, time_decay(A, starts.sum(-2), entries_of(S), exits)
        return least(A, np.stack([np.asarray(rate) for rate in rates if rate is not None], -1))
