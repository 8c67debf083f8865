"""The laws of the wait and of the sojourn in a finite room."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from derive.errors import TooLargeError
from numeric.mixtures.laws import TimeLaw
from numeric.mixtures.sums import poisson_sum
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise
from numeric.separation.room.contour import MOST_WORK, Method, by_contour
from numeric.separation.room.elimination import after, occupation
from numeric.separation.room.line import Line
from numeric.separation.room.sequences import Series

_WIDEST_SERIES = 3100


class NoWait(TimeLaw):
    """The wait in a room without waiting places."""

    is_zero = True

    def __init__(self, A: Arithmetic) -> None:
        self.arithmetic = A

    def sf(self, t: Array) -> Array:
        return self.arithmetic.zeros(len(t))

    pdf = sf

    def moment(self, order: int) -> Array:
        return self.arithmetic.ratio(0)

    def transform(self, s: Array) -> Array:
        return self.sf(s) + 1

    @cached_property
    def decay_rate(self) -> None:
        return None


class LineTime(TimeLaw):
    """The time until a job leaves a ``Line``, which is found when it is first needed."""

    def __init__(self, A: Arithmetic, find_line: Callable[[], Line], find_decay: Callable[[], Array]) -> None:
        self.arithmetic, self._find_line, self._find_decay = A, find_line, find_decay
        self._walked: dict[Method, Array] = {}
        self._integrated: dict[tuple[Method, object], Array] = {}

    @cached_property
    def _line(self) -> Line:
        return self._find_line()

    @cached_property
    def _speed(self) -> Array:
        return self.arithmetic.abs(self._line.front.diagonal()).max()

    @cached_property
    def decay_rate(self) -> Array:
        return self._find_decay()

    # Moments and transforms: each place in the line multiplies the transform by one matrix.

    def moment(self, order: int) -> Array:
        A, (ahead, restarts, front, exits, served, _) = self.arithmetic, self._line
        width, times = len(restarts), occupation(A, front, exits)
        if width * order > _WIDEST_SERIES:
            raise TooLargeError(f"with these servers, moments go up to order {_WIDEST_SERIES // width}")
        terms = [A.matmul(times[:width, :width], restarts)]
        for _ in range(order):
            terms.append(A.matmul(times[:width, :width], terms[-1]))
        first, *later = ahead.composed(Series(A, np.array(terms), stochastic=ahead.length > 1))
        row = np.concatenate([first, served])
        for term in later:
            row = after(A, row, times)
            row[:width] += term
        return A.within_range(row.sum()) * A.ratio(math.factorial(order))

    def transform(self, s: Array) -> Array:
        A, (ahead, restarts, front, exits, served, atom) = self.arithmetic, self._line
        width, found = len(restarts), []
        for point in s:
            system = A.perturb(point * A.eye(len(front)) - front)
            step = A.perturb(A.solve(system[:width, :width], restarts))
            row = np.concatenate([ahead.composed(Series(A, step[None], stochastic=False))[0], served])
            found.append(atom + (row * A.solve(system, exits[:, None])[:, 0]).sum())
        # A negative s would bring back what has underflowed.
        return np.array(found) + 0 * A.within_range(ahead.total.sum())

    # The distribution function.

    def sf(self, t: Array) -> Array:
        return self._at("sf", t)

    def cdf(self, t: Array) -> Array:
        return self._at("cdf", t)

    def pdf(self, t: Array) -> Array:
        return self._at("pdf", t)

    def _walk(self, steps: int) -> None:
        """Uniformise the line, and note what is left, what has left and what leaves after each step.

        A job further back than the number of steps cannot leave, so its place is not listed.
        """
        A, (ahead, restarts, front, exits, served, atom) = self.arithmetic, self._line
        width, places = len(restarts), min(steps, ahead.length)
        step, moves_up = A.midpoint(A.eye(len(front)) + front / self._speed), restarts / self._speed
        both = A.midpoint(np.concatenate([step[:width, :width], moves_up], 1))
        rows, beyond = ahead.at(np.arange(places)), ahead.onward(np.array([places])).sum()
        first, rows = np.concatenate([rows[0], served]), rows[1:]
        left, leaving = [], []
        for _ in range(steps):
            left.append(beyond + first.sum() + rows.sum())
            leaving.append((first * exits).sum())
            first = after(A, first, step)
            if len(rows):
                moved = A.matmul(rows, both)
                rows = moved[:, :width]
                rows[:-1] += moved[1:, width:]
                first[:width] += moved[0, width:]
        gone = np.cumsum([atom, *(np.array(leaving[:-1]) / self._speed)])
        self._walked = {"sf": np.array(left), "cdf": gone, "pdf": np.array(leaving)}

    def _uniformised(self, method: Method, mean: Array, steps: int) -> Array | None:
        """Return a value from so many steps, or None if the last of them still count."""
        A = self.arithmetic
        if len(self._walked.get(method, ())) < steps:
            self._walk(1 << (steps - 1).bit_length())
        values = A.midpoint(self._walked[method][:steps])
        if mean == 0:
            return values[0]
        found = poisson_sum(A, values, np.array([mean]))[0]
        last = poisson_sum(A, np.where(np.arange(steps) < steps - 8, 0 * values, values), np.array([mean]))[0]
        if A.abs(last) > A.abs(found * A.eps) or (found == 0 and not A.hardware):
            return None
        # Each step repeats the rounding of the first, which for a slow rate is the same in all runs.
        return A.with_error(found, A.abs(found) * A.abs(mean))

    def _at(self, method: Method, t: Array) -> Array:
        A = self.arithmetic
        means = A.midpoint(t * self._speed)
        if not A.finite(means).all() or (means < 0).any():  # a quantile's search may start from a bad mean
            raise Imprecise("the time is out of range")
        found = A.zeros(len(t))
        for place in np.argsort(-means):  # the longest first, whose steps serve the others too
            found[place] = self._value(method, t[place], means[place], len(t))
            if method != "pdf" and A.midpoint(found[place]) > 1:  # by a rounding, which the other side avoids
                other = self._value("sf" if method == "cdf" else "cdf", t[place], means[place], len(t))
                found[place] = A.difference(1, other)
        return found

    def _value(self, method: Method, t: Array, mean: Array, asked: int) -> Array:
        """Take uniformised steps while they cost less than contour integrals at all ``asked`` times."""
        A, line = self.arithmetic, self._line
        too_many = A.hardware and mean * A.eps > 2.5e-12  # the roundings of so many steps leave few digits
        if too_many and not line.ahead.stretch:
            return A.ratio(0) * math.nan
        width, call = len(line.restarts), 2e4 if A.hardware else 100
        integrals = 0 if too_many else asked * (1000 * call + 2e4 * len(line.front) ** 3)
        events = float(np.minimum(FLOAT.convert(mean), 1e100))
        steps = math.ceil(events + math.sqrt(2 * A.bits * events)) + A.bits // 2 if mean != 0 else 1
        while steps <= len(self._walked.get(method, ())) or (
            steps * (call + min(steps, line.ahead.length) * width**2) < min(integrals, MOST_WORK[A.hardware])
        ):
            if (found := self._uniformised(method, mean, steps)) is not None:
                return found
            steps *= 2
        key = method, t if A.hardware else t.mid().man_exp()  # type: ignore[attr-defined]
        if key not in self._integrated:
            self._integrated[key] = by_contour(line, method, t)
        return self._integrated[key]
