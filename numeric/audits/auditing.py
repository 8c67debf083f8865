"""``audit``: run the items of the papers, and lay out the findings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from derive.errors import InputError, suggestion
from derive.global_precision import ThreadSafe, thread_safe
from numeric.audits import coxian, erlang, gi_erlang, shortest_delay, structured
from numeric.audits.findings import Finding, Item, examine
from numeric.display import Table
from numeric.progress import Progress, progress_bar

PAPERS = {
    "erlang": "Adan, van de Waarsenburg and Wessels (1992), Analysing E_k/E_r/c queues",
    "coxian": "Bertsimas (1987), An analytic approach to a general class of G/G/s queueing systems",
    "gi-erlang": "Shanbhag (1965), A note on queueing systems with Erlangian service time distributions",
    "structured": "Selen, Adan and van Leeuwaarden, Product-form solutions for a class of structured "
    "multi-dimensional Markov processes",
    "shortest-delay": "Adan and Wessels (1993), Shortest expected delay routing for Erlang servers",
}
"""The papers that can be audited, by key."""

_ITEMS = {
    "erlang": erlang.items,
    "coxian": coxian.items,
    "gi-erlang": gi_erlang.items,
    "structured": structured.items,
    "shortest-delay": shortest_delay.items,
}

CAVEAT = "Everything is as printed in the copy consulted: some slips may be scanning damage."

_HEADINGS = ("place", "verdict", "as printed", "derived or computed", "correction", "evidence")


@dataclass(frozen=True, repr=False)
class Audit(ThreadSafe):
    """The findings on one paper or on all, in the papers' order. ``audit`` returns it.

    It can be iterated and indexed like its ``findings``, prints as a report, and is true if it is ``ok``.

    Attributes:
        findings: One ``Finding`` for each formula, statement or table entry that was tested.
    """

    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        """Whether every finding agrees with the documented errata."""
        return not self.surprises

    @property
    def errata(self) -> tuple[Finding, ...]:
        """The findings on what does not hold as printed."""
        return tuple(finding for finding in self if not finding.confirmed)

    @property
    def surprises(self) -> tuple[Finding, ...]:
        """The findings that disagree with the documented errata."""
        return tuple(finding for finding in self if not finding.documented)

    @property
    def conclusion(self) -> str:
        """One line that sums up the findings."""
        counts = f"{len(self) - len(self.errata)} confirmed, {len(self.errata)} not confirmed"
        return f"{counts}; " + (
            "all as documented" if self.ok else f"{len(self.surprises)} NOT as documented"
        )

    def by_paper(self) -> dict[str, Audit]:
        """Return an ``Audit`` for each paper that has findings, under its key, such as ``"erlang"``."""
        papers = dict.fromkeys(finding.paper for finding in self)
        return {paper: Audit(tuple(f for f in self if f.paper == paper)) for paper in papers}

    def __bool__(self) -> bool:
        return self.ok

    def __len__(self) -> int:
        return len(self.findings)

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    def __getitem__(self, index: int) -> Finding:
        return self.findings[index]

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for JSON, with the keys ``ok``, ``caveat``, ``papers`` and ``findings``."""
        return {
            "ok": self.ok,
            "caveat": CAVEAT,
            "papers": {paper: PAPERS[paper] for paper in self.by_paper()},
            "findings": [asdict(finding) for finding in self],
        }

    def __repr__(self) -> str:
        lines = [CAVEAT]
        for paper, part in self.by_paper().items():
            lines += ["", PAPERS[paper], *(line for finding in part for line in _lines(finding))]
        return "\n".join([*lines, "", self.conclusion])

    def _repr_html_(self) -> str:
        tables = (
            Table(f"{PAPERS[paper]}: {part.conclusion}", _HEADINGS, [_cells(f) for f in part]).html()
            for paper, part in self.by_paper().items()
        )
        return f"<p>{CAVEAT}</p>{''.join(tables)}"


def _cells(f: Finding) -> tuple[str, ...]:
    verdict = f.verdict if f.documented else f"{f.verdict} (NOT as documented)"
    return f.place, verdict, f.printed, f.derived, f.correction, f.evidence


def _lines(finding: Finding) -> list[str]:
    place, verdict, *cells = _cells(finding)
    if finding.confirmed and len(finding.printed + finding.derived) < 40:
        return [f"  {place}: {verdict}; printed {finding.printed}, found {finding.derived}"]
    details = (f"      {name}: {cell}" for name, cell in zip(_HEADINGS[2:], cells, strict=True) if cell)
    return [f"  {place}: {verdict}", *details]


def items(paper: str) -> list[Item]:
    """Return the formulas, statements and table entries of a paper, each with a test that is not yet run."""
    if not isinstance(paper, str) or paper not in PAPERS:
        hint = suggestion(str(paper), PAPERS)
        raise InputError(f"there is no paper {paper!r}: the papers are {', '.join(PAPERS)}.{hint}")
    return list(_ITEMS[paper]())


@thread_safe
def audit(paper: str | None = None, *, progress: Progress | bool | None = None) -> Audit:
    """Compare a paper's printed formulas and tables with what the toolkit derives and computes.

    Args:
        paper: ``"erlang"``, ``"coxian"``, ``"gi-erlang"``, ``"structured"`` or ``"shortest-delay"``.
            Without it, all five are audited.
        progress: A function that is called before each item, with the number of items done, their total
            and the item's name; or whether to show progress, which by default appears after a second.

    Returns:
        The findings. Each says whether something holds as printed, and gives the correction if it does not.

    Raises:
        InputError: If there is no such paper.

    Example:
        >>> found = audit("gi-erlang")
        >>> found.ok, [finding.place for finding in found.errata]
        (True, ['Section 1, (iii)', 'After (3.2) and (4.13)', '(4.13)'])
    """
    plan = [(key, item) for key in (PAPERS if paper is None else [paper]) for item in items(key)]
    findings = []
    with progress_bar("audit", progress) as report:
        for done, (key, item) in enumerate(plan):
            report(done, len(plan), f"{key}: {item.place}")
            findings.append(examine(key, item))
    return Audit(tuple(findings))
