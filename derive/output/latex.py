"""Displayed equations, derivations and whole documents in LaTeX."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import groupby

from derive.output import references, sentences
from derive.output.entries import Entry
from derive.output.escaping import escape
from derive.output.layout import Lines, lay_out, punctuated
from derive.output.notation import TYPED, Notation, Sentence
from derive.output.references import Reference
from derive.values import Expr

FRAGMENT_EMS = 32.0
"""The room for a formula beside its number in LaTeX's default article."""

DOCUMENT_EMS = 39.0
"""The room for a formula on the wider page that ``document`` sets up."""

_PREAMBLE = r"""\documentclass[11pt,a4paper]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,amssymb,booktabs,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5ex}
\setlength{\emergencystretch}{6em}
\tolerance=2000
"""


def equations(
    statement: Expr,
    notation: Notation = TYPED,
    *,
    numbered: bool = True,
    ems: float = FRAGMENT_EMS,
    fresh: Iterator[str] | None = None,
    end: str = "",
) -> str:
    """Return a formula, or a ``Tuple`` of them, as displays of at most ``ems`` that close with ``end``."""
    formulas, definitions = lay_out(statement, ems, notation, fresh)
    lines = punctuated(formulas + definitions, end)
    where = (
        ["with" if end and not numbered else "where", _displays(lines[len(formulas) :], numbered=False)]
        if definitions
        else []
    )
    return "\n".join([_displays(lines[: len(formulas)], numbered), *where])


def words(sentence: str | Sentence, notation: Notation = TYPED) -> str:
    """Return a sentence with its symbols set as mathematics."""
    return sentences.latex(sentence, notation, _breakable)


def _displays(formulas: list[Lines], numbered: bool) -> str:
    def environment(name: str, rows: list[str], separator: str) -> str:
        name += "" if numbered else "*"
        # A bracket after a line break would be read as its optional argument.
        body = f" {separator}\n".join("{}" + row if row.startswith("[") else row for row in rows)
        display = f"\\begin{{{name}}}\n{body}\n\\end{{{name}}}"
        return display if len(rows) < 6 else f"\\begingroup\\allowdisplaybreaks\n{display}\n\\endgroup"

    displays = []
    for single, run in groupby(formulas, key=lambda lines: len(lines) == 1):
        if single:
            rows = [lines[0] for lines in run]
            displays.append(environment("equation" if len(rows) == 1 else "gather", rows, r"\\"))
        else:
            displays += [environment("align", lines, r"\notag \\" if numbered else r"\\") for lines in run]
    return "\n".join(displays)


def document(
    title: str | Sentence, body: str, notation: Notation = TYPED, cited: Iterable[Reference] = ()
) -> str:
    """Return a whole document for pdflatex, which ends with its references. ``body`` is LaTeX."""
    heading = f"\\begin{{center}}\\Large {words(title, notation)}\\end{{center}}"
    items = [f"\\bibitem{{{reference.key}}} {_reference(reference)}" for reference in cited]
    ending = ["", r"\begin{thebibliography}{99}", *items, r"\end{thebibliography}"] if items else []
    return "\n".join([f"{_PREAMBLE}\\begin{{document}}", heading, "", body, *ending, "\\end{document}\n"])


def _reference(reference: Reference) -> str:
    title = sentences.latex(sentences.with_queues(reference.title), TYPED, escape, letters=False)
    return f"{escape(reference.authors)} ({reference.year}). {title}. {escape(reference.where)}."


def _breakable(text: str) -> str:
    """Escape text, and let a line end within any word that is too long to hyphenate."""
    return r"\allowbreak{}".join(
        map(escape, re.sub(r"\S{20}(?=\S)", "\\g<0>\0", text.replace("\0", " ")).split("\0"))
    )


def derivation(
    title: str, model: str | Sentence, entries: Iterable[Entry], notation: Notation = TYPED, *, fragment: bool
) -> str:
    """Return the steps with numbered equations, sources and statuses."""
    ems, entries = FRAGMENT_EMS if fragment else DOCUMENT_EMS, list(entries)
    steps = (step(entry, ems, number, notation) for number, entry in enumerate(entries, 1))
    body = "\n\n".join([f"{{\\sloppy {words(model, notation)}\\par}}", *steps])
    cited = references.cited(" ".join(f"{entry.reason} {entry.source} {entry.detail}" for entry in entries))
    if fragment:
        listed = "".join(f"% {escape(str(reference))}\n" for reference in cited)
        return f"% Needs the packages amsmath and amssymb.\n{body}\n{listed}"
    return document(title, body, notation, cited)


def step(
    entry: Entry, ems: float = FRAGMENT_EMS, number: int | None = None, notation: Notation = TYPED
) -> str:
    """Return one step."""
    heading = entry.heading if number is None else f"{number}. {entry.heading}"
    status = f"\\textbf{{{escape(entry.status.title())}}}: {words(entry.evidence, notation)}"
    source = f" Source: {words(entry.source.rstrip('.'))}." if entry.source else ""
    return "\n".join(
        [
            f"\\subsection*{{\\raggedright {_breakable(heading)}}}",
            f"{{\\sloppy {words(entry.reason, notation)}",
            equations(entry.statement, notation, ems=ems),
            f"{words(entry.legend, notation)}\\par}}"
            f"\\nopagebreak{{\\footnotesize\\raggedright {status}{source}\\par}}",
        ]
    )
