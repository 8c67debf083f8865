"""Options that are given as NAME=VALUE, any number of times."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from derive.errors import InputError
from derive.text.tokens import brief, plain


def _parts(text: str) -> tuple[str, str]:
    """Split at the first = outside brackets. Both parts may have more, as in ``prob(n == 0)=P(N=0)``."""
    depth = 0
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == "=" and depth == 0:
            return text[:place].strip(), text[place + 1 :].strip()
    return "", ""


def assigned(
    texts: Iterable[str], flag: str, form: str, example: str, spelt: Callable[[str], str] = plain
) -> dict[str, str]:
    """Return the text of each value by its name, as ``spelt`` writes that."""
    found: dict[str, str] = {}
    for text in texts:
        name, value = _parts(text)
        if not (name and value):
            raise InputError(f"{flag} takes {form}, as in {flag} {example}, not {brief(text)}")
        if found.setdefault(spelt(name), value) != value:
            source = "" if flag == "--set" else f" by {flag}"  # --load and its like are short for --set
            raise InputError(f"{spelt(name)} is given a value twice{source}")
    return found
