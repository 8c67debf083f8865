"""Waits that go on below level 0, against laws that are known in closed form."""

import math
from fractions import Fraction

import mpmath
import pytest
import sympy

from derive import UnsupportedError
from derive.processes.listed import ListedProcess
from numeric import solve, sweep
from tests.setup_queue import SetupQueue
from tests.tolerance import approx


def setup_sf(theta, t):
    """The wait of M/M/1 at load 1/2 plus an independent exponential setup time."""
    alone, slow = math.exp(-theta * t), math.exp(-t / 2)
    both = slow * (1 + t / 2) if theta == 0.5 else (theta * slow - alone / 2) / (theta - 0.5)
    return (alone + both) / 2


@pytest.mark.parametrize("theta", [Fraction(1, 3), Fraction(1, 2), 50], ids=["slow", "colliding", "fast"])
def test_a_setup_time_is_added_to_every_wait(theta):
    solution = solve(SetupQueue(Fraction(1, 2), 1, theta))
    assert solution.mean_wait == approx(1 + 1 / theta, rel=1e-10)
    assert solution.mean_queue == approx((1 + 1 / theta) / 2, rel=1e-10)
    assert solution.prob_wait == approx(1, rel=1e-10)
    for t in (0.01, 2, 40):
        assert solution.wait.sf(t) == approx(setup_sf(float(theta), t), rel=1e-10)
        assert solution.first_wait.sf(t) == approx(setup_sf(float(theta), t), rel=1e-10)
    assert solution.wait.pdf(0) == approx(theta / 2, rel=1e-10)


def test_the_setup_queue_has_more_digits_and_sweeps():
    assert abs(solve(SetupQueue(0.5, 1, Fraction(1, 3)), digits=30).mean_wait - 4) < mpmath.mpf("1e-29")
    swept = sweep(
        SetupQueue(0.5, 1, sympy.Symbol("theta", positive=True)), {"theta": [0.25, 0.5]}, "mean_wait"
    )
    assert swept["mean_wait"] == approx([5, 3], rel=1e-10)


def test_a_process_that_names_no_waiting_chain_has_no_waits():
    class Silent(SetupQueue):
        def process(self):
            boundary = [("empty", (0, 0), self.arrival_rate), ((0, 1), "empty", self.service_rate)]
            return ListedProcess(super().process().groups, boundary, 1, {"empty": 0})

    solution = solve(Silent(0.5, 1, Fraction(1, 3)))
    assert solution.mean_number == approx(2.5, rel=1e-10)
    for name in ("mean_wait", "mean_queue", "first_wait"):
        with pytest.raises(UnsupportedError, match="what a waiting job sees"):
            getattr(solution, name)
