"""The levels of the chain at arrivals. A level holds as many numbers of jobs as the largest batch has jobs.

The top level starts at c jobs, and all above it are like it. The empty system belongs to no level.
Rates are in units of the rate of uniformisation.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from derive.processes.configurations import level_sizes
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.factored.laws import inverse
from numeric.separation.phase_arrivals.servers import Blocks, Servers

EMPTY = range(1)


def smallest(A: Arithmetic) -> Array:
    """Return a size so far above underflow that what is lost there is far below its rounding."""
    return np.finfo(A.dtype).tiny * 1e68


class Level(NamedTuple):
    """A step of the uniformised servers within a level, and to the level below.

    An arrival keeps the chain in the level with the chances ``staying``, which is None without batches, and
    ``entering`` leads to it from the level below.
    """

    jobs: range
    within: Array
    down: Array
    staying: Array | None
    entering: Array


class Levels:
    """``rates`` holds the servers' parameters, ``batch`` the chances of 1, 2, ... jobs, and ``mean`` the mean
    interarrival time. Each has a last axis, and before it that of the points of a sweep."""

    def __init__(self, A: Arithmetic, servers: Servers, rates: Array, batch: Array, mean: Array) -> None:
        self.arithmetic, self.servers, self.reach = A, servers.count, batch.shape[-1]
        self._sizes, self._batch = level_sizes(servers.shape), rates.shape[:-1]
        self._jumps = np.concatenate([0 * batch[..., :1], batch], -1)
        self._blocks = [servers.blocks(A, rates, busy) for busy in range(servers.count + 1)]
        self.rate = (-self._blocks[-1].moves.min((-2, -1)) * mean[..., 0]).max()
        """The mean number of steps in an interarrival time, which is the same at all points."""
        self.step = mean / self.rate
        """The mean time of a step."""

    def _of(self, jobs: int) -> Blocks:
        return self._blocks[min(jobs, self.servers)]

    def _matrix(self, rows: range, columns: range, block: Callable[[int, int], Array | None]) -> Array:
        """Put blocks together, which are given by the numbers of jobs before and after, or None."""
        if len(rows) == len(columns) == 1 and (only := block(rows[0], columns[0])) is not None:
            return only
        tops, lefts = (self.edges(jobs) for jobs in (rows, columns))
        matrix = self.arithmetic.zeros((*self._batch, tops[-1], lefts[-1]))
        for i, before in enumerate(rows):
            for j, after in enumerate(columns):
                if (part := block(before, after)) is not None:
                    matrix[..., tops[i] : tops[i + 1], lefts[j] : lefts[j + 1]] = part
        return matrix

    def edges(self, jobs: range) -> list[int]:
        """Return where the states with each number of jobs begin, and where the last ones end."""
        return [0, *accumulate(self._sizes[min(n, self.servers)] for n in jobs)]

    def _stepping(self, before: int, after: int) -> Array | None:
        if after == before:
            moves = self._of(before).moves
            return np.maximum(moves * self.step[..., None] + self.arithmetic.eye(moves.shape[-1]), 0)
        if after != before - 1:
            return None
        completions = self._of(before).completions * self.step[..., None]
        return completions @ self._blocks[-2].starts if before > self.servers else completions

    def joining(self, rows: range, columns: range, jumps: Array) -> Array:
        """Return where the chain goes if j jobs join it with the chance ``jumps[..., j]``."""

        def block(before: int, after: int) -> Array | None:
            if not 0 <= after - before < jumps.shape[-1]:
                return None
            starts = [self._blocks[n].starts for n in range(before, min(after, self.servers))]
            joined = (
                reduce(np.matmul, starts)
                if starts
                else self.arithmetic.eye(self.edges(range(before, before + 1))[1])
            )
            return joined * jumps[..., after - before, None, None]

        return self._matrix(rows, columns, block)

    def arriving(self, rows: range, columns: range) -> Array:
        """Return where an arrival leads."""
        return self._of(rows[0]).starts if self.reach == 1 else self.joining(rows, columns, self._jumps)

    @cached_property
    def each(self) -> list[Level]:
        """The levels from the lowest to the top."""
        firsts = range(self.servers, 1 - self.reach, -self.reach)[::-1]
        spans = [range(max(first, 1), first + self.reach) for first in firsts]
        return [
            Level(
                jobs,
                self._matrix(jobs, jobs, self._stepping),
                self._matrix(jobs, below, self._stepping),
                self.arriving(jobs, jobs) if self.reach > 1 else None,
                self.arriving(below, jobs),
            )
            for below, jobs in zip([EMPTY, *spans], spans, strict=False)
        ]

    @cached_property
    def above(self) -> tuple[Array, Array, Array | None]:
        """The step down to the top from the level above, as a completion and then a start; and the way up."""
        top, c = self.each[-1].jobs, self.servers
        completions = self._matrix(top, range(c - 1, c), self._stepping)
        if self.reach == 1:
            return completions, self._blocks[-2].starts, None
        starts = self._matrix(range(c - 1, c), top, lambda _, n: self._blocks[-2].starts * (n == top[-1]))
        return completions, starts, self.arriving(top, range(top.stop, top.stop + self.reach))

    @cached_property
    def longest_service(self) -> float:
        """The largest mean number of steps that a service has left, from any of its phases."""
        return float(inverse(-self._blocks[1].moves * self.step[..., None]).sum(-1).max())
