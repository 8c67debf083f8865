"""M/M/c from the ratios of its levels, against Erlang's delay formula with many digits."""

from itertools import accumulate

import mpmath
import pytest

import numeric
from numeric.separation.factored.problem import FactoredQueue


@pytest.mark.parametrize("c", [1, 7, 400, 15_000])
@pytest.mark.parametrize("rho", ["1e-9", "0.3", "0.97", "0.999999999999"])
def test_the_measures_are_within_their_bound_at_any_size(c, rho, monkeypatch):
    monkeypatch.setattr(FactoredQueue, "steady_state", lambda *_: pytest.fail("a matrix was needed"))
    found = numeric.solve(f"M/M/{c}", {"rho": float(rho)}).summary()
    with mpmath.workdps(40):
        load = mpmath.mpf(rho)
        *lower, top = accumulate(range(1, c + 1), lambda term, n: term * load * c / n, initial=1)
        idle, busy = sum(lower), top / (1 - load)
        wait = busy / (idle + busy) / (c * (1 - load))
        expected = {
            "prob_empty": 1 / (idle + busy),
            "prob_wait": busy / (idle + busy),
            "mean_wait": wait,
            "mean_sojourn": wait + 1,
            "mean_queue": wait * load * c,
            "mean_number": (wait + 1) * load * c,
        }
        for name, value in expected.items():
            assert abs(found[name] / value - 1) < (4 * c + 20) * 2.0**-52, name
            assert isinstance(found[name], float) == (value > 1e-300), name


def test_the_bound_withdraws_digits_that_many_levels_may_have_cost():
    problem = numeric.solve("M/M/3000", {"rho": 0.9})._problem
    assert problem.quick_measures(10) and not problem.quick_measures(12)
