"""The process of exponential servers in a Markovian environment, which goes on however few jobs there are.

The level is the number of jobs less the number of servers, so the boundary has the negative levels.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import cached_property

import sympy

from derive.errors import InputError
from derive.laws.phase_type import Exponential
from derive.processes.components import Chain
from derive.processes.groups import exact_groups, flow, serves
from derive.processes.levels import LevelProcess
from derive.processes.queue import QueueProcess
from derive.processes.states import Moves, State, changed
from derive.processes.waiting import WaitingChain, WaitingMoves
from derive.values import Expr, Value


class ModulatedProcess(LevelProcess):
    """Sources of jobs, and servers that work in their last state only.

    Jobs move freely to servers that can work, in the order of their arrival.

    Args:
        sources: Components that raise the level and never lower it, each with its number of copies.
        server: A component whose one jump is a completion, by -1, from its last state to the same state.
        servers: The number of servers.

    Raises:
        InputError: If a source or the server has other jumps.
    """

    def __init__(self, sources: Iterable[tuple[Chain, Value]], server: Chain, servers: Value) -> None:
        groups = exact_groups([*sources, (server, servers)])
        jumps = [(move.source, move.target, move.jump) for move in groups[-1][0].moves if move.jump]
        if jumps != [(server.size - 1, server.size - 1, -1)] or any(serves(c) for c, _ in groups[:-1]):
            raise InputError(
                "the server must have one jump, by -1 from its last state to the same state, and no source "
                "may lower the level: list the boundary of any other process in a ListedProcess"
            )
        if not any(chain.reach for chain, _ in groups):
            raise InputError("no job ever arrives: give some move of a source a positive jump")
        self._freeze(groups=groups, waiting=_UntilAServerIsFree(self))

    @cached_property
    def in_service(self) -> int:  # type: ignore[override]
        return int(self.groups[-1][1])

    @cached_property
    def arrival_rate(self) -> Expr:  # type: ignore[override]
        return flow(self.groups, 1)

    def simplified(self) -> LevelProcess:
        """Drop silent sources. With Poisson arrivals, servers that never fail are a plain queue."""
        sources = [group for group in self.groups[:-1] if group[0].reach]
        server, servers = self.groups[-1]
        from_working = [move for move in server.moves if move.source == server.size - 1]
        if len(from_working) > 1 or any(chain.size > 1 for chain, _ in sources):
            return ModulatedProcess(sources, server, servers)
        rates = [sympy.S.Zero] * self.reach
        for chain, count in sources:
            for move in chain.moves:
                rates[move.jump - 1] += count * move.rate if move.jump else 0
        total = sympy.factor_terms(sum(rates))
        batch = tuple(rate / total for rate in rates)
        return QueueProcess(Exponential(total), [(Exponential(from_working[0].rate), servers)], batch)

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


class _UntilAServerIsFree(WaitingChain):
    """A job waits as long as the jobs ahead of it are as many as the servers that can work, or more."""

    def __init__(self, process: ModulatedProcess) -> None:
        self._process = process

    def _if_waiting(self, state: State) -> State | None:
        return state if self._process.jobs(state) >= state[1][-1][-1] else None

    @cached_property
    def states(self) -> list[State]:  # type: ignore[override]
        return list(filter(self._if_waiting, self._process.boundary()))

    def start(self, found: State, ahead: int) -> State | None:
        return self._if_waiting((found[0] + ahead, found[1]))

    def moves(self, state: State) -> WaitingMoves:
        for target, rate in self._process.boundary_moves(state) if state[0] <= 0 else ():
            if target[0] <= state[0] and (state[0] < 0 or self._if_waiting(target)):
                yield self._if_waiting(target), rate
