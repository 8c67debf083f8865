"""A closed form for a reader: the formula, its definitions, and then its legend and its conditions."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import sympy

from derive.closed_forms.conditions import of_rules
from derive.closed_forms.definitions import (
    LOAD,
    Block,
    Definition,
    Roots,
    Summary,
    Weights,
    label,
    statements_of,
)
from derive.models.base import Model
from derive.models.legend import Legend, method_of, paragraph
from derive.output import latex, names, notebook, standard
from derive.output.notation import TYPED, Own, Sentence
from derive.output.sentences import listed
from derive.output.terminal import Terminal
from derive.processes.quadrant import QuadrantWalk
from derive.text.quantities import PARAMETERS
from derive.values import Expr

_SHOWN_EQUATIONS = 6
_FULL_FORM = ", listed in the full form"
"""A hint for users, which means nothing to the readers of their papers."""


class _InOrder(sympy.Add):  # type: ignore[misc]
    """For display only: a sum whose terms keep their order."""

    def as_ordered_terms(self, order: str | None = None, data: bool = False) -> list[Expr]:
        return list(self.args)


def with_remainder(series: Expr, remainder: Expr) -> Expr:
    """Return an expansion in rising powers, followed by the order of its remainder."""
    small = remainder.as_base_exp()[0]
    terms = sorted(sympy.Add.make_args(series), key=lambda term: term.as_powers_dict().get(small, 0))
    terms = [sympy.Function("")(term) if term.is_Add else term for term in terms]  # in brackets
    return _InOrder(*([] if series == 0 else terms), sympy.Function("O")(remainder), evaluate=False)


class Paragraph(NamedTuple):
    """Words, and the formulas that follow them."""

    words: Sentence
    statements: tuple[Expr, ...] = ()


def _stem(name: Expr) -> str:
    return str(label(name).name)


def _mentioned(words: str) -> set[str]:
    return {name.base + name.accent for name in map(names.in_prose, names.IN_PROSE.findall(words))}


def _to_show(equation: Expr, blocks: Sequence[Block], remark: str) -> list[Block]:
    """Leave out the details, but for those that define a name which is shown and which no words explain."""
    meanings = (b.meaning for b in blocks if isinstance(b, Weights | Summary) and not b.detail)
    explained = _mentioned(" ".join([remark, *meanings]))
    explained |= {_stem(name) for block in blocks for name in getattr(block, "defines", ())}
    used, kept = set(map(_stem, equation.atoms(sympy.Symbol))), []
    for block in reversed(blocks):
        stems = set(map(_stem, block.names))
        if not block.detail or stems & used - {s for s in stems if {s, s.removesuffix("hat")} & explained}:
            kept.append(block)
            if not isinstance(block, Weights):
                used |= set(map(_stem, sympy.Tuple(*block.statements).atoms(sympy.Symbol)))
    return kept[::-1]


class Page:
    """The parts of a closed form in the order in which they are read.

    Args:
        model: The model.
        equation: The quantity set equal to its formula.
        blocks: The definitions.
        remainder: The order of the terms that an expansion leaves out.
        remark: A sentence that follows the definitions.
        full: Whether to list long systems of equations.
    """

    def __init__(
        self,
        model: Model,
        equation: Expr,
        blocks: Sequence[Block],
        remainder: Expr | None,
        remark: str,
        full: bool,
    ) -> None:
        self.model, self.equation, self.remainder = model, equation, remainder
        everything = statements_of(blocks, equation)
        self._used = {str(symbol.name) for symbol in everything.atoms(sympy.Symbol)}
        shown = (
            [block for block in blocks if type(block) is not Summary]
            if full
            else _to_show(equation, blocks, remark)
        )
        self._known = [
            block
            for block in shown
            if isinstance(block, Definition) and block.meaning and not standard.path_of(block.name)
        ]
        loads = (b.name for b in shown if isinstance(b, Definition) and b.meaning == LOAD)
        self._load = next(loads, None)
        hidden = not full and any(block.detail for block in blocks)
        self.paragraphs = [Paragraph((), (equation,)), *self._definitions(shown, full, hidden)]
        if remark:
            self.paragraphs.append(Paragraph(self._words(remark)))

    def _words(self, text: str) -> Sentence:
        """Put a hat on each letter of a definition's words that has one in the formula, as ``Names`` does."""
        parts: list[str | Expr] = []
        end, taken = 0, {str(symbol.name) for symbol in self.model.symbols}
        for found in names.IN_PROSE.finditer(text):
            base = names.in_prose(found[0]).base
            if base in taken and f"{base}hat" in self._used:
                parts += [text[end : found.start()], sympy.Symbol(found[0].replace(base, f"{base}hat", 1))]
                end = found.end()
        return (*parts, text[end:])

    def _definitions(self, shown: Sequence[Block], full: bool, hidden: bool) -> Iterator[Paragraph]:
        for place, block in enumerate(shown):
            opening = "and " if place else "where "
            span: Sentence = ()
            if block.over is not None and block.over.first == block.over.last:
                block = block.at(block.cases()[0])
            if block.over is not None:
                span = (standard.Counting(*block.over),)
            if isinstance(block, Roots):
                variable = () if block.name == block.variable else (" ", block.variable)
                verb = (" for ", *span, " are the roots") if span else (" is the root",)
                statements = (*(block.folded or [block.equation]), block.condition)
                yield Paragraph((opening, block.name, *verb, *variable, " of"), statements)
            elif isinstance(block, Definition):
                joins = place and isinstance(shown[place - 1], Definition | Roots)
                same = joins and shown[place - 1].over == shown[place].over
                words: Sentence = (opening, "for ", *span) if span and not same else (opening,)
                # Without words before it, a definition after a root would read as that root's equation.
                follows = same and isinstance(shown[place - 1], Definition)
                yield Paragraph(() if follows else words, block.statements)
            elif isinstance(block, Weights) and not full:
                count, meaning = len(block.equations), self._words(block.meaning)
                if count > _SHOWN_EQUATIONS or hidden:
                    yield Paragraph((opening, *meaning, f" ({count} linear equations", _FULL_FORM, ")."))
                else:
                    yield Paragraph((opening, *meaning, ":"), block.statements)
            else:
                meaning = self._words(getattr(block, "meaning", ""))
                yield Paragraph(
                    (opening, *(("for ", *span, ", ") if span else ()), *meaning), block.statements
                )

    def _legend(self, own: Own | None) -> Legend:
        shown: list[Expr | Sentence] = []
        for words, statements in self.paragraphs:
            shown += [words, *statements]
        return Legend(self.model, [*shown, *self._meanings(LOAD)], own, self._load)

    def _meanings(self, load: str) -> list[Sentence]:
        """Return a clause for each known quantity that has a name. ``load`` is what the load is called."""
        return [(x.name, " is ", *self._words(load if x.meaning == LOAD else x.meaning)) for x in self._known]

    def _arguments(self) -> Iterator[Expr | Sentence]:
        """Yield the range of each symbol in the arguments of the quantities, such as t >= 0."""
        seen = set(self.model.symbols)
        for quantity in sympy.preorder_traversal(self.equation.lhs):
            if not (found := standard.path_of(quantity)):
                continue
            for role, value in zip(PARAMETERS[found[1]], quantity.args, strict=True):
                if role in ("z", "u") and value.free_symbols:
                    yield sympy.Le(sympy.Abs(value, evaluate=False), 1, evaluate=False)
                elif found[1].endswith(".pdf") and value.free_symbols:
                    yield sympy.Gt(value, 0, evaluate=False)
                elif role == "q" and value.free_symbols:
                    yield standard.Between(sympy.S.Zero, value, sympy.S.One)
                else:
                    yield from map(_from_zero, sorted(value.free_symbols - seen, key=str))
                seen |= value.free_symbols
        texts = sympy.Tuple(
            *map(standard.written, filter(standard.path_of, sympy.preorder_traversal(self.equation.lhs)))
        )
        typed = {str(symbol.name) for symbol in texts.atoms(sympy.Symbol)}
        free = sorted((x for x in self.equation.lhs.free_symbols - seen if not standard.path_of(x)), key=str)
        yield from (("any positive ", symbol) for symbol in free)
        others = self.equation.rhs.free_symbols - seen
        yield from (_from_zero(symbol) for symbol in sorted(others, key=str) if str(symbol.name) in typed)

    def _rules(self) -> Iterator[Expr | Sentence]:
        """Yield what a ``Process`` asks of its symbols."""
        conditions = list(dict.fromkeys(of_rules(self.model)))
        whole = [value for value, kind in conditions if kind == "whole"]
        positive = [value for value, kind in conditions if kind == "positive" and value not in whole]
        if symbols := [value for value in positive if value.is_Symbol]:
            yield ("positive ", *listed(symbols))
        yield from (sympy.Gt(x, 0, evaluate=False) for x in positive if not x.is_positive and not x.is_number)
        yield from (standard.Counting(symbol, sympy.S.One, sympy.oo) for symbol in whole)

    def _explanation(self, legend: Legend) -> Sentence:
        statements = sympy.Tuple(*(x for _, rest in self.paragraphs for x in rest))
        more = self._meanings(legend.wording.load_role)
        more += [(sympy.I, " is the imaginary unit")] if statements.has(sympy.I) else []
        ranges = [*self._arguments(), *self._rules()]
        in_states = isinstance(legend.wording.process, QuadrantWalk) and len(self.paragraphs) > 1
        definitions = legend.definitions(more, states=in_states)
        if special := standard.special_functions(statements):
            definitions = paragraph([definitions, ("The result uses ", *listed(special), ".")])
        if self.remainder is None:
            return paragraph([definitions, legend.conditions("The formula", ranges)])
        small = self.remainder.as_base_exp()[0]
        limit = (1 - small, " rises to 1") if small.is_Add else (small, " falls to 0")
        ending = ("The remainder is of the order shown as ", *limit, ".")
        return paragraph([definitions, legend.conditions("The expansion", ranges, in_a_limit=True), ending])

    def _rendered(
        self, words: Callable[[Sentence], str], formulas: Callable[[Expr, str], str], explanation: Sentence
    ) -> list[str]:
        """Return the pieces of the page. Each group of formulas is told the punctuation that ends it."""
        merged: list[Paragraph] = []
        for part in self.paragraphs:
            if merged and not part.words and merged[-1].statements:
                merged[-1] = merged[-1]._replace(statements=merged[-1].statements + part.statements)
            else:
                merged.append(part)
        pieces: list[str] = []
        for (sentence, statements), following in zip(merged, [*merged[1:], None], strict=True):
            goes_on = following is not None and bool(re.match("and |where ", str(following.words[0])))
            if sentence:
                if sentence[0] == "where " and "\nwhere\n" in pieces[-1]:  # the layout has named some parts
                    sentence = ("and ", *sentence[1:])
                written = words(sentence).strip()
                pieces.append(written.removesuffix(".") + "," if goes_on and not statements else written)
            if statements:
                pieces.append(formulas(sympy.Tuple(*statements), "," if goes_on else "."))
        return [*pieces, words(explanation)] if explanation else pieces

    def latex(self, own: Own | None, explained: bool, document: bool) -> str:
        """Return displayed equations, of which the first is numbered, or a whole document."""
        legend = self._legend(own)
        notation, ems = legend.notation, latex.DOCUMENT_EMS if document else latex.FRAGMENT_EMS
        fresh = notation.abbreviations([self.equation])

        def words(sentence: Sentence) -> str:
            return latex.words(tuple(part for part in sentence if part is not _FULL_FORM), notation)

        def formulas(statements: Expr, end: str) -> str:
            numbered = statements[0] == self.equation
            return latex.equations(
                statements, notation, numbered=numbered, ems=ems - 0.5, fresh=fresh, end=end
            )

        explanation = self._explanation(legend) if explained else ()
        body = "\n".join(self._rendered(words, formulas, explanation))
        if not document:
            return body
        work = method_of(self.model)
        body += f"\n\nFor the analysis of such models, see {latex.words(work.short)}."
        return latex.document((self.equation.lhs, " in ", *legend.wording.name), body, notation, [work])

    def text(self, width: int | None, unicode: bool | None, own: Own | None, explained: bool) -> str:
        """Return text for a terminal."""
        legend = self._legend(own)
        return self._text(
            Terminal.of(width, unicode, legend.notation), self._explanation(legend) if explained else ()
        )

    def typed(self) -> str:
        """Return text in which quantities and symbols have the names by which they are typed."""
        return self._text(Terminal.of(notation=TYPED), ())

    def _text(self, terminal: Terminal, explanation: Sentence) -> str:
        pieces = self._rendered(
            lambda x: "\n".join(terminal.words(x)), lambda x, _: terminal.equations(x), explanation
        )
        return "\n".join(pieces).lstrip()

    def markdown(self) -> str:
        """Return Markdown for a notebook."""
        legend = self._legend(None)
        notation, fresh = legend.notation, legend.notation.abbreviations([self.equation])
        pieces = self._rendered(
            lambda sentence: notebook.words(sentence, notation),
            lambda statements, end: notebook.equations(statements, notation, fresh=fresh, end=end),
            self._explanation(legend),
        )
        return "\n\n".join(pieces)


def _from_zero(symbol: Expr) -> Expr:
    return (
        standard.Counting(symbol, sympy.S.Zero, sympy.oo)
        if symbol.is_integer
        else sympy.Ge(symbol, 0, evaluate=False)
    )
