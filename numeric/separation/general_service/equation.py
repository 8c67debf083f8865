"""The kernels of the root equation, compiled from ``derive.methods.lindley``."""

from __future__ import annotations

from functools import cache, lru_cache

import sympy

from derive.laws.general import Deterministic
from derive.laws.phase_type import Exponential
from derive.methods import lindley
from derive.values import Expr
from numeric.kernels.formula import Formula

_S, _Z = sympy.symbols("s z")
_PARTS, _SLOPES = sympy.symbols("top bottom service"), sympy.symbols("top_slope bottom_slope service_slope")


def _residual(power: int, z: Expr) -> Expr:
    top, bottom, service = _PARTS
    return lindley.GapPolynomials(top, bottom, sympy.Integer(power), sympy.nan).residual(service, z)


@lru_cache(maxsize=64)
def residual_kernel(power: int) -> Formula:
    """Return the residual for so many stages of gaps, from the values of its parts."""
    return Formula(_PARTS, [_residual(power, sympy.S.One)])


@lru_cache(maxsize=64)
def newton_kernel(power: int) -> Formula:
    """Return the residual with a mark z, and its derivative in s, from its parts and their derivatives."""
    residual = _residual(power, _Z)
    slope = sympy.Add(*(residual.diff(part) * slope for part, slope in zip(_PARTS, _SLOPES, strict=True)))
    return Formula((_Z, *_PARTS, *_SLOPES), [residual, slope])


@cache
def lambert_kernel() -> Formula:
    """Return the ``LambertRoot`` of an exponential stage, and its share of a constant service time."""
    rate, share = sympy.symbols("rate share", positive=True)
    stage = lindley.gap_polynomials(Exponential(rate), sympy.S.One, _S)
    return Formula((rate, share), lindley.lambert_root(stage, Deterministic(share).transform(_S), _S))
