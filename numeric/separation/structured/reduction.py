"""The state probabilities of a level process in float64, from its stable factor and without its roots.

Levels are joined into blocks as wide as the longest jump, and the boundary is eliminated from the top down.
Only positive numbers are added, apart from the pivots of each inverse. On the repeating levels their errors,
and that of stopping the doubling, are measured by residuals. Any leading axis holds the points of a sweep.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from numeric.batch_axis import Numbers
from numeric.precision.arithmetic import FLOAT, Array
from numeric.separation.doubling import Rates, distance, returns
from numeric.separation.factored.laws import FACTORED, Errors, Series, height_of
from numeric.separation.factored.levels import in_floats
from numeric.separation.structured.border import Border
from numeric.separation.structured.sparse import gather
from numeric.separation.structured.tables import Transitions

_MOST_DOUBLINGS = 20
"""A process that reaches further than 2**20 blocks would magnify a rounding past the promised digits."""

_MOST_POLISHES, _POLISHED = 3, 12 * FLOAT.eps
"""The doubling may leave a residual of some dozens of roundings, which heavy traffic cannot afford."""

TIMES_ERROR = 32 * FLOAT.eps
"""More than the relative error that ``mean_times`` lets its pivots leave."""

_LEAK = 1e-9
"""The chance of leaving that each step is given, in the search for a likely state."""


class Block(NamedTuple):
    """The rates from some consecutive states: to the block below, within their own, and to the one above."""

    down: Array
    within: Array
    up: Array


def block_edges(heights: Array) -> list[int]:
    """Return where each run of equal heights starts, and where the last ends."""
    return [0, *(np.flatnonzero(heights[1:] != heights[:-1]) + 1).tolist(), len(heights)]


def blocks(edges: list[int], beyond: int, sources: Array, targets: Array, rates: Array) -> list[Block]:
    """Return the blocks between some edges. The one above the last has ``beyond`` states."""
    lows, highs = [0, *edges[:-2]], [*edges[2:], edges[-1] + beyond]
    sizes = [stop - start for start, stop in pairwise(edges)]
    firsts, lengths = np.array([lows, highs]).repeat(sizes, 1)
    lengths -= firsts
    ends = lengths.cumsum()
    flat = gather(FLOAT, (ends - lengths - firsts)[sources] + targets, rates, ends[-1])
    found, offset = [], 0
    for low, start, size, high in zip(lows, edges, sizes, highs, strict=False):
        first, offset = offset, offset + size * (high - low)
        rows = flat[..., first:offset].reshape(*flat.shape[:-1], size, -1)
        own = start - low
        found.append(Block(rows[..., :own], rows[..., own : own + size], rows[..., own + size :]))
    return found


def stationary(moves: Array) -> Array:
    """Return the mean time in each state between two visits to a likely one, as a matrix of one row."""
    leaky = np.eye(size := moves.shape[-1]) * (1 + _LEAK) * moves.sum(-1)[..., None] - moves
    rough = FLOAT.solve(leaky.mT, np.ones((*moves.shape[:-1], 1))).mT
    start = np.arange(size) == rough.argmax(-1, keepdims=True)
    return start @ FACTORED.mean_times(moves * ~start, (moves * start).sum(-1))


def _returns(block: Block) -> tuple[Array, Array, Array]:
    """Return the rates of going up and coming back, the mean times until a fall, and their error."""
    down, within, up = map(np.ascontiguousarray, block)
    back = returns(
        FACTORED if up.ndim > 2 else FLOAT, Rates(up, np.zeros_like(up), within, down), _MOST_DOUBLINGS
    )
    falling = down.sum(-1)
    for _ in range(_MOST_POLISHES):
        times = FACTORED.mean_times(within + back, falling)
        # A fall is certain. What the pivots leave of that would count as a drift on every level.
        times /= times @ falling[..., None]
        used, back = back, up @ (times @ down)
        error = distance(FLOAT, back, used) + 2 * FLOAT.eps
        if not (error > _POLISHED).any():
            break
    return used, times, error[..., None]


class Reduction:
    """Solves a border, given the rates of its table.

    Attributes:
        probabilities: A multiple of those of the border's states.
        ratio: The matrix T, which takes K levels in a row to the K that start one level higher.
        lowest: The same multiple of the probabilities of the K levels from level 0 on.
        onward: The same from the level ``top`` on.
        level_error: The relative error that each level adds.
        boundary_error: The relative error that the boundary adds.
        steps: How many rates may go into the probability of a state of the border.
    """

    def __init__(self, border: Border, rates: Array) -> None:
        interior, table = border.interior, border.table
        m, size = interior.width, border.span * interior.width
        listed = border.first + 2 * size
        kept = table.sources < listed
        edges = block_edges(border.levels[:listed] // border.span)
        *lower, repeating = blocks(edges, size, table.sources[kept], table.targets[kept], rates[..., kept])
        back, times, self.level_error = _returns(repeating)

        ratios, censored = [], lower[-1].within + back
        for below, here in reversed(list(pairwise(lower))):
            ratios.append(below.up @ FACTORED.mean_times(censored, here.down.sum(-1)))
            censored = below.within + ratios[-1] @ here.down
        rows = [stationary(censored)]
        for ratio in reversed(ratios):
            rows.append(rows[-1] @ ratio)
        self.boundary_error = len(lower) * TIMES_ERROR
        self.steps = len(edges) * border.span + max(stop - start for start, stop in pairwise(edges))

        reach = interior.reach * m
        self.ratio = repeating.up[..., -reach:, :reach] @ times[..., :reach, :m]
        if reach > m:
            shift = np.broadcast_to(np.eye(reach)[:, m:], (*self.ratio.shape[:-1], reach - m))
            self.ratio = np.concatenate([shift, self.ratio], -1)
        row = rows.pop()[..., :reach]
        self.lowest = row[..., 0, :]
        for _ in range(border.top):
            rows.append(row[..., :m])
            row = row @ self.ratio
        self.probabilities, self.onward = np.concatenate(rows, -1)[..., 0, :], row[..., 0, :]


def dot(a: Array, b: Array) -> Array:
    """Return the product of two rows, with a last axis of one."""
    return (a * b).sum(-1, keepdims=True)


class Solved:
    """The probabilities of a ``Reduction`` after normalisation, with their sums and their errors."""

    def __init__(self, border: Border, numbers: Numbers) -> None:
        interior, table = border.interior, border.table
        self.rates = table.rates_from(values := in_floats(numbers, table.parameters))
        self._table, self._values, self._numbers = table, values, numbers
        found = Reduction(border, self.rates)
        self.series, self._width = Series(found.ratio), interior.width
        masses = self.lifted(np.ones((*values.shape[:-1], interior.width)))
        sums, residual = self.series.summed(masses[..., None])
        higher, further = self.series.summed(found.ratio @ sums)
        total = found.probabilities.sum(-1, keepdims=True) + dot(found.onward, sums[..., 0])
        self.head, self.lowest, self.onward = (
            x / total for x in (found.probabilities, found.lowest, found.onward)
        )
        self.beyond, self.excess = dot(self.onward, sums[..., 0]), dot(self.onward, higher[..., 0])
        """The probability of the levels from ``top`` on, and the mean of the level's excess over ``top``."""
        height = height_of(sums, higher)
        # A rate's error may enter each level once for each state of a component.
        inputs = FLOAT.eps if numbers.error is None else 4 * numbers.error - 3 * FLOAT.eps
        groups = interior.process.groups
        each = (
            found.level_error
            + np.maximum(residual, further)
            + inputs * max(2, *(chain.size for chain, _ in groups))
        )
        self.errors = Errors(each, height, found.steps)
        self.errors.common += found.boundary_error

    def rates_of(self, table: Transitions) -> Array:
        """Return the rates of any table of this process, for each point."""
        if table.parameters in (self._table.parameters, []):
            return table.rates_from(self._values)
        return table.rates_from(in_floats(self._numbers, table.parameters) + 0 * self._values[..., :1])

    def lifted(self, values: Array) -> Array:
        """Return the column that takes K levels in a row to the sum of ``values`` over the first of them."""
        rest = self.series.ratio.shape[-1] - self._width
        return np.concatenate([values, np.zeros((*values.shape[:-1], rest))], -1) if rest else values

    def mean(self, values: Array) -> tuple[Array, Array]:
        """Return the mean of a value for each state, which goes on as on the last level, and its error."""
        sums, residual = self.series.summed(self.lifted(values[..., -self._width :])[..., None])
        return dot(self.head, values) + dot(self.onward, sums[..., 0]), residual * self.errors.height
