"""The chain that a job sees once the level ahead of it has fallen below 0, until the job leaves.

Before that it sees what a waiting job sees (``derive.processes.waiting``).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import sympy

from derive.errors import UnsupportedError
from derive.laws.phase_type import Exponential, PhaseLaw
from derive.processes.configurations import multisets
from derive.processes.groups import serves
from derive.processes.levels import LevelProcess
from derive.processes.modulated import ModulatedProcess
from derive.processes.queue import QueueProcess
from derive.processes.states import Configuration, State, changed, is_structured
from derive.processes.waiting import WaitingMoves
from derive.values import Expr

_IN_SERVICE = "in service"


def common_service(process: LevelProcess) -> PhaseLaw | None:
    """Return the law of a job's time in service, if the servers are alike and never interrupt it."""
    if isinstance(process, QueueProcess):
        return process.services[0][0] if len(process.services) == 1 else None
    if isinstance(process, ModulatedProcess) and (server := process.groups[-1][0]).size == 1:
        return Exponential(next(move.rate for move in server.moves if move.jump))
    return None


class ServiceChain(ABC):
    """The end of a sojourn. None of its ``states`` is a structured state, and the target None is leaving."""

    @property
    @abstractmethod
    def states(self) -> list[State]:
        """All its states."""

    @abstractmethod
    def starts(self, found: State, target: State) -> Iterator[tuple[State, Expr]]:
        """Yield each state in which jobs start as they arrive in a boundary transition, with their number."""

    @abstractmethod
    def moves(self, state: State) -> WaitingMoves:
        """Yield the transitions from one of the ``states``, or from a structured state to below level 0."""


class _OwnServer(ServiceChain):
    """In a queue a job keeps the server that it gets. A state is its group and its phase."""

    def __init__(self, process: QueueProcess) -> None:
        self._process = process

    @cached_property
    def states(self) -> list[State]:
        laws = self._process.laws.items()
        return [(_IN_SERVICE, group, phase) for group, law in laws for phase in range(int(law.phases))]

    def starts(self, found: State, target: State) -> Iterator[tuple[State, Expr]]:
        for state in self.states if target[0] > found[0] else ():
            _, group, phase = state
            if more := target[1][group][phase] - found[1][group][phase]:
                yield state, sympy.Integer(more)

    def moves(self, state: State) -> WaitingMoves:
        if is_structured(state):
            moves = self._process.enabled(state[1])
            yield from (((_IN_SERVICE, g, m.target), rate) for g, m, rate in moves if state[0] + m.jump < 0)
            return
        _, group, phase = state
        law = self._process.laws[group]
        yield from (((_IN_SERVICE, group, s.target), s.rate) for s in law.steps if s.source == phase)
        yield None, law.exit_rates[phase]


class _OldestFirst(ServiceChain):
    """The servers that can work serve the oldest jobs. A state is the jobs ahead, and the servers' states."""

    def __init__(self, process: ModulatedProcess) -> None:
        self._server, self._count = process.groups[-1][0], process.in_service

    @cached_property
    def states(self) -> list[State]:
        servers = multisets(self._server.size, self._count)
        return [(_IN_SERVICE, ahead, counts) for ahead in range(self._count) for counts in servers]

    def starts(self, found: State, target: State) -> Iterator[tuple[State, Expr]]:
        for level in range(found[0], min(target[0], 0)):
            yield (_IN_SERVICE, self._count + level, target[1][-1]), sympy.S.One

    def moves(self, state: State) -> WaitingMoves:
        ahead, counts = (self._count + state[0], state[1][-1]) if is_structured(state) else state[1:]
        for move in self._server.moves if ahead <= self._count else ():
            if move.jump:
                if working := min(ahead, counts[-1]):
                    yield (_IN_SERVICE, ahead - 1, counts), working * move.rate
                if ahead < counts[-1]:
                    yield None, move.rate
            elif counts[move.source] and ahead < self._count:
                (after,) = changed((counts,), 0, move.source, move.target)
                yield (_IN_SERVICE, ahead, after), counts[move.source] * move.rate


class _LastJob(ServiceChain):
    """With one job at level 0, the oldest leaves at the next jump down. A state is the servers' states."""

    def __init__(self, process: LevelProcess) -> None:
        self._process = process
        self._serving = [serves(chain) for chain, _ in process.groups]

    def _state(self, configuration: Configuration) -> State:
        groups = zip(self._serving, configuration, self._process.configurations[0], strict=True)
        return _IN_SERVICE, tuple(own if serving else fixed for serving, own, fixed in groups)

    @cached_property
    def states(self) -> list[State]:
        return list(dict.fromkeys(map(self._state, self._process.configurations)))

    def starts(self, found: State, target: State) -> Iterator[tuple[State, Expr]]:
        if is_structured(target):
            yield self._state(target[1]), sympy.S.One

    def moves(self, state: State) -> WaitingMoves:
        for group, move, rate in self._process.enabled(state[1]):
            after = self._state(changed(state[1], group, move.source, move.target))
            if is_structured(state):
                if state[0] + move.jump < 0:
                    yield after, rate
            elif move.jump <= 0 and self._serving[group]:
                yield None if move.jump else after, rate


class _Memoryless(ServiceChain):
    """A job gets one of several like exponential servers, and leaves at their ``rate``."""

    def __init__(self, process: LevelProcess, rate: Expr) -> None:
        self._process, self._rate = process, rate

    @property
    def states(self) -> list[State]:
        return [(_IN_SERVICE,)]

    def starts(self, found: State, target: State) -> Iterator[tuple[State, Expr]]:
        process = self._process
        if (more := min(process.jobs(target), process.in_service) - process.jobs(found)) > 0:
            yield (_IN_SERVICE,), sympy.Integer(more)

    def moves(self, state: State) -> WaitingMoves:
        if not is_structured(state):
            yield None, self._rate
        elif state[0] == 0:
            yield (_IN_SERVICE,), self._process.rate_below_zero(state)


def _rate_for_each_job(process: LevelProcess) -> Expr | None:
    """Return the rate of like exponential servers, if the lists show that they serve every job they can."""
    servers = [(chain, count) for chain, count in process.groups if serves(chain)]
    moves = {chain.moves for chain, _ in servers}
    if len(moves) != 1 or not process.counts_jobs or process.checked_waiting.states:
        return None
    ((move, *others),), c = moves, process.in_service
    if others or move.jump != -1 or sum(count for _, count in servers) != c:
        return None
    if any(process.jobs(state) >= c for state in process.boundary()):
        return None
    for state in (*process.boundary(), *process.bordering):
        jobs = process.jobs(state)
        leaving = [(jobs - process.jobs(to), rate) for to, rate in process.boundary_moves(state)]
        total = sympy.Add(*(rate for fewer, rate in leaving if fewer == 1))
        if any(fewer > 1 for fewer, _ in leaving) or sympy.cancel(total - jobs * move.rate) != 0:
            return None
    return move.rate


def _has_one_place(process: LevelProcess) -> bool:
    """Say whether jobs leave one by one from level 0 up, and the boundary is the empty system."""
    return (
        process.in_service == process.depth == 1
        and process.counts_jobs
        and not any(map(process.jobs, process.boundary()))
        and not any(
            is_structured(to) for state in process.bordering for to, _ in process.boundary_moves(state)
        )
    )


def service_chain(process: LevelProcess) -> ServiceChain:
    """Return the end of a job's sojourn.

    Raises:
        UnsupportedError: If the process has no waits, or does not say when a job leaves.
    """
    process.checked_waiting  # noqa: B018
    if isinstance(process, QueueProcess):
        return _OwnServer(process)
    if isinstance(process, ModulatedProcess):
        return _OldestFirst(process)
    if _has_one_place(process):
        return _LastJob(process)
    if (rate := _rate_for_each_job(process)) is not None:
        return _Memoryless(process, rate)
    raise UnsupportedError(
        "this process does not say which job leaves at a departure, so it has mean_sojourn but no sojourn: "
        "that follows from its lists only if level 0 holds one job, jobs leave one at a time, and every jump "
        "below level 0 empties the system, or if the servers are exponential and identical, and never idle "
        "while a job waits"
    )
