"""Tables of results in LaTeX, for the booktabs package."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy

from derive import values
from derive.errors import InputError
from derive.global_precision import thread_safe
from derive.output import latex
from derive.output.escaping import escape, prose
from derive.output.printers import tex
from derive.output.widths import width


@thread_safe
def latex_table(
    rows: Any,
    header: Sequence[object] | None = None,
    *,
    digits: int = 6,
    caption: str | None = None,
    label: str | None = None,
    document: bool = False,
) -> str:
    r"""Return a table of results in LaTeX, for the booktabs package. All text in it is escaped.

    Args:
        rows: A list of rows, a list of mappings, a mapping from names to columns or to single values,
            a ``Sweep`` or a DataFrame. SymPy values are typeset.
        header: The headings of the columns, in place of any names in ``rows``.
        digits: The significant digits of floats.
        caption: A caption. With this or a ``label``, the table is a float.
        label: The key for ``\ref``.
        document: Whether to return a whole document, in which the table runs over pages and is split if it
            is too wide.

    Raises:
        InputError: The table is empty, its rows differ in length, the label has a special character, or
            a sweep has fewer correct digits than ``digits``.

    Example:
        >>> print(latex_table([["M/M/1", 9.0]], ["model", "wait"], digits=3), end="")
        \begin{tabular}{lr}
        \toprule
        model & wait \\
        \midrule
        M/M/1 & $9.00$ \\
        \bottomrule
        \end{tabular}
    """
    digits = int(values.order(digits, "digits"))
    if isinstance(rows, Mapping) and digits > getattr(rows, "digits", digits):
        raise InputError(f"the sweep has fewer than {digits} right digits: run it with digits={digits}")
    names, body = _cells(rows)
    names = names if header is None else list(values.entries(header, "header"))
    size = len(names or body[0])
    for place, row in enumerate(body, 1):
        if len(row) != size:
            raise InputError(f"the table has {size} columns, but row {place} has {len(row)} cells")
    if label is not None and not re.fullmatch(r"[A-Za-z0-9:._-]+", label):
        raise InputError(f"a label may hold only letters, digits and : . _ -, not {label!r}")
    aligns = ["l" if any(isinstance(row[j], str) for row in body) else "r" for j in range(size)]
    headings = [prose(name) if isinstance(name, str) else _cell(name, digits) for name in names]
    heads = [headings] if headings else []
    cells = [[_cell(cell, digits) for cell in row] for row in body]

    def table(kind: str, columns: Sequence[int]) -> list[str]:
        top, rest = (
            [" & ".join(row[j] for j in columns) + r" \\" for row in part] for part in (heads, cells)
        )
        rules = [r"\midrule"] if top else []
        if document:
            rules.append(r"\endhead")
        opening = rf"\begin{{{kind}}}{{{''.join(aligns[j] for j in columns)}}}"
        return [opening, r"\toprule", *top, *rules, *rest, r"\bottomrule", rf"\end{{{kind}}}"]

    if document:
        lines = [line for columns in _to_fit(heads + cells) for line in table("longtable", columns)]
        return latex.document(caption or "Results", "\n".join(lines))
    lines = table("tabular", range(size))
    if caption is not None or label is not None:
        opening = [rf"\caption{{{prose(caption or '')}}}"]
        if label:
            opening.append(rf"\label{{{label}}}")
        lines = [r"\begin{table}", r"\centering", *opening, *lines, r"\end{table}"]
    return "\n".join(lines) + "\n"


def _to_fit(rows: list[list[str]]) -> list[list[int]]:
    """Split the columns into groups that fit the page. Each group repeats the first column."""
    sizes = [1.2 + max(width(cell.replace("$", "")) for cell in column) for column in zip(*rows, strict=True)]
    groups = [[0]]
    for j in range(1, len(sizes)):
        if len(groups[-1]) > 1 and sum(sizes[i] for i in [*groups[-1], j]) > latex.DOCUMENT_EMS + 2:
            groups.append([0])
        groups[-1].append(j)
    return groups


def _cells(rows: Any) -> tuple[list[object], list[Sequence[object]]]:
    """Return the names of the columns, if the data gives them, and the rows."""
    if hasattr(rows, "keys"):
        columns = dict(getattr(rows, "params", {})) if isinstance(rows, Mapping) else {}  # those of a sweep
        columns |= {name: rows[name] for name in rows.keys()}  # noqa: SIM118 - a DataFrame is no Mapping
        values.entries(list(columns), "the table")
        if all(np.ndim(column) == 0 for column in columns.values()):
            return ["quantity", "value"], list(columns.items())
        flat = {
            str(name): tuple(np.asarray(column, dtype=object).ravel()) for name, column in columns.items()
        }
        values.same_length(**flat)
        return list(columns), list(zip(*flat.values(), strict=True))
    rows = values.entries(rows, "the table")
    if all(isinstance(row, Mapping) for row in rows):
        names = list(dict.fromkeys(name for row in rows for name in row))
        return names, [[row.get(name) for name in names] for row in rows]
    return [], [values.entries(row, "a row of the table") for row in rows]


def _cell(value: object, digits: int) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Rational):
        return f"${tex(values.exact(value))}$"
    if isinstance(value, sympy.Basic) and not isinstance(value, sympy.Float):
        return f"${tex(value)}$"
    if not isinstance(value, numbers.Number):
        return escape(str(value))
    with mpmath.workdps(digits + 10):
        number = mpmath.mpmathify(value)
        if not mpmath.isfinite(number):
            return "--" if mpmath.isnan(number) else r"$-\infty$" if number.real < 0 else r"$\infty$"
        written = _decimal(number.real, digits)
        if number.imag:
            written += f" {'-' if number.imag < 0 else '+'} {_decimal(abs(number.imag), digits)}\\,i"
    return f"${written}$"


def _decimal(value: Any, digits: int) -> str:
    mantissa, _, power = str(mpmath.nstr(value, digits, strip_zeros=False, min_fixed=-5)).partition("e")
    return mantissa.rstrip(".") + (rf" \times 10^{{{int(power)}}}" if power else "")
