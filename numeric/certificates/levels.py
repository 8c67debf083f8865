"""The laws of any level process, from its matrix-geometric solution. It needs no roots."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import TypeAlias

import sympy
from flint import arb, arb_mat

from derive.errors import UnsupportedError
from derive.processes.groups import serves
from derive.processes.levels import LevelProcess
from derive.processes.queue import QueueProcess
from derive.processes.sojourn import service_chain
from derive.processes.states import Moves, State, changed, is_structured
from derive.processes.waiting import WaitingMoves
from derive.values import Expr
from numeric.certificates.laws import Count, Exponential, ExponentialTime, Time
from numeric.certificates.matrices import MOST_STATES, filled, identity, joined, kronecker, limit, ones, real
from numeric.certificates.matrix_geometric import BlockChain, BlockLaw, Equilibrium, rates
from numeric.certificates.steady_state import Announce, ProvedState
from numeric.certificates.transitions import Transitions, block_states, levels_in_a_block, reached

MOST_BOUNDARY_STATES = 20_000

Starts: TypeAlias = Callable[[State, State], Iterable[tuple[State | None, Expr]]]
"""Gives the states in which the jobs that a transition brings start, each with their number."""


def block_chain(process: LevelProcess) -> BlockChain:
    """Return a level process as a quasi-birth-and-death process, with exact rates."""
    if not process.has_boundary:
        raise UnsupportedError("this process has no boundary, so it has no distribution to enclose")
    limit(levels_in_a_block(process) * process.width, "states in a block of levels")
    limit(process.boundary_size, "boundary states", MOST_BOUNDARY_STATES)
    chain = BlockChain(process.boundary(), partial(block_states, process), process.moves)
    limit(max(map(len, chain.layers)), "states in a layer of the boundary")
    return chain


class LevelState(ProvedState):
    """The steady state of a level process whose moves all have exponential times."""

    def __init__(self, process: LevelProcess, chain: BlockChain, announce: Announce) -> None:
        self._process, self._chain, self._span = process, chain, levels_in_a_block(process)
        self._law = Equilibrium(chain, announce)

    @property
    def _over_time(self) -> BlockLaw:
        """The law at a random time. Arrivals are weighted by ``_law``, which here is the same."""
        return self._law

    def probability(self, state: object) -> arb:
        found, law = arb(0), self._over_time
        for each in self._meant(state):
            if each in law.finite:
                found += law.finite[each]
            else:
                block, level = divmod(each[0], self._span)
                found += law.at(block)[0, law.block(0).index((level, each[1]))]
        return found

    def _meant(self, state: object) -> list[State]:
        """Return the states of the chain that a user's state stands for."""
        return [self._process.read(state)]

    # Counts.

    def _jobs(self, state: State) -> int:
        if not self._process.counts_jobs:
            raise UnsupportedError("the process does not say how many jobs its boundary states hold")
        return self._process.jobs(state)

    def _batches(self, state: State) -> Iterator[tuple[range, arb]]:
        """Yield the rate of each batch, with the number of jobs ahead of each of its jobs."""
        for target, rate in self._law.moves(state):
            if ahead := range(self._jobs(state), self._jobs(target)):
                yield ahead, real(rate)

    def _found(self, state: State) -> list[tuple[int, arb]]:
        """Return the number of jobs that each batch finds, with its rate."""
        return [(ahead[0], rate) for ahead, rate in self._batches(state)]

    def _crossed(self, state: State) -> list[tuple[int, arb]]:
        """Return each n for which an arrival crosses the cut between n and n + 1 jobs, with its rate."""
        return [(n, rate) for ahead, rate in self._batches(state) for n in ahead]

    @cached_property
    def level(self) -> Count:
        return self._over_time.count(lambda state: [(state[0] if is_structured(state) else 0, 1)], self._span)

    @cached_property
    def number(self) -> Count:  # type: ignore[override]
        return self._over_time.count(lambda state: [(self._jobs(state), 1)], self._span)

    @cached_property
    def number_at_arrival(self) -> Count:
        return self._law.count(self._found, self._span)

    @cached_property
    def number_at_departure(self) -> Count:
        """Each cut between n and n + 1 jobs is crossed as often downwards as upwards."""
        return self._law.count(self._crossed, self._span)

    @cached_property
    def arrival_rate(self) -> arb:
        return self._law.weight(self._crossed)

    @property
    def mean_queue(self) -> arb:
        return self.level.mean() if self._process.level_is_queue else super().mean_queue

    # Times.

    def _without_rises(self, groups: Sequence[int]) -> Transitions:
        """Return the moves of some groups that do not raise the level. They may lead below level 0."""

        def moves(state: State) -> Moves:
            for group, move, rate in self._process.enabled(state[1]):
                if group in groups and move.jump <= 0:
                    yield (state[0] + move.jump, changed(state[1], group, move.source, move.target)), rate

        return moves

    @cached_property
    def _service(self) -> tuple[arb_mat, arb_mat]:
        """The blocks S_0 and S_-1 of the moves that bring a waiting job nearer to its service.

        If arrivals are independent of the servers, these commute with all moves. So a time t of service alone
        turns the rows ``p R**n`` into ``p exp(t (S_0 + R S_-1)) R**n``.
        """
        serving = [group for group, (chain, _) in enumerate(self._process.groups) if serves(chain)]
        moves, block = self._without_rises(serving), self._chain.block
        return rates(moves, block(1), block(1)), rates(moves, block(1), block(0))

    @cached_property
    def first_passage(self) -> ExponentialTime:
        """The time from the steady state until a jump passes below level 0, with no more jumps up."""
        blocks, size = self._law.blocks, len(self._chain.block(0))
        if self._process.arrivals_are_independent:
            local, down = self._service
            decay = local + blocks.ratio * down
            return ExponentialTime([Exponential(blocks.row, decay, blocks.summed * ones(size))])
        # Otherwise the rows are p R**n Z(t), where Z' = Z local + R Z down. The entries of Z are the phases.
        limit(size**2, "phases for the first passage")
        moves, block = self._without_rises(range(len(self._process.groups))), self._chain.block
        local, down = rates(moves, block(1), block(1)), rates(moves, block(1), block(0))
        generator = kronecker(identity(size), local) + kronecker(blocks.ratio.transpose(), down)
        column = kronecker((blocks.row * blocks.summed).transpose(), ones(size))
        return ExponentialTime([Exponential(arb_mat([identity(size).entries()]), generator, column)])

    def _waits(self, source: State, target: State) -> list[tuple[State | None, Expr]]:
        return [(start, sympy.S.One) for start in self._process.joining(source, target)]

    @cached_property
    def wait(self) -> Time:  # type: ignore[override]
        _ = self._process.checked_waiting
        return self._time(self._waits, self._process.waiting_moves, self.arrival_rate)

    @cached_property
    def first_wait(self) -> Time:
        _ = self._process.checked_waiting
        batches = self._law.weight(lambda state: [(0, rate) for _, rate in self._batches(state)])
        return self._time(lambda *move: self._waits(*move)[:1], self._process.waiting_moves, batches)

    @cached_property
    def sojourn(self) -> Time:
        service = service_chain(self._process)
        waiting = self._without_rises(range(len(self._process.groups)))

        def starts(source: State, target: State) -> Iterator[tuple[State | None, Expr]]:
            yield from (
                start for start in self._waits(source, target) if start[0] and is_structured(start[0])
            )
            if not is_structured(source):
                yield from service.starts(source, target)

        def moves(state: State) -> WaitingMoves:
            if is_structured(state):
                yield from (move for move in waiting(state) if move[0] and is_structured(move[0]))
            yield from service.moves(state)

        return self._time(starts, moves, self.arrival_rate, has_atom=False)

    def _time(self, starts: Starts, moves: Transitions, jobs: arb, has_atom: bool = True) -> Time:
        """Return the law of the time that a job spends in a chain. The ``jobs`` come at that rate.

        They join block n >= 1 at the rates ``p R**(n - 1) entering``, and service keeps that form. Block 0
        and the states below it are phases of their own.
        """
        chain, blocks = self._chain, self._law.blocks
        above = {state: j for j, state in enumerate(chain.block(1))}
        size = len(above)

        def flows(state: State) -> list[tuple[State, arb]]:
            each = ((start, rate * n) for to, rate in chain.moves(state) for start, n in starts(state, to))
            return [(start, real(rate)) for start, rate in each if start is not None]

        def joining(n: int) -> arb_mat:
            each = ((i, *flow) for i, state in enumerate(chain.block(n)) for flow in flows(state))
            return filled(size, size, ((i, above[start], rate) for i, start, rate in each if start in above))

        direct: dict[State, arb] = defaultdict(arb, dict.fromkeys(chain.block(0), arb(0)))
        for state, p in self._law.finite.items():
            for start, rate in flows(state):
                if start not in above:
                    direct[start] += p * rate
        phases = reached(list(direct), moves)
        sizes = size, len(phases)
        limit(sum(sizes), "phases for a job's time", 2 * MOST_STATES)
        local, down = self._service
        entering = joining(0) + blocks.ratio * joining(1)
        generator = {
            (0, 0): local + blocks.ratio * down,
            (0, 1): entering * down * filled(*sizes, ((i, i, 1) for i in range(size))),
            (1, 1): rates(moves, phases, phases),
        }
        row = arb_mat([[*blocks.row.entries(), *(direct[phase] for phase in phases)]]) / jobs
        column = {(0, 0): blocks.summed * (entering * ones(size)), (1, 0): ones(len(phases))}
        tail = Exponential(row, joined(sizes, sizes, generator), joined(sizes, [1], column))
        return ExponentialTime([tail], has_atom)


class QueueState(LevelState):
    """The steady state of a queue, whose users may leave the arrival phase out of a state."""

    _process: QueueProcess

    def _meant(self, state: object) -> list[State]:
        jobs, phase, busy = self._process.read_state(state)
        phases = range(self._process.arrivals.size) if phase is None else [phase]
        return [self._process.read((jobs, each, busy)) for each in phases]
