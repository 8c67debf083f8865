"""Chains that are written as rules: time against the levels of the boundary, and the largest models."""

import time

import numeric
from tests.benchmarks.scaling import ratio
from tests.benchmarks.timing import duration

N_POLICY = """
    n : 0..; on : 0..1
    true               -> 1 : n = n + 1
    n >= N and on == 0 -> 1 : on = 1
    n > 1 and on == 1  -> 2 : n = n - 1
    n == 1 and on == 1 -> 2 : n = 0, on = 0
"""
TANDEM = "n : 0..{}; m : 0..K; {} -> 1/2 : n = n + 1; n > 0 and m < K -> 1 : n = n - 1, m = m + 1; "
TANDEM += "m > 0 -> 4/5 : m = m - 1"


def timed(model, params, quantity, expected):
    """Return the processor time from the text to one mean, which is compared with its known value."""
    start = time.process_time()
    found = numeric.solve(model, params).mean(quantity)
    assert abs(found / expected - 1) < 1e-10
    return time.process_time() - start


def rows():
    timed(N_POLICY, {"N": 100}, "on", 1 / 2)  # loads the modules
    few, many = (timed(N_POLICY, {"N": levels}, "on", 1 / 2) for levels in (5000, 50_000))
    yield ratio("A boundary of 50,000 levels (100,000 states) over one of 5,000", many, few, 13)
    # With rooms this large, the second station is M/M/1 to all the digits.
    yield (
        "A finite chain of 321 by 321 states",
        duration(timed(TANDEM.format("K", "n < K"), {"K": 320}, "m", 5 / 3)),
        "",
    )
    yield (
        "A level process with 1,101 phases",
        duration(timed(TANDEM.format("", "true"), {"K": 1100}, "m", 5 / 3)),
        "",
    )
