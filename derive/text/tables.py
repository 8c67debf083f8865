"""Tables of samples and of points: find the separator, the header and the columns, or say what is unclear."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

from derive.errors import InputError, ProductFormError, suggestion
from derive.text import cells
from derive.text.files import Conventions, read_text
from derive.text.tokens import brief, plain

_ONE_COLUMN = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", " ", _ONE_COLUMN)
_SEEN = 200
"""How many rows are looked at to find the separator and the header."""

_TOTALS = ("total", "totals", "subtotal", "grandtotal", "sum", "summe", "gesamt", "totaal", "totale")
_STATISTICS = ("average", "mean", "median", "count", "min", "max", "stdev")
_END = "\0end"


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


def _key(name: str) -> str:
    return re.sub(r"[\s_]", "", plain(name)).casefold()


def _looks_like_data(cell: str) -> bool:
    """Say whether a cell is a number or a failed one, which must not pass for a title."""
    missing = _key(cell) in ("na", "n/a", "#n/a", "nan", "inf", "null", "none", "-", "?")
    missing = missing or bool(re.fullmatch(r"#[A-Z/0]+[!?]", cell))
    spoilt = re.match(r"\w?[.,][0-9]|[-+]?[0-9]", cell) and len(re.findall(r"[^\W\d]", cell)) <= 2
    return cells.is_number(cell) or missing or bool(spoilt)


class _Table:
    """The rows of a file that are not empty. ``take_header`` splits off what is above the data."""

    def __init__(self, path: Path, conventions: Conventions) -> None:
        self.path, self._decimal = path, conventions.decimal
        self._text = read_text(path, conventions)
        if declared := re.match(r'"?sep=(.)"?\n', self._text, re.IGNORECASE):
            self._text, self._separator = self._text[declared.end() - 1 :], declared[1]
        else:
            self._separator = self._likely_separator()
        try:
            self.rows = list(self._split(self._separator))
        except (csv.Error, ValueError) as error:
            raise InputError(f"{path}: {error}") from None
        if not self.rows:
            raise InputError(f"{path} is empty")
        self.header = _Row(0, [])

    def _split(self, separator: str) -> Iterator[_Row]:
        text = self._text.replace("\t", " ") if separator == " " else self._text
        reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=separator, skipinitialspace=True)
        line, in_data = 1, False
        for given in reader:
            row = [cell.strip() for cell in given]
            while row and not row[-1]:
                row.pop()
            if row == [_END]:
                return
            if row and row[-1].endswith(_END):
                raise csv.Error(f"a quotation mark on line {line} is never closed")
            if row and not in_data:
                in_data = any(map(cells.is_number, row)) and not row[0].startswith("#")
            if row and (row[0].startswith("# ") or (row[0] == "#" and separator == " ")):
                # A remark, unless it can be the header, which NumPy writes so.
                row = [] if in_data or any(map(cells.is_number, row)) else row[row[0] == "#" :]
            if row:
                yield _Row(line, row)
            line = reader.line_num + 1

    def _first_rows(self, separator: str) -> list[_Row]:
        rows: list[_Row] = []
        with suppress(csv.Error):
            rows.extend(islice(self._split(separator), _SEEN))
        return rows

    def _likely_separator(self) -> str:
        """Return the separator that leaves the most characters in numbers."""
        seen = {separator: self._first_rows(separator) for separator in _SEPARATORS}

        def score(separator: str) -> int:
            rows = [row for row in seen[separator] if len(row.cells) > 1 or separator == _ONE_COLUMN]
            return sum(len(c) for row in rows for c in row.cells if " " not in c and cells.is_number(c))

        best = max(_SEPARATORS, key=score)
        if best != _ONE_COLUMN or not score(","):
            return best if score(best) or best == _ONE_COLUMN else ","
        # A row such as 1,5 is one number or two. The header tells which, if there is one.
        above = list(takewhile(lambda row: not cells.is_number(row.cells[0]), seen[","]))
        if self._decimal:
            return "," if self._decimal == "." or (above and len(above[-1].cells) > 1) else _ONE_COLUMN
        if above:
            return "," if len(above[-1].cells) > 1 else _ONE_COLUMN
        row = next(row for row in seen[","] if len(row.cells) > 1)
        raise InputError(
            f"{self.path}, line {row.line}: {brief(','.join(row.cells))} is ambiguous, being one number or "
            f"two: add a header, or pass --decimal comma or --decimal point"
        )

    def take_header(self, start: int, named: bool = False) -> None:
        """Let the data start at a row, with the row above as its header."""
        self.header = self.rows[start - 1] if start else _Row(0, [])
        self.rows = self.rows[start:]
        if not self.rows:
            raise InputError(f"{self.path} has no rows below its header: it is empty")
        for row in self.rows if named or len(self.header.cells) > 1 else ():
            if len(row.cells) > len(self.header.cells):
                raise InputError(
                    f"{self.path}, line {row.line}, column {len(row.cells)}: {brief(row.cells[-1])} has no "
                    f"header. A number with a decimal comma needs quotes, or semicolons between the columns"
                )

    def find_header(self, names: Sequence[str]) -> None:
        """Take as the header the row that holds the most of these names."""
        keys = set(map(_key, names))

        def named(rows: list[_Row]) -> list[int]:
            return [len(keys & {_key(cell.lstrip("#")) for cell in row.cells}) for row in rows[:_SEEN]]

        if not any(named(self.rows)):  # a title or a short row may have misled the choice of separator
            for separator in (s for s in _SEPARATORS[:4] if any(named(self._first_rows(s)))):
                with suppress(csv.Error):
                    self.rows, self._separator = list(self._split(separator)), separator
                    break
        counts = named(self.rows)
        if not any(counts):
            texts = [cell for row in self.rows[:5] for cell in row.cells[:20] if not cells.is_number(cell)]
            found = f": it has {', '.join(map(brief, texts[:12]))}" if texts else ", and no header"
            raise InputError(
                f"{self.path} has no column named {' or '.join(names)}{found}.{suggestion(names[0], texts)}"
            )
        place = counts.index(max(counts))
        while counts[place + 1 : place + 2] == [counts[place]]:  # a title may hold a name too
            place += 1
        self.take_header(place + 1, named=True)

    def refuse_summary(self, labels: Sequence[str]) -> None:
        """Refuse a row at the foot that is labelled as a summary of those above."""
        for row in self.rows[1:][-5:]:
            for place, cell in enumerate(row.cells):
                if _key(cell).rstrip(":") in labels and cell != self.rows[0].at(place):
                    raise InputError(
                        f"{self.where(row, place)}: {brief(cell)} marks a summary row: delete it"
                    )

    def place(self, name: str) -> int | None:
        """Return the place of a column. Letter case and spaces count only between columns otherwise alike."""
        header = [cell.lstrip("#") for cell in self.header.cells]
        places = [j for j, cell in enumerate(header) if plain(cell) == name]
        places = places or [j for j, cell in enumerate(header) if _key(cell) == _key(name)]
        if len(places) > 1:
            raise InputError(f"{self.path}, line {self.header.line}: the column {name} is there twice")
        return places[0] if places else None

    def where(self, row: _Row, place: int) -> str:
        """Name a cell for a message."""
        name = f" ({brief(self.header.at(place))})" if self.header.at(place) else ""
        return f"{self.path}, line {row.line}, column {place + 1}{name}"

    def numbers(self, place: int) -> list[Fraction]:
        """Return the exact numbers of a column."""
        column = [row.at(place) for row in self.rows]
        # Semicolons come from countries where 1.234 may be a thousand.
        mark = cells.evident_mark(column, None if self._separator == ";" else ".")
        values = []
        for row, cell in zip(self.rows, column, strict=True):
            try:
                values.append(cells.number(cell, self._decimal, mark))
            except ProductFormError as error:
                raise type(error)(f"{self.where(row, place)}: {error}") from None
        return values


def _numbered_column(table: _Table, column: int | None, notify: Callable[[str], None]) -> int:
    """Find a column by its number, or the only one with numbers, and split off what is above them."""
    if column is None and len(table.rows) == 1 and all(map(cells.is_number, table.rows[0].cells)):
        table.rows = [_Row(table.rows[0].line, [cell]) for cell in table.rows[0].cells]
    lower = table.rows[len(table.rows) // 2 :][:_SEEN]
    filled = sorted({j for row in lower for j, cell in enumerate(row.cells) if cells.is_number(cell)})
    if not filled:
        raise InputError(f"{table.path} has no column of numbers: the samples are empty")
    if column is None and len(filled) > 1:
        raise InputError(
            f"{table.path} has numbers in {len(filled)} columns: choose one by its name or its number, "
            f"as in Empirical('{table.path.name}', column={filled[-1] + 1})"
        )
    place = filled[0] if column is None else column - 1
    if not any(cells.is_number(row.at(place)) for row in table.rows):
        raise InputError(f"{table.path} has no numbers in column {column}")
    start = next(
        j
        for j, row in enumerate(table.rows)
        if _looks_like_data(row.at(place)) or any(cells.is_number(row.at(other)) for other in filled)
    )
    if start > 1:
        notify(
            f"{table.path}: the samples start on line {table.rows[start].line}, below a title and a header"
        )
    table.take_header(start)
    return place


def read_samples(path: Path, column: str | int | None, conventions: Conventions) -> list[Fraction]:
    """Return the numbers in the column with a name or a number from 1, or in the only column of numbers."""
    table = _Table(path, conventions)
    if isinstance(column, str):
        table.find_header([column])
        place = table.place(column) or 0
    else:
        place = _numbered_column(table, column, conventions.notify)
    while len(table.rows) > 1 and not table.rows[-1].at(place):  # other columns may be longer
        table.rows.pop()
    table.refuse_summary(_TOTALS + _STATISTICS)
    samples = table.numbers(place)
    for row, sample in zip(table.rows, samples, strict=True):
        if sample < 0:
            raise InputError(
                f"{table.where(row, place)}: a sample must not be negative, but is {row.at(place)}"
            )
    return samples


class Points(NamedTuple):
    """The values of some symbols row by row, and the other columns with their headers, as text."""

    values: dict[str, list[Fraction]]
    others: list[tuple[str, list[str]]]


def read_points(path: Path, names: Sequence[str], conventions: Conventions) -> Points:
    """Read the columns that are headed by any of the ``names``. ``load`` may stand for ``rho``."""
    table = _Table(path, conventions)
    table.find_header([*names, *["load"] * ("rho" in names)])
    table.refuse_summary(_TOTALS)
    found = {name: table.place(name) for name in names}
    if "rho" in names and found["rho"] is None:
        found["rho"] = table.place("load")
    # Of symbols that differ in case only, a header names the one that is spelt as it is.
    header = [plain(cell) for cell in table.header.cells]
    places = {n: j for n, j in found.items() if j is not None and (header[j] == n or header[j] not in names)}
    places = dict(sorted(places.items(), key=lambda item: item[1]))
    return Points(
        {name: table.numbers(place) for name, place in places.items()},
        [
            (title, [row.at(j) for row in table.rows])
            for j, title in enumerate(table.header.cells)
            if j not in places.values() and (title or any(row.at(j) for row in table.rows))
        ],
    )
