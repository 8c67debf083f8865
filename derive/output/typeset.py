"""Laws and models as a notebook shows them: their constructors, with the parameters typeset."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

import sympy

from derive.output.escaping import symbol
from derive.output.printers import tex
from derive.record import Record

_MOST_ENTRIES = 12


def latex(value: object) -> str:
    """Return LaTeX for math mode. A long list shows its first entries and its length."""
    if isinstance(value, Record):
        written = (
            latex(given) if place < value.positional else rf"{_word(name)}={latex(given)}"
            for place, (name, given) in enumerate(value._arguments.items())
            if name not in value.defaults or given != value.defaults[name]
        )
        return rf"{_word(type(value).__name__)}\left({_listed(written)}\right)"
    if isinstance(value, tuple):
        if len(value) > _MOST_ENTRIES:
            entries = [*map(latex, value[:3]), rf"\ldots\ \text{{({len(value):,} in all)}}"]
        else:
            entries = list(map(latex, value))
        return rf"\left[{_listed(entries)}\right]"
    if isinstance(value, int | Fraction | sympy.Rational) and not isinstance(value, bool):
        number = sympy.Rational(value.numerator, value.denominator)
        is_long = number.q > 100 and 10**30 % number.q == 0 and 1e-4 < abs(number) < 1e15
        return str(number.evalf(50)).rstrip("0") if is_long else tex(number)
    if isinstance(value, sympy.Basic):
        return tex(value)
    return symbol(value) if isinstance(value, str) else _word(str(value))


def _word(name: str) -> str:
    return r"\mathrm{" + name.replace("_", r"\_") + "}"


def _listed(parts: Iterable[str]) -> str:
    return r",\ ".join(parts)
