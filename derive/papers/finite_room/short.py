"""The equations of a room so short that one arrival can go from a level with idle servers to its top.

They have the rates of each level, and so they hold at any capacity.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator

import sympy
from flint import acb

from derive.balls import ball
from derive.papers.finite_room.examples import Known, Small, for_each_precision, holds, solved
from derive.papers.finite_room.setting import Setting
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from derive.processes.states import State
from derive.proofs import equation
from derive.steps import Evidence
from derive.values import Expr


def _levels(queue: QueueProcess, top: int) -> list[list[State]]:
    """Return the states with 0, 1, ... and ``top`` jobs."""
    levels: list[list[State]] = [[] for _ in range(queue.in_service)]
    for state in queue.boundary():
        levels[queue.jobs(state)].append(state)
    return levels + [[(level, x) for x in queue.configurations] for level in range(top + 1 - len(levels))]


class AnyCapacity:
    """The statements and their checks. ``small`` gives what they are checked on."""

    def __init__(self, s: Setting, small: Callable[[], Small]) -> None:
        self._s, self._small, self._rooms = s, small, for_each_precision(self._solve)
        p, n, K = s.p, s.n, s.K
        i, j, k, back = map(s.letters.index, "ijkl")
        m, b = (s.letters.symbol(name, integer=True, positive=True) for name in "mb")
        A, Q, M = map(s.letters.indexed, "AQM")
        self._letters = m, b, k, Q, M

        def flow(
            jobs: Expr, jump: Expr | int, *limits: tuple[Expr | int, ...], times: Expr | int = 1
        ) -> Expr:
            return sympy.Sum(times * p[jobs, i] * Q[jobs, jump, i, k], (i, 1, M[jobs]), *limits)

        def past(jobs: Expr) -> tuple[tuple[Expr | int, ...], ...]:
            return (j, back + 1, b), (back, 0, sympy.Min(b - 1, jobs))

        self.balance = equation(flow(n - j, j, (j, -1, sympy.Min(b, n))), 0)
        self.ceiling = equation(flow(K - back, j, (j, back, b), (back, 0, sympy.Min(b, K))), 0)
        self.crossing = equation(
            flow(n + 1, -1, (k, 1, M[n])), flow(n - back, j, (k, 1, M[n - back + j]), *past(n))
        )
        self.loss = equation(s.loss, flow(K - back, j, (k, 1, m), *past(K), times=j - back) / s.rate)
        self.none_idle = {Q[n - j, j, i, k]: A[j, i, k], M[n - j]: m, sympy.Min(b, n): b}
        """What the parts of ``balance`` come to at the levels that no jump reaches from an idle server."""

    def _generator(self, queue: QueueProcess, levels: list[list[State]]) -> Known:
        """Return the rates of the unlimited queue, from each level whose jumps stay among these."""
        *_, Q, M = self._letters
        known = {M[jobs]: acb(len(states)) for jobs, states in enumerate(levels)}
        for jobs, states in enumerate(levels[: -queue.reach]):
            for row, state in enumerate(states, 1):
                rates = defaultdict[State, acb](acb)
                for target, rate in queue.moves(state):
                    rates[target] += ball(rate)
                    rates[state] -= ball(rate)
                for to in range(max(jobs - 1, 0), jobs + queue.reach + 1):
                    known |= {Q[jobs, to - jobs, row, x]: rates[y] for x, y in enumerate(levels[to], 1)}
        return known

    @property
    def _places(self) -> list[int]:
        """The model's own waiting places, or else all numbers up to b + 1."""
        small = self._small()
        return list(range(small.queue.reach + 2)) if small.places is None else [small.places]

    def _solve(self) -> list[tuple[list[int], Known]]:
        """Return the sizes of the levels and all letters, for each capacity and each load."""
        s, (m, b, *_) = self._s, self._letters
        found: list[tuple[list[int], Known]] = []
        for queue in self._small().queues:
            capacities = [queue.in_service + places for places in self._places]
            levels = _levels(queue, capacities[-1] + queue.reach)
            shared = {m: acb(queue.width), b: acb(queue.reach), s.c: acb(queue.in_service)}
            shared |= {s.rate: ball(queue.arrival_rate), **self._generator(queue, levels)}
            for capacity in capacities:
                room, held = solved(RoomProcess(queue, capacity)), levels[: capacity + 1]
                known = {**shared, s.K: acb(capacity), s.loss: room.prob_loss}
                for jobs, states in enumerate(held):
                    for place, state in enumerate(states, 1):
                        known[s.p[jobs, place]] = room.weights.get(state, room.zero) / room.total
                found.append(([len(states) for states in held], known))
        return found

    def check(self, *, below_top: bool, each_state: bool) -> Callable[[Expr], Evidence]:
        """Return the check of an equation for each level n below the capacity, or for the top level."""
        n, k = self._s.n, self._letters[2]

        def cases() -> Iterator[Known]:
            for sizes, known in self._rooms():
                *lower, top = range(len(sizes))
                for jobs in lower if below_top else [top]:
                    for state in range(sizes[jobs] if each_state else 1):
                        yield {**known, n: acb(jobs), k: acb(state + 1)}

        return lambda statement: holds(statement, cases, self._small().where(self._places))
