"""Numbers as spreadsheets write them: with a decimal point or comma, grouped digits or a per cent sign."""

from __future__ import annotations

import re
from collections.abc import Iterable
from fractions import Fraction

from derive.errors import InputError
from derive.text import bounded
from derive.text.tokens import brief, plain


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+|[0-9]+"
    digits = rf"[+-]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return re.compile(rf"(?P<digits>{digits})(?: ?(?P<percent>%)| ?/ ?(?P<below>0*[1-9][0-9]*))?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _marks(cell: str) -> list[str]:
    """Return the decimal marks with which a cell is a number."""
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]


def is_number(cell: str) -> bool:
    """Say whether a cell is a number by some convention."""
    return bool(_marks(plain(cell)))


def evident_mark(cells: Iterable[str], default: str | None) -> str | None:
    """Return the decimal mark that the cells show: ``default`` if they show none, and None for both."""
    shown = {marks[0] for cell in cells if len(marks := _marks(plain(cell))) == 1}
    return default if not shown else shown.pop() if len(shown) == 1 else None


def number(cell: str, stated: str | None, evident: str | None) -> Fraction:
    """Return a cell's exact value, given the decimal mark that was stated or is evident from its column.

    ``1,234`` is read as a decimal if that mark is evident, but as a thousand only if the other is stated.
    """
    text = plain(cell)
    marks = [mark for mark in _marks(text) if stated in (None, mark)]
    if not marks:
        rule = f" with the decimal mark {stated!r}" if stated else ""
        raise InputError(f"{brief(cell)} is not a number{rule}" if cell else "the cell is empty")
    if len(marks) == 2 and (written := re.search("[.,]", text)):
        if written[0] != evident:
            raise InputError(
                f"{brief(cell)} is ambiguous, as {written[0]!r} may mark decimals or thousands: "
                f"pass --decimal point or --decimal comma"
            )
        marks = [written[0]]
    parts = _PATTERNS[marks[0]].fullmatch(text)
    assert parts
    value = bounded.decimal(re.sub(rf"[^-+0-9eE{marks[0]}]", "", parts["digits"]).replace(",", "."))
    if parts["percent"]:
        return value / 100
    return value / bounded.decimal(parts["below"]) if parts["below"] else value


def as_text(cell: str) -> str:
    """Return a cell that a spreadsheet will not take for a formula."""
    risky = plain(cell).lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if risky and not is_number(cell) else cell
