"""The boundary equations of a model, and its laws, as linear combinations of the unknowns.

From the level ``start`` on, the equilibrium distribution is a sum of product forms. A combination is written
for a single product form, which has the ratio W from level to level and the decay rate X. Its value is
understood to be summed over all product forms.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import sympy

from derive.closed_forms.definitions import Definition, Names
from derive.closed_forms.field import CONSTANT, Key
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
    """The key of the unknown probability of a state below the product forms."""

    label: Hashable


class Combination(dict[Any, Expr]):
    """A linear combination, as a table of coefficients.

    A key is ``CONSTANT``, an ``Unknown``, the index of a configuration (for that entry of a product form's
    vector), or ``MASS`` (for the sum of all entries of that vector).
    """

    def __mul__(self, factor: Expr | int) -> Combination:
        return Combination({key: value * factor for key, value in self.items()} if factor != 0 else {})

    def __add__(self, other: Combination) -> Combination:
        return combined([self, other])

    def __sub__(self, other: Combination) -> Combination:
        return self + other * -1

    def at(self, table: dict[Expr, Expr]) -> Combination:
        """Return this combination with values for some symbols."""
        return Combination({key: value.xreplace(table) for key, value in self.items()})

    @property
    def tail(self) -> Combination:
        """The part that belongs to the product forms."""
        return Combination({key: value for key, value in self.items() if key == MASS or type(key) is int})

    @property
    def head(self) -> Combination:
        """The part that belongs to the unknown probabilities, with the constant term."""
        return Combination(
            {key: value for key, value in self.items() if isinstance(key, Unknown) or key == CONSTANT}
        )


def combined(combinations: Iterable[Combination]) -> Combination:
    """Return the sum of some combinations."""
    terms = defaultdict(list)
    for combination in combinations:
        for key, value in combination.items():
            terms[key].append(value)
    return Combination({key: total for key, values in terms.items() if (total := sympy.Add(*values)) != 0})


def constant(value: Expr) -> Combination:
    """Return a known value as a combination."""
    return Combination({CONSTANT: value})


class Counts(NamedTuple):
    """The law of a count N.

    For n < len(head), P(N = n) is ``head[n]/total``. After that it is ``tail * W**(n - len(head))/total``.
    """

    head: list[Combination]
    tail: Combination
    total: Combination = constant(ONE)


class Joining(NamedTuple):
    """The law of the state in which a wait starts, once it is divided by ``total``.

    ``lower`` has the weights of the states below the product forms. In the product forms, the probability of
    each configuration is multiplied by its entry in ``factors``.
    """

    lower: dict[State, Combination]
    factors: list[Expr]
    total: Combination = constant(ONE)


def rises(source: State, target: State) -> bool:
    """Say whether a transition raises the level."""
    return isinstance(target[0], int) and target[0] > (source[0] if isinstance(source[0], int) else -1)


def balance(
    moves: Callable[[Key], Iterable[tuple[Key, Expr]]],
    states: Iterable[Key],
    sources: Iterable[Key],
    probability: Callable[[Key], Combination],
) -> dict[Key, Combination]:
    """Return the flow into each state less the flow out of it.

    ``sources`` holds the states and all that lead to them. ``moves`` gives the targets and rates of each.
    """
    flows: dict[Key, list[Combination]] = {state: [] for state in states}
    for source in sources:
        here = probability(source)
        for target, rate in moves(source):
            flows.get(source, []).append(here * -rate)
            flows.get(target, []).append(here * rate)
    return {state: combined(parts) for state, parts in flows.items()}


class Equilibrium(ABC):
    """The unknowns and equations of one model."""

    def __init__(self, process: LevelProcess, names: Names, start: int = 0) -> None:
        self.process, self.names, self.start = process, names, start
        self.constants: list[Definition] = []
        """Names for long constants in the equations."""
        self.derived: dict[int, Combination] = {}
        """Further entries of a product form's vector, each in terms of earlier ones."""

    @property
    def scale(self) -> Expr:
        """The probability that a product form with a named weight of 1 puts on its first level."""
        return ONE

    @property
    @abstractmethod
    def level_process(self) -> LevelProcess:
        """The process whose states the equations are written for."""

    @cached_property
    def lower(self) -> list[State]:
        """The states below the product forms."""
        level_process = self.level_process
        if (
            size := level_process.boundary_size + (self.start + level_process.reach) * level_process.width
        ) > MOST_STATES:
            raise TooLargeError(
                f"the boundary equations have {size:,} states, and a closed form is written for "
                f"{MOST_STATES} at most: solve gives the numbers, and derivation the general equations"
            )
        return [*level_process.boundary(), *self.levels(0, self.start)]

    def levels(self, first: int, end: int) -> list[State]:
        """Return the states of some levels."""
        return [(level, each) for level in range(first, end) for each in self.level_process.configurations]

    def in_tail(self, state: State) -> bool:
        """Say whether the product forms cover a state."""
        return is_structured(state) and state[0] >= self.start

    def product_form(self, state: State, factor: Expr = ONE) -> Combination:
        """Return the probability of a state that the product forms cover, times a factor."""
        return Combination(
            {self.level_process.configurations.index(state[1]): factor * W ** (state[0] - self.start)}
        )

    def waiting_states(self, law: str) -> list[State]:
        """Return the states below the product forms in which a wait, or the first passage, goes on."""
        below = () if law == "first_passage" else self.level_process.checked_waiting.states
        return [*below, *self.levels(0, self.start)]

    @property
    @abstractmethod
    def unknowns(self) -> dict[Unknown, State]:
        """The unknown probabilities, each with its state."""

    @property
    @abstractmethod
    def equations(self) -> list[Combination]:
        """The combinations that equal zero. The last is the normalisation, and replaces one balance."""

    @abstractmethod
    def probability(self, given: object) -> Combination:
        """Return the probability of a user's state."""

    @abstractmethod
    def counts(self, law: str) -> Counts:
        """Return a law of a number of jobs."""

    @abstractmethod
    def joining(self, law: str) -> Joining:
        """Return the law of the state in which a wait starts."""

    @abstractmethod
    def met(self, state: State) -> Combination:
        """Return what a rise from a lower state counts for in ``joining``, for each unit of its rate."""

    @property
    @abstractmethod
    def arrival_rate(self) -> Combination:
        """The mean number of jobs that arrive in a unit of time."""


class Markov(Equilibrium):
    """A structured process: the balance equations of the boundary and of the first levels."""

    @cached_property
    def level_process(self) -> LevelProcess:
        if not self.process.has_boundary:
            raise UnsupportedError("this process has no boundary, so it has no distribution: give it one")
        return self.process

    @cached_property
    def unknowns(self) -> dict[Unknown, State]:
        return {Unknown(state): state for state in self.lower}

    def _chance(self, state: State) -> Combination:
        return self.product_form(state) if self.in_tail(state) else Combination({Unknown(state): ONE})

    def met(self, state: State) -> Combination:
        return self._chance(state)

    def probability(self, given: object) -> Combination:
        return self._chance(self.level_process.read(given))

    @cached_property
    def equations(self) -> list[Combination]:
        top = self.start + self.level_process.reach
        states = self.lower + self.levels(self.start, top)
        sources = states + self.levels(top, top + self.level_process.depth)
        _, *flows = balance(self.level_process.moves, states, sources, self._chance).values()
        total = combined([*map(self._chance, self.lower), Combination({MASS: 1 / (1 - W)}), constant(-ONE)])
        return [*flows, total]

    def _events(self, law: str, state: State) -> Iterator[tuple[int, Expr]]:
        """Yield each count that is observed in a state, with the rate or the weight of that observation."""
        level_process = self.level_process
        if law in ("number", "level"):
            level = state[0] if is_structured(state) else 0
            yield level_process.jobs(state) if law == "number" else level, ONE
            return
        for target, rate in level_process.moves(state):
            before, after = level_process.jobs(state), level_process.jobs(target)
            if law == "number_at_departure":
                yield from ((n, rate) for n in range(after, before))
            elif after > before:
                yield before, rate

    def _require_jobs(self) -> None:
        if not self.level_process.counts_jobs:
            raise UnsupportedError(
                "the process does not say how many jobs its boundary states hold: use level and "
                "first_passage, or give it jobs"
            )

    def counts(self, law: str) -> Counts:
        level_process = self.level_process
        if law != "level":
            self._require_jobs()
        offset = 0 if law == "level" else level_process.in_service
        below = [0 if law == "level" else level_process.jobs(state) for state in self.lower]
        if law not in ("number", "level"):
            # A jump below level 0 that leads back to a level changes the flows under that level.
            landings = (
                to for state in level_process.bordering for to, _ in level_process.boundary_moves(state)
            )
            below += [level_process.jobs(state) - 1 for state in landings if is_structured(state)]
        size = 1 + max([offset + self.start - 1, *below])
        seen: list[list[Combination]] = [[] for _ in range(size + 1)]
        for state in self.lower + self.levels(self.start, size - offset + level_process.depth + 1):
            for n, rate in self._events(law, state):
                if n <= size:
                    seen[n].append(self._chance(state) * rate)
        *head, tail = map(combined, seen)
        if law in ("number", "level"):
            return Counts(head, tail)
        if (arriving := level_process.arrival_rate) is None:
            return Counts(head, tail, combined([*head, tail * (1 / (1 - W))]))
        return Counts(head, tail, constant(arriving if law == "number_at_departure" else self._batch_rate))

    @cached_property
    def _batch_rate(self) -> Expr:
        single = [
            (Chain(chain.size, tuple(m._replace(jump=min(m.jump, 1)) for m in chain.moves)), count)
            for chain, count in self.level_process.groups
        ]
        return flow(single, 1)

    @cached_property
    def arrival_rate(self) -> Combination:
        return self.counts("number_at_departure").total

    def joining(self, law: str) -> Joining:
        level_process = self.level_process
        waiting = set(self.waiting_states(law))
        if self.decay is None and not level_process.arrivals_are_independent:
            raise UnsupportedError(
                f"{law} has a closed form where the arrivals are independent of the servers; "
                f"solve gives the numbers"
            )
        if law == "first_passage":
            lower = {state: self._chance(state) for state in self.levels(0, self.start)}
            return Joining(lower, [ONE] * level_process.width)
        self._require_jobs()  # without them, it is not known which moves of the boundary are arrivals
        found: dict[State, list[Combination]] = defaultdict(list)
        for source in self.lower:
            for target, rate in level_process.moves(source):
                starts = level_process.joining(source, target)
                if law == "first_wait":
                    starts = starts[:1]
                    if starts and starts[0] and self.in_tail(starts[0]):
                        raise UnsupportedError(
                            f"first_wait has no closed form here, since a batch that finds "
                            f"{level_process.show(source)} starts waiting on a level; solve gives the numbers"
                        )
                for start in starts:
                    if start in waiting:
                        found[start].append(self._chance(source) * rate)
        lower = {state: combined(combinations) for state, combinations in found.items()}
        if law == "wait":  # jobs join a level at the rate at which service takes jobs from it
            return Joining(lower, [X * W / (1 - W)] * level_process.width, self.arrival_rate)
        arriving = [
            sympy.Add(*(rate for _, move, rate in level_process.enabled(each) if move.jump > 0))
            for each in level_process.configurations
        ]
        return Joining(lower, arriving, self.counts("number_at_arrival").total)

    @cached_property
    def decay(self) -> Expr | None:
        """The decay rate X of the wait as a function of W, or None if W does not determine it."""
        groups = self.level_process.groups
        if all(chain.size == 1 for chain, _ in groups if serves(chain)):
            moves = ((count, move) for chain, count in groups for move in chain.moves if move.jump < 0)
            return sympy.Add(*(count * move.rate * (1 - W**-move.jump) for count, move in moves))
        steady = [(count, steady_jumps(chain)) for chain, count in groups]
        if any(jumps is None for _, jumps in steady):
            return None
        return sympy.Add(
            *(n * rate * (W**-k - 1) for n, jumps in steady for k, rate in (jumps or {}).items())
        )
