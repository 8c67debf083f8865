"""A claim in the notation of the field, for a notebook."""

from __future__ import annotations

import html
import re

import sympy

from derive.errors import ProductFormError
from derive.models.legend import Legend
from derive.output import sentences
from derive.text.quantities import PARAMETERS, parse_claim

_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*+)(\.[\w.]++)?(\s*\()?")


def in_symbols(claim: str) -> tuple[str, str]:
    """Return a claim as HTML, and a paragraph on its symbols. One that was not given as text stays code."""
    found = [(name, rest) for name, rest, call in _NAME.findall(claim) if rest or not call]
    found = [(name, rest) for name, rest in found if name + rest not in (*PARAMETERS, "pi")]
    symbols = [sympy.Symbol(name) for name, rest in found if not rest]
    others = sorted({name for name, rest in found if rest[1:] in PARAMETERS})
    try:
        relations = parse_claim(claim, symbols, others=others)
    except ProductFormError:
        return f"<code>{html.escape(claim)}</code>", ""
    legend = Legend(None, relations)
    marks = [("the subscript ", sympy.Symbol(name), " marks the model of that name") for name in others]
    meanings = sentences.in_html(
        legend.definitions(marks),
        legend.notation,
    )
    return sentences.in_html(sentences.listed(relations), legend.notation), meanings and f"<p>{meanings}</p>"
