"""The time in the system: a wait, and then a phase-type service.

Partial fractions would divide by the difference between a service rate and a decay rate of the wait, which
may be zero. So the chances y(t) of the service phases are found from their differential equation

    y' = y S + sum over j of exp(-x_j t) F_j,

by a Taylor series for one short step and by doubling that step. Nothing there depends on such differences.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, singledispatch
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy

from derive.errors import TooLargeError, UnsupportedError
from derive.laws.phase_type import PhaseLaw
from derive.values import Expr
from numeric.mixtures.decay import entries_of, least, time_decay
from numeric.mixtures.laws import ExponentialMixture, TimeLaw, unperturbed
from numeric.mixtures.sums import fraction_sum, in_blocks
from numeric.precision.arithmetic import Arithmetic, Array, Imprecise
from numeric.precision.perturbation import Perturbation, with_rounding_error

_MOST_WORK = 1e10
"""The most multiplications for the short step."""

Parameters: TypeAlias = Callable[[Arithmetic, Sequence[Expr], Perturbation], Array]
"""Evaluates expressions at the points of a sweep, with the axes (copy, point, expression)."""


class Phases(NamedTuple):
    """The phases of service laws side by side: a row of ``starts`` for each law, S, and the exit rates."""

    starts: Array
    generator: Array
    exits: Array

    @classmethod
    def of(
        cls,
        A: Arithmetic,
        laws: Sequence[PhaseLaw],
        leading_axes: int = 0,
        parameters: Parameters | None = None,
    ) -> Phases:
        """Return them in an arithmetic, with perturbed copies if the results have ``leading_axes``."""
        perturb = Perturbation(A, leading_axes - 1)

        def numbers(exact: sympy.Matrix) -> Array:
            if not exact.free_symbols:
                flat = perturb(A.array(list(exact))) if leading_axes else A.array(list(exact))
            elif parameters:
                flat = parameters(A, list(exact), perturb)
            else:
                raise UnsupportedError("this distribution needs a number for each service rate")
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

    pointwise = True
    parameters: Parameters | None = None
    """A sweep sets this before it asks for anything, since the laws may then hold symbols."""

    def __init__(
        self, wait: ExponentialMixture, laws: Sequence[PhaseLaw], at_once: Array, weights: Array
    ) -> None:
        self.arithmetic = wait.arithmetic
        self._wait, self._x = wait, wait.rates
        terms, self._size = weights.shape[-2], sum(int(law.phases) for law in laws)
        if (terms + self._size) * self._size**3 > _MOST_WORK:
            raise TooLargeError(
                f"the sojourn has {terms:,} terms and {self._size:,} service phases: too many"
            )
        self._laws, self._at_once, self._weights = laws, at_once, weights

    @cached_property
    def _phases(self) -> Phases:
        return Phases.of(self.arithmetic, self._laws, self._weights.ndim - 2, self.parameters)

    @cached_property
    def _first(self) -> Array:
        return (self._at_once[..., None] * self._phases.starts).sum(-2)

    @cached_property
    def _flows(self) -> Array:
        return self.arithmetic.matmul(self._weights * self._x[..., None], self._phases.starts)

    @cached_property
    def _step(self) -> Array:
        """A time in which no term and no phase changes by much, with the axes (1,) or (point, 1)."""
        A, axes = self.arithmetic, max(1, self._x.ndim - 1)
        terms = unperturbed(A.abs(self._x).max(-1, keepdims=True), axes)
        phases = unperturbed(A.abs(self._phases.generator).max(-1).max(-1, keepdims=True), axes)
        return A.midpoint(1 / (2 * np.maximum(terms, 2 * phases)))

    @cached_property
    def _series(self) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """The Taylor coefficients of y in t/step, the sums of their terms' sizes, and the first long steps.

        A long step h is a pair: exp(h S), and for each term j what it adds to y in that time.
        """
        A, h, size = self.arithmetic, self._step, self._size
        S = A.midpoint(self._phases.generator * h[..., None])
        power = 0 * S + A.eye(size)
        entering, added = self._flows * h[..., None], 0 * self._flows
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

    def _chances(self, t: Array, roughly: bool) -> tuple[Array, Array]:
        """Return y(t) and the size of its roundings. If ``roughly``, leave out that size and the copies."""
        A, (coefficients, sizes, _) = self.arithmetic, self._series
        own = 0 if roughly and self._x.ndim > 1 else ...
        steps = A.midpoint(t / self._step)
        inside = A.finite(steps) & (steps >= 0) & (steps <= 2 ** (A.bits - 16))
        if not inside.all():
            if not A.hardware:
                raise Imprecise("the time is out of range")
            steps = np.where(inside, steps, np.nan)
        if A.hardware:
            wholes = np.where(inside, steps, 0).astype(np.int64)
        else:
            wholes = np.array([int(x.floor().unique_fmpz()) for x in steps], object)
        done = A.midpoint(steps - A.integers(wholes))[..., None]
        powers = np.cumprod(np.concatenate([0 * done + 1, np.repeat(done, sizes.shape[-2] - 1, -1)], -1), -1)
        y = A.matmul(powers, coefficients[own])
        size = y[..., :0] if roughly else A.matmul(powers, sizes)
        slopes = -(self._x[own] * self._step)[..., None, :]
        for bit in range(int(wholes.max()).bit_length()):
            odd = np.asarray(wholes >> bit & 1, bool)
            if (used := odd.any(0) if odd.ndim > 1 else odd).any():
                across, gained = (part[own] for part in self._long_step(bit))
                left, taken = A.exp(slopes * done[..., used, :]), odd[..., used, None]
                after = A.matmul(y[..., used, :], across) + A.real(A.matmul(left, gained))
                y[..., used, :] = np.where(taken, after, y[..., used, :])
                if not roughly:
                    after = A.matmul(size[..., used, :], A.abs(across)) + A.matmul(A.abs(left), A.abs(gained))
                    size[..., used, :] = np.where(taken, after, size[..., used, :])
                done[odd] += 2**bit
        # Each step repeats the rounding of the first one, which may be the same in all runs.
        return y, size * (1 + steps[..., None])

    def _in_service(self, t: Array, column: Array) -> Array:
        """Return y(t) times a column."""

        def total(times: Array) -> Array:
            found, size = (
                (part * column[..., None, :]).sum(-1) for part in self._chances(times[..., 0], False)
            )
            return with_rounding_error(self.arithmetic, found, size)

        return in_blocks(total, t, self._x.size + self._series[1][..., 0].size)

    def side_and_density(self, t: Array, lower: bool) -> tuple[Array, Array]:
        if t.shape[-1] > 100:
            return super().side_and_density(t, lower)
        y, exits = self._chances(t, roughly=True)[0], unperturbed(self._phases.exits, t.ndim)
        tail = self._wait.side_and_density(t, lower=False)[0] + y.sum(-1)
        return 1 - tail if lower else tail, (y * exits[..., None, :]).sum(-1)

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
        return least(A, np.stack(np.broadcast_arrays(*(rate for rate in rates if rate is not None)), -1))
