"""The levels of a room in float64, for one model or all points of a sweep, with only positive numbers added.

The levels where jobs wait are joined into bands of 2, 4, 8, ... levels. The bands and the other levels are
eliminated from the top down, and the flows across the cuts are then found from the bottom up.

The doubling stops once the state in which a band is left no longer depends on that in which it was entered.
Between two such bands only the product form of the positive root sigma is left. So one level stands for all
those between them, however many they are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from numeric.batch_axis import Numbers
from numeric.mixtures.sums import running_products
from numeric.precision.arithmetic import FLOAT, Array
from numeric.separation.doubling import Passages, distance
from numeric.separation.factored.levels import Cuts, Placing, for_each, then_each
from numeric.separation.room.structure import Structure

_FEW = 3
"""So few levels are not worth a band."""

_TALLEST = 1 << 11
_MIXED = 2e-13
"""The relative distance from a matrix of rank one at which the doubling stops."""

_NEGLIGIBLE = -400
"""The binary exponent of a chance that changes no other. A smaller one only scales the flows above it."""

_RAREST = 1e-140
"""If a state has less than this share of its level, others may have underflowed."""


class Listing(NamedTuple):
    """The levels from the empty system up. The one at ``middle`` stands for ``repeats`` in a row.

    The weights are those of a room in which it stands for itself alone, and the largest is about 1.

    Attributes:
        times: The time in each level and arrival phase.
        jobs: The jobs that enter each level from below.
        ahead: Gives the same by the configuration that they find, for the levels where jobs wait.
        batch_rates: The rate of the arrivals in each phase.
        ends: The time with no jobs, and the jobs that are lost, each as a factor of a power of two.
        exponents: Those two powers.
        vector: The times in the middle level, by phase and configuration.
        log_sigma: The logarithm of the ratio from the middle level to the next.
        defect: The relative error that the middle level has from the other roots.
        error: The result is that of a chain whose rates are off by about this share.
    """

    times: Array
    jobs: Array
    ahead: Callable[[], Array]
    batch_rates: Array
    ends: Array
    exponents: Array
    middle: int
    repeats: int
    vector: Array
    log_sigma: Array
    defect: Array
    error: Array


def births_and_deaths(room: Structure, arrivals: Array, service: Array, rounding: Array) -> Listing:
    """List M/M/c/K, given its two rates as columns."""
    c, top = room.servers.count, min(room.capacity, room.servers.count + 2)
    ratios = arrivals / (service * np.clip(np.arange(top + 1), 1, c))
    factors, exponents = running_products(ratios)
    times, jobs = np.ldexp(factors, exponents), np.zeros(ratios.shape)
    jobs[..., 1:] = times[..., :-1] * arrivals
    factors[..., -1:] *= arrivals
    return Listing(
        times[..., None],
        jobs,
        lambda: jobs[..., c + 1 :, None],
        arrivals,
        factors[..., ::top],
        exponents[..., ::top],
        top - 1,
        room.capacity - top + 1,
        np.ones((1, 1)),
        np.log(ratios[..., -1:]),
        0 * rounding,
        4 * rounding + 0 * ratios[..., :1],
    )


class _Band(NamedTuple):
    """``passages.rise`` and ``fall`` have yet to be multiplied by 2**``up`` and 2**``down``."""

    passages: Passages
    up: Array
    down: Array

    @property
    def unmixed(self) -> Array:
        """The relative distance of ``rise`` and ``fall`` from matrices of rank one."""
        found = []
        for x in (self.passages.rise, self.passages.fall):
            rows = x.sum(-1, keepdims=True)
            found.append(distance(FLOAT, x, rows * (x.sum(-2, keepdims=True) / rows.sum(-2, keepdims=True))))
        return np.maximum(*found)


class _Step(NamedTuple):
    """Takes the flow into a band to the flows across its top, up and down, but for the factor 2**``gain``."""

    rising: Array
    falling: Array
    gain: Array


def _scaled(passages: Passages, up: Array | int = 0, down: Array | int = 0) -> _Band:
    rise, back_down, back_up, fall = passages
    more, fewer = (np.frexp(x.max((-2, -1), keepdims=True))[1] for x in (rise, fall))
    scaled = Passages(rise * np.exp2(-1.0 * more), back_down, back_up, fall * np.exp2(-1.0 * fewer))
    return _Band(scaled, up + more.astype(np.int64), down + fewer.astype(np.int64))


class Bands(Cuts):
    """The elimination of one room. Flows are rows, and within a cut the kind or the phase changes slowest."""

    def __init__(self, room: Structure, numbers: Numbers) -> None:
        super().__init__(Placing(room.queue), room.servers, numbers)
        self._room, self._batch = room, self.batch_rates.shape[:-1]
        self._bands: list[_Band] = []
        self._middles: list[Array] = []
        """Take the flows into a band, from below and above, to those across its middle, up and down."""

    def _double(self) -> None:
        (rise, back_down, back_up, fall), up, down = self._bands[-1]
        rises, falls = np.exp2(up), np.exp2(down)
        onward, size = back_down @ fall, rise.shape[-1]
        exits = rises[..., 0] * FLOAT.row_sums(rise) + falls[..., 0] * FLOAT.row_sums(onward)
        visits = self._checked_times(back_down @ back_up, exits)
        crossing = np.concatenate([rise, fall @ back_up], -2) @ visits
        upwards, downwards, both = crossing @ rise, crossing @ onward, rises * falls
        doubled = Passages(
            upwards[..., :size, :],
            back_down + both * downwards[..., :size, :],
            back_up + both * upwards[..., size:, :],
            fall @ fall + downwards[..., size:, :],
        )
        self._bands.append(_scaled(doubled, 2 * up, 2 * down))
        crossing[..., :size, :] *= rises
        crossing[..., size:, :] *= falls
        self._middles.append(crossing)

    def _pieces(self, count: int) -> tuple[list[int], Array]:
        """Cut so many levels into bands. Return the binary logarithm of each height, and the ``defect``."""
        if count <= _FEW:
            return [], np.zeros(1)
        self._entered = self._entering()
        self._bands.append(_scaled(self._through(*self._entered)))
        while (height := 1 << len(self._middles)) * 2 <= count:
            if height >= 8 and count > 2 * height + 1:
                defect = self._bands[-1].unmixed
                if not (defect > _MIXED).any() or height == _TALLEST:
                    return [len(self._middles), 0, len(self._middles)], defect[..., None]
            self._double()
        return [bit for bit in reversed(range(count.bit_length())) if count >> bit & 1], np.zeros(1)

    def _under(self, band: _Band, back: Array) -> tuple[Array, _Step]:
        """Put a band under the levels from which the chain comes ``back``. Return the same for them all."""
        (rise, back_down, back_up, fall), up, down = band
        excess = np.maximum(_NEGLIGIBLE - down, 0)
        fall = fall * np.exp2(down + excess)
        if rise.shape[-1] < fall.shape[-1]:  # the visits are counted on the side with fewer states
            falling = rise @ self._checked_times(back @ back_up, FLOAT.row_sums(back @ fall)) @ back
        else:
            falling = rise @ back @ self._checked_times(back_up @ back, FLOAT.row_sums(fall))
        rising = rise * np.exp2(-excess) + falling @ back_up
        return back_down + np.exp2(up) * (falling @ fall), _Step(rising, falling, (up + excess)[..., 0, 0])

    def _inside(self, heights: list[int], flows: list[Array]) -> Array:
        """Return the flows into each level of some bands, from below and above, given the bands' own."""
        found = flows[0][..., :0, :]
        for bit in reversed(range(heights[0] + 1)):
            if found.size:
                (_, back_down, _, fall), _, down = self._bands[bit]
                size, upwards = back_down.shape[-2], found @ self._middles[bit]
                downwards = upwards @ back_down + (found[..., size:] @ fall) * np.exp2(down)
                found = np.repeat(found, 2, -2)
                found[..., 1::2, :size], found[..., ::2, size:] = upwards, downwards
            if more := [flow for height, flow in zip(heights, flows, strict=True) if height == bit]:
                found = np.concatenate([found, *more], -2)
        return found

    def _descend(
        self, heights: list[int]
    ) -> tuple[list[Array], list[_Step], list[tuple[Array, Array]], Array]:
        """Eliminate all levels but the lowest, from the top down, and return each list from the bottom up.

        The results are the times in the levels above the bands, for each job that enters; the steps through
        the bands; the starts and the times of the levels below them; and the times with no jobs.
        """
        c, size, resting = self._room.servers.count, self.busy.moves.shape[-1], self._resting
        for _ in range(self._room.queue.reach - 1):  # the rest of a batch is lost too
            resting = self._resting + self._next_job @ resting
        back = (resting[..., None, :, None] * FLOAT.eye(size)[:, None]).reshape(
            *self._batch, -1, resting.shape[-1] * size
        )
        upper, steps, lower, level = [], [], [], self.busy
        for _ in range(1 if heights else self._room.capacity - c):
            upper.append(self._times(level, back))
            back = then_each(upper[-1], self.completions)
            for height in reversed(heights):
                back, step = self._under(self._bands[height], back)
                steps.append(step)
            back = then_each(back, self.restarts)
        for busy in reversed(range(c)):
            below = self.one_idle if level is self.busy else self.blocks(busy)
            lower.append((below.starts, self._times(level, back)))
            back, level = then_each(for_each(*lower[-1]), level.completions), below
        return upper[::-1], steps[::-1], lower[::-1], self._when_empty(back)

    def _cross(self, jobs: Array) -> Array:
        """Note the size of the flow across the next cut, and return it as a row that sums to 1."""
        flow = jobs.reshape(*self._batch, 1, -1)
        self._shares.append(flow.sum(-1))
        return flow / self._shares[-1][..., None]

    def _visit(self, flow: Array, stay: Array) -> Array:
        """Note the times in the next level, and return the jobs that cross the cut above it."""
        self._visits.append((flow @ stay).reshape(*self.batch_rates.shape, -1))
        jobs = self._arriving.mT @ self._visits[-1]
        return jobs + self._next_job.mT @ flow.reshape(jobs.shape) if self._in_batches else jobs

    def _ends(self, jobs: Array) -> Array:
        """Return the time with no jobs, and the jobs that are lost, given those that cross the top."""
        lost = jobs = jobs.sum(-1, keepdims=True)
        for _ in range(self._room.queue.reach - 1):
            lost = jobs + self._next_job.mT @ lost
        found = np.concatenate([self._visits[0].sum(-2), lost.sum(-2)], -1)
        times = np.concatenate([x.reshape(*self._batch, -1) for x in self._visits], -1)
        return np.where(times.min(-1, keepdims=True) > _RAREST * times.max(-1, keepdims=True), found, np.nan)

    def listing(self) -> Listing:
        """Solve the room."""
        first, between = self._room.servers.count + 1, self._room.capacity - self._room.servers.count - 1
        heights, defect = self._pieces(between)
        upper, steps, lower, empty = self._descend(heights)
        self._shares, self._visits = [np.ones((*self._batch, 1))], [empty]
        jobs, stop, bands, waiting = self._arriving.mT @ empty, first + len(steps), [], []
        gains = np.zeros((*self._batch, stop + len(upper)), np.int64)
        for starts, stay in lower:
            jobs = self._visit(self._cross(jobs @ starts), stay)
        for place, (rising, falling, gain) in enumerate(steps, start=first + 1):
            flow = self._cross(jobs)
            jobs, gains[..., place] = flow @ rising, gain
            bands.append((flow, flow @ falling / jobs.sum(-1, keepdims=True)))
        for stay in upper:
            waiting.append(self._cross(jobs))
            jobs = self._visit(waiting[-1], stay)
        shares = np.concatenate(self._shares, -1)
        factors, exponents = running_products(np.where(shares > _RAREST, shares, np.nan), gains)
        weights = np.ldexp(factors, exponents)[..., None]
        # Above the level with all servers busy: the flow into each level from below, and its times.
        flows = [flow * weights[..., place, None, :] for place, flow in enumerate(waiting, start=stop)]
        visits = np.concatenate([x.sum(-1)[..., None, :] for x in self._visits], -2)
        times = [
            visits[..., :first, :] * weights[..., :first, :],
            visits[..., first:, :] * weights[..., stop:, :],
        ]
        middle, repeats, vector, log_sigma = 0, 1, empty, defect
        if bands:
            into = [
                np.concatenate([up * weights[..., j, None, :], down * weights[..., j + 1, None, :]], -1)
                for j, (up, down) in enumerate(bands, start=first)
            ]
            inner, stay = self._inside(heights, into), np.concatenate(self._entered, -2)
            if (repeats := between - inner.shape[-2] + 1) > 1:
                half, log_sigma = 1 << heights[0], np.log(np.ldexp(shares, gains)[..., first + 2, None])
                middle, inner = first + half, inner[..., np.r_[:half, -1, half : 2 * half], :]
                vector = np.concatenate([bands[1][0], bands[1][1] * np.exp(log_sigma[..., None])], -1) @ stay
            times.insert(1, inner @ FLOAT.row_sums(stay.reshape(*stay.shape[:-1], empty.shape[-2], -1)))
            flows.insert(0, inner[..., : waiting[0].shape[-1]])
        entering = [0 * weights[..., :1, 0], weights[..., 1:first, 0], *(flow.sum(-1) for flow in flows)]
        size, last = self.busy.moves.shape[-1], shares.shape[-1] - 1

        def ahead() -> Array:
            rows = np.concatenate(flows, -2)
            return rows.reshape(*rows.shape[:-1], -1, size).sum(-2)

        return Listing(
            np.concatenate(times, -2),
            np.concatenate(entering, -1),
            ahead,
            self.batch_rates,
            self._ends(jobs) * factors[..., ::last],
            exponents[..., ::last],
            middle,
            repeats,
            vector,
            log_sigma,
            defect,
            self.measured_error()[..., None],
        )
