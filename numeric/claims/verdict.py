"""What ``check`` returns."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Context, Inexact
from typing import Any, Literal

import mpmath

from derive.global_precision import ThreadSafe
from derive.record import to_text
from derive.values import Expr
from numeric.claims.typeset import in_symbols

Status = Literal["proved", "holds numerically", "refuted"]


_LONGEST_DECIMAL = 100


def _decimal(value: Expr, digits: int | None = None) -> str:
    """Write a number exactly, as a decimal if it is a short one, or round it to ``digits``.

    A number next to 1 is written by its distance from 1, as in ``1 - 1e-20``, which model text reads back.
    """
    if not value.is_Rational:
        return to_text(value)
    if value.is_Integer and abs(value) < 10**9:
        return str(value)
    if 0 < abs(value - 1) < (1e-4 if digits else 1e-12):
        distance = _decimal(abs(value - 1), digits)
        return f"1 {'-' if value < 1 else '+'} {distance}"
    context = Context(prec=digits + 2 if digits and 0.99 < value < 1.01 else digits or _LONGEST_DECIMAL)
    rounded = context.divide(value.p, value.q).normalize(context)
    if not digits and context.flags[Inexact]:
        return str(value)
    return f"{rounded:f}" if -5 < rounded.adjusted() < 9 else f"{rounded:e}".replace("e+", "e")


def where(point: Mapping[str, Expr] | Mapping[Expr, Expr]) -> str:
    """Write a point as ``rho = 0.9, t = 2``."""
    return ", ".join(f"{getattr(name, 'name', name)} = {_decimal(value)}" for name, value in point.items())


def between(low: Expr, high: Expr | None) -> str:
    """Write a range as ``from 0.1 to 0.9``."""
    if low == high:
        return f"= {_decimal(low)}"
    return f"from {_decimal(low)} {'on' if high is None or high.is_infinite else f'to {_decimal(high)}'}"


def counted(number: int, noun: str) -> str:
    """Write ``1 point`` or ``2 points``."""
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


@dataclass(frozen=True, repr=False)
class Verdict(ThreadSafe):
    """What ``check`` found. A verdict is true as a condition exactly when the claim ``holds``.

    Example:
        >>> from numeric import check
        >>> verdict = check("M/M/1", "mean_wait < 5")
        >>> verdict.status, verdict.counterexample, float(verdict.left)
        ('refuted', {'rho': 9/10}, 9.0)
    """

    claim: str
    status: Status
    points: int
    """How many drawn points were evaluated to ``digits`` and decided."""
    digits: int
    skipped: int = 0
    """How many could not be. They count neither for the claim nor against it."""
    counterexample: dict[str, Expr] | None = None
    """Exact values by name, at which the sides are ``left`` and ``right``. Empty if there are no symbols."""
    left: mpmath.mpf | mpmath.mpc | None = None
    right: mpmath.mpf | mpmath.mpc | None = None
    worst_error: float | None = None
    """For a refuted equality: the largest error, relative to the side with the model's quantities."""
    worst_point: dict[str, Expr] | None = None
    notes: tuple[str, ...] = ()
    searched: int = 0
    """At how many further points the search found the claim to hold."""
    ranges: dict[str, tuple[Expr, Expr]] | None = None
    """The least and the greatest value of each symbol, and of the load, over all the points decided.

    The extremes of different symbols need not have been tried together.
    """
    other_end: dict[str, Expr] | None = None
    """For a claim refuted by a change of sign: the sides are equal between ``counterexample`` and here."""

    proved_on: dict[str, tuple[tuple[Expr, Expr], ...]] | None = None
    """The intervals of the one real symbol on which Taylor models prove the claim, whatever the ``status``.

    They hold their ends, apart from an end of the model's own range, such as the loads 0 and 1.
    """
    confirmed: bool = False
    """Whether enclosures prove that the claim fails at the ``counterexample``, or the change of sign."""

    @property
    def holds(self) -> bool:
        """Whether the claim was proved or holds numerically."""
        return self.status != "refuted"

    def __bool__(self) -> bool:
        return self.holds

    def _sides(self, least: int = 12) -> list[str]:
        """Write both values, with enough digits to tell them apart."""
        assert self.left is not None and self.right is not None
        gap, size = abs(self.left - self.right), max(abs(self.left), abs(self.right))
        digits = max(least, 3 + int(mpmath.log10(size / gap))) if gap else least
        return [str(mpmath.nstr(side, digits)) for side in (self.left, self.right)]

    def _rows(self) -> list[tuple[str, str]]:
        rows = []
        if self.counterexample is not None:
            if self.other_end:
                ends = f"between {where(self.counterexample)} and {where(self.other_end)}"
                rows.append(("counterexample", ends))
            elif self.counterexample:
                rows.append(("counterexample", where(self.counterexample)))
            rows += zip(("left side", "right side"), self._sides(), strict=True)
        if self.worst_error is not None:
            at = f" at {where(self.worst_point)}" if self.worst_point else ""
            rows.append(("worst relative error", f"{self.worst_error:.3g}{at}"))
        if self.confirmed:
            rows.append(("confirmed", "by enclosures"))
        for name, intervals in (self.proved_on or {}).items():
            spans = (between(low, high) for low, high in intervals)
            rows.append(("proved for", f"{name} {', and '.join(spans)}"))
        if self.points:
            rows.append(("evaluated", f"at {counted(self.points, 'point')}, to {self.digits} digits"))
        if self.searched:
            rows.append(("searched", counted(self.searched, "more point")))
        if self.ranges and self.points + self.searched > 1:
            spans = (
                f"{name} from {_decimal(a, 2)} to {_decimal(b, 2)}" for name, (a, b) in self.ranges.items()
            )
            rows.append(("ranges tried", ", ".join(spans)))
        return rows

    def __repr__(self) -> str:
        rows = (f"  {name}: {value}" for name, value in self._rows())
        notes = (textwrap.fill(note, 100, initial_indent="  ", subsequent_indent="  ") for note in self.notes)
        return "\n".join([f"{self.status}: {self.claim}", *rows, *notes])

    def _repr_html_(self) -> str:
        cell = '<td style="text-align: left">{}</td>'.format
        rows = "".join(f"<tr>{cell(name)}{cell(html.escape(value))}</tr>" for name, value in self._rows())
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        claim, legend = in_symbols(self.claim)
        heading = (
            f'<p><strong>{self.status}</strong>: <span title="{html.escape(self.claim)}">{claim}</span></p>'
        )
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{heading}<table>{rows}</table>{notes}{legend}</div>'
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain data for JSON. Exact and long numbers are text."""

        def point(values: dict[str, Expr] | None) -> dict[str, str] | None:
            return None if values is None else {name: str(value) for name, value in values.items()}

        left, right = (None, None) if self.counterexample is None else self._sides(self.digits)
        worst = self.worst_error
        return {
            **{
                name: getattr(self, name)
                for name in ("claim", "status", "holds", "points", "digits", "skipped")
            },
            "counterexample": point(self.counterexample),
            "left": left,
            "right": right,
            "worst_error": "inf" if worst == float("inf") else worst,
            "worst_point": point(self.worst_point),
            "notes": list(self.notes),
            "searched": self.searched,
            "ranges": {name: list(map(str, ends)) for name, ends in (self.ranges or {}).items()},
            "other_end": point(self.other_end),
            "proved_on": {
                name: [list(map(str, ends)) for ends in intervals]
                for name, intervals in (self.proved_on or {}).items()
            },
            "confirmed": self.confirmed,
        }
