"""The structured models as Markov chains, written from their descriptions and not from their structure.

A state is ``(layer, counts)``. The layer is the number of jobs, or a process's level, with -1 for its
named states. ``counts`` has, for each group, the number of its members in each state.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import mpmath

from derive.models.breakdown import BreakdownQueue
from derive.models.on_off import OnOffQueue
from derive.models.queue import Queue
from derive.models.structured_process import StructuredProcess
from numeric.crosscheck.agreement import mp

State: TypeAlias = tuple[int, Any]


class Group(NamedTuple):
    """``copies`` of a chain with moves ``(source, target, rate, jump)``."""

    size: int
    moves: Sequence[tuple[int, int, Any, int]]
    copies: int


class Event(NamedTuple):
    """A transition. ``jump`` is the change of layer that a waiting job sees."""

    target: State
    rate: Any
    jump: int


def _spreads(members: int, size: int) -> list[tuple[int, ...]]:
    if size == 1:
        return [(members,)]
    return [(n, *rest) for n in range(members + 1) for rest in _spreads(members - n, size - 1)]


def _added(counts: Any, group: int, state: int, change: int) -> Any:
    own = (*counts[group][:state], counts[group][state] + change, *counts[group][state + 1 :])
    return (*counts[:group], own, *counts[group + 1 :])


class Process(ABC):
    """A model's states and transitions. They repeat from layer ``full`` on, which is level 0."""

    lowest = 0
    full = 0
    groups: list[Group]

    @property
    def span(self) -> int:
        """The longest jump."""
        return max(abs(jump) for group in self.groups for *_, jump in group.moves)

    def states(self, layer: int) -> list[State]:
        """Return the states of a layer."""
        spreads = (_spreads(group.copies, group.size) for group in self.groups)
        return [(layer, counts) for counts in itertools.product(*spreads)]

    def _free(self, state: State) -> Iterator[Event]:
        layer, counts = state
        for g, group in enumerate(self.groups):
            for source, target, rate, jump in group.moves:
                if counts[g][source] and rate:
                    after = _added(_added(counts, g, source, -1), g, target, 1)
                    yield Event((layer + jump, after), counts[g][source] * rate, jump)

    @abstractmethod
    def events(self, state: State) -> Iterator[Event]:
        """Yield the transitions from a state."""

    def moves(self, state: State) -> Iterator[tuple[State, Any]]:
        """Yield each target with its rate."""
        return ((target, rate) for target, rate, _ in self.events(state))

    def waits(self, state: State) -> bool:
        """Say whether a job with this state ahead of it has not started."""
        return state[0] >= self.full

    def jobs(self, state: State) -> int:
        """Return the number of jobs."""
        return state[0]

    def public(self, state: State) -> Any:
        """Write a state as ``Solution.probability`` takes it."""
        return (state[0], *(counts for counts in state[1] if len(counts) > 1))


def _batches(model: Queue | BreakdownQueue) -> Group:
    chances = enumerate(model.batch or (1,), start=1)
    return Group(1, [(0, 0, mp(chance / model.arrival.mean), size) for size, chance in chances if chance], 1)


class _Queue(Process):
    def __init__(self, model: Queue) -> None:
        self.full = int(model.servers)
        self.groups = [_batches(model)]
        self._starts, self._exits = {}, {}
        for g, (law, count) in enumerate(model.groups, start=1):
            starts, exits = list(map(mp, law.starts)), list(map(mp, law.exit_rates))
            moves = [(step.source, step.target, mp(step.rate), 0) for step in law.steps]
            moves += [(i, j, x * p, -1) for i, x in enumerate(exits) for j, p in enumerate(starts) if x * p]
            self.groups.append(Group(len(starts), moves, int(count)))
            self._starts[g], self._exits[g] = starts, exits

    def states(self, layer: int) -> list[State]:
        servers, busy = self.groups[1:], min(layer, self.full)
        splits: list[tuple[int, ...]] = [()]
        for group in servers:
            splits = [
                (*split, n) for split in splits for n in range(min(group.copies, busy - sum(split)) + 1)
            ]
        return [
            (layer, ((1,), *counts))
            for split in splits
            if sum(split) == busy
            for counts in itertools.product(
                *(_spreads(n, g.size) for n, g in zip(split, servers, strict=True))
            )
        ]

    def _after(self, state: State, arrivals: int) -> dict[State, Any]:
        law = {state: mpmath.mpf(1)}
        for jobs in range(state[0], min(state[0] + arrivals, self.full)):
            before, law = law, defaultdict(int)
            for (_, counts), chance in before.items():
                for g, starts in self._starts.items():
                    idle = self.groups[g].copies - sum(counts[g])
                    for phase in (phase for phase, start in enumerate(starts) if start and idle):
                        law[jobs + 1, _added(counts, g, phase, 1)] += (
                            chance * idle * starts[phase] / (self.full - jobs)
                        )
        return {(state[0] + arrivals, counts): chance for (_, counts), chance in law.items()}

    def events(self, state: State) -> Iterator[Event]:
        jobs, counts = state
        for event in self._free(state):
            if event.jump > 0:
                yield from (
                    Event(s, event.rate * p, event.jump) for s, p in self._after(state, event.jump).items()
                )
            elif event.jump == 0 or jobs > self.full:
                yield event
        for g, exits in self._exits.items() if jobs <= self.full else ():
            for phase in (phase for phase, rate in enumerate(exits) if rate and counts[g][phase]):
                yield Event((jobs - 1, _added(counts, g, phase, -1)), counts[g][phase] * exits[phase], -1)

    def public(self, state: State) -> Any:
        return state[0], 0, sum(state[1][1:], ())


class _Interrupted(Process):
    """Exponential servers, the last group, that work only in their last state."""

    def __init__(self, model: BreakdownQueue | OnOffQueue) -> None:
        self._speed = mp(1 / model.service.mean)
        if isinstance(model, BreakdownQueue):
            moves = [
                (0, 1, mp(model.repair_rate), 0),
                (1, 0, mp(model.failure_rate), 0),
                (1, 1, self._speed, -1),
            ]
            self.groups = [_batches(model), Group(2, moves, int(model.servers))]
        else:
            self.groups = [
                Group(2, [(0, 1, mp(on), 0), (1, 0, mp(off), 0), (1, 1, mp(rate), 1)], copies)
                for (rate, on, off), copies in Counter(model.sources).items()
            ]
            self.groups.append(Group(1, [(0, 0, self._speed, -1)], 1))
        self.full = self.groups[-1].copies

    def events(self, state: State) -> Iterator[Event]:
        jobs, counts = state
        yield from (event for event in self._free(state) if event.jump >= 0)
        if served := min(jobs, counts[-1][-1]):
            yield Event((jobs - 1, counts), served * self._speed, -1)

    def waits(self, state: State) -> bool:
        return bool(state[0] >= state[1][-1][-1])


class _Own(Process):
    lowest = -1

    def __init__(self, model: StructuredProcess) -> None:
        self.groups = []
        for part in model.components:
            moves = [(i, j, mp(rate), jump) for i, j, rate, jump in part.moves if rate != 0]
            size = 1 + max(max(i, j) for i, j, _, _ in part.moves)
            self.groups.append(Group(size, moves, int(part.count)))
        self._listed: dict[State, list[tuple[State, Any]]] = defaultdict(list)
        for source, target, rate in model.boundary or ():
            self._listed[self._read(source)] += [(self._read(target), mp(rate))] if rate != 0 else []
            self._listed[self._read(target)] += []
        self._in_service, self._jobs = model.in_service, {self._read(s): n for s, n in model.jobs}

    def _read(self, given: Any) -> State:
        first, *rest = parts = given if isinstance(given, tuple) else (given,)
        if isinstance(first, str):
            return -1, parts
        counts = []
        for size, _, copies in self.groups:
            own = rest.pop(0) if size > 1 else (copies,)
            if not isinstance(own, tuple):
                own = tuple(int(j == own) for j in range(size)) if copies == 1 else (copies - own, own)
            counts.append(own)
        return first, tuple(counts)

    def states(self, layer: int) -> list[State]:
        return super().states(layer) if layer >= 0 else [state for state in self._listed if state[0] < 0]

    def events(self, state: State) -> Iterator[Event]:
        layer, listed = state[0], self._listed.get(state, [])
        if layer < 0:
            yield from (Event(target, rate, target[0] + 1) for target, rate in listed)
            return
        free = list(self._free(state))
        yield from (event for event in free if event.target[0] >= 0)
        lost = mpmath.fsum(event.rate for event in free if event.target[0] < 0)
        total = mpmath.fsum(rate for _, rate in listed)
        yield from (Event(target, lost * rate / total, -1 - layer) for target, rate in listed)

    def jobs(self, state: State) -> int:
        return self._in_service + state[0] if state[0] >= 0 else self._jobs.get(state, 0)

    def public(self, state: State) -> Any:
        return super().public(state) if state[0] >= 0 else state[1]


def process(model: Any) -> Process:
    """Return a model's chain, with rates at mpmath's precision."""
    if isinstance(model, StructuredProcess):
        return _Own(model)
    return _Queue(model) if isinstance(model, Queue) else _Interrupted(model)
