"""Measured times: lists, arrays and data frames become exact samples, and are examined for dependence."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias, overload

import numpy as np
import sympy
from numpy.typing import NDArray

from derive import values
from derive.errors import InputError, SampleWarning
from derive.values import Value

Sample: TypeAlias = "Fraction | sympy.Expr"
"""An exact time. A rational one is a ``Fraction``, which is far lighter than SymPy's numbers."""

Time: TypeAlias = Value | timedelta | datetime | np.timedelta64 | np.datetime64
"""A measured time or instant, as users give it."""

Samples: TypeAlias = Iterable[Time | Sequence[Time]]
"""Measured times: a list, or an array or data frame that has one column or one row."""

MARKED_CORRELATION = 0.1
_FEWEST_FOR_CORRELATION = 20


def _entries(samples: Samples) -> tuple[Time, ...]:
    """Return the entries of a list, or of an array or data frame that has one column or one row."""
    if np.ma.is_masked(samples):
        raise InputError("samples has masked entries: give only those that have values")
    if hasattr(samples, "__array__"):
        array = np.asarray(samples)
        columns = list(getattr(samples, "columns", ()))
        if len(columns) > 1:
            raise InputError(
                f"samples must be one column: choose one of {', '.join(map(repr, columns[:12]))}"
            )
        if sum(length > 1 for length in array.shape) > 1:
            raise InputError(
                f"samples must be a flat list or one column, not an array of shape {array.shape}"
            )
        samples = array.ravel() if array.ndim else samples
    found = values.entries(samples, "samples")
    if all(isinstance(row, list | tuple) and len(row) == 1 for row in found):
        return tuple(row[0] for row in found)
    return found


def _seconds(value: timedelta | datetime | np.timedelta64 | np.datetime64, name: str) -> Fraction:
    """Return a duration in seconds, or a timestamp in seconds since 1970."""
    if value != value:
        raise InputError(f"{name} is missing: it is {value}")
    if isinstance(value, datetime):
        value = value - datetime(1970, 1, 1, tzinfo=UTC if value.tzinfo else None)
    if isinstance(value, timedelta):
        nanoseconds = getattr(value, "nanoseconds", 0)  # pandas keeps them beside the microseconds
        return 86400 * value.days + value.seconds + Fraction(1000 * value.microseconds + nanoseconds, 10**9)
    unit, count = np.datetime_data(value.dtype)
    per_second = {"ms": 10**3, "us": 10**6, "ns": 10**9, "ps": 10**12, "fs": 10**15, "as": 10**18}
    if unit in per_second:
        return Fraction(count * int(value.astype(np.int64)), per_second[unit])
    if unit in ("Y", "M", "generic") and isinstance(value, np.timedelta64):
        raise InputError(f"{name} is {value}, which is not a fixed number of seconds")
    return Fraction(int(value.astype(f"{value.dtype.char}8[s]").astype(np.int64)))


def _exact(value: Time, place: int) -> Sample:
    if isinstance(value, float) and math.isfinite(value):
        return Fraction(*Decimal(str(value)).as_integer_ratio())
    if type(value) is Fraction:
        return value
    if isinstance(value, timedelta | datetime | np.timedelta64 | np.datetime64):
        return _seconds(value, f"samples[{place}]")
    found = values.exact(value, f"samples[{place}]")
    return values.fraction(found) if found.is_Rational else found


def _sign(value: Sample) -> int | None:
    if isinstance(value, Fraction):
        return (value.numerator > 0) - (value.numerator < 0)
    return values.sign(value)


@overload
def gaps_between(instants: Sequence[Fraction]) -> Sequence[Fraction]: ...
@overload
def gaps_between(instants: Sequence[Sample]) -> Sequence[Sample]: ...
def gaps_between(instants: Sequence[Sample]) -> Sequence[Sample]:
    """Return the differences of successive instants. If the newest comes first, they are reversed."""
    if len(instants) < 2:
        raise InputError("differences need at least two instants")
    gaps = [_exact(later - earlier, 0) for earlier, later in pairwise(instants)]
    if all(_sign(gap) in (0, -1) for gap in gaps):
        return [-gap for gap in reversed(gaps)]
    return gaps


def exact_samples(samples: Samples, differences: bool) -> tuple[Sample, ...]:
    """Return samples exactly, or their ``differences``, and warn if they do not look independent."""
    if not isinstance(differences, bool | np.bool_):
        raise InputError(f"differences must be True or False, not {differences!r}")
    given = _entries(samples)
    stamped = [isinstance(value, datetime | np.datetime64) for value in given]
    if any(stamped) and not all(stamped):
        raise InputError(f"samples[{stamped.index(False)}] is not a timestamp, though other samples are")
    found: Sequence[Sample] = [_exact(value, place) for place, value in enumerate(given)]
    if differences or stamped[0]:
        found = gaps_between(found)
    for place, value in enumerate(found):
        if _sign(value) != -1:
            continue
        if differences or stamped[0]:
            raise InputError(f"samples[{place + 1}] is earlier than samples[{place}]: sort the instants")
        raise InputError(f"samples[{place}] must not be negative, but is {values.show(values.exact(value))}")
    if stamped[0] and not differences:
        _warn("the samples are timestamps, so the times between them are taken, in seconds")
    if doubt := doubts(found, may_be_instants=len(found) >= 6 and not (differences or stamped[0])):
        _warn(doubt)
    return tuple(found)


def _warn(note: str) -> None:
    warnings.warn(note, SampleWarning, stacklevel=6)


def trend(samples: Sequence[Sample]) -> str | None:
    """Return "rises" or "falls" if numbers go one way only, and take three or more values."""
    if all(a <= b for a, b in pairwise(samples)):
        return "rises" if len(set(samples)) > 2 else None
    return "falls" if all(a >= b for a, b in pairwise(samples)) and len(set(samples)) > 2 else None


def _mostly_rises(samples: Sequence[Sample]) -> bool:
    """Say whether numbers rise like the instants in a log that spans midnight, or has rows out of order.

    Among n independent samples, the rises outnumber the falls by a count with mean 0 and variance near n/3.
    """
    rises = sum(a < b for a, b in pairwise(samples))
    falls = sum(a > b for a, b in pairwise(samples))
    return rises > 3 * falls and rises - falls > 4 * math.sqrt(len(samples) / 3)


def doubts(samples: Sequence[Sample], may_be_instants: bool) -> str | None:
    """Say why rational samples do not look like independent times, if there is a reason."""
    if not all(type(value) is Fraction for value in samples):
        return None
    if may_be_instants and (way := trend(samples)):
        return (
            f"the column of samples only {way}, but is read as lengths of time: if it holds arrival "
            f"instants, differences=True takes the times between them"
        )
    if may_be_instants and _mostly_rises(samples):
        return (
            "the column of samples mostly rises, but is read as lengths of time: if it holds arrival "
            "instants, put them in order, and differences=True takes the times between them"
        )
    if len(samples) < _FEWEST_FOR_CORRELATION:
        return None
    try:
        found = _marked_autocorrelation(np.array([float(value) for value in samples]))
    except OverflowError:
        return None
    return found and (
        f"the samples are autocorrelated ({found}), but are treated as independent: "
        f"the waits of the real trace may be very different, and far longer if the correlation is positive. "
        f"A Queue takes correlated arrivals as MMPP(rates, generator) or MAP(D0, D1)"
    )


def _marked_autocorrelation(trace: NDArray[np.float64]) -> str | None:
    """Describe a serial correlation that is both large and far beyond chance, if a trace has one.

    The correlations are those of the ranks. For n independent samples of any law, heavy-tailed too, they are
    nearly independent and normal with variance 1/n. Sums over many lags show weak but lasting dependence,
    which lengthens waits as much as a strong correlation at lag 1 does.
    """
    n = len(trace)
    _, places, counts = np.unique(trace, return_inverse=True, return_counts=True)
    if counts.max() > n - 10:  # with so few other values, the correlations are far from normal
        return None
    ranks = (np.cumsum(counts) - counts / 2)[places] - n / 2
    lags = range(1, min(n // 4, 100) + 1)
    correlations = np.array([ranks[:-lag] @ ranks[lag:] for lag in lags]) / (ranks @ ranks)
    for lag, found in enumerate(correlations[:10], 1):
        if abs(found) > max(MARKED_CORRELATION, (3.2 if lag == 1 else 4) / math.sqrt(n)):
            return f"rank correlation {found:.2f} at lag {lag}"
    for last in (10, 100):
        total = correlations[:last].sum()
        if n >= 20 * last and total > max(2 * MARKED_CORRELATION, 4 * math.sqrt(last / n)):
            return f"the rank correlations at lags 1 to {last} sum to {total:.2f}"
    return None
