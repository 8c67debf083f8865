"""The base of all models, and the checks of arguments that they share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property, wraps
from typing import TypeAlias

from derive import values
from derive.errors import InputError, UnsupportedError
from derive.laws.base import Law, a_law
from derive.laws.phase_type import Erlang
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.levels import LevelProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess, is_poisson
from derive.processes.room import RoomProcess
from derive.processes.ruled import RuleChain
from derive.record import Record
from derive.values import Expr

Description: TypeAlias = LevelProcess | QuadrantWalk | RuleChain | RoomProcess | GeneralServiceProcess
"""What a model says that it is."""


def _built_once(build: Callable[[Model], Description]) -> Callable[..., Description]:
    """Return a ``process`` method that keeps its result, apart from that of any method that it overrides."""

    @wraps(build)
    def process(self: Model) -> Description:
        kept: dict[object, Description] = vars(self).setdefault("_descriptions", {})
        if build not in kept:
            kept[build] = build(self)
        return kept[build]

    return process


class Model(Record, ABC):
    """A queueing model. Its parameters are numbers or SymPy expressions.

    A subclass checks its arguments, hands them to ``_store``, and describes its Markov process in
    ``process``. All else is derived from that description.
    """

    def __init_subclass__(cls) -> None:
        if "process" in vars(cls):
            cls.process = _built_once(cls.process)  # type: ignore[method-assign]
        super().__init_subclass__()

    @abstractmethod
    def process(self) -> Description:
        """Return the description that solvers, closed forms, derivations, sweeps and ``verify`` read.

        It is built at the first call and then kept, so it must depend on the model's arguments only.
        """

    def _store(self, **arguments: object) -> None:
        super()._store(**{name: _immutable(value, name) for name, value in arguments.items()})

    def checked_process(self) -> Description:
        """Return ``process()``, with a clear error where a subclass does not give a description.

        Raises:
            InputError: If the result is not a description.
            UnsupportedError: If the process cannot be written with symbols, as when it lists N states.
        """
        name = type(self).__name__
        try:
            process: object = self.process()
        except TypeError as error:  # what SymPy raises for range(N), int(N) or a comparison
            if not self.symbols:
                raise
            names = ", ".join(str(symbol.name) for symbol in self.symbols)
            raise UnsupportedError(f"{name}.process() needs a number for some of {names}: {error}") from error
        if not isinstance(process, Description):
            raise InputError(
                f"{name}.process() must return a process such as a ListedProcess, not {process!r}"
            )
        return process

    @cached_property
    def load(self) -> Expr:
        """The offered work over the service capacity. An unlimited queue is stable at loads below one."""
        return self.checked_process().load

    @property
    def stable_at_any_load(self) -> bool:
        """Whether the capacity is finite, so that a load of one or more has a steady state too."""
        return isinstance(self.checked_process(), RoomProcess)

    @property
    def family(self) -> str:
        """The key of the paper that this model's derivation follows."""
        process = self.checked_process()
        if isinstance(process, QuadrantWalk):
            return "shortest-delay"
        if isinstance(process, RoomProcess):
            return "finite-room"
        if isinstance(process, GeneralServiceProcess):
            return "lindley"
        if isinstance(process, QueueProcess) and process.gaps:
            return "gi-erlang"
        if not isinstance(process, QueueProcess) or not process.renewal_arrivals or process.fastest_first:
            return "structured"
        laws = (process.arrival, *(law for law, _ in process.services))
        return "erlang" if len(laws) == 2 and all(isinstance(law, Erlang) for law in laws) else "coxian"

    def _repr_markdown_(self) -> str:
        from derive.models.legend import Legend  # only a display needs the printers
        from derive.output.notebook import words

        legend = Legend(self)
        return words(legend.description(), legend.notation)

    def _repr_latex_(self) -> str:
        from derive.models.legend import Legend
        from derive.output.latex import words

        legend = Legend(self)
        return words(legend.description(), legend.notation)

    def instability(self) -> str:
        """Say why there is no steady state, given that the load is one or more."""
        return overloaded(values.show(self.load))


def _immutable(value: object, name: str) -> object:
    """Turn lists into tuples, in which symbols are found and replaced, and refuse other containers."""
    if isinstance(value, list | tuple):
        return tuple(_immutable(entry, name) for entry in value)
    if not isinstance(value, Hashable):
        raise InputError(f"store {name} as a tuple, not as a {type(value).__name__}: a model is immutable")
    return value


def overloaded(load: str) -> str:
    """Say that a load is too high."""
    return f"the model is unstable: its load is {load}, and must be below 1"


def an_exponential_law(value: object, name: str, model: str) -> Law:
    """Return ``value`` if it is an exponential law."""
    law = a_law(value, name)
    if not is_poisson(law):
        raise UnsupportedError(
            f"the {name} distribution of {model} must be Exponential, not {law!r}; StructuredProcess takes "
            f"components with more phases"
        )
    return law
