"""The states with idle servers, eliminated level by level in time linear in the arrival phases.

Every arrival restarts the arrival process. So all that the levels below matter for is, from each
state of level n, the configuration that the first arrival to lift the system above n finds, and the
mean time until then. Only positive numbers are added here, apart from the pivots of small systems,
so each entry keeps its relative accuracy; ``defect`` measures what the pivots cost.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from numeric.arithmetic import Arithmetic, Array
from numeric.queues.arrivals import PhaseArrivals
from numeric.queues.servers import Blocks


def _t(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def _diagonal(matrix: Array) -> Array:
    """Return the diagonal of the leading square, as a view that can be written to."""
    return np.einsum("...ii->...i", matrix[..., : matrix.shape[-2]])


def _scalar(value: Array) -> Array:
    """Shape an arrival parameter to multiply matrices."""
    return value[..., None] if np.ndim(value) else value


class _Between:
    """The time between two arrivals on one level: the inverse of -(T x I + I x S_n).

    Arrays have the axes (phase, ..., row, column).
    """

    def __init__(self, A: Arithmetic, arrivals: PhaseArrivals, moves: Array) -> None:
        self.A, self.arrivals, self.pattern = A, arrivals, arrivals.pattern
        self.rates = [_scalar(value) for value in arrivals.values]
        size = moves.shape[-1]
        eye = A.eye(size)
        # Inverting the transpose needs no row swaps, which keeps the signs apart.
        if arrivals.triangular:
            self.inverses = {
                slot: _t(A.solve(self.rates[slot] * eye - _t(moves), eye))
                for slot in set(self.pattern.totals)
            }
        else:
            T = arrivals.generator
            T = T[..., 0, :, :] if T.ndim > 2 else T
            both = (
                T[..., :, None, :, None] * eye[:, None, :]
                + A.eye(arrivals.phases)[:, None, :, None] * moves[..., None, :, None, :]
            )
            system = -both.reshape(*both.shape[:-4], *[arrivals.phases * size] * 2)
            self.inverse = _t(A.solve(_t(system), A.eye(system.shape[-1])))

    def _at_once(self, inverse: Array, x: Array) -> Array:
        stacked = np.moveaxis(x, 0, -3)
        found = self.A.matmul(inverse, stacked.reshape(*stacked.shape[:-3], -1, stacked.shape[-1]))
        return np.moveaxis(found.reshape(stacked.shape), -3, 0)

    def before(self, x: Array) -> Array:
        """Multiply by the inverse from the left, in place."""
        if not self.arrivals.triangular:
            return self._at_once(self.inverse, x)
        steps = list(self.pattern.steps)
        for phase in reversed(range(len(x))):
            while steps and steps[-1][0] == phase:
                _, target, slot = steps.pop()
                x[phase] += self.rates[slot] * x[target]
            x[phase] = self.A.matmul(self.inverses[self.pattern.totals[phase]], x[phase])
        return x

    def after(self, x: Array) -> Array:
        """Multiply by the inverse from the right, in place."""
        if not self.arrivals.triangular:
            return _t(self._at_once(_t(self.inverse), _t(x)))
        steps = list(self.pattern.steps[::-1])
        for phase in range(len(x)):
            x[phase] = self.A.matmul(x[phase], self.inverses[self.pattern.totals[phase]])
            while steps and steps[-1][0] == phase:
                _, target, slot = steps.pop()
                x[target] += self.rates[slot] * x[phase]
        return x


class _Level(NamedTuple):
    blocks: Blocks
    between: _Between | None
    back: Array
    system: Array


class Passage:
    """The first passages up from the levels below ``count``, for the blocks that ``blocks(n)`` gives.

    ``up[l]`` starts from the level just below ``count``, in arrival phase l. It has a column for each
    configuration that the lifting arrival may find, and a last one for the mean time.
    """

    def __init__(
        self, A: Arithmetic, arrivals: PhaseArrivals, blocks: Callable[[int], Blocks], count: int
    ) -> None:
        self.A, self.arrivals = A, arrivals
        self._levels: list[_Level] = []
        self.up: Array = None
        self.defect: Array = 0
        for busy in range(count):
            self._climb(blocks(busy))
        self.top = blocks(count).completions
        self.starts = self._levels[-1].blocks.starts

    def _climb(self, blocks: Blocks) -> None:
        A, arrivals = self.A, self.arrivals
        size = blocks.moves.shape[-1]
        batch = np.broadcast_shapes(blocks.moves.shape[:-2], *(np.shape(v)[:-1] for v in arrivals.values))
        # What may end a stay on this level: [an arrival | time passing | a return from below].
        ends = A.zeros((arrivals.phases, *batch, size, 2 * size + 1))
        if self._levels:
            below = A.matmul(blocks.completions, self.up)
            ends[..., size] = below[..., -1]
            ends[..., size + 1 :] = A.matmul(below[..., :-1], self._levels[-1].blocks.starts)
        ends[..., size] += 1
        for phase, slot in arrivals.pattern.exits:
            _diagonal(ends[phase])[...] = arrivals.values[slot]
        if arrivals.phases == 1:  # with no arrival phase to restart, a move is as good as a return
            between, first = None, ends[0]
            first[..., size + 1 :] += blocks.moves
        else:
            between = _Between(A, arrivals, blocks.moves)
            ends = between.before(ends)
            first = sum(between.rates[slot] * ends[phase] for phase, slot in arrivals.pattern.starts)
            self._measure(first[..., :size].sum(-1) + first[..., size + 1 :].sum(-1))
        system = -first[..., size + 1 :]
        diagonal = _diagonal(system)
        diagonal[...] = A.ratio(0)
        diagonal[...] = first[..., :size].sum(-1) - system.sum(-1)
        lifted = self._solve(system, first[..., : size + 1])
        self._measure(lifted[..., :size].sum(-1))
        back = ends[..., size + 1 :]
        self.up = ends[..., : size + 1] + A.matmul(back, lifted) if between else lifted[None]
        self._levels.append(_Level(blocks, between, back, system))

    def _solve(self, system: Array, right: Array) -> Array:
        A = self.A
        if not A.hardware:
            return A.solve(system, right)
        return _t(A.solve(_t(system), A.eye(system.shape[-1]))) @ right

    def _measure(self, totals: Array) -> None:
        """Record how far chances that must sum to one are from it."""
        if self.A.hardware:
            self.defect = self.defect + np.abs(totals - 1).max(-1)

    def descend(self, top: Array) -> list[Array]:
        """Return the probabilities on each level below, from those of level ``count``.

        All have the axes (phase, ..., row, configuration).
        """
        A, found, completions = self.A, [top], self.top
        for level in reversed(self._levels):
            inflow = A.matmul(found[-1], completions)
            if level.between is None:
                found.append(_t(A.solve(_t(level.system), _t(inflow))))
            else:
                returns = _t(A.solve(_t(level.system), _t(A.matmul(inflow, level.back).sum(0))))
                for phase, slot in self.arrivals.pattern.starts:
                    inflow[phase] += level.between.rates[slot] * returns
                found.append(level.between.after(inflow))
            completions = level.blocks.completions
        return found[:0:-1]
