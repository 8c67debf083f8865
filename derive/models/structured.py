"""The queues that are structured processes, each as its components and its boundary.

The level is the number of jobs less the number of servers, so the boundary has the negative levels.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import sympy

from derive import values
from derive.errors import InputError, UnsupportedError
from derive.laws.phase_type import Law
from derive.models.base import Model, a_law, batch_sizes, is_poisson, mean_batch
from derive.models.queue import Queue
from derive.models.structured_process import StructuredProcess
from derive.processes.components import Chain, Move
from derive.processes.configurations import multisets
from derive.processes.levels import Configuration, Group, Moves, State, Structure, changed, index
from derive.values import Expr, Value


def _exponential(value: Any, name: str, model: str) -> Law:
    law = a_law(value, name)
    if not is_poisson(law):
        raise UnsupportedError(
            f"the {name} law of {model} must be Exponential, not {law!r}; "
            f"StructuredProcess takes components with more phases"
        )
    return law


class BreakdownQueue(Model):
    """The M^X/M/c queue whose servers fail, busy or idle, and are repaired independently.

    Jobs move freely to operative servers, and interrupted jobs go before those that have not started.
    ``batch[j]`` is the chance of j + 1 jobs in an arrival.
    """

    positional: ClassVar[int] = 2
    defaults: ClassVar[Mapping[str, Any]] = {"batch": None}
    arrival: Law
    service: Law
    servers: Expr
    failure_rate: Expr
    repair_rate: Expr
    batch: tuple[Expr, ...] | None

    def __init__(
        self,
        arrival: Law,
        service: Law,
        servers: Value,
        failure_rate: Value,
        repair_rate: Value,
        batch: Any = None,
    ) -> None:
        self._store(
            arrival=_exponential(arrival, "arrival", "a BreakdownQueue"),
            service=_exponential(service, "service", "a BreakdownQueue"),
            servers=values.order(servers, "the number of servers"),
            failure_rate=values.nonnegative(failure_rate, "failure_rate"),
            repair_rate=values.positive(repair_rate, "repair_rate"),
            batch=batch_sizes(batch, arrival),
        )

    @cached_property
    def arrival_rate(self) -> Expr:
        """The mean number of jobs that arrive in a unit of time."""
        return mean_batch(self.batch) / self.arrival.mean

    @cached_property
    def load(self) -> Expr:
        operative = self.servers * self.repair_rate / (self.failure_rate + self.repair_rate)
        return self.arrival_rate * self.service.mean / operative

    @property
    def family(self) -> str:
        return "structured"


class OnOffQueue(Model):
    """Interrupted Poisson sources into one exponential server.

    Source i sends at ``rates[i]`` while it is on, and switches at the rates ``to_on[i]`` and ``to_off[i]``.
    """

    rates: tuple[Expr, ...]
    to_on: tuple[Expr, ...]
    to_off: tuple[Expr, ...]
    service: Law

    def __init__(self, rates: Any, to_on: Any, to_off: Any, service: Law) -> None:
        checks = (
            ("rates", rates, values.nonnegative),
            ("to_on", to_on, values.positive),
            ("to_off", to_off, values.nonnegative),
        )
        lists = {
            name: tuple(check(rate, f"{name}[{i}]") for i, rate in enumerate(values.entries(given, name)))
            for name, given, check in checks
        }
        values.same_length(**lists)
        if all(rate == 0 for rate in lists["rates"]):
            raise InputError("no job ever arrives: at least one of the rates must be positive")
        self._store(**lists, service=_exponential(service, "service", "an OnOffQueue"))

    @cached_property
    def sources(self) -> tuple[tuple[Expr, Expr, Expr], ...]:
        """The rate, ``to_on`` and ``to_off`` of each source."""
        return tuple(zip(self.rates, self.to_on, self.to_off, strict=True))

    @cached_property
    def arrival_rate(self) -> Expr:
        """The mean number of jobs that arrive in a unit of time."""
        return sympy.Add(*(rate * on / (on + off) for rate, on, off in self.sources))

    @cached_property
    def load(self) -> Expr:
        return self.arrival_rate * self.service.mean

    @property
    def family(self) -> str:
        return "structured"


def _chain(size: int, *moves: Move) -> Chain:
    return Chain(size, tuple(move for move in moves if move.rate != 0))


def _poisson(arrival: Law, batch: Sequence[Expr] | None) -> Group:
    moves = (Move(0, 0, chance / arrival.mean, size) for size, chance in enumerate(batch or (1,), start=1))
    return _chain(1, *moves), sympy.S.One


class _Modulated(Structure):
    """Components that go on in the boundary, where no more servers can work than there are jobs."""

    def __init__(self, groups: Sequence[Group]) -> None:
        """The last group is the servers. They work in their last state."""
        super().__init__(groups)
        servers = groups[-1][1]
        self.in_service = int(servers) if servers.is_Integer else servers

    @property
    def boundary_size(self) -> int:
        return self.in_service * self.width

    def boundary(self) -> list[State]:
        return list(itertools.product(range(-self.in_service, 0), self.configurations))

    def boundary_moves(self, state: State) -> Moves:
        level, configuration = state
        for group, move, rate in self.enabled(configuration):
            if move.jump < 0:
                if working := min(self.jobs(state), configuration[-1][-1]):
                    yield (level - 1, configuration), working * move.rate
            elif level < 0:
                yield (level + move.jump, changed(configuration, group, move.source, move.target)), rate

    def delays(self, state: State) -> bool:
        return bool(self.jobs(state) >= state[1][-1][-1])


class _Servers(Structure):
    """Poisson batches, then the groups of servers. In the boundary, a configuration omits the idle ones."""

    def __init__(self, model: Queue) -> None:
        servers = ((law.renewal(-1), count) for law, count in model.groups)
        super().__init__([_poisson(model.arrival, model.batch), *servers])
        self.in_service = int(model.servers) if model.servers.is_Integer else model.servers
        self.laws = {group: law for group, (law, _) in enumerate(model.groups, start=1)}
        self._starts: dict[State, list[tuple[State, Expr]]] = {}

    @property
    def boundary_size(self) -> int:
        sizes = (math.comb(int(count) + chain.size, chain.size) for chain, count in self.groups[1:])
        return math.prod(sizes) - self.width

    def boundary(self) -> list[State]:
        spreads = (
            [counts[1:] for counts in multisets(chain.size + 1, int(count))]
            for chain, count in self.groups[1:]
        )
        states = (
            (sum(map(sum, busy)) - self.in_service, ((1,), *busy)) for busy in itertools.product(*spreads)
        )
        return sorted(state for state in states if state[0] < 0)

    def boundary_moves(self, state: State) -> Moves:
        level, configuration = state
        for group, law in self.laws.items():
            for phase, (busy, rate) in enumerate(zip(configuration[group], law.exit_rates, strict=True)):
                if busy and rate != 0:
                    yield (level - 1, changed(configuration, group, phase, None)), busy * rate
        outcomes, admitted = {state: sympy.S.One}, 0
        for group, move, rate in self.enabled(configuration) if level < 0 else ():
            if move.jump == 0:
                yield (level, changed(configuration, group, move.source, move.target)), rate
            elif move.jump > 0:  # batches come in order of size
                for _ in range(move.jump - admitted):
                    outcomes = self._admit(outcomes)
                admitted = move.jump
                yield from ((after, rate * chance) for after, chance in outcomes.items())

    def _admit(self, before: dict[State, Expr]) -> dict[State, Expr]:
        """Return the law of the state after one more job has come."""
        after: dict[State, Expr] = {}
        for state, chance in before.items():
            if state not in self._starts:
                self._starts[state] = list(self._start(*state))
            for target, share in self._starts[state]:
                after[target] = after[target] + chance * share if target in after else chance * share
        return after

    def _start(self, level: int, configuration: Configuration) -> Moves:
        """Let one job join the line, or pick uniformly among the idle servers."""
        if level >= 0:
            yield (level + 1, configuration), sympy.S.One
        for group, law in self.laws.items():
            if idle := int(self.groups[group][1]) - sum(configuration[group]):
                for phase, chance in enumerate(law.starts):
                    if chance != 0:
                        yield (level + 1, changed(configuration, group, None, phase)), chance * idle / -level

    def read(self, given: Any) -> State:
        """Read ``(jobs, 0, busy servers in each phase)``. The arrival phase, 0, may be left out."""
        parts = values.entries(given, "a state")
        sizes = [chain.size for chain, _ in self.groups[1:]]
        if len(parts) < 2 or parts[1:-1] not in ((), (0,)):
            raise InputError(f"a state of this queue is (jobs, 0, busy servers in each phase), not {given!r}")
        jobs = index(parts[0], "the number of jobs")
        counts = [index(n, "a number of servers") for n in values.entries(parts[-1], "the busy servers")]
        ends = itertools.accumulate(sizes)
        busy = tuple(tuple(counts[end - size : end]) for size, end in zip(sizes, ends, strict=True))
        fits = all(sum(own) <= count for own, (_, count) in zip(busy, self.groups[1:], strict=True))
        if not fits or len(counts) != sum(sizes) or sum(counts) != min(jobs, self.in_service):
            raise InputError(
                f"{given!r} is no state of this queue: {jobs} jobs keep {min(jobs, self.in_service)} servers "
                f"busy, in {sum(sizes)} phases, with no more in a service law's phases than it has servers"
            )
        return jobs - self.in_service, ((1,), *busy)


def structure(model: Model) -> Structure:
    """Return the components and the boundary of a model."""
    if isinstance(model, StructuredProcess):
        return model.structure
    if isinstance(model, Queue) and is_poisson(model.arrival):
        return _Servers(model)
    if isinstance(model, BreakdownQueue):  # state 1 is operative
        serving = Move(1, 1, 1 / model.service.mean, -1)
        server = _chain(2, Move(0, 1, model.repair_rate), Move(1, 0, model.failure_rate), serving)
        return _Modulated([_poisson(model.arrival, model.batch), (server, model.servers)])
    if isinstance(model, OnOffQueue):  # state 1 is on
        sources = [
            (_chain(2, Move(0, 1, on), Move(1, 0, off), Move(1, 1, rate, 1)), sympy.Integer(count))
            for (rate, on, off), count in Counter(model.sources).items()
        ]
        return _Modulated([*sources, (_chain(1, Move(0, 0, 1 / model.service.mean, -1)), sympy.S.One)])
    raise UnsupportedError(f"{model!r} is not a structured process")
