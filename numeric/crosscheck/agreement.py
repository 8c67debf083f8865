"""The digits to which numbers agree, and whether those are enough. All work is at mpmath's precision."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

import mpmath
import sympy

from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Undecided


def mp(value: Any) -> Any:
    """Return a number of any kind, SymPy's included, as mpmath's."""
    if isinstance(value, sympy.Rational):
        return mpmath.mpf(value.p) / value.q
    if isinstance(value, sympy.Basic):
        value = value.evalf(mpmath.mp.dps + 5, maxn=20 * mpmath.mp.dps)
    return mpmath.mpmathify(value)


def agreement(a: Any, b: Any, scale: Any = 0) -> float:
    """Return the digits that two numbers share, relative to the larger of them and ``scale``."""
    a, b = mp(a), mp(b)
    if not (mpmath.isfinite(a) and mpmath.isfinite(b)):
        return 0.0
    if a == b:
        return float(mpmath.mp.dps)
    gap = a - b
    with mpmath.workdps(15):
        return max(0.0, -float(mpmath.log10(abs(gap) / max(abs(a), abs(b), abs(mp(scale))))))


def rounded_down(digits: float) -> float:
    """Return a number of digits as a report shows it."""
    return math.floor(10 * digits) / 10


def judge(digits: Mapping[str, float], required: float, what: str) -> Outcome:
    """Pass if each of the named agreements reaches ``required``."""
    if not digits:
        raise Undecided(f"{what}: there is nothing to compare")
    worst = min(digits, key=digits.__getitem__)
    shown = rounded_down(digits[worst])
    if digits[worst] >= required:
        return Outcome("passed", shown, what)
    return Outcome("failed", shown, f"{what}: {worst} should agree to {required:g} digits")


def compare_roots(found: Sequence[Any], expected: Sequence[Any], required: float, what: str) -> Outcome:
    """Pass if two lists hold the same numbers with the same multiplicities, in any order."""
    if len(found) != len(expected):
        return Outcome("failed", None, f"{what}: the solution has {len(found)}, not {len(expected)}")
    left = sorted(map(mp, found), key=_place)
    places = [_place(root) for root in left]
    window = 4 * mpmath.mpf(10) ** -required
    digits: dict[str, float] = {}
    for root in sorted(map(mp, expected), key=_place):
        place = _place(root)
        near = range(bisect_left(places, place - window), bisect_right(places, place + window))
        best = min(near[:50] or range(len(left)), key=lambda j: abs(left[j] - root))
        digits[f"the root {mpmath.nstr(root, 15)} (number {len(digits) + 1})"] = agreement(left[best], root)
        if not near:
            break
        del left[best], places[best]
    return judge(digits, required, what)


def _place(root: Any) -> Any:
    """Map a complex number to a real one, so that numbers that share many digits sort next to each other."""
    if root == 0 or not mpmath.isfinite(root):
        return mpmath.ninf
    return mpmath.log(abs(root)) + (root * mpmath.mpc(0.31, 0.47)).real / abs(root)
