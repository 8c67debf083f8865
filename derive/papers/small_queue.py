"""A small queue whose Markov chain is solved without any product form, to check statements on."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from derive.laws.phase_type import PhaseLaw
from derive.papers.checks import Floats
from derive.processes.configurations import Configuration, Groups, blocks, configurations, shape_of
from derive.statements import UnreadableError
from derive.values import Expr

LEVELS = 4
"""How many levels with all servers busy a check looks at."""

_SLOWEST_DECAY = 0.999


def floats(matrix: Expr) -> Floats:
    """Return a SymPy matrix of numbers as an array."""
    array = np.zeros(matrix.shape)
    for place, entry in matrix.todok().items():
        array[place] = entry
    return array


class State(NamedTuple):
    """The number of jobs, the arrival phase, and the busy servers in each phase."""

    jobs: int
    phase: int
    servers: Configuration


class SmallQueue:
    """The Markov chain of a queue with phase-type laws and numbers for all its parameters."""

    def __init__(self, arrival: PhaseLaw, groups: Groups) -> None:
        self._arrival, self._groups = arrival, groups
        self.servers = sum(int(count) for _, count in groups)
        self.top = self.servers + LEVELS - 1

    def states(self, jobs: int) -> list[State]:
        """Return the states with this many jobs."""
        busy = configurations(shape_of(self._groups), min(jobs, self.servers))
        return [State(jobs, *rest) for rest in product(range(int(self._arrival.phases)), busy)]

    @property
    def saturated(self) -> list[State]:
        """The states of the first few levels with all servers busy."""
        return [state for jobs in range(self.servers, self.top + 1) for state in self.states(jobs)]

    @cached_property
    def _generator(self) -> dict[tuple[int, int], Floats]:
        """The blocks of rates from one number of jobs to another."""
        service = [[floats(block) for block in blocks(self._groups, n)] for n in range(self.servers + 1)]
        between = floats(self._arrival.subgenerator)
        arrive = np.outer(np.array(self._arrival.exit_rates, float), np.array(self._arrival.starts, float))
        found, stay = {}, np.eye(len(between))
        for n in range(self.top + 2):
            moves, finish, start = service[min(n, self.servers)]
            same = np.eye(len(moves))
            found[n, n] = np.kron(between, same) + np.kron(stay, moves)
            found[n, n + 1] = np.kron(arrive, start if n < self.servers else same)
            found[n, n - 1] = np.kron(stay, finish if n <= self.servers else finish @ service[-2][2])
        return found

    def net_inflow(self, p: Callable[[State], float], jobs: int) -> Floats:
        """Return the rate in minus the rate out, for each state of a level and any function ``p``."""
        near = (n for n in (jobs - 1, jobs, jobs + 1) if n >= 0)
        return np.asarray(sum(np.dot([p(s) for s in self.states(n)], self._generator[n, jobs]) for n in near))

    def _ratio(self, n: int, above: Floats) -> Floats:
        """Return R_n with p_n = p_(n-1) R_n, given R_(n+1)."""
        staying = self._generator[n, n] + above @ self._generator[n + 1, n]
        return np.asarray(-np.linalg.solve(staying.T, self._generator[n - 1, n].T).T, float)

    @cached_property
    def rate_matrix(self) -> Floats:
        """R, with p_(n+1) = p_n R once all servers are busy."""
        ratio = np.zeros_like(self._generator[self.top, self.top])
        for _ in range(5000):
            before, ratio = ratio, self._ratio(self.top, ratio)
            if np.abs(ratio - before).max() < 1e-15:
                break
        return ratio

    @cached_property
    def _levels(self) -> list[Floats]:
        """The probabilities of the states with 0, 1, ... jobs, until they are negligible."""
        if np.abs(np.linalg.eigvals(self.rate_matrix)).max() > _SLOWEST_DECAY:
            raise UnreadableError("the example's Markov chain has no steady state that can be computed")
        ratios = [self.rate_matrix]
        for n in range(self.servers, 0, -1):
            ratios.append(self._ratio(n, ratios[-1]))
        empty = self._generator[0, 0] + ratios[-1] @ self._generator[1, 0]
        levels = [np.abs(np.linalg.svd(empty.T)[2][-1])]
        while len(levels) <= self.top + 1 or levels[-1].sum() > 1e-20 * levels[self.servers].sum():
            levels.append(levels[-1] @ ratios[max(self.servers + 1 - len(levels), 0)])
        total = sum(level.sum() for level in levels)
        return [level / total for level in levels]

    @cached_property
    def probability(self) -> dict[State, float]:
        """The steady-state probabilities, up to the last level that a check looks at."""
        return {
            s: p for n in range(self.top + 1) for s, p in zip(self.states(n), self._levels[n], strict=True)
        }

    def number(self, change: int = 0) -> Floats:
        """Return the law of the number of jobs: over time (0), at arrivals (1) or at departures (-1)."""
        if change == 0:
            return np.array([level.sum() for level in self._levels])
        rates = (
            self._generator[min(n, self.top), min(n, self.top) + change] for n in range(len(self._levels))
        )
        flows = np.array([(level @ rate).sum() for level, rate in zip(self._levels, rates, strict=True)])
        return np.asarray(flows[1 if change < 0 else 0 :] / flows.sum())

    @property
    def mean_queue(self) -> float:
        """The mean number of waiting jobs."""
        busy = self.number()[self.servers :]
        return float(busy @ np.arange(len(busy)))

    def wait_tail(self, t: float) -> float:
        """Return the chance that a job waits longer than t.

        That is the chance that the jobs which it found keep all servers busy for so long. Their law is
        followed without further arrivals, by uniformisation.
        """
        moves, finish, _ = map(floats, blocks(self._groups, self.servers))
        restart = finish @ floats(blocks(self._groups, self.servers - 1).starts)
        exits = np.array(self._arrival.exit_rates, float)
        found = [exits @ level.reshape(len(exits), -1) for level in self._levels]
        # One row for each number of waiting jobs, and one column for each configuration.
        mass = np.array(found[self.servers :]) / sum(row.sum() for row in found)
        rate, tail = -moves.diagonal().min(), 0.0
        chance = np.exp(-rate * t)
        for events in range(1, 40 + 3 * int(rate * t)):
            tail += chance * mass.sum()
            chance *= rate * t / events
            mass = mass + (mass @ moves + np.vstack([mass[1:], np.zeros(len(moves))]) @ restart) / rate
        return float(tail)
