"""Displayed equations, derivations and whole documents in LaTeX."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import groupby

from derive.output.entries import Entry
from derive.output.escaping import escape, prose
from derive.output.layout import Lines, lay_out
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


def equations(statement: Expr, *, numbered: bool = True, ems: float = FRAGMENT_EMS) -> str:
    """Return a formula, or a ``Tuple`` of them, as displays that fit a width of ``ems``."""
    formulas, definitions = lay_out(statement, ems)
    where = ["where", _displays(definitions, numbered=False)] if definitions else []
    return "\n".join([_displays(formulas, numbered), *where])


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


def document(title: str, body: str) -> str:
    """Return a whole document for pdflatex. ``title`` is plain text and ``body`` is LaTeX."""
    heading = f"\\begin{{center}}\\Large {prose(title, _breakable)}\\end{{center}}"
    return f"{_PREAMBLE}\\begin{{document}}\n{heading}\n\n{body}\n\\end{{document}}\n"


def _breakable(text: str) -> str:
    """Escape text, and let a line end within any word that is too long to hyphenate."""
    return r"\allowbreak{}".join(
        map(escape, re.sub(r"\S{20}(?=\S)", "\\g<0>\0", text.replace("\0", " ")).split("\0"))
    )


def derivation(title: str, model: str, entries: Iterable[Entry], *, fragment: bool) -> str:
    """Return the steps with numbered equations, sources and statuses."""
    ems = FRAGMENT_EMS if fragment else DOCUMENT_EMS
    steps = "\n\n".join(step(entry, ems, number) for number, entry in enumerate(entries, 1))
    if fragment:
        return f"% Needs the packages amsmath and amssymb.\n{steps}\n"
    return document(title, f"\\begin{{center}}\\small {_breakable(model)}\\end{{center}}\n\n{steps}")


def step(entry: Entry, ems: float = FRAGMENT_EMS, number: int | None = None) -> str:
    """Return one step."""
    heading = entry.heading if number is None else f"{number}. {entry.heading}"
    status = f"\\textbf{{{escape(entry.status.title())}}}: {prose(entry.evidence, _breakable)}"
    source = f" Source: {prose(entry.source.rstrip('.'), _breakable)}." if entry.source else ""
    return "\n".join(
        [
            f"\\subsection*{{\\raggedright {_breakable(heading)}}}",
            f"{{\\sloppy {prose(entry.reason, _breakable)}",
            equations(entry.statement, ems=ems),
            f"\\par}}\\nopagebreak{{\\footnotesize\\raggedright {status}{source}\\par}}",
        ]
    )
