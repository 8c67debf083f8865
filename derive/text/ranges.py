"""The values of a swept parameter: one number, a list ``1,2,5``, or a range ``0.1:0.9:9``."""

from __future__ import annotations

import math
import re
from fractions import Fraction

from derive.errors import InputError, TooLargeError
from derive.text.expressions import Reader, parse_number
from derive.text.tokens import brief, comma_hint
from derive.values import Expr, entries, exact, fraction

MOST_POINTS = 10_000_000


def _range(name: str, text: str) -> list[float] | list[int]:
    parts = [part.strip() for part in text.split(":")]
    logarithmic = len(parts) == 4 and parts[3].lower() == "log"
    if len(parts) > (4 if logarithmic else 3) or not all(parts):
        raise InputError(f"{name}: a range is FIRST:LAST:COUNT or FIRST:LAST:COUNT:log, not {brief(text)}")
    first, last, *given = (parse_number(part, name) for part in parts[:3])
    if not given and not (first.is_Integer and last.is_Integer):
        raise InputError(f"{name}: a range that is not of whole numbers needs a count, as in {text[:40]}:50")
    count = given[0] if given else abs(last - first) + 1
    if not count.is_Integer or count < (1 if first == last else 2):
        raise InputError(
            f"{name}: a range ends with its number of points, 2 or more, not a step: {brief(text)}"
        )
    if count > MOST_POINTS:
        raise TooLargeError(f"{name}: a range has at most {MOST_POINTS:,} points")
    if any(end != 0 and not 1e-300 < abs(float(end)) < 1e300 for end in (first, last)):
        raise InputError(f"{name}: the ends of a range must be between 1e-300 and 1e300 in size")
    low, high = (fraction(end) if end.is_Rational else Fraction(float(end)) for end in (first, last))
    steps = max(int(count) - 1, 1)
    if logarithmic:
        if min(low, high) <= 0:
            raise InputError(f"{name}: the ends of a logarithmic range must be positive")
        start, span = math.log10(low), math.log10(high) - math.log10(low)
        inner = [float(f"{10 ** (start + span * j / steps):.12g}") for j in range(1, steps)]
        return [float(low), *inner, float(high)][: int(count)]
    # One division of integers for each point gives the float nearest to it: 0.3, not 0.30000000000000004.
    step = (high - low) / steps
    unit = math.lcm(low.denominator, step.denominator)
    top, rise = int(low * unit), int(step * unit)
    tops = [top + j * rise for j in range(count)]
    return tops if unit == 1 else [x / unit for x in tops]


def parse_values(text: str, name: str) -> list[Expr] | list[float] | list[int]:
    """Read the values of a parameter. Those of a range are whole numbers or floats, and the rest exact."""
    if ":" in text:
        return _range(name, text)
    if "," not in text and not text.startswith("["):
        return [parse_number(text, name)]
    if zero := re.search(r"(?<![\w.])0,[0-9]+(?![.0-9])", text):
        raise InputError(
            f"{name}: {brief(text)} is ambiguous.{comma_hint(zero[0])} In a list, add a space after it."
        )
    reader = Reader(text)
    values = [exact(value, name) for value in entries(reader.value(reader.source.tree), name)]
    if not all(value.is_number for value in values):
        raise InputError(f"{name} must be a list of numbers, not {brief(text)}")
    return values
