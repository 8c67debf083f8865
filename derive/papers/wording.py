"""The sentences of a derivation, with the model's own numbers and with letters that differ from its symbols.

Sentences are written in the paper's letters. ``own`` marks the parts that are the model's already.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from derive.output import names
from derive.output.printers import line
from derive.papers.letters import Letters
from derive.values import Expr

_MARK = "\x02"  # no name keeps a control character when it is printed
_TOKEN = re.compile(rf"(?:{names.IN_PROSE.pattern})(?:'+(?!\w))?")
_ONE_LETTER = re.compile(r"(?<![A-Za-z])[A-Za-z](?![A-Za-z'])")
_RUN = re.compile(r"(?<![\w-])((?:[^\W\d]+'*_)?)(\d+), \.\.\., \1(\d+)\b")


def own(value: Expr | int) -> str:
    """Write a value of the model into a sentence. Its letters are then left as they are."""
    return f"{_MARK}{line(sympy.sympify(value, strict=True), unicode=False)}{_MARK}"


def counted(number: Expr | int, noun: str) -> str:
    """Return "one server", "4 servers" or "c servers"."""
    return f"one {noun}" if number == 1 else f"{own(number)} {noun}s"


def all_busy(servers: Expr) -> str:
    """Return the words for the states in which no server is idle."""
    if servers == 1:
        return "the server busy"
    return "both servers busy" if servers == 2 else f"all {own(servers)} servers busy"


class Use(NamedTuple):
    """A letter where it stands: its name without subscripts, then its subscripts and its arguments."""

    head: names.Name
    below: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()

    @classmethod
    def named(cls, name: names.Name, indices: Iterable[str] = (), arguments: Iterable[str] = ()) -> Use:
        """Return the use of a name. An exponent is no part of it, as the marks *, + and - are."""
        above = name.above if re.fullmatch(r"[*+-]|\(\d+\)", name.above) else ""
        head = name._replace(base=names.spelt(name.base), below="", above=above)
        return cls(head, (*filter(None, name.below.split(",")), *indices), tuple(arguments))

    @classmethod
    def of(cls, letter: Expr) -> Use:
        """Return the use that a symbol, an indexed symbol or the call of a function is."""
        if letter.is_Indexed:
            return cls.named(names.read(str(letter.base.name)), map(str, letter.indices))
        arguments = map(str, letter.args) if isinstance(letter, AppliedUndef) else ()
        return cls.named(names.read(str(letter.name)), (), arguments)

    @property
    def places(self) -> tuple[str, ...]:
        """The subscripts and the arguments."""
        return self.below + self.arguments

    def covers(self, other: Use) -> bool:
        """Say whether the other is this one, with anything where this one has a letter: x_1 is an x_i."""
        mine, theirs = ((use.head, len(use.below), len(use.arguments)) for use in (self, other))
        if mine != theirs:
            return False
        return all(a == b or a[0].isalpha() for a, b in zip(self.places, other.places, strict=True))


def in_statement(expr: Expr, bound: frozenset[Expr] = frozenset()) -> list[Use]:
    """Return the letters of a formula, but for the variables of its sums, products and integrals."""
    if expr in bound:
        return []
    if isinstance(expr, sympy.Symbol | sympy.MatrixSymbol):
        return [Use.of(expr)]
    if isinstance(expr, sympy.Sum | sympy.Product | sympy.Integral | sympy.Subs):
        bound |= set(expr.variables)
    here = [Use.of(expr)] if isinstance(expr, sympy.Indexed | AppliedUndef) else []
    parts = expr.indices if isinstance(expr, sympy.Indexed) else expr.args
    return [*here, *(use for part in parts for use in in_statement(part, bound))]


def in_sentence(text: str) -> list[Use]:
    """Return the letters of a sentence, with those of its exponents."""
    found = []
    for token in _TOKEN.finditer(text):
        name, call = names.in_prose(token[0]), re.match(r"\(([^()]*)\)", text[token.end() :])
        use = Use.named(name, (), call[1].split(", ") if call else ())
        found += [use] if name.base else []
        found += [Use(names.Name(letter)) for letter in _ONE_LETTER.findall(name.above)]
    return found


class Wording:
    """Turns the paper's letters into those of one model's statements.

    Args:
        letters: The source of the statements' letters.
        values: The number or the symbol of the model that the statements have in place of a letter.
        uses: The letters of all statements.
    """

    def __init__(self, letters: Letters, values: Mapping[str, Expr], uses: Iterable[Use]) -> None:
        self._letters, self._values, self._uses = letters, values, set(uses)

    def without_values(self) -> Wording:
        """Return the wording that only adds primes."""
        return Wording(self._letters, {}, self._uses)

    def name(self, name: str) -> str:
        """Return a name with the primes that the statements give it and its subscripts."""
        primed, plain = self._letters.free(name, indexed=True), self._letters.free(name)
        if not names.in_prose(name).below:
            return self._scripts(plain, self._letter)
        if (use := Use.named(names.in_prose(plain))) in self._uses:
            return plain
        is_plain = any(map(use.covers, self._uses)) and not any(
            map(Use.named(names.in_prose(primed)).covers, self._uses)
        )
        return self._scripts(plain if is_plain else primed, self._letter)

    def _letter(self, letter: str) -> str:
        value = self._values.get(letter)
        return self._letters.free(letter) if value is None else line(value, unicode=False)

    @staticmethod
    def _scripts(name: str, change: Callable[[str], str]) -> str:
        def changed(script: re.Match[str]) -> str:
            new = _ONE_LETTER.sub(lambda letter: change(letter[0]), script[2])
            return script[1] + (
                new if re.fullmatch(r"[{(].*|\d+|.", new) or new == script[2] else f"{{{new}}}"
            )

        return re.sub(r"([_^])(\{[^{}]*\}|\(.*\)|[^_^]+)", changed, name)

    def sentence(self, text: str) -> str:
        """Return a sentence in the letters of the statements, and with the model's numbers."""
        parts = text.split(_MARK)
        parts[::2] = map(self._reworded, parts[::2])
        return _RUN.sub(_written_out, re.sub(r"_\{(\d+)\}", r"_\1", "".join(parts)))

    def _reworded(self, text: str) -> str:
        def summed(found: re.Match[str]) -> str:
            value = self._values.get(found[1])
            return str(value + int(found[2] + found[3])) if isinstance(value, sympy.Integer) else found[0]

        def token(found: re.Match[str]) -> str:
            return self._letter(found[0]) if found[0] in self._values else self.name(found[0])

        return _TOKEN.sub(token, re.sub(r"(?<![\w'^/-])(?<!- )([A-Za-z]) ?([+-]) ?(\d+)\b", summed, text))


def _written_out(run: re.Match[str]) -> str:
    """Write "z_1, ..., z_2" as "z_1, z_2"."""
    numbers = range(int(run[2]), int(run[3]) + 1)
    return ", ".join(f"{run[1]}{number}" for number in numbers) if 0 < len(numbers) <= 3 else run[0]
