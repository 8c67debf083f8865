"""What ``verify`` returns, and its views."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from html import escape
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from derive.errors import suggestion
from derive.global_precision import ThreadSafe
from derive.models.base import Model
from numeric.display import Table, abridged
from numeric.solution import Solution

Status = Literal["passed", "failed", "skipped"]

SOURCES = {
    "own": "The cross-check used its own transitions for this model, and not those of process().",
    "process": "The cross-check took the transitions from the model's process(), as the solver did.",
}


class Outcome(NamedTuple):
    """What came of running a check."""

    status: Status
    digits: float | None
    detail: str
    measures: Mapping[str, Outcome] = MappingProxyType({})
    """What came of comparing single measures with an independent method, by their names."""


@dataclass(frozen=True)
class Check:
    """One check.

    Attributes:
        name: Its name, which ends in ", default" if it checks the default solution.
        status: "passed", "failed", or "skipped" if it could not tell right from wrong.
        digits: Its worst agreement, or None if it compared no real numbers.
        detail: What it compared, what disagreed, or why it was skipped.
    """

    name: str
    status: Status
    digits: float | None
    detail: str


@dataclass(frozen=True)
class Measure:
    """The evidence for one measure of the default solution.

    Attributes:
        name: The measure, such as "mean_wait" or "wait.sf(2)".
        status: "passed", "failed", or "skipped" if no independent method could decide it.
        digits: The digits to which it agrees with that method, or None if it was skipped.
        check: The name of the check that compared it, or None if it was skipped.
        detail: The method, the disagreement, or why it was skipped.
    """

    name: str
    status: Status
    digits: float | None
    check: str | None
    detail: str


@dataclass(frozen=True, repr=False)
class Report(ThreadSafe):
    """The checks of one model. A report is true if it is ``ok``, and gives its checks by place or by name.

    Attributes:
        model: The model, with numbers for its symbols.
        digits: The digits of the finer of the two solutions that were checked.
        checks: Each ``Check``, in the order in which they were run.
        solution: The default solution, which was checked too.
        measures: A ``Measure`` for each entry of the solution's summary, and each quantity asked for.
        transitions: "own" if the cross-check used its own transitions for a built-in model, and "process"
            if it took them from the model's description. A fault in the description then goes unseen.

    Example:
        >>> from numeric import verify
        >>> report = verify("M/M/1", {"rho": 0.5}, digits=15)
        >>> report.ok, report.transitions, report["balance"].status
        (True, 'own', 'passed')
        >>> [(measure.name, measure.check) for measure in report.measures[:2]]
        [('load', 'load, default'), ('prob_empty', 'chain, default')]
    """

    model: Model
    digits: int
    checks: tuple[Check, ...]
    solution: Solution = field(compare=False)
    measures: tuple[Measure, ...] = ()
    transitions: Literal["own", "process"] = "own"

    @property
    def ok(self) -> bool:
        """Whether each of the ``measures`` agreed with an independent method, and no check failed."""
        return {measure.status for measure in self.measures} == {"passed"} and not self._count("failed")

    @property
    def complete(self) -> bool:
        """Whether every check was run and could decide."""
        return not self._count("skipped")

    @property
    def conclusion(self) -> str:
        """One line that counts the checks and, unless all is ``ok``, says what is not verified and why."""
        counts = ", ".join(f"{n} {s}" for s in ("passed", "failed", "skipped") if (n := self._count(s)))
        if self.ok:
            return f"ok: {counts}"
        names = defaultdict(list)
        for measure in self.measures:
            if measure.status == "failed":
                names["an independent method disagrees"].append(measure.name)
            elif measure.status == "skipped":
                names[measure.detail].append(measure.name)
        reasons = [f"{', '.join(some)} ({why})" for why, some in names.items()]
        if failed := [repr(check.name) for check in self if check.status == "failed"]:
            reasons.append(f"{' and '.join(failed)} failed")
            return f"FAILED: {counts}; not verified: {'; '.join(reasons)}"
        return f"not verified: {'; '.join(reasons) or 'no measure was compared'}; {counts}"

    def _count(self, status: str) -> int:
        return sum(check.status == status for check in self.checks)

    def __bool__(self) -> bool:
        return self.ok

    def __len__(self) -> int:
        return len(self.checks)

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __getitem__(self, key: int | str) -> Check:
        if not isinstance(key, str):
            return self.checks[key]
        by_name = {check.name: check for check in self.checks}
        if key not in by_name:
            raise KeyError(f"there is no check {key!r}.{suggestion(key, by_name)}")
        return by_name[key]

    def rows(self) -> list[tuple[str, str, str, str]]:
        """Return the name, status, digits and detail of each check, as text."""
        return [(check.name, check.status, _written(check.digits), check.detail) for check in self]

    def to_dict(self) -> dict[str, Any]:
        """Return the report in the types that JSON has."""
        return {
            "model": repr(self.model),
            "ok": self.ok,
            "complete": self.complete,
            "conclusion": self.conclusion,
            "digits": self.digits,
            "transitions": self.transitions,
            "checks": [asdict(check) for check in self],
            "measures": [asdict(measure) for measure in self.measures],
        }

    def __repr__(self) -> str:
        return "\n".join([*evidence(self, abridged(self.model)), self.conclusion])

    def _repr_html_(self) -> str:
        checks, measures = _tables(self, "Checks")
        caption = f"Measures of {abridged(self.model)}, against independent methods"
        names = [measure.name for measure in self.measures]
        tables = measures._replace(caption=caption, model=self.model, names=names).html() + checks.html()
        return f"{tables}<p>{escape(SOURCES[self.transitions])}</p><p>{escape(self.conclusion)}</p>"


def _written(digits: float | None) -> str:
    return "" if digits is None else f"{digits:.1f}"


def _tables(report: Report, caption: str) -> list[Table]:
    measures = [(m.name, m.status, _written(m.digits), m.check or "") for m in report.measures]
    return [
        Table(caption, ("check", "result", "digits", "detail"), report.rows()),
        Table("Measures against independent methods", ("measure", "result", "digits", "check"), measures),
    ]


def evidence(report: Report, caption: str) -> list[str]:
    """Return as text the table of checks, the table of measures, and where the transitions came from."""
    return [*(table.text() for table in _tables(report, caption)), SOURCES[report.transitions]]
