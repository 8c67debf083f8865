"""The probability of a state in a chain without cycles, as a sum of terms t**k exp(-q t)/k!."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.values import Expr


def convolved(q: Expr, k: int, out: Expr) -> Iterator[tuple[tuple[Expr, int], Expr]]:
    """Yield the terms that the inflow t**k exp(-q t)/k! gives a state that is left at the rate ``out``.

    Each is its rate and its power, with its coefficient. Rates that are equal must be written alike.
    """
    if q == out:
        yield (q, k + 1), sympy.S.One
        return
    for i in range(k + 1):  # integration by parts
        yield (q, k - i), -1 / (q - out) ** (i + 1)
    yield (out, 0), 1 / (q - out) ** (k + 1)
