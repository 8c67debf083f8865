"""Counting zeros by the argument principle."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import mpmath

from numeric.crosscheck.subject import Undecided

_LARGEST_TURN = math.pi / 4
_MOST_CALLS = 20_000


def count_zeros(
    function: Callable[[Any], Any], radius: Any = 1, centre: Any = 0, points: int = 32, closest: Any = 0
) -> int:
    """Return the number of zeros inside a circle, less the number of poles: the winding number.

    Arcs are halved until the argument changes little on each. A whole turn between two of the first
    ``points`` would go unseen, so give several points for each turn that is expected, or divide the function
    by the expected power. No point is real, because a zero that lies close to the circle usually is. If
    several zeros may lie close to the circle near the positive axis, give their least distance from it, over
    the radius, as ``closest``: the points are then denser there.
    """
    calls = 0

    def direction(turns: Any) -> Any:
        nonlocal calls
        calls += 1
        value = mpmath.mpmathify(function(centre + radius * mpmath.expjpi(2 * turns)))
        if calls > _MOST_CALLS or value == 0 or not mpmath.isfinite(value):
            raise Undecided("the argument principle could not follow the function round its circle")
        return value

    marks = [(j + 1 / mpmath.e) / points for j in range(points)]
    mark, growth = mpmath.mpf(closest) / 8, 1 + min(1, 32 / points)
    while closest and mark < 1 / points:
        marks += [mark, -mark % 1]
        mark *= growth
    marks = [*sorted(marks), min(marks) + 1]
    values = [direction(mark) for mark in marks[:-1]]
    arcs = list(zip(marks, marks[1:], values, [*values[1:], values[0]], strict=False))
    total = 0.0
    while arcs:
        start, end, first, last = arcs.pop()
        turn = float(mpmath.arg(last / first))
        if abs(turn) < _LARGEST_TURN:
            total += turn
        else:
            middle = (start + end) / 2
            value = direction(middle)
            arcs += [(start, middle, first, value), (middle, end, value, last)]
    return round(total / (2 * math.pi))
