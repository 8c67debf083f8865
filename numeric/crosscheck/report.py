"""What ``verify`` returns, and its views."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple

from derive.errors import suggestion
from derive.models.base import Model
from numeric.display import Table, abridged
from numeric.solution import Solution

Status = Literal["passed", "failed", "skipped"]

_SUPPORTING = ("root count", "terms", "terms, default", "default digits")
"""These compare no digit with another method, so they cannot bear out a solution by themselves."""


class Outcome(NamedTuple):
    """What came of running a check."""

    status: Status
    digits: float | None
    detail: str


@dataclass(frozen=True)
class Check:
    """One check. ``digits`` is its worst agreement, or ``None`` if it compared no real numbers."""

    name: str
    status: Status
    digits: float | None
    detail: str


@dataclass(frozen=True, repr=False)
class Report:
    """The checks of one model, indexed by place or by name."""

    model: Model
    digits: int
    """The digits of the finer of the two solutions that were checked."""
    checks: tuple[Check, ...]
    solution: Solution = field(compare=False)
    """The default solution, which was checked too."""

    @property
    def ok(self) -> bool:
        """Whether no check failed, and another method bore out some of the solution's digits."""
        passed = (check for check in self if check.status == "passed")
        return not self._count("failed") and any(check.name not in _SUPPORTING for check in passed)

    @property
    def complete(self) -> bool:
        """Whether every check was run and could decide."""
        return not self._count("skipped")

    @property
    def conclusion(self) -> str:
        """One line that sums up the checks."""
        counts = (f"{self._count(s)} {s}" for s in ("passed", "failed", "skipped") if self._count(s))
        word = "ok" if self.ok else "FAILED" if self._count("failed") else "not verified"
        return f"{word}: {', '.join(counts)}"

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
        return [(c.name, c.status, "" if c.digits is None else f"{c.digits:.1f}", c.detail) for c in self]

    def to_dict(self) -> dict[str, Any]:
        """Return the report in the types that JSON has."""
        return {
            "model": repr(self.model),
            "ok": self.ok,
            "complete": self.complete,
            "digits": self.digits,
            "checks": [asdict(check) for check in self],
        }

    def _table(self) -> Table:
        return Table(abridged(self.model), ("check", "result", "digits", "detail"), self.rows())

    def __repr__(self) -> str:
        return f"{self._table().text()}\n{self.conclusion}"

    def _repr_html_(self) -> str:
        return f"{self._table().html()}<p>{self.conclusion}</p>"
