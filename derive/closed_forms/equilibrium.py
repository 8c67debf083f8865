"""The boundary equations of a model, and its laws, as linear forms in the unknowns.

From the level ``start`` on, the equilibrium is a sum of product forms. A linear form speaks of one of
them, with the ratio W from level to level and the decay rate X, and the sum over all is understood.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import sympy

from derive.closed_forms.definitions import Definition, Names
from derive.closed_forms.field import CONSTANT
from derive.errors import TooLargeError, UnsupportedError
from derive.processes.components import Chain
from derive.processes.groups import flow, serves, steady_jumps
from derive.processes.levels import LevelProcess
from derive.processes.states import State, is_structured
from derive.values import Expr

X, W = sympy.Dummy("x"), sympy.Dummy("w")
ONE = sympy.S.One
MASS = "mass"
MOST_STATES = 500


class Unknown(NamedTuple):
    """The key of a probability below the product forms."""

    label: Any


class Linear(dict[Any, Expr]):
    """Coefficients of: ``CONSTANT``, an ``Unknown``, a configuration's place, or ``MASS`` for all."""

    def __mul__(self, factor: Expr) -> Linear:
        return Linear({key: value * factor for key, value in self.items()} if factor != 0 else {})

    def __add__(self, other: Linear) -> Linear:
        return combined([self, other])

    def __sub__(self, other: Linear) -> Linear:
        return self + other * -1

    def at(self, table: dict[Expr, Expr]) -> Linear:
        """Return this form with values for some symbols."""
        return Linear({key: value.xreplace(table) for key, value in self.items()})

    @property
    def tail(self) -> Linear:
        """The part that belongs to the product forms."""
        return Linear({key: value for key, value in self.items() if key == MASS or type(key) is int})

    @property
    def head(self) -> Linear:
        """The rest."""
        return Linear(
            {key: value for key, value in self.items() if isinstance(key, Unknown) or key == CONSTANT}
        )


def combined(forms: Iterable[Linear]) -> Linear:
    """Return a sum of linear forms."""
    terms = defaultdict(list)
    for form in forms:
        for key, value in form.items():
            terms[key].append(value)
    return Linear({key: total for key, values in terms.items() if (total := sympy.Add(*values)) != 0})


def constant(value: Expr) -> Linear:
    """Return a known value as a linear form."""
    return Linear({CONSTANT: value})


class Counts(NamedTuple):
    """P(N = n) is ``head[n]``, and then ``tail`` times a power of W, all over ``total``."""

    head: list[Linear]
    tail: Linear
    total: Linear = constant(ONE)


class Joining(NamedTuple):
    """Where a wait starts: in states below the product forms, or in them, with a factor by configuration."""

    lower: dict[State, Linear]
    factors: list[Expr]
    total: Linear = constant(ONE)


def rises(source: State, target: State) -> bool:
    """Say whether a transition raises the level."""
    return isinstance(target[0], int) and target[0] > (source[0] if isinstance(source[0], int) else -1)


def balance(
    process: LevelProcess, states: list[State], sources: list[State], chance: Callable[[State], Linear]
) -> list[Linear]:
    """Return the flow into each state less the flow out of it.

    ``sources`` holds the states and all that lead to them, and ``chance`` gives the probability of each.
    """
    flows: dict[State, list[Linear]] = {state: [] for state in states}
    for source in sources:
        here = chance(source)
        for target, rate in process.moves(source):
            flows.get(source, []).append(here * -rate)
            flows.get(target, []).append(here * rate)
    return list(map(combined, flows.values()))


class Equilibrium(ABC):
    """The unknowns and equations of one model."""

    scale: Expr = ONE
    """The mass of a product form on its first level, for a named weight of 1."""

    def __init__(self, process: LevelProcess, names: Names, start: int = 0) -> None:
        self.process, self.names, self.start = process, names, start
        self.constants: list[Definition] = []
        """Names for long constants in the equations."""
        self.derived: dict[int, Linear] = {}
        """Further entries of a product form's vector, each in terms of earlier ones."""

    @property
    @abstractmethod
    def shape(self) -> LevelProcess:
        """The components and the boundary."""

    @cached_property
    def lower(self) -> list[State]:
        """The states below the product forms."""
        shape = self.shape
        if (size := shape.boundary_size + (self.start + shape.reach) * shape.width) > MOST_STATES:
            raise TooLargeError(
                f"the boundary equations have {size:,} states, and a closed form is written for "
                f"{MOST_STATES} at most: solve gives the numbers, and derivation the general equations"
            )
        return [*shape.boundary(), *self.levels(0, self.start)]

    def levels(self, first: int, end: int) -> list[State]:
        """Return the states of some levels."""
        return [(level, each) for level in range(first, end) for each in self.shape.configurations]

    def in_tail(self, state: State) -> bool:
        """Say whether the product forms cover a state."""
        return is_structured(state) and state[0] >= self.start

    def product_form(self, state: State, factor: Expr = ONE) -> Linear:
        """Return the probability of a state that the product forms cover, times a factor."""
        return Linear({self.shape.configurations.index(state[1]): factor * W ** (state[0] - self.start)})

    def waiting_states(self, law: str) -> list[State]:
        """Return the states below the product forms in which a wait, or the first passage, goes on."""
        below = () if law == "first_passage" else self.shape.checked_waiting.states
        return [*below, *self.levels(0, self.start)]

    @property
    @abstractmethod
    def unknowns(self) -> dict[Unknown, State]:
        """The unknown probabilities, each with its state."""

    @property
    @abstractmethod
    def equations(self) -> list[Linear]:
        """Forms that vanish. The last one normalises, and takes the place of the first state's balance."""

    @abstractmethod
    def probability(self, given: Any) -> Linear:
        """Return the probability of a user's state."""

    @abstractmethod
    def counts(self, law: str) -> Counts:
        """Return a law of a number of jobs."""

    @abstractmethod
    def joining(self, law: str) -> Joining:
        """Return the start of a wait."""

    @property
    @abstractmethod
    def arrival_rate(self) -> Linear:
        """The mean number of jobs that arrive in a unit of time."""


class Markov(Equilibrium):
    """A structured process: the balance equations of the boundary and of the first levels."""

    @cached_property
    def shape(self) -> LevelProcess:
        if not self.process.has_boundary:
            raise UnsupportedError("this process has no boundary, so it has no distribution: give it one")
        return self.process

    @cached_property
    def unknowns(self) -> dict[Unknown, State]:
        return {Unknown(state): state for state in self.lower}

    def _chance(self, state: State) -> Linear:
        return self.product_form(state) if self.in_tail(state) else Linear({Unknown(state): ONE})

    def probability(self, given: Any) -> Linear:
        return self._chance(self.shape.read(given))

    @cached_property
    def equations(self) -> list[Linear]:
        top = self.start + self.shape.reach
        states = self.lower + self.levels(self.start, top)
        flows = balance(self.shape, states, states + self.levels(top, top + self.shape.depth), self._chance)
        total = combined([*map(self._chance, self.lower), Linear({MASS: 1 / (1 - W)}), constant(-ONE)])
        return [*flows[1:], total]

    def _events(self, law: str, state: State) -> Iterator[tuple[int, Expr]]:
        """Yield the numbers that an observer sees in a state, each with how often."""
        shape = self.shape
        if law in ("number", "level"):
            level = state[0] if is_structured(state) else 0
            yield shape.jobs(state) if law == "number" else level, ONE
            return
        for target, rate in shape.moves(state):
            before, after = shape.jobs(state), shape.jobs(target)
            seen = range(after, before) if law == "number_at_departure" else [before] * (after > before)
            yield from ((n, rate) for n in seen)

    def counts(self, law: str) -> Counts:
        shape = self.shape
        if law != "level" and not shape.counts_jobs:
            raise UnsupportedError(
                "the process does not say how many jobs its boundary states hold: use level, or give it jobs"
            )
        offset = 0 if law == "level" else shape.in_service
        size = 1 + max([offset + self.start - 1, *(shape.jobs(s) * (law != "level") for s in self._counted)])
        seen: list[list[Linear]] = [[] for _ in range(size + 1)]
        for state in self.lower + self.levels(self.start, size - offset + shape.depth + 1):
            for n, rate in self._events(law, state):
                if n <= size:
                    seen[n].append(self._chance(state) * rate)
        *head, tail = map(combined, seen)
        if law in ("number", "level"):
            return Counts(head, tail)
        if (rate := shape.arrival_rate) is None:
            return Counts(head, tail, combined([*head, tail * (1 / (1 - W))]))
        return Counts(head, tail, constant(rate if law == "number_at_departure" else self._batch_rate))

    @property
    def _counted(self) -> list[State]:
        return self.lower if self.shape.counts_jobs else []

    @cached_property
    def _batch_rate(self) -> Expr:
        single = [
            (Chain(chain.size, tuple(m._replace(jump=min(m.jump, 1)) for m in chain.moves)), count)
            for chain, count in self.shape.groups
        ]
        return flow(single, 1)

    @cached_property
    def arrival_rate(self) -> Linear:
        if self.shape.counts_jobs:
            return self.counts("number_at_departure").total
        return constant(flow(self.shape.groups, 1))

    def joining(self, law: str) -> Joining:
        shape = self.shape
        waiting = set(self.waiting_states(law))
        if self.decay is None:
            raise UnsupportedError(
                f"{law} has a closed form where the arrivals are Poisson, or independent of servers without "
                f"phases; solve gives the numbers"
            )
        if law == "first_passage":
            lower = {state: self._chance(state) for state in self.levels(0, self.start)}
            return Joining(lower, [ONE] * shape.width)
        found: dict[State, list[Linear]] = defaultdict(list)
        for source in self.lower:
            for target, rate in shape.moves(source):
                starts = shape.joining(source, target)
                if law == "first_wait":  # from the boundary, the first job finds no level
                    starts = [s for s in starts[:1] if s and is_structured(s) == is_structured(source)]
                for start in starts:
                    if start in waiting:
                        found[start].append(self._chance(source) * rate)
        lower = {state: combined(forms) for state, forms in found.items()}
        if law == "wait":  # the flow up through a cut is what service brings down
            return Joining(lower, [X * W / (1 - W)] * shape.width, self.arrival_rate)
        arriving = [
            sympy.Add(*(rate for _, move, rate in shape.enabled(each) if move.jump > 0))
            for each in shape.configurations
        ]
        total = self.counts("number_at_arrival").total if shape.counts_jobs else constant(self._batch_rate)
        return Joining(lower, arriving, total)

    @cached_property
    def decay(self) -> Expr | None:
        """X as a function of W: the rate at which a product form drains when the arrivals stop."""
        groups = self.shape.groups
        if all(chain.size == 1 for chain, _ in groups if serves(chain)):
            moves = ((count, move) for chain, count in groups for move in chain.moves if move.jump < 0)
            return sympy.Add(*(count * move.rate * (1 - W**-move.jump) for count, move in moves))
        steady = [(count, steady_jumps(chain)) for chain, count in groups]
        if any(jumps is None for _, jumps in steady):
            return None
        return sympy.Add(
            *(n * rate * (W**-k - 1) for n, jumps in steady for k, rate in (jumps or {}).items())
        )
