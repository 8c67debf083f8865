"""What a paper's module lists, and what comes of running it."""

from __future__ import annotations

import csv
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from importlib.resources import files
from typing import Any, Literal, NamedTuple

from derive.values import exact

Verdict = Literal["confirmed", "not confirmed"]


class Result(NamedTuple):
    """What a run made of something printed."""

    holds: bool
    """Whether it holds as printed."""
    derived: str
    """What the toolkit derived or computed."""
    evidence: str
    """What was run, and what it showed."""
    correction_holds: bool = False
    """Whether the run bore out the item's correction."""


class Item(NamedTuple):
    """Something that a paper prints, and how to test it. A ``correction`` marks a known erratum."""

    place: str
    printed: str
    run: Callable[[], Result]
    correction: str = ""


@dataclass(frozen=True)
class Finding:
    """One formula, statement or table entry, as printed in the copy consulted and as found."""

    paper: str
    place: str
    printed: str
    derived: str
    verdict: Verdict
    correction: str
    evidence: str
    documented: bool
    """Whether this is what the errata say: it holds, or else it fails and its correction holds."""

    @property
    def confirmed(self) -> bool:
        """Whether it holds as printed."""
        return self.verdict == "confirmed"


def examine(paper: str, item: Item) -> Finding:
    """Run an item. The verdict comes from the run alone."""
    result = item.run()
    corrected = not result.holds and result.correction_holds and item.correction != ""
    return Finding(
        paper,
        item.place,
        item.printed,
        result.derived,
        "confirmed" if result.holds else "not confirmed",
        item.correction if corrected else "",
        result.evidence,
        bool(corrected if item.correction else result.holds),
    )


def close(found: Any, right: Any) -> bool:
    """Say whether two numbers from different methods in floats are the same."""
    return bool(abs(found - right) <= 1e-9 * abs(right))


def last_place(printed: str) -> Decimal:
    """Return one unit in the last place of a printed number."""
    return Decimal(1).scaleb(int(Decimal(printed).as_tuple().exponent))


def table(name: str) -> list[dict[str, str]]:
    """Return the rows of one of the tables that ship in this package."""
    text = (files("numeric.audits") / "tables" / f"{name}.csv").read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))


def table_entry(place: str, printed: str, compute: Callable[[], Any], how: str, correction: str = "") -> Item:
    """Return the item for a printed number, which holds if it is within a unit of its last place.

    A whole number is a count, and must be exact. ``correction`` is the right number, as text.
    """

    def units_off(text: str, value: Any) -> float:
        return float(abs(exact(Decimal(text)) - exact(value)) / exact(last_place(text)))

    def matches(text: str, value: Any) -> bool:
        return units_off(text, value) <= (0 if text.isdigit() else 1)

    def run() -> Result:
        value = compute()
        evidence = f"{how}; off by {units_off(printed, value):.3g} in the last printed place"
        corrected = correction != "" and matches(correction, value)
        return Result(matches(printed, value), f"{float(value):.10g}", evidence, corrected)

    return Item(place, printed, run, correction)
