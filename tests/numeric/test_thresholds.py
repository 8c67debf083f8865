"""Thresholds, against Erlang's formulas in fractions and against closed forms."""

import json
from fractions import Fraction
from itertools import count

import mpmath
import pytest

import numeric
from derive.errors import InputError, PrecisionError, UnstableError
from numeric.cli import main
from tests.tolerance import approx

AGENTS = "Queue(Exponential(a), Exponential(1), servers=c)"


def erlang_c(offered):
    """Yield each stable number of servers, with its chance of waiting."""
    blocked = Fraction(1)
    for c in count(1):
        blocked = offered * blocked / (c + offered * blocked)
        if c > offered:
            yield c, c * blocked / (c - offered * (1 - blocked))


@pytest.mark.parametrize("offered", [1, 10, 300])
def test_the_fewest_servers_are_those_of_erlangs_formula(offered):
    expected = next(c for c, waits in erlang_c(offered) if waits <= Fraction(1, 20))
    found = numeric.threshold(AGENTS, "c", "prob_wait <= 0.05", {"a": offered})
    assert (found, type(found)) == (expected, int)


@pytest.mark.parametrize(
    ("claim", "expected"),
    [("<= 1/3", 2), ("< 1/3", 3), ("<= 1/3 - 1e-60", 3), ("< 1/3 + 1e-60", 2), ("<= 1/3 - 1e-400", 3)],
)
def test_a_tie_and_a_near_tie_are_told_apart(claim, expected):
    assert next(erlang_c(1)) == (2, Fraction(1, 3))
    assert numeric.threshold(AGENTS, "c", f"prob_wait {claim}", {"a": 1}) == expected


def test_sides_that_only_converge_do_not_count_as_equal():
    with pytest.raises(PrecisionError, match="cannot be decided at c = 400: its sides agree"):
        numeric.threshold(AGENTS, "c", "mean_sojourn <= 1", {"a": 1}, over=(400, 500))


def test_a_claim_holds_at_no_unstable_point():
    assert numeric.threshold(AGENTS, "c", "c >= 1", {"a": 7}) == 8
    assert numeric.threshold("Queue(Exponential(a), Exponential(1), 3)", "a", "prob_wait < 2") == approx(3)
    with pytest.raises(UnstableError, match="stable at no c that was tried, from 1 to 5"):
        numeric.threshold(AGENTS, "c", "prob_wait < 0.5", {"a": 7}, over=(1, 5))


@pytest.mark.parametrize(
    ("model", "symbol", "claim", "params", "expected"),
    [
        ("M/M/1", "rho", "mean_wait <= 4", None, 0.8),
        ("M/M/1", "rho", "mean_wait >= 1", None, 0.5),
        ("M/M/1", "rho", "mean_wait <= 1e-12", None, 1e-12 / (1 + 1e-12)),
        ("M/M/2", "rho", "mean_wait < 1", None, 0.5**0.5),
        ("M/M/1", "rho", "number.ppf(0.9) <= 5", None, 0.1 ** (1 / 6)),
        ("M/M/1", "t", "wait.sf(t) <= 0.01", {"rho": 0.5}, 2 * float(mpmath.log(50))),
        ("Queue(Exponential(3), Exponential(mu))", "mu", "sojourn.sf(2) <= exp(-5)", None, 5.5),
    ],
)
def test_a_real_threshold_has_ten_digits(model, symbol, claim, params, expected):
    assert numeric.threshold(model, symbol, claim, params) == approx(expected, rel=5e-11)


def test_a_real_threshold_has_the_digits_asked_for():
    found = numeric.threshold("M/M/2", "rho", "mean_wait < 1", digits=40)
    with mpmath.workdps(60):
        assert abs(found * mpmath.sqrt(2) - 1) < 5e-41


@pytest.mark.parametrize(
    ("model", "symbol", "claim", "message"),
    [
        ("M/M/1", "rho", "1 < mean_wait < 1.001", r"starts at rho = 0\.5, and stops at rho = 0\.500249875"),
        ("M/M/1", "rho", "rho*prob_empty > 0.249999", r"starts at rho = 0\.499, and stops at rho = 0\.501"),
        (
            AGENTS.replace("(a)", "(10)"),
            "c",
            "c + 10*mean_queue < 17",
            "starts at c = 16, and stops at c = 17",
        ),
        ("M/M/1", "rho", "prob_wait > 2", r"were tried, from .*e-\d+ to 1 - .*, and the claim holds at none"),
        ("M/M/1", "rho", "mean_wait = 2", "needs an inequality"),
        ("M/M/1", "c", "mean_wait < 2", "c is not a free symbol"),
        ("M/M/c", "c", "mean_wait < 2", "needs a value for rho"),
    ],
)
def test_a_question_without_one_answer_is_refused(model, symbol, claim, message):
    with pytest.raises(InputError, match=message):
        numeric.threshold(model, symbol, claim)


def test_a_range_picks_one_of_two_changes():
    found = numeric.threshold("M/M/1", "rho", "1 < mean_wait < 3", over=(0.6, 0.99))
    assert found == approx(0.75, rel=5e-11)


def test_the_command_gives_the_answer_and_the_range(capsys):
    assert main(["threshold", AGENTS, "c", "prob_wait <= 0.2", "--set", "a=10"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], "were tried, from 11 to " in lines[-1]) == ("c = 14", True)
    assert main(["threshold", "M/M/1", "rho", "mean_wait <= 4", "--over", "0.5:0.9", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["threshold"], found["holds"]) == (approx(0.8), "below")
    assert 0.5 <= found["tried"][0] < found["tried"][1] <= 0.9
    assert main(["threshold", "M/M/1", "rho", "prob_wait > 2"]) == 2


def test_the_fewest_places_are_those_of_the_truncated_geometric_law():
    rho = Fraction(9, 10)
    expected = next(K for K in count(1) if (1 - rho) * rho**K / (1 - rho ** (K + 1)) <= Fraction(1, 10**6))
    assert numeric.threshold("M/M/1/K", "K", "prob_loss <= 1e-6", {"rho": rho}) == expected


def test_a_finite_room_may_have_its_threshold_above_load_one():
    assert numeric.threshold("M/M/1/1", "rho", "prob_loss <= 0.75") == approx(3, rel=5e-11)


@pytest.mark.parametrize(("wait", "shape"), [(2, 3), (1001, 2.001)])
def test_the_search_keeps_to_the_values_at_which_the_mean_exists(wait, shape):
    # By Pollaczek and Khinchine, the mean wait is (a - 1)/(a - 2).
    found = numeric.threshold("Queue(Exponential(0.5), Lomax(a, mean=1))", "a", f"mean_wait <= {wait}")
    assert found == approx(shape, 1e-10)


def test_the_search_keeps_to_the_loads_at_which_a_transform_converges():
    assert numeric.threshold("M/M/1", "rho", "wait.transform(-1/2) <= 2") == approx(1 / 3, 1e-10)


def test_a_process_has_thresholds_for_its_rates_and_its_bounds():
    rules = "n : 0..K; n < K -> a : n = n + 1; n > 0 -> 1 : n = n - 1"
    assert numeric.threshold(rules, "K", "prob(n == K) <= 1/100", {"a": 1}) == 99
    assert numeric.threshold(rules, "a", "prob(n == K) <= 4/7", {"K": 2}) == approx(2, 1e-10)


def test_a_long_room_does_not_end_the_search():
    places = numeric.threshold("E2/E3/4/K", "K", "prob_loss <= 1e-6", {"rho": 0.9999})
    fewer, enough = (numeric.solve(f"E2/E3/4/{K}", {"rho": 0.9999}).prob_loss for K in (places - 1, places))
    assert fewer > 1e-6 >= enough
