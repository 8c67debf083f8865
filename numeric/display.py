"""Results as plain text and as HTML tables. Numbers show their promised digits, and no more."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from html import escape
from typing import Any, NamedTuple

import mpmath
import numpy as np

from derive.models.base import Model

MEANINGS = {
    "load": "work offered over capacity",
    "prob_empty": "fraction of time with no job",
    "prob_wait": "probability that a job waits",
    "mean_wait": "mean time until service starts",
    "mean_sojourn": "mean time in the system",
    "mean_queue": "mean number of jobs that wait",
    "mean_number": "mean number of jobs in the system",
    "prob_loss": "fraction of jobs that are turned away",
    "throughput": "jobs admitted in a unit of time",
}
_ROWS_AT_EACH_END = 5
_NO_MATHJAX = "tex2jax_ignore mathjax_ignore"


def number(value: Any, digits: int) -> str:
    """Write a real or complex number of any type with so many significant digits."""
    if value is None or isinstance(value, int | np.integer):
        return "" if value is None else str(value)
    if value.imag:
        real, imag = complex_parts(value, digits)
        return f"{real}{'' if imag.startswith('-') else '+'}{imag}i"
    parts = value.real._mpf_ if hasattr(value.real, "_mpf_") else mpmath.libmp.from_float(float(value.real))
    text: str = mpmath.libmp.to_str(parts, digits, strip_zeros=False, min_fixed=-5, max_fixed=digits)
    return "0" if value == 0 else re.sub(r"\.(?=e|$)", "", text).lstrip("+")


def complex_parts(value: Any, digits: int) -> tuple[str, str]:
    """Write both parts of a number. Its digits count from the modulus, so the smaller part has fewer."""
    if not value:
        return "0", "0"
    sizes = [mpmath.floor(mpmath.log10(abs(x))) if x else -math.inf for x in (value.real, value.imag)]
    kept = [digits - max(sizes) + size for size in sizes]
    real, imag = (
        number(x, int(n)) if n > 0 else "0" for x, n in zip((value.real, value.imag), kept, strict=True)
    )
    return real, imag


def abridged(model: object) -> str:
    """Write a model with only the first entries of each long list."""

    def shortened(found: re.Match[str]) -> str:
        entries = found[1].split(", ")
        return found[0] if len(entries) <= 20 else f"[{', '.join(entries[:3])}, ... {len(entries):,} in all]"

    return re.sub(r"\[([^\[\]]*)\]", shortened, repr(model))


class Table(NamedTuple):
    """A caption, headings and rows, all of them plain text.

    In a notebook, the cells among ``names`` are shown as symbols, and the ``model`` in words.
    """

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    model: object = None
    names: Sequence[str] = ()

    def text(self) -> str:
        """Return the table in aligned columns. No line is folded, so a long number can be copied."""
        rows = [self.headings, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([self.caption, *lines])

    def _in_symbols(self) -> tuple[str, dict[str, str], str]:
        """Return as HTML the caption, the symbol for each of ``names``, and the legend."""
        from derive.models.legend import Legend, named  # only a notebook needs the printers
        from derive.output import sentences

        if not isinstance(self.model, Model):
            return escape(self.caption), {}, ""
        shown = {name: named(name, self.model) for name in self.names}
        legend = Legend(self.model, shown.values())
        written = partial(sentences.in_html, notation=legend.notation)
        symbols = {name: f'<span title="{escape(name)}">{written((x,))}</span>' for name, x in shown.items()}
        before, found, after = self.caption.partition(abridged(self.model))
        if not found:
            return escape(self.caption), symbols, ""
        name = legend.wording.name if before else sentences.capitalised(legend.wording.name)
        note = f'<p class="{_NO_MATHJAX}">{written(legend.definitions())}</p>'
        return written((before, *name, after)), symbols, note

    def html(self) -> str:
        """Return the table for a notebook."""
        caption, symbols, note = self._in_symbols()

        def line(tag: str, cells: Sequence[str]) -> str:
            inner = "".join(
                f'<{tag} style="text-align:left">{symbols.get(cell) or escape(cell)}</{tag}>'
                for cell in cells
            )
            return f"<tr>{inner}</tr>"

        return (
            f'<table class="{_NO_MATHJAX}">'
            f'<caption style="caption-side:top;text-align:left">{caption}</caption>'
            f"<thead>{line('th', self.headings)}</thead>"
            f"<tbody>{''.join(line('td', row) for row in self.rows)}</tbody></table>{note}"
        )


def measures(model: object, values: Mapping[str, Any], digits: int) -> Table:
    """Return the table of a solution's quantities."""
    rows = [(name, number(value, digits), MEANINGS.get(name, "")) for name, value in values.items()]
    return Table(abridged(model), ("quantity", f"to {digits} digits", "meaning"), rows, model, list(values))


def points(
    model: object, params: Mapping[str, Any], values: Mapping[str, Any], reasons: Any, digits: int
) -> Table:
    """Return the table of the first and last points of a sweep, from arrays that broadcast."""
    shape = np.broadcast_shapes(*map(np.shape, (*params.values(), *values.values(), reasons)))
    count = math.prod(shape)

    def at(array: Any, place: int) -> Any:
        return np.broadcast_to(array, shape).flat[place]

    def row(place: int) -> list[str]:
        given = (at(array, place) for array in params.values())
        return [
            *(f"{x:.12g}" if isinstance(x, float) else str(x) for x in given),
            *(number(at(array, place), digits) for array in values.values()),
            str(at(reasons, place) or ""),
        ]

    headings = [*params, *values, "reason"]
    if count > 2 * _ROWS_AT_EACH_END + 1:
        last = range(count - _ROWS_AT_EACH_END, count)
        rows = [*map(row, range(_ROWS_AT_EACH_END)), ["..."] * (len(headings) - 1) + [""], *map(row, last)]
    else:
        rows = list(map(row, range(count)))
    failed = np.count_nonzero(np.broadcast_to(reasons, shape))
    if not failed:
        headings, rows = headings[:-1], [cells[:-1] for cells in rows]
    size = f"{count:,} points" + (f" in the shape {shape}" if len(shape) > 1 else "")
    return Table(
        f"{abridged(model)}: {size}" + (f", {failed:,} without a result" if failed else ""),
        headings,
        rows,
        model,
        [*params, *values],
    )
