"""The items that an audit tests in a paper, and the findings that come of testing them."""

from __future__ import annotations

import csv
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from importlib.resources import files
from typing import Any, Literal, NamedTuple

from derive.global_precision import ThreadSafe
from derive.values import exact

Verdict = Literal["confirmed", "not confirmed"]


class Result(NamedTuple):
    """The outcome of testing one printed formula, statement or number."""

    holds: bool
    """Whether it holds as printed."""
    derived: str
    """What the toolkit derived or computed."""
    evidence: str
    """What was run, and what it showed."""
    correction_holds: bool = False
    """Whether the item's correction passed the same test."""


class Item(NamedTuple):
    """Something that a paper prints, and how to test it. A ``correction`` marks a known erratum."""

    place: str
    printed: str
    run: Callable[[], Result]
    correction: str = ""


@dataclass(frozen=True)
class Finding(ThreadSafe):
    """One formula, statement or table entry, as printed in the copy consulted and as found.

    Attributes:
        paper: The paper's key, such as ``"erlang"``.
        place: Where the paper has it.
        printed: What the paper prints.
        derived: What the toolkit derived or computed.
        verdict: ``"confirmed"`` or ``"not confirmed"``.
        correction: What holds instead, if the printed version does not and a correction does.
        evidence: What was run, and what it showed.
        documented: Whether the errata expect this: it holds, or else it fails and its correction holds.
    """

    paper: str
    place: str
    printed: str
    derived: str
    verdict: Verdict
    correction: str
    evidence: str
    documented: bool

    @property
    def confirmed(self) -> bool:
        """Whether it holds as printed."""
        return self.verdict == "confirmed"


def examine(paper: str, item: Item) -> Finding:
    """Test an item. The verdict depends on the test alone, and not on whether an erratum is expected."""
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


def close(found: complex, right: complex) -> bool:
    """Say whether two floats from different methods agree to 9 digits."""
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
