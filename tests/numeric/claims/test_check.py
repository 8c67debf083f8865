import json

import mpmath
import pytest
import sympy

import numeric
from derive import InputError, PrecisionError, UnsupportedError, parse
from numeric import check
from numeric.claims.comparison import Judge
from numeric.claims.proof import Prover
from numeric.claims.reading import read
from numeric.kernels.balls import Ball
from tests.marks import slow
from tests.tolerance import approx

RATES = "Queue(Exponential(lambda), Exponential(mu))"
FEW = {"points": 14}


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        ("M/E2/1", "mean_wait = 3*rho/(4*(1-rho))"),
        ("M/M/1", "mean_wait - rho/(1 - rho) = 0"),
        ("M/M/1", "wait.sf(t) = rho*exp(-t)*exp(rho*t)"),
        ("M/M/1", "prob_empty = sqrt(1 - 2*rho + rho^2)"),
        ("M/M/1", "wait.cdf(t) < 1"),
        ("M/M/2", "number.pmf(n + 1) = 2*(1 - rho)/(1 + rho)*rho^(n + 1)"),
        ("E2/M/1", "prob_wait = 2*rho + 1/2 - sqrt(1/4 + 2*rho)"),
        ("E2/M/1", "0 < mean_wait < rho/(1 - rho)"),
        ("E3/M/1", "prob_wait = (3*rho/(3*rho + 1 - prob_wait))^3"),
        ("GI/M/1", "mean_wait = prob_wait/(1 - prob_wait)"),
        ("M/Ek/1", "mean_wait <= rho/(1 - rho)"),
        (RATES, "mean_sojourn = 1/(mu - lambda)"),
        ("Queue(Exponential(1/2), Exponential(1))", "mean_wait = 1"),
        ("OnOffQueue([r], [1], [2], Exponential(1))", "prob_empty = 1 - load"),
    ],
)
def test_true_claims_are_proved(model, claim):
    verdict = check(model, claim, **FEW)
    assert (verdict.status, verdict.holds, verdict.counterexample) == ("proved", True, None)


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        slow("D/E3/2", "mean_wait <= rho/(12*(1 - rho))"),
        ("E2/E3/2", "mean_queue = 2*rho*mean_wait*(sin(rho)^2 + cos(rho)^2)"),
        ("M/M/1", "wait.sf(t) <= mean_wait/t"),
        slow("M/M/1", "wait.sf(wait.ppf(q)) <= 1 - q"),
        slow("Ek/Er/c", "prob_empty <= 1 - rho"),
        slow("ShortestDelay(Exponential(a), Erlang(2, rate=2))", "prob_wait < load"),
    ],
)
def test_true_claims_without_a_proof_hold_numerically(model, claim):
    verdict = check(model, claim, **FEW)
    assert verdict.status == "holds numerically"
    assert verdict.points >= 13
    assert f"at {verdict.points} points, to 30 digits" in str(verdict)


FALSE = [
    ("M/E2/1", "mean_wait = 3*rho/(4*(1-rho))*(1 + 1e-20)"),
    ("M/E2/1", "mean_wait = 3*rho/(4*(1-rho))*(1 + 1e-100)"),
    ("E2/E3/2", "mean_queue = 2*rho*mean_wait*(1 + 1e-20)"),
    ("M/M/1", "mean_wait = rho/(1 - rho) + Max(0, rho - 0.99)"),
    ("E2/E3/2", "mean_wait < 25"),
    ("M/M/1", "mean_wait = rho/(1 - rho) + Max(0, 1e-9 - Abs(rho - 0.4137))"),
    ("M/M/1", "prob_wait = 1/2 + sqrt((rho - 1/2)^2)"),
    ("M/M/1", "prob_empty = -sqrt(rho - 1)*sqrt(rho - 1)*sqrt((rho - 1)^2)/(rho - 1)"),
    ("E2/M/1", "prob_wait = (1 + 4*rho + sqrt(1 + 8*rho))/2"),
    ("M/M/1", "mean_wait <= 1e30*sqrt(rho - 1/2)"),
    ("M/M/2", "number.pmf(n) = 2*(1 - rho)/(1 + rho)*rho^n"),
    ("M/M/1", "number.pmf(n) = (1 - rho)*rho^n + Max(0, n - 60)*rho^n"),
    ("M/M/1", "wait.sf(t) = rho*exp(-t)"),
    ("M/M/1", "wait.sf(t - 1e-12) = rho*exp(-(1 - rho)*(t - 1e-12))"),
    ("M/M/1", "exp(1/log(rho - 2)) + prob_wait > prob_wait"),
    ("M/M/1", "mean_wait < rho/(1 - rho)"),
    ("M/M/1", "(prob_wait - 0.4137)^2 > 0"),
    ("M/M/1", "(2*prob_wait^2 - 1)^2 > 0"),
    ("M/M/1", "(prob_wait - 0.4137)^2 >= 1e-20"),
    ("M/M/1", "prob_wait != 0.4137"),
    ("M/M/1", "prob_wait/(rho - 0.999999999999) < 0"),
    ("M/Ek/1", "mean_wait < rho/(1 - rho)"),
    ("E2/E3/2", "number.cdf(n) > prob_empty"),
    (RATES, "mean_wait = lambda/(mu - lambda)"),
    ("Queue(Exponential(1/2), Exponential(1))", "mean_wait = 1.1"),
]


@pytest.mark.parametrize(("model", "claim"), FALSE)
def test_false_claims_are_refuted(model, claim):
    verdict = check(model, claim, **FEW)
    assert (verdict.status, verdict.holds, bool(verdict)) == ("refuted", False, False)
    assert verdict.counterexample.keys() >= {symbol.name for symbol in parse(model).symbols}


@pytest.mark.parametrize(("model", "claim"), FALSE)
def test_the_prover_alone_proves_no_false_claim(model, claim):
    assert not Prover(*read(claim, parse(model), None)).proves()


def test_a_counterexample_gives_both_values_and_the_worst_error():
    verdict = check("M/E2/1", "mean_wait = rho/(1 - rho)", **FEW)
    rho = verdict.counterexample["rho"]
    assert verdict.left == approx(numeric.solve("M/E2/1", {"rho": rho}).mean_wait)
    assert verdict.right == approx(float(rho / (1 - rho)))
    assert verdict.worst_error == approx(1 / 3)


def test_values_that_differ_far_out_are_printed_to_where_they_differ():
    data = json.loads(json.dumps(check("M/M/1", "prob_wait = rho*(1 + 1e-50)", **FEW).to_dict()))
    assert data["status"] == "refuted"
    assert data["left"] != data["right"]


def test_a_formula_for_large_n_only_gets_a_hint():
    assert "n >= 2" in str(check("M/M/3", "number.pmf(n + 1) = rho*number.pmf(n)", **FEW))


def test_a_pole_of_the_claim_is_not_counted_and_bars_a_proof():
    verdict = check("M/M/1", "mean_wait = (2*rho^2 - rho)/((1 - rho)*(2*rho - 1))", **FEW)
    assert (verdict.status, verdict.points, verdict.skipped) == ("holds numerically", 13, 1)


def test_a_claim_that_has_no_value_anywhere_is_refused():
    with pytest.raises(PrecisionError, match="too few points"):
        check("M/M/1", "1/(prob_wait - rho) > 0", points=3)


@pytest.mark.slow
def test_a_sympy_claim_is_matched_by_names():
    rho, n, i = sympy.symbols("rho n i")
    pmf, cdf = sympy.Function("number.pmf"), sympy.Function("number.cdf")
    assert (
        check("M/E2/1", sympy.Eq(sympy.Symbol("mean_wait"), 0.75 * rho / (1 - rho)), **FEW).status == "proved"
    )
    assert check("M/M/1", sympy.Eq(cdf(n), sympy.Sum(pmf(i), (i, 0, n))), points=1).holds
    assert not check("M/M/1", pmf(n) > pmf(0), points=1).holds


def test_params_narrow_the_claim():
    assert check(RATES, "mean_wait = lambda/(mu - lambda)", {"mu": 1}, **FEW).status == "proved"


def test_the_points_are_seeded_and_the_precision_is_left_alone():
    claim = (RATES, "mean_wait = lambda")
    assert (
        check(*claim, **FEW).to_dict()
        == check(*claim, **FEW).to_dict()
        != check(*claim, seed=1, **FEW).to_dict()
    )
    assert mpmath.mp.dps == 15


def test_a_notebook_shows_the_claim_as_text():
    assert "prob_wait &lt; 1" in check("M/M/1", "prob_wait < 1", points=2)._repr_html_()


@pytest.mark.parametrize(
    ("model", "claim", "error", "words"),
    [
        ("M/M/1", "mean_wait = lambda/(1 - rho)", InputError, "lambda"),
        ("M/M/1", sympy.Eq(sympy.Symbol("mean_wiat"), 1), InputError, "Did you mean mean_wait"),
        ("M/M/1", sympy.Symbol("mean_wait") == 1, InputError, "evaluate=False"),
        ("M/M/1", "mean_wait", InputError, "equality or inequality"),
        ("M/M/1", "probability((1, 2, 3, 4)) > 0", InputError, "state"),
        ("M/M/2", "busy_period.mean() > 0", UnsupportedError, "busy_period"),
        ("GI/M/1", "mean_wait = 1", UnsupportedError, "specific distribution"),
        (
            "Queue(Exponential(a), Hyperexponential([p, 1 + q], [1, 2]))",
            "mean_wait > 0",
            InputError,
            "no values",
        ),
    ],
)
def test_a_claim_that_makes_no_sense_is_refused(model, claim, error, words):
    with pytest.raises(error, match=words):
        check(model, claim, points=2)


def test_a_verdict_says_what_its_variables_range_over():
    # True for whole numbers only: number.sf(2.5) is rho**3.
    assert "The claim is about every whole x >= 0." in check("M/M/1", "number.sf(x) = rho^(x + 1)").notes
    with pytest.raises(InputError, match="write n"):
        check("M/M/1", "number.sf(t) = rho^(t + 1)")


def test_a_call_written_as_a_symbols_name_gets_a_hint():
    with pytest.raises(InputError, match=r'Function\("wait.sf"\)'):
        check("M/M/1", sympy.Symbol("wait.sf(t)") < 2)


@pytest.mark.slow
def test_a_claim_about_any_gaps_is_not_proved_by_algebra_alone():
    assert check("GI/M/1", "sqrt(-1) + prob_wait >= prob_wait + sqrt(-1)").status == "refuted"
    assert check("GI/M/1", "mean_wait/(2*rho - 1) = prob_wait/(1 - prob_wait)/(2*rho - 1)").status != "proved"
    nowhere = "1/(prob_wait - number_at_arrival.sf(0))"
    with pytest.raises(PrecisionError, match="too few points"):
        check("GI/M/1", f"{nowhere} = {nowhere}")


def test_a_counterexample_shows_no_digit_that_has_cancelled(monkeypatch):
    answers = Judge._answers

    def just_right_enough(self, point, digits):
        return lambda quantity: answers(self, point, digits)(quantity) * (1 + Ball(10) ** -(digits or 10) / 3)

    monkeypatch.setattr(Judge, "_answers", just_right_enough)
    for power in (30, 38):
        left = check("M/M/1", f"prob_wait - rho + 1e-{power}/7 = 2e-{power}", points=1).to_dict()["left"]
        shown = left.removesuffix(f"e-{power + 1}")
        assert len(shown) > 5
        with mpmath.workdps(50):
            assert shown == mpmath.nstr(mpmath.mpf(10) / 7, len(shown) - 1)
