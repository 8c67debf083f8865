"""The laws that follow from a ``Listing`` of a room. They add positive numbers only."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from numeric.mixtures.laws import CountLaw, TimeLaw
from numeric.precision.arithmetic import FLOAT, Array, Imprecise, Operand
from numeric.separation.factored.laws import FACTORED, LEFT_OUT, Errors, needs_roots, poisson_terms

SMALLEST = 1e-150
"""Underflow in the rarest levels may have changed a smaller result."""

_LONGEST_WALK, _MOST_PRODUCTS = 1200, 3e8
"""The limits on the mean number of uniformised steps, and on their products."""

_HIGHEST_MOMENT, _WIDEST_STEP = 8, 600

_MOST_LISTED = 5000
"""The most terms in the sum for a transform."""

_ENTRIES = 1 << 18


def at_places(table: Array, places: Array) -> Array:
    """Return entries along the last axis of a table, at places that may differ from point to point."""
    return table[..., places] if places.ndim == 1 else table[..., np.arange(len(places))[:, None], places]


def _power_sums(slope: Array, length: int, order: int) -> list[Array]:
    """Return the sums of k**j exp(slope k) over k < length, up to this order of j, over the largest exp."""
    up, down, count = np.maximum(slope, 0), np.minimum(slope, 0), 1
    one = sums = [1 + 0 * slope, *[0 * slope] * order]
    for bit in bin(length)[3:]:
        for high, more in [(sums, count), (one, 1)][: 1 + int(bit)]:
            lower, higher, shift = np.exp(-up * more), np.exp(down * count), np.float64(count)
            moved = (
                sum(math.comb(j, i) * shift ** (j - i) * high[i] for i in range(j + 1))
                for j in range(order + 1)
            )
            sums, count = [lower * a + higher * b for a, b in zip(sums, moved, strict=True)], count + more
    return sums


def _mean_of_uniform(x: Array) -> Array:
    """Return the mean of the density on [0, 1] that is in proportion to exp(x u)."""
    y = x * x
    series = 0.5 + x * (1 / 12 - y * (1 / 720 - y * (1 / 30240 - y / 1209600)))
    return np.where(y < 0.01, series, -1 / np.expm1(-x) - 1 / x)


@dataclass(frozen=True)
class Weights:
    """A weight for each of n = 0, 1, .... That at ``middle`` is the sum of ``repeats`` in a row.

    Those form a geometric series with the ratio exp(``slope``), which has a last axis of one.
    """

    values: Array
    middle: int
    repeats: int
    slope: Array

    def onward(self, first: int) -> Weights:
        """Return the weights from a place on, which is not past the middle."""
        return replace(self, values=self.values[..., first:], middle=max(self.middle - first, 0))

    def mirrored(self) -> Weights:
        """Return the weights in the opposite order."""
        return Weights(
            self.values[..., ::-1], self.values.shape[-1] - 1 - self.middle, self.repeats, -self.slope
        )

    @property
    def highest(self) -> int:
        """The last n."""
        return int(self.values.shape[-1]) + self.repeats - 2

    def power_sum(self, order: int) -> Array:
        """Return the sum of n**order times the weights, in a last axis of one."""
        n = np.arange(self.values.shape[-1], dtype=float)
        if self.repeats == 1:
            return self.values @ n[:, None] ** order
        n[self.middle + 1 :] += self.repeats - 1
        if order == 1:
            more = self.repeats * _mean_of_uniform(self.repeats * self.slope) - _mean_of_uniform(self.slope)
        else:
            sums = _power_sums(self.slope, self.repeats, order)
            terms = (
                math.comb(order, j) * n[self.middle] ** (order - j) * sums[j] for j in range(1, order + 1)
            )
            more = sum(terms) / sums[0]
        return self.values @ n[:, None] ** order + self.values[..., self.middle, None] * more

    def split(self, n: Array) -> tuple[Array, Array]:
        """Return the place of each n among the ``values``, and its place in the series."""
        k = np.clip(n - self.middle, 0, self.repeats - 1)
        return n - k, k

    def share(self, first: Array | int, count: Array | int) -> Array:
        """Return the part of the series that so many terms have, from the ``first`` on."""
        x = -np.maximum(np.abs(self.slope), 1e-200)
        far = np.where(self.slope > 0, self.repeats - first - count, first)
        return np.exp(x * far) * np.expm1(x * count) / np.expm1(x * self.repeats)

    def at(self, n: Array) -> Array:
        """Return the weights of single places."""
        places, k = self.split(n)
        return at_places(self.values, places) * np.where(places == self.middle, self.share(k, 1), 1)

    @cached_property
    def _before(self) -> Array:
        return np.concatenate([0 * self.values[..., :1], self.values[..., :-1].cumsum(-1)], -1)

    def up_to(self, n: Array) -> Array:
        """Return the sums of the weights up to some places."""
        places, k = self.split(n)
        own = at_places(self.values, places) * np.where(places == self.middle, self.share(0, k + 1), 1)
        return at_places(self._before, places) + own


class RoomErrors(Errors):
    """Adds the error ``of_slope``, which counts once for each term of the series before a result's own."""

    def __init__(self, each: Array, levels: int, defect: Array, of_slope: Array, series: Weights) -> None:
        super().__init__(each, defect / each, levels)
        self._of_slope, self._slope, self._repeats = of_slope, np.abs(series.slope), series.repeats - 1
        self.far = self.common + of_slope * self._repeats
        """The error of a result from the end of the room that is seldom reached."""
        if self._repeats:
            self.common = self.common + of_slope * np.minimum(self._repeats, 2 / self._slope)

    def of_chance(self, x: Array) -> Array:
        """Return the error of a chance. The smaller it is, the further along the series it may come from."""
        if not self._repeats:
            return self.common
        return self.common + self._of_slope * np.fmin(self._repeats, -np.log(x) / self._slope)

    def chance(self, x: Array, more: Operand, draw: int) -> Array:
        """Return the copies of a chance, which a rounding may have taken past 1."""
        x = np.where(x > SMALLEST, np.where(np.abs(x - 1) < self.common, np.minimum(x, 1), x), np.nan)
        return self.copies(x, self.of_chance(x) + more, draw)


class ListedCount(CountLaw):
    """A law in proportion to some weights."""

    arithmetic, pointwise = FACTORED, True
    highest: int

    def __init__(self, errors: RoomErrors, weights: Weights) -> None:
        self._errors, self.highest = errors, weights.highest
        self._chances = replace(weights, values=weights.values / weights.values.sum(-1, keepdims=True))

    def _within(self, n: Array) -> Array:
        return np.minimum(n, self.highest).astype(np.int64)

    def pmf(self, n: Array) -> Array:
        return self._errors.chance(self._chances.at(self._within(n)), 0, 1) * (n <= self.highest).astype(bool)

    @cached_property
    def _mirrored(self) -> Weights:
        return self._chances.mirrored()

    def sf(self, n: Array) -> Array:
        free = self.highest - 1 - self._within(n)
        return np.where(free < 0, 0, self._errors.chance(self._mirrored.up_to(np.maximum(free, 0)), 0, 2))

    def cdf(self, n: Array) -> Array:
        n = self._within(n)
        return np.where(n == self.highest, 1, self._errors.chance(self._chances.up_to(n), 0, 3))

    def moment(self, order: int) -> Array:
        found, errors = self._chances.power_sum(order), self._errors
        # What has underflowed must stay negligible when it is multiplied by the power.
        safe = np.log(found) > math.log(SMALLEST) + order * math.log(self.highest + 1)
        return errors.copies(np.where(safe, found, np.nan), errors.common * (1 + order), 4)[..., 0]

    def variance(self) -> Array:
        """Where the room is mostly full, the free places are counted."""
        (mean, second), (free, other) = (
            (x.power_sum(1), x.power_sum(2)) for x in (self._chances, self._mirrored)
        )
        mean, second = np.where(free < mean, free, mean), np.where(free < mean, other, second)
        found = np.where(second > SMALLEST * (self.highest + 1) ** 2, second - mean**2, np.nan)
        # An error in the chances moves the variance by as much. Only the last subtraction cancels.
        rounding = FLOAT.eps * (4 + math.log2(self._chances.repeats)) * second / np.abs(found)
        return self._errors.copies(found, 3 * self._errors.common + 4 * rounding, 5)[..., 0]

    def pgf(self, z: Array) -> Array:
        """A sweep, whose z is real, has it between 0 and 1."""
        if self._errors.each.ndim == 1 or not 0 < z[0] < 1 or self.highest > _MOST_LISTED:
            needs_roots("a generating function")
        n = np.arange(self.highest + 1)
        powers = z[0] ** n
        found = self._chances.at(n) @ np.stack([powers, n * powers], -1)
        return self._errors.chance(found[..., :1], FLOAT.eps * (4 + found[..., 1:] / found[..., :1]), 9)

    @cached_property
    def decay_rate(self) -> None:
        return None


class ListedTime(TimeLaw):
    """The wait, or with a ``service`` the sojourn, by uniformisation from its end backwards.

    That depends on the servers alone, so the points of a sweep over the arrivals share it.

    Args:
        errors: Those of the chances.
        waiting: The chances of the numbers of jobs that wait ahead.
        found: For each of their ``values``, the law of the configuration.
        atom: The chance of no wait.
        servers: The moves of the busy servers, with the rates out, and the rates at which the line moves up.
        service: The starting chances of the job's own service, as a row, its sub-generator and its exits.
    """

    arithmetic, pointwise = FACTORED, True

    def __init__(
        self,
        errors: RoomErrors,
        waiting: Weights,
        found: Array,
        atom: Array,
        servers: tuple[Array, Array],
        service: tuple[Array, Array, Array] | None = None,
    ) -> None:
        self._errors, self._waiting, self._found, self._atom = errors, waiting, found, atom
        (self._moves, self._restarts), self._service = servers, service
        self._speed = -np.einsum("...ii->...i", self._moves).min(-1, keepdims=True)
        self._walked = np.zeros((0, 2))

    def _ahead(self, count: int) -> Array:
        """Return the chances of the first places, by configuration, in one row."""
        n = np.arange(count)
        rows = self._found[..., self._waiting.split(n)[0], :] * self._waiting.at(n)[..., None]
        return rows.reshape(*rows.shape[:-2], 1, -1)

    def _steps(self, places: int) -> Iterator[Array]:
        """Yield the chance that the time lasts, and the rate at which it ends, after 0, 1, ... steps.

        The axes are (..., those two, place, configuration). The first place is for a job in service.
        """
        *batch, size, _ = self._moves.shape
        speed, service = self._speed[..., None], self._service
        both = np.concatenate([FLOAT.eye(size) + self._moves / speed, self._restarts / speed], -2).mT
        state = np.zeros((*batch, 2, 1 + places, size))
        state[..., 0, 1:, :] = 1
        if service:
            starts, moves, exits = service
            own, step = np.concatenate([1 + 0 * exits, exits], -1), FLOAT.eye(moves.shape[-1]) + moves / speed
        else:
            state[..., 1, 1, :] = self._restarts.sum(-1)
        while True:
            if service:
                state[..., 0, :], own = (starts @ own).mT, step @ own
            yield state
            moved = (state.reshape(*batch, -1, size) @ both).reshape(*state.shape[:-1], -1)
            state = np.zeros(state.shape)
            np.add(moved[..., 1:, :size], moved[..., :-1, size:], out=state[..., 1:, :])

    def _walk(self, wanted: int) -> Array:
        """Return the tail and the density after each of so many steps, with the axes (..., step, those)."""
        if self._walked.shape[-2] < wanted:
            size, length = self._moves.shape[-1], self._waiting.highest + 1
            count = wanted + wanted // 4 if len(self._walked) else wanted  # a search may ask for yet more
            if count * (places := min(count, length)) * size**2 > _MOST_PRODUCTS:
                raise Imprecise("the time is too long for uniformisation")
            at_once = np.concatenate([self._atom, np.zeros((*self._atom.shape[:-1], size - 1))], -1)
            row, steps = np.concatenate([at_once[..., None, :], self._ahead(places)], -1), self._steps(places)
            block, parts = max(1, _ENTRIES * size // (2 * (1 + places) * self._moves.size)), []
            for done in range(0, count, block):
                states = np.concatenate([next(steps) for _ in range(min(block, count - done))], -3)
                states = states.reshape(*states.shape[:-2], -1).mT
                parts.append(row[..., 0, :] @ states if states.ndim == 2 else (row @ states)[..., 0, :])
            self._walked = np.concatenate(parts, -1).reshape(*row.shape[:-2], -1, 2)
            if places < length:  # a job further back than the number of steps cannot leave
                self._walked[..., 0] += self._waiting.mirrored().up_to(np.array([length - 1 - places]))
        return self._walked[..., :wanted, :]

    def _at(self, t: Array) -> tuple[Array, Array, Array, Array]:
        """Return the tail, the distribution function, the density, and the error that the steps add."""
        means = t * self._speed
        known = (means >= 0) & (means <= _LONGEST_WALK)
        if not known.any():
            raise Imprecise("the time is too long for uniformisation")
        means = np.where(known, means, 0)
        count = poisson_terms(means.max())
        if means.size * count > 16 * _ENTRIES:
            raise Imprecise("there are too many times for one table")
        walked, half = self._walk(count), np.exp(-means / 2)[..., None]
        chances = means[..., None] / np.arange(count)
        chances[..., :1] = half
        gone = np.zeros((*walked.shape[:-1], 1))
        gone[..., 1:, :] = walked[..., :-1, 1:].cumsum(-2) / self._speed[..., None]
        found = (chances.cumprod(-1) * half) @ np.concatenate([walked, gone], -1)
        tail, density, ended = np.moveaxis(np.where(known[..., None], found, np.nan), -1, 0)
        ended = ended if self._service else ended + self._atom
        return tail, ended, density, 2 * self._errors.each * (1 + means)

    def side_and_density(self, t: Array, lower: bool) -> tuple[Array, Array]:
        tail, ended, density, _ = self._at(t)
        return ended if lower else tail, density

    def sf(self, t: Array) -> Array:
        tail, _, _, error = self._at(t)
        return self._errors.chance(tail, error, 6)

    def cdf(self, t: Array) -> Array:
        _, ended, _, error = self._at(t)
        return self._errors.chance(ended, error + LEFT_OUT / ended, 7)

    def pdf(self, t: Array) -> Array:
        tail, _, density, error = self._at(t)
        chance = density / self._speed
        return self._errors.chance(chance, error + LEFT_OUT * tail / chance, 8) * self._speed

    def _along_the_series(self, step: Array, column: Array) -> tuple[Array, Array]:
        """Return the mean of step**k column over the terms k of the series, and that column past them all.

        Each diagonal block of a power is kept stochastic, so that a high power loses no digits. They are
        equal but for their roundings, which depend on a block's place in the product.
        """
        slope, size = self._waiting.slope[..., None], self._moves.shape[-1]
        on_diagonal = np.eye(step.shape[-1] // size).repeat(size, 0).repeat(size, 1)
        up, down, count, power, total, weight = (
            np.maximum(slope, 0),
            np.minimum(slope, 0),
            1,
            step,
            column,
            1 + 0 * slope,
        )
        for bit in bin(self._waiting.repeats)[3:]:
            for more, (matrix, part, share) in [(count, (power, total, weight)), (1, (step, column, 1))][
                : 1 + int(bit)
            ]:
                lower, higher, count = np.exp(-up * more), np.exp(down * count), count + more
                total, weight = lower * total + higher * (power @ part), lower * weight + higher * share
                power = power @ matrix
                power /= (power * on_diagonal).sum(-1, keepdims=True)
        return total / weight, power @ column

    def moment(self, order: int) -> Array:
        """Each place in the line multiplies the moments, each over its factorial, by one matrix."""
        (*batch, size, _), waiting = self._moves.shape, self._waiting
        if order > _HIGHEST_MOMENT or (order + 1) * size > _WIDEST_STEP:
            raise Imprecise("the moment is too high")
        times = FLOAT.mean_times(self._moves, self._restarts.sum(-1))
        own, step, block = (
            np.zeros((*batch, order + 1)),
            np.zeros((*batch, order + 1, size, order + 1, size)),
            self._restarts,
        )
        own[..., 0] = 1
        for j in range(order + 1):
            block = times @ block
            for i in range(j, order + 1):
                step[..., i, :, i - j, :] = block
        if self._service:
            row, moves, exits = self._service
            stay = FLOAT.mean_times(moves, exits[..., 0])
            for j in range(1, order + 1):
                own[..., j] = (row := row @ stay).sum((-2, -1))
        step, column, parts = (
            step.reshape(*batch, (order + 1) * size, -1),
            np.repeat(own, size, -1)[..., None],
            [],
        )
        column = step @ column
        for place in range(waiting.values.shape[-1]):
            in_series = place == waiting.middle and waiting.repeats > 1
            part, column = self._along_the_series(step, column) if in_series else (column, step @ column)
            parts.append(part[..., -size:, :].mT)
        moments = np.concatenate(np.broadcast_arrays(*parts), -2)
        found = ((self._found * moments).sum(-1) * waiting.values).sum(-1, keepdims=True) + self._atom * own[
            ..., -1:
        ]
        found = np.where(found > SMALLEST * moments[..., -1, :].max(-1, keepdims=True), found, np.nan)
        errors, roundings = self._errors, len(parts) + order * (24 + 2 * waiting.repeats.bit_length())
        error = errors.common * (1 + order) + errors.each * roundings
        return errors.copies(found * math.factorial(order), error, 8 + order)[..., 0]

    def transform(self, s: Array) -> Array:
        """A sweep, whose s is real, has it above 0: the chance that an event of that rate comes later."""
        places, size = self._waiting.highest + 1, self._moves.shape[-1]
        if self._errors.each.ndim == 1 or not s[0] > 0 or places * size > _MOST_LISTED:
            needs_roots("a transform")
        step = FLOAT.mean_times(self._moves, self._restarts.sum(-1) + s[0]) @ self._restarts
        columns = [step.sum(-1, keepdims=True)]
        while len(columns) < places:
            columns.append(step @ columns[-1])
        found = (self._ahead(places) @ np.concatenate(columns, -2))[..., 0] + self._atom
        if self._service:
            starts, moves, exits = self._service
            found = found * (starts @ FLOAT.mean_times(moves, exits[..., 0] + s[0]) @ exits)[..., 0]
        return self._errors.chance(found, 2 * self._errors.each * (1 + places), 9)

    @cached_property
    def decay_rate(self) -> Array | None:
        needs_roots("a decay rate")
