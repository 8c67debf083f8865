"""From typed or pasted text to a syntax tree whose leaves stand for its words, numbers and strings.

Python's parser sees only brackets, operators and numbered placeholders. So ``lambda`` is a name like
any other, and a decimal never passes through a float.
"""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from derive.errors import InputError, TooLargeError

MOST_CHARACTERS = 10_000_000
MOST_TOKENS = 20_000
"""The limit on the words and signs of a text. A long list of plain numbers counts as one."""

MOST_NESTING = 30

DECIMAL = r"(?:[0-9]++(?:_[0-9]++)*+\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+"
_ENTRY = rf"\s*+[+-]?{DECIMAL}(?:/{DECIMAL})?\s*+"
STRING = r"""'(?:[^'\\\n]|\\.)*+'|"(?:[^"\\\n]|\\.)*+\""""
_WORD = r"[^\W\d]\w*+"
_TOKEN = re.compile(
    rf"""\s*+(?:(?P<numbers>\[(?:{_ENTRY},){{16,}}+(?:{_ENTRY})?\s*\])|(?P<number>{DECIMAL}(?:\s*%)?)
    |(?P<name>{_WORD}(?:\s*+\.\s*+{_WORD})*+)|(?P<string>{STRING})
    |(?P<operator>\*\*|[<>=!]=|[-+*/^<>=,:()\[\]{{}}])|(?P<other>\S))""",
    re.VERBOSE,
)
_PAIRS = re.compile(r"\[\s*([0-9]+,[0-9]+)(?:[,;]\s+[0-9]+,[0-9]+)++\s*\]|(?<![\w.])([0-9]+,0[0-9]+)")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SIGNS = {"−–—‐‑‒": "-", "×·⋅∗∙": "*", "÷⁄∕": "/", "∣": "|", "√": " sqrt", "∞": "inf"}
_SIGNS |= {"≤⩽≦": "<=", "≥⩾≧": ">=", "≠": "!="}
_SIGNS |= {"∧": " and ", "∨": " or ", "¬": " not "}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"

LOGIC = ("and", "or", "not")
RELATIONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


class Token(NamedTuple):
    """A piece of text: its kind, which is a group of the pattern, and where it starts."""

    kind: str
    text: str
    start: int


def _plain_character(character: str) -> str:
    if character.isascii():
        return character
    if unicodedata.category(character) == "Cf":  # byte-order marks and other invisible characters
        return ""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek:
        name = greek[2].replace("LAMDA", "LAMBDA")
        return f"\0{name.lower() if greek[1] == 'SMALL' else name.title()}\0"
    return next((plain for signs, plain in _SIGNS.items() if character in signs), character)


def plain(text: str) -> str:
    """Spell pasted mathematics as it is typed: ``ρ²×μ₁`` becomes ``rho**(2)*mu1``."""
    if text.isascii():
        return text
    text = re.sub(f"[{_SUPERSCRIPTS}]+", r"**(\g<0>)", text)
    text = re.sub("[¼-¾⅐-⅞]", r"(\g<0>)", text)
    text = unicodedata.normalize("NFKC", text)
    text = text.translate({ord(character): _plain_character(character) for character in set(text)})
    # A Greek letter is a name of its own, so that a missing * beside it is noticed.
    return re.sub(r"(?<=[A-Za-z0-9])\0+(?=[A-Za-z])", " ", text).replace("\0", "")


def cleaned(text: object) -> str:
    """Return text without its comments, and in plain spelling outside its strings."""
    if not isinstance(text, str):
        raise InputError(f"this needs text, not a value of type {type(text).__name__}")
    if len(text) > MOST_CHARACTERS:
        raise TooLargeError(f"the text is too long: the limit is {MOST_CHARACTERS:,} characters")
    if "\0" in text:
        raise InputError("the text holds a null character")
    text = re.sub("[‘’]", "'", re.sub("[“”„]", '"', text))
    pieces = re.split(rf"({STRING}|#[^\r\n]*|['\"].*)", text)
    kept = (
        plain(piece) if place % 2 == 0 else piece
        for place, piece in enumerate(pieces)
        if not piece.startswith("#")
    )
    return "".join(kept).strip()


def split(text: str, mark: str, outside_brackets: bool = False) -> list[str]:
    """Split a text where the pattern ``mark`` matches, but not inside its strings. The parts are stripped."""
    parts, start, depth = [], 0, 0
    for found in re.finditer(rf"{STRING}|[()]|({mark})", text):
        depth += (found[0] == "(") - (found[0] == ")")
        if found[1] and not (outside_brackets and depth):
            parts.append(text[start : found.start()].strip())
            start = found.end()
    return [*parts, text[start:].strip()]


def brief(text: str, most: int = 40) -> str:
    """Quote a user's text in a message, on one line and not at length."""
    return repr(text if len(text) <= most else f"{text[:most]}...")


def comma_hint(text: str) -> str:
    """Return a sentence on the commas that may be meant as decimal points; 0,3 is likelier than 2,5."""
    found = re.findall(r"(?<![\w.])[0-9]{1,30},[0-9]{1,30}(?![.0-9])", text)
    likely = min(found, key=lambda pair: not pair.startswith("0,"), default="")
    return f" If {likely} has a decimal comma, write {likely.replace(',', '.')}." if likely else ""


class Source:
    """A text and its syntax ``tree``.

    With ``equations``, a single ``=`` outside brackets compares. With ``logic`` it does so outside calls, and
    ``and``, ``or`` and ``not`` are operators.
    """

    def __init__(self, text: str, *, equations: bool = False, logic: bool = False) -> None:
        self.text, self._logic = cleaned(text), logic
        if not self.text:
            raise InputError("the text is empty")
        if pairs := _PAIRS.search(self.text):
            raise InputError(
                f"the commas in {brief(pairs[0])} are ambiguous.{comma_hint(pairs[0])} "
                f"Between two numbers, put a space after the comma; within a number, put no comma."
            )
        self._tokens: list[Token] = []
        # One token to a line, so that a line number leads back to the token.
        code = "(" + "\n".join(self._placeholders(equations)) + ")"
        try:
            self.tree = ast.parse(code, mode="eval").body
        except SyntaxError as error:
            near = self._tokens[min(error.lineno or 1, len(self._tokens)) - 1]
            rule = ": arguments with names come last" if "positional" in error.msg else ""
            raise InputError(
                f"cannot read the text {self._near(near)}{rule}.{comma_hint(self.text)}"
            ) from None
        except (RecursionError, MemoryError):
            raise TooLargeError("the text is too long or too deeply nested") from None

    def _near(self, token: Token) -> str:
        return f"near {brief(self.text[max(token.start - 15, 0) : token.start + 15].strip())}"

    def _placeholders(self, equations: bool) -> Iterator[str]:
        opened: list[Token] = []
        calls: set[Token] = set()
        for found in _TOKEN.finditer(self.text):
            kind = str(found.lastgroup)
            token = Token(kind, found[kind], found.start(kind))
            if self._logic and token.text in LOGIC:
                token = token._replace(kind="operator")
            if token.text == "(" and self._tokens and self._tokens[-1].kind == "name":
                calls.add(token)
            self._admit(token)
            if token.kind != "operator":
                yield "_"
                continue
            if token.text in _CLOSERS:
                opened.append(token)
                if len(opened) > MOST_NESTING:
                    raise TooLargeError(f"the text is nested too deeply: the limit is {MOST_NESTING} levels")
            elif token.text in _CLOSERS.values() and not (
                opened and _CLOSERS[opened.pop().text] == token.text
            ):
                raise InputError(f"the bracket {token.text} {self._near(token)} has no partner")
            compares = token.text == "=" and (
                calls.isdisjoint(opened) if self._logic else equations and not opened
            )
            yield "==" if compares else token.text.replace("^", "**")
        if opened:
            raise InputError(f"the bracket {opened[-1].text} {self._near(opened[-1])} is never closed")

    def _admit(self, token: Token) -> None:
        if token.kind == "other":
            hints = {"!": " Write factorial(n).", "\\": " LaTeX is not read.", "|": " Write Abs(x)."}
            if self._logic:
                hints |= {
                    "&": " Write and.",
                    "|": " Write or, or Abs(x).",
                    "!": " Write not, or factorial(n).",
                }
            hint = hints.get(token.text) or comma_hint(self.text)
            raise InputError(f"cannot read the character {token.text!r} {self._near(token)}.{hint}")
        if len(self._tokens) >= MOST_TOKENS:
            raise TooLargeError(f"the text is too long: the limit is {MOST_TOKENS:,} words and signs")
        if self._tokens:
            last = self._tokens[-1]
            ends = last.kind != "operator" or last.text in ")]}"
            begins = token.kind != "operator" or (token.text == "(" and last.kind != "name")
            if ends and begins:
                pair = f"{brief(last.text, 20)} and {brief(token.text, 20)}"
                raise InputError(f"a * or a comma is missing between {pair}, {self._near(token)}")
        self._tokens.append(token)

    def token(self, node: ast.expr | ast.keyword) -> Token:
        """Return the token that a node starts with."""
        return self._tokens[node.lineno - 1]

    def excerpt(self, node: ast.expr) -> str:
        """Return the text of a node."""
        last = self._tokens[(node.end_lineno or node.lineno) - 1]
        return self.text[self.token(node).start : last.start + len(last.text)]
