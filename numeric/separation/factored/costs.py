"""Whether the stable factor fits in the limits, and whether it or the product forms will be the quicker.

The times are rough fits to the population of the benchmarks, in milliseconds. They only set the order of the
methods: each number still needs the error estimate of the method that gives it.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

from derive.laws.phase_type import Erlang, PhaseLaw
from derive.processes.configurations import Shape, level_sizes
from derive.processes.queue import QueueProcess, is_poisson
from numeric.precision.arithmetic import FLOAT
from numeric.separation.roots.centred import is_centred

_PRODUCTS = 1.7e7
"""The multiplications in a millisecond, within products of matrices."""

_RUNS = ((1, 10), (3, 17), (30, 54), (60, 170))
"""For float64, extended floats, 128 and 320 bits: the relative time, and the cancellation that spoils it."""

_STATES_FOR_WEIGHTS = 60
"""From this many states on a level, one Erlang server's explicit weights take no longer than the factor."""


class Size(NamedTuple):
    """The arrival phases, the kinds of jobs, and the configurations with 0, ..., c busy servers."""

    phases: int
    kinds: int
    levels: tuple[int, ...]

    @property
    def entries(self) -> int:
        """The numbers that are kept for the way up through the levels."""
        return self.phases * self.kinds * sum(size * size for size in self.levels)


def size_of(process: QueueProcess, max_terms: int) -> Size | None:
    """Return the size of a queue's factor, or None if that is past the limits."""
    law = process.arrival
    if isinstance(law, PhaseLaw):
        phases, kinds = int(law.phases), len(process.batch or [1])
    else:
        phases, kinds = process.arrivals.size, process.arrivals.size * process.arrivals.reach
    return _size_within(process.shape, phases, kinds, max_terms)


@lru_cache(maxsize=64)
def _size_within(shape: Shape, phases: int, kinds: int, max_terms: int) -> Size | None:
    # The exact counts could take long to compute, so their lower bounds come first.
    if any(count > 10 * max_terms or 2 ** min(size - 1, count) > max_terms for size, count in shape):
        return None
    if kinds * math.prod(math.comb(size + count - 1, count) for size, count in shape) > max_terms:
        return None
    size = Size(phases, kinds, levels := level_sizes(shape))
    fits = len(levels) - 1 <= 10 * max_terms and sum(levels) <= 50 * max_terms
    return (
        size if fits and phases * max(levels) <= 2 * max_terms and size.entries <= 20 * max_terms**2 else None
    )


def has_explicit_roots(process: QueueProcess) -> bool:
    """Say whether the servers' eigenvalues have formulas, so that no path need be followed to the roots."""
    (law, _), *others = process.services
    return not others and (isinstance(law, Erlang) or bool(law.phases <= 2))


@lru_cache(maxsize=64)
def _levels_time(k: int, q: int, levels: tuple[int, ...]) -> float:
    """Return the time to eliminate levels with dense matrices. Small ones are far from the full speed."""
    return sum(0.1 + 3e-5 * (k * m) ** 2 + (k**3 + 2 * q * k) * m**3 / _PRODUCTS for m in levels)


def _factor_time(size: Size, load: float) -> float:
    k, q, (*idle, m) = size
    up, down = q * m, k * min(idle[-1], m)
    doubling = min(5 * max(up, k * m) ** 3, up**3 + down**3 + 4 * up * down * (up + down))
    return 0.4 + _levels_time(k, q, (*idle, m, m)) + (3.5 + load) * doubling / _PRODUCTS


def _roots_time(process: QueueProcess, size: Size) -> float:
    (k, q, (*idle, m)), explicit = size, has_explicit_roots(process)
    roots = 5e-5 * (q * m) ** 2 + 2 * (q * m) ** 3 / _PRODUCTS
    if not process.renewal_arrivals:
        return roots + 0.015 * q * m + (2.5 if explicit else 4) + 0.7 * _levels_time(k, q, size.levels[:-1])
    paths = 0 if explicit else 5 + m * (0.1 if len(process.services) == 1 else 0.7)
    if k > 1 and not isinstance(process.arrival, Erlang):
        paths += 0.15 * k
    return roots + paths + 0.5 + sum(0.06 + 3e-5 * k * n**2 + (k + 2) * n**3 / _PRODUCTS for n in idle)


def _stages(law: PhaseLaw) -> float:
    """Return how much a server adds to the cancellation. Phases in series add most, if their rates differ."""
    if isinstance(law, Erlang):
        return (int(law.k) - 1) / 3
    in_series = sum(map(bool, law.starts)) == 1
    return (int(law.phases) - 1) * (0.03 if not in_series else 0.2 if law.phases == 2 else 0.85)


def _lull(process: QueueProcess) -> float:
    """Return the least arrival rate of a MAP's phases, over the mean rate."""
    rates = [0.0] * process.arrivals.size
    for move in process.arrivals.moves:
        rates[move.source] += move.jump * FLOAT.number(move.rate)
    return float(min(rates) / FLOAT.number(process.arrival_rate))


def _gain_by_centring(process: QueueProcess) -> float:
    """Return how many times more cancellation float64 bears if the vectors are in a centred basis."""
    (law, count), *others = process.services
    if others or has_explicit_roots(process) or not is_centred(int(law.phases), int(count)):
        return 1
    return min(3.7, (20 / int(count)) ** 3)


def _load(process: QueueProcess) -> float:
    return max(float(FLOAT.number(process.load)), 1e-300)


def _has_explicit_weights(process: QueueProcess) -> bool:
    """Say whether a queue is Ek/Er/1."""
    is_single = process.in_service == 1 and not process.batch
    return is_single and isinstance(process.arrival, Erlang) and isinstance(process.services[0][0], Erlang)


def _cancellation(process: QueueProcess, size: Size, load: float) -> float:
    """Product forms cancel in light traffic, and the more so with many stages of service and of arrivals."""
    if _has_explicit_weights(process):  # they are products, and only their sum cancels
        k, r = size.phases, size.levels[-1]
        return -1.2 * math.log(load) * k * r / (k + r) if r > 1 else 0
    stages = sum(_stages(law) * int(count) for law, count in process.services)
    arrivals = size.phases if isinstance(process.arrival, Erlang) else 1
    if not (isinstance(process.arrival, PhaseLaw) or has_explicit_roots(process)):
        load *= math.sqrt(max(0.1, _lull(process)))
    return -math.log(load) * (stages + min(stages, 1) * arrivals)


def has_quick_weights(process: QueueProcess, size: Size) -> bool:
    """Say whether this is an Ek/Er/1 whose product forms in float64 are as quick as a small factor."""
    return (
        size.phases * size.levels[-1] >= _STATES_FOR_WEIGHTS
        and _has_explicit_weights(process)
        and _cancellation(process, size, _load(process)) < _RUNS[0][1] / 2
    )


def runs_before_factor(process: QueueProcess, size: Size) -> int:
    """Return how many precisions to try with the product forms before the factor."""
    if process.batch and is_poisson(process.arrival):
        return 0
    load = _load(process)
    gain = _factor_time(size, load) / _roots_time(process, size)
    if gain < 1:
        return 0
    cancellation, count = _cancellation(process, size, load), 0
    runs = [(1, _RUNS[0][1] * _gain_by_centring(process)), *_RUNS[1:]]
    for place, (time, spoiling) in enumerate(runs, start=1):
        if gain > time * (1 + (cancellation / spoiling) ** 4):
            count = place
    return count
