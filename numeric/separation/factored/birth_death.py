"""The scalar measures of M/M/c, whose levels are single states: each is the one below times a ratio."""

from __future__ import annotations

import math

import numpy as np
from flint import arb

from derive.processes.queue import QueueProcess, is_poisson
from numeric.batch_axis import WIDEST
from numeric.mixtures.sums import running_products
from numeric.precision.arithmetic import FLOAT, Flint


def is_birth_and_death(process: QueueProcess) -> bool:
    """Say whether a queue is written as M/M/c."""
    return is_poisson(process.arrival) and not process.batch and [size for size, _ in process.shape] == [1]


def with_exponent(x: float, exponent: int) -> float | arb:
    """Return x times a power of two, with python-flint if floats might not hold that."""
    if exponent > -500:
        return math.ldexp(x, exponent)
    with Flint(64):
        return arb(x) * arb(2) ** exponent


def measures_of_levels(process: QueueProcess) -> tuple[dict[str, float | arb], float]:
    """Return the scalar measures but the load, and a bound on their relative errors. Nothing is subtracted.

    Each level adds four roundings of half an eps, and a measure is a ratio of two sums over the levels.
    """
    c, exact = process.in_service, (process.load, 1 - process.load, process.arrival_rate)
    load, slack, rate = numbers = [float(FLOAT.number(x)) for x in exact]
    if not all(1 / WIDEST < x < WIDEST for x in numbers):
        return {}, math.inf
    ratios = load * c / np.maximum(np.arange(c + 1), 1)
    ratios[0] = 1
    factors, exponents = running_products(ratios)
    factors[-1] /= slack  # all the levels from c on
    with np.errstate(under="ignore"):
        chances = factors / np.ldexp(factors, exponents).sum()
    waiting, top = chances.item(-1), exponents.item(-1)
    queue = waiting * load / slack
    number = load * c + math.ldexp(queue, top)
    found = {
        "prob_empty": with_exponent(chances.item(0), exponents.item(0)),
        "prob_wait": with_exponent(waiting, top),
        "mean_wait": with_exponent(queue / rate, top),
        "mean_sojourn": number / rate,
        "mean_queue": with_exponent(queue, top),
        "mean_number": number,
    }
    return found, (4 * c + 20) * float(FLOAT.eps)
