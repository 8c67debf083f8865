"""To how many digits numbers agree, and whether that is enough. All work is at mpmath's precision."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mpmath
import sympy

from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Undecided

Numbers = Mapping[str, Any]
"""Numbers under the names by which a report calls them."""

SMALLEST_FLOAT = 1e-280
"""A float below this may have lost terms to underflow."""

_MARGIN = 100
"""How far the error of an inexact reference may exceed the gap between it and its twins."""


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


def judge(digits: Mapping[str, float], required: float, what: str) -> Outcome:
    """Pass if each of the named agreements reaches ``required``."""
    if not digits:
        raise Undecided(f"{what}: there is nothing to compare")
    worst = min(digits, key=digits.__getitem__)
    shown = math.floor(10 * digits[worst]) / 10
    if digits[worst] >= required:
        return Outcome("passed", shown, what)
    return Outcome("failed", shown, f"{what}: {worst} should agree to {required:g} digits")


def compare(
    found: Numbers,
    expected: Numbers,
    required: float,
    what: str,
    twins: Callable[[], Sequence[Numbers]] | None = None,
) -> Outcome:
    """Pass if what the solver ``found`` has ``required`` digits of each number that is ``expected``.

    An inexact reference comes with ``twins``: itself, computed again with other roundings or another
    truncation. They are run only to settle a disagreement. One that they could explain decides nothing.
    """
    digits = {name: agreement(found[name], value) for name, value in expected.items()}
    wrong = [name for name in digits if digits[name] < required]
    if wrong and twins:
        others = twins()
        trust = {name: _trust(expected[name], [other[name] for other in others]) for name in wrong}
        lost = [name for name in wrong if _out_of_range(expected[name], found[name])]
        doubts = [name for name in wrong if name in lost or digits[name] >= trust[name]]
        if doubts == wrong:
            worst = min(wrong, key=digits.__getitem__)
            sure = f"the reference is sure of {max(trust[worst], 0):.1f}"
            why = f"agrees to {digits[worst]:.1f} digits, and {sure}"
            raise Undecided(
                f"{what}: {len(digits) - len(wrong)} agree, but it is too inexact to decide {len(wrong)}; "
                f"{worst} {'is outside the range of float64' if worst in lost else why}"
            )
        digits = {name: value for name, value in digits.items() if name not in doubts}
    outcome = judge(digits, required, what)
    if outcome.status == "passed":
        return outcome
    worst = min(digits, key=digits.__getitem__)
    ours, theirs = (mpmath.nstr(mp(x[worst]), int(digits[worst]) + 4) for x in (found, expected))
    return outcome._replace(detail=f"{what}: {worst} is {ours}, but should be {theirs}")


def _trust(value: Any, twins: Sequence[Any]) -> float:
    """Return the digits of an inexact number that can be relied on."""
    return min(agreement(value, twin) for twin in twins) - math.log10(_MARGIN)


def _out_of_range(reference: Any, found: Any) -> bool:
    """Say whether a float reference has overflowed, or has underflowed on a number that is tiny."""
    if not isinstance(reference, float):
        return False
    return not math.isfinite(reference) or (abs(reference) < SMALLEST_FLOAT and abs(mp(found)) < 1e-200)


def compare_roots(found: Sequence[Any], expected: Sequence[Any], required: float, what: str) -> Outcome:
    """Pass if two lists hold the same numbers, as often, in any order."""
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
    """Put complex numbers on a line, so that those that share many digits are neighbours."""
    if root == 0 or not mpmath.isfinite(root):
        return mpmath.ninf
    return mpmath.log(abs(root)) + (root * mpmath.mpc(0.31, 0.47)).real / abs(root)
