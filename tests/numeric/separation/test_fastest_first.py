"""Every method honours the order in which idle servers are tried."""

from fractions import Fraction

import pytest
import sympy

import derive
from numeric import check, solve, sweep
from tests.tolerance import approx

POISSON_IN_DISGUISE = ["Exponential(2)", "Gamma(1, mean=1/2)", "MMPP([2, 2], [[-1, 1], [1, -1]])"]


def empty(lam, fast, slow):
    """Solve the balance equations of M/M/2 by hand, for a job that takes the faster of two idle servers."""
    only_slow = lam**2 / (slow * (2 * lam + fast + slow))
    only_fast = (lam - slow * only_slow) / fast
    load = lam / (fast + slow)
    return 1 / (1 + (only_fast + only_slow) / (1 - load))


@pytest.mark.parametrize("arrival", POISSON_IN_DISGUISE)
def test_each_solver_gives_the_faster_server_the_job(arrival):
    model = f"Queue({arrival}, [Exponential(1), Exponential(3)], fastest_first=True)"
    assert solve(model).prob_empty == approx(float(empty(Fraction(2), 3, 1)), rel=1e-10)


def test_servers_of_equal_means_are_picked_uniformly():
    tied = "Queue(Erlang(2, 3), [Exponential(1), Erlang(2, mean=1)]"
    assert solve(f"{tied}, fastest_first=True)").summary() == approx(solve(f"{tied})").summary(), rel=1e-10)


def test_a_sweep_follows_the_order_as_it_changes():
    model = "Queue(Exponential(1), [Exponential(2), Exponential(mu)], fastest_first=True)"
    found = sweep(model, {"mu": [0.5, 1, 3, 4]}, "prob_empty", progress=False)["prob_empty"]
    assert found == approx([empty(1, max(2, mu), min(2, mu)) for mu in (0.5, 1, 3, 4)], rel=1e-10)


def test_a_closed_form_needs_the_order_to_follow_from_the_symbols():
    model = derive.parse("Queue(Exponential(a), [Exponential(mu), Exponential(mu + d)], fastest_first=True)")
    a, d, mu = model.symbols
    assert sympy.cancel(derive.closed_form(model, "prob_empty").expr - empty(a, mu + d, mu)) == 0
    unordered = "Queue(Exponential(a), [Exponential(mu), Exponential(nu)], fastest_first=True)"
    with pytest.raises(derive.UnsupportedError, match=r"which of .* is the faster"):
        derive.closed_form(unordered, "prob_empty")


@pytest.mark.slow
def test_a_claim_that_holds_for_one_order_only_is_not_proved():
    model = "Queue(Exponential(1), [Exponential(2), Exponential(mu)], fastest_first=True)"
    mu = sympy.Symbol("mu", positive=True)
    assert check(model, f"prob_empty == {sympy.cancel(empty(1, 2, mu))}").status == "refuted"
