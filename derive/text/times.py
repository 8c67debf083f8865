"""Durations and timestamps in the cells of a table, as exact numbers of seconds."""

from __future__ import annotations

import re
from datetime import date
from fractions import Fraction

from derive.errors import InputError
from derive.text.tokens import brief, plain

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:n]: j for j, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, len(name))}
_SECONDS = r"(?P<seconds>[0-5][0-9](?:[.,][0-9]{1,30})?)"
_DURATION = re.compile(
    rf"(?:(?P<days>[0-9]{{1,9}}) ?d(?:ays?)?,? )?(?P<hours>[0-9]{{1,9}}):(?P<minutes>[0-5][0-9]):{_SECONDS}"
)
_TWO_PARTS = re.compile(r"(?P<minutes>[0-9]{1,9}):" + _SECONDS)
_PART = rf"[0-9]{{1,2}}|{'|'.join(_MONTH_NUMBERS)}"
_DATE = (
    rf"(?P<year>[0-9]{{4}})(?P<mark>[-/.])(?P<month>{_PART})(?P=mark)(?P<day>[0-9]{{1,2}})"
    rf"|(?P<first>{_PART})(?P<joint>[-/.]|(?=[ ][a-z]|(?<=[a-z])[ ])[ ])(?P<second>{_PART}),?(?P=joint)"
    r"(?P<last>[0-9]{4}|[0-9]{2})"
)
_CLOCK = (
    rf"(?P<hours>[01]?[0-9]|2[0-3]):(?P<minutes>[0-5][0-9])(?::{_SECONDS})?(?: ?(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|(?P<east>[-+])(?P<zone_hours>[0-9]{2})(?::?(?P<zone_minutes>[0-9]{2}))?)?"
)
_TIMESTAMP = re.compile(rf"(?:{_DATE})(?:(?:t|:|,? +){_CLOCK})?", re.IGNORECASE)
_TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE)
NANOSECONDS = {"nanosecond": 1, "microsecond": 10**3, "millisecond": 10**6, "second": 10**9}
"""The length of each unit of time."""
NANOSECONDS |= {"minute": 60 * 10**9, "hour": 3600 * 10**9, "day": 86400 * 10**9}

_SHORT_NAMES = ("ns", "us µs μs", "ms msec", "s sec secs", "m min mins", "h hr hrs", "d")
_UNITS = {
    written: name
    for name, short in zip(NANOSECONDS, _SHORT_NAMES, strict=True)
    for written in (name, f"{name}s", *short.split())
}


def unit(cell: str) -> str | None:
    """Return the full name of the unit of time that a cell names, if it does."""
    return _UNITS.get(cell.lower())


def has_unit(cell: str) -> bool:
    """Say whether a cell is a number with a unit of time, such as ``5 min``."""
    found = re.fullmatch(r"[0-9][0-9.,]* ?(\w+)", cell)
    return found is not None and unit(found[1]) is not None


def with_century(cell: str) -> str:
    """Return a timestamp such as ``25-05-06 09:00`` as it reads if the year comes first."""
    return re.sub(r"^(?=[0-9]{2}([-/.])\w+\1[0-9]{2}(?![0-9]))", "20", cell)


def is_duration(cell: str) -> bool:
    """Say whether a cell is written as hours, minutes and seconds, or as two of these."""
    return bool(_DURATION.fullmatch(plain(cell)) or _TWO_PARTS.fullmatch(plain(cell)))


def is_date(cell: str) -> bool:
    """Say whether a cell is a date without a time of day."""
    found = _TIMESTAMP.fullmatch(plain(cell))
    return found is not None and found["hours"] is None


def _timestamp(cell: str) -> re.Match[str] | None:
    text = plain(cell)
    clock = _TIME_OF_DAY.fullmatch(text)
    return clock if clock and (clock["half"] or clock["zone"]) else _TIMESTAMP.fullmatch(text)


def is_timestamp(cell: str) -> bool:
    """Say whether a cell is a date, with a time of day or without, or a time that cannot be a duration."""
    return _timestamp(cell) is not None


def _seconds(found: re.Match[str]) -> Fraction:
    parts = found.groupdict()
    hours = 24 * int(parts.get("days") or 0) + int(parts.get("hours") or 0)
    if half := parts.get("half"):
        hours = hours % 12 + (12 if half.lower() == "p" else 0)
    return (
        3600 * hours + 60 * int(parts["minutes"] or 0) + Fraction((parts["seconds"] or "0").replace(",", "."))
    )


def duration(cell: str) -> Fraction:
    """Return the seconds in a duration such as ``00:02:10`` or ``1 days 00:02:10.5``."""
    text = plain(cell)
    if found := _DURATION.fullmatch(text):
        return _seconds(found)
    if not (found := _TWO_PARTS.fullmatch(text)):
        raise InputError(f"{brief(cell)} is not a duration such as 00:02:10" if cell else "the cell is empty")
    if found["seconds"].isdigit():  # only seconds have decimals
        raise InputError(
            f"{brief(cell)} is ambiguous, being hours and minutes or minutes and seconds: "
            f"write the column as hh:mm:ss"
        )
    return _seconds(found)


def has_zone(cell: str) -> bool:
    """Say whether a timestamp names its time zone."""
    found = _timestamp(cell)
    return found is not None and found["zone"] is not None


def instant(cell: str, day_first: bool) -> Fraction:
    """Return a timestamp as seconds from a fixed origin. ``day_first`` reads 01/02/2025 as 1 February."""
    if not (found := _timestamp(cell)):
        raise InputError(
            f"{brief(cell)} is not a timestamp such as 2025-05-06 09:00:40" if cell else "the cell is empty"
        )
    offset = 3600 * int(found["zone_hours"] or 0) + 60 * int(found["zone_minutes"] or 0)
    seconds = _seconds(found) + (offset if found["east"] == "-" else -offset)
    if found.re is _TIME_OF_DAY:
        return seconds
    year, month, day = found["year"], found["month"], found["day"]
    if year is None:
        year, month, day = found["last"], found["first"], found["second"]
        if day.isalpha() or (month.isdigit() and (day_first or found["joint"] == ".")):
            month, day = day, month
    try:
        number = _MONTH_NUMBERS.get(month.lower()) or int(month)
        days = date(int(year) + (2000 if len(year) == 2 else 0), number, int(day)).toordinal()
    except ValueError:
        raise InputError(f"{brief(cell)} is not a valid date") from None
    return 86400 * days + seconds
