"""Derivatives by finite differences of values that are known to many more digits."""

from __future__ import annotations

import math
from collections.abc import Callable

import sympy
from flint import arb, fmpq

from derive.closed_forms.region import Point
from derive.values import Expr
from numeric.claims.budget import decades
from numeric.claims.domain import Domain
from numeric.kernels.balls import Ball
from numeric.precision.arithmetic import Imprecise


def digits_needed(order: int, digits: int) -> int:
    """Return the digits of the values from which a derivative follows to ``digits``."""
    return digits + order * (digits // 2 + 3) + 2


def derivative(
    value: Callable[[Point], Ball], domain: Domain, point: Point, symbol: Expr, order: int, digits: int
) -> Ball:
    """Return the derivative of the polynomial through order + 3 values, at steps of about 10**(-digits/2).

    The highest difference estimates the error. At a kink it is as large as the derivative, which then has no
    sure digit. The values lie on both sides of the point, unless the model ends there.
    """
    x, count = point[symbol], order + 3
    size = math.log10(abs(x.p)) - math.log10(x.q) if x.is_Rational and x.p else 0
    heavy = max(decades(1 - load) if load < 1 else 0 for load in domain.loads(point))
    step = sympy.Integer(10) ** (math.floor(size - heavy) - digits // 2 - 2)
    for first in (-((count - 1) // 2), 0, 1 - count):
        offsets = range(first, first + count)
        points = [{**point, symbol: x + j * step} for j in offsets]
        if domain.is_valid(points[0]) and domain.is_valid(points[-1]):
            break
    else:
        raise Imprecise(f"{symbol} cannot be varied there")
    values, scale = list(map(value, points)), Ball(fmpq(step.q, step.p) ** order)
    weights = sympy.finite_diff_weights(order, list(map(sympy.Integer, offsets)), 0)[order][-1]
    found = sum((Ball(fmpq(w.p, w.q)) * f for w, f in zip(weights, values, strict=True)), Ball(0)) * scale
    highest = sum((f * (-1) ** j * math.comb(count - 1, j) for j, f in enumerate(values)), Ball(0)) * scale
    return found if highest.whole == 0 else Ball(found.ball + abs(highest.ball) * arb(0, 2**count))
