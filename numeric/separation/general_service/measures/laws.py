"""The laws of the times and of the counts at all points of a sweep, by Fourier series in float64.

The series are those of ``general_service.inversion``, with a longer period in place of more bits. Their error
is about 1e-14 whatever the value is, so a probability below about 1e-3 is left to the single solve.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from derive.errors import UnsupportedError
from numeric.mixtures.laws import CountLaw, TimeLaw
from numeric.precision.adaptive import MARGIN
from numeric.precision.arithmetic import FLOAT, Array
from numeric.precision.arithmetic.batched import BATCHED
from numeric.separation.general_service.measures.transforms import Transform

_PERIODS, _NATS = 10, 30
"""The period is at least so many times the argument, and each later one is damped by exp(-_NATS)."""

_ALIASING = 1.01 * np.exp(-_NATS)
"""Since a tail falls, the later periods change it by at most this share."""

_FEWEST_TERMS, _MOST_TERMS, _BLOCK = 384, 6144, 32
_SETTLED = 2e-11
"""The relative doubt about a tail at which no more terms are taken."""

_FEW_KINKS = 7
_ENTRIES = 1 << 13
_FIRST, _ALL = slice(1), slice(None)


@lru_cache(maxsize=8)
def _line(size: int) -> Array:
    """Return the points s of a series, times its period. Half a step keeps them off any real root."""
    return _NATS + 2j * np.pi * (np.arange(size) + 0.5)


@lru_cache(maxsize=8)
def _windows(size: int) -> Array:
    """Return columns of weights: a window, that times the ``_line``, and its excess over a shorter window."""
    long, short = special.erfc(((np.arange(size) + 0.5) / size / np.array([[1], [0.75]]) - 0.5) * 11.8) / 2
    return np.stack([long, long * _line(size), long - short], -1)


def _in_parts(points: Array, size: int) -> Iterator[Array]:
    step = max(1, _ENTRIES // size)
    return (points[start : start + step] for start in range(0, len(points), step))


def _turns(shares: Array, size: int) -> Array:
    """Return exp(2 pi i k share) for k = 1/2, 3/2, .... The whole turns are taken off without a rounding."""
    first = shares.astype(np.float32).astype(float)
    near, far = (
        BATCHED.exp(2j * np.pi * (k * first % 1 + k * (shares - first)))
        for k in (np.arange(_BLOCK) + 0.5, np.arange(0, size, _BLOCK))
    )
    return (far[..., None] * near[..., None, :]).reshape(len(shares), size)


class InvertedTime(TimeLaw):
    """The wait or the sojourn, with one argument for each point. ``mean`` and ``at_zero`` give copies."""

    arithmetic, pointwise = FLOAT, True

    def __init__(self, transform: Transform, mean: Callable[[], Array], at_zero: Callable[[], Array]) -> None:
        self._transform, self._waits, self._mean, self._at_zero = transform, transform.waits, mean, at_zero
        self._unit, self._most_terms = self._waits.unit[0, :, 0], _MOST_TERMS
        self._t, self._tail, self._density, self._doubt, self._sizes = np.full((5, len(self._unit)), np.nan)
        """The last sums at each point in the units of ``Waits``, and their numbers of terms."""

    @cached_property
    def rough(self) -> TimeLaw | None:
        found = type(self)(self._transform, self._mean, self._at_zero)
        found._most_terms = _FEWEST_TERMS
        return found

    def _sums(self, copies: slice, points: Array, size: int) -> Array:
        """Return copies of the tail, of the density, and of the doubt about the tail."""
        t, windows = self._t[points, None], _windows(size)
        period = _PERIODS * np.exp2(np.ceil(2 * np.log2(t)) / 2)
        s = _line(size) * (1 / period)
        terms = self._transform.tail(copies, points, s, self._transform.service.on_lines(points, s))
        terms *= _turns(t / period, size)
        tail, slope, change = np.moveaxis(terms @ windows * (2 * np.exp(_NATS * t / period) / period), -1, 0)
        # Next to a kink the sums converge slowly, and the error is up to four times the change.
        doubt = 8 * np.abs(change) + 2 * _ALIASING * np.abs(tail) + MARGIN * FLOAT.eps
        return np.array([tail.real, -slope.real / period[:, 0], doubt])

    def _move(self, t: Array) -> None:
        """Sum the series wherever the time is a new one, with twice the terms until it has settled."""
        t = np.broadcast_to(t, (len(self._unit), 1))[:, 0] / self._unit
        moved, near, self._t = t != self._t, np.abs(t - self._t) < 1e-3 * t, t
        self._tail[moved] = self._density[moved] = self._doubt[moved] = np.nan
        points, size = np.flatnonzero(moved & (t > 1e-30) & (t < 1e30)), _FEWEST_TERMS
        needed = np.zeros(len(points))
        if self._most_terms > size:  # the middle of the window has to reach so far, with a period of 15 t
            needed = self._transform.highest_frequency(points, t[points], _NATS) * t[points] * (15 / np.pi)
            needed = np.fmax(needed, np.where(near, self._sizes, 0)[points])
        while size <= self._most_terms and len(points):
            for some in _in_parts(points[needed <= size], size):
                self._tail[some], self._density[some], self._doubt[some] = self._sums(_FIRST, some, size)[
                    :, 0
                ]
                self._sizes[some] = size
            going = (needed > size) | (self._doubt[points] > np.maximum(_SETTLED * self._tail[points], 1e-13))
            points, needed, size = points[going], needed[going], 2 * size

    def side_and_density(self, t: Array, lower: bool) -> tuple[Array, Array]:
        self._move(t)
        tail = self._tail[:, None].copy()
        if self._most_terms > _FEWEST_TERMS:  # NaN ends a search that could not succeed
            tail[self._doubt > 1e-8 * self._tail] = np.nan
        return 1 - tail if lower else tail, (self._density / self._unit)[:, None]

    def sf(self, t: Array) -> Array:
        """The copies differ from each other as their shortest series do."""
        if not t.any():
            return self._at_zero()[..., None]
        self._move(t)
        waits = self._waits
        found = self._tail[:, None] + np.zeros(waits.unit.shape)
        usable = self._doubt < 1e-8 * self._tail
        for some in _in_parts(np.flatnonzero(usable), 4 * _FEWEST_TERMS):
            sums = self._sums(_ALL, some, _FEWEST_TERMS)[0]
            found[:, some, 0] += sums - sums[0]
        errors = np.where(usable, self._doubt, np.nan)[:, None] / MARGIN
        errors = errors + 4 * waits.error * np.abs(self._t * self._density)[:, None]
        return waits.shaken(found, errors / FLOAT.eps)

    def pdf(self, t: Array) -> Array:
        """This is the slope for the last step to a quantile, and has no error estimate."""
        if t.ndim == 1:
            raise UnsupportedError("the later periods of a density have no bound")
        return self.side_and_density(t, lower=False)[1]

    def moment(self, order: int) -> Array:
        if order > 1:
            raise UnsupportedError("only the mean is found in floats")
        return self._mean()


class PoissonConstantTime(InvertedTime):
    """The wait in M/D/1, whose first kinks are too sharp for a Fourier series.

    Until they are smooth it has the finite sum of ``general_service.kinks``, here Erlang's formula. That
    cancels, so it is found in extended floats where there are any.
    """

    def _sums(self, copies: slice, points: Array, size: int) -> Array:
        load, early = self._waits.load[copies][:, points].astype(np.longdouble), self._t[points] < _FEW_KINKS
        n, t = np.arange(_FEW_KINKS), np.where(early, self._t[points], 0)[:, None].astype(np.longdouble)
        x, factor = load * (t - n), (1 - load) * (n <= t) / special.factorial(n)
        terms, lower = (factor * np.exp(x) * (-x) ** np.maximum(n - j, 0) for j in (0, 1))
        doubt = (1 + (np.abs(terms) * (4 + n + np.abs(x))).sum(-1)) * (4 * np.finfo(np.longdouble).eps)
        found = np.array([1 - terms.sum(-1), (load * (terms - n * lower)).sum(-1), doubt], float)
        if not early.all():
            found[..., ~early] = super()._sums(copies, points[~early], size)
        return found


class DelayedTime(TimeLaw):
    """A wait and a constant service time, whose copies are ``delay``."""

    arithmetic = FLOAT

    def __init__(self, wait: InvertedTime, delay: Array) -> None:
        self.delayed, self._wait, self._delay = (wait, delay), wait, delay[..., None]

    def sf(self, t: Array) -> Array:
        """The copies show the rounding of t less the delay. At the jump they have no value."""
        since = t - self._delay[0]
        later = np.where(since > 1e-9 * t, since, np.nan)
        found = self._wait.sf(later) + self._wait.pdf(later) * (self._delay - self._delay[0])
        return np.where(since < -1e-9 * t, 1, found)

    def pdf(self, t: Array) -> Array:
        raise UnsupportedError("the later periods of a density have no bound")

    def moment(self, order: int) -> Array:
        return self._wait.moment(order) + self._delay[..., 0]


class InvertedCount(CountLaw):
    """The number of jobs with Erlang gaps of k stages, given the ``transform`` of the sojourn's tail H.

    By the distributional form of Little's law, a departure leaves more than n jobs if (n + 1) k stages end
    within its sojourn. ``over_time``, the first gap has 1, ..., k stages with equal chances. The chances that
    more than j stages of rate v end have the generating function v H(v (1 - z)).
    """

    arithmetic, pointwise = FLOAT, True

    def __init__(self, transform: Transform, over_time: bool, mean: Callable[[], Array] | None) -> None:
        self._transform, self._waits, self._mean = transform, transform.waits, mean
        self._stages = np.arange(0 if over_time else transform.stages - 1, transform.stages)
        self._tables: dict[int, Array] = {}
        """For each point, those chances with their copies, as far as they have been needed."""

    def _tabulate(self, points: Array, size: int) -> None:
        transform, waits, kept = self._transform, self._waits, np.arange(size // _PERIODS + 1)
        gaps = -BATCHED.expm1(-(_NATS - 2j * np.pi * np.arange(size // 2 + 1)) / size)
        for some in _in_parts(points, 2 * size):
            rates = 1 / transform.mean[:, some]
            s = rates[0] * gaps
            terms = rates[0] * transform.tail(_ALL, some, s, transform.service.at(some, s))
            found = np.fft.irfft(terms.conj(), size)[..., kept] * np.exp(_NATS / size * kept)
            # All copies share the rate, and a tail at j moves by less than j + 1 times its error.
            errors = np.abs(rates / rates[0] - 1).max(0) * (kept + 1) + 2 * _ALIASING / MARGIN
            found = waits.shaken(found, 1 + np.abs(found[0]) * errors / FLOAT.eps)
            self._tables.update(zip(some.tolist(), found.swapaxes(0, 1), strict=True))

    def sf(self, n: Array) -> Array:
        copies, count, _ = self._waits.unit.shape
        places = (
            np.broadcast_to(n, (count, n.shape[-1]))[..., None] * float(self._transform.stages) + self._stages
        )
        last = places.max((1, 2))
        sizes = np.exp2(np.ceil(np.log2(np.maximum(_PERIODS * last, 64))))
        lacking = last >= [self._tables[j].shape[1] if j in self._tables else 0 for j in range(count)]
        for size in np.unique(sizes[lacking & (sizes <= 4 * _MOST_TERMS)]):
            self._tabulate(np.flatnonzero(lacking & (sizes == size)), int(size))
        found = np.full((copies, *places.shape), np.nan)
        for point in np.flatnonzero(sizes <= 4 * _MOST_TERMS).tolist():
            found[:, point] = self._tables[point][:, places[point].astype(int)]
        return found.mean(-1)

    def pmf(self, n: Array) -> Array:
        after = self.sf(n)
        return np.where(n > 0, self.sf(np.maximum(n - 1, 0)), 1) - after

    def moment(self, order: int) -> Array:
        if order > 1 or self._mean is None:
            raise UnsupportedError("only the mean over time is found in floats")
        return self._mean()
