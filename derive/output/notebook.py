"""Formulas and derivations as Markdown with mathematics, which notebooks typeset."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from derive.output import sentences
from derive.output.entries import Entry
from derive.output.escaping import markdown
from derive.output.layout import Lines, lay_out, punctuated
from derive.output.notation import TYPED, Notation, Sentence
from derive.values import Expr

NOTEBOOK_EMS = 44.0


def equations(
    statement: Expr, notation: Notation = TYPED, *, fresh: Iterator[str] | None = None, end: str = ""
) -> str:
    """Return a formula, or a ``Tuple`` of them, as displays that fit a notebook's page."""
    formulas, definitions = lay_out(statement, NOTEBOOK_EMS, notation, fresh)
    displays = list(map(_display, punctuated(formulas + definitions, end)))
    if definitions:
        displays.insert(len(formulas), "with" if end else "where")
    return "\n\n".join(displays)


def words(sentence: str | Sentence, notation: Notation = TYPED) -> str:
    """Return a sentence with its symbols set as mathematics."""
    return sentences.latex(sentence, notation, markdown)


def _display(lines: Lines) -> str:
    body = r" \\ ".join(lines)
    return f"$${body}$$" if len(lines) == 1 else rf"$$\begin{{aligned}} {body} \end{{aligned}}$$"


def step(entry: Entry, number: int | None = None, notation: Notation = TYPED) -> str:
    """Return one step."""
    heading = entry.heading if number is None else f"{number}. {entry.heading}"
    source = f" Source: {words(entry.source.rstrip('.'))}." if entry.source else ""
    status = f"**{entry.status.title()}**: {words(entry.evidence, notation)}{source}"
    opening = f"**{markdown(heading)}.** {words(entry.reason, notation)}"
    parts = [opening, equations(entry.statement, notation), words(entry.legend, notation), f"> {status}"]
    return "\n\n".join(filter(None, parts))


def derivation(
    title: str, model: str | Sentence, entries: Iterable[Entry], notation: Notation = TYPED
) -> str:
    """Return the steps under a heading."""
    steps = (step(entry, number, notation) for number, entry in enumerate(entries, 1))
    return "\n\n".join([f"### {words(title, notation)}", words(model, notation), *steps])
