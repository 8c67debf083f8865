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
from numeric.precision.arithmetic import EXTENDED, FLOAT, Arithmetic, Array
from numeric.separation.doubling import Rates, distance, returns
from numeric.separation.factored.laws import FACTORED, Errors, Series, height_of
from numeric.separation.factored.levels import in_floats
from numeric.separation.structured.border import Border
from numeric.separation.structured.sparse import gather
from numeric.separation.structured.tables import Transitions

_MOST_DOUBLINGS = 20
"""A process that reaches further than 2**20 blocks would magnify a rounding past the promised digits."""

_MOST_POLISHES, _POLISHED = 3, 12
"""The doubling may leave a residual of some dozens of roundings, which heavy traffic cannot afford."""

TIMES_ERROR = 32 * FLOAT.eps
"""More than the relative error that ``mean_times`` lets its pivots leave."""

_JOINED = 36
"""Blocks are taken together up to this many states, below which a call costs more than its arithmetic."""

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


def joined(edges: list[int], batch_axes: int) -> list[int]:
    """Return the edges with small blocks taken together, unless the points of a sweep share the calls."""
    found = edges[:1]
    for start, stop in pairwise(edges[1:]):
        if batch_axes or stop - found[-1] > _JOINED:
            found.append(start)
    return [*found, edges[-1]]


class Blocks:
    """Where the rates of some transitions go in the blocks between some edges.

    The block above the last has ``beyond`` states. Transitions from it, or to the target -1, are left out.
    """

    def __init__(self, edges: list[int], beyond: int, sources: Array, targets: Array) -> None:
        lows, highs = [0, *edges[:-2]], [*edges[2:], edges[-1] + beyond]
        self.edges, sizes = edges, [stop - start for start, stop in pairwise(edges)]
        firsts, lengths = np.array([lows, highs]).repeat(sizes, 1)
        lengths -= firsts
        ends = lengths.cumsum()
        places = (ends - lengths - firsts).take(sources, mode="clip") + targets
        self._size = int(ends[-1])
        self._places = np.where((sources < edges[-1]) & (targets >= 0), places, self._size)
        self._parts = [
            (int(ends[start] - lengths[start]), int(ends[start + size - 1]), size, start - low)
            for low, start, size in zip(lows, edges, sizes, strict=False)
        ]

    def filled(self, rates: Array) -> list[Block]:
        """Return the blocks, given the rates of the transitions along the last axis."""
        flat, found = gather(FLOAT, self._places, rates, self._size + 1), []
        for start, stop, size, own in self._parts:
            rows = flat[..., start:stop].reshape(*flat.shape[:-1], size, -1)
            found.append(Block(rows[..., :own], rows[..., own : own + size], rows[..., own + size :]))
        return found


def stationary(moves: Array) -> Array:
    """Return the mean time in each state between two visits to a likely one, as a matrix of one row."""
    size = moves.shape[-1]
    leaky = FLOAT.eye(size) * ((1 + _LEAK) * FLOAT.row_sums(moves))[..., None] - moves
    rough = FLOAT.solve(leaky.mT, np.ones((*moves.shape[:-1], 1))).mT
    start = np.arange(size) == rough.argmax(-1, keepdims=True)
    return start @ FACTORED.mean_times(moves * ~start, FLOAT.row_sums(moves * start))


def _newton(block: Block, times: Array, used: Array, back: Array) -> Array:
    """Return better rates of the returns, given those ``used`` for ``times`` and those that came ``back``.

    An error X in them comes back as R X G, less what the diagonal of ``times`` makes up for. That series is
    summed by doubling, and float64 is enough for it.
    """
    change = np.asarray(back - used, float)
    change -= np.diag(change.sum(-1))
    down, up, times = (np.asarray(x, float) for x in (block.down, block.up, times))
    R, G = up @ times, times @ down
    change = R @ change @ G
    for _ in range(_MOST_DOUBLINGS + 4):
        if not R.max() > 1e-9:
            break
        change += R @ change @ G
        R, G = R @ R, G @ G
    return np.asarray(back + change)


def _returns(block: Block) -> tuple[Array, Array, Array]:
    """Return the rates of going up and coming back, the mean times until a fall, and their error.

    The block may be in extended floats. They have no BLAS, so the doubling is in float64 all the same.
    """
    down, within, up = (np.ascontiguousarray(x, float) for x in block)
    A = FACTORED if up.ndim > 2 else FLOAT
    back = returns(A, Rates(up, np.zeros(up.shape), within, down), _MOST_DOUBLINGS)
    if block.up.dtype != up.dtype:
        A, (down, within, up) = EXTENDED, block
    falling = A.row_sums(down)
    for _ in range(_MOST_POLISHES):
        times = A.mean_times(within + back, falling)
        # A fall is certain. What the pivots leave of that would count as a drift on every level.
        times /= times @ falling[..., None]
        used, back = back, up @ (times @ down)
        error = distance(FLOAT, back, used) + 2 * A.eps
        if not np.count_nonzero(error > _POLISHED * A.eps):
            break
        if A is EXTENDED:
            back = _newton(block, times, used, back)
    return used, times, np.asarray(error, float)[..., None]


def _layout(border: Border, batch_axes: int) -> tuple[Blocks, int, int]:
    """Return the blocks up to the first that repeats, their number before joining, and the ``steps``."""
    size = border.span * border.interior.width
    edges = block_edges(border.levels[: border.first + 2 * size] // border.span)
    steps = len(edges) * border.span + max(stop - start for start, stop in pairwise(edges))
    kept = [*joined(edges[:-1], batch_axes), edges[-1]]
    return Blocks(kept, size, border.table.sources, border.table.targets), len(edges) - 2, steps


class Reduction:
    """Solves a border, given the rates of its table. If they are in extended floats, so is ``ratio``.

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
        interior = border.interior
        m, size = interior.width, border.span * interior.width
        blocks, count, self.steps = border.once(_layout, rates.ndim - 1)
        *lower, (down, within, up) = blocks.filled(np.asarray(rates, float))
        if rates.dtype != np.float64:
            down, within, up = blocks.filled(rates)[-1]
        back, times, self.level_error = _returns(Block(down[..., -size:], within, up))

        ratios, censored = [], lower[-1].within
        censored[..., -size:, -size:] += back
        for below, here in reversed(list(pairwise(lower))):
            ratios.append(below.up @ FACTORED.mean_times(censored, FLOAT.row_sums(here.down)))
            censored = below.within + ratios[-1] @ here.down
        rows = [stationary(censored)]
        for ratio in reversed(ratios):
            rows.append(rows[-1] @ ratio)
        self.boundary_error = count * TIMES_ERROR

        reach = interior.reach * m
        self.ratio = up[..., -reach:, :reach] @ times[..., :reach, :m]
        if reach > m:
            shift = np.broadcast_to(np.eye(reach)[:, m:], (*self.ratio.shape[:-1], reach - m))
            self.ratio = np.concatenate([shift, self.ratio], -1)
        rows[-1], row = rows[-1][..., :-size], rows[-1][..., -size:][..., :reach]
        self.lowest = row[..., 0, :]
        for _ in range(border.top):
            rows.append(row[..., :m])
            row = row @ self.ratio
        self.probabilities, self.onward = np.concatenate(rows, -1)[..., 0, :], row[..., 0, :]


def dot(a: Array, b: Array) -> Array:
    """Return the product of two rows, with a last axis of one."""
    return np.vecdot(a, b)[..., None]


class Solved:
    """The probabilities of a ``Reduction`` after normalisation, with their sums and their errors.

    With ``EXTENDED`` as the arithmetic, the levels that repeat are solved in that. Their error is the one
    that heavy traffic magnifies. The boundary stays in float64.
    """

    def __init__(self, border: Border, numbers: Numbers, A: Arithmetic = FLOAT) -> None:
        interior, table = border.interior, border.table
        self._table, self._numbers, self._width = table, numbers, interior.width
        self._values = in_floats(numbers, table.parameters)
        self.rates = table.rates_from(self._values)
        found = Reduction(border, self.rates if A is FLOAT else table.rates(A))
        self.series = Series(found.ratio)
        self.masses = masses = self.lifted(np.ones((*self.rates.shape[:-1], interior.width)))
        sums, residual = self.series.summed(masses[..., None])
        higher, further = self.series.summed(found.ratio @ sums)
        beyond, excess = dot(found.onward, sums[..., 0]), dot(found.onward, higher[..., 0])
        total = found.probabilities.sum(-1, keepdims=True) + beyond
        self.head, self.lowest, self.onward, self.beyond, self.excess = (
            np.asarray(x / total, float)
            for x in (found.probabilities, found.lowest, found.onward, beyond, excess)
        )
        """The last two are the probability of the levels from ``top`` on, and the mean excess over it."""
        # A rate's error may enter each level once for each state of a component.
        inputs = A.eps if numbers.error is None else 4 * numbers.error - 3 * A.eps
        entries = max(2, *(chain.size for chain, _ in interior.process.groups))
        each = found.level_error + np.maximum(residual, further) + inputs * entries
        self.errors = Errors(np.asarray(each, float), np.asarray(height_of(sums, higher), float), found.steps)
        self.errors.common += found.boundary_error
        if A is not FLOAT:
            self.errors.common += found.steps * (entries + 4) * FLOAT.eps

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
        found = dot(self.head, values) + dot(self.onward, sums[..., 0])
        return np.asarray(found, float), np.asarray(residual, float) * self.errors.height
