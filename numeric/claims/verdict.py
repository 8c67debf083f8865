"""What ``check`` returns."""

from __future__ import annotations

import html
import textwrap
from dataclasses import dataclass, field
from typing import Any, Literal

import mpmath

from derive.record import to_text
from derive.text.quantities import Quantity
from derive.values import Expr

Status = Literal["proved", "holds numerically", "refuted"]


def where(point: dict[str, Expr]) -> str:
    """Write a point as ``rho = 0.9, t = 2``."""
    short = {name: str(Quantity("", (value,)))[1:-1] for name, value in point.items()}
    return ", ".join(
        f"{name} = {text if point[name].is_Rational else to_text(point[name])}"
        for name, text in short.items()
    )


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether a claim ``holds``, and how that is known. It is true exactly when the claim holds."""

    claim: str
    status: Status
    points: int
    """How many points were evaluated and decided."""
    digits: int
    skipped: int = 0
    """How many could not be. They count neither for the claim nor against it."""
    counterexample: dict[str, Expr] | None = None
    """Exact values by name, at which the sides are ``left`` and ``right``. Empty if there are no symbols."""
    left: Any = None
    right: Any = None
    worst_error: float | None = None
    """For a refuted equality: the largest error, relative to the side with the model's quantities."""
    worst_point: dict[str, Expr] | None = None
    notes: tuple[str, ...] = field(default=())

    @property
    def holds(self) -> bool:
        """Whether the claim was proved or holds numerically."""
        return self.status != "refuted"

    def __bool__(self) -> bool:
        return self.holds

    def _sides(self, least: int = 12) -> list[str]:
        """Write both values, with enough digits to tell them apart."""
        gap, size = abs(self.left - self.right), max(abs(self.left), abs(self.right))
        digits = max(least, 3 + int(mpmath.log10(size / gap))) if gap else least
        return [str(mpmath.nstr(side, digits)) for side in (self.left, self.right)]

    def _rows(self) -> list[tuple[str, str]]:
        rows = []
        if self.counterexample is not None:
            rows += [("counterexample", where(self.counterexample))] * bool(self.counterexample)
            rows += zip(("left side", "right side"), self._sides(), strict=True)
        if self.worst_error is not None:
            at = f" at {where(self.worst_point)}" if self.worst_point else ""
            rows.append(("worst relative error", f"{self.worst_error:.3g}{at}"))
        if self.points:
            rows.append(
                ("evaluated", f"at {self.points} point{'s' * (self.points > 1)}, to {self.digits} digits")
            )
        return rows

    def __repr__(self) -> str:
        rows = (f"  {name}: {value}" for name, value in self._rows())
        notes = (textwrap.fill(note, 100, initial_indent="  ", subsequent_indent="  ") for note in self.notes)
        return "\n".join([f"{self.status}: {self.claim}", *rows, *notes])

    def _repr_html_(self) -> str:
        cell = '<td style="text-align: left">{}</td>'.format
        rows = "".join(f"<tr>{cell(name)}{cell(html.escape(value))}</tr>" for name, value in self._rows())
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        heading = f"<p><strong>{self.status}</strong>: <code>{html.escape(self.claim)}</code></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}<table>{rows}</table>{notes}</div>'

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for JSON. Exact and long numbers are text."""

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
        }
