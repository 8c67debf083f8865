"""A derivation is a sequence of steps, each of which says how it is known."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, get_args, overload

from derive import statements
from derive.errors import InputError, UnknownKeyError, suggestion
from derive.global_precision import ThreadSafe
from derive.models.base import Model
from derive.models.legend import Legend, paragraph
from derive.output import latex, notebook
from derive.output.entries import Entry
from derive.output.notation import Notation, Own, Sentence
from derive.output.printers import tex
from derive.output.terminal import Terminal
from derive.values import Expr

Status = Literal["proved", "checked", "cited", "failed"]


class Evidence(NamedTuple):
    """The outcome of a proof or check.

    Attributes:
        status: ``proved``, ``checked``, ``cited`` or ``failed``.
        detail: What was run and on which models, or why it failed.
    """

    status: Status
    detail: str


def weakest(statuses: Iterable[Status]) -> Status:
    """Return the weakest status, in the order proved, checked, cited, failed."""
    return max(statuses, key=get_args(Status).index)


@dataclass(frozen=True)
class _Argument:
    """A proof or check, with the statement that it was written for and the one that it is to judge."""

    run: Callable[[Expr], Evidence]
    original: Expr
    statement: Expr
    origin: Callable[[], Step] | None = None
    """Derives the step again. Unlike ``run``, it can be pickled."""

    def __call__(self) -> Evidence:
        try:
            statement = statements.read(self.statement, self.original)
        except statements.UnreadableError as error:
            return Evidence("failed", str(error))
        except Exception as error:  # SymPy raises errors of many kinds on expressions that make no sense
            return Evidence("failed", f"the statement could not be read ({type(error).__name__}: {error})")
        try:
            return self.run(statement)
        except statements.UnreadableError as error:
            return Evidence("failed", str(error))
        except Exception as error:
            if statement == self.original:
                raise
            return Evidence("failed", f"the proof or check cannot use it ({type(error).__name__}: {error})")


@dataclass(frozen=True)
class _ForOneStatement:
    """Evidence that takes no statement, and so speaks only for the one that it came with."""

    establish: Callable[[], Evidence]
    statement: Expr

    def __call__(self, statement: Expr) -> Evidence:
        if statement == self.statement:
            return self.establish()
        return Evidence(
            "failed",
            "this step was stored or built with evidence for its own statement alone; "
            "derive it again to judge another",
        )


@dataclass(frozen=True)
class _Stored:
    """The evidence that was pickled with a step. To judge another statement, it derives the step again."""

    evidence: Evidence
    statement: Expr
    origin: Callable[[], Step]

    def __call__(self, statement: Expr) -> Evidence:
        return self.evidence if statement == self.statement else self.origin().judge(statement)


def _derived_again(derive: Callable[[Model], Derivation], model: Model, name: str) -> Step:
    return derive(model)[name]


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def _takes_a_statement(establish: Callable[..., Evidence]) -> bool:
    try:
        inspect.signature(establish).bind()
    except TypeError:
        return True
    except ValueError:  # some built-in callables have no signature
        pass
    return False


@dataclass(frozen=True)
class Step(ThreadSafe):
    """One statement of a derivation. Its proof or check runs when the status is first asked for.

    Attributes:
        name: The step's name in its derivation.
        statement: A SymPy relation, or a ``Tuple`` of them.
        reason: Why the statement follows.
        source: The paper and its equation.
        establish: The proof or check, as a function from a statement to its ``Evidence``. A function
            without arguments will do, but it vouches for this statement alone.
        rests_on: The earlier steps that the proof takes for granted. A ``Derivation`` looks up names.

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

    def __post_init__(self) -> None:
        given = self.establish
        if isinstance(given, _Argument):  # from dataclasses.replace, which may bring another statement
            same = self.statement is given.statement
            argument = given if same else replace(given, statement=statements.as_statement(self.statement))
        else:
            run = given if _takes_a_statement(given) else _ForOneStatement(given, self.statement)
            origin = given.origin if isinstance(given, _Stored) else None
            argument = _Argument(run, self.statement, self.statement, origin)
        object.__setattr__(self, "establish", argument)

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
            return Evidence("failed", f"it rests on {_listed(failed)}, which failed")
        own = self.establish()
        status = weakest([own.status, *(premise.status for premise in premises)])
        if status == own.status:
            return own
        names = _listed([premise.name for premise in premises if premise.status == status])
        return Evidence(
            status, f"it rests on {names} ({status}); given that, it is {own.status}: {own.detail}"
        )

    @property
    def _argument(self) -> _Argument:
        assert isinstance(self.establish, _Argument)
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

    @property
    def _entry(self) -> Entry:
        return Entry(self.name, self.statement, self.reason, self.source, *self.evidence)

    def _notation(self, own: Own | None = None) -> Notation:
        return Legend(None, self._entry.shown, own).notation

    def text(
        self, width: int | None = None, unicode: bool | None = None, *, notation: Own | None = None
    ) -> str:
        """Return this step as text for a terminal.

        Args:
            width: The number of columns. The default suits standard output.
            unicode: Whether to use Greek letters and scripts. The default suits standard output.
            notation: Your own symbols, such as ``{"rho": "u"}``.
        """
        return Terminal.of(width, unicode, self._notation(notation)).step(self._entry)

    def latex(self, *, notation: Own | None = None) -> str:
        """Return this step as a LaTeX fragment.

        Args:
            notation: Your own symbols, such as ``{"rho": "u"}``.
        """
        return latex.step(self._entry, notation=self._notation(notation))

    def to_dict(self) -> dict[str, str]:
        """Return this step as text for JSON, with the statement as SymPy prints it and as LaTeX."""
        fields = {name: value for name, value in self._entry._asdict().items() if name != "legend"}
        return {**fields, "statement": str(self.statement), "latex": tex(self.statement, self._notation())}

    def __str__(self) -> str:
        return self.text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.text())

    def _repr_markdown_(self) -> str:
        return notebook.step(self._entry, notation=self._notation())

    def __reduce__(self) -> tuple[object, ...]:
        # A proof is a closure, which cannot be pickled; its outcome can.
        statement: Any = statements.AsWritten(self.statement)
        origin = self._argument.origin
        stored = _Stored(self.evidence, statement, origin) if origin else partial(Evidence, *self.evidence)
        return Step, (self.name, statement, self.reason, self.source, stored, tuple(self.rests_on))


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
            replace(step, establish=replace(step._argument, origin=origin))
            for step, origin in zip(self._steps, origins, strict=True)
        )
        return Derivation(self.model, self.title, steps)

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
        entries = [step._entry for step in self._steps]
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
