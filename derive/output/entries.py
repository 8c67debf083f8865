"""The data of a derivation step that the writers of text, LaTeX and Markdown need."""

from __future__ import annotations

from typing import NamedTuple

from derive.output.notation import Sentence
from derive.values import Expr


class Entry(NamedTuple):
    """A step whose proof or check has been run."""

    name: str
    statement: Expr
    reason: str
    source: str
    status: str
    detail: str
    legend: Sentence = ()
    """What the symbols stand for, and the conditions. It follows the statement."""

    @property
    def shown(self) -> tuple[Expr | Sentence, ...]:
        """The formulas and sentences whose symbols have to be told apart."""
        return (self.reason,), self.statement, self.legend

    @property
    def heading(self) -> str:
        """The name, as words."""
        words = self.name.replace("_", " ")
        return words[:1].upper() + words[1:]

    @property
    def evidence(self) -> str:
        """What was run, as the end of a sentence."""
        return self.detail.rstrip(".") + "."
