"""The states with idle servers, eliminated from the bottom up in time linear in the arrival phases.

Every arrival restarts the arrival process. So all that the levels below matter for is, from each
state of level n, the mean time until an arrival first lifts the system above n, and the configuration
which that arrival finds. Only positive numbers are added here, so each entry keeps its relative accuracy,
in light traffic too; ``defect`` measures what is lost all the same.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from derive.processes.configurations import Shape, level_sizes
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.precision.arithmetic.batched import BATCHED
from numeric.separation.phase_arrivals.arrivals import PhaseArrivals
from numeric.separation.phase_arrivals.servers import Band, Entries, Servers

_LARGEST_DENSE = 400


def _t(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def _diagonal(matrix: Array) -> Array:
    """Return the diagonal as a view that can be written to."""
    return np.einsum("...ii->...i", matrix)


class _Between:
    """The mean time in each state of a band until the next arrival: the inverse of -(T x I + I x moves).

    Arrays have the axes (phase, ..., row, column).
    """

    def __init__(
        self, A: Arithmetic, arrivals: PhaseArrivals, rates: Sequence[Array], band: Band, upper: bool
    ) -> None:
        self.A, self.pattern, self.rates = A, arrivals.pattern, rates
        self._arrivals, self._band, self._upper = arrivals, band, upper
        self.triangular = self.pattern.triangular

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

    @cached_property
    def inverses(self) -> dict[int, Array]:
        """If the arrival phases are passed in order, the times in one of them, by the slot of its rate."""
        A, moves, slots = self.A, self._band.moves, set(self.pattern.totals)
        if not self._upper:
            return {slot: self._times(moves, self.rates[slot]) for slot in slots}
        eye = A.eye(moves.shape[-1])
        return {slot: A.invert(self.rates[slot] * eye - moves, upper=True) for slot in slots}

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
        times = self.A.midpoint(1 / (rate - _diagonal(moves)[..., None]))
        for i in reversed(range(len(entries))):
            row = x[..., i, i:]
            for j in entries[i]:
                row += moves[..., i, j, None] * x[..., j, i:]
            row *= times[..., i, :]

    def _at_once(self, inverse: Array, x: Array) -> Array:
        stacked = np.moveaxis(x, 0, -3)
        found = self.A.matmul(inverse, stacked.reshape(*stacked.shape[:-3], -1, stacked.shape[-1]))
        return np.moveaxis(found.reshape(stacked.shape), -3, 0)

    def before(self, x: Array, entries: Entries | None) -> Array:
        """Multiply by the inverse from the left, overwriting ``x``; row by row, given the moves' entries."""
        if not self.triangular:
            return self._at_once(self.inverse, x)
        steps = list(self.pattern.steps)
        for phase in reversed(range(len(x))):
            right = x[phase]
            while steps and steps[-1][0] == phase:
                _, target, slot = steps.pop()
                right += self.rates[slot] * x[target]
            slot = self.pattern.totals[phase]
            if entries is not None and self._upper:
                self._substitute(right, self.rates[slot], entries)
            else:
                x[phase] = self.A.matmul(self.inverses[slot], right)
        return x

    def after(self, x: Array) -> Array:
        """Multiply by the inverse from the right, overwriting ``x``."""
        if not self.triangular:
            return _t(self._at_once(_t(self.inverse), _t(x)))
        steps = list(self.pattern.steps[::-1])
        for phase in range(len(x)):
            x[phase] = self.A.matmul(x[phase], self.inverses[self.pattern.totals[phase]])
            while steps and steps[-1][0] == phase:
                _, target, slot = steps.pop()
                x[target] += self.rates[slot] * x[phase]
        return x


class _Eliminated(NamedTuple):
    """What ``descend`` needs of an eliminated band to find its probabilities.

    ``returns`` has the chances of the configurations that the next arrival to end up in the band may find,
    and ``visits`` is the fundamental matrix of that embedded chain. Without ``between``, it is that of the
    band's own states.
    """

    band: Band
    between: _Between | None
    returns: Array | None
    visits: Array


class Eliminates(ABC):
    """Eliminates the levels with idle servers, a band of consecutive levels at a time.

    ``up[l]`` starts from the level with one idle server, in arrival phase l. Its first column is the
    mean time, and the others are for the configurations that the lifting arrival may find. ``top`` is
    D_c, and ``starts`` is U_(c-1), unless ``up`` holds it already.
    With ``keep``, the bands stay in memory for ``descend``.
    """

    up: Array
    top: Array
    starts: Array | None = None
    rewards: Array | None = None
    """Like the first column of ``up``: the time with no job, and for unlike servers the jobs' total time."""
    _unity: list[Array]
    """For each band, in hardware floats, the sums of chances that should be one."""

    @cached_property
    def defect(self) -> Array:
        """How far the chances that must sum to one are from it, added up over the bands."""
        starts = list(accumulate((x.shape[-1] for x in self._unity[:-1]), initial=0))
        return np.maximum.reduceat(np.abs(np.concatenate(self._unity, -1) - 1), starts, -1).sum(-1)

    @abstractmethod
    def descend(self, top: Array) -> list[Array]:
        """Return the probabilities in each band, lowest band first, from those of level c.

        All have the axes (phase, ..., row, state).
        """


@lru_cache(maxsize=1024)
def _reward_rates(shape: Shape, levels: range) -> Array:
    """Return a row for each state of a band: 1, whether it is empty, and for unlike servers its jobs."""
    sizes = level_sizes(shape)
    jobs = np.repeat(levels[::-1], [sizes[n] for n in reversed(levels)])
    return np.stack([jobs >= 0, jobs == 0, jobs][: 2 if len(shape) == 1 else 3], -1).astype(float)


class Elimination(Eliminates):
    """The elimination for phase-type arrivals.

    ``_lifted`` starts from the highest level so far, as ``up`` does. It has a column for each configuration
    that the lifting arrival may find, and then one for each reward until then, of which time is the first.
    """

    _lifted: Array

    def __init__(
        self,
        A: Arithmetic,
        arrivals: PhaseArrivals,
        servers: Servers,
        values: Array,
        bands: Sequence[range],
        keep: bool,
    ) -> None:
        self.A, self._arrivals, self._servers = A, arrivals, servers
        self._rates = [
            value[..., None] if isinstance(value, np.ndarray) else value for value in arrivals.values
        ]
        self._batch = max(
            [values.shape[:-1], *(getattr(value, "shape", ())[:-1] for value in arrivals.values)]
        )
        self._eliminated: list[_Eliminated] = []
        self._unity = []
        for levels in bands:
            band, rewards = servers.band(A, values, levels), A.convert(_reward_rates(servers.shape, levels))
            # Without BLAS, or on a large level, it pays to skip the zeros of the servers' matrices.
            by_rows = len(levels) == 1 and (A is BATCHED or not A.hardware or len(rewards) > _LARGEST_DENSE)
            if arrivals.phases == 1 and not by_rows and not self._batch:
                eliminated = self._without_phases(band, rewards)
            else:
                eliminated = self._at_arrivals(band, rewards, levels[0] if by_rows else None)
            self.starts = band.starts
            if keep:
                self._eliminated.append(eliminated)
        found = self._lifted.shape[-2]
        self.up = np.concatenate([self._lifted[..., found : found + 1], self._lifted[..., :found]], -1)
        self.rewards = self._lifted[..., found + 1 :]
        self.top = servers.completions(A, values, servers.count)

    def _without_phases(self, band: Band, rewards: Array) -> _Eliminated:
        """Poisson arrivals have no phase to restart, so one inverse serves for all that happens in a band."""
        A, rate = self.A, self._rates[self._arrivals.pattern.totals[0]]
        top, (lowest, below) = len(band.starts), band.completions.shape
        moves, exits = (
            band.moves + rate * band.arriving if band.arriving.size else band.moves,
            0 * rewards[:, 0],
        )
        exits[:top] = rate
        if self.starts is not None:
            fallen, rewards = A.matmul(band.completions, self._lifted[0]), rewards.copy()
            rewards[-lowest:] += fallen[:, below:]
            moves[-lowest:, -lowest:] += A.matmul(fallen[:, :below], self.starts)
        times = A.mean_times(moves, exits)
        self._lifted = np.concatenate([rate * times[:top, :top], A.matmul(times[:top], rewards)], -1)[None]
        self._unity.append(self._lifted[0, :, :top].sum(-1))
        return _Eliminated(band, None, None, times)

    def _at_arrivals(self, band: Band, rewards: Array, sparse_level: int | None) -> _Eliminated:
        """Eliminate a band through its embedded chain at arrivals. One level may be taken row by row."""
        A, pattern, rates = self.A, self._arrivals.pattern, self._rates
        size, top, (lowest, below) = len(rewards), band.starts.shape[-2], band.completions.shape[-2:]
        moves, completions = (None, None) if sparse_level is None else self._servers.entries(sparse_level)[:2]
        # The columns: an arrival finds the top level; rewards; it finds a lower level of the band; or it
        # lifts the system back from below.
        lifting = top + rewards.shape[-1]
        ends = A.zeros((len(pattern.totals), *self._batch, size, lifting + size - top + below))
        ends[..., top:lifting] = rewards
        for phase, slot in pattern.exits:
            _diagonal(ends[phase, ..., :top, :top])[...] = rate = self._arrivals.values[slot]
            if size > top:
                _diagonal(ends[phase, ..., top:, lifting : lifting + size - top])[...] = rate
        if below:
            fallen = self._product(band.completions, completions, self._lifted)
            ends[..., -lowest:, top:lifting] += fallen[..., below:]
            ends[..., -lowest:, -below:] = fallen[..., :below]
        between = _Between(A, self._arrivals, rates, band, self._servers.triangular)
        ends = between.before(ends, moves)
        returns, self._lifted = ends[..., lifting:], ends[..., :top, :lifting]
        visits = returns[0, ..., :0, :]
        if returns.size:
            first = self._arrivals.starting(ends, rates)
            onward = [A.matmul(band.arriving[top:], first)] if size > top else []
            if self.starts is not None:
                starts = None if sparse_level is None else self._servers.entries(sparse_level - 1)[2]
                onward.append(self._product(self.starts, starts, first[..., -lowest:, :]))
            chain = np.concatenate(onward, -2) if len(onward) > 1 else onward[0]
            visits = A.mean_times(chain[..., lifting:], chain[..., :top].sum(-1))
            later = A.matmul(returns[..., :top, :], A.matmul(visits, chain[..., :lifting]))
            self._lifted = np.add(later, self._lifted, out=later)
        if A.hardware:
            self._unity.append(self._lifted[0, ..., :top].sum(-1))
        return _Eliminated(band, between, returns, visits)

    def _product(self, matrix: Array, entries: Entries | None, x: Array) -> Array:
        """Return one of the servers' matrices times ``x``; a row at a time, if its entries are given."""
        if entries is None:
            return self.A.matmul(matrix, x)
        found = self.A.zeros((*x.shape[:-2], len(entries), x.shape[-1]))
        for i, columns in enumerate(entries):
            row = found[..., i, :]
            for j in columns:
                row += matrix[..., i, j, None] * x[..., j, :]
        return found

    def descend(self, top: Array) -> list[Array]:
        A, found, completions = self.A, [top], self.top
        for place in reversed(range(len(self._eliminated))):
            band, between, returns, visits = self._eliminated[place]
            inflow = A.zeros((*top.shape[:-1], band.moves.shape[-1]))
            inflow[..., : completions.shape[-1]] = A.matmul(
                found[-1][..., -completions.shape[-2] :], completions
            )
            completions = band.completions
            if between is None or returns is None:
                found.append(A.matmul(inflow, visits))
                continue
            if returns.size:
                arrivals = A.matmul(A.matmul(inflow, returns).sum(0), visits)
                within = band.moves.shape[-1] - band.starts.shape[-2]
                restarts = A.zeros(inflow.shape[1:])
                if within:
                    restarts += A.matmul(arrivals[..., :within], band.arriving[-within:])
                if place:
                    starts = self._eliminated[place - 1].band.starts
                    restarts[..., -starts.shape[-1] :] += A.matmul(arrivals[..., within:], starts)
                for phase, slot in self._arrivals.pattern.starts:
                    inflow[phase] += self._rates[slot] * restarts
            found.append(between.after(inflow))
        return found[:0:-1]
