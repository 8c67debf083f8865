"""Files of measured times: choose the column, read it, and say how it was read."""

from __future__ import annotations

import re
from collections import Counter
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Literal, TypeAlias

from derive.errors import InputError
from derive.laws.samples import doubts, gaps_between, trend
from derive.text import cells, times
from derive.text.files import Conventions
from derive.text.tables import ROWS_SEEN, TOTALS, Row, Table, is_value, name_key
from derive.text.tokens import brief

Kind: TypeAlias = Literal["numbers", "durations", "timestamps", "dates"]

_STATISTICS = ("average", "avg", "mean", "median", "count", "min", "max", "stdev")
_ROW_LABELS = re.compile(r"|id|index|idx|no\.?|nr\.?|row|unnamed:[0-9]+")
_FREQUENCIES = ("count", "counts", "freq", "frequency", "occurrences")
_FEWEST_FOR_TREND = 4


def _kind(cell: str) -> Kind | None:
    if cells.is_number(cell):
        return "numbers"
    if times.is_timestamp(cell):
        return "dates" if times.is_date(cell) else "timestamps"
    return "durations" if times.is_duration(cell) else None


def _kinds(rows: list[Row]) -> dict[int, Kind]:
    """Return what each column of values mostly holds, judged in the lower half, where there are no titles."""
    seen: dict[int, Counter[Kind]] = {}
    for row in rows[len(rows) // 2 :][:ROWS_SEEN]:
        for place, cell in enumerate(row.cells):
            if kind := _kind(cell):
                seen.setdefault(place, Counter())[kind] += 1
    return {place: seen[place].most_common(1)[0][0] for place in sorted(seen)}


def _looks_like_data(cell: str) -> bool:
    """Say whether a cell is a value, a missing value or a mistyped number. None of these is a title."""
    missing = name_key(cell) in ("na", "n/a", "#n/a", "nan", "nat", "inf", "null", "none", "-", "?")
    missing = missing or bool(re.fullmatch(r"#[A-Z/0]+[!?]", cell))
    mistyped = re.match(r"\w?[.,][0-9]|[-+]?[0-9]", cell) and len(re.findall(r"[^\W\d]", cell)) <= 2
    return is_value(cell) or missing or bool(mistyped)


def _counts_up(column: list[str]) -> bool:
    """Say whether cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(cell in (str(j), f"{j}.0") for j, cell in enumerate(column, first)) for first in (0, 1))


def _is_header_of_numbers(rows: list[Row], kinds: dict[int, Kind]) -> bool:
    """Say whether the first of these rows is a header, although it holds a number."""
    top, below = rows[0].cells, rows[1:]
    if not below:
        return False
    if any(rows[0].at(place) and not _looks_like_data(rows[0].at(place)) for place in kinds):
        return True  # a word stands above another column of values
    # pandas leaves the cell above its index empty, and calls columns without names 0, 1, ...
    if not top[0]:
        index = [row.at(0) for row in below]
        return _counts_up(index) or (all(index) and top[1:] == list(map(str, range(len(top) - 1))))
    if top != list(map(str, range(len(top)))):
        return False
    # Without an index, the sign is a whole number above floats. A 0 above rising floats may be an instant.
    for place in range(len(top)):
        column = [row.at(place) for row in below]
        if all(re.fullmatch(r"[0-9]+(\.[0-9]+(e[-+]?[0-9]+)?|e-[0-9]+)", cell) for cell in column):
            if sorted(column, key=float) != column:
                return True
        elif kinds.get(place, "numbers") != "numbers":
            return True
    return False


def _split_off_header(table: Table, kinds: dict[int, Kind], place: int | None) -> None:
    """Let the data start at the first row with a value in it, or at the next if that row is a header."""
    wanted = list(kinds) if place is None else [place]
    undated = [j for j, kind in kinds.items() if kind != "dates"]  # a title may hold a date

    def has_data(row: Row) -> bool:
        values = (_kind(row.at(j)) == kinds[j] for j in undated)
        return any(values) or (len(wanted) == 1 and _looks_like_data(row.at(wanted[0])))

    start = next((j for j, row in enumerate(table.rows) if has_data(row)), 0)
    width = len(table.rows[start].cells)
    under_header = start > 0 and len(table.rows[start - 1].cells) >= width
    if not under_header and _is_header_of_numbers(table.rows[start:], kinds):
        start += 1
    table.take_header(start)


def _numbers_rows(table: Table, place: int) -> bool:
    """Say whether a column only numbers the rows, by its header or by counting up in the first column."""
    column = [row.at(place) for row in table.rows]
    if not all(cell.removesuffix(".0").isdigit() for cell in column):
        return False
    label = name_key(table.header.at(place).lstrip("#"))
    if table.header.cells and _ROW_LABELS.fullmatch(label) and len(set(column)) == len(column):
        return bool(label) or place == 0
    first = not any(row.at(j) for row in table.rows[:ROWS_SEEN] for j in range(place))
    return len(column) > (1 if first else 4) and _counts_up(column)


def _choice(table: Table, place: int) -> str:
    name = table.header.at(place).lstrip("#")
    return f"column={name!r}" if name and len(name) < 40 else f"column={place + 1}"


def _refuse_rivals(table: Table, place: int, kinds: dict[int, Kind]) -> None:
    """Refuse to choose a column if cells that are no column of values may hold the samples, or a part."""
    remedy = f"If {table.column_name(place)} holds the samples as it stands, pass {_choice(table, place)}"
    if len(kinds) > 1 and name_key(table.header.at(place)) in _FREQUENCIES:
        raise InputError(
            f"{table.path} is ambiguous, as it may be a table of frequencies: give a row for each sample. "
            f"{remedy}"
        )
    for row in table.rows:
        for j, cell in enumerate(row.cells):
            if j in kinds:
                continue
            if times.has_unit(cell):
                raise InputError(
                    f"{table.where(row, j)}: {brief(cell)} may be a sample, but has a unit: write plain "
                    f"numbers in one unit. {remedy}"
                )
            if not table.header.at(j) and cells.is_number(cell.strip("[](){},")):
                raise InputError(
                    f"{table.where(row, j)}: {brief(cell)} would be left out: write one number on each "
                    f"line. {remedy}"
                )


def _refuse_mixed_units(table: Table, place: int) -> None:
    """Refuse numbers that are followed by units of time, unless all have the same one."""
    units = [times.unit(row.at(place + 1)) for row in table.rows]
    if all(units) and len(set(units)) > 1:
        row = next(row for row, unit in zip(table.rows, units, strict=True) if unit != units[0])
        raise InputError(
            f"{table.where(row, place + 1)}: the unit {brief(row.at(place + 1))} differs from that of "
            f"line {table.rows[0].line}: write all samples in one unit"
        )


def _only_column(table: Table, kinds: dict[int, Kind]) -> int:
    """Return the one column that can hold the samples. Row numbers, and dates beside other values, cannot."""
    used = {j for row in table.rows[:ROWS_SEEN] for j, cell in enumerate(row.cells) if cell}
    alone = len(used) == 1 and len(table.header.cells) < 2 and name_key(table.header.at(0)) != "id"
    places = [j for j in kinds if alone or not _numbers_rows(table, j)]
    places = [j for j in places if kinds[j] != "dates"] or places
    if len(places) == 1:
        _refuse_rivals(table, places[0], kinds)
        return places[0]
    if not places:
        raise InputError(
            f"{table.path} has only row numbers, and no column of numbers, durations or timestamps beside "
            f"them: if they are the samples, choose one with {_choice(table, next(iter(kinds)))}"
        )
    choices = " or ".join(f"{_choice(table, j)} ({kinds[j]})" for j in places[:12])
    raise InputError(
        f"{table.path} is ambiguous, as {len(places)} columns could hold the samples: choose one with "
        f"{choices}, as in Empirical('{table.path.name}', {_choice(table, places[-1])})"
    )


def _find_column(table: Table, column: str | int | None) -> tuple[int, Kind]:
    """Split off the header, and return the place of the samples, from 0, and how they are written."""
    if isinstance(column, str):
        table.find_header([column])
        place = table.place(column) or 0
        filled = [row for row in table.rows if row.at(place)]
        return place, _kinds(filled).get(place, "numbers")
    if column is None and (listed := table.listed()):
        table.rows = listed
        return 0, "numbers"
    if column is None and len(table.rows) == 1 and all(map(is_value, table.rows[0].cells)):
        table.rows = [Row(table.rows[0].line, [cell]) for cell in table.rows[0].cells]
    if not (kinds := _kinds(table.rows)):
        raise InputError(
            f"{table.path} has no column of numbers, durations or timestamps: it is empty of samples"
        )
    if column is None:
        _split_off_header(table, kinds, None)
        place = _only_column(table, kinds)
        return place, kinds[place]
    own = _kinds([row for row in table.rows if is_value(row.at(column - 1))])
    if column - 1 not in own:
        raise InputError(f"{table.path} has no numbers in column {column}")
    _split_off_header(table, kinds, column - 1)
    return column - 1, own[column - 1]


def _instants(table: Table, place: int, written: list[str]) -> list[Fraction]:
    """Read timestamps. Whether the day or the month comes first must be evident, or make no difference."""
    zoned = [times.has_zone(cell) for cell in written if times.is_timestamp(cell)]
    if any(zoned) and not all(zoned):
        raise InputError(
            f"{table.path}: some timestamps in column {place + 1} have a time zone, and some none"
        )
    readings, failures = [], []
    for day_first in (True, False):
        try:
            readings.append(table.read(place, partial(times.instant, day_first=day_first), written))
        except InputError as failure:
            failures.append(failure)
    if not readings:
        raise failures[0]
    for row, one, other in zip(table.rows, readings[0], readings[-1], strict=True):
        if one - readings[0][0] != other - readings[-1][0]:
            raise InputError(
                f"{table.where(row, place)}: {brief(row.at(place))} is ambiguous, as the day or the month "
                f"may come first: write dates as 2025-05-06"
            )
    if _year_may_come_first(written, readings[0]):
        raise InputError(
            f"{table.where(table.rows[0], place)}: {brief(written[0])} is ambiguous, as the year may come "
            f"first or last: write dates as 2025-05-06"
        )
    return readings[0]


def _year_may_come_first(written: list[str], instants: list[Fraction]) -> bool:
    """Say whether timestamps such as 25-05-06 lie closer together if they start with the year."""
    dated = list(map(times.with_century, written))
    if dated == written:
        return False
    try:
        others = [times.instant(cell, day_first=True) for cell in dated]
    except InputError:
        return False
    return max(others) - min(others) < max(instants) - min(instants)


def _with_dates(table: Table, place: int) -> list[str] | None:
    """Return a column of times joined to the dates on its left, if they then make timestamps."""
    if place == 0 or not times.is_date(table.rows[0].at(place - 1)):
        return None
    joined = [f"{row.at(place - 1)} {row.at(place)}" for row in table.rows]
    return joined if all(map(times.is_timestamp, joined)) else None


def _gaps(table: Table, place: int, instants: list[Fraction]) -> list[Fraction]:
    if len(instants) < 2:
        raise InputError(f"{table.path} has one instant, but an interarrival time needs two")
    gaps = list(gaps_between(instants))
    for row, gap in zip(table.rows[1:], gaps, strict=True):
        if gap < 0:
            raise InputError(
                f"{table.where(row, place)}: {brief(row.at(place))} is earlier than the instant above it: "
                f"sort the rows, and give the date and the time zone if the clock goes back"
            )
    return gaps


def _values(table: Table, place: int, kind: Kind, differences: bool) -> list[Fraction]:
    """Return the numbers in a column. Durations and timestamps are in seconds."""
    if kind == "numbers":
        return table.numbers(place)
    joined = _with_dates(table, place) if differences else None
    if kind == "durations" and joined is None:
        return table.read(place, times.duration)
    return _instants(table, place, joined or [row.at(place) for row in table.rows])


def read_samples(
    path: Path, column: str | int | None, conventions: Conventions, differences: bool = False
) -> list[Fraction]:
    """Return the samples in a file, and tell ``conventions.notify`` how they were read.

    Args:
        path: The file.
        column: A column's name, or its number from 1. None takes the only column that can hold samples.
        conventions: What the user says of the file.
        differences: Whether the column holds instants, whose gaps are the samples. Timestamps always do.
    """
    table = Table(path, conventions)
    place, kind = _find_column(table, column)
    while len(table.rows) > 1 and not table.rows[-1].at(place):  # other columns may be longer
        table.rows.pop()
    _refuse_mixed_units(table, place)
    table.refuse_summary(TOTALS + _STATISTICS)
    differences = differences or kind in ("timestamps", "dates")
    samples = _values(table, place, kind, differences)
    if differences:
        samples = _gaps(table, place, samples)
    for row, sample in zip(table.rows, samples, strict=False):
        if sample < 0:
            raise InputError(
                f"{table.where(row, place)}: a sample must not be negative, but is {row.at(place)}"
            )
    for note in _notes(table, place, kind, samples, differences, isinstance(column, str)):
        conventions.notify(f"{path}: {note}")
    return samples


def _notes(
    table: Table, place: int, kind: Kind, samples: list[Fraction], differences: bool, named: bool
) -> list[str]:
    """Say which cells were read and how, and what speaks against reading them so."""
    first, last = table.rows[0], table.rows[-1]
    what = f"{len(samples):,} {'interval' if differences else 'sample'}{'' if len(samples) == 1 else 's'}"
    if differences:
        what += f" between the {'instants' if kind == 'numbers' else 'timestamps'}"
    lines = f"line {first.line}" if first.line == last.line else f"lines {first.line} to {last.line}"
    source = (
        "the row on" if first.line == last.line and len(table.rows) > 1 else f"{table.column_name(place)},"
    )
    notes = [f"took {what} from {source} {lines}{'' if kind == 'numbers' else ', in seconds'}"]
    if table.titled and not named:
        notes.append(f"line {table.header.line} is taken for the header, and what is above it for a title")
    if not table.header.cells and first.at(place) == "0" and not differences:
        notes.append(f"the 0 on line {first.line} counts as a sample: if it is a header, pass column='0'")
    if not differences and len(samples) > 3 and 0 < samples[-1] == sum(samples[:-1]):
        notes.append(f"the last sample is the sum of the others: if it is a total, delete line {last.line}")
    may_be_instants = not differences and len(samples) >= _FEWEST_FOR_TREND
    if doubt := doubts(samples, may_be_instants):
        notes.append(doubt)
    elif may_be_instants and kind == "durations" and (joined := _with_dates(table, place)):
        try:
            in_order = trend(_instants(table, place, joined)) is not None
        except InputError:
            in_order = True
        if in_order:
            notes.append(
                "the times are read as durations: if with the dates beside them they are arrival instants, "
                "differences=True takes the times between them"
            )
    return notes
