"""The law of a wait or a sojourn at a time in which many jobs leave, at a cost that hardly grows with it.

Let P_j(t) hold the chances that j jobs leave in the time t, while all servers stay busy. A job behind n
others still waits if j <= n. So P(W > t) is the sum over j of T_j P_j(t) 1, where T_j sums the rows for
n >= j, and the other functions are like sums. The P_j(t) are the coefficients of exp((S + z C) t), so the
sum is an integral over a circle in z.

On the circle through the saddle point of Chernoff's bound, only a window of about sqrt(t) values of j counts.
The trapezoidal rule with a node for each is then exact but for a rounding of that bound. Of those nodes only
a few dozen, next to the real axis, are not negligible.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from derive.errors import TooLargeError
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise, to_mpmath, whole_numbers
from numeric.separation.room.line import Line

Method: TypeAlias = Literal["sf", "cdf", "pdf"]

MOST_WORK = {True: 5e10, False: 3e9}
"""The most multiplications for one value, in hardware floats and otherwise."""

_NODES = 12
"""The nodes that are taken at a time."""


def _floor(A: Arithmetic, x: Array) -> int:
    return int(to_mpmath(x, A.bits))


def _short_steps(A: Arithmetic, matrices: Array, t: Array) -> tuple[Array, Array, Array]:
    """Return ``_exponentials`` for a short time, and how many squarings lead from there to the time t."""
    size = matrices.shape[-1]
    unit, shift = A.eye(size), A.abs(A.real(matrices).diagonal(0, 1, 2)).max(-1)
    jumps = matrices + shift[:, None, None] * unit
    norms = A.midpoint(np.maximum(A.abs(jumps).sum(-1).max(-1), shift) * t)
    if not A.finite(norms).all():
        raise Imprecise("the time is out of range")
    # Long steps repeat their rounding less often, and short ones need fewer terms.
    step = 2 if A.hardware else -math.isqrt(A.bits) // 2
    squarings = np.array([max(_floor(A, x).bit_length() - step, size.bit_length()) for x in norms])
    h = t / np.array([A.ratio(1 << int(count)) for count in squarings])
    terms = next(n for n in range(5, A.bits) if math.lgamma(n + 1) > (A.bits + step * n) * math.log(2))
    jumps, found = A.midpoint(jumps * h[:, None, None]), unit
    for order in range(terms, 0, -1):
        found = unit + A.matmul(jumps, found) / order
    return found, -shift * h, squarings


def _squared(A: Arithmetic, found: Array, logs: Array, squarings: Array) -> tuple[Array, Array]:
    for done in range(squarings.max()):
        going = squarings > done
        square = A.matmul(found[going], found[going])
        largest = A.abs(square).max((1, 2))
        found[going], logs[going] = square / largest[:, None, None], 2 * logs[going] + A.log(largest)
    return found, A.midpoint(logs)


def _exponentials(A: Arithmetic, matrices: Array, t: Array) -> tuple[Array, Array]:
    """Return exp(M t) for a stack of matrices, each as a matrix of size 1 and the logarithm of a factor."""
    return _squared(A, *_short_steps(A, matrices, t))


def _marked(A: Arithmetic, line: Line, log_z: Array) -> Array:
    """Return the sub-generator at the front, with each departure ahead marked by z."""
    width, marked = len(line.restarts), A.zeros(line.front.shape)
    marked[:width, :width] = A.convert(line.restarts)
    return A.convert(line.front) + A.exp(log_z)[:, None, None] * marked


def _near_one(A: Arithmetic, line: Line, log_z: Array, t: Array) -> tuple[Array, Array, Array]:
    """Return ``_exponentials`` of ``_marked`` in hardware floats, and how often a rounding is repeated.

    Each squaring would double the error in the sums of the rows. But those of S + z C are (z - 1) C 1, so
    the sums are 1 + d, with a d that is small for a long time. A further column gives d its own digits, and
    the rows are held to it. A rounding then counts about |z - 1| times for each departure, and not once.
    """
    width, size = len(line.restarts), len(line.front)
    matrices = A.complex(A.zeros((len(log_z), size + 1, size + 1)))
    matrices[:, :size, :size] = _marked(A, line, log_z)
    matrices[:, :width, size] = A.expm1(log_z)[:, None] * line.restarts.sum(-1)
    found, logs, squarings = _short_steps(A, matrices, t)
    found, left = found * A.exp(logs)[:, None, None], squarings.copy()
    found, d, in_service, steps = found[:, :size, :size], found[:, :width, size], np.zeros(len(left)), 4.0
    while (going := (left > 0) & (A.abs(d).max(-1) < 0.5)).any():
        step, steps = found[going], 2 * steps
        if size > width:  # the job's own service is not held to anything, for as long as it may last
            in_service[going] += steps * (A.abs(step[:, width:]).max((1, 2)) > A.eps)
        d[going] += (step[:, :width, :width] @ d[going, :, None])[..., 0]
        step = step @ step
        sizes = A.abs(own := step[:, :width, :width])
        own += sizes * ((1 + d[going] - own.sum(-1)) / sizes.sum(-1))[..., None]
        found[going] = step
        left -= going
    held = A.abs(found[:, width:]).max((1, 2), initial=0) <= A.eps
    repeats = 2.0**left * np.where(held & (left < squarings), 1, 4 + in_service) + in_service
    return *_squared(A, found, 0 * logs, left), repeats


class _Circle(NamedTuple):
    """The logarithms of a radius and of Chernoff's bound there, and the window from ``first`` to ``stop``."""

    log_radius: Array
    log_bound: Array
    first: int
    stop: int


class _Chernoff:
    """The bound as a function of the logarithm u of the radius. It is convex, and needs few digits."""

    def __init__(self, line: Line, method: Method, t: Array, events: Array) -> None:
        A = line.ahead.arithmetic
        places, logs = line.ahead.logarithms()
        with np.errstate(all="ignore"):
            rates = np.abs(FLOAT.convert(np.append(line.front.diagonal(), t)))
        in_range = events < 1e11 and line.ahead.length < 1e100 and 1e-100 < rates.min() <= rates.max() < 1e100
        self.arithmetic = B = FLOAT if in_range else A
        self._line, self._method, self._t = line, method, t
        self._places, self._logs = B.integers(places), B.convert(logs)
        self._column = B.convert(line.exits) if method == "pdf" else B.zeros(len(line.exits)) + 1
        # The number of departures varies by no more than about 1/u for the least of these.
        self._scales = np.array([B.ratio(4, 1 << j) for j in range(4 + _floor(A, events).bit_length() // 2)])
        self._digits = (A.bits + line.ahead.length.bit_length()) * math.log(2) + 3

    def _moments(self, u: Array) -> Array:
        """Return the logarithms of the generating functions, from each configuration."""
        B = self.arithmetic
        matrices, logs = _exponentials(B, _marked(B, self._line, u), B.convert(self._t))
        sums = (matrices[:, : self._logs.shape[1]] * self._column).sum(-1)
        return B.midpoint(B.log(B.abs(sums) + (1e-300 if B.hardware else 0)) + logs[:, None])

    def _bounds(self, u: Array) -> Array:
        B = self.arithmetic
        largest = B.midpoint(self._logs - (u[:, None] * self._places)[..., None]).max(1)
        found = B.midpoint(largest + self._moments(u)).max(-1)
        if not B.finite(found).all():
            raise Imprecise("Chernoff's bound is out of range")
        return found

    def _least(self) -> tuple[Array, Array]:
        """Return a u at which the bound is within a factor e of its least value, and the bound."""
        B, stretch = self.arithmetic, self._line.ahead.stretch
        u = np.concatenate([-self._scales[::2], B.zeros(1), self._scales[::2]])
        if stretch:  # the bound has a corner at sigma
            u = np.append(u, B.convert(stretch.log_sigma) + B.array([-1, 0, 1]) / B.ratio(stretch.length))
        u = np.unique(B.midpoint(u))
        u = u[u <= 0] if self._method == "sf" else u[u >= 0] if self._method == "cdf" else u
        bounds = self._bounds(u)
        for _ in range(B.bits):
            best = int(np.argmin(bounds))
            if best in (0, len(u) - 1):
                if u[best] == 0 or not B.midpoint(bounds[1 if best == 0 else -2] - bounds[best]) > 1:
                    break
                more = u[best : best + 1] * 3 / 2
            else:
                (low, _, high), rise = u[best - 1 : best + 2] - u[best], bounds - bounds[best]
                if not (
                    B.abs(np.array([rise[best + 1] * low / high, rise[best - 1] * high / low])) > 1
                ).any():
                    break
                more = u[best] + np.outer([low, high], B.array([1, 3, 6]) / 9).ravel()
            u, order = np.unique(np.append(u, B.midpoint(more)), return_index=True)
            bounds = np.append(bounds, self._bounds(B.midpoint(more)))[order]
        best = int(np.argmin(bounds))
        return u[best], bounds[best]

    def circle(self) -> _Circle:
        """Return the circle, with a window that leaves out less than a rounding of the bound."""
        B, (u, bound) = self.arithmetic, self._least()
        wide = B.array([x for x in (16, 64) if u + x < 4])
        below, above = np.append(self._scales, B.ratio(16)), np.append(self._scales, wide)
        moments = self._moments(B.midpoint(np.concatenate([[u], u - below, u + above])))
        growth = B.midpoint(moments[1:] - moments[0]).max(-1) + B.number(self._digits)
        first = B.midpoint(-growth[: len(below)] / below).max()
        last = B.midpoint(growth[len(below) :] / above).min()
        if not B.finite(first + last):
            raise Imprecise("Chernoff's bound is out of range")
        start = max(_floor(B, first), 0)
        return _Circle(u, bound, start, start + 2 * ((_floor(B, last) - start) // 2 + 1))


def _integrand(
    line: Line, method: Method, circle: _Circle, log_z: Array, chances: Array
) -> tuple[Array, Array]:
    """Return the integrand, and the size of what cancels in it.

    ``chances`` is exp((S + z C) t) over z to the power of the middle of the window.
    """
    A, ahead, (_, _, first, stop) = line.ahead.arithmetic, line.ahead, circle
    width, middle = len(line.restarts), (first + stop) // 2
    if method == "pdf":
        found = ahead.polynomial(first, stop, (chances * line.exits).sum(-1).T, -log_z, middle)
        return found, A.abs(found)
    # Summation by parts turns the sums of the rows into the rows themselves, and a term at each end.
    waiting, gap = chances[..., :width].sum(-1).T, -A.expm1(-log_z)
    ends = whole_numbers([first, stop])
    sums = ahead.onward(ends) if method == "sf" else -ahead.below(ends)
    at_ends = A.matmul(sums, waiting) * A.exp(-log_z * A.integers(ends - middle)[:, None]) / gap
    columns = chances[..., width:].sum(-1).T - waiting * A.exp(-log_z) / gap
    within = ahead.polynomial(first, stop, A.midpoint(columns), -log_z, middle)
    found = at_ends[0] - at_ends[1] + within
    return found if method == "sf" else -found, A.abs(at_ends).sum(0) + A.abs(within)


def _served_at_once(line: Line, method: Method, t: Array) -> tuple[Array, Array]:
    """Return the part of the jobs that do not wait, and the size of what may carry the steps' roundings."""
    A, width = line.ahead.arithmetic, len(line.restarts)
    left = A.ratio(0)
    if len(line.served):
        matrices, logs = _exponentials(A, line.front[None, width:, width:], t)
        column = line.exits[width:] if method == "pdf" else 1
        left = (line.served[:, None] * matrices[0] * column).sum() * A.exp(logs[0])
    return line.atom + line.served.sum() - left if method == "cdf" else left, A.abs(left)


def by_contour(line: Line, method: Method, t: Array) -> Array:
    """Return one of the functions of the law at a positive time."""
    A, width = line.ahead.arithmetic, len(line.restarts)
    events = A.midpoint(A.abs(line.front.diagonal()).max() * t)
    if not events * A.eps < 1e-6:
        raise Imprecise("the time is too long for these bits")
    most = MOST_WORK[A.hardware] / (250 * len(line.front) ** 3 + (1e6 if A.hardware else 1e5))
    too_long = TooLargeError(
        f"this time is too long for {width:,} configurations of servers whose rates are as far apart as these"
    )
    if most < 4 * _NODES:
        raise too_long
    circle = _Chernoff(line, method, t, events).circle()
    count, middle = circle.stop - circle.first, A.ratio((circle.first + circle.stop) // 2)
    total, steps = _served_at_once(line, method, t)
    # Each short step repeats the rounding of the first, which may be the same in all runs.
    error = A.exp(A.convert(circle.log_bound)) + A.abs(total) + steps * (1 + events / 2)
    largest, done = None, 0
    while done < count // 2:  # the other half of the nodes are the conjugates
        if done > most:
            raise too_long
        nodes = np.arange(done, done := min(done + max(_NODES, done // 3), count // 2))
        angles = A.pi * A.integers(2 * nodes + 1) / A.ratio(count)
        log_z = A.midpoint(A.convert(circle.log_radius) + A.i * angles)
        if A.hardware and line.ahead.stretch:
            matrices, logs, repeats = _near_one(A, line, log_z, t)
            repeats = repeats + A.abs(middle * log_z)
        else:
            (matrices, logs), repeats = _exponentials(A, _marked(A, line, log_z), t), events / 2
        chances = A.midpoint(matrices[:, :width] * A.exp(logs - middle * log_z)[:, None, None])
        values, sizes = _integrand(line, method, circle, log_z, chances)
        share = A.ratio(2, count)
        total = total + A.real(values).sum() * share
        error = error + (A.abs(values) * (1 + repeats) + sizes).sum() * share
        reached = A.abs(chances).sum(-1)
        largest = reached[0] if largest is None else largest
        if not A.finite(total) or (A.midpoint(reached[-3:]) <= A.midpoint(largest * A.eps * share)).all():
            break
    return A.with_error(A.midpoint(total), A.midpoint(error))
