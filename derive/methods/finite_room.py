"""A short room, solved state by state in the numbers of any field: rational functions, or balls."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeAlias

import sympy

from derive.errors import UnsupportedError
from derive.methods.convolution import convolved
from derive.processes.elimination import eliminate
from derive.processes.room import RoomProcess
from derive.processes.sojourn import service_chain
from derive.processes.states import State, changed, is_structured
from derive.values import Expr

Number: TypeAlias = Any
"""An element of the field."""

Place: TypeAlias = State | None
"""A state of the chain that a job sees, or None once its time is over."""


def _collected(pairs: Iterable[tuple[Any, Number]]) -> dict[Any, Number]:
    found: dict[Any, Number] = {}
    for key, value in pairs:
        found[key] = found[key] + value if key in found else value
    return found


def _reached(
    starts: Iterable[Any], moves: Callable[[Any], Iterable[tuple[Any, Expr]]]
) -> dict[Any, dict[Any, Expr]]:
    """Return the states that can be reached, each with its rates to the others."""
    found, waiting = dict[Any, dict[Any, Expr]](), list(starts)
    for state in waiting:
        if state not in found and state is not None:
            found[state] = _collected((to, rate) for to, rate in moves(state) if to != state and rate != 0)
            waiting += found[state]
    return found


def _steady(rates: Mapping[Any, Mapping[Any, Number]], one: Number) -> dict[Any, Number]:
    """Return the steady state of a chain, as multiples of that of its first state."""
    places = {state: place for place, state in enumerate(rates)}
    moves = ((places[state], places[to], rate) for state, row in rates.items() for to, rate in row.items())
    return dict(zip(rates, eliminate(moves, range(len(rates))[::-1], one), strict=True))


class ShortRoom:
    """The steady state of a room whose orders are numbers. ``number`` takes a rate into the field."""

    def __init__(self, process: RoomProcess, number: Callable[[Expr], Number]) -> None:
        self.process, self.number, self._queue = process, number, process.unlimited
        self.zero, self.one = number(sympy.S.Zero), number(sympy.S.One)
        self._rates = _reached([process.empty], process.moves)
        self.weights = _steady(
            {state: {to: number(rate) for to, rate in row.items()} for state, row in self._rates.items()},
            self.one,
        )
        """A multiple of the probability of each state that is ever reached."""
        self.total = sum(self.weights.values(), self.zero)

    def _rises(self) -> Iterator[tuple[State, State, Number]]:
        """Yield the transitions that admit jobs, with their flows."""
        for state, row in self._rates.items():
            yield from (
                (state, to, self.weights[state] * self.number(x)) for to, x in row.items() if to[0] > state[0]
            )

    def _batches(self) -> Iterator[tuple[int, int, Number]]:
        """Yield the number of jobs that a batch finds, its size, and its flow."""
        for state, weight in self.weights.items():
            for _, move, rate in self._queue.enabled(state[1]):
                if move.jump > 0:
                    yield self._queue.jobs(state), move.jump, weight * self.number(rate)

    def count(self, law: str) -> dict[int, Number]:
        """Return the probabilities of ``number``, ``number_at_arrival`` or ``number_at_departure``."""
        jobs = self._queue.jobs
        if law == "number":
            found = _collected((jobs(state), weight) for state, weight in self.weights.items())
        elif law == "number_at_arrival":
            found = _collected((n, flow) for n, _, flow in self._batches())
        else:  # each level is crossed as often down as up
            found = _collected((n, x) for state, to, x in self._rises() for n in range(jobs(state), jobs(to)))
        total = sum(found.values(), self.zero)
        return {n: found[n] / total for n in sorted(found)}

    @cached_property
    def throughput(self) -> Number:
        """The rate of the jobs that are admitted."""
        return sum((flow * (to[0] - state[0]) for state, to, flow in self._rises()), self.zero) / self.total

    @cached_property
    def prob_loss(self) -> Number:
        """The share of the jobs that do not fit."""
        capacity, batches = int(self.process.capacity), list(self._batches())
        lost = sum((flow * max(n + size - capacity, 0) for n, size, flow in batches), self.zero)
        return lost / sum((flow * size for _, size, flow in batches), self.zero)

    def time(self, law: str) -> JobTime:
        """Return the ``wait``, the ``first_wait`` or the ``sojourn`` of the jobs that are admitted."""
        queue, service, fixed = self._queue, service_chain(self._queue), self.process.empty[1][0]

        def starts() -> Iterator[tuple[Place, Number]]:
            for state, to, flow in self._rises():
                for start in queue.joining(state, to)[: 1 if law == "first_wait" else None]:
                    if start:  # later arrivals do not matter, and so neither does their phase
                        yield (start[0], (fixed, *start[1][1:])), flow
                    elif law != "sojourn":
                        yield None, flow
                if law == "sojourn":
                    yield from ((start, flow * int(jobs)) for start, jobs in service.starts(state, to))

        def moves(state: State) -> Iterator[tuple[Place, Expr]]:
            if law == "sojourn":
                yield from service.moves(state)
            for group, move, rate in queue.enabled(state[1]) if is_structured(state) else ():
                if group and state[0] + move.jump >= 0:
                    yield (state[0] + move.jump, changed(state[1], group, move.source, move.target)), rate
                elif group and law != "sojourn":
                    yield None, rate

        flows = _collected(starts())
        total = sum(flows.values(), self.zero)
        return JobTime(self, {place: flow / total for place, flow in flows.items()}, _reached(flows, moves))


class JobTime:
    """The time until a chain with these ``rates`` reaches None, from the initial probabilities ``starts``."""

    def __init__(
        self, room: ShortRoom, starts: dict[Place, Number], rates: dict[State, dict[Place, Expr]]
    ) -> None:
        self._number, self._zero, self._one, self._rates = room.number, room.zero, room.one, rates
        self.atom = starts.pop(None, room.zero)
        self._starts = starts

    def _occupation(self, starts: Mapping[Any, Number], discount: Expr = sympy.S.Zero) -> dict[Any, Number]:
        """Return the discounted time in each state. It is the steady state of a chain that starts again."""
        rates: dict[Place, Mapping[Place, Number]] = {None: starts}
        for state, row in self._rates.items():
            exits = _collected([*row.items(), (None, discount)])
            rates[state] = {to: self._number(rate) for to, rate in exits.items() if rate != 0}
        return {state: time for state, time in _steady(rates, self._one).items() if state}

    def moment(self, order: int) -> Number:
        """Return a moment of order 1 or more."""
        row = self._starts
        for _ in range(order):
            row = self._occupation(row)
        return sum(row.values(), self._zero) * math.factorial(order)

    def transform(self, s: Expr) -> Number:
        """Return E[exp(-s T)]."""
        times = self._occupation(self._starts, s)
        return sum((times[state] * self._exit(state) for state in times), self.atom)

    def _exit(self, state: State) -> Number:
        return self._number(self._rates[state].get(None, sympy.S.Zero))

    def at_zero(self, density: bool) -> Number:
        """Return P(T > 0), or the density at 0."""
        return sum((p * self._exit(s) if density and s else p for s, p in self._starts.items()), self._zero)

    @cached_property
    def speeds(self) -> dict[State, Expr]:
        """The rate out of each state, with every state after those that lead to it.

        Raises:
            UnsupportedError: If the phases form cycles, so that these are not the decay rates.
        """
        try:
            order = list(TopologicalSorter(self._rates).static_order())
        except CycleError:
            raise UnsupportedError(
                "the service phases form cycles, so the decay rates of this distribution are the roots of a "
                "polynomial: ask for its transform, or use solve"
            ) from None
        return {
            state: sympy.cancel(sympy.Add(*self._rates[state].values())) for state in order[::-1] if state
        }

    def terms(self, density: bool) -> dict[tuple[Expr, int], Number]:
        """Return the coefficient of t**k exp(-x t) in P(T > t), or in the density, by x and k."""
        inflows: dict[Place, list[tuple[tuple[Expr, int], Number]]] = defaultdict(list)
        found: list[tuple[tuple[Expr, int], Number]] = []
        for state, x in self.speeds.items():
            own = [((x, 0), self._starts.get(state, self._zero))]
            for (rate, k), value in _collected(inflows[state]).items():
                own += [(key, value * self._number(factor)) for key, factor in convolved(rate, k, x)]
            chances = _collected(own).items()
            found += chances
            for to, rate in self._rates[state].items():
                inflows[to] += [(key, value * self._number(rate)) for key, value in chances]
        terms = _collected(inflows[None] if density else found).items()
        return {(x, k): value / self._number(sympy.factorial(k)) for (x, k), value in terms}
