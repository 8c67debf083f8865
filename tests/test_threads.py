"""Public calls give the same results in threads, and leave the global precisions as they were."""

import inspect
import sys
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import pytest
import sympy

import derive
import numeric
from derive.global_precision import ThreadSafe, thread_safe
from derive.recurrences import Recurrence
from tests.tolerance import approx

n, x, y = sympy.Symbol("n", integer=True), sympy.Symbol("x"), sympy.Function("y")
EXACT = mpmath.mp.clone()  # a context of its own, which no other thread touches
EXACT.dps = 120


def agrees(found, expected, digits):
    return abs(EXACT.mpf(found) / expected - 1) < EXACT.mpf(10) ** -digits


def verified(k):
    return numeric.verify("M/E2/1", {"rho": sympy.Rational(1, k + 2)}, digits=20 + 10 * k).ok


def recurrence(k):
    powers = Recurrence(y, n, sympy.sqrt(k + 2) * y(n - 1), (1,))
    return agrees(powers.evaluate(41, digits=100), EXACT.sqrt(k + 2) ** 41, 99)


def closed_form(k):
    found = derive.closed_form("M/M/1", "wait.sf(t)").evaluate({"rho": 0.5, "t": k}, digits=30 + 10 * k)
    return agrees(found, EXACT.exp(-EXACT.mpf(k) / 2) / 2, 29 + 10 * k)


def solved(k):
    found = numeric.solve("M/M/1", {"rho": 1 / sympy.gamma(sympy.Rational(1, k + 2))}, digits=60).mean_wait
    return agrees(found, 1 / (EXACT.gamma(EXACT.mpf(1) / (k + 2)) - 1), 59)


def kernel(k):
    return agrees(numeric.kernel(sympy.exp(x))(k, digits=50), EXACT.exp(k), 49)


def claim(k):
    return numeric.check("M/M/1", f"mean_wait < {k + 1}").status == "refuted"


@pytest.fixture
def odd_precisions():
    """Set precisions that the toolkit would never choose, and switch threads often."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with mpmath.workprec(61), flint.ctx.workprec(67):
        yield
        assert (mpmath.mp.prec, flint.ctx.prec) == (61, 67)
    sys.setswitchinterval(interval)


def test_calls_in_four_threads_keep_their_digits(odd_precisions):
    calls = [
        (call, k) for k in range(4) for call in (verified, recurrence, closed_form, solved, kernel, claim)
    ]
    with ThreadPoolExecutor(4) as pool:
        outcomes = list(pool.map(lambda pair: pair[0](pair[1]), calls))
    assert [pair for pair, right in zip(calls, outcomes, strict=True) if not right] == []


def test_threads_may_share_a_solution_and_sweep_on_threads(odd_precisions):
    shared = numeric.solve("M/M/1", {"rho": 0.5}, digits=40)

    def work(k):
        with ThreadPoolExecutor(2) as inner:
            swept = numeric.sweep("M/M/1", {"rho": [0.5, 0.75]}, ["mean_wait"], digits=20, executor=inner)
        assert [float(value) for value in swept["mean_wait"]] == approx([1, 3], rel=1e-15)
        return agrees(shared.wait.sf(k), EXACT.exp(-EXACT.mpf(k) / 2) / 2, 39) and shared.mean_wait == 1

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(8), timeout=120))


def test_every_public_function_and_class_takes_its_turn():
    modules = (derive, numeric, derive.vandermonde, derive.recurrences, numeric.plots)
    public = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    wrapper = thread_safe(print).__code__
    classes = {k: v for k, v in public.items() if inspect.isclass(v) and not issubclass(v, Exception)}
    unguarded = [name for name, kind in classes.items() if not issubclass(kind, ThreadSafe)]
    unguarded += [name for name, f in public.items() if inspect.isfunction(f) and f.__code__ is not wrapper]
    # A sweep may wait for other threads, so it takes its turn for each part of its work.
    assert unguarded == ["numeric.sweep"]
