"""The servers' configurations and the rates between them, as whole blocks in float64.

A *configuration* is the number of busy servers in each service phase, group after group. These blocks
are for speed; ``built_in.QueueTransitions`` has the same transitions one state at a time, at any precision.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from derive.laws.phase_type import PhaseLaw
from derive.models.queue import Queue
from derive.values import sign
from numeric.crosscheck.levels import Blocks
from numeric.crosscheck.matrices import Matrix

Shape = tuple[tuple[int, int], ...]
"""The phases and the servers of each group."""


def shape_of(model: Queue) -> Shape:
    """Return the number of phases and the number of servers of each group."""
    return tuple((int(law.phases), int(servers)) for law, servers in model.phase_groups)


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
    """The index of each configuration."""
    grown: Matrix
    """The place in the next layer after one more server has started in a phase, or -1 if none is idle.

    This and the next two have the shape (configurations, phases).
    """
    busy: Matrix
    """The servers in that phase, the new one included."""
    idle: Matrix
    """The idle servers in the group of that phase."""


@lru_cache(maxsize=8)
def layers(shape: Shape) -> list[Layer]:
    """Return the layers with 0, 1, ..., c busy servers."""
    group = np.repeat(np.arange(len(shape)), [phases for phases, _ in shape])
    servers = np.array([count for _, count in shape])
    index, found = {(0,) * len(group): 0}, []
    for _ in range(int(servers.sum()) + 1):
        counts = np.array(list(index))
        idle = servers[group] - counts @ (group[:, None] == group)
        grown = np.full(counts.shape, -1)
        above: dict[tuple[int, ...], int] = {}
        for (i, old), phases in zip(enumerate(index), idle.tolist(), strict=True):
            for j in (j for j, some in enumerate(phases) if some):
                grown[i, j] = above.setdefault((*old[:j], old[j] + 1, *old[j + 1 :]), len(above))
        found.append(Layer(index, grown, counts + 1, idle))
        index = above
    return found


def tried_before(model: Queue) -> Matrix:
    """Say, for each pair of groups, whether a job tries the first before the second."""
    if not model.fastest_first:
        return np.zeros((len(model.phase_groups),) * 2, bool)
    means = [law.mean for law, _ in model.phase_groups]
    return np.array([[sign(one - other) == -1 for other in means] for one in means])


def in_floats(laws: Sequence[PhaseLaw]) -> tuple[Matrix, Matrix, Matrix, Matrix]:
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
    """Return the matrix that sums the rates at their rows and columns. Those at the index -1 are dropped."""
    places = (rows + 1) * (width + 1) + columns + 1
    total = np.bincount(places.ravel(), rates.ravel(), (height + 1) * (width + 1))
    return total.reshape(height + 1, width + 1)[1:, 1:].astype(float, copy=False)


def _one_server_moves(below: Layer, size: int, rates: Matrix) -> Matrix:
    """Return the rates between configurations when one server changes its phase at these rates."""
    source, target = np.nonzero(rates)
    flows = below.busy[:, source] * rates[source, target]
    return _scatter(below.grown[:, source], below.grown[:, target], flows, size, size)


def server_blocks(model: Queue) -> tuple[list[Blocks], Matrix]:
    """Return the servers' part of the levels 0 .. c, and the rates of a finish when a job is waiting.

    In each level, ``down`` has the rates of a finish and ``up`` the chances of a start.
    """
    starts, steps, exits, restarts = in_floats([law for law, _ in model.phase_groups])
    found = layers(shape_of(model))
    sizes = [len(layer.places) for layer in found]
    moves, ends, joins = [np.zeros((1, 1))], [np.zeros((1, 0))], []
    group = np.repeat(np.arange(len(model.phase_groups)), [phases for phases, _ in shape_of(model)])
    before, one_each = tried_before(model)[group][:, group], np.unique(group, return_index=True)[1]
    for layer, size, above in zip(found, sizes, sizes[1:], strict=False):
        rows, offered = np.arange(size)[:, None], layer.idle * (layer.idle @ before == 0)
        share = offered / offered[:, one_each].sum(1, keepdims=True)
        moves.append(_one_server_moves(layer, above, steps))
        ends.append(_scatter(layer.grown, rows, layer.busy * exits, above, size))
        joins.append(_scatter(rows, layer.grown, share * starts, size, above))
    blocks = list(map(Blocks, ends, moves, [*joins, np.eye(sizes[-1])]))
    return blocks, _one_server_moves(found[-2], sizes[-1], restarts)
