"""The irreducible factors of an algebraic equation, and how many roots of each are product forms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import flint
import mpmath
import sympy

from derive.closed_forms.evaluation import Values, named_values, number
from derive.closed_forms.field import Element, Field
from derive.closed_forms.root_classes import Coincidence, RootClass
from derive.errors import TooLargeError
from derive.global_precision import working_bits
from derive.values import Expr

DIGITS = 120
_CHEAP_DEGREE = 8


class Factor(NamedTuple):
    """An irreducible polynomial: its coefficients from the constant up, and its number of roots inside."""

    coefficients: list[Element]
    inside: int

    @property
    def degree(self) -> int:
        """The number of all its roots."""
        return len(self.coefficients) - 1

    def polynomial(self, variable: Expr) -> Expr:
        """Return the polynomial as an expression in a variable."""
        field = self.coefficients[0].field
        terms = (
            sympy.factor_terms(field.expanded(c.top)) * variable**k for k, c in enumerate(self.coefficients)
        )
        return sympy.Add(*terms)


def is_algebraic(root_class: RootClass) -> bool:
    """Say whether the equation is rational in its variable, with real coefficients and a known degree."""
    residual = root_class.residual
    unreal = residual.has(sympy.I) or any(p.base == -1 for p in residual.atoms(sympy.Pow))
    return (
        not unreal
        and not sympy.S(root_class.count).free_symbols
        and bool(residual.is_rational_function(root_class.variable))
    )


def is_inside(root_class: RootClass, root: mpmath.mpc) -> bool:
    """Say whether a root meets the condition of its class, with a margin for rounding."""
    margin = root.real if root_class.centre != 0 else 1 - abs(root)
    return bool(margin > mpmath.sqrt(mpmath.eps) * abs(root))


def _roots(coefficients: Sequence[mpmath.mpf]) -> list[mpmath.mpc]:
    exact = [flint.fmpq(*map(int, mpmath.libmp.to_rational(mpmath.mpf(c)._mpf_))) for c in coefficients]
    with working_bits(mpmath.mp.prec):
        found = flint.fmpq_poly(exact).complex_roots()
        return [mpmath.mpc(z.real.mid(), z.imag.mid()) for z, times in found for _ in range(times)]


def _in_unit_disc(root: mpmath.mpc) -> bool:
    return bool(1 - abs(root) > mpmath.sqrt(mpmath.eps))


def roots_inside(
    coefficients: Sequence[Element],
    samples: Sequence[Values],
    counts_as_inside: Callable[[mpmath.mpc], bool] = _in_unit_disc,
) -> int:
    """Return how many roots of a polynomial lie inside, which must be the same at all sample points."""
    written = [c.field.expanded(c.top) for c in coefficients]
    with mpmath.workdps(DIGITS):
        counts = {
            sum(map(counts_as_inside, _roots([number(c, point) for c in written])))
            for point in samples[: None if len(written) <= _CHEAP_DEGREE else 1]
        }
    if len(counts) > 1:
        raise TooLargeError(
            "the roots change places within the stable region: give some symbols their values"
        )
    return counts.pop()


def samples_at(points: Sequence[dict[Expr, Expr]]) -> list[Values]:
    """Return exact values of the symbols as numbers with ``DIGITS`` digits."""
    with mpmath.workdps(DIGITS):
        return [named_values([], point) for point in points]


def factors(root_class: RootClass, field: Field, samples: Sequence[Values]) -> list[Factor]:
    """Return the factors that hold product forms, leaving out w = 0.

    No root crosses the edge while the model is stable, so they can be counted at sample points.
    """
    z, found = root_class.variable, []
    for polynomial, power in field.factors(field(root_class.residual).top)[1]:
        coefficients = field.coefficients(polynomial, z)
        if len(coefficients) == 1 or not coefficients[0]:
            continue
        if count := roots_inside(coefficients, samples, partial(is_inside, root_class)):
            if power > 1:
                raise Coincidence
            found.append(Factor(coefficients, count))
    return found
