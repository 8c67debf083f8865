"""The queue as a Markov chain, solved directly. Nothing here knows of product forms.

A level is the number of jobs. Its states are an arrival phase and a configuration of the servers. The
blocks are dense, and no use is made of their Kronecker form once they are built.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from numeric.crosscheck.levels import Blocks, Levels, Matrix, jittered
from numeric.crosscheck.phase_arrivals.configurations import in_floats, layers, server_blocks, shape_of

State = tuple[int, int, tuple[int, ...]]


def _kron(arrival: Matrix, service: Matrix) -> Matrix:
    """Return the Kronecker product, whose first factor is mostly zeros."""
    result = np.zeros((len(arrival), service.shape[0], len(arrival), service.shape[1]))
    i, j = np.nonzero(arrival)
    result[i, :, j, :] = arrival[i, j, None, None] * service
    return result.reshape(len(arrival) * service.shape[0], len(arrival) * service.shape[1])


class QueueChain:
    """The steady state of a ``Queue`` with phase-type arrivals, under the names that ``Solution`` uses.

    With a ``seed``, every rate moves by a few roundings, which shows how many digits are sure.
    """

    def __init__(self, model: Any, seed: int | None = None) -> None:
        self._layers = layers(shape_of(model))
        self._servers = len(self._layers) - 1
        self._seed = seed
        _, ageing, self._arrivals, arriving = in_floats([model.arrival])
        servers, self._restarts = server_blocks(model)
        self._steps, same = servers[-1].local, np.eye(len(ageing))
        blocks = [
            Blocks(
                _kron(same, ends),
                _kron(ageing, np.eye(len(steps))) + _kron(same, steps),
                _kron(arriving, joins),
            )
            for ends, steps, joins in servers
        ]
        blocks.append(blocks[-1]._replace(down=_kron(same, self._restarts)))
        if seed is not None:
            blocks = [jittered(level, seed) for level in blocks]
        self._levels = Levels(blocks[:-1], blocks[-1])

    def _at_arrivals(self, row: Matrix) -> Matrix:
        """Return the rate at which arrivals find each configuration of a level."""
        return self._arrivals @ row.reshape(len(self._arrivals), -1)

    @cached_property
    def _arrival_rate(self) -> float:
        levels = self._levels
        return float(
            self._at_arrivals(levels.tail).sum() + sum(self._at_arrivals(r).sum() for r in levels.head[:-1])
        )

    @cached_property
    def number(self) -> _Count:
        """The law of the number of jobs, over time."""
        return _Count(self._levels, np.sum)

    @cached_property
    def number_at_arrival(self) -> _Count:
        """The law of the number of jobs that an arrival finds."""
        return _Count(self._levels, lambda row: self._at_arrivals(row).sum() / self._arrival_rate)

    @cached_property
    def wait(self) -> Wait:
        """The law of the wait, which is matrix-exponential (Sengupta, 1989)."""
        phase, size = int(self._arrivals.argmax()), len(self._steps)
        # Every arrival starts the next gap alike, so one block row gives the rate matrix at arrivals.
        rows = self._levels.rate[phase * size : (phase + 1) * size] / self._arrivals[phase]
        onward = self._arrivals @ rows.reshape(size, -1, size)
        busy = self._steps - np.diag(self._steps.sum(1) + self._restarts.sum(1))
        if self._seed is not None:  # expm errs by a rounding of the largest rate, and alike in all twins
            busy += np.eye(size) * np.spacing(busy.min()) * (-1) ** self._seed
        return Wait(self._at_arrivals(self._levels.tail) / self._arrival_rate, busy + onward @ self._restarts)

    @property
    def prob_empty(self) -> float:
        return self.number.pmf(0)

    @property
    def prob_wait(self) -> float:
        return self.number_at_arrival.sf(self._servers - 1)

    @property
    def mean_queue(self) -> float:
        return float(self._levels.excess.sum())

    @property
    def mean_number(self) -> float:
        return self.number.mean()

    @property
    def mean_wait(self) -> float:
        return self.mean_queue / self._arrival_rate

    @property
    def mean_sojourn(self) -> float:
        return self.mean_number / self._arrival_rate

    def probability(self, state: State) -> float:
        """Return the fraction of time with n jobs, arrival phase l and the configuration ``counts``."""
        n, phase, counts = state
        index = self._layers[min(n, self._servers)].places
        return float(self._levels.level(n)[phase * len(index) + index[tuple(counts)]])

    def probabilities(self, states: Sequence[State]) -> list[float]:
        """Return the fractions of time in many states."""
        return [self.probability(state) for state in states]

    def states(self, n: int) -> list[State]:
        """Return the states with n jobs."""
        index = self._layers[min(n, self._servers)].places
        return [(n, phase, counts) for phase in range(len(self._arrivals)) for counts in index]


class _Count(NamedTuple):
    """A law of the number of jobs. ``weigh`` turns the states of a level into its chance."""

    levels: Levels
    weigh: Callable[[Matrix], Any]

    def pmf(self, n: int) -> float:
        return float(self.weigh(self.levels.level(n)))

    def sf(self, n: int) -> float:
        top = max(n + 1, len(self.levels.head) - 1)
        return float(
            self.weigh(self.levels.summed(self.levels.level(top))) + sum(map(self.pmf, range(n + 1, top)))
        )

    def mean(self) -> float:
        top = len(self.levels.head) - 1
        return float(
            self.weigh(top * self.levels.tail + self.levels.excess) + sum(n * self.pmf(n) for n in range(top))
        )


class Wait(NamedTuple):
    """P(W > t) is the sum of ``start @ expm(generator * t)``."""

    start: Matrix
    generator: Matrix

    def sf(self, t: float) -> float:
        return float((self.start @ scipy.linalg.expm(self.generator * float(t))).sum())

    def moment(self, order: int) -> float:
        row = self.start
        for power in range(1, order + 1):
            row = power * np.linalg.solve(-self.generator.T, row)
        return float(row.sum())
