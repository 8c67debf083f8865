"""A user's own transform, evaluated by mpmath."""

from __future__ import annotations

from typing import Any

import mpmath
import numpy as np
import sympy

from derive.laws.transform import Transform
from derive.values import Expr
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.renewal.gaps import Gaps
from numeric.crosscheck.subject import Undecided
from numeric.precision.arithmetic import Array

_FUNCTIONS = {
    "Add": lambda *terms: mpmath.fsum(terms),
    "Mul": lambda *factors: mpmath.fprod(factors),
    "Pow": mpmath.power,
    "Ei": lambda z: -mpmath.e1(-z) if z.real < 0 else mpmath.ei(z),
    "LambertW": mpmath.lambertw,
    "uppergamma": mpmath.gammainc,
    "lowergamma": lambda a, z: mpmath.gammainc(a, 0, z),
}
_MOST_WORK = 1_500_000


class Given(Gaps):
    """A law that is given by its transform.

    A power or logarithm whose argument is not linear in s may cross its branch cut. It is continued
    analytically from the real axis.
    """

    def __init__(self, law: Transform) -> None:
        super().__init__(law)
        branched = law.expr.atoms(sympy.log) | {p for p in law.expr.atoms(sympy.Pow) if not p.exp.is_Integer}
        self._nonlinear = {part for part in branched if part.args[0].diff(law.s).has(law.s)}
        self.cost = 1000 if self._nonlinear else 40

    def _value(self, part: Expr, s: Any, angles: dict[Expr, Any]) -> Any:
        if not part.has(self.law.s):
            return mp(part)
        if part.is_Symbol:
            return s
        arguments = [self._value(argument, s, angles) for argument in part.args]
        name = type(part).__name__
        if part not in self._nonlinear:
            return (_FUNCTIONS.get(name) or getattr(mpmath, name))(*arguments)
        log = mpmath.log(arguments[0])
        log += 2j * mpmath.pi * mpmath.nint((angles.get(part, log.imag) - log.imag) / (2 * mpmath.pi))
        if abs(log.imag - angles.get(part, log.imag)) > 2:
            raise Undecided("mpmath could not follow the transform round a branch cut")
        angles[part] = log.imag
        return mpmath.exp(arguments[1] * log) if part.is_Pow else log

    def _on_branch(self, s: Any) -> tuple[Any, dict[Expr, Any]]:
        """Return the transform, and the angles of the arguments that are not linear in s."""
        angles: dict[Expr, Any] = {}
        for share in np.arange(12) / 12 if self._nonlinear else ():
            self._value(self.law.expr, abs(s) * mpmath.expj(share * mpmath.arg(s)), angles)
        return self._value(self.law.expr, s, angles), angles

    def _log(self, s: Any) -> tuple[Any, Any]:
        value, angles = self._on_branch(s)
        slope = mpmath.diff(lambda z: self._value(self.law.expr, z, angles), s, relative=True)
        return mpmath.log(value), slope / value

    def log(self, x: Array) -> tuple[Array, Array]:
        x = np.asarray(x)
        with mpmath.workdps(mpmath.mp.dps + 15 if x.dtype == object else 30):
            found = np.array([self._log(mpmath.mpc(s)) for s in x.flat], x.dtype)
        return found[:, 0].reshape(x.shape), found[:, 1].reshape(x.shape)

    def counts(self, rate: float, size: int) -> tuple[Array, Array]:
        """These are the Taylor coefficients of psi(rate (1 - z)), and of 1 minus that over 1 - z."""
        if size * self.cost > _MOST_WORK:
            raise Undecided(f"the chain would need {size:,} coefficients of the transform")
        points = 8 * size
        with mpmath.workdps(30):
            radius = mpmath.mpf(10) ** (-mpmath.mpf(16) / points)
            falls = [1 - radius * mpmath.expjpi(mpmath.mpf(-2 * j) / points) for j in range(points // 2 + 1)]
            values = [self._on_branch(rate * fall)[0] for fall in falls]
            series = np.array(
                [values, [(1 - v) / fall for v, fall in zip(values, falls, strict=True)]], complex
            )
            scales = np.array([radius**-j for j in range(size)], float)
        pmf, sf = np.maximum(np.fft.irfft(series)[:, :size] * scales, 0)
        return pmf, sf
