"""Time and peak memory of ``summary()`` for ten times the levels."""

import tracemalloc

import numeric
from tests.benchmarks.queues import family
from tests.benchmarks.rules import N_POLICY
from tests.benchmarks.scaling import ratio
from tests.benchmarks.timing import race

MOST = 12


def peak_memory(run):
    """Return the most bytes that a run holds at once. Caches that are already filled do not count."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def growth(name, many, few):
    (long, _), (short, _) = race(many, few, seconds=0.3)
    yield ratio(f"{name}, time", long, short, MOST)
    yield ratio(f"{name}, memory", peak_memory(many), peak_memory(few), MOST, lambda x: f"{x / 1000:,.0f} kB")


def _queue(text):
    model = family(text).subs({"rho": 0.9})
    return lambda: numeric.solve(model).summary()


def _policy(threshold):
    return lambda: numeric.solve(N_POLICY, {"N": threshold}).summary()


def rows():
    for name in ("M/M", "E2/M", "D/M", "E2/E2/2"):
        many, few = f"{name}/1000", f"{name}/100"
        yield from growth(f"{many} over {few}", _queue(many), _queue(few))
    yield from growth("The N-policy with N = 1000 over N = 100", _policy(1000), _policy(100))
