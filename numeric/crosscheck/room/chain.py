"""The Markov chain of a queue with a finite room, solved directly."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np

from derive.models.queue import Queue
from derive.processes.queue import QueueProcess
from derive.processes.states import Configuration, State
from numeric.crosscheck.built_in import QueueTransitions
from numeric.crosscheck.laws import SolvedChain
from numeric.crosscheck.matrices import EPS, Matrix, Number, number, rate_table
from numeric.crosscheck.room.bands import Bands
from numeric.crosscheck.room.laws import Front, RoomCount, RoomTime, Weights
from numeric.crosscheck.transitions import Moves

Marks: TypeAlias = Callable[[State], Iterable[tuple[int, int, Number]]]
"""Gives the counts that a state adds to a law, each with a column and a rate."""


class RoomTransitions(QueueTransitions):
    """The transitions of the unlimited queue, with every jump past the top ending there."""

    def __init__(self, model: Queue) -> None:
        assert model.capacity is not None
        unlimited = Queue(
            model.arrival, model.service, model.servers, model.batch, fastest_first=model.fastest_first
        )
        process = unlimited.process()
        assert isinstance(process, QueueProcess)
        super().__init__(unlimited, process)
        self.capacity = int(model.capacity)
        self.top = self.capacity - self.in_service

    def moves(self, state: State) -> Moves:
        for (layer, configuration), rate in super().moves(state):
            yield (min(layer, self.top), configuration), rate

    def arrivals(self, state: State) -> Iterator[tuple[int, Number]]:
        """Yield the size and the rate of each batch that may arrive, whether or not it fits."""
        for source, _, rate, jobs in self.groups[0].moves:
            if jobs and state[1][0][source]:
                yield jobs, rate


class RoomChain(SolvedChain):
    """The steady state, in bands of as many levels as a batch has jobs.

    Args:
        transitions: The chain.
        rises: Whether the load is above 1.
        seed: If given, each rate is moved by a few roundings.
        precise: Whether to use python-flint's numbers.
        listed: Whether to list every band, as for a chain whose levels do not repeat.
    """

    def __init__(
        self,
        transitions: RoomTransitions,
        rises: bool,
        seed: int | None = None,
        precise: bool = False,
        listed: bool = False,
    ) -> None:
        self._transitions, self._precise, self._span = transitions, precise, transitions.span
        noise = np.random.default_rng(seed) if seed else None
        self._number = cache(
            lambda rate: number(rate, precise) * (1 + EPS * noise.uniform(-4, 4) if noise else 1)
        )
        self._moves = cache(lambda state: [(to, self._number(rate)) for to, rate in transitions.moves(state)])
        last = transitions.capacity // self._span
        self._alike = range(transitions.in_service // self._span + 1, 0 if listed else last)
        self._states, rates = cache(self._band), cache(self._rates)

        def repeated(source: int, target: int) -> Matrix:
            return (
                rates(*[self._alike.start] * 2)
                if source == target and source in self._alike
                else rates(source, target)
            )

        self._bands = Bands(repeated, last, self._alike, rises)

    def _band(self, band: int) -> list[State]:
        own = self._transitions
        jobs = range(band * self._span, min((band + 1) * self._span, own.capacity + 1))
        return [state for count in jobs for state in own.states(count - own.in_service)]

    def _rates(self, source: int, target: int) -> Matrix:
        return rate_table(self._states(source), self._states(target), self._moves, self._precise)

    def _zeros(self, *shape: int) -> Matrix:
        return np.zeros(shape, object if self._precise else float)

    def _weights(self, marks: Marks, width: int = 1) -> Weights:
        @cache
        def listed(band: int) -> Mapping[int, Matrix]:
            found: dict[int, Matrix] = defaultdict(lambda: self._zeros(len(self._states(band)), width))
            for place, state in enumerate(self._states(band)):
                for count, column, rate in marks(state):
                    found[count][place, column] += rate
            return found

        def columns(band: int) -> Mapping[int, Matrix]:
            first = self._alike.start
            if band not in self._alike[:-1]:
                return listed(band)
            return {count + (band - first) * self._span: table for count, table in listed(first).items()}

        return Weights(self._bands, columns, self._span, self._alike.start, self._zeros(width))

    def _count(self, marks: Callable[[State], Iterable[tuple[int, Number]]], highest: int) -> RoomCount:
        return RoomCount(self._weights(lambda state: ((n, 0, rate) for n, rate in marks(state))), highest)

    # The numbers of jobs.

    @cached_property
    def number(self) -> RoomCount:
        return self._count(lambda state: [(self._transitions.jobs(state), 1)], self._transitions.capacity)

    @cached_property
    def number_at_arrival(self) -> RoomCount:
        """What a batch finds."""
        own = self._transitions
        return self._count(
            lambda state: ((own.jobs(state), self._number(rate)) for _, rate in own.arrivals(state)),
            own.capacity,
        )

    @cached_property
    def number_at_departure(self) -> RoomCount:
        """What a departure leaves behind."""
        own = self._transitions
        return self._count(
            lambda state: ((own.jobs(to), rate) for to, rate in self._moves(state) if to[0] < state[0]),
            own.capacity - 1,
        )

    def _mean(self, value: Callable[[State], Number]) -> Number:
        """Return the mean of a function of the state that is the same in all bands that are alike."""
        return (
            self._count(lambda state: [(self._transitions.jobs(state), value(state))], 0).total
            / self.number.total
        )

    @cached_property
    def throughput(self) -> Number:
        """The rate of the departures."""
        return self.number_at_departure.total / self.number.total

    @cached_property
    def prob_loss(self) -> Number:
        """The rate of the jobs that do not fit, over that of all jobs."""
        own = self._transitions

        def beyond(state: State, free: int) -> Number:
            return sum(max(jobs - free, 0) * self._number(rate) for jobs, rate in own.arrivals(state))

        return self._mean(lambda state: beyond(state, own.top - state[0])) / self._mean(
            lambda s: beyond(s, 0)
        )

    @property
    def mean_queue(self) -> Number:
        """The mean number of jobs that wait."""
        top = self._transitions.top
        return self._count(lambda state: [(max(state[0], 0), 1)], top).mean() if top else 0

    @property
    def mean_sojourn(self) -> Number:
        """The mean of ``sojourn``, without Little's law."""
        return self.sojourn.mean()

    def probability(self, given: object) -> Number:
        """Return the probability of a user's state."""
        states = self._transitions.read(given)
        band = self._transitions.jobs(states[0]) // self._span
        row = self._bands.listing([band])[band]
        return sum(row[self._states(band).index(state)] for state in states) / self.number.total

    # Waits and sojourns.

    @cached_property
    def _busy(self) -> dict[Configuration, int]:
        """The place of each configuration of the servers when all are busy."""
        listed = dict.fromkeys(configuration[1:] for _, configuration in self._transitions.states(0))
        return {servers: place for place, servers in enumerate(listed)}

    @cached_property
    def _phases(self) -> dict[tuple[int, int], int]:
        """The place of each phase of each service law."""
        groups = list(enumerate(self._transitions.groups))[1:]
        listed = [(g, phase) for g, group in groups for phase in range(group.size)]
        return {phase: place for place, phase in enumerate(listed)}

    @cached_property
    def _front(self) -> Front:
        own, busy, phases = self._transitions, self._busy, self._phases
        moves, restarts = self._zeros(len(busy), len(busy)), self._zeros(len(busy), len(busy))
        entering, service = self._zeros(len(busy), len(phases)), self._zeros(len(phases), len(phases))
        for servers, row in busy.items():
            for (layer, target), rate in own.free_moves((0, ((1,), *servers)), servers_only=True):
                (restarts if layer else moves)[row, busy[target[1:]]] += self._number(rate)
                moves[row, row] -= self._number(rate)
        for g, group in list(enumerate(own.groups))[1:]:
            for source, target, rate, jump in group.moves:
                service[phases[g, source], phases[g, source]] -= self._number(rate)
                if not jump:
                    service[phases[g, source], phases[g, target]] += self._number(rate)
                    continue
                for servers, row in busy.items():
                    entering[row, phases[g, target]] += servers[g - 1][source] * self._number(rate)
        return Front(moves, restarts, entering, service)

    def _time(self, jobs: int | None, with_service: bool) -> RoomTime:
        """Return the time of so many jobs at the head of each batch."""
        own = self._transitions

        def joining(state: State) -> Iterator[tuple[State | None, Number]]:
            for target, rate in self._moves(state):
                if target[0] > state[0]:
                    yield from ((start, rate) for start in own.joining(state, target)[:jobs])

        def waiting(state: State) -> Iterator[tuple[int, int, Number]]:
            return ((start[0], self._busy[start[1][1:]], rate) for start, rate in joining(state) if start)

        served, at_once = self._zeros(len(self._phases)), 0
        for band in range(self._alike.start):
            for state, weight in zip(self._states(band), self._bands.rows[band], strict=True):
                at_once += weight * sum(rate for start, rate in joining(state) if start is None)
                for target, rate in self._moves(state) if with_service else ():
                    for (g, phase), place in self._phases.items() if state[0] < min(target[0], 0) else ():
                        served[place] += weight * rate * (target[1][g][phase] - state[1][g][phase])
        ahead = self._weights(waiting, len(self._busy))
        return RoomTime(ahead, own.top, self._front, at_once, served if with_service else None)

    @cached_property
    def wait(self) -> RoomTime:
        return self._time(None, with_service=False)

    @cached_property
    def first_wait(self) -> RoomTime:
        """The wait of the first job of a batch."""
        return self._time(1, with_service=False)

    @cached_property
    def sojourn(self) -> RoomTime:
        """The wait and the service."""
        return self._time(None, with_service=True)
