"""A symbol as an author writes it: a name such as ``W_q``, or a little LaTeX such as ``\\bar{W}``.

The text is parsed and written again, so nothing reaches a document but the commands that are listed here.
"""

from __future__ import annotations

import re
import unicodedata
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from derive.errors import InputError
from derive.output import escaping, names

_FONTS = ("mathrm", "mathit", "mathbf", "mathsf", "mathbb", "mathcal", "text", "operatorname")
_ACCENTS = {"overline": "bar", "widehat": "hat", "widetilde": "tilde"} | {
    a: a for a in ("bar", "hat", "tilde")
}
_SIGNS = {
    "varrho": "ϱ",
    "varphi": "φ",
    "vartheta": "ϑ",
    "varepsilon": "ε",
    "ell": "ℓ",
    "infty": "∞",
    "ast": "*",
    "star": "*",
    "prime": "'",
    "langle": "⟨",
    "rangle": "⟩",
    "Pr": "Pr",
    "max": "max",
    "min": "min",
    "le": "≤",
    "leq": "≤",
    "ge": "≥",
    "geq": "≥",
    "mid": "|",
    ",": "",
}
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|[A-Za-z]+|[0-9]+|\S")
_LONGEST = 100


class Atom(NamedTuple):
    """A character, a word, a command without arguments or a group; with a font or an accent, and scripts."""

    body: str | tuple[Atom, ...]
    command: str = ""
    below: tuple[Atom, ...] = ()
    above: tuple[Atom, ...] = ()


Markup: TypeAlias = tuple[Atom, ...]
_PRIME = Atom(r"\prime")


def read(text: object) -> Markup:
    """Parse a symbol. Greek letters may be given by name, and ``Wbar`` and ``mu1`` are read as in models."""
    if not isinstance(text, str):
        raise InputError(f"a symbol is given as text, such as 'W_q', not as {text!r}")
    plain = unicodedata.normalize("NFC", names.visible(text)).strip()
    plain = plain[1:-1] if len(plain) > 1 and plain[0] == plain[-1] == "$" else plain
    if not re.search(r"[^\s{}]", plain) or len(plain) > _LONGEST:
        raise InputError(f"a symbol has from 1 to {_LONGEST} characters, and {text[:_LONGEST]!r} has not")
    name = names.read(plain)
    if name.base != plain and not re.search(r"[\\_^]", plain):
        letter = Atom(names.GREEK.get(name.base, name.base))
        return scripted((Atom((letter,), name.accent) if name.accent else letter,), name)
    tokens = deque(_TOKEN.findall(plain))
    try:
        found = _run(tokens)
        if tokens:
            raise InputError("a brace is never opened")
    except InputError as fault:
        raise InputError(f"{text!r} cannot serve as a symbol: {fault}") from None
    return found


def _run(tokens: deque[str]) -> Markup:
    atoms: list[Atom] = []
    while tokens and tokens[0] != "}":
        atom, seen = _atom(tokens), set()
        while tokens and tokens[0] in ("_", "^", "'"):
            if (mark := tokens.popleft()) in seen:
                raise InputError(f"a letter has two scripts with {mark}")
            seen |= {mark} - {"'"}
            script = _PRIME if mark == "'" else _atom(tokens)
            if mark == "_":
                atom = atom._replace(below=(script,))
            else:
                atom = atom._replace(above=(*atom.above, script))
        atoms.append(atom)
    return tuple(atoms)


def _atom(tokens: deque[str]) -> Atom:
    if not tokens or tokens[0] in ("}", "_", "^"):
        raise InputError("a script or a command has nothing to apply to")
    token = tokens.popleft()
    if token == "{":
        inside = _run(tokens)
        if not tokens:
            raise InputError("a brace is never closed")
        tokens.popleft()
        return Atom(inside)
    name = token.removeprefix("\\")
    if name in names.GREEK:
        return Atom(names.GREEK[name])
    if name == token or name in _SIGNS:
        return Atom(token)
    if name not in (*_FONTS, *_ACCENTS):
        raise InputError(f"{token} is not among the letters, accents and fonts that a symbol may have")
    inner = _atom(tokens)
    body = inner.body if isinstance(inner.body, tuple) and not inner.command else (inner,)
    if name in ("text", "operatorname"):  # in text mode, scripts and Greek letters would not compile
        name = "mathrm"
    return Atom(body, name)


def scripted(symbol: Markup, name: names.Name) -> Markup:
    """Return a symbol with the primes and scripts of a name, which join any that it has."""
    if not (name.primes or name.below or name.above):
        return symbol
    below, above = (
        tuple(Atom(names.GREEK.get(token, token)) for token in _TOKEN.findall(script.replace("\\", "")))
        for script in (name.below, name.above)
    )
    atom = _single(symbol)
    if atom.above and above:
        atom = _single((atom, Atom("")))
    comma = (Atom(","),) if atom.below and below else ()
    above = (*[_PRIME] * len(name.primes), *atom.above, *above)
    return (atom._replace(below=(*atom.below, *comma, *below), above=above),)


def _single(symbol: Markup) -> Atom:
    """Return a symbol as one atom, which can take scripts."""
    return symbol[0] if len(symbol) == 1 else Atom((Atom("("), *symbol, Atom(")")))


def tex(symbol: Markup, indices: str = "", font: str = "mathit") -> str:
    """Return LaTeX for math mode. ``indices`` is LaTeX that joins the subscript."""
    atoms = (_single(symbol),) if indices else symbol
    written = "".join(_tex(atom, indices, font) for atom in atoms)
    return re.sub(r" (?![A-Za-z])", "", written) if "\\ " not in written else written


def _tex(atom: Atom, indices: str, font: str) -> str:
    body = atom.body
    if isinstance(body, tuple):
        inside = tex(body, font="" if atom.command in _FONTS else font)
        written = f"\\{atom.command}{{{inside}}}" if atom.command else f"{{{inside}}}"
    elif body[:1] == "\\" and body[1:] in _SIGNS:
        written = f"{body} "
    elif body.isascii() and body.isalpha():
        is_word = len(body) > (2 if font == "mathit" else 1)
        written = f"\\{font}{{{body}}}" if font and is_word else body
    else:
        written = body if body in tuple("()[]<>") else "".join(map(escaping.math_character, body))
    for mark, script, more in (("_", atom.below, indices), ("^", atom.above, "")):
        braced = len(script) == 1 and isinstance(script[0].body, tuple) and not script[0].command
        inner = script[0].body if braced and isinstance(script[0].body, tuple) else script
        if inside := ",".join(filter(None, (tex(inner, font="" if braced else "mathrm"), more))):
            bare = len(inside) == 1 and not braced and not more
            written += mark + (inside if bare else f"{{{inside}}}")
    return written


def text(symbol: Markup, join: Callable[[names.Name], str], indices: str = "") -> str:
    """Return a symbol without LaTeX. ``join`` writes a base with its accent and scripts."""
    written = []
    for atom in (_single(symbol),) if indices else symbol:
        if isinstance(atom.body, tuple):
            base = text(atom.body, join)
        else:
            base = _SIGNS.get(atom.body[1:], atom.body) if atom.body[:1] == "\\" else atom.body
        below = ",".join(filter(None, (text(atom.below, join), indices)))
        above = text(tuple(part for part in atom.above if part != _PRIME), join)
        primes = "'" * atom.above.count(_PRIME)
        written.append(join(names.Name(base, _ACCENTS.get(atom.command, ""), primes, below, above)))
    return "".join(written)


def look(written: str) -> str:
    """Return what a reader sees of some LaTeX, so that two spellings of one symbol compare equal."""
    for long, short in _ACCENTS.items():
        written = written.replace(f"\\{long}", f"\\{short}")
    return re.sub(r"\\math(rm|it)|\\,|[{}\s]", "", written)
