"""A derivation is a sequence of steps, each of which says how it is known."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, cast, overload

import sympy

from derive import statements
from derive.errors import InputError, UnknownKeyError, listed, suggestion
from derive.evidence import Evidence as Evidence
from derive.evidence import ForOneStatement, Judgement, Status, SupportsJudge, takes_a_statement, weakest
from derive.global_precision import ThreadSafe
from derive.models.base import Model
from derive.models.legend import Legend, paragraph
from derive.output import latex, notebook, sentences
from derive.output.entries import Entry
from derive.output.notation import Notation, Own, Sentence
from derive.output.printers import tex
from derive.output.terminal import Terminal
from derive.progress import doing
from derive.values import Expr


class Meaning(NamedTuple):
    """What a letter of a step stands for.

    Attributes:
        symbol: The letter, with letters for its subscripts and arguments.
        words: What it is.
        value: What it equals in the model, if it stands for a parameter that the step does not give.
        shown: How it is printed, if that is the usual notation for a measure, such as E[W].
    """

    symbol: Expr
    words: str
    value: Expr | None = None
    shown: Expr | None = None


def _where(meanings: Iterable[Meaning]) -> Sentence:
    """Return the sentence that defines some letters."""
    clauses = [
        (shown or symbol if value is None else sympy.Eq(symbol, value, evaluate=False), f" is {words}")
        for symbol, words, value, shown in meanings
    ]
    parts = [part for clause in clauses for part in (*clause, "; ")][:-1]
    return ("Here ", *parts, ".") if parts else ()


# Released pickles name Evidence, Meaning and the next three definitions in this module.
@dataclass(frozen=True)
class _Stored:
    """The evidence that was pickled with a step. To judge another statement, it derives the step again."""

    evidence: Evidence
    statement: Expr
    origin: Callable[[], SupportsJudge]

    def __call__(self, statement: Expr) -> Evidence:
        return self.evidence if statement == self.statement else self.origin().judge(statement)


def _derived_again(derive: Callable[[Model], Derivation], model: Model, name: str) -> Step:
    return derive(model)[name]


def _derived_in_full(in_full: Callable[[], Derivation], derive: Callable[[Model], Derivation]) -> Derivation:
    return in_full()._from(derive)


@dataclass(frozen=True)
class Step(ThreadSafe):
    """One statement of a derivation. Its proof or check runs when the status is first asked for.

    Attributes:
        name: The step's name in its derivation.
        statement: A SymPy relation, or a ``Tuple`` of them.
        reason: Why the statement follows.
        source: The paper and its equation.
        establish: The proof or check, as a function from a statement to its ``Evidence``. A function without
            arguments will do, but it is evidence for this statement alone.
        rests_on: The earlier steps that the proof takes for granted. A ``Derivation`` looks up names.
        symbols: What the letters stand for, but for the model's own symbols. Each has ``symbol``, ``words``
            and ``value``.
        conditions: The relations that the step assumes beyond the model and its stability, such as c = 1.
        model: The model that the step is about. A step shown alone names it, and defines its symbols.
        shown: The statement as it is printed, if letters stand for long parameters of the model there.

    Example:
        >>> import sympy, derive
        >>> step = derive.derivation("E2/E3/4")["lemma_4"]
        >>> step.statement, step.status
        (Eq(N, 3), 'checked')
        >>> step.judge(sympy.Eq(sympy.Symbol("N"), 4)).status
        'failed'
    """

    name: str
    statement: Expr
    reason: str
    source: str
    establish: Callable[..., Evidence] = field(repr=False, compare=False)
    rests_on: Sequence[Step | str] = field(default=(), repr=False, compare=False)
    symbols: Sequence[Meaning] = field(default=(), repr=False, compare=False)
    conditions: Sequence[Expr] = field(default=(), repr=False, compare=False)
    model: Model | None = field(default=None, repr=False, compare=False)
    shown: Expr | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        given = self.establish
        if isinstance(given, Judgement):  # from dataclasses.replace, which may bring another statement
            same = self.statement is given.statement
            judgement = given if same else replace(given, statement=statements.as_statement(self.statement))
            object.__setattr__(self, "shown", self.shown if same else None)
        else:
            run = given if takes_a_statement(given) else ForOneStatement(given, self.statement)
            origin = given.origin if isinstance(given, _Stored) else None
            judgement = Judgement(run, self.statement, self.statement, origin)
        object.__setattr__(self, "establish", judgement)

    def judge(self, statement: Expr) -> Evidence:
        """Run this step's proof or check on another statement.

        Args:
            statement: As many relations as the step has, in its order and its letters. A letter is
                known by its name, so a plain ``Symbol`` will do.

        Returns:
            The evidence, with ``status`` and ``detail``. The status is ``failed`` if the statement is
            false, and also if the proof or check cannot use it; the detail says which.

        Raises:
            InputError: If the statement is not made of SymPy objects.
        """
        return replace(self, statement=statements.as_statement(statement)).evidence

    @cached_property
    def evidence(self) -> Evidence:
        """The outcome of this step's proof or check. It is no stronger than the steps that it rests on."""
        premises = [self._premise(premise) for premise in self.rests_on]
        if failed := [premise.name for premise in premises if premise.status == "failed"]:
            return Evidence("failed", f"it rests on {listed(failed)}, which failed")
        doing(self.name)
        own = self.establish()
        status = weakest([own.status, *(premise.status for premise in premises)])
        if status == own.status:
            return own
        names = listed([premise.name for premise in premises if premise.status == status])
        return Evidence(
            status, f"it rests on {names} ({status}); given that, it is {own.status}: {own.detail}"
        )

    @property
    def _judgement(self) -> Judgement:
        assert isinstance(self.establish, Judgement)
        return self.establish

    def _premise(self, premise: Step | str) -> Step:
        if isinstance(premise, str):
            raise InputError(f"the step {self.name!r} rests on {premise!r}, which does not come before it")
        return premise

    def _after(self, earlier: Mapping[str, Step]) -> Step:
        """Return this step, resting on the steps of these names."""
        found = [earlier.get(p if isinstance(p, str) else p.name, p) for p in self.rests_on]
        if all(self._premise(new) is old for new, old in zip(found, self.rests_on, strict=True)):
            return self
        return replace(self, rests_on=tuple(map(self._premise, found)))

    @property
    def status(self) -> Status:
        """``proved``, ``checked`` or ``cited``; ``failed`` if the proof or check did not go through."""
        return self.evidence.status

    def _entry(self, symbols: Iterable[Meaning]) -> Entry:
        """Return the step for a page that names the model, with the meanings of these letters."""
        only = ("This is for ", *sentences.listed(self.conditions), ".") if self.conditions else ()
        legend = paragraph([_where(symbols), only])
        usual = {x.symbol: x.shown for x in self.symbols if x.shown is not None}
        statement = self.statement if self.shown is None else self.shown
        statement = statements.substituted(statement, usual) if usual else statement
        return Entry(self.name, statement, self.reason, self.source, *self.evidence, legend)

    def _alone(self, own: Own | None = None) -> tuple[Entry, Notation]:
        """Return the step with all that a reader needs who sees nothing else, and the notation for it."""
        entry = self._entry(self.symbols)
        legend = Legend(self.model, entry.shown, own)
        if self.model is not None:
            about = [legend.definitions(), legend.conditions("The step")]
            entry = entry._replace(legend=paragraph([entry.legend, *about]))
        return entry, legend.notation

    def _in_brief(self, symbols: Iterable[Meaning]) -> tuple[Entry, Notation]:
        """Return the step with the meanings of these letters only, for a page that gives the model itself."""
        return self._entry(symbols), self._alone()[1]

    def text(
        self, width: int | None = None, unicode: bool | None = None, *, notation: Own | None = None
    ) -> str:
        """Return this step as text for a terminal.

        Args:
            width: The number of columns. The default suits standard output.
            unicode: Whether to use Greek letters and scripts. The default suits standard output.
            notation: Your own symbols, such as ``{"rho": "u"}``.
        """
        entry, chosen = self._alone(notation)
        return Terminal.of(width, unicode, chosen).step(entry)

    def latex(self, *, notation: Own | None = None) -> str:
        """Return this step as a LaTeX fragment.

        Args:
            notation: Your own symbols, such as ``{"rho": "u"}``.
        """
        entry, chosen = self._alone(notation)
        return latex.step(entry, notation=chosen)

    def to_dict(self) -> dict[str, str]:
        """Return this step as text for JSON, with the statement as SymPy prints it and as LaTeX."""
        entry, notation = self._alone()
        return {
            **entry._asdict(),
            "statement": str(self.statement),
            "legend": sentences.text(entry.legend, notation, unicode=False),
            "latex": tex(entry.statement, notation),
        }

    def __str__(self) -> str:
        return self.text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.text())

    def _repr_markdown_(self) -> str:
        entry, notation = self._alone()
        return notebook.step(entry, notation=notation)

    def __reduce__(self) -> tuple[object, ...]:
        # A proof is a closure, which cannot be pickled; its outcome can.
        statement = cast(Expr, statements.AsWritten(self.statement))  # which it is, once unpickled
        origin = self._judgement.origin
        stored = _Stored(self.evidence, statement, origin) if origin else partial(Evidence, *self.evidence)
        conditions = tuple(map(statements.AsWritten, self.conditions))
        about = tuple(self.rests_on), tuple(self.symbols), conditions, self.model
        shown = () if self.shown is None else (statements.AsWritten(self.shown),)
        return Step, (self.name, statement, self.reason, self.source, stored, *about, *shown)


class Derivation(ThreadSafe, Sequence[Step]):
    """The steps from a model's transitions to its solution, indexed by place, by slice or by name.

    Args:
        model: The model that is derived.
        title: The heading of the text and of the LaTeX document.
        steps: The steps in order. Each may rest on earlier ones.

    Raises:
        InputError: If two steps share a name, or a step rests on a name that does not come before it.

    Example:
        >>> import derive
        >>> steps = derive.derivation("M/M/2")
        >>> steps.names[:2], steps["stages"].status
        (('stages', 'balance_equations'), 'proved')
    """

    _in_full: Callable[[], Derivation] | None = None
    """Derives all steps of the general method. Those that add nothing here are found by their names only."""

    def __init__(self, model: Model, title: str, steps: Iterable[Step]) -> None:
        self.model = model
        self.title = title
        earlier: dict[str, Step] = {}
        for step in steps:
            if step.name in earlier:
                raise InputError(f"two steps are named {step.name!r}")
            earlier[step.name] = step._after(earlier)
        self._steps = tuple(earlier.values())

    def _from(self, derive: Callable[[Model], Derivation]) -> Derivation:
        """Return these steps, told which function derived them, so that they can judge after pickling."""
        origins = (partial(_derived_again, derive, self.model, name) for name in self.names)
        steps = (
            replace(step, establish=replace(step._judgement, origin=origin))
            for step, origin in zip(self._steps, origins, strict=True)
        )
        derived = Derivation(self.model, self.title, steps)
        derived._in_full = self._in_full and partial(_derived_in_full, self._in_full, derive)
        return derived

    @overload
    def __getitem__(self, key: int | str) -> Step: ...
    @overload
    def __getitem__(self, key: slice) -> Derivation: ...
    def __getitem__(self, key: int | str | slice) -> Step | Derivation:
        if isinstance(key, slice):
            return Derivation(self.model, self.title, self._steps[key])
        if not isinstance(key, str):
            return self._steps[key]
        if key not in self.names:
            if self._in_full is not None and key in (whole := self._in_full()).names:
                return whole[key]
            hint = suggestion(key, self.names) or f" The steps are {', '.join(self.names)}."
            raise UnknownKeyError(f"there is no step {key!r}.{hint}")
        return self._steps[self.names.index(key)]

    def __len__(self) -> int:
        return len(self._steps)

    def __contains__(self, item: object) -> bool:
        return item in self.names or item in self._steps

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the steps, in order."""
        return tuple(step.name for step in self._steps)

    @property
    def ok(self) -> bool:
        """Whether no step failed. This runs every proof and check."""
        return all(step.status != "failed" for step in self._steps)

    def _page(self, own: Own | None = None) -> tuple[str, Sentence, list[Entry], Notation]:
        entries, current = [], dict[Expr, str]()
        for step in self._steps:  # a letter is defined where it first stands, and where its meaning changes
            entries.append(step._entry([x for x in step.symbols if current.get(x.symbol) != x.words]))
            current |= {x.symbol: x.words for x in step.symbols}
        legend = Legend(self.model, [part for entry in entries for part in entry.shown], own)
        model = paragraph([legend.description(), legend.conditions("The solution")])
        return self.title, model, entries, legend.notation

    def text(
        self, width: int | None = None, unicode: bool | None = None, *, notation: Own | None = None
    ) -> str:
        """Return the steps as text for a terminal.

        Args:
            width: The number of columns. The default suits standard output.
            unicode: Whether to use Greek letters and scripts. The default suits standard output.
            notation: Your own symbols, such as ``{"rho": "u"}``.
        """
        title, model, entries, chosen = self._page(notation)
        return Terminal.of(width, unicode, chosen).derivation(title, model, entries)

    def latex(self, *, fragment: bool = False, notation: Own | None = None) -> str:
        """Return the steps as LaTeX.

        Args:
            fragment: If true, give the steps alone, to ``\\input``. Otherwise give a whole document.
            notation: Your own symbols, such as ``{"rho": "u"}``.
        """
        return latex.derivation(*self._page(notation), fragment=fragment)

    def to_dict(self) -> dict[str, Any]:
        """Return the derivation as plain data for JSON."""
        steps = [step.to_dict() for step in self._steps]
        return {"model": repr(self.model), "title": self.title, "ok": self.ok, "steps": steps}

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Derivation of {self.model!r}: {', '.join(self.names)}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.text())

    def _repr_markdown_(self) -> str:
        return notebook.derivation(*self._page())
