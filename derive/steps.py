"""A derivation is a sequence of steps, each of which says how it is known."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, overload

from derive.errors import InputError, suggestion
from derive.models import Model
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


class UnknownStepError(InputError, KeyError):
    """A derivation has no step of that name."""

    __str__ = InputError.__str__


class Derivation(Sequence[Step]):
    """The steps from a model's transitions to its solution, indexed by place or by name."""

    def __init__(self, model: Model, title: str, steps: Iterable[Step]) -> None:
        self.model = model
        self.title = title
        self._steps = tuple(steps)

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
            raise UnknownStepError(f"there is no step {key!r}.{suggestion(key, self.names)}")
        return self._steps[self.names.index(key)]

    def __len__(self) -> int:
        return len(self._steps)

    def __contains__(self, item: object) -> bool:
        return item in self.names or item in self._steps

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the steps, in order."""
        return tuple(step.name for step in self._steps)
