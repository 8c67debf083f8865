"""The transform of the wait at one server with phase-type interarrival times, and its series.

Let N(s)/D(s) be the interarrival transform at -s, with D(0) = 1, and B(s) that of the service. By Lindley's
recursion, W(s) (D(s) - N(s) B(s)) is a polynomial of the degree of D. It vanishes at 0, and at each root of
D = N B with Re s > 0, since W is bounded there.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from derive.errors import TooLargeError
from derive.laws.phase_type import Erlang, PhaseLaw
from derive.values import Expr

_MOST_PHASES = 12


class GapPolynomials(NamedTuple):
    """The transform at -s of a sum of interarrival times, ``(top / bottom)**power``. Both are 1 at 0."""

    top: Expr
    bottom: Expr
    power: Expr
    degree: Expr
    """The degree of D: the number of phases in the sum, less any that are redundant."""

    @property
    def N(self) -> Expr:
        return self.top**self.power

    @property
    def D(self) -> Expr:
        return self.bottom**self.power

    def residual(self, service: Expr, z: Expr = sympy.S.One) -> Expr:
        """Return D times 1 - z E[exp(-s X)], where X is a service time minus these interarrival times."""
        return self.D - z * self.N * service


class LambertRoot(NamedTuple):
    """The roots are ``offset + scale W(omega argument)``, for Lambert's W and the roots of unity omega."""

    offset: Expr
    scale: Expr
    argument: Expr


def lambert_root(stage: GapPolynomials, service: Expr, s: Expr) -> LambertRoot:
    """Solve ``stage.residual(service, omega) = 0``, for an exponential stage and a constant service time."""
    (offset,), scale = sympy.roots(stage.D, s), -service / service.diff(s)
    # With s = offset + scale w, the equation says that w exp(w) is omega times a constant.
    w = sympy.Dummy("w")
    constant = (w * sympy.exp(w) * stage.N * service / stage.D).subs(s, offset + scale * w)
    return LambertRoot(offset, scale, sympy.powsimp(sympy.cancel(sympy.expand(constant))))


def gap_polynomials(law: PhaseLaw, gaps: Expr, s: Expr) -> GapPolynomials:
    """Return the transform at -s of the sum of ``gaps`` interarrival times, from their phases."""
    stage, stages = (Erlang(1, law.rate), law.k) if isinstance(law, Erlang) else (law, 1)
    if stage.phases > _MOST_PHASES:
        raise TooLargeError(
            f"with symbols, the interarrival distribution may have {_MOST_PHASES} phases unless it is Erlang"
        )
    # By the matrix determinant lemma, the restarts turn the denominator into that of 1 less the transform.
    poles, ones = (
        (-s * sympy.eye(matrix.rows) - matrix).det("berkowitz")
        for matrix in (stage.subgenerator, stage.renewal(1).matrix(sympy.S.One))
    )
    reduced = [sympy.Poly(part, s) for part in sympy.cancel((poles - ones) / poles).as_numer_denom()]
    top, bottom = (
        sympy.Add(*(sympy.factor(x / reduced[1].TC()) * s**j for (j,), x in part.terms())) for part in reduced
    )
    return GapPolynomials(top, bottom, stages * gaps, reduced[1].degree() * stages * gaps)


def taylor(function: Expr, x: Expr, length: int) -> list[Expr]:
    """Return the first Taylor coefficients at 0 of a function that can be differentiated there."""
    found = [function.subs(x, 0)]
    for n in range(1, length):
        function = function.diff(x) / n
        found.append(function.subs(x, 0))
    return found


def from_moments(moments: Sequence[Expr], s: Expr) -> Expr:
    """Return the Taylor polynomial of a transform, given the moments of order 1, 2, ..."""
    return 1 + sympy.Add(*(moment * (-s) ** n / sympy.factorial(n) for n, moment in enumerate(moments, 1)))


def quotient_series(power_sums: Sequence[Expr], divisor: Sequence[Expr]) -> list[Expr]:
    """Return the coefficients of prod(1 - x/r) over a power series that starts with 1.

    ``power_sums`` holds the sums of r**-1, r**-2, ... over the roots r, and ``divisor`` as many coefficients
    of x, x**2, ... Newton's identities give the product.
    """
    names = [[sympy.Dummy() for _ in power_sums] for _ in range(2)]
    product, found = [sympy.S.One], [sympy.S.One]
    for n in range(1, len(power_sums) + 1):
        product.append(sympy.expand(-sympy.Add(*(names[0][k] * product[-1 - k] for k in range(n))) / n))
        found.append(sympy.expand(product[n] - sympy.Add(*(names[1][k] * found[-1 - k] for k in range(n)))))
    table = dict(zip((*names[0], *names[1]), (*power_sums, *divisor), strict=True))
    return [coefficient.xreplace(table) for coefficient in found]


def wait_moments(residual: Sequence[Expr], power_sums: Sequence[Expr], drift: Expr) -> list[Expr]:
    """Return the moments of the wait from order 0, given the coefficients of s**2, s**3, ... in D - N B.

    ``drift`` is the coefficient of s there: the mean service time minus the mean interarrival time.
    """
    series = quotient_series(power_sums, [coefficient / drift for coefficient in residual])
    return [sympy.factorial(n) * (-1) ** n * coefficient for n, coefficient in enumerate(series)]
