"""Formulas and derivations as text that fits a terminal."""

from __future__ import annotations

import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate

import sympy

from derive.output import names, sentences
from derive.output.entries import Entry
from derive.output.notation import TYPED, Notation, Sentence
from derive.output.printers import line, parts
from derive.values import Expr

_MARGIN, _FORMULA, _CONTINUED = " " * 3, " " * 6, " " * 10


@dataclass(frozen=True)
class Terminal:
    """A writer of lines of at most ``width`` characters, in Unicode or in ASCII."""

    width: int
    unicode: bool
    notation: Notation = TYPED

    @classmethod
    def of(
        cls, width: int | None = None, unicode: bool | None = None, notation: Notation = TYPED
    ) -> Terminal:
        """Return the writer with these settings. Those left out are taken from standard output."""
        if width is None:
            width = min(shutil.get_terminal_size((100, 24)).columns, 100)
        if unicode is None:
            unicode = (getattr(sys.stdout, "encoding", None) or "utf").lower().startswith("utf")
        return cls(max(width, 30), unicode, notation)

    def derivation(self, title: str, model: str | Sentence, entries: Iterable[Entry]) -> str:
        """Return the steps under a heading."""
        heading = [*self.words(title), *self.words(model)]
        steps = (self.step(entry, number) for number, entry in enumerate(entries, 1))
        return "\n\n".join(["\n".join(heading), *steps])

    def step(self, entry: Entry, number: int | None = None) -> str:
        """Return one step."""
        heading = f"{entry.name}  [{entry.status}]"
        if number is not None:
            heading = f"{number}. {heading}"
        lines = [
            *self._paragraph(heading),
            *self.words(entry.reason, _MARGIN),
            "",
            self.equations(entry.statement),
            "",
            *self.words(entry.legend, _MARGIN),
            *self.words(f"{entry.status.title()}: {entry.evidence}", _MARGIN),
            *(self._paragraph(f"Source: {entry.source}", _MARGIN) if entry.source else ()),
        ]
        return "\n".join(lines)

    def equations(self, statement: Expr) -> str:
        """Return a formula, or a ``Tuple`` of them, indented and broken between the outermost terms."""
        return "\n".join(row for part in parts(statement) for row in self._grid(part) or self._broken(part))

    def words(self, sentence: str | Sentence, margin: str = "") -> list[str]:
        """Return the lines of a paragraph."""
        return self._paragraph(sentences.text(sentence, self.notation, self.unicode), margin)

    def _encodable(self, text: str) -> str:
        text = names.visible(text)
        if self.unicode:
            return text
        plain = names.spelt(unicodedata.normalize("NFKD", text))
        return "".join(
            c if c.isascii() else names.code_point(c) for c in plain if not unicodedata.combining(c)
        )

    def _paragraph(self, text: str, margin: str = "") -> list[str]:
        wrapper = textwrap.TextWrapper(self.width, margin, margin, break_on_hyphens=False)
        return wrapper.wrap(self._encodable(text))

    def _grid(self, formula: Expr) -> list[str]:
        """Return ``name = matrix`` in aligned rows, or nothing if the formula is not that or is too wide."""
        if not (isinstance(formula, sympy.Eq) and isinstance(formula.rhs, sympy.MatrixBase)):
            return []
        cells = [
            [self._encodable(line(entry, self.unicode, self.notation)) for entry in row]
            for row in formula.rhs.tolist()
        ]
        sizes = [max(map(len, column)) for column in zip(*cells, strict=True)]
        name = self._encodable(line(formula.lhs, self.unicode, self.notation)) + " = "
        rows = [
            f"{_FORMULA}{name if place == (len(cells) - 1) // 2 else ' ' * len(name)}"
            f"[ {'   '.join(map(str.center, row, sizes))} ]"
            for place, row in enumerate(cells)
        ]
        return rows if len(rows[0]) <= self.width else []

    def _broken(self, formula: Expr) -> list[str]:
        text = self._encodable(line(formula, self.unicode, self.notation))
        depths = list(accumulate((c in "([{") - (c in ")]}") for c in text))
        # The cost of a break: its depth in brackets first, then how tightly its operator binds.
        costs: dict[int, int] = {}
        for cost, pattern in enumerate([r" (?=[=<>≤≥≠⇒⇔])|(?<=;) ", r" (?=[+-] )|(?<=,) ", r"(?<!\^)[·*/]"]):
            costs |= {m.start(): 2 * depths[m.start()] + cost for m in re.finditer(pattern, text)}
        rows: list[str] = []
        start, margin = 0, _FORMULA
        while len(text) - start > (room := self.width - len(margin)):
            places = [place for place in range(start + room // 3, start + room + 1) if place in costs]
            end = min(places, key=lambda place: (costs[place], -place), default=start + room)
            rows.append(margin + text[start:end].strip())
            start, margin = end, _CONTINUED
        return [*rows, margin + text[start:].strip()]
