"""A derivation is a sequence of steps, each of which says how it is known."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, overload

from derive.errors import InputError, UnknownKeyError, suggestion
from derive.models.base import Model
from derive.output import latex, notebook
from derive.output.entries import Entry
from derive.output.printers import tex
from derive.output.terminal import Terminal
from derive.values import Expr

Status = Literal["proved", "checked", "cited", "failed"]


class Evidence(NamedTuple):
    """The outcome of a proof or check, and what exactly was run."""

    status: Status
    detail: str


@dataclass(frozen=True)
class Step:
    """One statement of a derivation. Its proof or check runs when the status is first asked for."""

    name: str
    statement: Expr
    reason: str
    source: str
    establish: Callable[[], Evidence] = field(repr=False, compare=False)

    @cached_property
    def evidence(self) -> Evidence:
        """The outcome of this step's proof or check."""
        return self.establish()

    @property
    def status(self) -> Status:
        """``proved``, ``checked`` or ``cited``; ``failed`` if the proof or check did not go through."""
        return self.evidence.status

    @property
    def _entry(self) -> Entry:
        return Entry(self.name, self.statement, self.reason, self.source, *self.evidence)

    def text(self, width: int | None = None, unicode: bool | None = None) -> str:
        """Return this step for a terminal. The defaults suit standard output."""
        return Terminal.of(width, unicode).step(self._entry)

    def latex(self) -> str:
        """Return this step as a LaTeX fragment."""
        return latex.step(self._entry)

    def to_dict(self) -> dict[str, str]:
        """Return this step as text for JSON, with the statement as SymPy prints it and as LaTeX."""
        return {**self._entry._asdict(), "statement": str(self.statement), "latex": tex(self.statement)}

    def __str__(self) -> str:
        return self.text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.text())

    def _repr_markdown_(self) -> str:
        return notebook.step(self._entry)

    def __reduce__(self) -> tuple[Any, ...]:
        # A proof is a closure, which cannot be pickled; its outcome can.
        return Step, (self.name, self.statement, self.reason, self.source, partial(Evidence, *self.evidence))


class Derivation(Sequence[Step]):
    """The steps from a model's transitions to its solution, indexed by place or by name."""

    def __init__(self, model: Model, title: str, steps: Iterable[Step]) -> None:
        self.model = model
        self.title = title
        self._steps = tuple(steps)
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(f"two steps are named {twice[0]!r}")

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

    def _page(self) -> tuple[str, str, list[Entry]]:
        model = textwrap.shorten(repr(self.model), 500, placeholder=" ...")
        return self.title, model, [step._entry for step in self._steps]

    def text(self, width: int | None = None, unicode: bool | None = None) -> str:
        """Return the steps for a terminal. The defaults suit standard output."""
        return Terminal.of(width, unicode).derivation(*self._page())

    def latex(self, *, fragment: bool = False) -> str:
        """Return a whole LaTeX document, or with ``fragment=True`` the steps alone, to ``\\input``."""
        return latex.derivation(*self._page(), fragment=fragment)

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
