"""What a chain that is given by rules turns out to be: finite, a level process, or a birth-death chain.

A state is a tuple with the value of each variable. The unbounded variable is the *level*, and the tuple of
the others is the *phase*. A description holds the one closed class of states; all others have probability 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import sympy
from numpy.typing import NDArray

from derive.errors import InputError, suggestion
from derive.processes.components import Move
from derive.processes.drift import Drift, Trend
from derive.processes.elimination import Numbers
from derive.processes.evaluation import Exact, as_expr
from derive.processes.states import index
from derive.record import Immutable
from derive.text.rules import Rules
from derive.text.tokens import plain
from derive.values import Expr

Values: TypeAlias = tuple[int, ...]
"""A state or a phase."""

NO_WAITS = (
    "rules do not say which job is served next, so a Process has no waits. Little's law gives their means: "
    "divide the mean number that wait, such as mean(Max(n - 1, 0)), by the mean rate at which jobs enter"
)


class Listed(NamedTuple):
    """Transitions between numbered states. Those with the same ends add up."""

    sources: Numbers
    targets: Numbers
    rates: Sequence[Exact]


class Reset(NamedTuple):
    """A jump from a phase, at any of the repeating levels, to one state of the boundary."""

    source: int
    target: Values
    rate: Expr


class Pattern(NamedTuple):
    """The phases that occur at each level from ``first`` on. The last ``period`` of them recur for ever."""

    first: int
    levels: Sequence[frozenset[Values]]
    period: int

    def at(self, level: int) -> frozenset[Values]:
        """Return the phases at a level."""
        place, cycle = level - self.first, len(self.levels) - self.period
        return self.levels[place if place < cycle else cycle + (place - cycle) % self.period]

    @property
    def recurring(self) -> frozenset[Values]:
        """The phases that occur at arbitrarily high levels."""
        return frozenset().union(*self.levels[-self.period :])


class RuleChain(Immutable):
    """What the three kinds share. Rates may hold symbols."""

    rules: Rules
    states: Sequence[Values]
    """The states that are listed one by one: all of them, or those of the lowest levels."""
    columns: NDArray[Any]
    """The same with the axes (variable, state), as Python's integers if any is large."""
    listed: Listed
    """The transitions among the ``states``, by their places in that list."""
    drifts: Sequence[Drift | Trend]
    """The chain has a steady state if each of these has a load below 1."""
    assumed: Sequence[Expr]
    """The rates whose sign depends on symbols. They are taken to be positive."""
    notes: Sequence[str]
    """A sentence on each rule that never fires."""

    def __init__(self, **parts: object) -> None:
        self._freeze(**parts)

    @property
    def variables(self) -> tuple[Expr, ...]:
        """The symbols of the variables."""
        return self.rules.state

    @cached_property
    def places(self) -> dict[Values, int]:
        """The place of each of the ``states`` in that list."""
        return {state: place for place, state in enumerate(self.states)}

    @cached_property
    def load(self) -> Expr:
        """The largest load of the ``drifts``. It is 0 if no rates can make the chain unstable."""
        return sympy.Max(*(drift.load for drift in self.drifts)) if self.drifts else sympy.S.Zero

    @property
    def orders(self) -> set[Expr]:
        """The symbols on which the states depend. There are none: those need numbers first."""
        return set()

    def check_stable(self) -> None:
        """Raise ``UnstableError``, with the condition that fails, if there is known to be no steady state."""
        for drift in self.drifts:
            drift.check()

    def occurs(self, state: Values) -> bool:
        """Say whether a state has a positive probability."""
        return state in self.places

    @cached_property
    def _rows(self) -> list[list[tuple[Values, Exact]]]:
        rows: list[list[tuple[Values, Exact]]] = [[] for _ in self.states]
        for source, target, rate in zip(*self.listed, strict=True):
            rows[source].append((self.states[target], rate))
        return rows

    def _leaving(self, state: Values) -> list[tuple[Values, Exact]]:
        return self._rows[self.places[state]]

    def moves(self, state: Values) -> dict[Values, Expr]:
        """Return the total rate to each other state, from a state that ``occurs``."""
        found: dict[Values, Expr] = {}
        for target, rate in self._leaving(state):
            found[target] = found.get(target, 0) + as_expr(rate)
        return found

    def variable(self, variable: object) -> Expr:
        """Return the symbol of the variable whose law a user asks for."""
        names = {str(symbol): symbol for symbol in self.variables}
        if (name := plain(str(variable)).strip()) not in names:
            hint = suggestion(name[:40], names)
            raise InputError(
                f"law(...) takes one of the variables {', '.join(names)}, not {name[:40]!r}.{hint}"
            )
        return names[name]

    def read(self, given: object) -> Values:
        """Return the state that a user means by the value of each variable."""
        names = self.variables
        parts = given if isinstance(given, list | tuple) else (given,)
        if len(parts) != len(names):
            raise InputError(
                f"{given!r} is not a state: give the value of each of {', '.join(map(str, names))}"
            )
        state = tuple(index(part, str(name), None) for part, name in zip(parts, names, strict=True))
        for value, variable in zip(state, self.rules.variables, strict=True):
            if value < variable.low or (variable.high is not None and value > variable.high):
                raise InputError(f"{given!r} is not a state: {variable.symbol} is outside its range")
        return state

    def show(self, state: Values) -> str:
        """Name a state in a message."""
        return named(self.variables, state)


def named(variables: Sequence[Expr], state: Sequence[object]) -> str:
    """Write the values of some variables as ``n = 1, on = 0``."""
    return ", ".join(f"{name} = {value}" for name, value in zip(variables, state, strict=True))


class FiniteChain(RuleChain):
    """A chain with finitely many ``states``."""


class UnboundedChain(RuleChain):
    """A chain whose rules are the same formulas at every level from ``first`` on.

    The ``states`` are those below level ``first + reach``. No rule leads from below ``first`` to others.
    """

    axis: int
    """The place of the level in a state."""
    first: int
    phases: Sequence[Values]
    """The phases that occur from ``first`` on, though perhaps not at every level."""
    steps: Sequence[Move]
    """The moves from ``first`` on, between the places of phases in their list."""
    resets: Sequence[Reset]
    pattern: Pattern

    @property
    def level(self) -> Expr:
        """The symbol of the unbounded variable."""
        return self.variables[self.axis]

    @cached_property
    def reach(self) -> int:
        """The largest jump up, which is 1 or more."""
        return max(step.jump for step in self.steps)

    @cached_property
    def depth(self) -> int:
        """The largest jump down, apart from the ``resets``."""
        return max(0, *(-step.jump for step in self.steps))

    @cached_property
    def boundary(self) -> list[Values]:
        """The states below the level ``first``."""
        return [state for state in self.states if state[self.axis] < self.first]

    def state(self, level: Exact, phase: Values) -> Values:
        """Return the state with a level and a phase."""
        return *phase[: self.axis], level, *phase[self.axis :]

    def phase(self, state: tuple[Exact, ...]) -> tuple[Exact, ...]:
        """Return a state without its level."""
        return state[: self.axis] + state[self.axis + 1 :]

    def occurs(self, state: Values) -> bool:
        if state[self.axis] < self.first + self.reach:
            return state in self.places
        return self.phase(state) in self.pattern.at(state[self.axis])

    def _leaving(self, state: Values) -> list[tuple[Values, Exact]]:
        if (level := state[self.axis]) < self.first:
            return super()._leaving(state)
        source, here = self.phases.index(self.phase(state)), {self.level: sympy.Integer(level)}
        return [
            (self.state(level + step.jump, self.phases[step.target]), step.rate.xreplace(here))
            for step in self.steps
            if step.source == source
        ] + [(reset.target, reset.rate) for reset in self.resets if reset.source == source]


class RepeatingLevels(UnboundedChain):
    """A level process: the rates of the ``steps`` do not depend on the level."""


class BirthDeath(UnboundedChain):
    """From ``first`` on there is one phase, and the level moves by one at rates that keep changing.

    So p(n + 1) = p(n) birth(n)/death(n + 1) for n >= first. The ``states``, with the ``listed`` transitions,
    are a finite chain whose steady state is in proportion to p.
    """

    @cached_property
    def trend(self) -> Trend:
        """The ``birth`` and ``death`` rates from ``first`` on, as formulas in the level."""
        return trend_of(self.level, self.steps)


def trend_of(level: Expr, steps: Sequence[Move]) -> Trend:
    """Return the total rates of the steps up and down."""
    return Trend(level, *(sympy.Add(*(step.rate for step in steps if step.jump == way)) for way in (1, -1)))
