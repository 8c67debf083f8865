"""Compensation against the direct solver of ``verify``, for Erlang-10 servers."""

import math
import time

from derive import Erlang, Exponential, ShortestDelay
from derive.values import exact
from numeric import solve
from numeric.crosscheck.compensation.chain import RoutingChain

PHASES = 10
LOADS = (0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99, 0.999)
MEASURES = ("prob_empty", "prob_wait", "mean_wait", "mean_number", "mean_queue")
REPEATS = 7


def compensation(model):
    solution = solve(model)
    return [getattr(solution, name) for name in MEASURES]


def direct(model):
    measures = RoutingChain(model).measures
    return [measures[name] for name in MEASURES]


def seconds(method, model):
    """Return the least process time of some runs, each of which solves afresh."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        method(model)
        times.append(time.process_time() - start)
    return min(times)


def rows():
    """Yield the name of each case, our seconds and the direct solver's, once their answers agree."""
    for load in LOADS:
        model = ShortestDelay(Exponential(2 * exact(load) / PHASES), Erlang(PHASES, rate=1))
        for name, ours, theirs in zip(MEASURES, compensation(model), direct(model), strict=True):
            assert math.isclose(ours, theirs, rel_tol=1e-10), (load, name, ours, theirs)
        yield (
            f"shortest delay, r = {PHASES}, load {load}",
            seconds(compensation, model),
            seconds(direct, model),
        )


if __name__ == "__main__":
    for name, ours, theirs in rows():
        print(f"{name:40} {1000 * ours:7.1f} ms {1000 * theirs:7.1f} ms {theirs / ours:6.1f} times")
