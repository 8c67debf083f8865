"""The states with idle servers, eliminated from the bottom up when an arrival does not restart the phases.

All that the levels below matter for is, from each state of level n, the mean time until an arrival first
lifts the system above n, and the state in which that arrival leaves it. Only positive numbers are added here,
apart from the pivots of each inverse. Levels are always listed with the highest first.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.markovian.arrivals import MarkovianNumbers
from numeric.separation.phase_arrivals.elimination import Eliminates
from numeric.separation.phase_arrivals.servers import Band, Servers


class MarkovianElimination(Eliminates):
    """After the time, ``up`` has a column for each of the arrivals' sums and each configuration.

    ``time`` and ``landing`` are the same before those sums, with the first axes (phase, configuration).
    """

    def __init__(
        self,
        A: Arithmetic,
        arrivals: MarkovianNumbers,
        servers: Servers,
        values: Array,
        bands: Sequence[range],
        keep: bool,
    ) -> None:
        self.A, self.rates, self._unity = A, arrivals.rates, []
        self._kept: list[tuple[Array, Array]] = []
        self.top, k, reach = (
            servers.completions(A, values, servers.count),
            arrivals.phases,
            len(self.rates) - 1,
        )

        known = dict.fromkeys(range(servers.count, servers.count + reach), A.eye(len(self.top)))

        def starts(level: int) -> Array:
            if level not in known:
                known[level] = servers.blocks(A, values, level).starts
            return known[level]

        # From the top of a band: the time until the system is above it, and the chances of where it then is.
        time, landing = A.zeros((k, 0, 1)), A.zeros((k, 0, k, 0))
        for levels in bands:
            band = servers.band(A, values, levels)
            joins = self._joins(band, [starts(levels[-1] + jobs) for jobs in range(reach - 1, 0, -1)])
            times, time, landing = self._eliminate_band(band, joins, time, landing)
            if keep:
                self._kept.append((times, band.completions))
        self.time, self.landing = time, landing
        by_level = landing.reshape(-1, k * reach, len(self.top)).swapaxes(0, 1)
        summed = A.matmul(arrivals.sums.T, by_level.reshape(k * reach, -1)).reshape(
            -1, *time.shape[:2], len(self.top)
        )
        self.up = np.concatenate([time, *summed], -1)

    def _joins(self, band: Band, higher: Sequence[Array]) -> Array:
        """Return where 1, ..., K more jobs take each state of a band: to the K levels above it, or within it.

        ``higher`` has the chances of where one more job goes from each of the K - 1 levels above the band.
        """
        A, size, steps = self.A, len(band.moves), [*higher, band.starts]
        edges = list(accumulate((step.shape[1] for step in steps), initial=0))
        one = A.zeros((edges[-1] + size, edges[-1] + size))
        if band.arriving.size:
            one[-size:, -size:] = band.arriving
        for step, first, last in zip(steps, edges, edges[1:], strict=False):
            one[last : last + len(step), first:last] = step
        return np.array(list(accumulate([one] * len(higher), A.matmul, initial=one[-size:])))

    def _eliminate_band(
        self, band: Band, joins: Array, time: Array, landing: Array
    ) -> tuple[Array, Array, Array]:
        """Return the mean times in a band before it is left upwards, and its own time and landing."""
        A, silent, batches = self.A, self.rates[0], self.rates[1:]
        k, size, top, lowest = len(silent), len(band.moves), len(band.starts), len(band.completions)
        if len(batches) == 1:
            rates = batches[0, :, None, :, None] * joins[0, :, None]
        else:
            both = A.matmul(batches.reshape(len(batches), -1).T, joins.reshape(len(batches), -1))
            rates = both.reshape(k, k, size, -1).swapaxes(1, 2).copy()
        each = np.arange(-size, 0)
        rates[:, each, :, each] += silent
        for phase in range(k):
            rates[phase, :, phase, -size:] += band.moves
        passing = A.zeros((k, size, 1)) + 1
        if landing.size:
            passing[:, -lowest:] += A.matmul(band.completions, time)
            back = A.matmul(band.completions, landing.reshape(k, time.shape[1], -1))
            rates[:, -lowest:, :, -landing.shape[-1] :] += back.reshape(k, lowest, k, -1)
        lifting, system = rates[..., :-size].reshape(k * size, -1), -rates[..., -size:].reshape(k * size, -1)
        # Rebuild the diagonal from the rate of leaving a state, so that nothing is subtracted.
        diagonal, exits = np.einsum("ii->i", system), A.row_sums(lifting)
        diagonal[:] = A.ratio(0)
        diagonal[:] = exits - A.row_sums(system)
        times = A.invert(system)
        if A.hardware:
            self._unity.append(times @ exits)
        from_top = times.reshape(k, size, -1)[:, :top].reshape(k * top, -1)
        time = A.matmul(from_top, passing.reshape(-1, 1)).reshape(k, top, 1)
        return times, time, A.matmul(from_top, lifting).reshape(k, top, k, -1)

    def descend(self, top: Array) -> list[Array]:
        A, found, completions = self.A, [top], self.top
        for times, onward in reversed(self._kept):
            k, rows, _ = top.shape
            inflow = A.zeros((rows, k, len(times) // k))
            falling = A.matmul(found[-1][..., -len(completions) :], completions)
            inflow[..., : completions.shape[-1]] = falling.swapaxes(0, 1)
            found.append(A.matmul(inflow.reshape(rows, -1), times).reshape(inflow.shape).swapaxes(0, 1))
            completions = onward
        return found[:0:-1]
