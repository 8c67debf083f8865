"""The legend of a page: what its symbols stand for, and under which conditions its formulas hold."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import cached_property

import sympy

from derive.errors import ProductFormError
from derive.models.law_wording import Fact
from derive.models.wording import Described, Wording, is_name
from derive.output import markup, printers, standard
from derive.output.notation import Own, Sentence, choose, clash
from derive.output.references import REFERENCES, Reference
from derive.output.sentences import capitalised, listed
from derive.output.standard import LETTERS, MARK, MEASURES, Of
from derive.text.quantities import parse_quantity
from derive.values import Expr

_MOST_VALUES = 12


def paragraph(sentences: Iterable[Sentence]) -> Sentence:
    """Join sentences with spaces."""
    return tuple(part for sentence in sentences if sentence for part in (*sentence, " "))[:-1]


def method_of(model: Described) -> Reference:
    """Return the work to cite for the analysis of a model."""
    return REFERENCES.get(model.family, REFERENCES["kleinrock"])  # for finite rooms and other chains


def named(name: str, model: Described | None = None) -> Expr:
    """Return what a name in a table or a plot is: a symbol of the model, a quantity, or a new symbol."""
    symbols = model.symbols if model else ()
    with suppress(ProductFormError):
        own = [symbol for symbol in symbols if symbol.name == name]
        return own[0] if own else parse_quantity(name, symbols).as_expr()
    return sympy.Symbol(name, positive=True)


def _expressions(shown: Iterable[str | Expr | Sentence]) -> Iterator[Expr]:
    for part in shown:
        if isinstance(part, tuple):
            yield from _expressions(part)
        elif isinstance(part, sympy.Basic):
            yield part


def _within(shown: Iterable[Expr]) -> list[Expr]:
    return list(dict.fromkeys(part for expr in shown for part in sympy.preorder_traversal(expr)))


class Legend:
    """The notation of a page about a model, and the sentences that explain it.

    Args:
        model: The model, or None for a page that has quantities alone.
        shown: The formulas and sentences of the page. A quantity is as ``Quantity.as_expr`` gives it.
        own: The author's symbols.
        load: The symbol that the page defines as the load, if the model has none.

    Raises:
        InputError: An author's symbol cannot be read, or is that of something else on the page.
    """

    def __init__(
        self,
        model: Described | None,
        shown: Iterable[Expr | Sentence] = (),
        own: Own | None = None,
        load: Expr | None = None,
    ) -> None:
        self._wording = words = None if model is None else Wording(model)
        self._shown = list(shown)
        said = [] if words is None else [words.name, *words.remarks, *(fact.values for fact in words.facts)]
        about = [tuple(_expressions(said))]
        self._load = load
        load = words.load_symbol if words and load is None else load
        self.notation = choose(self._shown + about, own, model.symbols if model else (), load)
        if own:
            self._keep_quantities_apart()

    @property
    def wording(self) -> Wording:
        """The words for the model."""
        assert self._wording is not None
        return self._wording

    @cached_property
    def _quantities(self) -> list[Expr]:
        return [part for part in _within(_expressions(self._shown)) if standard.path_of(part)]

    def _keep_quantities_apart(self) -> None:
        """Refuse an author's symbol, such as E[T], that is how the table writes another quantity here."""
        seen: dict[str, Expr] = {}
        for quantity in self._quantities:
            other = seen.setdefault(markup.look(printers.tex(quantity, self.notation)), quantity)
            if standard.written(other) != standard.written(quantity):
                raise clash(str(other), str(quantity))

    def meanings(self, shown: Iterable[Expr | Sentence] | None = None) -> list[Sentence]:
        """Return a clause, such as "W is the waiting time of a job", for each letter of the quantities."""
        clauses: list[Sentence] = []
        written = list(_expressions(self._shown if shown is None else shown))
        for quantity in [part for part in _within(written) if standard.path_of(part)]:
            if self.notation.is_own(quantity) and quantity.name in MEASURES:
                clauses.append((quantity, f" is {MEASURES[quantity.name].meaning}"))
                continue
            if self.notation.is_own(quantity):
                clauses.append((quantity, " stands for ", standard.written(quantity)))
            written.append(standard.written(quantity))
        job = "an admitted job" if self._wording and self._wording.lossy else "a job"
        parts = _within(written)
        for key in (str(part.name)[1:] for part in parts if part.is_Symbol and part.name.startswith(MARK)):
            letter, meaning = (
                standard.letter(key),
                LETTERS[key].meaning.replace("a job", job) if key in LETTERS else "",
            )
            if meaning.endswith(" of"):
                uses = dict.fromkeys(
                    part.args[1] for part in parts if isinstance(part, Of) and part.args[0] == letter
                )
                clauses += [(Of(letter, variable), f" is {meaning} ", variable) for variable in uses]
            elif meaning and not (key == "load" and self._wording and self._wording.load_symbol is not None):
                clauses.append((letter, f" is {meaning}"))
        return clauses

    def parameters(self, only: Collection[Expr] | None = None) -> list[Sentence]:
        """Return a clause for each parameter of the model, or for those with a symbol in ``only``."""
        clauses, defined = [], set[Expr]()
        for fact in self.wording.facts:
            if only is None or sympy.Tuple(*fact.values).has(*only):
                clauses.append(_clause(fact, defined))
                defined |= set(filter(is_name, fact.values))
        return clauses

    def description(self) -> Sentence:
        """Return the name of the model with all its parameters, as a paragraph."""
        clauses = self.parameters()
        opening = (*self.wording.name, *((", where ", *listed(clauses)) if clauses else ()), ".")
        return paragraph([capitalised(opening), *self.wording.remarks, self.unit()])

    def definitions(self, more: Iterable[Sentence] = (), states: bool = False) -> Sentence:
        """Return the paragraph that names the model and defines the symbols, those of ``more`` among them.

        With ``states``, it also says what a state is.
        """
        if self._wording is None:
            clauses = [*self.meanings(), *more]
            return ("Here ", *listed(clauses), ".") if clauses else ()
        clauses = [*self.meanings(), *self.parameters(), *more]
        if clauses:
            opening = ("In the steady state of ", *self.wording.name, ", ", *listed(clauses), ".")
        else:
            opening = ("This is for the steady state of ", *self.wording.name, ".")
        states |= any(standard.path_of(quantity) == ("", "probability") for quantity in self._quantities)
        return paragraph([opening, *self.wording.remarks, self.wording.states if states else (), self.unit()])

    def unit(self) -> Sentence:
        """Return the sentence on the unit of time, if the model fixes one as Kendall's shorthand does."""
        return ("The unit of time is the mean service time.",) if self.wording.unit else ()

    def conditions(
        self, subject: str, more: Iterable[Expr | Sentence] = (), in_a_limit: bool = False
    ) -> Sentence:
        """Return the sentence on where ``subject``, such as "The formula", holds: ``more``, and stability.

        What holds only ``in_a_limit`` of the load is not said to hold at any load.
        """
        words = self.wording
        ranges = [*more, *words.ranges]
        where = (" for ", *listed(ranges)) if ranges else ()
        if words.lossy and in_a_limit:
            return (f"{subject} holds", *where, ".") if ranges else ()
        if words.lossy:
            return (
                f"{subject} holds",
                *where,
                ", and" if ranges else "",
                " at any load: a queue with a finite capacity is always stable.",
            )
        load = words.load if self._load is None else self._load
        if load is not None and load.is_number and not (load < 1):
            return ("The load is ", load, ", so the model is not stable.")
        if load is not None and load.is_number:
            stable = (
                ("The model is stable at all rates.",)
                if load == 0
                else ("The load is ", _rounded(load), ", so the model is stable.")
            )
            return paragraph([(f"{subject} holds", *where, ".") if ranges else (), stable])
        condition = ("that the load is below 1",) if load is None else (_below_one(load),)
        return (
            f"{subject} holds",
            *where,
            "," if ranges else "",
            " under the stability condition ",
            *condition,
            ".",
        )


def _rounded(load: Expr) -> Expr | str:
    return standard.decimal(load) if load.is_Rational and load.q < 10**6 else f"about {float(load):.6g}"


def _below_one(load: Expr) -> Expr:
    """Write load < 1, as lambda < c mu where the denominator is known to be positive."""
    top, bottom = sympy.fraction(load)
    return sympy.Lt(top, bottom, evaluate=False) if bottom.is_positive else sympy.Lt(load, 1, evaluate=False)


def _clause(fact: Fact, defined: set[Expr]) -> Sentence:
    """Write "lambda is the arrival rate" for a new symbol, and else "the arrival rate is 2"."""
    role = (fact.role,) if isinstance(fact.role, str) else fact.role
    verb = " are " if fact.values[1:] else " is "
    long = len(fact.values) > _MOST_VALUES and not sympy.Tuple(*fact.values).free_symbols
    values = listed([*fact.values[:3], f"{len(fact.values) - 3} more"] if long else fact.values)
    if all(is_name(value) and value not in defined for value in fact.values):
        return (*values, verb, *role)
    return (*role, verb, *values)
