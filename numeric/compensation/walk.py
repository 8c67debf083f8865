"""The random walk in one arithmetic: its rate, its derived kernels, and the roots of the equation (3.1)."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from derive.methods.compensation import formulas
from derive.methods.compensation.walk import alpha, beta, lam, n, r, y, z
from derive.processes.quadrant import QuadrantWalk
from derive.values import Expr, sign
from numeric.kernels.formula import Formula, formula
from numeric.precision.arithmetic import Arithmetic, Array, Flint, Imprecise, Operand, bits_below_one
from numeric.precision.perturbation import Perturbation


class Kernels(NamedTuple):
    """The derived formulas for one number of phases. Each takes lambda before the arguments named."""

    y_step: Formula
    """(alpha, y): Newton's step for (8.3)."""
    z_power: Formula
    """(beta, z): z**r by (8.4), and the derivatives of its logarithm by z and by beta."""
    vertical_weight: Formula
    """(beta, z): V(z) of Lemma 3.2."""
    vertical_recursion: Formula
    """(alpha, y)."""
    folded: Formula
    """(alpha, y): one result for each n from 0 to r."""
    standing_wave: Formula
    """(beta, z): f_0 .. f_r."""
    residue: Formula
    """(beta, z): the flows that idle servers withhold at n = 0 and n > 0, and the slope at the pole."""


@lru_cache(maxsize=64)
def kernels(order: int) -> Kernels:
    """Return the compiled formulas for Erlang servers with this many phases."""

    def compiled(arguments: tuple[Expr, ...], *expressions: Expr) -> Formula:
        return formula((lam, *arguments), tuple(e.subs(r, order) for e in expressions))

    power, (first, between, last) = formulas.z_power(), formulas.folded()
    return Kernels(
        compiled((alpha, y), formulas.in_y() / formulas.in_y().diff(y)),
        compiled((beta, z), power, power.diff(z) / power, power.diff(beta) / power),
        compiled((beta, z), formulas.vertical_weight()),
        compiled((alpha, y), *formulas.vertical_recursion()),
        compiled((alpha, y), first, *(between.subs(r, order).subs(n, gap) for gap in range(1, order)), last),
        compiled((beta, z), *(formulas.standing_wave(gap, order) for gap in range(order + 1))),
        compiled((beta, z), *(f.subs(alpha, z * beta) for f in formulas.idle_flow()), formulas.pole_slope()),
    )


class Starts(NamedTuple):
    """The r(r + 1)/2 starting values alpha = z * partner, where z**r = partner**r. The largest is first."""

    log_z: Array
    log_partner: Array
    turns: Array
    """The pairs s <= t: z and its partner are the same number times the roots of unity s and t."""


def newton(A: Arithmetic, step: Callable[[Array], Array], x: Array) -> Array:
    """Subtract Newton's steps until the last was small enough to leave only rounding."""
    close = A.midpoint(A.sqrt(A.eps) / 64)
    for _ in range(100 + A.bits):
        change = step(x)
        x = A.midpoint(x - change)
        if np.all(A.abs(change) <= A.midpoint(close * A.abs(x))):
            return x
    raise Imprecise("Newton's method did not converge on a root of the kernel")


class Walk:
    """A model's random walk in one arithmetic. Use it inside ``with arithmetic``.

    In hardware floats, results have a leading axis of perturbed copies.
    """

    def __init__(self, process: QuadrantWalk, arithmetic: Arithmetic) -> None:
        self.process, self.arithmetic, self.r = process, arithmetic, int(process.phases)
        self.kernels = kernels(self.r)
        self._perturb = Perturbation(arithmetic, 0)
        self.lam = self.perturbed(arithmetic.array([process.relative_rate]))
        """The arrival rate, with a last axis of length one."""
        self.angles = 2 * arithmetic.pi * arithmetic.i * arithmetic.integers(np.arange(self.r)) / self.r
        """The logarithms of the r-th roots of unity."""

    def perturbed(self, x: Array, size: float | None = None) -> Array:
        """Add perturbed copies to an array, or move them further: by a rounding, or the relative ``size``."""
        return self._perturb(x, size) if self.arithmetic.hardware else x

    def unperturbed(self, x: Array) -> Array:
        """Return a result without its perturbed copies."""
        return x[0] if self.arithmetic.hardware else x

    def powers(self, logs: Array, exponents: Array) -> Array:
        """Return exp(logs * exponents) on a new last axis, for whole exponents in rising order."""
        steps, places = np.unique(np.diff(exponents, prepend=0), return_inverse=True)
        return np.cumprod(
            self.arithmetic.exp(logs[..., None] * self.arithmetic.integers(steps))[..., places], -1
        )

    def starts(self) -> Starts:
        """Return the feasible starting values (Lemmas 5.3 and 5.5)."""
        A, turns = self.arithmetic, np.array(np.triu_indices(self.r))
        first, second = self.angles[turns]
        # Near load 1 the largest root nearly meets the root 1, so it is found with more bits.
        delicate = 1 if sign(2 * self.process.load - 1) == 1 else 0
        logs = self._log_modulus(A, self.lam, first[delicate:], 0, A.exp(second[delicate:]))
        if delicate:
            with Flint(A.bits + 20 + 4 * bits_below_one(1 - self.process.load)) as B:
                zero = B.ratio(0)
                largest = self._log_modulus(B, B.number(self.process.relative_rate), zero, zero, B.ratio(1))
            logs = np.concatenate([self.perturbed(A.convert(np.array([largest], object))), logs], -1)
        return Starts(
            A.midpoint(self.perturbed(logs + first)), A.midpoint(self.perturbed(logs + second)), turns
        )

    def _log_modulus(self, A: Arithmetic, rate: Array, angle: Array, fixed: Operand, turn: Operand) -> Array:
        """Solve (8.4) for log x, where z = exp(angle) x and beta = fixed + turn x."""
        phase = A.exp(angle)

        def step(log_x: Array) -> Array:
            x = A.exp(log_x)
            power, by_z, by_beta = self.kernels.z_power(A, rate, fixed + turn * x, phase * x)
            return (self.r * log_x - A.log(power)) / (self.r - x * (by_z * phase + by_beta * turn))

        at_zero = self.kernels.z_power(A, rate, fixed, 0 * phase)[0]
        return newton(A, step, A.log(at_zero) / self.r)

    def children(self, beta: Array) -> Array:
        """Return, on a new last axis, log(alpha/beta) for the r roots of (8.2) with |alpha| < |beta|."""
        rate, fixed = self.lam[..., None], beta[..., None]
        return self._log_modulus(self.arithmetic, rate, self.angles, fixed, 0) + self.angles

    def small_ratio(self, alpha: Array) -> Array:
        """Return beta/alpha for the one root of (8.1) with |beta| < |alpha|."""
        A = self.arithmetic
        return newton(A, lambda y: self.kernels.y_step(A, self.lam, alpha, y)[0], 0 * alpha)
