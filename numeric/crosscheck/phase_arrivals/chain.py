"""The queue as a Markov chain, solved directly. Nothing here knows of product forms.

A level is the number of jobs. Its states are an arrival phase and a *configuration*: the number of
busy servers in each service phase, group after group. The blocks are dense, and no use is made of
their Kronecker form once they are built.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from derive.laws import PhaseLaw
from derive.models import Queue
from numeric.crosscheck.levels import Blocks, Levels, Matrix, jittered

State = tuple[int, int, tuple[int, ...]]
Shape = tuple[tuple[int, int], ...]
"""The phases and the servers of each group."""


def shape_of(model: Queue) -> Shape:
    """Return all that the states depend on, apart from the arrival phases."""
    return tuple((int(law.phases), int(servers)) for law, servers in model.groups)


def level_sizes(model: Queue) -> list[int]:
    """Return the number of configurations with 0, 1, ..., c busy servers, without listing them."""
    sizes = np.ones(1, object)
    for phases, servers in shape_of(model):
        group = [math.comb(n + phases - 1, n) for n in range(servers + 1)]
        sizes = np.convolve(sizes, np.array(group, object))
    return list(sizes)


class Layer(NamedTuple):
    """The configurations with some number of busy servers, and the ways to add one more."""

    places: dict[tuple[int, ...], int]
    grown: Matrix
    """By configuration and phase, the configuration with one more server there; -1 if none is idle."""
    busy: Matrix
    """The servers in that phase, the new one included."""
    share: Matrix
    """The chance that a job picks the group of that phase."""


@lru_cache(maxsize=8)
def layers(shape: Shape) -> list[Layer]:
    """Return the layers with 0, 1, ..., c busy servers."""
    group = np.repeat(np.arange(len(shape)), [phases for phases, _ in shape])
    servers = np.array([count for _, count in shape])
    index, found = {(0,) * len(group): 0}, []
    for free in range(int(servers.sum()), -1, -1):
        counts = np.array(list(index))
        idle = servers[group] - counts @ (group[:, None] == group)
        grown = np.full(counts.shape, -1)
        above: dict[tuple[int, ...], int] = {}
        for (i, old), phases in zip(enumerate(index), idle.tolist(), strict=True):
            for j in (j for j, some in enumerate(phases) if some):
                grown[i, j] = above.setdefault((*old[:j], old[j] + 1, *old[j + 1 :]), len(above))
        found.append(Layer(index, grown, counts + 1, idle / max(free, 1)))
        index = above
    return found


def _floats(laws: Sequence[PhaseLaw]) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Return the starting chances, the steps, the exit rates and the restarts of laws side by side."""

    def number(x: Any) -> float:
        return float(x.p / x.q if x.is_Rational and abs(x.p) < 1e300 else x.evalf(20))

    starts = np.array([number(x) for law in laws for x in law.starts])
    exits = np.array([number(x) for law in laws for x in law.exit_rates])
    steps, restarts = np.zeros((2, len(starts), len(starts)))
    first = 0
    for law in laws:
        own = slice(first, first + len(law.starts))
        for step in law.steps:
            steps[first + step.source, first + step.target] = number(step.rate)
        restarts[own, own] = exits[own, None] * starts[own]
        first = own.stop
    return starts, steps, exits, restarts


def _scatter(rows: Matrix, columns: Matrix, rates: Matrix, height: int, width: int) -> Matrix:
    """Add up rates at their places. The place -1 does not exist, and falls in a margin."""
    places = (rows + 1) * (width + 1) + columns + 1
    total = np.bincount(places.ravel(), rates.ravel(), (height + 1) * (width + 1))
    return total.reshape(height + 1, width + 1)[1:, 1:].astype(float, copy=False)


def _one_server_moves(below: Layer, size: int, rates: Matrix) -> Matrix:
    """Return the rates between configurations when one server changes its phase at these rates."""
    source, target = np.nonzero(rates)
    flows = below.busy[:, source] * rates[source, target]
    return _scatter(below.grown[:, source], below.grown[:, target], flows, size, size)


def _kron(arrival: Matrix, service: Matrix) -> Matrix:
    """Return the Kronecker product, whose first factor is mostly zeros."""
    result = np.zeros((len(arrival), service.shape[0], len(arrival), service.shape[1]))
    i, j = np.nonzero(arrival)
    result[i, :, j, :] = arrival[i, j, None, None] * service
    return result.reshape(len(arrival) * service.shape[0], len(arrival) * service.shape[1])


def server_blocks(model: Queue) -> tuple[list[Blocks], Matrix]:
    """Return the servers' part of the levels 0 .. c, and the rates of a finish when a job is waiting.

    In each level, ``down`` has the rates of a finish and ``up`` the chances of a start.
    """
    starts, steps, exits, restarts = _floats([law for law, _ in model.groups])
    found = layers(shape_of(model))
    sizes = [len(layer.places) for layer in found]
    moves, ends, joins = [np.zeros((1, 1))], [np.zeros((1, 0))], []
    for layer, size, above in zip(found, sizes, sizes[1:], strict=False):
        rows = np.arange(size)[:, None]
        moves.append(_one_server_moves(layer, above, steps))
        ends.append(_scatter(layer.grown, rows, layer.busy * exits, above, size))
        joins.append(_scatter(rows, layer.grown, layer.share * starts, size, above))
    blocks = list(map(Blocks, ends, moves, [*joins, np.eye(sizes[-1])]))
    return blocks, _one_server_moves(found[-2], sizes[-1], restarts)


class QueueChain:
    """The steady state of a ``Queue`` with phase-type arrivals, under the names that ``Solution`` uses.

    With a ``seed``, every rate moves by a few roundings, which shows how many digits are sure.
    """

    def __init__(self, model: Any, seed: int | None = None) -> None:
        self._layers = layers(shape_of(model))
        self._servers = len(self._layers) - 1
        self._seed = seed
        _, ageing, self._arrivals, arriving = _floats([model.arrival])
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
