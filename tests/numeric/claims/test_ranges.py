"""Claims over ranges, with derivatives and about several models: what is proved, and what must not be."""

import json
import math
import pickle

import pytest
import sympy
from click.testing import CliRunner

from derive import InputError, PrecisionError, TooLargeError, UnstableError, UnsupportedError, parse
from numeric import check, solve
from numeric.certificates.taylor import chains
from numeric.claims import domain, ranges
from numeric.claims.budget import Budget
from numeric.claims.comparison import Judge
from numeric.claims.domain import Domain
from numeric.claims.proof import Prover
from numeric.claims.reading import read
from numeric.cli.check import command
from tests.marks import slow
from tests.tolerance import approx

FEW = {"points": 2}
MIDDLE = {"rho": (0.45, 0.55)}
POOLED = "Queue(Erlang(2, mean=1/x), Erlang(2, mean=1), {})".format
MIXED = "Queue(Exponential(1/2), Hyperexponential([p, 1 - p], [1, 2]), 2)"


def by_enclosures(model, claim, params=None, **scope):
    """Run the proof over a range alone, with no drawn point or search that could refute the claim first."""
    model, stated = read(claim, parse(model), params, **scope)
    judge = Judge(Domain(model, stated, budget := Budget()), budget)
    return ranges.prove(judge, stated.links, {}, 0.2, None)


@pytest.mark.slow
def test_a_bound_that_no_closed_form_gives_is_proved_at_every_load_and_a_lower_one_refuted():
    verdict = check("E2/E2/3", "mean_wait < 0.50005*b.mean_wait", others={"b": "M/M/3"}, **FEW)
    assert (verdict.status, verdict.proved_on) == ("proved", {"rho": ((0, 1),)})
    verdict = check("E2/E2/3", "mean_wait < 0.49995*b.mean_wait", others={"b": "M/M/3"})
    assert (verdict.status, verdict.confirmed) == ("refuted", True)
    assert verdict.right == approx(0.49995 * solve("M/M/3", verdict.counterexample).mean_wait)


@pytest.mark.parametrize(
    ("model", "claim", "scope"),
    [
        slow("E2/E2/2", "diff(mean_queue, rho, 2) > 0", {}),
        ("M/M/2", "Abs(prob_wait - 0.3) < Max(0.2, rho^4)", {"over": {"rho": (0.3, 0.6)}}),
        ("M/M/c", "prob_wait < 1.01*rho", {"over": {"c": (1, 3)}}),
        ("M/D/1", "mean_wait < 4.6", {"over": {"rho": (0, 0.9)}}),
        ("M/M/1/3", "diff(prob_loss, rho) > 0", {}),
        ("D/M/2", "1.93 < mean_wait < 1.94", {"params": {"rho": 0.9}}),
        ("E3/M/1", "diff(mean_wait, rho) > 2", {"params": {"rho": 0.5}}),
        ("M/M/2", "wait.ppf(0.9) < 1.21", {"over": {"rho": (0.4, 0.5)}}),  # log(10/3) is 1.204
        ("M/M/2", "1 <= number.ppf(0.7) < 3", {"over": {"rho": (0.4, 0.5)}}),
        slow("E2/E2/2", "wait.transform(1) > 1 - mean_wait", {"over": {"rho": (0.1, 0.9)}}),
        slow("E2/E2/2", "diff(number.pgf(z), z, 2) > 0", {"params": {"rho": 0.5}}),
        slow("E2/E3/2", "mean_queue < 1.0001*2*rho*wait.mean()", {"over": {"rho": (0.05, 0.95)}}),
        slow("E2/E3/2", "0 < mean_wait*(1 - rho) < 5/24", {}),  # tight at both ends
        slow(POOLED(3), "mean_wait < b.mean_wait", {"others": {"b": POOLED(2)}}),
        slow("E2/E2/2", "mean_sojourn < b.mean_sojourn", {"others": {"b": "E2/E2/1"}}),
        slow("Queue(Erlang(2, mean=1), Erlang(2, mean=1/mu), 2)", "diff(mean_wait, mu) < 0", {}),
        slow(MIXED, "diff(mean_wait, p) > 0", {"over": {"p": (0.1, 0.9)}}),
        slow(MIXED, "mean_wait < 0.067", {}),  # the range includes its end p = 1
        slow("BreakdownQueue(Exponential(x), Exponential(1), 2, 1, 1)", "diff(wait.var(), x) > 0", {}),
        slow("M/E2/2", "wait.sf(t) < 0.2", {"params": {"rho": 0.5}, "over": {"t": (0.5, 1)}}),
    ],
)
def test_a_true_inequality_is_proved(model, claim, scope):
    assert check(model, claim, **scope, **FEW).status == "proved"


@pytest.mark.parametrize(
    ("model", "claim", "scope"),
    [
        slow("M/M/2", "(prob_wait - 0.3)^2 > 1e-30", {}),
        ("M/M/2", "(prob_wait - 1/3)^2 > 0", {}),  # it touches at the centre of the first disc
        ("M/M/2", "prob_wait > 1e-60", {}),
        ("M/M/2", "prob_wait < 1 - 1e-60", {}),
        ("M/M/2", "prob_wait < 1/3", {"over": {"rho": (0.1, 0.5)}}),  # it fails at the closed end alone
        ("M/M/2", "Abs(rho - 0.4)/(rho - 0.4) < 2 + prob_wait", {"over": {"rho": (0.3, 0.7)}}),
        slow("M/M/2", "sqrt(rho - 0.4) + prob_wait > sqrt(rho - 0.4)", {"over": {"rho": (0.3, 0.7)}}),
        ("M/M/2", "diff(Abs(prob_wait - 0.3), rho) > -5", {}),
        ("M/M/c", "prob_wait > 0.2", {"params": {"rho": 0.5}, "over": {"c": (1, 4)}}),
        ("M/M/1/3", "mean_number < 2.999999", {}),
        ("M/M/2", "wait.ppf(0.9) < 1.2", {"over": {"rho": (0.4, 0.5)}}),
        ("M/M/2", "wait.ppf(0.5) < 0", {"over": {"rho": (0.4, 0.5)}}),  # the quantile is 0
        ("M/M/2", "0 < wait.ppf(0.5)", {"over": {"rho": (0.4, 0.5)}}),
        ("M/M/1", "number.ppf(0.8) < 2", {"over": {"rho": (0.46, 0.5)}}),  # the quantile is 2
        ("M/M/1", "number.ppf(0.8) > 2", {"over": {"rho": (0.46, 0.5)}}),
        ("M/M/1", "number.ppf(0.8) <= 1.9", {"over": {"rho": (0.46, 0.5)}}),
        ("M/M/1", "number.ppf(0.8) >= 2.1", {"over": {"rho": (0.46, 0.5)}}),
        ("M/M/1", "number.pgf(z) < 0", {"params": {"rho": 0.5}, "over": {"z": (3, 4)}}),  # it diverges
        ("Queue(Exponential(1), Exponential(mu))", "mean_wait > 1e-40", {}),
        ("Queue(Exponential((x - 2)^2), Exponential(1))", "mean_wait + x < 1.5 + 1/(1 - load)", {}),
        ("Queue(Exponential(4*x/(1 + x)^2), Exponential(1))", "x*prob_empty < 1", {}),  # two stable ranges
        ("Queue(Exponential(1/2), Hyperexponential([p, 1 - p], [1, 2]))", "prob_wait < 1/2", {}),  # p = 1
        slow("E2/E2/2", "mean_wait*(1 - rho) < 1/4 - 1e-40", {}),
    ],
)
def test_taylor_models_alone_prove_nothing_that_fails_somewhere(model, claim, scope):
    assert by_enclosures(model, claim, **scope).obstacle


@pytest.mark.slow
def test_the_proof_leads_to_a_counterexample_that_no_drawn_point_is_near():
    verdict = check("E2/E2/2", "mean_wait*(1 - rho) < 1/4 - 1e-40", **FEW)
    assert (verdict.status, verdict.confirmed) == ("refuted", True)
    assert 1 - verdict.counterexample["rho"] < 1e-38


def test_a_claim_that_is_proved_in_part_says_where_and_is_not_called_proved():
    verdict = check("M/M/2", "prob_wait < rho^(1/3)", **FEW)  # the right side has no series at 0
    ((low, high),) = verdict.proved_on["rho"]
    assert (verdict.status, high) == ("holds numerically", 1)
    assert 0 < low < 1e-6
    assert "Elsewhere it was only tried: no expansion shows it next to rho = 0." in verdict.notes
    assert json.loads(json.dumps(verdict.to_dict()))["proved_on"] == {"rho": [[str(low), "1"]]}
    assert pickle.loads(pickle.dumps(verdict)) == verdict


def test_past_the_budget_the_verdict_is_the_weaker_one_with_the_reason(monkeypatch):
    monkeypatch.setattr(ranges, "BUDGET", 30)
    reports = []
    verdict = check("E2/E2/2", "mean_wait < 1", over=MIDDLE, progress=lambda *x: reports.append(x), **FEW)
    assert verdict.status == "holds numerically"
    assert "the budget of 30 units of work ran out" in verdict.notes[0]
    assert (0, 30, "the proof at rho = 0.5") in reports


def test_a_fault_in_the_taylor_model_withdraws_the_proof(monkeypatch):
    first_passage = chains.first_passage
    monkeypatch.setattr(chains, "first_passage", lambda up, *rest: -first_passage(up, *rest))
    assert (
        "solve and the Taylor model disagree"
        in by_enclosures("E2/E2/2", "mean_wait < 1", over=MIDDLE).obstacle
    )


def test_a_counterexample_that_enclosures_contradict_is_refused(monkeypatch):
    answers = Judge._answers
    monkeypatch.setattr(Judge, "_answers", lambda *given: lambda quantity: answers(*given)(quantity) * 2)
    with pytest.raises(PrecisionError, match="enclosures show it to hold"):
        check("D/M/2", "prob_wait < 0.9", {"rho": 0.9})


def test_a_counterexample_is_confirmed_only_where_there_is_an_enclosure():
    assert check("D/M/2", "mean_wait < 1", **FEW).confirmed
    assert not check("D/M/2", "wait.sf(mean_wait) < 0.01", **FEW).confirmed  # its argument is not exact


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        ("M/M/c", "prob_wait >= 0"),
        ("D/M/1", "mean_wait > 0"),
        ("GI/M/1", "prob_wait < 1"),
        ("Ek/Er/c", "0 < number.cdf(n) < 1"),
        ("D/E2/c", "mean_number > mean_queue"),
        ("Ek/Er/c", "mean_number = c*rho*(mean_wait + 1)"),
        ("M/M/c/K", "0 <= prob_wait <= 1"),
    ],
)
def test_general_facts_prove_easy_truths(model, claim):
    assert Prover(*read(claim, parse(model), None)).proves()


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        ("M/M/c/K", "prob_wait > 0"),  # with K = c no job waits
        ("M/M/c/K", "prob_loss < 1 - rho + prob_loss"),  # the load may pass 1
        ("M/M/c", "prob_loss > 0"),
        ("M/M/c", "wait.sf(t - 1) < 1"),
        ("M/M/c", "number.pmf(n - 1) > 0"),
        ("M/M/c", "number.pmf(n/2) > 0"),
        ("M/M/c", "prob_wait < mean_wait"),
        ("M/M/c", "diff(prob_empty, rho) >= 0"),
        ("E3/M/1", "diff(prob_wait, rho) = 0"),  # SymPy takes a named root for a constant
        ("M/M/1", "diff(Abs(prob_wait - 1/2), rho)^2 >= 0"),
    ],
)
def test_algebra_proves_nothing_that_fails_somewhere(model, claim):
    assert not Prover(*read(claim, parse(model), None)).proves()


@pytest.mark.slow
def test_derivatives_of_closed_forms_are_proved_and_those_of_named_roots_are_evaluated():
    assert check("M/M/1", "diff(mean_wait, rho, 2) = 2/(1 - rho)^3", **FEW).status == "proved"
    # By implicit differentiation of w = exp((w - 1)/rho).
    slope = "prob_wait*(1 - prob_wait)/(rho*(rho - prob_wait))"
    assert check("D/M/1", f"diff(prob_wait, rho) = {slope}", {"rho": 0.5}).status == "holds numerically"
    assert check("D/M/1", f"diff(prob_wait, rho) = {slope}*(1 + 1e-25)", {"rho": 0.5}).status == "refuted"


@pytest.mark.slow
def test_a_derivative_in_sympy_and_one_by_a_time_are_read():
    rho, wait = sympy.symbols("rho mean_wait")
    verdict = check("M/M/1", sympy.Lt(sympy.Derivative(wait, rho), 2, evaluate=False), {"rho": 0.5})
    assert (verdict.status, verdict.confirmed, verdict.left) == ("refuted", True, approx(4))
    assert check("M/M/2", "diff(wait.cdf(t), t) = wait.pdf(t)", **FEW).status == "proved"


def test_a_derivative_has_no_value_at_a_kink():
    with pytest.raises(PrecisionError, match="too few points"):
        check("M/M/1", "diff(Abs(prob_wait - 1/2), rho) < 1/2", {"rho": 0.5})


def test_a_range_confines_the_points_and_the_search_and_includes_its_ends():
    verdict = check("D/M/1", "mean_wait < 1", over={"rho": (0.25, 0.5)}, **FEW)
    assert (verdict.status, verdict.ranges) == ("holds numerically", {"rho": (sympy.S(1) / 4, sympy.S.Half)})
    assert "The claim is about every rho from 0.25 to 0.5." in verdict.notes
    assert check("M/M/1", "mean_wait < 1", over={"rho": (0.1, 0.5)}, **FEW).counterexample == {
        "rho": sympy.S.Half
    }
    assert check("M/M/1", "number.pmf(n) < 0.1", {"rho": 0.5}, over={"n": (3, math.inf)}, **FEW).holds


def test_a_range_from_zero_of_a_positive_symbol_is_said_to_leave_zero_out():
    verdict = check("M/M/1", "number.pgf(z) > prob_empty", {"rho": 0.5}, over={"z": (0, 1)}, **FEW)
    assert verdict.status == "proved"
    assert "The claim is about every z from 0 to 1 other than z = 0." in verdict.notes


def test_a_closed_form_proves_nothing_where_the_rate_of_a_rule_is_zero():
    rules = "n : 0..1; n == 0 -> (x - 0.37)^2 : n = 1; n == 1 -> (x - 0.37)^2 : n = 0"
    assert check(rules, "prob(n == 1) > 1/3", **FEW).counterexample == {"x": sympy.Rational(37, 100)}
    assert "no rule has the rate 0" in check(rules, "prob(n == 0) > 1/3", **FEW).notes[0]


def test_a_case_in_which_the_model_is_too_large_is_not_left_out_of_a_proof(monkeypatch):
    def bind(model, values):
        if 3 in values.values():
            raise TooLargeError("the model has too many states")
        return model.subs(values)

    monkeypatch.setattr(domain, "bind", bind)
    found = by_enclosures("M/M/c", "prob_wait > 0.3", {"rho": 0.5}, over={"c": (1, 3)})
    assert found.obstacle == "for c = 3, the model has too many states"


def test_a_claim_about_several_models_is_about_the_values_at_which_all_are_stable():
    servers = "Queue(Exponential(x), Exponential(1), {})".format
    assert check(servers(2), "mean_wait < 1/3", others={"b": servers(1)}, **FEW).status == "proved"
    assert not check(servers(2), "mean_wait < 1/3", **FEW).holds
    assert check(servers(2), "b.load = 2*load", others={"b": servers(1)}, **FEW).status == "proved"
    with pytest.raises(UnstableError):
        check(servers(2), "mean_wait < b.mean_wait", {"x": 1.5}, others={"b": servers(1)})


def test_the_argument_of_a_generating_function_stays_below_one():
    assert check("M/M/1", "number.pgf(z) < 1", {"rho": 0.5}, **FEW).holds
    assert not check("M/M/1", "number.pgf(z) < 1", {"rho": 0.5}, over={"z": (0.5, 1)}, **FEW).holds


def test_a_finite_room_is_tried_at_loads_of_one_and_more():
    assert check("M/M/1/3", "mean_number < 2", **FEW).counterexample["rho"] > 1
    assert check("M/M/1/3", "prob_loss > 1/2", {"rho": 2}).status == "proved"
    assert check("M/M/1/3", "prob_loss < b.prob_wait", others={"b": "M/M/1"}, **FEW).status == "proved"


@pytest.mark.parametrize(
    ("claim", "scope", "error", "words"),
    [
        ("mean_wait > 0", {"over": {"mu": (0, 1)}}, InputError, "those of the claim are c, rho"),
        ("mean_wait > 0", {"over": {"rho": (0.9, 0.1)}}, InputError, "empty"),
        ("mean_wait > 0", {"over": {"rho": 0.5}}, InputError, "a pair"),
        slow("mean_wait > 0", {"over": {"rho": (2, 3)}}, InputError, "no values in the ranges"),
        ("mean_wait > 0", {"over": MIDDLE, "params": {"rho": 0.5}}, InputError, "without a value"),
        ("number.pmf(n) > 0", {"over": {"n": (-3, 3)}}, InputError, "n is never negative"),
        ("wait.sf(t) < 1", {"over": {"t": (-1, 2)}}, InputError, "t is never negative"),
        ("number.pgf(z) >= prob_empty", {"over": {"z": (-1, 1)}}, InputError, "write -z in the claim"),
        ("mean_wait > b.mean_wait", {}, InputError, "give it in others"),
        ("mean_wait > b", {"others": {"b": "M/M/1"}}, InputError, "b is a model"),
        ("mean_wait > 0", {"others": {"wait": "M/M/1"}}, InputError, "cannot be the name"),
        ("mean_wait > 0", {"others": {"b": "M/X/1"}}, InputError, "the model b"),
        ("mean_wait > b.mean_wait", {"others": {"b": "GI/M/1"}}, UnsupportedError, "specific distribution"),
        ("diff(mean_wait, c) < 0", {}, InputError, "real symbol"),
        ("diff(mean_wait) < 0", {}, InputError, "is written as"),
    ],
)
def test_a_scope_that_makes_no_sense_is_refused(claim, scope, error, words):
    with pytest.raises(error, match=words):
        check("M/M/c", claim, **scope, **FEW)


def test_the_command_takes_ranges_and_further_models():
    arguments = ["M/M/2", "mean_wait < b.mean_wait/2.9", "--other", "b=M/M/1", "--points", "2", "--json"]
    found = json.loads(CliRunner().invoke(command, [*arguments, "--over", "rho=0.1:1/2"]).output)
    assert (found["status"], found["proved_on"]) == ("proved", {"rho": [["1/10", "1/2"]]})
    assert json.loads(CliRunner().invoke(command, arguments).output)["status"] == "refuted"
    assert isinstance(CliRunner().invoke(command, [*arguments, "--over", "rho=0.1"]).exception, InputError)


def test_a_proof_over_a_range_does_not_speak_of_all_stable_values():
    verdict = check("M/M/1", "mean_wait < 2", over={"rho": (0.1, 0.5)}, **FEW)  # it is 9 at load 0.9
    assert verdict.status == "proved"
    assert "for all stable values in the given ranges" in verdict.notes[0]
