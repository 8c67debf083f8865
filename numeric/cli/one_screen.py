"""The parts of ``productform verify`` in brief: the equation, the digits of agreement, and what is amiss."""

from __future__ import annotations

import shutil
import textwrap
from collections import defaultdict

from derive.output.terminal import Terminal
from derive.papers.wording import Use, in_sentence, in_statement
from derive.steps import Meaning, Step
from numeric.crosscheck.report import SOURCES, Check, Report
from numeric.display import Table

_WIDTH, _HEIGHT = 80, 30
_MOST_LINES_OF_A_MODEL, _MOST_LINES_OF_AN_EQUATION = 2, 5
_COMPARISONS = {
    "roots": "roots, with mpmath",
    "chain": "measures, with the chain",
    "enclosure": "measures, with proved bounds",
}


def _width() -> int:
    return max(min(shutil.get_terminal_size().columns, _WIDTH), 30)


def wrapped(text: str, most: int | None = None) -> str:
    """Break a paragraph into lines, of which the later ones are indented."""
    return textwrap.fill(
        text, _width(), subsequent_indent="  ", break_on_hyphens=False, max_lines=most, placeholder=" ..."
    )


def screen(*parts: str) -> str:
    """Put the parts under each other, with blank lines between them if those fit a screen too."""
    spaced = "\n\n".join(parts)
    return spaced if spaced.count("\n") < _HEIGHT else "\n".join(parts)


def unit(sentence: str) -> str:
    """Write the sentence on the unit of time. If it needs two lines, they part after its colon."""
    opening, colon, rates = sentence.partition(": ")
    return (
        wrapped(sentence)
        if len(sentence) <= _width() or not colon
        else f"{opening}:\n{wrapped(f'  {rates}')}"
    )


def measures(table: Table) -> str:
    """Write the table of measures, under as much of the model's text as fits two lines."""
    return table._replace(caption=wrapped(table.caption, _MOST_LINES_OF_A_MODEL)).text()


def _letters(step: Step) -> list[Meaning]:
    """Return the meanings of a step's letters, without those that only its reason needs."""
    printed = (step.statement if step.shown is None else step.shown, *step.conditions)
    unused = {use.head for use in in_sentence(step.reason)}
    unused -= {use.head for statement in printed for use in in_statement(statement)}
    while True:
        kept = [x for x in step.symbols if Use.of(x.symbol).head not in unused]
        needed = {use.head for x in kept for use in (*in_sentence(x.words), *in_statement(x.symbol))}
        if unused.isdisjoint(needed):
            return kept
        unused -= needed


def equation(step: Step | str) -> str:
    """Write the characteristic equation and what its letters stand for, or why there is none."""
    if isinstance(step, str):
        return wrapped(step)
    entry, notation = step._in_brief(_letters(step))
    terminal = Terminal.of(_width(), None, notation)
    heading, formula = f"Characteristic equation  [{entry.status}]", terminal.equations(entry.statement)
    if (count := formula.count("\n") + 1) > _MOST_LINES_OF_AN_EQUATION:
        return f"{heading}\n  It takes {count} lines, which --details shows."
    return "\n".join([heading, formula, *terminal.words(entry.legend, "  ")])


def _digits(check: Check | None) -> str:
    if check is None:
        return "not compared"
    if check.status == "skipped" or check.digits is None:
        return check.status.replace("failed", "FAILED")
    return f"{int(check.digits)}{', FAILED' if check.status == 'failed' else ''}"


def agreement(report: Report) -> str:
    """Write the digits that the worst root, and the worst measure, share with each independent method."""
    checks = {check.name: check for check in report}
    rows = [
        (words, _digits(checks.get(f"{name}, default")), _digits(checks.get(name)))
        for name, words in _COMPARISONS.items()
        if name in checks or f"{name}, default" in checks
    ]
    headings = ("comparison", "the solution above", f"a {report.digits}-digit solution")
    return Table("Digits of agreement, at the least", headings, rows).text()


def reservations(report: Report) -> list[str]:
    """Name each failed or skipped check with its reason, and say if the chain came from ``process()``."""
    names = defaultdict(list)
    for status, word in (("failed", "FAILED"), ("skipped", "Skipped")):
        for check in (check for check in report if check.status == status):
            names[word, check.detail].append(repr(check.name))
    lines = [f"{word} {', '.join(some)}: {why.rstrip('.')}." for (word, why), some in names.items()]
    if report.transitions != "own":
        lines.append(SOURCES[report.transitions])
    return list(map(wrapped, lines))
