"""``audit``: run the items of the papers, and lay out the findings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

from derive.errors import InputError, suggestion
from numeric.audits import coxian, erlang, gi_erlang, shortest_delay, structured
from numeric.audits.findings import Finding, Item, examine
from numeric.display import Table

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
class Audit:
    """The findings on one paper or on all, in the papers' order."""

    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        """Whether the findings are the documented ones."""
        return not self.surprises

    @property
    def errata(self) -> tuple[Finding, ...]:
        """The findings that are not confirmed."""
        return tuple(finding for finding in self if not finding.confirmed)

    @property
    def surprises(self) -> tuple[Finding, ...]:
        """The findings that differ from the documented ones."""
        return tuple(finding for finding in self if not finding.documented)

    @property
    def conclusion(self) -> str:
        """One line that sums up the findings."""
        counts = f"{len(self) - len(self.errata)} confirmed, {len(self.errata)} not confirmed"
        return f"{counts}; " + (
            "all as documented" if self.ok else f"{len(self.surprises)} NOT as documented"
        )

    def by_paper(self) -> dict[str, Audit]:
        """Return the findings on each paper, by key."""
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
        """Return the audit in the types that JSON has."""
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
    """Return what there is to test in a paper. Nothing is run yet."""
    if not isinstance(paper, str) or paper not in PAPERS:
        hint = suggestion(str(paper), PAPERS)
        raise InputError(f"there is no paper {paper!r}: the papers are {', '.join(PAPERS)}.{hint}")
    return list(_ITEMS[paper]())


def audit(paper: str | None = None, *, progress: Callable[[int, int, str], object] | None = None) -> Audit:
    """Set a paper's formulas and tables, or those of all five, beside what the toolkit finds now.

    ``progress(done, total, name)`` is called before each item.
    """
    plan = [(key, item) for key in (PAPERS if paper is None else [paper]) for item in items(key)]
    findings = []
    for done, (key, item) in enumerate(plan):
        if progress:
            progress(done, len(plan), f"{key}: {item.place}")
        findings.append(examine(key, item))
    return Audit(tuple(findings))
