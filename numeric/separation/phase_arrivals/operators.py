"""What happens to a band of levels with idle servers between two arrivals, and at an arrival."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from numeric.precision.arithmetic import FLOAT, Arithmetic, Array
from numeric.separation.phase_arrivals.arrivals import PhaseArrivals
from numeric.separation.phase_arrivals.servers import Band, Entries, Servers
from numeric.separation.phase_arrivals.two_phases import times_in_a_row

_WORTH_SKIPPING = 32
"""From this order on, a call more costs less than a product with a diagonal matrix."""


def _t(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


class Between:
    """The mean time in each state of a band until the next arrival: the inverse of -(T x I + I x moves).

    Arrays have the axes (phase, ..., row, column).
    """

    def __init__(
        self, A: Arithmetic, arrivals: PhaseArrivals, rates: Sequence[Array], band: Band, servers: Servers
    ) -> None:
        self.A, self.pattern, self.rates = A, arrivals.pattern, rates
        self._arrivals, self._band, self._upper = arrivals, band, servers.triangular
        self._in_a_row = A is FLOAT and servers.bidiagonal and not band.arriving.size and band.moves.ndim == 2
        self.triangular = self.pattern.triangular
        self._inverses: dict[int, Array] = {}

    def _times(self, moves: Array, arriving: Array) -> Array:
        """Return the mean times until an arrival, or a completion on the lowest level.

        ``arriving`` has the rates of arrivals, with the axes (..., phase, 1).
        """
        A, band = self.A, self._band
        falling = A.zeros(band.moves.shape[:-1])
        falling[..., -band.completions.shape[-2] :] = band.completions.sum(-1)
        exits = arriving + falling[..., None, :]
        exits = exits.reshape(*exits.shape[:-2], -1)
        if exits.shape[:-1] != moves.shape[:-2]:
            batch = np.broadcast_shapes(exits.shape[:-1], moves.shape[:-2])
            moves, exits = moves + A.zeros((*batch, 1, 1)), exits + A.zeros((*batch, 1))
        return A.mean_times(moves, exits)

    def _in_phase(self, phase: int) -> Array:
        """Return the times in one arrival phase, if the phases are passed in order."""
        slot = self.pattern.totals[phase]
        if slot not in self._inverses:
            self._inverses[slot] = self._until(self.rates[slot])
        return self._inverses[slot]

    def _until(self, rate: Array) -> Array:
        """Return the mean times until an event with this rate, or a completion on the lowest level."""
        A, moves = self.A, self._band.moves
        if not self._upper:
            return self._times(moves, rate)
        if self._in_a_row and not rate.ndim:
            return times_in_a_row(rate - moves.diagonal(), moves.diagonal(1))
        return A.invert(rate * A.eye(moves.shape[-1]) - moves, upper=True)

    @cached_property
    def inverse(self) -> Array:
        """The times in all phases."""
        A, arrivals, moves = self.A, self._arrivals, self._band.moves
        T = arrivals.generator[..., 0, :, :] if arrivals.generator.ndim > 2 else arrivals.generator
        k, size, batch = arrivals.phases, moves.shape[-1], max(T.shape[:-2], moves.shape[:-2])
        both, arriving = A.zeros((*batch, k, size, k, size)), A.zeros((*batch, k, 1))
        np.einsum("...aiaj->...aij", both)[...] = moves[..., None, :, :]
        np.einsum("...aibi->...abi", both)[...] = T[..., None]
        for phase, slot in self.pattern.exits:
            arriving[..., phase, :] = arrivals.values[slot]
        return self._times(both.reshape(*batch, k * size, k * size), arriving)

    def _substitute(self, x: Array, rate: Array, entries: Entries) -> None:
        """Solve for one phase in place, from the last row up. Row i of ``x`` is zero left of column i."""
        moves = self._band.moves
        times = self.A.midpoint(1 / (rate - moves.diagonal(0, -2, -1)[..., None]))
        for i in reversed(range(len(entries))):
            row = x[..., i, i:]
            for j in entries[i]:
                row += moves[..., i, j, None] * x[..., j, i:]
            row *= times[..., i, :]

    def _at_once(self, inverse: Array, x: Array) -> Array:
        stacked = np.moveaxis(x, 0, -3)
        found = self.A.matmul(inverse, stacked.reshape(*stacked.shape[:-3], -1, stacked.shape[-1]))
        return np.moveaxis(found.reshape(stacked.shape), -3, 0)

    def before(self, x: Array, entries: Entries | None, first: int) -> Array:
        """Multiply by the inverse from the left, overwriting ``x``; row by row, given the moves' entries.

        The first columns of ``x`` hold each phase's rate of arrivals, on a diagonal. Phases before ``first``
        get what their steps lead to, but are not multiplied by their own times.
        """
        if not self.triangular:
            return self._at_once(self.inverse, x)
        steps = list(self.pattern.steps)
        for phase in reversed(range(len(x))):
            right = x[phase]
            while steps and steps[-1][0] == phase:
                _, target, slot = steps.pop()
                right += self.rates[slot] * x[target]
            if phase < first:
                continue
            if entries is not None and self._upper:
                self._substitute(right, self.rates[self.pattern.totals[phase]], entries)
            elif (
                phase == len(x) - 1
                and (size := self._band.starts.shape[-2]) == right.shape[-2] > _WORTH_SKIPPING
            ):
                right[..., size:] = self.A.matmul(self._in_phase(phase), right[..., size:])
                np.multiply(self._in_phase(phase), right[..., :1, :1].copy(), out=right[..., :size])
            else:
                x[phase] = self.A.matmul(self._in_phase(phase), right)
        return x

    def after(self, x: Array, first: int) -> Array:
        """Multiply by the inverse from the right, overwriting ``x``. Phases before ``first`` are done."""
        if not self.triangular:
            return _t(self._at_once(_t(self.inverse), _t(x)))
        steps = list(self.pattern.steps[::-1])
        for phase in range(len(x)):
            if phase >= first:
                x[phase] = self.A.matmul(x[phase], self._in_phase(phase))
            while steps and steps[-1][0] == phase:
                _, target, slot = steps.pop()
                x[target] += self.rates[slot] * x[phase]
        return x


def product(A: Arithmetic, matrix: Array, entries: Entries | None, x: Array) -> Array:
    """Return one of the servers' matrices times ``x``; a row at a time, if its entries are given."""
    if entries is None:
        return A.matmul(matrix, x)
    found = A.zeros((*x.shape[:-2], len(entries), x.shape[-1]))
    for i, columns in enumerate(entries):
        row = found[..., i, :]
        for j in columns:
            row += matrix[..., i, j, None] * x[..., j, :]
    return found


class Joins(NamedTuple):
    """The matrix that takes what an arrival finds to the state of a band in which it leaves the system.

    Its rows are the states of the band below the top level, and then those of the level below the band, from
    which ``starts`` leads to the lowest level. If ``in_order``, that takes state i to state i.
    """

    arithmetic: Arithmetic
    within: Array
    starts: Array | None
    entries: Entries | None
    in_order: bool

    def before(self, x: Array) -> Array:
        """Multiply by the matrix from the left."""
        A, starts = self.arithmetic, self.starts
        parts = [A.matmul(self.within, x)] if self.within.size else []
        if starts is not None:
            below, lowest = starts.shape[-2], x[..., -starts.shape[-1] :, :]
            parts.append(
                lowest[..., :below, :] if self.in_order else product(A, starts, self.entries, lowest)
            )
        return np.concatenate(parts, -2) if len(parts) > 1 else parts[0]

    def add_after(self, found: Array, x: Array) -> None:
        """Multiply by the matrix from the right, and add the result to ``found``."""
        A, starts, rows = self.arithmetic, self.starts, self.within.shape[-2]
        if rows:
            found += A.matmul(x[..., :rows], self.within)
        if starts is not None:
            onward = x[..., rows:] if self.in_order else A.matmul(x[..., rows:], starts)
            found[..., -starts.shape[-1] :][..., : onward.shape[-1]] += onward
