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
from derive.text import cells, times
from derive.text.files import Conventions, read_text
from derive.text.tokens import brief, plain

_ONE_COLUMN = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", " ", _ONE_COLUMN)
ROWS_SEEN = 200
"""How many rows are looked at to find the separator and the header."""

TOTALS = ("total", "totals", "subtotal", "grandtotal", "sum", "summe", "gesamt", "totaal", "totale")
_END = "\0end"
_LIST = re.compile(r"[^\[\]0-9]*\[(?P<entries>[-+.,0-9eE\s]+)\][^\[\]0-9]*")


class Row(NamedTuple):
    """The cells of a row, and the line of the file on which it starts."""

    line: int
    cells: list[str]

    def at(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


def name_key(name: str) -> str:
    """Return a name without its letter case, spaces and underscores, which do not count in a header."""
    return re.sub(r"[\s_]", "", plain(name)).casefold()


def is_value(cell: str) -> bool:
    """Say whether a cell is a number, a duration or a timestamp."""
    return cells.is_number(cell) or times.is_duration(cell) or times.is_timestamp(cell)


class Table:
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
        self.header = Row(0, [])
        self.titled = False
        """Whether there are rows above the header."""

    def _split(self, separator: str) -> Iterator[Row]:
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
            if all(re.fullmatch(r"(:?-{3,}:?)?", cell) for cell in row):  # the rule of a Markdown table
                row = []
            if row and not in_data:
                in_data = any(map(is_value, row)) and not row[0].startswith("#")
            if row and (row[0].startswith("# ") or (row[0] == "#" and separator == " ")):
                # This is a comment, unless it can be the header, before which NumPy puts a #.
                if in_data or any(map(cells.is_number, row)):
                    row = []
                elif row[0] == "#":
                    row = row[1:]
            if row:
                yield Row(line, row)
            line = reader.line_num + 1

    def _first_rows(self, separator: str) -> list[Row]:
        rows: list[Row] = []
        with suppress(csv.Error):
            rows.extend(islice(self._split(separator), ROWS_SEEN))
        return rows

    def _likely_separator(self) -> str:
        """Return the separator that leaves the most characters in cells that are values."""
        seen = {separator: self._first_rows(separator) for separator in _SEPARATORS}

        def score(separator: str) -> int:
            rows = [row for row in seen[separator] if len(row.cells) > 1 or separator == _ONE_COLUMN]
            found = (cell for row in rows for cell in row.cells if is_value(cell) and cell[-1] != ",")
            return sum(len(cell) for cell in found if " " not in cell or not cells.is_number(cell))

        best = max(_SEPARATORS, key=score)
        # Below the header id,gap, the row "1,5 min" does not start with the number 1,5.
        by_commas = {len(row.cells) for row in seen[","]}
        if best == " " and by_commas != {1} and len(by_commas) == 1 and len(seen[" "][0].cells) == 1:
            return ","
        if best != _ONE_COLUMN or not score(","):
            return best if score(best) or best == _ONE_COLUMN else ","
        # A row such as 1,5 is one number or two. The header tells which, if there is one.
        above = list(takewhile(lambda row: not is_value(row.cells[0]), seen[","]))
        if self._decimal:
            return "," if self._decimal == "." or (above and len(above[-1].cells) > 1) else _ONE_COLUMN
        if above:
            return "," if len(above[-1].cells) > 1 else _ONE_COLUMN
        row = next(row for row in seen[","] if len(row.cells) > 1)
        raise InputError(
            f"{self.path}, line {row.line}: {brief(','.join(row.cells))} is ambiguous, being one number or "
            f"two: add a header, or pass --decimal comma or --decimal point"
        )

    def listed(self) -> list[Row]:
        """Return a row for each entry, if the file is one list of numbers as JSON or NumPy writes it."""
        if not (found := _LIST.fullmatch(self._text)):
            return []
        entry = r"[^,\s](?:[^,\n]*[^,\s])?" if "," in found["entries"] else r"\S+"
        first = self._text.count("\n", 0, found.start("entries")) + 1
        lines = enumerate(found["entries"].split("\n"), first)
        return [Row(number, [cell]) for number, line in lines for cell in re.findall(entry, line)]

    def take_header(self, start: int, named: bool = False) -> None:
        """Let the data start at a row, with the row above as its header."""
        self.header = self.rows[start - 1] if start else Row(0, [])
        self.rows, self.titled = self.rows[start:], start > 1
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
        keys, numeric = set(map(name_key, names)), any(map(is_value, names))

        def named(rows: list[Row]) -> list[int]:
            rows = rows[:ROWS_SEEN]
            if numeric:  # a header such as 0 cannot lie below the first number
                rows = rows[: 1 + len(list(takewhile(lambda row: not any(map(is_value, row.cells)), rows)))]
            return [len(keys & {name_key(cell.lstrip("#")) for cell in row.cells}) for row in rows]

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
                if name_key(cell).rstrip(":") in labels and cell != self.rows[0].at(place):
                    raise InputError(
                        f"{self.where(row, place)}: {brief(cell)} marks a summary row: delete it"
                    )

    def place(self, name: str) -> int | None:
        """Return the place of a column. Letter case and spaces count only between columns otherwise alike."""
        header = [cell.lstrip("#") for cell in self.header.cells]
        places = [j for j, cell in enumerate(header) if plain(cell) == name]
        places = places or [j for j, cell in enumerate(header) if name_key(cell) == name_key(name)]
        if len(places) > 1:
            raise InputError(f"{self.path}, line {self.header.line}: the column {name} is there twice")
        return places[0] if places else None

    def column_name(self, place: int) -> str:
        """Name a column for a message."""
        name = f" ({brief(self.header.at(place))})" if self.header.at(place) else ""
        return f"column {place + 1}{name}"

    def where(self, row: Row, place: int) -> str:
        """Name a cell for a message."""
        return f"{self.path}, line {row.line}, {self.column_name(place)}"

    def read(
        self, place: int, convert: Callable[[str], Fraction], written: Sequence[str] | None = None
    ) -> list[Fraction]:
        """Convert each cell of a column, or the text ``written`` for it. An error names the cell."""
        values = []
        for j, row in enumerate(self.rows):
            try:
                values.append(convert(written[j] if written else row.at(place)))
            except ProductFormError as error:
                raise type(error)(f"{self.where(row, place)}: {error}") from None
        return values

    def numbers(self, place: int) -> list[Fraction]:
        """Return the exact numbers of a column."""
        # Semicolons come from countries where 1.234 may be a thousand.
        default = None if self._separator == ";" else "."
        mark = cells.evident_mark((row.at(place) for row in self.rows), default)
        return self.read(place, lambda cell: cells.number(cell, self._decimal, mark))


class Points(NamedTuple):
    """The values of some symbols row by row, and the other columns with their headers, as text."""

    values: dict[str, list[Fraction]]
    others: list[tuple[str, list[str]]]


def read_points(path: Path, names: Sequence[str], conventions: Conventions) -> Points:
    """Read the columns that are headed by any of the ``names``. ``load`` may stand for ``rho``."""
    table = Table(path, conventions)
    table.find_header([*names, "load"] if "rho" in names else names)
    table.refuse_summary(TOTALS)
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
