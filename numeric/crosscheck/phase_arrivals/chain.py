"""The queue as a Markov chain, solved directly in float64. Nothing here knows of product forms.

A level is the number of jobs. Its states are an arrival phase and a configuration of the servers. The
blocks are dense, and no use is made of their Kronecker form once they are built.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from derive.models.queue import Queue
from numeric.crosscheck.laws import Count, MatrixExponentialTime
from numeric.crosscheck.levels import Blocks, Levels, perturbed
from numeric.crosscheck.matrices import Matrix, Powers
from numeric.crosscheck.phase_arrivals.configurations import in_floats, server_blocks
from numeric.crosscheck.phase_arrivals.counts import ConfigurationChain, jobs_in
from numeric.crosscheck.sojourn import queue_sojourn

State = tuple[int, int, tuple[int, ...]]
"""The number of jobs, the arrival phase, and the busy servers in each service phase."""


def _kron(arrival: Matrix, service: Matrix) -> Matrix:
    """Return the Kronecker product, whose first factor is mostly zeros."""
    result = np.zeros((len(arrival), service.shape[0], len(arrival), service.shape[1]))
    i, j = np.nonzero(arrival)
    result[i, :, j, :] = arrival[i, j, None, None] * service
    return result.reshape(len(arrival) * service.shape[0], len(arrival) * service.shape[1])


class QueueChain(ConfigurationChain):
    """The steady state of a ``Queue`` with phase-type arrivals, under the names that ``Solution`` uses.

    A ``seed`` moves each rate by a few roundings, to estimate the rounding error.
    """

    def __init__(self, model: Queue, seed: int | None = None) -> None:
        super().__init__(model)
        self._seed = seed
        _, ageing, self._arrivals, arriving = in_floats([model.arrival])  # type: ignore[list-item]
        servers, self._restarts = server_blocks(model)
        self._joins = [level.up for level in servers]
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
            blocks = [perturbed(level, seed) for level in blocks]
        self._levels = Levels(blocks[:-1], blocks[-1])

    def _level(self, jobs: int) -> Matrix:
        return self._levels.level(jobs)

    @cached_property
    def number(self) -> Count:
        """The law of the number of jobs, over time."""
        return jobs_in(self._levels.head, self._levels.rate, np.ones(len(self._arrivals)))

    @cached_property
    def number_at_arrival(self) -> Count:
        """The law of the number of jobs that an arrival finds."""
        return jobs_in(self._levels.head, self._levels.rate, self._arrivals)

    @cached_property
    def _at_arrivals(self) -> tuple[Matrix, Matrix]:
        """The rate matrix at arrivals, and the matrix by which service drains the levels (Sengupta, 1989)."""
        phase, size = int(self._arrivals.argmax()), len(self._steps)
        # Every arrival starts the next gap alike, so one block row gives the rate matrix at arrivals.
        rows = self._levels.rate.matrix[phase * size : (phase + 1) * size] / self._arrivals[phase]
        onward = self._arrivals @ rows.reshape(size, -1, size)
        busy = self._steps - np.diag(self._steps.sum(1) + self._restarts.sum(1))
        if self._seed is not None:  # the exponential errs by a rounding of the largest rate
            busy += np.eye(size) * np.spacing(busy.min()) * (-1) ** self._seed
        return onward, busy + onward @ self._restarts

    def _found(self, row: Matrix) -> Matrix:
        """Return the chances that an arrival finds each configuration, from those of a level over time."""
        return np.asarray(
            self._arrivals @ row.reshape(len(self._arrivals), -1) / self.number_at_arrival.total
        )

    @cached_property
    def wait(self) -> MatrixExponentialTime:
        """The law of the wait."""
        return MatrixExponentialTime(self._found(self._levels.tail), self._at_arrivals[1])

    @cached_property
    def sojourn(self) -> MatrixExponentialTime:
        """The law of the time in the system."""
        found, (rate, draining) = list(map(self._found, self._levels.head)), self._at_arrivals
        return queue_sojourn(self._model, found, self._joins, Powers(rate), draining)

    @property
    def prob_wait(self) -> float:
        return float(self.number_at_arrival.sf(self._servers - 1))

    @property
    def mean_queue(self) -> float:
        rate = self._levels.rate
        return float(rate.sum.after(rate.after(self._levels.tail)).sum())

    @property
    def mean_wait(self) -> float:
        return float(self.mean_queue / self.number_at_arrival.total)

    @property
    def mean_sojourn(self) -> float:
        return float(self.mean_number / self.number_at_arrival.total)

    def states(self, n: int) -> list[State]:
        """Return the states with n jobs."""
        places = self._layers[min(n, self._servers)].places
        return [(n, phase, counts) for phase in range(len(self._arrivals)) for counts in places]
