"""Formulas and derivations as Markdown with mathematics, which notebooks typeset."""

from __future__ import annotations

from collections.abc import Iterable

from derive.output.entries import Entry
from derive.output.escaping import markdown, prose
from derive.output.layout import Lines, lay_out
from derive.values import Expr

NOTEBOOK_EMS = 44.0


def equations(statement: Expr) -> str:
    """Return a formula, or a ``Tuple`` of them, as displays that fit a notebook's page."""
    formulas, definitions = lay_out(statement, NOTEBOOK_EMS)
    where = ["where", *map(_display, definitions)] if definitions else []
    return "\n\n".join([*map(_display, formulas), *where])


def _display(lines: Lines) -> str:
    body = r" \\ ".join(lines)
    return f"$${body}$$" if len(lines) == 1 else rf"$$\begin{{aligned}} {body} \end{{aligned}}$$"


def step(entry: Entry, number: int | None = None) -> str:
    """Return one step."""
    heading = entry.heading if number is None else f"{number}. {entry.heading}"
    source = f" Source: {prose(entry.source.rstrip('.'), markdown)}." if entry.source else ""
    status = f"**{entry.status.title()}**: {prose(entry.evidence, markdown)}{source}"
    opening = f"**{markdown(heading)}.** {prose(entry.reason, markdown)}"
    return "\n\n".join([opening, equations(entry.statement), f"> {status}"])


def derivation(title: str, model: str, entries: Iterable[Entry]) -> str:
    """Return the steps under a heading."""
    steps = (step(entry, number) for number, entry in enumerate(entries, 1))
    return "\n\n".join([f"### {prose(title, markdown)}", markdown(model), *steps])
