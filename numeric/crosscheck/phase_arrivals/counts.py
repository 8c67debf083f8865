"""What follows from the probabilities of the levels of a queue, in continuous time or at arrivals."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from derive.models.queue import Queue, unlimited_process
from numeric.crosscheck.laws import Count, SingleJobsChain, Tail
from numeric.crosscheck.matrices import Matrix, Number, Powers
from numeric.crosscheck.phase_arrivals.configurations import layers, shape_of


def jobs_in(levels: Sequence[Matrix], rate: Powers, by_phase: Matrix) -> Count:
    """Return the law of the number of jobs from the levels 0 .. c, if each arrival phase has this weight."""
    *below, full = levels
    head = {n: (by_phase @ row.reshape(len(by_phase), -1)).sum() for n, row in enumerate(below)}
    return Count(head, [Tail(full, {len(below): np.repeat(by_phase, len(full) // len(by_phase))})], rate)


class ConfigurationChain(SingleJobsChain):
    """A chain whose level is the number of jobs, with the servers' configurations for each arrival phase."""

    def __init__(self, model: Queue) -> None:
        self._model, self._layers = model, layers(shape_of(model))
        self._servers = len(self._layers) - 1

    @abstractmethod
    def _level(self, jobs: int) -> Matrix:
        """Return the fraction of time in each state with so many jobs."""

    def probability(self, state: object) -> Number:
        """Return the fraction of time in a state that is written as ``Solution.probability`` takes it."""
        jobs, phase, busy = unlimited_process(self._model).read_state(state)
        places = self._layers[min(jobs, self._servers)].places
        by_phase = self._level(jobs)[places[busy] :: len(places)]
        return by_phase.sum() if phase is None else by_phase[phase]

    def probabilities(self, states: Sequence[object]) -> list[Number]:
        """Return the fractions of time in many states."""
        return [self.probability(state) for state in states]
