"""Claims that drawn points alone would pass, and true ones that lie as close to the edge."""

import json
import math
import pickle

import pytest
import sympy

from derive import PrecisionError, parse
from numeric import check
from numeric.claims import lines
from numeric.claims.proof import Prover
from numeric.claims.reading import read
from tests.marks import slow
from tests.tolerance import approx

HEAVY = {"rho": 0.9}
FEW = {"points": 3}
RATES = "Queue(Exponential(lambda), Exponential(mu))"
UNLIKE = "Queue(Exponential(lambda), [Exponential(1), Exponential(mu)])"
ROUTING = "ShortestDelay(Exponential(2*rho), Erlang(2, mean=1))"
BREAKDOWNS = "BreakdownQueue(Exponential(rho), Exponential(1), 2, 1, 1)"
LITTLE = "mean_queue = 2*rho*mean_wait"


def erlang_c(servers, load):
    blocking = 1.0
    for n in range(1, servers + 1):
        blocking = servers * load * blocking / (n + servers * load * blocking)
    return blocking / (1 - load * (1 - blocking))


def test_the_least_number_of_servers_that_fails_is_found():
    least = next(c for c in range(1, 1000) if erlang_c(c, 0.9) < 0.01)
    assert least > 400
    assert check("M/M/c", "prob_wait >= 0.01", HEAVY, **FEW).counterexample == {"c": least}


def test_a_closed_form_takes_an_order_past_the_reach_of_solve():
    # By Pollaczek and Khinchine the factor is (r + 1)/(2 r).
    assert check("M/Er/1", "mean_wait >= 0.50001*rho/(1 - rho)", **FEW).counterexample["r"] == 50_001


def test_a_counterexample_from_a_wrong_closed_form_is_refused(monkeypatch):
    rho = parse("M/M/1").symbols[0]
    monkeypatch.setattr(Prover, "closed_forms", {sympy.Symbol("prob_wait", real=True): 2 * rho})
    with pytest.raises(PrecisionError, match="solve and the closed form disagree"):
        check("M/M/1", "prob_wait < 1", **FEW)


@pytest.mark.parametrize(
    ("model", "expression", "supremum"),
    [
        ("M/M/1", "t*(1 - rho)*wait.sf(t)", math.exp(-1)),  # approached as rho -> 1, with t = 1/(1 - rho)
        slow("E2/M/1", "n*number.pmf(n)", math.exp(-1)),
        slow("M/M/c", "c*prob_wait*(1 - rho)^3", 27 / 256),
        # The rest were maximised directly, from values of solve.
        slow("D/M/1", "rho - prob_wait", 0.29842561),
        slow("E2/E3/2", "t*(1 - rho)^2*wait.sf(t)", 0.011689813),
        slow("M/E2/2", "n^2*(1 - rho)^(3/2)*number.pmf(n)*rho^8", 0.061356678),
        slow("M/M/c", "c^2*exp(-c/40)*prob_wait*(1 - rho)", 27.014555),
        slow(UNLIKE, "lambda*prob_empty*prob_wait/(1 + mu^2)", 0.080547271),
        slow(BREAKDOWNS, "mean_wait*rho*(1 - rho)^2", 0.17765252),
        slow(ROUTING, "rho - prob_wait", 0.18307499),
    ],
)
def test_a_constant_is_judged_by_its_fifth_digit(model, expression, supremum):
    assert check(model, f"{expression} <= {supremum * (1 - 2e-5):.8g}", **FEW).status == "refuted"
    assert check(model, f"{expression} <= {supremum * (1 + 2e-5):.8g}", **FEW).holds


FALSE = [
    slow("E2/E2/2", "mean_wait < 1e100", None),
    (RATES, "mean_sojourn*(1 - load) < 1e40", None),
    (UNLIKE, "mean_number < 1e30", None),
    ("Queue(Exponential(rho), Hyperexponential([p, 1 - p], [2*p, 2 - 2*p]))", "mean_wait < 1e10", HEAVY),
    ("E2/E3/2", "number.pmf(n) <= 1e9*0.776^n", HEAVY),
    slow("E2/E3/2", "wait.sf(t) <= 1e50*exp(-0.49*t)", HEAVY),
    ("Ek/M/1", "mean_wait > 4.2", HEAVY),
    ("M/M/c", "mean_queue = c*rho*mean_wait + floor(c/150)", None),
    ("E3/M/1", "mean_queue = rho*mean_wait*(1 + 1e-400)", None),
    ("E3/M/1", "mean_queue >= rho*mean_wait + exp(-1000)", None),
    slow("E3/M/1", "mean_wait^2 + 1 > 2*mean_wait", None),
    ("M/M/1", "number.sf(number.ppf(q)) <= 0.9*(1 - q)", None),
    slow("E2/E3/2", "prob_wait/100 < mean_wait < 1e20*prob_wait", None),
    slow("E2/E3/2", f"{LITTLE} + Max(0, mean_wait - 1e50)", None),
    slow("E2/E3/2", f"{LITTLE} + Max(0, 1e-9 - Abs(mean_wait - 0.4137))", None),
    slow("E2/E3/2", f"{LITTLE} + exp(-1e20*(prob_wait - 0.4137)^2)", None),
    slow("E2/E3/2", "1/(mean_wait - 1) > -1e9", None),
    slow("E2/E3/2", "wait.sf(t) != 1e-40", None),
    slow("E2/E2/2", "wait.ppf(0.9) != 2", None),
    slow("M/C2/2", "mean_wait*(1 - rho^2)/rho^2 > 0.7505", None),
    slow("Ek/Er/1", "mean_wait > 0.01", HEAVY),
    slow("Ek/Er/c", "mean_wait != 0.123", None),
    slow("D/M/c", "prob_wait > 0.05", HEAVY),
]


@pytest.mark.parametrize(("model", "claim", "params"), FALSE)
def test_a_claim_that_fails_far_out_or_barely_is_refuted(model, claim, params):
    assert check(model, claim, params, **FEW).status == "refuted"
    assert not Prover(*read(claim, parse(model), params)).proves()


def test_a_change_of_sign_brackets_the_point_where_the_sides_are_equal():
    verdict = check("D/M/1", "mean_wait != 1", **FEW)
    # The wait is 1 where the root of sigma = exp(-(1 - sigma)/rho) is 1/2.
    low, high = sorted(float(end["rho"]) for end in (verdict.counterexample, verdict.other_end))
    assert low < 1 / (2 * math.log(2)) < high < low + 1e-11
    assert verdict.left == approx(1, rel=1e-10)
    assert "between rho = 0.7213" in str(verdict)
    assert verdict.to_dict()["other_end"] == {"rho": str(verdict.other_end["rho"])}


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        ("E3/M/1", "atan(1/(mean_wait - 1)) != 0"),
        ("E3/M/1", "mean_wait + 1e-9*floor(mean_wait) != 1 + 5e-10"),
        slow("E3/M/1", "1/(mean_wait - 1) != 0"),
        slow("M/M/1", "number.ppf(0.9) != 2.5"),
        slow("Queue(Exponential(mu/2), Exponential(mu))", "number.sf(mu) != 0.2"),
        slow("Queue(Exponential(1/2), Exponential(1 + floor(mu)))", "prob_wait != 0.4"),
    ],
)
def test_a_change_of_sign_at_a_jump_or_a_pole_refutes_nothing(model, claim):
    verdict = check(model, claim, **FEW)
    assert verdict.status == "holds numerically"
    assert any("changes sign near" in note for note in verdict.notes)


@pytest.mark.parametrize(
    ("model", "claim", "params"),
    [
        ("M/M/300", "mean_sojourn > 1", {"rho": 0.1}),  # by 1e-186
        ("E3/M/1", "mean_queue < rho*mean_wait*(1 + 1e-200)", {"rho": 0.5}),
        slow("M/M/c", "prob_wait != 0.5", HEAVY),
        slow("M/M/c", "mean_sojourn > 1", None),
        slow("M/Er/1", "mean_wait > rho/(2*(1 - rho))", None),
        slow("E2/E3/2", "0 < mean_wait*(1 - rho) < 5/24", None),
        slow("E20/E20/1", "number.cdf(n + 1) > number.cdf(n)", {"rho": 0.5}),
    ],
)
def test_a_tight_claim_is_not_refuted(model, claim, params):
    assert check(model, claim, params, **FEW).holds


def test_the_verdict_gives_the_ranges_tried():
    verdict = check("Ek/M/1", "prob_wait <= 0.9", HEAVY, **FEW)
    least, most = verdict.ranges["k"]
    assert (verdict.status, least) == ("holds numerically", 1)
    assert most >= 800
    assert f"ranges tried: k from 1 to {most}" in str(verdict)
    assert f"k from 1 to {most}" in verdict._repr_html_()
    data = json.loads(json.dumps(verdict.to_dict()))
    assert (data["ranges"], data["searched"]) == ({"k": ["1", str(most)]}, verdict.searched)
    assert pickle.loads(pickle.dumps(verdict)) == verdict


def test_a_trend_that_the_budget_cannot_follow_is_reported(monkeypatch):
    claim = ("Ek/M/1", "k*mean_wait < 1e5", HEAVY)  # the wait exceeds that of D/M/1, which is 4.18
    monkeypatch.setattr(lines, "_RESERVE", 0)
    verdict = check(*claim, **FEW)
    assert verdict.status == "holds numerically"
    assert any("still closing in" in note for note in verdict.notes)


def test_a_pole_at_an_irrational_load_bars_a_proof():
    claim = "mean_queue/(mean_wait^3 - 2) = rho*mean_wait/(mean_wait^3 - 2)"
    assert "has a pole" in str(check("E3/M/1", claim, **FEW))


@pytest.mark.parametrize(
    ("claim", "load", "counts"),
    [
        ("number.pmf(n) != 2^(-138)", "1/2", [137]),
        ("(number.sf(n) - 3^(-44))^2 > 0", "1/3", [43]),
        ("floor(100*number.cdf(n)) != 73", "99/100", range(130, 134)),
    ],
)
def test_a_change_of_sign_along_a_whole_number_is_bisected(claim, load, counts):
    assert check("M/M/1", claim, {"rho": sympy.Rational(load)}).counterexample["n"] in counts


def test_sides_that_touch_at_an_irrational_point_get_a_note():
    # The mean wait is rho^2/(1 - rho^2), which is sqrt(2) at rho = 0.765367.
    assert "all but meet near rho = 0.76536" in " ".join(
        check("M/M/2", "mean_wait + 2/mean_wait > sqrt(8)").notes
    )
    assert "meet" not in str(check("E3/M/1", "mean_wait + 2/mean_wait > 2.828", **FEW))
