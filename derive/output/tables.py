"""Tables of results in LaTeX, for the booktabs package."""

from __future__ import annotations

import numbers
import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy

from derive import values
from derive.errors import InputError
from derive.global_precision import thread_safe
from derive.models.base import Model
from derive.models.legend import Legend, method_of, named
from derive.output import latex
from derive.output.escaping import escape
from derive.output.notation import Notation, Own
from derive.output.printers import tex
from derive.output.references import cited
from derive.output.standard import path_of
from derive.output.widths import width
from derive.text.models import a_model

_COMMENT_WIDTH = 100


@thread_safe
def latex_table(
    rows: Any,
    header: Sequence[object] | None = None,
    *,
    digits: int = 6,
    caption: str | None = None,
    label: str | None = None,
    document: bool = False,
    notation: Own | None = None,
    model: Model | str | None = None,
) -> str:
    r"""Return a table of results in LaTeX, for the booktabs package. All text in it is escaped.

    A heading that names a quantity, such as ``mean_wait``, is printed as its symbol, E[W]. In a float and in
    a document, a note under the table says what the symbols are. A bare ``tabular`` holds that note in
    comments, for your own caption.

    Args:
        rows: A list of rows, a list of mappings, a mapping from names to columns or to single values,
            a ``Sweep`` or a DataFrame. SymPy values are typeset.
        header: The headings of the columns, in place of any names in ``rows``.
        digits: The significant digits of floats.
        caption: A caption. With this or a ``label``, the table is a float.
        label: The key for ``\ref``.
        document: Whether to return a whole document, in which the table runs over pages and is split if it
            is too wide.
        notation: Your own symbols, such as ``{"mean_wait": "W_q"}``.
        model: The model that the note describes; by default that of a ``Sweep``.

    Raises:
        InputError: The table is empty, its rows differ in length, the label has a special character, or
            a sweep has fewer correct digits than ``digits``; or two things would have one symbol.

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
    about = a_model(model) if model is not None else rows.model if hasattr(rows, "reasons") else None
    params = [*getattr(rows, "params", ()), *(symbol.name for symbol in (about.symbols if about else ()))]
    if names[:1] == ["quantity"]:
        firsts = _typeset([row[0] for row in body], about, params)
        body = [(first, *row[1:]) for first, row in zip(firsts, body, strict=True)]
    names = _typeset(names, about, params)
    formulas = [
        cell for row in (names, *body) for cell in row if isinstance(cell, sympy.Expr) and not cell.is_number
    ]
    legend = Legend(about, [*formulas, tuple(x for x in (*names, caption) if isinstance(x, str))], notation)
    chosen, note = legend.notation, latex.words(legend.definitions(), legend.notation)
    headings = [
        latex.words(name, chosen) if isinstance(name, str) else _cell(name, digits, chosen) for name in names
    ]
    heads = [headings] if headings else []
    cells = [[_cell(cell, digits, chosen) for cell in row] for row in body]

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
        title = caption or (("Results for ", *legend.wording.name) if about else "Results")
        source = f"For the analysis of such models, see {method_of(about).short}." if about else ""
        ending = " ".join(filter(None, (note, latex.words(source))))
        return latex.document(title, "\n".join([*lines, ending]), chosen, cited(f"{caption} {source}"))
    lines = table("tabular", range(size))
    if caption is not None or label is not None:
        opening = [rf"\caption{{{latex.words(caption or '', chosen)}}}"]
        below = [rf"\par\smallskip{{\footnotesize {note}\par}}"] if note else []
        if label:
            opening.append(rf"\label{{{label}}}")
        lines = [r"\begin{table}", r"\centering", *opening, *lines, *below, r"\end{table}"]
    elif note:
        lines[-1:-1] = (f"% {line}" for line in textwrap.wrap(note, _COMMENT_WIDTH, break_long_words=False))
    return "\n".join(lines) + "\n"


def _typeset(names: Sequence[object], model: Model | None, params: Collection[str]) -> list[object]:
    """Replace the names of quantities and parameters by their symbols.

    A plain word such as "load" is taken for the user's own text, unless it stands among other quantities.
    """
    found = {name: named(name, model) for name in names if isinstance(name, str)}
    quantities = [name for name, expr in found.items() if path_of(expr)]
    if model is None and all(name.isalpha() for name in quantities):
        quantities = []
    return [
        found[name] if isinstance(name, str) and name in (*quantities, *params) else name for name in names
    ]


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


def _cell(value: object, digits: int, notation: Notation) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Rational):
        return f"${tex(values.exact(value))}$"
    if isinstance(value, sympy.Basic) and not isinstance(value, sympy.Float):
        return f"${tex(value, notation)}$"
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


def _decimal(value: mpmath.mpf, digits: int) -> str:
    mantissa, _, power = str(mpmath.nstr(value, digits, strip_zeros=False, min_fixed=-5)).partition("e")
    return mantissa.rstrip(".") + (rf" \times 10^{{{int(power)}}}" if power else "")
