"""How a symbol's name is read: a base, with subscripts and superscripts."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma"
_NAMES = f"{_LOWER} sigma tau upsilon phi chi psi omega".split()

GREEK = {name: chr(ord("α") + place) for place, name in enumerate(_NAMES)}
"""The Greek letters by name."""
GREEK |= {name.title(): letter.upper() for name, letter in GREEK.items() if name != "varsigma"}
_BY_LETTER = {ord(letter): name for name, letter in GREEK.items()}

_LETTER = "|".join([*sorted(GREEK, key=len, reverse=True), "[A-Za-zα-ωΑ-Ω]"])
_SCRIPT = r"[_^](?:\{[^{}]+\}|[^_^{}]+)"
_WORD = r"[A-Za-z]+(?=_[A-Za-z0-9]$)"
_NAME = re.compile(rf"({_LETTER}|{_WORD})(bar|hat|tilde)?([0-9]*)((?:'|prime)*)((?:{_SCRIPT})*)")

_GROUP = r"\{[\w+,*' -]+\}|\((?:[\w+*/' -]|\([\w+*/' -]+\))+\)"
_SHORT = rf"(?:{_GROUP}|-?[0-9]+|{_LETTER}|[*+-])"
_SCRIPTED = rf"(?:{_LETTER})'*(?:[_^]{_SHORT})+'*"
_ALONE = rf"(?:{'|'.join(GREEK)})(?:bar)?|(?<![0-9]\()[b-zB-HJ-Z]'*(?!\.\w)|A'*(?=\()"
IN_PROSE = re.compile(rf"(?:(?<![\w\\'’.])(?:{_SCRIPTED}|{_ALONE})|(?<=[0-9)|])\^{_SHORT})(?!\w)")
"""What is mathematics within a sentence: a letter that is no word, a Greek name, or an exponent."""


def in_prose(found: str) -> Name:
    """Split what ``IN_PROSE`` has found. Round brackets may group a script."""
    braced = re.sub(r"(?<=[_^])\((.*)\)", r"{\1}", found)
    return Name("", above=braced[1:].strip("{}")) if found[0] == "^" else read(braced)


class Name(NamedTuple):
    """The parts of a name such as ``mu1``, ``beta_{-1}``, ``A^*`` or ``nbar``."""

    base: str
    accent: str = ""
    primes: str = ""
    below: str = ""
    above: str = ""


def read(name: str) -> Name:
    """Split a name. One that is made of words, such as ``mean_wait``, stays whole."""
    if not (match := _NAME.fullmatch(name)):
        return Name(name)
    base, accent, digits, primes, rest = match.groups("")
    primes = primes.replace("prime", "'") + rest[len(rest.rstrip("'")) :]
    scripts = re.findall(_SCRIPT, rest.rstrip("'"))
    below = [digits] if digits else []
    below += [script[1:].strip("{}") for script in scripts if script[0] == "_"]
    above = [script[1:].strip("{}") for script in scripts if script[0] == "^"]
    return Name(base, accent, primes, ",".join(below), ",".join(above))


def is_letter(name: str) -> bool:
    """Say whether a name is one letter, perhaps with an accent and scripts."""
    return bool(re.fullmatch(_LETTER, read(name).base))


def spelt(name: str) -> str:
    """Return a name with its Greek letters written out."""
    return name.translate(_BY_LETTER)


def visible(text: str) -> str:
    """Replace line ends by spaces, and other control characters by their code points."""
    spaced = re.sub(r"[^\S\xa0]", " ", text)
    return "".join(code_point(c) if unicodedata.category(c)[0] == "C" else c for c in spaced)


def code_point(character: str) -> str:
    """Name a character that cannot be shown."""
    return f"[U+{ord(character):04X}]"
