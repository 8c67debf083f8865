"""The measures of a finite room from a ``Listing``. What that does not give raises ``Imprecise``."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import arb

from numeric.batch_axis import Numbers
from numeric.mixtures.laws import TimeLaw
from numeric.precision.arithmetic import FLOAT, Array, Flint, Imprecise
from numeric.separation.factored.laws import FACTORED, SAFETY, needs_roots
from numeric.separation.factored.levels import in_floats
from numeric.separation.factored.measures import own_service
from numeric.separation.room.bands import Bands, births_and_deaths
from numeric.separation.room.listed_laws import SMALLEST, ListedCount, ListedTime, RoomErrors, Weights
from numeric.separation.room.sigma import refined
from numeric.separation.room.structure import Structure
from numeric.steady_state import SteadyState, TermTable

LARGEST_CAPACITY = 2**50
_ROUGH = 4e-12
"""If the error of sigma, over all the levels, is more than this, a single solve finds it with more bits."""

_ENDS = ("prob_empty", "prob_loss")
WITHOUT_PLACES = ("prob_wait", "mean_wait", "mean_queue")
"""The measures that are 0 in a room without waiting places."""


class ListedSteadyState(SteadyState):
    """Results have the axes (copy, point of a sweep)."""

    arithmetic = FACTORED

    def __init__(self, room: Structure, numbers: Numbers) -> None:
        self._room, self._numbers, self._servers = room, numbers, room.servers.count
        if room.process.is_birth_and_death:
            rates = in_floats(numbers, [room.process.arrival_rate, *room.queue.services[0][0].exit_rates])
            rounding = np.array([FLOAT.eps / 2]) if numbers.error is None else numbers.error
            self._listing = listing = births_and_deaths(room, rates[..., :1], rates[..., 1:], rounding)
        else:
            self._listing = listing = Bands(room, numbers).listing()
        each, slope, self._fine_slope = listing.error, listing.log_sigma, None
        of_slope = each + listing.defect + FLOAT.eps * np.abs(slope)
        if not numbers.batch_axes and of_slope[0] * (listing.repeats - 1) > _ROUGH:
            with suppress(Imprecise):
                self._fine_slope = refined(room, slope[0], listing.vector)
                slope = np.array([float(self._fine_slope)])
                each, of_slope = each + np.abs(slope - listing.log_sigma), FLOAT.eps * np.abs(slope)
        self._slope, self._scales = slope, np.ones(listing.jobs.shape)
        if listing.repeats > 1:
            falling, span = -np.maximum(np.abs(slope), 1e-200), slope * (listing.repeats - 1)
            self._scales[..., : listing.middle] = np.exp(-np.maximum(span, 0))
            self._scales[..., listing.middle, None] = np.expm1(falling * listing.repeats) / np.expm1(falling)
            self._scales[..., listing.middle + 1 :] = np.exp(np.minimum(span, 0))
        self._time, self._jobs = self._weights(listing.times.sum(-1)), self._weights(listing.jobs)
        self._errors = RoomErrors(each, listing.jobs.shape[-1] + 4, listing.defect, of_slope, self._time)

    def _weights(self, values: Array) -> Weights:
        return Weights(values * self._scales, self._listing.middle, self._listing.repeats, self._slope)

    @cached_property
    def _measures(self) -> dict[str, Array]:
        """The measures with a last axis of one, and the ends of the room without their powers."""
        c, time, jobs, listing = self._servers, self._time, self._jobs.values, self._listing
        total, waiting = time.values.sum(-1, keepdims=True), jobs[..., c + 1 :].sum(-1, keepdims=True)
        admitted = waiting + jobs[..., : c + 1].sum(-1, keepdims=True)
        queue = time.onward(c).power_sum(1)
        number = queue + time.values @ np.minimum(np.arange(jobs.shape[-1]), c)[:, None]
        offered = (
            admitted + np.ldexp(listing.ends[..., 1:], listing.exponents[..., 1:]) * self._scales[..., -1:]
        )
        return {
            "prob_empty": listing.ends[..., :1] / total,
            "prob_loss": listing.ends[..., 1:] / offered,
            "prob_wait": waiting / admitted,
            "mean_queue": queue / total,
            "mean_wait": queue / admitted,
            "mean_number": number / total,
            "mean_sojourn": number / admitted,
            "throughput": admitted / total,
        }

    def _is_rare(self, name: str) -> Array:
        """Say where an end of the room is that to which the series falls."""
        return self._slope > 0 if name == "prob_empty" else self._slope < 0

    def _with_error(self, name: str) -> tuple[Array, Array]:
        found, errors = self._measures[name], self._errors
        if name not in _ENDS:
            return np.where(found > SMALLEST, found, np.nan), 2 * errors.common
        place = -_ENDS.index(name)
        found = np.ldexp(found, self._listing.exponents[..., place, None]) * self._scales[..., place, None]
        return np.minimum(found, 1), np.where(self._is_rare(name), errors.far, errors.common)

    def _tiny(self, name: str, allowed: float) -> arb | None:
        """Return the chance of an end of the room with python-flint, if its error is allowed."""
        near, listing, errors = self._measures[name][0], self._listing, self._errors
        if not (
            near > 1e-250 and SAFETY * (errors.far if self._fine_slope is None else errors.common) <= allowed
        ):
            return None
        with Flint(256):
            slope = arb(self._slope[0]) if self._fine_slope is None else self._fine_slope
            far = (-abs(slope) * (listing.repeats - 1)).exp() if self._is_rare(name)[0] else 1
            return arb(near) * arb(2) ** int(listing.exponents[_ENDS.index(name)]) * far

    def measures(self, allowed: float) -> dict[str, float | arb]:
        """Return those measures of a single model whose relative error is allowed."""
        found: dict[str, float | arb] = {}
        if 2 * SAFETY * self._errors.common[0] <= allowed:
            bulk = ((name, x.item()) for name, x in self._measures.items() if name not in _ENDS)
            found |= {name: x for name, x in bulk if x > SMALLEST}
        for name in _ENDS:
            (chance,), (error,) = self._with_error(name)
            if chance > 1e-250 and SAFETY * error <= allowed:
                found[name] = float(chance)
            elif (tiny := self._tiny(name, allowed)) is not None:
                found[name] = tiny
        return found | dict.fromkeys(WITHOUT_PLACES if self._room.capacity == self._servers else (), 0.0)

    def _scalar(self, name: str) -> Array:
        return self._errors.copies(*self._with_error(name), 0)[..., 0]

    prob_empty = property(lambda self: self._scalar("prob_empty"))
    prob_loss = property(lambda self: self._scalar("prob_loss"))
    prob_wait = property(lambda self: self._scalar("prob_wait"))
    mean_queue = property(lambda self: self._scalar("mean_queue"))
    mean_wait = property(lambda self: self._scalar("mean_wait"))
    mean_number = property(lambda self: self._scalar("mean_number"))
    mean_sojourn = property(lambda self: self._scalar("mean_sojourn"))
    throughput = property(lambda self: self._scalar("throughput"))

    @property
    def load(self) -> Array:
        return self._errors.copies(in_floats(self._numbers, [self._room.process.load]), self._errors.each, 0)[
            ..., 0
        ]

    @property
    def arrival_rate(self) -> Array:
        needs_roots("the arrival rate")

    @cached_property
    def number(self) -> ListedCount:
        return ListedCount(self._errors, self._time)

    @cached_property
    def number_at_arrival(self) -> ListedCount:
        found = (self._listing.times * self._listing.batch_rates[..., None, :]).sum(-1)
        return ListedCount(self._errors, self._weights(found))

    @cached_property
    def number_at_departure(self) -> ListedCount:
        """Each cut is crossed down as often as up."""
        return ListedCount(self._errors, self._jobs.onward(1))

    def _in_line(self, service: tuple[Array, Array, Array] | None) -> TimeLaw:
        c, servers, jobs = self._servers, self._room.servers, self._jobs
        if self._room.capacity == c:
            needs_roots("a time in a loss system")
        chances = jobs.values / jobs.values.sum(-1, keepdims=True)
        values, rows = in_floats(self._numbers, servers.parameters), self._listing.ahead()
        busy, below = (servers.blocks(FLOAT, values, n) for n in (c, c - 1))
        return ListedTime(
            self._errors,
            replace(jobs, values=chances).onward(c + 1),
            rows / np.maximum(rows.sum(-1, keepdims=True), 1e-300),
            chances[..., : c + 1].sum(-1, keepdims=True),
            (busy.moves, busy.completions @ below.starts),
            service,
        )

    @cached_property
    def wait(self) -> TimeLaw:
        return self._in_line(None)

    @property
    def first_wait(self) -> TimeLaw:
        if self._room.queue.reach > 1:
            needs_roots("the wait of the first job in a batch")
        return self.wait

    @cached_property
    def sojourn(self) -> TimeLaw:
        return self._in_line(own_service(self._room.queue, self._numbers))

    def probabilities(self, states: Sequence[object]) -> Array:
        needs_roots("the probability of a state")

    @property
    def for_decay_rates(self) -> SteadyState:
        needs_roots("a decay rate")

    @property
    def terms(self) -> TermTable:
        needs_roots("a product form")
