"""Where an equation is algebraic: its irreducible factors, and how many roots of each are product forms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import flint
import mpmath
import sympy

from derive.closed_forms.evaluation import Values, number
from derive.closed_forms.families import Coincidence, Family
from derive.closed_forms.field import Element, Field
from derive.errors import TooLargeError
from derive.global_precision import working_bits
from derive.values import Expr

DIGITS = 120
_CHEAP_DEGREE = 8


class Factor(NamedTuple):
    """An irreducible polynomial, by its coefficients from the constant up, with its roots in the disc."""

    coefficients: list[Element]
    inside: int

    @property
    def degree(self) -> int:
        """The number of all its roots."""
        return len(self.coefficients) - 1

    def polynomial(self, variable: Expr) -> Expr:
        """Return it in a variable."""
        field = self.coefficients[0].field
        terms = (
            sympy.factor_terms(field.expanded(c.top)) * variable**k for k, c in enumerate(self.coefficients)
        )
        return sympy.Add(*terms)


def is_algebraic(family: Family) -> bool:
    """Say whether the equation is rational in its variable, with real coefficients and a known degree."""
    residual = family.residual
    unreal = residual.has(sympy.I) or any(p.base == -1 for p in residual.atoms(sympy.Pow))
    return (
        not unreal
        and not sympy.S(family.count).free_symbols
        and bool(residual.is_rational_function(family.variable))
    )


def is_inside(family: Family, root: Any) -> bool:
    """Say whether a number is clear of the edge of the region that the condition picks."""
    margin = root.real if family.centre != 0 else 1 - abs(root)
    return bool(margin > mpmath.sqrt(mpmath.eps) * abs(root))


def _roots(coefficients: Sequence[Any]) -> list[Any]:
    exact = [flint.fmpq(*map(int, mpmath.libmp.to_rational(mpmath.mpf(c)._mpf_))) for c in coefficients]
    with working_bits(mpmath.mp.prec):
        found = flint.fmpq_poly(exact).complex_roots()
        return [mpmath.mpc(z.real.mid(), z.imag.mid()) for z, times in found for _ in range(times)]


def factors(family: Family, field: Field, samples: Sequence[Values]) -> list[Factor]:
    """Return the factors that hold product forms, leaving out w = 0.

    No root crosses the edge while the model is stable, so they can be counted at sample points.
    """
    z, found = family.variable, []
    for polynomial, power in field.factors(field(family.residual).top)[1]:
        coefficients = field.coefficients(polynomial, z)
        if len(coefficients) == 1 or not coefficients[0]:
            continue
        written = [field.expanded(c.top) for c in coefficients]
        with mpmath.workdps(DIGITS):
            counts = {
                sum(is_inside(family, root) for root in _roots([number(c, point) for c in written]))
                for point in samples[: None if len(written) <= _CHEAP_DEGREE else 1]
            }
        if len(counts) > 1:
            raise TooLargeError(
                "the roots change places within the stable region: give some symbols their values"
            )
        if count := counts.pop():
            if power > 1:
                raise Coincidence
            found.append(Factor(coefficients, count))
    return found
