"""Whether the stable factor fits in the limits, and whether it or the product forms will be the quicker.

The times are rough fits to the population of the benchmarks, in milliseconds. They only set the order of the
methods: each number still needs the error estimate of the method that gives it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from derive.laws.phase_type import Erlang, PhaseLaw
from derive.processes.configurations import level_sizes
from derive.processes.queue import QueueProcess, is_poisson
from numeric.precision.arithmetic import FLOAT

_PRODUCTS = 1.7e7
"""The multiplications in a millisecond, within products of matrices."""

_RUNS = ((1, 12), (3, 20), (30, 60), (60, 180))
"""For float64, extended floats, 128 and 320 bits: the relative time, and the cancellation that is borne."""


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
    shape, law = process.shape, process.arrival
    if isinstance(law, PhaseLaw):
        phases, kinds = int(law.phases), len(process.batch or [1])
    else:
        phases, kinds = process.arrivals.size, process.arrivals.size * process.arrivals.reach
    # The exact counts could take long to compute, so their lower bounds come first.
    if any(count > 10 * max_terms or 2 ** min(size - 1, count) > max_terms for size, count in shape):
        return None
    if kinds * math.prod(math.comb(size + count - 1, count) for size, count in shape) > max_terms:
        return None
    size = Size(phases, kinds, levels := level_sizes(shape))
    fits = len(levels) <= 10 * max_terms and sum(levels) <= 50 * max_terms
    return (
        size if fits and phases * max(levels) <= 2 * max_terms and size.entries <= 20 * max_terms**2 else None
    )


def _factor_time(size: Size, load: float) -> float:
    k, q, (*_, fewer, m) = size
    up, down = q * m, k * min(fewer, m)
    doubling = min(7 * max(up, k * m) ** 3, up**3 + down**3 + 4 * up * down * (up + down))
    levels = (k**3 + 2 * q * k) * (2 * m**3 + sum(n**3 for n in size.levels))
    return 0.6 + 0.06 * len(size.levels) + (min(3 + 4 * load, 6) * doubling + levels) / _PRODUCTS


def _roots_time(process: QueueProcess, size: Size) -> float:
    k, q, (*idle, m) = size
    (law, _), *others = process.services
    explicit = not others and (isinstance(law, Erlang) or law.phases <= 2)
    roots = 1e-4 * (q * m) ** 2 + (0 if explicit else 3 + 0.12 * m)
    if process.renewal_arrivals:
        roots += 0.4 if isinstance(process.arrival, Erlang) or is_poisson(process.arrival) else 0.6
        levels = 3 * k * sum(n**3 for n in idle)
    else:
        roots, levels = roots + 3 + 0.03 * q * m, (k**3 + 2 * q * k) * sum(n**3 for n in idle)
    return roots + 0.03 * len(idle) + (levels + 2 * (q * m) ** 3) / _PRODUCTS


def runs_before_factor(process: QueueProcess, size: Size) -> int:
    """Return how many precisions to try with the product forms before the factor.

    Product forms cancel in light traffic, and the more so with many arrival phases and stages of service.
    """
    if process.batch and is_poisson(process.arrival):
        return 0
    load = max(float(FLOAT.number(process.load)), 1e-300)
    stages = sum((phases - 1) * count for phases, count in process.shape)
    cancellation = -math.log(load) * (size.phases + stages / 3)
    if process.renewal_arrivals and not stages:
        cancellation = 0  # there is one product form
    gain = _factor_time(size, load) / _roots_time(process, size)
    return sum(gain * math.exp(-cancellation / borne) > time for time, borne in _RUNS)
