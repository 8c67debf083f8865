"""The transitions of a queue from one number of jobs to another, in one arithmetic.

The states of a level are the pairs of an arrival phase and a configuration of the busy servers, with the
configuration running fastest.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from derive.processes.configurations import configurations
from derive.processes.queue import QueueProcess
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.phase_arrivals.servers import Blocks, Servers


def _kronecker(a: Array, b: Array) -> Array:
    if b.size == 1:
        return a * b
    return (a[:, None, :, None] * b[:, None, :]).reshape(len(a) * len(b), -1)


class Rates:
    """The blocks of the generator. The diagonal of a block within a level means nothing.

    Attributes:
        arrivals: D0, D1, ..., without the diagonal of D0.
        more: ``more[i]`` has the rate of the arrivals of more than i jobs, in each phase.
    """

    def __init__(self, A: Arithmetic, queue: QueueProcess, servers: Servers) -> None:
        self.arithmetic, self.servers, self._servers = A, servers.count, servers
        chain = queue.arrivals
        self.reach, self.phases = chain.reach, chain.size
        self.service_phases = sum(phases for phases, _ in servers.shape)
        self.arrivals = A.zeros((1 + self.reach, self.phases, self.phases))
        rates = A.array([move.rate for move in chain.moves])
        for (source, target, _, jump), rate in zip(chain.moves, rates, strict=True):
            if jump or source != target:
                self.arrivals[jump, source, target] += rate
        self.more = self.arrivals[:0:-1].sum(-1).cumsum(0)[::-1]
        self.values = A.array(servers.parameters)
        self._known: dict[int, Blocks] = {}

    def of_servers(self, jobs: int) -> Blocks:
        """Return the servers' own moves, completions and starts."""
        busy = min(jobs, self.servers)
        if busy not in self._known:
            self._known[busy] = self._servers.blocks(self.arithmetic, self.values, busy)
        return self._known[busy]

    @cached_property
    def restarts(self) -> Array:
        """The servers' completions while jobs wait, each with the start of the next job."""
        full, one_idle = self.of_servers(self.servers), self.of_servers(self.servers - 1)
        return self.arithmetic.matmul(full.completions, one_idle.starts)

    def starting_groups(self, jobs: int) -> Array:
        """Return the chance of each group of servers for a job that finds each configuration."""
        shape, starts = self._servers.shape, self.of_servers(jobs).starts
        firsts = np.cumsum([0, *(phases for phases, _ in shape[:-1])])
        before, after = (np.add.reduceat(configurations(shape, n), firsts, 1) for n in (jobs, jobs + 1))
        return np.where(after > before[:, None], starts[..., None], 0 * starts[..., None]).sum(1)

    def within(self, jobs: int) -> Array:
        """Return the moves that keep the number of jobs."""
        A, moves = self.arithmetic, self.of_servers(jobs).moves
        return _kronecker(self.arrivals[0], A.eye(len(moves))) + _kronecker(A.eye(self.phases), moves)

    def down(self, jobs: int) -> Array:
        """Return the departures."""
        completions = self.restarts if jobs > self.servers else self.of_servers(jobs).completions
        return _kronecker(self.arithmetic.eye(self.phases), completions)

    def up(self, jobs: int) -> list[Array]:
        """Return the arrivals of 1, 2, ... jobs, as if there were room for all of them."""
        A, found = self.arithmetic, []
        started = self.of_servers(jobs).starts if jobs < self.servers else A.eye(len(self.restarts))
        for ahead, arrivals in enumerate(self.arrivals[1:], start=jobs):
            if jobs < ahead < self.servers:
                started = A.matmul(started, self.of_servers(ahead).starts)
            found.append(_kronecker(arrivals, started))
        return found

    @cached_property
    def busy(self) -> tuple[Array, Array, list[Array]]:
        """``down``, ``within`` and ``up`` on the levels where jobs wait."""
        jobs = self.servers + 1
        return self.down(jobs), self.within(jobs), self.up(jobs)
