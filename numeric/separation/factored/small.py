"""The scalar measures of a small queue from its stable factor, in few calls of NumPy and LAPACK.

On a small model the calls cost more than their arithmetic. So all matrices are filled at once, the states
with idle servers form one banded system, and one error estimate serves all the measures. It is that of
``Errors`` for the levels where all servers are busy, plus a bound from the residual of the banded system.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from flint import arb
from scipy.linalg.lapack import dgbsv, dgbtrs, dgesv, dgetrf, dgetrs

from derive.processes.configurations import rules
from derive.processes.queue import QueueProcess
from derive.values import Expr
from numeric.batch_axis import WIDEST
from numeric.precision.adaptive import DEFAULT_DIGITS, tolerance
from numeric.precision.arithmetic import FLOAT, Array
from numeric.precision.arithmetic.hardware import SMALLEST
from numeric.separation.doubling import Passages, estimates_of_returns
from numeric.separation.factored.birth_death import with_exponent
from numeric.separation.factored.costs import Size, has_explicit_roots
from numeric.separation.factored.laws import SAFETY
from numeric.separation.factored.layout import Layout, Matrices, layout_of
from numeric.separation.factored.levels import Placing
from numeric.separation.factored.scaled_band import solve_scaled

_EPS = float(FLOAT.eps)
_ALLOWED = tolerance(DEFAULT_DIGITS) / SAFETY
_LARGEST_TOP = 10**300
_RAREST = 1e-200
_MOST_DOUBLINGS = 16
_SETTLED = 1e-14
"""The residual that is aimed at, unless the load is near 1."""

_ROUNDINGS = 1e-13
"""A smaller residual may be the roundings of the doublings, which a plain iteration damps."""

_largest = np.maximum.reduce


class Levels(NamedTuple):
    """What the distributions need of a solve.

    ``idle`` and ``entering`` are up to a factor. The ``totals`` of time and of arrivals have the same one.
    ``each`` and ``height`` are those of ``Errors``, and ``bound`` is for the relative error of ``idle``.
    """

    layout: Layout
    parameters: Array
    idle: Array
    entering: Array
    totals: tuple[float, float]
    times: Array
    ratio: Array
    sums: Array
    each: float
    height: float
    bound: float


class Solved(NamedTuple):
    """The scalar measures but the load, and an estimate of their relative errors, which may be NaN."""

    measures: dict[str, float | arb]
    error: float
    levels: Levels | None = None


_UNSOLVED = Solved({}, math.inf)


def is_small(process: QueueProcess, size: Size) -> bool:
    """Say whether jobs come singly, and the matrices are so small that this is the quickest method."""
    k, kinds, levels = size
    if process.batch or kinds > k:
        return False
    widest = k * max(levels)
    if kinds == 1 and (k >= 10 or len(levels) == 2) and has_explicit_roots(process):
        most_states, most_products = 80, 1.5e6  # here the product forms are at their quickest
    else:
        most_states, most_products = 120, 6e6
    return widest <= most_states and kinds * levels[-1] <= 66 and k * sum(levels) * widest**2 <= most_products


def _in_float(value: Expr) -> float:
    if value.is_Rational and value.p < _LARGEST_TOP:
        return float(value.p / value.q)
    return float(FLOAT.number(value))


def _factor(layout: Layout, matrices: Matrices, goal: float) -> tuple[Array, Array, float] | None:
    """Return the chances of the returns, and the ``times`` and the ``error`` of a ``Factor``.

    The chances are improved until their residual meets the ``goal``, or is small and no longer falls.
    """
    up, entering, leaving, before = len(layout.identity), matrices.entering, matrices.leaving, math.inf
    chances = dgesv(matrices.level.T, entering.T)[2].T.dot(leaving)
    band = Passages(chances[:up, :up], chances[:up, up:], chances[up:, :up], chances[up:, up:])
    estimates = estimates_of_returns(band, _MOST_DOUBLINGS, near_load_one=goal < _SETTLED)
    back = next(estimates, None)
    while back is not None:
        system = matrices.level - leaving[:, :up].dot(back).dot(entering[up:])
        lu, pivots, times, singular = dgesv(system.T, entering[:up].T, 1)
        again = times.T.dot(leaving[:, up:])
        residual = float(_largest(abs(again - back) / (back + SMALLEST), None))
        if singular or not residual < math.inf:
            break
        if residual < goal or before / 2 <= residual < _ALLOWED:
            unity = dgetrs(lu, pivots, matrices.exits, 1)[0]
            return back, times.T, residual + float(_largest(abs(unity - 1), None))
        before = residual
        back = again / again.dot(layout.ones[up:]) if residual < _ROUNDINGS else next(estimates, None)
    return None


def _sums(layout: Layout, ratio: Array, rewards: Array) -> tuple[Array, Array, float, float]:
    """Return (I - R)^-1 ``rewards``, that inverse times R times those, their residual, and the height."""
    lu, pivots, _ = dgetrf((layout.identity - ratio).T, 1)
    sums = dgetrs(lu, pivots, rewards, 1)[0]
    onward = ratio.dot(sums)
    further = dgetrs(lu, pivots, onward, 1)[0]
    found = np.concatenate((sums, further))
    again = np.concatenate((rewards + onward, onward + ratio.dot(further)))
    residual = _largest(abs(again / abs(found) - 1), None) if np.minimum.reduce(found, None) > SMALLEST else 1
    return sums, further, 2 * float(residual), 1 + float(_largest(further[:, 0] / sums[:, 0]))


def _stopped(layout: Layout, matrices: Matrices, back: Array, likely: int) -> tuple[Array, Array]:
    """Add the returns from above and the stop to the band. Return the right side, and the returns' rates."""
    width, (top, states) = layout.width, layout.first[-2:]
    band, start, size = matrices.band, top * (3 * width + 1) + 2 * width, states - top
    returning = matrices.rising.dot(back)
    band.ravel()[start : start + 3 * width * size].reshape(size, -1)[:, :size] -= returning
    stop = np.zeros(states)
    stop[likely] = rate = matrices.rates_out.item(likely)
    band[likely, 2 * width] += rate
    return stop, returning


def _residuals(layout: Layout, matrices: Matrices, rates: Array, returning: Array, times: Array) -> Array:
    """Return the moduli of the residuals of the balance equations, plus their roundings."""
    (top, states), outflow = layout.first[-2:], times * matrices.rates_out[:, 0]
    excess = outflow + np.bincount(layout.targets, times.take(layout.sources) * rates, states)
    excess[top:] -= times[top:].dot(returning)
    return np.asarray(abs(excess) + 2 * _EPS * outflow)


def _idle(layout: Layout, matrices: Matrices, rates: Array, back: Array, likely: int) -> tuple[Array, float]:
    """Return the times in the states with idle servers, and a bound on their relative error.

    The chain is stopped at some of its visits to the state ``likely``. The inverse of the system then has no
    negative entry, so it takes the moduli of the residuals and of the roundings to a bound on each error.
    """
    width, (stop, returning) = layout.width, _stopped(layout, matrices, back, likely)
    lu, pivots, times, singular = dgbsv(width, width, matrices.band[:-1].T, stop, 1, 1)
    errors = dgbtrs(lu, width, width, _residuals(layout, matrices, rates, returning, times), pivots)[0]
    positive = not singular and np.minimum.reduce(times) > _RAREST
    return times, float(_largest(abs(errors / times))) if positive else math.inf


def _idle_scaled(
    layout: Layout, matrices: Matrices, rates: Array, back: Array, likely: int
) -> tuple[Array, Array, float] | None:
    """The same with a power of two for each level. Return the times, their exponents, and the bound."""
    stop, returning = _stopped(layout, matrices, back, likely)
    if not (scaled := solve_scaled(matrices.band, stop, layout.first)):
        return None
    times, exponents, solve = scaled
    np.ldexp(rates, exponents[layout.sources] - exponents[layout.targets], out=rates)
    errors = solve(_residuals(layout, matrices, rates, returning, times))
    return times, exponents, float(_largest(abs(errors / times)))


def _shifted(x: float, exponent: int) -> float | arb:
    """Return x times a power of two."""
    if not exponent:
        return x
    fraction, own = math.frexp(x)
    return with_exponent(fraction, own + exponent)


@np.errstate(all="ignore")
def solve_small(process: QueueProcess) -> Solved:
    """Solve a queue that ``is_small``. Levels that need their own powers of two are not kept."""
    servers, placing, c = rules(process.services, process.ranks), Placing(process), process.in_service
    exact = (process.load, process.arrival_rate, *servers.values(), *placing.entries.values())
    load, rate, *values = numbers = list(map(_in_float, exact))
    if not (sum(numbers) < WIDEST and min(numbers) > 1 / WIDEST):
        return _UNSOLVED
    layout = layout_of(process.shape, tuple(servers), placing.phases, placing.kinds, tuple(placing.entries))
    parameters = np.array([1.0, *values])
    matrices, rates = layout.filled(parameters)
    if not (factor := _factor(layout, matrices, min(_SETTLED, _EPS + 1e-12 * (1 - load)))):
        return _UNSOLVED
    back, times, each = factor
    ratio = times.dot(matrices.leaving[:, : len(times)])
    sums, further, residual, height = _sums(layout, ratio, times.dot(matrices.rewards))
    rounding = (placing.phases + max(process.shape)[0]) * _EPS / 2
    each += residual + rounding
    error = each * (c + 2 * height)
    if not error < _ALLOWED:
        return Solved({}, SAFETY * error)

    level = min(int(load * c), c - 1)
    likely = sum(layout.first[level : level + 2]) // 2
    (idle, bound), rising = _idle(layout, matrices, rates, back, likely), matrices.rising.copy()
    if not error + 2 * bound < _ALLOWED:  # that state was rare, but the result shows which is not
        likely = int(abs(idle * matrices.rates_out[:, 0]).argmax())
        del matrices, rates  # with many servers, these are most of the memory
        idle, bound = _idle(layout, *layout.filled(parameters), back, likely)
    scaled, lowest, highest = idle, 0, 0
    if bound == math.inf and np.minimum.reduce(idle) <= _RAREST:
        if not (wide := _idle_scaled(layout, *layout.filled(parameters), back, likely)):
            return _UNSOLVED
        scaled, exponents, bound = wide
        idle, lowest, highest = np.ldexp(scaled, exponents), exponents.item(0), exponents.item(-1)
    entering = scaled[layout.first[-2] :].dot(rising)
    (below, jobs), (busy, waiting) = layout.counts.dot(idle).tolist(), entering.dot(sums).tolist()
    queue, busy = entering.dot(further).item(0), math.ldexp(busy, highest)
    total = below + busy
    if not (total > 0 and min(waiting, queue) > SMALLEST * max(total, 1)):
        return _UNSOLVED
    queue, number = queue / total, (jobs + c * busy + math.ldexp(queue, highest)) / total
    found = {
        "prob_empty": _shifted(sum(scaled[: placing.phases].tolist()) / total, lowest),
        "prob_wait": min(_shifted(waiting / total / rate, highest), 1.0),
        "mean_wait": _shifted(queue / rate, highest),
        "mean_sojourn": number / rate,
        "mean_queue": _shifted(queue, highest),
        "mean_number": number,
    }
    totals = total, total * rate
    levels = Levels(layout, parameters, idle, entering, totals, times, ratio, sums, each, height, bound)
    return Solved(found, SAFETY * (error + 2 * bound), levels if scaled is idle else None)
