"""What a paper's letters mean. From this table each step gets the meanings that it needs to stand alone."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from derive.models.base import Model
from derive.output import names, standard
from derive.output.standard import Chance
from derive.papers.cases import specialised
from derive.papers.letters import Letters
from derive.papers.wording import Use, Wording, in_sentence, in_statement
from derive.steps import Derivation, Meaning, Step
from derive.values import Expr

Meanings: TypeAlias = dict[str | Expr, str | tuple[str, Expr]]
"""For each letter its meaning, perhaps with its value in the model.

A letter is text in the paper's own notation, such as ``x_i`` or ``F(m, i)``, or else an expression as the
statements have it. A subscript or an argument that is a letter stands for any other, so ``x_i`` serves for
x_1 too, unless that has its own entry. The meaning must then say what i is.
"""

WAIT: Meanings = {
    "t": "a time, 0 or more",
    "Wbar(t)": "the probability that W exceeds t",
    "E(W)": "the mean waiting time",
    "W": "the waiting time of a job",
}
"""The letters that most papers have for the waiting time."""

_Z, _A, _I, _J, _K = sympy.symbols("z a i j k")
_SPECIAL = (
    *(function(_Z) for function in (sympy.LambertW, sympy.gamma)),
    *(function(_A, _Z) for function in (sympy.lowergamma, sympy.uppergamma, sympy.expint, sympy.besseli)),
)
_FUNCTIONS = {
    **{shown.func: (shown, standard.SPECIAL_FUNCTIONS[shown.func]) for shown in _SPECIAL},
    sympy.KroneckerDelta: (sympy.KroneckerDelta(_I, _J), "1 if its two indices are equal, and 0 otherwise"),
    sympy.chebyshevt: (sympy.chebyshevt(_K, _Z), "Chebyshev's polynomial of the first kind"),
    sympy.Identity: (sympy.Identity(_K), "the identity matrix"),
    sympy.I: (sympy.I, "the imaginary unit"),
}


@dataclass(frozen=True)
class Glossary:
    """The letters of one paper, for one model.

    Attributes:
        letters: The source of the statements' letters.
        meanings: The meanings that hold throughout.
        values: The number or the symbol of the model that the statements have in place of a letter.
        in_steps: Meanings that hold in some steps only, by the steps' names with spaces between them.
        tail: The function that is printed as P(W > t).
        mean: The function that is printed as E[...], or the symbol that is printed as E[W].
    """

    letters: Letters
    meanings: Meanings
    values: Mapping[str, Expr] = field(default_factory=dict)
    in_steps: Mapping[str, Meanings] = field(default_factory=dict)
    tail: str = "Wbar"
    mean: str = "E"

    def derivation(self, model: Model, title: str, steps: Iterable[Step]) -> Derivation:
        """Return the steps in the model's terms, each with the meanings of its letters."""
        plain = list(map(specialised, steps))
        taken = set(map(Use.of, model.symbols))
        uses = {use for step in plain for use in in_statement(step.statement)} - taken
        shared = _table(self.meanings, self.values, Wording(self.letters, self.values, uses))
        return Derivation(model, title, (self._explained(step, model, uses, shared) for step in plain))

    def _explained(self, step: Step, model: Model, uses: set[Use], shared: dict[Use, Meaning]) -> Step:
        local: Meanings = {}
        for among, meanings in self.in_steps.items():
            local |= meanings if step.name in among.split() else {}
        values = {name: value for name, value in self.values.items() if name not in local}
        wording = Wording(self.letters, values, uses)
        reason, taken = wording.sentence(step.reason), set(map(Use.of, model.symbols))
        tables = _table(local, values, wording), shared
        conditions = (use for condition in step.conditions for use in in_statement(condition))
        found: dict[Use, Meaning] = {}
        printed = step.statement if step.shown is None else step.shown
        pending = [*in_statement(printed), *conditions, *in_sentence(reason)]
        for use in pending:  # a meaning may bring further letters
            entry = None if use in taken else _entry(use, tables, found)
            if entry is not None and entry[0] not in found:
                key, found[key] = entry
                mentioned = in_sentence(entry[1].words)
                places = [Use.named(names.read(place)) for place in key.places]
                pending += [x for x in mentioned if x not in places]
                pending += [x for x in places[len(key.below) :] if x not in mentioned]
        special = (Meaning(*pair) for kind, pair in _FUNCTIONS.items() if step.statement.has(kind))
        symbols = (*(self._as_shown(meaning, step.statement) for meaning in found.values()), *special)
        return replace(step, reason=reason, symbols=symbols, model=model)

    def _as_shown(self, meaning: Meaning, statement: Expr) -> Meaning:
        """Give a measure its usual notation, and leave out a value that the statement itself gives."""
        use, wait = Use.of(meaning.symbol), self.letters.symbol("W")
        for letter in (x for x in statement.atoms(sympy.Symbol, AppliedUndef) if Use.of(x) == use):
            if letter.name == self.letters.free(self.tail):
                tail = Chance(standard.letter("P"), sympy.Gt(wait, *letter.args, evaluate=False))
                return meaning._replace(symbol=letter, shown=tail)
            if letter.name == self.letters.free(self.mean):
                return meaning._replace(symbol=letter, shown=standard.mean(*letter.args or [wait]))
        is_given = any(x.args == (meaning.symbol, meaning.value) for x in statement.atoms(sympy.Eq))
        return meaning._replace(value=None) if is_given else meaning


def _table(meanings: Meanings, values: Mapping[str, Expr], wording: Wording) -> dict[Use, Meaning]:
    table = {}
    for letter, meaning in meanings.items():
        words, value = (meaning, None) if isinstance(meaning, str) else meaning
        if letter not in values:
            symbol = _symbol(letter, wording.without_values()) if isinstance(letter, str) else letter
            table[Use.of(symbol)] = Meaning(
                symbol, wording.sentence(words), None if value == symbol else value
            )
    return table


def _symbol(letter: str, wording: Wording) -> Expr:
    name, *arguments = filter(None, re.split(r"\(|\)|, ", letter))
    shown = [sympy.Integer(int(x)) if x.isdigit() else sympy.Symbol(wording.name(x)) for x in arguments]
    return sympy.Function(wording.name(name))(*shown) if shown else sympy.Symbol(wording.name(name))


def _entry(
    use: Use, tables: Sequence[Mapping[Use, Meaning]], found: Mapping[Use, Meaning]
) -> tuple[Use, Meaning] | None:
    """Return the closest entry for a letter. A sentence may leave out a letter's subscripts and arguments."""
    for table in tables:
        if keys := [key for key in table if key.covers(use)]:
            key = max(keys, key=lambda key: sum(a == b for a, b in zip(key.places, use.places, strict=True)))
            return key, table[key]
    alike = (entry for table in (found, *tables) for entry in table.items() if entry[0].head == use.head)
    is_index = any(use.head.base + use.head.primes in key.places for key in found)
    return None if use.places or is_index else next(alike, None)
