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
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array
from numeric.precision.arithmetic.batched import BATCHED
from numeric.separation.phase_arrivals.arrivals import PhaseArrivals
from numeric.separation.phase_arrivals.operators import Between, Joins, product
from numeric.separation.phase_arrivals.servers import Band, Entries, Servers
from numeric.separation.phase_arrivals.two_phases import one_level_higher

_LARGEST_DENSE = 400


class _Eliminated(NamedTuple):
    """What ``descend`` needs of an eliminated band to find its probabilities.

    ``returns`` has the chances of what the next arrival finds, if it leaves the system in the band, and
    ``visits`` is the fundamental matrix of the chain that the band was reduced to.
    """

    completions: Array
    between: Between
    joins: Joins
    returns: Array
    visits: Array | None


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
        if len(self._unity) == 1:
            return np.maximum.reduce(np.abs(self._unity[0] - 1), -1)
        starts = list(accumulate((x.shape[-1] for x in self._unity[:-1]), initial=0))
        return np.maximum.reduceat(np.abs(np.concatenate(self._unity, -1) - 1), starts, -1).sum(-1)

    def less_returned(self, A: Arithmetic, entering: Array, returned: Array) -> Array:
        """Return rows on level c, less what comes back there from the columns of ``up`` after the first."""
        return entering - returned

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


@lru_cache(maxsize=1024)
def _found(size: int, top: int, lifting: int) -> tuple[Array, Array]:
    """Return each state of a band, and the column of ``_ends`` for an arrival that finds it."""
    states = np.arange(size)
    return states, np.where(states < top, states, states + lifting - top)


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
        pattern = arrivals.pattern
        restarts_alike = pattern.triangular and [phase for phase, _ in pattern.starts] == [0]
        by_diagonals = servers.bidiagonal and servers.starts_in_order and restarts_alike and A is FLOAT
        highest = (
            [x[0] for x in bands[1:] if len(x) == 1] if by_diagonals and not (keep or self._batch) else []
        )
        for levels in bands[: len(bands) - len(highest)]:
            band, rewards = servers.band(A, values, levels), A.convert(_reward_rates(servers.shape, levels))
            # Without BLAS, or on a large level, it pays to skip the zeros of the servers' matrices.
            by_rows = len(levels) == 1 and (A is BATCHED or not A.hardware or len(rewards) > _LARGEST_DENSE)
            censored = restarts_alike and not by_rows and not self._batch
            eliminated = self._eliminate_band(band, rewards, levels[0] if by_rows else None, censored)
            self.starts = band.starts
            if keep:
                self._eliminated.append(eliminated)
        if highest:
            server, self.starts = servers.blocks(A, values, 1), servers.blocks(A, values, highest[-1]).starts
            for level in highest:
                self._lifted = one_level_higher(arrivals, server, self._lifted)
                self._unity.append(A.row_sums(self._lifted[0, :, : level + 1]))
        found = self._lifted.shape[-2]
        self.up = np.concatenate([self._lifted[..., found : found + 1], self._lifted[..., :found]], -1)
        self.rewards = self._lifted[..., found + 1 :]
        self.top = servers.completions(A, values, servers.count)

    def _ends(self, band: Band, rewards: Array, completions: Entries | None) -> Array:
        """Return the rates of all that ends a gap in a band, and of the rewards.

        The columns are for an arrival that finds the top level, for the rewards, for an arrival that finds a
        lower level of the band, and for the arrival that lifts the system back after a fall below it.
        """
        A, pattern = self.A, self._arrivals.pattern
        size, top, (lowest, below) = len(rewards), band.starts.shape[-2], band.completions.shape[-2:]
        lifting = top + rewards.shape[-1]
        ends = A.zeros((len(pattern.totals), *self._batch, size, lifting + size - top + below))
        ends[..., top:lifting] = rewards
        for phase, slot in pattern.exits:
            ends[phase][(..., *_found(size, top, lifting))] = self._arrivals.values[slot]
        if below:
            fallen = product(A, band.completions, completions, self._lifted)
            ends[..., -lowest:, top:lifting] += fallen[..., below:]
            ends[..., -lowest:, -below:] = fallen[..., :below]
        return ends

    def _eliminate_band(self, band: Band, rewards: Array, sparse: int | None, censored: bool) -> _Eliminated:
        """Reduce a band to its embedded chain at arrivals, row by row if ``sparse`` is its one level.

        If every gap starts in phase 0, the chain may be ``censored`` to that phase, which saves an inverse.
        """
        A, servers, top = self.A, self._servers, band.starts.shape[-2]
        lifting = top + rewards.shape[-1]
        moves, completions = (None, None) if sparse is None else servers.entries(sparse)[:2]
        starts = servers.entries(sparse - 1)[2] if sparse else None
        joins = Joins(A, band.arriving[..., top:, :], self.starts, starts, servers.starts_in_order)
        between = Between(A, self._arrivals, self._rates, band, servers)
        ends = self._ends(band, rewards, completions)
        if len(ends) > censored:
            ends = between.before(ends, moves, int(censored))
        returns, lifted, visits = ends[int(censored) :, ..., lifting:], ends[..., :top, :lifting], None
        if censored:
            chain = band.moves  # ``between`` has made its inverses, and needs the moves no more
            joins.add_after(chain, ends[0, :, lifting:])
            visits = A.mean_times(chain, A.row_sums(ends[0, :, :top]))
            onward = A.matmul(visits, ends[0, :, :lifting])
            if returns.size:
                lifted[1:] += A.matmul(returns[:, :top], joins.before(onward))
            if len(lifted) > 1:
                lifted[0] = onward[:top]
            else:
                lifted = onward[None, :top]
        elif returns.size:
            chain = joins.before(self._arrivals.starting(ends, self._rates))
            visits = A.mean_times(chain[..., lifting:], A.row_sums(chain[..., :top]))
            lifted += A.matmul(returns[..., :top, :], A.matmul(visits, chain[..., :lifting]))
        self._lifted = lifted
        if A.hardware:
            self._unity.append(A.row_sums(lifted[0, ..., :top]))
        return _Eliminated(band.completions, between, joins, returns, visits)

    def less_returned(self, A: Arithmetic, entering: Array, returned: Array) -> Array:
        assert self.starts is not None
        if not self._servers.starts_in_order:
            return entering - A.matmul(returned, A.convert(self.starts))
        found = entering.copy("K")
        found[..., : returned.shape[-1]] -= returned
        return found

    def descend(self, top: Array) -> list[Array]:
        A, found, falling = self.A, [top], self.top
        for completions, between, joins, returns, visits in reversed(self._eliminated):
            inflow = A.zeros((*top.shape[:-1], returns.shape[-2]))
            inflow[..., : falling.shape[-1]] = A.matmul(found[-1][..., -falling.shape[-2] :], falling)
            first, falling = len(top) - len(returns), completions
            if visits is not None and first:
                if returns.size:
                    joins.add_after(inflow[0], A.matmul(inflow[1:], returns).sum(0))
                inflow[0] = A.matmul(inflow[0], visits)
            elif visits is not None:
                restarts = A.zeros(inflow.shape[1:])
                joins.add_after(restarts, A.matmul(A.matmul(inflow, returns).sum(0), visits))
                for phase, slot in self._arrivals.pattern.starts:
                    inflow[phase] += self._rates[slot] * restarts
            found.append(between.after(inflow, first))
        return found[:0:-1]
