"""The states with idle servers, eliminated from the bottom up in time linear in the arrival phases.

Every arrival restarts the arrival process. So all that the levels below matter for is, from each
state of level n, the mean time until an arrival first lifts the system above n, and the configuration
which that arrival finds. Only positive numbers are added here, apart from the pivots of small systems,
so each entry keeps its relative accuracy; ``defect`` measures what the pivots cost.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.phase_arrivals.arrivals import PhaseArrivals
from numeric.separation.phase_arrivals.servers import Band, Servers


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
        self, A: Arithmetic, arrivals: PhaseArrivals, rates: Sequence[Array], moves: Array, upper: bool
    ) -> None:
        self.A, self.pattern, self.rates = A, arrivals.pattern, rates
        eye = A.eye(moves.shape[-1])
        self.triangular = self.pattern.triangular
        if self.triangular:
            self.inverses = {
                slot: A.invert(rates[slot] * eye - moves, upper) for slot in set(self.pattern.totals)
            }
            return
        T = arrivals.generator[..., 0, :, :] if arrivals.generator.ndim > 2 else arrivals.generator
        ageing = T[..., :, None, :, None] * eye[:, None, :]
        both = ageing + A.eye(arrivals.phases)[:, None, :, None] * moves[..., None, :, None, :]
        self.inverse = A.invert(-both.reshape(*both.shape[:-4], *[arrivals.phases * len(eye)] * 2))

    def _at_once(self, inverse: Array, x: Array) -> Array:
        stacked = np.moveaxis(x, 0, -3)
        found = self.A.matmul(inverse, stacked.reshape(*stacked.shape[:-3], -1, stacked.shape[-1]))
        return np.moveaxis(found.reshape(stacked.shape), -3, 0)

    def before(self, x: Array) -> Array:
        """Multiply by the inverse from the left, overwriting ``x``."""
        if not self.triangular:
            return self._at_once(self.inverse, x)
        steps = list(self.pattern.steps)
        for phase in reversed(range(len(x))):
            right = x[phase]
            while steps and steps[-1][0] == phase:
                _, target, slot = steps.pop()
                right += self.rates[slot] * x[target]
            x[phase] = self.A.matmul(self.inverses[self.pattern.totals[phase]], right)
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
    """What ``descend`` needs of an eliminated band to find its probabilities."""

    band: Band
    between: _Between | None
    back: Array
    system: Array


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


class Elimination(Eliminates):
    """The elimination for phase-type arrivals."""

    def __init__(
        self,
        A: Arithmetic,
        arrivals: PhaseArrivals,
        servers: Servers,
        values: Array,
        bands: Sequence[range],
        keep: bool,
    ) -> None:
        self.A, self._arrivals, self._upper = A, arrivals, servers.triangular
        self._rates = [
            value[..., None] if isinstance(value, np.ndarray) else value for value in arrivals.values
        ]
        self._batch = max(
            [values.shape[:-1], *(getattr(value, "shape", ())[:-1] for value in arrivals.values)]
        )
        self._eliminated: list[_Eliminated] = []
        self._unity = []
        for levels in bands:
            eliminated = self._eliminate_band(servers.band(A, values, levels))
            if keep:
                self._eliminated.append(eliminated)
        self.top = servers.completions(A, values, servers.count)

    def _eliminate_band(self, band: Band) -> _Eliminated:
        A, pattern, rates = self.A, self._arrivals.pattern, self._rates
        size, top, lowest = band.moves.shape[-1], band.starts.shape[-2], band.completions.shape[-2]
        # The columns: time passing, an arrival that lifts, and an arrival that leaves one in the band.
        ends = A.zeros((len(pattern.totals), *self._batch, *band.arriving.shape[-2:]))
        for phase, slot in pattern.exits:
            np.multiply(rates[slot], band.arriving, out=ends[phase])
        ends[..., 0] = 1
        if self.starts is not None:
            below = A.matmul(band.completions, self.up)
            ends[..., -lowest:, 0] += below[..., 0]
            ends[..., -lowest:, -lowest:] += A.matmul(below[..., 1:], self.starts)
        if len(ends) == 1:  # Poisson arrivals have no phase to restart, so treat every move like an arrival
            between, first = None, ends[0]
            first[..., -size:] += band.moves
        else:
            between = _Between(A, self._arrivals, rates, band.moves, self._upper)
            ends = between.before(ends)
            first = self._arrivals.starting(ends, rates)
        if between and A.hardware and not (self._upper and between.triangular):  # else it had no pivots
            self._unity.append(first[..., 1:].sum(-1))
        # Rebuild the diagonal from the chance of leaving a state, so that nothing is subtracted.
        _diagonal(first[..., -size:])[...] = 0
        system = -first[..., -size:]
        _diagonal(system)[...] = first[..., 1:].sum(-1)
        lifting = first[..., :-size]
        lifted = A.matmul(A.invert(system), lifting) if A.hardware else A.solve(system, lifting)
        back = ends[..., -size:]
        self.up = (
            ends[..., :top, :-size] + A.matmul(back[..., :top, :], lifted)
            if between
            else lifted[None, ..., :top, :]
        )
        self.starts = band.starts
        if A.hardware:
            self._unity.append(lifted[..., 1:].sum(-1))
        return _Eliminated(band, between, back, system)

    def descend(self, top: Array) -> list[Array]:
        A, found, completions = self.A, [top], self.top
        for band, between, back, system in reversed(self._eliminated):
            inflow = A.zeros((*top.shape[:-1], system.shape[-1]))
            inflow[..., : completions.shape[-1]] = A.matmul(
                found[-1][..., -completions.shape[-2] :], completions
            )
            if between is None:
                found.append(A.matmul(inflow, A.invert(system)))
            else:
                returns = A.matmul(A.matmul(inflow, back).sum(0), A.invert(system))
                for phase, slot in self._arrivals.pattern.starts:
                    inflow[phase] += self._rates[slot] * returns
                found.append(between.after(inflow))
            completions = band.completions
        return found[:0:-1]
