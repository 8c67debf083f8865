"""Escape users' text for LaTeX and Markdown. The LaTeX is ASCII, and needs only pdflatex's own fonts."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable

from derive.output import names

# Capitals that look Latin have no command.
_LATIN = (
    "Alpha A Beta B Epsilon E Zeta Z Eta H Iota I Kappa K Mu M Nu N Omicron O Rho P Tau T Chi X omicron o"
)
_LOOKALIKES = dict(zip(_LATIN.split()[::2], _LATIN.split()[1::2], strict=True))
_COMMANDS = {
    **{letter: _LOOKALIKES.get(name, f"\\{name}") for name, letter in names.GREEK.items()},
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "≈": r"\approx",
    "±": r"\pm",
    "×": r"\times",
    "·": r"\cdot",
    "→": r"\to",
    "∞": r"\infty",
    "∈": r"\in",
    "−": "-",
    "∑": r"\Sigma",
    "∏": r"\Pi",
    "√": r"\surd",
}
_SPECIAL = {character: f"\\{character}" for character in "#$%&_{}"}
_IN_MATH = {
    **_SPECIAL,
    "\\": r"\backslash",
    "^": r"\hat{\ }",
    "~": r"\sim",
    "`": r"\grave{\ }",
    '"': "{''}",
    "'": "{'}",
    " ": r"\ ",
    "<": "{<}",
    ">": "{>}",
    "[": "{[}",
    "]": "{]}",
}
_IN_TEXT = {
    **_SPECIAL,
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    '"': "''",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\`{}",
    "[": "{[}",
    "]": "{]}",
    "\xa0": "~",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "*": "{*}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_DOTLESS = {"i": r"\imath", "j": r"\jmath"}
_SUPERSCRIPTS = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789", strict=True))
_RELATIONS = {"<=": "≤", ">=": "≥", "!=": "≠", "->": "→"}


def escape(text: str) -> str:
    """Return text as LaTeX that prints it."""
    return "".join(map(_text_character, unicodedata.normalize("NFC", names.visible(text))))


def _text_character(character: str) -> str:
    if character in _COMMANDS:
        return f"${_COMMANDS[character]}$"
    if character in _SUPERSCRIPTS:
        return rf"\textsuperscript{{{_SUPERSCRIPTS[character]}}}"
    if character in _IN_TEXT or character.isascii():
        return _IN_TEXT.get(character, character)
    parts = unicodedata.normalize("NFKD", character)
    base, marks = parts[0], parts[1:]
    if len(marks) == 1 and marks[0] in _ACCENTS and base.isascii() and base.isalpha():
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if all(part.isascii() or part in _COMMANDS for part in parts):
        return escape(parts)
    return escape(names.code_point(character))


def math_character(character: str) -> str:
    """Return a character as LaTeX for math mode."""
    if character in _COMMANDS or character in _IN_MATH or character.isascii():
        written = _COMMANDS.get(character) or _IN_MATH.get(character, character)
        return f"{written} " if re.fullmatch(r"\\[a-zA-Z]+", written) else written
    return rf"\mbox{{{_text_character(character)}}}"


def _word(word: str, font: str) -> str:
    word = re.sub("[A-Za-z]+", lambda match: names.GREEK.get(match[0], match[0]), word)
    written = "".join(map(math_character, word))
    written = written.removesuffix(" ") if word[-1:] != " " else written
    return f"\\{font}{{{written}}}" if re.search("[A-Za-z]{2}", word) else written


def symbol(name: str, indices: str = "") -> str:
    """Return a symbol's name as LaTeX for math mode. ``indices`` is LaTeX that joins its subscripts."""
    return joined(names.read(unicodedata.normalize("NFKC", names.visible(name))), indices)


def joined(name: names.Name, indices: str = "") -> str:
    """Return the parts of a name as LaTeX for math mode."""
    written = _word({"lamda": "lambda"}.get(name.base, name.base), "mathit") or "{}"
    if name.accent:
        written = f"\\{name.accent}{{{_DOTLESS.get(written, written)}}}"
    below = ",".join(filter(None, (_word(name.below, "mathrm"), indices)))
    above = " ".join(filter(None, (r"\prime" * len(name.primes), _word(name.above, "mathrm"))))
    if below:
        written += f"_{{{below}}}"
    if above:
        written += f"^{{{above}}}"
    return written


def prose(
    text: str, plain: Callable[[str], str] = escape, write: Callable[[names.Name], str] = joined
) -> str:
    """Return a sentence with its symbols, such as ``x_i`` or ``lambda``, set as mathematics."""
    text = re.sub("|".join(_RELATIONS), lambda match: _RELATIONS[match[0]], text)
    text = re.sub(" (?=[=<>≤≥≠])|(?<=[=<>≤≥≠]) (?=[0-9])", "\xa0", text)
    signed = re.sub(r"(?<=[ (])-(?=[\w ])", "−", text)
    written, end = [], 0
    for match in names.IN_PROSE.finditer(text):
        written += [plain(signed[end : match.start()]), f"${write(names.in_prose(match[0]))}$"]
        end = match.end()
    return "".join([*written, plain(signed[end:])])


def markdown(text: str) -> str:
    """Return text as Markdown that shows it. A span keeps MathJax from reading a delimiter."""
    coded = re.sub(r"[&<>*_`\[\]#|~!]", lambda match: f"&#{ord(match[0])};", names.visible(text))
    return re.sub(r"[$\\]", lambda match: f"<span>&#{ord(match[0])};</span>", coded)
