"""Sentences that hold expressions, as text, LaTeX, Markdown and HTML."""

from __future__ import annotations

import html
import re
from collections.abc import Callable, Iterable, Iterator

import sympy
from sympy.core.symbol import Str

from derive.output import escaping, markup, names, printers
from derive.output.notation import Notation, Sentence
from derive.output.standard import PARAMETER_SYMBOLS, Kendall, Label
from derive.values import Expr

_LAW = r"(GI|PH|B?MAP|MMPP|[MDG]|[EHC](?=_))(?:_([0-9]+|[a-z]))?(?:\^(X))?"
_QUEUE = re.compile(rf"(?<![\w/]){_LAW}/{_LAW}(?:/(?:[0-9]+|[A-Za-z])){{1,2}}(?![\w/])")
_PARAMETER = re.compile(rf"\b({'|'.join(PARAMETER_SYMBOLS)})\b")


def label(letters: str, phases: Expr | int = 0, above: str = "") -> Expr:
    """Return a law in Kendall's notation, such as E_2 or M^X."""
    return Label(Str(letters), sympy.sympify(phases, strict=True), Str(above))


def _count(text: str) -> Expr:
    return sympy.Integer(int(text)) if text.isdigit() else sympy.Symbol(text)


def with_queues(words: str) -> Sentence:
    """Return words in which each name of a queue, such as E_k/E_r/c, has become one expression."""
    parts: list[str | Expr] = []
    end = 0
    for found in _QUEUE.finditer(words):
        laws = (label(found[i], _count(found[i + 1] or "0"), found[i + 2] or "") for i in (1, 4))
        parts += [words[end : found.start()], Kendall(*laws, *map(_count, found[0].split("/")[2:]))]
        end = found.end()
    return (*parts, words[end:])


def _parts(sentence: str | Sentence, notation: Notation) -> Iterator[str | Expr]:
    for part in (sentence,) if isinstance(sentence, str) else sentence:
        for piece in with_queues(part) if isinstance(part, str) else (part,):
            if isinstance(piece, str) and not notation.typed:
                split = _PARAMETER.split(piece)
                yield from (sympy.Symbol(text) if place % 2 else text for place, text in enumerate(split))
            else:
                yield piece


def listed(items: Iterable[str | Expr | Sentence]) -> Sentence:
    """Join items as in "a, b and c". Semicolons part clauses that have commas of their own."""
    *first, final = (item if isinstance(item, tuple) else (item,) for item in items)
    words = [part for item in (*first, final) for part in item if isinstance(part, str)]
    mark = ";" if ", " in words else ","
    parts = [part for item in first for part in (*item, f"{mark} ")][:-1]
    return (*parts, f"{mark if words and first[1:] else ''} and ", *final) if first else final


def capitalised(sentence: Sentence) -> Sentence:
    """Return a sentence that starts with a capital, if it starts with a word."""
    first, *rest = sentence
    return (first[:1].upper() + first[1:], *rest) if isinstance(first, str) else sentence


def text(sentence: str | Sentence, notation: Notation, unicode: bool = True) -> str:
    """Return a sentence for a terminal."""

    def written(part: str | Expr) -> str:
        if isinstance(part, str):
            return printers.sentence(part, unicode, notation)
        return names.visible(part.name) if isinstance(part, Str) else printers.line(part, unicode, notation)

    return "".join(map(written, _parts(sentence, notation)))


def latex(
    sentence: str | Sentence,
    notation: Notation,
    plain: Callable[[str], str] = escaping.escape,
    letters: bool = True,
) -> str:
    """Return a sentence with its mathematics between dollars. ``plain`` escapes the words.

    With ``letters``, those among the words are set as mathematics too.
    """

    def symbol(name: names.Name) -> str:
        own = notation.symbol(name)
        return escaping.joined(name) if own is None else markup.tex(own)

    def written(part: str | Expr) -> str:
        if isinstance(part, str):
            return escaping.prose(part, plain, symbol) if letters else plain(part)
        return plain(part.name) if isinstance(part, Str) else f"${printers.tex(part, notation, inline=True)}$"

    return "".join(map(written, _parts(sentence, notation)))


def in_html(sentence: str | Sentence, notation: Notation) -> str:
    """Return a sentence as HTML that needs no MathJax."""
    return "".join(
        html.escape(part, quote=False) if isinstance(part, str) else printers.in_html(part, notation)
        for part in _parts(sentence, notation)
    )
