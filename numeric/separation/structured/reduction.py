"""The state probabilities of a level process in float64, from its stable factor and without its roots.

Levels are joined into blocks as wide as the longest jump, and the boundary is eliminated from the top down.
Only positive numbers are added, apart from the pivots of each inverse. On the repeating levels their errors,
and that of stopping the doubling, are measured by residuals. Any leading axis holds the points of a sweep.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from numeric.precision.arithmetic import FLOAT, Array
from numeric.separation.doubling import Rates, distance, returns
from numeric.separation.structured.border import Border

_MOST_DOUBLINGS = 20
"""A process that reaches further than 2**20 blocks would magnify a rounding past the promised digits."""

TIMES_ERROR = 32 * FLOAT.eps
"""More than the relative error that ``mean_times`` lets its pivots leave."""

_LEAK = 1e-9
"""The chance of leaving that each step is given, in the search for a likely state."""


class Block(NamedTuple):
    """The rates from some consecutive states: to the block below, within their own, and to the one above."""

    down: Array
    within: Array
    up: Array


def sums_at(places: Array, values: Array, size: int) -> Array:
    """Return the sums of floats at each of ``size`` places, along the last axis."""
    if values.ndim == 1:
        return np.bincount(places, values, size).astype(float, copy=False)
    flat = np.arange(len(values))[:, None] * size + places
    return sums_at(flat.ravel(), values.ravel(), len(values) * size).reshape(-1, size)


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
    flat = sums_at((ends - lengths - firsts)[sources] + targets, rates, ends[-1])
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
    return start @ FLOAT.mean_times(moves * ~start, (moves * start).sum(-1))


def _returns(block: Block) -> tuple[Array, Array, Array]:
    """Return the rates of going up and coming back, the mean times until a fall, and their error."""
    down, within, up = map(np.ascontiguousarray, block)
    back = returns(FLOAT, Rates(up, np.zeros_like(up), within, down), _MOST_DOUBLINGS)
    times = FLOAT.mean_times(within + back, down.sum(-1))
    landing = times @ down
    error = distance(FLOAT, up @ landing, back) + np.abs(landing.sum(-1) - 1).max(-1)
    return back, times, error[..., None]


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
            ratios.append(below.up @ FLOAT.mean_times(censored, here.down.sum(-1)))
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
